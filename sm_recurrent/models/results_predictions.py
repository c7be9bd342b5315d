"""What results say of the future: predictions, and new records."""

from __future__ import annotations

from typing import Any

import pandas as pd

from sm_recurrent.models.statsmodels_results import LikelihoodResults
from sm_recurrent.prediction.new_records import simulate_fit
from sm_recurrent.prediction.next_gap import Forecaster
from sm_recurrent.prediction.request import Request
from sm_recurrent.report import plots
from sm_recurrent.report.prediction import Prediction

NSIM = 2000


class PredictionResults(LikelihoodResults):
    """The members of `GapTimeResults` that predict and simulate."""

    def predict(
        self,
        exog: Any = None,
        which: str = "survival",
        times: Any = None,
        q: Any = None,
        nsim: int = NSIM,
        rng: Any = 0,
    ) -> pd.DataFrame:
        """Look forward from the end of each history.

        Parameters
        ----------
        exog : DataFrame, optional
            Histories in the shape of the fitted data; by default the fitted ones. A censored
            last row is time already survived, and a new subject is one censored row of length
            zero. Covariates carry forward from the last row.
        which : {"survival", "event", "quantile", "count", "count_quantile"}
            The chance of no event within `times`, or of one; the waiting time at each of `q`;
            the expected number of events within `times`, or its quantiles at each of `q`.
        times, q : array_like
            At most a million values. `q` defaults to the median.
        nsim, rng : optional
            The number of draws behind a count, at most a million, and their seed.

        Returns
        -------
        DataFrame
            One row a subject.

        Examples
        --------
        >>> history = pd.DataFrame({"id": 1, "gap": [0.3, 0.1], "event": [1, 0], "trt": 1})
        >>> res.predict(history, times=[0.25, 0.5, 1.0]).shape
        (1, 3)
        """
        request = Request(self._fit.problem, exog, which, times, q, nsim, rng)
        return request.predict(Forecaster.of(self._fit))

    def get_prediction(
        self,
        exog: Any = None,
        which: str = "survival",
        times: Any = None,
        q: Any = None,
        nsim: int = NSIM,
        rng: Any = 0,
    ) -> Prediction:
        """`predict` with standard errors and confidence intervals.

        A one-stage fit uses the delta method, or its replicates after `bootstrap`. A two-stage
        fit uses the jackknife, which includes the error of its margins.

        Examples
        --------
        >>> new = pd.DataFrame({"id": [1], "gap": 0.0, "event": 0, "trt": 1})
        >>> list(res.get_prediction(new, times=[1.0]).summary_frame().columns)
        ['predicted', 'se', 'ci_lower', 'ci_upper']
        """
        return Prediction(self._fit, Request(self._fit.problem, exog, which, times, q, nsim, rng))

    def simulate(self, rng: Any = None) -> pd.DataFrame:
        """New records for the fitted subjects, from the model and the estimated censoring.

        The columns are ``id``, ``start``, ``stop``, ``gap``, ``event`` and the covariates.
        The model's own names for the ids and the response are added, so that it can be fitted
        again. The manual's page on prediction has the details.

        Examples
        --------
        >>> res.simulate(rng=1)["id"].nunique()
        300
        """
        return simulate_fit(self._fit, rng)

    def plot_prediction(
        self,
        exog: Any,
        which: str = "survival",
        times: Any = None,
        alpha: float = 0.05,
        ax: Any = None,
    ) -> Any:
        """Plot the predictions for a few histories, with pointwise confidence bands.

        Parameters
        ----------
        exog : DataFrame
            Histories, as for `predict`.
        which : {"survival", "event", "count"}
        times : array_like, optional
            By default a grid over the range of the fitted gaps.
        alpha : float
        ax : matplotlib Axes, optional
            It is returned.
        """
        return plots.plot_prediction(self._fit, exog, which, times, alpha, NSIM, ax)
