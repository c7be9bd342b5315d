"""The copula's share of the parameters: one for each edge."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import cast

import numpy as np

from sm_recurrent.copulas.pairs import FAMILIES
from sm_recurrent.copulas.structure import Edge, Plan, Structure
from sm_recurrent.copulas.vine import Vine
from sm_recurrent.core.numerics import Array, dense
from sm_recurrent.core.sample import Layout, Sample
from sm_recurrent.likelihood.scaling import Derivatives, Maps, Repeated, Scaling


class CopulaBlock:
    """Each edge has its own theta, with real bounds where independence ends the range.

    ``theta = independence + unit * sinh(w)``, which is linear near independence and
    logarithmic far from it. A correlation is ``tanh(w)``.
    """

    #: The columns of the dependence design that are in use, and their scaling.
    columns: Array = np.zeros(0, np.intp)
    scaling: Scaling | None = None
    #: Whether each row of a stack has its own families, so that a stack must not be cut.
    rows_differ = False

    def __init__(self, structure: Structure) -> None:
        self.structure, self.edges = structure, structure.free
        self.position = {edge: i for i, edge in enumerate(self.edges)}
        families = [edge.family for edge in self.edges]
        self._origin = np.array([family.independence for family in families])
        self._unit = np.array([family.unit for family in families])
        bounded = [family.theta_range[1] == 1 for family in families]
        self._bounded, self._any_bounded = np.array(bounded, bool), any(bounded)
        self.size = len(self.edges)
        one_sided = np.array([edge.one_sided for edge in self.edges], bool)
        self.upper = self._working(np.array([family.strongest for family in families]))
        self.lower = np.where(one_sided, 0.0, -self.upper)

    @staticmethod
    @lru_cache(maxsize=256)
    def of(structure: Structure) -> CopulaBlock:
        """The block of a structure, made once."""
        return CopulaBlock(structure)

    @staticmethod
    def by_row(blocks: Sequence[CopulaBlock]) -> CopulaBlock:
        """Vines of one shape, for the likelihood of a stack that has one point for each."""
        blend = copy.copy(blocks[0])
        blend.rows_differ = True
        blend.structure = Vine.by_row([cast(Vine, block.structure) for block in blocks])
        blend._origin = np.array([block._origin for block in blocks])
        blend._unit = np.array([block._unit for block in blocks])
        blend._bounded = np.array([block._bounded for block in blocks])
        blend._any_bounded = bool(blend._bounded.any())
        return blend

    def _working(self, theta: Array) -> Array:
        point = np.arcsinh((theta - self._origin) / self._unit)
        if self._any_bounded:
            point[..., self._bounded] = np.arctanh(dense(theta[..., self._bounded]))
        return point

    def link(self, point: Array) -> tuple[Array, Array]:
        """What the plan needs of the parameters, and its derivative in each."""
        point = dense(point)
        theta, slope = self._origin + self._unit * np.sinh(point), self._unit * np.cosh(point)
        if self._any_bounded:
            theta = np.where(self._bounded, np.tanh(point), theta)
            slope = np.where(self._bounded, 1.0 / (slope * slope), slope)
        return theta, slope

    def report(self, point: Array) -> Array:
        return self.link(point)[0]

    def unreport(self, reported: Array) -> Array:
        return self._working(reported)

    def from_tau(self, tau: Array) -> Array:
        """The point that has these values of tau, moved into each edge's range."""
        pairs = zip(self.edges, tau, strict=True)
        return self._working(np.array([_rough_theta(edge, value) for edge, value in pairs]))

    def theta(self, point: Array, edge: Edge, design: Array | None = None) -> Array:
        """An edge's theta for each row of its design, or at its mean covariates."""
        return dense(self.link(point)[0][..., self.position[edge], None])

    def tau(self, point: Array, edge: Edge, design: Array | None = None) -> Array:
        return edge.family.tau(self.theta(point, edge, design))[0]

    def tau_slope(self, point: Array, position: int) -> tuple[float, float]:
        """One edge's tau, and its derivative in the working parameter."""
        theta, link = self.link(point)
        tau, slope = self.edges[position].family.tau(theta[position])
        return float(tau), float(slope * link[position])

    def plan(self, sample: Sample, layout: Layout, offset: int, bind: Maps) -> CopulaPlan:
        """Lay the block over records. Its parameters start at `offset`."""
        plan = self.structure.plan(layout, sample.event[layout.rows])
        return CopulaPlan(plan, layout, offset, bind)


class CopulaPlan:
    """Spreads the parameters over a plan's cells, and gathers their derivatives."""

    def __init__(self, plan: Plan, layout: Layout, offset: int, bind: Maps) -> None:
        self.plan = plan
        subject = [layout.subject[:0], *(layout.subject[rows] for _, rows in plan.cells)]
        counts = [len(part) for part in subject[1:]]
        params = [offset + i for i, _ in plan.cells]
        self.own = bind(Repeated(params, counts, np.concatenate(subject)))

    def _theta(self, point: Array) -> tuple[Array, Callable[[Array], Derivatives]]:
        return self.own.values(point), lambda dtheta: [(self.own, dtheta)]

    def evaluate(self, point: Array, z: Array) -> tuple[Array, Array, Derivatives]:
        theta, derivatives = self._theta(point)
        terms, dz, dtheta = self.plan.evaluate(z, theta)
        return terms, dz, derivatives(dtheta) if self.plan.cells else []


def _rough_theta(edge: Edge, tau: float) -> float:
    low, high = edge.tau_range
    return _tabulated_theta(edge.name, round(100 * min(max(tau, low + 0.03), high - 0.03)))


@cache
def _tabulated_theta(name: str, percent: int) -> float:
    return float(FAMILIES[name].theta(np.array(percent / 100)))
