"""Hold a patsy design as plain data, so that it can be copied, saved and applied again."""

from __future__ import annotations

import ast
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import patsy

from sm_recurrent.core.errors import RecordError
from sm_recurrent.core.numerics import Array
from sm_recurrent.records.formulas.factors import Factor, Rows, Values
from sm_recurrent.records.formulas.parsing import Terms, columns_used, factors_of
from sm_recurrent.records.formulas.scope import evaluate

MOST_COLUMNS = 1000
_SPLINES = ("bs", "cr", "cc")
_NO_NAMES = patsy.EvalEnvironment([])


class TermColumns(NamedTuple):
    """A block describes the columns of a term that are products of the same factors.

    `factors` are positions in the design's, and each is coded by its contrast, if it has one.
    """

    term: str
    factors: list[int]
    contrasts: list[Array | None]
    names: list[str]


@dataclass(frozen=True)
class Design:
    """A design turns rows into a matrix of covariates, coded as the fitted rows were.

    `dropped` names columns that are left out of the matrix.
    """

    factors: list[Factor] = field(default_factory=list)
    blocks: list[TermColumns] = field(default_factory=list)
    dropped: list[str] = field(default_factory=list)

    @classmethod
    def learn(cls, terms: Terms, rows: Rows, indices: set[str]) -> tuple[Design, Array]:
        """Code `terms` beside an intercept for each value of the columns `indices`.

        Those intercepts absorb the terms that read nothing but those.
        """
        if not terms:
            return cls(), np.zeros((rows.size, 0))
        for code in factors_of(terms):
            _check_width(max(_spline_sizes(code, rows), default=0))  # before the basis is built
        learnt = {code: Factor.learn(code, rows) for code in factors_of(terms)}
        factors = [factor for factor, _ in learnt.values()]
        values = {code: value for code, (_, value) in learnt.items()}
        of_indices = set()
        for code, value in values.items():
            columns = set(columns_used(code, rows.columns))
            if columns and columns <= indices:
                of_indices.add(code)
            elif value.levels is not None and len(value.levels) == 1:
                raise RecordError(
                    f"The covariate {code} is constant: it is {value.levels[0]!r} in every "
                    "record. Remove it from the formula."
                )
        # patsy has to know of the intercepts, or it would code interactions to include them.
        index_parts = [tuple(code for code in term if code in of_indices) for term in terms]
        absorbed = [part for part in index_parts if part]
        blocks = [
            block
            for block in _blocks([(), *absorbed, *terms], values)
            if any(factors[i].code not in of_indices for i in block.factors)
        ]
        design = cls(factors, blocks)
        return design, design._matrix([value.array for value in values.values()], rows.size)

    @property
    def names(self) -> list[str]:
        return [name for block in self.blocks for name in block.names if name not in self.dropped]

    def terms(self) -> dict[str, list[str]]:
        """List the names of each term's columns, for the terms that have any left."""
        by_term: dict[str, list[str]] = {}
        for block in self.blocks:
            kept = [name for name in block.names if name not in self.dropped]
            by_term.setdefault(block.term, []).extend(kept)
        return {term: names for term, names in by_term.items() if names}

    def vanished(self, terms: Terms) -> list[str]:
        """List the learnt `terms` that have no column, and are no part of a term that has."""
        kept = {term for term in terms if ":".join(term) in self.terms()}
        return [":".join(t) for t in terms if not any(set(t) <= set(other) for other in kept)]

    def reads(self, name: str) -> bool:
        return any(self.factors[i].reads(name) for block in self.blocks for i in block.factors)

    def without(self, names: list[str]) -> Design:
        return replace(self, dropped=[*self.dropped, *names])

    def renamed(self, names: dict[str, str]) -> Design:
        """Give other names to the terms, each of which has one column."""
        blocks = [b._replace(term=names[b.term], names=[names[b.term]]) for b in self.blocks]
        return replace(self, blocks=blocks)

    def named_like(self, other: Design) -> Design:
        """Give its terms the names that `other` has for them, if that one was `renamed`."""
        names = {other.codes_of(term): term for term in other.terms()}
        blocks = []
        for block in self.blocks:
            name = names.get(self.codes_of(block.term), block.term)
            is_renamed = name != block.term and len(block.names) == 1
            blocks.append(block._replace(term=name, names=[name]) if is_renamed else block)
        return replace(self, blocks=blocks)

    def codes_of(self, term: str) -> tuple[str, ...]:
        """The codes of the factors in the term of this name."""
        positions = [i for block in self.blocks if block.term == term for i in block.factors]
        codes = list(dict.fromkeys(self.factors[i].code for i in positions))
        return tuple(sorted(codes, key=term.find))

    def matrix(self, rows: Rows) -> Array:
        """Build the design matrix of other rows, evaluating only the factors that it needs."""
        used = {i for block in self.blocks for i in block.factors}
        arrays = [f.apply(rows) if i in used else None for i, f in enumerate(self.factors)]
        return self._matrix(arrays, rows.size)

    def _matrix(self, arrays: list[Any], size: int) -> Array:
        """Multiply out each block from the factors' values, and leave out the dropped columns."""
        parts = [np.zeros((size, 0))]
        for block in self.blocks:
            product = np.ones((size, 1))
            for i, contrast in zip(block.factors, block.contrasts, strict=True):
                coded = arrays[i] if contrast is None else contrast[arrays[i]]
                # As in patsy, the first factor's columns vary fastest.
                product = (coded[:, :, None] * product[:, None, :]).reshape(size, -1)
            parts.append(product[:, [name not in self.dropped for name in block.names]])
        return np.hstack(parts)


class _Sketch:
    """A sketch shows patsy a factor's shape without its rows, by patsy's protocol for factors."""

    origin = None

    def __init__(self, code: str, values: Values) -> None:
        self.code, self.values = code, values

    def name(self) -> str:
        return self.code

    def memorize_passes_needed(self, state: Any, environment: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        array, levels, contrast = self.values
        return array[:1] if levels is None else patsy.builtins.C(levels[:1], contrast, levels)


def _blocks(terms: list[tuple[str, ...]], values: dict[str, Values]) -> list[TermColumns]:
    """Let patsy choose the contrasts and the column names of `terms`, and keep them as blocks."""
    distinct: dict[frozenset[str], tuple[str, ...]] = {}
    for term in terms:  # a:b and b:a are one term, which is spelt as it came first
        distinct.setdefault(frozenset(term), term)
    terms = list(distinct.values())
    least_width = {
        code: len(value.levels) - 1 if value.levels else value.array.shape[1]
        for code, value in values.items()
    }
    _check_width(sum(math.prod(least_width[code] for code in term) for term in terms if term))
    sketches = {code: _Sketch(code, value) for code, value in values.items()}
    position = {sketch: i for i, sketch in enumerate(sketches.values())}
    termlist = [patsy.Term([sketches[code] for code in term]) for term in terms]
    try:
        (info,) = patsy.design_matrix_builders([termlist], lambda: iter([{}]), _NO_NAMES)
    except (patsy.PatsyError, ValueError) as error:
        raise RecordError(f"The formula's factors cannot be coded: {error}") from error
    _check_width(len(info.column_names) - 1)
    column_names = iter(info.column_names)
    blocks = []
    for term, subterms in info.term_codings.items():
        for part in subterms:
            coded = [part.contrast_matrices.get(factor) for factor in part.factors]
            contrasts = [None if contrast is None else contrast.matrix for contrast in coded]
            factors = [position[factor] for factor in part.factors]
            names = [next(column_names) for _ in range(part.num_columns)]
            blocks.append(TermColumns(term.name(), factors, contrasts, names))
    return blocks


def _spline_sizes(code: str, rows: Rows) -> Iterator[int]:
    """Yield the `df` and `degree` of each of patsy's splines in this code, without building it."""
    if not any(name in code for name in _SPLINES):
        return
    for call in ast.walk(ast.parse(code.strip(), mode="eval")):
        if isinstance(call, ast.Call) and ast.unparse(call.func).rpartition(".")[2] in _SPLINES:
            named = [k.value for k in call.keywords if k.arg in ("df", "degree")]
            for size in map(ast.unparse, [*call.args[1:2], *named]):
                value = evaluate(f"[{size}]", rows.columns, rows.namespace)[0][0]
                if isinstance(value, int | np.integer):
                    yield int(value)


def _check_width(columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise RecordError(
            f"The formula makes {columns:,} design columns or more, and the limit is "
            f"{MOST_COLUMNS:,}. Merge rare levels, or drop interactions. For a factor such as the "
            'centre, consider cov_type="cluster" instead.'
        )
