"""The Frank copula: symmetric, with no tail dependence, and of either sign."""

from __future__ import annotations

import numpy as np
from scipy import special

from sm_recurrent.copulas.pairs.base import Evaluation, PairFamily
from sm_recurrent.core.numerics import (
    LINEAR,
    NUDGE,
    Array,
    complement,
    log_decay,
    log_decay_slope,
    log_expm1,
    softplus,
    within,
)

# tau = sum of 4 B(2k) theta^(2k - 1) / ((2k + 1) (2k)!), with the Bernoulli numbers B.
_EVEN = np.arange(16, 0, -2)
_SERIES = 4 * special.bernoulli(16)[_EVEN] / special.factorial(_EVEN + 1)


class Frank(PairFamily):
    """``C(u, v) = -log(1 + expm1(-theta u) expm1(-theta v) / expm1(-theta)) / theta``."""

    name = "frank"
    independence = 0.0
    theta_range = (-np.inf, np.inf)
    tau_range = (-1.0, 1.0)
    unit = 4.0

    def evaluate(self, z: Array, theta: Array) -> Evaluation:
        # With a = |theta|, and 1 - v for v if theta < 0, the odds against h(u | v) are
        # exp(a (v - u)) expm1(-a (1 - u)) / expm1(-a u), in which nothing cancels.
        a = np.abs(theta) + NUDGE
        minus_a = -a
        x = np.exp(z)
        ordinary = x.min() > 1e-260 and within(x, LINEAR)
        minus_x = -x
        if not ordinary:
            floor = np.maximum(z, -LINEAR)
            x = np.exp(floor)
            minus_x = -np.minimum(x, LINEAR)
        u, minus_rest = np.exp(minus_x), np.expm1(minus_x)
        t_low, t_high = minus_a * u, a * minus_rest
        low, high, whole = np.expm1(t_low), np.expm1(t_high), np.expm1(minus_a)
        theta_u = theta * u
        lead = theta_u[::-1] + t_low - np.minimum(theta, 0.0)
        r = lead + np.log(high / low)
        log_low = np.log(low[0] / minus_a)
        if not ordinary:
            r += (z - floor) + (x + minus_x)
            log_low = log_low - (x + minus_x)[0]
        hazard, h, kappa = softplus(r)
        mean = whole / minus_a
        log_density = np.log(mean) + lead[0] - 2.0 * (hazard[0] + log_low)

        def pullback(weight: Array, dh: Array) -> tuple[Array, Array]:
            twice = weight + weight
            dr = dh * kappa
            dr[0] -= twice * kappa[0] * hazard[0]
            dlead, dlow = dr.copy(), dr.copy()
            dlead[0] += weight
            dlow[0] += twice
            # t / expm1(t) is the derivative of log(1 - exp(-t)) in log t.
            via_low, via_high = dlow * (t_low + t_low / low), dr * (t_high + t_high / high)
            own = dlead * t_low
            dz = x * (via_low - own - dlead[::-1] * theta_u - via_high * u / minus_rest)
            if a.min() > 1e-3:
                rows = via_high - via_low + own
                da = (rows[0] + rows[1] + weight * (1.0 + minus_a + 1.0 / mean)) / a
            else:  # the same, without its cancellation at 0
                rows = -dr * minus_rest * log_decay_slope(-t_high)
                rows -= (dlow * log_decay_slope(-t_low) + dlead) * u
                da = rows[0] + rows[1] + weight * log_decay_slope(a)
            direct = dlead[0] * u[1] + dlead[1] * u[0]
            return dz, direct + np.where(theta < 0, -(da + dlead[0] + dlead[1]), da)

        return log_density, h, pullback

    def invert(self, given: Array, target: Array, theta: Array) -> Array:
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
        small = np.abs(theta) < 0.7
        a, square = np.where(small, 1.0, np.abs(theta)), np.where(small, theta, 0.0) ** 2
        rest = -np.expm1(-a)
        debye = np.pi**2 / 6 + a * np.log(rest) - special.spence(rest)  # integral of t / expm1(t)
        tau = np.sign(theta) * (1.0 - 4.0 / a + 4.0 * debye / a**2)
        slope = 4.0 / a**2 * (1.0 + a * np.exp(-a) / rest - 2.0 * debye / a)
        powers = square[..., None] ** (_EVEN // 2 - 1)
        return (
            np.where(small, theta * (powers @ _SERIES), tau),
            np.where(small, powers @ (_SERIES * (_EVEN - 1)), slope),
        )
