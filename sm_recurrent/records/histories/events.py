"""Read the event indicator."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sm_recurrent.core.errors import counted
from sm_recurrent.core.numerics import Array
from sm_recurrent.records.cells.amounts import flag_codes
from sm_recurrent.records.cells.columns import Column
from sm_recurrent.records.cells.given import all_whole
from sm_recurrent.records.cells.table import InputTable

#: A message lists up to this many of a column's values.
_MOST_LISTED = 8


def read_events(column: Column, code: str, table: InputTable) -> tuple[Array, Array]:
    """Mark the rows that end in an event, and those for which that is unknown.

    The indicator may be 0 and 1, booleans, or words such as "yes" and "no". Any other code is
    refused, except in a row that `subset` leaves out.
    """
    if column.kind == "bool":
        return column.values & ~column.missing, column.missing
    values = flag_codes(column)
    event = values == 1
    missing = np.isnan(values)
    unknown = ~(event | (values == 0) | missing)
    if np.count_nonzero(unknown & ~table.excluded):
        counts = column.series()[~(missing | table.excluded)].value_counts().sort_index()
        remedy = f"Say which code is the event: write {code} == <event code> in the formula."
        if set(counts.index) <= {1, 2}:
            remedy += f" R takes 2 as the event, which is {code} == 2."
        if column.kind == "number":
            remedy += f" If it counts events, write {code} > 0."
        cause = f"{code} has the codes {_listing(counts)}, and is not 0 or 1"
        raise table.error_for(unknown & ~table.excluded, cause, remedy)
    return event & ~missing, missing | unknown


def check_not_counts(column: Column, code: str, table: InputTable) -> None:
    """Refuse a column that seems to count each row's events, where ``== 1`` would lose some.

    Most counts are 1. Unlike a code for death, a larger one can occur twice in a history, or
    in the middle of one.
    """
    if column.kind != "number":
        return
    used = ~(column.missing | table.excluded)
    several = used & (column.values > 1)
    if not np.count_nonzero(several) or not all_whole(column.values[used]):
        return
    counts = column.series()[used].value_counts().sort_index()
    as_in_r = set(counts.index) <= {1, 2}
    if as_in_r or counts.index[0] < 0 or counts[counts.index > 0].idxmax() != 1:
        return
    later_rows = pd.Series(table.subject).duplicated(keep="last").to_numpy()
    earlier_rows = pd.Series(table.subject).duplicated(keep="first").to_numpy()
    if np.count_nonzero(several & later_rows & earlier_rows) or _repeats(table.subject[several]):
        raise table.error_for(
            several,
            f"{code} has the values {_listing(counts)}, which look like counts of events. It is "
            "above 1",
            f"To count the times with any event, write {code} > 0 in the formula. To count every "
            "event, give each a row of its own, and the step of the times as resolution. For their "
            f'mean number, give value="{code}" to mean_events. If these are codes after all, '
            f"write {code} == <event code>.",
        )


def _repeats(values: Array) -> bool:
    return len(np.unique(values)) < len(values)


def _listing(counts: pd.Series) -> str:
    """List the first few values for a message, each with its number of rows."""
    entries = []
    for value, rows in counts.iloc[:_MOST_LISTED].items():
        shown = f"{value:g}" if isinstance(value, float) else repr(value)
        entries.append(f"{shown} ({counted(rows, 'row')})")
    listing = ", ".join(entries)
    if len(counts) > _MOST_LISTED:
        listing += f" and {len(counts) - _MOST_LISTED} more"
    return listing
