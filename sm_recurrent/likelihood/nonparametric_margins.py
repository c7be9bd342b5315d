"""Estimate the margins without a model, then the copula from the pseudo-observations."""

from __future__ import annotations

import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sm_recurrent.copulas.vine import Vine
from sm_recurrent.core.errors import RecordError
from sm_recurrent.core.numerics import CHUNK, Array, spans
from sm_recurrent.core.sample import Sample
from sm_recurrent.likelihood.dependence import CopulaBlock
from sm_recurrent.inference.covariance import embedded, inverse, sandwich
from sm_recurrent.core.differences import jacobian
from sm_recurrent.estimation.algorithm_2 import PairLikelihood, edge_scores, visit_edges
from sm_recurrent.estimation.estimable import check_events
from sm_recurrent.estimation.maxima import Estimate, Estimator, Settings
from sm_recurrent.estimation.starts import rough_dependence
from sm_recurrent.margins.curve import TIE, Curve
from sm_recurrent.margins.nelson_aalen import Ties, WeightedMargins

JACKKNIFE_GROUPS = 40

# Stage 1 belongs to the sample, whichever copula is fitted to it, and goes when it does.
_STAGE_ONE: weakref.WeakKeyDictionary[Sample, dict[Any, tuple[WeightedMargins, Array]]]
_STAGE_ONE = weakref.WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class StepCurves:
    """For each stratum, its number of subjects and its gaps' curves. ``exog`` is the stratum."""

    strata: dict[int, tuple[int, list[Curve]]]

    def _each(self, gap: int, exog: Array) -> Iterator[tuple[Array, int, Curve]]:
        for stratum, (n, curves) in self.strata.items():
            yield exog[:, 0] == stratum, n, curves[gap]

    def forward(self, gap: int, time: Array, exog: Array) -> Array:
        u = np.full(time.shape, np.nan)
        for here, n, curve in self._each(gap, exog):
            u[here] = np.minimum(curve.at(time[here]), 1.0 - 0.5 / n)
        return np.where(time > self.reach(gap, exog) * (1 + 2 * TIE), np.nan, np.log(-np.log(u)))

    def inverse(self, gap: int, z: Array, exog: Array) -> Array:
        time = np.full(z.shape, np.nan)
        for here, _, curve in self._each(gap, exog):
            time[here] = curve.reaches(np.exp(-np.exp(z[here])))
        return np.where(np.isnan(z), np.nan, time)

    def reach(self, gap: int, exog: Array) -> Array:
        longest = np.zeros(len(exog))
        for here, _, curve in self._each(gap, exog):
            longest[here] = curve.times[-1] if len(curve.times) else 0.0
        return longest


class TwoStage(Estimator):
    """The parameters are the copula's alone. `strata` holds their labels."""

    def __init__(
        self, copula: CopulaBlock, names: list[str], weights: str, strata: list[str]
    ) -> None:
        super().__init__(copula, names)
        self.weights, self.strata = weights, strata
        self.cov_types = dict.fromkeys(("global", "sequential"), ("jackknife", "naive"))

    def stage_one(self, sample: Sample) -> tuple[WeightedMargins, Array]:
        """The weighted margins, and the ``z`` of the pseudo-observations."""
        known, key = _STAGE_ONE.setdefault(sample, {}), (self.structure.gaps, self.weights)
        if key not in known:
            margins = WeightedMargins(sample, sample.exog[sample.starts, 0].astype(np.intp), *key)
            known[key] = margins, _to_z(margins.pseudo_observations())
        return known[key]

    def check(self, sample: Sample) -> None:
        check_events(sample, self.structure, self.size)
        empty = self.stage_one(sample)[0].unweighted()
        if empty is not None:
            where = f" in the stratum {self.strata[empty[0]]}" if len(self.strata) > 1 else ""
            lacking = "complete history" if self.weights == "total" else "event"
            raise RecordError(
                f"Gap {empty[1] + 1} has no {lacking}{where}, so its margin cannot be estimated. "
                "Lower max_gaps, merge strata, or use DVineModel."
            )

    def margins_of(self, samples: list[Sample]) -> Array:
        parts = [self.stage_one(sample)[1] for sample in samples]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def start(self, sample: Sample) -> Array:
        z = self.stage_one(sample)[1]
        return self.copula.from_tau(rough_dependence(self.copula.edges, sample, z)[0])

    def curves(self, sample: Sample | None, point: Array) -> StepCurves:
        assert sample is not None
        return StepCurves(self.stage_one(sample)[0].curves())

    def check_sequential(self, sample: Sample) -> None:
        if not isinstance(self.structure, Vine):
            raise ValueError(
                "A sequential fit needs each parameter to belong to one edge, but an Archimedean "
                'copula\'s parameter acts on all gaps. Use strategy="global", or smr.DVine.'
            )

    def _fit_sequential(self, sample: Sample, point: Array, settings: Settings) -> Estimate:
        z = self.stage_one(sample)[1]
        failure, iterations = None, 0
        llf = -float(np.exp(z[~sample.event]).sum())  # under independence; each edge adds its gain
        settings = settings._replace(guess=None, certify=False)

        def fit_edge(likelihood: PairLikelihood, subjects: Array) -> Array:
            nonlocal point, failure, iterations, llf
            free = np.array([likelihood.position])
            best = self._search(likelihood, point, free, settings, sample)
            point, iterations, llf = best.point, iterations + best.iterations, llf + best.value
            failure = failure or self._failure(best, free)
            return point

        visit_edges(self.copula, sample, z, fit_edge)
        return Estimate(point, llf, failure, iterations)

    def _bread(self, sample: Sample, estimate: Estimate, strategy: str) -> Array:
        """Minus the derivative of the estimating equations."""
        if strategy == "global":
            return self.information(sample, estimate)
        z = self.stage_one(sample)[1]

        def scores(points: Array) -> Array:
            parts = spans(len(points), _at_once(sample))
            return np.vstack([edge_scores(self.copula, sample, z, points[p]) for p in parts])

        return -jacobian(scores, estimate.point, self._all).T

    def covariance(
        self, sample: Sample, estimate: Estimate, strategy: str, kind: str, clusters: Array | None
    ) -> Array:
        point, inside = estimate.point, ~self.at_edge(estimate.point)
        if kind == "jackknife":
            points = self.jackknife(sample, estimate, strategy)[1]
            centred = points - points.mean(axis=0)
            return centred.T @ centred * (1.0 - 1.0 / len(points))
        bread = self._bread(sample, estimate, strategy)
        if strategy == "global":
            return embedded(inverse(bread, inside), inside)
        scores = np.zeros((len(sample.sizes), self.size))

        def keep(likelihood: PairLikelihood, subjects: Array) -> Array:
            scores[subjects, likelihood.position] = likelihood.scores(point)
            return point

        visit_edges(self.copula, sample, self.stage_one(sample)[1], keep)
        return sandwich(bread, scores, inside, None)

    def jackknife(self, sample: Sample, estimate: Estimate, strategy: str) -> tuple[Array, Array]:
        """Each subject's group, and the estimate without each group.

        Stage 1 is redone, and stage 2 is one Newton step from the full estimate.
        """
        margins = self.stage_one(sample)[0]
        group = _groups(sample, self.structure.gaps)
        groups, point = int(group.max()) + 1, estimate.point
        likelihood = self.likelihood(sample) if strategy == "global" else None
        scores = np.empty((groups, self.size))
        for part in spans(groups, _at_once(sample)):
            present = group != np.arange(groups)[part, None]
            z = _to_z(margins.pseudo_observations(present))
            if likelihood is None:
                points = np.tile(point, (len(z), 1))
                scores[part] = edge_scores(self.copula, sample, z, points, present)
            else:
                scores[part] = likelihood.subsample_scores(point, z, present)
        inside = ~self.at_edge(point)
        steps = scores[:, inside] @ inverse(self._bread(sample, estimate, strategy), inside).T
        points = np.tile(point, (groups, 1))
        points[:, inside] += steps * groups / (groups - 1)
        return group, points


def _to_z(u: Array) -> Array:
    """In place: at a million subjects, fresh memory costs more than the logs."""
    return np.log(np.negative(np.log(u, out=u), out=u), out=u)


def _at_once(sample: Sample) -> int:
    """How many subsamples or points to take in one pass."""
    return 4 * CHUNK // len(sample.time)


def _groups(sample: Sample, gaps: int) -> Array:
    """Deal the subjects into groups that depend on neither the row order nor the outcomes."""
    # Ranks with ties sort alike in every time unit, and RandomState's stream never changes.
    n = len(sample.sizes)
    rank = np.empty(len(sample.time))
    for gap in range(gaps):
        rows = sample.starts[sample.sizes > gap] + gap
        rank[rows] = Ties(sample.time[rows]).rank
    keys = [sample.cut, sample.event[sample.lasts], sample.sizes, sample.exog[sample.starts, 0]]
    keys += [rank[sample.rows(np.arange(n), gap)] for gap in reversed(range(gaps))]
    # The first gap decides for most subjects. Only those who tie on it need the other keys.
    first = keys[-1].astype(np.intp)
    order = first.argsort()
    tied = np.flatnonzero(np.bincount(first)[first[order]] > 1)
    members = np.sort(order[tied])
    order[tied] = members[np.lexsort([key[members] for key in keys])]
    group = np.empty(n, np.intp)
    group[order] = np.random.RandomState(0).permutation(n) % min(JACKKNIFE_GROUPS, n)
    return group
