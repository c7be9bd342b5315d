"""The likelihood with a terminal event, whose time D is the root of the vine.

Given ``v = S_D(D)``, each gap's probability u becomes ``w = h(u | v)``, and the w follow the
model's own copula. So ``G(v)``, the likelihood of a subject's gaps given v, is the ordinary one on
the w, with a factor ``c(v, u)`` in each density.

===============  ==================================================================
The subject      Its likelihood
===============  ==================================================================
died at t        ``f_D(t) G(S_D(t))``
was alive at t   ``S_D(t)`` times the integral of ``G(p S_D(t))`` over ``0 < p < 1``
===============  ==================================================================
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from sm_recurrent.copulas.pairs.base import as_pair
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.progress import step
from sm_recurrent.core.sample import Layout, Sample
from sm_recurrent.likelihood.gap_likelihood import GapLikelihood, Pullback
from sm_recurrent.likelihood.joint_model import JointModel
from sm_recurrent.likelihood.parameters import Block
from sm_recurrent.likelihood.predictors import Derivatives
from sm_recurrent.likelihood.terms import Observed, record_terms
from sm_recurrent.terminal.quadrature import LogIntegrand, Rule, rule_for

#: A step of a search that is no longer than this, on the working scale, is short.
_SHORT_STEP = 0.02
#: The nodes between which the quantiles of v are interpolated.
_GRID = 160


class Arguments(NamedTuple):
    """All that G takes from the parameters, or the log-likelihood's derivatives in that."""

    #: The terminal margin's ``z`` at the end of each subject's follow-up.
    z_end: Array
    #: The theta of the pair copula that ties v to the gaps.
    root_theta: Array
    #: The gaps' ``z`` and log densities, and the theta of each use of their edges.
    z: Array
    log_f: Array
    theta: Array


class _Pullbacks(NamedTuple):
    """The chain rules from the `Arguments` back to the parameters."""

    gaps: Pullback
    terminal_margin: Callable[[Array, Array], Derivatives]
    root_theta: Callable[[Array], Derivatives]


class TerminalLikelihood(GapLikelihood):
    """The log-likelihood of one chunk of subjects, by the formulas at the top of this module.

    A subject's whole term stands on its first record. The integral's rule is made for the first
    point that is evaluated, and again for any that is far from there.
    """

    repeats = 16
    #: The rule is renewed at a point this far, on the working scale, from the one that it was made
    #: for. After a short step it takes twice that: the end of a search needs one smooth function.
    far = 0.25

    def __init__(self, model: JointModel, sample: Sample, subjects: Array) -> None:
        super().__init__(model, sample, subjects)
        self.sample = sample
        (self.terminal_margin,) = model.root.margins
        ((self.edge, self.terminal_dependence),) = model.root.edges.items()
        lifetimes = sample.lifetimes
        self.lifetime_observed = Observed.of(lifetimes, subjects)
        self.lifetime_at = self.terminal_margin.on_records(
            lifetimes, Layout(lifetimes, subjects), *self.lifetime_observed.log_times
        )
        # The root's edge is used once a subject. It has no use if it is independence.
        uses = [(0, self.layout.span(0, 1)) for _ in self.terminal_dependence.edges]
        self.root_theta = self.terminal_dependence.on_records(sample, self.layout, uses)
        #: The subjects whose G depends on a v that is not known.
        self.uncertain = ~self.lifetime_observed.exact if uses else np.zeros(len(subjects), bool)
        self.everyone = np.arange(len(subjects))
        self.nodes: Nodes | None = None
        #: The point for which the rule was made, and the one that was evaluated last.
        self.rule_point = np.array(np.inf)
        self.last_point = np.array(np.inf)

    def evaluate(self, point: Array, weight: Array) -> tuple[Array, dict[Block, Derivatives]]:
        subjects = len(self.layout.subjects)
        last_row = point.reshape(-1, point.shape[-1])[-1]
        arguments, log_density, back = self.arguments(point)
        nodes = self.nodes
        # A trial point at which some density is undefined is not worth a new rule.
        if nodes is None or self._has_densities(arguments, log_density):
            nodes = self.nodes_for(last_row)
        log_g, nodes_back = nodes.evaluate(arguments)
        log_integral, node_share = nodes.rule.integrate(log_g)
        log_survival = -np.exp(arguments.z_end)
        lifetime_terms, d_density, d_survival = record_terms(
            self.lifetime_observed, log_density, log_survival
        )
        terms = np.zeros((*point.shape[:-1], len(self.layout.rows)))
        terms[..., :subjects] = lifetime_terms + log_integral

        # The log integral's derivative is the mean of those of log G, by the nodes' shares.
        weight = weight[:subjects]
        d_arguments = nodes_back(node_share * weight.repeat(nodes.rule.counts))
        dz_end = d_arguments.z_end + weight * d_survival * log_survival
        return terms, {
            **back.gaps(d_arguments.z, d_arguments.log_f, d_arguments.theta),
            self.terminal_margin: back.terminal_margin(dz_end, weight * d_density),
            self.terminal_dependence: back.root_theta(d_arguments.root_theta),
        }

    def arguments(self, point: Array) -> tuple[Arguments, Array, _Pullbacks]:
        """G's arguments at a point, the terminal time's log density, and their chain rules."""
        positions = self.model.positions_of
        z, log_f, theta, gaps_back = self.margins_and_theta(point)
        z_end, log_density, margin_back = self.lifetime_at(
            point[..., positions[self.terminal_margin]]
        )
        root_theta, theta_back = self.root_theta(point[..., positions[self.terminal_dependence]])
        arguments = Arguments(
            z_end=z_end, root_theta=root_theta[..., :1].copy(), z=z, log_f=log_f, theta=theta
        )
        return arguments, log_density, _Pullbacks(gaps_back, margin_back, theta_back)

    def _has_densities(self, arguments: Arguments, log_density: Array) -> bool:
        of_gaps = arguments.log_f[..., self.observed.exact]
        of_deaths = log_density[..., self.lifetime_observed.exact]
        return bool(np.isfinite(of_gaps.sum() + of_deaths.sum()))

    def log_g(self, arguments: Arguments) -> LogIntegrand:
        """``log G`` as a function of some subjects and their rule."""
        return lambda subjects, rule: Nodes(self, subjects, rule).evaluate(arguments)[0]

    def nodes_at(self, arguments: Arguments) -> Nodes:
        """The nodes of a rule that is made for these arguments."""
        return Nodes(self, self.everyone, rule_for(self.log_g(arguments), self.uncertain))

    def values(self, point: Array) -> Array:
        """Each subject's log-likelihood, without derivatives."""
        arguments, log_density, _ = self.arguments(point)
        nodes = self.nodes_for(point)
        lifetime_terms, _, _ = record_terms(
            self.lifetime_observed, log_density, -np.exp(arguments.z_end)
        )
        log_g, _ = nodes.evaluate(arguments)
        log_integral, _ = nodes.rule.integrate(log_g)
        return lifetime_terms + log_integral

    def root_quantiles(self, point: Array, probabilities: Array) -> Array:
        """Quantiles of v given the history, as ``z``, at each living subject's `probabilities`.

        Given the history, ``p = v / S_D(t)`` has a density proportional to ``G(p S_D(t))``. Its
        distribution function is summed on a fine grid, and inverted by interpolation.
        """
        arguments, _, _ = self.arguments(point)
        rule = rule_for(self.log_g(arguments), ~self.lifetime_observed.exact).finer(_GRID)
        log_g, _ = Nodes(self, self.everyone, rule).evaluate(arguments)
        _, node_share = rule.integrate(log_g)
        mass = node_share.reshape(-1, _GRID)
        cdf = mass.cumsum(axis=1) - 0.5 * mass
        grid = rule.q.reshape(-1, _GRID)
        q = np.array([np.interp(*rows) for rows in zip(probabilities, cdf, grid, strict=True)])
        return np.logaddexp(arguments.z_end[:, None], np.log(-special.log_ndtr(q)))

    def nodes_for(self, point: Array) -> Nodes:
        """The nodes of a rule that suits this point: the present ones, unless it is too far."""
        if self.nodes is not None and not self.uncertain.any():
            return self.nodes
        move = np.abs(point - self.last_point).max()
        farthest = 2 * self.far if move <= _SHORT_STEP else self.far
        if self.nodes is None or np.abs(point - self.rule_point).max() > farthest:
            with np.errstate(all="ignore"):
                self.nodes = self.nodes_at(self.arguments(point)[0])
            self.rule_point = point.copy()
        self.last_point = point.copy()
        return self.nodes


class Nodes:
    """Evaluates G at the nodes of a rule, for some of a chunk's subjects.

    Each subject is repeated for every node of its rule. In the layout of the repeats, those of one
    record stand together.
    """

    def __init__(self, chunk: TerminalLikelihood, subjects: Array, rule: Rule) -> None:
        self.rule = rule
        self.family = chunk.edge.family
        #: The number of nodes of each of the chunk's subjects, records, and uses of an edge.
        self.per_subject = np.zeros(len(chunk.layout.subjects), np.intp)
        self.per_subject[subjects] = rule.counts
        self.per_record = self.per_subject[chunk.layout.subject]
        uses = [self.per_record[rows] for _, rows in chunk.copula.uses]
        self.per_use = np.concatenate([self.per_record[:0], *uses])
        layout = Layout(chunk.sample, chunk.layout.subjects.repeat(self.per_subject))
        #: Each repeated record's node.
        self.node = layout.subject
        self.observed = Observed.of(chunk.sample, layout.rows)
        self.copula = chunk.model.structure.on_records(
            layout, self.observed.exact, self.observed.several
        )
        with np.errstate(divide="ignore"):
            self.log_hazard = np.log(rule.hazard)

    def _by_node(self, values: Array) -> Array:
        """Sum over the records of each node."""
        rows = [np.bincount(self.node, row) for row in values.reshape(-1, values.shape[-1])]
        return np.reshape(rows, (*values.shape[:-1], -1))

    def evaluate(self, arguments: Arguments) -> tuple[Array, Callable[[Array], Arguments]]:
        """``log G`` at each node, and the derivatives of a weighted sum of those."""
        step()
        z_end = arguments.z_end.repeat(self.per_subject, -1)
        z_root = np.logaddexp(z_end, self.log_hazard)  # of v = p S_D(t)
        pair = as_pair(z_root.take(self.node, -1), arguments.z.repeat(self.per_record, -1))
        # This gives log c(v, u), and in h[1] the z of w = h(u | v).
        log_root, h, root_back = self.family.evaluate(pair, arguments.root_theta)
        theta = arguments.theta.repeat(self.per_use, -1)
        log_c, log_survival, copula_back = self.copula.evaluate(h[1], theta)
        log_density = arguments.log_f.repeat(self.per_record, -1) + log_root + log_c
        terms, d_density, d_survival = record_terms(self.observed, log_density, log_survival)

        def pullback(weight: Array) -> Arguments:
            weight = weight.take(self.node, -1)
            d_log_density = weight * d_density
            dh = np.zeros(h.shape)
            dh[1], dtheta = copula_back(d_log_density, weight * d_survival)
            dpair, d_root_theta = root_back(d_log_density, dh)
            dz_root = dpair[0]
            if self.observed.several:
                dz_root = dz_root.sum(axis=0)
                d_root_theta = d_root_theta.sum(axis=0)
            return Arguments(
                z_end=_summed(self._by_node(dz_root) * np.exp(z_end - z_root), self.per_subject),
                root_theta=_summed(self._by_node(d_root_theta), self.per_subject),
                z=_summed(dpair[1], self.per_record),
                log_f=_summed(d_log_density, self.per_record),
                theta=_summed(dtheta, self.per_use),
            )

        return self._by_node(terms), pullback


def _summed(values: Array, repeats: Array) -> Array:
    """The sums over neighbouring repeats, of which each value has at least one."""
    return np.add.reduceat(values, repeats.cumsum() - repeats, -1) if len(repeats) else values
