"""Derivatives that are not analytic: Hessians from the score, and Jacobians of transforms."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sm_recurrent.core.numerics import Array

STEP = 1e-7


def probes(point: Array, free: Array) -> Array:
    """The point moved a little in each free parameter, and last the point itself.

    The moves are forward, so they never cross a bound at independence.
    """
    stack = point + np.zeros((len(free) + 1, 1))
    stack[np.arange(len(free)), free] += STEP
    return stack


def quotients(values: Array) -> Array:
    """The derivatives, from a function's values at the `probes`."""
    return (values[:-1] - values[-1]) * (1.0 / STEP)


def jacobian(function: Callable[[Array], Array], point: Array, free: Array) -> Array:
    """Row i is the derivative in parameter ``free[i]`` of a function that takes a stack."""
    return quotients(function(probes(point, free)))


def with_information(
    evaluate: Callable[[Array], tuple[Array, Array]], point: Array, free: Array
) -> tuple[float, Array, Array]:
    """The log-likelihood, the score, and minus the Hessian in the `free` parameters."""
    values, scores = evaluate(probes(point, free))
    rows = quotients(scores).take(free, axis=1)
    return float(values[-1]), scores[-1], -0.5 * (rows + rows.T)


def complex_step(function: Callable[[Array], Array], point: Array) -> Array:
    """The Jacobian of an analytic function, exact to rounding. Rows are its outputs."""
    step = 1e-30 * np.where(point == 0, 1.0, np.abs(point))
    return function(point + np.diag(1j * step)).imag.T / step
