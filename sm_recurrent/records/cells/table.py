"""Find the rows of a data frame that belong to subjects, and its columns by name."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.core.errors import RecordError, counted, first_few, warn
from sm_recurrent.core.numerics import Array
from sm_recurrent.records.cells import text
from sm_recurrent.records.cells.columns import Column, settle, warn_near_duplicates
from sm_recurrent.records.cells.foreign import as_frame as as_frame
from sm_recurrent.records.cells.foreign import as_series, native_cell, true_zeros
from sm_recurrent.records.cells.given import Role, all_whole

#: The name of an index that the package made up for arrays. No labels are matched with it.
UNLABELLED = "row of endog"
_TOTALS = frozenset(["total", "totals", "grand total", "sum", "average", "mean"])


def check_not_empty(frame: pd.DataFrame) -> None:
    if not len(frame):
        raise RecordError("The data has no rows. Give one row for each gap of each subject.")


def error_for(ids: pd.Index, subjects: Array, cause: str, remedy: str) -> RecordError:
    """Build the error for a fault of these subjects, which are positions in `ids`."""
    offenders = ids[np.unique(subjects)].tolist()
    return RecordError(f"{cause} for {name_subjects(offenders)}. {remedy}", offenders)


def name_subjects(ids: list[Any], most: int = 5) -> str:
    noun = "subjects" if len(ids) > 1 else "subject"
    return f"{noun} {first_few(ids, most)}"


def name_rows(table: InputTable, rows: Array) -> str:
    """Name positions in the table for a message, as in ``2 rows (index 4, 17)``."""
    labels = table.frame.index[np.sort(table.in_frame(rows))]
    return f"{counted(len(labels), 'row')} (index {first_few(labels.tolist())})"


def no_such_column(name: Any, frame: pd.DataFrame) -> RecordError:
    """Build the error for a column that is not there, with a guess at the cause."""
    labels = [str(label) for label in frame.columns]
    by_tidy_label = {text.tidy(label).strip("\"'\xef\xbb\xbf "): label for label in labels}
    close = difflib.get_close_matches(text.tidy(str(name)), by_tidy_label, 1)
    marks = [mark for mark in ";\t|, " if any(str(name) in label.split(mark) for label in labels)]
    marks += [mark for mark in ";\t|" if any(label.count(mark) > 1 for label in labels)]
    if marks and len(labels) < 3:
        hint = f"The file seems to be separated by {marks[0]!r}: read it with sep={marks[0]!r}."
    elif close:
        meant = by_tidy_label[close[0]]
        hint = f"Did you mean {meant!r}? If so, use that name, or rename the column."
    elif any(str(cell).strip() == name for cell in _first_cells(frame)):
        hint = "That name stands in a later row: read the file with skiprows, to skip its title."
    else:
        hint = f"Its columns are {first_few(labels, 12) or 'none'}."
    return RecordError(f"The data has no column {name!r}. {hint}")


def _first_cells(frame: pd.DataFrame) -> Iterator[Any]:
    """Yield the cells of the first few rows, where a header may stand below a title."""
    # Below a short first line, pandas reads most of the columns as the index.
    for index, *cells in frame.iloc[:9].itertuples(name=None):
        if isinstance(index, tuple):
            yield from index
        else:
            yield index
        yield from cells


def aligned(values: Any, frame: pd.DataFrame, name: str) -> pd.Series:
    """Match values with the frame's rows: by label for a Series, by position for anything else."""
    if isinstance(values, pd.Series) and frame.index.name == UNLABELLED:
        values = values.array
    if isinstance(values, pd.Series) and not values.index.equals(frame.index):
        if not (values.index.is_unique and frame.index.isin(values.index).all()):
            raise RecordError(
                f"The index of {name} does not match the data's. Put it in the data as a column."
            )
        return values.reindex(frame.index)
    if (
        getattr(values, "ndim", 1) != 1
        or not hasattr(values, "__len__")
        or len(values) != len(frame)
    ):
        raise RecordError(
            f"{name} must be a column's name, or one value for each of {len(frame)} rows."
        )
    return as_series(values)


def find_column(frame: pd.DataFrame, name: Any) -> pd.Series:
    """Return the one column of this name, or else the level of the index."""
    if name in frame.columns:
        column = frame[name]
        if column.ndim > 1:
            raise RecordError(f"The data has several columns named {name!r}. Rename or drop one.")
        return column
    if name is not None and name in frame.index.names:
        return pd.Series(frame.index.get_level_values(name))
    raise no_such_column(name, frame)


class InputTable:
    """A table ties each row of the data to its subject, so that an error can name the subjects.

    Empty rows are gone, and so are subjects that `subset` leaves out altogether. `rows` holds the
    frame's positions of the rest, or is None if there was nothing to drop. For each of those rows,
    `subject` is a position in `ids`, and `excluded` says whether `subset` leaves it out. `extra`
    holds columns that the caller gave apart from the frame.
    """

    def __init__(
        self, frame: pd.DataFrame, groups: Any, extra: Mapping[Any, Any], subset: Any = None
    ) -> None:
        self.frame = frame
        self.extra = extra
        self.rows: Array | None = None
        self.subject, self.ids = factorize_ids(self.raw(groups), groups)
        if subset is None:
            self.excluded = np.zeros(len(frame), bool)
        else:
            self.excluded = ~_subset_mask(subset, frame)
        nameless = self.subject < 0
        if subset is not None or nameless.any():
            self._check_empty(np.flatnonzero(nameless & ~self.excluded), groups)
            self._drop_unused_rows()
        if len(self.ids) and self.ids.dtype.kind not in "iufmM":
            self._warn_of_doubtful_ids(groups)

    def _drop_unused_rows(self) -> None:
        """Drop the rows without an id and the subjects without an included row, and renumber."""
        wanted = np.zeros(len(self.ids) + 1, bool)
        wanted[self.subject[~self.excluded]] = True
        wanted[-1] = False  # rows without an id have the subject -1
        self.rows = np.flatnonzero(wanted[self.subject])
        if not len(self.rows):
            raise RecordError("The data has no rows left: all are empty or outside subset.")
        self.subject = (wanted.cumsum() - 1)[self.subject[self.rows]]
        self.ids = self.ids[wanted[:-1]]
        self.excluded = self.excluded[self.rows]

    def _warn_of_doubtful_ids(self, groups: Any) -> None:
        """Warn of ids that may be one subject spelt in two ways, or no subject at all."""
        warn_near_duplicates(self.ids.tolist(), str(groups), "ids")
        if text.tidy(str(self.ids[-1])).rstrip(":") in _TOTALS:
            warn(
                f"{groups} ends with the id {self.ids[-1]!r}, which counts as a subject. If it "
                "is a spreadsheet's row of totals, drop it."
            )

    def _check_empty(self, rows: Array, groups: Any) -> None:
        """Refuse these rows, which have no id, unless all their cells are blank."""
        if not len(rows):
            return
        filled = np.zeros(len(rows), bool)
        for _, values in self.frame.iloc[rows].items():
            filled |= np.array([not _is_blank(value) for value in values.astype(object)])
        if filled.any():
            labels = self.frame.index[rows[filled]].tolist()
            raise RecordError(
                f"{groups} is missing in {counted(len(labels), 'row')} (index "
                f"{first_few(labels)}), so it is not known whose history they belong to. Fill in "
                "the id, or drop the rows."
            )

    def in_frame(self, rows: Array) -> Array:
        """Return the frame's positions of these rows of the table."""
        return rows if self.rows is None else self.rows[rows]

    def raw(self, name: Any) -> pd.Series:
        """Return a column's values in the table's rows, before their type is settled."""
        if name in self.extra:
            values = aligned(self.extra[name], self.frame, str(name))
        else:
            values = find_column(self.frame, name)
        return values if self.rows is None else values.iloc[self.rows]

    def column(self, name: Any, role: Role | str) -> Column:
        return settle(self.raw(name), str(name), role, self.error_for)

    def columns(self, roles: Iterable[tuple[str, Role]]) -> dict[str, Column]:
        return {name: self.column(name, role) for name, role in roles}

    def error_for(self, rows: Array, cause: str, remedy: str) -> RecordError:
        return error_for(self.ids, self.subject[rows], cause, remedy)

    def check(self, wrong: Array, cause: str, remedy: str) -> None:
        """Raise for the rows that are `wrong`, if any."""
        if np.count_nonzero(wrong):
            raise self.error_for(wrong, cause, remedy)


def _is_blank(value: Any) -> bool:
    return text.is_blank(native_cell(value))


def factorize_ids(values: pd.Series, name: Any) -> tuple[Array, pd.Index]:
    """Number the labels by first appearance, with -1 for a missing one."""
    is_numpy = isinstance(values.dtype, np.dtype)
    if values.dtype == object and pd.api.types.infer_dtype(values).startswith("mixed"):
        values = values.mask(values.map(_is_blank))  # Stata's missing values cannot be hashed
    array = values.to_numpy() if is_numpy else values.array
    try:
        if is_numpy and array.dtype.kind in "iu" and not np.count_nonzero(array[1:] < array[:-1]):
            first = np.ones(len(array), bool)  # sorted numbers, the usual case, need no hash table
            first[1:] = array[1:] != array[:-1]
            codes = first.cumsum() - 1
            distinct = array[first]
        else:
            codes, distinct = pd.factorize(array)
    except TypeError:
        raise RecordError(f"{name} holds lists or other containers. Give one id a row.") from None
    distinct = true_zeros(np.asarray(distinct))
    if distinct.dtype.kind == "f":
        _warn_of_rounded_ids(distinct, name)
        if all_whole(distinct):
            distinct = distinct.astype(np.int64)  # whole numbers that an empty row made floats
    elif distinct.dtype.kind == "O":
        named = np.array([not _is_blank(label) for label in distinct], bool)
        codes = np.append(np.where(named, named.cumsum() - 1, -1), -1)[codes]
        distinct = distinct[named]
    label = name if isinstance(name, str) else None
    return codes, pd.Index(distinct, name=label, dtype=distinct.dtype, tupleize_cols=False)


def _warn_of_rounded_ids(ids: Array, name: Any) -> None:
    """Warn of ids so large that their floating-point type cannot hold every whole number."""
    limit = 2 ** (np.finfo(ids.dtype).nmant + 1)
    if np.count_nonzero(np.abs(ids) >= limit):
        warn(
            f"{name} is stored as {ids.dtype}, which cannot tell ids apart from {limit:,} on, so "
            "different ones may have become one. Store the ids as integers or text at their source."
        )


def _subset_mask(subset: Any, frame: pd.DataFrame) -> Array:
    """Mark the rows in `subset`, which is booleans or labels of the index, as in statsmodels."""

    if hasattr(subset, "to_pandas"):
        subset = as_series(subset).array
    if not pd.api.types.is_list_like(subset):
        raise TypeError("subset takes booleans, such as data.age > 60, or labels of the index.")
    values = subset if isinstance(subset, pd.Series) else pd.Series(list(subset), dtype=object)
    if pd.api.types.infer_dtype(values) == "boolean":
        values = aligned(subset, frame, "subset")
        if values.isna().any():
            raise RecordError(
                "subset has missing values. Decide on those rows with .fillna(False)."
            )
        return values.to_numpy(bool)
    if len(values) == len(frame) > 2 and set(values) <= {0, 1}:
        raise RecordError(
            "subset holds 0 and 1, which would be labels of the index. Write ... == 1."
        )
    unknown = values[~values.isin(frame.index)]
    if len(unknown):
        raise RecordError(f"subset has labels that are not in the index: {first_few(unknown)}.")
    return frame.index.isin(values)
