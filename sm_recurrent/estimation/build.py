"""Build a problem from a formula or from arrays."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sm_recurrent.copulas.specs import Copula, is_list
from sm_recurrent.core.errors import RecordError, check_count, warn
from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.counts import Counts
from sm_recurrent.estimation.estimable import report_lost_copula, too_few_events
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.likelihood.margins import Margins, ParametricMargins
from sm_recurrent.likelihood.nonparametric_margins import NonparametricMargins
from sm_recurrent.margins import margin_family
from sm_recurrent.margins.base import Margin
from sm_recurrent.records.cells.columns import blame_nobody, settle
from sm_recurrent.records.cells.foreign import as_frame, is_foreign_table
from sm_recurrent.records.cells.table import UNLABELLED, aligned
from sm_recurrent.records.coding import Coding, Split
from sm_recurrent.records.formulas.parsing import (
    Response,
    Terms,
    bare_name,
    parse_formula,
    parse_right_side,
)
from sm_recurrent.records.formulas.scope import columns_used
from sm_recurrent.records.histories.records import FEWEST_GAPS
from sm_recurrent.records.reader import Reader

_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


class Source(NamedTuple):
    """Records with their formula. `labels` renames the terms that stand for an array's columns."""

    frame: pd.DataFrame
    response: Response
    terms: Terms
    caller: Mapping[str, Any]
    labels: dict[str, str] | None = None

    @classmethod
    def of_formula(cls, formula: str, data: Any, caller: Mapping[str, Any]) -> Source:
        return cls(as_frame(data), *parse_formula(formula), caller)

    @classmethod
    def of_arrays(cls, endog: Any, exog: Any, caller: Mapping[str, Any]) -> Source:
        labelled, labelled_exog = isinstance(endog, pd.DataFrame), _is_labelled(exog)
        endog, exog = (as_frame(x) if is_foreign_table(x) else x for x in (endog, exog))
        if np.ndim(endog) != 2 or np.shape(endog)[1] != 2:
            raise RecordError(
                f"endog needs the two columns gap and event, not shape {np.shape(endog)}."
            )
        frame = pd.DataFrame(endog)
        if not labelled:
            frame = frame.rename_axis(UNLABELLED)
        named = set(frame.columns) == {"gap", "event"}
        frame = frame[["gap", "event"]] if named else frame.set_axis(["gap", "event"], axis=1)
        columns = {}
        if exog is not None:
            if np.ndim(exog) not in (1, 2) or (not labelled_exog and len(exog) != len(frame)):
                raise RecordError(f"exog needs one row for each of endog's {len(frame)} rows.")
            for j, (label, values) in enumerate(pd.DataFrame(exog).items(), 1):
                name = label if isinstance(label, str) else f"x{j}"
                if name in columns or name in frame:
                    raise RecordError(
                        f"The name {name!r} occurs twice in endog and exog. Rename it."
                    )
                values = aligned(values if labelled_exog else values.array, frame, "exog")
                column = settle(values, f"{name} in exog", "number", blame_nobody)
                if column.kind not in ("number", "bool"):
                    raise RecordError(f"{name} in exog holds dates or durations. Give numbers.")
                columns[name] = np.where(column.missing, np.nan, column.values)
        columns = {name: v for name, v in columns.items() if not _is_intercept(v)}
        labels = {f"Q({name!r})": name for name in columns}
        frame = pd.DataFrame({**{n: frame[n].array for n in frame}, **columns}, index=frame.index)
        response = parse_formula("Surv(gap, event) ~ 1")[0]
        return cls(frame, response, tuple((code,) for code in labels), caller, labels)


def _is_labelled(values: Any) -> bool:
    return isinstance(values, pd.DataFrame | pd.Series)


def _is_intercept(values: Array) -> bool:
    return bool(np.nanmin(values, initial=np.inf) == 1 == np.nanmax(values, initial=-np.inf))


def build_problem(
    source: Source,
    copula: Copula,
    *,
    margins: Any = None,
    weights: str | None = None,
    pool_from: int | None = None,
    dependence: str | None = None,
    max_gaps: int | None,
    subset: Any,
    **options: Any,
) -> Problem:
    pool_from = None if pool_from is None else check_count("pool_from", pool_from)
    gaps = copula._gaps if max_gaps is None else check_count("max_gaps", max_gaps)
    if gaps is None and is_list(margins) and not pool_from:
        gaps = check_count("The number of margins", len(margins))
    structure = copula._structure(gaps, pool_from) if gaps and not pool_from else None
    terms = None if dependence is None else parse_right_side(dependence, "dependence")

    frame = source.frame
    reader, extra = Reader.create(
        source.response, source.terms, terms, frame, source.caller, **options
    )
    reading = reader.read(frame, extra, subset)
    reader = reader.fitted_to(reading)
    _warn_of_outcomes(reader)
    if (pool_from or gaps or FEWEST_GAPS) > reading.longest:
        error = too_few_events(reading.subjects, len(reading.events), bool(pool_from))
        raise error if subset is None else RecordError(f"{error} Only the rows in subset count.")
    if pool_from:
        gaps = min(gaps or reading.longest, reading.longest)
    gaps = gaps or reading.default_gaps()
    structure = structure or copula._structure(gaps, pool_from)
    if (pool_from or 0) > gaps:
        raise ValueError(f"pool_from={pool_from} lies beyond max_gaps={gaps}. Lower it.")
    if dependence is not None and not structure.free:
        raise ValueError("dependence needs a copula with a parameter, and this one has none.")
    records, notes = reading.records(gaps)
    notes += report_lost_copula(copula, structure, max_gaps)
    del reading

    block: Margins
    if weights is not None:
        coding, records = Coding.learn_strata(reader, records)
        block = NonparametricMargins(gaps, weights, (coding.strata or Split()).keys)
    else:
        edges = [[edge.label for edge in tree] for tree in structure.trees]
        coding, records = Coding.learn(reader, records, pool_from, edges)
        notes += _report_vanished(reader, coding)
        if source.labels:
            coding = replace(coding, margins=coding.margins.renamed(source.labels))
        families = _margin_list(margins, pool_from or gaps, bool(pool_from))
        _check_slopes(families, records.sample, coding.margins.names)
        block = ParametricMargins.scaled_to(records.sample, families, coding.margins.names)
    counts = Counts.of(records.sample, gaps)
    # Later edits of the caller's frame must not reach fit_by or the clusters.
    frame = frame.copy(deep=not _COPY_ON_WRITE)
    return Problem(reader, coding, copula, structure, block, counts, notes, records, frame, extra)


def _warn_of_outcomes(reader: Reader) -> None:
    response = reader.response
    outcomes = {bare_name(response.times[-1]), *columns_used(response.event, reader.bindings.roles)}
    if leaked := [name for name in reader.covariates if name in outcomes]:
        warn(
            f"The covariate {', '.join(leaked)} is part of the response, so it is not known when "
            "a gap starts, and the fit means little. Remove it from the right side."
        )


def _report_vanished(reader: Reader, coding: Coding) -> list[str]:
    """Warn of terms that have no parameter, and give the summary's notes on them."""
    notes = []
    for design, terms, unit in (
        (coding.margins, reader.terms, "gap"),
        (coding.dependence, reader.dependence or (), "edge"),
    ):
        if not (vanished := design.vanished(terms)):
            continue
        note = f"No parameter for {', '.join(vanished)}: each {unit}'s own intercept absorbs it."
        remedy = "Remove it from the formula."
        if last := coding.pool_from:
            remedy = (
                f"With pool_from={last}, gap_index stops at {last}. For a trend over the pooled "
                "gaps, use a column of your own that counts the earlier events."
            )
        warn(f"{note} {remedy}")
        notes.append(note)
    return notes


def _margin_list(margins: Any, baselines: int, pooled: bool) -> list[Margin]:
    if not is_list(margins):
        return [margin_family(margins)] * baselines
    if len(margins) != baselines:
        reason = f"pool_from={baselines} needs" if pooled else "the model's gaps need"
        raise ValueError(f"margins has {len(margins)} entries, but {reason} {baselines}.")
    return [margin_family(margin) for margin in margins]


def _check_slopes(margins: list[Margin], sample: Any, names: list[str]) -> None:
    accelerated = np.array([margin.accelerated for margin in margins])
    if accelerated.all() or not accelerated.any():
        return
    kind = accelerated[np.minimum(sample.gap, len(margins) - 1)]
    both = sample.exog[kind].any(axis=0) & sample.exog[~kind].any(axis=0)
    if both.any():
        shared = ", ".join(name for name, wrong in zip(names, both, strict=True) if wrong)
        raise ValueError(
            f"The slope of {shared} would be shared by margins with proportional hazards and by "
            "margins with accelerated failure times, where it means something else. Use margins "
            "of one kind, or one slope a gap with x:C(gap_index)."
        )
