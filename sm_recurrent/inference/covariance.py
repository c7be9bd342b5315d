"""Covariance matrices from the information and the subjects' scores."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from sm_recurrent.core.numerics import Array


def inverse(matrix: Array, inside: Array) -> Array:
    """The inverse in the parameters that are `inside` their range; NaN if there is none."""
    matrix = matrix.compress(inside, 0).compress(inside, 1)
    if len(matrix) and np.isfinite(matrix).all():
        *_, found, singular = lapack.dgesv(matrix, np.eye(len(matrix)))
        if not singular:
            return found
    return np.full(matrix.shape, np.nan)


def embedded(covariance: Array, inside: Array) -> Array:
    """The covariance of all parameters, with those on an edge held fixed."""
    full = np.zeros((len(inside), len(inside)))
    full[inside[:, None] & inside] = (0.5 * (covariance + covariance.T)).ravel()
    return full


def sandwich(bread: Array, scores: Array, inside: Array, clusters: Array | None) -> Array:
    """``bread^-1 meat bread^-T``. With clusters it has statsmodels' small-sample factor."""
    scores, factor = scores[:, inside], 1.0
    if clusters is not None:
        (n, k), groups = scores.shape, clusters.max() + 1
        factor = groups / (groups - 1) * (n - 1) / max(n - k, 1)
        scores = np.column_stack([np.bincount(clusters, column) for column in scores.T])
    half = inverse(bread, inside)
    return embedded(factor * half @ (scores.T @ scores) @ half.T, inside)
