"""The likelihood with one function of the parameters held at a value, for profile likelihoods."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sm_recurrent.core.differences import complex_step, with_information
from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.optimizer import Objective


class Quantity:
    """A function of a point that a profile holds at a value.

    It need not be a working coordinate: a Weibull's log lambda rests on the level, the shape and
    the slopes. To hold it at a value, one coordinate, the `pivot`, follows the `free` ones. The
    function must accept complex numbers and matrices of points.
    """

    def __init__(self, function: Callable[[Array], Array], point: Array) -> None:
        self.function = function
        gradient = self.gradient(point)
        # A coordinate in which the function is linear can give it any value.
        unchanged = np.isclose(self.gradient(point + 0.1), gradient, rtol=1e-9, atol=0)
        linear = unchanged & (gradient != 0)
        self.linear = bool(linear.any())
        candidates = np.where(linear, gradient, 0.0) if self.linear else gradient
        self.pivot = int(np.abs(candidates).argmax())
        self.free = np.delete(np.arange(len(point)), self.pivot)

    def gradient(self, point: Array) -> Array:
        return complex_step(self.function, point)

    def placed(self, point: Array, value: float) -> tuple[Array, Array]:
        """The point with its pivot moved so that the function has this value, and the gradient."""
        point = point.copy()
        for _ in range(30):  # Newton's method, which needs one step for a linear pivot
            gradient = self.gradient(point)
            step = (value - self.function(point)) / gradient[self.pivot]
            point[self.pivot] += step
            if self.linear or not abs(step) > 1e-9:
                return point, gradient
        return point * np.nan, gradient

    def reduced(self, point: Array, matrix: Array) -> Array:
        """An information matrix, for moves in which the pivot follows the other coordinates.

        It is ``M' matrix M``, with ``M = I - e g' / g[pivot]`` for the function's gradient g and
        the pivot's unit vector e.
        """
        gradient = self.gradient(point)
        moves = np.eye(len(point))
        moves[self.pivot] -= gradient / gradient[self.pivot]
        return moves.T @ matrix @ moves


@dataclass(eq=False)
class Constrained:
    """The `Objective` in which a `quantity` is held at a `value`, in its free coordinates."""

    likelihood: Objective
    quantity: Quantity
    value: float
    small: bool = False
    drifts: bool = False

    def _free_score(self, score: Array, gradient: Array) -> Array:
        """The score when the pivot follows: ``score - g score[pivot] / g[pivot]``."""
        pivot = self.quantity.pivot
        return score - gradient * (score[..., pivot] / gradient[..., pivot])[..., None]

    def evaluate(self, point: Array) -> tuple[Array, Array]:
        by_row = [self.quantity.placed(row, self.value) for row in np.atleast_2d(point)]
        points, gradients = zip(*by_row, strict=True)
        value, score = self.likelihood.evaluate(np.reshape(points, point.shape))
        return value, self._free_score(score, np.reshape(gradients, point.shape))

    def with_outer(self, point: Array) -> tuple[float, Array, Array]:
        point, gradient = self.quantity.placed(point, self.value)
        value, score, outer = self.likelihood.with_outer(point)
        return value, self._free_score(score, gradient), self.quantity.reduced(point, outer)

    def with_information(self, point: Array, free: Array) -> tuple[float, Array, Array]:
        return with_information(self.evaluate, point, free)

    def at_maximum(self, point: Array) -> tuple[Array, float, float]:
        """The whole point, the log-likelihood, and the maximum's derivative in the held value."""
        point, gradient = self.quantity.placed(point, self.value)
        pivot = self.quantity.pivot
        value, score = self.likelihood.evaluate(point)
        return point, float(value), float(score[pivot] / gradient[pivot])
