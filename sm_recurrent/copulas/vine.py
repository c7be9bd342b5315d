"""The ordered D-vine: one recursion of conditionals over the edges that end at each gap."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np

from sm_recurrent.copulas.pairs import FAMILY_CATALOGUE
from sm_recurrent.copulas.pairs.base import PairFamily, as_pair
from sm_recurrent.copulas.structure import Edge, Past, Pullback, Structure, ThetaSource, Uses
from sm_recurrent.core.extensions import is_built_in
from sm_recurrent.core.numerics import Array, dense
from sm_recurrent.core.sample import Layout


def edge_label(earlier: int, later: int) -> str:
    """An edge's name in tables: ``"1,4|2,3"`` for the gaps at positions 0 and 3."""
    between = ",".join(str(gap + 1) for gap in range(earlier + 1, later))
    return f"{earlier + 1},{later + 1}" + (f"|{between}" if between else "")


def without_pooling_mark(label: str) -> str:
    """The label that a user means by ``2,3+``, which is how a summary prints a pooled edge."""
    return label.removesuffix("+") if isinstance(label, str) else label


class Vine(Structure):
    """A D-vine with the families of `trees`. Deeper trees are independent.

    Its density is the product over all edges ``i,j|between`` of
    ``c(u_i given between, u_j given between)``, where `between` are the gaps from i + 1 to j - 1.

    References
    ----------
    Barthel, Geerdens, Czado and Janssen, arXiv:1712.05845, Section 4.2.
    """

    exchangeable = False

    def __init__(
        self, trees: Sequence[Sequence[PairFamily]], gaps: int, pool_from: int | None
    ) -> None:
        self.trees = [
            [_edge(family, tree, earlier, pool_from) for earlier, family in enumerate(families)]
            for tree, families in enumerate(trees)
        ]
        super().__init__(gaps, pool_from, [edge for tree in self.trees for edge in tree])
        if pool_from and all(tree[-1].pooled for tree in self.trees):
            self.horizon = np.inf

    @staticmethod
    def of(trees: Sequence[Sequence[PairFamily]], gaps: int, pool_from: int | None) -> Vine:
        """The same object for the same built-in families, so that repeated fits share its set-up.

        A name does not identify a user's own family, so a vine with one is made anew.
        """
        if not all(is_built_in(family) for tree in trees for family in tree):
            return Vine(trees, gaps, pool_from)
        names = tuple(tuple(family.name for family in tree) for tree in trees)
        return _built_in_vine(names, gaps, pool_from)

    @property
    def names(self) -> list[list[str]]:
        return [[edge.name for edge in tree] for tree in self.trees]

    @property
    def label(self) -> str:
        """The families of tree 1, and of the deeper trees unless all of those are Frank."""
        if not self.free:
            return "independence"
        frank_beyond_tree_1 = all(edge.name == "frank" for edge in self.edges if edge.tree)
        shown = self.names[:1] if frank_beyond_tree_1 else self.names
        return " | ".join(", ".join(tree) for tree in shown)

    def edge_into(self, tree: int, gap: int) -> Edge | None:
        edges = self._edges_into(gap)
        if tree >= len(edges) or edges[tree].name == "independence":
            return None
        return edges[tree]

    def on_records(self, layout: Layout, exact: Array, several: bool = False) -> VineOnRecords:
        return VineOnRecords(self, layout, several)

    def _edges_into(self, gap: int) -> list[Edge]:
        """The edge of each tree that ends at `gap`. A tree's last edge serves all later gaps."""
        return [tree[min(gap - 1 - t, len(tree) - 1)] for t, tree in enumerate(self.trees[:gap])]

    def advance(self, past: Past, z: Array, gap: int, theta: ThetaSource) -> tuple[Array, Past]:
        return self.recursion(
            past, z, gap, lambda edge, pair: edge.family.conditionals(pair, theta(edge))
        )

    def remember(self, past: Past, z: Array, gap: int, theta: ThetaSource) -> Past:
        # No later gap asks for the conditionals of the last tree.
        return self.advance(past[: len(self.trees) - 1], z, gap, theta)[1]

    def recursion(
        self, past: Past, z: Array, gap: int, conditionals: Callable[[Edge, Array], Array]
    ) -> tuple[Array, Past]:
        """A gap's ``z`` given all before it, and the past that includes the gap.

        These are the paper's formulas (8) and (9), with each edge's two `conditionals` of its
        pair. ``past[t]`` is the gap ``t + 1`` places back, given those since.
        """
        following = [z]
        for edge, earlier in zip(self._edges_into(gap), past, strict=False):
            backward, z = conditionals(edge, as_pair(earlier, z))
            following.append(backward)
        return z, following[: len(self.trees)]

    def invert(self, past: Past, target: Array, gap: int, theta: ThetaSource) -> Array:
        for edge, earlier in zip(self._edges_into(gap)[::-1], past[::-1], strict=True):
            target = edge.family.invert(earlier, target, theta(edge))
        return target


@lru_cache(maxsize=256)
def _built_in_vine(names: tuple[tuple[str, ...], ...], gaps: int, pool_from: int | None) -> Vine:
    trees = [[FAMILY_CATALOGUE.built_in[name] for name in tree] for tree in names]
    return Vine(trees, gaps, pool_from)


def _edge(family: PairFamily, tree: int, earlier: int, pool_from: int | None) -> Edge:
    later = earlier + tree + 1
    suffix = f"_{earlier + 1}_{later + 1}"
    pooled = earlier + 1 == pool_from
    return Edge(family, edge_label(earlier, later), suffix, tree, later, pooled, family.one_sided)


class _Neighbours(NamedTuple):
    """Neighbouring edges of one tree and one family, which are evaluated in one call."""

    family: PairFamily
    #: The records of their later gaps, the records before those, and their share of theta.
    rows: slice
    previous: list[tuple[slice, slice | Array]]
    thetas: slice


class VineOnRecords:
    """A vine's share of the likelihood of particular records.

    It takes `Vine.recursion` a tree at a time, over all gaps at once. The number of NumPy calls
    then does not grow with the length of a pooled history.
    """

    def __init__(self, vine: Vine, layout: Layout, several: bool) -> None:
        self.several = several
        self.uses: Uses = []
        self.steps: list[_Neighbours] = []
        position = used = 0
        for tree in vine.trees:
            steps = []
            for name, group in groupby(tree, lambda edge: edge.name):
                edges = list(group)
                free_edges = [] if name == "independence" else edges
                used_before = used
                for edge in free_edges:
                    rows = layout.span(edge.later, None if edge.pooled else edge.later + 1)
                    if rows.stop > rows.start:
                        self.uses.append((position, rows))
                    position += 1
                    used += rows.stop - rows.start
                first = edges[0].later
                stop = layout.gaps if edges[-1].pooled else min(edges[-1].later + 1, layout.gaps)
                if first < stop:
                    rows = layout.span(first, stop)
                    previous = layout.previous(first, stop)
                    thetas = slice(used_before, used)
                    steps.append(_Neighbours(edges[0].family, rows, previous, thetas))
            # Later gaps go first: they read what the earlier gaps are about to overwrite.
            self.steps += steps[::-1]

    def evaluate(self, z: Array, theta: Array) -> tuple[Array, Array, Pullback]:
        # After tree t, a record's state holds the gap t + 1 places back given those since,
        # and the record's own gap given the t + 1 gaps before it.
        state = np.empty((2, *z.shape))
        state[:] = z
        earlier, own = state
        given = earlier[0] if self.several else earlier
        log_density = np.zeros(z.shape)
        pullbacks = []
        for family, rows, previous, thetas in self.steps:
            pair = state[..., rows].copy()
            for part, before in previous:
                pair[0, ..., part] = given[..., before]
            log_c, state[..., rows], back = family.evaluate(pair, dense(theta[..., thetas]))
            log_density[..., rows] += log_c
            pullbacks.append(back)
        log_survival = -np.exp(own)

        def pullback(d_density: Array, d_survival: Array) -> tuple[Array, Array]:
            # From here on, the state holds the derivatives in what it held before.
            earlier[:] = 0.0
            own[:] = d_survival * log_survival
            dtheta = np.empty((*z.shape[:-1], theta.shape[-1]))
            for _, rows, previous, thetas in reversed(self.steps):
                dpair, dthetas = pullbacks.pop()(d_density[..., rows], state[..., rows])
                if thetas.stop > thetas.start:
                    dtheta[..., thetas] = dthetas
                earlier[..., rows] = 0.0
                own[..., rows] = dpair[1]
                d_given = dpair[0].sum(axis=0) if self.several else dpair[0]
                for part, before in previous:
                    given[..., before] += d_given[..., part]
            return earlier + own, dtheta

        return log_density, log_survival, pullback
