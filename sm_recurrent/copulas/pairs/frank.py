"""The Frank copula: symmetric, with no tail dependence, and of either sign."""

from __future__ import annotations

import numpy as np
from scipy import special

from sm_recurrent.copulas.pairs.base import Evaluation, PairFamily
from sm_recurrent.core.numerics import (
    NUDGE,
    Array,
    between,
    complement,
    decay,
    log_decay,
    log_decay_slope,
    log_expm1,
    softplus,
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
        # With A = 1 - exp(-theta u) and B = 1 - exp(-theta (1 - u)), the odds against h(u | v)
        # are exp(theta (v - u)) B / A, in which nothing cancels. The density is
        # theta (1 - exp(-theta)) exp(theta (v - u)) (h(u | v) / A)^2.
        x, size = np.exp(z), np.abs(theta)
        minus_x, minus_theta = -x, -theta
        u, minus_rest = np.exp(minus_x), np.expm1(minus_x)
        t_low, t_high = minus_theta * u, theta * minus_rest
        lead = t_low - t_low[::-1]
        ordinary = between(x, 1e-80, 200.0) and between(size, 1e-3, 250.0)
        if ordinary:
            low, high, whole = np.expm1(t_low), np.expm1(t_high), np.expm1(minus_theta)
            log_ratio, first = np.log(high / low), low[0]
            log_scale = np.log(minus_theta * whole / (first * first))
        else:  # the same with theta, u and 1 - u divided out, which costs three times as much
            g, log_low = decay(x), log_decay(-t_low) - x
            log_ratio = z + np.log(g) + log_decay(-t_high) - log_low
            log_scale = log_decay(theta) - 2.0 * log_low[0]
        log_ratio += lead
        hazard, h, kappa = softplus(log_ratio)
        twice = hazard[0] + hazard[0]

        def pullback(weight: Array, dh: Array) -> tuple[Array, Array]:
            dr = dh * kappa
            dr[0] -= weight * twice * kappa[0]
            dlow = dr.copy()
            dlow[0] += weight
            dlead = dlow - dlow[::-1]
            dlow[0] += weight
            if ordinary:  # t / expm1(t) is the derivative of log(1 - exp(-t)) in log t
                # Working in place keeps a stack of points in the processor's cache.
                dlog_u, dlog_rest = dlead, dr
                dlog_u -= dlow
                dlow /= low
                dlog_u -= dlow
                dlog_u *= t_low
                dlog_rest += dlog_rest / high
                dlog_rest *= t_high
                dtheta = (dlog_u[0] + dlog_u[1] + dlog_rest[0] + dlog_rest[1] + weight) / theta
                dlog_rest *= u / minus_rest
                dlog_u += dlog_rest
                dlog_u *= minus_x
                return dlog_u, dtheta - weight - weight / whole
            du = -dlead - dlow * log_decay_slope(-t_low)
            drest = dr * log_decay_slope(-t_high)
            rows = du * u - drest * minus_rest
            dz = x * (dlow + t_low * (du - drest)) + dr * u / g
            return dz, rows[0] + rows[1] + weight * log_decay_slope(theta)

        return log_scale + lead[0] - twice, h, pullback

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
