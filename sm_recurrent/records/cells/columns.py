"""Settle a column's type and its missing values, before any expression sees it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.core.errors import RecordError, first_few, warn
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.precision import DOUBLE, as_decimals, differ, is_short_float
from sm_recurrent.records.cells import dates, foreign, text
from sm_recurrent.records.cells.given import (
    Role,
    as_given,
    form_of,
    holds_text,
    in_categories,
    in_form,
)

#: Builds the error for the rows of a mask, from a cause and a remedy.
ErrorFor = Callable[[Array, str, str], RecordError]

#: Text with more distinct values than this is no factor, unless the formula says so with C().
MOST_LEVELS = 100
#: Fewer numbers than this among other labels, as in "0", "1-2" and "3", are levels too.
_FEW_NUMBERS = 6
#: A column is mostly numbers if at least this fraction of its distinct values are.
_MOSTLY = 0.6

_NUMERIC = ("integer", "floating", "mixed-integer-float", "decimal")
_DATES = ("date", "datetime", "datetime64")


@dataclass(frozen=True, eq=False)
class Column:
    """A column holds one variable of the data, once its type and its missing values are settled.

    `kind` is "number", "bool", "date", "utc" or "duration", with `values` of that type, or "text"
    or "category", with `values` that index `levels`.

    `precision` is the relative rounding error of the type that the numbers came in. `given` holds
    the user's own values where these say more: integers, single precision, a time zone, text, or
    all categories, of which the last `unseen` were not in the fitted data. `as_released` marks a
    column of a fit that was saved in format 1. Dates with a time zone are held in UTC, and shown in
    `zone` if they have a single one.
    """

    kind: str
    values: Array
    missing: Array
    levels: tuple[Any, ...] = ()
    precision: float = DOUBLE
    given: Any = None
    unseen: int = 0
    as_released: bool = False
    zone: Any = None
    #: Whether new categories stand among the fitted ones, and so may have moved their codes.
    recoded: bool = False

    def take(self, rows: Array | slice) -> Column:
        given = None if self.given is None else self.given[rows]
        return replace(self, values=self.values[rows], missing=self.missing[rows], given=given)

    def followed_by(self, other: Column) -> Column:
        """Put the rows of two parts of one column together."""
        given = self.given
        if isinstance(given, np.ndarray):
            given = np.concatenate([given, other.given])
        elif given is not None:
            given = pd.concat([pd.Series(given), pd.Series(other.given)]).array
        values = np.concatenate([self.values, other.values])
        missing = np.concatenate([self.missing, other.missing])
        return replace(self, values=values, missing=missing, given=given)

    @property
    def is_factor(self) -> bool:
        return self.kind in ("text", "category")

    def differs(self, rows: Array | slice, others: Array | slice) -> Array:
        """Mark where the values in these rows differ from the others' by more than rounding."""
        return differ(self.values[rows], self.values[others], self.precision)

    def as_decimals(self) -> Column:
        """Take any numbers in single precision as the decimals that they print as."""
        if self.kind != "number" or self.precision == DOUBLE or self.given is None:
            return self
        given = np.asarray(self.given)
        if not is_short_float(given.dtype):
            return self
        return replace(self, values=as_decimals(given), given=None)

    def as_given(self) -> pd.Series:
        """Return the values as the user sees them, with integers widened."""
        if self.given is None:
            return self.series()
        series = pd.Series(self.given, dtype=self.given.dtype, copy=True)
        if not np.count_nonzero(self.missing):
            return series
        if series.dtype.kind in "iu":
            series = series.convert_dtypes()  # NumPy's integers cannot be missing
        return series.mask(self.missing)

    def parsed(self) -> Column:
        """Read a factor's labels as numbers or dates, if that is what they all are."""
        if not self.is_factor:
            return self
        try:
            parsed = _from_distinct(
                self.values, list(self.levels), "", "number", error_without_subjects
            )
        except RecordError:
            return self
        return replace(parsed, zone=self.zone)

    def role_in_new_data(self, role: Role, converted: bool = False) -> Role:
        """Return the role in which new data are read as this fitted column was.

        A few new rows may not show what kind a column is, nor the order of its categories. If the
        formula took the column `converted`, it takes new text as numbers too.
        """
        if self.kind == "text":
            need = "text"
        elif self.kind == "category":
            need = "factor"
        elif self.kind == "bool":
            need = role.need
        else:
            need = "number"
        given = None if converted and not self.is_factor else self.given
        form = form_of(given, self.kind)
        categories = self.given.dtype if form == "category" else None
        return self.with_its_clock(Role(need, form, categories))

    def with_its_clock(self, role: Role) -> Role:
        """Return the role in which new dates and durations get this column's time zone and unit."""
        zone = self.zone
        if zone is None and self.kind == "utc":
            zone = "UTC"
        return replace(role, zone=zone, tick=dates.tick_of(self.values))

    def series(self) -> pd.Series:
        """Return the values as they were read, with a factor's labels in place of its codes."""
        if self.kind == "category":
            levels = pd.Index(self.levels, tupleize_cols=False)
            return pd.Series(pd.Categorical.from_codes(self.values, levels, ordered=True))
        if self.kind == "text":
            return pd.Series(np.array([*self.levels, np.nan], object)[self.values], dtype=object)
        series = pd.Series(self.values, copy=True)
        if self.kind != "utc":
            return series
        return series.dt.tz_localize("UTC").dt.tz_convert(self.zone or "UTC")


def error_without_subjects(rows: Array, cause: str, remedy: str) -> RecordError:
    """Build the error for values that belong to no subject, or whose subjects are not known yet."""
    return RecordError(f"{cause}. {remedy}")


def settle(values: pd.Series, name: str, role: Role | str, error_for: ErrorFor) -> Column:
    """Read a column for its `role`, or for the need that this names.

    A "number" must be numbers or dates, and an "order" may also be an ordered category. A
    "covariate" is a factor unless it looks numeric. So are "numeric", which is in arithmetic,
    and "any", which refuses nothing. An "event" may have any labels. In "labels" and "digits",
    text stays text. For new data, "text" makes labels even of numbers, and a "factor" has the
    fitted categories.
    """
    if isinstance(role, str):
        role = Role(role)
    precision = _precision(values.dtype)
    if role.form == "converted":
        column = read_cells(values, name, role.need, error_for)
        return replace(column, precision=precision, as_released=True)
    values = foreign.native(values)
    unseen = 0
    if role.categories is not None:
        values, unseen = in_categories(values, role.categories)
    given = as_given(values)
    column = _read_for_need(values, name, role.need, error_for)
    if role.need == "labels":
        _refuse_cell_errors(column, name, error_for)
    if role.need == "covariate":
        _warn_of_doubtful_kind(values, column, name)
    if role.form == "text" and column.kind == "text":
        given = column.series().to_numpy()
    given = in_form(given, role.form, column.kind, column.values, column.missing)
    column = replace(column, precision=precision, given=given, unseen=unseen)
    if role.categories is not None and not unseen:
        fitted = role.categories.categories.tolist()
        column = replace(column, recoded=values.cat.categories[: len(fitted)].tolist() != fitted)
    if role.form is None and role.tick is None:  # these are the data to be fitted
        return replace(column, zone=dates.written_zone(given))
    return _on_the_fitted_clock(column, role, name)


def _read_for_need(values: pd.Series, name: str, need: str, error_for: ErrorFor) -> Column:
    """Read the cells in the way that meets one of the needs that `settle` lists."""
    if need in ("labels", "digits", "any") and isinstance(values.dtype, pd.CategoricalDtype):
        return read_cells(values, name, "factor", error_for)
    if need in ("labels", "digits"):
        is_text = pd.api.types.infer_dtype(values) in ("string", "mixed", "mixed-integer")
        return read_cells(values, name, "text" if is_text else "factor", error_for)
    if need == "any":
        try:
            return read_cells(values, name, "covariate", error_for)
        except RecordError:
            return read_cells(values, name, "text", error_for)
    if need == "numeric":
        return read_cells(values, name, "covariate", error_for)
    return read_cells(values, name, need, error_for)


def _on_the_fitted_clock(column: Column, role: Role, name: str) -> Column:
    """Put new dates and durations in the time zone and the unit of the fitted ones."""
    column = replace(column, zone=role.zone)
    tick = dates.tick_of(column.values)
    if tick is None or (role.zone is None and role.tick is None):
        return column
    if column.kind != "duration" and (column.kind == "utc") != (role.zone is not None):
        if role.zone is None:
            difference = "had no time zone, and the new ones have one"
        else:
            difference = f"were in the time zone {role.zone}, and the new ones have none"
        warn(
            f"The fitted dates of {name} {difference}, so their hours may mean something else. "
            "Make them alike with .dt.tz_localize()."
        )
    if role.tick not in (None, tick):
        column = replace(column, values=dates.in_ticks(column.values, str(role.tick), name))
    given = column.given
    if given is None or role.zone is None or column.kind != "utc":
        return column
    if isinstance(given, pd.Categorical) or holds_text(given):  # these are parsed where need be
        return column
    return replace(column, given=column.series().array)


def _refuse_cell_errors(column: Column, name: str, error_for: ErrorFor) -> None:
    """Refuse labels such as "#DIV/0!", which a spreadsheet shows where a formula failed."""
    failed = [text.tidy(str(level)) in text.CELL_ERRORS for level in column.levels]
    if any(failed):
        cause = f"{name} holds a spreadsheet's error ({column.levels[failed.index(True)]!r})"
        rows = np.array([*failed, False])[column.values]
        raise error_for(rows, cause, "Correct it, or make it missing.")


def _warn_of_doubtful_kind(values: pd.Series, column: Column, name: str) -> None:
    """Warn of a covariate that is read as numbers but may be codes, or the other way round."""
    if values.dtype.kind != "O":
        return
    cells = [cell for cell in values.dropna().unique().tolist() if not text.is_blank(cell)]
    words = [cell for cell in cells if isinstance(cell, str)]
    if column.is_factor:
        labels = [word for word in words if not text.is_number(text.tidy(word))]
        numbers = [cell for cell in cells if isinstance(cell, int | float)]
        mostly_numbers = len(words) - len(labels) >= max(_FEW_NUMBERS, _MOSTLY * len(cells))
        if labels and (len(numbers) > 1 or mostly_numbers):
            warn(
                f"{name} mixes numbers with labels ({first_few(labels, 3)}), so it is a factor "
                f"with {len(column.levels)} levels. If it is a number, replace the labels with "
                f"numbers or missing values. If it is a factor, write C({name})."
            )
    elif len(words) == len(cells) and (codes := text.code_like(words, _FEW_NUMBERS)):
        warn(
            f"{name} is text that is read as numbers, but it may hold codes "
            f"({first_few(codes, 3)}). Write C({name}) for a factor, or convert it to numbers."
        )


def _precision(dtype: Any) -> float:
    """Return the relative rounding error of a type, and that of doubles at least."""
    if isinstance(dtype, pd.CategoricalDtype):
        dtype = dtype.categories.dtype
    if isinstance(dtype, pd.SparseDtype):
        dtype = dtype.subtype
    dtype = getattr(dtype, "numpy_dtype", dtype)
    return max(float(np.finfo(dtype).eps), DOUBLE) if dtype.kind == "f" else DOUBLE


def read_cells(values: Any, name: str, role: str, error_for: ErrorFor) -> Column:
    """Read the values as floats, booleans, dates, durations or labels.

    `role` is one of the needs that `settle` lists. Text and other objects are reduced to their
    distinct values first, so that each is parsed once.
    """
    dtype = values.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "fiubmM":
        return _from_numpy(np.asarray(values), role)
    if isinstance(dtype, pd.DatetimeTZDtype) and role != "text":
        return replace(_from_numpy(values.dt.tz_convert(None).to_numpy(), role), kind="utc")
    if isinstance(dtype, pd.CategoricalDtype):
        categorical = pd.Categorical(values)
        codes = categorical.codes.astype(np.intp)
        used = np.bincount(codes + 1, minlength=len(categorical.categories) + 1)[1:] > 0
        codes = np.append(used.cumsum() - 1, -1)[codes]
        levels = categorical.categories[used]
        if (
            role == "factor"
            or (role == "covariate" and len(levels) <= MOST_LEVELS)
            or (role == "order" and categorical.ordered)
        ):
            return _factor("category", codes, levels.tolist())
    else:
        try:
            codes, levels = pd.factorize(values)
        except (TypeError, NotImplementedError):
            raise RecordError(
                f"{name} holds lists or other containers. Give one value a row."
            ) from None
    if role == "order":
        role = "number"
    return _from_distinct(codes, np.asarray(levels, object).tolist(), name, role, error_for)


def _from_numpy(values: Array, role: str) -> Column:
    """Make a column of an array whose type already says what it holds."""
    kind = values.dtype.kind
    if role == "text":
        codes, levels = pd.factorize(values)
        return _factor("text", codes, [text.label(level) for level in levels.tolist()])
    if kind == "b":
        return Column("bool", values, np.zeros(len(values), bool))
    if kind in "mM":
        return Column("date" if kind == "M" else "duration", values, np.isnat(values))
    values = values.astype(float)
    return Column("number", values, np.isnan(values))


def _spread(distinct: Any, codes: Array) -> Column:
    """Make the column whose rows hold `distinct` at `codes`, and are missing at -1."""
    zoned = getattr(distinct, "tz", None) is not None
    distinct = np.asarray(distinct.tz_convert(None) if zoned else distinct)
    filler = {"b": False, "f": np.nan}.get(distinct.dtype.kind, "NaT")
    column = _from_numpy(np.append(distinct, np.array(filler, distinct.dtype))[codes], "number")
    return Column("utc" if zoned else column.kind, column.values, column.missing | (codes < 0))


def _from_distinct(
    codes: Array, distinct: list[Any], name: str, role: str, error_for: ErrorFor
) -> Column:
    """Make a column of Python objects, given as their `distinct` values and each row's code."""
    if role == "text":
        return _factor("text", codes, [text.label(value) for value in distinct])
    inferred = pd.api.types.infer_dtype(distinct)
    if inferred == "boolean":
        return _spread(np.array(distinct, bool), codes)
    if inferred in (*_NUMERIC, "empty"):
        return _spread(np.array(distinct, float), codes)
    if inferred in ("timedelta", "timedelta64"):
        return _spread(pd.to_timedelta(distinct), codes)
    if inferred in _DATES:
        zoned = [getattr(date, "tzinfo", None) is not None for date in distinct]
        if any(zoned) and not all(zoned):
            raise _mixed_zones(name)
        return _spread(text.to_dates(distinct, any(zoned)), codes)
    labels = [text.label(value) for value in distinct]
    parsed = _from_text(codes, labels, name, role, error_for)
    return _factor("text", codes, labels) if parsed is None else parsed


def _from_text(
    codes: Array, labels: list[str], name: str, role: str, error_for: ErrorFor
) -> Column | None:
    """Read the labels as numbers or dates, or return None if they are a factor's levels.

    Labels that come close to being numbers or dates are refused, since a typing error would
    otherwise turn a measurement into a factor.
    """
    tidy = [text.tidy(label) for label in labels]
    present = np.array([label not in text.PLACEHOLDERS for label in tidy], bool)
    labels = [label for label, keep in zip(labels, present, strict=True) if keep]
    tidy = [label for label, keep in zip(tidy, present, strict=True) if keep]
    codes = np.append(np.where(present, present.cumsum() - 1, -1), -1)[codes]

    def refuse(wrong: list[bool], what: str, remedy: str) -> RecordError:
        shown = first_few((label for label, bad in zip(labels, wrong, strict=True) if bad), 3)
        return error_for(np.array([*wrong, False])[codes], f"{name} holds {what} ({shown})", remedy)

    readings = text.number_readings(tidy)
    # Labels such as "none" and "1" are a factor's, not a constant with missing values.
    if len(readings) == 1 and (len(tidy) > 1 or role in ("number", "event") or present.all()):
        return _spread(readings[0], codes)
    if len(readings) == 2:
        raise refuse(
            (readings[0] != readings[1]).tolist(),
            "numbers as text in which a comma could mark decimals or thousands",
            'Read the file with decimal="," or thousands=",".',
        )
    if tidy and (parsed := text.iso_dates(tidy)) is not None:
        return _spread(parsed, codes)
    failed = [label in text.CELL_ERRORS for label in tidy]
    if any(failed):
        raise refuse(failed, "a spreadsheet's error", "Correct it, or make it missing.")
    if role in ("factor", "event"):
        return None
    date_like = [label for label in tidy if text.looks_like_date(label)]
    if len(date_like) > len(tidy) / 2:
        not_iso = [not text.is_iso_date(label) for label in tidy]
        if any(not_iso):
            remedy = "Convert the column with pd.to_datetime(..., format=...)."
            raise refuse(not_iso, "text that is not a valid ISO date", remedy)
        raise _mixed_zones(name)
    not_number = [not text.is_number(label) for label in tidy]
    number_like = [label for label in tidy if text.looks_numeric(label)]
    mostly_numbers = not_number.count(False) >= max(_FEW_NUMBERS, _MOSTLY * len(tidy))
    mostly_number_like = len(number_like) >= max(3 * _FEW_NUMBERS, _MOSTLY * len(tidy))
    if role == "number" or mostly_numbers or mostly_number_like:
        hint = "" if role == "number" else f" If it is a factor, write C({name})."
        if any(not_number):
            remedy = f"Correct it, or make it missing.{hint}"
            raise refuse(not_number, "text that is not a number", remedy)
        with_comma = ["," in label for label in tidy]
        remedy = f"Use one of them throughout.{hint}"
        raise refuse(with_comma, "both decimal points and decimal commas", remedy)
    if len(tidy) > MOST_LEVELS:
        raise RecordError(
            f"{name} is text with {len(tidy)} distinct values. Convert it to numbers, or write "
            f"C({name}) if it really is a factor."
        )
    return None


def _mixed_zones(name: str) -> RecordError:
    return RecordError(f"{name} mixes dates with and without a time zone. Use one kind.")


def _factor(kind: str, codes: Array, labels: list[Any]) -> Column:
    """Make a factor's column, in which blank labels are missing.

    Text levels are sorted, as patsy sorts them. A category keeps its order.
    """
    kept = [v for v in labels if not (isinstance(v, str) and v.strip() in text.BLANKS)]
    levels = sorted(set(kept)) if kind == "text" else kept
    position = {level: i for i, level in enumerate(levels)}
    codes = np.array([*(position.get(label, -1) for label in labels), -1])[codes]
    return Column(kind, codes, codes < 0, tuple(levels))


def warn_near_duplicates(labels: list[Any], name: str, what: str) -> None:
    """Warn of labels that a reader would take to be the same. `what` is "ids" or "levels"."""
    if groups := text.near_duplicates(labels):
        warn(
            f"{name} has {what} that differ only in case, spaces or the like: "
            f"{first_few(groups, 3)}. They count as different {what}. If they are the same, "
            f"correct them, or {text.TIDY_UP}."
        )
