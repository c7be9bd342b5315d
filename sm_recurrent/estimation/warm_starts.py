"""Start the fit of one model from the estimate of a similar one."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from sm_recurrent.copulas.structure import Edge
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Covariates, Sample
from sm_recurrent.estimation.global_fit import Estimator
from sm_recurrent.estimation.maxima import Estimate, Settings
from sm_recurrent.estimation.strategies import estimate
from sm_recurrent.likelihood.dependence import Dependence
from sm_recurrent.likelihood.joint_model import JointModel
from sm_recurrent.likelihood.parameters import Block
from sm_recurrent.likelihood.parametric_margins import ParametricMargins


def start_near(model: JointModel, other: JointModel, fitted: Estimate) -> Settings | None:
    """Settings that start a model at about the margins and values of tau of another, `fitted` one.

    It is None if that has not converged, or if its slopes mean something else.
    """
    if fitted.failure:
        return None
    start = np.empty(len(model.parameters))
    # The derivative of the other model's parameter in each of these; NaN without a counterpart.
    scale = np.ones(len(model.parameters))
    for (block, at), (other_block, other_at) in zip(
        model.positions_of.items(), other.positions_of.items(), strict=True
    ):
        if block is other_block:
            start[at] = fitted.point[other_at]
        elif isinstance(block, Dependence):
            start[at], scale[at] = _dependence_near(block, other, fitted.point)
        else:
            margins = _margins_near(block, other_block, fitted.point[other_at])
            if margins is None:
                return None
            start[at] = margins
            scale[at] = np.nan
    guess = _information_near(model, other, fitted, scale)
    return Settings(start=start, guess=guess, certify=False, explore=False, rough=True)


def climb_from(
    model: JointModel, sample: Sample, warm: Settings | None, strategy: type[Estimator] = Estimator
) -> Estimate:
    """One climb without restarts, and a second from the usual start if the first fails.

    A margin that is no distribution at the maximum would be none from the other start too.
    """
    if warm is not None:
        fitted = estimate(strategy(model, sample), warm)
        if not fitted.failure or _has_invalid_margin(model, sample, fitted):
            return fitted
    return estimate(strategy(model, sample), Settings(certify=False, explore=False))


def _has_invalid_margin(model: JointModel, sample: Sample, fitted: Estimate) -> bool:
    everything = np.arange(len(fitted.point))
    return bool(np.isfinite(fitted.llf) and model.defect(fitted.point, everything, sample))


def _information_near(
    model: JointModel, other: JointModel, fitted: Estimate, scale: Array
) -> Array | None:
    """The other fit's information in this model's parameters. Any without a twin have NaN."""
    if fitted.information is None:
        return None
    position = {name: i for i, name in enumerate(other.parameters.names)}
    kept = np.array([position.get(name, -1) for name in model.parameters.names])
    scale = np.where((kept >= 0) & np.isfinite(scale), scale, np.nan)
    if np.isnan(scale).all():
        return None
    return fitted.information.take(kept, axis=0).take(kept, axis=1) * np.outer(scale, scale)


def _dependence_near(block: Dependence, other: JointModel, point: Array) -> tuple[Array, Array]:
    """Start each edge at the tau of the other model's edge in its place, or else at independence.

    The second array is the derivative of the other model's parameter in each of these. It is NaN
    where there is no counterpart.
    """
    twins = [_twin(edge, other) for edge in block.edges]
    if block.scaling is not None:  # covariates on tau start without an effect
        taus = [0.0 if twin is None else other.tau(point, twin)[0] for twin in twins]
        return block.from_tau(np.array(taus)), np.full(len(block.rows), np.nan)
    start = np.empty(len(twins))
    scale = np.ones(len(twins))
    for i, (edge, twin) in enumerate(zip(block.edges, twins, strict=True)):
        if twin is None:
            start[i] = _at_tau(edge, 0)[0]
            scale[i] = np.nan
            continue
        twin_block = other.block_of(twin)
        start[i] = point[other.positions_of[twin_block].start + twin_block.position[twin]]
        if (twin.name, twin.one_sided) != (edge.name, edge.one_sided):
            tau, twin_slope = _tau_and_slope(twin, float(start[i]))
            start[i], slope = _at_tau(edge, round(100 * tau))
            scale[i] = slope / twin_slope
    return start, scale


def _twin(edge: Edge, other: JointModel) -> Edge | None:
    """The other model's edge in the same place, unless that is independent."""
    for root_edge, block in other.root.edges.items():
        if root_edge.label == edge.label:
            return next(iter(block.edges), None)
    if edge in other.dependence.position:
        return edge
    return other.structure.edge_into(edge.tree, edge.later)


@lru_cache(maxsize=1024)
def _at_tau(edge: Edge, percent: int) -> tuple[float, float]:
    """The working parameter that has about this tau, and tau's derivative in it."""
    start = float(Dependence([edge]).from_tau(np.array([percent / 100]))[0])
    return start, _tau_and_slope(edge, start)[1]


@lru_cache(maxsize=1024)
def _tau_and_slope(edge: Edge, working: float) -> tuple[float, float]:
    """An edge's tau at a working parameter, and its derivative in that parameter."""
    table = Dependence([edge]).parameters
    point = np.array([working])
    tau, slope = edge.family.tau(table.natural(point)[0])
    return float(tau), float(slope * table.slope(point)[0])


def _margins_near(new: Block, old: Block, point: Array) -> Array | None:
    """Margins that resemble the old ones; None if the slopes would change their meaning.

    Slopes that the old ones lack start at zero.
    """
    assert isinstance(new, ParametricMargins)
    assert isinstance(old, ParametricMargins)
    kinds = {family.accelerated for family in (*new.families, *old.families)}
    slopes = old.named_slopes(point)
    if len(kinds) > 1 or not slopes.keys() <= new.named_slopes(np.zeros(len(new.rows))).keys():
        return None
    curves = old.curves(point)
    baselines = []
    for j, family in enumerate(new.families):
        at_means = _mean_covariates(new, old, j)

        def z(y: Array, j: int = j, at_means: Covariates = at_means) -> Array:
            return curves.forward(j, np.exp(y + new.centres[j]), at_means)

        with np.errstate(all="ignore"):
            baselines.append(family.resembling(z))
    return np.concatenate([*baselines, new.working_slopes(slopes)])


def _mean_covariates(new: ParametricMargins, old: ParametricMargins, baseline: int) -> Covariates:
    """The covariates to which a new baseline refers, as one row of the old margins' designs."""
    means = new.mean_covariates(baseline)
    designs = {
        name: np.array([[means[name][column] for column in columns]])
        for name, columns in old.mean_covariates(0).items()
    }
    return Covariates(np.ones(1, np.intp), designs)
