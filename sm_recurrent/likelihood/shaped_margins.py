"""Margins on which covariates act differently early and late in a gap."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from sm_recurrent.core.numerics import Array, quantiles_of_copies
from sm_recurrent.core.sample import DesignRows, Sample
from sm_recurrent.likelihood.changing_covariates import GapTimes, LogHazards, LogHazardsAtPoint
from sm_recurrent.likelihood.parameters import Parameter, Regression
from sm_recurrent.likelihood.parametric_margins import (
    ParametricCurves,
    ParametricMargins,
    regression_on,
)
from sm_recurrent.likelihood.predictors import Derivatives, Slopes
from sm_recurrent.likelihood.scaling import Scaling, check_columns
from sm_recurrent.margins import is_own_margin
from sm_recurrent.margins.base import Margin, Tiltable
from sm_recurrent.margins.parametric import Exponential, Weibull

#: The quantiles of the events' gaps that count as short, median and long.
_QUANTILES = np.array([0.1, 0.5, 0.9])


class Shape(NamedTuple):
    """What the margins learn of the shape's covariates from a sample."""

    #: The names of its columns.
    covariates: list[str]
    #: A short, the median and a long gap that ends in an event. The median is ``t0``.
    times: Array
    scaling: Scaling


class ShapedMargins(ParametricMargins):
    """Parametric margins whose log cumulative hazards are tilted by covariates ``w``:

        log H(t) = log H_j(t) + x'b + w'd log(t / t0).

    ``w'd`` is a record's *tilt*. It adds to the slope of ``log H`` in ``log t``, and the hazard is
    positive only where that sum is. On the working scale ``w`` is centred within each baseline,
    whose own slope takes up the mean tilt. An exponential margin has no slope that could.

    References
    ----------
    Royston and Parmar (2002), doi:10.1002/sim.1203, for effects that depend on time.
    """

    designs = ("margins", "shape")
    without_distribution = (
        "With shape, covariates beyond the fitted ones can make the hazard negative."
    )

    def __init__(self, plain: ParametricMargins, shape: Shape) -> None:
        super().__init__(plain.families, plain.centres, plain.scaling, plain.covariates)
        self.plain = plain
        self.shape = shape
        self.log_t0 = float(np.log(shape.times[1]))
        # Rho is reported for covariates of zero. Far from the data, it may well be negative.
        for j, family in enumerate(self.families):
            if isinstance(family, Weibull):
                rho = self.offsets[j] + 1
                self.rows[rho] = self.rows[rho]._replace(link="identity")
        self.rows += [Parameter(f"shape_{name}", "shape", null=0.0) for name in shape.covariates]
        self.tilts = slice(self.slopes.stop, len(self.rows))
        self.trailing = len(shape.covariates)

    @classmethod
    def of(
        cls,
        plain: ParametricMargins,
        sample: Sample,
        covariates: list[str],
        times: Array | None = None,
    ) -> ShapedMargins:
        """The `plain` margins with a shape. Its `times` come from the sample unless given."""
        _check_tiltable(plain.families)
        if times is None:
            copies = sample.record_copies[sample.event]
            times = quantiles_of_copies(sample.middle_time[sample.event], copies, _QUANTILES)
        regression = regression_on(sample, "shape", len(plain.families))
        scaling = Scaling.of(*regression, sample.by_piece(sample.record_weights))
        has_slope = np.array([not isinstance(family, Exponential) for family in plain.families])
        shape = Shape(
            covariates=covariates,
            times=times,
            scaling=Scaling(np.where(has_slope[:, None], scaling.means, 0.0), scaling.rotation),
        )
        return cls(plain, shape)

    def with_families(self, sample: Sample, families: Sequence[Margin]) -> ShapedMargins:
        return self.of(self.plain.with_families(sample, families), sample, self.shape.covariates)

    def with_baselines(self, families: Sequence[Margin]) -> ShapedMargins:
        return ShapedMargins(self.plain.with_baselines(families), self.shape)

    def with_columns(self, sample: Sample, columns: Mapping[str, list[str]]) -> ShapedMargins:
        plain = self.plain.with_columns(sample, columns)
        return self.of(plain, sample, columns["shape"], self.shape.times)

    def with_resized_splines(self, sample: Sample, families: Sequence[Margin]) -> ShapedMargins:
        plain = self.plain.with_families(sample, families)
        return self.of(plain, sample, self.shape.covariates, self.shape.times)

    def regressions(self, sample: Sample) -> dict[str, Regression]:
        shape = regression_on(sample, "shape", len(self.families))
        return {**super().regressions(sample), "shape": shape}

    def check(self, sample: Sample) -> None:
        super().check(sample)
        names = [f"{name} in shape" for name in self.shape.covariates]
        check_columns(*self.regressions(sample)["shape"], names, "gap")

    def named_slopes(self, point: Array) -> dict[str, float]:
        tilts = self.shape.scaling.rotation @ point[self.tilts]
        names = [row.name for row in self.rows[self.tilts]]
        return super().named_slopes(point) | dict(zip(names, tilts.tolist(), strict=True))

    def working_slopes(self, slopes: Mapping[str, float]) -> Array:
        tilts = np.array([slopes.get(row.name, 0.0) for row in self.rows[self.tilts]])
        return np.append(super().working_slopes(slopes), self.shape.scaling.coefficients(tilts))

    def mean_covariates(self, baseline: int) -> dict[str, dict[str, float]]:
        means = dict(zip(self.shape.covariates, self.shape.scaling.means[baseline], strict=True))
        return {**super().mean_covariates(baseline), "shape": means}

    def unscaled(self, point: Array) -> Array:
        # Each baseline is now c0 + c1 log t + ..., and gives back its mean tilt.
        out = super().unscaled(point)
        out[..., self.tilts] = point[..., self.tilts] @ self.shape.scaling.rotation.T
        for at, family, mean_tilt in self._mean_tilts(out):
            if isinstance(family, Weibull):
                out[..., at + 1] = np.exp(out[..., at + 1].copy())
            out[..., at] += mean_tilt * self.log_t0
            out[..., at + 1] -= mean_tilt
        return out

    def scaled(self, linked: Array) -> Array:
        out = linked.copy()
        for at, family, mean_tilt in self._mean_tilts(linked):
            out[..., at] -= mean_tilt * self.log_t0
            out[..., at + 1] += mean_tilt
            if isinstance(family, Weibull):
                out[..., at + 1] = np.log(out[..., at + 1].copy())
        out[..., self.tilts] = self.shape.scaling.coefficients(linked[..., self.tilts])
        return super().scaled(out)

    def _mean_tilts(self, linked: Array) -> list[tuple[int, Margin, Array]]:
        """The position, family and mean tilt of each baseline that has a slope of its own."""
        means = linked[..., self.tilts] @ self.shape.scaling.means.T
        return [
            (self.offsets[j], family, means[..., j])
            for j, family in enumerate(self.families)
            if not isinstance(family, Exponential)
        ]

    def loading(self, direction: Array) -> Array:
        tilts = self.shape.scaling.loading(direction[self.tilts])
        return np.append(super().loading(direction), tilts)

    def tilt(self, point: Array, baseline: int, matrix: Array) -> Array:
        """The tilt of these rows of the shape's design, less that which the baseline holds."""
        return self.shape.scaling.apply(matrix, baseline) @ point[self.tilts]

    def least_slope(self, point: Array, baseline: int) -> float:
        """The least slope of a baseline's ``log H`` in ``log t``, before any tilt."""
        family = cast(Tiltable, self.families[baseline])
        return family.least_slope(point[self._positions(baseline)])

    def baseline_defect(self, point: Array, baseline: int, sample: Sample) -> str | None:
        matrix, baselines, _ = regression_on(sample, "shape", len(self.families))
        least_tilt = self.tilt(point, baseline, matrix[baselines == baseline]).min(initial=np.inf)
        if self.least_slope(point, baseline) + least_tilt > 0:
            return None
        return (
            "shape makes the hazard negative for some subjects. Simplify shape, or limit the "
            "range of its covariates"
        )

    def log_hazards(self, times: GapTimes) -> LogHazardsAtPoint:
        untilted = super().log_hazards(times)
        matrix = times.covariates.design("shape")
        design = self.shape.scaling.apply(matrix, self.baseline(times.gap))
        tilts = Slopes(self.tilts.start, design, times.subject)
        lever = times.log_time - self.log_t0

        def evaluate(point: Array) -> LogHazards:
            z, log_slope, untilted_back = untilted(point)
            tilt = tilts.values(point)
            own_slope = np.exp(log_slope)
            slope = own_slope + tilt

            def pullback(dz: Array, d_log_slope: Array) -> Derivatives:
                # A censored record has no use for its slope, which need not be a number.
                used = d_log_slope != 0
                d_slope = np.where(used, d_log_slope / slope, 0.0)
                d_own = np.where(used, d_slope * own_slope, 0.0)
                return [*untilted_back(dz, d_own), (tilts, dz * lever + d_slope)]

            with np.errstate(invalid="ignore", divide="ignore"):
                return z + tilt * lever, np.log(slope), pullback

        return evaluate

    def curves(self, point: Array, sample: Sample | None = None) -> ShapedCurves:
        return ShapedCurves(self, point)


@dataclass(frozen=True, eq=False)
class ShapedCurves(ParametricCurves):
    """The fitted curves of `ShapedMargins`. They are NaN where the hazard would turn negative."""

    margins: ShapedMargins

    def _tilt(self, baseline: int, covariates: DesignRows) -> Array:
        tilt = self.margins.tilt(self.point, baseline, covariates.design("shape"))
        return np.where(self.margins.least_slope(self.point, baseline) + tilt > 0, tilt, np.nan)

    def held_forward(self, gap: int, time: Array, covariates: DesignRows) -> Array:
        tilt = self._tilt(int(self.margins.baseline(gap)), covariates)
        untilted = super().held_forward(gap, time, covariates)
        return untilted + tilt * (np.log(time) - self.margins.log_t0)

    def log_hazard(self, gap: int, time: Array, covariates: DesignRows) -> Array:
        """The hazard is ``s H / t``, where ``s`` is the slope of ``log H`` in ``log t``."""
        j = int(self.margins.baseline(gap))
        family = self.margins.families[j]
        basis = family.basis(np.log(time) - self.margins.centres[j])
        own_slope = np.exp(family.evaluate(basis, self._coefficients(j, covariates))[1])
        slope = own_slope + self._tilt(j, covariates)
        return self.held_forward(gap, time, covariates) + np.log(slope / time)

    def held_inverse(self, gap: int, z: Array, covariates: DesignRows) -> Array:
        margins = self.margins
        j = int(margins.baseline(gap))
        tilt = self._tilt(j, covariates)
        # The family counts the tilt from its own centre, and not from t0.
        z = z - tilt * (margins.centres[j] - margins.log_t0)
        family = cast(Tiltable, margins.families[j])
        y = family.invert_tilted(z, self._coefficients(j, covariates), tilt)
        return np.exp(y + margins.centres[j])


def can_be_tilted(family: Margin) -> bool:
    return isinstance(family, Tiltable) and not is_own_margin(family)


def _check_tiltable(families: Sequence[Margin]) -> None:
    for family in families:
        if not can_be_tilted(family):
            raise ValueError(
                f"shape needs Weibull, exponential or spline margins, not {family.name} ones. "
                'Give margins="spline", or leave shape out.'
            )
