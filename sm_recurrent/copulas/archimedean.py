"""Archimedean copulas: a gap's conditional is a ratio of the generator's derivatives."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sm_recurrent.copulas.generators.base import Generator, Triple, check_pair_family
from sm_recurrent.copulas.pairs.base import as_pair
from sm_recurrent.copulas.structure import Edge, Past, Pullback, Structure, ThetaSource, Uses
from sm_recurrent.core.extensions import is_built_in, named
from sm_recurrent.core.numerics import Array, log_add, log_sum, solve_increasing
from sm_recurrent.core.sample import Layout

# The three-point Gauss-Legendre rule on (0, 1).
_LOG_NODES = np.log(0.5 + np.sqrt(0.15) * np.array([-1.0, 0.0, 1.0]))
_LOG_WEIGHTS = np.log(np.array([5.0, 8.0, 5.0]) / 18.0)
#: A hazard is proportional to phi once that is a smaller share than this of the sum before it.
_LOG_SMALL_SHARE = -14.0


class Exchangeable(Structure):
    """One Archimedean copula for all gaps. `Generator` has its formulas and references."""

    exchangeable = True

    def __init__(self, generator: Generator, gaps: int, pool_from: int | None) -> None:
        if not is_built_in(generator):
            check_pair_family(generator)
        self.generator = generator
        two_sided = generator.negative_on_two_gaps and gaps == 2
        family = named(generator.pair_family, generator.name)
        edge = Edge(family, "all", "", tree=0, later=1, pooled=True, one_sided=not two_sided)
        super().__init__(gaps, pool_from, [edge])
        if pool_from and not two_sided:
            self.horizon = self.generator.most_gaps

    @property
    def label(self) -> str:
        return f"Archimedean {self.generator.name}"

    def edge_into(self, tree: int, gap: int) -> Edge | None:
        return self.edges[0] if gap else None  # the one edge stands for every tree

    def on_records(
        self, layout: Layout, exact: Array, several: bool = False
    ) -> ExchangeableOnRecords:
        return ExchangeableOnRecords(self.generator, layout, exact, several)

    def advance(self, past: Past, z: Array, gap: int, theta: ThetaSource) -> tuple[Array, Past]:
        if not gap:
            return z, self.remember(past, z, gap, theta)
        value = theta(self.edges[0])
        if gap == 1:
            following = self.remember(past, z, gap, theta)
            return self.edges[0].family.conditionals(as_pair(past[0], z), value)[1], following
        log_phi = self.generator.log_phi(z, value)[0]
        following = [log_add(past[0], log_phi)]  # as in `remember`
        return _Conditional(self.generator, past[0], value, gap)(log_phi)[0], following

    def remember(self, past: Past, z: Array, gap: int, theta: ThetaSource) -> Past:
        # The past of one gap is its z, and the pair copula takes it from there, with theta of
        # either sign. A longer past is log s, the log of the sum of phi over its gaps.
        if not gap:
            return [z]
        value = theta(self.edges[0])
        log_s = self.generator.log_phi(past[0], value)[0] if gap == 1 else past[0]
        return [log_add(log_s, self.generator.log_phi(z, value)[0])]

    def invert(self, past: Past, target: Array, gap: int, theta: ThetaSource) -> Array:
        if not gap:
            return target
        value = theta(self.edges[0])
        if gap == 1:
            return self.edges[0].family.invert(past[0], target, value)
        by_formula = self.generator._inverse_conditional(past[0], target, value, gap)
        if by_formula is not None:
            return by_formula
        given_past = _Conditional(self.generator, past[0], value, gap)

        def conditional(z: Array) -> tuple[Array, Array]:
            log_phi, dz, _ = self.generator.log_phi(z, value)
            h, slope = given_past(log_phi)
            return h, slope * dz

        return solve_increasing(conditional, target, target)


class _Conditional:
    """The next gap's distribution, given the `gap` gaps before it, whose phi add up to ``s``.

    Its cumulative hazard is ``log |psi^(gap)(s)| - log |psi^(gap)(s + phi)|``.
    """

    def __init__(self, generator: Generator, log_s: Array, theta: Array, gap: int) -> None:
        self.generator = generator
        self.log_s = log_s
        self.theta = theta
        self.gap = gap
        self.log_psi_before = self._log_psi(log_s)[0]

    def _log_psi(self, log_s: Array) -> Triple:
        return self.generator.log_psi(log_s, self.theta, np.full(log_s.shape[-1], self.gap))

    def __call__(self, log_phi: Array) -> tuple[Array, Array]:
        """The conditional ``z`` and its derivative in ``log phi``."""
        log_total = np.logaddexp(self.log_s, log_phi)
        value, slope, _ = self._log_psi(log_total)
        hazard = self.log_psi_before - value
        log_share = log_phi - log_total
        # Where the difference cancels, integrate its rate over the short step instead.
        short = hazard < np.where(log_share < -5.0, 1e-3, 1e-5)
        hazard[short] = 1.0
        h = np.log(hazard)
        dh = -slope * np.exp(log_share) / hazard
        if short.any():
            log_s, log_phi, theta = (
                np.broadcast_to(each, h.shape)[short] for each in (self.log_s, log_phi, self.theta)
            )
            nodes = np.logaddexp(log_s, log_phi + _LOG_NODES[:, None])
            rates = self.generator.log_rate(nodes, theta, np.full(len(theta), self.gap))
            h[short] = log_phi + log_sum(rates.T + _LOG_WEIGHTS)[0]
            dh[short] = 1.0
        return h, dh


class ExchangeableOnRecords:
    """An Archimedean copula's share of the likelihood of particular records.

    With ``s_j = phi(u_1) + ... + phi(u_j)`` and ``A_j = log |psi^(j)(s_j)|``, gap j has

        log density  = A_j - A_(j-1) + log |phi'(u_j)|
        log survival = log |psi^(j-1)(s_j)| - A_(j-1)

    A subject's densities telescope, so an ``A_j`` between two of them is left at zero. Only
    their sum is then the true one.
    """

    def __init__(self, generator: Generator, layout: Layout, exact: Array, several: bool) -> None:
        self.several = several
        self.generator = generator
        self.gap = layout.gap
        self.before = layout.before
        self.uses: Uses = [(0, layout.span(0, None))]
        self.first = layout.span(0, 1)
        self.later = layout.span(1, None)
        self.steps = [layout.span(gap, gap + 1) for gap in range(1, layout.gaps)]
        needs_a = exact & (self.gap > 0)
        needs_a[self.before] = ~(exact[self.before] & exact[self.later])
        #: A subject with a single gap has its margin alone.
        self.joined = self.gap > 0
        self.joined[self.before] = True
        self.with_a = needs_a.nonzero()[0]
        self.surviving = (~exact & (self.gap > 0)).nonzero()[0]

    def _before(self, rows: slice) -> slice:
        """The records before those of one gap."""
        start = self.before[rows.start - self.later.start]
        return slice(start, start + rows.stop - rows.start)

    def _over_times(self, values: Array) -> Array:
        """The sum over a record's times, for what does not depend on them."""
        return values.sum(axis=0) if self.several else values

    def _middle(self, values: Array) -> Array:
        """A view of the values at the time on which later gaps condition."""
        return values[0] if self.several else values

    def evaluate(self, z: Array, theta: Array) -> tuple[Array, Array, Pullback]:
        # A suffix _z or _theta marks a derivative. Each step returns its own chain rule.
        log_phi, phi_z, phi_theta = self.generator.log_phi(z, theta)
        prime, prime_z, prime_theta = self.generator.log_phi_prime(z, theta, self.gap)
        log_s, sums_back = self._running_sums(self._middle(log_phi))
        a, a_back = self._a(log_s, theta)
        a_before = np.zeros(a.shape)
        a_before[..., self.later] = a.take(self.before, -1)
        log_density = np.where(self.joined, a - a_before + prime, 0.0)
        log_survival = -np.exp(z)  # a first gap has no past
        log_survival[..., self.surviving], survival_back = self._survival(log_phi, log_s, a, theta)

        def pullback(d_density: Array, d_survival: Array) -> tuple[Array, Array]:
            d_density = np.broadcast_to(d_density * self.joined, z.shape)  # 0 where not joined
            dlog_phi, dlog_s, da, dtheta = survival_back(d_survival[..., self.surviving])
            d_each = self._over_times(d_density)
            da += d_each
            da[..., self.before] -= d_each[..., self.later]
            through_s, through_theta = a_back(da)
            self._middle(dtheta)[...] += through_theta
            self._middle(dlog_phi)[...] += sums_back(dlog_s + through_s)
            dz = dlog_phi * phi_z + d_density * prime_z
            dz[..., self.first] += (d_survival * log_survival)[..., self.first]
            return dz, dtheta + dlog_phi * phi_theta + d_density * prime_theta

        return log_density, log_survival, pullback

    def _running_sums(self, log_phi: Array) -> tuple[Array, Callable[[Array], Array]]:
        """``log s_j``, from ``s_j = s_(j-1) + phi(u_j)``."""
        log_s = log_phi.copy()
        for rows in self.steps:
            log_s[..., rows] = np.logaddexp(log_s[..., self._before(rows)], log_s[..., rows])

        def pullback(dlog_s: Array) -> Array:
            for rows in reversed(self.steps):
                earlier = self._before(rows)
                share = np.exp(log_s[..., earlier] - log_s[..., rows])
                dlog_s[..., earlier] += dlog_s[..., rows] * share
            return dlog_s * np.exp(log_phi - log_s)

        return log_s, pullback

    def _a(self, log_s: Array, theta: Array) -> tuple[Array, Callable[[Array], Array]]:
        """``A_j`` where it is needed. The chain rule leads to ``log s`` and to theta."""
        rows = self.with_a
        a = np.zeros(log_s.shape)
        slopes = np.zeros((2, *log_s.shape))
        a[..., rows], slopes[0][..., rows], slopes[1][..., rows] = self.generator.log_psi(
            log_s.take(rows, -1), theta.take(rows, -1), self.gap[rows] + 1
        )
        return a, lambda da: da * slopes

    def _survival(
        self, log_phi: Array, log_s: Array, a: Array, theta: Array
    ) -> tuple[Array, Callable[[Array], tuple[Array, Array, Array, Array]]]:
        """The log survival ``b - A_(j-1)`` of the later gaps that are no exact events, where
        ``b = log |psi^(j-1)(s_j)|``. The chain rule leads to each of the four arguments."""
        rows = self.surviving
        before = self.before[rows - self.later.start]
        past = log_s.take(before, -1)
        own = log_phi.take(rows, -1)
        # An interval's probability needs the digits of a tiny hazard, which would cancel. So phi
        # is raised to where they do not, and the hazard is scaled back.
        raised = np.maximum(own, past + _LOG_SMALL_SHARE) if self.several else own
        total = np.logaddexp(past, raised)
        scale = np.exp(own - raised)
        b, b_s, b_theta = self.generator.log_psi(total, theta.take(rows, -1), self.gap[rows])
        log_survival = scale * (b - a.take(before, -1))

        def pullback(d_survival: Array) -> tuple[Array, Array, Array, Array]:
            dlog_phi, dtheta = np.zeros((2, *log_phi.shape))
            dlog_s, da = np.zeros((2, *log_s.shape))
            db = d_survival * scale
            d_scale = d_survival * log_survival
            d_own = np.where(raised > own, d_scale, db * b_s * np.exp(own - total))
            dlog_phi[..., rows] = d_own
            dtheta[..., rows] = db * b_theta
            dlog_s[..., before] = self._over_times(db * b_s - d_own)
            da[..., before] = -self._over_times(db)
            return dlog_phi, dlog_s, da, dtheta

        return log_survival, pullback
