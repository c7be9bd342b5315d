"""The results of a fit, and the comparison of several."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from sm_recurrent.copulas.specs import Archimedean, DVine
from sm_recurrent.estimation.fit import Fit, Replicates
from sm_recurrent.inference.bootstrap import bootstrap
from sm_recurrent.inference.hypothesis_test import HypothesisTest
from sm_recurrent.inference.likelihood_ratio import lr_test, vuong_test
from sm_recurrent.models.statsmodels_results import LikelihoodResults
from sm_recurrent.prediction.margins import pseudo_observations
from sm_recurrent.prediction.next_gap import Forecaster
from sm_recurrent.prediction.request import Request
from sm_recurrent.prediction.simulation import simulate_fit
from sm_recurrent.report import plots, tables
from sm_recurrent.report.comparison import Comparison
from sm_recurrent.report.prediction import Prediction
from sm_recurrent.report.summary import summarize

NSIM = 2000


class GapTimeResults(LikelihoodResults):
    """A fitted gap-time model. Every model's ``fit`` returns one.

    ``params``, ``bse``, ``conf_int``, ``t_test`` and the like behave as in statsmodels.
    ``nobs`` counts subjects.

    Examples
    --------
    >>> data = smr.datasets.load_example()
    >>> res = smr.DVineModel.from_formula("Surv(gap, event) ~ trt", data, groups="id").fit()
    >>> res.converged, res.nobs
    (True, 300)
    """

    @property
    def converged(self) -> bool:
        """Whether the estimates are a maximum. If not, the summary says why."""
        return self._fit.estimate.failure is None

    @property
    def copula(self) -> DVine | Archimedean:
        """The fitted copula; with `dependence`, at the mean covariates."""
        return self._fit.copula

    @property
    def pseudo_observations(self) -> pd.Series:
        """Each fitted record's marginal survival probability, on the data's own index."""
        return self._fit.records.labelled(pseudo_observations(self._fit), "u")

    @property
    def resid(self) -> pd.Series:
        """Cox-Snell residuals given each subject's past, on the data's own index.

        Under the right model they are a censored sample of the unit exponential distribution.
        """
        records = self._fit.records
        with np.errstate(all="ignore"):
            return records.labelled(Forecaster.of(self._fit).residuals(records.sample), "resid")

    def summary(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary:
        """The fit as a table, with ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.

        Parameters
        ----------
        yname, xname, title : optional
            Other names for the response, for each of ``params``, and for the table.
        alpha : float
            The intervals' significance level.
        """
        return summarize(self._fit, yname, xname, title, alpha)

    def dependence_table(self, at: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """Each edge's family, parameter and Kendall's tau, with its error and interval.

        Parameters
        ----------
        at : mapping or DataFrame, optional
            Values of the `dependence` covariates; by default their means. Several rows add a
            level to the index.
        alpha : float
            The intervals' significance level.

        Examples
        --------
        >>> list(res.dependence_table().index)
        ['1,2', '2,3', '1,3|2']
        """
        return tables.dependence_table(self._fit, at, alpha)

    def margin_table(self) -> pd.DataFrame:
        """Each gap's margin: its parameters, their errors and its median, at covariates of zero.

        Examples
        --------
        >>> list(res.margin_table().columns)
        ['family', 'lambda', 'lambda_se', 'rho', 'rho_se', 'median']
        """
        return tables.margin_table(self._fit)

    def margin_survival(self, times: Any, at: Any = None) -> pd.DataFrame:
        """Each gap's marginal survival curve: one row a time, one column a gap.

        Parameters
        ----------
        times : array_like
        at : mapping or DataFrame, optional
            Covariate values for a one-stage fit; by default the design's columns are zero. A
            two-stage fit shows all strata, and stays level beyond the last observed time.

        Examples
        --------
        >>> res.margin_survival([0.5, 1.0], at={"trt": 1}).shape
        (2, 3)
        """
        return tables.margin_survival(self._fit, times, at)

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
        which : {"survival", "quantile", "count"}
            The chance of no event within `times`, the waiting time at each of `q`, or the
            expected number of events within `times`.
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

    def bootstrap(
        self,
        nrep: int = 250,
        kind: str | None = None,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> GapTimeResults:
        """New results whose errors and intervals come from bootstrap replicates.

        Parameters
        ----------
        nrep : int
            At most 100,000.
        kind : {"parametric", "subjects"}, optional
            One-stage fits default to the paper's parametric bootstrap. Two-stage fits resample
            subjects, and fits with clustered errors resample their clusters.
        rng : int or numpy.random.Generator, optional
            One seed gives one result for any `n_jobs`.
        n_jobs : int, optional
            joblib's number of workers.
        progress : bool, optional
            Whether to show a bar. By default it appears on long runs.

        Examples
        --------
        >>> res.bootstrap(20, rng=1).replicates.shape
        (20, 10)
        """
        return GapTimeResults(self.model, bootstrap(self._fit, nrep, kind, rng, n_jobs, progress))

    @property
    def _replicates(self) -> Replicates:
        if self._fit.replicates is None:
            raise AttributeError("Only the results that bootstrap() returns have replicates.")
        return self._fit.replicates

    @property
    def replicates(self) -> pd.DataFrame:
        """After `bootstrap`: the estimates of the replicates that converged, by their number."""
        values = self._fit.model.natural(self._replicates.points)
        return pd.DataFrame(
            values, pd.Index(self._replicates.numbers, name="replicate"), self._fit.names
        )

    @property
    def failed_replicates(self) -> pd.Series:
        """After `bootstrap`: why each of the other replicates failed, by its number."""
        return pd.Series(self._replicates.failures, dtype=object, name="cause")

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

    def compare_lr_test(self, restricted: GapTimeResults) -> HypothesisTest:
        """Likelihood-ratio test of a model that is nested in this one.

        Both must be global one-stage fits of the same records. The null distribution allows
        for parameters that are tested on the boundary of their range.

        Examples
        --------
        >>> without = smr.DVineModel.from_formula(
        ...     "Surv(gap, event) ~ 1", data, groups="id", families=["clayton", "gumbel"]).fit()
        >>> statistic, pvalue, df = res.compare_lr_test(without)
        """
        return lr_test(self._fit, _fit_of(restricted))

    def compare_vuong(self, other: GapTimeResults, correction: str | None = None) -> HypothesisTest:
        """Vuong's test that two models, neither nested in the other, fit equally well.

        Parameters
        ----------
        other : GapTimeResults
            A global one-stage fit of the same records.
        correction : {None, "aic", "bic"}
            The penalty for the difference in the number of parameters.

        Examples
        --------
        >>> frank = smr.DVineModel.from_formula("Surv(gap, event) ~ trt", data, groups="id").fit()
        >>> res.compare_vuong(frank).statistic > 0
        True
        """
        return vuong_test(self._fit, _fit_of(other), correction)

    def plot_dependence(self, edge: str | None = None, ax: Any = None) -> Any:
        """Plot an edge's pairs as normal scores, with the contours of the fitted copula.

        Parameters
        ----------
        edge : str, optional
            Such as "2,3" or "1,3|2"; by default "1,2". Censored pairs are marked.
        ax : matplotlib Axes, optional
            It is returned.
        """
        return plots.plot_dependence(self._fit, edge, ax)

    def plot_margins(self, gaps: int | Sequence[int] | None = None, ax: Any = None) -> Any:
        """Plot the fitted margins against an estimate that allows for the induced censoring.

        Parameters
        ----------
        gaps : int or list of int, optional
            By default the first four, or up to `pool_from`.
        ax : matplotlib Axes, optional
            It is returned.
        """
        return plots.plot_margins(self._fit, gaps, ax)

    def plot_residuals(self, ax: Any = None) -> Any:
        """Plot the residuals' cumulative hazard, which should follow the diagonal.

        Later gaps are split by the gap before: its shortest quarter, middle half and longest
        quarter. A wrong copula shows there.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            It is returned.
        """
        return plots.plot_residuals(self._fit, ax)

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
        which : {"survival", "count"}
        times : array_like, optional
            By default a grid over the range of the fitted gaps.
        alpha : float
        ax : matplotlib Axes, optional
            It is returned.
        """
        return plots.plot_prediction(self._fit, exog, which, times, alpha, NSIM, ax)


def _fit_of(results: Any) -> Fit:
    if not isinstance(results, GapTimeResults):
        raise TypeError(f"Give the results of model.fit(), not {type(results).__name__}.")
    return results._fit


def compare(results: Mapping[Any, GapTimeResults]) -> Comparison:
    """Put the estimates and criteria of several fits side by side.

    Only fits of the same records, time unit and `max_gaps` are ranked, and two-stage fits only
    among those with the same weights and strata.

    Parameters
    ----------
    results : mapping
        A name for each fit.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> data = smr.datasets.load_example()
    >>> fits = {
    ...     family: smr.ArchimedeanModel.from_formula(
    ...         "Surv(gap, event) ~ 1", data, groups="id", family=family).fit()
    ...     for family in ["independence", "frank"]}
    >>> list(smr.compare(fits).table.index)
    ['frank', 'independence']
    """
    if not (
        isinstance(results, Mapping)
        and results
        and all(isinstance(r, GapTimeResults) for r in results.values())
    ):
        raise TypeError(
            'compare takes fitted results by name, as in {"vine": res1, "frank": res2}.'
        )
    return Comparison(results)
