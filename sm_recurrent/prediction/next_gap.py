"""A gap's distribution given the gaps before it: residuals, predictions and draws."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sm_recurrent.copulas.structure import Edge, Past, Structure, ThetaSource
from sm_recurrent.core.numerics import CHUNK, Array, spans
from sm_recurrent.core.sample import Covariates, Sample, reach_counts
from sm_recurrent.estimation.fit import Fit, fitted_curves
from sm_recurrent.likelihood.joint_model import JointModel
from sm_recurrent.likelihood.margins import Curves
from sm_recurrent.likelihood.terms import middle_hazard
from sm_recurrent.prediction.terminal import Ends, FittedRoot, Root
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
    #: With a terminal event: the ``z`` of each one's terminal time, which all else is given.
    root: Array | None = None

    @classmethod
    def at_origin(
        cls, covariates: Covariates, subjects: Array, root: Array | None = None
    ) -> Waiting:
        return cls(covariates, subjects, 0, [], np.zeros(len(subjects)), root)

    def take(self, which: Array | slice) -> Waiting:
        past, root = [p[which] for p in self.past], None if self.root is None else self.root[which]
        return Waiting(
            self.covariates, self.subjects[which], self.gap, past, self.elapsed[which], root
        )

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
    terminal: Root | None = None

    @classmethod
    def at(cls, model: JointModel, point: Array, curves: Curves) -> Forecaster:
        def theta(edge: Edge, at: Waiting) -> Array:
            if edge.name == "independence":
                return np.zeros(1)
            if not len(model.dependence.columns):
                return model.theta(point, edge)
            return model.theta(point, edge, edge.design(at.dependence, np.arange(len(at.subjects))))

        root = None if model.terminal is None else FittedRoot.at(model, point)
        return cls(model.structure, theta, curves, root)

    @classmethod
    def of(cls, fit: Fit) -> Forecaster:
        return cls.at(fit.model, fit.point, fitted_curves(fit))

    def _source(self, at: Waiting) -> ThetaSource:
        return lambda edge: self.theta(edge, at)

    def at_origin(
        self, covariates: Covariates, subjects: Array, terminal_exog: Array, v: Array
    ) -> tuple[Waiting, Array]:
        """New subjects whose terminal times have the probabilities `v`, and those times."""
        assert self.terminal is not None
        root = np.log(-np.log(v))
        life = self.terminal.curves.inverse(0, root, terminal_exog)
        return Waiting.at_origin(covariates, subjects, root), life

    def given_root(self, at: Waiting, z: Array) -> Array:
        """A gap's ``z`` as the copula sees it: given the terminal time, if there is one."""
        return z if self.terminal is None or at.root is None else self.terminal.given(at.root, z)

    def conditional(self, at: Waiting, z: Array) -> Array:
        """This gap's ``z`` given the past, from its marginal one."""
        return self.structure.advance(at.past, self.given_root(at, z), at.gap, self._source(at))[0]

    def advance(self, at: Waiting, z: Array, time: Array) -> tuple[Array, Waiting]:
        """The conditional ``z`` of a gap that lasted `time`, and the same subjects in the next."""
        z = self.given_root(at, z)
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
        if self.terminal is not None and at.root is not None:
            z = self.terminal.marginal(at.root, z)
        return self.curves.inverse(at.gap, z, at.exog), z

    def recorded(self, sample: Sample, rows: Array, gap: int, exog: Array) -> Array:
        """The marginal ``z`` of some records of one gap: for a rounded one, of its middle."""
        if sample.rounding is None:
            return self.curves.forward(gap, sample.time[rows], exog)
        lower, upper = (end[rows] for end in sample.interval)
        ends = np.where(lower > 0, lower, upper), upper
        at_lower, at_upper = (np.exp(self.curves.forward(gap, end, exog)) for end in ends)
        return np.log(middle_hazard(at_lower * (lower > 0), at_upper))

    def walk(
        self,
        sample: Sample,
        covariates: Covariates,
        subjects: Array,
        lengths: Array,
        root: Array | None = None,
    ) -> Iterator[tuple[Waiting, Array, Array]]:
        """Go through the first `lengths` records of these subjects, a chunk at a time.

        For each gap, yield the subjects that arrive in it, longest first. With them come the
        rows and the conditional ``z`` of those that go on; the others end there.
        """
        for chunk in _by_length(subjects, lengths):
            at = Waiting.at_origin(covariates, chunk, None if root is None else root[chunk])
            for count in reach_counts(lengths[at.subjects]):
                going = at.take(slice(count))
                rows = sample.starts[going.subjects] + at.gap
                z = self.recorded(sample, rows, at.gap, going.exog)
                conditional, following = self.advance(going, z, sample.time[rows])
                yield at, rows, conditional
                at = following
            yield at, subjects[:0], np.zeros(0)

    def cumulative_hazard(self, sample: Sample, time: Array) -> Array:
        """For each record, the hazard of an event up to `time` into its gap, given the past."""
        if isinstance(self.terminal, FittedRoot):
            return self.terminal.cumulative_hazard(sample, time)
        out, own = np.empty(len(time)), time is sample.time and sample.rounding is None
        for at, rows, z in self.walk(sample, sample, np.arange(len(sample.sizes)), sample.sizes):
            out[rows] = np.exp(z) if own else self.hazard(at.take(slice(len(rows))), time[rows])
        return out

    def residuals(self, sample: Sample) -> Array:
        """Each record's cumulative hazard given its past, from its entry on.

        A rounded gap's is drawn within its interval, with a fixed seed.
        """
        lower, upper = sample.interval
        hazard = self.cumulative_hazard(sample, lower)
        if sample.rounding is not None:
            within = -np.expm1(hazard - self.cumulative_hazard(sample, upper))
            hazard -= np.log1p(-within * np.random.default_rng(0).random(len(hazard)))
        if sample.entry is not None:
            first = Waiting.at_origin(sample, np.arange(len(sample.sizes)))
            hazard[sample.starts] -= np.minimum(
                self.hazard(first, sample.entry), hazard[sample.starts]
            )
        return hazard

    def pairs(self, sample: Sample, edge: Edge) -> tuple[Array, Array]:
        """The ``z`` of an edge's two arguments, and the records of its later gap.

        With a terminal event, a living subject's terminal time is drawn given its history.
        """
        found, used, everyone = [], [], np.arange(len(sample.sizes))
        root = self.terminal.imputed(sample) if isinstance(self.terminal, FittedRoot) else None
        for at, rows, _ in self.walk(sample, sample, everyone, sample.sizes, root):
            if len(rows) and edge.acts_on(np.array(at.gap)):
                going = at.take(slice(len(rows)))
                z = self.recorded(sample, rows, at.gap, going.exog)
                if going.root is not None and edge.label == "terminal":
                    earlier = going.root
                elif edge.tree:  # the later gap given the gaps in between
                    between = replace(going, past=going.past[: edge.tree])
                    earlier, z = going.past[edge.tree], self.conditional(between, z)
                else:
                    earlier = self.recorded(sample, rows - 1, at.gap - 1, sample.exog[rows - 1])
                    earlier, z = self.given_root(going, earlier), self.given_root(going, z)
                found.append(np.stack([earlier, z]))
                used.append(rows)
        return np.hstack(found), np.concatenate(used)

    def predictable(self, sample: Sample) -> Array:
        """Which subjects have a next gap: they are alive, and have not used up the model's."""
        within = sample.sizes - ~sample.event[sample.lasts] < self.structure.horizon
        return within if sample.deaths is None else within & ~sample.deaths.died

    def waiting(
        self, sample: Sample, covariates: Covariates, copies: int
    ) -> Iterator[tuple[Any, ...]]:
        """The `predictable` subjects at the end of their histories, each repeated `copies` times.

        With them come the time already survived and its hazard. With a terminal event, each copy
        has a terminal time of its own, given the history, and its time left to live comes too.
        """
        open_gap = ~sample.event[sample.lasts]
        done, survived = sample.sizes - open_gap, sample.time[sample.lasts] * open_gap
        subjects = np.flatnonzero(self.predictable(sample))
        for arrived, rows, _ in self.walk(sample, covariates, subjects, done):
            ended = arrived.take(slice(len(rows), None))
            for part in spans(len(ended.subjects), 4 * CHUNK // copies):
                at = ended.take(part)
                each = np.arange(len(at.subjects)).repeat(copies)
                if isinstance(self.terminal, FittedRoot):
                    at, life = self._with_roots(self.terminal, sample, at, copies)
                    yield at, survived[at.subjects], self.hazard(at, survived[at.subjects]), life
                else:
                    time = survived[at.subjects]
                    yield at.take(each), time[each], self.hazard(at, time)[each]

    def _with_roots(
        self, terminal: FittedRoot, sample: Sample, at: Waiting, copies: int
    ) -> tuple[Waiting, Array]:
        """Go through these histories again, once for each quantile of the terminal time."""
        assert sample.deaths is not None
        share = (np.arange(copies) + 0.5) / copies
        root = terminal.draw(sample, Ends.of(sample, at.subjects), share).ravel()
        subjects = at.subjects.repeat(copies)
        again = Waiting.at_origin(at.covariates, subjects, root)
        for gap in range(at.gap):
            rows = sample.starts[subjects] + gap
            z = self.recorded(sample, rows, gap, again.exog)
            again = self.advance(again, z, sample.time[rows])[1]
        time, _, exog = sample.deaths.take(subjects)
        return again, terminal.curves.inverse(0, root, exog) - time


def _by_length(subjects: Array, lengths: Array) -> Iterator[Array]:
    """Chunks of subjects, longest first. Only neighbours are sorted, to stay in the cache."""
    for near in spans(len(subjects), 8 * CHUNK):
        ordered = subjects[near][(-lengths[subjects[near]]).argsort(kind="stable")]
        yield from (ordered[part] for part in spans(len(ordered)))
