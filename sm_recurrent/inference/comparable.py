"""Whether the likelihoods of two models are of the same observations."""

from __future__ import annotations

import numpy as np

from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.records.histories.records import Records


def why_incomparable(first: Problem, second: Problem) -> str | None:
    """Why two models' likelihoods cannot be compared, or None if they can.

    It needs no records, so it works after `remove_data`.
    """
    a, b = first.reader.collection, second.reader.collection
    if first.root.kind != second.root.kind:
        return "some model a terminal event and some do not"
    if a.rounding != b.rounding:
        return "they differ in their resolution or rounding"
    if first.counts.same_records(second.counts):
        return None
    if a.entry_kind is not b.entry_kind:
        return "some allow for late entry and some do not"
    if a.weighting is not b.weighting:
        return "they differ in their weights"
    suspects = ["records", "time unit", *first.root.wording.differs_in]
    if a.entry_kind.given:
        suspects.append("entry")
    if a.weighting.given:
        suspects.append("weights")
    return f"they differ in their {', '.join(suspects)} or max_gaps"


def matched_subjects(first: Records, second: Records) -> Array | None:
    """Where the second records have the subjects of the first; None if their gaps differ.

    Subjects are matched by id, or else by position.
    """
    a, b = first.sample, second.sample
    if len(first.ids) != len(second.ids):
        return None
    by_id = second.ids.get_indexer(first.ids)
    by_position = np.arange(len(first.ids))
    for subjects in (by_id, by_position):
        rows = b.records_of(subjects)
        if (
            (subjects >= 0).all()
            and np.array_equal(b.sizes[subjects], a.sizes)
            and np.array_equal(b.event[rows], a.event)
            and np.allclose(b.time[rows], a.time, rtol=1e-8, atol=0)
        ):
            return subjects
    return None
