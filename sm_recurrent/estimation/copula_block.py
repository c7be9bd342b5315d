"""The copula's share of the parameters: one for each edge, then any slopes on Kendall's tau."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import cast

import numpy as np
from scipy import special

from sm_recurrent.copulas.pairs import FAMILIES
from sm_recurrent.copulas.structure import Edge, Plan, Structure
from sm_recurrent.copulas.vine import Vine
from sm_recurrent.core.numerics import Array, dense
from sm_recurrent.core.sample import Layout, Sample
from sm_recurrent.estimation.linear import Derivatives, Map, Maps, Repeated, Scaling, Slopes


def edge_rows(edge: Edge, gap: Array) -> Array:
    """Which records an edge acts on."""
    return gap >= edge.later if edge.pooled else gap == edge.later


def edge_design(edge: Edge, dependence: Array, rows: Array) -> Array:
    return dependence[rows, min(edge.tree, dependence.shape[1] - 1)]


def stacked_design(structure: Structure, sample: Sample) -> tuple[Array, Array]:
    """The dependence covariates of every use of a parameter, and that parameter's position."""
    parts = [edge_design(e, sample.dependence, edge_rows(e, sample.gap)) for e in structure.free]
    return np.concatenate(parts), np.arange(len(parts)).repeat([len(part) for part in parts])


class CopulaBlock:
    """Each edge has its own theta, with real bounds where independence ends the range.

    ``theta = independence + unit * sinh(w)``, which is linear near independence and
    logarithmic far from it. A correlation is ``tanh(w)``.
    """

    #: The columns of the dependence design that are in use, and their scaling.
    columns: Array = np.zeros(0, np.intp)
    scaling: Scaling | None = None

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


class RegressionBlock(CopulaBlock):
    """The logit of tau's position in its range is linear in covariates."""

    scaling: Scaling

    def __init__(self, structure: Structure, columns: Array, scaling: Scaling) -> None:
        super().__init__(structure)
        self.columns, self.scaling = columns, scaling
        self.slopes = slice(self.size, self.size + len(columns))
        self.size += len(columns)
        self.upper = np.full(self.size, np.inf)
        self.lower = -self.upper

    @classmethod
    def scaled_to(cls, structure: Structure, sample: Sample, columns: Array) -> RegressionBlock:
        matrix, edge = stacked_design(structure, sample)
        return cls(structure, columns, Scaling.of(matrix[:, columns], edge, len(structure.free)))

    def link(self, point: Array) -> tuple[Array, Array]:
        return point, np.ones(point.shape)

    def report(self, point: Array) -> Array:
        slopes = point[..., self.slopes] @ self.scaling.rotation.T
        intercepts = point[..., : len(self.edges)] - slopes @ self.scaling.means.T
        return np.concatenate([intercepts, slopes], axis=-1)

    def unreport(self, reported: Array) -> Array:
        slopes = reported[..., self.slopes]
        intercepts = reported[..., : len(self.edges)] + slopes @ self.scaling.means.T
        return np.concatenate([intercepts, self.scaling.coefficients(slopes)], axis=-1)

    def from_tau(self, tau: Array) -> Array:
        low, high = np.array([edge.tau_range for edge in self.edges]).T
        share = np.clip((tau - low) / (high - low), 0.05, 0.95)
        return np.append(special.logit(share), np.zeros(len(self.columns)))

    def _matrix(self, edge: Edge, design: Array) -> Array:
        return self.scaling.apply(design[:, self.columns], self.position[edge])

    def tau(self, point: Array, edge: Edge, design: Array | None = None) -> Array:
        logit = point[..., self.position[edge], None]
        if design is not None:
            logit = logit + point[..., self.slopes] @ self._matrix(edge, design).T
        return _tau(edge, logit)[0]

    def theta(self, point: Array, edge: Edge, design: Array | None = None) -> Array:
        return _theta(edge, self.tau(point, edge, design))[0]

    def plan(self, sample: Sample, layout: Layout, offset: int, bind: Maps) -> CopulaPlan:
        plan = self.structure.plan(layout, sample.event[layout.rows])
        edges = [self.edges[i] for i, _ in plan.cells]
        parts = [
            self._matrix(edge, edge_design(edge, sample.dependence, layout.rows[rows]))
            for edge, (_, rows) in zip(edges, plan.cells, strict=True)
        ]
        matrix = np.concatenate([np.zeros((0, len(self.columns))), *parts])
        params = slice(offset + self.slopes.start, offset + self.slopes.stop)
        spread = CopulaPlan(plan, layout, offset, bind)
        return RegressionPlan(spread, edges, bind(Slopes(params, matrix, spread.own.subject)))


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


class RegressionPlan(CopulaPlan):
    """`intercepts` spreads each edge's intercept, and `slopes` adds the covariates' share."""

    def __init__(self, intercepts: CopulaPlan, edges: list[Edge], slopes: Map) -> None:
        self.plan, self.own = intercepts.plan, intercepts.own
        self.edges, self.slopes = edges, slopes

    def _theta(self, point: Array) -> tuple[Array, Callable[[Array], Derivatives]]:
        logit = self.own.values(point) + self.slopes.values(point)
        theta, slope = np.empty((2, *logit.shape))
        cells = slice(0, 0)
        for edge, (_, rows) in zip(self.edges, self.plan.cells, strict=True):
            cells = slice(cells.stop, cells.stop + rows.stop - rows.start)
            tau, dtau = _tau(edge, logit[..., cells])
            theta[..., cells], dtheta = _theta(edge, tau)
            slope[..., cells] = dtau * dtheta
        return theta, lambda d: [(self.own, d * slope), (self.slopes, d * slope)]


def _tau(edge: Edge, logit: Array) -> tuple[Array, Array]:
    low, high = edge.tau_range
    up, down = special.expit(logit), special.expit(-logit)
    return high * up + low * down, (high - low) * up * down


def _theta(edge: Edge, tau: Array) -> tuple[Array, Array]:
    """Theta and its derivative in tau. Factors give few distinct values; invert those once."""
    distinct, where = np.unique(tau, return_inverse=True)
    theta, where = edge.family.theta(distinct), where.reshape(tau.shape)
    return theta[where], (1.0 / edge.family.tau(theta)[1])[where]


def _rough_theta(edge: Edge, tau: float) -> float:
    low, high = edge.tau_range
    return _tabulated_theta(edge.name, round(100 * min(max(tau, low + 0.03), high - 0.03)))


@cache
def _tabulated_theta(name: str, percent: int) -> float:
    return float(FAMILIES[name].theta(np.array(percent / 100)))
