"""The members that statsmodels' results promise, made right for these models."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModelResults

from sm_recurrent.core.errors import NotApplicableError, warn
from sm_recurrent.core.progress import working
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.inference import intervals, wald
from sm_recurrent.inference.covariance import covariance_type, natural_covariance
from sm_recurrent.inference.profile import profiles_for
from sm_recurrent.inference.uncertainty import root
from sm_recurrent.storage import files
from sm_recurrent.storage.names import lost_names
from sm_recurrent.storage.state import without_data

_NEEDS_MAXIMUM = "This covariance holds for global one-stage fits only. Use cov_params()."


def _indexer(frame: pd.DataFrame | pd.Series, parameters: Any) -> Any:
    """``iloc`` for parameters that are given by position, and ``loc`` for those given by name."""
    return frame.iloc if np.asarray(parameters).dtype.kind in "iu" else frame.loc


@lru_cache(maxsize=32)
def _labels(names: tuple[str, ...]) -> pd.Index:
    """The parameters' index, cached: building one takes as long as a step of a small fit."""
    return pd.Index(names)


class _Unlabelled:
    """Results whose estimates and covariance are arrays, as inside statsmodels' wrappers."""

    def __init__(self, results: LikelihoodResults) -> None:
        self._labelled = results
        self.params = results.params.to_numpy()

    def cov_params(self, *args: Any, **kwargs: Any) -> Any:
        return np.array(self._labelled.cov_params(*args, **kwargs))

    @property
    def model(self) -> Any:
        """statsmodels' sandwiches take the scores and the Hessian from this, as at a maximum."""
        fit = self._labelled._fit
        if not fit.maximises_likelihood:
            raise NotImplementedError(_NEEDS_MAXIMUM)
        if fit.on_boundary.any():
            raise NotImplementedError(
                "An estimate lies on the boundary of its range, which statsmodels' sandwiches do "
                'not allow for. Fit with cov_type="HC0" or "cluster".'
            )
        return self._labelled.model

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_labelled"), name)


class LikelihoodResults(GenericLikelihoodModelResults):
    """A view of a `Fit`. Nothing is cached here, so nothing can go stale."""

    scale = 1.0
    k_constant = 0

    def __init__(self, model: Any, fit: Fit) -> None:
        self.model = model
        self._fit = fit
        self.nobs = fit.counts.subjects
        self.df_model = len(fit.point)
        self.df_resid = wald.df_resid(fit)
        self.df_resid_inference = wald.df_inference(fit)
        self.cov_type = fit.cov_type
        self.cov_kwds = {"description": covariance_type(fit).description}
        converged = fit.estimate.failure is None
        self.mle_retvals = {"converged": converged, "iterations": fit.estimate.iterations}
        self.mle_settings = {"optimizer": fit.method, "strategy": fit.strategy}

    @property
    def _results(self) -> _Unlabelled:
        """statsmodels' MICE and its sandwich covariances read the results through this."""
        return _Unlabelled(self)

    def _series(self, values: Any) -> pd.Series:
        index = _labels(tuple(self._fit.names)).view()
        return pd.Series(np.array(values, float), index, copy=False)

    def _square(self, values: Any) -> pd.DataFrame:
        return pd.DataFrame(values, self._fit.names, self._fit.names, copy=True)

    @property
    def endog(self) -> Any:
        """The model's gaps and events."""
        return self.model.endog

    @property
    def exog(self) -> Any:
        """The model's design matrix."""
        return self.model.exog

    @property
    def params(self) -> pd.Series:
        """The estimates, on the natural scale."""
        return self._series(self._fit.natural)

    @property
    def bse(self) -> pd.Series:
        """The standard errors. An estimate on the boundary of its range has NaN."""
        return self._series(intervals.standard_errors(self._fit))

    @property
    def tvalues(self) -> pd.Series:
        """z for slopes against zero and copula parameters against independence; else NaN."""
        return self._series(intervals.z_and_p(self._fit)[0])

    @property
    def pvalues(self) -> pd.Series:
        """The p-values of `tvalues`, one-sided where independence is the boundary of the range."""
        return self._series(intervals.z_and_p(self._fit)[1])

    @property
    def llf(self) -> float:
        """The log-likelihood, or the pseudo-log-likelihood of a two-stage fit."""
        return self._fit.estimate.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return self._fit.aic

    @property
    def bic(self) -> float:
        """The Bayesian criterion, with the number of subjects as the sample size."""
        return self._fit.bic

    @property
    def df_modelwc(self) -> int:
        """The number of parameters."""
        return self.df_model

    @property
    def use_t(self) -> bool:
        """False: inference is asymptotic."""
        return False

    @use_t.setter
    def use_t(self, value: bool) -> None:
        if value:
            raise NotImplementedError("These models' tests and intervals are normal, not t.")

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        """The same as ``cov_params()``."""
        return self.cov_params()

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """The covariance of the estimates, of some `column`, or of the contrasts `r_matrix`."""
        other_alone = other is not None and r_matrix is None
        column_with_contrasts = column is not None and r_matrix is not None
        if other_alone or column_with_contrasts:
            raise ValueError("Give column alone, or r_matrix with or without other.")
        if cov_p is None:
            matrix = natural_covariance(self._fit) * (scale or 1.0)
        else:
            matrix = np.asarray(cov_p)
        if r_matrix is not None:
            right = r_matrix if other is None else other
            projected = wald.project(np.atleast_2d(r_matrix), matrix, np.atleast_2d(right))
            shape = np.shape(r_matrix)[:-1] + np.shape(right)[:-1]
            return projected.reshape(shape)[()]  # two single contrasts give a number
        frame = self._square(matrix)
        if column is None:
            return frame
        return _indexer(frame, column)[column, column]

    def conf_int(self, alpha: float = 0.05, cols: Any = None, method: str = "wald") -> pd.DataFrame:
        """Confidence intervals, none of which leaves its parameter's range.

        Positive parameters use the log scale, and copula parameters Fisher's z of Kendall's
        tau. After `bootstrap` they are percentiles of the replicates.

        Parameters
        ----------
        alpha : float
        cols : list, optional
            The names or positions of some parameters.
        method : {"wald", "profile"}
            For a global one-stage fit, "profile" gives profile-likelihood intervals, on the
            boundary too. Each costs a few fits, so name those that you need in `cols`.

        Examples
        --------
        >>> res.conf_int(cols=["trt"], method="profile").shape
        (1, 2)
        """
        fit = self._fit
        chosen = pd.Series(range(len(fit.names)), fit.names)
        if cols is not None:
            chosen = _indexer(chosen, cols)[np.ravel(cols)]
        profiles = profiles_for(fit, method)
        if profiles is None:
            limits = intervals.intervals(fit, alpha)[:, chosen.to_numpy(int)]
        else:
            with working("conf_int"):
                limits = profiles.intervals(chosen.tolist(), alpha)
        return pd.DataFrame(limits.T, chosen.index)

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test each linear constraint, given as in statsmodels: ``"rho_1 = 1"`` or a matrix."""
        return wald.t_test(self._fit, r_matrix, cov_p, use_t)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> Any:
        """Test linear constraints jointly, such as ``"rho_2 = rho_3, lambda_2 = lambda_3"``."""
        return wald.wald_test(self._fit, r_matrix, cov_p, invcov, use_f, df_constraints)

    def f_test(self, r_matrix: Any, cov_p: Any = None, invcov: Any = None) -> Any:
        """`wald_test` with an F reference distribution."""
        return self.wald_test(r_matrix, cov_p, invcov, use_f=True)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Any = None,
        scalar: bool = True,
    ) -> Any:
        """One joint test for each term of the formula, and of `dependence`."""
        return wald.wald_test_terms(self._fit, skip_single, extra_constraints, combine_terms)

    def t_test_pairwise(
        self, term_name: str, method: Any = "hs", alpha: float = 0.05, factor_labels: Any = None
    ) -> Any:
        """Compare all pairs of a factor's levels, with a correction for multiple tests."""
        return wald.t_test_pairwise(self._fit, term_name, method, alpha, factor_labels)

    @property
    def score_obsv(self) -> Any:
        """Each subject's score at the estimates."""
        return self.model.score_obs(self.params)

    @property
    def hessv(self) -> Any:
        """The Hessian at the estimates."""
        return self.model.hessian(self.params)

    def _other_covariance(self, cov_type: str) -> pd.DataFrame:
        """The covariance of another type than the fit's, without its clusters or replicates."""
        if not self._fit.maximises_likelihood:
            raise NotApplicableError(_NEEDS_MAXIMUM)
        other = replace(self._fit, cov_type=cov_type, clusters=None, replicates=None)
        return self._square(natural_covariance(other))

    @property
    def covjac(self) -> pd.DataFrame:
        """The covariance from the outer product of the subjects' scores."""
        return self._other_covariance("opg")

    @property
    def covjhj(self) -> pd.DataFrame:
        """The sandwich covariance over subjects."""
        return self._other_covariance("HC0")

    @property
    def bsejac(self) -> pd.Series:
        """The standard errors of `covjac`."""
        return self._series(root(np.diag(self.covjac)))

    @property
    def bsejhj(self) -> pd.Series:
        """The standard errors of `covjhj`."""
        return self._series(root(np.diag(self.covjhj)))

    def get_nlfun(self, fun: Any) -> Any:
        """Not available."""
        raise NotImplementedError(
            "For a function of the parameters, apply it to bootstrap().replicates."
        )

    def initialize(self, model: Any, params: Any, **kwargs: Any) -> None:
        """Not available."""
        raise NotImplementedError("Results cannot be given other parameters. Call model.fit().")

    def remove_data(self) -> None:
        """Drop the records. The summary, the covariance and predictions for new data remain."""
        self._fit = without_data(self._fit)
        self.model = self.model._like(self._fit.problem)

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Save to a path or an open file. A save that fails leaves an existing file whole.

        Parameters
        ----------
        fname : str, Path or file
        remove_data : bool
            Call `remove_data` first, so that the file holds no ids, histories or covariates.

        Examples
        --------
        >>> import io
        >>> file = io.BytesIO()
        >>> res.save(file)
        >>> smr.GapTimeResults.load(io.BytesIO(file.getvalue())).llf == res.llf
        True
        """
        if lost := lost_names(self._fit.reader.bindings.namespace):
            warn(
                f"The formula uses your own {', '.join(lost)}, which cannot be saved. The loaded "
                "fit will be whole, except that it cannot take new data, in predict or in at. To "
                "avoid this, compute that column in the data frame, outside the formula."
            )
        saved = copy.deepcopy(self)
        if remove_data:
            saved.remove_data()
        files.write(saved, fname)
        if remove_data:
            self.model = saved.model
            self._fit = saved._fit

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Load saved results. The file is a pickle, which can run code: load only trusted ones."""
        return files.read(fname, LikelihoodResults)

    def __reduce__(self) -> Any:
        return self.model._reduce(self._fit)

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return type(self)(copy.deepcopy(self.model, memo), self._fit)

    def __copy__(self) -> Any:
        return type(self)(self.model, self._fit)
