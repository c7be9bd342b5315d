"""The observed means that a fitted mean's table shows beside its own.

They are of the fitted subjects who were followed from time zero, and count as many events as the
model does. They have no errors, and where the records give none they are NaN, without a warning.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sm_recurrent.core.errors import counted
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.means.curves import Groups, checked_times
from sm_recurrent.means.dependent_leaving import dependence_within
from sm_recurrent.means.ghosh_lin import ObservedMean, Timing
from sm_recurrent.means.observed import (
    counted_like_the_fit,
    ends_at_events,
    followed_from_zero,
    in_time,
    lacks_later_gaps,
    timing_for,
)


class Beside(NamedTuple):
    """The observed means by group and time, or None if there is none, and the notes on them."""

    estimate: Array | None
    notes: list[str]
    #: Whether leaving depends on the events, which biases them.
    is_biased: bool = False


def observed_beside(
    problem: Problem, groups: Groups, times: Any, measure: str, standardized: bool
) -> Beside:
    """The observed `measure` in each group, at the `times` as the user gave them.

    `standardized` says that each fitted mean is over all subjects, and not its group's own.
    """
    records = problem.records
    some_group_is_empty = len(np.unique(groups.of_subject)) < len(groups.keys)
    if (measure != "alive" or some_group_is_empty) and records.changing:
        note = (
            f"The fitted mean keeps {', '.join(records.changing)} at its first value, although it "
            f"changes {records.when_changing}. The subjects were not observed so, and no observed "
            "mean is shown."
        )
        return Beside(None, [note])
    counts_all = problem.structure.goes_on
    if measure != "alive" and counts_all and lacks_later_gaps(problem, records):
        note = (
            "No observed mean is shown: this file from an earlier release does not hold the "
            "records beyond max_gaps."
        )
        return Beside(None, [note])

    members = followed_from_zero(records.sample, groups)
    points = checked_times(times, measure)
    whole, timing = in_time(problem, records.all_gaps or records.sample)
    timing = timing_for(times, timing)
    as_counted = counted_like_the_fit(problem, whole)
    if measure == "alive" or counts_all:
        estimate = _estimates(whole, timing, members, points, measure)
    else:
        estimate = _estimates(as_counted, timing, members, points, "events")
        if measure == "rate":  # a subject lives on after the last event that the model counts
            with np.errstate(all="ignore"):
                estimate = estimate / _estimates(whole, timing, members, points, "alive")

    blanks = _on_blanks(estimate[:, points > 0], groups, members)
    if np.isnan(estimate).all():
        return Beside(None, blanks)
    notes = [_on_the_column(problem, measure), _on_differences(groups, standardized)]
    dependence = "" if measure == "alive" else dependence_within(as_counted, groups)
    if dependence:
        notes.append(f"{dependence}, which biases the observed one.")
    elif measure != "alive" and ends_at_events([as_counted], tolerated=0.05):
        notes.append("Some records end at an event, which biases the observed one if that is why.")
    if measure != "alive":
        notes.append("To test the model's counts, use res.check().")
    return Beside(estimate, [" ".join(notes), *blanks], is_biased=bool(dependence))


def _estimates(
    sample: Sample, timing: Timing, members: list[Array], times: Array, measure: str
) -> Array:
    """The `measure` among each group's `members`; NaN beyond their follow-up, or without any."""
    rising, place = np.unique(times, return_inverse=True)
    estimate = np.full((len(members), len(times)), np.nan)
    for i, subjects in enumerate(members):
        if len(subjects):
            mean = ObservedMean(sample.take(subjects), timing)
            estimate[i] = mean.at(rising, measure).value[place]
    return estimate


def _on_the_column(problem: Problem, measure: str) -> str:
    """Whose estimate the observed mean is, and whom and what it counts."""
    records = problem.records
    sample = records.sample
    structure = problem.structure
    method = "Kaplan and Meier's" if measure == "alive" else sample.ending.mean_named_for
    parts = [f"Observed is {method} estimate, without a model"]
    if records.everyone is not None:
        parts.append("in the fitted subjects")
    if measure != "alive" and not structure.goes_on:
        parts.append(f"of up to {counted(structure.gaps, 'event')} a subject, as the model counts")
    if late := int(sample.copies[sample.entry.times > 0].sum()):
        parts.append(f"leaving out {counted(late, 'subject')} who entered late")
    return ", ".join(parts) + "."


def _on_differences(groups: Groups, standardized: bool) -> str:
    """Why the two means may differ although the model is right."""
    reasons = ["by chance, most of all late in follow-up"]
    if standardized:
        reasons.append(
            "because the fitted one is standardised, while the observed one is of the subjects who "
            f"have that value of {groups.by}"
        )
    return f"Even under a right model the two can differ {', and '.join(reasons)}."


def _on_blanks(estimate: Array, groups: Groups, members: list[Array]) -> list[str]:
    """The notes on where no mean was observed."""
    notes = []
    all_late = np.array([len(subjects) == 0 for subjects in members])
    if all_late.any():
        notes.append(f"No mean was observed{groups.named(all_late)}: every subject entered late.")
    if np.isnan(estimate[~all_late]).any():
        notes.append("No mean was observed beyond the end of follow-up.")
    return notes
