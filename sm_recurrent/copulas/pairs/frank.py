"""The Frank copula: symmetric, with no tail dependence, and of either sign."""

from __future__ import annotations

import numpy as np
from scipy import special

from sm_recurrent.copulas.pairs.base import Evaluation, PairFamily, doubled, swapped
from sm_recurrent.core.numerics import (
    NUDGE,
    Array,
    between,
    complement,
    decay,
    dense,
    log_decay,
    log_decay_slope,
    log_expm1,
    softplus,
)

# tau = sum of 4 B(2k) theta^(2k - 1) / ((2k + 1) (2k)!), with the Bernoulli numbers B.
_EVEN = np.arange(16, 0, -2)
_SERIES = 4 * special.bernoulli(16)[_EVEN] / special.factorial(_EVEN + 1)


class Frank(PairFamily):
    """Frank's copula.

    e(t)     = exp(-theta t) - 1
    C(u, v)  = -log(1 + e(u) e(v) / e(1)) / theta
    c(u, v)  = -theta e(1) exp(-theta (u + v)) / (e(1) + e(u) e(v))^2
    h(u | v) = e(u) exp(-theta v) / (e(1) + e(u) e(v))
    tau      = 1 - 4 / theta + 4 D / theta^2,  D = integral of t / (exp(t) - 1) from 0 to theta

    References
    ----------
    Barthel, Geerdens, Czado and Janssen, arXiv:1712.05845, Table 2 of the supplement.
    """

    name = "frank"
    independence = 0.0
    theta_range = (-np.inf, np.inf)
    tau_range = (-1.0, 1.0)
    unit = 4.0

    def evaluate(self, z: Array, theta: Array) -> Evaluation:
        # With low = e(u), high = e(1 - u), whole = e(1) and lead = exp(theta (v - u)),
        # nothing cancels in
        #   hazard = -log h(u | v) = log(1 + lead high / low),
        #   c = -theta whole lead / (lead high + low)^2.
        x = np.exp(z)
        if not (between(x, 1e-80, 200.0) and between(np.abs(theta), 1e-3, 250.0)):
            return self._in_logs(z, theta)
        minus_theta = -theta
        odds = np.expm1(x)  # (1 - u) / u
        t_low = doubled(minus_theta, z) / (odds + 1.0)  # -theta u
        t_high = t_low * odds  # -theta (1 - u)
        low = np.expm1(t_low)
        high = np.expm1(t_high)
        whole = np.expm1(minus_theta)
        lead = np.exp(t_low[0] - t_low[1])
        top = high.copy()
        top[0] *= lead
        top[1] /= lead  # row 1 has u and v exchanged
        hazard = np.log1p(top / low)
        total = top + low
        first = total[0]

        def pullback(weight: Array, dh: Array) -> tuple[Array, Array]:
            # Working in place keeps a stack of points in the processor's cache.
            twice_weight = weight + weight
            dodds = dh / hazard
            dodds[0] -= twice_weight
            dodds *= top / total  # in the log odds
            # dhigh and minus_dlow become the derivatives in t_high and in -t_low.
            dhigh = dodds / high
            minus_dlow = dodds / low
            dhigh += dodds
            minus_dlow[0] += twice_weight / low[0]
            minus_dlow += swapped(dodds)
            minus_dlow += weight
            rows = dhigh * t_high
            dz = dhigh
            rows -= minus_dlow * t_low
            dz += minus_dlow
            dz *= t_low
            dz *= x
            return dz, (rows[0] + rows[1] + weight) / theta - weight - weight / whole

        return np.log(minus_theta * whole * lead / (first * first)), np.log(hazard), pullback

    def _in_logs(self, z: Array, theta: Array) -> Evaluation:
        """`evaluate` with theta, u and 1 - u divided out, for when one of them vanishes."""
        # With g(t) = (1 - exp(-t)) / t, e(u) = -theta u g(theta u) and 1 - u = x g(x). The hazard
        # is log(1 + exp(r)), for r = theta (v - u) + log(e(1 - u) / e(u)).
        x = np.exp(z)
        u = np.exp(-x)
        rest = -np.expm1(-x)
        g = decay(x)
        low = theta * u
        high = theta * rest
        lead = low[::-1] - low
        log_low = log_decay(low) - x
        hazard, h, kappa = softplus(z + np.log(g) + log_decay(high) - log_low + lead)

        def pullback(weight: Array, dh: Array) -> tuple[Array, Array]:
            dr = dh * kappa
            dr[0] -= 2.0 * weight * hazard[0] * kappa[0]
            dlow = dr.copy()
            dlow[0] += weight
            dlead = dlow - dlow[::-1]
            dlow[0] += weight
            du = -dlead - dlow * log_decay_slope(low)
            drest = dr * log_decay_slope(high)
            rows = du * u + drest * rest
            dz = x * (dlow - low * (du - drest)) + dr * u / g
            return dz, rows[0] + rows[1] + weight * log_decay_slope(theta)

        return log_decay(theta) + lead[0] - 2.0 * (log_low[0] + hazard[0]), h, pullback

    def invert(self, given: Array, target: Array, theta: Array) -> Array:
        # With k = exp(-theta v) (1 - h) / h, neither of these cancels:
        #   expm1(theta u) = (1 - exp(-theta)) / (k + exp(-theta)),
        #   expm1(theta (1 - u)) = expm1(theta) k / (1 + k).
        in_range = between(theta, -5.0, 100.0) and between(np.abs(theta), 1e-8)
        if not (in_range and between(target, -200.0, 5.0)):
            return self._invert_in_logs(given, target, theta)
        k = np.expm1(np.exp(dense(target))) * np.exp(-theta * np.exp(-np.exp(dense(given))))
        low = np.log1p(-np.expm1(-theta) / (k + np.exp(-theta)))
        high = np.log1p(np.expm1(theta) * (k / (1.0 + k)))
        return np.log(np.log1p(high / low))

    def _invert_in_logs(self, given: Array, target: Array, theta: Array) -> Array:
        # The copula is radially symmetric, so u and 1 - u have one formula. Use the smaller.
        a = np.abs(theta) + NUDGE
        log_odds = log_expm1(target) - theta * np.exp(-np.exp(given)) + np.minimum(theta, 0.0)
        upper = log_odds < -0.5 * a
        log_odds = np.where(upper, -log_odds - a, log_odds)
        # expm1(a u) = (1 - exp(-a)) / (odds + exp(-a))
        log_a = np.log(a)
        log_au = softplus(log_a + log_decay(a) - np.logaddexp(log_odds, -a))[1]
        z = np.log(log_a - log_au)
        return np.where(upper, complement(z)[0], z)

    def tau(self, theta: Array) -> tuple[Array, Array]:
        # tau = 1 - 4 / theta + 4 debye / theta^2, which cancels near 0, where the series serves.
        small = np.abs(theta) < 0.7
        a = np.where(small, 1.0, np.abs(theta))
        square = np.where(small, theta, 0.0) ** 2
        rest = -np.expm1(-a)
        debye = np.pi**2 / 6 + a * np.log(rest) - special.spence(rest)  # integral of t / expm1(t)
        tau = np.sign(theta) * (1.0 - 4.0 / a + 4.0 * debye / a**2)
        slope = 4.0 / a**2 * (1.0 + a * np.exp(-a) / rest - 2.0 * debye / a)
        powers = square[..., None] ** (_EVEN // 2 - 1)
        return (
            np.where(small, theta * (powers @ _SERIES), tau),
            np.where(small, powers @ (_SERIES * (_EVEN - 1)), slope),
        )
