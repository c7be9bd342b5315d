"""Read one of a study's tables, so that an error names the table, the column and the subjects."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.core.errors import RecordError, first_few
from sm_recurrent.core.numerics import Array
from sm_recurrent.records.cells import text
from sm_recurrent.records.cells.amounts import flag_codes, read_amounts
from sm_recurrent.records.cells.columns import Column
from sm_recurrent.records.cells.foreign import as_frame, decoded
from sm_recurrent.records.cells.table import InputTable, name_subjects
from sm_recurrent.records.histories.times import Clock, read_clock, read_time


class StudyTable:
    """One of the tables of `from_events`, under the `name` of its argument.

    Each of its `rows` belongs to a subject, and empty ones are gone.
    """

    def __init__(self, name: str, data: Any, groups: Any) -> None:
        self.name = name
        self.groups = groups
        frame = as_frame(data, name, row="for each")
        with self.named_in_errors():
            self.rows = InputTable(frame, groups, {})

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Say in which table any fault of the records lies."""
        try:
            yield
        except RecordError as error:
            message = str(error)
            if message.startswith("The data "):
                message = f"The table of {self.name} {message.removeprefix('The data ')}"
            else:
                message = f"In the table of {self.name}: {message}"
            raise RecordError(message, error.subjects) from None

    def check(self, wrong: Array, cause: str, remedy: str) -> None:
        """Raise for the rows that are `wrong`, if any."""
        with self.named_in_errors():
            self.rows.check(wrong, cause, remedy)

    def names_besides(self, *names: Any) -> list[Any]:
        """The names of its columns, but for that of the ids and these."""
        return [name for name in self.rows.frame.columns if name not in (self.groups, *names)]

    def as_given(self, name: Any) -> pd.Series:
        """A column as it stands, numbered as the rows are."""
        with self.named_in_errors():
            return self.rows.raw(name).reset_index(drop=True)

    def time(self, name: Any) -> Column:
        with self.named_in_errors():
            return self.rows.column(name, "number")

    def time_or_column(self, given: Any, argument: str) -> tuple[str, Column]:
        """One time for all rows, or the column that is named, with what messages call it."""
        is_column = isinstance(given, str) and given in self.rows.frame
        with self.named_in_errors():
            column = read_time(given, argument, self.rows)
        return given if is_column else f"the {argument}", column

    def clock(self, times: Mapping[str, Column], unit: str | None, other: Clock | None) -> Clock:
        """Put some of its times on a clock, which counts dates as the `other` does."""
        with self.named_in_errors():
            return read_clock(times, unit, self.rows, None if other is None else other.zero)

    def amounts(self, name: Any) -> Array:
        with self.named_in_errors():
            return read_amounts(self.rows.raw(name), str(name), self.rows.error_for)

    def flag(self, name: Any) -> Array:
        """The rows that a column marks. A blank marks none."""
        with self.named_in_errors():
            column = self.rows.column(name, "event")
        codes = flag_codes(column)
        unknown = ~(np.isin(codes, [0, 1]) | np.isnan(codes))
        shown = first_few(column.series()[unknown].unique().tolist(), 3)
        self.check(
            unknown,
            f"{name} must be 1, true or yes for a death, and else 0, false, no or blank. It holds "
            f"{shown}",
            "Make such a column from it, by comparing with the code for death or with .notna().",
        )
        return codes == 1

    def ids_in_order(self) -> tuple[pd.Series, Array]:
        """Its distinct ids, sorted so that the order of its rows decides nothing.

        With them comes the position among them of each of its own ids.
        """
        ids = self.rows.ids
        order = sorted_ids(ids)
        in_order = pd.Series(ids[order], dtype=ids.dtype)
        dtype = self.as_given(self.groups).dtype
        if not isinstance(dtype, np.dtype):  # a category, say, stays one
            in_order = in_order.astype(dtype)
        positions = np.empty_like(order)
        positions[order] = np.arange(len(order))
        return in_order, positions

    def subjects_in(self, listing: StudyTable, positions: Array) -> Array:
        """Each row's subject, from the `positions` of the ids in a `listing`; -1 if it has none."""
        own, listed = _comparable(self.rows.ids), _comparable(listing.rows.ids)
        found = listed.get_indexer(own)
        if (found < 0).any():
            self._check_alike(own, found < 0, listed, listing.name)
        return np.append(positions, -1)[found][self.rows.subject]

    def _check_alike(self, own: pd.Index, unlisted: Array, listed: pd.Index, source: str) -> None:
        """Refuse ids that miss the `listed` ones only by their type, or by their spelling."""
        strangers = own[unlisted].tolist()
        kinds = kind_of(own), kind_of(listed)
        if set(kinds) == {"numbers", "text"}:
            raise RecordError(
                f"{self.groups} holds {kinds[0]} in the table of {self.name} "
                f"({first_few(strangers, 3)}), and {kinds[1]} in that of {source} "
                f"({first_few(listed, 3)}), so no id matches. Read both as text, as with "
                f"pd.read_csv(..., dtype={{{self.groups!r}: str}}), or both as numbers.",
                strangers,
            )
        spellings = set(map(text.likeness, listed))
        if misspelt := [each for each in strangers if text.likeness(each) in spellings]:
            raise RecordError(
                f"In the table of {self.name}: {self.groups} differs only in case, spaces or type "
                f"from an id in the table of {source}, for {name_subjects(misspelt)}. In both "
                f"tables, make it text and {text.TIDY_UP}.",
                misspelt,
            )


def sorted_ids(ids: pd.Index) -> Array:
    """The positions that put some distinct ids in order."""
    if ids.inferred_type == "string":  # NumPy's own text sorts faster than Python's
        return ids.to_numpy(str).argsort()
    try:
        return ids.argsort()
    except TypeError:  # numbers among text
        return ids.map(repr).argsort()


def _comparable(ids: pd.Index) -> pd.Index:
    """The ids with any bytes decoded, since only one of the tables may have come from SAS."""
    if ids.inferred_type != "bytes":
        return ids
    return ids.map(decoded)


def kind_of(values: pd.Index) -> str:
    """What a message calls some values that are not missing."""
    if values.inferred_type in ("integer", "floating", "mixed-integer-float", "decimal"):
        return "numbers"
    return {"string": "text", "boolean": "booleans"}.get(values.inferred_type, "other")
