"""Cross-validation: score models by their forecasts for subjects that the fit has not seen.

Whole subjects are dealt into folds, and each model is refitted without each fold. Let ``l_i`` be
the log-likelihood of subject ``i`` under the fit without its fold, and ``w_i`` its weight. Then ::

    log score = sum_i w_i l_i / sum_i w_i,

and ``delta`` is the best model's log score less this one. With ``d_i`` the difference of the two
models' ``l_i``, its standard error is ::

    sqrt(n / (n - 1) * sum_i w_i**2 (d_i - delta)**2) / sum_i w_i,

where each copy of a frequency weight counts as a subject. `brier` has the other score.

References
----------
Stone (1974). Cross-validatory choice and assessment of statistical predictions. Journal of the
Royal Statistical Society B 36, 111-147.
"""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sm_recurrent.core.errors import RecordError, brief, check_count, counted, warn
from sm_recurrent.core.limits import MOST_REPLICATES, check_size
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.parallel import check_workers, generator, run_batches
from sm_recurrent.core.precision import as_decimal
from sm_recurrent.core.progress import progress_bar
from sm_recurrent.core.sample import Sample
from sm_recurrent.estimation.fit import fit_problem
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.estimation.rare_levels import MERGE, rare_levels
from sm_recurrent.estimation.spline_sizes import with_valid_splines
from sm_recurrent.inference.comparable import matched_subjects, why_incomparable
from sm_recurrent.likelihood.log_likelihood import Likelihood
from sm_recurrent.prediction.next_gap import Forecaster
from sm_recurrent.search import brier
from sm_recurrent.search.training import check_relearnable, split

#: One fit: the name of a model, and the fold that it leaves out.
Task = tuple[Any, int]


class _Forecast(NamedTuple):
    """A fit's log-likelihood of each left-out subject, and chance of an event in each record."""

    llf: Array
    chances: Array | float


class Score(NamedTuple):
    """The mean held-out log-likelihood, how far that is below the best, and the Brier score."""

    log_score: float = np.nan
    delta: float = np.nan
    delta_se: float = np.nan
    brier: float = np.nan


@dataclass(frozen=True, eq=False)
class Validation:
    """The outcome of a cross-validation: each model's scores, and each subject's fold, from 1."""

    scores: dict[Any, Score]
    folds: pd.Series
    horizon: float | None
    #: The reason for each model and fold that has no score.
    failed: dict[Task, str]
    #: The folds that failed for every model.
    left_out: list[int]


def cross_validate(
    problems: Mapping[Any, Problem],
    *,
    folds: int,
    horizon: float | None,
    rng: Any,
    n_jobs: int | None,
    progress: bool | None,
) -> Validation:
    """Score each model on the same folds. The arguments are those of ``smr.cross_validate``."""
    first = next(iter(problems.values()))
    sample = first.sample
    places = _same_subjects(problems)
    folds = _check_folds(folds, sample)
    check_size({"folds": folds, "models": len(problems)}, MOST_REPLICATES, "Use fewer folds.")
    check_workers(n_jobs)
    if horizon is not None:
        horizon = _check_horizon(horizon, sample)
    fold = _deal(sample, folds, rng)

    tasks = [(name, k) for name in problems for k in range(1, folds + 1)]
    # Workers need no more of the data than the formulas read.
    bare = {name: problem.without_frame() for name, problem in problems.items()}
    shared = (bare, places, fold, horizon)
    # A fit from scratch is worth a batch of its own long before a replicate is.
    work = 16 * len(sample.time)
    with progress_bar("cross_validate", len(tasks), progress) as advance:
        results = run_batches(_forecast_batch, shared, tasks, work, n_jobs, advance)

    by_task = dict(zip(tasks, results, strict=True))
    forecasts = {task: each for task, each in by_task.items() if isinstance(each, _Forecast)}
    failed = {task: each for task, each in by_task.items() if isinstance(each, str)}
    failed |= _lacking_levels(problems, places, fold, failed)
    left_out = [k for k in range(1, folds + 1) if all((name, k) in failed for name in problems)]
    scored = ~np.isin(fold, left_out)
    llf, chances = _join_folds(list(problems), forecasts, fold, sample)
    complete = [name for name in problems if scored.any() and not np.isnan(llf[name][scored]).any()]
    if failed:
        _report_failures(failed, len(tasks), any_complete=bool(complete))

    scores = dict.fromkeys(problems, Score())
    scores |= _log_scores({name: llf[name][scored] for name in complete}, sample, scored)
    if horizon is not None:
        happened, weight = brier.outcomes(sample, horizon)
        rows = scored.repeat(sample.sizes)
        for name in complete:
            loss = np.average((happened - chances[name])[rows] ** 2, weights=weight[rows])
            scores[name] = scores[name]._replace(brier=float(loss))
    return Validation(
        scores=scores,
        folds=pd.Series(fold, first.records.ids, name="fold"),
        horizon=horizon,
        failed=failed,
        left_out=left_out,
    )


def _join_folds(
    names: list[Any], forecasts: Mapping[Task, _Forecast], fold: Array, sample: Sample
) -> tuple[dict[Any, Array], dict[Any, Array]]:
    """For each model, all subjects' log-likelihoods and all records' chances; NaN if it failed."""
    llf = {name: np.full(len(fold), np.nan) for name in names}
    chances = {name: np.full(len(sample.time), np.nan) for name in names}
    for (name, k), forecast in forecasts.items():
        in_fold = fold == k
        llf[name][in_fold] = forecast.llf
        chances[name][in_fold.repeat(sample.sizes)] = forecast.chances
    return llf, chances


def _report_failures(failed: Mapping[Task, str], fits: int, any_complete: bool) -> None:
    """Warn of the failed fits. It is an error if they leave no model with a score."""
    (name, k), why = next(iter(failed.items()))
    report = f"{len(failed)} of {fits} fits failed. For {name} without fold {k}: {why}."
    if not any_complete:
        raise RecordError(f"No model can be scored. {report} More folds leave more to fit.")
    warn(f"{report} The summary says which scores that affects.")


def _lacking_levels(
    problems: Mapping[Any, Problem],
    places: Mapping[Any, Array],
    fold: Array,
    failed: Mapping[Task, str],
) -> dict[Task, str]:
    """The true cause of each failure whose fold holds all the subjects of some level."""
    causes: dict[Task, str] = {}
    for name in {name for name, _ in failed}:
        fold_in_model_order = fold[places[name].argsort()]
        for level in rare_levels(problems[name], fold_in_model_order - 1):
            task = (name, int(fold_in_model_order[level.subjects[0]]))
            if task in failed:
                cause = f"{level.held_by(problems[name])}, so a fit without this fold lacks it."
                causes.setdefault(task, f"{cause} {MERGE}".rstrip("."))
    return causes


def _same_subjects(problems: Mapping[Any, Problem]) -> dict[Any, Array]:
    """Where each model has the first one's subjects. The likelihoods must be of one thing."""
    first_name, first = next(iter(problems.items()))
    places = {}
    for name, problem in problems.items():
        if not problem.stage.has_likelihood:
            raise ValueError(
                f"cross_validate takes one-stage models, and {name} is a TwoStageModel, whose "
                "margins give a new subject no likelihood. Use a DVineModel with spline margins."
            )
        check_relearnable(problem)
        matched = matched_subjects(first.records, problem.records)
        obstacle = why_incomparable(first, problem)
        if obstacle or matched is None:
            raise ValueError(
                f"{first_name} and {name} cannot be ranked, as their likelihoods are of different "
                f"things: {obstacle or 'they differ in their subjects'}. Build both from the same "
                "rows, with the same max_gaps, terminal event, resolution, entry and weights. With "
                "pool_from, a model takes all gaps unless max_gaps is given."
            )
        places[name] = matched
    return places


def _check_folds(folds: Any, sample: Sample) -> int:
    if check_count("folds", folds, 2) > len(sample.sizes):
        subjects = counted(len(sample.sizes), "subject")
        raise ValueError(f"folds is {folds}, but there are {subjects} to leave out. Lower it.")
    return int(folds)


def _check_horizon(horizon: Any, sample: Sample) -> float:
    """The horizon as a float, if the records can show an outcome within it."""
    if (
        isinstance(horizon, bool)
        or not isinstance(horizon, numbers.Real)
        or not 0 < float(horizon) < np.inf
    ):
        raise ValueError(
            f"horizon must be a positive number in the time unit, not {brief(horizon)}."
        )
    horizon = as_decimal(horizon)
    if horizon < sample.rounding.step:
        raise ValueError(f"horizon must be at least the resolution, {sample.rounding.step:g}.")
    if not brier.outcomes(sample, horizon)[1].any():
        raise ValueError(f"No subject was followed as long as horizon={horizon:g}. Lower it.")
    return horizon


def _deal(sample: Sample, folds: int, rng: Any) -> Array:
    """Each subject's fold, from 1.

    Subjects are dealt by their number of records, and otherwise at random, so that every fit has
    its part of the few long histories.
    """
    order = np.lexsort([generator(rng).random(len(sample.sizes)), -sample.sizes])
    return order.argsort() % folds + 1


def _forecast_batch(
    problems: Mapping[Any, Problem],
    places: Mapping[Any, Array],
    fold: Array,
    horizon: float | None,
    tasks: Sequence[Task],
) -> list[_Forecast | str]:
    """A worker's part: for each task its forecast, or the reason why it has none."""
    results: list[_Forecast | str] = []
    for name, k in tasks:
        try:
            training, test = split(problems[name], places[name][fold != k], places[name][fold == k])
            results.append(_forecast(training, test, horizon))
        except RecordError as error:
            results.append(str(error).rstrip("."))
    return results


def _forecast(training: Problem, test: Sample, horizon: float | None) -> _Forecast | str:
    """Fit the training subjects and forecast the test subjects, or say why that fails."""
    fit = with_valid_splines(fit_problem(training), fit_problem)
    if fit.estimate.failure:
        return f"It did not converge: {fit.estimate.failure}"
    with np.errstate(all="ignore"):
        llf = Likelihood(fit.model, test).contributions(fit.point)[0]
        chances = 0.0 if horizon is None else brier.event_chances(Forecaster.of(fit), test, horizon)
    if not (np.isfinite(llf).all() and np.isfinite(chances).all()):
        return "It takes a left-out history to be impossible. Look for outlying gaps or covariates"
    return _Forecast(llf, chances)


def _log_scores(llf: dict[Any, Array], sample: Sample, scored: Array) -> dict[Any, Score]:
    """Each model's log score, with its distance from the best, by the module's formulas."""
    weights = sample.weights.take(scored)
    means = {name: float(np.average(each, weights=weights.values)) for name, each in llf.items()}
    best = max(means, key=lambda name: means[name])
    n = weights.copies.sum()
    scores = {}
    for name in llf:
        delta = means[best] - means[name]
        with np.errstate(all="ignore"):
            deviations = llf[best] - llf[name] - delta
            variance_of_sum = weights.squares @ deviations**2 * n / np.float64(n - 1)
        delta_se = float(np.sqrt(variance_of_sum) / weights.values.sum())
        scores[name] = Score(means[name], delta, delta_se)
    return scores
