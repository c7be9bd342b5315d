"""The cumulative hazard of an event in each gap, given the past and being alive at each moment.

For a gap that began at the time t, let ``G_r(v)`` be the likelihood given v of the gaps before it,
and of no event for a time r. Let ``I_r`` be its mean over the v that are still possible then,
which lie below ``v_r = S_D(t + r)``. With ``H_D`` the terminal time's cumulative hazard,

    H(y) = log I_0 - log I_y + H_D(t + y) - H_D(t) - integral of G_r(v_r) / I_r dH_D(t + r).

That is the hazard of an event or death less that of death, whose integral runs over ``0 < r < y``.

Every such mean is over a range of its own. To go through the whole past for each would take a time
that grows with the square of a history's length. Instead, one pass gives ``log G`` for all records
on a grid of ``q = Phi^-1(v)``, and it is interpolated from there.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from sm_recurrent.copulas.pairs.base import as_pair
from sm_recurrent.core.numerics import CHUNK, Array, from_normal, log_sum, spans
from sm_recurrent.core.progress import step
from sm_recurrent.core.sample import Sample
from sm_recurrent.likelihood.joint_model import JointModel
from sm_recurrent.likelihood.log_likelihood import chunk_subjects
from sm_recurrent.likelihood.margins_block import Curves
from sm_recurrent.terminal.likelihood import TerminalLikelihood
from sm_recurrent.terminal.likelihood_ratios import INSTANT
from sm_recurrent.terminal.quadrature import Rule, rule_for

#: The Gauss-Legendre rule for the integral, in a square root, as hazards can be steep at zero.
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_SHARES = (0.5 * (_ROOTS + 1.0)) ** 2
_WEIGHTS = 0.5 * (_ROOTS + 1.0) * _WEIGHTS
#: It is a rule in the time unless that misses the rise of ``H_D`` by this much. Then it is in that.
_UNEVEN = 1e-3
#: The first grid's step, and its highest q. It goes as far below the lowest ``v_r``, or below 1/2.
_STEP = 0.1
_REACH = 7.5
#: A subject's grid is refined until the error in ``log G`` is below this, but only so often.
_TOLERANCE = 3e-8
_MOST_GRIDS = 6
#: The polynomial goes through this many nodes. Its error is their next difference times the factor.
_NODES = 8
_ERROR_FACTOR = 0.0011
_DENOMINATORS = [math.prod(i - j for j in range(_NODES) if j != i) for i in range(_NODES)]
#: Where G is negligible it may fall so steeply that a polynomial overshoots. It is held to this.
_OVERSHOOT = 20.0


class _Moments(NamedTuple):
    """The moments r of each record, in rows: its beginning, its end, and the integral's nodes."""

    into_gap: Array
    death_hazard: Array
    #: The weights of the nodes alone.
    weights: Array


class _Table(NamedTuple):
    """``log G`` on a grid of q that is evenly spaced. It has a row for each moment of a record."""

    q: Array
    log_g: Array

    def at(self, row: Array, q: Array) -> Array:
        """Lagrange's interpolation. Beyond the grid, G keeps its last value."""
        size = len(self.q)
        place = np.nan_to_num((q - self.q[0]) / (self.q[1] - self.q[0])).clip(0, size - 1)
        first = (place.astype(np.intp) - _NODES // 2 + 1).clip(0, size - _NODES)
        distance = place - first + 1e-14  # never quite on a node
        start = row * size + first
        total = np.zeros(len(q))
        product = np.ones(len(q))
        for i, denominator in enumerate(_DENOMINATORS):
            total += self.log_g.take(start + i) / (denominator * (distance - i))
            product *= distance - i
        left = row * size + np.minimum(place.astype(np.intp), size - 2)
        beside = np.maximum(self.log_g.take(left), self.log_g.take(left + 1))
        return np.minimum(total * product, beside + _OVERSHOOT)

    def errors(self, highest_q: Array) -> Array:
        """Each row's mean error, over the distribution of q up to its highest.

        The chance of the grid's lowest q counts as an error too.
        """
        middle = slice(_NODES // 2, -_NODES // 2)
        q = self.q[middle]
        possible = q <= highest_q[:, None] + self.q[1] - self.q[0]
        chance = log_sum(np.where(possible, self.log_g[:, middle] - 0.5 * q * q, -np.inf))[1]
        error = np.minimum(_ERROR_FACTOR * np.abs(np.diff(self.log_g, _NODES)), 1.0)
        return (chance * error).sum(axis=1) + chance[:, 0]

    def log_means(self, row: Array, death_hazard: Array) -> Array:
        """``log I`` for some rows, at which the terminal time has these cumulative hazards."""

        def log_g(some: Array, rule: Rule) -> Array:
            q = special.ndtri_exp(-death_hazard[some].repeat(rule.counts) - rule.hazard)
            return self.at(row[some].repeat(rule.counts), q)

        rule = rule_for(log_g, np.ones(len(row), bool))
        return rule.integrate(log_g(np.arange(len(row)), rule))[0]


def cumulative_hazard(
    model: JointModel, point: Array, curves: Curves, sample: Sample, time: Array
) -> Array:
    """``H`` at each record's `time`. `curves` is the terminal time's margin."""
    # A history is needed only up to the last record that has a time.
    needed = np.maximum.reduceat(np.where(time > 0, sample.gap + 1, 1), sample.starts)
    rows = sample.gap < needed.repeat(sample.sizes)
    hazard = np.zeros(len(time))
    hazard[rows] = _in_all_records(model, point, curves, sample.first_gaps(needed), time[rows])
    return hazard


def _in_all_records(
    model: JointModel, point: Array, curves: Curves, sample: Sample, time: Array
) -> Array:
    moments = _moments(curves, sample, time)
    hazard = np.zeros(len(time))
    pending = np.unique(sample.subject[time > 0])
    for grid in range(_MOST_GRIDS):
        if not len(pending):
            break
        unsettled = []
        for part in chunk_subjects(model, sample.take(pending), repeats=32 * 2**grid):
            chunk = TerminalLikelihood(model, sample, pending[part])
            rows = chunk.layout.rows
            own = _Moments(*(each[:, rows] for each in moments))
            asked = time[rows] > 0
            death_hazard = own.death_hazard[:, asked]
            highest_q = special.ndtri_exp(-death_hazard.ravel())
            bottom = np.fmin.reduce(highest_q, initial=0.0) - _REACH * 1.25**grid
            q = np.arange(max(bottom, -50.0), _REACH, _STEP / 2**grid)
            log_g = _log_g(chunk, point, own.into_gap, q)[:, asked]
            table = _Table(q, log_g.reshape(-1, len(q)))

            errors = table.errors(highest_q).reshape(death_hazard.shape)
            # An error at one of the integral's nodes counts only by the hazard of death.
            errors[2:] *= death_hazard[1] - death_hazard[0]
            subject = chunk.layout.subjects[chunk.layout.subject[asked]]
            coarse = (errors > _TOLERANCE).any(axis=0) & (grid + 1 < _MOST_GRIDS)
            unsettled.append(np.unique(subject[coarse]))
            settled = np.flatnonzero(~np.isin(subject, unsettled[-1]))
            for some in spans(len(settled), CHUNK // 64):
                hazard[rows[asked][settled[some]]] = _hazard(
                    table, death_hazard, own.weights[:, asked], settled[some]
                )
        pending = np.concatenate(unsettled)
    return np.maximum(hazard, 0.0)  # only rounding errors make it negative


def _moments(curves: Curves, sample: Sample, time: Array) -> _Moments:
    covariates = sample.lifetimes.select(sample.subject)
    began = sample.before(sample.time)

    def death_hazards(moments: Array) -> Array:
        rows = [curves.forward(0, np.maximum(row, INSTANT), covariates) for row in moments]
        return np.exp(rows)

    ends = death_hazards(np.stack([began, began + time]))
    rise = ends[1] - ends[0]
    nodes = _SHARES[:, None] * time
    at = began + nodes
    rates = (death_hazards(at * (1 + 1e-5)) - death_hazards(at * (1 - 1e-5))) / (2e-5 * at)
    weights = _WEIGHTS[:, None] * time * rates
    uneven = np.abs(weights.sum(axis=0) - rise) > _UNEVEN
    if uneven.any():
        levels = np.log(ends[0] + _SHARES[:, None] * rise)
        by_hazard = np.array([curves.inverse(0, z, covariates) for z in levels]) - began
        nodes = np.where(uneven, by_hazard, nodes)
        weights = np.where(uneven, _WEIGHTS[:, None] * rise, weights)
    into_gap = np.vstack([0.0 * time, time, nodes])
    return _Moments(into_gap, np.vstack([ends, death_hazards(began + nodes)]), weights)


def _log_g(chunk: TerminalLikelihood, point: Array, into_gap: Array, q: Array) -> Array:
    """``log G`` by moment, record and q. The first moment is the gap's beginning."""
    model, layout, observed = chunk.model, chunk.layout, chunk.observed
    arguments, _, _ = chunk.arguments(point)
    margins_point = point[model.positions_of[model.margins]]
    z_of_moments = [
        model.margins.on_records(chunk.sample, layout, np.log(time))(margins_point)[0]
        for time in np.where(into_gap[1:] > 0, into_gap[1:], chunk.sample.middle_time[layout.rows])
    ]
    # The record's own times come first. Later gaps condition on the first of them.
    z = np.vstack([arguments.z, *z_of_moments])[:, None, :]
    own = slice(-len(z_of_moments)) if observed.several else 0
    records = len(layout.rows)
    copula = model.structure.on_records(layout, np.zeros(records, bool), several=True)

    terms = np.empty((len(q), records))
    log_g = np.zeros((len(into_gap), len(q), records))
    for part in spans(len(q), 2 * CHUNK // z.size):
        step()
        pair = as_pair(from_normal(q[part])[0][:, None], z)
        log_root, h, _ = chunk.edge.family.evaluate(pair, arguments.root_theta)
        theta = np.tile(arguments.theta, (pair.shape[2], 1))
        log_c, log_survival, _ = copula.evaluate(h[1], theta)
        terms[part] = observed.terms(arguments.log_f + (log_root + log_c)[own], log_survival[own])[
            0
        ]
        log_g[1:, part] = log_survival[-len(z_of_moments) :]

    of_past = np.zeros(terms.shape)
    for gap in range(1, layout.gaps):
        before = slice(layout.offsets[gap - 1], layout.offsets[gap - 1] + layout.counts[gap])
        of_past[:, layout.span(gap, gap + 1)] = of_past[:, before] + terms[:, before]
    return np.maximum(log_g + of_past, -1e100).swapaxes(1, 2)


def _hazard(table: _Table, death_hazard: Array, weights: Array, records: Array) -> Array:
    """The module's formula, for some of the table's records."""
    row = np.arange(death_hazard.size).reshape(death_hazard.shape)[:, records]
    death_hazard = death_hazard[:, records]
    log_means = table.log_means(row.ravel(), death_hazard.ravel()).reshape(row.shape)
    at_death = table.at(row[2:].ravel(), special.ndtri_exp(-death_hazard[2:].ravel()))
    ratios = np.exp(at_death.reshape(-1, len(records)) - log_means[2:])
    of_either = log_means[0] - log_means[1] + death_hazard[1] - death_hazard[0]
    return of_either - (weights[:, records] * ratios).sum(axis=0)
