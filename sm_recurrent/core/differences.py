"""Derivatives that are not analytic: Hessians from the score, and Jacobians of transforms."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sm_recurrent.core.numerics import Array

_STEP = 1e-7


def _moved(point: Array, free: Array) -> Array:
    """The point moved a little in each free parameter, and last the point itself.

    The moves are forward, so they never cross a bound at independence.
    """
    points = point + np.zeros((len(free) + 1, 1))
    points[np.arange(len(free)), free] += _STEP
    return points


def jacobian(function: Callable[[Array], Array], point: Array, free: Array) -> Array:
    """Row i is the derivative in parameter ``free[i]`` of a function of a matrix of points."""
    values = function(_moved(point, free))
    return (values[:-1] - values[-1]) / _STEP


def with_information(
    evaluate: Callable[[Array], tuple[Array, Array]], point: Array, free: Array
) -> tuple[float, Array, Array]:
    """The log-likelihood, the score, and minus the Hessian in the `free` parameters."""
    values, scores = evaluate(_moved(point, free))
    rows = (scores[:-1] - scores[-1]).take(free, axis=1) / _STEP
    return float(values[-1]), scores[-1], -0.5 * (rows + rows.T)


def complex_step(function: Callable[[Array], Array], point: Array) -> Array:
    """The Jacobian of an analytic function, exact to rounding. Rows are its outputs."""
    step = 1e-30 * np.where(point == 0, 1.0, np.abs(point))
    return function(point + np.diag(1j * step)).imag.T / step
