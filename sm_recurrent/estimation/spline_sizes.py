"""Make a spline smaller where its fitted hazard turns negative.

The likelihood keeps the hazard positive at the event times alone. Between two clumps of them a
cubic can overshoot, and the fit is then no distribution. With one degree of freedom it cannot.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from sm_recurrent.core.errors import warn
from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.likelihood.margins import ParametricMargins
from sm_recurrent.margins.base import Margin
from sm_recurrent.margins.spline import Spline, SplineMargin


def with_margins(problem: Problem, families: list[Margin]) -> Problem:
    """The same records and copula under other margins, one for each baseline."""
    margins = ParametricMargins.scaled_to(problem.sample, families, problem.coding.margins.names)
    return replace(problem, margins=margins)


def _lowered(margins: ParametricMargins, point: Array) -> list[Margin]:
    return [
        SplineMargin(family.df - 1)
        if isinstance(family, SplineMargin)
        and family.df > 1
        and family.defect(point[margins.own(j)])
        else family
        for j, family in enumerate(margins.families)
    ]


def one_size_smaller(fit: Fit) -> Problem | None:
    """The problem in which each spline whose hazard turns negative has one knot fewer; None if
    there is no such spline."""
    margins = fit.margins
    if not fit.estimate.failure or not isinstance(margins, ParametricMargins):
        return None
    problem, share, terminal = fit.problem, fit.model.share, fit.model.terminal
    if (families := _lowered(margins, fit.point[share[margins]])) != list(margins.families):
        problem = with_margins(problem, families)
    if terminal is not None:
        (family,) = _lowered(terminal.margin, fit.point[share[terminal.margin]])
        if family is not terminal.margin.families[0]:
            problem = problem.with_terminal(Spline(len(family.parameters) - 1))
    return None if problem is fit.problem else problem


def _sizes(fit: Fit) -> dict[str, int]:
    """The df of each spline, by whose it is."""
    owners = {f"gap {j}": family for j, family in enumerate(fit.margins.families, 1)}
    if fit.model.terminal is not None:
        owners["the terminal event"] = fit.model.terminal.margin.families[0]
    return {owner: each.df for owner, each in owners.items() if isinstance(each, SplineMargin)}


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
        f"from {asked[owner]} to {df} for {owner}"
        for owner, df in _sizes(valid).items()
        if df < asked[owner]
    )
    note = f"The spline's df was lowered {changes}, because its hazard turns negative otherwise."
    warn(
        f"{note} The results and their model have the smaller size. To choose it yourself, give "
        "each margin its own smr.Spline(df=...)."
    )
    return replace(valid, problem=replace(valid.problem, notes=[*valid.problem.notes, note]))
