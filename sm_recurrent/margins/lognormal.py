"""The lognormal margin."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sm_recurrent.core.numerics import Array, from_normal, to_normal
from sm_recurrent.margins.base import Coefficients, Evaluation, Margin


class Lognormal(Margin):
    """``S(t) = Phi((mu - log t) / sigma)``. The coefficients are the location and ``log sigma``."""

    name = "lognormal"
    accelerated = True
    parameters = ("mu", "sigma")
    positive = ("sigma",)

    def evaluate(self, basis: Array, coefficients: Coefficients) -> Evaluation:
        location, log_sigma = coefficients
        sigma = np.exp(log_sigma)
        q = (location - basis) / sigma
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

    def unreport(self, reported: Coefficients, centre: Array) -> Coefficients:
        return self.report(reported, -centre)
