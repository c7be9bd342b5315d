"""Checked histories as plain arrays, and the order in which the likelihood stores them."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sm_recurrent.core.numerics import Array


def ranges(starts: Array, lengths: Array) -> Array:
    """The concatenation of ``arange(start, start + length)`` for every pair."""
    ends = lengths.cumsum()
    return np.arange(ends[-1] if len(ends) else 0) + (starts - ends + lengths).repeat(lengths)


def reach_counts(sizes: Array, gaps: int = 0) -> Array:
    """How many subjects have a first, second, ... record; at least `gaps` entries."""
    return np.bincount(sizes, minlength=gaps + 1)[:0:-1].cumsum()[::-1]


@dataclass(frozen=True, eq=False)
class Covariates:
    """Design rows, subject by subject and gap by gap. Gaps count from 0 in all array code.

    `exog` acts on the margins; in a two-stage model its one column is the stratum.
    `dependence` has shape (records, trees, columns), with a single tree if all share the rows.
    """

    sizes: Array
    exog: Array
    dependence: Array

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
        return np.arange(len(self.exog)) - self.starts.repeat(self.sizes)

    def rows(self, subjects: Array, gap: int | Array) -> Array:
        """The row that holds for a gap: its own, or else the subject's last."""
        return np.minimum(self.starts[subjects] + gap, self.lasts[subjects])

    def __sizeof__(self) -> int:
        # joblib's Dask backend sends an argument once, not with every task, if it is large.
        return sum(v.nbytes for v in vars(self).values() if isinstance(v, np.ndarray))


#: For each kind of rounding, the share of a step by which a true time can lie below its record.
ROUNDINGS = {"nearest": 0.5, "up": 1.0, "down": 0.0}


class Rounding(NamedTuple):
    """Gaps that end in an event were rounded to a multiple of `step`."""

    step: float
    kind: str

    def interval(self, recorded: Array) -> tuple[Array, Array]:
        """The true times that would be recorded so."""
        lower = (np.rint(recorded / self.step) - ROUNDINGS[self.kind]) * self.step
        return np.maximum(lower, 0.0), lower + self.step

    def record(self, time: Array) -> Array:
        """How these true times would be recorded."""
        return np.floor(time / self.step + ROUNDINGS[self.kind]) * self.step


class Deaths(NamedTuple):
    """For each subject, the time to the terminal event or to the end of follow-up, whether it was
    the former, and the covariates of that time."""

    time: Array
    died: Array
    exog: Array

    def take(self, subjects: Array) -> Deaths:
        return Deaths(self.time[subjects], self.died[subjects], self.exog[subjects])


@dataclass(frozen=True, eq=False)
class Sample(Covariates):
    """Histories. Only a subject's last record can be censored.

    `cut` marks the subjects whose history a missing value or a subset ended early.
    """

    time: Array
    event: Array
    cut: Array
    #: Each subject's weight, and whether those are "freq" or "prob" weights. The latter are
    #: scaled to a mean of 1.
    weight: Array | None = None
    weighting: str | None = None
    #: How long each subject's first gap had lasted when observation began.
    entry: Array | None = None
    rounding: Rounding | None = None
    deaths: Deaths | None = None
    #: Whose follow-up is known to have ended at the time of its last event, if anyone's did. The
    #: next gap is then censored at length zero, and has no record.
    closed: Array | None = None

    @property
    def weights(self) -> Array:
        return np.ones(len(self.sizes)) if self.weight is None else self.weight

    @property
    def record_weights(self) -> Array | None:
        """Each record's subject's weight, if there are weights."""
        return None if self.weight is None else self.weight.repeat(self.sizes)

    @property
    def copies(self) -> Array:
        """The number of subjects that each one stands for."""
        counted = self.weighting == "freq"
        return self.weights.astype(np.int64) if counted else np.ones(len(self.sizes), np.int64)

    def count_by_gap(self, records: Array | slice = slice(None), gaps: int = 0) -> Array:
        """How many of these records each gap has, with their copies; at least `gaps` entries."""
        copies = self.copies.repeat(self.sizes)[records] if self.weighting == "freq" else None
        return np.bincount(self.gap[records], copies, gaps).astype(np.int64)

    @cached_property
    def interval(self) -> tuple[Array, Array]:
        """The times between which each event lies. They are equal unless it was rounded."""
        if self.rounding is None:
            return self.time, self.time
        lower, upper = (
            np.where(self.event, end, self.time) for end in self.rounding.interval(self.time)
        )
        if self.entry is not None:
            lower[self.starts] = np.maximum(lower[self.starts], self.entry)
        return lower, upper

    @cached_property
    def log_time(self) -> Array:
        """The log of each time, or of the middle of its interval."""
        return np.log(self.time if self.rounding is None else 0.5 * np.add(*self.interval))

    @cached_property
    def events(self) -> list[int]:
        """The number of events in each gap, up to the last that has any."""
        return self.count_by_gap(self.event).tolist()

    @cached_property
    def terminal_times(self) -> Sample:
        """The `deaths` as a sample of their own, with one record a subject."""
        assert self.deaths is not None
        (time, died, exog), n = self.deaths, len(self.sizes)
        blank, ones = np.zeros((n, 1, 0)), np.ones(n, np.intp)
        return Sample(ones, exog, blank, time, died, np.zeros(n, bool), self.weight, self.weighting)

    @cached_property
    def ends_at_event(self) -> Array:
        """Whose records end at an event, and say nothing of the follow-up after it."""
        at_event = self.event[self.lasts]
        return at_event if self.closed is None else at_event & ~self.closed

    @cached_property
    def complete(self) -> Array:
        """Which histories end at an event, without having been cut."""
        return self.ends_at_event & ~self.cut

    def with_design(self, exog: Array, dependence: Array) -> Sample:
        """The same histories, with what is known of them already."""
        other = copy.copy(self)
        vars(other).update(exog=exog, dependence=dependence)
        return other

    def with_deaths(self, deaths: Deaths) -> Sample:
        """Whoever was last seen after events at time zero alone is taken to have lived as long
        as `min_gap` or the middles of the rounding intervals make those."""
        if not deaths.time.all():
            least = np.add.reduceat(np.exp(self.log_time), self.starts)
            deaths = deaths._replace(time=np.where(deaths.time > 0, deaths.time, least))
        return replace(self, deaths=deaths)

    def rescaled(self) -> Sample:
        """The same with any probability weights at a mean of 1."""
        if self.weighting != "prob":
            return self
        return replace(self, weight=self.weights / self.weights.mean())

    def take(self, subjects: Array) -> Sample:
        """The sample of these subjects, which may repeat."""
        sizes = self.sizes[subjects]
        kept = self._records(ranges(self.starts[subjects], sizes), sizes)
        return replace(
            kept,
            cut=self.cut[subjects],
            weight=None if self.weight is None else self.weight[subjects],
            entry=None if self.entry is None else self.entry[subjects],
            deaths=self.deaths and self.deaths.take(subjects),
            closed=None if self.closed is None else self.closed[subjects],
        )

    def first_gaps(self, gaps: int | Array) -> Sample:
        """The sample with every history ended after `gaps` records, which may differ by subject."""
        sizes = np.minimum(self.sizes, gaps)
        first = self._records(ranges(self.starts, sizes), sizes)
        if self.closed is None:
            return first
        return replace(first, closed=self.closed & (self.sizes < gaps))

    def _records(self, rows: Array, sizes: Array) -> Sample:
        columns = self.exog, self.dependence, self.time, self.event
        exog, dependence, time, event = (column.take(rows, axis=0) for column in columns)
        return replace(self, sizes=sizes, exog=exog, dependence=dependence, time=time, event=event)

    def total_times(self) -> tuple[Array, Array]:
        """Each subject's total time at risk, and whether its history is complete."""
        return np.add.reduceat(self.time, self.starts), self.complete

    def longest_first(self) -> Array:
        """The subjects by decreasing number of records."""
        return (-self.sizes).argsort(kind="stable")


class Layout:
    """Records stored gap by gap, for subjects given by decreasing number of records.

    The subjects that reach a gap are then a prefix of those that reach the one before, and
    the records of any run of gaps are one slice.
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
        """Parts of ``span(first, stop)``, counted from its start, each with the records that
        come before them in their histories. A few slices are faster than one index."""
        span, offsets = self.span(first, stop), self.offsets
        if stop - first > 4:
            return [(slice(None), self.before[span.start - offsets[1] : span.stop - offsets[1]])]
        return [
            (
                slice(offsets[gap] - span.start, offsets[gap + 1] - span.start),
                slice(offsets[gap - 1], offsets[gap - 1] + offsets[gap + 1] - offsets[gap]),
            )
            for gap in range(first, stop)
        ]
