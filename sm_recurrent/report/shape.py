"""What a summary says of effects that change within a gap."""

from __future__ import annotations

import numpy as np

from sm_recurrent.core.numerics import Array
from sm_recurrent.display.tables import Table, number
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.inference.uncertainty import uncertainty
from sm_recurrent.likelihood.shaped_margins import ShapedMargins


def hazard_ratio_tables(fit: Fit, alpha: float) -> list[Table]:
    """Each column's hazard ratio at a short, the median and a long gap, in every margin."""
    margins = fit.margins
    assert isinstance(margins, ShapedMargins)
    own = fit.model.positions_of[margins]

    def log_ratios(points: Array) -> Array:
        return np.array([margins.log_hazard_ratios(point[own]).ravel() for point in points])

    with np.errstate(all="ignore"):
        estimate = margins.log_hazard_ratios(fit.point[own])
        limits = uncertainty(fit, log_ratios).interval(alpha, lambda by: estimate.ravel() + by)
        ratios = np.exp(np.stack([estimate, *limits.reshape(2, *estimate.shape)], axis=-1))
    rows = []
    for k, name in enumerate(margins.shape.covariates):
        for j in range(len(margins.families)):
            if not np.isnan(margins.shape.moves[j, k]).any():
                rows.append([name, str(j + 1), *map(_with_limits, ratios[j, k])])
    header = ["", "gap", *(f"at time {time:.4g}" for time in margins.shape.times)]
    title = f"Hazard Ratios within a Gap, with {100 * (1 - alpha):g}% Intervals"
    return [Table(title, header, rows, "llrrr")] if rows else []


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


#: How to read the table of `hazard_ratio_tables`.
ON_HAZARD_RATIOS = (
    "The hazard ratios within a gap are at the 10th, 50th and 90th percentiles of the events' "
    "gaps. Each is for one more unit, where the shape's indicators are 0 and its other covariates "
    "at their means. Any other columns of the formula are held fixed."
)
