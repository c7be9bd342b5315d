"""A pair family from its textbook formulas alone, with numerical derivatives.

A formula in plain ``u``, ``v`` and ``theta`` loses its digits in three places, and each has its
remedy here: where it is 0/0 at independence (`_bridged`), where ``u`` is close to 0 or 1
(`_continued`), and where ``h`` is (`_logit_of_tail`).

A *point* has the rows ``logit u``, ``logit v`` and ``theta``, and a column for each pair. It may
be complex, which is why comparisons take real parts.
"""

from __future__ import annotations

import warnings
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from itertools import permutations

import numpy as np

from sm_recurrent.copulas.pairs.base import Evaluation, PairFamily
from sm_recurrent.core.numerics import Array, decay, dense, log_expm1, softplus

Function = Callable[[Array], Array]
#: Takes a function, a point and a row, and returns the derivative in that row.
Slope = Callable[[Function, Array, int], Array]

#: The formulas are trusted for u from 2e-22 to 1 - 1e-13, which have these logits.
_LOWEST, _HIGHEST = -50.0, 30.0
# A double-exponential rule for integrals over (0, infinity).
_T = np.arange(-3.3, 4.3, 0.15)
_NODES = np.exp(_T - np.exp(-_T))
_WEIGHTS = 0.15 * _NODES * (1.0 + np.exp(-_T))


class TextbookFamily(PairFamily):
    """The easiest way to write a pair family: from its formulas, without derivatives.

    A subclass sets `name`, `independence`, `theta_range` and `tau_range`. It supplies
    `log_density`, `h` and `kendall_tau`, elementwise on arrays. ``u`` belongs to the earlier gap
    and ``v`` to the later one. A family that is not exchangeable also supplies `h_later`.
    """

    @abstractmethod
    def log_density(self, u: Array, v: Array, theta: Array) -> Array:
        """``log c(u, v)``."""

    @abstractmethod
    def h(self, u: Array, v: Array, theta: Array) -> Array:
        """``P(U <= u | V = v)``, the derivative of ``C(u, v)`` in ``v``."""

    def h_later(self, u: Array, v: Array, theta: Array) -> Array:
        """``P(V <= v | U = u)``, the derivative of ``C(u, v)`` in ``u``."""
        return self.h(v, u, theta)

    @abstractmethod
    def kendall_tau(self, theta: Array) -> Array:
        """Kendall's tau, which must rise with theta."""

    @np.errstate(all="ignore")
    def evaluate(self, z: Array, theta: Array) -> Evaluation:
        slope = self._slope
        shape = z.shape[1:]
        point = np.array([*-log_expm1(z), np.broadcast_to(theta, shape)]).reshape(3, -1)
        values = self._values(point).reshape(3, *shape)
        _, h, minus_dh_dlogit = softplus(-values[1:])

        @np.errstate(all="ignore")
        def pullback(weight: Array, dh: Array) -> tuple[Array, Array]:
            slopes = np.array([slope(self._values, point, row) for row in range(3)])
            slopes = slopes.reshape(3, 3, *shape)
            dlogit = -dh * minus_dh_dlogit
            dpoint = weight * slopes[:, 0] + dlogit[0] * slopes[:, 1] + dlogit[1] * slopes[:, 2]
            return -dpoint[:2] / decay(np.exp(z)), dpoint[2]

        return values[0], h, pullback

    @np.errstate(all="ignore")
    def tau(self, theta: Array) -> tuple[Array, Array]:
        def tau(point: Array) -> Array:
            return self._bridged(lambda at: self.kendall_tau(at[2])[None], point)[0]

        point = np.zeros((3, np.size(theta)))
        point[2] = np.ravel(theta)
        slope = self._difference(tau, point, 2)
        return tau(point).reshape(np.shape(theta)), slope.reshape(np.shape(theta))

    def _values(self, point: Array) -> Array:
        """The log density and the logits of both conditionals. Independence gives 0 and `point`."""
        unmoved = np.array([np.zeros(point.shape[1]), point[0], point[1]])

        def departure(at: Array) -> Array:
            values = _continued(partial(_continued, self._formulas, row=1), at, row=0)
            values[1:] -= at[:2]
            return values

        return unmoved + self._bridged(departure, point)

    def _log_density(self, point: Array) -> Array:
        return self.log_density(_expit(point[0]), _expit(point[1]), point[2])[None]

    def _formulas(self, point: Array) -> Array:
        """The log density and the logits of both conditionals, as the subclass gives them."""
        u, v, theta = _expit(point[0]), _expit(point[1]), point[2]
        rows = [self.log_density(u, v, theta)]
        for row, h in enumerate([self.h(u, v, theta), self.h_later(u, v, theta)]):
            logit = np.log(h / (1.0 - h))
            for side, extreme in (-1.0, h.real < 1e-4), (1.0, h.real > 1.0 - 1e-4):
                if extreme.any():
                    at = point[:, extreme]
                    logit[extreme] = -side * _logit_of_tail(self._log_density, at, row, side)
            rows.append(logit)
        return np.array(rows)

    def _bridged(self, function: Function, point: Array) -> Array:
        """Evaluate a function that is 0 at independence, where its formula may be 0/0.

        If it is, then close by it is the polynomial through that 0 and five values further out.
        """
        spacing = 0.004 * self.unit
        distance = point[2] - self.independence
        near = np.abs(distance) < spacing
        if not near.any() or np.isfinite(function(np.c_[[0.3, -0.4, self.independence]])).all():
            return np.where(distance == 0, 0.0, function(point))
        nodes = self.independence + np.copysign(spacing, distance[near].real) * np.c_[1:6]
        ratio = _polynomial(
            lambda at: function(at) / (at[2] - self.independence), point[:, near], 2, nodes
        )
        values = np.empty((len(ratio), len(near)), point.dtype)
        values[:, near] = ratio * distance[near] + 0.0  # adding zero turns -0.0 into 0.0
        values[:, ~near] = function(point.compress(~near, axis=1))
        return values

    def _difference(self, function: Function, point: Array, row: int) -> Array:
        """The derivative in one row, to fourth order, from steps that stay in theta's range."""
        step = np.zeros(point.shape)
        step[row] = 5e-4
        if row == 2:
            theta = point[2]
            low, high = self.theta_range
            room = np.minimum(high - theta, np.inf if self.one_sided else theta - low)
            step[2] *= np.clip(room, 1e-6, self.unit + np.abs(theta - self.independence))
            step[2] *= np.where(high - theta < theta - low, -1.0, 1.0)
        weights = enumerate([-25.0, 48.0, -36.0, 16.0, -3.0])
        return sum(w * function(point + k * step) for k, w in weights) / (12.0 * step[row])

    @cached_property
    def _slope(self) -> Slope:
        """Check the formulas at a few points, and choose the complex step if it is right there."""
        point = self._grid(0.4)
        slopes = np.array([self._difference(self._values, point, row) for row in range(3)])
        self._check_agreement(point, slopes)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")  # NumPy only warns when it drops an imaginary part
                exact = [_complex_step(self._values, point, row) for row in range(3)]
            analytic = np.allclose(exact, slopes, rtol=1e-6, atol=1e-6)
        except (TypeError, ValueError, Warning):
            analytic = False
        slope = _complex_step if analytic else self._difference
        self._check_digits(slope)
        return slope

    def _grid(self, strength: float) -> Array:
        """Some pairs, with tau at this share of each end of its range."""
        thetas = [self.theta(np.array(strength * end)) for end in self.tau_range if end]
        return np.array(np.meshgrid([-2.9, -0.3, 2.8], [-2.7, 0.5, 3.0], thetas)).reshape(3, -1)

    def _check_agreement(self, point: Array, slopes: Array) -> None:
        """Refuse conditionals whose derivatives are not the density."""
        values = self._values(point)
        for row, name in enumerate(["h", "h_later"]):
            h = _expit(values[1 + row])
            u = _expit(point[row])
            density = slopes[row, 1 + row] * h * (1.0 - h) / (u * (1.0 - u))
            if not np.allclose(density, np.exp(values[0]), rtol=1e-4):
                raise ValueError(
                    f"The formulas of the {self.name} family disagree: the derivative of {name} "
                    f"in {'uv'[row]} is not the density. h(u, v, theta) is P(U <= u | V = v), and "
                    "a family that is not exchangeable also needs h_later, P(V <= v | U = u)."
                )

    def _check_digits(self, slope: Slope) -> None:
        """Warn of a density that cancels: over very short steps, a third difference is rounding
        error alone."""
        for strength in np.arange(0.1, 0.91, 0.05):
            point = self._grid(strength)
            slopes = [slope(self._log_density, point + k * 3e-6, 0) for k in range(8)]
            if (np.abs(np.diff(slopes, 3, axis=0)) > 2e-9 * (1.0 + np.abs(slopes[0]))).any():
                tau = (strength - 0.05) * max(self.tau_range)
                warnings.warn(
                    f"The log density of the {self.name} family loses digits beyond |tau| = "
                    f"{tau:.2f}, where its standard errors may be wrong. Rewrite it so that no "
                    "two nearly equal numbers are subtracted.",
                    stacklevel=2,
                )
                return


def _complex_step(function: Function, point: Array, row: int) -> Array:
    """The derivative in one row. It has no cancellation, but needs an analytic function."""
    moved = point.astype(complex)
    moved[row] += 1e-30j
    return function(moved).imag * 1e30


def _expit(logit: Array) -> Array:
    return 1.0 / (1.0 + np.exp(-logit))


def _polynomial(function: Function, point: Array, row: int, nodes: Array) -> Array:
    """Lagrange's polynomial in one row of the point. `nodes` has a column for each pair."""
    at = dense(np.tile(point, len(nodes)))
    at[row] = nodes.ravel()
    values = function(at).reshape(-1, *nodes.shape)
    for k, j in permutations(range(len(nodes)), 2):
        values[:, k] *= (point[row] - nodes[j]) / (nodes[k] - nodes[j])
    return values.sum(axis=1)


def _continued(function: Function, point: Array, row: int) -> Array:
    """Evaluate a function accurately at any logit in this row.

    Close to 1, the rounding of ``u`` would swamp the Hessian, so the function is interpolated
    between fixed values of ``u``. Beyond the limits it is continued along a line, which is exact
    where the density goes as a power of ``u`` or ``1 - u``, and an approximation elsewhere.
    """
    logit = point[row].real
    inside = np.clip(logit, _LOWEST, _HIGHEST)
    close = (logit > 6.0) & (logit == inside)
    beyond = np.abs(logit - inside) > 0
    plain = ~(close | beyond)
    if plain.all():
        return function(point)
    parts = [(plain, function(point[:, plain]))] if plain.any() else []
    for chosen, offsets in (close, np.c_[-2:3]), (beyond, np.c_[-2:3:4]):
        if chosen.any():
            u = _expit(0.05 * (np.round(inside[chosen] / 0.05) + offsets))
            nodes = np.log(u / (1.0 - u))
            parts.append((chosen, _polynomial(function, point[:, chosen], row, nodes)))
    values = np.empty((len(parts[0][1]), len(logit)), point.dtype)
    for chosen, part in parts:
        values[:, chosen] = part
    return values


def _logit_of_tail(log_density: Function, point: Array, row: int, side: float) -> Array:
    """The logit of the density's integral from one argument down to 0 (side -1) or up to 1.

    Only that argument moves, so only it is `_continued` here. The caller has placed the other.
    """
    nodes = point.repeat(len(_NODES), axis=1)
    nodes[row] += side * np.tile(_NODES, point.shape[1])
    size = nodes[row] * np.sign(nodes[row].real)
    log_jacobian = -size - 2.0 * np.log(1.0 + np.exp(-size))  # du = u (1 - u) dlogit
    terms = (_continued(log_density, nodes, row)[0] + log_jacobian).reshape(-1, len(_NODES))
    # A formula may overflow at the far nodes, which carry no weight.
    shares = np.where(np.isfinite(terms), np.exp(terms - terms[:, :1]), 0.0)
    log_tail = terms[:, 0] + np.log((shares * _WEIGHTS).sum(axis=1))
    return log_tail - np.log(1.0 - np.exp(log_tail))
