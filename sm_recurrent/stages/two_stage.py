"""The two-stage approach: nonparametric margins first, and then the copula on what they give.

`estimation.stage` says what each member is for.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.checks.copula import COPULA
from sm_recurrent.checks.counts import COUNTS
from sm_recurrent.checks.memory import MEMORY
from sm_recurrent.checks.moments import Residuals
from sm_recurrent.checks.subsample import Tested
from sm_recurrent.checks.ties import TIES
from sm_recurrent.copulas.specs import Copula
from sm_recurrent.core.errors import counted, warn
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Covariates, Sample
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.estimation.stage import Stage, StageWording
from sm_recurrent.inference.covariance import CovarianceType, inverse_information, sandwich
from sm_recurrent.inference.uncertainty import DeltaMethod, Uncertainty, jackknife_deviations
from sm_recurrent.prediction.next_gap import Forecaster
from sm_recurrent.stages.algorithm_2 import Algorithm2
from sm_recurrent.stages.follow_up_check import FOLLOW_UP
from sm_recurrent.stages.heavy_tail import heavy_tail, heavy_tail_advice
from sm_recurrent.stages.jackknife import JACKKNIFE_GROUPS, Jackknife
from sm_recurrent.stages.jackknifed_residuals import JackknifedResiduals
from sm_recurrent.stages.nonparametric_margins import nonparametric, step_curves
from sm_recurrent.stages.second_stage import SecondStage
from sm_recurrent.stages.step_curves_plot import plot_step_curves
from sm_recurrent.stages.strata import strata_of
from sm_recurrent.stages.weights_check import WEIGHTS_CHECK


def _jackknife_covariance(fit: Fit) -> Array:
    deviations = jackknife_deviations(Jackknife(fit).points)
    return deviations.T @ deviations


def _naive_covariance(fit: Fit) -> Array:
    """Stage 2's own covariance. Only a global fit's equations are the score of one likelihood."""
    if fit.strategy == "global":
        return inverse_information(fit)
    return sandwich(fit)


class TwoStage(Stage):
    """The stage of `TwoStageModel`, whose copula maximises the paper's formula (14)."""

    name = "two-stage"
    wording = StageWording(
        prefix="Pseudo-",
        no_prediction=(
            "The estimated margin of a two-stage fit does not reach the time asked for, or a gap "
            "in the history, for {who}: the prediction is NaN. Ask for shorter times, or use a "
            "DVineModel with a parametric margin."
        ),
        no_interval="the margin has too few events in that span of time. Use a DVineModel",
        resolution_where=" in a DVineModel",
    )
    has_likelihood = False
    has_step_curves = True
    strategies = MappingProxyType({"global": SecondStage, "sequential": Algorithm2})
    cov_types = MappingProxyType(dict.fromkeys(strategies, ("jackknife", "naive")))
    covariances = MappingProxyType(
        {
            "jackknife": CovarianceType(
                _jackknife_covariance,
                "A grouped jackknife over subjects, which redoes both stages.",
            ),
            "naive": CovarianceType(_naive_covariance, "Takes the pseudo-observations as known."),
        }
    )
    bootstrap_kind = "subjects"
    checks = (COPULA, MEMORY, TIES, WEIGHTS_CHECK, FOLLOW_UP, COUNTS)

    def caution(self, fit: Fit) -> str | None:
        if nonparametric(fit.margins).weights == "total" and heavy_tail(fit):
            return heavy_tail_advice(fit)
        return None

    def warn_about_subgroups(self, fits: Mapping[Any, Fit], term: str) -> Collection[Any]:
        """Warn of the subgroup with the heaviest tail, and count the others that have one."""
        plateaus = {}
        for key, fit in fits.items():
            if plateau := heavy_tail(fit):
                plateaus[key] = plateau
        if not plateaus:
            return ()
        worst = max(plateaus, key=plateaus.__getitem__)
        if caution := self.caution(fits[worst]):
            others = f" and {counted(len(plateaus) - 1, 'other')}" if len(plateaus) > 1 else ""
            warn(f"Subgroup {worst}{others} of {term}: {caution}")
        return plateaus

    def remember(self, fit: Fit) -> None:
        heavy_tail(fit)

    def caution_of_simulated_replicates(self, fit: Fit) -> str | None:
        if not heavy_tail(fit):
            return None
        return (
            "The estimated margins level off well above zero, so replicates drawn from them "
            'are unlike the data, and their intervals are biased. Use kind="subjects".'
        )

    def forecast_uncertainty(
        self, fit: Fit, function: Callable[[Iterable[Forecaster]], Array], delta: DeltaMethod
    ) -> Uncertainty:
        """The margins have no parameters, so the jackknife estimates them anew."""
        values = function(Jackknife(fit).forecasters())
        return Uncertainty(jackknife_deviations(values), np.ones(len(values)))

    def forecasts_by_delta_method(self, fit: Fit) -> bool:
        return False

    def forecast_points(self, fit: Fit) -> int:
        return JACKKNIFE_GROUPS

    def thinning_for_errors(self, fit: Fit) -> int:
        return 1  # the jackknife magnifies the simulation's error

    def residuals(self, fit: Fit, tested: Tested) -> Residuals:
        return JackknifedResiduals(fit)

    def scores(self, fit: Fit, sample: Sample) -> Array:
        """The margins have no score, so a test takes no credit for the estimates."""
        return np.zeros((len(sample.sizes), 0))

    def copula_arguments(self, old: Copula, new: Copula) -> dict[str, Any]:
        return {"copula": new}

    def advice_on_counts(self, fit: Fit) -> str:
        return "Use the one-stage DVineModel."

    def summary_fact(self, fit: Fit) -> tuple[str, str]:
        return "Weights:", nonparametric(fit.margins).weights

    def notes(self, fit: Fit) -> tuple[list[str], list[str]]:
        strata = strata_of(fit.coding).label
        within = f" within strata of {strata}" if strata else ""
        further = [
            f"The margins are nonparametric{within}. The criteria are those of a "
            "pseudo-likelihood: compare them only with two-stage fits of the same weights and "
            "strata."
        ]
        if fit.cov_type == "naive":
            further.append(
                "Naive standard errors ignore that the margins are estimated, and are too small."
            )
        if fit.counts.short and nonparametric(fit.margins).weights == "total":
            further.append(
                f"Taken as complete: {counted(fit.counts.short, 'subject')} whose history ends at "
                "an event before max_gaps."
            )
        first = [heavy_tail_advice(fit)] if heavy_tail(fit) else []
        return first, further

    def why_unranked(self, first: Fit, other: Fit) -> str | None:
        these, those = _signature_of_strata(first), _signature_of_strata(other)
        same_strata = len(these) == len(those) and np.allclose(these, those, rtol=1e-10, atol=0)
        same_weights = nonparametric(first.margins).weights == nonparametric(other.margins).weights
        if same_strata and same_weights:
            return None
        return "they differ in their weights or strata"

    def check_has_slopes(self, purpose: str) -> None:
        raise ValueError(
            f"{purpose} by their slopes, and a TwoStageModel has none: its factors only split the "
            "margins into strata. Use a DVineModel."
        )

    def margin_rows(self, fit: Fit, gap: int, at: Any) -> tuple[Covariates, pd.Index | None]:
        if at is not None:
            raise ValueError("at is for one-stage fits. A two-stage fit shows every stratum.")
        present = list(step_curves(fit).strata)
        strata = strata_of(fit.coding)
        labels = [strata.split.keys[i] for i in present]
        index = pd.Index(labels, name="stratum", tupleize_cols=False) if strata.label else None
        return Covariates.of_rows(np.array(present)[:, None], "margins"), index

    def plot_margins(self, fit: Fit, gaps: list[int], ax: Any) -> Any:
        return plot_step_curves(fit, gaps, ax)


def _signature_of_strata(fit: Fit) -> Array:
    """Numbers that tell who is in each stratum, however the formula spells that.

    Each is a stratum's size times the sum of its curves' times.
    """
    strata = step_curves(fit).strata.values()
    return np.sort([n * sum(curve.times.sum() for curve in gaps) for n, gaps in strata])
