"""Keep a column's values as the user sees them, and bring new data into the fitted form."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.core.numerics import Array
from sm_recurrent.records.cells import text

#: Up to here, a float holds every whole number.
EXACT = 2**53


@dataclass(frozen=True, eq=False)
class Role:
    """How to read a column. `need` is explained in `settle`.

    For new data, `form` is what the fitted column held: "text", "integer", "number", "date",
    or "category" with its `categories`. The form "converted" belongs to fits saved in format 1,
    whose formulas saw only floats, dates in UTC and parsed text. New dates are shown in the
    fitted time `zone`, and new dates and durations are counted in the fitted unit, `tick`.
    """

    need: str
    form: str | None = None
    categories: pd.CategoricalDtype | None = None
    zone: Any = None
    tick: str | None = None


def all_whole(values: Array) -> bool:
    """Whether these floats are whole numbers, small enough to be exact as integers."""
    return bool((values == np.trunc(values.clip(-1e15, 1e15))).all())


def holds_text(given: Any) -> bool:
    labels = given.categories if isinstance(given, pd.Categorical) else given
    return labels.dtype.kind == "O" and pd.api.types.infer_dtype(labels) == "string"


def form_of(given: Any, kind: str) -> str | None:
    """The form of a fitted column of this `kind`, with these values."""
    if isinstance(given, pd.Categorical):
        return "category"
    if given is not None and holds_text(given):
        return "text"
    if isinstance(given, pd.arrays.PeriodArray):
        return None
    if kind == "number":
        return "integer" if given is not None and given.dtype.kind in "iu" else "number"
    return "date" if kind in ("date", "utc", "duration") else None


def as_given(values: pd.Series) -> Any:
    """A copy of the values, or None if doubles, booleans, plain dates or labels say it all.

    Integers are widened, and are zero where they are missing.
    """
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype | pd.PeriodDtype | pd.DatetimeTZDtype):
        return values.array.copy()
    if zone := getattr(getattr(dtype, "pyarrow_dtype", None), "tz", None):
        return pd.to_datetime(values.astype(object), utc=True).dt.tz_convert(zone).array
    if dtype.kind == "f":
        return values.to_numpy(copy=True) if dtype.itemsize < 8 else None
    held = pd.api.types.infer_dtype(values) if dtype.kind == "O" else None
    if dtype.kind in "iu" or held == "integer":
        return _integers(values)
    if held in ("string", "date", "datetime"):
        return values.to_numpy(object, copy=True)
    return None


def _integers(values: pd.Series) -> Array:
    if values.dtype.kind == "O":
        exact = np.where(values.isna(), 0, values.to_numpy())
    elif isinstance(values.dtype, np.dtype):
        exact = values.to_numpy()
    else:
        exact = values.to_numpy(values.dtype.numpy_dtype, na_value=0)
    fits = int(exact.min(initial=0)) >= -(2**63) and int(exact.max(initial=0)) < 2**63
    return exact.astype(np.int64) if fits else exact.copy()


def as_labels(values: Any) -> Array:
    codes, distinct = pd.factorize(values)
    return np.array([*map(text.label, distinct.tolist()), None], object)[codes]


def in_categories(values: pd.Series, fitted: pd.CategoricalDtype) -> tuple[pd.Series, int]:
    """The values in the fitted categories, and the number of others, which are put last."""
    known = fitted.categories.tolist()
    if isinstance(values.dtype, pd.CategoricalDtype) and fitted.ordered and values.dtype.ordered:
        own = values.dtype.categories.tolist()
        further = not values.dropna().isin(known).all()
        if further and [level for level in own if level in fitted.categories] == known:
            return values, 0  # the further ones have their place among the fitted
    codes, distinct = pd.factorize(values)
    by_label = {text.label(level): i for i, level in enumerate(known)}
    position = {level: i for i, level in enumerate(known)}
    places = []
    for value in distinct.tolist():
        place = position.get(value, by_label.get(text.label(value)))
        if place is None and text.is_blank(value):
            place = -1
        elif place is None:
            place = len(known)
            known.append(value)
        places.append(place)
    unseen = len(known) - len(fitted.categories)
    if unseen:
        fitted = pd.CategoricalDtype(pd.Index(known, tupleize_cols=False))
    codes = np.array([*places, -1])[codes]
    return pd.Series(pd.Categorical.from_codes(codes, dtype=fitted)), unseen


def in_form(given: Any, form: str | None, kind: str, numbers: Array, missing: Array) -> Any:
    """New data's values in the fitted `form`. It was read as `numbers` if that is its `kind`."""
    is_text = given is not None and holds_text(given)
    if form == "text" and (is_text or kind == "number"):
        values = np.where(missing, np.nan, numbers) if given is None else given
        return np.asarray(values, object) if is_text else as_labels(values)
    if form in ("integer", "number") and kind == "number":
        own = given.dtype.kind if isinstance(given, np.ndarray) else None
        known = np.where(missing, 0, numbers)
        if given is not None and own != "f" and np.abs(known).max(initial=0) >= EXACT:
            with suppress(ValueError):  # long codes, which floats would merge
                exact = map(int, np.where(missing, 0, np.asarray(given, object)))
                return _integers(pd.Series(list(exact), dtype=object))
        if form == "integer" and all_whole(known):
            return known.astype(np.int64)
        return given if own == "f" else None
    if form == "date" and (is_text or isinstance(given, pd.Categorical)):
        return None
    return given
