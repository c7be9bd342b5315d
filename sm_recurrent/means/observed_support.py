"""The times at which the records support the interval of an observed mean.

The interval takes the mean's log to be normal, and its variance as known. Both fail early, while
few subjects have had an event, and late, when few are still followed. The limits here come from
the benchmark tests/benchmarks/observed_mean.py.
"""

from __future__ import annotations

from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import NamedTuple

import numpy as np

from sm_recurrent.core.errors import counted, first_few
from sm_recurrent.core.numerics import Array
from sm_recurrent.margins.curve import TIE
from sm_recurrent.means.curves import MeanCurves
from sm_recurrent.means.ghosh_lin import ObservedMean

#: The interval needs so many subjects who are still followed, and so many who have had an event.
FEWEST_FOLLOWED = 30
FEWEST_WITH_EVENT = 10
#: With clusters, so many of those must be followed too.
FEWEST_CLUSTERS = 25
_MOST_GROUPS_NAMED = 4


class Span(NamedTuple):
    """The times from `first` to `last`, which are none if they stand the other way round."""

    first: float
    last: float

    def includes(self, times: Array, tie: float) -> Array:
        return (times * (1.0 + tie) >= self.first) & (times * (1.0 - tie) <= self.last)


def span(mean: ObservedMean, measure: str) -> Span:
    """The times at which one group's interval holds."""
    sample = mean.sample
    if measure == "alive" and not sample.ending.given:  # it is the time itself, without any error
        return Span(0.0, np.inf)
    subjects = sample.copies * _efficiency(sample.weights.values, sample.copies)
    return Span(_first_time(mean, measure, subjects), _last_time(mean, measure, subjects))


def _first_time(mean: ObservedMean, measure: str, subjects: Array) -> float:
    """When enough have had an event. Each subject counts for its effective number, `subjects`."""
    if measure == "alive":
        with_event = mean.died
        position = mean.life_followed_to
    else:
        # Each subject's first event that adds anything.
        never = len(mean.grid)
        adds = np.where(mean.amounts != 0, mean.record_end, never)
        position = np.minimum.reduceat(adds, mean.sample.starts)
        with_event = position < never
        position = np.where(with_event, position, 0)
    so_far = mean.on_grid(position, np.where(with_event, subjects, 0.0)).cumsum()
    enough = so_far >= FEWEST_WITH_EVENT
    if mean.clusters is not None:
        enough &= _clusters_since(mean, position, with_event) >= FEWEST_WITH_EVENT
    return mean.grid[enough.argmax()] if enough.any() else np.inf


def _last_time(mean: ObservedMean, measure: str, subjects: Array) -> float:
    """Until when enough are still followed.

    The dead are not lost: their number of events is known for good. So the count is of those who
    would be followed had nobody died. That is the number at risk over the chance of being alive.
    """
    last = mean.followed_to(measure)
    at_risk = mean.still_there(last, subjects)
    enough = at_risk >= FEWEST_FOLLOWED * mean.survival_before * (1.0 - TIE)
    if mean.clusters is not None:
        enough &= _clusters_until(mean, last) >= FEWEST_CLUSTERS * (1.0 - TIE)
    if enough.all():
        return mean.reach(measure)
    return mean.grid[enough.argmin() - 1] if enough[0] else -np.inf


def _efficiency(weights: Array, copies: Array) -> float:
    """Kish's effective number of units, ``(sum w)^2 / sum w^2``, as a fraction of their number."""
    of_a_copy = weights / copies
    effective = weights.sum() ** 2 / (copies @ of_a_copy**2)
    return min(effective / copies.sum() * (1.0 + TIE), 1.0)


def _clusters_since(mean: ObservedMean, position: Array, with_event: Array) -> Array:
    """At each time of the grid, the number of clusters that have had an event."""
    assert mean.clusters is not None
    first = np.full(mean.clusters.max() + 1, len(mean.grid))
    np.minimum.at(first, mean.clusters[with_event], position[with_event])
    return np.bincount(first, minlength=len(mean.grid) + 1)[:-1].cumsum()


def _clusters_until(mean: ObservedMean, last: Array) -> Array:
    """At each time of the grid, the effective number of clusters that are still followed."""
    assert mean.clusters is not None
    cluster = np.unique(mean.clusters, return_inverse=True)[1]
    sizes = np.bincount(cluster, mean.sample.weights.values)
    latest = np.zeros(len(sizes), np.intp)
    np.maximum.at(latest, cluster, last)
    ones = np.ones(len(sizes))
    followed = mean.still_there(latest, ones) / mean.survival_before
    return _efficiency(sizes, ones) * np.minimum(followed, len(sizes))


def cautions(means: list[ObservedMean], curves: MeanCurves) -> list[str]:
    """What is to be said of estimates outside their group's span. A zero at time zero is sure."""
    assert curves.holds is not None
    sure = (curves.times == 0) & (curves.estimate == 0)
    doubtful = ~curves.holds & ~np.isnan(curves.estimate) & ~sure
    failing = np.flatnonzero(doubtful.any(axis=1))
    if not len(failing):
        return []
    parts = [_on_one_group(curves, i, means[i], doubtful[i]) for i in failing[:_MOST_GROUPS_NAMED]]
    if len(failing) > _MOST_GROUPS_NAMED:
        parts.append(
            f"It fails in the same way{curves.groups.named(failing[_MOST_GROUPS_NAMED:])}."
        )
    or_fitted = ", or a fitted model's mean" if curves.quantity.value is None else ""
    return [
        f"The observed mean's interval needs {_needs(means[0], curves)}. With fewer it "
        f"may be too narrow, and so may a contrast's. {' '.join(parts)} Where it does "
        f"not, report the estimate with the number at risk{or_fitted}."
    ]


def caution_of_a_plot(means: list[ObservedMean], curves: MeanCurves) -> list[str]:
    """What is to be said of a plot, whose band shows where it holds, if that is nowhere."""
    assert curves.holds is not None
    never = ~curves.holds.any(axis=1)
    caution = (
        f"The observed mean's interval holds at no time{curves.groups.named(never)}, so its band "
        f"may be too narrow: it needs {_needs(means[0], curves)}."
    )
    return [caution] if never.any() else []


def _happened(curves: MeanCurves) -> str:
    if curves.measure == "alive":
        return "died"
    value = curves.quantity.value
    return "had an event" if value is None else f"had an event that adds to {value}"


def _needs(mean: ObservedMean, curves: MeanCurves) -> str:
    """In words: how many subjects the interval needs."""
    followed = f"{FEWEST_FOLLOWED} subjects"
    with_event = f"{FEWEST_WITH_EVENT}"
    unequal = mean.sample.weights.wording.if_unequal
    if mean.clusters is not None:
        followed += f" in {FEWEST_CLUSTERS} clusters"
        with_event += f" in {FEWEST_WITH_EVENT} clusters"
        unequal = " (more if their weights or sizes differ)"
    return f"{followed} still followed, and {with_event} who have {_happened(curves)}{unequal}"


def _on_one_group(curves: MeanCurves, group: int, mean: ObservedMean, doubtful: Array) -> str:
    """In words: why a group's interval fails at the `doubtful` times, and where it holds."""
    assert curves.at_risk is not None
    holds = span(mean, curves.measure)
    times = curves.times[doubtful]
    causes = []
    units = "subjects" if mean.clusters is None else "subjects or clusters"
    if times.min() < holds.first:
        latest = times[times < holds.first].max()
        causes.append(f"too few {units} have {_happened(curves)} by time {latest:.6g}")
    if times.max() > holds.last:
        left = f"{curves.at_risk[group, doubtful][times.argmax()]} at risk"
        if mean.clusters is not None:
            ends = mean.grid[mean.followed_to(curves.measure)]
            followed = mean.clusters[ends >= times.max() * (1.0 - mean.tie)]
            left += f", in {counted(len(np.unique(followed)), 'cluster')}"
        causes.append(f"too few remain at time {times.max():.6g} ({left})")
    groups = curves.groups
    who = "Here" if groups.by is None else f"For {groups.by} = {first_few([groups.keys[group]])},"
    return f"{who} {' and '.join(causes)}: it holds {_in_words(holds)}."


def _in_words(times: Span) -> str:
    if times.first > times.last:
        return "at no time"
    first = _shown(times.first, ROUND_CEILING)
    if times.last == np.inf:
        return f"from time {first} on"
    return f"from time {first} to {_shown(times.last, ROUND_FLOOR)}"


def _shown(time: float, rounding: str) -> str:
    """Four digits, rounded towards the inside of the span, so that they can be asked for."""
    rounded = Context(prec=4, rounding=rounding).create_decimal(f"{time:.10g}")
    return f"{float(rounded):.10g}"
