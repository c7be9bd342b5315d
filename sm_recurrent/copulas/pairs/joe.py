"""The Joe copula, which ties short gaps together more tightly than Gumbel's."""

from __future__ import annotations

import numpy as np
from scipy import special

from sm_recurrent.copulas.pairs.base import Evaluation, PairFamily, doubled, swapped
from sm_recurrent.core.numerics import LINEAR, Array, between, complement, dense, log_add, softplus

# (digamma(2 + e) - digamma(2)) / e as a power series in e.
_POWERS = np.arange(8)
_SERIES = (-1.0) ** _POWERS * special.zeta(_POWERS + 2.0, 2.0)


class Joe(PairFamily):
    """Joe's copula.

    a, b     = (1 - u)^theta, (1 - v)^theta
    S        = a + b - a b
    C(u, v)  = 1 - S^(1/theta)
    c(u, v)  = (a b / S^2)^(1 - 1/theta) (theta - 1 + S) / S^(1/theta)
    h(u | v) = (1 - a) (b / S)^(1 - 1/theta)
    tau      = 1 + 2 (digamma(2) - digamma(1 + 2/theta)) / (2 - theta)
    """

    name = "joe"
    independence = 1.0
    theta_range = (1.0, np.inf)
    tau_range = (0.0, 1.0)

    def evaluate(self, z: Array, theta: Array) -> Evaluation:
        # With t = -log a, m = (1 - a) / a and p = log(S / b), where row 1 has a and b exchanged:
        #   hazard = -log h(u | v) = log(1 + 1/m) + (1 - 1/theta) p,
        #   log c = log(theta - 1 + S) - log(S) / theta - (1 - 1/theta) (p[0] + p[1]).
        if not between(z, -300.0, 5.0):
            return self._in_logs(z, theta)
        x = np.exp(z)
        odds = np.expm1(x)  # (1 - u) / u
        t = np.log1p(1.0 / odds) * doubled(theta, z)
        if not between(t, 0.0, 300.0):
            return self._in_logs(z, theta)
        m = np.expm1(t)
        other_m = swapped(m)
        p = np.log1p(other_m / (m + 1.0))
        power = (theta - 1.0) / theta
        hazard = np.log1p(1.0 / m) + power * p
        p_sum = p[0] + p[1]
        log_s = p[0] - t[1]
        s = np.exp(log_s)
        k = theta - 1.0 + s

        def pullback(weight: Array, dh: Array) -> tuple[Array, Array]:
            dhazard = dh / hazard
            dlog_s = weight * (s / k - 1.0 / theta)
            dp = (dhazard - weight) * power
            dp[0] += dlog_s
            dt = (swapped(dp) * (m + 1.0) - dp * other_m) / (m[0] + m[1] + 1.0) - dhazard / m
            dt[1] -= dlog_s
            rows = dt * t + dhazard * p / theta
            dtheta = (rows[0] + rows[1] + weight * (log_s - p_sum) / theta) / theta + weight / k
            return -dt * theta * (x / odds), dtheta

        return np.log(k) - log_s / theta - power * p_sum, np.log(hazard), pullback

    def _in_logs(self, z: Array, theta: Array) -> Evaluation:
        """`evaluate` for powers that leave the range of doubles."""
        # With t = -log a, rest = -log(1 - a), p = log(S / b) and k = theta - 1 + S:
        #   -log h(u | v) = rest + (1 - 1/theta) p,
        # which is summed in logs. The two rows of p add up to log(S^2 / (a b)).
        flipped, dflipped = complement(z)
        log_t = flipped + np.log(theta)
        t = np.exp(log_t)
        first, dfirst = complement(log_t)
        rest = np.exp(first)
        p, log_p, kappa = softplus((t - rest)[::-1] - t)
        power = (theta - 1.0) / theta
        with np.errstate(divide="ignore"):
            log_power = np.log(power)
            log_excess = np.log(theta - 1.0)
        h = log_add(first, log_power + log_p)
        p_sum = p[0] + p[1]
        log_s = np.minimum(p[0], p[1]) - np.minimum(t[0], t[1])
        log_k = log_add(log_excess, log_s)
        log_density = log_k - log_s / theta - power * p_sum

        def pullback(weight: Array, dh: Array) -> tuple[Array, Array]:
            half = 0.5 * weight * (np.exp(log_s - log_k) - 1.0 / theta)
            dpower = dh * np.exp(np.minimum(log_p - h, LINEAR))
            dr = kappa * (dh * np.exp(log_power + log_p - h) + p * (half - weight * power))
            dlog_t = t * (dr[::-1] - dr - half)
            dlog_t += dfirst * (dh * np.exp(first - h) - dr[::-1] * rest)
            direct = (dpower[0] + dpower[1] + weight * (log_s - p_sum)) / theta
            dtheta = (dlog_t[0] + dlog_t[1] + direct) / theta
            return dlog_t * dflipped, dtheta + weight * np.exp(np.minimum(-log_k, LINEAR))

        return log_density, h, pullback

    def invert(self, given: Array, target: Array, theta: Array) -> Array:
        # Here a belongs to the given gap. In p = log(S / a), the later gap's hazard is
        #   (1 - 1/theta) p + log(1 + a expm1(p)) / theta,
        # which is convex. Each term alone bounds p, and from there Newton's method falls to it.
        with np.errstate(all="ignore"):
            a = np.exp(-theta * np.exp(complement(dense(given))[0]))
            hazard = theta * np.exp(dense(target))
            excess = theta - 1.0
            p = np.minimum(hazard / (excess + a), np.log1p(np.expm1(hazard) / a))
            for _ in range(12):
                odds = a * np.expm1(p)  # of b, the later gap's power
                step = (excess * p + np.log1p(odds) - hazard) / (excess + (odds + a) / (1.0 + odds))
                p -= step
                if not (np.abs(step) > 1e-7 * p).any():
                    break
            odds = a * np.expm1(p)
            z = complement(np.log(np.log1p(1.0 / odds) / theta))[0]
            exact = (np.abs(step) <= 1e-7 * p) & (np.minimum(odds, a) > 1e-250) & (odds < 1e250)
        if not exact.all():  # a power has left the range of doubles
            z[~exact] = super().invert(
                *(each[~exact] for each in np.broadcast_arrays(given, target, theta))
            )
        return z

    def tau(self, theta: Array) -> tuple[Array, Array]:
        # tau = 1 - (1 + e) (digamma(2 + e) - digamma(2)) / e, where e = 2 / theta - 1.
        e = 2.0 / theta - 1.0
        small = np.abs(e) < 0.02
        far = np.where(small, 1.0, e)
        powers = e[..., None] ** _POWERS
        ratio = (special.digamma(2.0 + far) - special.digamma(2.0)) / far
        slope = (special.zeta(2.0, 2.0 + far) - ratio) / far
        ratio = np.where(small, powers @ _SERIES, ratio)
        slope = np.where(small, powers[..., :-1] @ (_SERIES * _POWERS)[1:], slope)
        tau = np.where(theta == 1, 0.0, 1.0 - (1.0 + e) * ratio)
        return tau, (ratio + (1.0 + e) * slope) * 2.0 / theta**2
