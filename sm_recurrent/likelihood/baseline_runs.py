"""Evaluate the gaps' baselines on their records, a run of neighbouring baselines at a time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from sm_recurrent.core.numerics import Array, dense
from sm_recurrent.likelihood.predictors import Derivatives, Intercepts, Slopes
from sm_recurrent.margins.base import Margin
from sm_recurrent.margins.spline import SplineMargin

#: Turns the derivatives in ``z`` and in its log slope into those in the predictors and the shift.
Pullback = Callable[[Array, Array], tuple[Derivatives, Array]]


class Run(Protocol):
    def evaluate(self, point: Array, shift: Array | None) -> tuple[Array, Array, Pullback]:
        """Each record's ``z`` and its log slope. Covariates `shift` the first coefficient."""


def run_of(family: Margin, y: Array, firsts: list[int], sizes: list[int], subject: Array) -> Run:
    """The records at the centred log times `y`, of which each baseline has the next of `sizes`.

    The baselines' coefficients begin at the positions `firsts`.
    """
    if type(family) is SplineMargin and len(firsts) == 1:
        return _SplineRun(family, y, firsts[0], subject)
    return _FamilyRun(family, y, firsts, sizes, subject)


class _FamilyRun:
    """Any family, which is given each record's coefficients."""

    def __init__(
        self, family: Margin, y: Array, firsts: list[int], sizes: list[int], subject: Array
    ) -> None:
        self.family = family
        self.basis = family.basis(y)
        self.predictors = [
            Intercepts([first + i for first in firsts], sizes, subject)
            for i in range(len(family.parameters))
        ]

    def evaluate(self, point: Array, shift: Array | None) -> tuple[Array, Array, Pullback]:
        coefficients = [predictor.values(point) for predictor in self.predictors]
        if shift is not None:
            coefficients[0] += shift
        z, log_slope, back = self.family.evaluate(self.basis, coefficients)

        def pullback(dz: Array, d_log_slope: Array) -> tuple[Derivatives, Array]:
            d_coefficients = back(dz, d_log_slope)
            return list(zip(self.predictors, d_coefficients, strict=True)), d_coefficients[0]

        return z, log_slope, pullback


class _SplineRun(Slopes):
    """One spline. Its ``z`` and its slope are linear in the coefficients: one matrix product.

    As a predictor it has all the records' ``z``, and then all their slopes.
    """

    def __init__(self, family: SplineMargin, y: Array, first: int, subject: Array) -> None:
        super().__init__(first, np.hstack(list(family.basis(y))).T, subject)

    def evaluate(self, point: Array, shift: Array | None) -> tuple[Array, Array, Pullback]:
        count = len(self.subject)
        both = self.values(point)
        z, slope = dense(both[..., :count]), dense(both[..., count:])

        def pullback(dz: Array, d_log_slope: Array) -> tuple[Derivatives, Array]:
            return [(self, np.concatenate([dz, d_log_slope / slope], axis=-1))], dz

        with np.errstate(invalid="ignore", divide="ignore"):
            return z if shift is None else z + shift, np.log(slope), pullback

    def by_subject(self, derivative: Array, size: int) -> tuple[Array, Array]:
        count = len(self.subject)
        products = derivative * self.columns
        return self.places(size), (products[:, :count] + products[:, count:]).ravel()
