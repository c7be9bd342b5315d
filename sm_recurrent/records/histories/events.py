"""Read the event indicator."""

from __future__ import annotations

import numpy as np

from sm_recurrent.core.errors import counted
from sm_recurrent.core.numerics import Array
from sm_recurrent.records.cells import text
from sm_recurrent.records.cells.columns import Column
from sm_recurrent.records.cells.table import Table

_WORDS = {
    **dict.fromkeys(["1", "1.0", "yes", "y", "true", "t"], 1.0),
    **dict.fromkeys(["0", "0.0", "no", "n", "false", "f"], 0.0),
    **dict.fromkeys(text.PLACEHOLDERS, np.nan),
}


def read_events(column: Column, code: str, table: Table) -> tuple[Array, Array]:
    """Which rows end in an event, and for which that is unknown."""
    if column.kind == "bool":
        return column.values & ~column.missing, column.missing
    if column.is_factor:
        words = [_WORDS.get(text.tidy(str(level)), -1.0) for level in column.levels]
        values = np.array([*words, np.nan])[column.values]
    else:
        values = column.values if column.kind == "number" else np.full(len(column.values), -1.0)
    event, missing = values == 1, column.missing | np.isnan(values)
    unknown = ~(event | (values == 0) | missing)
    if np.count_nonzero(unknown & ~table.excluded):
        counts = column.series()[~(missing | table.excluded)].value_counts().sort_index()
        shown = {v: f"{v:g}" if isinstance(v, float) else repr(v) for v in counts.index[:8]}
        listing = ", ".join(f"{shown[v]} ({counted(n, 'row')})" for v, n in counts.iloc[:8].items())
        listing += f" and {len(counts) - 8} more" if len(counts) > 8 else ""
        remedy = f"Say which code is the event: write {code} == <event code> in the formula."
        if set(counts.index) <= {1, 2}:
            remedy += f" R takes 2 as the event, which is {code} == 2."
        cause = f"{code} has the codes {listing}, and is not 0 or 1"
        raise table.error_for(unknown & ~table.excluded, cause, remedy)
    return event & ~missing, missing | unknown
