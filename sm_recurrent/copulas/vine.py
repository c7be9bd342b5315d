"""The ordered D-vine: one recursion of conditionals over the edges that end at each gap."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np

from sm_recurrent.copulas.pairs import pair_family
from sm_recurrent.copulas.pairs.base import PairFamily, as_pair
from sm_recurrent.copulas.structure import Edge, Past, Pullback, Structure, ThetaSource, Uses
from sm_recurrent.core.numerics import Array, dense
from sm_recurrent.core.sample import Layout


def edge_label(earlier: int, later: int) -> str:
    """``"1,4|2,3"`` for the gaps at positions 0 and 3."""
    between = ",".join(str(gap + 1) for gap in range(earlier + 1, later))
    return f"{earlier + 1},{later + 1}" + (f"|{between}" if between else "")


class Vine(Structure):
    """A D-vine with the families of `trees`. Deeper trees are independent."""

    exchangeable = False

    def __init__(self, trees: Sequence[Sequence[str]], gaps: int, pool_from: int | None) -> None:
        self.trees = [
            [_edge(name, tree, earlier, earlier + 1 == pool_from) for earlier, name in enumerate(n)]
            for tree, n in enumerate(trees)
        ]
        super().__init__(gaps, pool_from, [edge for tree in self.trees for edge in tree])
        if pool_from and all(tree[-1].pooled for tree in self.trees):
            self.horizon = np.inf

    @staticmethod
    @lru_cache(maxsize=256)
    def of(trees: tuple[tuple[str, ...], ...], gaps: int, pool_from: int | None) -> Vine:
        """The same object for the same families, so that repeated fits share its set-up."""
        return Vine(trees, gaps, pool_from)

    @property
    def names(self) -> list[list[str]]:
        return [[edge.name for edge in tree] for tree in self.trees]

    @property
    def label(self) -> str:
        """The families of tree 1, and of the deeper trees unless all of those are Frank."""
        if not self.free:
            return "independence"
        usual = all(edge.name == "frank" for edge in self.edges if edge.tree)
        return " | ".join(", ".join(tree) for tree in self.names[: 1 if usual else None])

    def edge_into(self, tree: int, gap: int) -> Edge | None:
        edges = self._edges_into(gap)[tree : tree + 1]
        return edges[0] if edges and edges[0] in self.free else None

    def on_records(self, layout: Layout, exact: Array, several: bool = False) -> VineOnRecords:
        return VineOnRecords(self, layout, several)

    def _edges_into(self, gap: int) -> list[Edge]:
        return [tree[min(gap - 1 - t, len(tree) - 1)] for t, tree in enumerate(self.trees[:gap])]

    def advance(self, past: Past, z: Array, gap: int, theta: ThetaSource) -> tuple[Array, Past]:
        return self.recursion(
            past, z, gap, lambda edge, pair: edge.family.conditionals(pair, theta(edge))
        )

    def recursion(
        self, past: Past, z: Array, gap: int, conditionals: Callable[[Edge, Array], Array]
    ) -> tuple[Array, Past]:
        """The paper's formulas (8) and (9), with each edge's two `conditionals` of its pair.

        ``past[t]`` is the gap ``t + 1`` places back, given those since.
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


def _edge(name: str, tree: int, earlier: int, pooled: bool) -> Edge:
    later = earlier + tree + 1
    label, suffix = edge_label(earlier, later), f"_{earlier + 1}_{later + 1}"
    return Edge(name, label, suffix, tree, later, pooled, pair_family(name).one_sided)


class _Neighbours(NamedTuple):
    """Neighbouring edges of one tree and one family, which are evaluated in one call."""

    family: PairFamily
    #: The records of their later gaps, the records before those, and their share of theta.
    rows: slice
    previous: list[tuple[slice, slice | Array]]
    thetas: slice


class VineOnRecords:
    """The recursion of `Vine.recursion`, taken a tree at a time over all gaps at once.

    The number of NumPy calls then does not grow with the length of a pooled history.
    """

    def __init__(self, vine: Vine, layout: Layout, several: bool) -> None:
        self.several = several
        self.uses: Uses = []
        self.steps: list[_Neighbours] = []
        position = used = 0
        for tree in vine.trees:
            steps = []
            for name, group in groupby(tree, lambda edge: edge.name):
                edges, used_before = list(group), used
                for edge in edges if name != "independence" else ():
                    rows = layout.span(edge.later, None if edge.pooled else edge.later + 1)
                    if rows.stop > rows.start:
                        self.uses.append((position, rows))
                    position, used = position + 1, used + rows.stop - rows.start
                first = edges[0].later
                stop = layout.gaps if edges[-1].pooled else min(edges[-1].later + 1, layout.gaps)
                if first < stop:
                    rows, previous = layout.span(first, stop), layout.previous(first, stop)
                    steps.append(
                        _Neighbours(edges[0].family, rows, previous, slice(used_before, used))
                    )
            # Later gaps go first: they read what the earlier gaps are about to overwrite.
            self.steps += steps[::-1]

    def evaluate(self, z: Array, theta: Array) -> tuple[Array, Array, Pullback]:
        # After tree t, a record's state holds the gap t + 1 places back given those since,
        # and the record's own gap given the t + 1 gaps before it.
        state = np.empty((2, *z.shape))
        state[:] = z
        earlier, own = state
        given = earlier[0] if self.several else earlier
        log_density, pullbacks = np.zeros(z.shape), []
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
            earlier[:], own[:] = 0.0, d_survival * log_survival
            dtheta = np.empty((*z.shape[:-1], theta.shape[-1]))
            for _, rows, previous, thetas in reversed(self.steps):
                dpair, dthetas = pullbacks.pop()(d_density[..., rows], state[..., rows])
                if thetas.stop > thetas.start:
                    dtheta[..., thetas] = dthetas
                earlier[..., rows], own[..., rows] = 0.0, dpair[1]
                d_given = dpair[0].sum(axis=0) if self.several else dpair[0]
                for part, before in previous:
                    given[..., before] += d_given[..., part]
            return earlier + own, dtheta

        return log_density, log_survival, pullback
