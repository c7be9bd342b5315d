"""The margins with one or two parameters, as log cumulative hazards ``z`` in the log time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sm_recurrent.core.numerics import Array, from_normal, log_expm1, softplus, to_normal
from sm_recurrent.margins.base import Coefficients, Evaluation, Margin, Tiltable


class Weibull(Margin, Tiltable):
    """The paper's margin, whose hazard is a power of the time.

    ``S(t) = exp(-lambda t^rho)``. The coefficients are the level and ``log rho``.
    """

    name = "weibull"
    parameters = positive = ("lambda", "rho")

    def evaluate(self, basis: Array, coefficients: Coefficients) -> Evaluation:
        level, log_rho = coefficients
        rise = np.exp(log_rho) * basis
        return level + rise, log_rho, lambda dz, dslope: (dz, dz * rise + dslope)

    def invert(self, z: Array, coefficients: Coefficients) -> Array:
        return (z - coefficients[0]) * np.exp(-coefficients[1])

    def least_slope(self, coefficients: Array) -> float:
        return float(np.exp(coefficients[1]))

    def invert_tilted(self, z: Array, coefficients: Coefficients, tilt: Array) -> Array:
        return (z - coefficients[0]) / (np.exp(coefficients[1]) + tilt)

    def start(self, level: float, shape: float) -> Sequence[float]:
        return level, np.log(shape)

    def report(self, coefficients: Coefficients, centre: Array) -> Coefficients:
        level, log_rho = coefficients
        return level - np.exp(log_rho) * centre, log_rho


class Exponential(Margin, Tiltable):
    """The margin with a constant hazard: ``S(t) = exp(-lambda t)``."""

    name = "exponential"
    parameters = positive = ("lambda",)

    def evaluate(self, basis: Array, coefficients: Coefficients) -> Evaluation:
        z = coefficients[0] + basis
        return z, np.zeros(z.shape), lambda dz, dslope: (dz,)

    def invert(self, z: Array, coefficients: Coefficients) -> Array:
        return z - coefficients[0]

    def least_slope(self, coefficients: Array) -> float:
        return 1.0

    def invert_tilted(self, z: Array, coefficients: Coefficients, tilt: Array) -> Array:
        return (z - coefficients[0]) / (1.0 + tilt)

    def start(self, level: float, shape: float) -> Sequence[float]:
        return (level / shape,)

    def report(self, coefficients: Coefficients, centre: Array) -> Coefficients:
        return (coefficients[0] - centre,)


class Lognormal(Margin):
    """The margin whose log time is normal.

    ``S(t) = Phi((mu - log t) / sigma)``. The coefficients are the location and ``log sigma``.
    """

    name = "lognormal"
    accelerated = True
    parameters = ("mu", "sigma")
    positive = ("sigma",)

    def evaluate(self, basis: Array, coefficients: Coefficients) -> Evaluation:
        location, log_sigma = coefficients
        sigma = np.exp(log_sigma)
        q = (location - basis) / sigma  # S = Phi(q)
        z, log_slope = from_normal(q)

        def pullback(dz: Array, dslope: Array) -> Coefficients:
            dq = -(dz + dslope * np.expm1(z)) * np.exp(log_slope) - dslope * q
            return dq / sigma, -dq * q - dslope

        return z, log_slope - log_sigma, pullback

    def invert(self, z: Array, coefficients: Coefficients) -> Array:
        return coefficients[0] - np.exp(coefficients[1]) * to_normal(z)[0]

    def start(self, level: float, shape: float) -> Sequence[float]:
        return (-0.5 - level) / shape, np.log(1.3 / shape)

    def report(self, coefficients: Coefficients, centre: Array) -> Coefficients:
        return coefficients[0] + centre, coefficients[1]


class Loglogistic(Margin):
    """The margin whose log time is logistic.

    ``S(t) = 1 / (1 + (t / scale)^shape)``. The coefficients are the logs of the two.
    """

    name = "loglogistic"
    accelerated = True
    parameters = positive = ("scale", "shape")

    def evaluate(self, basis: Array, coefficients: Coefficients) -> Evaluation:
        location, log_shape = coefficients
        shape = np.exp(log_shape)
        r = shape * (basis - location)  # the cumulative hazard is log(1 + exp(r))
        hazard, z, kappa = softplus(r)

        def pullback(dz: Array, dslope: Array) -> Coefficients:
            dr = dz * kappa + dslope * (np.exp(-hazard) - kappa)
            return -dr * shape, dr * r + dslope

        return z, np.log(kappa) + log_shape, pullback

    def invert(self, z: Array, coefficients: Coefficients) -> Array:
        return coefficients[0] + log_expm1(z) * np.exp(-coefficients[1])

    def start(self, level: float, shape: float) -> Sequence[float]:
        return (-0.4 - level) / shape, np.log(1.4 * shape)

    def report(self, coefficients: Coefficients, centre: Array) -> Coefficients:
        return coefficients[0] + centre, coefficients[1]
