"""The paper's Algorithm 2: each edge's own censored likelihood, given the edges above it.

An edge depends only on the edges between its two gaps, so going gap by gap, as the vine's
recursion does, gives the estimates that going tree by tree would.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from sm_recurrent.copulas.structure import Edge, Past
from sm_recurrent.core.numerics import CHUNK, Array, dense, spans
from sm_recurrent.core.sample import Sample, reach_counts
from sm_recurrent.likelihood.dependence import CopulaBlock
from sm_recurrent.core.differences import with_information
from sm_recurrent.likelihood.total import keep_heap


class PairLikelihood:
    """What one edge adds to the likelihood of independence, at the whole copula's point."""

    small = False  # one parameter needs no Hessian on the way

    def __init__(self, block: CopulaBlock, edge: Edge, pair: Array, event: Array) -> None:
        keep_heap()
        self.block, self.family, self.position = block, edge.family, block.position[edge]
        self.pair, self.event = pair, event.astype(float)
        self.complete = np.count_nonzero(event) == len(event)

    def _parts(self, point: Array) -> Iterator[tuple[Array, Array]]:
        """For each chunk of pairs, their log-likelihood and each one's score."""
        theta, slope = self.block.link(point)
        theta, slope, pair = theta[..., self.position], slope[..., self.position], self.pair
        if point.ndim > 1:
            theta, slope = dense(theta[:, None]), slope[:, None]
            pair = np.broadcast_to(
                pair.reshape(2, -1, len(self.event)), (2, len(point), len(self.event))
            )
        for part in spans(len(self.event), CHUNK // theta.size):
            event, z = self.event[part], pair[..., part]
            terms, h, pullback = self.family.evaluate(z, theta)
            dh = np.zeros(h.shape)
            if not self.complete:
                dh[1] = (event - 1.0) * np.exp(h[1])
                terms = event * terms + dh[1] + (1.0 - event) * np.exp(z[1])
            yield np.add.reduce(terms, axis=-1), pullback(event, dh)[1] * slope

    def scores(self, point: Array) -> Array:
        """Each pair's score."""
        return np.concatenate([scores for _, scores in self._parts(point)], axis=-1)

    def evaluate(self, point: Array) -> tuple[Array, Array]:
        value, score = np.zeros(point.shape[:-1]), np.zeros(point.shape)
        for terms, scores in self._parts(point):
            value += terms
            score[..., self.position] += np.add.reduce(scores, axis=-1)
        return value, score

    def with_outer(self, point: Array) -> tuple[float, Array, Array]:
        value, score, outer = 0.0, np.zeros(len(point)), np.zeros((len(point), len(point)))
        for terms, scores in self._parts(point):
            value += float(terms)
            score[self.position] += np.add.reduce(scores)
            outer[self.position, self.position] += scores.dot(scores)
        return value, score, outer

    def with_information(self, point: Array, free: Array) -> tuple[float, Array, Array]:
        return with_information(self.evaluate, point, free)


#: Gets an edge's likelihood and its subjects, and returns the point at which to go on.
Visitor = Callable[[PairLikelihood, Array], Array]


def visit_edges(block: CopulaBlock, sample: Sample, z: Array, visitor: Visitor) -> None:
    """Run the vine's recursion on ``z``, which may have a leading axis."""
    order = sample.longest_first()
    starts = sample.starts[order]
    past: Past = []
    for gap, count in enumerate(reach_counts(sample.sizes)):
        rows = starts[:count] + gap

        def theta(edge: Edge, pair: Array, rows: Array = rows) -> Array:
            if edge not in block.position:
                return np.zeros(1)
            likelihood = PairLikelihood(block, edge, pair, sample.event[rows])
            return block.theta(visitor(likelihood, order[: len(rows)]), edge)

        past = [part[..., :count] for part in past]
        past = block.structure.advance(past, z.take(rows, axis=-1), gap, theta)[1]


def edge_scores(
    block: CopulaBlock, sample: Sample, z: Array, points: Array, present: Array | None = None
) -> Array:
    """The stacked estimating equations, for each row of `points`, ``z`` and `present`."""
    total = np.zeros(points.shape)

    def add(likelihood: PairLikelihood, subjects: Array) -> Array:
        scores = likelihood.scores(points)
        if present is not None:
            scores *= present.take(subjects, axis=-1)
        total[:, likelihood.position] = scores.sum(axis=-1)
        return points

    visit_edges(block, sample, np.broadcast_to(z, (len(points), z.shape[-1])), add)
    return total
