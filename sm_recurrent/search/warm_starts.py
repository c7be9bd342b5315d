"""Fit copulas that differ in their families to one sample, sharing what work they can."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sm_recurrent.copulas.vine import Vine
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample
from sm_recurrent.likelihood.dependence import CopulaBlock
from sm_recurrent.estimation.maxima import HIGHER, Estimate, Estimator, Settings
from sm_recurrent.likelihood.total import Likelihood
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
    """Models with the same parameters. Where it is safe, the others start from the first's fit."""
    (first, *others), cold = estimators, Settings(strategy, certify=False)
    found = [first.fit(sample, cold)]
    plain = strategy == "global" and first.copula.scaling is None and not first.is_thin(sample)
    if not others or not plain or found[0].exact or _in_doubt(first, found[0]):
        return found + [other.fit(sample, cold) for other in others]
    for other, warm in zip(others, _warm_fits(sample, first, found[0], others), strict=True):
        own = other.fit(sample, cold) if _in_doubt(other, warm) else warm
        found.append(own if warm.failure or own.llf > warm.llf - HIGHER else warm)
    return found


def _in_doubt(estimator: Estimator, estimate: Estimate) -> bool:
    """An estimate on the edge suggests a wrong family, whose likelihood may have other maxima."""
    return bool(estimate.failure or np.count_nonzero(estimator.at_edge(estimate.point)))


def _warm_fits(
    sample: Sample, first: Estimator, estimate: Estimate, others: list[Estimator]
) -> list[Estimate]:
    points, guesses = _carried_over(first, estimate, others)
    warm = Settings(certify=False, explore=False)
    if len(others) < FEWEST or not isinstance(first.structure, Vine):
        starts = zip(others, points, guesses, strict=True)
        return [each.fit(sample, warm._replace(start=p, guess=g)) for each, p, g in starts]
    with np.errstate(all="ignore"):
        block = CopulaBlock.by_row([other.copula for other in others])
        rivals = Likelihood(sample, first.margins_of([sample]), block)
        lower, upper = np.array([(other.lower, other.upper) for other in others]).swapaxes(0, 1)
        climbed = climb_together(rivals.evaluate, points, guesses, lower, upper)
    return [other.finish(sample, best, warm) for other, best in zip(others, climbed, strict=True)]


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
