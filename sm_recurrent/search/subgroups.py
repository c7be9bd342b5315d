"""Fit one model to each subgroup of subjects."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from sm_recurrent.core.errors import RecordError, counted, warn
from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.clusters import cov_kwds_for
from sm_recurrent.estimation.fit import Fit, fit_problem, heavy_tail, heavy_tail_advice, warn_about
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.records.cells.columns import MOST_LEVELS, settle, warn_near_duplicates
from sm_recurrent.records.cells.table import aligned, find_column
from sm_recurrent.records.coding import Split
from sm_recurrent.records.formulas.bindings import bind
from sm_recurrent.records.formulas.factors import Rows
from sm_recurrent.records.formulas.parsing import factors_of, parse_right_side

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
    split, subgroup = _split(problem, term, caller)
    fits, failed = {}, {}
    for i, key in enumerate(split.keys):
        subjects = np.flatnonzero(subgroup == i)
        clusters = cov_kwds_for(problem, subjects, options.get("cov_type"), options.get("cov_kwds"))
        own = {**options, "cov_kwds": clusters}
        try:
            fits[key] = fit_problem(problem.with_subjects(subjects, f"{term} = {key}"), **own)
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


def _split(problem: Problem, term: str, caller: Mapping[str, Any]) -> tuple[Split, Array]:
    terms, records = parse_right_side(term, "fit_by"), problem.records
    if not terms:
        raise ValueError('fit_by needs a term that divides the subjects, such as "trt".')
    frame = problem.data
    bindings, vectors = bind(dict.fromkeys(factors_of(terms), "covariate"), frame, caller)
    columns = {}
    for name, role in bindings.roles.items():
        values = (
            aligned(vectors[name], frame, name) if name in vectors else find_column(frame, name)
        )
        column = columns[name] = settle(values.iloc[records.rows], name, role, records.blame)
        warn_near_duplicates(list(column.levels), name, "levels")
        if column.missing.any():
            remedy = "Fill it in, or leave those subjects out with subset."
            raise records.blame(column.missing, f"{name} is missing", remedy)
    rows = Rows(columns, bindings.namespace, len(records.rows), records.blame)
    remedy = 'Cut it into groups, as in "I({code} > 60)".'
    return Split.learn(terms, records, rows, MOST_LEVELS // 5, remedy)
