"""Means by group and time, with their intervals and contrasts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from sm_recurrent.core.errors import (
    check_alpha,
    check_choice,
    first_few,
)
from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.groups import divide
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.inference.uncertainty import critical, root
from sm_recurrent.prediction.observed_mean import MEASURES
from sm_recurrent.prediction.request import time_points


class Groups(NamedTuple):
    """The term that divides the subjects, its values, and each subject's position in them."""

    by: str | None
    keys: list[Any]
    of_subject: Array

    @classmethod
    def of(cls, problem: Problem, by: str | None, caller: Mapping[str, Any]) -> Groups:
        if by is None:
            return cls(None, [None], np.zeros(len(problem.records.ids), np.intp))
        split, cell = divide(problem, by, caller, "by")
        return cls(by, split.keys, cell)

    def named(self, which: Any) -> str:
        """`` for trt = 0, 1``, or nothing if there are no groups."""
        keys = [self.keys[i] for i in np.arange(len(self.keys))[which].ravel()]
        return "" if self.by is None else f" for {self.by} = {first_few(keys)}"


@dataclass(frozen=True, eq=False)
class MeanCurves:
    """Arrays have a row for each group and a column for each time."""

    groups: Groups
    times: Array
    measure: str
    estimate: Array
    variance: Array
    #: Each group's covariance with the first.
    shared: Array
    #: The values at the bootstrap replicates, if there are any.
    draws: Array | None = None
    #: How the numbers came about, in sentences.
    notes: list[str] = field(default_factory=list)

    def columns(self, alpha: float) -> list[Array]:
        """The estimates, their errors, and limits that are symmetric in the log."""
        lower, upper = _limits(self.estimate, root(self.variance), self.draws, alpha, log=True)
        if self.measure == "alive":
            upper = np.minimum(upper, self.times)
        return [self.estimate, root(self.variance), lower, upper]

    def contrast(self, kind: str, alpha: float) -> list[Array]:
        """The same for each later group against the first, and the p-value of no difference."""
        ratio = check_choice("contrast", kind, ("ratio", "difference")) == "ratio"
        if len(self.estimate) < 2:
            raise ValueError('A contrast needs two groups or more. Give by, as in by="trt".')
        compare, first = np.divide if ratio else np.subtract, self.estimate[:1]
        with np.errstate(all="ignore"):
            estimate = compare(self.estimate[1:], first)
            if ratio:  # nothing can be divided by a mean of zero
                estimate = np.where(first > 0, estimate, np.nan)
            slope, scale = (estimate, first) if ratio else (1.0, 1.0)
            variance = self.variance[1:] - 2 * slope * self.shared[1:] + slope**2 * self.variance[0]
            se, draws = np.sqrt(variance.clip(0.0)) / scale, None
            if self.draws is not None:
                draws = compare(self.draws[:, 1:], self.draws[:, :1])
                se = draws.std(axis=0, ddof=1)
            if ratio:  # and a ratio of zero has no log
                se = np.where(estimate > 0, se, np.nan)
            z = np.log(estimate) * estimate / se if ratio else estimate / se
        return [
            estimate,
            se,
            *_limits(estimate, se, draws, alpha, ratio),
            2 * special.ndtr(-abs(z)),
        ]


def _limits(estimate: Array, se: Array, draws: Array | None, alpha: float, log: bool) -> Array:
    with np.errstate(all="ignore"):
        if draws is not None:
            return np.quantile(draws, [check_alpha(alpha) / 2, 1 - alpha / 2], axis=0)
        reach = np.multiply.outer(critical(alpha), se)
        if not log:
            return estimate + reach
        return estimate * np.where(se == 0, 1.0, np.exp(reach / estimate))


def checked_times(times: Any, measure: str) -> Array:
    check_choice("measure", measure, MEASURES)
    if np.isinf(points := time_points(times)).any():
        raise ValueError("times must be finite: a mean is taken up to a time.")
    return points
