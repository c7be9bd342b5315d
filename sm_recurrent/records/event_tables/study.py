"""A study's tables as arrays: whose each row is, and its times on one clock."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sm_recurrent.core.errors import RecordError
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.precision import differ
from sm_recurrent.records.cells.columns import Column
from sm_recurrent.records.event_tables.tables import StudyTable
from sm_recurrent.records.histories.times import KINDS, Clock


class Tables(NamedTuple):
    """The tables that `from_events` was given."""

    events: StudyTable
    subjects: StudyTable | None
    changes: StudyTable | None

    @property
    def of_follow_up(self) -> StudyTable:
        """The table that lists the subjects, and holds any columns of their origins and ends."""
        return self.subjects or self.events


class Moments(NamedTuple):
    """A time in each of some rows, or NaN, and each row's subject, or -1 if it is not listed."""

    subject: Array
    time: Array


@dataclass(frozen=True, eq=False)
class Study:
    """The subjects' `ids` in order, and all their times. `per_unit` of these make a unit of time.

    Times that differ by less than the fraction `rounding` of their size are the same time.
    """

    ids: pd.Series
    #: Each subject's row in the table that lists it.
    rows: Array
    #: Each subject's origin and end, or NaN.
    origins: Array
    ends: Array
    #: Whether each origin is the time of the subject's first event.
    begins_at_first_event: bool
    events: Moments
    #: When each event's episode ends, if the events have episodes.
    episode_ends: Array | None
    #: Each event's values, with a column for each.
    amounts: Array
    changes: Moments
    per_unit: float
    rounding: float

    @classmethod
    def read(
        cls,
        tables: Tables,
        time: Any,
        origin: Any,
        end: Any,
        until: Any,
        values: list[str],
        unit: str | None,
    ) -> Study:
        """The arguments are those of `from_events`."""
        listing = tables.of_follow_up
        ids, positions = listing.ids_in_order()
        listed = positions[listing.rows.subject]
        if not len(ids):
            raise RecordError(f"The table of {listing.name} has no rows, so there is no subject.")
        if tables.subjects is not None:
            listing.check(
                np.bincount(listed)[listed] > 1,
                f"{listing.groups} is listed twice or more",
                "Give each subject one row. Covariates that change belong in changes.",
            )
        rows = np.zeros(len(ids), np.intp)
        rows[listed] = np.arange(len(listed))

        clocks = _Clocks(unit)
        names = [time] if until is None else [time, until]
        of_events = clocks.read(tables.events, {name: tables.events.time(name) for name in names})
        subject = tables.events.subjects_in(listing, positions)
        events = Moments(subject, of_events[time])

        def by_subject(given: Any, argument: str) -> Array:
            name, column = listing.time_or_column(given, argument)
            times = clocks.read(listing, {name: column})[name]
            earliest = _earliest(Moments(listed, times), len(ids))
            listing.check(
                differ(times, earliest[listed], column.precision) & ~np.isnan(times),
                f"{name} changes between rows",
                f"Give one {argument} a subject.",
            )
            return earliest

        origins = _earliest(events, len(ids)) if origin is None else by_subject(origin, "origin")
        ends = by_subject(end, "end")
        changes = Moments(np.zeros(0, np.intp), np.zeros(0))
        if tables.changes is not None:
            times = clocks.read(tables.changes, {time: tables.changes.time(time)})[time]
            changes = Moments(tables.changes.subjects_in(listing, positions), times)
        if until is not None:
            tables.events.check(
                events.time - of_events[until] > clocks.rounding * np.abs(events.time),
                f"{until} is before {time}, so an episode ends before it begins,",
                "Correct those times.",
            )
        amounts = np.zeros((len(subject), len(values)))
        for j, name in enumerate(values):
            amounts[:, j] = tables.events.amounts(name)
        return cls(
            ids=ids,
            rows=rows,
            origins=origins,
            ends=ends,
            begins_at_first_event=origin is None,
            events=events,
            episode_ends=None if until is None else of_events[until],
            amounts=amounts,
            changes=changes,
            per_unit=1.0 if clocks.first is None else clocks.first.per_unit,
            rounding=clocks.rounding,
        )


def _earliest(moments: Moments, subjects: int) -> Array:
    """Each of so many subjects' first time, or NaN if it has none."""
    listed = moments.subject >= 0
    earliest = np.full(subjects, np.nan)
    np.fmin.at(earliest, moments.subject[listed], moments.time[listed])
    return earliest


class _Clocks:
    """Reads the times of one table after another, which must all be of the `first` one's kind."""

    def __init__(self, unit: str | None) -> None:
        self.unit = unit
        self.first: Clock | None = None
        self.rounding = 0.0
        self._what_the_first_holds = ""

    def read(self, table: StudyTable, columns: Mapping[str, Column]) -> dict[str, Array]:
        clock = table.clock(columns, self.unit, self.first)
        self.rounding = max(self.rounding, clock.rounding)
        present = [name for name, column in columns.items() if not column.missing.all()]
        if not present:
            return clock.times
        where = f" in the table of {table.name}" if present[0] in table.rows.frame else ""
        holds = f"{present[0]}{where} holds {KINDS[clock.kind]}"
        if self.first is None:
            self.first = clock
            self._what_the_first_holds = holds
        elif clock.kind != self.first.kind:
            raise RecordError(
                f"The times are of different kinds: {self._what_the_first_holds}, and {holds}. "
                "Convert them to one kind. With days since the origin, give origin=0, and the end "
                "in those days too."
            )
        return clock.times
