"""The times at which the records support the interval of an observed mean.

The interval takes the mean's log to be normal, and its variance as known. Both fail early, while
few subjects have had an event, and late, when few are still followed. The limits here come from
the benchmark tests/benchmarks/observed_mean.py.
"""

from __future__ import annotations

from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import NamedTuple

import numpy as np

from sm_recurrent.core.errors import first_few
from sm_recurrent.core.numerics import Array
from sm_recurrent.inference.means.curves import MeanCurves
from sm_recurrent.margins.curve import TIE
from sm_recurrent.prediction.observed_mean import ObservedMean

#: The interval needs so many subjects who are still followed, and so many who have had an event.
FEWEST_FOLLOWED, FEWEST_WITH_EVENT = 30, 10
#: With clusters, so many of those must be followed too.
FEWEST_CLUSTERS = 25
_MOST_GROUPS_NAMED = 4


class Span(NamedTuple):
    """The times from `first` to `last`, which are none if they stand the other way round."""

    first: float
    last: float

    def includes(self, times: Array) -> Array:
        return (times * (1.0 + TIE) >= self.first) & (times * (1.0 - TIE) <= self.last)


def span(mean: ObservedMean, measure: str) -> Span:
    """The times at which one group's interval holds."""
    sample = mean.sample
    if measure == "alive" and sample.deaths is None:  # it is the time itself, without any error
        return Span(0.0, np.inf)
    subjects = sample.copies * _efficiency(sample.weights, sample.copies)
    if measure == "alive":
        with_event, position, lag = mean.died, mean.exit, 0.0
    else:
        with_event, position, lag = sample.event[sample.starts], mean.end[sample.starts], mean.lag
    early = mean.on_grid(position, subjects * with_event).cumsum() >= FEWEST_WITH_EVENT
    # The dead are not lost: their number of events is known for good. So the count is of those who
    # would be followed had nobody died. That is the number at risk over the chance of being alive.
    last = mean.followed_to(measure)
    late = mean.still_there(last, subjects) >= FEWEST_FOLLOWED * mean.before * (1.0 - TIE)
    if mean.clusters is not None:
        early &= _clusters_since(mean, position, with_event) >= FEWEST_WITH_EVENT
        late &= _clusters_until(mean, last) >= FEWEST_CLUSTERS * (1.0 - TIE)
    first = max(mean.grid[early.argmax()] + lag, 0.0) if early.any() else np.inf
    if late.all():
        return Span(first, mean.reach(measure))
    return Span(first, mean.grid[late.argmin() - 1] if late[0] else -np.inf)


def _efficiency(weights: Array, copies: Array) -> float:
    """Kish's effective number of units, as a share of their number. Equal weights give 1."""
    each = weights / copies
    return min(weights.sum() ** 2 / (copies @ each**2) / copies.sum() * (1.0 + TIE), 1.0)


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
    sizes, latest = np.bincount(cluster, mean.sample.weights), np.zeros(cluster.max() + 1, np.intp)
    np.maximum.at(latest, cluster, last)
    ones = np.ones(len(sizes))
    return _efficiency(sizes, ones) * np.minimum(
        mean.still_there(latest, ones) / mean.before, len(sizes)
    )


def cautions(means: list[ObservedMean], found: MeanCurves) -> list[str]:
    """What is to be said of estimates outside their group's span. A zero at time zero is sure."""
    assert found.holds is not None
    sure = (found.times == 0) & (found.estimate == 0)
    doubtful = ~found.holds & ~np.isnan(found.estimate) & ~sure
    wrong = np.flatnonzero(doubtful.any(axis=1))
    if not len(wrong):
        return []
    parts = [
        _on_one_group(found, i, span(means[i], found.measure), doubtful[i])
        for i in wrong[:_MOST_GROUPS_NAMED]
    ]
    if len(wrong) > _MOST_GROUPS_NAMED:
        parts.append(f"It fails in the same way{found.groups.named(wrong[_MOST_GROUPS_NAMED:])}.")
    return [
        f"The observed mean's interval needs {_needs(means[0], found.measure)}. With fewer it "
        f"may be too narrow, and so may a contrast's. {' '.join(parts)} At other times, "
        "report the estimate with the number at risk, or a fitted model's mean."
    ]


def caution_of_a_plot(means: list[ObservedMean], found: MeanCurves) -> list[str]:
    """What is to be said of a plot, whose band shows where it holds, if that is nowhere."""
    assert found.holds is not None
    never = ~found.holds.any(axis=1)
    caution = (
        f"The observed mean's interval holds at no time{found.groups.named(never)}, so its band "
        f"may be too narrow: it needs {_needs(means[0], found.measure)}."
    )
    return [caution] if never.any() else []


def _happened(measure: str) -> str:
    return "died" if measure == "alive" else "had an event"


def _needs(mean: ObservedMean, measure: str) -> str:
    event = _happened(measure)
    needs = f"{FEWEST_FOLLOWED} subjects still followed and {FEWEST_WITH_EVENT} who have {event}"
    if mean.clusters is not None:
        needs += f", in {FEWEST_CLUSTERS} and {FEWEST_WITH_EVENT} clusters of equal size"
    if mean.sample.weighting == "prob":
        needs += ", or more if their weights differ"
    return needs


def _on_one_group(found: MeanCurves, group: int, holds: Span, doubtful: Array) -> str:
    assert found.at_risk is not None
    times, causes = found.times[doubtful], []
    if times.min() < holds.first:
        latest = times[times < holds.first].max()
        causes.append(f"too few subjects have {_happened(found.measure)} by time {latest:.6g}")
    if times.max() > holds.last:
        at_risk = found.at_risk[group, doubtful][times.argmax()]
        causes.append(f"too few remain at time {times.max():.6g} ({at_risk} at risk)")
    if holds.first > holds.last:
        where = "at no time"
    elif holds.last == np.inf:
        where = f"from time {_shown(holds.first, ROUND_CEILING)} on"
    else:
        where = (
            f"from time {_shown(holds.first, ROUND_CEILING)} to {_shown(holds.last, ROUND_FLOOR)}"
        )
    groups = found.groups
    who = "Here" if groups.by is None else f"For {groups.by} = {first_few([groups.keys[group]])},"
    return f"{who} {' and '.join(causes)}: it holds {where}."


def _shown(time: float, rounding: str) -> str:
    """Four digits, rounded towards the inside of the span, so that they can be asked for."""
    return f"{float(Context(4, rounding).create_decimal(f'{time:.10g}')):.10g}"
