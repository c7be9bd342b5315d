"""A gap's distribution given the gaps before it: residuals, predictions and draws."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np

from sm_recurrent.copulas.structure import Edge, Past, Structure, ThetaSource
from sm_recurrent.core.numerics import CHUNK, Array, spans
from sm_recurrent.core.progress import step
from sm_recurrent.core.sample import Covariates, DesignRows, Sample, reach_counts
from sm_recurrent.core.within_gaps import CovariateChanges
from sm_recurrent.estimation.fit import Fit, fitted_curves
from sm_recurrent.likelihood.joint_model import JointModel
from sm_recurrent.likelihood.margins_block import Curves

#: A ``z`` beyond which the copulas' formulas may overflow. The survival is exp(-1e130) there.
_SURELY_OVER = 300.0

_Waiting = TypeVar("_Waiting", bound="Waiting")


@dataclass(frozen=True, eq=False)
class Waiting:
    """The state of some histories: subjects who are all waiting in the same gap.

    That began after `elapsed` time at risk. `past` is what the copula keeps of the earlier gaps.
    """

    covariates: Covariates
    subjects: Array
    gap: int
    past: Past
    elapsed: Array
    #: What all their gaps are given, besides the `past`: the ``z`` of the root, if it has one.
    root: Past

    @classmethod
    def at_origin(
        cls, covariates: Covariates, subjects: Array, root: Sequence[Array] = ()
    ) -> Waiting:
        return cls(covariates, subjects, 0, [], np.zeros(len(subjects)), list(root))

    def take(self: _Waiting, which: Array | slice) -> _Waiting:
        return replace(
            self,
            subjects=self.subjects[which],
            past=[part[which] for part in self.past],
            elapsed=self.elapsed[which],
            root=[part[which] for part in self.root],
        )

    @property
    def own_gaps(self) -> Array | int:
        """The gap whose covariates each one has."""
        return self.gap

    @cached_property
    def rows(self) -> Array:
        return self.covariates.rows(self.subjects, self.own_gaps)

    @cached_property
    def _designs(self) -> dict[str, Array]:
        return {}

    def design(self, name: str) -> Array:
        """Their rows of a design, in this gap."""
        if name not in self._designs:
            self._designs[name] = self.covariates.design_at(
                name, self.rows, self.own_gaps, self.elapsed
            )
        return self._designs[name]

    @property
    def changes(self) -> CovariateChanges:
        return self.covariates.changes.take(self.rows)

    @property
    def designs(self) -> dict[str, Array]:
        return {name: self.design(name) for name in self.covariates.designs}


class Paths(NamedTuple):
    """Futures about to be simulated. Each has `survived` some time of its gap, which has
    `spent` some of the gap's hazard, and it has `life` left to live."""

    at: Waiting
    survived: Array
    spent: Array
    life: Array | float = np.inf

    @staticmethod
    def joined(groups: Sequence[Paths], waiting: Callable[..., Waiting]) -> Paths:
        """One group after the other. `waiting` makes their state, and says in which gap."""
        ats = [paths.at for paths in groups]
        at = waiting(
            covariates=ats[0].covariates,
            subjects=np.concatenate([at.subjects for at in ats]),
            past=[np.concatenate(parts) for parts in zip(*(at.past for at in ats), strict=True)],
            elapsed=np.concatenate([at.elapsed for at in ats]),
            root=[np.concatenate(parts) for parts in zip(*(at.root for at in ats), strict=True)],
        )
        return Paths(
            at,
            survived=np.concatenate([paths.survived for paths in groups]),
            spent=np.concatenate([paths.spent for paths in groups]),
            life=np.concatenate([np.broadcast_to(each.life, each.spent.shape) for each in groups]),
        )


@dataclass(frozen=True, eq=False)
class Forecaster:
    """A model with values for its parameters, from which all forecasts and draws are made.

    This plain one has no terminal event. `theta` takes an edge and who is waiting.
    """

    structure: Structure
    theta: Callable[[Edge, Waiting], Array]
    curves: Curves

    @staticmethod
    def at(model: JointModel, point: Array, curves: Curves) -> Forecaster:
        """The forecaster of a whole model at a point, whose margins there are these `curves`."""

        @cache
        def common_theta(edge: Edge) -> Array:
            return model.theta(point, edge)

        def theta(edge: Edge, at: Waiting) -> Array:
            if edge.name == "independence":
                return np.zeros(1)
            if not len(model.block_of(edge).columns):
                return common_theta(edge)
            if model.structure.exchangeable:  # one theta serves a subject's whole history
                at = Waiting.at_origin(at.covariates, at.subjects)
            design = edge.design(at.design("dependence"), np.arange(len(at.subjects)))
            return model.theta(point, edge, design)

        return model.root.forecaster(Forecaster(model.structure, theta, curves), model, point)

    @staticmethod
    def of(fit: Fit) -> Forecaster:
        return Forecaster.at(fit.model, fit.point, fitted_curves(fit))

    def _source(self, at: Waiting) -> ThetaSource:
        return lambda edge: self.theta(edge, at)

    def at_origin(self, covariates: Covariates, subjects: Array, v: Array) -> Paths:
        """New subjects before their first gap. `v` has a uniform draw for each one's root."""
        nothing = np.zeros(len(subjects))
        return Paths(Waiting.at_origin(covariates, subjects), nothing, nothing)

    def given_root(self, at: Waiting, z: Array) -> Array:
        """A gap's marginal ``z`` as the copula sees it."""
        return z

    def marginal(self, at: Waiting, z: Array) -> Array:
        """The inverse of `given_root`."""
        return z

    def roots_of(self, sample: Sample) -> Past:
        """The root of each subject of a sample, as `Waiting` holds it."""
        return []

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
        hazard = np.where(time > 0, np.inf, 0.0)
        inside = (time > 0) & (time < np.inf)
        if inside.any():
            at = at.take(inside)
            z = self.curves.forward(at.gap, time[inside], at)
            given = self.conditional(at, np.minimum(z, _SURELY_OVER))
            hazard[inside] = np.where(z > _SURELY_OVER, np.inf, np.exp(given))
        return hazard

    def draw(self, at: Waiting, hazard: Array) -> tuple[Array, Array]:
        """The time at which the cumulative `hazard` is reached, and the copula's ``z`` there."""
        step()
        z = self.structure.invert(at.past, np.log(hazard), at.gap, self._source(at))
        return self.curves.inverse(at.gap, self.marginal(at, z), at), z

    def after(self, at: Waiting, z: Array, time: Array) -> Waiting:
        """The same subjects in the gap after one that lasted `time`. `z` is the copula's."""
        past = self.structure.remember(at.past, z, at.gap, self._source(at))
        return replace(at, gap=at.gap + 1, past=past, elapsed=at.elapsed + time)

    def recorded(self, sample: Sample, rows: Array, gap: int, covariates: DesignRows) -> Array:
        """The marginal ``z`` of some records of one gap: for a rounded one, of its middle."""
        lower, upper = (end[rows] for end in sample.interval)
        return sample.rounding.z_of_middle(
            lambda time: self.curves.forward(gap, time, covariates), lower, upper
        )

    def walk(
        self,
        sample: Sample,
        covariates: Covariates,
        subjects: Array,
        lengths: Array,
        root: Sequence[Array] = (),
    ) -> Iterator[tuple[Waiting, Array, Array]]:
        """Go through the first `lengths` records of these subjects, a chunk at a time.

        For each gap, yield the subjects that arrive in it, longest first. With them come the
        rows and the conditional ``z`` of those that go on; the others end there.
        """
        for chunk in _by_length(subjects, lengths):
            at = Waiting.at_origin(covariates, chunk, [part[chunk] for part in root])
            for count in reach_counts(lengths[at.subjects]):
                step()
                going = at.take(slice(count))
                rows = sample.starts[going.subjects] + at.gap
                z = self.recorded(sample, rows, at.gap, going)
                conditional, following = self.advance(going, z, sample.time[rows])
                yield at, rows, conditional
                at = following
            yield at, subjects[:0], np.zeros(0)

    def cumulative_hazard(self, sample: Sample, time: Array) -> Array:
        """For each record, the hazard of an event up to `time` into its gap, given the past."""
        hazard = np.empty(len(time))
        # The walk through the histories gives the hazard at their own times for nothing.
        own_times = all(time is end for end in sample.interval)
        for at, rows, z in self.walk(sample, sample, np.arange(len(sample.sizes)), sample.sizes):
            if own_times:
                hazard[rows] = np.exp(z)
            else:
                hazard[rows] = self.hazard(at.take(slice(len(rows))), time[rows])
        return hazard

    def residuals(self, sample: Sample) -> Array:
        """Each record's cumulative hazard given its past, from its entry on (Cox and Snell)."""
        hazard_at = partial(self.cumulative_hazard, sample)
        hazard = sample.rounding.hazard_within(hazard_at, *sample.interval)
        first = Waiting.at_origin(sample, np.arange(len(sample.sizes)))
        before_entry = self.hazard(first, sample.entry.times)
        hazard[sample.starts] -= np.minimum(before_entry, hazard[sample.starts])
        return hazard

    def event_chances(self, sample: Sample, begin: Array, end: Array) -> Array:
        """For each record, the chance of an event by `end` into its gap, given none by `begin`."""
        spent = self.cumulative_hazard(sample, begin)
        return -np.expm1(spent - self.cumulative_hazard(sample, end))

    def visit(self, sample: Sample, edge: Edge) -> Iterator[tuple[Waiting, Array, Array]]:
        """The subjects in each gap on which an edge acts, with their rows and marginal ``z``."""
        everyone = np.arange(len(sample.sizes))
        for at, rows, _ in self.walk(sample, sample, everyone, sample.sizes, self.roots_of(sample)):
            if len(rows) and edge.acts_on(np.array(at.gap)):
                going = at.take(slice(len(rows)))
                yield going, rows, self.recorded(sample, rows, at.gap, going)

    def pairs(self, sample: Sample, edge: Edge) -> tuple[Array, Array]:
        """The ``z`` of the two arguments of an edge between gaps, and its later gap's records."""
        pairs, records = [], []
        for at, rows, z in self.visit(sample, edge):
            if edge.tree:  # each of the two gaps given those in between
                earlier = at.past[edge.tree]
                later = self.conditional(replace(at, past=at.past[: edge.tree]), z)
            else:
                previous = self.recorded(sample, rows - 1, at.gap - 1, sample.select(rows - 1))
                earlier = self.given_root(at, previous)
                later = self.given_root(at, z)
            pairs.append(np.stack([earlier, later]))
            records.append(rows)
        return np.hstack(pairs), np.concatenate(records)

    def predictable(self, sample: Sample) -> Array:
        """Which subjects have a next gap: they are alive, and have not used up the model's."""
        return (sample.finished_gaps < self.structure.horizon) & ~sample.ending.died

    def waiting(self, sample: Sample, covariates: Covariates, copies: int) -> Iterator[Paths]:
        """The `predictable` subjects at the end of their histories, each `copies` times."""
        survived = np.where(sample.event[sample.lasts], 0.0, sample.time[sample.lasts])
        subjects = np.flatnonzero(self.predictable(sample))
        for arrived, rows, _ in self.walk(sample, covariates, subjects, sample.finished_gaps):
            ended = arrived.take(slice(len(rows), None))
            for part in spans(len(ended.subjects), 4 * CHUNK // copies):
                at = ended.take(part)
                yield self.repeated(sample, at, survived[at.subjects], copies)

    def repeated(self, sample: Sample, at: Waiting, survived: Array, copies: int) -> Paths:
        """So many futures for each of some subjects, who have `survived` a part of their gap."""
        each = np.arange(len(at.subjects)).repeat(copies)
        return Paths(at.take(each), survived[each], self.hazard(at, survived)[each])

    def future_hazard(
        self, sample: Sample, covariates: Covariates, times: Array, which: str
    ) -> Array:
        """Minus the log chance that `which` does not happen within each of the further `times`.

        Here "survival" and "event" both ask about the next event. After a time s in the gap, that
        is ``H(s + t | past) - H(s | past)``.
        """
        count = len(times)
        hazards = np.full((len(sample.sizes), count), np.nan)
        for at, survived, spent, _ in self.waiting(sample, covariates, count):
            hazard = self.hazard(at, survived + np.resize(times, len(survived))) - spent
            # Only rounding errors make it negative.
            hazards[at.subjects[::count]] = np.maximum(hazard, 0.0).reshape(-1, count)
        return hazards

    def future_quantile(self, sample: Sample, covariates: Covariates, q: Array) -> Array:
        """The further waiting time for an event, at each of the probabilities `q`."""
        count = len(q)
        quantiles = np.full((len(sample.sizes), count), np.nan)
        for at, survived, spent, _ in self.waiting(sample, covariates, count):
            time = self.draw(at, spent - np.log1p(-np.resize(q, len(spent))))[0] - survived
            known = np.where(time < np.inf, time.clip(0.0), np.nan)
            quantiles[at.subjects[::count]] = known.reshape(-1, count)
        return quantiles


def _by_length(subjects: Array, lengths: Array) -> Iterator[Array]:
    """Chunks of subjects, longest first. Only neighbours are sorted, to stay in the cache."""
    for near in spans(len(subjects), 8 * CHUNK):
        ordered = subjects[near][(-lengths[subjects[near]]).argsort(kind="stable")]
        yield from (ordered[part] for part in spans(len(ordered)))
