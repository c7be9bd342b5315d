"""The Clayton generator, whose derivatives have a closed form."""

from __future__ import annotations

import numpy as np

from sm_recurrent.copulas.generators.base import Generator, Triple
from sm_recurrent.copulas.pairs import FAMILIES
from sm_recurrent.core.numerics import NUDGE, Array, decay, log_decay_slope, log_expm1, softplus


class ClaytonGenerator(Generator):
    """Clayton's generator. `Generator` says how these give C, c and h.

    phi(u)       = (u^-theta - 1) / theta
    psi(s)       = (1 + theta s)^(-1/theta)
    |psi^(m)(s)| = (1 + theta s)^(-m - 1/theta) times the product of 1 + k theta over k < m

    References
    ----------
    Barthel, Geerdens, Czado and Janssen, arXiv:1712.05845, Table 2 of the supplement.
    """

    name = "clayton"
    pair_family = FAMILIES["clayton"]
    most_gaps = np.inf

    def log_phi(self, z: Array, theta: Array) -> Triple:
        # phi = x exp(t) g, where g = (1 - exp(-t)) / t is 1 at independence.
        x = np.exp(z)
        t = theta * x
        g = decay(t)
        return z + t + np.log(g), 1.0 / g, x * (1.0 + log_decay_slope(t))

    def log_phi_prime(self, z: Array, theta: Array, gap: Array) -> Triple:
        # |phi'(u)| = u^(-1 - theta). The event of gap k brings its factor 1 + k theta of psi^(m).
        x = np.exp(z)
        slope = (1.0 + theta) * x
        return slope + np.log1p(gap * theta), slope, x + gap / (1.0 + gap * theta)

    def log_psi(self, log_s: Array, theta: Array, order: Array) -> Triple:
        theta = theta + NUDGE
        p, _, kappa = softplus(log_s + np.log(theta))  # p = log(1 + theta s)
        q = p / theta
        value = -(1.0 + order * theta) * q
        return value, value * kappa, -q * (order + value * kappa * (1.0 + log_decay_slope(p)))

    def log_rate(self, log_s: Array, theta: Array, order: Array) -> Array:
        return np.log1p(order * theta) - softplus(log_s + np.log(theta + NUDGE))[0]

    def _inverse_conditional(self, log_s: Array, target: Array, theta: Array, gap: int) -> Array:
        # The hazard is (gap + 1/theta) log(1 + r), for r = (u^-theta - 1) / (1 + theta s).
        theta = theta + NUDGE
        log_theta = np.log(theta)
        log_r = log_expm1(target + log_theta - np.log1p(gap * theta))
        return softplus(log_r + softplus(log_s + log_theta)[0])[1] - log_theta
