"""Evaluate one factor of a formula now, and apply the same coding to new data later."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from sm_recurrent.core.errors import RecordError, first_few, warn
from sm_recurrent.core.numerics import Array
from sm_recurrent.records.cells.columns import MOST_LEVELS, Column, ErrorFor, read_cells
from sm_recurrent.records.cells.given import EXACT, holds_text
from sm_recurrent.records.formulas.arithmetic import plain_arithmetic
from sm_recurrent.records.formulas.parsing import bare_name, columns_used
from sm_recurrent.records.formulas.scope import evaluate, not_from_the_rows
from sm_recurrent.records.formulas.transforms import States


class Rows(NamedTuple):
    """Rows hold what a formula is evaluated on: `size` rows of columns, and the caller's names."""

    columns: Mapping[str, Column]
    namespace: Mapping[str, Any]
    size: int
    error_for: ErrorFor

    def take(self, rows: Array) -> Rows:
        """Select some rows, whose errors still name the right subjects."""

        def error_for(wrong: Array, cause: str, remedy: str) -> RecordError:
            return self.error_for(rows[wrong], cause, remedy)

        columns = {name: column.take(rows) for name, column in self.columns.items()}
        return Rows(columns, self.namespace, len(rows), error_for)

    def with_column(self, name: str, column: Column) -> Rows:
        return self._replace(columns={**self.columns, name: column})


class Values(NamedTuple):
    """A factor's values are a matrix of numbers or, with `levels`, each row's position in them."""

    array: Array
    levels: list[Any] | None = None
    contrast: Any = None


@dataclass(frozen=True)
class Factor:
    """A factor is one expression of a formula, with the levels and the states that it has learnt.

    `rowwise` is false for code, such as ``x - x.mean()``, that reads the other rows. `converted` is
    true for code, such as ``x ** -1`` on integers, that cannot use its columns as they are, and so
    gets floats, ordered categories and parsed text.
    """

    code: str
    levels: list[Any] | None
    states: States
    rowwise: bool = True
    converted: bool = False

    @classmethod
    def learn(cls, code: str, rows: Rows) -> tuple[Factor, Values]:
        """Evaluate `code` on the fitted rows, and find out whether it can be applied to others.

        It can if a few rows keep their values when each is evaluated alone. Code whose values
        change even with the order of the rows is refused.
        """
        factor, values = cls._first_reading(code, rows)
        _warn_of_a_numbered_reference(code, values)
        _warn_of_mixed_zones(code, rows)
        if bare_name(code) or (code.startswith("C(") and code[2:-1].isidentifier()):
            return factor, values
        # The extremes give away a comparison with the median, or a division by the maximum.
        first = values.array.reshape(rows.size, -1)[:, 0]
        probes = dict.fromkeys([0, first.argmin(), first.argmax()])
        if all(factor._agrees(rows, values, np.array([row])) for row in probes):
            return factor, values
        # The rows here are sorted into histories, so their order is not the user's.
        if not factor._agrees(rows, values, np.roll(np.arange(rows.size), 1)):
            raise not_from_the_rows(code)
        return replace(factor, rowwise=False), values

    @classmethod
    def _first_reading(cls, code: str, rows: Rows) -> tuple[Factor, Values]:
        """Read the columns as they are, unless only converted ones make a usable covariate."""

        def reading(converted: bool) -> tuple[Factor, Values]:
            result, states = evaluate(code, rows.columns, rows.namespace, None, converted)
            values = _values(code, result, rows)
            return cls(code, values.levels, states, converted=converted), values

        try:
            factor, values = reading(converted=False)
        except RecordError:
            with suppress(RecordError):
                return reading(converted=True)
            raise
        usable = _is_usable(values)
        if not usable or _makes_labels_of_numbers(code, values, rows):
            with suppress(RecordError):
                other_factor, other_values = reading(converted=True)
                if _is_usable(other_values) and (not usable or other_values.levels is None):
                    return other_factor, other_values
        return factor, values

    def _agrees(self, rows: Rows, values: Values, which: Array) -> bool:
        """Tell whether these rows, taken by themselves, keep their values."""
        try:
            again = self.apply(rows.take(which))
        except RecordError:
            return False
        scale = np.abs(values.array).max()
        return bool(np.allclose(again, values.array[which], rtol=0, atol=1e-6 * scale))

    def apply(self, rows: Rows) -> Array:
        """Compute the values for other rows, coded as the fitted ones were."""
        if not self.rowwise:
            raise RecordError(
                f"{self.code} depends on the other rows of the data, so it would mean something "
                "else on new rows. Use center() or standardize(), or compute the column beforehand."
            )
        if self.levels is None:
            numbers = plain_arithmetic(self.code, rows.columns, rows.namespace)
            if numbers is not None:
                return numbers[:, None].copy()
        if ".cat." in self.code:
            self._check_categories(rows)
        try:
            result, _ = evaluate(
                self.code, rows.columns, rows.namespace, self.states, self.converted
            )
        except RecordError:
            self._check_categories(rows)
            raise
        values = _values(self.code, result, rows)
        if self.levels is None:
            if values.levels not in (None, [False, True]):
                raise RecordError(
                    f"{self.code} held numbers in the fitted data. Give numbers here."
                )
            return values.array.reshape(rows.size, -1).astype(float)
        if values.levels is None:
            values = as_factor(values)
        return _recode(self.code, values, self.levels, rows)

    def _check_categories(self, rows: Rows) -> None:
        """Refuse a new category, which has no place in the order of the fitted ones."""
        for name in columns_used(self.code, rows.columns):
            column = rows.columns[name]
            if column.recoded and ".cat.codes" in self.code:
                raise RecordError(
                    f"{name} has new categories among the fitted ones, so {self.code} would give "
                    "those other numbers than in the fit. Use the fitted categories."
                )
            if column.unseen:
                levels = column.given.categories.tolist()
                fitted_levels = levels[: -column.unseen]
                _recode(name, Values(column.given.codes, levels), fitted_levels, rows)

    def reads(self, name: str) -> bool:
        return bool(columns_used(self.code, {name: None}))


def _makes_labels_of_numbers(code: str, values: Values, rows: Rows) -> bool:
    """Tell whether `code` gave labels, though it reads a column of numbers that came as text.

    A function that doubles "12" makes the label "1212", where a number was meant.
    """
    if not values.levels or not isinstance(values.levels[0], str):
        return False
    columns = [rows.columns[name] for name in columns_used(code, rows.columns)]
    return any(
        column.kind == "number" and column.given is not None and holds_text(column.given)
        for column in columns
    )


def _is_usable(values: Values) -> bool:
    """Tell whether the values vary, and have the levels that their contrast names."""
    if not np.count_nonzero(values.array != values.array[:1]):
        return False
    if values.contrast is not None and len(values.levels or ()) <= 10 * MOST_LEVELS:
        try:
            patsy.contrasts.code_contrast_matrix(False, values.levels, values.contrast)
        except (patsy.PatsyError, ValueError):
            return False
    return True


def reference_level(factor: Factor, contrast: Any) -> int | None:
    """Find the position of the level that a contrast codes as zeros, as ``Treatment`` does one."""
    levels = factor.levels or []
    if contrast is None or not 1 < len(levels) <= 10 * MOST_LEVELS:
        return None
    try:
        matrix = patsy.contrasts.code_contrast_matrix(False, levels, contrast).matrix
    except (patsy.PatsyError, ValueError) as error:
        raise RecordError(
            f"{factor.code} cannot be coded ({error}). Its levels are {first_few(levels, 10)}."
        ) from error
    zero = np.flatnonzero(~matrix.any(axis=1))
    return int(zero[0]) if len(zero) == 1 else None


def as_factor(values: Values) -> Values:
    """Take numbers as the levels of a factor. Whole ones are shown without a decimal point."""
    if values.levels is not None:
        return values
    codes, distinct = pd.factorize(values.array[:, 0], sort=True)
    levels = distinct.tolist()
    if (distinct % 1 == 0).all():
        levels = [int(level) for level in levels]
    return Values(codes, levels, values.contrast)


def _recode(code: str, values: Values, levels: list[Any], rows: Rows) -> Array:
    """Find each row's position in `levels`, and refuse a row whose level is not among them."""
    position = {level: i for i, level in enumerate(levels)}
    seen = values.levels or []
    codes = np.array([position.get(level, -1) for level in seen])[values.array]
    if (codes < 0).any():
        unseen = first_few(seen[i] for i in np.unique(values.array[codes < 0]))
        raise rows.error_for(
            codes < 0,
            f"{code} has the unseen level {unseen}",
            f"Use one of {first_few(levels, 10)}.",
        )
    return codes


def _values(code: str, result: Any, rows: Rows) -> Values:
    """Turn whatever an expression gave into finite numbers, or into the codes of its levels."""
    if hasattr(result, "contrast") and hasattr(result, "levels") and not hasattr(result, "dtype"):
        # What patsy's C() returns.
        inner = _settle(code, _exact_levels(code, result.data, rows), "factor", rows)
        values = as_factor(_values(code, inner, rows))
        if result.levels is not None:
            levels = list(result.levels)
            values = Values(_recode(code, values, levels, rows), levels)
        return values._replace(contrast=result.contrast)
    if isinstance(result, Column) or np.ndim(result) != 2:
        column = _settle(code, result, "covariate", rows)
        if column.kind in ("date", "utc", "duration"):
            raise RecordError(
                f"The covariate {code} holds dates or durations. Turn it into a number, such as "
                "the years since some date."
            )
        if column.missing.any():
            raise rows.error_for(
                column.missing, f"{code} is undefined", "Change the transformation."
            )
        if column.kind == "bool":
            return Values(column.values.astype(np.intp), [False, True])
        if column.is_factor:
            used = np.bincount(column.values, minlength=len(column.levels)) > 0
            levels = [level for level, keep in zip(column.levels, used, strict=True) if keep]
            return Values((used.cumsum() - 1)[column.values], levels)
        matrix = column.values[:, None]
    else:
        matrix = np.asarray(result, float)
        _check_length(code, matrix, rows)
    if not np.abs(matrix).max(initial=0.0) < 1e100:
        wrong = np.count_nonzero(np.abs(matrix) < 1e100, axis=1) < matrix.shape[1]
        raise rows.error_for(
            wrong, f"{code} is infinite or undefined", "Correct it, or transform it."
        )
    return Values(matrix)


def _exact_levels(code: str, result: Any, rows: Rows) -> Any:
    """Turn what no float holds into levels: dates and long integers, and periods as labels."""
    _check_length(code, result, rows)
    series = pd.Series(result)
    inferred = pd.api.types.infer_dtype(series)
    if inferred == "period":
        return series.astype(str)
    too_long = inferred == "integer" and not series.between(-EXACT, EXACT).all()
    if too_long or inferred.startswith(("date", "timedelta")):
        return series.astype("category")
    return result


def _check_length(code: str, result: Any, rows: Rows) -> None:
    if np.ndim(result) == 0 or len(result) != rows.size:
        raise RecordError(f"{code} must give one value for each row. Make it a column of the data.")


def _settle(code: str, result: Any, role: str, rows: Rows) -> Column:
    """Read an expression's result as a column, unless it is one already."""
    if isinstance(result, Column):
        given = result.given
        # Another term may have needed a category's labels as numbers.
        if isinstance(given, pd.Categorical) and len(given.categories) <= MOST_LEVELS:
            return result if result.is_factor else read_cells(given, code, "factor", rows.error_for)
        return result
    _check_length(code, result, rows)
    # Labels that an expression made are meant as they are.
    series = pd.Series(result)
    if pd.api.types.infer_dtype(series) == "string":
        role = "text"
    return read_cells(series, code, role, rows.error_for)


def cells(arrays: list[Array]) -> tuple[Array, list[tuple[int, ...]]]:
    """Number the combinations of several factors' codes, in sorted order.

    The results are each row's number, and the codes that make up each combination.
    """
    cell = np.zeros(len(arrays[0]), np.intp)
    for codes in arrays:
        cell = pd.factorize(cell * (codes.max() + 1) + codes, sort=True)[0]
    example = np.empty(cell.max() + 1, np.intp)
    example[cell] = np.arange(len(cell))
    return cell, [tuple(int(codes[row]) for codes in arrays) for row in example]


def _warn_of_a_numbered_reference(code: str, values: Values) -> None:
    """Warn where a reference level that is given as a number picks another level than it names.

    ``Treatment(2)`` on the text "1", "2", "3" is a position to patsy, and so means "3".
    """
    levels = values.levels or []
    number = getattr(values.contrast, "reference", getattr(values.contrast, "omit", None))
    if not isinstance(number, int) or str(number) not in levels:
        return
    if levels[number : number + 1] not in ([], [str(number)]):
        warn(
            f"In {code} the levels are text, so {number} is a position, counted from 0, and picks "
            f"{levels[number]!r}. Write the level that you mean in quotes."
        )


def _warn_of_mixed_zones(code: str, rows: Rows) -> None:
    """Warn where `code` reads the clock or the calendar of dates that have several offsets.

    Such dates, as in summer and winter, have no clock in common but UTC's.
    """
    fields = set(re.findall(r"\.dt\.(\w+)", code))
    if "tz_convert" in fields or fields <= {"days", "seconds", "total_seconds"}:
        return
    for name in columns_used(code, rows.columns):
        column = rows.columns[name]
        if column.zone is not None:
            continue
        if column.parsed().kind == "utc" and not hasattr(column.given, "tz"):
            warn(
                f"{name} has dates with several offsets, so {code} reads them in UTC, and not as "
                f'they are written. Name their zone, as in {name}.dt.tz_convert("Europe/Paris").'
            )
