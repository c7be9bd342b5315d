"""The mean number of events by a time, estimated without a model.

With ``S`` the Kaplan-Meier estimate of being alive, ``dN`` the events and ``Y`` those at risk:

    events(t) = sum over u <= t of S(u-) dN(u) / Y(u)
    alive(t)  = integral of S from 0 to t
    rate(t)   = events(t) / alive(t)

The first is Ghosh and Lin's estimate, and without deaths Nelson and Aalen's. For the mean of a
value, such as a cost, each event adds its value to ``dN`` in place of one. A variance is the sum of
the squared influences of the subjects, or of their clusters. A subject's influence is the
estimate's derivative in its weight.

References
----------
Ghosh and Lin (2000). Nonparametric analysis of recurrent events and death. Biometrics 56, 554-562.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sm_recurrent.core.ending import Deaths
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample
from sm_recurrent.margins.curve import TIE
from sm_recurrent.margins.nelson_aalen import Ties
from sm_recurrent.means.influence import Influence, Term

MEASURES = ("events", "alive", "rate")


def capped(sample: Sample, most: int) -> Sample:
    """Histories that count `most` events at most: the last of those ends them, as death does."""
    first = sample.first_gaps(most)
    full = (first.sizes == most) & first.event[first.lasts]
    last_seen = np.where(full, first.total_time, first.last_seen)
    return replace(first, ending=Deaths(first.ending.died | full, last_seen))


class Timing(NamedTuple):
    """How to read the records' times."""

    #: Events count from this long after their recorded time, but within their subject's follow-up.
    lag: float = 0.0
    #: Times that differ by less than this share of their size are the same time.
    tie: float = TIE


class MeanAtTimes(NamedTuple):
    """A measure at some times, and the influences on it."""

    value: Array
    influence: Influence


class ObservedMean:
    """The estimates of one group, from which any measure can be read at any time.

    Curves lie on a `grid` of the distinct times, after a zero. `clusters` numbers each subject's
    cluster. `amounts` says what each record adds, which by default is one for an event.
    """

    def __init__(
        self,
        sample: Sample,
        timing: Timing,
        clusters: Array | None = None,
        amounts: Array | None = None,
    ) -> None:
        self.sample = sample
        self.amounts = sample.event.astype(float) if amounts is None else amounts
        self.clusters = clusters
        self.tie = timing.tie
        self.died = sample.ending.died
        weight = sample.weights.values
        # Without clusters each copy of a subject is a unit, so their squared influences add up.
        self._unit_weights = np.sqrt(sample.weights.squares) if clusters is None else weight
        #: The positions on the grid at which each record ends, and each subject's follow-up for
        #: events and for death. A missing value can end the former before the latter.
        self.grid, *positions = _grid_and_positions(sample, timing)
        self.record_end, self.events_followed_to, self.life_followed_to = positions

        # Kaplan and Meier's S.
        living = self.still_there(self.life_followed_to, weight)
        dying = self.on_grid(self.life_followed_to, np.where(self.died, weight, 0.0))
        self.hazard = dying / living
        self.per_survivor = _reciprocal(living - dying)
        self.survival = (1.0 - self.hazard).cumprod()
        #: ``S(u-)``, the chance of being alive just before each time.
        self.survival_before = np.append(1.0, self.survival[:-1])

        #: ``1 / Y(u)``.
        self.per_at_risk = _reciprocal(self.still_there(self.events_followed_to, weight))
        #: ``S(u-) / Y(u)``, which is what one event adds to the mean.
        self.per_event = self.survival_before * self.per_at_risk
        weighted_amounts = self.amounts * sample.record_weights
        self.increments = self.per_event * self.on_grid(self.record_end, weighted_amounts)
        self.events = self.increments.cumsum()
        self.alive = (self.survival_before * np.diff(self.grid, prepend=0.0)).cumsum()

    def on_grid(self, positions: Array, values: Array) -> Array:
        """The sum of the values at each time."""
        return np.bincount(positions, values, len(self.grid))

    def still_there(self, last: Array, values: Array) -> Array:
        """At each time, the sum of the values whose `last` position is there or later."""
        return self.on_grid(last, values)[::-1].cumsum()[::-1]

    def followed_to(self, measure: str) -> Array:
        """The position at which each subject stops informing this measure."""
        return self.life_followed_to if measure == "alive" else self.events_followed_to

    def reach(self, measure: str) -> float:
        """The longest time of which the records know."""
        last = self.followed_to(measure).max()
        return float(self.grid[last]) if self.survival[last] > 0 else np.inf

    @property
    def well_followed(self) -> float:
        """The time to which a twentieth of the subjects were followed."""
        return float(np.quantile(self.grid[self.events_followed_to], 0.95))

    def at_risk(self, times: Array, measure: str) -> Array:
        """The number of subjects who are alive and followed up to each time, or beyond it."""
        followed = np.append(self.still_there(self.followed_to(measure), self.sample.copies), 0)
        return followed[self.grid.searchsorted(times * (1.0 - self.tie))].astype(np.int64)

    def at(self, times: Array, measure: str) -> MeanAtTimes:
        """The estimates at rising times; NaN beyond `reach`."""
        if measure == "events":
            value, influence = self._events(times)
        elif measure == "alive":
            value, influence = self._alive(times)
        else:
            value, influence = self._rate(times)
        estimable = (times <= self.reach(measure) * (1.0 + self.tie)) & np.isfinite(value)
        return MeanAtTimes(np.where(estimable, value, np.nan), influence)

    def positions_at(self, times: Array) -> Array:
        """The last position on the grid that is not after each time."""
        return self.grid.searchsorted(times * (1.0 + self.tie), "right") - 1

    def _events(self, times: Array) -> MeanAtTimes:
        """The mean number of events.

        A subject's own events have the influence ``sum over u <= t of S(u-) dM(u) / Y(u)``, where
        ``dM`` is its events less the expected ones. Its death changes the weight of all later
        events.
        """
        sample = self.sample
        at = self.positions_at(times)
        subjects = np.arange(len(sample.sizes))
        expected = (self.increments * self.per_at_risk).cumsum()
        event_at = self.record_end[sample.event]
        event_of = sample.subject[sample.event]
        influence = [
            self._term(
                at, event_of, event_at, self.per_event[event_at] * self.amounts[sample.event]
            ),
            # The expected events: up to t while it is followed, and then up to its last time.
            self._until(at, self.events_followed_to).times(-expected[at]),
            self._term(at, subjects, self.events_followed_to, -expected[self.events_followed_to]),
            *self._through_death(at, self.events, self.events[at]),
        ]
        return MeanAtTimes(self.events[at], influence)

    def _alive(self, times: Array) -> MeanAtTimes:
        """The mean time alive, which only deaths influence."""
        at = self.positions_at(times)
        alive = self.alive[at] + self.survival[at] * (times - self.grid[at])
        alive = np.where(self.survival[at] == 1, times, alive)
        return MeanAtTimes(alive, self._through_death(at, self.alive, alive))

    def _rate(self, times: Array) -> MeanAtTimes:
        """``events / alive``, with the influence ``d events / alive - rate d alive / alive``."""
        events = self._events(times)
        alive = self._alive(times)
        with np.errstate(all="ignore"):
            rate = events.value / alive.value
            per_time = _reciprocal(alive.value)
        influence = [term.times(per_time) for term in events.influence]
        influence += [term.times(-events.value * per_time**2) for term in alive.influence]
        return MeanAtTimes(rate, influence)

    def _through_death(self, at: Array, curve: Array, now: Array) -> Influence:
        """The influence of the subjects' deaths on a `curve` ``h``. `now` holds ``h(t)``.

        A subject adds ``sum over u <= t of (h(u) - h(t)) dM(u) / survivors(u)``, where ``dM`` is
        its death less the expected one.
        """
        if not self.died.any():
            return []
        subjects = np.arange(len(self.died))
        exit = self.life_followed_to
        risk = (self.per_survivor * self.hazard).cumsum()
        weighted_risk = (curve * self.per_survivor * self.hazard).cumsum()
        death = np.where(self.died, self.per_survivor[exit], 0.0)
        return [
            self._until(at, exit).times(now * risk[at] - weighted_risk[at]),
            self._term(at, subjects, exit, death * curve[exit] - weighted_risk[exit]),
            self._term(at, subjects, exit, death - risk[exit]).times(-now),
        ]

    def _until(self, at: Array, last: Array) -> Term:
        """A term that is 1 for each subject before its `last` position, and then 0."""
        subjects = np.arange(len(last))
        ones = np.ones(len(last))
        positions = np.append(np.zeros_like(last), last)
        return self._term(at, np.tile(subjects, 2), positions, np.append(ones, -ones))

    def _term(self, at: Array, subjects: Array, positions: Array, amounts: Array) -> Term:
        """The influences of these subjects change by these amounts at these positions."""
        weights = self._unit_weights[subjects]
        units = subjects if self.clusters is None else self.clusters[subjects]
        return Term(units, at.searchsorted(positions), weights * amounts, np.ones(len(at)))


def _grid_and_positions(sample: Sample, timing: Timing) -> tuple[Array, Array, Array, Array]:
    """The `grid` of an `ObservedMean`, and its three kinds of positions on that.

    They are `record_end`, `events_followed_to` and `life_followed_to`.
    """
    ends = sample.so_far(sample.time)
    last_seen = sample.ending.last_seen(ends[sample.lasts])
    # Gaps that min_gap has raised may add up to more than the time of death.
    followed = np.minimum(ends[sample.lasts], last_seen)
    ends = np.where(sample.event, ends + timing.lag, ends)
    ends = np.clip(ends, 0.0, followed.repeat(sample.sizes))
    ties = Ties(np.concatenate([ends, followed, last_seen]), timing.tie)
    n = len(sample.sizes)
    end, last, exit = np.split(ties.rank + 1, [-2 * n, -n])
    return np.append(0.0, ties.times), end, last, exit


def _reciprocal(weights: Array) -> Array:
    """Zero where nobody is left."""
    return np.divide(1.0, weights, out=np.zeros(len(weights)), where=weights > 0)
