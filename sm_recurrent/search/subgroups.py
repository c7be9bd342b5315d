"""Fit one model to each subgroup of subjects."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from sm_recurrent.core.errors import RecordError, counted, warn
from sm_recurrent.estimation.clusters import labels_by_id
from sm_recurrent.estimation.fit import Fit, fit_problem, heavy_tail, heavy_tail_advice, warn_about
from sm_recurrent.estimation.groups import divide, divide_everyone
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.records.histories.records import Records

_KEYWORDS = list(inspect.signature(fit_problem).parameters)[1:]


def fit_subgroups(
    problem: Problem, term: str, caller: Mapping[str, Any], options: dict[str, Any]
) -> tuple[dict[Any, Fit], dict[Any, str]]:
    """Each subgroup's fit, and for those that have none, the reason."""
    if unknown := [key for key in options if key not in _KEYWORDS]:
        raise TypeError(
            f"fit_by() got an unexpected keyword argument {unknown[0]!r}. It takes those of fit: "
            f"{', '.join(_KEYWORDS)}."
        )
    split, subgroup = divide(problem, term, caller, "fit_by")
    everyone = _everyone_by_subgroup(problem, term, caller)
    clusters = labels_by_id(problem, options.get("cov_type"), options.get("cov_kwds"))
    fits, failed = {}, {}
    for i, key in enumerate(split.keys):
        subjects = np.flatnonzero(subgroup == i)
        if clusters is not None:
            options = {**options, "cov_kwds": {"groups": clusters.iloc[subjects]}}
        try:
            part = problem.with_subjects(subjects, f"{term} = {key}", everyone.get(key))
            fits[key] = fit_problem(part, **options)
        except RecordError as error:
            failed[key] = str(error)
    if not fits:
        key, reason = next(iter(failed.items()))
        raise RecordError(f"No subgroup of {term} can be fitted. For {key}: {reason}")
    if failed:
        reasons = " ".join(f"Subgroup {key}: {reason}" for key, reason in list(failed.items())[:5])
        warn(f"{len(failed)} of the subgroups of {term} cannot be fitted. {reasons}")
    heavy = {key: plateau for key, fit in fits.items() if (plateau := heavy_tail(fit))}
    if heavy and problem.margins.weights == "total":
        worst = max(heavy, key=heavy.__getitem__)
        others = f" and {counted(len(heavy) - 1, 'other')}" * (len(heavy) > 1)
        warn(f"Subgroup {worst}{others} of {term}: {heavy_tail_advice(fits[worst])}")
    for key, fit in fits.items():
        if fit.estimate.failure or key not in heavy:
            warn_about(fit, f"The fit of subgroup {key}")
    return fits, failed


def _everyone_by_subgroup(
    problem: Problem, term: str, caller: Mapping[str, Any]
) -> dict[Any, Records]:
    """Each subgroup with its subjects outside the fit, whom its observed mean counts."""
    everyone = problem.records.everyone
    if everyone is None:
        return {}
    split, subgroup = divide_everyone(problem, term, caller, "fit_by")
    return {key: everyone.take(np.flatnonzero(subgroup == i)) for i, key in enumerate(split.keys)}
