"""Put the response's numbers, dates or durations on one clock."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sm_recurrent.core.errors import RecordError
from sm_recurrent.core.numerics import Array
from sm_recurrent.records.cells.columns import Column
from sm_recurrent.records.cells.table import Table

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
_KINDS = {
    "number": "numbers",
    "date": "dates",
    "utc": "dates with a time zone",
    "duration": "durations",
}


class Clock(NamedTuple):
    """Times by name, NaN where missing. Dividing by `per_unit` gives the model's unit."""

    times: dict[str, Array]
    per_unit: float
    kind: str


def read_clock(columns: Mapping[str, Column], unit: str | None, table: Table) -> Clock:
    for name, column in columns.items():
        if column.kind not in _KINDS:
            raise RecordError(f"{name} must hold numbers, dates or durations, to serve as a time.")
    kinds = {column.kind for column in columns.values() if not column.missing.all()} or {"number"}
    if len(kinds) > 1:
        held = " and ".join(f"{name} holds {_KINDS[c.kind]}" for name, c in columns.items())
        raise RecordError(f"The times are of different kinds: {held}. Convert them to one kind.")
    kind = kinds.pop()
    if kind == "number":
        times = {name: _numbers(name, column, table) for name, column in columns.items()}
        return Clock(times, 1.0, kind)
    # Seconds from the earliest date are exact, so equal spans are equal to the last bit.
    present = {name: c for name, c in columns.items() if not c.missing.all()}
    zero = np.timedelta64(0, "s")
    if kind != "duration":
        zero = min(c.values[~c.missing].min() for c in present.values())
    times = {name: np.full(len(table.subject), np.nan) for name in columns}
    for name, c in present.items():
        times[name] = np.where(c.missing, np.nan, (c.values - zero) / np.timedelta64(1, "s"))
    return Clock(times, UNITS[unit or "days"], kind)


def _numbers(name: str, column: Column, table: Table) -> Array:
    if column.kind != "number":
        return np.full(len(column.values), np.nan)
    values = column.values
    if np.count_nonzero(column.missing):
        values = np.where(column.missing, np.nan, values)
    table.check(
        np.isinf(values) & ~table.excluded,
        f"{name} is infinite",
        "Give the time at which follow-up ended, with the event indicator 0.",
    )
    if 19000101 <= np.fmin.reduce(values) < 21000101 and _are_packed_dates(values[~column.missing]):
        raise RecordError(
            f"{name} seems to hold dates written as numbers, such as {np.nanmin(values):.0f}. "
            'Convert the column with pd.to_datetime(..., format="%Y%m%d").'
        )
    return values


def _are_packed_dates(values: Array) -> bool:
    month, day = values // 100 % 100, values % 100
    valid = (values < 21000101) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    return len(np.unique(values)) > 3 and bool((valid & (values % 1 == 0)).all())
