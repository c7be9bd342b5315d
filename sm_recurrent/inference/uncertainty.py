"""The uncertainty of any function of the parameters, by the method that the fit has.

A bootstrapped fit evaluates the function at its replicates. Any other uses the delta method. What
rests on the margins too is left to the fit's stage.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from sm_recurrent.core.errors import check_alpha
from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.fit import Fit, remembered
from sm_recurrent.inference.covariance import working_covariance

#: The delta method's step for a smooth function, in standard deviations.
SMOOTH = 1e-4


def critical(alpha: float) -> Array:
    """The normal quantiles of a two-sided interval's lower and upper limit."""
    return special.ndtri(check_alpha(alpha) / 2) * np.array([1.0, -1.0])


def percentile_limits(draws: Array, alpha: float) -> Array:
    """A two-sided interval's lower and upper limit, from values with a row for each replicate."""
    return np.quantile(draws, [check_alpha(alpha) / 2, 1 - alpha / 2], axis=0)


def root(variance: Array) -> Array:
    """The square root; NaN for the negative variances of a fit that did not converge."""
    return np.sqrt(np.where(variance >= 0, variance, np.nan))


def jackknife_deviations(values: Array) -> Array:
    """The terms whose squares add up to a jackknife's variance.

    With ``t_g`` the value without group g of G, that is ``(G - 1) / G sum_g (t_g - mean t)^2``.
    """
    return (values - values.mean(axis=0)) * np.sqrt(1.0 - 1.0 / len(values))


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """How much some values vary, in a form that the delta method, jackknife and bootstrap share.

    The variance is the sum over the rows of ``signs * deviations ** 2``. A sign is negative only
    along an axis on which a fit is at no maximum.
    """

    deviations: Array
    signs: Array
    #: The values at the bootstrap replicates, if there are any.
    draws: Array | None = None

    @property
    def se(self) -> Array:
        return root(np.tensordot(self.signs, self.deviations**2, 1))

    @property
    def covariance(self) -> Array:
        return self.deviations.T * self.signs @ self.deviations

    def mixed_with(self, other: Uncertainty, share: float) -> Uncertainty:
        """The uncertainty of a weighted mean of two functions, of which `other` has this share."""
        deviations = (1 - share) * self.deviations + share * other.deviations
        if self.draws is None or other.draws is None:
            return Uncertainty(deviations, self.signs)
        return Uncertainty(deviations, self.signs, (1 - share) * self.draws + share * other.draws)

    def interval(self, alpha: float, wald: Callable[[Array], Array]) -> Array:
        """Percentiles of the draws, or else `wald` of minus and plus so many standard errors."""
        if self.draws is not None:
            return percentile_limits(self.draws, alpha)
        with np.errstate(all="ignore"):
            return wald(np.multiply.outer(critical(alpha), self.se))


#: Gives the uncertainty of a function of a fit's parameters, from their covariance.
DeltaMethod = Callable[[Fit, Callable[[Array], Array]], Uncertainty]


def uncertainty(
    fit: Fit, function: Callable[[Array], Array], delta: DeltaMethod | None = None
) -> Uncertainty:
    """The uncertainty of a function of the parameters, from replicates or by the delta method.

    `function` takes a matrix of points, and gives a row of values for each. One that is not smooth
    needs a `delta` method of its own, with longer steps.
    """
    if fit.replicates is None:
        return (delta or delta_method)(fit, function)
    with np.errstate(all="ignore"):
        draws = function(fit.replicates.points)
        centred = (draws - draws.mean(axis=0)) / np.sqrt(len(draws) - 1)
    return Uncertainty(centred, np.ones(len(draws)), draws)


def delta_method(fit: Fit, function: Callable[[Array], Array], step: float = SMOOTH) -> Uncertainty:
    """The uncertainty of a function ``f`` of the parameters, to first order.

    With ``a_k`` one standard deviation along a principal axis, the covariance is
    ``V = sum_k a_k a_k'``. So for the gradient ``g``, the variance ``g' V g`` is the sum of the
    squares of ``g' a_k``. Each of those is taken as a difference,

        (f(point + up a_k) - f(point - down a_k)) / (up + down),

    where ``up`` and ``down`` are `step`, or less if a boundary is in the way.
    """
    with np.errstate(all="ignore"):
        axes, signs = _principal_axes(fit)
        if not len(axes):  # nothing is estimated, or there is no covariance
            deviation = 0.0 if np.isfinite(working_covariance(fit)).all() else np.nan
            return Uncertainty(deviation * function(fit.point[None]), np.ones(1))
        lengths = np.full((len(axes), 1), step)
        if step <= SMOOTH:  # it stays short on the working scale too, however long an axis is
            lengths /= np.abs(axes).max(axis=1, keepdims=True, initial=1)
    return along_axes(fit, function, axes, signs, lengths)


def along_axes(
    fit: Fit, function: Callable[[Array], Array], axes: Array, signs: Array, lengths: Array
) -> Uncertainty:
    """The differences of `delta_method` along any axes, with a column of their steps' `lengths`."""
    with np.errstate(all="ignore"):
        up, down = _within_bounds(fit, axes, lengths)
        ends = np.maximum(fit.point + np.vstack([up * axes, -down * axes]), fit.parameters.lower)
        high, low = np.split(function(ends), 2)
        width = np.maximum(up + down, 1e-300)[:, 0]
        return Uncertainty(((high - low).T / width).T, signs)


def _within_bounds(fit: Fit, axes: Array, length: Array) -> tuple[Array, Array]:
    """How far to go up and down each axis, as two columns. The steps stop at a lower boundary."""
    room = np.fmin((fit.point - fit.parameters.lower) / np.abs(axes), length)
    up = np.where(axes < 0, room, length).min(axis=1, keepdims=True)
    down = np.where(axes > 0, room, length).min(axis=1, keepdims=True)
    return up, down


@remembered
def _principal_axes(fit: Fit) -> tuple[Array, Array]:
    """One standard deviation along each principal axis of the covariance, and its sign."""
    covariance = working_covariance(fit)
    free = np.flatnonzero(~fit.fixed & np.isfinite(covariance).all())
    variances, vectors = np.linalg.eigh(covariance[np.ix_(free, free)])
    axes = np.zeros((len(free), len(fit.point)))
    axes[:, free] = (vectors * np.sqrt(np.abs(variances))).T
    return axes, np.sign(variances)
