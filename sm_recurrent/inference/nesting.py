"""Whether one model of some records is a special case of another, part by part."""

from __future__ import annotations

import numpy as np

from sm_recurrent.copulas.structure import Edge, Structure
from sm_recurrent.copulas.vine import Vine
from sm_recurrent.core.numerics import Array
from sm_recurrent.likelihood.scaling import centred_gram, dependent_columns
from sm_recurrent.likelihood.margins import MarginBlock
from sm_recurrent.likelihood.tau_regression import edge_design, edge_rows
from sm_recurrent.margins.spline import SplineMargin
from sm_recurrent.estimation.problem import Problem

#: Each of these margins is a special case of those after it.
_CHAIN = ["exponential", "weibull", "spline"]


def why_not_nested(big: Problem, small: Problem, rows: Array) -> str | None:
    """The obstacle, if any. `rows` puts the small model's records in the big one's order."""
    assert big.margins is not None and small.margins is not None
    slots = len(big.margins.margins)
    if small.estimator.size >= big.estimator.size:
        return "it does not have fewer parameters"
    if len(small.margins.margins) > slots:
        return "it pools fewer gaps"
    for gap in range(slots):
        if not _margin_within(small.margins, big.margins, gap):
            return f"its margin of gap {gap + 1} is no special case of this one's"
    if not _spanned(small.sample.exog[rows], big.sample.exog, big.margins.slot(big.sample.gap)):
        return "it has other covariates"
    if not _copula_within(small.structure, big.structure):
        return "its copula is no special case of this one's"
    if not _dependence_within(small, big, rows):
        return "it has other dependence covariates"
    return None


def edge_into(structure: Structure, tree: int, gap: int) -> Edge | None:
    """The edge of this tree that ends at `gap`, unless it is independent.

    An Archimedean copula's one edge stands for every tree.
    """
    for edge in structure.free:
        in_tree = edge.tree == tree or not isinstance(structure, Vine)
        if in_tree and edge_rows(edge, np.array(gap)):
            return edge
    return None


def _spanned(inner: Array, outer: Array, group: Array) -> bool:
    """Whether the columns of `outer`, with an intercept for each group, span those of `inner`."""
    both = np.hstack([outer, inner])
    redundant = dependent_columns(*centred_gram(both, group, int(group.max()) + 1))
    return sum(columns[0] >= outer.shape[1] for columns in redundant) == inner.shape[1]


def _margin_at(block: MarginBlock, gap: int) -> tuple[str, Array]:
    """A gap's family, and the log times of its knots. A spline of two knots is a Weibull."""
    slot = min(gap, len(block.margins) - 1)
    margin = block.margins[slot]
    if not isinstance(margin, SplineMargin):
        return margin.name, np.zeros(0)
    return (
        ("spline", margin.knots + block.centres[slot])
        if margin.df > 1
        else ("weibull", np.zeros(0))
    )


def _margin_within(small: MarginBlock, big: MarginBlock, gap: int) -> bool:
    (inner, knots), (outer, others) = _margin_at(small, gap), _margin_at(big, gap)
    if inner == outer:
        return all(np.abs(others - knot).min() < 1e-8 for knot in knots)
    return inner in _CHAIN and outer in _CHAIN[_CHAIN.index(inner) :]


def _same_kind(inner: Structure, outer: Structure) -> bool:
    """On two gaps, an Archimedean copula is a vine of one edge."""
    return isinstance(inner, Vine) == isinstance(outer, Vine) or inner.gaps == 2


def _copula_within(inner: Structure, outer: Structure) -> bool:
    if not inner.free:
        return True
    if not _same_kind(inner, outer):
        # The Archimedean Clayton copula is the full vine of Clayton edges with tied parameters.
        whole = isinstance(outer, Vine) and len(outer.trees) == outer.gaps - 1
        return whole and {edge.name for edge in inner.edges + outer.edges} == {"clayton"}
    # Wherever the outer copula uses one parameter, the inner must too: of that family, or none.
    partner: dict[Edge | None, Edge | None] = {}
    for tree in {edge.tree for edge in inner.free + outer.free}:
        for gap in range(tree + 1, inner.gaps):
            own, other = edge_into(inner, tree, gap), edge_into(outer, tree, gap)
            if own is not None and (other is None or other.name != own.name):
                return False
            if partner.setdefault(other, own) != own:
                return False
    return True


def _dependence_within(small: Problem, big: Problem, rows: Array) -> bool:
    if not len(small.estimator.copula.columns):
        return True
    if not _same_kind(small.structure, big.structure):
        return False
    inner, outer, group = [], [], []
    for i, edge in enumerate(big.structure.free):
        at = np.flatnonzero(edge_rows(edge, big.sample.gap))
        acts = edge_into(small.structure, edge.tree, edge.later) is not None
        inner.append(edge_design(edge, small.sample.dependence, rows[at]) * acts)
        outer.append(edge_design(edge, big.sample.dependence, at))
        group.append(np.full(len(at), i))
    return _spanned(np.vstack(inner), np.vstack(outer), np.concatenate(group))
