"""A gap's distribution given the gaps before it: residuals, predictions and draws."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sm_recurrent.copulas.structure import Edge, Past, Structure, ThetaSource
from sm_recurrent.core.numerics import CHUNK, Array, spans
from sm_recurrent.core.sample import Covariates, Sample, reach_counts
from sm_recurrent.estimation.fit import Fit, fitted_curves
from sm_recurrent.likelihood.joint import JointModel
from sm_recurrent.likelihood.margins import Curves

#: A simulated count follows no draw through more further events than this.
MOST_COUNTED = 1000


class Waiting(NamedTuple):
    """Subjects who are all waiting in the same gap."""

    covariates: Covariates
    subjects: Array
    gap: int
    past: Past

    def take(self, which: Array | slice) -> Waiting:
        return self._replace(subjects=self.subjects[which], past=[p[which] for p in self.past])

    @property
    def rows(self) -> Array:
        return self.covariates.rows(self.subjects, self.gap)

    @property
    def exog(self) -> Array:
        return self.covariates.exog[self.rows]


@dataclass(frozen=True, eq=False)
class Forecaster:
    """A model with values for its parameters. `theta` takes an edge, a design and its rows."""

    structure: Structure
    theta: Callable[[Edge, Array, Array], Array]
    curves: Curves

    @classmethod
    def at(cls, model: JointModel, point: Array, curves: Curves) -> Forecaster:
        def theta(edge: Edge, dependence: Array, rows: Array) -> Array:
            if edge.name == "independence":
                return np.zeros(1)
            design = edge.design(dependence, rows) if len(model.dependence.columns) else None
            return model.theta(point, edge, design)

        return cls(model.structure, theta, curves)

    @classmethod
    def of(cls, fit: Fit) -> Forecaster:
        return cls.at(fit.model, fit.point, fitted_curves(fit))

    def _source(self, at: Waiting) -> ThetaSource:
        rows = at.rows
        return lambda edge, _: self.theta(edge, at.covariates.dependence, rows)

    def advance(self, at: Waiting, z: Array) -> tuple[Array, Waiting]:
        """The conditional ``z`` of this gap, and the same subjects in the next."""
        conditional, past = self.structure.advance(at.past, z, at.gap, self._source(at))
        return conditional, Waiting(at.covariates, at.subjects, at.gap + 1, past)

    def hazard(self, at: Waiting, time: Array) -> Array:
        """The cumulative hazard at `time` into the gap, given the past."""
        hazard, inside = np.where(time > 0, np.inf, 0.0), (time > 0) & (time < np.inf)
        if inside.any():
            at = at.take(inside)
            z = self.curves.forward(at.gap, time[inside], at.exog)
            hazard[inside] = np.exp(self.advance(at, z)[0])
        return hazard

    def draw(self, at: Waiting, hazard: Array) -> tuple[Array, Array]:
        """The time at which the cumulative `hazard` is reached, and its marginal ``z``."""
        z = self.structure.invert(at.past, np.log(hazard), at.gap, self._source(at))
        return self.curves.inverse(at.gap, z, at.exog), z

    def walk(
        self, sample: Sample, covariates: Covariates, subjects: Array, lengths: Array
    ) -> Iterator[tuple[Waiting, Array, Array]]:
        """Go through the first `lengths` records of these subjects, a chunk at a time.

        For each gap, yield the subjects that arrive in it, longest first. With them come the
        rows and the conditional ``z`` of those that go on; the others end there.
        """
        for chunk in _by_length(subjects, lengths):
            at = Waiting(covariates, chunk, 0, [])
            for count in reach_counts(lengths[at.subjects]):
                going = at.take(slice(count))
                rows = sample.starts[going.subjects] + at.gap
                z = self.curves.forward(at.gap, sample.time[rows], going.exog)
                conditional, following = self.advance(going, z)
                yield at, rows, conditional
                at = following
            yield at, subjects[:0], np.zeros(0)

    def residuals(self, sample: Sample) -> Array:
        """Each record's cumulative hazard given its past."""
        out = np.empty(len(sample.time))
        for _, rows, z in self.walk(sample, sample, np.arange(len(sample.sizes)), sample.sizes):
            out[rows] = np.exp(z)
        return out

    def pairs(self, sample: Sample, edge: Edge) -> tuple[Array, Array]:
        """The ``z`` of an edge's two arguments, and the records of its later gap."""
        found, used = [], []
        for at, rows, _ in self.walk(sample, sample, np.arange(len(sample.sizes)), sample.sizes):
            if len(rows) and edge.acts_on(np.array(at.gap)):
                going = at.take(slice(len(rows)))
                z = self.curves.forward(at.gap, sample.time[rows], going.exog)
                if edge.tree:  # the later gap given the gaps in between
                    between = going._replace(past=going.past[: edge.tree])
                    earlier, z = going.past[edge.tree], self.advance(between, z)[0]
                else:
                    before = sample.time[rows - 1], sample.exog[rows - 1]
                    earlier = self.curves.forward(at.gap - 1, *before)
                found.append(np.stack([earlier, z]))
                used.append(rows)
        return np.hstack(found), np.concatenate(used)

    def waiting(
        self, sample: Sample, covariates: Covariates, copies: int
    ) -> Iterator[tuple[Waiting, Array, Array]]:
        """The subjects at the end of their histories, each repeated `copies` times.

        With them come the time already survived and its hazard. Histories that have used up
        the model's gaps are passed over.
        """
        open_gap = ~sample.event[sample.lasts]
        done, elapsed = sample.sizes - open_gap, sample.time[sample.lasts] * open_gap
        subjects = np.flatnonzero(done < self.structure.horizon)
        for arrived, rows, _ in self.walk(sample, covariates, subjects, done):
            ended = arrived.take(slice(len(rows), None))
            for part in spans(len(ended.subjects), 4 * CHUNK // copies):
                at = ended.take(part)
                survived = elapsed[at.subjects]
                each = np.arange(len(survived)).repeat(copies)
                yield at.take(each), survived[each], self.hazard(at, survived)[each]

    def future_hazard(self, sample: Sample, covariates: Covariates, times: Array) -> Array:
        """Minus the log chance of no event within each of `times`."""
        out, k = np.full((len(sample.sizes), len(times)), np.nan), len(times)
        for at, elapsed, spent in self.waiting(sample, covariates, k):
            hazard = self.hazard(at, elapsed + np.resize(times, len(elapsed))) - spent
            out[at.subjects[::k]] = np.maximum(hazard, 0.0).reshape(-1, k)  # rounding only
        return out

    def future_quantile(self, sample: Sample, covariates: Covariates, q: Array) -> Array:
        """The further waiting time at each of `q`."""
        out, k = np.full((len(sample.sizes), len(q)), np.nan), len(q)
        for at, elapsed, spent in self.waiting(sample, covariates, k):
            time = self.draw(at, spent - np.log1p(-np.resize(q, len(spent))))[0] - elapsed
            out[at.subjects[::k]] = np.where(time < np.inf, time.clip(0.0), np.nan).reshape(-1, k)
        return out

    def future_count(
        self, sample: Sample, covariates: Covariates, times: Array, nsim: int, seed: int
    ) -> tuple[Array, Array]:
        """The mean number of events within `times`, and the share of draws that ran out of gaps.

        All subjects use the same draws, so a prediction does not depend on who else is asked.
        """
        out = np.full((len(sample.sizes), len(times)), np.nan)
        exhausted, draws = np.zeros(len(sample.sizes)), _Draws(nsim, seed)
        for at, elapsed, spent in self.waiting(sample, covariates, nsim):
            subjects, path, clock = at.subjects[::nsim], np.arange(len(spent)), -elapsed
            count, unknown = np.zeros((2, len(times), len(subjects)))
            for step in range(int(min(self.structure.horizon - at.gap, MOST_COUNTED))):
                gap, z = self.draw(at, spent + draws[step][path % nsim])
                # A draw beyond a step curve's end is known to have no event only that far.
                blind = np.where(gap == np.inf, clock + self.curves.reach(at.gap, at.exog), np.inf)
                blind[np.isnan(gap)], clock = -np.inf, clock + gap
                for i, time in enumerate(times):
                    count[i] += np.bincount(path // nsim, clock <= time, len(subjects))
                    unknown[i] += np.bincount(path // nsim, blind < time, len(subjects))
                going = clock <= times.max()
                path, clock, spent = path[going], clock[going], np.zeros(1)
                if not len(path):
                    break
                at = self.advance(at.take(going), z[going])[1]
            out[subjects] = np.where(unknown > 0.01 * nsim, np.nan, count / nsim).T
            exhausted[subjects] = np.bincount(path // nsim, minlength=len(subjects)) / nsim
        return out, exhausted


def _by_length(subjects: Array, lengths: Array) -> Iterator[Array]:
    """Chunks of subjects, longest first. Only neighbours are sorted, to stay in the cache."""
    for near in spans(len(subjects), 8 * CHUNK):
        ordered = subjects[near][(-lengths[subjects[near]]).argsort(kind="stable")]
        yield from (ordered[part] for part in spans(len(ordered)))


class _Draws:
    """Stratified unit exponential draws for each step."""

    def __init__(self, nsim: int, seed: int) -> None:
        self.nsim, self.rng = nsim, np.random.default_rng(seed)
        self.steps: list[Array] = []

    def __getitem__(self, step: int) -> Array:
        while len(self.steps) <= step:
            stratum = self.rng.permutation(self.nsim) + self.rng.random(self.nsim)
            self.steps.append(-np.log1p(-stratum / self.nsim))
        return self.steps[step]
