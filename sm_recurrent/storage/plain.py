"""Turn values into Python's built-in types and back, so that no library's pickles are stored.

A value that is not built in becomes ``{"$": tag, ...}``.
"""

from __future__ import annotations

import importlib
import sys
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.records.scope import Unavailable

#: Functions of these packages are stored by name. Any other could change or be another's.
_LIBRARIES = ("builtins", "math", "numpy", "pandas", "patsy", "scipy", "statsmodels")
_UFUNC_HOMES = ("numpy", "scipy.special")


def pack(value: Any, own: bool = False) -> Any:
    """With `own`, the value is the caller's, and what is not plain data is left behind.

    Otherwise it is a label, and one of an unknown type is left to pickle.
    """
    if value is None or type(value) in (bool, int, float, str, bytes):
        return value
    if type(value) in (list, tuple, set, frozenset):
        return (
            type(value)(pack(item, own) for item in value)
            if type(value) in (list, tuple)
            else {"$": "set", "items": [pack(item, own) for item in value]}
        )
    if isinstance(value, dict):
        return {"$": "dict", "items": [(pack(k, own), pack(v, own)) for k, v in value.items()]}
    if isinstance(value, np.ndarray | np.generic):
        array = np.asarray(value)
        data = pack(array.ravel().tolist(), own) if array.dtype.hasobject else array.tobytes()
        return {"$": "array", "dtype": array.dtype.str, "shape": array.shape, "data": data}
    if isinstance(value, pd.Index):
        return _pack_index(value)
    if isinstance(value, pd.Series):
        return {"$": "series", "values": pack(value.to_numpy(), own), "index": pack(value.index)}
    if isinstance(value, pd.Timestamp):
        return {"$": "timestamp", "iso": value.isoformat()}
    if isinstance(value, pd.Timedelta):
        return {"$": "timedelta", "value": pack(value.to_timedelta64())}
    if isinstance(value, pd.Interval):
        return {"$": "interval", "parts": pack((value.left, value.right, value.closed))}
    if isinstance(value, range):
        return {"$": "range", "parts": (value.start, value.stop, value.step)}
    if isinstance(value, Unavailable):
        return {"$": "unavailable", "kind": value.kind}
    return _pack_object(value) if own else value


def _pack_index(index: pd.Index) -> dict[str, Any]:
    if isinstance(index, pd.MultiIndex):
        levels = [pack(index.get_level_values(i)) for i in range(index.nlevels)]
        return {"$": "multiindex", "levels": levels}
    packed = {"$": "index", "name": pack(index.name), "dtype": str(index.dtype)}
    if isinstance(index, pd.RangeIndex):
        return packed | {"values": pack(range(index.start, index.stop, index.step))}
    if isinstance(index, pd.PeriodIndex):
        return packed | {"values": pack(index.astype(str).to_numpy(object))}
    return packed | {"values": pack(index.to_numpy())}


def _pack_object(value: Any) -> dict[str, Any]:
    if isinstance(value, ModuleType) and value.__name__.split(".")[0] in _LIBRARIES:
        return {"$": "library", "module": value.__name__, "name": None}
    name = getattr(value, "__name__", "")
    homes = _UFUNC_HOMES if isinstance(value, np.ufunc) else [getattr(value, "__module__", None)]
    for home in homes:
        if (
            str(home).split(".")[0] in _LIBRARIES
            and getattr(sys.modules.get(str(home)), name, None) is value
        ):
            return {"$": "library", "module": home, "name": name}
    kind = (
        "module" if isinstance(value, ModuleType) else "function" if callable(value) else "object"
    )
    return {"$": "unavailable", "kind": kind}


def unpack(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(unpack, value))
    if type(value) is not dict:
        return value
    return _READERS[value["$"]](**{key: unpack(item) for key, item in value.items() if key != "$"})


def _array(dtype: str, shape: tuple[int, ...], data: Any) -> Any:
    array = (
        np.frombuffer(data, dtype).copy() if isinstance(data, bytes) else np.fromiter(data, object)
    )
    return array.reshape(shape)[()]


def _index(name: Any, dtype: str, values: Any) -> pd.Index:
    index = pd.Index(values, name=name, tupleize_cols=False)
    portable = dtype == "object" or dtype.startswith(("Int", "UInt", "Float", "period"))
    return index.astype(dtype) if portable else index


def _library(module: str, name: str | None) -> Any:
    try:
        found = importlib.import_module(module)
        return found if name is None else getattr(found, name)
    except (ImportError, AttributeError):
        return Unavailable(f"version of {module}")


_READERS: dict[str, Any] = {
    "set": lambda items: set(items),
    "dict": lambda items: dict(items),
    "array": _array,
    "index": _index,
    "multiindex": lambda levels: pd.MultiIndex.from_arrays(levels),
    "series": lambda values, index: pd.Series(values, index),
    "timestamp": lambda iso: pd.Timestamp(iso),
    "timedelta": lambda value: pd.Timedelta(value),
    "interval": lambda parts: pd.Interval(*parts),
    "range": lambda parts: range(*parts),
    "unavailable": Unavailable,
    "library": _library,
}


def pack_names(namespace: dict[str, Any]) -> dict[str, Any]:
    """The caller's values, each whole or not at all."""
    packed = {name: pack(value, own=True) for name, value in namespace.items()}
    partial = {"$": "unavailable", "kind": "object"}
    return {
        name: partial if _holds_unavailable(value) and not is_unavailable(value) else value
        for name, value in packed.items()
    }


def is_unavailable(packed: Any) -> bool:
    return type(packed) is dict and packed["$"] == "unavailable"


def _holds_unavailable(packed: Any) -> bool:
    items = (
        packed.values() if type(packed) is dict else packed if type(packed) in (list, tuple) else ()
    )
    return is_unavailable(packed) or any(map(_holds_unavailable, items))
