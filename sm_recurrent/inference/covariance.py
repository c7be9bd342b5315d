"""The covariance of a fit's parameters, of each type.

Each type is worked out on the optimiser's working scale. The delta method carries it to the link
scale, and from there to the natural one on which the parameters are reported.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sm_recurrent.core.differences import complex_step
from sm_recurrent.core.numerics import Array, inverse, sums_by
from sm_recurrent.estimation.fit import Fit, remembered


def _embedded(matrix: Array, inside: Array) -> Array:
    """The covariance of all parameters, with those on a boundary held fixed."""
    full = np.zeros((len(inside), len(inside)))
    full[inside[:, None] & inside] = (0.5 * (matrix + matrix.T)).ravel()
    return full


def inverse_information(fit: Fit) -> Array:
    """The covariance if the model is right: the inverse of minus the Hessian."""
    inside = ~fit.on_boundary
    information = fit.estimator.sensitivity(fit.estimate)
    return _embedded(inverse(information, inside), inside)


def _inverse_outer_product(fit: Fit) -> Array:
    """``(sum_i w_i s_i s_i')^-1``, from the subjects' scores ``s`` and weights ``w``."""
    inside = ~fit.on_boundary
    scores = fit.estimator.scores(fit.point)
    outer_product = (scores.T * fit.sample.weights.values) @ scores
    return _embedded(inverse(outer_product, inside), inside)


def sandwich(fit: Fit) -> Array:
    """The covariance that holds for a wrong model, a sequential fit, weights or clusters.

    It is ``c A^-1 (sum_g s_g s_g') A^-T``. ``A`` is minus the derivative of the estimating
    equations, and ``s_g`` the weighted score of an independent unit: a subject, or a cluster.

    For subjects ``c = 1``. For G clusters of n subjects, with k parameters, it is statsmodels'
    small-sample factor ``G / (G - 1) * (n - 1) / (n - k)``.
    """
    inside = ~fit.on_boundary
    scores = fit.estimator.scores(fit.point)[:, inside] * fit.sample.weights.values[:, None]
    if fit.clusters is None:
        factor = 1.0
        # A frequency weight counts independent subjects. A probability weight scales one subject.
        scores /= np.sqrt(fit.sample.copies)[:, None]
    else:
        n = fit.counts.subjects
        k = scores.shape[1]
        clusters = fit.clusters.max() + 1
        factor = clusters / (clusters - 1) * (n - 1) / max(n - k, 1)
        scores = sums_by(fit.clusters, scores)
    bread = inverse(fit.estimator.sensitivity(fit.estimate), inside)
    meat = scores.T @ scores
    return _embedded(factor * bread @ meat @ bread.T, inside)


def _bootstrap(fit: Fit, function: Callable[[Array], Array] = np.asarray) -> Array:
    """The sample covariance of a function of the parameters over the bootstrap replicates."""
    assert fit.replicates is not None
    draws = function(fit.replicates.points)
    centred = draws - draws.mean(axis=0)
    return centred.T @ centred / (len(draws) - 1)


class CovarianceType(NamedTuple):
    """What a `cov_type` stands for: how to compute it, and how the results describe it."""

    matrix: Callable[[Fit], Array]
    description: str


COVARIANCES = {
    "nonrobust": CovarianceType(inverse_information, "The inverse of the observed information."),
    "opg": CovarianceType(_inverse_outer_product, "From the outer product of the scores."),
    "HC0": CovarianceType(sandwich, "The sandwich over subjects."),
    "cluster": CovarianceType(sandwich, "The sandwich over clusters of subjects."),
    "bootstrap": CovarianceType(_bootstrap, "The covariance of the bootstrap replicates."),
}


def covariance_type(fit: Fit) -> CovarianceType:
    """A fit's covariance is one of those that any stage may have, or else its stage's own."""
    return {**COVARIANCES, **fit.stage.covariances}[fit.cov_type]


@remembered
def working_covariance(fit: Fit) -> Array:
    """The covariance of `fit.point`, of the fit's own type."""
    if not len(fit.point):
        return np.zeros((0, 0))
    with np.errstate(all="ignore"):
        return covariance_type(fit).matrix(fit)


@remembered
def linked_covariance(fit: Fit) -> Array:
    """The covariance on the link scale: of the replicates, or ``J V J'`` for the Jacobian ``J``."""
    if fit.replicates is not None:
        return _bootstrap(fit, fit.model.linked)
    jacobian = complex_step(fit.model.linked, fit.point)
    return jacobian @ working_covariance(fit) @ jacobian.T


@remembered
def natural_covariance(fit: Fit) -> Array:
    """The covariance of the reported parameters. The delta method gives NaN for fixed ones."""
    with np.errstate(all="ignore"):  # a rate that overflowed has been warned of
        if fit.replicates is not None:
            return _bootstrap(fit, fit.model.natural)
        slope = np.where(fit.fixed, np.nan, fit.parameters.slope(fit.linked))
        return linked_covariance(fit) * np.outer(slope, slope)
