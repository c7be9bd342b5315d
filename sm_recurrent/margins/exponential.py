"""The exponential margin."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sm_recurrent.core.numerics import Array
from sm_recurrent.margins.base import Coefficients, Evaluation, Margin


class Exponential(Margin):
    """``S(t) = exp(-lambda t)``."""

    name = "exponential"
    parameters = positive = ("lambda",)

    def evaluate(self, basis: Array, coefficients: Coefficients) -> Evaluation:
        z = coefficients[0] + basis
        return z, np.zeros(z.shape), lambda dz, dslope: (dz,)

    def invert(self, z: Array, coefficients: Coefficients) -> Array:
        return z - coefficients[0]

    def start(self, level: float, shape: float) -> Sequence[float]:
        return (level / shape,)

    def report(self, coefficients: Coefficients, centre: Array) -> Coefficients:
        return (coefficients[0] - centre,)

    def unreport(self, reported: Coefficients, centre: Array) -> Coefficients:
        return self.report(reported, -centre)
