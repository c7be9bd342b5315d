"""Integrals over a probability, for many subjects at once, by a rule that checks its accuracy.

The integral of ``G(p)`` over ``0 < p < 1`` is that of ``G(Phi(q)) phi(q)`` over all q. That
integrand is smooth and dies away at both ends, so the trapezoid rule's error falls faster than any
power of its step. Each subject has a step and a range of its own, since a long history makes a
narrow peak.

References
----------
Trefethen and Weideman (2014), The exponentially convergent trapezoidal rule, SIAM Review 56,
385-458.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from sm_recurrent.core.numerics import Array, ranges

#: A rule is accepted if halving its step changes the log of the integral by less than this.
_TOLERANCE = 1e-6
#: A range ends where the integrand is below this share of its peak.
_NEGLIGIBLE = 1e-7
#: The first rule's step, and its nodes on each side of zero.
_FIRST_STEP = 0.7
_FIRST_NODES = 9
#: An integral that needs more nodes, or more rounds of changes to its rule, is given up.
_MOST_NODES = 5000
_MOST_ROUNDS = 40
#: For a coarse rule: the first one's nodes on each side, the most that doubling its step may change
#: the integral, and the greatest share of a node at its end.
_COARSE_NODES = 7
_COARSE_TOLERANCE = 0.06
_COARSE_END = 1e-4


class Rule(NamedTuple):
    """A quadrature rule for each of some subjects.

    It holds each subject's number of nodes, and for each node its q and the log of its weight.
    """

    counts: Array
    q: Array
    log_weight: Array

    @property
    def hazard(self) -> Array:
        """``-log p`` at each node."""
        return -special.log_ndtr(self.q)

    @classmethod
    def trapezoid(cls, step: Array, first: Array, last: Array) -> Rule:
        """The trapezoid rule, in which a node's weight is ``step * phi(q)``.

        The nodes are the whole multiples of each subject's step, from `first` to `last`.
        """
        counts = last - first + 1
        step = step.repeat(counts)
        q = step * ranges(first, counts)
        return cls(counts, q, np.log(step / np.sqrt(2 * np.pi)) - 0.5 * q * q)

    def finer(self, count: int) -> Rule:
        """So many equally spaced nodes over each subject's range. The weights are unscaled."""
        lasts = self.counts.cumsum() - 1
        q = np.linspace(self.q[lasts - self.counts + 1], self.q[lasts], count, axis=1).ravel()
        return Rule(np.full(len(lasts), count), q, -0.5 * q * q)

    def integrate(self, log_values: Array) -> tuple[Array, Array]:
        """The log of each subject's integral, and each node's share of it."""
        starts = self.counts.cumsum() - self.counts
        log_terms = log_values + self.log_weight
        log_peak = np.maximum.reduceat(log_terms, starts, -1)
        terms = np.exp(log_terms - log_peak.repeat(self.counts, -1))
        total = np.add.reduceat(terms, starts, -1)
        return log_peak + np.log(total), terms / total.repeat(self.counts, -1)


#: Gives ``log G`` at the nodes of a rule for some subjects, whose positions must rise.
LogIntegrand = Callable[[Array, Rule], Array]


def _range_that_matters(counts: Array, first: Array, node_share: Array) -> tuple[Array, Array]:
    """Each subject's first and last node that is not negligible, as multiples of its step."""
    starts = counts.cumsum() - counts
    node = ranges(first, counts)
    peak = np.maximum.reduceat(node_share, starts).repeat(counts)
    matters = ~(node_share < _NEGLIGIBLE * peak)  # NaN matters too
    low = np.minimum.reduceat(np.where(matters, node, node.max()), starts)
    high = np.maximum.reduceat(np.where(matters, node, node.min()), starts)
    return low, high


def _adapted_rule(log_integrand: LogIntegrand, subjects: int) -> Rule:
    """Find each subject's coarsest trapezoid rule that one of half the step confirms.

    Each round widens a range that cuts the integrand off. Otherwise it halves the step, unless
    that was done last time and changed nothing: then the coarser rule is kept. A subject whose
    integral cannot be confirmed gets one node, with a weight of NaN.
    """
    step = np.full(subjects, _FIRST_STEP)
    last = np.full(subjects, _FIRST_NODES)
    first = -last
    coarser_value = np.full(subjects, np.nan)
    confirmed = np.zeros(subjects, bool)
    pending = np.arange(subjects)
    for _ in range(_MOST_ROUNDS):
        if not len(pending):
            break
        rule = Rule.trapezoid(step[pending], first[pending], last[pending])
        value, node_share = rule.integrate(log_integrand(pending, rule))
        low, high = _range_that_matters(rule.counts, first[pending], node_share)
        cut_low, cut_high = low == first[pending], high == last[pending]
        cut_off = cut_low | cut_high
        agrees = ~cut_off & (np.abs(value - coarser_value[pending]) < _TOLERANCE)
        refinement = np.select([cut_off, agrees], [1.0, 0.5], 2.0)
        widening = rule.counts // 2
        first[pending] = np.ceil(refinement * (low - 1 - np.where(cut_low, widening, 0)))
        last[pending] = np.floor(refinement * (high + 1 + np.where(cut_high, widening, 0)))
        step[pending] /= refinement
        coarser_value[pending] = np.where(cut_off, np.nan, value)
        confirmed[pending] = agrees
        pending = pending[~agrees & np.isfinite(value) & (last - first < _MOST_NODES)[pending]]
    rule = Rule.trapezoid(step, np.where(confirmed, first, 0), np.where(confirmed, last, 0))
    rule.log_weight[~confirmed.repeat(rule.counts)] = np.nan
    return rule


def rule_for(log_integrand: LogIntegrand, uncertain: Array) -> Rule:
    """An adapted rule for the subjects marked `uncertain`, and ``p = 1`` for the others."""
    which = np.flatnonzero(uncertain)
    with np.errstate(all="ignore"):
        adapted = _adapted_rule(lambda some, rule: log_integrand(which[some], rule), len(which))
    counts = np.ones(len(uncertain), np.intp)
    counts[which] = adapted.counts
    is_adapted = uncertain.repeat(counts)
    q = np.full(len(is_adapted), np.inf)
    q[is_adapted] = adapted.q
    log_weight = np.zeros(len(is_adapted))
    log_weight[is_adapted] = adapted.log_weight
    return Rule(counts, q, log_weight)


def coarse_rule_for(log_integrand: LogIntegrand, uncertain: Array) -> tuple[Rule, Array]:
    """A rule that is good to some 0.004, mostly from one evaluation, and ``log G`` at its nodes.

    Halving a step about squares the error. So a rule is accepted if every second node of it gives
    nearly the same integral, and its ends are low.
    """
    step = np.full(len(uncertain), _FIRST_STEP)
    last = np.where(uncertain, _COARSE_NODES, 0)
    first = -last
    pending = np.arange(len(uncertain))
    parts = []
    for turn in reversed(range(_MOST_ROUNDS)):
        rule = Rule.trapezoid(step[pending], first[pending], last[pending])
        certain = ~uncertain[pending]
        rule.q[certain.repeat(rule.counts)] = np.inf
        rule.log_weight[certain.repeat(rule.counts)] = 0.0
        log_g = log_integrand(pending, rule)
        value, node_share = rule.integrate(log_g)

        ends = rule.counts.cumsum()
        starts = ends - rule.counts
        sign = 1 - 2 * (np.arange(len(log_g)) % 2)
        too_coarse = np.abs(np.add.reduceat(sign * node_share, starts)) > _COARSE_TOLERANCE
        cut_low, cut_high = node_share[starts] > _COARSE_END, node_share[ends - 1] > _COARSE_END
        again = (too_coarse | cut_low | cut_high) & ~certain & np.isfinite(value)
        given_up = again & ((2 * rule.counts > _MOST_NODES) | (turn == 0))
        log_g[given_up.repeat(rule.counts)] = np.nan
        again &= ~given_up
        kept = ~again.repeat(rule.counts)
        parts.append((pending.repeat(rule.counts)[kept], np.stack([*rule[1:], log_g])[:, kept]))
        if not again.any():
            break

        low, high = _range_that_matters(rule.counts, first[pending], node_share)
        refinement = np.where(cut_low | cut_high, 1, 2)
        first[pending] = refinement * (low - np.where(cut_low, rule.counts // 2, 1))
        last[pending] = refinement * (high + np.where(cut_high, rule.counts // 2, 1))
        step[pending] /= refinement
        pending = pending[again]
    subject, columns = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    q, log_weight, log_g = columns.take(subject.argsort(kind="stable"), axis=1)
    return Rule(np.bincount(subject), q, log_weight), log_g
