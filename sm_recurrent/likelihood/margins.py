"""The margins as a block of parameters: a baseline for each gap, and then the slopes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate, groupby
from typing import Protocol

import numpy as np

from sm_recurrent.core.errors import RecordError
from sm_recurrent.core.numerics import Array, dense
from sm_recurrent.core.sample import Layout, Sample
from sm_recurrent.likelihood.parameters import Block, Parameter
from sm_recurrent.likelihood.predictors import Derivatives, Intercepts, Slopes
from sm_recurrent.likelihood.scaling import Scaling, check_columns
from sm_recurrent.margins.base import Margin

#: Takes a point. Gives each record's ``z`` and log density, and a function that turns the
#: log-likelihood's derivatives in those two into derivatives in the predictors.
MarginsOnRecords = Callable[[Array], tuple[Array, Array, Callable[[Array, Array], Derivatives]]]


class Curves(Protocol):
    """Fitted margins. Each time or ``z`` comes with its own row of `exog`."""

    def forward(self, gap: int, time: Array, exog: Array) -> Array:
        """``z`` at positive times; NaN beyond `reach`."""

    def inverse(self, gap: int, z: Array, exog: Array) -> Array:
        """The time at ``z``; infinite if the curve does not fall that far."""

    def reach(self, gap: int, exog: Array) -> Array:
        """The longest time of which the margin knows."""


class Margins(Block, ABC):
    """The one object in which a one-stage model and a two-stage model differ."""

    #: 1 if the margins are estimated with the copula, and 2 if before it.
    stages: int
    #: The name of the approach, and what it puts before "likelihood" and "AIC".
    approach: str
    prefix: str
    #: The covariance types of each strategy, the default first, and the default bootstrap.
    cov_types: dict[str, tuple[str, ...]]
    bootstrap_kind: str
    #: Why a prediction can be missing, and why its interval can.
    no_prediction: str
    no_interval: str
    #: The parametric families, or the kind of the nonparametric estimate's weights.
    families: Sequence[Margin] = ()
    weights: str | None = None

    def log_knots(self, gap: int) -> Array:
        """The log times of the knots of a gap's spline; none for another margin."""
        return np.zeros(0)

    @abstractmethod
    def check(self, sample: Sample) -> None:
        """Raise a `RecordError` unless the sample determines the margins."""

    @abstractmethod
    def on_records(self, sample: Sample, layout: Layout, log_time: Array) -> MarginsOnRecords: ...

    @abstractmethod
    def curves(self, point: Array, sample: Sample | None) -> Curves: ...

    @abstractmethod
    def survival(self, curves: Curves, gap: int, times: Array, row: Array) -> Array:
        """A fitted curve at any times, for one row of the design."""


class ParametricMargins(Margins):
    """One of `families` for each gap. The last also serves all later gaps.

    Each baseline's log times are centred, so the optimiser sees one problem in every time unit.
    """

    stages, approach, prefix, bootstrap_kind = 1, "one-stage", "", "parametric"
    no_prediction = (
        "The model gives no distribution for the next gap of {who}: the prediction is NaN. Check "
        "that the fit converged, and that the history is in its time unit."
    )
    no_interval = "the fit has no covariance. Check that it converged"

    def __init__(
        self, families: Sequence[Margin], centres: Array, scaling: Scaling, covariates: list[str]
    ) -> None:
        self.families, self.centres = families, centres
        self.scaling, self.covariates = scaling, covariates
        self.cov_types = {
            "global": ("nonrobust", "HC0", "cluster"),
            "sequential": ("HC0", "cluster"),
        }
        self.rows = [
            Parameter(f"{name}_{j + 1}", "baseline", j, "log" if name in f.positive else "identity")
            for j, f in enumerate(families)
            for name in f.parameters
        ] + [Parameter(name, "slope", null=0.0) for name in covariates]
        #: Where each baseline's coefficients start, and last where the slopes do.
        self.offsets = [0, *accumulate(len(family.parameters) for family in families)]
        self.slopes = slice(self.offsets[-1], len(self.rows))
        #: Neighbouring baselines of one family, which are evaluated together.
        self.alike = [
            (family, list(group))
            for family, group in groupby(range(len(families)), families.__getitem__)
        ]

    @classmethod
    def scaled_to(
        cls, sample: Sample, families: Sequence[Margin], covariates: list[str]
    ) -> ParametricMargins:
        """Margins whose working scale, and any knots, suit this sample."""
        count = len(families)
        baseline, log_time = np.minimum(sample.gap, count - 1), sample.log_time
        records = np.maximum(np.bincount(baseline, minlength=count), 1)
        centres, placed = np.bincount(baseline, log_time, count) / records, list(families)
        for j in (j for j, family in enumerate(families) if family.adaptive):
            events = sample.event & (baseline == j)
            y, copies = log_time[events] - centres[j], sample.copies.repeat(sample.sizes)[events]
            try:
                counted = sample.weighting == "freq"
                placed[j] = (
                    families[j].placed_among(y, copies) if counted else families[j].placed(y)
                )
            except RecordError as error:
                owner = cls._owner(j).capitalize()
                raise RecordError(f"{owner} cannot be fitted: {error}") from None
        scaling = Scaling.of(sample.exog, baseline, count, sample.record_weights)
        return cls(placed, centres, scaling, covariates)

    @staticmethod
    def _owner(baseline: int) -> str:
        """Whose a baseline is, in messages."""
        return f"gap {baseline + 1}"

    def with_covariates(self, sample: Sample, names: list[str]) -> ParametricMargins:
        """The same baselines for the design of another sample."""
        baseline, count = self.baseline(sample.gap), len(self.families)
        scaling = Scaling.of(sample.exog, baseline, count, sample.record_weights)
        return type(self)(self.families, self.centres, scaling, names)

    def baseline(self, gap: Array | int) -> Array:
        """The baseline that serves each gap."""
        return np.minimum(gap, len(self.families) - 1)

    def log_knots(self, gap: int) -> Array:
        j = int(self.baseline(gap))
        return getattr(self.families[j], "knots", np.zeros(0)) + self.centres[j]

    def own(self, baseline: int) -> slice:
        """The positions of one baseline's coefficients."""
        return slice(self.offsets[baseline], self.offsets[baseline + 1])

    def check(self, sample: Sample) -> None:
        baseline = self.baseline(sample.gap)
        check_columns(sample.exog, baseline, len(self.families), self.covariates, "gap")

    def _convert_baselines(self, values: Array, method: str) -> None:
        """Apply each family's `report` or `unreport` in place."""
        for family, group in self.alike:
            first, stop = self.offsets[group[0]], self.offsets[group[-1] + 1]
            width = len(family.parameters)
            columns = [values[..., first + i : stop : width] for i in range(width)]
            converted = getattr(family, method)([c.copy() for c in columns], self.centres[group])
            for column, new in zip(columns, converted, strict=True):
                column[...] = new

    def unscaled(self, point: Array) -> Array:
        out = point.copy()
        if self.covariates:
            slopes = out[..., self.slopes] = point[..., self.slopes] @ self.scaling.rotation.T
            out[..., self.offsets[:-1]] -= slopes @ self.scaling.means.T
        self._convert_baselines(out, "report")
        return out

    def scaled(self, linked: Array) -> Array:
        out, slopes = linked.copy(), linked[..., self.slopes]
        self._convert_baselines(out, "unreport")
        out[..., self.offsets[:-1]] += slopes @ self.scaling.means.T
        out[..., self.slopes] = self.scaling.coefficients(slopes)
        return out

    def loading(self, direction: Array) -> Array:
        slopes = self.scaling.loading(direction[self.slopes])
        return np.append(direction[: self.slopes.start], slopes)

    def defect(self, point: Array, free: Array) -> str | None:
        for j, family in enumerate(self.families):
            if free[self.offsets[j]] and (defect := family.defect(point[self.own(j)])):
                return f"in {self._owner(j)}, {defect}"
        return None

    def on_records(self, sample: Sample, layout: Layout, log_time: Array) -> MarginsOnRecords:
        baseline = self.baseline(layout.gap)
        centred, slopes, parts = log_time - self.centres[baseline], None, []
        if self.covariates:
            design = self.scaling.apply(sample.exog[layout.rows], baseline)
            slopes = Slopes(self.slopes.start, design, layout.subject)
        counts = np.bincount(baseline).tolist()
        for family, group in self.alike:
            if group := [j for j in group if j < len(counts)]:
                rows = slice(sum(counts[: group[0]]), sum(counts[: group[-1] + 1]))
                sizes, subject = [counts[j] for j in group], layout.subject[rows]
                predictors = [
                    Intercepts([self.offsets[j] + i for j in group], sizes, subject)
                    for i in range(len(family.parameters))
                ]
                parts.append((family, rows, family.basis(centred[rows]), predictors))

        def evaluate(point: Array) -> tuple[Array, Array, Callable[[Array, Array], Derivatives]]:
            z, log_slope = np.empty((2, *point.shape[:-1], len(log_time)))
            shift, pullbacks = None if slopes is None else slopes.values(point), []
            for family, rows, basis, predictors in parts:
                coefficients = [each.values(point) for each in predictors]
                if shift is not None:
                    coefficients[0] += shift[..., rows]
                z[..., rows], log_slope[..., rows], back = family.evaluate(basis, coefficients)
                pullbacks.append(back)
            hazard = np.exp(z)

            def pullback(dz: Array, d_density: Array) -> Derivatives:
                dz = dz + d_density * (1.0 - hazard)
                found: Derivatives = []
                d_shift = []
                for (_, rows, _, predictors), back in zip(parts, pullbacks, strict=True):
                    derivatives = back(dz[..., rows], d_density[..., rows])
                    found += zip(predictors, derivatives, strict=True)
                    d_shift.append(derivatives[0])
                return found if slopes is None else [*found, (slopes, np.concatenate(d_shift, -1))]

            # S = exp(-exp(z)), so f = S exp(z) dz/dt, and t dz/dt is the slope in log time.
            return z, z - hazard + log_slope - log_time, pullback

        return evaluate

    def curves(self, point: Array, sample: Sample | None = None) -> ParametricCurves:
        return ParametricCurves(self, point)

    def survival(self, curves: Curves, gap: int, times: Array, row: Array) -> Array:
        return survival_at(curves, gap, times, row[None])


@dataclass(frozen=True, eq=False)
class ParametricCurves:
    """The margins at one point."""

    margins: ParametricMargins
    point: Array

    def _coefficients(self, j: int, exog: Array) -> list[Array]:
        first, *others = self.point[self.margins.own(j)]
        shift = self.margins.scaling.apply(exog, j) @ self.point[self.margins.slopes]
        return [first + shift, *others]

    def forward(self, gap: int, time: Array, exog: Array) -> Array:
        j = int(self.margins.baseline(gap))
        family, y = self.margins.families[j], np.log(time) - self.margins.centres[j]
        return family.evaluate(family.basis(y), self._coefficients(j, exog))[0]

    def inverse(self, gap: int, z: Array, exog: Array) -> Array:
        j = int(self.margins.baseline(gap))
        y = self.margins.families[j].invert(z, self._coefficients(j, exog))
        return np.exp(y + self.margins.centres[j])

    def reach(self, gap: int, exog: Array) -> Array:
        return np.full(len(exog), np.inf)


def survival_at(curves: Curves, gap: int, times: Array, exog: Array) -> Array:
    """``S = exp(-exp(z))``, at zero and at infinity too."""
    with np.errstate(all="ignore"):
        survival = np.exp(-np.exp(curves.forward(gap, dense(times), exog)))
    return np.where(times == 0, 1.0, np.where(times == np.inf, 0.0, survival))
