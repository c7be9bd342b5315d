"""The loglogistic margin."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sm_recurrent.core.numerics import Array, log_expm1, softplus
from sm_recurrent.margins.base import Coefficients, Evaluation, Margin


class Loglogistic(Margin):
    """``S(t) = 1 / (1 + (t / scale)^shape)``. The coefficients are the logs of the two."""

    name = "loglogistic"
    accelerated = True
    parameters = positive = ("scale", "shape")

    def evaluate(self, basis: Array, coefficients: Coefficients) -> Evaluation:
        location, log_shape = coefficients
        shape = np.exp(log_shape)
        r = shape * (basis - location)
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

    def unreport(self, reported: Coefficients, centre: Array) -> Coefficients:
        return self.report(reported, -centre)
