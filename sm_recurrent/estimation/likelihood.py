"""The log-likelihood and its score on the working scale, a chunk of subjects at a time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sm_recurrent.core.numerics import CHUNK, Array, spans
from sm_recurrent.core.sample import Layout, Sample
from sm_recurrent.estimation.copula_block import CopulaBlock, CopulaPlan
from sm_recurrent.estimation.linear import Derivatives
from sm_recurrent.estimation.margin_block import MarginBlock, MarginPlan

#: A chunk keeps its temporaries for every tree until the reverse pass. This bounds their number.
_MOST_CELLS = 16 * CHUNK


class _Chunk(NamedTuple):
    layout: Layout
    #: Parametric margins, or the fixed ``z`` of the pseudo-observations.
    margins: MarginPlan | Array
    copula: CopulaPlan


class Likelihood:
    """The sum over records of the conditional density, or survival probability if censored.

    A point may be a stack of parameter vectors on a leading axis.
    """

    def __init__(self, sample: Sample, margins: MarginBlock | Array, copula: CopulaBlock) -> None:
        self.copula, self.subjects = copula, len(sample.sizes)
        self.offset = margins.size if isinstance(margins, MarginBlock) else 0
        self.size = self.offset + copula.size
        self.chunks = []
        for subjects in _chunks(sample, copula):
            layout = Layout(sample, subjects)
            fixed = not isinstance(margins, MarginBlock)
            part = margins[layout.rows] if fixed else MarginPlan(margins, sample, layout)  # type: ignore[index, arg-type]
            self.chunks.append(_Chunk(layout, part, copula.plan(sample, layout, self.offset)))

    def _linked(self, point: Array) -> tuple[Array, Array]:
        linked = point.copy()
        linked[..., self.offset :], slope = self.copula.link(point[..., self.offset :])
        return linked, slope

    def _terms(self, chunk: _Chunk, linked: Array) -> tuple[Array, Derivatives]:
        if isinstance(chunk.margins, MarginPlan):
            z, own, back = chunk.margins.evaluate(linked)
            terms, dz, derivatives = chunk.copula.evaluate(linked, z)
            return terms + own, derivatives + back(dz)
        z = np.broadcast_to(chunk.margins, (*linked.shape[:-1], len(chunk.margins)))
        terms, _, derivatives = chunk.copula.evaluate(linked, z)
        return terms, derivatives

    def evaluate(self, point: Array) -> tuple[Array, Array]:
        """The log-likelihood and the score."""
        linked, slope = self._linked(point)
        value, score = np.zeros(point.shape[:-1]), np.zeros(point.shape)
        for chunk in self.chunks:
            for part in _stacks(point, len(chunk.layout.rows)):
                terms, derivatives = self._terms(chunk, linked[part])
                value[part] += np.add.reduce(terms, axis=-1)
                for each, derivative in derivatives:
                    each.add_total(derivative, score[part])
        score[..., self.offset :] *= slope
        return value, score

    def _by_subject(self, point: Array) -> Iterator[tuple[Layout, Array, Array]]:
        linked, slope = self._linked(point)
        for chunk in self.chunks:
            terms, derivatives = self._terms(chunk, linked)
            n = len(chunk.layout.subjects)
            scores: Array = np.zeros((n, self.size))
            if derivatives:
                entries = [each.entries(derivative, self.size) for each, derivative in derivatives]
                where, what = (np.concatenate(part) for part in zip(*entries, strict=True))
                scores = np.bincount(where, what, n * self.size).reshape(n, self.size)
                scores[:, self.offset :] *= slope
            yield chunk.layout, terms, scores

    def with_outer(self, point: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, the score, and the outer product of the subjects' scores."""
        value, score, outer = 0.0, np.zeros(self.size), np.zeros((self.size, self.size))
        for _, terms, scores in self._by_subject(point):
            value += np.add.reduce(terms)
            score += np.ones(len(scores)).dot(scores)
            outer += scores.T.dot(scores)
        return value, score, outer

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
        for layout, _, copula in self.chunks:
            for part in _stacks(score, len(layout.rows)):
                here = present[part].take(layout.subjects, axis=-1)
                points = np.broadcast_to(linked, score[part].shape)
                for each, derivative in copula.evaluate(points, z[part].take(layout.rows, -1))[2]:
                    each.add_total(derivative * here.take(each.subject, axis=-1), score[part])
        return score * slope


def _stacks(point: Array, records: int) -> Iterator[slice] | list[Array]:
    """Indices that cut a stack of points into parts of about a chunk's work."""
    return [...] if point.ndim == 1 else spans(len(point), CHUNK // records)  # type: ignore[list-item]


def _chunks(sample: Sample, copula: CopulaBlock) -> list[Array]:
    subjects = sample.longest_first()
    trees = 1 + max((edge.tree for edge in copula.edges), default=0)
    records = min(CHUNK, _MOST_CELLS // trees)
    if len(sample.time) <= records:
        return [subjects] if len(subjects) else []
    chunk = (sample.sizes[subjects].cumsum() - 1) // records
    return np.split(subjects, np.flatnonzero(np.diff(chunk)) + 1)
