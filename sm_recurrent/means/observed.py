"""The observed mean number of events in each group, with the notes and warnings on it.

`ghosh_lin` has the estimator.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sm_recurrent.core.errors import RecordError, counted, warn
from sm_recurrent.core.limits import MOST_OBSERVED_MEANS, check_size
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.precision import SINGLE_ROUNDING, is_short_float
from sm_recurrent.core.sample import Sample
from sm_recurrent.estimation.clusters import read_clusters
from sm_recurrent.estimation.descriptives import at_middles, drifts_by_rounding
from sm_recurrent.estimation.groups import divide_everyone
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.inference.leaving import on_rounded_gaps
from sm_recurrent.means import dependent_leaving, influence, observed_support
from sm_recurrent.means.curves import Groups, MeanCurves, checked_times
from sm_recurrent.means.ghosh_lin import (
    ObservedMean,
    Timing,
    capped,
)
from sm_recurrent.means.values import event_values
from sm_recurrent.records.histories.records import Records


def observed_means(
    problem: Problem,
    times: Any,
    by: Any,
    caller: Mapping[str, Any],
    measure: str,
    cluster: Any,
    value: Any,
) -> MeanCurves:
    """The means of all subjects, also those whom a missing covariate keeps out of the fit."""
    records = problem.records.everyone or problem.records
    groups = Groups.single(records)
    if by is not None:
        groups = Groups.from_split(by, *divide_everyone(problem, by, caller, "by"))
    times_as_given = times
    times = checked_times(times, measure)
    sizes = {"groups": len(groups.keys), "len(times)": len(times)}
    check_size(sizes, MOST_OBSERVED_MEANS, "Use a coarser grid.")
    clusters = None if cluster is None else read_clusters(problem, records, cluster, "cluster")
    quantity, amounts = event_values(problem, records, value, measure)
    recorded = _all_gaps(problem, records)
    sample, timing = in_time(problem, recorded)
    means = _by_group(sample, amounts, groups, clusters, timing_for(times_as_given, timing))
    curves = replace(tabulated(means, groups, times, measure), quantity=quantity)
    _warn_beyond_follow_up(means, curves)
    cautions = _on_lost_subjects(records, recorded, groups)
    cautions += observed_support.cautions(means, curves)
    for caution in dependent_leaving.cautions(sample, amounts, means, curves):
        cautions.append(caution + on_rounded_gaps(problem))
    for caution in cautions:
        warn(caution)
    notes = _on_the_method(problem, recorded, measure, clusters)
    if quantity.signed:
        notes.append(
            f"{quantity.value} has negative values, so the intervals are symmetric. A ratio needs "
            'positive means, and contrast("difference") does not.'
        )
    return replace(curves, notes=notes + cautions + ends_at_events([recorded]))


def observed_like_the_fit(
    problem: Problem, groups: Groups, clusters: Array | None = None
) -> list[ObservedMean]:
    """The observed means of the fitted subjects, of as many events as the model counts."""
    sample, timing = histories_like_the_fit(problem)
    return _by_group(sample, sample.event.astype(float), groups, clusters, timing)


def histories_like_the_fit(problem: Problem) -> tuple[Sample, Timing]:
    """The histories of those means, and how to read their times."""
    records = problem.records
    if problem.structure.goes_on:
        sample, timing = in_time(problem, _all_gaps(problem, records))
    else:
        sample, timing = in_time(problem, records.all_gaps or records.sample)
    return counted_like_the_fit(problem, sample), timing


def counted_like_the_fit(problem: Problem, sample: Sample) -> Sample:
    """The histories with as many events as the model counts: all, or the first `max_gaps`."""
    structure = problem.structure
    return sample if structure.goes_on else capped(sample, structure.gaps)


def tabulated(means: list[ObservedMean], groups: Groups, times: Array, measure: str) -> MeanCurves:
    """The groups' `measure` at the `times`. Groups are independent, unless they share clusters."""
    rising, place = np.unique(times, return_inverse=True)
    estimate, variance, covariance = np.zeros((3, len(means), len(times)))
    reference = means[groups.reference].at(rising, measure)
    for i, mean in enumerate(means):
        group = reference if i == groups.reference else mean.at(rising, measure)
        estimate[i] = group.value[place]
        variance[i] = influence.variance(group.influence, len(rising))[place]
        if i == groups.reference:
            covariance[i] = variance[i]
        elif mean.clusters is not None:
            with_reference = influence.covariance(group.influence, reference.influence, len(rising))
            covariance[i] = with_reference[place]
    variance[np.isnan(estimate)] = np.nan
    at_risk = [mean.at_risk(times, measure) for mean in means]
    holds = [observed_support.span(mean, measure).includes(times, mean.tie) for mean in means]
    return MeanCurves(
        groups,
        times,
        measure,
        estimate=estimate,
        variance=variance,
        covariance=covariance,
        at_risk=np.array(at_risk),
        holds=np.array(holds),
    )


def lacks_later_gaps(problem: Problem, records: Records) -> bool:
    """Whether histories may go on beyond `max_gaps`, where an old saved file does not hold them."""
    sample = records.sample
    reach_the_last_gap = sample.sizes[sample.complete] == problem.structure.gaps
    return records.all_gaps is None and bool(reach_the_last_gap.any())


def _all_gaps(problem: Problem, records: Records) -> Sample:
    """The histories with their gaps beyond `max_gaps`."""
    if lacks_later_gaps(problem, records):
        raise ValueError(
            "The observed mean needs the records beyond max_gaps, which this file from an earlier "
            "release does not hold. Build the model from the data again."
        )
    return records.all_gaps or records.sample


def _gives_gaps(problem: Problem) -> bool:
    """Whether the records give each gap's length, and not times since the origin."""
    return problem.reader.response.shape == "gaps"


def in_time(problem: Problem, sample: Sample) -> tuple[Sample, Timing]:
    """The histories, and how to read their times.

    The errors of rounded gaps add up over a history. Those of times since the origin do not.
    """
    timing = Timing(tie=SINGLE_ROUNDING) if problem.reader.single_precision else Timing()
    if _gives_gaps(problem):
        return at_middles(sample), timing
    return sample, timing._replace(lag=sample.rounding.lag)


def timing_for(times: Any, timing: Timing) -> Timing:
    """The timing for these `times`. In single precision, they may come from widened records."""
    if is_short_float(np.asarray(times).dtype):
        return timing._replace(tie=SINGLE_ROUNDING)
    return timing


def followed_from_zero(sample: Sample, groups: Groups) -> list[Array]:
    """Each group's subjects, without late entrants: they were selected for having no event."""
    group = np.where(sample.entry.times == 0, groups.of_subject, -1)
    order = group.argsort(kind="stable")
    return np.split(order, group[order].searchsorted(np.arange(len(groups.keys))))[1:]


def _by_group(
    sample: Sample, amounts: Array, groups: Groups, clusters: Array | None, timing: Timing
) -> list[ObservedMean]:
    """Each group's estimates, from its subjects who were followed from time zero."""
    means = []
    for i, subjects in enumerate(followed_from_zero(sample, groups)):
        if not len(subjects):
            raise RecordError(
                f"No subject{groups.named(i)} was followed from time zero, and late entrants are "
                "selected for having had no event, so no mean was observed. Use the fit's "
                "mean_events."
            )
        part = sample if len(subjects) == len(sample.sizes) else sample.take(subjects)
        its_clusters = None if clusters is None else clusters[subjects]
        means.append(ObservedMean(part, timing, its_clusters, amounts[sample.records_of(subjects)]))
    return means


def _warn_beyond_follow_up(means: list[ObservedMean], curves: MeanCurves) -> None:
    reach = np.array([mean.reach(curves.measure) for mean in means])
    beyond = np.isnan(curves.estimate) & (curves.times > reach[:, None])
    short = beyond.any(axis=1)
    if short.any():
        warn(
            f"Follow-up ends at {reach[short].min():.6g}{curves.groups.named(reach.argmin())}, and "
            "the observed mean is NaN beyond a group's follow-up. Ask for shorter times."
        )


def _on_lost_subjects(records: Records, sample: Sample, groups: Groups) -> list[str]:
    """The cautions on subjects whom the means leave out for a missing value."""
    cautions = []
    if records.may_lack_subjects:
        cautions.append(
            "This file from an earlier release may lack subjects whose first row has a missing "
            "covariate, which would bias the observed mean. Build the model from the data again."
        )
    if ungrouped := int(sample.copies[groups.of_subject < 0].sum()):
        cautions.append(
            f"{groups.by} is missing for {counted(ungrouped, 'subject')}, whom the means leave "
            "out. Fill it in to count them."
        )
    return cautions


def _on_the_method(
    problem: Problem, sample: Sample, measure: str, clusters: Array | None
) -> list[str]:
    """The notes that name the estimator, and say how it treats rounding and late entry."""
    method = sample.ending.mean_named_for
    if measure == "alive":
        method = "Kaplan and Meier's"
    units = "subjects" if clusters is None else counted(int(clusters.max()) + 1, "cluster")
    notes = [f"{method} estimate, from all gaps. The errors are robust over {units}."]
    if sample.rounding.given:
        if not _gives_gaps(problem):
            how = "An event counts from the middle of its recorded step"
        elif not drifts_by_rounding(sample):
            how = "A rounded gap is taken as recorded"
        else:
            how = "A rounded gap is taken at its interval's middle"
        notes.append(f"{how}, so each time is known to a step at best.")
    if late := int(sample.copies[sample.entry.times > 0].sum()):
        notes.append(f"Left out for having entered late: {counted(late, 'subject')}.")
    return notes


def ends_at_events(samples: list[Sample], tolerated: float = 0.0) -> list[str]:
    """The caution that is due if over the `tolerated` fraction of the histories end at an event."""
    ended = 0
    subjects = 0
    for sample in samples:
        at_event = sample.ends_at_event & ~sample.ending.died
        ended += sample.copies[at_event].sum()
        subjects += sample.copies.sum()
    if ended <= tolerated * subjects:
        return []
    return [
        f"The records of {counted(int(ended), 'subject')} end at an event. The mean is biased if "
        "that event is why they end. If follow-up went on, smr.from_events adds its end."
    ]
