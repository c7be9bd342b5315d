"""Tests that a gap's residual is unrelated to what was known when the gap began.

Under the model, ``u = exp(-residual)`` is uniform whatever the past. So ``a * P(u)`` has mean
zero, for any function ``a`` of the past and any Legendre polynomial ``P``. For a censored gap,
``P(u)`` is replaced by its mean over the values that ``u`` can still take.

To allow for estimation, each subject's sum of such moments is regressed on its scores, which
leaves ``e_i``, with the leverage ``h_i``. The statistic is then chi-square:

    (sum_i e_i)' (sum_i e_i e_i' / (1 - h_i)^2)^-1 (sum_i e_i).

Weights multiply ``e_i``, and clusters add it up.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from sm_recurrent.checks.finding import FEWEST_EVENTS, LEVEL, Finding, TooThinError
from sm_recurrent.checks.subsample import Tested
from sm_recurrent.checks.tools import beyond_scores
from sm_recurrent.core.numerics import Array, sums_by
from sm_recurrent.estimation.changes import Change
from sm_recurrent.estimation.fit import Fit, fitted_curves
from sm_recurrent.likelihood.log_likelihood import Likelihood
from sm_recurrent.prediction.next_gap import Forecaster

#: The regression on the scores needs this many subjects for each parameter.
_SUBJECTS_EACH = 4
#: A row looks for a remedy among this many of its clearest faults.
_MOST_FAULTS = 3
#: Stretches of a gap, as cumulative hazards: up to its first quintile, and from its median on.
MEDIAN = float(np.log(2))
_STRETCHES = {"early": (0.0, -float(np.log(0.8))), "late": (MEDIAN, np.inf)}


class Departure(NamedTuple):
    """One way in which the model may be wrong."""

    #: Functions of the past, one value a record, each with the degree of its polynomial in u.
    moments: list[tuple[Array, int]]
    #: The records that it concerns. The moments are taken as zero in the others.
    rows: Array
    #: Gives a finding's fault, and the changes that may mend it. Only a failure calls for it.
    explain: Callable[[], tuple[str, list[Change]]]

    def values(self, polynomials: dict[int, Array]) -> Array:
        """Each record's moments, from the `polynomials_of` its residual."""
        columns = [past * polynomials[degree] for past, degree in self.moments]
        # A product, so that a residual of NaN leaves the test out wherever it stands.
        return np.column_stack(columns) * np.where(self.rows, 1.0, 0.0)[:, None]


class MomentTest(NamedTuple):
    """The test of one departure. Its p-value is NaN if it cannot be made."""

    statistic: float
    pvalue: float


def legendre(degree: int, u: Array) -> Array:
    """The Legendre polynomial on (0, 1)."""
    return special.eval_sh_legendre(degree, u)


def polynomials_of(residuals: Array, event: Array) -> dict[int, Array]:
    """``P(u)`` by degree. For a censored gap it is the mean of ``P`` from 0 to ``u``."""
    u = np.exp(-residuals)
    means = {1: u - 1.0, 2: (u - 1.0) * (2.0 * u - 1.0)}
    return {degree: np.where(event, legendre(degree, u), mean) for degree, mean in means.items()}


class Residuals:
    """A fit's residuals, with what the tests need to know of each record's past."""

    def __init__(self, fit: Fit, tested: Tested) -> None:
        self.fit = fit
        self.tested = tested
        self.sample = tested.sample
        self.gap = tested.sample.gap
        self.weights = tested.sample.record_weights

    @cached_property
    def values(self) -> Array:
        """Each gap's cumulative hazard given its past, which should be unit exponential."""
        return Forecaster.of(self.fit).residuals(self.sample)

    @cached_property
    def normal_scores(self) -> Array:
        """``Phi^-1(S(gap))`` under each gap's fitted margin. A short gap has a high score."""
        sample = self.sample
        curves = fitted_curves(self.fit)
        baseline = np.minimum(self.gap, (self.fit.structure.pool_from or np.inf) - 1)
        z = np.empty(len(self.gap))
        for j in np.unique(baseline):
            rows = baseline == j
            z[rows] = curves.forward(int(j), np.exp(sample.log_time[rows]), sample.select(rows))
        return special.ndtri(np.exp(-np.exp(z)).clip(1e-4, 1 - 1e-4))

    def back(self, lag: int) -> Array:
        """The normal score of the gap `lag` places back; zero if there is none."""
        return np.where(self.gap >= lag, np.roll(self.normal_scores, lag), 0.0)

    def mean_back(self, lag: int) -> Array:
        """The mean normal score of the gaps at least `lag` places back."""
        before = np.append(0.0, self.normal_scores.cumsum())
        first = np.arange(len(self.gap)) - self.gap
        count = np.maximum(self.gap - lag + 1, 0)
        return (before[first + count] - before[first]) / np.maximum(count, 1)

    def position(self, values: Array, rows: Array, given: int = 0) -> Array:
        """Between 0 and 1: how high `values` are among `rows`, given the last `given` gaps.

        It is ``Phi`` of their standardised residuals from a regression on those gaps' normal
        scores.
        """
        lags = [self.back(lag) for lag in range(1, given + 1)]
        design = np.column_stack([np.ones(len(rows)), *lags])
        root_weight = np.where(rows, np.sqrt(self.weights), 0.0)
        slopes = np.linalg.lstsq(root_weight[:, None] * design, root_weight * values, rcond=None)[0]
        unexplained = values - design @ slopes
        sd = np.linalg.norm(root_weight * unexplained) / np.linalg.norm(root_weight)
        return special.ndtr(unexplained / sd) if sd > 1e-8 else np.full(len(rows), 0.5)

    def _events(self, rows: Array, start: float = 0.0, stop: float = np.inf) -> tuple[float, float]:
        """The events observed and expected in `rows`, between two cumulative hazards."""
        residuals = self.values[rows]
        weights = self.weights[rows]
        seen = self.sample.event[rows] & (residuals >= start) & (residuals < stop)
        observed = weights @ np.where(seen, 1.0, 0.0)
        expected = weights @ (residuals.clip(start, stop) - start)
        return float(observed), float(expected)

    def ratio(self, rows: Array, start: float = 0.0, stop: float = np.inf) -> float:
        """The observed hazard as a multiple of the fitted one."""
        return float(np.divide(*self._events(rows, start, stop)))

    def worst_misfit(self, groups: dict[str, Array]) -> str:
        """In words: where, among these named records, the events are furthest from expected."""
        events = {
            (group, stretch): self._events(rows, *_STRETCHES[stretch])
            for group, rows in groups.items()
            for stretch in _STRETCHES
        }
        # The square root gives counts of any size about the same variance.
        group, stretch = max(events, key=lambda cell: np.ptp(np.sqrt(events[cell])))
        observed, expected = events[group, stretch]
        come = "1 event comes" if round(observed) == 1 else f"{observed:.0f} events come"
        return f"{group}, {come} {stretch} where the model expects {expected:.0f}"

    def enough(self, rows: Array) -> bool:
        """Whether these records have the events that a test needs."""
        return bool(np.count_nonzero(self.sample.event[rows]) >= FEWEST_EVENTS)

    def test(self, departures: Sequence[Departure]) -> Finding | None:
        """Test each departure that has events enough, and report the clearest.

        Its p-value is multiplied by the number of tests, which is Bonferroni's bound. Any others
        that fail by that bound come with it.
        """
        if not departures:
            return None
        tests = []
        for departure in departures:
            if self.enough(departure.rows):
                test = self._test(departure)
                if not np.isnan(test.pvalue):
                    tests.append((test, departure))
        if not tests:
            raise TooThinError
        tests.sort(key=lambda pair: (pair[0].pvalue, -pair[0].statistic))
        findings = []
        for test, departure in tests[:_MOST_FAULTS]:
            pvalue = min(1.0, test.pvalue * len(tests))
            explanation = departure.explain() if pvalue < LEVEL else ()
            findings.append(Finding(test.statistic, pvalue, *explanation))
        clearest, *others = findings
        return clearest._replace(others=[other for other in others if not other.passed])

    @cached_property
    def _polynomials(self) -> dict[int, Array]:
        return polynomials_of(self.values, self.sample.event)

    @cached_property
    def _scores(self) -> Array:
        scores = Likelihood(self.fit.model, self.sample).contributions(self.fit.point)[1]
        return scores[:, ~self.fit.on_boundary]

    def _test(self, departure: Departure) -> MomentTest:
        statistic, df = self._statistic(departure.values(self._polynomials))
        return MomentTest(statistic, float(special.chdtrc(df, statistic)))

    def _statistic(self, moments: Array) -> tuple[float, int]:
        """The statistic of the records' moments, net of what estimation explains, and its df."""
        net = self.net_of_scores(moments)
        return (np.nan, 0) if net is None else quadratic_form(*net)

    def net_of_scores(self, moments: Array) -> tuple[Array, Array] | None:
        """The sum of the records' moments, and independent terms whose squares give its variance.

        Both are net of what estimation explains. It is None if no test can be made.
        """
        units = self.tested.units
        scores = self._scores
        if self.tested.few_units or not np.isfinite(moments.sum() + scores.sum()):
            return None
        if len(scores) < _SUBJECTS_EACH * (scores.shape[1] + moments.shape[1]):
            if units is not None:
                return None
            # The records' terms are uncorrelated, and estimation only lowers the variance of
            # their sum. To ignore it loses power, but raises no false alarm.
            return moments.sum(axis=0), moments
        weights = self.sample.weights.values
        by_subject = np.add.reduceat(moments, self.sample.starts)
        net, leverage = beyond_scores(by_subject, scores, weights)
        net *= weights[:, None]
        # As in HC3. The plain outer product is too small, and the test would fail too often.
        terms = net / np.maximum(1.0 - leverage, 0.1)[:, None]
        if units is not None:
            terms = sums_by(units, terms)
        return net.sum(axis=0), terms


def quadratic_form(total: Array, terms: Array) -> tuple[float, int]:
    """``total' V^-1 total`` for ``V = terms' terms``, and the rank of ``V``."""
    if not np.isfinite(terms.sum() + total.sum()):
        return np.nan, 0
    _, singular_values, axes = np.linalg.svd(terms, full_matrices=False)
    kept = singular_values > 1e-6 * max(singular_values[0], 1.0)
    if not kept.any():
        return np.nan, 0
    standardised = axes[kept] @ total / singular_values[kept]
    return float(standardised @ standardised), int(kept.sum())
