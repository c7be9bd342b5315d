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
from sm_recurrent.margins.spline import SplineMargin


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
    families = _lowered(margins, fit.point)
    return None if families == list(margins.families) else with_margins(fit.problem, families)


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
    pairs = enumerate(zip(fit.margins.families, valid.margins.families, strict=True), 1)
    changes = ", ".join(
        f"from {len(asked.parameters) - 1} to {len(used.parameters) - 1} in gap {gap}"
        for gap, (asked, used) in pairs
        if asked.parameters != used.parameters
    )
    note = f"The spline's df was lowered {changes}, because its hazard turns negative otherwise."
    warn(
        f"{note} The results and their model have the smaller size. To choose it yourself, list "
        "a smr.Spline(df=...) for each gap in margins."
    )
    return replace(valid, problem=replace(valid.problem, notes=[*valid.problem.notes, note]))
