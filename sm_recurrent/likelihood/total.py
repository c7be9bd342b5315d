"""The log-likelihood and its score on the working scale, a chunk of subjects at a time."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, reduce
from typing import Any

import numpy as np

from sm_recurrent.core.numerics import CHUNK, Array
from sm_recurrent.core.sample import Layout, Sample
from sm_recurrent.estimation.chunk import STACKED, Chunk
from sm_recurrent.likelihood.dependence import CopulaBlock
from sm_recurrent.core.differences import probes, with_information
from sm_recurrent.estimation.information import through_z
from sm_recurrent.likelihood.scaling import Maps, add_totals
from sm_recurrent.likelihood.margins import MarginBlock, MarginPlan

#: A chunk keeps its temporaries for every tree until the reverse pass. This bounds their number.
_MOST_CELLS = 16 * CHUNK


class _Chunked:
    """With `owner`, which numbers each subject's sample, every sample has its own parameters."""

    def __init__(
        self,
        sample: Sample,
        margins: MarginBlock | Array,
        copula: CopulaBlock,
        owner: Array | None = None,
    ) -> None:
        keep_heap()
        self.copula, self.subjects = copula, len(sample.sizes)
        self.offset = margins.size if isinstance(margins, MarginBlock) else 0
        self.size = self.offset + copula.size
        self.small = len(sample.time) * (self.size + 1) <= STACKED
        self.chunks = []
        for subjects in _split(sample, copula):
            layout = Layout(sample, subjects)
            maps = Maps(None if owner is None else owner[subjects] * self.size)
            own = (
                MarginPlan(margins, sample, layout, maps)
                if isinstance(margins, MarginBlock)
                else margins[layout.rows]
            )
            self.chunks.append(Chunk(layout, own, copula.plan(sample, layout, self.offset, maps)))

    def _linked(self, point: Array) -> tuple[Array, Array]:
        linked = point.copy()
        linked[..., self.offset :], slope = self.copula.link(point[..., self.offset :])
        return linked, slope


class Likelihood(_Chunked):
    """The sum over records of the conditional density, or survival probability if censored.

    A point may be a stack of parameter vectors on a leading axis.
    """

    #: Where the cells go in the subjects' scores. It is kept only for a small sample.
    _where: Array | None = None

    def evaluate(self, point: Array) -> tuple[Array, Array]:
        """The log-likelihood and the score."""
        linked, slope = self._linked(point)
        value, score = np.zeros(point.shape[:-1]), np.zeros(point.shape)
        for chunk in self.chunks:
            for part in [...] if self.copula.rows_differ else chunk.parts(point):
                terms, derivatives = chunk.terms(linked[part])
                value[part] += np.add.reduce(terms, axis=-1)
                add_totals(derivatives, score[part])
        score[..., self.offset :] *= slope
        return value, score

    def with_information(self, point: Array, free: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, the score, and minus the Hessian in the `free` parameters."""
        count = int(free.searchsorted(self.offset))
        if not self.copula.size or count < self.chunks[0].layout.gaps + 3:
            return with_information(self.evaluate, point, free)
        linked, slope = self._linked(probes(point, free))
        return reduce(_add, (through_z(chunk, linked, slope, free, count) for chunk in self.chunks))

    def _by_subject(self, point: Array) -> Iterator[tuple[Layout, Array, Array]]:
        linked, slope = self._linked(point)
        for chunk in self.chunks:
            terms, derivatives = chunk.terms(linked)
            n = len(chunk.layout.subjects)
            scores: Array = np.zeros((n, self.size))
            if derivatives:
                where = self._where
                if where is None:
                    where = np.concatenate([each.by_subject(self.size) for each, _ in derivatives])
                    self._where = where if len(self.chunks) == 1 else None
                what = np.concatenate([each.weighted(d).ravel() for each, d in derivatives])
                scores = np.bincount(where, what, n * self.size).reshape(n, self.size)
                scores[:, self.offset :] *= slope
            yield chunk.layout, terms, scores

    def with_outer(self, point: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, the score, and the outer product of the subjects' scores."""
        parts = (
            (np.add.reduce(terms), np.add.reduce(scores), scores.T.dot(scores))
            for _, terms, scores in self._by_subject(point)
        )
        return reduce(_add, parts)

    def contributions(self, point: Array) -> tuple[Array, Array]:
        """Each subject's log-likelihood and score."""
        values, scores = np.empty(self.subjects), np.empty((self.subjects, self.size))
        for layout, terms, part in self._by_subject(point):
            values[layout.subjects] = np.bincount(layout.subject, terms)
            scores[layout.subjects] = part
        return values, scores

    def subsample_scores(self, point: Array, z: Array, present: Array) -> Array:
        """The copula's score for each row of other pseudo-observations and subjects present."""
        linked, slope = self._linked(point)
        score = np.zeros((len(z), self.size))
        for chunk in self.chunks:
            layout, copula = chunk.layout, chunk.copula
            for part in chunk.parts(score):
                here = present[part].take(layout.subjects, axis=-1)
                points = np.broadcast_to(linked, score[part].shape)
                for each, derivative in copula.evaluate(points, z[part].take(layout.rows, -1))[2]:
                    each.add_total(derivative * here.take(each.subject, axis=-1), score[part])
        return score * slope


class Likelihoods(_Chunked):
    """Several small samples of one model, evaluated in the NumPy calls that one would take."""

    def __init__(
        self, samples: list[Sample], margins: MarginBlock | Array, copula: CopulaBlock
    ) -> None:
        owner = np.arange(len(samples)).repeat([len(sample.sizes) for sample in samples])
        super().__init__(Sample.joined(samples), margins, copula, owner)
        self.owners = [owner[c.layout.subjects][c.layout.subject] for c in self.chunks]

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        """Each sample's log-likelihood and score, at its own row of `points`."""
        linked, slope = self._linked(points)
        values, scores = np.zeros(len(points)), np.zeros(points.shape)
        for chunk, owner in zip(self.chunks, self.owners, strict=True):
            terms, derivatives = chunk.terms(linked.ravel())
            values += np.bincount(owner, terms, len(points))
            add_totals(derivatives, scores.ravel())
        scores[:, self.offset :] *= slope
        return values, scores


@cache
def keep_heap() -> None:
    """Stop glibc from returning a chunk's temporaries to the system after every evaluation.

    It keeps twice the largest block freed so far. This block is never touched, so it costs no
    memory, and without it page faults take as long as the arithmetic.
    """
    np.empty(3_000_000)


def _add(first: Any, second: Any) -> Any:
    return tuple(a + b for a, b in zip(first, second, strict=True))


def _split(sample: Sample, copula: CopulaBlock) -> list[Array]:
    subjects = sample.longest_first()
    trees = 1 + max((edge.tree for edge in copula.edges), default=0)
    records = min(CHUNK, _MOST_CELLS // trees)
    if len(sample.time) <= records:
        return [subjects] if len(subjects) else []
    chunk = (sample.sizes[subjects].cumsum() - 1) // records
    return np.split(subjects, np.flatnonzero(np.diff(chunk)) + 1)
