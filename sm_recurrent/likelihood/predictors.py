"""Linear predictors: they carry the parameters to the records, and the derivatives back."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from sm_recurrent.core.numerics import Array


class Predictor(ABC):
    """One value for each of some records, which is linear in the parameters."""

    #: Each of those records' subject.
    subject: Array

    @abstractmethod
    def values(self, parameters: Array) -> Array:
        """Each record's value, from a block's parameters."""

    @abstractmethod
    def add_to_score(self, derivative: Array, score: Array) -> None:
        """Add to a block's `score`, from the log-likelihood's derivative in each of the values."""

    @abstractmethod
    def by_subject(self, derivative: Array, size: int) -> tuple[Array, Array]:
        """What this predictor adds to each subject's score, from the same derivative.

        It gives places in the flattened matrix of subjects by `size` parameters, and a summand for
        each place. Places may repeat.
        """


class Intercepts(Predictor):
    """The parameter at each of `positions` serves the next of `counts` records."""

    def __init__(self, positions: list[int], counts: list[int], subject: Array) -> None:
        self.positions = np.array(positions, np.intp)
        self.counts = np.array(counts, np.intp)
        self.starts = self.counts.cumsum() - self.counts
        self.subject = subject
        self.index: slice | Array = self.positions
        step = positions[1] - positions[0] if len(positions) > 1 else 1
        if positions and positions == list(range(positions[0], positions[-1] + 1, step)):
            self.index = slice(positions[0], positions[-1] + 1, step)  # much faster to add into

    def values(self, parameters: Array) -> Array:
        return parameters[..., self.index].repeat(self.counts, -1)

    def add_to_score(self, derivative: Array, score: Array) -> None:
        score[..., self.index] += np.add.reduceat(derivative, self.starts, -1)

    def by_subject(self, derivative: Array, size: int) -> tuple[Array, Array]:
        return self.subject * size + self.positions.repeat(self.counts), derivative


class Slopes(Predictor):
    """``design @ slopes``, for the slopes from position `first` on."""

    def __init__(self, first: int, design: Array, subject: Array) -> None:
        self.index = slice(first, first + design.shape[1])
        self.columns = np.ascontiguousarray(design.T)
        self.subject = subject

    def values(self, parameters: Array) -> Array:
        return parameters[..., self.index].dot(self.columns)

    def add_to_score(self, derivative: Array, score: Array) -> None:
        score[..., self.index] += derivative.dot(self.columns.T)

    def by_subject(self, derivative: Array, size: int) -> tuple[Array, Array]:
        return self.places(size), (derivative * self.columns).ravel()

    def places(self, size: int) -> Array:
        """The places of `by_subject`, slope by slope."""
        return (self.subject * size + np.arange(self.index.start, self.index.stop)[:, None]).ravel()


#: Predictors, each with the log-likelihood's derivative in its values.
Derivatives = list[tuple[Predictor, Array]]
