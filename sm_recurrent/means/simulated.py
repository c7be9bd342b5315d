"""A model's mean number of events by a time, from histories simulated from the origin.

With ``T_k`` the time of a history's k-th event, and ``D`` its time of death:

    events(t) = sum over k of P(T_k <= t and T_k <= D)
    alive(t)  = E min(D, t)
    rate(t)   = events(t) / alive(t)

Three things keep the simulation's error small. The histories are evenly spread `points`, whose
coordinates choose the subject, the time of death and each gap. Short first gaps, which most events
follow, are drawn more often and weighted down. And groups or models that are to be compared take
the same points, so that their differences are precise.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from sm_recurrent.copulas.frailty import quickest_to_draw
from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.means.beyond_records import most_events
from sm_recurrent.means.cohorts import Cohorts
from sm_recurrent.means.points import Points, PointSource
from sm_recurrent.means.side_by_side import side_by_side
from sm_recurrent.prediction.future_counts import MOST_COUNTED, NEGLIGIBLE, Mean, Tally, follow
from sm_recurrent.prediction.next_gap import Forecaster, Paths, Waiting

#: The histories are split into this many batches, whose spread shows the simulation's error.
BATCHES = 8
#: What the first coordinates of a point choose.
_FIRST_GAP, _RANK, _DEATH, _COPULA = range(4)
#: The gaps after these take ordinary random numbers.
_SOBOL_GAPS = 30
#: The subjects are ranked by risk and cut into this many bands: see `_spread_thinly`.
_BANDS = 64
#: No simulation has fewer histories a group.
FEWEST = 64
#: About so many histories, or cells of their tally, are followed in one loop.
_AT_ONCE = 2**18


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

    def with_shortfalls_of(self, other: Simulated) -> Simulated:
        """The same means, which also fall short wherever those of another simulation did."""
        return self._replace(
            exhausted=np.maximum(self.exhausted, other.exhausted),
            unsettled=self.unsettled | other.unsettled,
            unknown=self.unknown | other.unknown,
        )


class FittedMean:
    """Simulates the groups' means at any value of the parameters, always from the same points.

    Each point gives one history in every group. The `times` that the methods take must rise.
    """

    def __init__(self, problem: Problem, model: Forecaster, cohorts: Cohorts, seed: int) -> None:
        self.most_recorded = most_events(problem.records)
        self.covariates = problem.with_records(cohorts.records).future
        self.structure = quickest_to_draw(problem.structure)
        #: The coordinate of the second gap. Before it come any that the copula draws at the origin.
        self.second_gap = _COPULA + self.structure.uniforms_at_origin
        later_gaps = int(min(problem.structure.horizon, _SOBOL_GAPS)) - 1
        self.source = PointSource(self.second_gap + later_gaps, seed)
        #: Each group's subjects in the order of their risk, and their cumulative weights.
        self.members = self._by_risk(model, cohorts)
        self.cumulative = [cohorts.weight[members].cumsum() for members in self.members]

    def _by_risk(self, model: Forecaster, cohorts: Cohorts) -> list[Array]:
        count = len(cohorts.group)
        at_origin = Waiting.at_origin(self.covariates, np.arange(count))
        with np.errstate(all="ignore"):
            typical_first_gap = model.curves.inverse(0, np.zeros(count), at_origin)
        order = np.lexsort([typical_first_gap, cohorts.group])
        return np.split(order, np.bincount(cohorts.group).cumsum()[:-1])

    def simulate(
        self, model: Forecaster, times: Array, measure: str, size: int, until: Array | None = None
    ) -> Simulated:
        """The `measure` from the first `size` points, up to each group's time `until`."""
        if until is None:
            until = np.full(len(self.members), times[-1])
        points = Points(self.source, range(size), streams=[0], groups=len(until))
        return self._simulate([model], times, measure, points, until)

    def simulate_all(self, model: Forecaster, times: Array, measure: str, size: int) -> Simulated:
        """The same up to all times.

        A few points first show the times by which most histories have more events than are
        counted, so that the rest need not go that far.
        """
        if model.structure.horizon < MOST_COUNTED:
            return self.simulate(model, times, measure, size)
        exhausted = self.simulate(model, times, measure, FEWEST).exhausted
        beyond = exhausted > 0.5
        until = np.where(beyond, -np.inf, times).max(axis=1)
        simulated = self.simulate(model, times, measure, size, until)
        return simulated._replace(exhausted=np.where(beyond, exhausted, simulated.exhausted))

    def batches_under(
        self,
        models: Iterable[tuple[Forecaster, int]],
        times: Array,
        measure: str,
        span: range,
        until: Array,
    ) -> Array:
        """The `measure` under many models, each with its stream of the points in `span`.

        It has the axes model, batch, group and time.
        """
        groups = len(until)
        together = max(_AT_ONCE // (groups * max(len(span), BATCHES * len(times))), 1)
        remaining = iter(models)
        batches = []
        while pairs := list(islice(remaining, together)):
            some, streams = zip(*pairs, strict=True)
            points = Points(self.source, span, streams, groups)
            simulated = self._simulate(some, times, measure, points, np.tile(until, len(some)))
            batches += np.split(simulated.batches, len(some), axis=1)
        return np.array(batches)

    def _simulate(
        self, models: Sequence[Forecaster], times: Array, measure: str, points: Points, until: Array
    ) -> Simulated:
        """The groups of each further model count as further groups."""
        groups = len(until)
        size = len(points.span)
        # Within a group, the paths stand batch by batch.
        batch = np.arange(groups * BATCHES).repeat(size // BATCHES)
        with np.errstate(all="ignore"):
            model, paths = self._at_origin(models, points)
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
            tally = Tally(times, batch, weight=points.uniform(_FIRST_GAP) * (2.0 / size))
            events = self._events(model, paths, points, tally, until)
            return _rate(events, alive) if measure == "rate" else events

    def _at_origin(self, models: Sequence[Forecaster], points: Points) -> tuple[Forecaster, Paths]:
        """One history for each model, group and point, and the forecaster that follows them.

        Neighbouring points get subjects of like risk, each in proportion to its weight.
        """
        rank = points.uniform(_RANK).reshape(points.shape)[:, 0]
        subjects = np.hstack(
            [
                members[cumulative.searchsorted(rank * cumulative[-1])]
                for members, cumulative in zip(self.members, self.cumulative, strict=True)
            ]
        )
        death = points.uniform(_DEATH).reshape(subjects.shape)
        each = [
            model.at_origin(self.covariates, subjects[i], death[i])
            for i, model in enumerate(models)
        ]
        model, paths = side_by_side(models, each)
        model = replace(model, structure=self.structure)
        uniforms = [points.uniform(coordinate) for coordinate in range(_COPULA, self.second_gap)]
        past = self.structure.at_origin(uniforms, lambda edge: model.theta(edge, paths.at))
        return model, paths._replace(at=replace(paths.at, past=past))

    def _events(
        self, model: Forecaster, paths: Paths, points: Points, tally: Tally, until: Array
    ) -> Simulated:
        """Follow the paths event by event, and add up the fraction that has each by each time."""
        groups = len(until)
        size = len(points.span)
        times = tally.times
        shape = (groups, BATCHES, len(times))
        batches = np.zeros(shape)
        blind = np.zeros(tally.shape)
        beyond_records = np.zeros((groups, len(times)))
        mean = Mean((groups, len(times)))
        limit = until.repeat(size)

        def exponential_draws(gap: int, path: Array) -> Array:
            if gap == 0:
                return -np.log1p(-(points.uniform(_FIRST_GAP) ** 2))
            return -np.log1p(-points.uniform(self.second_gap + gap - 1, path))

        for number, step in enumerate(follow(model, paths, limit, exponential_draws), start=1):
            by_batch = tally.events(step).reshape(shape)
            batches += BATCHES * by_batch
            blind += tally.blind(step)
            reached = by_batch.sum(axis=1)
            if number > self.most_recorded:
                beyond_records += reached
            judge = _spread_thinly(step.path, points) if mean.about_to_judge else True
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


def _spread_thinly(path: Array, points: Points) -> Array:
    """For each group, whether these paths are rare even among those of like risk.

    If not, their many events are what their covariates make them, and the mean will settle.
    """
    models, groups, size = points.shape
    band = (points.uniform(_RANK, path) * _BANDS).astype(np.intp)
    counts = np.bincount(path // size * _BANDS + band, minlength=models * groups * _BANDS)
    return counts.reshape(-1, _BANDS).max(axis=1, keepdims=True) <= 0.2 * size / _BANDS


def _time_alive(life: Array | float, times: Array, batch: Array) -> Array:
    """Each batch's mean of ``min(life, t)``: ``t`` for the living, and their lives for the dead."""
    if np.all(life == np.inf):
        return np.tile(times, (batch[-1] + 1, 1))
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
