"""Evaluate plain arithmetic on a few named numbers, without patsy and pandas.

A simulation evaluates terms such as ``np.log1p(elapsed)`` once for every gap, often on a handful
of rows. The general way then takes a hundred times as long as the arithmetic.
"""

from __future__ import annotations

import ast
from collections.abc import Mapping
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np

from sm_recurrent.core.numerics import Array, between
from sm_recurrent.records.cells.columns import Column

_FUNCTIONS: dict[str, Any] = {"np": np, "I": np.asarray}
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub)


def plain_arithmetic(
    code: str, columns: Mapping[str, Column], namespace: Mapping[str, Any]
) -> Array | None:
    """The finite values of `code`, if it is arithmetic on columns of doubles. Otherwise None."""
    compiled = _compiled(code)
    if compiled is None:
        return None
    bytecode, variables = compiled
    for name, function in _FUNCTIONS.items():
        if name in columns or namespace.get(name, function) is not function:
            return None
    if not variables or not all(_holds_doubles(columns.get(name)) for name in variables):
        return None
    with np.errstate(all="ignore"):
        try:
            values = eval(bytecode, _FUNCTIONS.copy(), {n: columns[n].values for n in variables})
        except (ArithmeticError, TypeError, ValueError):
            return None
    is_column = isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype == float
    return values if is_column and between(values, -1e100, 1e100) else None


def _holds_doubles(column: Column | None) -> bool:
    if column is None or column.kind != "number" or column.given is not None:
        return False
    return not column.missing.any()


@lru_cache(maxsize=256)
def _compiled(code: str) -> tuple[CodeType, frozenset[str]] | None:
    try:
        tree = ast.parse(code, mode="eval")
    except SyntaxError:
        return None
    variables = _variables(tree.body)
    return None if variables is None else (compile(tree, "<formula>", "eval"), variables)


def _variables(node: ast.expr) -> frozenset[str] | None:
    """The names in an expression of numbers, operators and NumPy's elementwise functions alone."""
    if isinstance(node, ast.Name):
        return frozenset([node.id])
    if isinstance(node, ast.Constant):
        return frozenset() if isinstance(node.value, int | float) else None
    if isinstance(node, ast.BinOp) and isinstance(node.op, _OPERATORS):
        parts = [node.left, node.right]
    elif isinstance(node, ast.UnaryOp) and isinstance(node.op, _OPERATORS):
        parts = [node.operand]
    elif isinstance(node, ast.Call) and not node.keywords and len(node.args) == _inputs(node.func):
        parts = node.args
    else:
        return None
    found = [_variables(part) for part in parts]
    if None in found:
        return None
    return frozenset(name for names in found for name in names or ())


def _inputs(function: ast.expr) -> int | None:
    """The number of arguments of ``I`` or of an elementwise function of NumPy's."""
    name = ast.unparse(function)
    if name == "I":
        return 1
    found = vars(np).get(name.removeprefix("np.")) if name.startswith("np.") else None
    return found.nin if isinstance(found, np.ufunc) and found.signature is None else None
