"""Parse formulas, and find the names that their expressions use."""

from __future__ import annotations

import ast
import keyword
import re
from collections.abc import Container
from functools import lru_cache
from typing import NamedTuple

import patsy

#: A term is the code of its factors.
Terms = tuple[tuple[str, ...], ...]

_SHAPES = {("Surv", 2): "gaps", ("Surv", 3): "periods", ("Recur", 2): "times"}
_KEYWORDS = ("gap", "start", "time", "stop", "time2", "event")
_COMPARISONS = ("isin", "between", "eq", "ne", "lt", "le", "gt", "ge")
_USAGE = "Surv(gap, event), Surv(start, stop, event) or Recur(time, event)"


class Response(NamedTuple):
    """A response is the left side of a formula, as the code of its times and of its event.

    `label` is the side as it was written. `shape` is "gaps", "periods" or "times".
    """

    label: str
    shape: str
    times: tuple[str, ...]
    event: str


class TerminalFormula(NamedTuple):
    """This holds the expression that marks a terminal event, and the covariates of its time."""

    event: str
    terms: Terms


class Names(NamedTuple):
    """These are the variables and the functions that an expression reads.

    A variable lists its readings: ``t.start``, and then ``t``. `compared` pairs a variable with
    each constant that it is compared with.
    """

    variables: tuple[tuple[str, ...], ...]
    functions: tuple[str, ...]
    compared: tuple[tuple[str, object], ...]


def _describe(formula: str) -> patsy.ModelDesc:
    if not isinstance(formula, str):
        raise TypeError(f"A formula must be a string, not {type(formula).__name__}.")
    try:
        return patsy.ModelDesc.from_formula(formula)
    except patsy.PatsyError as error:
        raise ValueError(f"The formula cannot be read: {error}") from None


def _terms(description: patsy.ModelDesc) -> Terms:
    return tuple(tuple(f.code for f in t.factors) for t in description.rhs_termlist if t.factors)


@lru_cache(maxsize=128)
def parse_formula(formula: str) -> tuple[Response, Terms]:
    """Split a formula into its response and the terms of its right side."""
    description = _describe(formula)
    codes = [factor.code for term in description.lhs_termlist for factor in term.factors]
    call = parse_code(codes[0]) if len(codes) == 1 else None
    if isinstance(call, ast.Call) and all(each.arg in _KEYWORDS for each in call.keywords):
        named = sorted(call.keywords, key=lambda each: _KEYWORDS.index(str(each.arg)))
        arguments = [ast.unparse(node) for node in [*call.args, *(each.value for each in named)]]
        shape = _SHAPES.get((ast.unparse(call.func), len(arguments)))
        if shape:
            response = Response(codes[0], shape, tuple(arguments[:-1]), arguments[-1])
            return response, _terms(description)
    raise ValueError(
        f"The left side of the formula must be {_USAGE}, as in 'Surv(gap, event) ~ 1'. For a "
        "table with one row an event, smr.from_events makes the records."
    )


def parse_right_side(formula: str, argument: str) -> Terms:
    """Read the terms of a formula without a left side, which was given as `argument`."""
    description = _describe(formula)
    if description.lhs_termlist:
        raise ValueError(f"{argument} takes the right side of a formula alone, such as '~ trt'.")
    return _terms(description)


def parse_terminal(formula: str) -> TerminalFormula:
    """Split a formula such as "death ~ trt" into the terminal event and its covariates.

    The left side is Python, as the event in a response is, so ``status == 1`` needs no I().
    """
    usage = 'terminal takes a formula with the terminal event on its left, as in "death ~ trt"'
    if not isinstance(formula, str):
        raise TypeError(f"{usage}, not {type(formula).__name__}.")
    if "~" not in formula:
        formula += "~1"
    left, right = formula.rsplit("~", 1)
    if not left.strip():
        raise ValueError(f"{usage}.")
    return TerminalFormula(ast.unparse(parse_code(left)), parse_right_side(right, "terminal"))


def as_formula(terms: Terms) -> str:
    """The terms as the right side of a formula; empty if there are none."""
    return " + ".join(map(":".join, terms))


def factors_of(terms: Terms) -> list[str]:
    return list(dict.fromkeys(code for term in terms for code in term))


def parse_code(code: str) -> ast.expr:
    """Parse an expression of a formula as Python, or say how to quote a name that is in the way."""
    try:
        return ast.parse(code.strip(), mode="eval").body
    except SyntaxError:
        if word := _keyword_as_name(code):
            raise ValueError(
                f"The formula cannot be read at {code!r}: {word} is a keyword of Python. For a "
                f'column of that name, write Q("{word}"), or rename it.'
            ) from None
        raise ValueError(
            f"The formula cannot be read at {code!r}. Put a column name that has spaces or "
            'symbols in Q("..."), as in Q("tumour size").'
        ) from None


def _keyword_as_name(code: str) -> str | None:
    """Find a keyword in `code` that is meant as a name: with it replaced, the code can be read."""
    words = [word for word in re.findall(r"\w+", code) if keyword.iskeyword(word)]
    if not words:
        return None
    one_at_a_time = [[word] for word in words]
    for suspects in [*one_at_a_time, words]:
        try:
            ast.parse(re.sub(rf"\b({'|'.join(suspects)})\b", "x", code).strip(), mode="eval")
        except SyntaxError:
            continue
        return suspects[0]
    return None


@lru_cache(maxsize=4096)
def names_in(code: str) -> Names:
    """Find the names that an expression reads, without those that it defines for itself."""
    variables: list[tuple[str, ...]] = []
    functions: list[str] = []
    local: set[str] = set()

    def visit(node: ast.AST) -> None:
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            first = node.args[0] if node.args else None
            functions.append(node.func.id)
            if node.func.id == "Q" and isinstance(first, ast.Constant):
                variables.append((str(first.value),))
                return
            children: list[ast.AST] = [*node.args, *node.keywords]
        elif path := _dotted(node):
            if isinstance(getattr(node, "ctx", None), ast.Store):
                local.add(path[0])
            variables.append(tuple(".".join(path[:n]) for n in range(len(path), 0, -1)))
            return
        else:
            if isinstance(node, ast.arg):
                local.add(node.arg)
            children = list(ast.iter_child_nodes(node))
        for child in children:
            visit(child)

    tree = parse_code(code)
    visit(tree)
    free = dict.fromkeys(readings for readings in variables if readings[-1] not in local)
    return Names(tuple(free), tuple(dict.fromkeys(functions)), _compared(tree))


def columns_used(code: str, columns: Container[str]) -> list[str]:
    """List the columns that `code` reads: for each variable, its longest reading that is one."""
    used = []
    for readings in names_in(code).variables:
        for name in readings:
            if name in columns:
                used.append(name)
                break
    return used


def _compared(tree: ast.AST) -> tuple[tuple[str, object], ...]:
    """Pair each variable with the constants that it is compared with, by operator or by method."""
    pairs: list[tuple[str, object]] = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare):
            sides = [node.left, *node.comparators]
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
            sides = [node.func.value, *node.args] if node.func.attr in _COMPARISONS else []
        else:
            continue
        constants = [value for side in sides for value in constants_of(side)]
        pairs += [(name, value) for name in map(name_of, sides) if name for value in constants]
    return tuple(pairs)


def constants_of(node: ast.AST) -> list[object]:
    """List the values that a literal or a container of literals holds. Other code has none."""
    try:
        value = ast.literal_eval(node)
    except (ValueError, TypeError):
        return []
    return list(value) if isinstance(value, list | tuple | set | dict) else [value]


def name_of(node: ast.AST) -> str | None:
    """Return the name that a node spells, as ``x``, ``t.start`` or ``Q("tumour size")`` do."""
    if isinstance(node, ast.Call) and _dotted(node.func) == ["Q"] and node.args:
        constants = constants_of(node.args[0])
        return str(constants[0]) if constants else None
    path = _dotted(node)
    return ".".join(path) if path else None


def _dotted(node: ast.AST) -> list[str]:
    """Split a name such as ``t.start`` into its parts. Other code has none."""
    if isinstance(node, ast.Name):
        return [node.id]
    if isinstance(node, ast.Attribute) and (path := _dotted(node.value)):
        return [*path, node.attr]
    return []


@lru_cache(maxsize=4096)
def bare_name(code: str) -> str | None:
    """Return the column that `code` could be, with nothing done to it."""
    return name_of(parse_code(code))


def name_in_c(code: str) -> str | None:
    """Return the column that `code` makes a factor of, if it is a call such as ``C(arm, ...)``."""
    try:
        call = parse_code(code)
    except ValueError:
        return None
    if isinstance(call, ast.Call) and _dotted(call.func) == ["C"] and call.args:
        return name_of(call.args[0])
    return None
