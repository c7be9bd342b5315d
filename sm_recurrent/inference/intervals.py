"""Standard errors, intervals and p-values of a fit's parameters and of Kendall's tau."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from sm_recurrent.copulas.structure import Edge
from sm_recurrent.core.errors import check_alpha
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.differences import jacobian
from sm_recurrent.estimation.fit import Fit


def critical(alpha: float) -> float:
    return float(-special.ndtri(check_alpha(alpha) / 2))


def root(variance: Array) -> Array:
    """The square root; NaN for the negative variances of a fit that did not converge."""
    return np.sqrt(np.where(variance >= 0, variance, np.nan))


def percentiles(draws: Array, alpha: float) -> Array:
    return np.quantile(draws, [check_alpha(alpha) / 2, 1 - alpha / 2], axis=0)


def standard_errors(fit: Fit) -> Array:
    return root(fit.natural_covariance.diagonal())


def z_and_p(fit: Fit) -> tuple[Array, Array]:
    """Slopes against zero and copula parameters against independence. Baselines have no test."""
    estimator = fit.problem.estimator
    block, margins = estimator.copula, fit.problem.margins
    null, one_sided = np.zeros(estimator.size), estimator.lower == 0
    null[: margins.slopes.start if margins else 0] = np.nan
    for i, edge in enumerate(block.edges, estimator.offset):
        if block.scaling is None:
            null[i] = edge.family.independence
        elif edge.one_sided:  # no finite intercept means independence
            null[i] = np.nan
    with np.errstate(all="ignore"):
        z = (fit.natural - null) / standard_errors(fit)
    return z, np.where(fit.at_edge, 1.0, _p_value(z, one_sided))


def _p_value(z: Array, one_sided: Array | bool) -> Array:
    return np.where(one_sided, 1.0, 2.0) * special.ndtr(-np.abs(z))


def intervals(fit: Fit, alpha: float) -> Array:
    """Lower and upper limits: on the log scale if positive, and through tau for a copula's."""
    estimator = fit.problem.estimator
    if fit.replicates is not None:
        return percentiles(estimator.natural(fit.replicates.points), alpha)
    reported, covariance = fit.reported
    limits = reported + np.array([[-1.0], [1.0]]) * critical(alpha) * root(covariance.diagonal())
    with np.errstate(over="ignore"):
        limits[:, estimator.positive] = np.exp(limits[:, estimator.positive])
    if estimator.copula.scaling is None:
        for i, edge in enumerate(estimator.copula.edges, estimator.offset):
            found = dependence(fit, edge, alpha)
            with np.errstate(all="ignore"):
                limits[:, i] = np.sort(edge.family.theta(np.append(found.lower, found.upper)))
    return limits


class Dependence(NamedTuple):
    theta: Array
    tau: Array
    se: Array
    lower: Array
    upper: Array
    pvalue: Array


def dependence(fit: Fit, edge: Edge, alpha: float, design: Array | None = None) -> Dependence:
    """An edge's dependence for each row of `design`, or at its mean covariates."""
    estimator, z = fit.problem.estimator, critical(alpha) * np.array([[-1.0], [1.0]])
    block, own = estimator.copula, slice(estimator.offset, None)
    point, (low, high) = fit.point[own], edge.tau_range
    theta = block.theta(point, edge, design)
    with np.errstate(all="ignore"):
        tau, slope = edge.family.tau(theta)
        if fit.replicates is not None:
            draws = block.theta(fit.replicates.points[:, own], edge, design)
            taus, theta_se = edge.family.tau(draws)[0], draws.std(axis=0, ddof=1)
            se, limits = taus.std(axis=0, ddof=1), percentiles(taus, alpha)
        elif block.scaling is None:
            theta_se = standard_errors(fit)[estimator.offset + block.position[edge], None]
            se = np.abs(slope) * theta_se
            # Fisher's z keeps the interval inside (-1, 1). It stops at independence where that
            # ends the family's range.
            limits = np.clip(np.tanh(np.arctanh(tau) + z * se / (1.0 - tau * tau)), low, high)
        else:
            rows = _tau_slopes(fit, edge, design)
            se = root(np.einsum("ij,ik,kj->j", rows, fit.covariance[own, own], rows))
            theta_se, share = se / np.abs(slope), (tau - low) / (high - low)
            logit = special.logit(share) + z * se / ((high - low) * share * (1.0 - share))
            limits = low + (high - low) * special.expit(logit)
        pvalue = _p_value((theta - edge.family.independence) / theta_se, edge.one_sided)
    return Dependence(
        theta, tau, se, limits[0], limits[1], np.where(edge.one_sided & (tau == 0), 1.0, pvalue)
    )


def _tau_slopes(fit: Fit, edge: Edge, design: Array | None = None) -> Array:
    block, point = fit.problem.estimator.copula, fit.point[fit.problem.estimator.offset :]
    return jacobian(lambda stack: block.tau(stack, edge, design), point, np.arange(len(point)))


def tau_covariance(fit: Fit, edges: list[Edge]) -> tuple[Array, Array]:
    """Tau on these edges at the mean covariates, and its covariance."""
    block, own = fit.problem.estimator.copula, slice(fit.problem.estimator.offset, None)
    slopes = np.hstack([_tau_slopes(fit, edge) for edge in edges])
    tau = np.hstack([block.tau(fit.point[own], edge) for edge in edges])
    return tau, slopes.T @ fit.covariance[own, own] @ slopes
