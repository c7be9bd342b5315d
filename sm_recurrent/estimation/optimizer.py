"""Maximise a likelihood within bounds, and judge the result by its score and curvature.

Steps come from the outer product of the scores while far from the optimum, then from BFGS
updates of it. Newton steps on the observed information finish and certify the fit.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import optimize
from scipy.linalg import lapack

from sm_recurrent.core.numerics import Array

#: A gain is ``score @ step``: the squared distance to the optimum in standard errors. Below
#: this one, one more step ends a fit.
_LAST_STEP = 1e-5
#: Above the first gain the outer product is recomputed; below it, BFGS updates do better.
#: Below the second, the likelihood is quadratic enough for a cheap Hessian to pay.
_FAR, _NEAR = 2.0, 16.0
#: Less information than this, on the working scale, means that nothing bounds an estimate.
_FLAT = 1e-3
#: A converged fit's last step has a squared length below this.
_SHORT = 1e-6
_LONGEST_STEP = 2.0
#: A rough fit loosens the tests of convergence by this factor, and ends below this gain: a
#: fiftieth of a standard error from the optimum. It knows the log-likelihood there to 1e-4.
_ROUGH, _ROUGH_GAIN = 400.0, 4e-4

SCIPY_METHODS = {"bfgs": "L-BFGS-B", "lbfgs": "L-BFGS-B", "nm": "Nelder-Mead", "powell": "Powell"}


class Objective(Protocol):
    #: Whether the Hessian costs only a few evaluations, because calls outweigh arithmetic.
    small: bool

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
    """`status` is "converged", "iterations", "stalled", "flat" or "undefined"."""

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
    point, name = start.copy(), SCIPY_METHODS[method]
    gradient = name == "L-BFGS-B"

    def loss(values: Array) -> Any:
        point[box.free] = values
        value, score = objective.evaluate(point)
        height = -float(value) if np.isfinite(value) else 1e300
        return (height, -score[box.free]) if gradient else height

    lower, upper = box.lower[box.free], box.upper[box.free]
    found = optimize.minimize(
        loss,
        np.clip(start[box.free], lower, upper),
        method=name,
        jac=gradient,
        bounds=optimize.Bounds(lower, upper),
        options={"maxiter": maxiter},
    )
    point[box.free] = found.x
    return point, int(found.nit)


def maximize(
    objective: Objective,
    start: Array,
    box: Box,
    maxiter: int,
    guess: Array | None = None,
    certify: bool = True,
    rough: bool = False,
) -> Optimum:
    """Climb from `start`, using a `guess` at the information if there is one.

    Without `certify`, the Hessian is computed only if the climb ends in doubt.
    """
    search = _Search(objective, start, box, maxiter, guess)
    if search.finite:
        settled = search.climb(rough)
        if certify or settled is None:
            search.newton(settled)
        else:
            search.finish(settled)
    return search.result


class _Search:
    def __init__(
        self, objective: Objective, start: Array, box: Box, maxiter: int, guess: Array | None
    ) -> None:
        self.objective, self.maxiter, self.positions = objective, maxiter, box.free
        self.free: Array | slice = box.free if len(box.free) < len(start) else slice(None)
        self.lower, self.upper = box.lower[self.free], box.upper[self.free]
        point = np.minimum(np.maximum(start, box.lower), box.upper)
        self.here = point[self.free]
        value, self.score, outer = self._evaluate(point, "outer" if guess is None else None)
        self.matrix: Array = outer if guess is None else guess
        self.result, self.guessed = Optimum(point, value), guess is not None
        self.finite = bool(np.isfinite(value))

    def _evaluate(self, point: Array, fresh: str | None) -> tuple[float, Array, Any]:
        """The value and the score, with a `fresh` matrix, "outer" or "hessian", if asked."""
        matrix = None
        if fresh == "hessian":
            value, score, matrix = self.objective.with_information(point, self.positions)
        elif fresh == "outer":
            value, score, matrix = self.objective.with_outer(point)
            matrix = matrix[self.free][:, self.free]
        else:
            total, score = self.objective.evaluate(point)
            value = float(total)
        finite = abs(float(value) + float(score.dot(score))) < np.inf
        return float(value) if finite else -np.inf, score, matrix

    def _step(self) -> tuple[Array, Array]:
        """The quadratic model's step, and the parameters that no bound holds back."""
        score = self.score[self.free]
        inside = (self.lower < self.here) & (self.here < self.upper)
        if np.count_nonzero(inside) == len(inside):
            return uphill_step(self.matrix, score), inside
        side = (self.here >= self.upper).astype(np.int8) - (self.here <= self.lower)
        moving = inside | (side * score < 0)
        while True:
            step = np.zeros(len(score))
            step[moving] = uphill_step(self.matrix[moving][:, moving], score[moving])
            outward = side * step > 0
            if not outward.any():
                return step, moving
            moving &= ~outward

    def _move(self, step: Array, fresh: str | None = None) -> bool:
        """Go as far along `step` as raises the likelihood. A bound is met exactly."""
        result = self.result
        length = min(1.0, _LONGEST_STEP / max(map(abs, step.tolist())))
        end = self.here + length * step
        inside = np.minimum(np.maximum(end, self.lower), self.upper)
        if np.count_nonzero(end - inside):
            shares = np.where(end == inside, 1.0, (inside - self.here) / (end - self.here))
            first = shares.argmin()
            length *= shares[first]
            end = np.clip(self.here + length * step, self.lower, self.upper)
            end[first] = inside[first]
        slope = float(self.score[self.free].dot(step))
        noise = 1e-14 * (abs(result.value) + 100.0)
        for _ in range(25):
            point = result.point.copy()
            point[self.free] = end
            value, score, matrix = self._evaluate(point, fresh)
            rise = value - result.value
            if rise >= 1e-4 * length * slope - noise:
                if matrix is None or lapack.dpotrf(matrix)[1]:
                    matrix = _bfgs(self.matrix, end - self.here, (self.score - score)[self.free])
                self.matrix, self.here, self.score = matrix, end, score
                result.point, result.value = point, value
                result.iterations += 1
                return True
            # The top of the parabola through both ends, kept between a tenth and a half.
            length *= min(max(0.5 * length * slope / (length * slope - rise), 0.1), 0.5)
            end = self.here + length * step
        return False

    def climb(self, rough: bool) -> Array | None:
        """Take cheap steps, and return the last one if it ends at an optimum beyond doubt."""
        result, last = self.result, 0.0 if self.guessed else np.inf
        limit = min(self.maxiter, 60 + 2 * len(self.positions))
        hessian_pays = self.objective.small and not self.guessed
        while True:
            step, moving = self._step()
            score = self.score[self.free]
            gain = float(score.dot(step))
            near = rough and gain < _ROUGH_GAIN
            if near and _beyond_doubt(step, score * moving, self.matrix, _ROUGH):
                return step
            if gain < _LAST_STEP:
                return step if _beyond_doubt(step, score * moving, self.matrix) else None
            # The outer product is no guide where the model fits badly: see that it helps.
            fresh = "outer" if _FAR < gain < 0.5 * last else None
            last = gain if gain < 0.5 * last else 0.0
            if hessian_pays and 0.01 < gain < _NEAR:
                fresh, last, hessian_pays = "hessian", 0.0, False
            if result.iterations >= limit or not self._move(step, fresh):
                return None

    def finish(self, step: Array) -> None:
        """Take a step so short that the quadratic model knows its outcome."""
        result = self.result
        result.point[self.free] = np.minimum(np.maximum(self.here + step, self.lower), self.upper)
        result.value += 0.5 * float(self.score[self.free].dot(step))
        result.status, result.information = "converged", self.matrix

    def _curvature(self, step: Array | None) -> None:
        """The observed information. A short `step` is taken first, in the same evaluation."""
        result, point = self.result, self.result.point.copy()
        if step is not None:
            point[self.free] = np.minimum(np.maximum(self.here + step, self.lower), self.upper)
        result.value, self.score, self.matrix = self._evaluate(point, "hessian")
        result.point, result.information, result.exact = point, self.matrix, True
        self.here = point[self.free]

    def newton(self, last: Array | None) -> None:
        result = self.result
        while True:
            self._curvature(last)
            if not np.isfinite(self.matrix.sum() + result.value):
                result.status = "stalled"
                return
            (step, moving), last = self._step(), None
            if self.score[self.free].dot(step) < _LAST_STEP:
                matrix = self.matrix.compress(moving, 0).compress(moving, 1)
                if len(matrix) and lapack.dpotrf(matrix - _FLAT * np.eye(len(matrix)))[1]:
                    curvature, axes = np.linalg.eigh(matrix)
                    step[moving] = axes[:, 0] * np.copysign(0.1, step[moving].dot(axes[:, 0]))
                    if curvature[0] > -_FLAT:
                        result.status, result.direction = "flat", np.zeros(len(result.point))
                        result.direction[self.free] = step
                        return
                elif step.dot(step) < _SHORT:
                    self.finish(step)
                    return
            if result.iterations >= self.maxiter:
                result.status = "iterations"
                return
            if not self._move(step):
                result.status = "stalled"
                return


def _beyond_doubt(step: Array, score: Array, matrix: Array, slack: float = 1.0) -> bool:
    """A flat likelihood has long steps. A matrix far too large hides a score that is not small."""
    short = step.dot(step) < slack * _SHORT
    return bool(short and score.dot(score) < slack * 1e-3 * matrix.diagonal().min())


def _bfgs(matrix: Array, moved: Array, change: Array) -> Array:
    """The BFGS update. Powell's damping keeps the matrix positive definite."""
    expected_change = matrix.dot(moved)
    seen, expected = moved.dot(change), moved.dot(expected_change) + 1e-300
    if seen < 0.2 * expected:
        share = 0.8 * expected / (expected - seen)
        change, seen = share * change + (1.0 - share) * expected_change, 0.2 * expected
    gained = change[:, None] * (change / seen)
    return matrix + gained - expected_change[:, None] * (expected_change / expected)


def uphill_step(matrix: Array, score: Array) -> Array:
    """``matrix \\ score``. Curvature of the wrong sign is reflected, so the step goes uphill."""
    if not len(score):
        return score
    _, step, failed = lapack.dposv(matrix, score)
    if not failed:
        return step
    if not np.isfinite(matrix).all():
        return score
    curvature, axes = np.linalg.eigh(matrix)
    return axes @ (score @ axes / np.maximum(np.abs(curvature), 1e-8))
