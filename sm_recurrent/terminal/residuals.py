"""The cumulative hazard of an event in each gap, given the past and being alive at each moment.

For a gap that began at the time t, let ``G_r(v)`` be the likelihood given v of the gaps before it,
and of no event for a time r. Let ``I_r`` be its mean over the v that are still possible then,
which lie below ``v_r = S_D(t + r)``. With ``H_D`` the terminal time's cumulative hazard,

    H(y) = log I_0 - log I_y - integral from 0 to y of (G_r(v_r) / I_r - 1) dH_D(t + r).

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
from sm_recurrent.terminal.quadrature import Rule, coarse_rule_for, rule_for

#: The Gauss-Legendre rule for the integral, in the square root of ``H_D``: near zero it is steep.
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_SHARES = (0.5 * (_ROOTS + 1.0)) ** 2
_WEIGHTS = 0.5 * (_ROOTS + 1.0) * _WEIGHTS
#: The first grid's step, and its highest q. It goes as far below the lowest ``v_r``, or below 1/2.
_STEP = 0.16
_REACH = 7.5
#: A subject's grid is refined until the error in ``log G`` is below this, but only so often.
_TOLERANCE = 2e-6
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

    def log_means(self, row: Array, death_hazard: Array, accurate: bool) -> Array:
        """``log I`` for some rows, at which the terminal time has these cumulative hazards."""

        def log_g(some: Array, rule: Rule) -> Array:
            q = special.ndtri_exp(-death_hazard[some].repeat(rule.counts) - rule.hazard)
            return self.at(row[some].repeat(rule.counts), q)

        everyone = np.ones(len(row), bool)
        if accurate:
            rule = rule_for(log_g, everyone)
            return rule.integrate(log_g(np.arange(len(row)), rule))[0]
        rule, values = coarse_rule_for(log_g, everyone)
        return rule.integrate(values)[0]


def cumulative_hazard(
    model: JointModel, point: Array, curves: Curves, sample: Sample, time: Array
) -> Array:
    """``H`` at each record's `time`. `curves` is the terminal time's margin."""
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
            for some in spans(len(settled), CHUNK // 32):
                hazard[rows[asked][settled[some]]] = _hazard(table, death_hazard, settled[some])
        pending = np.concatenate(unsettled)
    return np.maximum(hazard, 0.0)  # only rounding errors make it negative


def _moments(curves: Curves, sample: Sample, time: Array) -> _Moments:
    covariates = sample.lifetimes.select(sample.subject)
    began = sample.before(sample.time)
    first, last = (
        np.exp(curves.forward(0, np.maximum(moment, INSTANT), covariates))
        for moment in (began, began + time)
    )
    between = first + _SHARES[:, None] * (last - first)
    nodes = [curves.inverse(0, np.log(hazard), covariates) - began for hazard in between]
    into_gap = np.vstack([0.0 * time, time, np.fmin(np.fmax(nodes, 1e-6 * time), time)])
    return _Moments(into_gap, np.vstack([first, last, between]))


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


def _hazard(table: _Table, death_hazard: Array, records: Array) -> Array:
    """The module's formula, for some of the table's records."""
    row = np.arange(death_hazard.size).reshape(death_hazard.shape)[:, records]
    death_hazard = death_hazard[:, records]
    first, last = table.log_means(row[:2].ravel(), death_hazard[:2].ravel(), True).reshape(2, -1)
    row, between = row[2:].ravel(), death_hazard[2:].ravel()
    log_ratio = table.at(row, special.ndtri_exp(-between)) - table.log_means(row, between, False)
    excess = _WEIGHTS @ np.expm1(log_ratio).reshape(len(_WEIGHTS), -1)
    return first - last - excess * (death_hazard[1] - death_hazard[0])
