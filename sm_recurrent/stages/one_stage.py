"""The one-stage approach: parametric margins, estimated together with the copula.

`estimation.stage` says what each member is for.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.checks.advice import one_stage_copula_arguments
from sm_recurrent.checks.copula import COPULA
from sm_recurrent.checks.counts import COUNTS, advice_on_parametric_counts
from sm_recurrent.checks.margins import MARGINS_CHECK
from sm_recurrent.checks.memory import MEMORY
from sm_recurrent.checks.moments import Residuals
from sm_recurrent.checks.slopes import SLOPES_CHECK
from sm_recurrent.checks.subsample import Tested
from sm_recurrent.checks.ties import TIES
from sm_recurrent.copulas.specs import Copula
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Covariates, Sample
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.estimation.global_fit import Estimator
from sm_recurrent.estimation.stage import Stage, StageWording
from sm_recurrent.inference.uncertainty import DeltaMethod, Uncertainty, uncertainty
from sm_recurrent.likelihood.log_likelihood import Likelihood
from sm_recurrent.prediction.next_gap import Forecaster
from sm_recurrent.report.plots.margins import plot_parametric_margins
from sm_recurrent.report.tables import rows_at
from sm_recurrent.stages.algorithm_1 import Algorithm1


class OneStage(Stage):
    """The stage of `DVineModel` and `ArchimedeanModel`, which maximise the paper's formula (11)."""

    name = "one-stage"
    wording = StageWording(
        prefix="",
        no_prediction=(
            "The model gives no distribution for the next gap of {who}: the prediction is NaN. "
            "Check that the fit converged, and that the history is in its time unit."
        ),
        no_interval="the fit has no covariance. Check that it converged",
        resolution_where="",
    )
    has_likelihood = True
    has_step_curves = False
    strategies = MappingProxyType({"global": Estimator, "sequential": Algorithm1})
    cov_types = MappingProxyType(
        {"global": ("nonrobust", "HC0", "cluster"), "sequential": ("HC0", "cluster")}
    )
    covariances = MappingProxyType({})
    bootstrap_kind = "parametric"
    checks = (MARGINS_CHECK, COPULA, MEMORY, SLOPES_CHECK, TIES, COUNTS)

    def forecast_uncertainty(
        self, fit: Fit, function: Callable[[Iterable[Forecaster]], Array], delta: DeltaMethod
    ) -> Uncertainty:
        """The margins have parameters, so a forecast is a function of the point like any other."""

        def at_each(points: Array) -> Array:
            return function(Forecaster.at(fit.model, p, fit.problem.curves(p)) for p in points)

        return uncertainty(fit, at_each, delta)

    def forecasts_by_delta_method(self, fit: Fit) -> bool:
        return fit.replicates is None

    def forecast_points(self, fit: Fit) -> int:
        if fit.replicates is not None:
            return len(fit.replicates.points)
        return 2 * len(fit.point)  # the delta method takes two points for each parameter

    def thinning_for_errors(self, fit: Fit) -> int:
        if fit.replicates is not None:
            return 16  # the replicates average the simulation's error out
        return fit.root.thinning_for_errors

    def residuals(self, fit: Fit, tested: Tested) -> Residuals:
        return Residuals(fit, tested)

    def scores(self, fit: Fit, sample: Sample) -> Array:
        return Likelihood(fit.model, sample).contributions(fit.point)[1]

    def copula_arguments(self, old: Copula, new: Copula) -> dict[str, Any]:
        return one_stage_copula_arguments(old, new)

    def advice_on_counts(self, fit: Fit) -> str:
        return advice_on_parametric_counts(fit)

    def summary_fact(self, fit: Fit) -> tuple[str, str]:
        return "Parameters:", str(len(fit.point))

    def margin_rows(self, fit: Fit, gap: int, at: Any) -> tuple[Covariates, pd.Index | None]:
        designs = {name: fit.coding.design(name) for name in fit.margins.designs}
        if at is None:
            zeros = {name: np.zeros((1, len(design.names))) for name, design in designs.items()}
            return Covariates(np.ones(1, np.intp), zeros), None
        rows, index = rows_at(fit, list(designs.values()), at)
        gaps = np.full(rows.size, gap)
        matrices = {name: fit.coding.matrix_at(name, rows, gaps) for name in designs}
        labels = pd.Index(list(index), tupleize_cols=False) if rows.size > 1 else None
        return Covariates(np.ones(rows.size, np.intp), matrices), labels

    def plot_margins(self, fit: Fit, gaps: list[int], ax: Any) -> Any:
        return plot_parametric_margins(fit, gaps, ax)
