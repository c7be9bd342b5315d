"""The Weibull margin."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sm_recurrent.core.numerics import Array
from sm_recurrent.margins.base import Coefficients, Evaluation, Margin


class Weibull(Margin):
    """``S(t) = exp(-lambda t^rho)``. The coefficients are the level and ``log rho``."""

    name = "weibull"
    parameters = positive = ("lambda", "rho")

    def evaluate(self, basis: Array, coefficients: Coefficients) -> Evaluation:
        level, log_rho = coefficients
        rise = np.exp(log_rho) * basis
        return level + rise, log_rho, lambda dz, dslope: (dz, dz * rise + dslope)

    def invert(self, z: Array, coefficients: Coefficients) -> Array:
        return (z - coefficients[0]) * np.exp(-coefficients[1])

    def start(self, level: float, shape: float) -> Sequence[float]:
        return level, np.log(shape)

    def report(self, coefficients: Coefficients, centre: Array) -> Coefficients:
        level, log_rho = coefficients
        return level - np.exp(log_rho) * centre, log_rho

    def unreport(self, reported: Coefficients, centre: Array) -> Coefficients:
        return self.report(reported, -centre)
