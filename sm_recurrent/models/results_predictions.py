"""What results say of the future: predictions, and new records."""

from __future__ import annotations

from typing import Any

import pandas as pd

from sm_recurrent.core.progress import working
from sm_recurrent.means.curves import Groups
from sm_recurrent.means.fitted import fitted_means
from sm_recurrent.means.plot import plot_mean_events
from sm_recurrent.means.table import MeanEvents
from sm_recurrent.models.statsmodels_results import LikelihoodResults
from sm_recurrent.prediction.new_records import simulate_fit
from sm_recurrent.prediction.next_gap import Forecaster
from sm_recurrent.prediction.request import Request
from sm_recurrent.records.formulas.caller import caller_namespace
from sm_recurrent.report import plots
from sm_recurrent.report.prediction import Prediction

#: The default number of draws behind a predicted count.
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
        which : {"survival", "event", "terminal", "quantile", "count", "count_quantile"}
            The chance of no event within `times`, of an event, or of the terminal event; the
            waiting time at each of `q`; the expected number of events within `times`, or its
            quantiles at each of `q`. With a terminal event, "survival" and "quantile" refer to
            the first of the two kinds, and the others to the events before the terminal one.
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
        request = Request(self._fit.problem, exog, which, times=times, q=q, nsim=nsim, rng=rng)
        with working("predict"):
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
        request = Request(self._fit.problem, exog, which, times=times, q=q, nsim=nsim, rng=rng)
        with working("get_prediction"):
            return Prediction(self._fit, request)

    def mean_events(
        self,
        times: Any,
        by: str | None = None,
        measure: str = "events",
        standardize: bool = True,
        nsim: int | None = None,
        rng: Any = 0,
        value: None = None,
    ) -> MeanEvents:
        """The model's mean number of events by some times, averaged over the fitted subjects.

        The printed table shows each group's observed mean beside it, where there is one. It warns
        if over a tenth of a mean or a rate comes from events beyond the longest history in the
        records. With ``m`` events in that history, the share is ``E max(N - m, 0) / E N``.

        Parameters
        ----------
        times : array_like
            Times at risk since the origin.
        by : str, optional
            A column. Every subject, with the covariates of its first row, is given each of its
            values in turn. ``"C(arm, Treatment('placebo'))"`` names the reference of contrasts.
        measure : {"events", "alive", "rate"}
            The events, the restricted mean time alive, or the events for each unit of that time.
        standardize : bool
            If false, average within the observed groups. `by` may then be any term of `fit_by`.
        nsim, rng : optional
            The number of simulated histories a group, rounded up to a power of 2, and their seed.
            By default there are as many as keep the simulation's error under a tenth of the
            standard error.
        value : None
            Only the observed mean, ``res.model.mean_events``, takes a value.

        Returns
        -------
        MeanEvents

        Examples
        --------
        >>> res.mean_events([0.1], by="trt").contrast("ratio").shape
        (1, 5)
        """
        if value is not None:
            raise ValueError(
                "A fitted mean takes no value, as the model describes only when the events come. "
                "Use the observed mean, res.model.mean_events(times, value=...). For one type of "
                "event, you can also fit the records of that type alone."
            )
        with working("mean_events"):
            curves = fitted_means(
                self._fit,
                times,
                by=by,
                caller=caller_namespace(PredictionResults),
                measure=measure,
                standardize=standardize,
                nsim=nsim,
                rng=rng,
            )
        return MeanEvents(self._fit.problem, curves, fitted=True)

    def plot_mean_events(self, by: str | None = None, ax: Any = None, alpha: float = 0.05) -> Any:
        """Plot the fitted mean number of events over the observed one and its pointwise band.

        Both are averaged within the observed groups of the fitted subjects, and count the same
        gaps. The band allows for the fit's clusters, and is faint where it does not hold.

        Parameters
        ----------
        by : str, optional
            A term that divides the subjects, as for `fit_by`.
        ax : matplotlib Axes, optional
            It is returned.
        alpha : float
        """
        groups = Groups.of(self._fit.problem, by, caller_namespace(PredictionResults))
        with working("plot_mean_events"):
            return plot_mean_events(self._fit, groups, alpha, ax)

    def simulate(self, rng: Any = None) -> pd.DataFrame:
        """New records for the fitted subjects, from the model and the estimated censoring.

        The columns are ``id``, ``start``, ``stop``, ``gap``, ``event`` and the covariates.
        The model's own names for the ids and the response are added, so that it can be fitted
        again. The manual's guide to simulating a study has the details.

        Examples
        --------
        >>> res.simulate(rng=1)["id"].nunique()
        300
        """
        with working("simulate"):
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
        which : {"survival", "event", "terminal", "count"}
        times : array_like, optional
            By default a grid over the range of the fitted gaps.
        alpha : float
        ax : matplotlib Axes, optional
            It is returned.
        """
        with working("plot_prediction"):
            return plots.plot_prediction(
                self._fit, exog, which=which, times=times, alpha=alpha, nsim=NSIM, ax=ax
            )
