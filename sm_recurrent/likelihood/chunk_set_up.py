"""What a chunk of subjects needs before its first evaluation, whatever its copula.

On large data that takes as long as two evaluations. Most candidates of a search have the margins
of the one before, so within `shared_set_up` they take it over.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Layout, Sample
from sm_recurrent.likelihood.margins_block import Margins, MarginsOnRecords
from sm_recurrent.likelihood.terms import Observed


class SetUp(NamedTuple):
    layout: Layout
    observed: Observed
    #: The margins at each of the times that the records need.
    margins: list[MarginsOnRecords]


#: The set-ups of the margins and the sample that were used last, by their chunk's subjects.
_latest: ContextVar[dict[tuple[Margins, Sample], dict[bytes, SetUp]] | None] = ContextVar(
    "latest", default=None
)


@contextmanager
def shared_set_up() -> Iterator[None]:
    token = _latest.set({})
    try:
        yield
    finally:
        _latest.reset(token)


def set_up(margins: Margins, sample: Sample, subjects: Array) -> SetUp:
    latest = _latest.get()
    if latest is None:
        return _made_anew(margins, sample, subjects)
    if (margins, sample) not in latest:
        latest.clear()
    known = latest.setdefault((margins, sample), {})
    key = subjects.tobytes()
    if key not in known:
        known[key] = _made_anew(margins, sample, subjects)
    return known[key]


def _made_anew(margins: Margins, sample: Sample, subjects: Array) -> SetUp:
    layout = Layout(sample, subjects)
    observed = Observed.of(sample, layout.rows)
    at_each_time = [margins.on_records(sample, layout, time) for time in observed.log_times]
    return SetUp(layout, observed, at_each_time)
