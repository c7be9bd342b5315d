"""Whether the end of follow-up depends on the events so far.

Leaving is itself a survival time, for which Cox's model has the hazard

    l(t) exp(x'b + c_1 log(1 + N(t)) + c_2 R(t)).

``N(t)`` counts the events so far, and ``R(t)`` is 1 if the last one was recent.
The test is the score test of ``c_1 = c_2 = 0``. Of its two forms, with the information and with
the subjects' squared scores for the variance, the smaller counts: the first is wrong with
sampling weights, and the second if few leave soon after an event.

Some histories end without leaving, and are censored here: by death, by a missing value, at the
last event that the study or the model counts, or at the study's close.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import special

from sm_recurrent.core.numerics import Array, quantiles_of_copies, ranges, sums_by
from sm_recurrent.core.sample import Sample
from sm_recurrent.estimation.descriptives import MANY_TIES, at_middles, tied_share
from sm_recurrent.estimation.fit import Fit, remembered
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.inference.cox import Spells
from sm_recurrent.inference.hypothesis_test import HypothesisTest
from sm_recurrent.margins.nelson_aalen import Ties

_NAME = "Test that leaving does not depend on the events so far"
#: Leaving counts as dependent below this p-value.
LEVEL = 0.01
#: Below this p-value there is a weak sign of it. That gives no warning, but it could make a right
#: model fail a check that took follow-up to be independent.
WEAK_SIGN = 0.05
#: With fewer subjects who leave early there is no test.
_FEWEST = 20
#: Beyond this many subjects, a fixed subsample serves.
_MOST_SUBJECTS = 10_000
#: An event is recent for as long as this quantile of the events' gaps.
_RECENT = 0.25
#: The study closes at this share of the time at which that share of the subjects have left. Where
#: all are followed equally long, rounding errors would otherwise decide who is the first to go.
_CLOSE = 0.95
#: A covariate with up to so many values divides the subjects into strata, so long as those have
#: this many subjects on average. Planned follow-up may then differ between them in any way.
_MOST_LEVELS = 10
_SUBJECTS_A_STRATUM = 20
#: Times that differ by less than this share are one time, even in single precision.
_TIE = 1e-6
#: The stretches of time in each of which `hazards_by` fits the model anew.
_STRETCHES = 5


class Leaving:
    """The follow-up of some histories, as spells in which ``N`` and ``R`` are constant.

    Each subject has a `stratum`, and a row of `covariates`.
    """

    def __init__(self, sample: Sample, stratum: Array, covariates: Array) -> None:
        longest = sample.sizes.max()
        if len(sample.sizes) > _MOST_SUBJECTS:
            order = sample.total_time.argsort(kind="stable")
            kept = order[np.random.default_rng(0).choice(len(order), _MOST_SUBJECTS, replace=False)]
            sample, stratum, covariates = sample.take(kept), stratum[kept], covariates[kept]
        self.sample = sample
        self.stratum = stratum
        self.covariates = covariates
        #: The time since the origin at which each record ends, and each history.
        self.ends = sample.so_far(sample.time)
        self.exit = self.ends[sample.lasts]
        #: Whose records stop at an event for another reason than leaving.
        self.stopped = sample.event[sample.lasts] & (sample.cut_short | (sample.sizes == longest))
        close = _CLOSE * quantiles_of_copies(self.exit, sample.copies, np.array(_CLOSE))
        self.leaves = (self.exit < close) & ~(self.stopped | sample.cut_short | sample.ending.died)
        if self.can_tell:
            self._divide_into_spells()

    @property
    def can_tell(self) -> bool:
        sample = self.sample
        return bool(sample.copies[self.leaves].sum() >= _FEWEST and sample.event.any())

    def _divide_into_spells(self) -> None:
        """A history has one spell before its first event, and two after each: recent, and not."""
        sample = self.sample
        copies = sample.record_copies[sample.event]
        recent = quantiles_of_copies(sample.time[sample.event], copies, np.array(_RECENT))
        sizes = 1 + 2 * sample.finished_gaps
        place = ranges(np.zeros_like(sizes), sizes)
        #: Each spell's subject, and its ``log(1 + N)`` and ``R``.
        self.subject = np.arange(len(sizes)).repeat(sizes)
        self.history = np.column_stack([np.log1p((place + 1) // 2), place % 2])

        events = self.ends[sample.event]
        times = [sample.entry.times, self.exit, events, events + recent]
        self._ties = Ties(np.concatenate(times), _TIE)
        entry, exit, event, no_longer_recent = np.split(
            self._ties.rank, np.cumsum([len(part) for part in times[:-1]])
        )
        self._leaving_times = np.unique(self._keys(self.stratum, exit)[self.leaves])
        begins = np.empty(len(place), np.intp)
        begins[place == 0] = entry
        begins[(place > 0) & (place % 2 == 0)] = no_longer_recent + 1
        begins[place % 2 == 1] = event
        counting_ties = self._spells_from(begins, exit)
        begins[place % 2 == 1] = event + 1
        ignoring_ties = self._spells_from(begins, exit)

        # An event at the very time of leaving may be its cause. But in whole days a leaver has
        # only a part of the last one, and so too few events on it. Such events therefore count
        # only if the leavers have more than their share.
        def excess_of_events(spells: Spells) -> float:
            return float(spells.weight @ spells.evaluate(self.history, np.zeros(2)).scores[:, 0])

        self.spells = max(ignoring_ties, counting_ties, key=excess_of_events)

    def _spells_from(self, begins: Array, exit: Array) -> Spells:
        """Spells that end just before the next one `begins`, or just after the subject's `exit`.

        Both are ranks of times.
        """
        is_last = np.append(self.subject[1:] != self.subject[:-1], True)
        after_exit = np.where(self.stopped, exit, exit + 1)[self.subject]
        begins = np.minimum(begins, after_exit)
        begins[:-1] = np.where(is_last[:-1], begins[:-1], np.minimum(begins[:-1], begins[1:]))
        ends = np.where(is_last, after_exit, np.roll(begins, -1))

        first, stop = (self._position(rank) for rank in (begins, ends))
        leaves = self.leaves[self.subject] & (ends == after_exit) & (begins < ends)
        return Spells(first, stop, leaves, self.sample.weights.values[self.subject])

    def _keys(self, stratum: Array, rank: Array) -> Array:
        """Numbers that order times by stratum, and then by their `rank`."""
        return stratum.astype(np.int64) * (len(self._ties.times) + 1) + rank

    def _position(self, rank: Array) -> Array:
        """For each spell, the number of the first time of leaving from that of this `rank` on."""
        return self._leaving_times.searchsorted(self._keys(self.stratum[self.subject], rank))

    @cached_property
    def test(self) -> HypothesisTest | None:
        """The score test, whose note gives the direction. It is None if too few leave early."""
        if not self.can_tell:
            return None
        spells = self.spells
        x = spells.standardised(np.hstack([self.history, self.covariates[self.subject]]))
        at = spells.evaluate(x, np.append(np.zeros(2), spells.fit(x[:, 2:])))
        # What the covariates' estimated slopes leave of the two scores.
        explained = np.linalg.pinv(at.information[2:, 2:], 1e-10) @ at.information[2:, :2]
        net = np.vstack([np.eye(2), -explained])
        scores = sums_by(self.subject, at.scores @ net)
        weights = self.sample.weights
        total = weights.values @ scores
        variances = net.T @ at.information @ net, (scores.T * weights.squares) @ scores
        spread, axes = np.linalg.eigh(variances[0])
        axes = axes[:, spread > 1e-6]
        if not axes.size:
            return None
        along = total @ axes
        statistic = min(float(along @ np.linalg.pinv(axes.T @ v @ axes) @ along) for v in variances)
        pvalue = float(special.chdtrc(len(along), statistic))
        z = total / np.sqrt(np.maximum(variances[0].diagonal(), 1e-6))
        note = _direction(*z) if pvalue < LEVEL else ""
        return HypothesisTest(_NAME, statistic, pvalue, len(along), note)

    def hazards_by(self, times: Array) -> Iterator[Array]:
        """Each subject's cumulative hazard of leaving by each of the rising `times`.

        Early on subjects quit, and later they reach the planned end. The events may matter for the
        one and not the other, so Cox's model is fitted anew for each of a few stretches of time.
        """
        x = self.spells.standardised(np.hstack([self.history, self.covariates[self.subject]]))
        begin = self._position(np.zeros(1, np.intp))
        before = np.zeros(len(self.exit))
        for stretch in np.array_split(times, min(_STRETCHES, len(times))):
            ranks = self._ties.times.searchsorted(stretch * (1.0 + _TIE), "right")
            end = self._position(ranks[-1])
            spells = self.spells.within(begin, end)
            at = spells.evaluate(x, spells.fit(x))
            for rank in ranks:
                now = self._position(rank).clip(spells.first, spells.stop)
                passed = at.cumulative_hazard[now] - at.cumulative_hazard[spells.first]
                hazard = before + np.bincount(self.subject, at.risk * passed)
                yield hazard
            begin = end
            before = hazard


def _direction(by_number: float, by_recency: float) -> str:
    """In words, the dependences that are clear from their z, or else the clearer one."""
    least = min(-special.ndtri(LEVEL / 2), max(abs(by_number), abs(by_recency)))
    number = f"with more events leave {'earlier' if by_number > 0 else 'later'}"
    recency = f"is {'more' if by_recency > 0 else 'less'} likely soon after an event"
    if abs(by_recency) < least:
        return f"Subjects {number}."
    if abs(by_number) < least:
        return f"Leaving {recency}."
    return f"Subjects {number}, and leaving {recency}."


def _given_covariates(problem: Problem, histories: Sample) -> Leaving:
    """The leaving of the fitted subjects, given the covariates of their first gaps."""
    sample = problem.sample
    if problem.reader.response.shape == "gaps":
        histories = at_middles(histories)
    most_strata = sample.copies.sum() / _SUBJECTS_A_STRATUM
    stratum = np.zeros(len(sample.sizes), np.intp)
    others = [np.zeros((len(stratum), 0))]
    for column in sample.exog[sample.starts].T:
        values, level = np.unique(column, return_inverse=True)
        cells, finer = np.unique(stratum * len(values) + level, return_inverse=True)
        if len(values) <= _MOST_LEVELS and len(cells) <= most_strata:
            stratum = finer
        else:
            others.append(column[:, None])
    return Leaving(histories, stratum, np.hstack(others))


def leaving_test(problem: Problem) -> HypothesisTest | None:
    """The test on the whole histories, whatever `max_gaps`."""
    return _given_covariates(problem, problem.records.all_gaps or problem.sample).test


@remembered
def fitted_leaving_test(fit: Fit) -> HypothesisTest | None:
    """The test on as much of the histories as a fit uses."""
    return _given_covariates(fit.problem, fit.sample).test


def dependence_in_words(test: HypothesisTest | None) -> str:
    """The dependence that a test has found, as the start of a sentence; empty if it found none."""
    if test is None or test.pvalue >= LEVEL:
        return ""
    pvalue = "p < 0.001" if test.pvalue < 0.001 else f"p = {test.pvalue:.3f}"
    return f"{test.note.rstrip('.')} ({pvalue})"


def on_rounded_gaps(problem: Problem) -> str:
    """A sentence to follow a dependence, if rounding that the model ignores may have made it."""
    sample = problem.sample
    are_summed = problem.reader.response.shape == "gaps"
    if not are_summed or sample.rounding.given or tied_share(sample) <= MANY_TIES:
        return ""
    return (
        " Gaps that were rounded up or down can feign this, as their errors add up: if so, give "
        f"resolution{problem.stage.wording.resolution_where}."
    )
