"""A gap's distribution given the gaps before it: residuals, predictions and draws."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sm_recurrent.copulas.structure import Edge, Past, Structure, ThetaSource
from sm_recurrent.core.numerics import CHUNK, Array, spans
from sm_recurrent.core.sample import Covariates, Sample, reach_counts
from sm_recurrent.estimation.fit import Fit, fitted_curves
from sm_recurrent.likelihood.joint import JointModel
from sm_recurrent.likelihood.margins import Curves
from sm_recurrent.records.coding import Advancing

#: A ``z`` beyond which the copulas' formulas may overflow. The survival is exp(-1e130) there.
_SURELY_OVER = 300.0


@dataclass(frozen=True, eq=False)
class Waiting:
    """Subjects who are all waiting in the same gap, which began after `elapsed` time at risk."""

    covariates: Covariates
    subjects: Array
    gap: int
    past: Past
    elapsed: Array

    @classmethod
    def at_origin(cls, covariates: Covariates, subjects: Array) -> Waiting:
        return cls(covariates, subjects, 0, [], np.zeros(len(subjects)))

    def take(self, which: Array | slice) -> Waiting:
        past = [p[which] for p in self.past]
        return replace(self, subjects=self.subjects[which], past=past, elapsed=self.elapsed[which])

    @cached_property
    def rows(self) -> Array:
        return self.covariates.rows(self.subjects, self.gap)

    @cached_property
    def exog(self) -> Array:
        if isinstance(self.covariates, Advancing):
            return self.covariates.exog_at(self.rows, self.gap, self.elapsed)
        return self.covariates.exog.take(self.rows, axis=0)

    @cached_property
    def dependence(self) -> Array:
        if isinstance(self.covariates, Advancing):
            return self.covariates.dependence_at(self.rows, self.gap, self.elapsed)
        return self.covariates.dependence.take(self.rows, axis=0)


@dataclass(frozen=True, eq=False)
class Forecaster:
    """A model with values for its parameters. `theta` takes an edge and who is waiting."""

    structure: Structure
    theta: Callable[[Edge, Waiting], Array]
    curves: Curves

    @classmethod
    def at(cls, model: JointModel, point: Array, curves: Curves) -> Forecaster:
        def theta(edge: Edge, at: Waiting) -> Array:
            if edge.name == "independence":
                return np.zeros(1)
            if not len(model.dependence.columns):
                return model.theta(point, edge)
            return model.theta(point, edge, edge.design(at.dependence, np.arange(len(at.subjects))))

        return cls(model.structure, theta, curves)

    @classmethod
    def of(cls, fit: Fit) -> Forecaster:
        return cls.at(fit.model, fit.point, fitted_curves(fit))

    def _source(self, at: Waiting) -> ThetaSource:
        return lambda edge, _: self.theta(edge, at)

    def conditional(self, at: Waiting, z: Array) -> Array:
        """This gap's ``z`` given the past, from its marginal one."""
        return self.structure.advance(at.past, z, at.gap, self._source(at))[0]

    def advance(self, at: Waiting, z: Array, time: Array) -> tuple[Array, Waiting]:
        """The conditional ``z`` of a gap that lasted `time`, and the same subjects in the next."""
        conditional, past = self.structure.advance(at.past, z, at.gap, self._source(at))
        return conditional, replace(at, gap=at.gap + 1, past=past, elapsed=at.elapsed + time)

    def hazard(self, at: Waiting, time: Array) -> Array:
        """The cumulative hazard at `time` into the gap, given the past."""
        hazard, inside = np.where(time > 0, np.inf, 0.0), (time > 0) & (time < np.inf)
        if inside.any():
            at = at.take(inside)
            z = self.curves.forward(at.gap, time[inside], at.exog)
            given = self.conditional(at, np.minimum(z, _SURELY_OVER))
            hazard[inside] = np.where(z > _SURELY_OVER, np.inf, np.exp(given))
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
            at = Waiting.at_origin(covariates, chunk)
            for count in reach_counts(lengths[at.subjects]):
                going = at.take(slice(count))
                rows = sample.starts[going.subjects] + at.gap
                z = self.curves.forward(at.gap, sample.time[rows], going.exog)
                conditional, following = self.advance(going, z, sample.time[rows])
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
                    between = replace(going, past=going.past[: edge.tree])
                    earlier, z = going.past[edge.tree], self.conditional(between, z)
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


def _by_length(subjects: Array, lengths: Array) -> Iterator[Array]:
    """Chunks of subjects, longest first. Only neighbours are sorted, to stay in the cache."""
    for near in spans(len(subjects), 8 * CHUNK):
        ordered = subjects[near][(-lengths[subjects[near]]).argsort(kind="stable")]
        yield from (ordered[part] for part in spans(len(ordered)))
