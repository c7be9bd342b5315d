"""Predictions with a terminal event, as ratios of likelihoods.

Let ``L(y, t)`` be the likelihood of a history whose last gap is censored at y, for a subject who
is alive at t, and ``L+(y, t)`` that for one who dies at t. Within a further time s,

- the chance to be alive and without an event is ``L(y + s, t + s) / L(y, t)``;
- the chance to be alive is ``L(y, t + s) / L(y, t)``;
- the chance to die before any event is the integral of ``L+(y + r, t + r) / L(y, t)`` to r = s.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sm_recurrent.core.ending import Deaths
from sm_recurrent.core.numerics import CHUNK, Array, ranges, solve_increasing, spans
from sm_recurrent.core.sample import Sample
from sm_recurrent.likelihood.joint_model import JointModel
from sm_recurrent.likelihood.log_likelihood import chunk_subjects
from sm_recurrent.likelihood.margins_block import Curves
from sm_recurrent.terminal.likelihood import TerminalLikelihood
from sm_recurrent.terminal.quadrature import Rule, rule_for

#: Stands for a time of zero, whose log the likelihood cannot take.
INSTANT = 1e-100
#: Nobody outlives this much more of the terminal event's cumulative hazard.
_SURELY_DEAD = 100.0


class Ends(NamedTuple):
    """Where some subjects' histories are taken to end: the arguments of L.

    After its `finished_gaps`, each has one that is censored at `gap_time` (y), when the subject
    has been at risk for `time` (t).
    """

    subjects: Array
    finished_gaps: Array
    gap_time: Array
    time: Array

    @classmethod
    def of(cls, sample: Sample, subjects: Array) -> Ends:
        """Where these subjects' records end."""
        last = sample.lasts[subjects]
        gap_time = np.where(sample.event[last], 0.0, sample.time[last])
        return cls(subjects, sample.finished_gaps[subjects], gap_time, sample.last_seen[subjects])

    def take(self, which: Array) -> Ends:
        return Ends(*(column[which] for column in self))

    def later(self, wait: Array) -> Ends:
        """The ends after a further wait without an event."""
        return self._replace(gap_time=self.gap_time + wait, time=self.time + wait)

    def alive_later(self, wait: Array) -> Ends:
        """The ends after a further wait of which it is only known that the subjects survive it."""
        return self._replace(time=self.time + wait)


@dataclass(frozen=True, eq=False)
class LikelihoodRatios:
    """A whole model at a point, which can weigh the terminal time by a subject's history.

    `curves` is the terminal time's margin, and v that time's survival probability.
    """

    curves: Curves
    model: JointModel
    point: Array

    def _records(self, sample: Sample, ends: Ends, died: bool) -> Sample:
        """The histories as they would be recorded if they ended so."""
        has_censored_gap = (ends.gap_time > 0) | (ends.finished_gaps == 0)
        sizes = np.where(has_censored_gap, ends.finished_gaps + 1, ends.finished_gaps)
        rows = ranges(sample.starts[ends.subjects], sizes)
        censored = (sizes.cumsum() - 1)[has_censored_gap]
        time = sample.time[rows]
        time[censored] = np.maximum(ends.gap_time[has_censored_gap], INSTANT)
        event = sample.event[rows]
        event[censored] = False
        deaths = Deaths(np.full(len(sizes), died), np.maximum(ends.time, INSTANT))
        designs = sample.designs_of(rows)
        changes = sample.changes.take(rows)
        return Sample.of(
            sizes, designs, time, event, changes=changes, rounding=sample.rounding, ending=deaths
        )

    def log_likelihood(self, sample: Sample, ends: Ends, died: bool = False) -> Array:
        """``log L`` at each of the `ends`, or ``log L+`` if the subjects `died`."""
        out = np.empty(len(ends.subjects))
        most_records = 1 + int(ends.finished_gaps.max(initial=0))
        repeats = 1 if died else 8  # only the living need an integral
        for part in spans(len(out), 8 * CHUNK // most_records):
            records = self._records(sample, ends.take(np.arange(len(out))[part]), died)
            for subjects in chunk_subjects(self.model, records, repeats):
                chunk = TerminalLikelihood(self.model, records, subjects)
                out[part][subjects] = chunk.values(self.point)
        return out

    def draw(self, sample: Sample, ends: Ends, probabilities: Array) -> Array:
        """For each subject, who is alive, the ``z`` of v at these quantiles given the history."""
        records = self._records(sample, ends, died=False)
        out = np.empty((len(ends.subjects), probabilities.shape[-1]))
        probabilities = np.broadcast_to(probabilities, out.shape)
        for subjects in chunk_subjects(self.model, records, repeats=64):
            chunk = TerminalLikelihood(self.model, records, subjects)
            out[subjects] = chunk.root_quantiles(self.point, probabilities[subjects])
        return out

    def imputed(self, sample: Sample) -> Array:
        """Each subject's ``z`` of v: known for the dead, and for the living one seeded draw."""
        root = self.curves.forward(0, sample.last_seen, sample.lifetimes)
        living = np.flatnonzero(~sample.ending.died)
        uniform = np.random.default_rng(0).random((len(living), 1))
        root[living] = self.draw(sample, Ends.of(sample, living), uniform)[:, 0]
        return root

    def _longest_wait(self, sample: Sample, ends: Ends, hazard: Array | float) -> Array:
        """The further time in which the terminal event's own margin gathers so much hazard."""
        covariates = sample.lifetimes.select(ends.subjects)
        spent = np.exp(self.curves.forward(0, np.maximum(ends.time, INSTANT), covariates))
        return np.minimum(
            self.curves.inverse(0, np.log(spent + hazard), covariates) - ends.time, 1e100
        )

    def hazard(self, sample: Sample, ends: Ends, waits: Array, which: str) -> Array:
        """Minus the log chance that something does not happen within each of `waits`.

        That is an event or death for "survival", death for "terminal", and an event before
        death for "event". `waits` has a row for each of `ends`.
        """
        row = np.arange(len(waits)).repeat(waits.shape[1])
        now = self.log_likelihood(sample, ends)[row]
        ends = ends.take(row)
        longest = self._longest_wait(sample, ends, _SURELY_DEAD)
        wait = np.minimum(waits.ravel(), longest)
        then = ends.alive_later(wait) if which == "terminal" else ends.later(wait)
        hazard = now - self.log_likelihood(sample, then)
        hazard = np.where(waits.ravel() > longest, np.inf, hazard)
        if which == "event":
            dies_first = self._log_dies_first(sample, ends, wait) - now
            hazard = -np.logaddexp(-hazard, dies_first)
        hazard = np.maximum(hazard, 0.0)  # only rounding errors make it negative
        return np.where(wait > 0, hazard, 0.0).reshape(waits.shape)

    def _log_dies_first(self, sample: Sample, ends: Ends, wait: Array) -> Array:
        """The log likelihood of the history with a death before any event, within a `wait` s.

        It is s times the integral of ``L+(y + p s, t + p s)`` over ``0 < p < 1``.
        """

        def log_density(positions: Array, rule: Rule) -> Array:
            by_node = positions.repeat(rule.counts)
            at_death = ends.take(by_node).later(wait[by_node] * np.exp(-rule.hazard))
            return self.log_likelihood(sample, at_death, died=True)

        rule = rule_for(log_density, wait > 0)
        return np.log(wait) + rule.integrate(log_density(np.arange(len(wait)), rule))[0]

    def quantile(self, sample: Sample, ends: Ends, q: Array) -> Array:
        """The quantiles `q` of the time to an event or death, whichever is first.

        Each is the s at which the "survival" `hazard` is ``-log(1 - q)``, solved for in logs.
        """
        ends = ends.take(np.arange(len(ends.subjects)).repeat(len(q)))
        hazard = np.resize(-np.log1p(-q), len(ends.subjects))

        def log_hazard(log_wait: Array) -> tuple[Array, Array]:
            waits = np.exp(log_wait[:, None] + np.array([0.0, 0.01]))
            here, further = np.log(self.hazard(sample, ends, waits, "survival").T.copy())
            return here, (further - here) / 0.01

        start = np.log(self._longest_wait(sample, ends, hazard)) - 1.0
        log_quantiles = solve_increasing(log_hazard, np.log(hazard), start, 1e-6)
        return np.exp(log_quantiles).reshape(-1, len(q))
