"""Fit copulas that differ in their families to one sample, each from another's estimate."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sm_recurrent.copulas.structure import Edge
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample
from sm_recurrent.estimation.maxima import HIGHER, Estimate, Settings, is_thin
from sm_recurrent.estimation.strategies import estimate
from sm_recurrent.likelihood.joint import JointModel
from sm_recurrent.likelihood.margins import ParametricMargins


def fit_candidates(sample: Sample, candidates: Sequence[tuple[JointModel, str]]) -> list[Estimate]:
    """The estimate of each model under its strategy."""
    alike: dict[tuple[str, ...], list[int]] = {}
    for i, (model, strategy) in enumerate(candidates):
        alike.setdefault((strategy, *model.parameters.names), []).append(i)
    found: dict[int, Estimate] = {}
    for (strategy, *_), members in alike.items():
        # Frank's copula has no heavier tail, so its fit lies between the others'.
        members.sort(
            key=lambda i: -[e.name for e in candidates[i][0].structure.free].count("frank")
        )
        estimates = _fit_alike(sample, [candidates[i][0] for i in members], strategy)
        found.update(zip(members, estimates, strict=True))
    return [found[i] for i in range(len(candidates))]


def _fit_alike(sample: Sample, models: list[JointModel], strategy: str) -> list[Estimate]:
    """Models with the same parameters. Where it is safe, the others start from the first's fit."""
    (first, *others), cold = models, Settings(strategy, certify=False)
    found = [estimate(first, sample, cold)]
    plain = strategy == "global" and first.dependence.scaling is None and not is_thin(first, sample)
    if not plain or found[0].exact or _in_doubt(first, found[0]):
        return found + [estimate(other, sample, cold) for other in others]
    for other in others:
        warm = estimate(other, sample, _carried_over(first, found[0], other))
        own = estimate(other, sample, cold) if _in_doubt(other, warm) else warm
        found.append(own if warm.failure or own.llf > warm.llf - HIGHER else warm)
    return found


def _in_doubt(model: JointModel, found: Estimate) -> bool:
    """An estimate on a boundary suggests a wrong family, whose likelihood may have other maxima."""
    return bool(found.failure or np.count_nonzero(model.parameters.on_boundary(found.point)))


def _carried_over(first: JointModel, found: Estimate, other: JointModel) -> Settings:
    """Start the other model at the same margins and values of tau, with the information there."""
    point, scale, own = found.point.copy(), np.ones(len(found.point)), first.share[first.dependence]
    for i, edge in enumerate(first.dependence.edges):
        if other.dependence.edges[i].name != edge.name:
            tau, slope = _tau_and_slope(first, found.point[own], i)
            start = other.dependence.from_tau(np.full(len(first.dependence.edges), tau))
            point[own][i], scale[own][i] = start[i], _tau_and_slope(other, start, i)[1] / slope
    assert found.information is not None
    guess = found.information * np.outer(scale, scale)
    return Settings(start=point, guess=guess, certify=False, explore=False)


def _tau_and_slope(model: JointModel, point: np.ndarray, i: int) -> tuple[float, float]:
    """The i-th edge's tau, and its derivative in the working parameter."""
    table = model.dependence.parameters
    tau, slope = model.dependence.edges[i].family.tau(table.natural(point)[i])
    return float(tau), float(slope * table.slope(point)[i])


class Trial(NamedTuple):
    """A model to fit, and a similar one with its estimate."""

    model: JointModel
    sample: Sample
    near: tuple[JointModel, Estimate] | None


def fit_trials(trials: Sequence[Trial]) -> list[Estimate]:
    """One climb for each, and a second from the usual start if the first fails."""
    found = []
    for model, sample, near in trials:
        warm = None if near is None else start_near(model, *near)
        first = None if warm is None else estimate(model, sample, warm)
        if first is None or first.failure:
            first = estimate(model, sample, Settings(certify=False, explore=False))
        found.append(first)
    return found


def start_near(model: JointModel, other: JointModel, found: Estimate) -> Settings | None:
    """Start at about the other model's margins and values of tau, if it has converged."""
    if found.failure:
        return None
    point, scale = np.zeros(len(model.parameters)), np.ones(len(model.parameters))
    margins = _margins_near(model.margins, other.margins, found.point[other.share[other.margins]])
    if margins is None:
        return None
    point[model.share[model.margins]] = margins
    own, edges = model.share[model.dependence], model.dependence.edges
    twins = [_twin(edge, other) for edge in edges]
    tau = [0.0 if twin is None else other.tau(found.point, twin)[0] for twin in twins]
    if edges:
        point[own] = model.dependence.from_tau(np.array(tau))
    position = {name: i for i, name in enumerate(other.parameters.names)}
    kept = [position.get(name, -1) for name in model.parameters.names]
    if model.margins is not other.margins or -1 in kept or model.dependence.scaling is not None:
        return Settings(start=point, certify=False, explore=False)
    before = found.point[other.share[other.dependence]]
    for i, (edge, twin) in enumerate(zip(edges, twins, strict=True)):
        j = other.dependence.position[twin]
        if edge == twin:
            point[own][i] = before[j]
        else:
            slopes = _tau_and_slope(model, point[own], i)[1], _tau_and_slope(other, before, j)[1]
            scale[own][i] = slopes[0] / slopes[1]
    guess = found.information[np.ix_(kept, kept)] * np.outer(scale, scale)
    return Settings(start=point, guess=guess, certify=False, explore=False)


def _twin(edge: Edge, other: JointModel) -> Edge | None:
    """The other model's edge for the same pair of gaps."""
    return other.structure.edge_into(edge.tree, edge.later)


def _margins_near(new: ParametricMargins, old: ParametricMargins, point: Array) -> Array | None:
    if new is old:
        return point
    kinds = {family.accelerated for family in (*new.families, *old.families)}
    same = new.covariates == old.covariates and len(kinds) == 1
    if not same:
        return None
    curves, baselines = old.curves(point), []
    for j, family in enumerate(new.families):

        def z(y: Array, j: int = j) -> Array:
            return curves.forward(j, np.exp(y + new.centres[j]), new.scaling.means[j, None])

        baselines += family.resembling(z)
    return np.append(baselines, new.scaling.coefficients(old.scaling.rotation @ point[old.slopes]))
