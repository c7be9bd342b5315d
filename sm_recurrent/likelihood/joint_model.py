"""The joint distribution of the gaps: margins, a copula and a root, with their parameters."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from itertools import accumulate
from typing import Any

import numpy as np

from sm_recurrent.copulas.structure import Edge, Structure
from sm_recurrent.core.errors import RecordError
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample
from sm_recurrent.likelihood.dependence import Dependence
from sm_recurrent.likelihood.margins_block import Margins
from sm_recurrent.likelihood.parameters import Block, Parameters
from sm_recurrent.likelihood.root import Root


class JointModel:
    """A model without its records, so that replicates and subgroups can share it.

    The gaps' joint survival function is ``C(S_1(y_1), ..., S_d(y_d))``, with the `margins` S_j and
    the copula C, whose families are in `structure` and whose parameters are in `dependence`.

    References
    ----------
    Barthel, Geerdens, Czado and Janssen, arXiv:1712.05845, formula (1).
    """

    def __init__(
        self, margins: Margins, structure: Structure, dependence: Dependence, root: Root
    ) -> None:
        self.margins = margins
        self.structure = structure
        self.dependence = dependence
        self.root = root
        #: The gaps' margins and edges, followed by the root's.
        self.all_margins = [margins, *root.margins]
        self.edges = [*structure.edges, *root.edges]
        blocks: list[Block] = [margins, dependence, *root.blocks]
        #: Where each block begins if the blocks' rows are put one after the other.
        firsts = accumulate((len(block.rows) for block in blocks), initial=0)
        self.first_of = dict(zip(blocks, firsts, strict=False))
        rows = [row for block in blocks for row in block.rows]
        self._order = _table_order(blocks)
        self.parameters = Parameters([rows[i] for i in self._order])
        self._is_reordered = any(block.trailing for block in blocks)
        #: Each block's positions in the table.
        self.positions_of = {block: self._positions(block) for block in blocks}
        self._check_names()

    def _positions(self, block: Block) -> Any:
        """A slice, which is faster, unless the block has trailing rows."""
        first = self.first_of[block]
        positions = self._order.argsort()[first : first + len(block.rows)]
        if block.trailing:
            return positions
        start = int(positions[0]) if len(positions) else 0
        return slice(start, start + len(positions))

    def in_table_order(self, by_block: Array) -> Array:
        """Values for the blocks' rows, one block after the other, in the order of the table."""
        return by_block.take(self._order, axis=-1) if self._is_reordered else by_block

    def _check_names(self) -> None:
        names = self.parameters.names
        if len(set(names)) < len(names):
            clash = ", ".join(name for name, n in Counter(names).items() if n > 1)
            raise RecordError(f"The covariate {clash} clashes with a parameter's name. Rename it.")

    def with_margins(self, change: Callable[[Margins], Margins]) -> JointModel:
        """The model in which each block of `all_margins` is replaced by its `change`."""
        of_gaps, *of_root = map(change, self.all_margins)
        return JointModel(of_gaps, self.structure, self.dependence, self.root.with_margins(of_root))

    def replacing(self, old: Margins, new: Margins) -> JointModel:
        """The model with one block of margins replaced."""
        return self.with_margins(lambda block: new if block is old else block)

    def with_copula(self, structure: Structure, dependence: Dependence) -> JointModel:
        return JointModel(self.margins, structure, dependence, self.root)

    def with_root(self, root: Root) -> JointModel:
        return JointModel(self.margins, self.structure, self.dependence, root)

    def _by_block(self, method: str, values: Array) -> Array:
        """Convert a value for each parameter, by each block's `method` on its own positions."""
        parts = [
            getattr(block, method)(values[..., positions])
            for block, positions in self.positions_of.items()
        ]
        return self.in_table_order(np.concatenate(parts, axis=-1))

    def linked(self, point: Array) -> Array:
        """From the working scale to the link scale."""
        return self._by_block("unscaled", point)

    def natural(self, point: Array) -> Array:
        """From the working scale to the natural scale."""
        with np.errstate(over="ignore", invalid="ignore"):  # a fit warns of a rate that overflows
            return self.parameters.natural(self.linked(point))

    def working(self, natural: Array) -> Array:
        """From the natural scale to the working scale."""
        return self._by_block("scaled", self.parameters.linked(natural))

    def loading(self, direction: Array) -> Array:
        """How far a working direction moves each named parameter, on comparable scales."""
        return np.abs(self._by_block("loading", direction))

    def defect(self, point: Array, free: Array, sample: Sample) -> str | None:
        """Why the parameters at the positions `free` give no distribution, if so."""
        is_free = np.bincount(free, minlength=len(point)) > 0
        for block, positions in self.positions_of.items():
            if defect := block.defect(point[positions], is_free[positions], sample):
                return defect
        return None

    def block_of(self, edge: Edge) -> Dependence:
        """The block that has this edge's parameters."""
        return self.root.edges.get(edge, self.dependence)

    def theta(self, point: Array, edge: Edge, design: Array | None = None) -> Array:
        """An edge's theta for each row of its design, or at its mean covariates."""
        block = self.block_of(edge)
        return block.theta(point[..., self.positions_of[block]], edge, design)

    def tau(self, point: Array, edge: Edge, design: Array | None = None) -> Array:
        """An edge's Kendall's tau for each row of its design, or at its mean covariates."""
        block = self.block_of(edge)
        return block.tau(point[..., self.positions_of[block]], edge, design)


def _table_order(blocks: list[Block]) -> Array:
    """The order of the blocks' rows in the table: as they come, but the trailing ones last."""
    is_trailing = [
        i >= len(block.rows) - block.trailing for block in blocks for i in range(len(block.rows))
    ]
    return np.argsort(is_trailing, kind="stable")
