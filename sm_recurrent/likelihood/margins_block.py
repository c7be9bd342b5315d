"""What the likelihood, and a prediction, ask of any margins."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from sm_recurrent.core.numerics import Array, dense
from sm_recurrent.core.sample import DesignRows, Layout, Sample
from sm_recurrent.likelihood.parameters import Block
from sm_recurrent.likelihood.predictors import Derivatives
from sm_recurrent.margins.base import Margin

#: Takes a point. Gives each record's ``z`` and log density, and a function that turns the
#: log-likelihood's derivatives in those two into derivatives in the predictors.
MarginsOnRecords = Callable[[Array], tuple[Array, Array, Callable[[Array, Array], Derivatives]]]


class Curves(Protocol):
    """Fitted margins. Each time or ``z`` comes with its own row of the `covariates`.

    The hazard follows any changes of those within the gap.
    """

    def forward(self, gap: int, time: Array, covariates: DesignRows) -> Array:
        """``z`` at positive times; NaN beyond `reach`."""

    def inverse(self, gap: int, z: Array, covariates: DesignRows) -> Array:
        """The time at ``z``; infinite if the curve does not fall that far."""

    def reach(self, gap: int, covariates: DesignRows) -> Array:
        """The longest time of which the margin knows."""


class RoughMargins(NamedTuple):
    """A first guess at the margins, from which the search for an estimate begins."""

    #: Each record's ``z`` under that guess.
    z: Array
    #: Gives the block's starting point, from how much too high ``z`` is in each gap.
    point: Callable[[Array], Array]


class Margins(Block, ABC):
    """The distributions of single times. A block without `families` has no parameters."""

    #: The parametric family of each baseline.
    families: Sequence[Margin] = ()
    #: The designs that the gaps' curves read.
    designs: Sequence[str] = ("margins",)
    #: Why the curves of a fit that converged can be NaN for some covariates, if they can.
    without_distribution = ""

    @staticmethod
    def owner(baseline: int) -> str:
        """Whose a baseline is, in messages."""
        return f"gap {baseline + 1}"

    def log_knots(self, gap: int) -> Array:
        """The log times of the knots of a gap's spline; none for another margin."""
        return np.zeros(0)

    def slope_scales(self) -> dict[str, str]:
        """For each slope, what it is the log of."""
        return {}

    def with_columns(self, sample: Sample, columns: Mapping[str, list[str]]) -> Margins:
        """The same baselines for another sample, whose designs have these `columns`."""
        return self

    def with_families(self, sample: Sample, families: Sequence[Margin]) -> Margins:
        """The block with these families, and with knots and a working scale from this sample."""
        return self

    def with_smaller_splines(self, sample: Sample, point: Array) -> Margins:
        """The block with one knot fewer in each spline whose hazard turns negative at `point`.

        It is the block itself if there is no such spline.
        """
        return self

    @abstractmethod
    def rough(self, sample: Sample) -> RoughMargins:
        """A first guess at the margins of this sample."""

    @abstractmethod
    def on_records(self, sample: Sample, layout: Layout, log_time: Array) -> MarginsOnRecords:
        """The margins at one log time for each record of the layout, as a function of a point."""

    @abstractmethod
    def curves(self, point: Array, sample: Sample | None) -> Curves:
        """The fitted curves. `sample` is None if the records have been removed."""

    @abstractmethod
    def survival(self, curves: Curves, gap: int, times: Array, row: DesignRows) -> Array:
        """A fitted curve at any times, for one row of the design."""


def survival_at(curves: Curves, gap: int, times: Array, covariates: DesignRows) -> Array:
    """A gap's survival probabilities ``S = exp(-exp(z))``, at times of zero and infinity too."""
    with np.errstate(all="ignore"):
        survival = np.exp(-np.exp(curves.forward(gap, dense(times), covariates)))
    survival = np.where(times == np.inf, 0.0, survival)
    return np.where(times == 0, 1.0, survival)
