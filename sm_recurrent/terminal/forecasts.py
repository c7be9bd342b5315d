"""Forecasts and draws with a terminal event. All gaps are conditioned on its time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sm_recurrent.copulas.pairs.base import PairFamily, as_pair
from sm_recurrent.copulas.structure import Edge, Past
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Covariates, Sample
from sm_recurrent.likelihood.margins_block import Curves
from sm_recurrent.prediction.next_gap import Forecaster, Paths, Waiting
from sm_recurrent.terminal.likelihood_ratios import Ends, LikelihoodRatios
from sm_recurrent.terminal.residuals import cumulative_hazard


class TerminalTime(NamedTuple):
    """The terminal time's margin, and the edge that ties its probability v to each gap."""

    curves: Curves
    edge: Edge


def terminal_edge(family: PairFamily) -> Edge:
    return Edge(family, "terminal", "_terminal", 0, 0, True, family.one_sided)


@dataclass(frozen=True, eq=False)
class TerminalForecaster(Forecaster):
    """Draws new histories: first v, and then the gaps, whose copula sees ``w = h(u | v)``."""

    terminal: TerminalTime

    def at_origin(self, covariates: Covariates, subjects: Array, v: Array) -> Paths:
        root = np.log(-np.log(v))
        at = Waiting.at_origin(covariates, subjects, [root])
        zeros = np.zeros(len(subjects))
        life = self.terminal.curves.inverse(0, root, at)
        return Paths(at, survived=zeros, spent=zeros, life=life)

    def given_root(self, at: Waiting, z: Array) -> Array:
        if not at.root:  # a walk that only finds where the histories end
            return z
        edge = self.terminal.edge
        return edge.family.conditionals(as_pair(at.root[0], z), self.theta(edge, at))[1]

    def marginal(self, at: Waiting, z: Array) -> Array:
        edge = self.terminal.edge
        return edge.family.invert(at.root[0], z, self.theta(edge, at))


@dataclass(frozen=True, eq=False)
class FittedTerminalForecaster(TerminalForecaster):
    """Also forecasts from an observed history, which says something of v, by its `ratios`."""

    ratios: LikelihoodRatios

    def roots_of(self, sample: Sample) -> Past:
        return [self.ratios.imputed(sample)]

    def cumulative_hazard(self, sample: Sample, time: Array) -> Array:
        if self.terminal.edge.name == "independence":
            return super().cumulative_hazard(sample, time)
        ratios = self.ratios
        with np.errstate(all="ignore"):
            return cumulative_hazard(ratios.model, ratios.point, ratios.curves, sample, time)

    def event_chances(self, sample: Sample, begin: Array, end: Array) -> Array:
        """The event must come before death. There is no late entry, so `begin` is zero."""
        starts = Ends(
            subjects=sample.subject,
            finished_gaps=sample.gap,
            gap_time=begin,
            time=sample.before(sample.time),
        )
        hazard = self.ratios.hazard(sample, starts, end[:, None], "event")[:, 0]
        return -np.expm1(-hazard)

    def repeated(self, sample: Sample, at: Waiting, survived: Array, copies: int) -> Paths:
        """Go through these histories again, once for each quantile of the terminal time."""
        quantiles = (np.arange(copies) + 0.5) / copies
        root = self.ratios.draw(sample, Ends.of(sample, at.subjects), quantiles).ravel()
        subjects = at.subjects.repeat(copies)
        again = Waiting.at_origin(at.covariates, subjects, [root])
        for gap in range(at.gap):
            rows = sample.starts[subjects] + gap
            z = self.recorded(sample, rows, gap, again)
            again = self.after(again, self.given_root(again, z), sample.time[rows])
        lifetime = self.terminal.curves.inverse(0, root, sample.lifetimes.select(subjects))
        survived = survived.repeat(copies)
        life = lifetime - sample.last_seen[subjects]
        return Paths(again, survived=survived, spent=self.hazard(again, survived), life=life)

    def future_hazard(
        self, sample: Sample, covariates: Covariates, times: Array, which: str
    ) -> Array:
        hazards = np.full((len(sample.sizes), len(times)), np.nan)
        asked = ~sample.ending.died if which == "terminal" else self.predictable(sample)
        sample, ends = self._in_next_gap(sample, covariates, asked)
        waits = np.tile(times, (len(ends.subjects), 1))
        hazards[asked] = self.ratios.hazard(sample, ends, waits, which)
        return hazards

    def future_quantile(self, sample: Sample, covariates: Covariates, q: Array) -> Array:
        """The wait is for an event, or for death if that is first."""
        quantiles = np.full((len(sample.sizes), len(q)), np.nan)
        asked = self.predictable(sample)
        sample, ends = self._in_next_gap(sample, covariates, asked)
        quantiles[asked] = self.ratios.quantile(sample, ends, q)
        return quantiles

    def _in_next_gap(
        self, sample: Sample, covariates: Covariates, asked: Array
    ) -> tuple[Sample, Ends]:
        """The records from which to forecast, and where the `asked` histories end in them.

        A gap that has just begun gets a record of length zero, which carries its covariates.
        """
        begun = sample.event[sample.lasts] & self.predictable(sample)
        repeats = np.ones(len(sample.time), np.intp)
        repeats[sample.lasts[begun]] = 2
        source = np.arange(len(repeats)).repeat(repeats)
        sizes = np.where(begun, sample.sizes + 1, sample.sizes)
        lasts = sizes.cumsum() - 1
        time = sample.time[source]
        time[lasts[begun]] = 0.0
        event = sample.event[source]
        event[lasts[begun]] = False
        designs = sample.designs_of(source)
        elapsed = sample.total_time
        for gap in np.unique(sample.sizes[begun]).tolist():
            subjects = np.flatnonzero(begun & (sample.sizes == gap))
            at = Waiting(covariates, subjects, gap, past=[], elapsed=elapsed[subjects], root=[])
            for name, matrix in designs.items():
                matrix[lasts[subjects]] = at.design(name)
        changes = sample.changes.repeated(source, np.diff(source, prepend=-1) > 0)
        longer = replace(
            sample, sizes=sizes, designs=designs, changes=changes, time=time, event=event
        )
        return longer, Ends.of(longer, np.flatnonzero(asked))
