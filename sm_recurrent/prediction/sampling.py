"""Draw histories from a model, with censoring on the total time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sm_recurrent.core.limits import MOST_COPIES, check_size
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Covariates, Deaths, Rounding, Sample
from sm_recurrent.estimation.fit import Fit, fitted_curves
from sm_recurrent.likelihood.joint_model import JointModel
from sm_recurrent.likelihood.margins import Curves
from sm_recurrent.margins.curve import TIE
from sm_recurrent.prediction.follow_up import FollowUp, followed_on, gaps_until
from sm_recurrent.prediction.next_gap import Forecaster, Waiting


class Collected(NamedTuple):
    """What new subjects take over from the fitted ones, besides the covariates of their gaps."""

    prob_weights: Array | None = None
    entry: Array | None = None
    rounding: Rounding | None = None
    terminal_exog: Array | None = None
    #: With a terminal event, the results of the functions of these names.
    followed_on: bool = True
    gaps_until: Array | None = None


@dataclass(frozen=True, eq=False)
class NewHistories:
    """Draws new histories for the fitted subjects from the fitted model."""

    model: JointModel
    point: Array
    curves: Curves
    covariates: Covariates
    follow_up: FollowUp
    #: The fitted subject that each new one repeats, and how its records are to be collected.
    subjects: Array
    collection: Collected

    @classmethod
    def of(cls, fit: Fit) -> NewHistories:
        sample, subjects = fit.sample, np.arange(len(fit.sample.sizes))
        if sample.weighting == "freq":  # each copy has a history of its own
            remedy = 'Each of them would be simulated. For a bootstrap, use kind="subjects".'
            check_size({"the sum of freq_weights": fit.counts.subjects}, MOST_COPIES, remedy)
            subjects = subjects.repeat(sample.copies)
            sample = replace(sample.take(subjects), weight=None, weighting=None)
        whole, exog = fit.records.all_gaps, sample.deaths and sample.deaths.exog
        at_event = False if whole is None else whole.complete[subjects]
        follow_up = FollowUp.of(sample, fit.structure.gaps, at_event)
        watched = followed_on(sample, fit.structure.gaps)
        collection = Collected(
            sample.weight, sample.entry, sample.rounding, exog, watched, gaps_until(sample)
        )
        curves, future = fitted_curves(fit), fit.problem.future
        return cls(fit.model, fit.point, curves, future, follow_up, subjects, collection)

    def draw(self, rngs: Sequence[np.random.Generator]) -> list[Sample]:
        model, ends = Forecaster.at(self.model, self.point, self.curves), self.follow_up
        lengths = [ends.draw(rng) for rng in rngs]
        most = np.array([ends.draw_most_gaps(self.model.structure.gaps, rng) for rng in rngs])
        collected = self.collection
        if (until := collected.gaps_until) is not None:  # a drawn limit interrupts a history too
            until = np.where(most < ends.most_gaps, np.fmin(until, np.inf), until)
            collected = collected._replace(gaps_until=until)
        return draw_samples(model, self.covariates, lengths, most, rngs, self.subjects, collected)

    def __sizeof__(self) -> int:
        return self.covariates.__sizeof__()


def draw_samples(
    model: Forecaster,
    covariates: Covariates,
    follow_up: Sequence[Array],
    most_gaps: Array,
    rngs: Sequence[np.random.Generator],
    subjects: Array,
    collected: Collected,
) -> list[Sample]:
    """One sample for each generator and row of follow-up times. They share the NumPy calls."""
    n, copies = len(subjects), len(rngs)
    most_gaps = np.resize(most_gaps, n * copies)
    who, left = np.arange(n * copies), np.concatenate(follow_up).astype(float)
    weights, entry, rounding, terminal_exog, *_ = collected
    at, parts = Waiting.at_origin(covariates, subjects[who % n]), []
    died = np.zeros(len(who), bool)
    if terminal_exog is not None:
        v = np.concatenate([rng.random(n) for rng in rngs])
        at, life = model.at_origin(covariates, at.subjects, terminal_exog[who % n], v)
        died, left = life <= left, np.minimum(life, left)
    until = np.resize(np.nan if collected.gaps_until is None else collected.gaps_until, len(who))
    last_seen, left, interrupted = left, np.fmin(left, until), ~np.isnan(until)
    # A late entrant's first gap is known to outlast its entry.
    spent: Array | float = 0.0 if entry is None else model.hazard(at, entry[who % n])
    while len(who):
        counts = np.bincount(who // n, minlength=copies)
        hazard = [rng.standard_exponential(k) for rng, k in zip(rngs, counts, strict=True)]
        with np.errstate(all="ignore"):
            gap, z = model.draw(at, spent + np.concatenate(hazard))
            event = gap < left
            time = np.where(event, gap, left)
            if not time.max() < np.inf:  # a step curve that ends above zero, and no censoring
                time = np.where(time == np.inf, model.curves.reach(at.gap, at.exog), time)
            if np.isnan(gap).any():
                raise ValueError(
                    f"Gap {at.gap + 1} cannot be drawn: its fitted margin is no distribution. "
                    "Simulate from a fit that converged."
                )
            passed, spent = time, 0.0
            if rounding is not None:
                time = np.where(event, rounding.record(time), time)
            if terminal_exog is not None:  # its time is the sum of the gaps as they are recorded
                passed = time
            left = left - passed
            parts.append((who, time, event, at.exog, at.dependence))
            going = event & (most_gaps[who] > at.gap + 1)
            if terminal_exog is not None:
                over = event & (left <= TIE * time)  # rounded up to the end of follow-up, or beyond
                watched = collected.followed_on and at.gap + 1 == model.structure.gaps
                unseen = event & ~going & ~over & (not watched) & ~interrupted[who]
                ends, going = (over & ~(until[who] < np.inf)) | unseen, going & ~over
                last_seen[who[ends]], died[who[unseen]] = at.elapsed[ends] + time[ends], False
            who, left = who[going], left[going]
            if len(who):
                at = model.advance(at.take(going), z[going], time[going])[1]
    who, time, event, exog, dependence = map(np.concatenate, zip(*parts, strict=True))
    sizes = np.bincount(who).reshape(copies, n)
    orders = np.split(who.argsort(kind="stable"), sizes.sum(axis=1).cumsum()[:-1])
    same = np.zeros(n, bool), weights, None if weights is None else "prob", entry, rounding
    samples = [
        Sample(size, exog[order], dependence[order], time[order], event[order], *same)
        for size, order in zip(sizes, orders, strict=True)
    ]
    if terminal_exog is None:
        return samples
    each = zip(samples, last_seen.reshape(-1, n), died.reshape(-1, n), strict=True)
    return [sample.with_deaths(Deaths(seen, dead, terminal_exog)) for sample, seen, dead in each]
