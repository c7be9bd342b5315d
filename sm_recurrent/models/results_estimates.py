"""What results say of the fitted model itself: its copula, its margins and its residuals."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.copulas.specs import Archimedean, DVine
from sm_recurrent.core.progress import working
from sm_recurrent.models.statsmodels_results import LikelihoodResults
from sm_recurrent.prediction.next_gap import Forecaster
from sm_recurrent.report import tables
from sm_recurrent.report.margin_curves import pseudo_observations


class EstimateResults(LikelihoodResults):
    """The members of `GapTimeResults` that give the estimates."""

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
        with working("resid"), np.errstate(all="ignore"):
            return records.labelled(Forecaster.of(self._fit).residuals(records.sample), "resid")

    def dependence_table(
        self, at: Any = None, alpha: float = 0.05, method: str = "wald"
    ) -> pd.DataFrame:
        """Each edge's family, parameter and Kendall's tau, with its error and interval.

        With a terminal event, the last row is the edge that ties it to every gap.

        Parameters
        ----------
        at : mapping or DataFrame, optional
            Values of the `dependence` covariates; by default their means. Several rows add a
            level to the index.
        alpha : float
            The intervals' significance level.
        method : {"wald", "profile"}
            For a global one-stage fit, "profile" gives profile-likelihood intervals, on the
            boundary too. The p-values are then likelihood-ratio ones, and are below `alpha` just
            if the interval leaves out independence.

        Examples
        --------
        >>> list(res.dependence_table().index)
        ['1,2', '2,3', '1,3|2']
        """
        with working("dependence_table"):
            return tables.dependence_table(self._fit, at, alpha, method)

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
