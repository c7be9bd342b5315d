"""Settle a column's type and its missing values, before any expression sees it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.core.errors import RecordError, first_few, warn
from sm_recurrent.core.numerics import Array
from sm_recurrent.records.cells import text

#: Builds the error for the rows of a mask, from a cause and a remedy.
Blame = Callable[[Array, str, str], RecordError]

#: Text with more distinct values than this is no factor, unless the formula says so with C().
MOST_LEVELS = 100
#: Fewer numbers than this among other labels, as in "0", "1-2" and "3", are levels too.
_FEW_NUMBERS = 6

_NUMERIC = ("integer", "floating", "mixed-integer-float", "decimal")
_DATES = ("date", "datetime", "datetime64")
_DOUBLE = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Column:
    """`kind` is "number", "bool", "date", "utc" or "duration", with `values` of that type, or
    "text" or "category", with `values` that index `levels`.

    `precision` is the relative rounding error of the type that the numbers came in.
    """

    kind: str
    values: Array
    missing: Array
    levels: tuple[Any, ...] = ()
    precision: float = _DOUBLE

    def take(self, rows: Array | slice) -> Column:
        return replace(self, values=self.values[rows], missing=self.missing[rows])

    @property
    def is_factor(self) -> bool:
        return self.kind in ("text", "category")

    def series(self) -> pd.Series:
        if self.kind == "category":
            levels = pd.Index(self.levels, tupleize_cols=False)
            return pd.Series(pd.Categorical.from_codes(self.values, levels, ordered=True))
        if self.kind == "text":
            return pd.Series(np.array([*self.levels, np.nan], object)[self.values], dtype=object)
        series = pd.Series(self.values, copy=True)
        return series.dt.tz_localize("UTC") if self.kind == "utc" else series


def blame_nobody(rows: Array, cause: str, remedy: str) -> RecordError:
    """For values that belong to no subject, or whose subjects are not known yet."""
    return RecordError(f"{cause}. {remedy}")


def settle(values: Any, name: str, role: str, blame: Blame) -> Column:
    """Read a column for its `role`.

    A "number" must be numbers or dates, and an "order" may also be an ordered category. A
    "covariate" is a factor unless it looks numeric. A "factor", which is inside C(), and an
    "event" may have any labels. "Text" is never read as numbers.
    """
    column = _settle(values, name, role, blame)
    return replace(column, precision=_precision(values.dtype))


def _precision(dtype: Any) -> float:
    if isinstance(dtype, pd.CategoricalDtype):
        dtype = dtype.categories.dtype
    dtype = dtype.subtype if isinstance(dtype, pd.SparseDtype) else dtype
    dtype = getattr(dtype, "numpy_dtype", dtype)
    return max(float(np.finfo(dtype).eps), _DOUBLE) if dtype.kind == "f" else _DOUBLE


def _settle(values: Any, name: str, role: str, blame: Blame) -> Column:
    dtype = values.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "fiubmM":
        return _from_numpy(np.asarray(values), role)
    if isinstance(dtype, pd.CategoricalDtype):
        categorical = pd.Categorical(values)
        codes, levels = categorical.codes.astype(np.intp), categorical.categories
        used = np.bincount(codes + 1, minlength=len(levels) + 1)[1:] > 0
        codes, levels = np.append(used.cumsum() - 1, -1)[codes], levels[used]
        kept = {"covariate": len(levels) <= MOST_LEVELS, "order": categorical.ordered}
        if kept.get(role, role == "factor"):
            return _factor("category", codes, levels.tolist())
    else:
        try:
            codes, levels = pd.factorize(values)
        except (TypeError, NotImplementedError):
            raise RecordError(
                f"{name} holds lists or other containers. Give one value a row."
            ) from None
    role = "number" if role == "order" else role
    return _from_distinct(codes, np.asarray(levels, object).tolist(), name, role, blame)


def _from_numpy(values: Array, role: str) -> Column:
    kind = values.dtype.kind
    if role == "text":
        codes, levels = pd.factorize(values)
        return _factor("text", codes, [_label(level) for level in levels.tolist()])
    if kind == "b":
        return Column("bool", values, np.zeros(len(values), bool))
    if kind in "mM":
        return Column("date" if kind == "M" else "duration", values, np.isnat(values))
    values = values.astype(float)
    return Column("number", values, np.isnan(values))


def all_whole(values: Array) -> bool:
    """Whether these floats are whole numbers, small enough to be exact as integers."""
    return bool((values == np.trunc(values.clip(-1e15, 1e15))).all())


def _label(value: Any) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _spread(distinct: Any, codes: Array) -> Column:
    """The column whose rows hold `distinct` at `codes`, and are missing at -1."""
    zoned = getattr(distinct, "tz", None) is not None
    distinct = np.asarray(distinct.tz_convert(None) if zoned else distinct)
    filler = {"b": False, "f": np.nan}.get(distinct.dtype.kind, "NaT")
    column = _from_numpy(np.append(distinct, np.array(filler, distinct.dtype))[codes], "number")
    return Column("utc" if zoned else column.kind, column.values, column.missing | (codes < 0))


def _from_distinct(codes: Array, distinct: list[Any], name: str, role: str, blame: Blame) -> Column:
    inferred = pd.api.types.infer_dtype(distinct)
    if role != "text":
        if inferred in (*_NUMERIC, "empty", "boolean"):
            return _spread(np.array(distinct, bool if inferred == "boolean" else float), codes)
        if inferred in ("timedelta", "timedelta64"):
            return _spread(pd.to_timedelta(distinct), codes)
        if inferred in _DATES:
            zoned = {getattr(date, "tzinfo", None) is not None for date in distinct}
            if len(zoned) > 1:
                raise RecordError(f"{name} mixes dates with and without a time zone. Use one kind.")
            try:
                return _spread(pd.to_datetime(distinct, utc=True in zoned), codes)
            except pd.errors.OutOfBoundsDatetime:
                raise RecordError(
                    f"{name} holds dates that are centuries away. If one stands for an open end, "
                    "replace it with the last date of follow-up."
                ) from None
    labels = [_label(value) for value in distinct]
    column = None if role == "text" else _from_text(codes, labels, name, role, blame)
    return column or _factor("text", codes, labels)


def _from_text(
    codes: Array, labels: list[str], name: str, role: str, blame: Blame
) -> Column | None:
    """Numbers or dates, if that is what the labels are."""
    tidy = [text.tidy(label) for label in labels]
    known = np.array([label not in text.PLACEHOLDERS for label in tidy], bool)
    labels = [label for label, keep in zip(labels, known, strict=True) if keep]
    tidy = [label for label, keep in zip(tidy, known, strict=True) if keep]
    codes = np.append(np.where(known, known.cumsum() - 1, -1), -1)[codes]

    def refuse(wrong: list[bool], what: str, remedy: str) -> RecordError:
        shown = first_few((label for label, bad in zip(labels, wrong, strict=True) if bad), 3)
        return blame(np.array([*wrong, False])[codes], f"{name} holds {what} ({shown})", remedy)

    readings = text.number_readings(tidy)
    # Labels such as "none" and "1" are a factor's, not a constant with missing values.
    if len(readings) == 1 and (len(tidy) > 1 or role in ("number", "event") or known.all()):
        return _spread(readings[0], codes)
    if len(readings) == 2:
        raise refuse(
            (readings[0] != readings[1]).tolist(),
            "numbers as text in which a comma could mark decimals or thousands",
            'Read the file with decimal="," or thousands=",".',
        )
    if tidy and (dates := text.iso_dates(tidy)) is not None:
        return _spread(dates, codes)
    if any(failed := [label in text.CELL_ERRORS for label in tidy]):
        raise refuse(failed, "a spreadsheet's error", "Correct it, or make it missing.")
    if role in ("factor", "event"):
        return None
    dated = [text.looks_like_date(label) for label in tidy]
    if 2 * sum(dated) > len(tidy):
        if any(other := [not text.is_iso_date(label) for label in tidy]):
            remedy = "Convert the column with pd.to_datetime(..., format=...)."
            raise refuse(other, "text that is not a valid ISO date", remedy)
        raise RecordError(f"{name} mixes dates with and without a time zone. Use one kind.")
    numeric = sum(map(text.looks_numeric, tidy))
    wrong = [not text.is_number(label) for label in tidy]
    mostly = len(tidy) - sum(wrong) >= max(_FEW_NUMBERS, 0.6 * len(tidy))
    if role == "number" or mostly or numeric >= max(3 * _FEW_NUMBERS, 0.6 * len(tidy)):
        factor = "" if role == "number" else f" If it is a factor, write C({name})."
        if not any(wrong):
            what, wrong = "both decimal points and decimal commas", ["," in t for t in tidy]
            raise refuse(wrong, what, f"Use one of them throughout.{factor}")
        raise refuse(wrong, "text that is not a number", f"Correct it, or make it missing.{factor}")
    if len(tidy) > MOST_LEVELS:
        raise RecordError(
            f"{name} is text with {len(tidy)} distinct values. Convert it to numbers, or write "
            f"C({name}) if it really is a factor."
        )
    return None


def _factor(kind: str, codes: Array, labels: list[Any]) -> Column:
    """Text levels are sorted, as patsy sorts them. A category keeps its order."""
    kept = [v for v in labels if not (isinstance(v, str) and v.strip() in text.BLANKS)]
    levels = sorted(set(kept)) if kind == "text" else kept
    position = {level: i for i, level in enumerate(levels)}
    codes = np.array([*(position.get(label, -1) for label in labels), -1])[codes]
    return Column(kind, codes, codes < 0, tuple(levels))


def warn_near_duplicates(labels: list[Any], name: str, what: str) -> None:
    if groups := text.near_duplicates(labels):
        warn(
            f"{name} has {what} that differ only in case, spaces or the like: "
            f"{first_few(groups, 3)}. They count as different {what}. If they are the same, "
            f"correct them, or {text.TIDY_UP}."
        )
