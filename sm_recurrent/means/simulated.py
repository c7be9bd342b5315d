"""A model's mean number of events by a time, from histories simulated from the origin.

With ``T_k`` the time of a history's k-th event, and ``D`` its time of death:

    events(t) = sum over k of P(T_k <= t and T_k <= D)
    alive(t)  = E min(D, t)
    rate(t)   = events(t) / alive(t)

Three things keep the simulation's error small. The histories are the points of a scrambled Sobol
sequence, whose coordinates choose the subject, the time of death and each gap. Short first gaps,
which most events follow, are drawn more often and weighted down. And every group, at every value
of the parameters, takes the same points, so that their differences are precise.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.means.beyond_records import most_events
from sm_recurrent.means.cohorts import Cohorts
from sm_recurrent.prediction.future_counts import MOST_COUNTED, NEGLIGIBLE, Mean, Tally, follow
from sm_recurrent.prediction.next_gap import Forecaster, Paths, Waiting

#: The histories are split into this many batches, whose spread shows the simulation's error.
BATCHES = 8
#: The gaps after these take ordinary random numbers.
_SOBOL_GAPS = 30
#: The subjects are ranked by risk and cut into this many bands: see `_spread_thinly`.
_BANDS = 64
#: No simulation has fewer histories a group.
_FEWEST = 64


class Simulated(NamedTuple):
    """A measure in each batch of histories, and where the simulation fell short.

    `batches` has the shape (batches, groups, times), and the others (groups, times).
    """

    batches: Array
    #: The share of the histories that ran out of gaps.
    exhausted: Array
    #: Where a few very long histories carry the mean, which may then be infinite.
    unsettled: Array
    #: Where a two-stage fit's margins do not reach.
    unknown: Array
    #: The share of the events that come after as many as the longest history in the records has.
    beyond_records: Array

    @property
    def value(self) -> Array:
        return self.batches.mean(axis=0)


class FittedMean:
    """Simulates the groups' means at any value of the parameters, always from the same points.

    There are `nsim` points, rounded up to a power of two. Each gives one history in every group.
    The `times` that the methods take must rise.
    """

    def __init__(
        self, problem: Problem, model: Forecaster, cohorts: Cohorts, nsim: int, seed: int
    ) -> None:
        power = int(max(nsim, _FEWEST) - 1).bit_length()
        self.nsim = 2**power
        self.seed = seed
        self.most_recorded = most_events(problem.records)
        self.covariates = problem.with_records(cohorts.records).future
        gaps = int(min(problem.structure.horizon, _SOBOL_GAPS))
        points = qmc.Sobol(2 + gaps, seed=seed).random_base2(power).T + 2.0**-31  # never zero
        self.first_gap, self.rank, self.death, *self.later_gaps = np.ascontiguousarray(points)
        #: For each group and point, the subject whose history it is.
        self.subjects = self._subjects(model, cohorts)

    def _subjects(self, model: Forecaster, cohorts: Cohorts) -> Array:
        """Neighbouring points get subjects of like risk, each in proportion to its weight."""
        count = len(cohorts.group)
        at_origin = Waiting.at_origin(self.covariates, np.arange(count))
        with np.errstate(all="ignore"):
            typical_first_gap = model.curves.inverse(0, np.zeros(count), at_origin)
        order = np.lexsort([typical_first_gap, cohorts.group])
        chosen = []
        for members in np.split(order, np.bincount(cohorts.group).cumsum()[:-1]):
            cumulative = cohorts.weight[members].cumsum()
            chosen.append(members[cumulative.searchsorted(self.rank * cumulative[-1])])
        return np.array(chosen)

    def simulate(
        self, model: Forecaster, times: Array, measure: str, size: int, until: Array | None = None
    ) -> Simulated:
        """The `measure` from the first `size` points, up to each group's time `until`."""
        groups = len(self.subjects)
        # The paths stand group by group, and within a group batch by batch.
        point = np.tile(np.arange(size), groups)
        batch = np.arange(groups * size) // (size // BATCHES)
        subjects = self.subjects[:, :size].ravel()
        with np.errstate(all="ignore"):
            paths = model.at_origin(self.covariates, subjects, self.death[point])
            alive = _time_alive(paths.life, times, batch)
            alive = alive.reshape(groups, BATCHES, len(times)).swapaxes(0, 1)
            if measure == "alive":
                shape = (groups, len(times))
                return Simulated(
                    batches=alive,
                    exhausted=np.zeros(shape),
                    unsettled=np.zeros(shape, bool),
                    unknown=np.full(shape, np.isnan(paths.life).any()),
                    beyond_records=np.zeros(shape),
                )
            # The first gap's uniform is v ** 2, with the density 1 / (2 v). So its weight is 2 v.
            tally = Tally(times, batch, weight=2.0 * self.first_gap[point] / size)
            if until is None:
                until = np.full(groups, times[-1])
            events = self._events(model, paths, point, tally, until)
            return _rate(events, alive) if measure == "rate" else events

    def simulate_all(self, model: Forecaster, times: Array, measure: str) -> Simulated:
        """The `measure` from all points.

        A few of them first show the times by which most histories have more events than are
        counted, so that the rest need not go that far.
        """
        if model.structure.horizon < MOST_COUNTED:
            return self.simulate(model, times, measure, self.nsim)
        exhausted = self.simulate(model, times, measure, _FEWEST).exhausted
        beyond = exhausted > 0.5
        until = np.where(beyond, -np.inf, times).max(axis=1)
        simulated = self.simulate(model, times, measure, self.nsim, until)
        return simulated._replace(exhausted=np.where(beyond, exhausted, simulated.exhausted))

    def _events(
        self, model: Forecaster, paths: Paths, point: Array, tally: Tally, until: Array
    ) -> Simulated:
        """Follow the paths event by event, and add up the fraction that has each by each time."""
        groups = len(until)
        size = len(point) // groups
        times = tally.times
        shape = (groups, BATCHES, len(times))
        batches = np.zeros(shape)
        blind = np.zeros(tally.shape)
        beyond_records = np.zeros((groups, len(times)))
        mean = Mean((groups, len(times)))
        limit = until.repeat(size)

        def exponential_draws(gap: int, path: Array) -> Array:
            return -np.log1p(-self._uniform(gap, point[path]))

        for number, step in enumerate(follow(model, paths, limit, exponential_draws), start=1):
            by_batch = tally.events(step).reshape(shape)
            batches += BATCHES * by_batch
            blind += tally.blind(step)
            reached = by_batch.sum(axis=1)
            if number > self.most_recorded:
                beyond_records += reached
            judge = self._spread_thinly(step.path, size) if mean.about_to_judge else True
            given_up = mean.add(reached, judge)
            if given_up:  # in place, so that `follow` drops the paths that are no longer needed
                limit[:] = np.minimum(until, mean.wanted(times)).repeat(size)
        unsettled = np.logical_or.accumulate(mean.unsettled, axis=1)
        events = batches.mean(axis=1)
        return Simulated(
            batches=batches.swapaxes(0, 1),
            exhausted=np.where(unsettled, 0.0, reached),
            unsettled=unsettled,
            unknown=blind.reshape(shape).sum(axis=1) > NEGLIGIBLE,
            beyond_records=np.where(events > 0, beyond_records / events, 0.0),
        )

    def _uniform(self, gap: int, point: Array) -> Array:
        """The number in (0, 1) from which each of these points draws this gap."""
        if gap == 0:
            return self.first_gap[point] ** 2
        if gap <= len(self.later_gaps):
            return self.later_gaps[gap - 1][point]
        return np.random.default_rng([self.seed, gap]).random(point.max() + 1)[point]

    def _spread_thinly(self, path: Array, size: int) -> Array:
        """For each group, whether these paths are rare even among those of like risk.

        If not, their many events are what their covariates make them, and the mean will settle.
        """
        groups = len(self.subjects)
        group, point = np.divmod(path, size)
        band = (self.rank[point] * _BANDS).astype(np.intp)
        counts = np.bincount(group * _BANDS + band, minlength=groups * _BANDS)
        return counts.reshape(groups, _BANDS).max(axis=1, keepdims=True) <= 0.2 * size / _BANDS


def _time_alive(life: Array | float, times: Array, batch: Array) -> Array:
    """Each batch's mean of ``min(life, t)``: ``t`` for the living, and their lives for the dead."""
    life = np.broadcast_to(life, len(batch))
    size = len(batch) // (batch[-1] + 1)
    dead = Tally(times, batch).by(life)
    lived = Tally(times, batch, weight=life).by(life)
    return (1.0 - dead / size) * times + lived / size


def _rate(events: Simulated, alive: Array) -> Simulated:
    """Events over time alive. A batch's value is that ratio, made linear about the two means."""
    mean_alive = alive.mean(axis=0)
    rate = events.value / mean_alive
    return events._replace(batches=rate + (events.batches - rate * alive) / mean_alive)
