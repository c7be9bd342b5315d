"""The Gumbel generator, with derivatives from a recurrence in positive terms."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from sm_recurrent.copulas.generators.base import Generator, Triple, by_order
from sm_recurrent.copulas.pairs import FAMILIES
from sm_recurrent.core.numerics import LINEAR, Array, log_sum

#: ``log b[m, k]`` and its derivative in alpha, with a row for each alpha and a column for each k.
Row = tuple[Array, Array]


class GumbelGenerator(Generator):
    """Gumbel's generator. `Generator` says how these give C, c and h.

    phi(u)       = (-log u)^theta
    psi(s)       = exp(-y),  y = s^alpha,  alpha = 1 / theta
    |psi^(m)(s)| = psi(s) s^-m ((alpha y)^m + (1 - alpha) sum of b[m, k] y^k over 0 < k < m)

    With ``1 - alpha`` taken out, every b is positive even at independence.

    References
    ----------
    Barthel, Geerdens, Czado and Janssen, arXiv:1712.05845, Table 2 of the supplement.
    """

    name = "gumbel"
    pair_family = FAMILIES["gumbel"]

    def log_phi(self, z: Array, theta: Array) -> Triple:
        return theta * z, theta, z

    def log_phi_prime(self, z: Array, theta: Array, gap: Array) -> Triple:
        # |phi'(u)| = theta x^(theta - 1) / u
        x = np.exp(z)
        return np.log(theta) + (theta - 1.0) * z + x, theta - 1.0 + x, 1.0 / theta + z

    def log_psi(self, log_s: Array, theta: Array, order: Array) -> Triple:
        alpha = np.broadcast_to(1.0 / theta, log_s.shape)
        log_y = alpha * log_s
        # The log of the sum over k, and its derivatives in log y and (through b) in alpha.
        lower, mean_k, mean_slope = np.zeros((3, *log_s.shape))
        lower -= np.inf
        # One row of coefficients for each distinct theta: most models have a single one.
        shared = (alpha == alpha[..., :1]).all()
        distinct, which = np.unique(alpha[..., :1] if shared else alpha, return_inverse=True)
        which = which.reshape((*alpha.shape[:-1], -1))
        rows = _coefficients(distinct.tobytes())
        for m, at in by_order(order):
            if m > 1:
                log_b, slope = (
                    part[which if shared else which[..., at]] for part in rows.of_order(m)
                )
                k = np.arange(1.0, m)
                lower[..., at], share = log_sum(log_b + k * log_y[..., at, None])
                mean_k[..., at] = share @ k
                mean_slope[..., at] = (share * slope).sum(axis=-1)
        top = order * (np.log(alpha) + log_y)
        with np.errstate(divide="ignore"):
            rest = np.log((theta - 1.0) / theta) + lower
        total = np.logaddexp(top, rest)
        top_share = np.exp(top - total)
        rest_share = np.exp(rest - total)
        y = np.exp(log_y)
        dlog_y = top_share * order + rest_share * mean_k - y
        dalpha = top_share * order / alpha + rest_share * mean_slope + dlog_y * log_s
        dalpha -= np.exp(np.minimum(lower - total, LINEAR))
        return total - y - order * log_s, alpha * dlog_y - order, -dalpha * alpha * alpha


class _Coefficients:
    """``log b[m]`` and its derivative in alpha, for some values of alpha, order by order."""

    def __init__(self, alphas: Array) -> None:
        self.alpha = alphas[:, None]
        self.known = {2: (np.log(self.alpha), 1.0 / self.alpha)}
        self.keeps_all = len(alphas) == 1  # for many values, all orders would take too much memory

    def of_order(self, order: int) -> Row:
        known = self.known
        start = order if order in known else max(m for m in list(known) if m < order)
        row = known[start]
        for m in range(start, order):
            row = _next_row(row, self.alpha, m)
            if self.keeps_all:
                known[m + 1] = row
        if not self.keeps_all:
            self.known = {2: known[2], order: row}
        return row


@lru_cache(maxsize=4)  # an evaluation or an inverse asks for the same many times
def _coefficients(alphas: bytes) -> _Coefficients:
    return _Coefficients(np.frombuffer(alphas))


def _next_row(row: Row, alpha: Array, m: int) -> Row:
    """From ``log b[m]`` and its derivative in alpha to those of ``m + 1``."""
    # b[m + 1, k] = alpha b[m, k - 1] + (m - alpha k) b[m, k],
    # where the first term is zero at k = 1, and the second is m alpha^m at k = m.
    log_b, slope = row
    log_alpha = np.log(alpha)
    k = np.arange(1.0, m)
    weight = m - alpha * k
    new_log_b, new_slope = np.empty((2, len(alpha), m))
    new_log_b[:, :-1] = log_b + np.log(weight)
    new_log_b[:, -1:] = math.log(m) + m * log_alpha
    new_slope[:, :-1] = slope - k / weight
    new_slope[:, -1:] = m / alpha
    up = log_b + log_alpha
    both = np.logaddexp(up, new_log_b[:, 1:])
    new_log_b[:, 1:] = both
    new_slope[:, 1:] += np.exp(up - both) * (slope + 1.0 / alpha - new_slope[:, 1:])
    return new_log_b, new_slope
