"""Standard errors, intervals and p-values of a fit's parameters and of Kendall's tau."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from sm_recurrent.copulas.structure import Edge
from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.inference.covariance import linked_covariance, natural_covariance
from sm_recurrent.inference.uncertainty import critical, root, uncertainty


def standard_errors(fit: Fit) -> Array:
    return root(natural_covariance(fit).diagonal())


def z_and_p(fit: Fit) -> tuple[Array, Array]:
    """Each parameter against its null value. Baselines have no test."""
    with np.errstate(all="ignore"):
        z = (fit.natural - fit.parameters.null) / standard_errors(fit)
    return z, np.where(fit.on_boundary, 1.0, _p_value(z, fit.parameters.lower == 0))


def _p_value(z: Array, one_sided: Array | bool) -> Array:
    return np.where(one_sided, 1.0, 2.0) * special.ndtr(-np.abs(z))


def intervals(fit: Fit, alpha: float) -> Array:
    """Lower and upper limits: on the link scale, and for a copula's theta through tau."""
    if fit.replicates is not None:
        return uncertainty(fit, fit.model.natural).interval(alpha, np.asarray)
    reach = np.outer(critical(alpha), root(linked_covariance(fit).diagonal()))
    with np.errstate(all="ignore"):
        limits = fit.parameters.natural(fit.linked + reach)
        for i in fit.parameters.where("theta"):
            edge = fit.parameters.rows[i].owner
            found = edge_dependence(fit, edge, alpha)
            limits[:, i] = np.sort(edge.family.theta(np.append(found.lower, found.upper)))
    return limits


class EdgeDependence(NamedTuple):
    theta: Array
    tau: Array
    se: Array
    lower: Array
    upper: Array
    pvalue: Array


def edge_dependence(
    fit: Fit, edge: Edge, alpha: float, design: Array | None = None
) -> EdgeDependence:
    """An edge's dependence for each row of `design`, or at its mean covariates."""
    model, block = fit.model, fit.model.block_of(edge)
    with np.errstate(all="ignore"):
        theta = model.theta(fit.point, edge, design)
        tau = edge.family.tau(theta)[0]
        of_tau = uncertainty(fit, lambda points: model.tau(points, edge, design))
        of_theta = uncertainty(fit, lambda points: model.theta(points, edge, design))
        limits = of_tau.interval(alpha, lambda reach: block.tau_limits(edge, tau, reach))
        pvalue = _p_value((theta - edge.family.independence) / of_theta.se, edge.one_sided)
    known = np.nan if fit.fixed[fit.parameters.where("theta", owner=edge)].any() else 1.0
    pvalue = np.where(edge.one_sided & (tau == 0), 1.0, pvalue)
    return EdgeDependence(
        theta, tau, known * of_tau.se, known * limits[0], known * limits[1], pvalue
    )
