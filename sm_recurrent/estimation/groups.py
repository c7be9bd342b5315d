"""Divide a problem's subjects by a term, such as ``trt`` or ``I(age > 60)``."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.core.errors import RecordError
from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.records.cells.columns import (
    MOST_LEVELS,
    error_without_subjects,
    settle,
    warn_near_duplicates,
)
from sm_recurrent.records.cells.table import aligned, find_column
from sm_recurrent.records.copies import learn_from_copies
from sm_recurrent.records.formulas.bindings import bind
from sm_recurrent.records.formulas.factors import Rows
from sm_recurrent.records.formulas.parsing import Terms, factors_of, parse_right_side
from sm_recurrent.records.histories.records import Records
from sm_recurrent.records.split import Split

#: Numbers with more distinct values than this are a continuous covariate.
MOST_NUMBERS = MOST_LEVELS // 5


def divide(
    problem: Problem, term: str, caller: Mapping[str, Any], argument: str
) -> tuple[Split, Array]:
    """Divide the fitted subjects by a term: the split, and each subject's cell.

    `caller` holds the names that the term may use. `argument` is what messages call the term.
    """
    return _divide(problem, problem.records, term, caller, argument)


def divide_everyone(
    problem: Problem, term: str, caller: Mapping[str, Any], argument: str
) -> tuple[Split, Array]:
    """`divide`, with the subjects too whom a missing covariate keeps out of the fit.

    Where one of those lacks the term as well, its cell is -1.
    """
    return _divide(problem, problem.records.everyone or problem.records, term, caller, argument)


def _divide(
    problem: Problem, records: Records, term: str, caller: Mapping[str, Any], argument: str
) -> tuple[Split, Array]:
    """Divide the subjects of `records`. Only those outside the fit may lack the term."""
    terms, rows = _read(problem, records, term, caller, argument)
    missing = np.zeros(rows.size, bool)
    for name, column in rows.columns.items():
        if not column.missing.any():
            continue
        missing |= column.missing
        missing_in_fit = column.missing & np.isin(records.rows, problem.records.rows)
        if missing_in_fit.any():
            remedy = "Fill it in, or leave those subjects out with subset."
            raise records.error_for(missing_in_fit, f"{name} is missing", remedy)
    if not missing.any():
        return _learn(terms, records, rows)
    with_term = np.flatnonzero(~missing[records.sample.starts])
    split, their_cell = _learn(terms, records.take(with_term), rows.take(np.flatnonzero(~missing)))
    cell = np.full(len(records.ids), -1)
    cell[with_term] = their_cell
    return split, cell


def _read(
    problem: Problem, records: Records, term: str, caller: Mapping[str, Any], argument: str
) -> tuple[Terms, Rows]:
    """The term, and the columns that it reads, with a value for each record."""
    frame, positions = problem.table_of(records)
    if isinstance(term, str) and term in frame and not term.replace(".", "_").isidentifier():
        term = f"Q({term!r})"
    terms = parse_right_side(term, argument)
    if not terms:
        raise ValueError(f'{argument} needs a term that divides the subjects, such as "trt".')
    try:
        bindings, vectors = bind(dict.fromkeys(factors_of(terms), "covariate"), frame, caller)
    except RecordError as error:
        if problem.data.frame is not None:
            raise
        raise ValueError(
            "This needs the original data frame, and a saved model holds only what its formula "
            "uses. Build the model from the data again."
        ) from error
    columns = {}
    for name, role in bindings.roles.items():
        if name in vectors:
            values = aligned(vectors[name], frame, name)
        else:
            values = find_column(frame, name)
        columns[name] = settle(values.iloc[positions], name, role, records.error_for)
        warn_near_duplicates(list(columns[name].levels), name, "levels")
        _check_constant_within_gaps(problem, records, name, values)
    return terms, Rows(columns, bindings.namespace, len(records.rows), records.error_for)


def _check_constant_within_gaps(
    problem: Problem, records: Records, name: str, values: pd.Series
) -> None:
    """Refuse a covariate that changes within a gap, and any column that differs at a gap's ends.

    `values` is the whole column.
    """
    cause = f"{name} changes within a gap"
    remedy = "Only what is constant within a subject can divide the subjects."
    if name in (changing := problem.records.changing_within_gaps):
        raise problem.records.error_for(changing[name], cause, remedy)
    if problem.data.frame is None or records.opening_rows is None:
        return
    split = np.flatnonzero(records.opening_rows != records.rows)
    if not len(split):
        return
    both_ends = values.iloc[np.append(records.opening_rows[split], records.rows[split])]
    column = settle(both_ends, name, "any", error_without_subjects)
    first, last = slice(len(split)), slice(len(split), None)
    differs = column.differs(first, last) & ~(column.missing[first] | column.missing[last])
    if differs.any():
        raise records.error_for(split[differs], cause, remedy)


def _learn(terms: Terms, records: Records, rows: Rows) -> tuple[Split, Array]:
    """The split, and each subject's cell."""
    remedy = 'Cut it into groups, as in "I({code} > 60)".'

    def learn(some: Records, positions: Array) -> tuple[Split, Array]:
        split, cell = Split.learn(terms, some, rows.take(positions), MOST_NUMBERS, remedy)
        return split, some.sample.by_piece(cell[some.subject])

    split, cell_of_record = learn_from_copies(learn, records)
    return split, cell_of_record[records.sample.starts]
