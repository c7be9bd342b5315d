"""The log-likelihood and its score on the working scale, a chunk of subjects at a time."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from sm_recurrent.core.differences import with_information
from sm_recurrent.core.numerics import CHUNK, Array, keep_heap
from sm_recurrent.core.progress import step
from sm_recurrent.core.sample import Layout, Sample
from sm_recurrent.likelihood.gap_likelihood import AT_ONCE, GapLikelihood
from sm_recurrent.likelihood.joint_model import JointModel

#: Records times trees in a chunk, whose temporaries are all kept until the derivatives are done.
_MOST_PAIRS = 16 * CHUNK


class Likelihood:
    """The objective of a fit: the sum over subjects of their weight times their log-likelihood.

    References
    ----------
    Barthel, Geerdens, Czado and Janssen, arXiv:1712.05845, formula (11), or (14) in two stages.
    """

    def __init__(self, model: JointModel, sample: Sample, rough: bool = False) -> None:
        """A `rough` one is for climbing and ranking. Only a root's integral makes it differ."""
        keep_heap()
        self.subjects = len(sample.sizes)
        self.size = len(model.parameters)
        # Here death enters: a terminal event's root gives `terminal.likelihood.TerminalLikelihood`.
        chunk_type = model.root.likelihood
        if rough and model.root.rough_likelihood is not None:
            chunk_type = model.root.rough_likelihood
        self.drifts = chunk_type is not model.root.likelihood
        repeats = chunk_type.repeats
        #: Whether all the points of a Hessian can be evaluated at once.
        self.small = repeats * len(sample.time) * (self.size + 1) <= AT_ONCE
        self.chunks = [
            chunk_type(model, sample, part) for part in chunk_subjects(model, sample, repeats)
        ]
        self.weights = sample.weights

    def evaluate(self, point: Array) -> tuple[Array, Array]:
        """The log-likelihood and the score, at one point or at each row of a matrix."""
        return _total(self.chunks, point)

    def with_information(self, point: Array, free: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, the score, and minus the Hessian in the `free` parameters."""
        nearby = [chunk.for_differences(point) for chunk in self.chunks]
        value, score, information = with_information(partial(_total, nearby), point, free)
        if nearby != self.chunks:
            total, score = self.evaluate(point)
            value = float(total)
        return value, score, information

    def _by_subject(self, point: Array) -> Iterator[tuple[Layout, Array, Array]]:
        """For each chunk: its layout, its records' terms and its subjects' scores, unweighted."""
        for chunk in self.chunks:
            step()
            terms, derivatives = chunk.evaluate(point, np.ones(len(chunk.weight)))
            yield chunk.layout, terms, chunk.scores(derivatives)

    def with_outer(self, point: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, the score, and the outer product of the subjects' scores."""
        value = 0.0
        score = np.zeros(self.size)
        outer = np.zeros((self.size, self.size))
        for layout, terms, scores in self._by_subject(point):
            weight = self.weights.values[layout.subjects]
            value += np.add.reduce(terms * weight[layout.subject])
            weighted = self.weights.weigh(scores, layout.subjects)
            score += np.add.reduce(weighted)
            outer += weighted.T.dot(scores)
        return value, score, outer

    def contributions(self, point: Array) -> tuple[Array, Array]:
        """Each subject's log-likelihood and score, without its weight."""
        values = np.empty(self.subjects)
        scores = np.empty((self.subjects, self.size))
        for layout, terms, chunk_scores in self._by_subject(point):
            values[layout.subjects] = np.bincount(layout.subject, terms)
            scores[layout.subjects] = chunk_scores
        return values, scores


def _total(chunks: list[GapLikelihood], point: Array) -> tuple[Array, Array]:
    value = np.zeros(point.shape[:-1])
    score = np.zeros(point.shape)
    for chunk in chunks:
        for part in chunk.parts(point):
            step()
            terms, derivatives = chunk.evaluate(point[part], chunk.weight)
            value[part] += np.add.reduce(terms * chunk.weight, axis=-1)
            chunk.add_to_score(derivatives, score[part])
    return value, score


def chunk_subjects(model: JointModel, sample: Sample, repeats: int) -> list[Array]:
    """Divide the subjects into chunks that bound the memory in use, longest history first.

    `repeats` is about how many times each record is evaluated.
    """
    subjects = sample.longest_first()
    trees = 1 + max((edge.tree for edge in model.structure.free), default=0)
    records = max(min(2 * CHUNK, _MOST_PAIRS // trees) // repeats, 1)
    if len(sample.time) <= records:
        return [subjects] if len(subjects) else []
    chunk = (sample.sizes[subjects].cumsum() - 1) // records
    return np.split(subjects, np.flatnonzero(np.diff(chunk)) + 1)
