"""Where the events' gaps heap: at one length, on a grid, or around the times of visits."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample
from sm_recurrent.estimation.fit import Fit, remembered
from sm_recurrent.margins.nelson_aalen import Ties

#: A heap has this share of the events, and at least this many, at one length.
_HEAP = 0.1
_FEWEST = 5
#: The periods between visits that are tried, and the z beyond which gaps heap on one. Among so
#: many periods, chance alone reaches that z less than once in 5,000 samples.
_PERIODS = 600
_CLEAR = 5.0
#: A weaker heaping cannot be what distorts a margin.
_LEAST_STRENGTH = 0.1
#: So many events show any heaping that matters.
_MOST_EVENTS = 5000


class Heap(NamedTuple):
    """The length of gap that most events have, and their share of all events."""

    length: float
    share: float


class Visits(NamedTuple):
    """The `period` on whose multiples the gaps heap, and the `share` within a quarter of it."""

    period: float
    share: float


def _repeats(sample: Sample) -> tuple[Ties, Array]:
    """The events' gaps, and how many events have each distinct length."""
    ties = Ties(sample.time[sample.event])
    return ties, np.bincount(ties.rank, sample.record_copies[sample.event])


def uncovered_heap(sample: Sample) -> Heap | None:
    """The largest heap, if it is too large, and not what the model's `resolution` makes."""
    ties, counts = _repeats(sample)
    mass = np.bincount(ties.rank, sample.record_weights[sample.event])
    largest = mass.argmax()
    share = mass[largest] / mass.sum()
    if share < _HEAP or counts[largest] < _FEWEST or sample.rounding.allows_for(usual_step(sample)):
        return None
    return Heap(float(ties.times[largest]), float(share))


def usual_step(sample: Sample) -> float:
    """The step of the grid on which the repeated gaps lie, or NaN if there is only one."""
    ties, counts = _repeats(sample)
    repeated = ties.times[counts > 1]
    if len(repeated) < 2:
        return np.nan
    # Weighting the distances by their length passes over small offsets, as in 1 and 1.01.
    distances = np.sort(np.diff(repeated))
    middle = distances[distances.cumsum().searchsorted(0.5 * distances.sum())]
    # A few repeats in the sparse tail lie many steps apart, so the shortest distance that is no
    # mere offset counts.
    step = distances[distances > 0.1 * min(middle, distances[len(distances) * 3 // 4])][0]
    nearest = repeated[np.abs(repeated - step).argmin()]
    return float(nearest if abs(nearest - step) < 0.05 * step else step)


def grid_step(sample: Sample) -> float | None:
    """The step of which every event's gap is a multiple, if the gaps show one."""
    times = sample.time[sample.event]
    distinct = _repeats(sample)[0].times
    if len(distinct) in (1, len(times)) and sample.copies.max() == 1:
        return None
    for guess in usual_step(sample), np.diff(distinct).min(initial=np.inf):
        if not 0 < guess < np.inf:
            continue
        # All the gaps together give the step more exactly than two neighbours do.
        steps = np.rint(times / guess)
        step = float(f"{times @ steps / (steps @ steps):.12g}")
        if np.abs(times / step - steps).max() < 1e-3:
            return step
    return None


@remembered
def heaping_on_visits(fit: Fit) -> Visits | None:
    """The period around whose multiples the events' gaps gather, if there is one."""
    sample = fit.sample
    copies = sample.record_copies[sample.event]
    count = min(int(copies.sum()), _MOST_EVENTS)
    # Gaps at even steps of their order stand for all of them.
    order = sample.time[sample.event].argsort()
    places = copies[order].cumsum().searchsorted(np.linspace(0, copies.sum() - 1, count), "right")
    times = sample.middle_time[sample.event][order[places]]
    step = sample.rounding.step or grid_step(sample) or 0.0
    times = times + step * np.random.default_rng(0).uniform(-0.5, 0.5, count)  # hides the grid
    longest = float(np.quantile(times, 0.9))
    shortest = max(2.5 * step, longest / 40)
    if not 0 < shortest < longest:
        return None
    times = times[times < 2 * longest]
    frequencies, spacing = np.linspace(1 / longest, 1 / shortest, _PERIODS, retstep=True)
    evidence = partial(_evidence, times)
    roughly = max(frequencies, key=evidence)
    if evidence(roughly) < _CLEAR:
        return None
    period = 1 / max(roughly + spacing * np.linspace(-1, 1, 41), key=evidence)
    is_near = np.cos(2 * np.pi * times[times > period / 2] / period) > 0
    return Visits(float(period), float(is_near.mean()))


def _evidence(times: Array, frequency: float) -> float:
    """A z for heaps at the multiples of the period ``p = 1 / frequency``; 0 if they are weak.

    Each gap t beyond p / 2 gives ``cos(2 pi t / p)``. A density that is straight around each
    multiple of p gives these a mean of 0, and one that is convex a mean below that. The two
    multiples with the largest sums are left out, since they may just be the density's modes or
    ends. The others' n values give ``z = sum / sqrt(n / 2)``.
    """
    periods = times[times * frequency > 0.5] * frequency
    multiple = np.rint(periods).astype(np.intp)
    sums = np.bincount(multiple, np.cos(2 * np.pi * periods))
    others = sums.argsort(kind="stable")[:-2]
    count = np.bincount(multiple)[others].sum()
    total = sums[others].sum()
    return float(total / np.sqrt(count / 2)) if total > _LEAST_STRENGTH * count else 0.0
