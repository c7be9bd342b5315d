"""Fit the changes that a check proposes: all of them roughly, and then the best in full."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sm_recurrent.checks.subsample import MOST_SUBJECTS, at_most
from sm_recurrent.estimation.changes import Change
from sm_recurrent.estimation.estimable import check_estimable
from sm_recurrent.estimation.fit import Fit, fit_problem
from sm_recurrent.estimation.hope import Hope, HopelessError
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.estimation.spline_sizes import with_valid_splines
from sm_recurrent.estimation.warm_starts import climb_from, start_near


def gain_in_aic(old: Fit, new: Fit) -> float:
    """How far the AIC falls. Without a likelihood, it is that of the pseudo-likelihood."""
    return 2.0 * (new.estimate.llf - old.estimate.llf) - 2.0 * (len(new.point) - len(old.point))


def _description(problem: Problem) -> Hashable:
    """What tells the changed models of one fit apart."""
    model = problem.model
    margins = tuple(family.name for block in model.all_margins for family in block.families)
    return tuple(model.parameters.names), tuple(model.edges), margins, model.structure.pool_from


class Trial(NamedTuple):
    """A change with its rough fit, and what that gains in AIC."""

    change: Change
    fit: Fit
    gain: float


class Trials:
    """The changed models of one fit. Rough fits of large data use a fixed subsample."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        #: The rough fits of changed models, with None for those that were given up.
        self._tried: dict[Hashable, Fit | None] = {}

    @cached_property
    def part(self) -> Fit:
        """The fit to the subsample."""
        part = at_most(self.fit, MOST_SUBJECTS, np.random.default_rng(0))
        if part is self.fit:
            return part
        return self._climb(part.problem, part, part.strategy)

    def best_first(self, changes: Sequence[Change], least_gain: float = -np.inf) -> list[Trial]:
        """The changes that converge. A sequential fit turns global only if no other way does.

        Those that have no hope of the `least_gain` may be left out.
        """
        for strategy in dict.fromkeys([self.fit.strategy, "global"]):
            fits = [(change, self._rough(change, strategy, least_gain)) for change in changes]
            trials = [
                Trial(change, fit, gain_in_aic(self.part, fit)) for change, fit in fits if fit
            ]
            if trials:
                # Rounding errors must not choose between two ways to write one model.
                return sorted(trials, key=lambda trial: -round(trial.gain, 2))
        return []

    def _rough(self, change: Change, strategy: str, least_gain: float) -> Fit | None:
        part = self.part

        def climb(problem: Problem) -> Fit:
            if least_gain == -np.inf:
                return self._climb(problem, part, strategy)
            # Several faults may propose one model. A change of the records is never among those.
            key = _description(problem), strategy, least_gain
            if key not in self._tried:
                self._tried[key] = None
                more_parameters = len(problem.model.parameters) - len(part.point)
                hope = Hope(part.estimate.llf + more_parameters + least_gain / 2)
                self._tried[key] = self._climb(problem, part, strategy, hope)
            if (fit := self._tried[key]) is None:
                raise HopelessError
            return fit

        try:
            problem = change(part.problem)
            if part is self.fit:  # a subsample may lack a rare level
                check_estimable(problem.model, problem.sample)
            problem.stage.strategies[strategy](problem.model, problem.sample).check()
            fit = with_valid_splines(climb(problem), climb)
        except (ValueError, HopelessError):
            return None
        return None if fit.estimate.failure else fit

    @staticmethod
    def _climb(problem: Problem, near: Fit, strategy: str, hope: Hope | None = None) -> Fit:
        warm = None
        if strategy == "global":
            fitted = near.estimate
            # The information is a guide only on the same records, and from the same strategy.
            if hope is None or near.strategy != "global":
                fitted = replace(fitted, information=None)
            warm = start_near(problem.model, near.model, fitted)
        if warm is not None:
            warm = warm._replace(watcher=hope)
        estimator = problem.stage.strategies[strategy]
        estimate = climb_from(problem.model, problem.sample, warm, estimator)
        return Fit(problem, estimate, strategy, near.cov_type)

    def in_full(self, change: Change) -> Fit | None:
        """The fit that the user's own call would give, with the same kind of covariance.

        It is None unless that converges. In place of a bootstrap's, it has the default covariance.
        """
        old = self.fit
        for strategy in dict.fromkeys([old.strategy, "global"]):

            def fit_anew(problem: Problem, strategy: str = strategy) -> Fit:
                return fit_problem(problem, strategy, method=old.method)

            try:
                fit = with_valid_splines(fit_anew(change(old.problem)), fit_anew)
            except ValueError:
                continue
            if fit.estimate.failure:
                return None
            cov_type = old.cov_type
            if old.replicates is not None:
                cov_type = fit.cov_type if old.clusters is None else "cluster"
            return replace(fit, cov_type=cov_type, clusters=old.clusters)
        return None
