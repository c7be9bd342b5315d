"""Take in what other programs hand over: their tables, their text and their missing values."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.core.numerics import Array

#: pandas reads the zero of a SAS transport file as the smallest number of that format.
_XPT_ZERO = 16.0**-65
#: SAS has the missing values ._ and .A to .Z, and Stata has .a to .z.
_SPECIAL_MISSING = re.compile(r"\s*\.[A-Za-z_]\s*")


def _library(value: Any) -> str:
    return type(value).__module__.partition(".")[0]


def is_foreign_table(data: Any) -> bool:
    """Tell whether this is a polars frame, or an Arrow table or batch."""
    if _library(data) not in ("polars", "pyarrow"):
        return False
    return type(data).__name__ in ("DataFrame", "Table", "RecordBatch")


def as_frame(data: Any, name: str = "records", row: str = "a gap") -> pd.DataFrame:
    """Convert a polars frame, an Arrow table, a mapping or a structured array to a pandas frame.

    The error for anything else calls the table by its `name`, and says what a `row` is for.
    """
    if isinstance(data, pd.DataFrame):
        return data
    if is_foreign_table(data):
        if _library(data) == "polars":
            return pd.DataFrame({name: as_series(data[name]) for name in data.columns})
        return data.to_pandas(types_mapper=_exact_integers)
    if isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
        return pd.DataFrame(data)
    remedy = " Call .collect() on it." if type(data).__name__ == "LazyFrame" else ""
    raise TypeError(
        f"The {name} must be a pandas DataFrame, a polars one or an Arrow table, with one row "
        f"{row}, not {type(data).__name__}.{remedy}"
    )


def _exact_integers(arrow_type: Any) -> Any:
    """Keep Arrow's long integers exact. Beside a missing value, they would be rounded to floats."""
    return {"int64": pd.Int64Dtype(), "uint64": pd.UInt64Dtype()}.get(str(arrow_type))


def as_series(values: Any) -> pd.Series:
    """Convert a column from Arrow, polars or anything that pandas takes to a pandas series."""
    if _library(values) == "pyarrow":
        return values.to_pandas(types_mapper=_exact_integers)
    if _library(values) == "polars":
        return pd.Series(_from_polars(values))
    return values if isinstance(values, pd.Series) else pd.Series(values)


def _from_polars(values: Any) -> Any:
    """Convert a polars series without ``to_pandas``, which needs pyarrow to be installed too."""
    dtype = values.dtype
    kind = type(dtype).__name__
    if kind == "Enum":
        return pd.Categorical(values.to_list(), dtype.categories.to_list(), ordered=True)
    if kind == "Categorical":
        return pd.Categorical(values.to_list())
    if zone := getattr(dtype, "time_zone", None):
        return pd.DatetimeIndex(values.to_numpy()).tz_localize("UTC").tz_convert(zone)
    if dtype.is_nested() or kind in ("Int128", "UInt128"):
        return pd.Series(values.to_list(), dtype=object)
    if dtype.is_integer() and values.null_count():
        return pd.arrays.IntegerArray(values.fill_null(0).to_numpy(), values.is_null().to_numpy())
    return values.to_numpy()


def decoded(value: Any) -> Any:
    """Turn bytes into text. Those that are not UTF-8 are escaped, as their code page is unknown."""
    return value.decode("utf-8", "backslashreplace") if isinstance(value, bytes) else value


def native_cell(value: Any) -> Any:
    """Return a cell with its bytes decoded, or None for a missing value of SAS or Stata."""
    value = decoded(value)
    if isinstance(value, str):
        return None if _SPECIAL_MISSING.fullmatch(value) else value
    if isinstance(value, float):
        return 0.0 if _is_xpt_zero(value) else value
    return None if type(value).__name__ == "StataMissingValue" else value


def _is_xpt_zero(values: Any) -> Any:
    # A file that was written from such a frame may hold the number to a few digits only.
    return (values > 0.999 * _XPT_ZERO) & (values < 1.001 * _XPT_ZERO)


def true_zeros(values: Array) -> Array:
    """Restore the zeros of a SAS transport file, which pandas reads as tiny numbers."""
    if values.dtype != np.float64:
        return values
    zero = _is_xpt_zero(values)
    return np.where(zero, 0.0, values) if np.count_nonzero(zero) else values


def native(values: pd.Series) -> pd.Series:
    """Return the column as pandas would hold it, had the data been its own."""
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return _native_categories(values.array)
    arrow = getattr(dtype, "pyarrow_dtype", None)
    if hasattr(arrow, "index_type"):  # a dictionary, whose order means nothing unless it says so
        categorical = values.array.__arrow_array__().to_pandas().array
        if not categorical.ordered:
            categorical = pd.Categorical(np.asarray(categorical))
        return _native_categories(categorical)
    if isinstance(dtype, pd.SparseDtype):
        return native(values.sparse.to_dense())
    if dtype.kind == "f":
        array = values.to_numpy(getattr(dtype, "numpy_dtype", dtype), na_value=np.nan)
        return pd.Series(true_zeros(array), copy=False)
    if dtype.kind not in "OSU" or isinstance(dtype, pd.PeriodDtype | pd.IntervalDtype):
        return values
    cells = values.to_numpy(object)
    if pd.api.types.infer_dtype(cells) in ("string", "bytes"):  # each label is looked at once
        codes, distinct = pd.factorize(cells)
        cells = np.array([*map(native_cell, distinct), None], object)[codes]
    else:
        cells = np.fromiter(map(native_cell, cells), object, len(cells))
    return pd.Series(cells, dtype=object)


def _native_categories(values: pd.Categorical) -> pd.Series:
    """Apply `native_cell` to the categories, merging those that become equal or missing."""
    before = values.categories.tolist()
    after = [native_cell(level) for level in before]
    if after != before:
        codes, levels = pd.factorize(np.fromiter(after, object, len(after)))
        levels = pd.Index(levels.tolist(), tupleize_cols=False)
        codes = np.append(codes, -1)[values.codes]
        values = pd.Categorical.from_codes(codes, levels, values.ordered)
    return pd.Series(values)
