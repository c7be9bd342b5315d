"""Whether the events' times are too coarse to be taken as exact."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from sm_recurrent.checks.finding import NEXT_GAP, TAU, Check, Checking, Finding, TooThinError
from sm_recurrent.checks.heaps import (
    Visits,
    grid_step,
    heaping_on_visits,
    uncovered_heap,
    usual_step,
)
from sm_recurrent.checks.margins import margins_against_splines
from sm_recurrent.checks.trials import Trials
from sm_recurrent.core.rounding import ROUNDINGS, RoundedToStep, Rounding
from sm_recurrent.estimation.changes import Change, with_rounding
from sm_recurrent.estimation.descriptives import tied_share
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.estimation.problem import Problem

#: Chi-square's 1% point with one degree of freedom. Differences of dates are rounded to the
#: nearest, so another rounding must gain this much on that one. And rounding distorts the margins
#: if allowing for it lowers their statistic by this much, and either clears their row or halves it.
_CLEARLY = 6.63
#: Visits that lie fewer steps apart than this do not spare a model its `resolution`.
_FEW_STEPS = 5


def check_heap(checking: Checking) -> Finding:
    """Look for a heap of events at one length of gap, which no `resolution` allows for.

    The statistic is the share of the events whose gap is as long as another's.
    """
    sample = checking.fit.sample
    tied = tied_share(sample)
    heap = uncovered_heap(sample)
    if heap is None:
        return Finding(tied, np.nan)
    fault = (
        f"The times are coarse: {tied:.0%} of the events' gaps are tied, and {heap.share:.0%} "
        f"have the length {heap.length:.4g}. That biases the margins and tau."
    )
    return Finding(tied, np.nan, fault)


def check_ties(checking: Checking) -> Finding:
    """Look for a heap, and where the margins fail, for their cause in how times were recorded."""
    fit = checking.fit
    finding = check_heap(checking)
    margins = checking.findings.get("margins")
    if finding.passed and (margins is None or margins.passed):
        return finding
    step = _step_to_give(fit)
    visits = heaping_on_visits(fit)
    trials = Trials(fit)
    changes = _roundings(trials, step) if step and fit.stage.has_likelihood else []
    # A heap may come from the visits, and then allowing for the rounding is not enough.
    if not finding.passed and (visits is None or _within_a_few_steps(visits, step)):
        return finding._replace(changes=changes, way_out=_way_out(fit, step))
    if changes and margins and not margins.passed and _distorts(trials, changes[0], margins):
        fault = (
            f"The times are coarse: every event's gap is a multiple of {step:.4g}, and "
            f"{finding.statistic:.0%} are tied. Taking them as exact distorts the margins."
        )
        return finding._replace(fault=fault, changes=changes)
    if visits is None:
        return finding
    fault = (
        f"The times heap, as they do on visits: {visits.share:.0%} of the longer gaps end within a "
        f"quarter period of a multiple of {visits.period:.3g}, where half would by chance. No "
        "smooth margin follows that."
    )
    way_out = (
        "If events are found only at visits, round their gaps to multiples of the time between "
        f"visits, and give that as resolution{fit.stage.wording.resolution_where}."
    )
    return finding._replace(fault=fault, way_out=way_out)


def _within_a_few_steps(visits: Visits, step: float | None) -> bool:
    """Whether the rounding is so coarse beside the visits that it must be allowed for anyway."""
    return step is not None and visits.period < _FEW_STEPS * step


TIES = Check(
    "ties",
    "No coarse time counts as exact",
    check_ties,
    doubts=(TAU, NEXT_GAP),
    quick=check_heap,
    of_records=True,
    statistic="the share of the events that are tied",
)


def _step_to_give(fit: Fit) -> float | None:
    """The step of the grid on which the gaps were recorded, unless the model has it already."""
    if fit.reader.min_gap and fit.records.before_min_gap is None:
        return None  # a file of an earlier release does not hold the gaps that were raised
    step = grid_step(fit.records.as_rounded(fit.sample.rounding).sample)
    return None if step is None or fit.sample.rounding.allows_for(step) else step


def _roundings(trials: Trials, step: float) -> list[Change]:
    """The ways in which the gaps may have been rounded to this step, the likeliest first."""
    fit = trials.fit
    recorded = fit.records.as_rounded(fit.sample.rounding).sample
    events = recorded.time[recorded.event]
    merits = {}
    for kind in ROUNDINGS:
        rounding = RoundedToStep(step, kind)
        # An event's interval must reach beyond zero, and beyond the subject's entry.
        if (rounding.interval(events)[1] > recorded.record_entries[recorded.event]).all():
            for trial in trials.best_first([partial(_on_equal_terms, rounding=rounding)]):
                merits[rounding] = trial.gain + (_CLEARLY if kind == "nearest" else 0.0)
    likeliest_first = sorted(merits, key=merits.__getitem__, reverse=True)
    return [partial(with_rounding, rounding=rounding) for rounding in likeliest_first]


def _on_equal_terms(problem: Problem, rounding: Rounding) -> Problem:
    """The problem under a rounding, such that its likelihood compares with those under the others.

    To read the gaps as rounded down moves every event half a step later. The censored gaps must
    move with them, or they would seem shorter, and that alone would raise the likelihood.
    """
    rounded = with_rounding(problem, rounding)
    sample = rounded.sample
    moved = np.maximum(sample.time + rounding.lag, 0.5 * (sample.time + sample.record_entries))
    sample = replace(sample, time=np.where(sample.event, sample.time, moved))
    return rounded.with_records(replace(rounded.records, sample=sample))


def _distorts(trials: Trials, rounding: Change, before: Finding) -> bool:
    """Whether much of the margins' misfit `before` goes once the model allows for the rounding."""
    rounded = trials.best_first([rounding])
    if not rounded:
        return False
    try:
        if trials.part is not trials.fit:
            before = margins_against_splines(Checking(trials.part, rng=0))
        after = margins_against_splines(Checking(rounded[0].fit, rng=0))
    except TooThinError:
        return False
    fall = before.statistic - after.statistic
    return fall > _CLEARLY and (after.passed or fall > after.statistic)


def _way_out(fit: Fit, step: float | None) -> str:
    """Say which `resolution` to give, and to round first if the gaps lie on no grid."""
    where = fit.stage.wording.resolution_where
    if step:
        return f"Give resolution={step:.12g}{where}, with the rounding that the records had."
    usual = usual_step(fit.sample)
    if np.isnan(usual):
        return f"Round the gaps to the step that the heap stands for, and give resolution{where}."
    zeros = ", leave out min_gap," if fit.reader.min_gap else ", zero included,"
    return (
        f"Round the events' gaps to multiples of {usual:.4g}{zeros} and give "
        f"resolution={usual:.10g}{where}."
    )
