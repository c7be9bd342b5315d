"""Means by group and time, with their intervals and contrasts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from sm_recurrent.core.errors import check_choice, first_few
from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.groups import divide
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.inference.uncertainty import critical, percentile_limits, root
from sm_recurrent.means.ghosh_lin import MEASURES
from sm_recurrent.prediction.request import time_points
from sm_recurrent.records.histories.records import Records
from sm_recurrent.records.split import Split


class Groups(NamedTuple):
    """The term that divides the subjects, its values, and each subject's position in them.

    Contrasts are against the group at the position `reference`.
    """

    by: str | None
    keys: list[Any]
    of_subject: Array
    reference: int = 0

    @classmethod
    def single(cls, records: Records) -> Groups:
        return cls(None, [None], np.zeros(len(records.ids), np.intp))

    @classmethod
    def from_split(cls, by: str, split: Split, of_subject: Array) -> Groups:
        return cls(by, split.keys, of_subject, split.reference())

    @classmethod
    def of(cls, problem: Problem, by: str | None, caller: Mapping[str, Any]) -> Groups:
        """The groups of the fitted subjects."""
        if by is None:
            return cls.single(problem.records)
        return cls.from_split(by, *divide(problem, by, caller, "by"))

    @property
    def compared(self) -> list[int]:
        """The positions of all groups but the reference."""
        return [i for i in range(len(self.keys)) if i != self.reference]

    def named(self, which: Any) -> str:
        """`` for trt = 0, 1``, or nothing if there are no groups."""
        if self.by is None:
            return ""
        keys = [self.keys[i] for i in np.arange(len(self.keys))[which].ravel()]
        return f" for {self.by} = {first_few(keys)}"


class Quantity(NamedTuple):
    """What a mean adds up over a subject's events: their number, or the column named `value`."""

    value: str | None = None
    #: Whether some events have a negative value, so that the mean need not have a log.
    signed: bool = False

    def named(self, measure: str) -> str:
        """What a table or an axis calls a measure of it."""
        if measure == "alive":
            return "Mean time alive"
        if self.value is None:
            return "Events per unit of time alive" if measure == "rate" else "Mean number of events"
        if measure == "rate":
            return f"Total of {self.value} per unit of time alive"
        return f"Mean total of {self.value}"


@dataclass(frozen=True, eq=False)
class MeanCurves:
    """Observed or fitted means, with all that their intervals and contrasts need.

    Arrays have a row for each group and a column for each time.
    """

    groups: Groups
    times: Array
    measure: str
    estimate: Array
    variance: Array
    #: Each group's covariance with the reference group.
    covariance: Array
    #: The values at the bootstrap replicates, if there are any.
    draws: Array | None = None
    #: How the numbers came about, in sentences.
    notes: list[str] = field(default_factory=list)
    #: For observed means: the subjects at risk, and whether the records support the interval.
    at_risk: Array | None = None
    holds: Array | None = None
    #: For fitted means: the observed ones, if there are any, with NaN where there is none.
    observed: Array | None = None
    #: For fitted means: the share that comes from events beyond the longest history in the records.
    #: It is NaN where the mean is, and zero for the time alive.
    beyond_records: Array | None = None
    quantity: Quantity = field(default_factory=Quantity)

    def columns(self, alpha: float) -> list[Array]:
        """The estimates, their errors, and limits that are symmetric in the log if there is one."""
        se = root(self.variance)
        lower, upper = _limits(self.estimate, se, self.draws, alpha, log=not self.quantity.signed)
        if self.measure == "alive":
            upper = np.minimum(upper, self.times)
        return [self.estimate, se, lower, upper]

    def contrast(self, kind: str, alpha: float) -> list[Array]:
        """The same for each other group against the reference, and the p-value of no difference."""
        check_choice("contrast", kind, ("ratio", "difference"))
        if len(self.estimate) < 2:
            raise ValueError('A contrast needs two groups or more. Give by, as in by="trt".')
        with np.errstate(all="ignore"):
            if kind == "ratio":
                estimate, se, draws = self._ratio()
                z = np.log(estimate) * estimate / se  # the log's error is se / estimate
            else:
                estimate, se, draws = self._difference()
                z = estimate / se
        lower, upper = _limits(estimate, se, draws, alpha, log=kind == "ratio")
        return [estimate, se, lower, upper, 2 * special.ndtr(-abs(z))]

    def _difference(self) -> tuple[Array, Array, Array | None]:
        """Each mean less the reference's, its error, and its bootstrap values if there are any."""
        others, reference = self.groups.compared, [self.groups.reference]
        difference = self.estimate[others] - self.estimate[reference]
        if self.draws is None:
            return difference, self._se_less_reference(1.0), None
        draws = self.draws[:, others] - self.draws[:, reference]
        return difference, draws.std(axis=0, ddof=1), draws

    def _ratio(self) -> tuple[Array, Array, Array | None]:
        """The same for ``r = a / b``, whose error by the delta method is ``se(a - r b) / b``."""
        others, reference = self.groups.compared, [self.groups.reference]
        base = self.estimate[reference]
        ratio = np.where(base > 0, self.estimate[others] / base, np.nan)
        if self.draws is None:
            draws = None
            se = self._se_less_reference(ratio) / base
        else:
            draws = self.draws[:, others] / self.draws[:, reference]
            se = draws.std(axis=0, ddof=1)
        return ratio, np.where(ratio > 0, se, np.nan), draws  # a ratio of zero has no log

    def _se_less_reference(self, multiple: Array | float) -> Array:
        """The error of ``a - multiple * b``, for each mean ``a`` and the reference's ``b``."""
        others, reference = self.groups.compared, [self.groups.reference]
        variance = self.variance[others] - 2 * multiple * self.covariance[others]
        variance += multiple**2 * self.variance[reference]
        return np.sqrt(variance.clip(0.0))


def _limits(estimate: Array, se: Array, draws: Array | None, alpha: float, log: bool) -> Array:
    """Percentiles of the `draws`, or else ``m -+ z se``, or with `log` ``m exp(-+ z se / m)``."""
    with np.errstate(all="ignore"):
        if draws is not None:
            return percentile_limits(draws, alpha)
        offsets = np.multiply.outer(critical(alpha), se)
        if not log:
            return estimate + offsets
        return estimate * np.where(se == 0, 1.0, np.exp(offsets / estimate))


def checked_times(times: Any, measure: str) -> Array:
    """The times as an array. Infinite ones are refused, and so is an unknown `measure`."""
    check_choice("measure", measure, MEASURES)
    points = time_points(times)
    if np.isinf(points).any():
        raise ValueError("times must be finite: a mean is taken up to a time.")
    return points
