"""Whether one model of some records is a special case of another, part by part."""

from __future__ import annotations

import numpy as np

from sm_recurrent.copulas.structure import Edge, Structure
from sm_recurrent.core.extensions import same_part
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.likelihood.parametric_margins import ParametricMargins
from sm_recurrent.likelihood.scaling import centred_gram, dependent_columns
from sm_recurrent.margins import is_own_margin, unplaced

#: Each of these margins is a special case of those after it.
_CHAIN = ["exponential", "weibull", "spline"]


def why_not_nested(big: Problem, small: Problem, rows: Array) -> str | None:
    """Why the `small` model is no special case of the `big` one, or None if it is.

    `rows` puts the small model's records in the big one's order.
    """
    assert isinstance(big.margins, ParametricMargins)
    assert isinstance(small.margins, ParametricMargins)
    baselines = len(big.margins.families)
    if len(small.model.parameters) >= len(big.model.parameters):
        return "it does not have fewer parameters"
    if len(small.margins.families) > baselines:
        return "it pools fewer gaps"
    for gap in range(baselines):
        if not margin_within(small.margins, big.margins, gap):
            return f"its margin of gap {gap + 1} is no special case of this one's"
    record, in_small, in_big = shared_pieces(small.sample, rows, big.sample)
    baseline = big.margins.baseline(big.sample.gap[record])
    for name, where in {"margins": "", "shape": " in shape"}.items():
        inner = small.sample.piece_design(name)[in_small]
        if not spanned(inner, big.sample.piece_design(name)[in_big], baseline):
            return f"it has other covariates{where}"
    if not _copula_within(small.structure, big.structure):
        return "its copula is no special case of this one's"
    if not _dependence_within(small, big, rows):
        return "it has other dependence covariates"
    return big.root.why_not_nested(small, big, rows)


def shared_pieces(small: Sample, rows: Array, big: Sample) -> tuple[Array, Array, Array]:
    """Cut the gaps wherever a covariate of either sample changes.

    For each part this gives its record in `big`, its piece in `small` and its piece in `big`.
    """
    count = len(rows)
    of_small = small.changes.take(rows)
    record = np.concatenate([np.arange(count), of_small.record, big.changes.record])
    # A hair after each change, so that rounding errors cannot set equal times apart.
    time = np.concatenate([np.zeros(count), of_small.time, big.changes.time]) * (1.0 + 1e-8)
    return record, small.pieces_at(rows[record], time), big.pieces_at(record, time)


def spanned(inner: Array, outer: Array, group: Array) -> bool:
    """Whether the columns of `outer`, with an intercept for each group, span those of `inner`."""
    both = np.hstack([outer, inner])
    redundant = dependent_columns(*centred_gram(both, group, int(group.max()) + 1))
    redundant_inner = [columns for columns in redundant if columns[0] >= outer.shape[1]]
    return len(redundant_inner) == inner.shape[1]


def _margin_at(block: ParametricMargins, gap: int) -> tuple[str, Array]:
    """A gap's family, and the log times of its knots. A spline of two knots is a Weibull."""
    knots = block.log_knots(gap)
    if len(knots) == 2:
        return "weibull", np.zeros(0)
    return block.families[int(block.baseline(gap))].name, knots


def margin_within(small: ParametricMargins, big: ParametricMargins, gap: int) -> bool:
    """Whether a gap's margin in `small` is a special case of that in `big`.

    A spline is one of any spline that has all its knots. A user's margin is one only of itself.
    """
    small_family = small.families[int(small.baseline(gap))]
    big_family = big.families[int(big.baseline(gap))]
    if is_own_margin(small_family) or is_own_margin(big_family):
        return same_part(unplaced(small_family), unplaced(big_family))
    small_name, small_knots = _margin_at(small, gap)
    big_name, big_knots = _margin_at(big, gap)
    if small_name == big_name:
        return all(np.abs(big_knots - knot).min() < 1e-8 for knot in small_knots)
    return small_name in _CHAIN and big_name in _CHAIN[_CHAIN.index(small_name) :]


def _same_kind(inner: Structure, outer: Structure) -> bool:
    """Whether both are vines, or both Archimedean. On two gaps those are the same thing."""
    return inner.exchangeable == outer.exchangeable or inner.gaps == 2


def _copula_within(inner: Structure, outer: Structure) -> bool:
    """Whether the `inner` copula is the `outer` one with some parameters tied or independent."""
    if not inner.free:
        return True
    if not _same_kind(inner, outer):
        # The Archimedean Clayton copula is the full vine of Clayton edges with tied parameters.
        untruncated = len(outer.trees) == outer.gaps - 1
        return untruncated and {edge.name for edge in inner.edges + outer.edges} == {"clayton"}
    # Wherever the outer copula uses one parameter, the inner must too: of that family, or none.
    partner: dict[Edge | None, Edge | None] = {}
    for tree in {edge.tree for edge in inner.free + outer.free}:
        for gap in range(tree + 1, inner.gaps):
            inner_edge = inner.edge_into(tree, gap)
            outer_edge = outer.edge_into(tree, gap)
            if inner_edge is not None and (
                outer_edge is None or not same_part(outer_edge.family, inner_edge.family)
            ):
                return False
            if partner.setdefault(outer_edge, inner_edge) != inner_edge:
                return False
    return True


def _dependence_within(small: Problem, big: Problem, rows: Array) -> bool:
    """Whether the big model's dependence covariates span the small one's, over all edges."""
    if not len(small.model.dependence.columns):
        return True
    if not _same_kind(small.structure, big.structure):
        return False
    inner, outer = [], []
    group = []
    for i, edge in enumerate(big.structure.free):
        at = np.flatnonzero(edge.acts_on(big.sample.gap))
        design = edge.design(small.sample.dependence, rows[at])
        if small.structure.edge_into(edge.tree, edge.later) is None:  # the edge is independent
            design = np.zeros_like(design)
        inner.append(design)
        outer.append(edge.design(big.sample.dependence, at))
        group.append(np.full(len(at), i))
    return spanned(np.vstack(inner), np.vstack(outer), np.concatenate(group))
