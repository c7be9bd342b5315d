"""Maximise a likelihood within bounds, and judge the result by its score and curvature.

Steps come from the outer product of the scores while far from the optimum, then from BFGS
updates of it. Newton steps on the observed information finish and certify the fit.

References
----------
Berndt, Hall, Hall and Hausman (1974), Estimation and inference in nonlinear structural models.
Nocedal and Wright (2006), Numerical Optimization.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import optimize
from scipy.linalg import lapack

from sm_recurrent.core.numerics import Array

#: A gain is ``score @ step``: the squared distance to the optimum in standard errors. Below
#: this one, one more step ends a fit.
_LAST_STEP = 1e-5
#: Above this gain the outer product is recomputed; below it, BFGS updates do better.
_FAR = 2.0
#: Below this gain the likelihood is quadratic enough for a cheap Hessian to pay.
_NEAR = 16.0
#: Less information than this, on the working scale, means that nothing bounds an estimate.
_FLAT = 1e-3
#: A converged fit's last step has a squared length below this.
_SHORT = 1e-6
#: No step moves a parameter further than this on the working scale.
_LONGEST_STEP = 2.0
#: A rough fit loosens the tests of convergence by this factor.
_ROUGH = 400.0
#: It ends below this gain: a fiftieth of a standard error from the optimum. It knows the
#: log-likelihood there to 1e-4.
_ROUGH_GAIN = 4e-4

SCIPY_METHODS = {"bfgs": "L-BFGS-B", "lbfgs": "L-BFGS-B", "nm": "Nelder-Mead", "powell": "Powell"}

#: Is told the log-likelihood and the gain before each step of a climb, and may end it by an error.
Watcher = Callable[[float, float], None]


class Objective(Protocol):
    """What the optimiser asks of a log-likelihood. `Likelihood` describes the methods."""

    #: Whether the Hessian costs only a few evaluations, because calls outweigh arithmetic.
    small: bool
    #: Whether its value at a point can change a little, after it was evaluated far from there.
    drifts: bool

    def evaluate(self, point: Array) -> tuple[Array, Array]: ...

    def with_outer(self, point: Array) -> tuple[float, Array, Array]: ...

    def with_information(self, point: Array, free: Array) -> tuple[float, Array, Array]: ...


class Box(NamedTuple):
    """The bounds, and the positions of the parameters that may move."""

    lower: Array
    upper: Array
    free: Array


@dataclass
class Optimum:
    """Where a search ended.

    `status` is "converged", "iterations", "stalled", "flat" or "undefined".
    """

    point: Array
    value: float
    status: str = "undefined"
    iterations: int = 0
    #: The best estimate of minus the Hessian in the free parameters, and whether it is exact.
    information: Array | None = None
    exact: bool = False
    #: Where the likelihood is flat, if it is.
    direction: Array | None = None


def scipy_search(
    objective: Objective, start: Array, box: Box, method: str, maxiter: int
) -> tuple[Array, int]:
    """Where one of SciPy's methods ends, and its iterations. `maximize` goes on from there."""
    point = start.copy()
    name = SCIPY_METHODS[method]
    uses_gradient = name == "L-BFGS-B"

    def loss(values: Array) -> Any:
        point[box.free] = values
        value, score = objective.evaluate(point)
        height = -float(value) if np.isfinite(value) else 1e300
        return (height, -score[box.free]) if uses_gradient else height

    lower, upper = box.lower[box.free], box.upper[box.free]
    result = optimize.minimize(
        loss,
        np.clip(start[box.free], lower, upper),
        method=name,
        jac=uses_gradient,
        bounds=optimize.Bounds(lower, upper),
        options={"maxiter": maxiter},
    )
    point[box.free] = result.x
    return point, int(result.nit)


def maximize(
    objective: Objective,
    start: Array,
    box: Box,
    maxiter: int,
    guess: Array | None = None,
    certify: bool = True,
    rough: bool = False,
    watcher: Watcher | None = None,
) -> Optimum:
    """Climb to the nearest maximum from `start`, using any `guess` at the information.

    Without `certify`, the Hessian is computed only if the climb ends in doubt. A `rough` climb
    ends as soon as it knows the log-likelihood at the maximum.
    """
    search = _Search(objective, start, box, maxiter, guess)
    if search.finite:
        last_step = search.climb(rough, watcher)
        if certify or last_step is None:
            search.newton(last_step)
        else:
            search.finish(last_step)
    return search.result


class _Search:
    """The state of one climb: the `result` so far, its `score`, and an `information` matrix.

    Steps, bounds, the information and `here`, the present point, cover the free parameters only.
    """

    def __init__(
        self, objective: Objective, start: Array, box: Box, maxiter: int, guess: Array | None
    ) -> None:
        self.objective = objective
        self.maxiter = maxiter
        self.positions = box.free
        #: The same positions as an index, which is faster as a slice.
        self.free: Array | slice = box.free if len(box.free) < len(start) else slice(None)
        self.lower, self.upper = box.lower[self.free], box.upper[self.free]
        point = np.minimum(np.maximum(start, box.lower), box.upper)
        self.here = point[self.free]
        self.guessed = guess is not None
        whole_guess = guess is not None and not np.isnan(guess.diagonal()).any()
        value, self.score, outer = self._evaluate(point, None if whole_guess else "outer")
        self.information: Array = outer
        if guess is not None:
            self.information = guess if whole_guess else _completed(guess, outer)
        self.result = Optimum(point, value)
        self.finite = bool(np.isfinite(value))

    def _evaluate(self, point: Array, fresh: str | None) -> tuple[float, Array, Any]:
        """The value and the score, with a `fresh` information, "outer" or "hessian", if asked.

        The value is minus infinity unless it and the score are finite.
        """
        information = None
        if fresh == "hessian":
            value, score, information = self.objective.with_information(point, self.positions)
        elif fresh == "outer":
            value, score, outer = self.objective.with_outer(point)
            information = outer[self.free][:, self.free]
        else:
            total, score = self.objective.evaluate(point)
            value = float(total)
        finite = abs(float(value) + float(score.dot(score))) < np.inf
        return float(value) if finite else -np.inf, score, information

    def _within_bounds(self, values: Array) -> Array:
        return np.minimum(np.maximum(values, self.lower), self.upper)  # faster than np.clip

    def _step(self) -> tuple[Array, Array]:
        """The quadratic model's step, and the parameters that no bound holds back.

        A parameter stays on its bound if its score, or its step, points outward.
        """
        score = self.score[self.free]
        inside = (self.lower < self.here) & (self.here < self.upper)
        if np.count_nonzero(inside) == len(inside):
            return uphill_step(self.information, score), inside
        # 1 on an upper bound, and -1 on a lower one.
        side = np.where(self.here >= self.upper, 1, 0) - np.where(self.here <= self.lower, 1, 0)
        moving = inside | (side * score < 0)
        while True:
            step = np.zeros(len(score))
            step[moving] = uphill_step(self.information[moving][:, moving], score[moving])
            outward = side * step > 0
            if not outward.any():
                return step, moving
            moving &= ~outward

    def _longest_move(self, step: Array) -> tuple[float, Array]:
        """The fraction of `step` to try first, and where it ends. A bound is met exactly."""
        length = min(1.0, _LONGEST_STEP / max(map(abs, step.tolist())))
        end = self.here + length * step
        bounded = self._within_bounds(end)
        if np.count_nonzero(end - bounded):
            fractions = np.where(end == bounded, 1.0, (bounded - self.here) / (end - self.here))
            first = fractions.argmin()
            length *= fractions[first]
            end = np.clip(self.here + length * step, self.lower, self.upper)
            end[first] = bounded[first]
        return length, end

    def _move(self, step: Array, fresh: str | None = None) -> bool:
        """Go as far along `step` as raises the likelihood, and say whether any move does.

        A move is shortened until it meets Armijo's condition, up to rounding errors:
        ``rise >= 1e-4 * length * (score @ step)``.
        """
        result = self.result
        length, end = self._longest_move(step)
        slope = float(self.score[self.free].dot(step))
        noise = 1e-14 * (abs(result.value) + 100.0)
        for attempt in range(25):
            point = result.point.copy()
            point[self.free] = end
            value, score, information = self._evaluate(point, fresh)
            rise = value - result.value
            if rise >= 1e-4 * length * slope - noise:
                if information is None or not _is_positive_definite(information):
                    score_fall = (self.score - score)[self.free]
                    information = _bfgs(self.information, end - self.here, score_fall)
                self.information = information
                self.here = end
                self.score = score
                result.point = point
                result.value = value
                result.iterations += 1
                return True
            if attempt == 0 and value > -np.inf and self.objective.drifts and self._has_drifted():
                return True
            # The top of the parabola through both ends, kept between a tenth and a half.
            top = 0.5 * length * slope / (length * slope - rise)
            length *= min(max(top, 0.1), 0.5)
            end = self.here + length * step
        return False

    def _has_drifted(self) -> bool:
        """Evaluate the present point again. If its value has fallen, the step is chosen anew."""
        result = self.result
        value, score, _ = self._evaluate(result.point, None)
        if not -np.inf < value < result.value - _LAST_STEP:
            return False
        result.value, self.score = value, score
        result.iterations += 1
        return True

    def climb(self, rough: bool, watcher: Watcher | None) -> Array | None:
        """Take cheap steps, and return the last one if it ends at an optimum beyond doubt."""
        limit = min(self.maxiter, 60 + 2 * len(self.positions))
        hessian_pays = self.objective.small and not self.guessed
        # The outer product is no guide where the model fits badly. So it is renewed only as long
        # as each step halves the gain. A gain to halve of zero ends that for good.
        gain_to_halve = 0.0 if self.guessed else np.inf
        while True:
            step, moving = self._step()
            score = self.score[self.free]
            gain = float(score.dot(step))
            if watcher is not None:
                watcher(self.result.value, gain)
            near_enough = rough and gain < _ROUGH_GAIN
            if near_enough and self._beyond_doubt(step, moving, slack=_ROUGH):
                return step
            if gain < _LAST_STEP:
                return step if self._beyond_doubt(step, moving) else None
            halved = gain < 0.5 * gain_to_halve
            gain_to_halve = gain if halved else 0.0
            fresh = None
            if hessian_pays and 0.01 < gain < _NEAR:
                fresh = "hessian"
                hessian_pays = False
                gain_to_halve = 0.0
            elif halved and gain > _FAR:
                fresh = "outer"
            if self.result.iterations >= limit or not self._move(step, fresh):
                return None

    def _beyond_doubt(self, step: Array, moving: Array, slack: float = 1.0) -> bool:
        """Whether a small gain can be trusted to mean an optimum: step and score are small too.

        A flat likelihood has long steps. A matrix far too large hides a score that is not small.
        """
        score = np.where(moving, self.score[self.free], 0.0)
        short = step.dot(step) < slack * _SHORT
        return bool(short and score.dot(score) < slack * 1e-3 * self.information.diagonal().min())

    def finish(self, step: Array) -> None:
        """End with a step so short that the quadratic model knows its outcome."""
        result = self.result
        result.point[self.free] = self._within_bounds(self.here + step)
        result.value += 0.5 * float(self.score[self.free].dot(step))
        result.status = "converged"
        result.information = self.information

    def _observe_information(self, step: Array | None) -> None:
        """Compute minus the Hessian. A short `step` is taken first, in the same evaluation."""
        result = self.result
        point = result.point.copy()
        if step is not None:
            point[self.free] = self._within_bounds(self.here + step)
        result.value, self.score, self.information = self._evaluate(point, "hessian")
        result.point = point
        result.information = self.information
        result.exact = True
        self.here = point[self.free]

    def _ends_at_stationary_point(self, step: Array, moving: Array) -> bool:
        """Where the gain is negligible, end the search if it is at a maximum or on a flat ridge.

        At a saddle it goes on, and `step` is turned in place to the axis that curves upward most.
        """
        information = self.information.compress(moving, 0).compress(moving, 1)
        size = len(information)
        if not size or _is_positive_definite(information - _FLAT * np.eye(size)):
            if step.dot(step) < _SHORT:
                self.finish(step)
                return True
            return False
        curvature, axes = np.linalg.eigh(information)
        weakest = axes[:, 0]
        step[moving] = weakest * np.copysign(0.1, step[moving].dot(weakest))
        if curvature[0] > -_FLAT:
            self.result.status = "flat"
            self.result.direction = np.zeros(len(self.result.point))
            self.result.direction[self.free] = step
            return True
        return False

    def newton(self, last_step: Array | None) -> None:
        """End the search by Newton's method, after the climb's `last_step` if it has one."""
        result = self.result
        self._observe_information(last_step)
        while np.isfinite(self.information.sum() + result.value):
            step, moving = self._step()
            gain = self.score[self.free].dot(step)
            if gain < _LAST_STEP and self._ends_at_stationary_point(step, moving):
                return
            if result.iterations >= self.maxiter:
                result.status = "iterations"
                return
            if not self._move(step):
                break
            self._observe_information(None)
        result.status = "stalled"


def _is_positive_definite(matrix: Array) -> bool:
    _, failed = lapack.dpotrf(matrix)
    return not failed


def _completed(guess: Array, outer: Array) -> Array:
    """A guess at the information, in which the rows that are NaN come from the `outer` product.

    Their scores are regressed on the known ones', with the slopes B. They keep what that leaves of
    their variance, and the rest follows the guess: ``outer + [I B]' (guess - outer) [I B]``.
    """
    known = ~np.isnan(guess.diagonal())
    of_known = outer[known][:, known]
    _, slopes, failed = lapack.dposv(of_known, outer[known])
    if failed:
        return outer
    return outer + slopes.T @ (guess[known][:, known] - of_known) @ slopes


def _bfgs(information: Array, move: Array, score_fall: Array) -> Array:
    """Update the information B after a `move` s, over which the score fell by y.

    The BFGS update is ``B + y y' / s'y - B s s'B / s'Bs``. Where ``s'y < 0.2 s'Bs``, y is first
    mixed with ``B s`` until the two sides are equal, which keeps B positive definite.

    References
    ----------
    Nocedal and Wright (2006), Numerical Optimization, Procedure 18.2.
    """
    expected_fall = information.dot(move)
    curvature = move.dot(score_fall)
    expected_curvature = move.dot(expected_fall) + 1e-300
    if curvature < 0.2 * expected_curvature:
        damping = 0.8 * expected_curvature / (expected_curvature - curvature)
        score_fall = damping * score_fall + (1.0 - damping) * expected_fall
        curvature = 0.2 * expected_curvature
    added = score_fall[:, None] * (score_fall / curvature)
    removed = expected_fall[:, None] * (expected_fall / expected_curvature)
    return information + added - removed


def uphill_step(matrix: Array, score: Array) -> Array:
    """Newton's step, ``inverse(matrix) @ score``, made to go uphill.

    If the information `matrix` is not positive definite, its eigenvalues count by their size.
    """
    if not len(score):
        return score
    _, step, failed = lapack.dposv(matrix, score)
    if not failed:
        return step
    if not np.isfinite(matrix).all():
        return score
    curvature, axes = np.linalg.eigh(matrix)
    return axes @ (score @ axes / np.maximum(np.abs(curvature), 1e-8))
