"""Find the dates that databases write where an end is open or a start is unknown.

A date is judged by its distance from the table's other dates, never by today's date: records may
be historical, or shifted into the future to hide who they belong to.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from sm_recurrent.core.errors import first_few, warn
from sm_recurrent.core.numerics import Array
from sm_recurrent.records.cells.table import InputTable, name_rows

_YEAR = 365.25
_NEVER = np.datetime64("9000-01-01").astype(np.int64)
#: The turn of a century other than 2000, and the first and last dates of common programs.
_CUSTOMARY = re.compile(
    r"(?!1999|2000)\d+(99|00)-(01-01|09-09|12-3[01])|0001-01-0[1-3]|1582-10-1[45]|1601-01-01"
    r"|1677-09-2[12]|1753-01-01|1840-12-31|1858-11-17|190[14]-01-01|2038-01-19|2079-06-06"
    r"|2262-04-11"
)
#: A table may use several placeholders at either end, up to this many.
_MOST = 4
#: With fewer other dates than this, their span says little about the study's.
_ENOUGH_DATES = 20


def check_dates(days: Mapping[str, Array], table: InputTable) -> None:
    """Refuse the dates that must be placeholders, and warn of those that may be.

    `days` holds each column as whole days from 1970, with NaN where a date is missing.

    A date is refused if it lies in the year 9000 or later; or further from the others than both
    500 years and their span; or if it is a customary placeholder, such as 2099-12-31 or
    1900-01-01, further than both 25 years (50, with under 20 other dates) and a third of their
    span. Any other 1 January or 31 December draws a warning if it is further than both 5 years
    and twice their span from 20 others or more. A first date that all subjects share is their
    origin.
    """
    stacked = np.where(table.excluded, np.nan, np.array(list(days.values())))
    present = stacked[~np.isnan(stacked)]
    if not len(present) or (present.max() < _NEVER and np.ptp(present) < 5 * _YEAR):
        return
    refused = stacked >= _NEVER
    doubted = np.zeros(stacked.shape, bool)
    for day, others in _outermost(pd.unique(present[present < _NEVER])):
        at = stacked == day
        span = np.ptp(others)
        distance = max(day - others.max(), others.min() - day)
        if _all_share(at, day < others.min(), table):
            continue
        many = len(others) >= _ENOUGH_DATES
        # 1900-12-31 may well end a historical study, and 2100-01-01 begin a shifted one.
        customary = _CUSTOMARY.fullmatch(_iso(day)) and (day > others.max()) == (day > 0)
        if customary:
            years = 25 if many else 50
            farthest = max(years * _YEAR, span / 3)
        else:
            farthest = max(500 * _YEAR, span)
        if distance > farthest:
            refused |= at
        elif many and distance > max(5 * _YEAR, 2 * span) and _is_year_end(day):
            doubted |= at
    remedy = (
        "Replace an open end with the last date of follow-up, and an unknown date with the true "
        "one, or drop that subject's rows from there on."
    )
    if refused.any():
        cause = f"{_listing(refused, stacked, list(days))}, a placeholder and no real date,"
        rows = np.flatnonzero(refused.any(axis=0))
        raise table.error_for(rows, f"{cause} in {name_rows(table, rows)}", remedy)
    if doubted.any():
        where = name_rows(table, np.flatnonzero(doubted.any(axis=0)))
        warn(
            f"{_listing(doubted, stacked, list(days))}, years away from all other dates, in "
            f"{where}. It is used as it stands, but may be a placeholder. {remedy}"
        )


def _outermost(days: Array) -> Iterator[tuple[float, Array]]:
    """Pick the outermost of these distinct days, each with the days to compare it with.

    Those leave out the other days that may be placeholders, so that one cannot hide another.
    """
    suspects = []
    for pick in (np.argmax, np.argmin):
        for place in range(_MOST):
            if len(days) < 2:
                break
            day = days[pick(days)]
            rest = days[days != day]
            apart = np.abs(rest - day).min() > max(500 * _YEAR, np.ptp(rest))
            customary = _CUSTOMARY.fullmatch(_iso(day))
            outer_year_end = _is_year_end(day) and place < 2 and len(rest) > 2
            if not (apart or customary or outer_year_end):
                break
            suspects.append(day)
            days = rest
    return ((day, days) for day in suspects)


def _iso(day: float) -> str:
    return str(np.datetime64(int(day), "D"))


def _is_year_end(day: float) -> bool:
    return _iso(day).endswith(("-01-01", "-12-31"))


def _all_share(at: Array, first: bool, table: InputTable) -> bool:
    """Tell whether a date is everyone's origin: the `first` of every subject, or a whole column.

    `at` marks where the date stands, with one row for each column of dates.
    """
    if len(table.ids) < 2:
        return False
    if not first:
        at = at[at.all(axis=1)]
    subjects = table.subject[at.any(axis=0)]
    return bool(np.bincount(subjects, minlength=len(table.ids)).all())


def _listing(wrong: Array, days: Array, names: list[str]) -> str:
    """Say for a message which of the `wrong` dates each column holds."""
    return " and ".join(
        f"{name} holds {first_few(np.unique(column[rows]).astype(np.int64).astype('M8[D]'), 3)}"
        for name, column, rows in zip(names, days, wrong, strict=True)
        if rows.any()
    )
