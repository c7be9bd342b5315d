"""Covariates on Kendall's tau: the copula's parameters when `dependence` is given."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from sm_recurrent.copulas.structure import Edge, Structure
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Layout, Sample
from sm_recurrent.likelihood.dependence import CopulaBlock, CopulaPlan
from sm_recurrent.likelihood.scaling import Derivatives, Map, Maps, Scaling, Slopes


def edge_rows(edge: Edge, gap: Array) -> Array:
    """Which records an edge acts on."""
    return gap >= edge.later if edge.pooled else gap == edge.later


def edge_design(edge: Edge, dependence: Array, rows: Array) -> Array:
    return dependence[rows, min(edge.tree, dependence.shape[1] - 1)]


def stacked_design(structure: Structure, sample: Sample) -> tuple[Array, Array]:
    """The dependence covariates of every use of a parameter, and that parameter's position."""
    parts = [edge_design(e, sample.dependence, edge_rows(e, sample.gap)) for e in structure.free]
    return np.concatenate(parts), np.arange(len(parts)).repeat([len(part) for part in parts])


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
