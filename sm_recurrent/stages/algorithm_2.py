"""The paper's Algorithm 2: a two-stage fit from the top down, one edge at a time.

Each step maximises one edge's own likelihood, given the edges above it. That is formula (13) for
a pair,

    sum_i delta_i log c(u_i, v_i) + (1 - delta_i) log h(v_i | u_i),

where ``u`` and ``v`` are the earlier and the later gap given those between, and ``delta`` says
whether the later one ends in an event. The h-functions (6) and (7) then give the next tree's pairs.

An edge depends only on the edges between its two gaps, so going gap by gap, as the vine's
recursion does, gives the estimates that going tree by tree would.

References
----------
Barthel, Geerdens, Czado and Janssen, arXiv:1712.05845, Section 5.2.3.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from sm_recurrent.copulas.structure import Edge, Past
from sm_recurrent.copulas.vine import Vine
from sm_recurrent.core.differences import jacobian, with_information
from sm_recurrent.core.numerics import CHUNK, Array, keep_heap, spans
from sm_recurrent.core.progress import step
from sm_recurrent.core.sample import reach_counts
from sm_recurrent.estimation.maxima import Estimate, Settings, find_maximum
from sm_recurrent.likelihood.dependence import Dependence
from sm_recurrent.likelihood.terms import Observed, record_terms
from sm_recurrent.stages.nonparametric_margins import nonparametric
from sm_recurrent.stages.second_stage import SecondStage, Subsamples

#: A search ends with a step that it does not evaluate. One below this share of the estimate is
#: not taken, so that the last evaluation's conditionals can serve the next tree.
_NEGLIGIBLE = 1e-5


class EdgeLikelihood:
    """What one step maximises: the likelihood of an edge's later gap given its earlier one.

    `pair` holds the two gaps as ``z = log(-log u)``. The points are those of the whole copula,
    of which only the edge's own parameter matters.
    """

    small = False  # one parameter needs no Hessian on the way
    drifts = False

    def __init__(self, dependence: Dependence, edge: Edge, pair: Array, event: Array) -> None:
        keep_heap()
        self.position = dependence.position[edge]
        self.row = dependence.rows[self.position]
        self.family = edge.family
        self.pair = pair
        self.observed = Observed(event)
        #: The point of the last evaluation, and each chunk's conditionals there.
        self.evaluated: Array = np.full(1, np.nan)
        self._conditionals: list[Array] = []

    def _parts(self, point: Array) -> Iterator[tuple[Array, Array]]:
        """For each chunk of pairs, their log-likelihood and each one's score."""
        pair = self.pair
        count = pair.shape[-1]
        working = point[..., self.position]
        if point.ndim > 1:  # several points, each with all the pairs
            working = working[:, None].copy()
            pair = np.broadcast_to(pair.reshape(2, -1, count), (2, len(point), count))
        theta = self.row.natural(working)
        slope = self.row.slope(working)
        conditionals = []
        for part in spans(count, CHUNK // theta.size):
            step()
            log_density, h, pullback = self.family.evaluate(pair[..., part], theta)
            conditionals.append(h)
            log_survival = -np.exp(h[1])
            if part == slice(0, count):
                observed = self.observed
            else:
                observed = Observed(self.observed.exact[part])
            terms, d_density, d_survival = record_terms(observed, log_density, log_survival)
            dh = np.zeros(h.shape)
            dh[1] = d_survival * log_survival
            d_theta = pullback(d_density, dh)[1]
            yield np.add.reduce(terms, axis=-1), d_theta * slope
        self.evaluated = point.copy()
        self._conditionals = conditionals

    def conditionals(self, point: Array) -> Array:
        """Each of the two gaps given the other: the arguments of the next tree."""
        if np.array_equal(self.evaluated, point):
            return np.concatenate(self._conditionals, axis=-1)
        theta = self.row.natural(point[..., self.position, None].copy())
        return self.family.conditionals(self.pair, theta)

    def scores(self, point: Array) -> Array:
        """Each pair's score."""
        return np.concatenate([scores for _, scores in self._parts(point)], axis=-1)

    def evaluate(self, point: Array) -> tuple[Array, Array]:
        """The log-likelihood and its gradient."""
        value = np.zeros(point.shape[:-1])
        score = np.zeros(point.shape)
        for terms, scores in self._parts(point):
            value += terms
            score[..., self.position] += np.add.reduce(scores, axis=-1)
        return value, score

    def with_outer(self, point: Array) -> tuple[float, Array, Array]:
        """The same, with the outer product of the pairs' scores."""
        value = 0.0
        score = np.zeros(len(point))
        outer = np.zeros((len(point), len(point)))
        for terms, scores in self._parts(point):
            value += float(terms)
            score[self.position] += np.add.reduce(scores)
            outer[self.position, self.position] += scores.dot(scores)
        return value, score, outer

    def with_information(self, point: Array, free: Array) -> tuple[float, Array, Array]:
        return with_information(self.evaluate, point, free)


def _log_survival(z: Array, event: Array) -> float:
    """The sum of the censored records' log survival probabilities."""
    return -float(np.exp(z[~event]).sum())


class Algorithm2(SecondStage):
    """The sequential two-stage estimator. Its equations are the edges' own scores, stacked."""

    name = "sequential"

    def check(self) -> None:
        if self.model.structure.exchangeable:
            raise ValueError(
                "A sequential fit needs each parameter to belong to one edge, but an Archimedean "
                'copula\'s parameter acts on all gaps. Use strategy="global", or smr.DVine.'
            )

    @property
    def _z(self) -> Array:
        """The pseudo-observations of stage 1, as ``log(-log u)``."""
        return nonparametric(self.model.margins).stage_one(self.sample)[1]

    def _visit_edges(self, z: Array, visit: Callable[[EdgeLikelihood, Array], Array]) -> None:
        """Run the vine's recursion on ``z``, which may have a leading axis.

        `visit` gets each edge's likelihood and subjects, and returns the point to go on with.
        """
        sample = self.sample
        dependence = self.model.dependence
        vine = self.model.structure
        assert isinstance(vine, Vine)
        order = sample.longest_first()
        starts = sample.starts[order]
        past: Past = []
        for gap, count in enumerate(reach_counts(sample.sizes)):
            rows = starts[:count] + gap

            def conditionals(edge: Edge, pair: Array, rows: Array = rows) -> Array:
                if edge not in dependence.position:
                    return pair  # an independent edge changes neither gap
                likelihood = EdgeLikelihood(dependence, edge, pair, sample.event[rows])
                point = visit(likelihood, order[: len(rows)])
                return likelihood.conditionals(point)

            past = [part[..., :count] for part in past]
            past = vine.recursion(past, z.take(rows, axis=-1), gap, conditionals)[1]

    def solve(self, start: Array, settings: Settings) -> Estimate:
        """Fit the edges in turn, and add up the whole pseudo-log-likelihood on the way.

        An edge multiplies the likelihood of its later gap by its density if that is an event. If
        it is censored, the edge replaces its survival probability by one given one more gap.
        """
        z = self._z
        settings = settings._replace(certify=False)
        point = start
        failure = None
        iterations = 0
        llf = _log_survival(z, self.sample.event)

        def fit_edge(likelihood: EdgeLikelihood, subjects: Array) -> Array:
            nonlocal point, failure, iterations, llf
            free = np.array([likelihood.position])
            step = find_maximum(
                self.model, self.sample, likelihood, start=point, free=free, settings=settings
            )
            point = step.point
            last = likelihood.evaluated
            if last.shape == point.shape and (abs(last - point) <= _NEGLIGIBLE * abs(point)).all():
                point = last
            iterations += step.iterations
            failure = failure or step.failure
            llf += step.llf - _log_survival(likelihood.pair[1], likelihood.observed.exact)
            return point

        self._visit_edges(z, fit_edge)
        return Estimate(point, llf, failure, iterations)

    def _equations(self, points: Array, z: Array, present: Array | None = None) -> Array:
        """Each edge's total score, for each row of `points` and ``z``.

        `present` marks the subjects who count in each row. Without it all do.
        """
        total = np.zeros(points.shape)

        def add(likelihood: EdgeLikelihood, subjects: Array) -> Array:
            scores = likelihood.scores(points)
            if present is not None:
                scores *= present.take(subjects, axis=-1)
            total[:, likelihood.position] = scores.sum(axis=-1)
            return points

        self._visit_edges(np.broadcast_to(z, (len(points), z.shape[-1])), add)
        return total

    def sensitivity(self, estimate: Estimate) -> Array:
        def equations(points: Array) -> Array:
            parts = spans(len(points), 4 * CHUNK // len(self.sample.time))
            return np.vstack([self._equations(points[part], self._z) for part in parts])

        return -jacobian(equations, estimate.point, np.arange(len(estimate.point))).T

    def scores(self, point: Array) -> Array:
        scores = np.zeros((len(self.sample.sizes), len(point)))

        def keep(likelihood: EdgeLikelihood, subjects: Array) -> Array:
            scores[subjects, likelihood.position] = likelihood.scores(point)
            return point

        self._visit_edges(self._z, keep)
        return scores

    def subsample_scores(self, point: Array, subsamples: Iterable[Subsamples]) -> Array:
        parts = []
        for z, present in subsamples:
            points = np.tile(point, (len(z), 1))
            parts.append(self._equations(points, z, present))
        return np.vstack(parts)
