"""Nonparametric margins that allow for the censoring which the earlier gaps induce.

Each subject whose history is complete gets the jump of the Nelson-Aalen survival curve at its
total time. A gap's distribution function adds up these weights in the order of that gap.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from sm_recurrent.core.numerics import Array, ranges
from sm_recurrent.core.sample import Sample
from sm_recurrent.margins.curve import TIE, Curve

WEIGHTS = ("total", "per-gap")


class Ties:
    """Times sorted once, with the groups of those that are equal up to rounding."""

    def __init__(self, times: Array, tie: float = TIE) -> None:
        self.order = times.argsort()
        ordered = times[self.order]
        starts_group = np.ones(len(times), bool)
        starts_group[1:] = ordered[1:] > ordered[:-1] * (1.0 + tie)
        self.starts = np.flatnonzero(starts_group)
        self.ends = np.concatenate([self.starts[1:], [len(times)]])[: len(self.starts)] - 1
        self.times = ordered[self.starts]
        self.sizes = self.ends - self.starts + 1
        #: Each time's group, in the original order.
        self.rank = np.empty(len(times), np.intp)
        self.rank[self.order] = starts_group.cumsum() - 1

    def cumulative(self, ordered: Array) -> Array:
        """The sum of values, given in sorted order, up to the end of each group."""
        sums = ordered.cumsum(axis=-1)
        return sums if len(self.starts) == len(self.order) else sums.take(self.ends, axis=-1)

    def counts(self, event: Array, present: Array | None = None) -> tuple[Array, Array]:
        """The events in each group, and the number at risk, which includes its censorings."""
        ordered = event[self.order]
        at_risk = len(self.order) - self.starts
        if present is not None:
            present = present.take(self.order, axis=-1)
            ordered = ordered & present
            at_risk = present[..., ::-1].cumsum(axis=-1).take(at_risk - 1, axis=-1)
        if len(self.starts) < len(self.order):
            # Among many times a few tie, and add.reduceat is slow on so many small groups.
            repeats = np.flatnonzero(self.sizes > 1)
            sizes = self.sizes[repeats]
            tied = ordered.take(ranges(self.starts[repeats], sizes), axis=-1)
            ordered = ordered.take(self.starts, axis=-1).astype(np.intp)
            ordered[..., repeats] = np.add.reduceat(tied, sizes.cumsum() - sizes, -1, np.intp)
        return ordered, np.maximum(at_risk, 1)


class _Clock(NamedTuple):
    """The times from which a stratum's weights come, and which of them are events."""

    ties: Ties
    event: Array

    def jumps(self, present: Array | None) -> Array:
        """The fall of the survival curve at each time, shared equally by its events."""
        events, at_risk = self.ties.counts(self.event, present)
        step = events / at_risk
        # jump = exp(-H) (exp(step) - 1), in place, since a jackknife's arrays are large.
        jump = step.cumsum(axis=-1)
        np.exp(np.negative(jump, out=jump), out=jump)
        jump *= np.expm1(step, out=step)
        jump /= np.maximum(events, 1)
        return jump


class _Gap(NamedTuple):
    """One gap of one stratum: its records, their sorted lengths, and its weights' clock."""

    rows: Array
    ties: Ties
    clock: _Clock
    #: The stratum's members that reach the gap, in the order of its length, with their group
    #: on the clock and whether they carry weight.
    members: Array
    group: Array
    weighted: Array


def _survival(parts: list[_Gap], present: Array | None) -> Iterator[Array]:
    """Each gap's survival curve at its distinct lengths, from the subjects who are `present`."""
    clock = None
    for part in parts:
        if part.clock is not clock:
            clock = part.clock
            jumps = part.clock.jumps(present)
        weight = jumps.take(part.group, axis=-1)
        weight *= part.weighted
        if present is not None:
            weight *= present.take(part.members, axis=-1)
        fallen = part.ties.cumulative(weight)
        yield np.subtract(1.0, fallen, out=fallen)


class WeightedMargins:
    """Stage 1 of a two-stage fit: each gap's nonparametric survival curve, in each stratum.

    S_j(g) = 1 - sum of W_i over the subjects i whose gap j is at most g

    ``W_i`` is subject i's share of the jump of the Nelson-Aalen survival curve on a clock. With
    ``weights="total"`` the clock is the total time. With ``"per-gap"``, gap j has its own: the
    time to the j-th event. All sorting happens here, so a jackknife repeats none.

    References
    ----------
    Barthel, Geerdens, Czado and Janssen, arXiv:1712.05845, Section 5.2.1.
    """

    def __init__(self, sample: Sample, strata: Array, gaps: int, weights: str) -> None:
        self.records = len(sample.time)
        self.strata: dict[int, tuple[Array, list[_Gap]]] = {}
        total, complete = sample.total_time, sample.complete
        for stratum in np.flatnonzero(np.bincount(strata)).tolist():
            subjects = np.flatnonzero(strata == stratum)
            sizes = sample.sizes[subjects]
            starts = sample.starts[subjects]
            elapsed = np.zeros(len(subjects))
            parts = []
            if weights == "total":
                clock = _Clock(Ties(total[subjects]), complete[subjects])
            for gap in range(gaps):
                members = np.flatnonzero(sizes > gap)
                rows = starts[members] + gap
                times = sample.time[rows]
                if weights == "per-gap":
                    elapsed[members] += times
                    event = np.zeros(len(subjects), bool)
                    event[members] = sample.event[rows]
                    clock = _Clock(Ties(elapsed), event)
                ties = Ties(times)
                members = members[ties.order]
                group = clock.ties.rank[members]
                weighted = clock.event[members]
                parts.append(_Gap(rows, ties, clock, members, group, weighted))
            self.strata[stratum] = subjects, parts
        self._whole = {s: list(_survival(parts, None)) for s, (_, parts) in self.strata.items()}

    def unweighted(self) -> tuple[int, int] | None:
        """A stratum and gap in which no record carries weight, if there is one."""
        for stratum, (_, parts) in self.strata.items():
            for gap, part in enumerate(parts):
                if len(part.rows) and not part.weighted.any():
                    return stratum, gap
        return None

    def _each(
        self, present: Array | None
    ) -> Iterator[tuple[int, Array, Iterable[tuple[_Gap, Array]]]]:
        """Each stratum, its number of subjects, and its gaps with their survival curves."""
        for stratum, (subjects, parts) in self.strata.items():
            if present is None:
                n = np.array([len(subjects)])
                yield stratum, n, zip(parts, self._whole[stratum], strict=True)
            else:
                here = present.take(subjects, axis=-1)
                n = np.maximum(here.sum(axis=-1, keepdims=True), 1)
                yield stratum, n, zip(parts, _survival(parts, here), strict=True)

    def pseudo_observations(self, present: Array | None = None) -> Array:
        """Each record's ``u``, at most ``1 - 1 / (2 n)``.

        `present` has one row for each subsample, and says which subjects give weights.
        """
        subsamples = () if present is None else present.shape[:-1]
        u = np.empty((*subsamples, self.records))
        for _, n, gaps in self._each(present):
            for part, curve in gaps:
                found = curve.take(part.ties.rank, axis=-1)
                np.minimum(found, 1.0 - 0.5 / n, out=found)
                for row, values in zip(
                    u.reshape(-1, self.records), np.atleast_2d(found), strict=True
                ):
                    row[part.rows] = values
        return u

    def curves(self, present: Array | None = None) -> dict[int, tuple[int, list[Curve]]]:
        """For each stratum, its number of subjects and every gap's survival curve."""
        return {
            stratum: (n.item(), [Curve(part.ties.times, survival) for part, survival in gaps])
            for stratum, n, gaps in self._each(present)
        }
