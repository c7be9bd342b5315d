"""Checked histories as plain arrays, and the order in which the likelihood stores them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from sm_recurrent.core.ending import Ending
from sm_recurrent.core.entry import Entry
from sm_recurrent.core.numerics import Array, ranges
from sm_recurrent.core.rounding import EXACT_TIMES, Rounding
from sm_recurrent.core.weights import Weights
from sm_recurrent.core.within_gaps import NO_CHANGES, CovariateChanges


def reach_counts(sizes: Array, gaps: int = 0) -> Array:
    """How many subjects have a first, second, ... record; at least `gaps` entries."""
    by_size = np.bincount(sizes, minlength=gaps + 1)[1:]
    return by_size[::-1].cumsum()[::-1]


class DesignRows(Protocol):
    """The covariates of some records or subjects. Whoever needs a design asks for it by name."""

    def design(self, name: str) -> Array: ...

    @property
    def changes(self) -> CovariateChanges:
        """How they change after their gaps have begun."""


class _SelectedRows(NamedTuple):
    covariates: Covariates
    rows: Array

    def design(self, name: str) -> Array:
        return self.covariates.design(name)[self.rows]

    @property
    def changes(self) -> CovariateChanges:
        return self.covariates.changes.take(self.rows)


@dataclass(frozen=True, eq=False)
class Covariates:
    """The covariates of some histories, subject by subject and gap by gap.

    `sizes` holds each subject's number of records, the paper's d_i. `designs` holds a matrix for
    each name in `records.targets`, with one row a record. A design that is not there has no
    columns. Gaps count from 0 in all array code.
    """

    sizes: Array
    designs: Mapping[str, Array]
    #: The designs' rows hold as a gap begins, and until one of these.
    changes: CovariateChanges = field(default=NO_CHANGES, kw_only=True)

    @staticmethod
    def of_rows(matrix: Array, name: str) -> Covariates:
        """One subject for each row of a design."""
        return Covariates(np.ones(len(matrix), np.intp), {name: matrix})

    def select(self, rows: Array) -> DesignRows:
        return _SelectedRows(self, rows)

    def design(self, name: str) -> Array:
        if name in self.designs:
            return self.designs[name]
        return np.zeros((len(self.gap), 0))

    @property
    def exog(self) -> Array:
        """The design of the margins. In a two-stage model its one column is the stratum."""
        return self.design("margins")

    @property
    def dependence(self) -> Array:
        """The design of tau, by record, tree and column. One tree serves all if they agree."""
        if "dependence" in self.designs:
            return self.designs["dependence"]
        return np.zeros((len(self.gap), 1, 0))

    def design_at(self, name: str, rows: Array, gap: int | Array, elapsed: Array) -> Array:
        """These rows of a design, in a `gap` that began after `elapsed` time at risk."""
        if name in self.designs:
            return self.designs[name].take(rows, axis=0)
        return np.zeros((len(rows), 0))

    def designs_of(self, rows: Array) -> dict[str, Array]:
        """These rows of every design."""
        return {name: matrix.take(rows, axis=0) for name, matrix in self.designs.items()}

    def piece_design(self, name: str) -> Array:
        """A design with one row for each piece of a gap."""
        return self.changes.piece_design(name, self.design(name))

    @property
    def piece_designs(self) -> dict[str, Array]:
        return {name: self.piece_design(name) for name in self.designs}

    def by_piece(self, values: Array) -> Array:
        """Each record's value, for each of its pieces."""
        if not len(self.changes):
            return values
        return np.concatenate([values, values[self.changes.record]])

    def pieces_of(self, records: Array) -> Array:
        """The pieces of these records, in the order that they have among those alone."""
        return np.append(records, len(self.gap) + self.changes.find(records)[0])

    def pieces_at(self, records: Array, time: Array) -> Array:
        """The piece of each of these records that lasts up to its `time`."""
        positions, place = self.changes.find(records)
        passed = self.changes.time[positions] < time[place]
        pieces = records.copy()
        np.maximum.at(pieces, place[passed], len(self.gap) + positions[passed])
        return pieces

    @cached_property
    def starts(self) -> Array:
        """Each subject's first record."""
        return self.sizes.cumsum() - self.sizes

    @cached_property
    def lasts(self) -> Array:
        """Each subject's last record."""
        return self.starts + self.sizes - 1

    @cached_property
    def gap(self) -> Array:
        """Each record's place in its history."""
        return np.arange(self.sizes.sum()) - self.starts.repeat(self.sizes)

    @property
    def subject(self) -> Array:
        """Each record's subject."""
        return np.arange(len(self.sizes)).repeat(self.sizes)

    def records_of(self, subjects: Array) -> Array:
        """All records of these subjects."""
        return ranges(self.starts[subjects], self.sizes[subjects])

    def rows(self, subjects: Array, gap: int | Array) -> Array:
        """The row that holds for a gap: its own, or else the subject's last."""
        return np.minimum(self.starts[subjects] + gap, self.lasts[subjects])

    def __sizeof__(self) -> int:
        # joblib's Dask backend sends an argument once, not with every task, if it is large.
        members = [*vars(self).values(), *self.designs.values(), *self.changes.designs.values()]
        return sum(member.nbytes for member in members if isinstance(member, np.ndarray))


@dataclass(frozen=True, eq=False)
class Sample(Covariates):
    """Histories, with how they were seen. Only a subject's last record can be censored.

    `time` and `event` have a value for each record: the paper's y_ij and delta_ij.

    References
    ----------
    Barthel, Geerdens, Czado and Janssen, arXiv:1712.05845, Section 3.
    """

    time: Array
    event: Array
    #: Whose history a missing value or a subset ended early.
    cut_short: Array
    #: Whose follow-up is known to have ended at the time of its last event. The next gap is then
    #: censored at length zero, and has no record.
    closed: Array
    weights: Weights
    entry: Entry
    rounding: Rounding
    ending: Ending

    @classmethod
    def of(
        cls, sizes: Array, designs: Mapping[str, Array], time: Array, event: Array, **parts: Any
    ) -> Sample:
        """A sample with the plain value of each further field that is not among `parts`."""
        count = len(sizes)
        nobody = np.zeros(count, bool)
        plain: dict[str, Any] = {
            "cut_short": nobody,
            "closed": nobody,
            "weights": Weights(np.ones(count)),
            "entry": Entry(np.zeros(count)),
            "rounding": EXACT_TIMES,
            "ending": Ending(nobody),
        }
        return cls(sizes, designs, time, event, **(plain | parts))

    @property
    def copies(self) -> Array:
        """The number of subjects that each one stands for."""
        return self.weights.copies

    @property
    def record_copies(self) -> Array:
        """Each record's subject's number of copies."""
        return self.copies.repeat(self.sizes)

    @property
    def record_weights(self) -> Array:
        """Each record's subject's weight."""
        return self.weights.values.repeat(self.sizes)

    @property
    def record_entries(self) -> Array:
        """How long each record's gap had lasted when its observation began."""
        entries = np.zeros(len(self.time))
        entries[self.starts] = self.entry.times
        return entries

    def count_by_gap(self, records: Array | slice = slice(None), gaps: int = 0) -> Array:
        """How many of these records each gap has, with their copies; at least `gaps` entries."""
        copies = self.record_copies[records]
        return np.bincount(self.gap[records], copies, gaps).astype(np.int64)

    def so_far(self, values: Array) -> Array:
        """For each record, the sum of `values` over its subject's records up to this one."""
        return pd.Series(values).groupby(self.subject).cumsum().to_numpy()

    def before(self, values: Array) -> Array:
        """For each record, the sum of `values` over its subject's earlier records."""
        return np.where(self.gap > 0, np.roll(self.so_far(values), 1), 0.0)

    @cached_property
    def interval(self) -> tuple[Array, Array]:
        """The times between which each event lies. They are equal unless it was rounded."""
        return self.rounding.intervals(self.time, self.event, self.record_entries)

    @property
    def middle_time(self) -> Array:
        """Each time, or the middle of its interval."""
        return self.rounding.middle(*self.interval)

    @cached_property
    def log_time(self) -> Array:
        return np.log(self.middle_time)

    @cached_property
    def events(self) -> list[int]:
        """The number of events in each gap, up to the last that has any."""
        return self.count_by_gap(self.event).tolist()

    @property
    def total_time(self) -> Array:
        """Each subject's total time in its recorded gaps."""
        return np.add.reduceat(self.time, self.starts)

    @property
    def total_middle_time(self) -> Array:
        """The same with each rounded gap at the middle of its interval."""
        return np.add.reduceat(self.middle_time, self.starts)

    @cached_property
    def last_seen(self) -> Array:
        """Each subject's time at risk up to its death, or to the end of its follow-up."""
        return self.ending.last_seen(self.total_time)

    @cached_property
    def lifetimes(self) -> Sample:
        """The times to a terminal event as a sample of their own, with one record a subject."""
        designs = {"terminal": self.design("terminal")[self.starts]}
        sizes = np.ones(len(self.sizes), np.intp)
        return Sample.of(sizes, designs, self.last_seen, self.ending.died, weights=self.weights)

    @cached_property
    def ends_at_event(self) -> Array:
        """Whose records end at an event, and say nothing of the follow-up after it."""
        return self.event[self.lasts] & ~self.closed

    @cached_property
    def complete(self) -> Array:
        """Which histories end at an event, without having been cut."""
        return self.ends_at_event & ~self.cut_short

    @property
    def finished_gaps(self) -> Array:
        """The number of each subject's gaps that ended in an event."""
        return np.where(self.event[self.lasts], self.sizes, self.sizes - 1)

    def with_ending(self, ending: Ending) -> Sample:
        """The same histories with this ending.

        Whoever was last seen after events at time zero alone is taken to have lived as long as
        `min_gap` or the middles of the rounding intervals make those.
        """
        return replace(self, ending=ending.in_place_of_zero(self.total_middle_time))

    def with_designs(self, by_piece: Mapping[str, Array]) -> Sample:
        """The same histories with these designs, which have one row a piece."""
        count = len(self.time)
        designs = {name: matrix[:count] for name, matrix in by_piece.items()}
        later = {name: matrix[count:] for name, matrix in by_piece.items()}
        changes = replace(self.changes, designs=later) if len(self.changes) else NO_CHANGES
        return replace(self, designs=designs, changes=changes)

    def normalised(self) -> Sample:
        """The same subjects, weighted as a sample of their own."""
        return replace(self, weights=self.weights.normalised())

    def take(self, subjects: Array) -> Sample:
        """The sample of these subjects, which may repeat."""
        rows = self.records_of(subjects)
        return Sample(
            sizes=self.sizes[subjects],
            designs=self.designs_of(rows),
            changes=self.changes.take(rows),
            time=self.time[rows],
            event=self.event[rows],
            cut_short=self.cut_short[subjects],
            closed=self.closed[subjects],
            weights=self.weights.take(subjects),
            entry=self.entry.take(subjects),
            rounding=self.rounding,
            ending=self.ending.take(subjects),
        )

    def of_single_copies(self) -> Sample:
        """The sample in which each subject is just one of its copies."""
        return replace(self, weights=self.weights.of_single_copies())

    def first_gaps(self, gaps: int | Array) -> Sample:
        """The sample with every history ended after `gaps` records, which may differ by subject."""
        sizes = np.minimum(self.sizes, gaps)
        rows = ranges(self.starts, sizes)
        return replace(
            self,
            sizes=sizes,
            designs=self.designs_of(rows),
            changes=self.changes.take(rows),
            time=self.time[rows],
            event=self.event[rows],
            closed=self.closed & (self.sizes < gaps),
        )

    def longest_first(self) -> Array:
        """The subjects by decreasing number of records."""
        return (-self.sizes).argsort(kind="stable")


class Layout:
    """The order of the records in which the likelihood can treat a whole gap as one slice.

    Records are stored gap by gap, for subjects given by decreasing number of records. The subjects
    that reach a gap are then a prefix of those that reach the one before, and the records of any
    run of gaps are one slice.
    """

    def __init__(self, sample: Covariates, subjects: Array) -> None:
        self.subjects = subjects
        self.sizes = sample.sizes[subjects]
        self.counts = reach_counts(self.sizes)
        self.gaps = len(self.counts)
        ends = self.counts.cumsum()
        self.offsets: list[int] = [0, *ends.tolist()]
        self.gap = np.arange(self.gaps).repeat(self.counts)
        #: Each record's subject, as a position in `subjects`.
        self.subject = np.arange(len(self.gap)) - (ends - self.counts).repeat(self.counts)
        #: Each record's row in the sample.
        self.rows = sample.starts[subjects][self.subject] + self.gap

    @cached_property
    def before(self) -> Array:
        """For each record after the first gap's, the record before it in its history."""
        later = self.span(1, None)
        return np.arange(later.start, later.stop) - self.counts[self.gap[later] - 1]

    def span(self, first: int, stop: int | None) -> slice:
        """The records of the gaps from `first` up to `stop`; None means all later ones."""
        stop = self.gaps if stop is None else min(stop, self.gaps)
        return slice(self.offsets[min(first, self.gaps)], self.offsets[stop])

    def previous(self, first: int, stop: int) -> list[tuple[slice, slice | Array]]:
        """Pair the records of ``span(first, stop)`` with those before them in their histories.

        Each pair is a part of the span, counted from its start, and the records before that part.
        A few slices, one for each gap, are faster than one index.
        """
        span = self.span(first, stop)
        offsets = self.offsets
        if stop - first > 4:
            return [(slice(None), self.before[span.start - offsets[1] : span.stop - offsets[1]])]
        pairs: list[tuple[slice, slice | Array]] = []
        for gap in range(first, stop):
            count = offsets[gap + 1] - offsets[gap]
            start = offsets[gap] - span.start
            earlier = offsets[gap - 1]
            pairs.append((slice(start, start + count), slice(earlier, earlier + count)))
        return pairs
