"""What a summary says of effects that change within a gap.

A covariate may be coded in one way in the formula and in another in `shape`, and may interact with
others. So a hazard ratio is taken between two values of the covariate itself, and both designs
are built at each.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sm_recurrent.core.errors import RecordError
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Covariates
from sm_recurrent.display.tables import Table, number
from sm_recurrent.estimation.fit import Fit, remembered
from sm_recurrent.inference.uncertainty import uncertainty
from sm_recurrent.likelihood.shaped_margins import ShapedMargins
from sm_recurrent.records.cells.columns import Column
from sm_recurrent.records.coding import rows_of

#: What a slope is the log of, if its ratio changes within a gap.
CUMULATIVE = "log cumulative hazard ratio"
#: A number with up to so many values is compared as a factor is.
_FEW_VALUES = 5


class Contrast(NamedTuple):
    """Two values of a covariate in one gap, counted from 0.

    Each of the `designs` has a row for the reference, and then one for the other value.
    """

    label: str
    gap: int
    designs: dict[str, Array]


def changing_slopes(fit: Fit) -> list[str]:
    """The names of the slopes whose terms read a column of the data that `shape` reads too."""
    of_shape = set(_columns_of_shape(fit))
    design = fit.coding.design("margins")
    return [
        name
        for term, names in design.terms().items()
        if of_shape & set(fit.reader.columns_of(list(design.codes_of(term))))
        for name in names
    ]


def _columns_of_shape(fit: Fit) -> list[str]:
    design = fit.coding.design("shape")
    codes = [code for term in design.terms() for code in design.codes_of(term)]
    return fit.reader.columns_of(codes)


@remembered
def contrasts_of_shape(fit: Fit) -> list[Contrast]:
    """The contrasts of each covariate in `shape`, in every gap that has a margin of its own."""
    varied = _columns_of_shape(fit)
    if not varied:
        return []
    namespace = fit.reader.bindings.namespace
    rows = rows_of(fit.records, namespace)
    if fit.coding.reads("elapsed"):
        by_piece = fit.coding.values(fit.records, namespace, with_elapsed=True).by_piece
        rows = rows.with_column("elapsed", by_piece.columns["elapsed"])
    copies = fit.sample.by_piece(fit.sample.record_copies)
    contrasts = []
    for name in varied:
        reference, *others = _records_to_compare(rows.columns[name], copies)
        for other in others:
            columns = _held_typical(rows.columns, copies)
            columns[name] = rows.columns[name].take(np.array([reference, other]))
            pair = rows.take(np.array([reference, other]))._replace(columns=columns)
            first, second = map(_as_label, columns[name].as_given())
            for gap in range(len(fit.margins.families)):
                try:
                    designs = {
                        design: fit.coding.matrix_at(design, pair, np.full(2, gap))
                        for design in fit.margins.designs
                    }
                except RecordError:  # a term cannot be evaluated for new rows
                    return []
                contrasts.append(Contrast(f"{name}: {second} vs {first}", gap, designs))
    return contrasts


def _records_to_compare(column: Column, copies: Array) -> list[int]:
    """A record with each of a few values, the lowest first, or else with the two quartiles."""
    _, records = np.unique(column.values, return_index=True)
    if column.is_factor or len(records) <= _FEW_VALUES:
        return records.tolist()
    quartiles = [_record_at(column, copies, level) for level in (0.25, 0.75)]
    lower, upper = column.values[quartiles]
    return quartiles if lower != upper else [int(records[0]), int(records[-1])]


def _held_typical(columns: Mapping[str, Column], copies: Array) -> dict[str, Column]:
    """Two rows in which a factor or a dummy has its first level, and a number its median."""
    held = {}
    for name, column in columns.items():
        has_levels = column.is_factor or len(np.unique(column.values)) <= 2
        held[name] = column.take(np.full(2, _record_at(column, copies, 0.0 if has_levels else 0.5)))
    return held


def _record_at(column: Column, copies: Array, level: float) -> int:
    """A record whose value is this quantile of the column."""
    order = column.values.argsort(kind="stable")
    passed = copies[order].cumsum()
    return int(order[passed.searchsorted(level * passed[-1])])


def _as_label(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def hazard_ratio_tables(fit: Fit, alpha: float) -> list[Table]:
    """Each contrast's hazard ratio at a short, the median and a long gap."""
    margins = fit.margins
    assert isinstance(margins, ShapedMargins)
    contrasts = contrasts_of_shape(fit)
    if not contrasts:
        return []
    times = margins.shape.times

    def log_ratios(point: Array) -> Array:
        curves = margins.curves(point[fit.model.positions_of[margins]])
        ratios = []
        for _, gap, designs in contrasts:
            pair = Covariates(np.ones(2, np.intp), designs)
            log_hazards = curves.log_hazard(gap, times[:, None], pair)
            ratios.append(log_hazards[:, 1] - log_hazards[:, 0])
        return np.concatenate(ratios)

    with np.errstate(all="ignore"):
        estimate = log_ratios(fit.point)
        spread = uncertainty(fit, lambda points: np.array([log_ratios(p) for p in points]))
        limits = spread.interval(alpha, lambda offsets: estimate + offsets)
        ratios = np.exp(np.column_stack([estimate, *limits])).reshape(len(contrasts), len(times), 3)
    rows = [
        [contrast.label, str(contrast.gap + 1), *map(_with_limits, by_time)]
        for contrast, by_time in zip(contrasts, ratios, strict=True)
    ]
    header = ["", "gap", *(f"at time {time:.4g}" for time in times)]
    title = f"Hazard Ratios within a Gap, with {100 * (1 - alpha):g}% Intervals"
    return [Table(title, header, rows, "llrrr")]


def _with_limits(values: Array) -> str:
    ratio, lower, upper = (number(value, 2) for value in values)
    return f"{ratio} ({lower}, {upper})"


def shape_notes(fit: Fit) -> list[str]:
    """How to read the shape's parameters, if the fit has any."""
    if not fit.parameters.where("shape"):
        return []
    assert isinstance(fit.margins, ShapedMargins)
    return [
        "Each shape parameter adds its covariate times log(t / t0) to the log cumulative hazard, "
        f"where t0 = {fit.margins.shape.times[1]:.4g} is the median gap that ends in an event. "
        "That covariate's slope is then no log hazard ratio, but the log ratio of the cumulative "
        "hazards at t0."
    ]


def hazard_ratio_notes(fit: Fit) -> list[str]:
    """How to read the table of `hazard_ratio_tables`, if there is one."""
    if not contrasts_of_shape(fit):
        return []
    return [
        "The hazard ratios within a gap are at the 10th, 50th and 90th percentiles of the events' "
        "gaps. Any other covariate is held at its first level, or if it has none at its median."
    ]
