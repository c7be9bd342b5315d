"""The mean number of events by a time, estimated without a model.

With ``S`` the Kaplan-Meier estimate of being alive, ``dN`` the events and ``Y`` those at risk:

    events(t) = sum over u <= t of S(u-) dN(u) / Y(u)
    alive(t)  = integral of S from 0 to t
    rate(t)   = events(t) / alive(t)

The first is Ghosh and Lin's estimate, and without deaths Nelson and Aalen's. A variance is the
sum of the subjects' squared influences, which are the derivatives in their weights.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from sm_recurrent.core.errors import RecordError
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Deaths, Sample
from sm_recurrent.margins.curve import TIE
from sm_recurrent.margins.nelson_aalen import Ties
from sm_recurrent.records.coding import so_far

MEASURES = ("events", "alive", "rate")


def followed_from_zero(sample: Sample, who: str) -> Sample:
    """Late entrants were selected for having had no event, so they are left out."""
    if sample.entry is None:
        return sample
    if sample.entry.all():
        raise RecordError(
            f"No subject{who} was followed from time zero, and late entrants are selected for "
            "having had no event, so no mean was observed. Use the fit's mean_events."
        )
    return sample.take(np.flatnonzero(sample.entry == 0))


def capped(sample: Sample, most: int) -> Sample:
    """Histories that count `most` events at most: the last of those ends them, as death does."""

    first = sample.first_gaps(most)
    full, total = (first.sizes == most) & first.event[first.lasts], first.total_times()[0]
    time, died, exog = _deaths(first, total)
    return replace(first, deaths=Deaths(np.where(full, total, time), died | full, exog))


def at_middles(sample: Sample) -> Sample:
    """Gaps that were rounded up, or down, would make every later event ever later, or earlier.
    So each is taken at the middle of its interval.

    Errors of rounding to the nearest cancel, and with a terminal event the sum of the recorded
    gaps is taken as exact. Such a sample is returned itself.
    """
    if sample.rounding is None or sample.rounding.kind == "nearest" or sample.deaths is not None:
        return sample
    return replace(sample, time=0.5 * np.add(*sample.interval), rounding=None)


def _deaths(sample: Sample, total: Array) -> Deaths:
    return sample.deaths or Deaths(total, np.zeros(len(total), bool), np.zeros((len(total), 0)))


class _Spells(NamedTuple):
    """Stretches of the grid over which a subject's influence is ``values @ coefficients(t)``."""

    start: Array
    stop: Array
    weight: Array
    values: Sequence[Array | float]

    def squares(self, coefficients: Sequence[Array], at: Array, size: int) -> Array:
        """The sum of the squared influences at the positions `at`, without a table of subjects
        by times: each product of two values is added up along the grid."""
        total = np.zeros(len(at))
        for i, j in combinations_with_replacement(range(len(coefficients)), 2):
            product = self.weight * self.values[i] * self.values[j]
            change = np.bincount(self.start, product, size) - np.bincount(self.stop, product, size)
            total += (1 + (i != j)) * coefficients[i] * coefficients[j] * change.cumsum()[at]
        return total


class ObservedMean:
    """The estimates of one group. Curves lie on a grid of the distinct times, after a zero."""

    def __init__(self, sample: Sample) -> None:
        self.sample, ends, n = sample, so_far(sample, sample.time), len(sample.sizes)
        deaths, weight = _deaths(sample, ends[sample.lasts]), sample.weights
        # Gaps that min_gap has raised may add up to more than the time of death.
        ties = Ties(np.append(np.minimum(ends, deaths.time.repeat(sample.sizes)), deaths.time))
        self.grid, self.died = np.append(0.0, ties.times), deaths.died
        #: The positions on the grid at which each record ends, and each subject's follow-up. A
        #: missing value can end the gaps before the follow-up for death.
        self.end, self.exit = ties.rank[:-n] + 1, ties.rank[-n:] + 1

        def on_grid(positions: Array, values: Array) -> Array:
            return np.bincount(positions, values, len(self.grid))

        def at_risk(last: Array) -> Array:
            return on_grid(last, weight)[::-1].cumsum()[::-1]

        living, dying = at_risk(self.exit), on_grid(self.exit, weight * self.died)
        self.hazard, self.per_survivor = dying / living, _reciprocal(living - dying)
        self.survival = (1.0 - self.hazard).cumprod()
        before = np.append(1.0, self.survival[:-1])
        self.per_watched = _reciprocal(at_risk(self.end[sample.lasts]))
        #: What one event adds to the mean.
        self.worth = before * self.per_watched
        self.rises = self.worth * on_grid(self.end, weight.repeat(sample.sizes) * sample.event)
        self.events = self.rises.cumsum()
        self.alive = (before * np.diff(self.grid, prepend=0.0)).cumsum()

    def reach(self, measure: str) -> float:
        """The longest time of which the records know."""
        last = (self.exit if measure == "alive" else self.end).max()
        return float(self.grid[last]) if self.survival[last] > 0 else np.inf

    @property
    def well_followed(self) -> float:
        """The time to which a twentieth of the subjects were followed."""
        return float(np.quantile(self.grid[self.end[self.sample.lasts]], 0.95))

    def at(self, times: Array, measure: str) -> tuple[Array, Array]:
        """The estimates and their variances; NaN beyond `reach`."""
        at = self.grid.searchsorted(times * (1.0 + TIE), "right") - 1
        events = self.events[at]
        alive = self.alive[at] + self.survival[at] * (times - self.grid[at])
        alive, one = np.where(self.survival[at] == 1, times, alive), np.ones(len(times))
        with np.errstate(all="ignore"):
            # The measure, and its derivatives in the events and in the time alive.
            estimate, d_events, d_alive = {
                "events": (events, one, 0 * one),
                "alive": (alive, 0 * one, one),
                "rate": (events / alive, 1 / alive, -events / alive**2),
            }[measure]
            variance = self._variance(at, d_events * events + d_alive * alive, d_events, d_alive)
        known = (times <= self.reach(measure) * (1.0 + TIE)) & np.isfinite(estimate)
        return np.where(known, estimate, np.nan), np.where(known, variance.clip(0.0), np.nan)

    def _variance(self, at: Array, level: Array, d_events: Array, d_alive: Array) -> Array:
        """A subject's influence on a curve ``h`` has two parts, with ``dM`` the observed less the
        expected. Its own events add ``sum of worth(u) dM(u)`` to the mean. Its death adds
        ``sum of (h(u) - h(t)) dM_death(u) / survivors(u)``."""
        sample, size = self.sample, len(self.grid) + 1
        weight = sample.weights ** (2 if sample.weighting == "prob" else 1)
        expected = (self.rises * self.per_watched).cumsum()
        worth = self.worth[self.end] * sample.event
        own = so_far(sample, worth)
        last = self.end[sample.lasts]
        settled = own[sample.lasts] - expected[last]

        curves, coefficients = [1.0, self.events, self.alive], [-level, d_events, d_alive]
        each = [curve * self.per_survivor for curve in curves]
        due = [(part * self.hazard).cumsum() for part in each]
        living = -(np.array(coefficients) * np.array(due)[:, at]).sum(axis=0)
        final = [self.died * a[self.exit] - b[self.exit] for a, b in zip(each, due, strict=True)]

        begin = np.where(sample.gap > 0, np.roll(self.end, 1), 0)
        in_a_gap = _Spells(begin, self.end, weight.repeat(sample.sizes), [own - worth, 1.0])
        only_alive = _Spells(last, self.exit, weight, [settled, 1.0])
        gone = _Spells(self.exit, np.full(len(last), size - 1), weight, [settled, *final])
        return (
            in_a_gap.squares([d_events, living - d_events * expected[at]], at, size)
            + only_alive.squares([d_events, living], at, size)
            + gone.squares([d_events, *coefficients], at, size)
        )


def _reciprocal(weights: Array) -> Array:
    """Zero where nobody is left."""
    return np.divide(1.0, weights, out=np.zeros(len(weights)), where=weights > 0)
