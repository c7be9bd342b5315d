"""A problem with its estimate, and the uncertainty of that estimate."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sm_recurrent.core.errors import check_choice, check_count, warn
from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.differences import complex_step
from sm_recurrent.estimation.estimator import METHODS, STRATEGIES, Estimate, Settings
from sm_recurrent.estimation.forecast import Curves, Forecaster
from sm_recurrent.estimation.two_stage import TwoStage
from sm_recurrent.problem.clusters import clusters_of
from sm_recurrent.problem.counts import HEAVY_TAIL
from sm_recurrent.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class Replicates:
    """The bootstrap estimates that converged, by their `numbers`, and why the others did not."""

    kind: str
    points: Array
    numbers: Array
    failures: dict[int, str]


@dataclass(frozen=True, eq=False)
class Fit:
    """`kept` holds what was computed from records that may since have been removed."""

    problem: Problem
    estimate: Estimate
    strategy: str
    cov_type: str
    clusters: Array | None = None
    replicates: Replicates | None = None
    kept: Mapping[str, Any] | None = None
    method: str = "newton"

    @property
    def point(self) -> Array:
        return self.estimate.point

    @property
    def names(self) -> list[str]:
        return self.problem.estimator.names

    @property
    def two_stage(self) -> bool:
        return self.problem.weights is not None

    @property
    def aic(self) -> float:
        return -2.0 * self.estimate.llf + 2.0 * len(self.point)

    @property
    def bic(self) -> float:
        return -2.0 * self.estimate.llf + float(np.log(self.problem.counts.subjects)) * len(
            self.point
        )

    @cached_property
    def _reported(self) -> Array:
        return self.problem.estimator.report(self.point)

    @cached_property
    def natural(self) -> Array:
        return self.problem.estimator.exponentiated(self._reported)

    @cached_property
    def at_edge(self) -> Array:
        return self.problem.estimator.at_edge(self.point)

    @property
    def fixed(self) -> Array:
        """The parameters that have no standard error, and are held fixed for the others'."""
        return self.at_edge & (self.replicates is None)

    @cached_property
    def covariance(self) -> Array:
        """On the working scale."""
        if self.kept is not None:
            return self.kept["covariance"]
        if self.replicates is not None:
            return _sample_covariance(self.replicates.points)
        if not len(self.point):
            return np.zeros((0, 0))
        with np.errstate(all="ignore"):
            return self.problem.estimator.covariance(
                self.problem.sample, self.estimate, self.strategy, self.cov_type, self.clusters
            )

    @cached_property
    def reported(self) -> tuple[Array, Array]:
        """The estimates with logs for the positive parameters, and their covariance."""
        report = self.problem.estimator.report
        if self.replicates is not None:
            return self._reported, _sample_covariance(report(self.replicates.points))
        slope = complex_step(report, self.point)
        return self._reported, slope @ self.covariance @ slope.T

    @cached_property
    def natural_covariance(self) -> Array:
        estimator = self.problem.estimator
        with np.errstate(all="ignore"):  # a scale parameter that overflowed has been warned of
            if self.replicates is not None:
                return _sample_covariance(estimator.natural(self.replicates.points))
            scale = np.where(self.fixed, np.nan, np.where(estimator.positive, self.natural, 1.0))
            return self.reported[1] * np.outer(scale, scale)

    @cached_property
    def curves(self) -> Curves:
        if self.kept is not None and self.two_stage:
            return self.kept["curves"]
        held = self.problem.held
        return self.problem.estimator.curves(held.sample if held else None, self.point)

    @cached_property
    def forecaster(self) -> Forecaster:
        estimator = self.problem.estimator
        model = estimator.forecaster(self.point, self.curves)
        if isinstance(estimator, TwoStage) and self.kept is None:
            sample = self.problem.sample
            return replace(model, known=(sample, estimator.stage_one(sample)[1]))
        return model

    @cached_property
    def heavy_tail(self) -> float | None:
        return self.kept["heavy_tail"] if self.kept is not None else heavy_tail(self.problem)

    def without_data(self) -> Fit:
        kept = {"covariance": self.covariance, "curves": self.curves, "heavy_tail": self.heavy_tail}
        clusters = None if self.clusters is None else np.unique(self.clusters)  # for their number
        return replace(self, problem=self.problem.without_data(), clusters=clusters, kept=kept)


def _sample_covariance(rows: Array) -> Array:
    centred = rows - rows.mean(axis=0)
    return centred.T @ centred / (len(rows) - 1)


def heavy_tail(problem: Problem) -> float | None:
    """The plateau, if it is high enough to bias a two-stage fit."""
    if problem.weights is None or problem.sample.complete.all():
        return None
    return problem.plateau if problem.plateau > HEAVY_TAIL else None


def heavy_tail_advice(fit: Fit) -> str:
    remedy = 'Use the one-stage DVineModel, or weights="per-gap", which is less biased.'
    effect = f"The paper's weights then overstate the dependence. {remedy}"
    if fit.problem.weights != "total":
        effect = (
            "Per-gap weights reduce the bias but do not remove it, least of all for the later "
            "gaps. Check the result against the one-stage DVineModel."
        )
    strata = fit.problem.coding.strata
    where = " in the worst stratum" if strata is not None and len(strata.cells) > 1 else ""
    return (
        "The total times are heavily censored: their Nelson-Aalen curve levels off at a plateau "
        f"of {fit.heavy_tail:.2f}{where}, above {HEAVY_TAIL}. {effect}"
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
    estimator, sample = problem.estimator, problem.sample
    valid = estimator.cov_types[check_choice("strategy", strategy, STRATEGIES)]
    what = f"cov_type for a {'two' if problem.weights else 'one'}-stage {strategy} fit"
    cov_type = check_choice(what, valid[0] if cov_type is None else cov_type, valid)
    method = check_choice("method", METHODS[0] if method is None else method, METHODS)
    maxiter = None if maxiter is None else check_count("maxiter", maxiter, 0)
    clusters = clusters_of(problem, cov_type, cov_kwds)
    estimator.check(sample)
    if strategy == "sequential":
        estimator.check_sequential(sample)
    start = None if start_params is None else working_point(problem, start_params, "start_params")
    estimate = estimator.fit(sample, Settings(strategy, start, None, method, maxiter))
    return Fit(problem, estimate, strategy, cov_type, clusters, method=method)


def warn_about(fit: Fit, name: str = "The fit") -> None:
    extreme = fit.problem.estimator.positive & ~((fit.natural > 1e-150) & (fit.natural < 1e150))
    if fit.estimate.failure:
        warn(f"{name} did not converge: {fit.estimate.failure}.", ConvergenceWarning)
    elif fit.heavy_tail and fit.problem.weights == "total":
        warn(heavy_tail_advice(fit))
    elif extreme.any():
        warn(
            f"{', '.join(np.array(fit.names)[extreme])} refers to covariates of zero, far from the "
            "data, and is too extreme to represent. All else is unaffected. Centre the "
            "covariates, as in center(x), or rescale the times."
        )


def working_point(problem: Problem, params: Any, argument: str = "params") -> Array:
    """Parameters on the natural scale, checked and moved to the working scale."""
    estimator = problem.estimator
    if isinstance(params, pd.Series | Mapping) and set(params.keys()) == set(estimator.names):
        params = [params[name] for name in estimator.names]
    elif isinstance(params, Mapping) or (
        isinstance(params, pd.Series) and params.index.inferred_type == "string"
    ):
        params = []
    values = np.array(params, float)
    if values.shape != (estimator.size,):
        raise ValueError(f"{argument} needs one value for each of: {', '.join(estimator.names)}.")
    with np.errstate(all="ignore"):
        point = estimator.working(values)
    wrong = ~np.isfinite(values) | (estimator.positive & (values <= 0))
    if not wrong.any():
        wrong = ~np.isfinite(point) | ((estimator.lower == 0) & (point < 0))
    if wrong.any():
        i = int(wrong.argmax())
        raise ValueError(f"{argument} has {estimator.names[i]} = {values[i]:g}, outside its range.")
    return point
