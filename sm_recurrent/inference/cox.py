"""Cox's regression with weights and covariates that change, for the time of leaving a study.

statsmodels' ``PHReg`` has neither weights nor a score test. With ``r = exp(x'b)``, the weights
``w``, and ``d(u)`` the weight of those who leave at the time ``u``, Breslow's estimates are

    dL(u) = d(u) / sum over those at risk of w r,
    m(u)  = the mean of x over those at risk, weighted by w r.

A spell's score is ``x - m(u)`` if it ends by leaving at ``u``, less ``r sum (x - m(u)) dL(u)``
over its time at risk.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize

from sm_recurrent.core.numerics import Array

#: A penalty on the standardised slopes, which keeps them finite if a covariate tells who leaves.
_RIDGE = 1e-3


class Evaluation(NamedTuple):
    """The partial likelihood at some slopes."""

    llf: float
    #: With a row for each spell, and without its weight.
    scores: Array
    information: Array
    #: Each spell's ``r``, and ``L`` before each of the times and after the last.
    risk: Array
    cumulative_hazard: Array


@dataclass(frozen=True, eq=False)
class Spells:
    """Stretches of follow-up in which the covariates are constant.

    The times at which somebody leaves are numbered, stratum by stratum. A spell is at risk at those
    from `first` up to but not including `stop`. If it `leaves`, it does so at the last of them.
    """

    first: Array
    stop: Array
    leaves: Array
    weight: Array

    def within(self, first: Array, stop: Array) -> Spells:
        """The part of each spell that lies between its own `first` and `stop`."""
        leaves = self.leaves & (self.stop > first) & (self.stop <= stop)
        return Spells(
            self.first.clip(first, stop), self.stop.clip(first, stop), leaves, self.weight
        )

    def _over_risk_sets(self, values: Array) -> Array:
        """The sum of `values` over those at risk at each time."""
        size = self.stop.max() + 1
        changes = np.bincount(self.first, values, size) - np.bincount(self.stop, values, size)
        return changes.cumsum()[:-1]

    def evaluate(self, x: Array, slopes: Array) -> Evaluation:
        predictor = x @ slopes
        risk = np.exp(predictor)
        last = self.stop[self.leaves] - 1
        leaving = np.bincount(last, self.weight[self.leaves], self.stop.max())
        at_risk = np.where(leaving > 0, self._over_risk_sets(self.weight * risk), 1.0)
        hazard = leaving / at_risk
        means = np.zeros((len(at_risk), x.shape[1]))
        for k, column in enumerate(x.T):
            means[:, k] = self._over_risk_sets(self.weight * risk * column) / at_risk

        cumulative = np.append(0.0, hazard.cumsum())
        of_means = np.vstack([np.zeros(x.shape[1]), (means * hazard[:, None]).cumsum(axis=0)])
        expected = risk * (cumulative[self.stop] - cumulative[self.first])
        scores = risk[:, None] * (of_means[self.stop] - of_means[self.first])
        scores -= expected[:, None] * x
        scores[self.leaves] += x[self.leaves] - means[last]
        return Evaluation(
            llf=float((self.weight * predictor)[self.leaves].sum() - leaving @ np.log(at_risk)),
            scores=scores,
            information=(x.T * (self.weight * expected)) @ x - (means.T * leaving) @ means,
            risk=risk,
            cumulative_hazard=cumulative,
        )

    def fit(self, x: Array) -> Array:
        """The slopes of some `standardised` columns."""
        start = np.zeros(x.shape[1])
        if not len(start):
            return start

        def loss(slopes: Array) -> tuple[float, Array]:
            with np.errstate(all="ignore"):
                at = self.evaluate(x, slopes)
            if not np.isfinite(at.llf):
                return np.inf, start
            penalty = _RIDGE * float(slopes @ slopes)
            return penalty - at.llf, 2 * _RIDGE * slopes - self.weight @ at.scores

        def curvature(slopes: Array) -> Array:
            with np.errstate(all="ignore"):
                information = np.nan_to_num(self.evaluate(x, slopes).information)
            return information + 2 * _RIDGE * np.eye(len(slopes))

        return optimize.minimize(loss, start, method="trust-exact", jac=True, hess=curvature).x

    def standardised(self, x: Array) -> Array:
        """The columns with a mean of 0, and a variance of 1 unless they are constant."""
        centred = x - np.average(x, axis=0, weights=self.weight)
        spread = np.sqrt(np.average(centred**2, axis=0, weights=self.weight))
        varies = spread > 1e-10 * np.abs(x).max(axis=0)
        return np.where(varies, centred / np.where(varies, spread, 1.0), 0.0)
