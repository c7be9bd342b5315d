"""What a parametric margin has to supply."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np

from sm_recurrent.core.extensions import Part
from sm_recurrent.core.numerics import Array

Coefficients = Sequence[Array]
#: Takes the weights of ``z`` and of the log slope, and returns each coefficient's derivative.
Pullback = Callable[[Array, Array], Coefficients]
Evaluation = tuple[Array, Array, Pullback]


class Margin(Part, ABC):
    """A gap's distribution, as its log cumulative hazard ``z`` in the centred log time ``y``.

    S(t) = exp(-exp(z(y))),  y = log t - centre

    The coefficients are unbounded and of order one. Covariates add to the first of them, which
    makes a margin proportional in its hazards or, if `accelerated`, in its times.
    """

    _part_noun = "margin"
    _part_table = "MARGINS"
    #: The margin as the user gave it, if this one is the result of placing that.
    _placed_from: Margin | None = None

    accelerated: ClassVar[bool] = False
    #: Whether the margin has to be `placed` among its gap's event times.
    adaptive: ClassVar[bool] = False
    #: The reported parameters, and those of them that are positive.
    parameters: tuple[str, ...]
    positive: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def evaluate(self, basis: Array, coefficients: Coefficients) -> Evaluation:
        """``z``, the log of its slope in ``y``, and their pullback."""

    @abstractmethod
    def invert(self, z: Array, coefficients: Coefficients) -> Array:
        """The ``y`` at which the log cumulative hazard is `z`. Only the first coefficient, to
        which the covariates add, may differ between records."""

    @abstractmethod
    def start(self, level: float, shape: float) -> Sequence[float]:
        """Coefficients that resemble the Weibull margin ``z = level + shape y``."""

    @abstractmethod
    def report(self, coefficients: Coefficients, centre: Array) -> Coefficients:
        """The parameters for ``log t = y + centre``, with the positive ones as logs.

        This and `unreport` must accept complex numbers, which give their exact derivatives.
        """

    def unreport(self, reported: Coefficients, centre: Array) -> Coefficients:
        """The inverse of `report`. Override it if that does more than shift the log time."""
        return self.report(reported, -centre)

    def basis(self, y: Array) -> Array:
        """What `evaluate` needs of the times. It is computed once for a fit."""
        return y

    def placed(self, y: Array) -> Margin:
        """The margin made ready for a gap with these event times. Only an `adaptive` one is asked.

        What it learns belongs in the attributes of the margin that it returns, which are saved.
        """
        return self

    def placed_among(self, y: Array, copies: Array) -> Margin:
        """The same where each time stands for a whole number of `copies`."""
        return self.placed(y.repeat(copies))

    def resembling(self, curve: Callable[[Array], Array]) -> Sequence[float]:
        """Coefficients whose ``z`` is near another margin's, which `curve` gives at any ``y``."""
        before, level, after = curve(np.array([-1.0, 0.0, 1.0])).tolist()
        return self.start(level, (after - before) / 2)

    def royston_parmar_knots(self) -> Array:
        """The knots, in ``y``, if this is the package's spline. Any other margin has none."""
        return np.zeros(0)

    def defect(self, coefficients: Array) -> str | None:
        """Why these coefficients give no distribution, if so."""
        return None

    def _required_attributes(self) -> tuple[str, ...]:
        return () if self.adaptive else ("parameters",)  # `placed` may decide on their number


class Tiltable(ABC):
    """A margin with proportional hazards, to whose ``z`` a multiple of ``y`` can be added."""

    @abstractmethod
    def least_slope(self, coefficients: Array) -> float:
        """The least slope of ``z`` in ``y``."""

    @abstractmethod
    def invert_tilted(self, z: Array, coefficients: Coefficients, tilt: Array) -> Array:
        """The ``y`` at which the log cumulative hazard plus ``tilt * y`` is `z`."""
