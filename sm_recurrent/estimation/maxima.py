"""Find the highest maximum: climb, look elsewhere if there may be others, and judge the result."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sm_recurrent.copulas.pairs.base import STRONGEST_TAU
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample
from sm_recurrent.estimation.optimizer import (
    Box,
    Objective,
    Optimum,
    Watcher,
    maximize,
    scipy_search,
)
from sm_recurrent.estimation.starts import starting_point
from sm_recurrent.likelihood.joint_model import JointModel

#: With fewer events than this for each parameter of some gap, the likelihood may have several
#: maxima, and the search starts again from other strengths of dependence.
_THIN = 5
_RESTARTS = 10
#: In a vine of more trees than this, a restart costs several fits. There a gap with 20 events,
#: and two for each parameter, is not thin: restarts only lead back to the first maximum.
_SHALLOW = 3
_ENOUGH_EVENTS = 20
_ENOUGH_EACH = 2
#: A search that fails this often from other starts has met a likelihood without a maximum.
_RETRIES = 2
#: A log-likelihood that exceeds another by this much belongs to another maximum.
HIGHER = 1e-4


class Settings(NamedTuple):
    """How to fit. `start` and `guess`, the information there, are on the working scale."""

    start: Array | None = None
    guess: Array | None = None
    method: str = "newton"
    maxiter: int | None = None
    #: Whether to confirm the optimum with the Hessian even where nothing is in doubt.
    certify: bool = True
    #: Whether to look for other maxima even if the first search converged.
    explore: bool = True
    #: Whether only the log-likelihood matters, as for a candidate in a search.
    rough: bool = False
    #: Follows the first climb.
    watcher: Watcher | None = None


@dataclass(frozen=True, eq=False)
class Estimate:
    """An estimate on the working scale. `failure` says why it did not converge."""

    point: Array
    llf: float
    failure: str | None
    iterations: int
    #: Minus the Hessian, if the search has it, and whether it is exact.
    information: Array | None = None
    exact: bool = False


def find_maximum(
    model: JointModel,
    sample: Sample,
    objective: Objective,
    start: Array,
    free: Array,
    settings: Settings,
) -> Estimate:
    """Maximise `objective` over the parameters at the positions `free`.

    It climbs from `start`, and then from any `other_starts`. The iterations are those that led to
    each maximum that was the best in its turn.
    """
    if not len(free):
        return Estimate(start, float(objective.evaluate(start)[0]), failure=None, iterations=0)
    box = Box(model.parameters.lower, model.parameters.upper, free)
    maxiter = 150 + 2 * len(free) if settings.maxiter is None else settings.maxiter
    earlier_iterations = 0
    if settings.method != "newton" and maxiter:
        start, earlier_iterations = scipy_search(objective, start, box, settings.method, maxiter)
    best = maximize(
        objective,
        start,
        box,
        maxiter,
        guess=settings.guess,
        certify=settings.certify,
        rough=settings.rough,
        watcher=settings.watcher,
    )
    stopped_by_user = settings.maxiter is not None and best.status == "iterations"
    starts = () if stopped_by_user else other_starts(model, sample, best, free, settings.explore)
    failure = why_failed(model, sample, best, free, maxiter)
    for tried, other_start in enumerate(starts):
        if failure and tried >= _RETRIES:
            break
        rival = maximize(objective, other_start, box, maxiter, certify=False)
        # Among equals, one that converged is preferred.
        mends_failure = failure and not why_failed(model, sample, rival, free, maxiter)
        needed_rise = -1e-6 if mends_failure else HIGHER
        if rival.value > best.value + needed_rise:
            earlier_iterations += best.iterations
            best = rival
            if rival.status == "converged":  # it is yet to be certified
                earlier_iterations += rival.iterations
                best = maximize(objective, rival.point, box, maxiter)
            failure = why_failed(model, sample, best, free, maxiter)
    return Estimate(
        point=best.point,
        llf=best.value,
        failure=failure,
        iterations=earlier_iterations + best.iterations,
        information=best.information,
        exact=best.exact,
    )


def is_thin(model: JointModel, sample: Sample) -> bool:
    """Whether some gap has too few events to trust a single search.

    A gap counts two parameters for its margin, and those of the edges that end at it.
    """
    later_gaps = [edge.later for edge in model.structure.free]
    if not later_gaps:
        return False
    last = max(later_gaps)
    parameters_per_edge = len(model.dependence.rows) / len(later_gaps)
    events = sample.events + [0] * (last + 1)
    if model.structure.pool_from:
        events[last] = sum(events[last:])
    is_deep = model.structure.free[-1].tree >= _SHALLOW
    for gap in range(last + 1):
        parameters = 2 + parameters_per_edge * later_gaps.count(gap)
        needed = _THIN * parameters
        if is_deep:
            needed = min(needed, max(_ENOUGH_EVENTS, _ENOUGH_EACH * parameters))
        if events[gap] < needed:
            return True
    return False


def other_starts(
    model: JointModel, sample: Sample, first: Optimum, free: Array, explore: bool
) -> Iterator[Array]:
    """The points from which to look for a higher maximum than the `first`.

    After a failure or in thin data, they are the usual start and then that start with all
    strengths of dependence. Otherwise only the edges on their boundary move, to the inside.
    """
    if first.status != "converged" or (explore and is_thin(model, sample)):
        point = first.point.copy()
        point[free] = starting_point(model, sample)[free]
        yield point
        # A Latin hypercube, so that every edge starts from weak and from strong dependence.
        levels = np.tile(np.linspace(0.06, 0.9, _RESTARTS), (len(model.dependence.edges), 1))
        fractions = np.random.default_rng(0).permuted(levels, axis=1).T
        yield from _with_other_tau(model, point, free, fractions)
    elif explore:
        on_boundary = free[model.parameters.on_boundary(first.point)[free]]
        if len(on_boundary):
            fractions = np.array([[0.3], [0.7]])
            yield from _with_other_tau(model, first.point.copy(), on_boundary, fractions)


def _with_other_tau(
    model: JointModel, point: Array, movable: Array, fractions: Array
) -> Iterator[Array]:
    """The point with each edge's tau at a fraction of its range, for each row of `fractions`.

    Only the copula's parameters at the positions `movable` change.
    """
    block = model.positions_of[model.dependence]
    moved = movable[(movable >= block.start) & (movable < block.stop)]
    if not len(moved):
        return
    low, high = np.array([edge.tau_range for edge in model.dependence.edges]).T
    for fraction in fractions:
        tau = np.where(high > 0, low + (high - low) * fraction, low * fraction)
        other = point.copy()
        other[moved] = model.dependence.from_tau(tau)[moved - block.start]
        yield other


def why_failed(
    model: JointModel, sample: Sample, best: Optimum, free: Array, maxiter: int
) -> str | None:
    """Why a search does not count as converged, with the remedy."""
    if defect := model.defect(best.point, free, sample):
        return defect
    lower, upper = model.parameters.lower, model.parameters.upper
    # A lower bound of zero is independence, where an estimate may lie.
    at_strongest = (best.point >= upper) | ((best.point <= lower) & (lower < 0))
    runaway = free[at_strongest[free]]
    if len(runaway):
        return _at_strongest(model, best.point, int(runaway[0]))
    if best.direction is not None:
        return _unbounded(model, best.direction)
    if best.status == "converged":
        return None
    simpler = "Check for gaps with few or tied event times, or try a simpler model"
    return {
        "iterations": f"it reached the limit of {maxiter} iterations, so the likelihood may have "
        f"no maximum. {simpler}, or raise maxiter",
        "stalled": f"no step raises the likelihood, yet its score is not zero. {simpler}",
        "undefined": "the likelihood is not finite at the starting values. Give start_params",
    }[best.status]


def _at_strongest(model: JointModel, point: Array, position: int) -> str:
    """The failure for a copula's parameter that has reached the end of its range."""
    row = model.parameters.rows[position]
    edge = row.owner
    low, high = edge.tau_range
    end = high if model.tau(point, edge)[0] > 0 else low
    if abs(end) < 1:  # a user's own family may allow only weak dependence
        return (
            f"{row.name} runs to the end of the range of the {edge.name} family, whose Kendall's "
            f"tau stops at {end:.2f}. Use a family that allows stronger dependence"
        )
    return (
        f"{row.name} runs toward perfect dependence (Kendall's tau beyond {STRONGEST_TAU}). Too "
        "few subjects reach that gap, or the gaps are copies of one another. Lower max_gaps or "
        "trunc_level"
    )


def _unbounded(model: JointModel, direction: Array) -> str:
    """The failure for a likelihood that is flat in a `direction`, naming its main parameters."""
    loading = model.loading(direction)
    involved = [model.parameters.rows[i] for i in np.flatnonzero(loading > 0.3 * loading.max())]
    names = ", ".join(row.name for row in involved)
    if involved[0].role in ("tau intercept", "tau slope"):
        return (
            f"the likelihood is flat in {names}, because Kendall's tau runs to the end of "
            "its range for some subjects. Simplify dependence, or use a vine with a frank or "
            "gaussian edge there, which can be negative"
        )
    return (
        f"the likelihood is flat in {names}, so the estimates may be infinite. A covariate "
        "may separate the events from the censored gaps, or a gap may have too few events. "
        "Merge rare levels, remove the covariate, or lower max_gaps"
    )
