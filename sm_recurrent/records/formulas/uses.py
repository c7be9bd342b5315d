"""Find what an expression does with each column, and so where its text must be parsed."""

from __future__ import annotations

import ast
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sm_recurrent.records.cells import text
from sm_recurrent.records.cells.columns import Column
from sm_recurrent.records.cells.foreign import decoded
from sm_recurrent.records.cells.given import EXACT, as_labels, holds_text
from sm_recurrent.records.formulas.parsing import constants_of, name_of, names_in, parse_code

_ORDERING = ("lt", "le", "gt", "ge", "between", "clip")
_LOOKUPS = ("map", "replace")
_MATCHING = ("isin", "eq", "ne", *_LOOKUPS)
_ARITHMETIC = ("add", "sub", "div", "truediv", "floordiv", "mod", "sum", "rank", "min", "max")
_PRODUCTS = ("mul", "pow", "power", "square", "multiply")
_NUMERIC_FUNCTIONS = ("center", "standardize", "scale", "bs", "cr", "cc", "te", "abs", "round")


class Use(NamedTuple):
    """One place where an expression reads a column. The rewritten code calls it `alias`.

    `kind` is "number" where it is compared with a number, "numeric" in arithmetic, "digits"
    where it is compared with digits in quotes, "labels" in C() and beside other text, and "any"
    where the code does not tell. `beside` names the variables that it is compared with, or
    `looked_up` in.
    """

    name: str
    alias: str
    kind: str
    beside: tuple[str, ...]
    multiplied: bool
    looked_up: bool


def uses_in(code: str, columns: Collection[str]) -> tuple[str, tuple[Use, ...]]:
    """The code with a name of its own for each use of a column, and those uses."""
    found = (next((n for n in each if n in columns), None) for each in names_in(code).variables)
    return _uses_in(code, frozenset(name for name in found if name is not None))


@lru_cache(maxsize=4096)
def _uses_in(code: str, columns: frozenset[str]) -> tuple[str, tuple[Use, ...]]:
    tree = ast.Expression(parse_code(code))
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant):
            node.value = decoded(node.value)  # as the columns' bytes are
    uses: dict[ast.AST, Use] = {}

    def visit(node: ast.AST, above: list[ast.AST]) -> None:
        name = name_of(node)
        if name in columns and getattr(above[0], "func", None) is not node:
            kind, beside = _kind(node, above)
            looked_up = getattr(above[0], "attr", None) in _LOOKUPS
            alias = f"_column_{len(uses)}"
            uses[node] = Use(name, alias, kind, beside, _is_multiplied(above), looked_up)
            return
        for child in ast.iter_child_nodes(node):
            visit(child, [node, *above])

    class Rename(ast.NodeTransformer):
        def visit(self, node: ast.AST) -> Any:
            return ast.Name(uses[node].alias) if node in uses else self.generic_visit(node)

    visit(tree.body, [tree])
    return ast.unparse(Rename().visit(tree)), tuple(uses.values())


def _called(node: ast.AST) -> str:
    return ast.unparse(node.func) if isinstance(node, ast.Call) else ""


def _kind(node: ast.AST, above: list[ast.AST]) -> tuple[str, tuple[str, ...]]:
    parent, function = above[0], _called(above[0])
    if function == "I":
        return _kind(parent, above[1:])
    if function == "C":
        return "labels", ()
    if isinstance(parent, ast.Compare):
        matching = all(isinstance(op, ast.Eq | ast.NotEq) for op in parent.ops)
        others = [side for side in (parent.left, *parent.comparators) if side is not node]
        return _beside(others, "any" if matching else "numeric", "number")
    if isinstance(parent, ast.Attribute):
        method, arguments = parent.attr, getattr(above[1], "args", [])
        if method in ("str", "cat"):
            return "labels", ()
        if method in _MATCHING + _ORDERING:
            number = "numeric" if method in _LOOKUPS else "number"
            others = arguments[:1] if method in _MATCHING else arguments
            return _beside(others, "any" if method in _MATCHING else "numeric", number)
        return "numeric" if method in ("dt", *_ARITHMETIC, *_PRODUCTS) else "any", ()
    if isinstance(parent, ast.BinOp) and isinstance(parent.op, ast.Add):
        return _beside(_summands(above), "numeric", "numeric")[0], ()
    if isinstance(parent, ast.BinOp | ast.UnaryOp | ast.Expression):
        return "numeric", ()
    of_numpy = function.count(".") == 1 and function.startswith(("np.", "numpy."))
    if isinstance(parent, ast.Call) and (of_numpy or function in _NUMERIC_FUNCTIONS):
        others = [each for each in parent.args if each is not node]
        if function.endswith((".where", ".array", ".asarray")):  # these pass the values on
            return _beside(others, _kind(parent, above[1:])[0], "numeric")[0], ()
        return _beside(others, "numeric", "numeric")
    return "any", ()


def _summands(above: list[ast.AST]) -> list[ast.expr]:
    """All that a chain such as ``site + "-" + arm`` adds up."""

    def parts(node: Any) -> list[ast.expr]:
        return parts(node.left) + parts(node.right) if isinstance(node, ast.BinOp) else [node]

    last = next(i for i, node in enumerate(above) if not isinstance(node, ast.BinOp)) - 1
    return parts(above[last])


def _beside(others: list[ast.expr], default: str, number: str) -> tuple[str, tuple[str, ...]]:
    constants = [value for other in others for value in constants_of(other)]
    if any(isinstance(value, int | float) for value in constants):
        return number, ()
    if texts := [value for value in constants if isinstance(value, str)]:
        if default == "numeric" and all(text.is_iso_date(text.tidy(each)) for each in texts):
            return default, ()
        return "digits" if any(text.is_number(text.tidy(t)) for t in texts) else "labels", ()
    return default, tuple(name for name in map(name_of, others) if name)


def _is_multiplied(above: list[ast.AST]) -> bool:
    for node in above:
        last = node.attr if isinstance(node, ast.Attribute) else _called(node).rpartition(".")[2]
        if isinstance(getattr(node, "op", None), ast.Mult | ast.Pow) or last in _PRODUCTS:
            return True
        if isinstance(getattr(node, "op", None), ast.BitAnd | ast.BitOr | ast.BitXor | ast.RShift):
            return False
        if not (isinstance(node, ast.BinOp | ast.UnaryOp) or last in ("I", "abs")):
            return False
    return False


def kind_of(use: Use, columns: Mapping[str, Column], namespace: Mapping[str, Any]) -> str:
    """The kind of a use, in view of what the variables beside it hold."""
    for name in use.beside:
        if name in columns:
            given = columns[name].given
            if not columns[name].is_factor and (given is None or not holds_text(given)):
                return "number"
        elif name in namespace:
            value = namespace[name]
            value = value.index if use.looked_up and isinstance(value, pd.Series) else value
            items = list(value) if pd.api.types.is_list_like(value) else [value]
            if any(isinstance(item, str) for item in items):
                return "labels"
            if any(pd.api.types.is_number(item) for item in items):
                return "number"
    return use.kind


def series_for(use: Use, kind: str, column: Column, converted: bool) -> pd.Series:
    """What the expression sees of a column: the user's own values, as far as they make sense.

    If `converted`, it sees floats, dates in UTC, ordered categories and parsed text instead.
    """
    given = column.given
    if column.as_released or (given is None and column.kind == "category"):  # the latter is edge
        return column.series()
    numeric, is_category = kind in ("number", "numeric"), isinstance(given, pd.Categorical)
    if kind == "digits":
        series = column.as_given()
        held = (given.categories if is_category else series).dtype.kind
        return pd.Series(as_labels(series), dtype=object) if held in "iuf" else series
    if converted:
        parsed = column if is_category and not numeric else column.parsed()
        return _ordered(column) if parsed.kind == "category" else parsed.series()
    # Arithmetic on a category fails, so it is left to the second, converted reading.
    wanted = kind == "number" or (numeric and not is_category)
    if wanted and given is not None and holds_text(given) and not column.parsed().is_factor:
        return column.parsed().series()
    is_integer = isinstance(given, np.ndarray) and given.dtype.kind == "i"
    if use.multiplied and is_integer and not np.count_nonzero(np.abs(column.values) >= EXACT):
        return column.series()  # a power of integers can overflow even 64 bits
    return column.as_given()


def _ordered(column: Column) -> pd.Series:
    series = column.as_given()
    return series if column.unseen else series.cat.as_ordered()
