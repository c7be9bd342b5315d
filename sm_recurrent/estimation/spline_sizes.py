"""Make a spline smaller where its fitted hazard turns negative.

The likelihood keeps the hazard positive at the event times alone. Between two clumps of them a
cubic can overshoot, and the fit is then no distribution. The smallest, a Weibull, cannot.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from sm_recurrent.core.errors import warn
from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.likelihood.margins import ParametricMargins
from sm_recurrent.margins import margin_family
from sm_recurrent.margins.base import Margin
from sm_recurrent.margins.spline import Spline, SplineMargin


def with_margins(problem: Problem, families: list[Margin]) -> Problem:
    """The same records and copula under other margins, one for each baseline."""
    margins = ParametricMargins.scaled_to(problem.sample, families, problem.coding.margins.names)
    return replace(problem, margins=margins)


def _lowered(margins: ParametricMargins, point: Array) -> dict[int, str | Spline]:
    """For each baseline whose hazard turns negative, the next smaller margin."""
    return {
        j: Spline(family.df - 1) if family.df > 2 else "weibull"
        for j, family in enumerate(margins.families)
        if isinstance(family, SplineMargin)
        and family.df > 1
        and family.defect(point[margins.own(j)])
    }


def one_size_smaller(fit: Fit) -> Problem | None:
    """The problem in which each spline whose hazard turns negative has one knot fewer; None if
    there is no such spline."""
    margins, terminal, problem = fit.margins, fit.model.terminal, fit.problem
    if not fit.estimate.failure or not isinstance(margins, ParametricMargins):
        return None
    if lowered := _lowered(margins, fit.point[fit.model.share[margins]]):
        families = dict(enumerate(margins.families))
        families |= {j: margin_family(name) for j, name in lowered.items()}
        problem = with_margins(problem, list(families.values()))
    if terminal and (
        lowered := _lowered(terminal.margin, fit.point[fit.model.share[terminal.margin]])
    ):
        problem = problem.with_terminal(lowered[0])
    return None if problem is fit.problem else problem


def _sizes(fit: Fit) -> dict[str, int]:
    """Each margin's coefficients besides its level, which for a spline is its df."""
    owners = {f"gap {j}": family for j, family in enumerate(fit.margins.families, 1)}
    if fit.model.terminal is not None:
        owners["the terminal event"] = fit.model.terminal.margin.families[0]
    return {owner: len(family.parameters) - 1 for owner, family in owners.items()}


def with_valid_splines(fit: Fit, refit: Callable[[Problem], Fit]) -> Fit:
    """The fit itself, or else `refit` with the largest splines whose hazards stay positive."""
    while smaller := one_size_smaller(fit):
        fit = refit(smaller)
    return fit


def fit_with_valid_splines(fit: Fit, refit: Callable[[Problem], Fit]) -> Fit:
    """`with_valid_splines`, with a warning and a note for the summary if any size was lowered."""
    valid = with_valid_splines(fit, refit)
    if valid is fit:
        return fit
    asked = _sizes(fit)
    changes = " and ".join(
        f"from {asked[owner]} to {df}{' (Weibull)' * (df == 1)} for {owner}"
        for owner, df in _sizes(valid).items()
        if df < asked[owner]
    )
    note = f"The spline's df was lowered {changes}, because its hazard turns negative otherwise."
    warn(
        f"{note} The results and their model have the smaller size. To choose it yourself, give "
        "each margin its own smr.Spline(df=...)."
    )
    return replace(valid, problem=replace(valid.problem, notes=[*valid.problem.notes, note]))
