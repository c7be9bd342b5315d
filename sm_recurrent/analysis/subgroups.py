"""Fit one model to each subgroup of subjects."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from sm_recurrent.core.errors import RecordError, warn
from sm_recurrent.problem.fit import Fit, fit_problem, warn_about
from sm_recurrent.problem.problem import Problem
from sm_recurrent.records.coding import Split
from sm_recurrent.records.columns import MOST_LEVELS, settle, warn_near_duplicates
from sm_recurrent.records.factors import Rows
from sm_recurrent.records.formula import factors_of, parse_right_side
from sm_recurrent.records.reader import bind
from sm_recurrent.records.table import aligned, find_column


def fit_subgroups(
    problem: Problem, term: str, caller: Mapping[str, Any], options: dict[str, Any]
) -> tuple[dict[Any, Fit], dict[Any, str]]:
    """Each subgroup's fit, and for those that have none, the reason."""
    split, cell = _split(problem, term, caller)
    fits, failed = {}, {}
    for i, key in enumerate(split.keys):
        try:
            part = problem.with_subjects(np.flatnonzero(cell == i), f"{term} = {key}")
            fits[key] = fit_problem(part, **options)
        except RecordError as error:
            failed[key] = str(error)
    if not fits:
        key, reason = next(iter(failed.items()))
        raise RecordError(f"No subgroup of {term} can be fitted. For {key}: {reason}")
    if failed:
        reasons = " ".join(f"Subgroup {key}: {reason}" for key, reason in list(failed.items())[:5])
        warn(f"{len(failed)} of the subgroups of {term} cannot be fitted. {reasons}")
    for key, fit in fits.items():
        warn_about(fit, f"The fit of subgroup {key}")
    return fits, failed


def _split(problem: Problem, term: str, caller: Mapping[str, Any]) -> tuple[Split, Any]:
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
