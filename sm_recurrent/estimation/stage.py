"""What the package asks of a way to estimate the margins. The folder `stages` has the two."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import pandas as pd

from sm_recurrent.copulas.specs import Copula
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Covariates, Sample
from sm_recurrent.estimation.global_fit import Estimator

if TYPE_CHECKING:  # a stage answers the later folders too
    from sm_recurrent.checks.finding import Check
    from sm_recurrent.checks.moments import Residuals
    from sm_recurrent.checks.subsample import Tested
    from sm_recurrent.estimation.fit import Fit
    from sm_recurrent.inference.covariance import CovarianceType
    from sm_recurrent.inference.uncertainty import DeltaMethod, Uncertainty
    from sm_recurrent.prediction.next_gap import Forecaster


class StageWording(NamedTuple):
    """The words in tables, warnings and advice that depend on the stage."""

    #: What stands before "Log-Likelihood" and "AIC".
    prefix: str
    #: Why a prediction for ``{who}`` can be missing, and why its interval can.
    no_prediction: str
    no_interval: str
    #: In the checks' advice: where `resolution` goes, if that takes another model.
    resolution_where: str


class Stage(ABC):
    """Whether the margins are estimated with the copula, or before it. It holds no state."""

    #: "one-stage" or "two-stage", in tables and in a saved file.
    name: ClassVar[str]
    wording: ClassVar[StageWording]
    #: Whether the margins give a density, so that the model has a likelihood of the gaps.
    has_likelihood: ClassVar[bool]

    # Its estimates.

    #: The estimator of each strategy.
    strategies: ClassVar[Mapping[str, type[Estimator]]]

    def caution(self, fit: Fit) -> str | None:
        """The warning that is due when this fit is made, if any."""
        return None

    def warn_about_subgroups(self, fits: Mapping[Any, Fit], term: str) -> Collection[Any]:
        """Give one warning for what many subgroups would each say, and name those subgroups."""
        return ()

    def remember(self, fit: Fit) -> None:  # noqa: B027
        """Work out what it will be asked after the records are removed."""

    # Its uncertainty.

    #: The covariance types of each strategy, the default first.
    cov_types: ClassVar[Mapping[str, tuple[str, ...]]]
    #: Those of them that only this stage has.
    covariances: ClassVar[Mapping[str, CovarianceType]]
    #: The kind of bootstrap that it takes by default.
    bootstrap_kind: ClassVar[str]

    def caution_of_simulated_replicates(self, fit: Fit) -> str | None:
        """Why a parametric bootstrap of this fit may mislead, if so."""
        return None

    @abstractmethod
    def forecast_uncertainty(
        self, fit: Fit, function: Callable[[Iterable[Forecaster]], Array], delta: DeltaMethod
    ) -> Uncertainty:
        """The uncertainty of what the model predicts, which rests on its margins too.

        `function` takes the model at many values of its parameters, and gives a row for each.
        """

    @abstractmethod
    def forecasts_by_delta_method(self, fit: Fit) -> bool:
        """Whether those models are the upper ends of some axes, and then their lower ends."""

    @abstractmethod
    def forecast_points(self, fit: Fit) -> int:
        """How many models `forecast_uncertainty` gives to its function."""

    @abstractmethod
    def thinning_for_errors(self, fit: Fit) -> int:
        """A simulated mean's uncertainty needs one of its histories in this many."""

    #: Whether the fitted margins are step functions, which end at the last observed time.
    has_step_curves: ClassVar[bool]

    # Its checks.

    checks: ClassVar[Sequence[Check]]

    @abstractmethod
    def residuals(self, fit: Fit, tested: Tested) -> Residuals:
        """The fit's residuals, whose tests allow for the way that the margins were estimated."""

    @abstractmethod
    def scores(self, fit: Fit, sample: Sample) -> Array:
        """Each subject's scores, as far as they show what estimation takes out of a test."""

    @abstractmethod
    def copula_arguments(self, old: Copula, new: Copula) -> dict[str, Any]:
        """The arguments that give the stage's model the `new` copula in place of the `old`."""

    @abstractmethod
    def advice_on_counts(self, fit: Fit) -> str:
        """What to do if the fitted number of events does not follow the observed one."""

    # What it says.

    @abstractmethod
    def summary_fact(self, fit: Fit) -> tuple[str, str]:
        """The last label and value on the left of the summary's head."""

    def notes(self, fit: Fit) -> tuple[list[str], list[str]]:
        """What the reader of any table of this fit should know: first of all, and further on."""
        return [], []

    def why_unranked(self, first: Fit, other: Fit) -> str | None:
        """Why the criteria of two fits of this stage and of the same records do not compare."""
        return None

    def check_has_slopes(self, purpose: str) -> None:  # noqa: B027
        """Refuse something that needs slopes, if this stage's factors have none."""

    @abstractmethod
    def margin_rows(self, fit: Fit, gap: int, at: Any) -> tuple[Covariates, pd.Index | None]:
        """The design rows at which a table shows a gap's margin, and their labels if it has any."""

    @abstractmethod
    def plot_margins(self, fit: Fit, gaps: list[int], ax: Any) -> Any:
        """Draw the margins of these gaps, which count from 1."""
