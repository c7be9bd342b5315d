"""Linear maps from the parameters to the records, and the scaling of covariates."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from sm_recurrent.core.numerics import Array


class Map(ABC):
    """Fills cells from the parameters, and sums the cells' derivatives back into a score."""

    #: Whose each cell is.
    subject: Array

    @abstractmethod
    def positions(self) -> Array:
        """The parameters that each cell reads, as a column each."""

    @abstractmethod
    def values(self, point: Array) -> Array: ...

    @abstractmethod
    def add_total(self, derivative: Array, score: Array) -> None: ...

    def weighted(self, values: Array) -> Array:
        """`values` times the derivative of each cell in the parameters that it reads."""
        return values

    def by_subject(self, width: int) -> Array:
        """Where the `weighted` derivatives go in the subjects' scores, flattened."""
        return (self.subject * width + self.positions()).ravel()


class Repeated(Map):
    """Each of `params` fills the next of `counts` cells."""

    def __init__(self, params: list[int], counts: list[int], subject: Array) -> None:
        self.params, self.counts = np.array(params, np.intp), np.array(counts, np.intp)
        self.starts, self.subject = self.counts.cumsum() - self.counts, subject
        self.index: slice | Array = self.params
        step = params[1] - params[0] if len(params) > 1 else 1
        if params and params == list(range(params[0], params[-1] + 1, step)):
            self.index = slice(params[0], params[-1] + 1, step)  # much faster to add into

    def positions(self) -> Array:
        return self.params.repeat(self.counts)

    def values(self, point: Array) -> Array:
        return point[..., self.index].repeat(self.counts, -1)

    def add_total(self, derivative: Array, score: Array) -> None:
        score[..., self.index] += np.add.reduceat(derivative, self.starts, -1)


class Slopes(Map):
    """``matrix @ point[params]``."""

    def __init__(self, params: slice, matrix: Array, subject: Array) -> None:
        self.params, self.matrix, self.subject = params, np.ascontiguousarray(matrix.T), subject

    def positions(self) -> Array:
        return np.arange(self.params.start, self.params.stop)[:, None]

    def values(self, point: Array) -> Array:
        return point[..., self.params].dot(self.matrix)

    def add_total(self, derivative: Array, score: Array) -> None:
        score[..., self.params] += derivative.dot(self.matrix.T)

    def weighted(self, values: Array) -> Array:
        return values * self.matrix


class _Owned(Map):
    """A map whose subjects each read their own stretch, from `first`, of one long point."""

    def __init__(self, inner: Map, first: Array) -> None:
        self.inner, self.subject = inner, inner.subject
        self.where = first[inner.subject] + inner.positions()

    def positions(self) -> Array:
        return self.where

    def values(self, point: Array) -> Array:
        values = self.inner.weighted(point.take(self.where))
        return values if values.ndim == 1 else values.sum(axis=0)

    def add_total(self, derivative: Array, score: Array) -> None:
        score += np.bincount(
            self.where.ravel(), self.inner.weighted(derivative).ravel(), len(score)
        )


class Maps:
    """Makes a plan's maps read one point, or, given where it starts, each subject's own."""

    def __init__(self, first: Array | None) -> None:
        self.first = first

    def __call__(self, inner: Map) -> Map:
        return inner if self.first is None else _Owned(inner, self.first)


#: Maps with the log-likelihood's derivative in each of their cells.
Derivatives = list[tuple[Map, Array]]


def add_totals(derivatives: Derivatives, score: Array) -> None:
    for each, derivative in derivatives:
        each.add_total(derivative, score)


@dataclass(frozen=True, eq=False)
class Scaling:
    """Covariates centred within each group that has its own intercept, then decorrelated.

    The slopes are ``rotation @ coefficients``. The rotation is triangular, so columns that act
    on different gaps stay apart.
    """

    means: Array
    rotation: Array

    @classmethod
    def of(cls, matrix: Array, group: Array, groups: int) -> Scaling:
        means, gram = centred_gram(matrix, group, groups)
        if not len(gram):
            return cls(means, gram)
        spread = np.sqrt(gram.diagonal())
        spread = np.where(spread > 0, spread, 1.0)
        rotation = np.diag(1.0 / spread)
        if len(spread) > 1 and not dependent_columns(means, gram):
            root = linalg.cholesky(gram / np.outer(spread, spread))
            rotation = rotation @ linalg.solve_triangular(root, np.eye(len(spread)))
        return cls(means, rotation)

    def apply(self, matrix: Array, group: Array | int) -> Array:
        return (matrix - self.means[group]).dot(self.rotation)

    def coefficients(self, slopes: Array) -> Array:
        return slopes @ np.linalg.inv(self.rotation).T

    def loading(self, direction: Array) -> Array:
        """How far a direction in the coefficients moves each standardised slope."""
        return self.rotation @ direction * np.linalg.norm(np.linalg.inv(self.rotation), axis=0)


def centred_gram(matrix: Array, group: Array, groups: int) -> tuple[Array, Array]:
    """Each group's column means, and the covariance of the columns within groups."""
    columns = matrix.shape[1]
    means = np.zeros((groups, columns))
    if not columns or not len(matrix):
        return means, np.zeros((columns, columns))
    counts = np.maximum(np.bincount(group, minlength=groups), 1)
    for j, column in enumerate(matrix.T):
        means[:, j] = np.bincount(group, column, groups) / counts
    centred = matrix - means[group]
    return means, centred.T @ centred / len(matrix)


def dependent_columns(means: Array, gram: Array) -> list[list[int]]:
    """Each column that the intercepts and earlier columns determine, followed by those."""
    spread = np.sqrt(gram.diagonal())
    constant = spread <= 1e-10 * np.abs(means).max(axis=0, initial=0.0)
    spread = np.where(constant, 1.0, spread)
    correlation = gram / np.outer(spread, spread)
    kept: list[int] = []
    found, inverse_root = [], np.zeros(gram.shape)
    for j in range(len(gram)):
        if constant[j]:
            found.append([j])
            continue
        k = len(kept)
        projection = inverse_root[:k, :k] @ correlation[kept, j]
        weights, rest = projection @ inverse_root[:k, :k], 1.0 - projection @ projection
        if rest < 1e-13 * (10.0 + weights @ weights):
            found.append([j, *(i for i, w in zip(kept, weights, strict=True) if abs(w) > 1e-6)])
        else:
            inverse_root[k, : k + 1] = np.append(-weights, 1.0) / np.sqrt(rest)
            kept.append(j)
    return found
