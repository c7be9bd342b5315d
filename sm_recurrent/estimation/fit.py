"""A fitted model: a problem with its estimate."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sm_recurrent.copulas.specs import Archimedean, Copula
from sm_recurrent.copulas.structure import Edge
from sm_recurrent.core.errors import check_choice, check_count, warn
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.progress import working
from sm_recurrent.core.sample import Sample
from sm_recurrent.estimation import strategies
from sm_recurrent.estimation.clusters import clusters_of
from sm_recurrent.estimation.estimable import check_estimable
from sm_recurrent.estimation.global_fit import Estimator
from sm_recurrent.estimation.maxima import Estimate, Settings
from sm_recurrent.estimation.optimizer import SCIPY_METHODS
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.estimation.rare_levels import MERGE, rare_levels
from sm_recurrent.estimation.record_counts import Counts
from sm_recurrent.likelihood.joint_model import JointModel
from sm_recurrent.likelihood.margins_block import Curves
from sm_recurrent.records.histories.records import Records

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Replicates:
    """The bootstrap estimates that converged, by their `numbers`, and why the others did not."""

    kind: str
    points: Array
    numbers: Array
    failures: dict[int, str]
    #: Why the replicates may be unlike the records, if so.
    caution: str | None = None


@dataclass(frozen=True)
class Search:
    """The search that chose a model: its criterion, and the number of candidates that it fitted."""

    criterion: str
    candidates: int
    #: Sentences on any dependence that it could not try.
    untried: list[str]
    #: The checks whose remedies have changed its winner since.
    mended: list[str] = field(default_factory=list)


@dataclass(eq=False)
class Fit:
    """A `problem` with its `estimate`, from which all results are worked out.

    Nothing changes a fit. `memory` holds what has been worked out from it: see `remembered`.
    """

    problem: Problem
    estimate: Estimate
    strategy: str
    cov_type: str
    clusters: Array | None = None
    replicates: Replicates | None = None
    method: str = "newton"
    #: None unless the model is the winner of `select_model`, or was mended from it.
    search: Search | None = None
    memory: dict[Callable[[Fit], Any], Any] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        self.point = self.estimate.point
        self.model = self.problem.model
        self.margins = self.model.margins
        self.structure = self.model.structure
        self.root = self.model.root
        self.parameters = self.model.parameters
        self.names = self.parameters.names
        self.stage = self.problem.stage
        self.reader = self.problem.reader
        self.coding = self.problem.coding
        self.weighting = self.problem.weighting

    @property
    def counts(self) -> Counts:
        return self.problem.counts

    @property
    def records(self) -> Records:
        return self.problem.records

    @property
    def sample(self) -> Sample:
        return self.problem.sample

    @property
    def estimator(self) -> Estimator:
        return self.stage.strategies[self.strategy](self.model, self.sample)

    @property
    def maximises_likelihood(self) -> bool:
        """Whether this is a global one-stage fit."""
        return self.strategy == "global" and self.stage.has_likelihood

    @property
    def aic(self) -> float:
        self.weighting.check_likelihood("it has no AIC", "wald_test, or smr.cross_validate")
        return -2.0 * self.estimate.llf + 2.0 * len(self.point)

    @property
    def bic(self) -> float:
        self.weighting.check_likelihood("it has no BIC", "wald_test, or smr.cross_validate")
        return -2.0 * self.estimate.llf + float(np.log(self.counts.subjects)) * len(self.point)

    @cached_property
    def linked(self) -> Array:
        return self.model.linked(self.point)

    @cached_property
    def natural(self) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return self.parameters.natural(self.linked)

    @cached_property
    def on_boundary(self) -> Array:
        return self.parameters.on_boundary(self.point)

    @property
    def fixed(self) -> Array:
        """The parameters that have no standard error, and are held fixed for the others'."""
        if self.replicates is not None:  # the bootstrap gives every parameter one
            return np.zeros(len(self.point), bool)
        return self.on_boundary.copy()

    def mean_theta(self, edge: Edge) -> float:
        """An edge's theta at its mean covariates; NaN for independence."""
        if edge.name == "independence":
            return np.nan
        return float(self.model.theta(self.point, edge)[0])

    @property
    def copula(self) -> Copula:
        """The copula as a user describes one, with the estimates at the mean covariates."""
        if not self.structure.edges:
            return Archimedean("independence")
        return self.problem.copula._fitted(self.structure, self.mean_theta)

    def with_records(self, records: Records, clusters: Array | None) -> Fit:
        """The same estimate on other records, whose subjects lie in these `clusters`."""
        return replace(self, problem=self.problem.with_records(records), clusters=clusters)

    def without_data(self) -> Fit:
        """The fit without its records. It keeps what is in its `memory` by now."""
        clusters = None if self.clusters is None else np.unique(self.clusters)  # for their number
        bare = replace(self, problem=self.problem.without_data(), clusters=clusters)
        bare.memory.update(self.memory)
        return bare


def remembered(function: Callable[[Fit], T]) -> Callable[[Fit], T]:
    """Work something out once for a fit, so that it can outlive the records.

    The fit's `memory` holds the value under the function itself. A saved file has keys of its own.
    """

    @wraps(function)
    def once(fit: Fit) -> T:
        if once not in fit.memory:
            with working("results"):
                fit.memory[once] = function(fit)
        return fit.memory[once]

    return once


@remembered
def fitted_curves(fit: Fit) -> Curves:
    return fit.problem.curves(fit.point)


def fit_problem(
    problem: Problem,
    strategy: str = "global",
    cov_type: str | None = None,
    cov_kwds: Mapping[str, Any] | None = None,
    start_params: Any = None,
    method: str | None = None,
    maxiter: int | None = None,
) -> Fit:
    """Fit a problem, after checking the arguments and the records. `warn_about` judges the fit."""
    if strategy is None or pd.api.types.is_list_like(strategy):
        raise ValueError(
            'The first argument of fit is strategy, "global" or "sequential". Give starting values '
            "by name, as in fit(start_params=...), and so too method and maxiter."
        )
    model, sample = problem.model, problem.sample
    check_choice("strategy", strategy, strategies.STRATEGIES)
    cov_type = _checked_cov_type(problem, strategy, cov_type)
    if method is None:
        method = "newton"
    method = check_choice("method", method, ["newton", *SCIPY_METHODS])
    if maxiter is not None:
        maxiter = check_count("maxiter", maxiter, 0)
    clusters = clusters_of(problem, cov_type, cov_kwds)
    check_estimable(model, sample)
    estimator = problem.stage.strategies[strategy](model, sample)
    estimator.check()
    start = None if start_params is None else working_point(model, start_params, "start_params")
    estimate = strategies.estimate(estimator, Settings(start, method=method, maxiter=maxiter))
    return Fit(
        problem, estimate, strategy=strategy, cov_type=cov_type, clusters=clusters, method=method
    )


def _checked_cov_type(problem: Problem, strategy: str, cov_type: str | None) -> str:
    """The covariance type that was asked for, checked for this fit, or the default for None."""
    label = f"cov_type for a {problem.stage.name} {strategy} fit"
    valid, label = problem.weighting.cov_types(problem.stage.cov_types[strategy], label)
    return check_choice(label, valid[0] if cov_type is None else cov_type, valid)


def warn_about(fit: Fit, name: str = "The fit") -> None:
    """Warn if a fit did not converge, or needs other care. `name` is what the warning calls it."""
    extreme = fit.parameters.positive & ~((fit.natural > 1e-150) & (fit.natural < 1e150))
    if fit.estimate.failure:
        warn(f"{name} did not converge: {fit.estimate.failure}.", ConvergenceWarning)
    elif caution := fit.stage.caution(fit):
        warn(caution)
    elif extreme.any():
        warn(
            f"{', '.join(np.array(fit.names)[extreme])} refers to covariates of zero, far from the "
            "data, and is too extreme to represent. All else is unaffected. Centre the "
            "covariates, as in center(x), or rescale the times."
        )
    if fit.cov_type in ("HC0", "cluster"):
        _warn_of_lone_levels(fit)


def _warn_of_lone_levels(fit: Fit) -> None:
    """Warn of a factor's level that one subject or cluster holds alone.

    A level's scores add up to zero, so a sandwich sees no variance if one unit has them all.
    """
    level = next(rare_levels(fit.problem, fit.clusters), None)
    if level is not None:
        within = "" if fit.clusters is None else ", all in one cluster"
        warn(
            f"{level.held_by(fit.problem)}{within}, so the robust errors of comparisons with that "
            f"level are too small. Do not report those. {MERGE}"
        )


def _in_order_of(names: list[str], params: Any) -> Any:
    """The values of `params` in the order of `names`; none if its labels or length are wrong."""
    if isinstance(params, pd.Series | Mapping) and set(params.keys()) == set(names):
        return [params[name] for name in names]
    if isinstance(params, Mapping):
        return []
    if isinstance(params, pd.Series) and params.index.inferred_type == "string":
        return []
    if isinstance(params, Sequence) and len(params) != len(names):
        return []  # so it is refused without making an array of it
    return params


def working_point(model: JointModel, params: Any, argument: str = "params") -> Array:
    """Parameters on the natural scale, checked and moved to the working scale."""
    table = model.parameters
    params = _in_order_of(table.names, params)
    if np.iscomplexobj(params):
        raise ValueError(
            f"{argument} must be real numbers, so a complex step cannot differentiate this model. "
            "Use score and hessian, or differences as in statsmodels' approx_fprime."
        )
    values = np.array(params, float)
    if values.shape != (len(table),):
        raise ValueError(f"{argument} needs one value for each of: {', '.join(table.names)}.")
    with np.errstate(all="ignore"):
        point = model.working(values)
    wrong = ~np.isfinite(values) | (table.positive & (values <= 0))
    if not wrong.any():
        wrong = ~np.isfinite(point) | ((table.lower == 0) & (point < 0))
    if wrong.any():
        i = int(wrong.argmax())
        raise ValueError(f"{argument} has {table.names[i]} = {values[i]:g}, outside its range.")
    return point
