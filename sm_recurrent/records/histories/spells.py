"""Put each subject's rows in order, as spans on its clock."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sm_recurrent.core.numerics import Array
from sm_recurrent.core.precision import ROUNDING, differ
from sm_recurrent.records.cells.table import InputTable
from sm_recurrent.records.histories import advice


class Spells(NamedTuple):
    """Spells are a table's rows in the order of the histories, as spans on each subject's clock.

    `rounding` is the clock's.
    """

    rows: Array
    start: Array
    stop: Array
    rounding: float = ROUNDING

    @property
    def empty(self) -> Array:
        """Mark the spells of length zero."""
        return self.stop - self.start <= self.rounding * np.abs(self.start)


def firsts(subject: Array) -> Array:
    """Mark the rows that begin a history, among rows in the order of the histories."""
    return np.append(True, subject[1:] != subject[:-1])


def openings(subject: Array, idle: Array) -> Array:
    """Find each history's first spell that is not `idle`, or its last if all are."""
    first = firsts(subject)
    candidates = np.flatnonzero(~idle | np.roll(first, -1))
    return candidates[firsts(subject[candidates])]


def _sorted_rows(subject: Array, key: Array | None) -> Array:
    """Order the rows by subject and then by `key`. Ties keep the table's order."""
    backward = subject[1:] < subject[:-1]
    if key is not None:
        backward |= (subject[1:] == subject[:-1]) & (key[1:] < key[:-1])
    if not np.count_nonzero(backward):
        return np.arange(len(subject))
    return subject.argsort(kind="stable") if key is None else np.lexsort((key, subject))


def _check_placed(table: InputTable, values: Array, name: str) -> None:
    table.check(
        np.isnan(values),
        f"{name} is missing, so a row's place in the history is unknown,",
        f"Fill it in, or drop that subject's rows from there on. {advice.FROM_EVENTS}",
    )


def _check_not_negative(table: InputTable, values: Array, name: str) -> None:
    remedy = f"Correct those times. {advice.FROM_EVENTS}"
    table.check((values < 0) & ~table.excluded, f"{name} is negative", remedy)


def spells_from_gaps(
    table: InputTable, name: str, gap: Array, order: tuple[str, Array] | None
) -> Spells:
    """Make the spells of ``Surv(gap, event)``, each of which starts at zero.

    `order` is the name and the values of a column that orders each subject's rows. Without it,
    they are taken as they stand.
    """
    _check_not_negative(table, gap, name)
    rows = _sorted_rows(table.subject, None) if order is None else _rows_in_order(table, *order)
    return Spells(rows, np.zeros(len(rows)), gap[rows])


def _rows_in_order(table: InputTable, name: str, order: Array) -> Array:
    """Sort each subject's rows by the column `order`, and refuse a tie."""
    _check_placed(table, order, name)
    rows = _sorted_rows(table.subject, order)
    subject = table.subject[rows]
    key = order[rows]
    used = ~table.excluded[rows]
    repeated = (subject[1:] == subject[:-1]) & (key[1:] == key[:-1]) & used[1:] & used[:-1]
    if repeated.any():
        cause = f"{name} has a repeated value"
        raise table.error_for(rows[1:][repeated], cause, "Remove the duplicate, or renumber.")
    return rows


def spells_from_periods(
    table: InputTable, names: tuple[str, ...], start: Array, stop: Array, rounding: float = ROUNDING
) -> Spells:
    """Make the spells of ``Surv(start, stop, event)``, in the order of their times."""
    _check_placed(table, start, names[0])
    _check_not_negative(table, start, names[0])
    table.check(
        (stop < start - rounding * start) & ~table.excluded,
        f"{names[1]} is before {names[0]}, which makes a negative time,",
        "Correct those times.",
    )
    # Periods that do not overlap are in the order of their midpoints, whatever the rounding.
    key = start + np.fmax(stop, start) + _after(start, np.isnan(stop), rounding)
    rows = _sorted_rows(table.subject, key)
    return Spells(rows, start[rows], stop[rows], rounding)


def spells_from_times(
    table: InputTable,
    name: str,
    time: Array,
    origin: Array,
    event: Array,
    rounding: float = ROUNDING,
) -> Spells:
    """Make the spells of ``Recur(time, event)``, each from the time before it or from the origin.

    At one time, an event comes before a censored row.
    """
    _check_placed(table, time, name)
    _check_placed(table, origin, "origin")
    table.check(
        (time < origin - rounding * np.abs(origin)) & ~table.excluded,
        f"{name} is before the origin, which makes a negative time,",
        "Correct those times, or origin. smr.from_events leaves such events out, and counts them.",
    )
    rows = _sorted_rows(table.subject, time + _after(time, ~event, rounding))
    subject = table.subject[rows]
    origin = origin[rows]
    stop = time[rows]
    later = ~firsts(subject)
    moved = later & differ(origin, np.roll(origin, 1), rounding / 2)
    if moved.any():
        raise table.error_for(
            rows[moved], "origin changes between rows", "Give one origin a subject."
        )
    return Spells(rows, np.where(later, np.roll(stop, 1), origin), stop, rounding)


def _after(time: Array, which: Array, rounding: float) -> Array:
    """Return what to add to a sort key, to put the rows in `which` after others at that time."""
    return np.where(which, 4 * rounding * np.abs(time) + 1e-300, 0.0)
