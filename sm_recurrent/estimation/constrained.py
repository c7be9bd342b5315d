"""The likelihood with one function of the parameters held at a value."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sm_recurrent.core.differences import complex_step, with_information
from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.optimizer import Objective


class Quantity:
    """A function of a point, which must accept complex numbers and matrices of points.

    It need not be a working coordinate: a Weibull's log lambda rests on the level, the shape and
    the slopes. To hold it at a value, one coordinate, the `pivot`, follows the `free` ones.
    """

    def __init__(self, function: Callable[[Array], Array], point: Array) -> None:
        self.function = function
        gradient = self.gradient(point)
        # A coordinate in which the function is linear can give it any value.
        linear = np.isclose(self.gradient(point + 0.1), gradient, 1e-9, 0) & (gradient != 0)
        self.linear = bool(linear.any())
        self.pivot = int(np.abs(gradient * linear if self.linear else gradient).argmax())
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
        """An information matrix, for moves in which the pivot follows the other coordinates."""
        gradient, moves = self.gradient(point), np.eye(len(point))
        moves[self.pivot] -= gradient / gradient[self.pivot]
        return moves.T @ matrix @ moves


@dataclass(eq=False)
class Constrained:
    """An objective for the optimiser, in the quantity's free coordinates."""

    likelihood: Objective
    quantity: Quantity
    value: float
    small: bool = False

    def _along(self, score: Array, gradient: Array) -> Array:
        """The chain rule through the pivot."""
        pivot = self.quantity.pivot
        return score - gradient * (score[..., pivot] / gradient[..., pivot])[..., None]

    def evaluate(self, point: Array) -> tuple[Array, Array]:
        each = [self.quantity.placed(row, self.value) for row in np.atleast_2d(point)]
        placed, gradient = (np.reshape(part, point.shape) for part in zip(*each, strict=True))
        value, score = self.likelihood.evaluate(placed)
        return value, self._along(score, gradient)

    def with_outer(self, point: Array) -> tuple[float, Array, Array]:
        point, gradient = self.quantity.placed(point, self.value)
        value, score, outer = self.likelihood.with_outer(point)
        return value, self._along(score, gradient), self.quantity.reduced(point, outer)

    def with_information(self, point: Array, free: Array) -> tuple[float, Array, Array]:
        return with_information(self.evaluate, point, free)

    def at_maximum(self, point: Array) -> tuple[Array, float, float]:
        """The whole point, the log-likelihood, and the maximum's derivative in the held value."""
        (point, gradient), pivot = self.quantity.placed(point, self.value), self.quantity.pivot
        value, score = self.likelihood.evaluate(point)
        return point, float(value), float(score[pivot] / gradient[pivot])
