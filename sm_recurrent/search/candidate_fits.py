"""Fit the many similar models of a search, with restarts only where they can change the answer.

A *cold* fit begins at the usual starting values, and a *warm* one near the estimate of a similar
model. `fit_thoroughly`, `fit_quickly` and `fit_trials` each fit one batch, in a worker.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sm_recurrent.core.sample import Sample
from sm_recurrent.estimation.global_fit import Estimator
from sm_recurrent.estimation.hope import HopelessError, HopeNearby
from sm_recurrent.estimation.maxima import HIGHER, Estimate, Settings, is_thin
from sm_recurrent.estimation.strategies import estimate
from sm_recurrent.estimation.warm_starts import climb_from, start_near
from sm_recurrent.likelihood.joint_model import JointModel


class Neighbour(NamedTuple):
    """A model that is already fitted, from whose estimate a similar one can start."""

    model: JointModel
    estimate: Estimate


class Job(NamedTuple):
    """A model to fit, with the estimator of its strategy."""

    model: JointModel
    strategy: type[Estimator]


class Trial(NamedTuple):
    """A model that is worth fitting only if its log-likelihood could exceed `llf_to_beat`."""

    model: JointModel
    sample: Sample
    neighbour: Neighbour | None
    llf_to_beat: float = -np.inf


def fit_thoroughly(sample: Sample, jobs: Sequence[Job]) -> list[Estimate]:
    """The estimate of each model under its strategy, as good as a fit of its own would find."""
    alike: dict[tuple[type[Estimator], tuple[str, ...]], list[int]] = {}
    for i, job in enumerate(jobs):
        alike.setdefault((job.strategy, tuple(job.model.parameters.names)), []).append(i)
    estimates: dict[int, Estimate] = {}
    for (strategy, _), members in alike.items():
        # Frank's copula has no heavier tail, so its fit lies between the others'.
        members.sort(key=lambda i: _frank_edges(jobs[i].model), reverse=True)
        models = [jobs[i].model for i in members]
        estimates.update(zip(members, _fit_alike(sample, models, strategy), strict=True))
    return [estimates[i] for i in range(len(jobs))]


def _frank_edges(model: JointModel) -> int:
    return [edge.name for edge in model.structure.free].count("frank")


def _fit_alike(
    sample: Sample, models: list[JointModel], strategy: type[Estimator]
) -> list[Estimate]:
    """Fit models with the same parameters. Where it is safe, the others start from the first."""
    first, *others = models
    cold = Settings(certify=False)
    first_estimate = estimate(strategy(first, sample), cold)
    estimates = [first_estimate]
    well_behaved = (
        strategy.name == "global"
        and first.dependence.scaling is None
        and not is_thin(first, sample)
    )
    if not well_behaved or first_estimate.exact or in_doubt(first, first_estimate):
        return estimates + [estimate(strategy(other, sample), cold) for other in others]
    for other in others:
        settings = start_near(other, first, first_estimate) or cold
        best = estimate(strategy(other, sample), settings)
        if in_doubt(other, best):
            best = better(cold=estimate(strategy(other, sample), cold), warm=best)
        estimates.append(best)
    return estimates


def better(cold: Estimate, warm: Estimate) -> Estimate:
    """The cold fit, unless the warm start has led to a higher maximum."""
    return cold if warm.failure or cold.llf > warm.llf - HIGHER else warm


def in_doubt(model: JointModel, fitted: Estimate) -> bool:
    """Whether an estimate may not be the highest maximum: it failed, or lies on a boundary.

    The latter suggests a wrong family, whose likelihood may have other maxima.
    """
    return bool(fitted.failure or np.count_nonzero(model.parameters.on_boundary(fitted.point)))


def fit_trials(trials: Sequence[Trial]) -> list[Estimate | None]:
    """The estimate of each trial, or None if it has no hope of beating its rival."""
    return [_fit_trial(trial) for trial in trials]


def _fit_trial(trial: Trial) -> Estimate | None:
    """Fit a trial from its neighbour's estimate, for as long as it has a hope."""
    model, sample, neighbour, llf_to_beat = trial
    warm = None
    if neighbour is not None:
        warm = start_near(model, neighbour.model, neighbour.estimate)
    if warm is not None:
        warm = warm._replace(watcher=HopeNearby(llf_to_beat))
    try:
        return climb_from(model, sample, warm)
    except HopelessError:
        return None


def fit_quickly(sample: Sample, anchor: Neighbour | None, jobs: Sequence[Job]) -> list[Estimate]:
    """The estimates of a large search, each from one climb without restarts.

    A global fit starts from the nearest of the `anchor` and the global fits before it.
    """
    estimates = []
    neighbours = [] if anchor is None else [anchor]
    for model, strategy in jobs:
        warm = None
        if neighbours and strategy.name == "global":
            nearest = _nearest(model, neighbours)
            warm = start_near(model, nearest.model, nearest.estimate)
        fitted = climb_from(model, sample, warm, strategy)
        estimates.append(fitted)
        if strategy.name == "global" and not fitted.failure:
            neighbours.append(Neighbour(model, fitted))
    return estimates


def _nearest(model: JointModel, neighbours: list[Neighbour]) -> Neighbour:
    """The neighbour that differs from the model in the fewest edges."""
    edges = set(model.edges)
    return min(neighbours, key=lambda other: len(edges.symmetric_difference(other.model.edges)))
