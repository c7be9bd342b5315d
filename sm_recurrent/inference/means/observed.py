"""The observed mean number of events in each group."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from sm_recurrent.core.errors import (
    counted,
    warn,
)
from sm_recurrent.core.limits import (
    MOST_VALUES,
    check_size,
)
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.inference.means.curves import Groups, MeanCurves, checked_times
from sm_recurrent.prediction.observed_mean import (
    ObservedMean,
    at_middles,
    capped,
    followed_from_zero,
)


def all_gaps(problem: Problem) -> Sample:
    records, sample = problem.records, problem.sample
    if records.all_gaps is None and (sample.sizes[sample.complete] == problem.structure.gaps).any():
        raise ValueError(
            "The observed mean needs the records beyond max_gaps, which this file from an earlier "
            "release does not hold. Build the model from the data again."
        )
    return records.all_gaps or sample


def observed_groups(sample: Sample, groups: Groups) -> list[ObservedMean]:
    order = groups.of_subject.argsort(kind="stable")
    members = np.split(order, np.bincount(groups.of_subject).cumsum()[:-1])
    parts = [sample] if groups.by is None else map(sample.take, members)
    return [ObservedMean(followed_from_zero(p, groups.named(i))) for i, p in enumerate(parts)]


def observed_like_the_fit(problem: Problem, groups: Groups) -> list[ObservedMean]:
    """The observed means of as many events as the model counts."""
    if problem.structure.horizon > problem.structure.gaps:
        return observed_groups(at_middles(all_gaps(problem)), groups)
    sample = problem.records.all_gaps or problem.sample
    return observed_groups(capped(at_middles(sample), problem.structure.gaps), groups)


def tabulated(means: list[ObservedMean], groups: Groups, times: Array, measure: str) -> MeanCurves:
    check_size({"groups": len(means), "len(times)": len(times)}, MOST_VALUES, "Ask for fewer.")
    estimate, variance = np.array([mean.at(times, measure) for mean in means]).swapaxes(0, 1)
    return MeanCurves(groups, times, measure, estimate, variance, 0.0 * variance)


def observed_means(problem: Problem, times: Any, groups: Groups, measure: str) -> MeanCurves:
    times, sample = checked_times(times, measure), all_gaps(problem)
    timed = at_middles(sample)
    means = observed_groups(timed, groups)
    found = tabulated(means, groups, times, measure)
    reach = np.array([mean.reach(measure) for mean in means])
    if (short := (np.isnan(found.estimate) & (times > reach[:, None])).any(axis=1)).any():
        warn(
            f"Follow-up ends at {reach[short].min():.6g}{groups.named(reach.argmin())}, and the "
            "observed mean is NaN beyond a group's follow-up. Ask for shorter times."
        )
    method = "Nelson and Aalen's" if sample.deaths is None else "Ghosh and Lin's"
    method = "Kaplan and Meier's" if measure == "alive" else method
    notes = [f"{method} estimate, from all gaps. The errors are robust over subjects."]
    if sample.rounding is not None:
        how = "as recorded" if timed is sample else "at its interval's middle"
        notes.append(f"A rounded gap is taken {how}, so each time is known to a step at best.")
    if sample.entry is not None and (late := int(sample.copies[sample.entry > 0].sum())):
        notes.append(f"Left out for having entered late: {counted(late, 'subject')}.")
    return replace(found, notes=notes + ends_at_events([sample]))


def ends_at_events(samples: list[Sample], share: float = 0.0) -> list[str]:
    """The caution that is due if more than this `share` of the histories end at an event."""
    ended = subjects = 0
    for sample in samples:
        at_event = sample.event[sample.lasts] & (sample.deaths is None or ~sample.deaths.died)
        ended, subjects = ended + sample.copies[at_event].sum(), subjects + sample.copies.sum()
    caution = (
        f"The records of {counted(int(ended), 'subject')} end at an event. The mean is biased if "
        "that event is why they end."
    )
    return [caution] if ended > share * subjects else []
