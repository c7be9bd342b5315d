"""The likelihood with a terminal event from a few nodes a subject, for all but a fit's last steps.

At one point of the parameters, a subject's integrand is the density of the terminal time given its
history, times the integral. Gauss's rule for that density, with k nodes, is exact there. At another
point it is exact if the integrand has changed by a factor that is a polynomial of a degree below
2 k. So nearby, a few nodes do what takes the trapezoid rule twenty or more.

References
----------
Gautschi (2004). Orthogonal Polynomials: Computation and Approximation. Oxford, Sections 2.2.3
and 3.1.1.
"""

from __future__ import annotations

import copy

import numpy as np
from scipy import special

from sm_recurrent.core.numerics import Array
from sm_recurrent.terminal.likelihood import Arguments, Nodes, TerminalLikelihood
from sm_recurrent.terminal.quadrature import Rule, coarse_rule_for

#: The nodes for the steps of a climb, and for the differences of a Hessian.
_FOR_CLIMBING = 4
_FOR_DIFFERENCES = 10
#: A Gauss rule is made only from one with over this many nodes more: the outer ones count little.
_SPARE = 4
#: The rule is in ``x = Phi(q / _SPREAD)``. Frank's copula is smoothest in ``Phi(q)``, and the
#: Gaussian in q, and a scale between the two suits every family.
_SPREAD = 1.9


class RoughTerminalLikelihood(TerminalLikelihood):
    """Good enough to climb on. Where its rule was made, the sum is right to a few hundredths."""

    repeats = _FOR_CLIMBING
    far = 0.6

    def nodes_at(self, arguments: Arguments) -> Nodes:
        rule, log_g = coarse_rule_for(self.log_g(arguments), self.uncertain)
        return _condensed(self, arguments, rule, log_g, _FOR_CLIMBING)


class FullTerminalLikelihood(TerminalLikelihood):
    """The accurate likelihood, whose Hessian alone comes from few nodes."""

    def for_differences(self, point: Array) -> TerminalLikelihood:
        if not self.uncertain.any():
            return self
        nodes = self.nodes_for(point)
        arguments, _, _ = self.arguments(point)
        log_g, _ = nodes.evaluate(arguments)
        nearby = copy.copy(self)
        with np.errstate(all="ignore"):
            nearby.nodes = _condensed(self, arguments, nodes.rule, log_g, _FOR_DIFFERENCES)
        nearby.repeats = _FOR_DIFFERENCES
        return nearby


def _condensed(
    chunk: TerminalLikelihood, arguments: Arguments, rule: Rule, log_g: Array, count: int
) -> Nodes:
    """So many nodes for each subject, which give its integral by this rule exactly.

    A subject whose rule has hardly more keeps that.
    """
    log_integral, node_share = rule.integrate(log_g)
    many = rule.counts > count + _SPARE
    counts = np.where(many, count, rule.counts)
    old, new = many.repeat(rule.counts), many.repeat(counts)
    x = special.ndtr(rule.q[old] / _SPREAD)
    x, shares = _gauss_rule(rule.counts[many], x, node_share[old], count)
    q, share = np.empty((2, len(new)))
    q[new], q[~new] = _SPREAD * special.ndtri(x.ravel()), rule.q[~old]
    share[new], share[~new] = shares.ravel(), node_share[~old]
    log_share = np.log(share)

    nodes = Nodes(chunk, chunk.everyone, Rule(counts, q, log_share))
    log_weight = log_share + log_integral.repeat(counts) - nodes.evaluate(arguments)[0]
    nodes.rule = Rule(counts, q, log_weight)
    return nodes


def _gauss_rule(counts: Array, q: Array, share: Array, count: int) -> tuple[Array, Array]:
    """The nodes and weights, a row a subject, for distributions with these shares at `q`.

    The distribution's orthonormal polynomials follow from
    ``b[k + 1] p[k + 1] = (q - a[k]) p[k] - b[k] p[k - 1]``. The nodes are the eigenvalues of the
    matrix with a on its diagonal and b beside it, and a node's weight is ``1 / sum p[k]^2``.
    """
    starts = counts.cumsum() - counts
    a, b = np.zeros((2, count, len(counts)))
    before, polynomial = np.zeros_like(q), np.ones_like(q)
    for k in range(count):
        a[k] = np.add.reduceat(share * q * polynomial**2, starts)
        if k + 1 < count:
            scaled = (q - a[k].repeat(counts)) * polynomial - b[k].repeat(counts) * before
            b[k + 1] = np.sqrt(np.add.reduceat(share * scaled**2, starts))
            before, polynomial = polynomial, scaled / b[k + 1].repeat(counts)

    matrix = np.zeros((len(counts), count, count))
    place = np.arange(count)
    matrix[:, place, place] = a.T
    matrix[:, place[1:], place[:-1]] = b[1:].T
    # An integral that could not be found stays NaN, by way of its weights.
    nodes = np.linalg.eigvalsh(np.nan_to_num(matrix, posinf=0.0, neginf=0.0)).T

    before, polynomial = np.zeros_like(nodes), np.ones_like(nodes)
    squares = np.ones(nodes.shape)
    for j in range(count - 1):
        before, polynomial = polynomial, ((nodes - a[j]) * polynomial - b[j] * before) / b[j + 1]
        squares += polynomial**2
    return nodes.T, 1.0 / squares.T
