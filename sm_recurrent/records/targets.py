"""What covariates can act on. Each target has a design of its own, under the target's name."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from sm_recurrent.core.numerics import Array
from sm_recurrent.records.cells.columns import Column
from sm_recurrent.records.formulas.factors import Rows
from sm_recurrent.records.formulas.parsing import Terms, columns_used, factors_of

#: The columns that the package supplies to a formula.
SUPPLIED = ("gap_index", "edge")
#: Those that it supplies unless the data or the caller has the name.
COUNTERS = ("gap_number", "elapsed")

#: The labels of a vine's edges, tree by tree.
EdgeLabels = list[list[str]]


class CovariateValues(NamedTuple):
    """The covariates' values, from which any target takes the rows of its formula."""

    #: One row for each piece of a gap, with the counters that the package supplies.
    by_piece: Rows
    #: Each piece's gap, counted from 0, and its subject.
    gap: Array
    subject: Array
    #: One row a subject.
    by_subject: Rows


class Placement(NamedTuple):
    """The `rows` on which a formula is evaluated, and how their matrix becomes one by piece."""

    rows: Rows
    by_piece: Callable[[Array], Array]


class Target:
    """Something that covariates act on. This one is the margins, with one row a piece."""

    #: What its slopes' names begin with.
    prefix = ""
    #: What has an intercept of its own, in messages.
    unit = "gap"
    #: What of that absorbs a term that is constant within it, in messages.
    absorber = "intercept"
    #: Whether it reads every gap's row, or just a subject's first.
    by_gap = True

    def place(self, values: CovariateValues, edges: EdgeLabels) -> Placement:
        """`edges` is empty unless a formula reads the column ``edge``."""
        return Placement(values.by_piece, lambda matrix: matrix)

    def absorbed(self, gap_indices: set[str], vine: bool) -> set[str]:
        """The columns for whose values it has an intercept each, so that they need no slope.

        `gap_indices` are the columns that just number the gaps.
        """
        return gap_indices


class TauTarget(Target):
    """Kendall's tau. Its matrix has the axes piece, tree and column.

    The copula reads a gap's first piece alone. A last piece's row serves the gaps yet to come.
    """

    prefix = "dep_"
    unit = "edge"

    def place(self, values: CovariateValues, edges: EdgeLabels) -> Placement:
        """With `edges`, one row for each edge that ends at a piece's gap. Otherwise one a piece."""
        if not edges:
            return Placement(values.by_piece, lambda matrix: matrix[:, None, :])
        gap = values.gap
        tree, piece = np.nonzero(gap > np.arange(len(edges))[:, None])
        widths = np.array([len(labels) for labels in edges])
        place_in_tree = np.minimum(gap[piece] - 1 - tree, widths[tree] - 1)
        edge = (widths.cumsum() - widths)[tree] + place_in_tree
        levels = tuple(label for labels in edges for label in labels)
        column = Column("category", edge, np.zeros(len(edge), bool), levels)

        def by_piece(matrix: Array) -> Array:
            by_tree = np.zeros((len(gap), len(edges), matrix.shape[1]))
            by_tree[piece, tree] = matrix
            return by_tree

        return Placement(values.by_piece.take(piece).with_column("edge", column), by_piece)

    def absorbed(self, gap_indices: set[str], vine: bool) -> set[str]:
        # An edge determines its later gap, but an Archimedean copula spans all gaps.
        return {"edge", *gap_indices} if vine else {"edge"}


class TerminalTarget(Target):
    """The time to a terminal event. A subject's row stands in each of its pieces."""

    prefix = "terminal_"
    unit = "subject"
    by_gap = False

    def place(self, values: CovariateValues, edges: EdgeLabels) -> Placement:
        return Placement(values.by_subject, lambda matrix: matrix[values.subject])

    def absorbed(self, gap_indices: set[str], vine: bool) -> set[str]:
        return set()


class ShapeTarget(Target):
    """The slope of a gap's log cumulative hazard in the log time."""

    prefix = "shape_"
    absorber = "Weibull or spline margin"


TARGETS = {
    "margins": Target(),
    "dependence": TauTarget(),
    "terminal": TerminalTarget(),
    "shape": ShapeTarget(),
}


def terms_by_gap(formulas: Mapping[str, Terms]) -> Terms:
    """The terms of all formulas that read every gap's row."""
    return tuple(term for name in formulas if TARGETS[name].by_gap for term in formulas[name])


def terms_by_subject(formulas: Mapping[str, Terms]) -> Terms:
    """The terms of the others."""
    return tuple(term for name in formulas if not TARGETS[name].by_gap for term in formulas[name])


def reads(terms: Terms, column: str) -> bool:
    return any(columns_used(code, {column: None}) for code in factors_of(terms))


def supplied_columns(formulas: Mapping[str, Terms]) -> tuple[str, ...]:
    """The data may have a column ``edge`` of its own, unless the formula of tau reads that name."""
    return SUPPLIED if reads(formulas.get("dependence", ()), "edge") else ("gap_index",)
