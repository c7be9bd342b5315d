"""The number of events within a time, from simulated futures."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sm_recurrent.core.numerics import Array, between
from sm_recurrent.core.sample import Covariates, Sample
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.prediction.late_gaps import with_late_gaps_joined
from sm_recurrent.prediction.next_gap import Forecaster, Paths, Waiting

#: No path is followed through more further events than this.
MOST_COUNTED = 1000
#: A count stands if no more than this share of its paths run out of gaps, or of known margin.
NEGLIGIBLE = 0.01

#: Takes the number of a step and some paths, and gives each a unit exponential draw.
Draws = Callable[[int, Array], Array]


class Step(NamedTuple):
    """The next event of the paths that are still followed. Times run from the paths' start."""

    path: Array
    #: The event's time; NaN if death comes first.
    event: Array
    #: The time beyond which the margin does not say whether there was an event.
    blind: Array


def follow(model: Forecaster, paths: Paths, limit: Array, draws: Draws) -> Iterator[Step]:
    """Draw gap after gap, until each path has passed its `limit`, died, or run out of gaps.

    The caller may lower `limit` between the steps, to drop paths that it needs no more.
    """
    at = paths.at
    spent = paths.spent
    clock = -paths.survived
    path = np.arange(len(limit))
    life = np.broadcast_to(paths.life, len(limit))
    for step in range(int(min(model.structure.horizon - at.gap, MOST_COUNTED))):
        gap, z = model.draw(at, spent + draws(step, path))
        blind = _lost_from_sight(model, at, clock, gap, life)
        clock = clock + gap
        event = np.where(clock <= life, clock, np.nan)
        yield Step(path, event, blind)
        going = np.flatnonzero(event <= limit.take(path))
        if not len(going):
            return
        path = path.take(going)
        clock = clock.take(going)
        life = life.take(going)
        spent = np.zeros(1)
        at = model.after(at.take(going), z.take(going), gap.take(going))


def _lost_from_sight(
    model: Forecaster, at: Waiting, clock: Array, gap: Array, life: Array
) -> Array:
    """`Step.blind` for gaps that begin at `clock`. One infinity stands for all if none is lost."""
    if between(gap, -np.inf, np.inf) and between(life, -np.inf):
        return np.array([np.inf])
    blind = np.where(np.isnan(gap) | np.isnan(life), -np.inf, np.inf)
    if (beyond := gap == np.inf).any():  # a step curve's end, or a time that overflows
        blind[beyond] = clock[beyond] + model.curves.reach(at.gap, at.take(beyond))
    return blind


class Tally:
    """Adds up paths by their `owner`, for each of the rising `times`."""

    def __init__(self, times: Array, owner: Array, weight: Array | None = None) -> None:
        self.times = times
        self.owner = owner
        self.weight = weight
        self.shape = int(owner.max()) + 1, len(times)

    def events(self, step: Step) -> Array:
        """How many paths have had this step's event by each time."""
        return self._by_time(step.path, self.times.searchsorted(step.event))

    def by(self, time: Array) -> Array:
        """How many paths have reached their own `time` by each time."""
        return self._by_time(slice(None), self.times.searchsorted(time))

    def blind(self, step: Step) -> Array | float:
        """How many paths are lost from sight in this step, before each time."""
        if step.blind.min() == np.inf:
            return 0.0
        return self._by_time(step.path, self.times.searchsorted(step.blind, "right"))

    def _by_time(self, path: Array | slice, first: Array) -> Array:
        owners = self.shape[0]
        width = self.shape[1] + 1
        weight = None if self.weight is None else self.weight[path]
        cells = np.bincount(self.owner[path] * width + first, weight, owners * width)
        return cells.reshape(owners, width)[:, :-1].cumsum(axis=1)


class Mean:
    """Sums ``E N = P(N >= 1) + P(N >= 2) + ...``, until it is clear that it does not settle.

    It does not if, after k >= 100 events, the few paths that go on carry a twentieth of the
    sum, and their number falls as slowly as ``k ** -1.3``. With ``1 / k`` the mean is infinite.
    """

    #: The number of events after which the sum is first judged. Each later look doubles it.
    PATIENCE = 100
    #: At most this share of the paths are few.
    FEW = 0.05
    #: They carry the sum if ``k P(N >= k)`` is more than this share of it.
    CARRIED = 0.05
    #: They fall slowly if this share of those with ``k / 2`` events reach k.
    SLOW_HALVING = 0.4

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.value = np.zeros(shape)
        self.unsettled = np.zeros(shape, bool)
        self._events = 0
        self._halfway = np.zeros(shape)
        self._next_look = self.PATIENCE

    @property
    def about_to_judge(self) -> bool:
        return self._events + 1 == self._next_look

    def add(self, share: Array, judge: Array | bool = True) -> bool:
        """Add the `share` of paths with one more event, and say whether more means were given up.

        Only those marked by `judge` can be given up before the last step.
        """
        self.value += np.where(self.unsettled, 0.0, share)
        self._events += 1
        given_up = False
        if self._events == self._next_look:
            slow = (share <= self.FEW) & (share >= self.SLOW_HALVING * self._halfway)
            hopeless = judge & slow & self._carry(share)
            self.unsettled |= hopeless
            self._next_look = 2 * self._next_look
            given_up = bool(hopeless.any())
        if 2 * self._events == self._next_look:
            self._halfway = share
        if self._events == MOST_COUNTED:
            self.unsettled |= (share <= NEGLIGIBLE) & self._carry(share)
        return given_up

    def _carry(self, share: Array) -> Array:
        return self._events * share > self.CARRIED * self.value

    def wanted(self, times: Array) -> Array:
        """For each row of means, the longest time for which paths are still needed."""
        return np.where(self.unsettled, -np.inf, times).max(axis=-1)


def advice_on_endless_histories(problem: Problem) -> str:
    """What to do about a mean that does not settle."""
    if problem.coding.reads("gap_number"):
        remedy = "stop gap_number from speeding up the events for ever: np.minimum(gap_number, 5)"
    elif problem.structure.exchangeable or {e.name for e in problem.structure.free} - {"frank"}:
        remedy = 'use a vine with families="frank"'
    else:
        remedy = "try other margins, or fewer trees"
    return f'Predict which="count_quantile" in its place, or {remedy}.'


class Answers(NamedTuple):
    """Predictions, with what fell short in them.

    `exhausted` is each subject's share of paths that ran out of gaps, where that matters.
    `unsettled` marks the means that were given up.
    """

    values: Array
    exhausted: Array
    unsettled: Array


def future_counts(
    model: Forecaster,
    sample: Sample,
    covariates: Covariates,
    times: Array,
    q: Array | None,
    nsim: int,
    seed: int,
) -> Answers:
    """The mean number of events within `times`, or for each time its quantiles at `q`.

    All subjects use the same draws, so a prediction does not depend on who else is asked.
    """
    rising, place = np.unique(times, return_inverse=True)
    subjects = len(sample.sizes)
    per_time = 1 if q is None else len(q)
    values = np.full((subjects, len(rising), per_time), np.nan)
    unsettled = np.zeros((subjects, len(rising)), bool)
    exhausted = np.zeros(subjects)
    draws = StratifiedDraws(nsim, seed)
    for paths in with_late_gaps_joined(model.structure, model.waiting(sample, covariates, nsim)):
        some = paths.at.subjects[::nsim]
        values[some], exhausted[some], unsettled[some] = _count(model, paths, rising, q, draws)
    return Answers(
        values=values[:, place].reshape(subjects, -1),
        exhausted=exhausted,
        unsettled=unsettled[:, place].repeat(per_time, axis=1),
    )


def _count(
    model: Forecaster, paths: Paths, times: Array, q: Array | None, draws: StratifiedDraws
) -> Answers:
    """Follow the futures of some subjects. The values are by subject, rising time and quantile."""
    nsim = draws.nsim
    tally = Tally(times, np.arange(len(paths.at.subjects)) // nsim)
    limit = np.full(len(tally.owner), times[-1])
    mean = Mean(tally.shape)
    quantile = np.zeros((*tally.shape, 1 if q is None else len(q)))
    out_of_sight = np.zeros(tally.shape)
    for step in follow(model, paths, limit, draws):
        reached = tally.events(step)
        share = reached / nsim
        out_of_sight += tally.blind(step)
        if q is None:
            if mean.add(share):
                limit[:] = mean.wanted(times)[tally.owner]
            still_open = (share > NEGLIGIBLE) & ~mean.unsettled
        else:  # the quantile is at least k if fewer than q of the paths have fewer events
            higher = ((nsim - reached) / nsim)[..., None] < q
            quantile[higher] += 1
            still_open = higher.any(axis=2)
            limit[~still_open.any(axis=1)[tally.owner]] = -np.inf
    values = mean.value[..., None] if q is None else quantile
    values = np.where((out_of_sight > NEGLIGIBLE * nsim)[..., None], np.nan, values)
    return Answers(values, np.where(still_open, share, 0.0).max(axis=1), mean.unsettled)


class StratifiedDraws:
    """In each step, one draw from each of `nsim` strata. Further paths repeat them."""

    def __init__(self, nsim: int, seed: int) -> None:
        self.nsim = nsim
        self.rng = np.random.default_rng(seed)
        self.steps: list[Array] = []

    def __call__(self, step: int, path: Array) -> Array:
        while len(self.steps) <= step:
            stratum = self.rng.permutation(self.nsim) + self.rng.random(self.nsim)
            self.steps.append(-np.log1p(-stratum / self.nsim))
        return self.steps[step][path % self.nsim]
