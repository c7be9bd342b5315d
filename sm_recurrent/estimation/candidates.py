"""Fit copulas that differ in their families to one sample, sharing what work they can."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sm_recurrent.copulas.vine import Vine
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample
from sm_recurrent.estimation.copula_block import CopulaBlock
from sm_recurrent.estimation.estimator import Estimate, Estimator, Settings
from sm_recurrent.estimation.likelihood import Rivals
from sm_recurrent.estimation.lockstep import FEWEST, climb_together


def fit_candidates(sample: Sample, candidates: Sequence[tuple[Estimator, str]]) -> list[Estimate]:
    """The estimate of each estimator under its strategy."""
    alike: dict[tuple[str, ...], list[int]] = {}
    for i, (estimator, strategy) in enumerate(candidates):
        alike.setdefault((strategy, *estimator.names), []).append(i)
    found: dict[int, Estimate] = {}
    for (strategy, *_), members in alike.items():
        # Frank's copula has no heavier tail, so its fit lies between the others'.
        members.sort(key=lambda i: -[e.name for e in candidates[i][0].copula.edges].count("frank"))
        estimates = _fit_alike(sample, [candidates[i][0] for i in members], strategy)
        found.update(zip(members, estimates, strict=True))
    return [found[i] for i in range(len(candidates))]


def _fit_alike(sample: Sample, estimators: list[Estimator], strategy: str) -> list[Estimate]:
    """Models with the same parameters. The others start from the fit of the first."""
    (first, *others), cold = estimators, Settings(strategy, certify=False)
    estimate = first.fit(sample, cold)
    doubtful = estimate.failure or estimate.exact or first.at_edge(estimate.point).any()
    if not others or doubtful or strategy != "global" or first.copula.scaling is not None:
        return [estimate, *(other.fit(sample, cold) for other in others)]
    points, guesses = _carried_over(first, estimate, others)
    if len(others) < FEWEST or not isinstance(first.structure, Vine):
        starts = zip(others, points, guesses, strict=True)
        return [estimate, *(e.fit(sample, cold._replace(start=p, guess=g)) for e, p, g in starts)]
    with np.errstate(all="ignore"):
        block = CopulaBlock.by_row([other.copula for other in others])
        rivals = Rivals(sample, first.margins_of([sample]), block)
        lower, upper = np.array([(other.lower, other.upper) for other in others]).swapaxes(0, 1)
        climbed = climb_together(rivals.evaluate, points, guesses, lower, upper)
    each = zip(others, climbed, strict=True)
    return [estimate, *(other.finish(sample, best, cold) for other, best in each)]


def _carried_over(
    first: Estimator, estimate: Estimate, others: list[Estimator]
) -> tuple[Array, Array]:
    """The others' points and information at the same margins and values of tau."""
    own = slice(first.offset, None)
    points = np.tile(estimate.point, (len(others), 1))
    scales = np.ones(points.shape)
    for i, edge in enumerate(first.copula.edges):
        tau, slope = first.copula.tau_slope(estimate.point[own], i)
        moved = {edge.name: (estimate.point[own][i], 1.0)}
        for other, point, scale in zip(others, points[:, own], scales[:, own], strict=True):
            name = other.copula.edges[i].name
            if name not in moved:
                start = other.copula.from_tau(np.full(len(point), tau))
                moved[name] = start[i], other.copula.tau_slope(start, i)[1] / slope
            point[i], scale[i] = moved[name]
    assert estimate.information is not None
    return points, estimate.information * scales[:, None] * scales[:, :, None]
