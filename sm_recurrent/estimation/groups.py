"""Divide a problem's subjects by a term, such as ``trt`` or ``I(age > 60)``."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.core.errors import RecordError
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import ranges
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.records.cells.columns import MOST_LEVELS, settle, warn_near_duplicates
from sm_recurrent.records.cells.table import aligned, find_column
from sm_recurrent.records.coding import Split
from sm_recurrent.records.copies import Copies
from sm_recurrent.records.formulas.bindings import bind
from sm_recurrent.records.formulas.factors import Rows
from sm_recurrent.records.formulas.parsing import factors_of, parse_right_side

#: Numbers with more distinct values than this are a continuous covariate.
MOST_NUMBERS = MOST_LEVELS // 5


def divide(
    problem: Problem, term: str, caller: Mapping[str, Any], argument: str
) -> tuple[Split, Array]:
    """The split, and each subject's cell. `argument` is what messages call the term."""
    records, (frame, positions) = problem.records, _frame(problem)
    if isinstance(term, str) and term in frame and not term.replace(".", "_").isidentifier():
        term = f"Q({term!r})"
    terms = parse_right_side(term, argument)
    if not terms:
        raise ValueError(f'{argument} needs a term that divides the subjects, such as "trt".')
    try:
        bindings, vectors = bind(dict.fromkeys(factors_of(terms), "covariate"), frame, caller)
    except RecordError:
        problem.data  # noqa: B018 (a saved model says why it lacks the column)
        raise
    columns = {}
    for name, role in bindings.roles.items():
        values = (
            aligned(vectors[name], frame, name) if name in vectors else find_column(frame, name)
        )
        column = columns[name] = settle(values.iloc[positions], name, role, records.error_for)
        warn_near_duplicates(list(column.levels), name, "levels")
        if column.missing.any():
            remedy = "Fill it in, or leave those subjects out with subset."
            raise records.error_for(column.missing, f"{name} is missing", remedy)
    rows = Rows(columns, bindings.namespace, len(records.rows), records.error_for)
    remedy = 'Cut it into groups, as in "I({code} > 60)".'
    split, cell = Split.learn(terms, records, rows, MOST_NUMBERS, remedy)
    if copies := Copies.needed_by(split.factors, sample := records.sample):
        rows = rows.take(ranges(sample.starts[copies.subjects], sample.sizes[copies.subjects]))
        split, cell = Split.learn(terms, records.take(copies.subjects), rows, MOST_NUMBERS, remedy)
        cell = cell[copies.first]
    return split, cell


def _frame(problem: Problem) -> tuple[pd.DataFrame, Array]:
    """The data, or the columns that a saved model holds, and each record's position in it."""
    records = problem.records
    if problem.frame is not None:
        return problem.frame, records.rows
    held = {name: c.take(records.subject) for name, c in records.terminal_columns.items()}
    frame = pd.DataFrame({name: c.as_given() for name, c in (held | records.columns).items()})
    return frame, np.arange(len(records.rows))
