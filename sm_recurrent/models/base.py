"""What the three models share: formulas, fitting, and the analyses that need many fits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, TypeVar

import pandas as pd

from sm_recurrent.copulas.generators import Generator
from sm_recurrent.copulas.pairs import PairFamily
from sm_recurrent.core.progress import working
from sm_recurrent.estimation.fit import Fit, fit_problem, warn_about
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.estimation.spline_sizes import fit_with_valid_splines
from sm_recurrent.means.observed import observed_means
from sm_recurrent.means.table import MeanEvents
from sm_recurrent.models.results import GapTimeResults
from sm_recurrent.models.statsmodels_model import LikelihoodModel
from sm_recurrent.records.formulas.caller import caller_namespace
from sm_recurrent.records.formulas.parsing import as_formula
from sm_recurrent.records.source import Source
from sm_recurrent.report import plots
from sm_recurrent.report.description import Description
from sm_recurrent.search.copula_search import select
from sm_recurrent.search.selection_table import Selection
from sm_recurrent.search.subgroups import fit_subgroups
from sm_recurrent.search.subgroups_table import Subgroups
from sm_recurrent.storage.record_parts import State
from sm_recurrent.storage.state import from_state, to_state

Model = TypeVar("Model", bound="GapTimeModel")


class GapTimeModel(LikelihoodModel):
    """The base of `DVineModel`, `ArchimedeanModel` and `TwoStageModel`."""

    #: The class for each kind of problem: by the name of its stage, or else of its copula.
    _classes: ClassVar[dict[str, type[GapTimeModel]]] = {}

    def __init_subclass__(cls, kind: str | None = None) -> None:
        if kind is not None:
            cls._classes[kind] = cls

    @staticmethod
    def _like(problem: Problem) -> GapTimeModel:
        """The model of a problem that is already built."""
        classes = GapTimeModel._classes
        kind = problem.stage.name if problem.stage.name in classes else problem.copula._title
        model = object.__new__(classes[kind])
        model._attach(problem)
        return model

    @staticmethod
    def _results_of(fit: Fit) -> GapTimeResults:
        """The results of a fit, with a new model of that fit's own problem."""
        return GapTimeResults(GapTimeModel._like(fit.problem), fit)

    @classmethod
    def from_formula(
        cls: type[Model],
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        eval_env: Any = None,
        **kwargs: Any,
    ) -> Model:
        """Build the model from a formula and a long table of records.

        Parameters
        ----------
        formula : str
            ``Surv(gap, event)``, ``Surv(start, stop, event)`` or ``Recur(time, event)``, then
            ``~`` and ordinary patsy terms. ``gap_number`` counts the gaps from 1, and
            ``gap_index`` does so up to ``pool_from``. ``elapsed`` is the time at risk before
            the gap.
        data : DataFrame
            One row for each gap, period or event, as `from_events` makes them. Covariates may
            change between the periods of one gap. It is never changed.
        subset : array_like, optional
            Booleans or index labels of the rows to use.
        eval_env : int, mapping or patsy.EvalEnvironment, optional
            Where the formula finds names that are no columns. By default, the caller's.
        **kwargs
            ``groups``, the column of subject ids, and the model's other arguments.

        Examples
        --------
        >>> model = smr.DVineModel.from_formula(
        ...     "Surv(start, stop, event) ~ trt + center(age)", data, groups="id")
        >>> model.max_gaps
        3
        """
        source = Source.of_formula(formula, data, caller_namespace(GapTimeModel, eval_env))
        return cls(source, subset=subset, **kwargs)

    @property
    def formula(self) -> str:
        """The response and the terms."""
        reader = self._problem.reader
        terms = as_formula(reader.formulas["margins"])
        return f"{reader.response.label} ~ {terms or 1}"

    @property
    def max_gaps(self) -> int:
        """The number of gaps modelled."""
        return self._problem.structure.gaps

    @property
    def subjects(self) -> pd.Index:
        """The fitted subjects' ids, in the order in which the data first shows them."""
        return self._problem.records.ids

    @property
    def groups(self) -> Any:
        """The subject of each row of ``endog``."""
        return self.subjects.repeat(self._problem.sample.sizes).to_numpy()

    def fit(
        self,
        strategy: str = "global",
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        start_params: Any = None,
        method: str | None = None,
        maxiter: int | None = None,
        disp: bool = False,
    ) -> GapTimeResults:
        """Estimate the parameters.

        Parameters
        ----------
        strategy : {"global", "sequential"}
            All parameters at once, or step by step as in the paper's Algorithms 1 and 2.
        cov_type : str, optional
            For a global one-stage fit "nonrobust" (the default), "HC0" or "cluster". For a
            sequential one "HC0" (the default) or "cluster". For a two-stage fit "jackknife"
            (the default) or "naive".
        cov_kwds : dict, optional
            For clusters, ``{"groups": "centre"}``: a column, or a label for each row or subject.
        start_params : array_like or Series, optional
            On the scale of ``params``.
        method : {"newton", "bfgs", "lbfgs", "nm", "powell"}, optional
            The others run SciPy's method first, which is L-BFGS-B for both "bfgs" and "lbfgs".
            Newton steps always finish the fit, and ``mle_retvals`` counts the iterations of both.
        maxiter : int, optional
            The limit for SciPy's method, and again for the Newton steps.
        disp : bool
            Print how the search ended.

        Returns
        -------
        GapTimeResults

        Examples
        --------
        >>> model.fit(cov_type="HC0").converged
        True
        """
        self._warn_of_overrides()
        fit_with_options = partial(
            fit_problem,
            strategy=strategy,
            cov_type=cov_type,
            cov_kwds=cov_kwds,
            start_params=start_params,
            method=method,
            maxiter=maxiter,
        )
        with working("fit"):
            fit = fit_with_options(self._problem)
            if start_params is None and maxiter is None:
                fit = fit_with_valid_splines(fit, fit_with_options)
        if disp:
            print(_outcome(fit))
        warn_about(fit)
        if fit.problem is not self._problem:  # a spline was lowered, which makes another model
            return self._results_of(fit)
        return GapTimeResults(self, fit)

    def describe(self) -> Description:
        """Describe the records, and say which approach the paper's guideline suggests.

        Examples
        --------
        >>> int(model.describe().cluster_sizes.sum())
        300
        """
        return Description(self._problem)

    def select(
        self,
        candidates: Sequence[str | PairFamily | Generator] = ("clayton", "gumbel", "frank"),
        search: str = "exhaustive",
        trees: int = 1,
        criterion: str = "aic",
        strategy: str = "global",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Selection:
        """Fit vines of the candidate families to these records, and rank them.

        Independence takes part, and so do the Archimedean copulas among the candidates, which
        are always fitted globally. The model's margins, covariates and truncation are kept.

        Parameters
        ----------
        candidates : list of str, PairFamily or Generator
            Pair-copula families, by name or as your own instances from `sm_recurrent.extend`. A
            generator takes part as an Archimedean copula, and its pair family in the vines.
        search : {"exhaustive", "stepwise"}
            Every combination in the first `trees` trees, with Frank in the deeper ones; or one
            edge after another through all trees, where an edge may also become independent.
        trees : int
            The number of trees whose families an exhaustive search varies.
        criterion : {"aic", "bic"}
        strategy : {"global", "sequential"}
        n_jobs : int, optional
            joblib's number of workers.
        progress : bool, optional
            Whether to show a bar. By default it appears on long runs.

        Returns
        -------
        Selection

        Examples
        --------
        >>> model.select().table["model"][0]
        'clayton, gumbel'
        """
        self._warn_of_overrides()
        ranking = select(
            self._problem,
            candidates,
            search=search,
            trees=trees,
            criterion=criterion,
            strategy=strategy,
            n_jobs=n_jobs,
            progress=progress,
        )
        warn_about(ranking.fits[0], "The best candidate")
        return Selection(ranking, self._results_of(ranking.fits[0]))

    def fit_by(self, term: str, **fit_kwargs: Any) -> Subgroups:
        """Fit the model to each subgroup of subjects, on the same gaps.

        Parameters
        ----------
        term : str
            Constant within a subject, such as ``"trt"``, ``"sex:trt"`` or ``"I(age > 60)"``.
            Covariates that a subgroup makes constant are dropped from its fit.
        **fit_kwargs
            As for `fit`.

        Returns
        -------
        Subgroups

        Examples
        --------
        >>> list(model.fit_by("trt"))
        [0, 1]
        """
        self._warn_of_overrides()
        disp = fit_kwargs.pop("disp", False)
        caller = caller_namespace(GapTimeModel)
        with working("fit_by"):
            fits, failed = fit_subgroups(self._problem, term, caller, fit_kwargs)
        if disp:
            for key, fit in fits.items():
                print(f"{term} = {key}: {_outcome(fit)}")
        return Subgroups(term, {key: self._results_of(fit) for key, fit in fits.items()}, failed)

    def mean_events(
        self,
        times: Any,
        by: str | None = None,
        measure: str = "events",
        cluster: Any = None,
        value: Any = None,
    ) -> MeanEvents:
        """Estimate the mean number of events by some times from the records alone.

        This is Nelson and Aalen's estimate, or with `terminal` Ghosh and Lin's. It uses all gaps,
        whatever `max_gaps` or missing covariates, and its errors are robust over subjects. It
        warns at times with too few events, or too few subjects left, for its interval to hold.

        Parameters
        ----------
        times : array_like
            Times at risk since the origin.
        by : str, optional
            A term that divides the subjects, as for `fit_by`.
        measure : {"events", "alive", "rate"}
            The events, the restricted mean time alive, or the events for each unit of that time.
        cluster : str or array_like, optional
            A column, or a label for each row or subject. The errors are then robust over these
            clusters, without a small-sample factor.
        value : str or array_like, optional
            A column, or a number for each row: a cost, a count, or a flag for one type of event.
            The mean is then of its sum over a subject's events, in place of their number.
            Censored rows do not count, and a missing value at an event is an error.

        Returns
        -------
        MeanEvents

        Examples
        --------
        >>> model.mean_events([0.5, 1.0], by="trt").summary_frame().shape
        (4, 4)
        """
        caller = caller_namespace(GapTimeModel)
        curves = observed_means(
            self._problem, times, by, caller, measure=measure, cluster=cluster, value=value
        )
        return MeanEvents(self._problem, curves, fitted=False)

    def plot_records(self, max_subjects: int = 60, ax: Any = None) -> Any:
        """Plot the histories as an event chart.

        Parameters
        ----------
        max_subjects : int
            Beyond this, subjects are taken at even steps of their total time.
        ax : matplotlib Axes, optional
            It is returned.
        """
        return plots.plot_records(self._problem, max_subjects, ax)

    def plot_total_time(self, ax: Any = None) -> Any:
        """Plot the Nelson-Aalen survival curve of the total times, with its plateau.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            It is returned.
        """
        return plots.plot_total_time(self._problem, ax)

    def _reduce(self, fit: Fit | None) -> tuple[Any, ...]:
        """What pickle stores for the model, or with a `fit` for its results."""
        return _restore, (to_state(self._problem, fit),)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._reduce(None)

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> GapTimeModel:
        model = object.__new__(type(self))
        model._attach(self._problem)  # a problem never changes, so copies can share it
        return model

    __copy__ = __deepcopy__


def _outcome(fit: Fit) -> str:
    """The line that ``disp=True`` prints."""
    estimate = fit.estimate
    outcome = "Did not converge" if estimate.failure else "Converged"
    return f"{outcome} in {estimate.iterations} iterations. Log-likelihood: {estimate.llf:.6f}"


def _restore(state: State) -> GapTimeModel | GapTimeResults:
    """Rebuild a model or its results from what `GapTimeModel._reduce` stored."""
    problem, fit = from_state(state)
    return GapTimeModel._like(problem) if fit is None else GapTimeModel._results_of(fit)


# Saved files name this function, and nothing else of the package, as sm_recurrent._restore.
_restore.__module__ = "sm_recurrent"
