"""The margins as a block of parameters: a baseline for each gap, and then the slopes."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, groupby

import numpy as np

from sm_recurrent.core.errors import RecordError
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import DesignRows, Layout, Sample
from sm_recurrent.likelihood.baseline_runs import Run, run_of
from sm_recurrent.likelihood.changing_covariates import (
    GapTimes,
    LogHazards,
    LogHazardsAtPoint,
    forward_with_changes,
    inverse_with_changes,
    log_hazards_with_changes,
)
from sm_recurrent.likelihood.margins_block import (
    Curves,
    Margins,
    MarginsOnRecords,
    RoughMargins,
    survival_at,
)
from sm_recurrent.likelihood.parameters import Parameter, Regression
from sm_recurrent.likelihood.predictors import Derivatives, Slopes
from sm_recurrent.likelihood.scaling import Scaling, check_columns
from sm_recurrent.margins import margin_family, place, unplaced
from sm_recurrent.margins.base import Margin
from sm_recurrent.margins.spline import Spline, SplineMargin


class ParametricMargins(Margins):
    """The margins of a one-stage model: one of `families` for each gap, the last for all later.

    A family gives the log cumulative hazard z as a function of the log time, and the covariates
    add ``x @ slopes`` to its first coefficient. Then ``S = exp(-exp(z))``, and
    ``log f(t) = z - exp(z) + log(dz / dlog t) - log t``.

    Each baseline's log times are centred, so the optimiser sees one problem in every time unit.

    References
    ----------
    Barthel, Geerdens, Czado and Janssen, arXiv:1712.05845, Section 5.1, without covariates.
    """

    #: The name of the design of its covariates.
    design = "margins"

    def __init__(
        self, families: Sequence[Margin], centres: Array, scaling: Scaling, covariates: list[str]
    ) -> None:
        self.families = families
        self.centres = centres
        self.scaling = scaling
        self.covariates = covariates
        self.rows = []
        for j, family in enumerate(families):
            for name in family.parameters:
                link = "log" if name in family.positive else "identity"
                self.rows.append(Parameter(f"{name}_{j + 1}", "baseline", owner=j, link=link))
        self.rows += [Parameter(name, "slope", null=0.0) for name in covariates]
        #: Where each baseline's coefficients start, and last where the slopes do.
        self.offsets = [0, *accumulate(len(family.parameters) for family in families)]
        self.slopes = slice(self.offsets[-1], len(self.rows))
        runs = [list(run) for _, run in groupby(range(len(families)), lambda j: id(families[j]))]
        #: Each family with its neighbouring baselines, which are evaluated together.
        self._baselines_by_family = [(families[run[0]], run) for run in runs]

    @staticmethod
    def times_of(sample: Sample) -> Sample:
        """The times that these margins describe: here, the sample's gaps."""
        return sample

    @classmethod
    def scaled_to(
        cls, sample: Sample, families: Sequence[Margin], covariates: list[str]
    ) -> ParametricMargins:
        """Margins whose working scale, and any knots, suit this sample."""
        families = [unplaced(family) for family in families]
        times = cls.times_of(sample)
        count = len(families)
        baseline = np.minimum(times.gap, count - 1)
        records = np.maximum(np.bincount(baseline, minlength=count), 1)
        centres = np.bincount(baseline, times.log_time, count) / records
        placed = list(families)
        for j, family in enumerate(families):
            if not family.adaptive:
                continue
            events = times.event & (baseline == j)
            copies = times.record_copies[events]
            try:
                placed[j] = place(family, times.log_time[events] - centres[j], copies)
            except RecordError as error:
                name = cls._name_in_errors(j).capitalize()
                raise RecordError(f"{name} cannot be fitted: {error}") from None
        regression = regression_on(times, cls.design, count)
        scaling = Scaling.of(*regression, times.by_piece(times.record_weights))
        return cls(placed, centres, scaling, covariates)

    @classmethod
    def _name_in_errors(cls, baseline: int) -> str:
        return cls.owner(baseline)

    def with_families(self, sample: Sample, families: Sequence[Margin]) -> ParametricMargins:
        return self.scaled_to(sample, families, self.covariates)

    def with_baselines(self, families: Sequence[Margin]) -> ParametricMargins:
        """The block with these families, which are placed already, on the same working scale."""
        return type(self)(families, self.centres, self.scaling, self.covariates)

    def with_columns(self, sample: Sample, columns: Mapping[str, list[str]]) -> ParametricMargins:
        times = self.times_of(sample)
        weights = times.by_piece(times.record_weights)
        scaling = Scaling.of(*self.regressions(sample)[self.design], weights)
        return type(self)(self.families, self.centres, scaling, columns[self.design])

    def with_smaller_splines(self, sample: Sample, point: Array) -> ParametricMargins:
        # The likelihood keeps a hazard positive at the event times alone. Between two clumps of
        # them a cubic can overshoot. The smallest spline, a Weibull, cannot.
        smaller = {}
        for j, family in enumerate(self.families):
            if not isinstance(family, SplineMargin) or family.df <= 1:
                continue
            if self.baseline_defect(point, j, sample):
                smaller[j] = margin_family(Spline(family.df - 1) if family.df > 2 else "weibull")
        if not smaller:
            return self
        families = [smaller.get(j, family) for j, family in enumerate(self.families)]
        return self.with_resized_splines(sample, families)

    def with_resized_splines(self, sample: Sample, families: Sequence[Margin]) -> ParametricMargins:
        """The block with these families, in which the slopes keep their meaning."""
        return self.with_families(sample, families)

    def regressions(self, sample: Sample) -> dict[str, Regression]:
        return {self.design: regression_on(self.times_of(sample), self.design, len(self.families))}

    def slope_scales(self) -> dict[str, str]:
        kinds = np.array(["time" if family.accelerated else "hazard" for family in self.families])
        scales = {}
        # Among margins of both kinds, a column is zero throughout the gaps of one kind.
        for row, means in zip(self.rows[self.slopes], self.scaling.means.T, strict=True):
            acts_on = set(kinds[means != 0]) or set(kinds)
            scales[row.name] = f"log {' or '.join(sorted(acts_on))} ratio"
        return scales

    def named_slopes(self, point: Array) -> dict[str, float]:
        """Every parameter after the baselines, on its natural scale."""
        slopes = self.scaling.rotation @ point[self.slopes]
        return dict(zip(self.covariates, slopes.tolist(), strict=True))

    def working_slopes(self, slopes: Mapping[str, float]) -> Array:
        """The inverse of `named_slopes`. A slope that is not named is zero."""
        values = np.array([slopes.get(name, 0.0) for name in self.covariates])
        return self.scaling.coefficients(values)

    def mean_covariates(self, baseline: int) -> dict[str, dict[str, float]]:
        """The covariates to which a baseline refers on the working scale, by design and column."""
        return {self.design: dict(zip(self.covariates, self.scaling.means[baseline], strict=True))}

    def rough(self, sample: Sample) -> RoughMargins:
        """Weibull margins without slopes, fitted as if the gaps were independent."""
        times = self.times_of(sample)
        count = len(self.families)
        baseline = self.baseline(times.gap)
        y = times.log_time - self.centres[baseline]
        level, shape = _rough_weibull(y, times.event, baseline, count)

        def point(bias: Array) -> Array:
            unbiased = level - bias.take(np.arange(count), mode="clip")
            coefficients: list[float] = []
            for j, family in enumerate(self.families):
                coefficients.extend(family.start(float(unbiased[j]), float(shape[j])))
            return np.concatenate([coefficients, np.zeros(len(self.rows) - self.slopes.start)])

        return RoughMargins(level[baseline] + shape[baseline] * y, point)

    def baseline(self, gap: Array | int) -> Array:
        """The baseline that serves each gap."""
        return np.minimum(gap, len(self.families) - 1)

    def log_knots(self, gap: int) -> Array:
        j = int(self.baseline(gap))
        return self.families[j].royston_parmar_knots() + self.centres[j]

    def _positions(self, baseline: int) -> slice:
        """The positions of one baseline's coefficients."""
        return slice(self.offsets[baseline], self.offsets[baseline + 1])

    def check(self, sample: Sample) -> None:
        check_columns(*self.regressions(sample)[self.design], self.covariates, "gap")

    def _convert_baselines(self, values: Array, method: str) -> None:
        """Change the baselines' scale in place, by each family's `report` or `unreport`."""
        for family, baselines in self._baselines_by_family:
            first, stop = self.offsets[baselines[0]], self.offsets[baselines[-1] + 1]
            width = len(family.parameters)
            columns = [values[..., first + i : stop : width] for i in range(width)]
            copies = [column.copy() for column in columns]
            converted = getattr(family, method)(copies, self.centres[baselines])
            for column, new in zip(columns, converted, strict=True):
                column[...] = new

    def unscaled(self, point: Array) -> Array:
        out = point.copy()
        if self.covariates:
            slopes = point[..., self.slopes] @ self.scaling.rotation.T
            out[..., self.slopes] = slopes
            out[..., self.offsets[:-1]] -= slopes @ self.scaling.means.T
        self._convert_baselines(out, "report")
        return out

    def scaled(self, linked: Array) -> Array:
        out = linked.copy()
        slopes = linked[..., self.slopes]
        self._convert_baselines(out, "unreport")
        out[..., self.offsets[:-1]] += slopes @ self.scaling.means.T
        out[..., self.slopes] = self.scaling.coefficients(slopes)
        return out

    def loading(self, direction: Array) -> Array:
        slopes = self.scaling.loading(direction[self.slopes])
        return np.append(direction[: self.slopes.start], slopes)

    def baseline_defect(self, point: Array, baseline: int, sample: Sample) -> str | None:
        """Why a baseline gives no distribution for the sample's covariates, if so."""
        return self.families[baseline].defect(point[self._positions(baseline)])

    def defect(self, point: Array, free: Array, sample: Sample) -> str | None:
        for j in range(len(self.families)):
            if not free[self.offsets[j]]:
                continue
            if defect := self.baseline_defect(point, j, sample):
                return f"in {self._name_in_errors(j)}, {defect}"
        return None

    def _runs(self, times: GapTimes, baseline: Array) -> list[tuple[slice, Run]]:
        """Divide some times, each with its `baseline`, among the families."""
        centred = times.log_time - self.centres[baseline]
        counts = np.bincount(baseline, minlength=len(self.families)).tolist()
        runs = []
        for family, baselines in self._baselines_by_family:
            reached = [j for j in baselines if counts[j]]
            if not reached:
                continue
            rows = slice(sum(counts[: reached[0]]), sum(counts[: reached[-1] + 1]))
            sizes = [counts[j] for j in reached]
            firsts = [self.offsets[j] for j in reached]
            runs.append((rows, run_of(family, centred[rows], firsts, sizes, times.subject[rows])))
        return runs

    def log_hazards(self, times: GapTimes) -> LogHazardsAtPoint:
        """The log cumulative hazards and their slopes, for covariates that are held as they are."""
        baseline = self.baseline(times.gap)
        slopes = None
        if self.covariates:
            design = self.scaling.apply(times.covariates.design(self.design), baseline)
            slopes = Slopes(self.slopes.start, design, times.subject)
        runs = self._runs(times, baseline)

        def evaluate(point: Array) -> LogHazards:
            z, log_slope = np.empty((2, *point.shape[:-1], len(times.log_time)))
            shift = None if slopes is None else slopes.values(point)
            pullbacks = []
            for rows, run in runs:
                own_shift = None if shift is None else shift[..., rows]
                z[..., rows], log_slope[..., rows], back = run.evaluate(point, own_shift)
                pullbacks.append(back)

            def pullback(dz: Array, d_log_slope: Array) -> Derivatives:
                derivatives: Derivatives = []
                d_shift = []
                for (rows, _), back in zip(runs, pullbacks, strict=True):
                    of_run, d_own_shift = back(dz[..., rows], d_log_slope[..., rows])
                    derivatives += of_run
                    d_shift.append(d_own_shift)
                if slopes is not None:
                    derivatives.append((slopes, np.concatenate(d_shift, -1)))
                return derivatives

            return z, log_slope, pullback

        return evaluate

    def on_records(self, sample: Sample, layout: Layout, log_time: Array) -> MarginsOnRecords:
        times = GapTimes(layout.gap, layout.subject, sample.select(layout.rows), log_time)
        log_hazards = log_hazards_with_changes(self.log_hazards, times)

        def evaluate(point: Array) -> tuple[Array, Array, Callable[[Array, Array], Derivatives]]:
            z, log_slope, back = log_hazards(point)
            hazard = np.exp(z)

            def pullback(dz: Array, d_density: Array) -> Derivatives:
                return back(dz + d_density * (1.0 - hazard), d_density)

            # S = exp(-exp(z)), so f = S exp(z) dz/dt, and t dz/dt is the slope in log time.
            log_f = z - hazard + log_slope - log_time
            return z, log_f, pullback

        return evaluate

    def curves(self, point: Array, sample: Sample | None = None) -> ParametricCurves:
        return ParametricCurves(self, point)

    def survival(self, curves: Curves, gap: int, times: Array, row: DesignRows) -> Array:
        return survival_at(curves, gap, times, row)


@dataclass(frozen=True, eq=False)
class ParametricCurves:
    """The fitted `Curves` of parametric margins: the margins at one point."""

    margins: ParametricMargins
    point: Array

    def _coefficients(self, j: int, covariates: DesignRows) -> list[Array]:
        """Baseline j's coefficients, of which the first has a value for each row of covariates."""
        first, *others = self.point[self.margins._positions(j)]
        exog = covariates.design(self.margins.design)
        shift = self.margins.scaling.apply(exog, j) @ self.point[self.margins.slopes]
        return [first + shift, *others]

    def forward(self, gap: int, time: Array, covariates: DesignRows) -> Array:
        return forward_with_changes(partial(self.held_forward, gap), time, covariates)

    def inverse(self, gap: int, z: Array, covariates: DesignRows) -> Array:
        held = partial(self.held_forward, gap), partial(self.held_inverse, gap)
        return inverse_with_changes(*held, z, covariates)

    def held_forward(self, gap: int, time: Array, covariates: DesignRows) -> Array:
        """`forward` for covariates that stay as they are throughout the gap."""
        j = int(self.margins.baseline(gap))
        family = self.margins.families[j]
        y = np.log(time) - self.margins.centres[j]
        return family.evaluate(family.basis(y), self._coefficients(j, covariates))[0]

    def held_inverse(self, gap: int, z: Array, covariates: DesignRows) -> Array:
        j = int(self.margins.baseline(gap))
        y = self.margins.families[j].invert(z, self._coefficients(j, covariates))
        return np.exp(y + self.margins.centres[j])

    def reach(self, gap: int, covariates: DesignRows) -> Array:
        return np.full(len(covariates.design(self.margins.design)), np.inf)


def regression_on(sample: Sample, design: str, baselines: int) -> Regression:
    """A design over all pieces of the gaps, with an intercept for each of so many baselines."""
    baseline = np.minimum(sample.by_piece(sample.gap), baselines - 1)
    return Regression(sample.piece_design(design), baseline, baselines)


def _rough_weibull(y: Array, event: Array, group: Array, groups: int) -> tuple[Array, Array]:
    """A rough Weibull fit, ``z = level + shape y``, to the log times y of each group.

    With ``w = exp(shape y)`` and sums over all records, the likelihood equations are::

        1 / shape = sum(w y) / sum(w) - mean(y of the events)
        level = log(events / sum(w))

    The shape starts at one over the standard deviation of the events' y. It takes two damped
    steps, each to the geometric mean of itself and of what the first equation gives.
    """
    event_group = group[event]
    event_y = y[event]
    events = np.maximum(np.bincount(event_group, minlength=groups), 1.0)
    mean = np.bincount(event_group, event_y, groups) / events
    variance = np.bincount(event_group, event_y * event_y, groups) / events - mean * mean
    shape = 1.0 / np.sqrt(np.maximum(variance, 0.01))
    for _ in range(2):
        weight = np.exp(shape[group] * y)
        excess = np.bincount(group, weight * y, groups) / np.bincount(group, weight, groups) - mean
        shape = np.sqrt(shape / np.maximum(excess, 0.02))
    level = np.log(events / np.bincount(group, np.exp(shape[group] * y), groups))
    return level, shape
