"""Archimedean copulas: a gap's conditional is a ratio of the generator's derivatives."""

from __future__ import annotations

import numpy as np

from sm_recurrent.copulas.generators import GENERATORS
from sm_recurrent.copulas.generators.base import Generator, Triple
from sm_recurrent.copulas.pairs.base import as_pair
from sm_recurrent.copulas.structure import Edge, Past, Structure, ThetaSource
from sm_recurrent.core.numerics import Array, dense, log_sum, solve_increasing
from sm_recurrent.core.sample import Layout

# The three-point Gauss-Legendre rule on (0, 1).
_LOG_NODES = np.log(0.5 + np.sqrt(0.15) * np.array([-1.0, 0.0, 1.0]))
_LOG_WEIGHTS = np.log(np.array([5.0, 8.0, 5.0]) / 18.0)


class Exchangeable(Structure):
    """One Archimedean copula for all gaps."""

    def __init__(self, name: str, gaps: int, pool_from: int | None) -> None:
        self.generator = GENERATORS[name]
        two_sided = name == "frank" and gaps == 2
        super().__init__(gaps, pool_from, [Edge(name, "all", "", 0, 1, True, not two_sided)])
        if pool_from and not two_sided:
            self.horizon = self.generator.most_gaps

    @property
    def label(self) -> str:
        return f"Archimedean {self.edges[0].name}"

    def plan(self, layout: Layout, event: Array) -> ExchangeablePlan:
        return ExchangeablePlan(self.generator, layout, event)

    def advance(self, past: Past, z: Array, gap: int, theta: ThetaSource) -> tuple[Array, Past]:
        # The past of one gap is its z, and the pair copula takes it from there, with theta of
        # either sign. A longer past is log s, the log of the sum of phi over its gaps.
        if not gap:
            return z, [z]
        value = theta(self.edges[0], z)
        log_phi = self.generator.log_phi(z, value)[0]
        if gap == 1:
            log_s = self.generator.log_phi(past[0], value)[0]
            h = self.edges[0].family.conditionals(as_pair(past[0], z), value)[1]
        else:
            log_s = past[0]
            h = _Conditional(self.generator, log_s, value, gap)(log_phi)[0]
        return h, [np.logaddexp(log_s, log_phi)]

    def invert(self, past: Past, target: Array, gap: int, theta: ThetaSource) -> Array:
        if not gap:
            return target
        value = theta(self.edges[0], target)
        if gap == 1:
            return self.edges[0].family.invert(past[0], target, value)
        given_past = _Conditional(self.generator, past[0], value, gap)

        def conditional(z: Array) -> tuple[Array, Array]:
            log_phi, dz, _ = self.generator.log_phi(z, value)
            h, slope = given_past(log_phi)
            return h, slope * dz

        return solve_increasing(conditional, target, target)


class _Conditional:
    """The next gap's cumulative hazard is the fall of `log_psi` from ``s`` to ``s + phi``."""

    def __init__(self, generator: Generator, log_s: Array, theta: Array, gap: int) -> None:
        self.generator, self.log_s, self.theta, self.gap = generator, log_s, theta, gap
        self.before = self._log_psi(log_s)[0]

    def _log_psi(self, log_s: Array) -> Triple:
        return self.generator.log_psi(log_s, self.theta, np.full(log_s.shape[-1], self.gap))

    def __call__(self, log_phi: Array) -> tuple[Array, Array]:
        """The conditional ``z`` and its derivative in ``log phi``."""
        log_total = np.logaddexp(self.log_s, log_phi)
        value, slope, _ = self._log_psi(log_total)
        hazard, log_share = self.before - value, log_phi - log_total
        # Where the difference cancels, integrate its rate over the short step instead.
        short = hazard < np.where(log_share < -5.0, 1e-3, 1e-5)
        hazard[short] = 1.0
        h, dh = np.log(hazard), -slope * np.exp(log_share) / hazard
        if short.any():
            log_s, log_phi, theta = (
                np.broadcast_to(each, h.shape)[short] for each in (self.log_s, log_phi, self.theta)
            )
            nodes = np.logaddexp(log_s, log_phi + _LOG_NODES[:, None])
            rates = self.generator.log_rate(nodes, theta, np.full(len(theta), self.gap))
            h[short], dh[short] = log_phi + log_sum(rates.T + _LOG_WEIGHTS)[0], 1.0
        return h, dh


class ExchangeablePlan:
    """A subject's ratios telescope to one derivative, of the order of its number of events."""

    def __init__(self, generator: Generator, layout: Layout, event: Array) -> None:
        self.generator = generator
        pairs = layout.span(1, 2)
        self.joined = joined = pairs.stop - pairs.start
        self.cells = [(0, pairs)] if joined else []
        # Subjects with a single gap follow the others in the records of gap 0.
        self.single = slice(joined, int(layout.counts[0]))
        self.minus_censored = event[self.single] - 1.0
        self.sizes = layout.sizes[:joined]
        self.starts = self.sizes.cumsum() - self.sizes
        self.rows = layout.subject.argsort(kind="stable")[: self.sizes.sum()]
        self.gap, self.event = layout.gap[self.rows], event[self.rows].astype(float)
        self.order = self.sizes - ~event[self.rows[self.starts + self.sizes - 1]]

    def evaluate(self, z: Array, theta: Array) -> tuple[Array, Array, Array]:
        terms, dz = np.zeros(z.shape), np.zeros(z.shape)
        dz[..., self.single] = self.minus_censored * np.exp(dense(z[..., self.single]))
        terms[..., self.single] = dz[..., self.single]
        if not self.joined:
            return terms, dz, theta

        def spread(values: Array) -> Array:
            return values.repeat(self.sizes, axis=-1)

        def total(values: Array) -> Array:
            return np.add.reduceat(values, self.starts, axis=-1)

        z, each = z.take(self.rows, axis=-1), spread(theta)
        log_phi, phi_z, phi_theta = self.generator.log_phi(z, each)
        prime, prime_z, prime_theta = self.generator.log_phi_prime(z, each, self.gap)
        top = np.maximum.reduceat(log_phi, self.starts, axis=-1)
        share = np.exp(log_phi - spread(top))
        sums = total(share)
        psi, psi_s, psi_theta = self.generator.log_psi(top + np.log(sums), theta, self.order)
        dlog_phi = spread(psi_s / sums) * share
        terms[..., : self.joined] = psi + total(self.event * prime)
        dz[..., self.rows] = dlog_phi * phi_z + self.event * prime_z
        return terms, dz, psi_theta + total(dlog_phi * phi_theta + self.event * prime_theta)
