"""The results of a fit, and the comparison of several."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from statsmodels.iolib.summary import Summary

from sm_recurrent.checks.table import Checks
from sm_recurrent.core.progress import working
from sm_recurrent.estimation.fit import Fit, Replicates
from sm_recurrent.inference.bootstrap import bootstrap
from sm_recurrent.inference.hypothesis_test import HypothesisTest
from sm_recurrent.inference.likelihood_ratio import lr_test, vuong_test
from sm_recurrent.models.results_estimates import EstimateResults
from sm_recurrent.models.results_predictions import PredictionResults
from sm_recurrent.report import plots
from sm_recurrent.report.comparison import Comparison
from sm_recurrent.report.summary import summarize


class GapTimeResults(EstimateResults, PredictionResults):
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

    def summary(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary:
        """The fit as a table, with ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.

        It runs the checks ``margins``, ``ties``, ``weights``, ``follow_up`` and ``terminal`` of
        `check`, and has a note on each that fails. It fits no remedy.

        Parameters
        ----------
        yname, xname, title : optional
            Other names for the response, for each of ``params``, and for the table.
        alpha : float
            The intervals' significance level.
        """
        return summarize(self._fit, yname, xname, title, alpha)

    def check(self, rng: Any = 0) -> Checks:
        """Test the margins, the copula and the model's other assumptions against the records.

        Each check that fails says what is wrong and how much it matters. Its remedy is fitted
        before it is advised. If it has none, it says what is in doubt and what stands.

        Parameters
        ----------
        rng : int or numpy.random.Generator, optional
            The seed of the ``counts`` check, which simulates, and of a mended fit's bootstrap.

        Returns
        -------
        Checks
            With ``table``, one row for each check that applies, ``passed``, ``mendable`` and
            ``mend``.

        Examples
        --------
        >>> res.check().passed
        True
        """
        with working("check"):
            return Checks(self._fit, rng, self.model._results_of)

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
            subjects, as do fits with sampling weights or with covariates that change within a gap.
            Fits with clustered errors resample their clusters.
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
        fit = bootstrap(self._fit, nrep, kind=kind, rng=rng, n_jobs=n_jobs, progress=progress)
        return GapTimeResults(self.model, fit)

    @property
    def _replicates(self) -> Replicates:
        if self._fit.replicates is None:
            raise AttributeError("Only the results that bootstrap() returns have replicates.")
        return self._fit.replicates

    @property
    def replicates(self) -> pd.DataFrame:
        """After `bootstrap`: the estimates of the replicates that converged, by their number."""
        values = self._fit.model.natural(self._replicates.points)
        index = pd.Index(self._replicates.numbers, name="replicate")
        return pd.DataFrame(values, index, columns=self._fit.names)

    @property
    def failed_replicates(self) -> pd.Series:
        """After `bootstrap`: why each of the other replicates failed, by its number."""
        return pd.Series(self._replicates.failures, dtype=object, name="cause")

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
            Such as "2,3" or "1,3|2"; by default "1,2". It may also be "terminal".
            Censored pairs are marked.
        ax : matplotlib Axes, optional
            It is returned.
        """
        return plots.plot_dependence(self._fit, edge, ax)

    def plot_margins(self, gaps: int | Sequence[int] | None = None, ax: Any = None) -> Any:
        """Plot the fitted margins against an estimate that allows for the induced censoring.

        Parameters
        ----------
        gaps : int or list of int, optional
            By default the first four, or up to `pool_from`, which stands for all pooled gaps.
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
        with working("plot_residuals"):
            return plots.plot_residuals(self._fit, ax)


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
