"""Read a column of flags, or of amounts that can be added up."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sm_recurrent.core.errors import RecordError, first_few
from sm_recurrent.core.numerics import Array
from sm_recurrent.records.cells import text
from sm_recurrent.records.cells.columns import Column, ErrorFor, settle

#: Stands for a value that is neither yes, nor no, nor missing.
OTHER_CODE = -1.0

_WORDS = {
    **dict.fromkeys(["1", "1.0", "yes", "y", "true", "t"], 1.0),
    **dict.fromkeys(["0", "0.0", "no", "n", "false", "f"], 0.0),
    **dict.fromkeys(text.PLACEHOLDERS, np.nan),
}


def flag_codes(column: Column) -> Array:
    """Give 1 for true or a word such as "yes", 0 for their opposites, and NaN where missing.

    Numbers stay as they are, and anything else is `OTHER_CODE`.
    """
    if column.is_factor:
        words = [_WORDS.get(text.tidy(str(level)), OTHER_CODE) for level in column.levels]
        return np.array([*words, np.nan])[column.values]
    codes = column.values if column.kind in ("number", "bool") else OTHER_CODE
    return np.where(column.missing, np.nan, codes)


def read_amounts(values: pd.Series, name: str, error_for: ErrorFor) -> Array:
    """Read numbers, or flags as 0 and 1, with NaN where they are missing."""
    column = settle(values, name, "event", error_for)
    if column.is_factor and (flag_codes(column) == OTHER_CODE).any():
        if not any(text.looks_numeric(text.tidy(str(level))) for level in column.levels):
            raise RecordError(
                f"{name} holds labels ({first_few(column.levels, 3)}), which cannot be added up. "
                f"To count one of them, make a column such as {name} == {column.levels[-1]!r}."
            )
        column = settle(values, name, "number", error_for)  # it names the cells that are no numbers
    if column.kind in ("date", "utc", "duration"):
        raise RecordError(
            f"{name} holds dates or durations, which cannot be added up. Give numbers, such as a "
            "duration's days."
        )
    amounts = flag_codes(column.as_decimals())
    if np.isinf(amounts).any():
        raise error_for(np.isinf(amounts), f"{name} is infinite", "Correct it.")
    return amounts
