"""Estimate parametric margins and the copula together: globally, or one gap at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sm_recurrent.copulas.vine import Vine
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample
from sm_recurrent.likelihood.dependence import CopulaBlock
from sm_recurrent.inference.covariance import embedded, inverse, sandwich
from sm_recurrent.core.differences import jacobian
from sm_recurrent.estimation.estimable import check_columns, check_events
from sm_recurrent.estimation.maxima import Estimate, Estimator, Settings
from sm_recurrent.likelihood.total import Likelihood
from sm_recurrent.likelihood.margins import MarginBlock
from sm_recurrent.estimation.optimizer import Optimum
from sm_recurrent.likelihood.tau_regression import stacked_design
from sm_recurrent.estimation.starts import rough_dependence, rough_weibull


@dataclass(frozen=True, eq=False)
class ParametricCurves:
    """The margins at one point."""

    block: MarginBlock
    point: Array

    def _coefficients(self, slot: int, exog: Array) -> list[Array]:
        first, *others = self.point[self.block.own(slot)]
        shift = self.block.scaling.apply(exog, slot) @ self.point[self.block.slopes]
        return [first + shift, *others]

    def forward(self, gap: int, time: Array, exog: Array) -> Array:
        slot = min(gap, len(self.block.margins) - 1)
        margin, y = self.block.margins[slot], np.log(time) - self.block.centres[slot]
        return margin.evaluate(margin.basis(y), self._coefficients(slot, exog))[0]

    def inverse(self, gap: int, z: Array, exog: Array) -> Array:
        slot = min(gap, len(self.block.margins) - 1)
        y = self.block.margins[slot].invert(z, self._coefficients(slot, exog))
        return np.exp(y + self.block.centres[slot])

    def reach(self, gap: int, exog: Array) -> Array:
        return np.full(len(exog), np.inf)


class OneStage(Estimator):
    """The parameters are the baselines, the slopes, and then the copula's."""

    def __init__(self, margins: MarginBlock, copula: CopulaBlock, names: list[str]) -> None:
        super().__init__(copula, names)
        self.margins = margins
        self.positive[: self.offset] = margins.positive
        self.cov_types = {
            "global": ("nonrobust", "HC0", "cluster"),
            "sequential": ("HC0", "cluster"),
        }

    def report(self, point: Array) -> Array:
        own, rest = point[..., : self.offset], point[..., self.offset :]
        return np.concatenate([self.margins.report(own), self.copula.report(rest)], axis=-1)

    def unreport(self, reported: Array) -> Array:
        own, rest = reported[..., : self.offset], reported[..., self.offset :]
        return np.concatenate([self.margins.unreport(own), self.copula.unreport(rest)], axis=-1)

    def check(self, sample: Sample) -> None:
        check_events(sample, self.structure, self.size)
        slot, slots = self.margins.slot(sample.gap), len(self.margins.margins)
        check_columns(sample.exog, slot, slots, self.names[self.margins.slopes], "gap")
        if len(self.copula.columns):
            matrix, edge = stacked_design(self.structure, sample)
            names = self.names[self.size - len(self.copula.columns) :]
            check_columns(
                matrix[:, self.copula.columns], edge, len(self.copula.edges), names, "edge"
            )

    def margins_of(self, samples: list[Sample]) -> MarginBlock:
        return self.margins

    def start(self, sample: Sample) -> Array:
        slot, slots = self.margins.slot(sample.gap), len(self.margins.margins)
        y = sample.log_time - self.margins.centres[slot]
        level, shape = rough_weibull(y, sample.event, slot, slots)
        tau, bias = rough_dependence(self.copula.edges, sample, level[slot] + shape[slot] * y)
        level -= bias.take(np.arange(slots), mode="clip")
        return np.concatenate([self.margins.start(level, shape), self.copula.from_tau(tau)])

    def curves(self, sample: Sample | None, point: Array) -> ParametricCurves:
        return ParametricCurves(self.margins, point)

    def _failure(self, best: Optimum, free: Array) -> str | None:
        for slot, margin in enumerate(self.margins.margins):
            own = self.margins.own(slot)
            if (defect := margin.defect(best.point[own])) and own.start in free:
                return f"in gap {slot + 1}, {defect}"
        return super()._failure(best, free)

    def _loading(self, direction: Array) -> Array:
        loading, slopes = super()._loading(direction), self.margins.slopes
        loading[slopes] = np.abs(self.margins.scaling.loading(direction[slopes]))
        return loading

    def _step_of(self, sample: Sample) -> Array:
        """The one gap on whose records each parameter acts, or -1 if there are several."""

        def only(matrix: Array, gap: Array) -> list[int]:
            used = [gap[column != 0] for column in matrix.T]
            return [int(gaps[0]) if np.ptp(gaps) == 0 else -1 for gaps in used]

        steps = [j for j, margin in enumerate(self.margins.margins) for _ in margin.parameters]
        later = [edge.later for edge in self.copula.edges]
        steps += only(sample.exog, sample.gap) + later
        if len(self.copula.columns):
            matrix, edge = stacked_design(self.structure, sample)
            steps += only(matrix[:, self.copula.columns], np.array(later)[edge])
        return np.array(steps)

    def check_sequential(self, sample: Sample) -> None:
        if not isinstance(self.structure, Vine):
            cause, way = "an Archimedean copula's parameter acts on all gaps", "a DVineModel"
        elif self.structure.pool_from:
            cause, way = "pooled parameters act on several gaps", "leave out pool_from"
        elif len(shared := np.flatnonzero(self._step_of(sample) < 0)):
            cause = f"the slope of {', '.join(self.names[i] for i in shared)} is shared by gaps"
            way = "one slope a gap with x:C(gap_index), or x:C(edge) in dependence"
        else:
            return
        raise ValueError(
            f"A sequential fit needs each parameter to belong to one gap, but {cause}. Use "
            f'strategy="global", or {way}.'
        )

    def _steps(self, sample: Sample) -> Iterator[tuple[Array, Likelihood]]:
        """Each step's parameters, and the likelihood of the gaps up to its own.

        The earlier gaps' terms do not involve the step's parameters.
        """
        step = self._step_of(sample)
        for gap in range(self.structure.gaps):
            yield np.flatnonzero(step == gap), self.likelihood(sample.first_gaps(gap + 1))

    def _fit_sequential(self, sample: Sample, point: Array, settings: Settings) -> Estimate:
        failure, iterations = None, 0
        for free, likelihood in self._steps(sample):
            best = self._search(likelihood, point, free, settings._replace(guess=None), sample)
            point, iterations = best.point, iterations + best.iterations
            failure = failure or self._failure(best, free)
        return Estimate(point, best.value, failure, iterations)

    def covariance(
        self, sample: Sample, estimate: Estimate, strategy: str, kind: str, clusters: Array | None
    ) -> Array:
        point, inside = estimate.point, ~self.at_edge(estimate.point)
        if strategy == "sequential":
            bread, scores = (
                np.zeros((self.size, self.size)),
                np.zeros((len(sample.sizes), self.size)),
            )
            for free, part in self._steps(sample):
                bread[free] = -jacobian(lambda w, part=part: part.evaluate(w)[1], point, free)  # type: ignore[misc]
                scores[:, free] = part.contributions(point)[1][:, free]
            return sandwich(bread, scores, inside, clusters)
        if kind == "opg":
            return embedded(inverse(self.likelihood(sample).with_outer(point)[2], inside), inside)
        matrix = self.information(sample, estimate)
        if kind == "nonrobust":
            return embedded(inverse(matrix, inside), inside)
        return sandwich(matrix, self.likelihood(sample).contributions(point)[1], inside, clusters)
