"""The log-likelihood and its score on the working scale, a chunk of subjects at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from sm_recurrent.core.differences import with_information
from sm_recurrent.core.numerics import CHUNK, Array, keep_heap, spans
from sm_recurrent.core.sample import Layout, Sample
from sm_recurrent.likelihood.joint import JointModel
from sm_recurrent.likelihood.margins import MarginsOnRecords
from sm_recurrent.likelihood.nonparametric_margins import known_margins
from sm_recurrent.likelihood.parameters import Block
from sm_recurrent.likelihood.predictors import Derivatives
from sm_recurrent.likelihood.terms import Observed, record_terms

#: Records times points that are evaluated at once.
_AT_ONCE = 3 * CHUNK // 2
#: Records times trees in a chunk, whose temporaries are all kept until the derivatives are done.
_MOST_PAIRS = 16 * CHUNK


class Chunk:
    """The model on the records of some subjects."""

    def __init__(self, model: JointModel, sample: Sample, subjects: Array) -> None:
        self.model = model
        self.layout = layout = Layout(sample, subjects)
        self.observed = Observed(sample.event[layout.rows])
        self.margins = model.margins.on_records(sample, layout)
        self.copula = model.structure.on_records(layout, self.observed.exact)
        self.theta = model.dependence.on_records(sample, layout, self.copula.uses)

    def evaluate(
        self, point: Array, margins: MarginsOnRecords | None = None, weight: Array | None = None
    ) -> tuple[Array, dict[Block, Derivatives]]:
        """Each record's term, and the derivatives of their sum, in which each has its `weight`."""
        model = self.model
        # 1. The margins give each gap's survival probability, as z, and its density.
        z, log_f, margins_back = (margins or self.margins)(point[..., model.share[model.margins]])
        # 2. The copula turns those into the gap's distribution given the subject's past.
        theta, theta_back = self.theta(point[..., model.share[model.dependence]])
        log_c, log_survival, copula_back = self.copula.evaluate(z, theta)
        # 3. What was observed of the gap picks the record's term.
        terms, d_density, d_survival = record_terms(self.observed, log_f + log_c, log_survival)
        # 4. The chain rule goes back through the same steps.
        if weight is not None:
            d_density, d_survival = weight * d_density, weight * d_survival
        dz, dtheta = copula_back(d_density, d_survival)
        return terms, {
            model.margins: margins_back(dz, d_density),
            model.dependence: theta_back(dtheta),
        }

    def add_to_score(self, derivatives: dict[Block, Derivatives], score: Array) -> None:
        for block, found in derivatives.items():
            own = score[..., self.model.share[block]]
            for predictor, derivative in found:
                predictor.add_to_score(derivative, own)

    def scores(self, derivatives: dict[Block, Derivatives]) -> Array:
        """Each subject's score."""
        subjects, size = len(self.layout.subjects), len(self.model.parameters)
        places, shares = [np.zeros(0, np.intp)], [np.zeros(0)]
        for block, found in derivatives.items():
            for predictor, derivative in found:
                place, share = predictor.by_subject(derivative, size)
                places.append(place + self.model.share[block].start)
                shares.append(share)
        flat = np.bincount(np.concatenate(places), np.concatenate(shares), subjects * size)
        return flat.reshape(subjects, size)

    def parts(self, point: Array) -> Iterable[Any]:
        """Indices that cut a matrix of points into parts of about a chunk's work."""
        return [...] if point.ndim == 1 else spans(len(point), _AT_ONCE // len(self.layout.rows))


class Likelihood:
    """The sum of the records' terms: formula (11) of the paper, or (13) in two stages."""

    def __init__(self, model: JointModel, sample: Sample) -> None:
        keep_heap()
        self.subjects, self.size = len(sample.sizes), len(model.parameters)
        self.small = len(sample.time) * (self.size + 1) <= _AT_ONCE
        self.chunks = [Chunk(model, sample, subjects) for subjects in _split(model, sample)]

    def evaluate(self, point: Array) -> tuple[Array, Array]:
        """The log-likelihood and the score, at one point or at each row of a matrix."""
        value, score = np.zeros(point.shape[:-1]), np.zeros(point.shape)
        for chunk in self.chunks:
            for part in chunk.parts(point):
                terms, derivatives = chunk.evaluate(point[part])
                value[part] += np.add.reduce(terms, axis=-1)
                chunk.add_to_score(derivatives, score[part])
        return value, score

    def with_information(self, point: Array, free: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, the score, and minus the Hessian in the `free` parameters."""
        return with_information(self.evaluate, point, free)

    def _by_subject(self, point: Array) -> Iterator[tuple[Layout, Array, Array]]:
        for chunk in self.chunks:
            terms, derivatives = chunk.evaluate(point)
            yield chunk.layout, terms, chunk.scores(derivatives)

    def with_outer(self, point: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, the score, and the outer product of the subjects' scores."""
        value, score, outer = 0.0, np.zeros(self.size), np.zeros((self.size, self.size))
        for _, terms, scores in self._by_subject(point):
            value += np.add.reduce(terms)
            score += np.add.reduce(scores)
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
        """The copula's score for each row of other pseudo-observations and of subjects present."""
        points, score = np.tile(point, (len(z), 1)), np.zeros((len(z), self.size))
        for chunk in self.chunks:
            layout = chunk.layout
            for part in chunk.parts(points):
                margins = known_margins(z[part].take(layout.rows, -1))
                weight = present[part].take(layout.subjects[layout.subject], -1)
                chunk.add_to_score(chunk.evaluate(points[part], margins, weight)[1], score[part])
        return score


def _split(model: JointModel, sample: Sample) -> list[Array]:
    """The subjects of each chunk, longest history first."""
    subjects = sample.longest_first()
    trees = 1 + max((edge.tree for edge in model.structure.free), default=0)
    records = min(CHUNK, _MOST_PAIRS // trees)
    if len(sample.time) <= records:
        return [subjects] if len(subjects) else []
    chunk = (sample.sizes[subjects].cumsum() - 1) // records
    return np.split(subjects, np.flatnonzero(np.diff(chunk)) + 1)
