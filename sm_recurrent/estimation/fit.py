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
from sm_recurrent.core.errors import UnavailableError, check_choice, check_count, warn
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample
from sm_recurrent.estimation import strategies
from sm_recurrent.estimation.clusters import clusters_of
from sm_recurrent.estimation.counts import HEAVY_TAIL
from sm_recurrent.estimation.descriptives import history_curve
from sm_recurrent.estimation.estimable import check_estimable
from sm_recurrent.estimation.global_fit import Estimator
from sm_recurrent.estimation.maxima import Estimate, Settings
from sm_recurrent.estimation.optimizer import SCIPY_METHODS
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.estimation.rare_levels import MERGE, rare_levels
from sm_recurrent.likelihood.joint_model import JointModel
from sm_recurrent.likelihood.margins import Curves
from sm_recurrent.records.histories.records import Records

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Replicates:
    """The bootstrap estimates that converged, by their `numbers`, and why the others did not."""

    kind: str
    points: Array
    numbers: Array
    failures: dict[int, str]


@dataclass(eq=False)
class Fit:
    """Nothing changes a fit. `known` holds what has been worked out from it: see `remembered`."""

    problem: Problem
    estimate: Estimate
    strategy: str
    cov_type: str
    clusters: Array | None = None
    replicates: Replicates | None = None
    method: str = "newton"
    known: dict[str, Any] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        problem, self.point = self.problem, self.estimate.point
        self.model, self.margins, self.structure = problem.model, problem.margins, problem.structure
        self.parameters, self.names = self.model.parameters, self.model.parameters.names
        self.reader, self.coding, self.counts = problem.reader, problem.coding, problem.counts

    @property
    def records(self) -> Records:
        return self.problem.records

    @property
    def sample(self) -> Sample:
        return self.problem.sample

    @property
    def estimator(self) -> Estimator:
        return strategies.estimator(self.model, self.sample, self.strategy)

    @property
    def maximises_likelihood(self) -> bool:
        """Whether this is a global one-stage fit."""
        return (self.strategy, self.margins.stages) == ("global", 1)

    @property
    def weighting(self) -> str | None:
        """None, or "freq" or "prob" for the kind of the subjects' weights."""
        return self.reader.collection.weighting

    def needs_likelihood(self, what: str, instead: str) -> None:
        """Refuse `what` if probability weights make the objective no likelihood."""
        if self.weighting == "prob":
            raise UnavailableError(
                f"With prob_weights the fit maximises no likelihood, so {what}. Use {instead}."
            )

    @property
    def aic(self) -> float:
        self.needs_likelihood("it has no AIC", "wald_test, or smr.cross_validate")
        return -2.0 * self.estimate.llf + 2.0 * len(self.point)

    @property
    def bic(self) -> float:
        self.needs_likelihood("it has no BIC", "wald_test, or smr.cross_validate")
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
        return self.on_boundary & (self.replicates is None)

    def mean_theta(self, edge: Edge) -> float:
        """An edge's theta at its mean covariates; NaN for independence."""
        return (
            np.nan if edge.name == "independence" else float(self.model.theta(self.point, edge)[0])
        )

    @property
    def copula(self) -> Copula:
        if not self.structure.edges:
            return Archimedean("independence")
        return self.problem.copula._fitted(self.structure, self.mean_theta)

    def without_data(self) -> Fit:
        """The fit without its records. It keeps what is `known` by now."""
        clusters = None if self.clusters is None else np.unique(self.clusters)  # for their number
        bare = replace(self, problem=self.problem.without_data(), clusters=clusters)
        bare.known.update(self.known)
        return bare


def remembered(function: Callable[[Fit], T]) -> Callable[[Fit], T]:
    """Work something out once for a fit. It can then be saved, and outlive the records."""

    @wraps(function)
    def once(fit: Fit) -> T:
        if function.__name__ not in fit.known:
            fit.known[function.__name__] = function(fit)
        return fit.known[function.__name__]

    return once


@remembered
def fitted_curves(fit: Fit) -> Curves:
    held = fit.problem.held
    return fit.margins.curves(fit.point, held.sample if held else None)


@remembered
def heavy_tail(fit: Fit) -> float | None:
    """Where the total times' survival curve ends, if that is high enough to bias the weights of
    a two-stage fit. The stratum counts in which it is highest."""
    if fit.margins.weights is None or fit.sample.complete.all():
        return None
    sample, stratum = fit.sample, fit.sample.exog[fit.sample.starts, 0]
    strata = np.unique(stratum)
    parts = (
        [sample.take(np.flatnonzero(stratum == i)) for i in strata] if strata[1:].size else [sample]
    )
    plateau = max(float(history_curve(part).survival[-1]) for part in parts)
    return plateau if plateau > HEAVY_TAIL else None


def heavy_tail_advice(fit: Fit) -> str:
    remedy = 'Use the one-stage DVineModel, or weights="per-gap", which is less biased.'
    effect = f"The paper's weights then overstate the dependence. {remedy}"
    if fit.margins.weights != "total":
        effect = (
            "Per-gap weights reduce the bias but do not remove it, least of all for the later "
            "gaps. Check the result against the one-stage DVineModel."
        )
    strata = fit.coding.strata
    where = " in the worst stratum" if strata is not None and len(strata.cells) > 1 else ""
    return (
        "The total times are heavily censored: their Nelson-Aalen curve levels off at a plateau "
        f"of {heavy_tail(fit):.2f}{where}, above {HEAVY_TAIL}. {effect}"
    )


def fit_problem(
    problem: Problem,
    strategy: str = "global",
    cov_type: str | None = None,
    cov_kwds: Mapping[str, Any] | None = None,
    start_params: Any = None,
    method: str | None = None,
    maxiter: int | None = None,
) -> Fit:
    """Check the arguments and the records, and estimate. `warn_about` gives the warnings."""
    if strategy is None or pd.api.types.is_list_like(strategy):
        raise ValueError(
            'The first argument of fit is strategy, "global" or "sequential". Give starting values '
            "by name, as in fit(start_params=...), and so too method and maxiter."
        )
    model, sample = problem.model, problem.sample
    valid = model.margins.cov_types[check_choice("strategy", strategy, strategies.STRATEGIES)]
    what = f"cov_type for a {model.margins.approach} {strategy} fit"
    if sample.weighting == "prob":
        valid, what = ("HC0", "cluster"), "cov_type with prob_weights"
    cov_type = check_choice(what, valid[0] if cov_type is None else cov_type, valid)
    method = check_choice(
        "method", "newton" if method is None else method, ["newton", *SCIPY_METHODS]
    )
    maxiter = None if maxiter is None else check_count("maxiter", maxiter, 0)
    clusters = clusters_of(problem, cov_type, cov_kwds)
    check_estimable(model, sample)
    strategies.estimator(model, sample, strategy).check()
    start = None if start_params is None else working_point(model, start_params, "start_params")
    estimate = strategies.estimate(model, sample, Settings(strategy, start, None, method, maxiter))
    return Fit(problem, estimate, strategy, cov_type, clusters, method=method)


def warn_about(fit: Fit, name: str = "The fit") -> None:
    extreme = fit.parameters.positive & ~((fit.natural > 1e-150) & (fit.natural < 1e150))
    if fit.estimate.failure:
        warn(f"{name} did not converge: {fit.estimate.failure}.", ConvergenceWarning)
    elif heavy_tail(fit) and fit.margins.weights == "total":
        warn(heavy_tail_advice(fit))
    elif extreme.any():
        warn(
            f"{', '.join(np.array(fit.names)[extreme])} refers to covariates of zero, far from the "
            "data, and is too extreme to represent. All else is unaffected. Centre the "
            "covariates, as in center(x), or rescale the times."
        )
    if fit.cov_type in ("HC0", "cluster"):
        _warn_of_lone_levels(fit)


def _warn_of_lone_levels(fit: Fit) -> None:
    """A level's scores add up to zero, so a sandwich sees no variance if one unit has them all."""
    level = next(rare_levels(fit.problem, fit.clusters), None)
    if level is not None:
        within = "" if fit.clusters is None else ", all in one cluster"
        warn(
            f"{level.held_by(fit.problem)}{within}, so the robust errors of comparisons with that "
            f"level are too small. Do not report those. {MERGE}"
        )


def working_point(model: JointModel, params: Any, argument: str = "params") -> Array:
    """Parameters on the natural scale, checked and moved to the working scale."""
    table = model.parameters
    if isinstance(params, pd.Series | Mapping) and set(params.keys()) == set(table.names):
        params = [params[name] for name in table.names]
    elif isinstance(params, Mapping) or (
        isinstance(params, pd.Series) and params.index.inferred_type == "string"
    ):
        params = []
    elif isinstance(params, Sequence) and len(params) != len(table):
        params = []  # refused below, without making an array of it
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
