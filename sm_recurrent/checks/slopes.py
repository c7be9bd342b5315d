"""Whether a covariate's effect changes within a gap, or from gap to gap."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from sm_recurrent.checks.finding import SLOPES, Check, Checking, Finding
from sm_recurrent.checks.moments import MEDIAN, Departure, Residuals
from sm_recurrent.checks.proposals import TRENDS
from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.changes import Change, with_term
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.likelihood.shaped_margins import can_be_tilted
from sm_recurrent.margins import margin_family
from sm_recurrent.margins.spline import Spline
from sm_recurrent.records.targets import reads


def check_slopes(checking: Checking) -> Finding | None:
    """Test each column of the margins' design, within a gap and from gap to gap."""
    residuals = checking.residuals
    design = checking.fit.coding.design("margins")
    term_of = {n: design.codes_of(term) for term, names in design.terms().items() for n in names}
    departures: list[Departure] = []
    for name, column in zip(design.names, residuals.sample.exog.T, strict=True):
        departures += _departures(residuals, name, term_of[name], column)
    return residuals.test(departures)


SLOPES_CHECK = Check(
    "slopes", "The covariates' effects are constant", check_slopes, doubts=(SLOPES,)
)


class _Covariate(NamedTuple):
    """A column of the design, and the term of the formula that it comes from."""

    name: str
    term: tuple[str, ...]
    #: Its values less their mean in each gap, scaled so that the largest in size is 1.
    x: Array
    #: The records of the gaps in which it varies. It may have a slope in one gap alone.
    rows: Array


def _departures(
    residuals: Residuals, name: str, term: tuple[str, ...], column: Array
) -> Iterator[Departure]:
    """The ways in which one column's effect may change."""
    gap = residuals.gap
    weights = residuals.weights
    means = np.bincount(gap, weights * column) / np.bincount(gap, weights)
    x = column - means[gap]
    off_the_mean = np.abs(x) > 1e-9 * np.abs(column).max()
    rows = (np.bincount(gap, off_the_mean) > 0)[gap]
    if not rows.any():
        return
    covariate = _Covariate(name, term, x / np.abs(x).max(), rows)
    yield _within_a_gap(residuals, covariate)
    if gap[rows].min() < gap[rows].max():
        yield _between_gaps(residuals, covariate)


def _excess(
    residuals: Residuals, x: Array, rows: Array, start: float = 0.0, stop: float = np.inf
) -> float:
    """The hazard ratio of high to low values of `x`, as a multiple of the fitted one."""
    high = residuals.ratio(rows & (x > 0), start, stop)
    low = residuals.ratio(rows & (x < 0), start, stop)
    return float(np.divide(high, low))


def _within_a_gap(residuals: Residuals, covariate: _Covariate) -> Departure:
    """That the effect changes as a gap goes on. The moments are ``x P_1(u)`` and ``x P_2(u)``."""
    name, term, x, rows = covariate

    def explain() -> tuple[str, list[Change]]:
        early = _excess(residuals, x, rows, stop=MEDIAN)
        late = _excess(residuals, x, rows, start=MEDIAN)
        fault = (
            f"The effect of {name} changes within a gap: the hazard ratio of its high to its low "
            f"values is {early:.2f} times the fitted one before a gap's median, and {late:.2f} "
            "times after it."
        )
        return fault, _shapes(residuals.fit, term)

    return Departure([(x, 1), (x, 2)], rows, explain)


def _between_gaps(residuals: Residuals, covariate: _Covariate) -> Departure:
    """That it changes from gap to gap. The moments are ``x P_1(u)`` times a step and a trend."""
    name, term, x, rows = covariate
    gap = residuals.gap
    first_gap = gap[rows].min()
    first = gap == first_gap
    later = rows & ~first

    def explain() -> tuple[str, list[Change]]:
        in_first = _excess(residuals, x, first)
        in_later = _excess(residuals, x, later)
        fault = (
            f"The effect of {name} changes from gap to gap: the hazard ratio of its high to its "
            f"low values is {in_first:.2f} times the fitted one in gap {first_gap + 1}, "
            f"and {in_later:.2f} times after it."
        )
        return fault, _interactions(residuals.fit, term)

    step = residuals.position(later.astype(float), rows) - 0.5
    trend = residuals.position(np.log(gap + 1.0), rows) - 0.5
    # Only the later gaps' events can show a difference.
    enough = residuals.enough(later)
    return Departure([(x * step, 1), (x * trend, 1)], rows & enough, explain)


def _shapes(fit: Fit, term: tuple[str, ...]) -> list[Change]:
    """The term in `shape`. Margins that cannot take one become splines."""
    families = fit.margins.families
    if all(map(can_be_tilted, families)):
        options = [families]
    else:
        options = [[margin_family(kind)] * len(families) for kind in ("weibull", Spline(3))]
    return [partial(with_term, design="shape", term=term, families=each) for each in options]


def _interactions(fit: Fit, term: tuple[str, ...]) -> list[Change]:
    """The term times a step after the first gap, a slope for each gap, or a trend."""
    if reads((term,), "gap_index") or reads((term,), "gap_number"):
        return []
    baselines = len(fit.margins.families)
    factors = ["I(gap_index > 1)" if baselines > 1 else "I(gap_number > 1)", *TRENDS]
    if baselines > 2:
        factors.append("C(gap_index)")
    return [partial(with_term, design="margins", term=(*term, factor)) for factor in factors]
