"""The Clayton generator, whose derivatives have a closed form."""

from __future__ import annotations

import numpy as np

from sm_recurrent.copulas.generators.base import Generator, Triple
from sm_recurrent.core.numerics import NUDGE, Array, decay, log_decay_slope, softplus


class ClaytonGenerator(Generator):
    """``psi(s) = (1 + theta s)^(-1/theta)``."""

    most_gaps = np.inf

    def log_phi(self, z: Array, theta: Array) -> Triple:
        x = np.exp(z)
        t = theta * x
        g = decay(t)
        return z + t + np.log(g), 1.0 / g, x * (1.0 + log_decay_slope(t))

    def log_phi_prime(self, z: Array, theta: Array, gap: Array) -> Triple:
        # The m-th derivative of psi carries the product of 1 + k theta over k < m.
        x = np.exp(z)
        slope = (1.0 + theta) * x
        return slope + np.log1p(gap * theta), slope, x + gap / (1.0 + gap * theta)

    def log_psi(self, log_s: Array, theta: Array, order: Array) -> Triple:
        theta = theta + NUDGE
        p, _, kappa = softplus(log_s + np.log(theta))
        q = p / theta
        value = -(1.0 + order * theta) * q
        return value, value * kappa, -q * (order + value * kappa * (1.0 + log_decay_slope(p)))

    def log_rate(self, log_s: Array, theta: Array, order: Array) -> Array:
        return np.log1p(order * theta) - softplus(log_s + np.log(theta + NUDGE))[0]
