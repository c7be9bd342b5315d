"""The ordered D-vine: one recursion of conditionals over the edges that end at each gap."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np

from sm_recurrent.copulas.pairs import pair_family
from sm_recurrent.copulas.pairs.base import Kernel, as_pair
from sm_recurrent.copulas.pairs.by_row import by_row
from sm_recurrent.copulas.structure import Edge, Past, Structure, ThetaSource
from sm_recurrent.core.numerics import Array, dense
from sm_recurrent.core.sample import Layout


def edge_label(earlier: int, later: int) -> str:
    """``"1,4|2,3"`` for the gaps at positions 0 and 3."""
    between = ",".join(str(gap + 1) for gap in range(earlier + 1, later))
    return f"{earlier + 1},{later + 1}" + (f"|{between}" if between else "")


class Vine(Structure):
    """A D-vine with the families of `trees`. Deeper trees are independent."""

    def __init__(self, trees: Sequence[Sequence[str]], gaps: int, pool_from: int | None) -> None:
        self.trees = [
            [_edge(name, tree, earlier, earlier + 1 == pool_from) for earlier, name in enumerate(n)]
            for tree, n in enumerate(trees)
        ]
        super().__init__(gaps, pool_from, [edge for tree in self.trees for edge in tree])
        if pool_from and all(tree[-1].pooled for tree in self.trees):
            self.horizon = np.inf
        self.runs = _runs([self])

    @staticmethod
    @lru_cache(maxsize=256)
    def of(trees: tuple[tuple[str, ...], ...], gaps: int, pool_from: int | None) -> Vine:
        """The same object for the same families, so that repeated fits share its set-up."""
        return Vine(trees, gaps, pool_from)

    @staticmethod
    def by_row(vines: Sequence[Vine]) -> Vine:
        """A vine whose plan takes a stack with one point for each of these, all of one shape."""
        blend = copy.copy(vines[0])
        blend.runs = _runs(vines)
        return blend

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

    def plan(self, layout: Layout, event: Array) -> VinePlan:
        return VinePlan(self, layout, event)

    def _edges_into(self, gap: int) -> list[Edge]:
        return [tree[min(gap - 1 - t, len(tree) - 1)] for t, tree in enumerate(self.trees[:gap])]

    def advance(self, past: Past, z: Array, gap: int, theta: ThetaSource) -> tuple[Array, Past]:
        # past[t] is the gap t + 1 places back, given those since.
        following = [z]
        for edge, earlier in zip(self._edges_into(gap), past, strict=True):
            pair = as_pair(earlier, z)
            backward, z = edge.family.conditionals(pair, theta(edge, pair))
            following.append(backward)
        return z, following[: len(self.trees)]

    def invert(self, past: Past, target: Array, gap: int, theta: ThetaSource) -> Array:
        for edge, earlier in zip(self._edges_into(gap)[::-1], past[::-1], strict=True):
            target = edge.family.invert(earlier, target, theta(edge, target))
        return target


def _edge(name: str, tree: int, earlier: int, pooled: bool) -> Edge:
    later = earlier + tree + 1
    label, suffix = edge_label(earlier, later), f"_{earlier + 1}_{later + 1}"
    return Edge(name, label, suffix, tree, later, pooled, pair_family(name).one_sided)


def _runs(vines: Sequence[Vine]) -> list[list[tuple[Kernel, list[Edge]]]]:
    """In each tree, the neighbouring edges that have one family and are evaluated in one call."""
    runs = []
    for trees in zip(*(vine.trees for vine in vines), strict=True):
        groups = groupby(zip(*trees, strict=True), lambda edges: [edge.name for edge in edges])
        runs.append([(by_row(names), [edges[0] for edges in group]) for names, group in groups])
    return runs


class _Run(NamedTuple):
    """A run of edges, laid over records."""

    kernel: Kernel
    rows: slice
    previous: list[tuple[slice, slice | Array]]
    cells: slice
    weight: Array


class VinePlan:
    """The recursion of `Vine.advance`, taken a tree at a time over all gaps at once.

    The number of NumPy calls then does not grow with the length of a pooled history.
    """

    def __init__(self, vine: Vine, layout: Layout, event: Array) -> None:
        self.event = event.astype(float)
        self.minus_censored = self.event - 1.0
        self.cells: list[tuple[int, slice]] = []
        self.runs: list[_Run] = []
        position = used = 0
        for tree in vine.runs:
            runs = []
            for kernel, edges in tree:
                first_cell = used
                for edge in edges if edges[0].name != "independence" else ():
                    rows = layout.span(edge.later, None if edge.pooled else edge.later + 1)
                    if rows.stop > rows.start:
                        self.cells.append((position, rows))
                    position, used = position + 1, used + rows.stop - rows.start
                first = edges[0].later
                stop = layout.gaps if edges[-1].pooled else min(edges[-1].later + 1, layout.gaps)
                if first < stop:
                    rows, previous = layout.span(first, stop), layout.previous(first, stop)
                    cells = slice(first_cell, used)
                    runs.append(_Run(kernel, rows, previous, cells, self.event[rows]))
            # Later gaps go first: they read what the earlier gaps are about to overwrite.
            self.runs += runs[::-1]

    def evaluate(self, z: Array, theta: Array) -> tuple[Array, Array, Array]:
        # After tree t, a record's state holds the gap t + 1 places back given those since,
        # and the record's own gap given the t + 1 gaps before it.
        state = np.empty((2, *z.shape))
        state[:] = z
        earlier, own = state
        log_density = np.zeros(z.shape)
        pullbacks = []
        for kernel, rows, previous, cells, _ in self.runs:
            pair = state[..., rows].copy()
            for part, before in previous:
                pair[0, ..., part] = earlier[..., before]
            term, state[..., rows], pullback = kernel(pair, dense(theta[..., cells]))
            log_density[..., rows] += term
            pullbacks.append(pullback)
        log_survival = self.minus_censored * np.exp(own)

        earlier[:], own[:] = 0.0, log_survival  # from here on, the derivatives in the state
        dtheta = np.empty(theta.shape)
        for _, rows, previous, cells, weight in reversed(self.runs):
            dpair, dcells = pullbacks.pop()(weight, state[..., rows])
            if cells.stop > cells.start:
                dtheta[..., cells] = dcells
            earlier[..., rows], own[..., rows] = 0.0, dpair[1]
            for part, before in previous:
                earlier[..., before] += dpair[0, ..., part]
        return self.event * log_density + log_survival, earlier + own, dtheta
