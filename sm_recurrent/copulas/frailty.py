"""Draw whole histories from a Frank or a Gumbel Archimedean copula, by way of its frailty.

Given a frailty V whose Laplace transform is psi, the gaps are independent, with
``u = psi(E / V)`` for a unit exponential E. So a gap costs the same however long its history is.
Given the earlier gaps instead, it takes a search through polynomials of ever higher degree.

References
----------
Marshall and Olkin (1988). Families of multivariate distributions. Journal of the American
Statistical Association 83, 834-841.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from sm_recurrent.copulas.archimedean import Exchangeable
from sm_recurrent.copulas.structure import Past, Structure, ThetaSource
from sm_recurrent.core.extensions import is_built_in
from sm_recurrent.core.numerics import NUDGE, Array, complement


class GivenFrailty(Exchangeable):
    """An Archimedean copula whose past is the log of a history's frailty. It can only draw."""

    uniforms_at_origin = 2

    @abstractmethod
    def log_frailty(self, first: Array, second: Array, theta: Array) -> Array:
        """``log V``, from two uniform numbers."""

    @abstractmethod
    def z_of_psi(self, log_s: Array, theta: Array) -> Array:
        """The ``z`` of ``u = psi(s)``."""

    def at_origin(self, uniforms: Sequence[Array], theta: ThetaSource) -> Past:
        return [self.log_frailty(uniforms[0], uniforms[1], theta(self.edges[0]))]

    def remember(self, past: Past, z: Array, gap: int, theta: ThetaSource) -> Past:
        return past

    def invert(self, past: Past, target: Array, gap: int, theta: ThetaSource) -> Array:
        return self.z_of_psi(target - past[0], theta(self.edges[0]))


class _Frank(GivenFrailty):
    """V has the logarithmic distribution, which is geometric given a uniform number U:

    P(V > k | U) = (1 - exp(-theta U))^k
    """

    def log_frailty(self, first: Array, second: Array, theta: Array) -> Array:
        log_rate = complement(np.log((theta + NUDGE) * first))[0]  # of -log(1 - exp(-theta U))
        log_wait = np.log(-np.log(second)) - log_rate
        # V is that wait, rounded up. Beyond exp(40) a double is a whole number.
        return np.maximum(np.log1p(np.floor(np.exp(np.minimum(log_wait, 40.0)))), log_wait)

    def z_of_psi(self, log_s: Array, theta: Array) -> Array:
        # expm1(theta u) = (1 - exp(-theta)) / (expm1(s) + exp(-theta)), and
        # expm1(theta (1 - u)) = expm1(theta) (1 - exp(-s)). The smaller of u and 1 - u is exact.
        theta = theta + NUDGE
        s = np.exp(log_s)
        whole = -np.expm1(-theta)
        u = np.log1p(whole / (np.expm1(s) + np.exp(-theta))) / theta
        rest = np.log1p(np.expm1(theta) * -np.expm1(-s)) / theta
        return np.log(-np.where(u < 0.5, np.log(u), np.log1p(-np.minimum(rest, 0.75))))


class _Gumbel(GivenFrailty):
    """V is positive stable. With ``a = 1 / theta``, an angle x that is uniform up to pi, and a unit
    exponential E:

    V = sin(a x) / sin(x)^theta * (sin((1 - a) x) / E)^(theta - 1)
    """

    def log_frailty(self, first: Array, second: Array, theta: Array) -> Array:
        angle = np.pi * first
        part = angle / theta
        ratio = (np.sin(angle - part) + NUDGE) / -np.log(second)
        return np.log(np.sin(part)) - theta * np.log(np.sin(angle)) + (theta - 1.0) * np.log(ratio)

    def z_of_psi(self, log_s: Array, theta: Array) -> Array:
        return log_s / theta


_BY_GENERATOR = {"frank": _Frank, "gumbel": _Gumbel}


def quickest_to_draw(structure: Structure) -> Structure:
    """The same copula, for histories that are drawn from their origin."""
    if not isinstance(structure, Exchangeable) or not is_built_in(structure.generator):
        return structure
    kind = _BY_GENERATOR.get(structure.generator.name)
    if kind is None or not structure.edges[0].one_sided:  # negative dependence has no frailty
        return structure
    return kind(structure.generator, structure.gaps, structure.pool_from)
