"""Put the response's numbers, dates or durations on one clock."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sm_recurrent.core.errors import RecordError
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.precision import ROUNDING
from sm_recurrent.records.cells import text
from sm_recurrent.records.cells.columns import Column, error_without_subjects, settle
from sm_recurrent.records.cells.given import all_whole
from sm_recurrent.records.cells.table import InputTable
from sm_recurrent.records.histories.placeholders import check_dates

_DAY = 86400.0
#: Seconds in each unit.
UNITS = {
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": _DAY,
    "weeks": 7 * _DAY,
    "months": 365.25 / 12 * _DAY,
    "years": 365.25 * _DAY,
}
#: What messages call each kind of time.
KINDS = {
    "number": "numbers",
    "date": "dates",
    "utc": "dates with a time zone",
    "duration": "durations",
}


class Clock(NamedTuple):
    """A clock holds the response's times as numbers on one scale, by name, with NaN if missing.

    Dividing by `per_unit` gives the model's unit. Times that differ by less than the fraction
    `rounding` of their size are the same time.
    """

    times: dict[str, Array]
    per_unit: float
    kind: str
    rounding: float = ROUNDING
    #: The date from which it counts, as whole seconds since 1970 and their fraction.
    zero: tuple[float, float] = (0.0, 0.0)


def read_time(given: Any, argument: str, table: InputTable) -> Column:
    """Read an argument that is one number or date for all rows, or the name of a column."""
    if isinstance(given, str) and (
        given in table.frame or not text.looks_like_date(text.tidy(given))
    ):
        return table.column(given, "number")
    one = settle(pd.Series([given]), argument, "number", error_without_subjects)
    return one.take(np.zeros(len(table.subject), np.intp))


def read_clock(
    columns: Mapping[str, Column],
    unit: str | None,
    table: InputTable,
    zero: tuple[float, float] | None = None,
) -> Clock:
    """Put columns of one kind on a clock.

    Numbers stay as they are. Durations become seconds, and dates the seconds since the earliest,
    or since the `zero` of another clock.
    """
    for name, column in columns.items():
        if column.kind not in KINDS:
            raise RecordError(f"{name} must hold numbers, dates or durations, to serve as a time.")
    present = {name: column for name, column in columns.items() if not column.missing.all()}
    kinds = {column.kind for column in present.values()}
    if len(kinds) > 1:
        listing = " and ".join(f"{name} holds {KINDS[c.kind]}" for name, c in columns.items())
        raise RecordError(f"The times are of different kinds: {listing}. Convert them to one kind.")
    kind = kinds.pop() if kinds else "number"
    if kind == "number":
        times = {name: _numbers(name, column, table) for name, column in columns.items()}
        rounding = max(_rounding(times[name], c.precision) for name, c in columns.items())
        return Clock(times, 1.0, kind, rounding)
    parts = {name: _seconds(column) for name, column in present.items()}
    if kind == "duration":
        zero = 0.0, 0.0
    else:
        check_dates({name: np.floor(whole / _DAY) for name, (whole, _) in parts.items()}, table)
        # Seconds from the earliest date are exact, so equal spans are equal to the last bit.
        zero = zero or min(_earliest(*each) for each in parts.values())
    times = {name: np.full(len(table.subject), np.nan) for name in columns}
    for name, (whole, fraction) in parts.items():
        times[name] = (whole - zero[0]) + (fraction - zero[1])
    return Clock(times, UNITS[unit or "days"], kind, zero=zero)


def _seconds(column: Column) -> tuple[Array, Array]:
    """Split dates or durations into whole seconds, NaN where missing, and their fractions.

    Unlike a difference of dates in nanoseconds, these cannot overflow.
    """
    values = column.values
    tick = np.array(1, f"m8[{np.datetime_data(values.dtype)[0]}]")
    ticks_per_second = int(np.timedelta64(1, "s") // tick)
    if ticks_per_second == 0:  # the unit is longer than a second
        values = values.astype(f"{values.dtype.kind}8[s]")
        ticks_per_second = 1
    whole, rest = np.divmod(values.astype(np.int64), ticks_per_second)
    return np.where(column.missing, np.nan, whole), rest / ticks_per_second


def _earliest(whole: Array, fraction: Array) -> tuple[float, float]:
    first = np.fmin.reduce(whole)
    return first, fraction[whole == first].min()


def _rounding(times: Array, precision: float) -> float:
    """Return the fraction of their size by which two of these times can differ by rounding alone.

    A start that was computed as stop - gap and the stop before it carry four roundings, each of up
    to half the `precision`. Whole numbers that the type holds exactly carry none.
    """
    if 2 * precision <= ROUNDING:
        return ROUNDING
    finite = times[np.isfinite(times)]
    exact = all_whole(finite) and np.abs(finite).max(initial=0) <= 2 / precision
    return ROUNDING if exact else 2 * precision


def _numbers(name: str, column: Column, table: InputTable) -> Array:
    """Read a column of times as numbers, and refuse infinite ones and dates in disguise."""
    if column.kind != "number":
        return np.full(len(column.values), np.nan)
    values = column.as_decimals().values
    if np.count_nonzero(column.missing):
        values = np.where(column.missing, np.nan, values)
    table.check(
        np.isinf(values) & ~table.excluded,
        f"{name} is infinite",
        "Give the time at which follow-up ended, with the event indicator 0.",
    )
    lowest = np.fmin.reduce(values, initial=np.inf)
    if 19000101 <= lowest < 21000101 and _are_packed_dates(values[~column.missing]):
        raise RecordError(
            f"{name} seems to hold dates written as numbers, such as {np.nanmin(values):.0f}. "
            'Convert the column to text, and that with pd.to_datetime(..., format="%Y%m%d").'
        )
    return values


def _are_packed_dates(values: Array) -> bool:
    """Tell whether these numbers all spell dates, as 20240131 does, and more than three."""
    month = values // 100 % 100
    day = values % 100
    open_end = values == 99991231
    valid_year = (values < 21000101) | open_end
    valid = valid_year & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    return len(np.unique(values)) > 3 and bool((valid & (values % 1 == 0)).all())
