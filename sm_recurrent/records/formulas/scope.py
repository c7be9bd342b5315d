"""Evaluate a formula's expressions on columns and on the caller's own names."""

from __future__ import annotations

import builtins
import copy
import sys
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import patsy
import patsy.builtins

from sm_recurrent.core.errors import RecordError
from sm_recurrent.records.cells.columns import Column
from sm_recurrent.records.formulas.parsing import bare_name, names_in

#: What each stateful transform in an expression, such as ``center``, learnt from the data.
States = list[dict[str, Any]]

_ALWAYS = {"np": np}


@dataclass(frozen=True)
class Unavailable:
    """Stands for one of the user's own objects, which a saved fit does not hold."""

    kind: str


def caller_namespace(eval_env: Any = None) -> Mapping[str, Any]:
    """The names of whoever called the public method that calls this."""
    if isinstance(eval_env, patsy.EvalEnvironment):
        return eval_env.namespace
    if isinstance(eval_env, Mapping):
        return eval_env
    if eval_env == -1:
        return {}
    method = sys._getframe(1)
    frame = method.f_back or method
    while frame.f_code.co_name == method.f_code.co_name and frame.f_back:  # a subclass's override
        frame = frame.f_back
    for _ in range(eval_env or 0):
        frame = frame.f_back or frame
    return ChainMap(frame.f_locals, frame.f_globals)


def is_builtin(name: str) -> bool:
    return name in _ALWAYS or name in patsy.builtins.__all__ or hasattr(builtins, name)


def snapshot(value: Any) -> Any:
    """A value that later changes by the caller cannot reach."""
    return copy.deepcopy(value) if isinstance(value, list | dict | set | np.ndarray) else value


def columns_used(code: str, columns: Mapping[str, Any]) -> list[str]:
    found = (next((n for n in each if n in columns), None) for each in names_in(code).variables)
    return [name for name in found if name is not None]


def evaluate(
    code: str,
    columns: Mapping[str, Column],
    namespace: Mapping[str, Any],
    states: States | None = None,
) -> tuple[Any, States]:
    """An expression's value. Its transforms learn from these columns unless given `states`."""
    name = bare_name(code)
    if name is not None and name in columns:
        return columns[name], []
    data = _data(code, columns)
    own = _own_names(code, data, namespace)
    state: dict[str, Any] = {}
    factor = patsy.EvalFactor(f"({code})")  # without brackets, patsy trips over a leading ~ or -
    try:
        with np.errstate(all="ignore"):  # values that are not finite are reported by name
            passes = factor.memorize_passes_needed(state, patsy.EvalEnvironment([own, _ALWAYS]))
            transforms = list(state["transforms"].values())
            if states is None:
                for each in range(passes):
                    factor.memorize_chunk(state, each, data)
                    factor.memorize_finish(state, each)
                states = [{k: _double(v) for k, v in vars(t).items()} for t in transforms]
            for transform, learnt in zip(transforms, states, strict=True):
                vars(transform).update(learnt)
            return factor.eval(state, data), states
    except (patsy.PatsyError, ArithmeticError, LookupError, TypeError, ValueError) as error:
        cause = error.__cause__ or error
        raise RecordError(
            f"{code} cannot be evaluated ({type(cause).__name__}: {cause}). Check the expression, "
            "and the types and values of its columns."
        ) from error


def not_from_the_rows(code: str) -> RecordError:
    return RecordError(
        f"{code} depends on the order of the rows, or on rows outside the data. Make it a column "
        "of the data, and write that column's bare name in the formula."
    )


def _double(value: Any) -> Any:
    """patsy sums in long doubles, which differ between machines."""
    return value.astype(float) if getattr(value, "dtype", None) == np.longdouble else value


def _data(code: str, columns: Mapping[str, Column]) -> dict[str, Any]:
    data: dict[str, Any] = {}
    used = columns_used(code, columns)
    for name in used:
        if name in names_in(code).functions:
            raise RecordError(
                f"The column {name} clashes with the function {name}() in {code}. Rename it."
            )
        data[name] = columns[name].series()
        first, *rest = name.split(".")
        if rest and first not in used:  # R's dotted names read as attributes
            holder = data.setdefault(first, SimpleNamespace())
            for part in rest[:-1]:
                holder = vars(holder).setdefault(part, SimpleNamespace())
            setattr(holder, rest[-1], data[name])
    return data


def _own_names(code: str, data: Mapping[str, Any], namespace: Mapping[str, Any]) -> dict[str, Any]:
    names = names_in(code)
    wanted = [*(readings[-1] for readings in names.variables), *names.functions]
    own = {name: namespace[name] for name in wanted if name in namespace and name not in data}
    for name, value in own.items():
        if isinstance(value, Unavailable):
            raise RecordError(
                f"{code} cannot be evaluated, because {name} was your own {value.kind} and a saved "
                "fit cannot restore it. Refit the model in this session. To avoid this, compute "
                "that column in the data frame, outside the formula."
            )
    return own
