"""Archimedean copulas: a gap's conditional is a ratio of the generator's derivatives."""

from __future__ import annotations

import numpy as np

from sm_recurrent.copulas.generators import GENERATORS
from sm_recurrent.copulas.generators.base import Generator
from sm_recurrent.copulas.structure import Edge, Past, Structure, ThetaSource
from sm_recurrent.core.numerics import Array, solve_increasing
from sm_recurrent.core.sample import Layout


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
        # The past is log s, the log of the sum of phi over the gaps so far.
        value = theta(self.edges[0], z)
        log_phi = self.generator.log_phi(z, value)[0]
        if not gap:
            return z, [log_phi]
        order = np.full(z.shape[-1], gap)
        before = self.generator.log_psi(past[0], value, order)
        return self._conditional(past[0], before, log_phi, value, order)[0], [
            np.logaddexp(past[0], log_phi)
        ]

    def invert(self, past: Past, target: Array, gap: int, theta: ThetaSource) -> Array:
        if not gap:
            return target
        value, order = theta(self.edges[0], target), np.full(target.shape[-1], gap)
        before = self.generator.log_psi(past[0], value, order)

        def conditional(z: Array) -> tuple[Array, Array]:
            log_phi, dz, _ = self.generator.log_phi(z, value)
            h, slope = self._conditional(past[0], before, log_phi, value, order)
            return h, slope * dz

        return solve_increasing(conditional, target, target)

    def _conditional(
        self, log_s: Array, before: tuple[Array, ...], log_phi: Array, theta: Array, order: Array
    ) -> tuple[Array, Array]:
        """The conditional ``z`` and its derivative in ``log phi``."""
        log_total = np.logaddexp(log_s, log_phi)
        value, slope, _ = self.generator.log_psi(log_total, theta, order)
        hazard = before[0] - value
        # Where the difference cancels, the trapezoid rule on its derivative is exact enough.
        tiny = hazard < 1e-5
        with np.errstate(divide="ignore", invalid="ignore"):
            rates = np.log(-before[1]) - log_s, np.log(-slope) - log_total
            h = np.where(tiny, log_phi + np.logaddexp(*rates) - np.log(2), np.log(hazard))
        return h, np.exp(rates[1] + log_phi - h)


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
        dz[..., self.single] = self.minus_censored * np.exp(z[..., self.single])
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
