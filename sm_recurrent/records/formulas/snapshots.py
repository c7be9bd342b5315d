"""Keep what a formula takes from its caller, so that the caller's later changes reach no fit."""

from __future__ import annotations

import copy
import re
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from types import BuiltinMethodType, CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from sm_recurrent.records.cells.foreign import decoded

_STANDARD_LIBRARY = sysconfig.get_path("stdlib")


class Namespace(dict[str, Any]):
    """The snapshots by name. Unlike a plain dict of modules and lambdas, it can go to a worker."""

    def __reduce__(self) -> tuple[Any, ...]:
        from joblib import wrap_non_picklable_objects

        return Namespace, (wrap_non_picklable_objects(dict(self), keep_wrapper=False),)

    def __deepcopy__(self, memo: dict[int, Any]) -> Namespace:
        return self  # nothing changes a snapshot


def snapshot(value: Any, code: str) -> Any:
    """A copy of a value that the expression `code` names. Bytes become text, as in columns.

    The user's own functions and modules are copied with the variables that are read from them.
    Classes, whatever libraries offer to call, and objects that cannot be copied stay as they are.
    """
    if type(value) in (list, tuple, set):
        value = type(value)(map(decoded, value))
    return _copied(decoded(value), set(re.findall(r"\w+", code)), {})


def _copied(value: Any, names: set[str], done: dict[int, Any]) -> Any:
    """`names` are the attributes that may be read. `done` holds the functions and modules that
    were copied so far, by the originals' ids, since they may refer to each other."""
    if id(value) in done:
        return done[id(value)]
    if isinstance(value, ModuleType):
        return _module(value, names, done) if _is_own(getattr(value, "__file__", None)) else value
    if isinstance(value, FunctionType):
        return _function(value, done) if _is_own(value.__code__.co_filename) else value
    if isinstance(value, partial):
        function = _copied(value.func, names, done)
        return partial(function, *_copied(value.args, names, done), **_plain_copy(value.keywords))
    if isinstance(value, BuiltinMethodType) and isinstance(value.__self__, dict | list | set):
        return getattr(_plain_copy(value.__self__), value.__name__)  # such as doses.get
    if callable(value) and not isinstance(value, MethodType) and not _has_own_class(value):
        return value
    return _plain_copy(value)


def _plain_copy(value: Any) -> Any:
    try:
        return copy.deepcopy(value)
    except Exception:  # an open file or a connection, say, which may raise anything
        return value


def _is_own(file: str | None) -> bool:
    """Whether code from this file is the user's, and not Python's or an installed library's."""
    if file is None or file.startswith((_STANDARD_LIBRARY, "<frozen")):
        return False
    return "site-packages" not in file and "dist-packages" not in file


def _has_own_class(value: Any) -> bool:
    home = type(value).__module__
    return home == "__main__" or _is_own(getattr(sys.modules.get(home), "__file__", None))


def _module(module: ModuleType, names: set[str], done: dict[int, Any]) -> ModuleType:
    """The copy is not remembered for long, since another function may read other names of it."""
    copied = done[id(module)] = ModuleType(module.__name__)
    vars(copied).update(vars(module))
    for name in names & vars(module).keys():
        setattr(copied, name, _copied(getattr(module, name), names, done))
    del done[id(module)]
    return copied


def _function(function: FunctionType, done: dict[int, Any]) -> FunctionType:
    """The same code, on copies of its global variables, its closure and its defaults."""
    names, originals = set(_names_in(function.__code__)), function.__closure__ or ()
    variables = {key: value for key, value in function.__globals__.items() if key[:2] == "__"}
    cells = tuple(CellType() for _ in originals)
    copied = FunctionType(function.__code__, variables, function.__name__, None, cells)
    done[id(function)] = copied
    vars(copied).update(vars(function))
    copied.__defaults__ = _plain_copy(function.__defaults__)
    copied.__kwdefaults__ = _plain_copy(function.__kwdefaults__)
    for name in names & function.__globals__.keys():
        variables[name] = _copied(function.__globals__[name], names, done)
    for cell, original in zip(cells, originals, strict=True):
        with suppress(ValueError):  # the variable has no value yet
            cell.cell_contents = _copied(original.cell_contents, names, done)
    return copied


def _names_in(code: CodeType) -> Iterator[str]:
    """The names that code may look up, with those in its text, as for ``eval("x > @cutoff")``."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
        elif isinstance(constant, str):
            yield from re.findall(r"\w+", constant)
