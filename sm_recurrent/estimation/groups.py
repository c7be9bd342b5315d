"""Divide a problem's subjects by a term, such as ``trt`` or ``I(age > 60)``."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.core.errors import DataWarning, RecordError
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.precision import differ
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.records.cells.columns import (
    MOST_LEVELS,
    ErrorFor,
    settle,
    warn_near_duplicates,
)
from sm_recurrent.records.cells.table import aligned, find_column
from sm_recurrent.records.copies import learn_from_copies
from sm_recurrent.records.formulas.bindings import Bindings, bind
from sm_recurrent.records.formulas.factors import Factor, Rows
from sm_recurrent.records.formulas.parsing import Terms, factors_of, parse_right_side
from sm_recurrent.records.histories.records import Records
from sm_recurrent.records.split import MUST_BE_CONSTANT, Split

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
    _check_constant_within_gaps(problem, terms, caller)
    if not missing.any():
        return _learn(terms, records, rows)
    with_term = np.flatnonzero(~missing[records.sample.starts])
    split, their_cell = _learn(terms, records.take(with_term), rows.take(np.flatnonzero(~missing)))
    cell = np.full(len(records.ids), -1)
    cell[with_term] = their_cell
    return split, cell


def _parse(frame: pd.DataFrame, term: str, argument: str) -> Terms:
    if isinstance(term, str) and term in frame and not term.replace(".", "_").isidentifier():
        term = f"Q({term!r})"
    terms = parse_right_side(term, argument)
    if not terms:
        raise ValueError(f'{argument} needs a term that divides the subjects, such as "trt".')
    return terms


def _look_up(
    problem: Problem, frame: pd.DataFrame, terms: Terms, caller: Mapping[str, Any]
) -> tuple[Bindings, dict[str, pd.Series]]:
    """What the terms' names stand for, and the whole columns that they read."""
    try:
        bindings, vectors = bind(dict.fromkeys(factors_of(terms), "covariate"), frame, caller)
    except RecordError as error:
        if problem.data.frame is not None:
            raise
        raise ValueError(
            "This needs the original data frame, and a saved model holds only what its formula "
            "uses. Build the model from the data again."
        ) from error
    return bindings, {
        name: aligned(vectors[name], frame, name) if name in vectors else find_column(frame, name)
        for name in bindings.roles
    }


def _rows(
    bindings: Bindings, values: Mapping[str, pd.Series], positions: Array, error_for: ErrorFor
) -> Rows:
    """The columns' `values` at these positions of the table."""
    columns = {
        name: settle(values[name].iloc[positions], name, role, error_for)
        for name, role in bindings.roles.items()
    }
    return Rows(columns, bindings.namespace, len(positions), error_for)


def _read(
    problem: Problem, records: Records, term: str, caller: Mapping[str, Any], argument: str
) -> tuple[Terms, Rows]:
    """The term, and the columns that it reads, with a value for each record."""
    frame, positions = problem.table_of(records)
    terms = _parse(frame, term, argument)
    rows = _rows(*_look_up(problem, frame, terms, caller), positions, records.error_for)
    for name, column in rows.columns.items():
        warn_near_duplicates(list(column.levels), name, "levels")
    return terms, rows


def _check_constant_within_gaps(problem: Problem, terms: Terms, caller: Mapping[str, Any]) -> None:
    """Refuse a term whose value differs between the rows of a gap. A blank row says nothing."""
    further, record = problem.further_rows
    if not len(further):
        return
    records = problem.records
    frame, positions = problem.table_of(records)
    positions = np.append(positions, further)
    record = np.append(np.arange(len(records.rows)), record)

    def error_for(wrong: Array, cause: str, remedy: str) -> RecordError:
        return records.error_for(record[wrong], cause, remedy)

    with warnings.catch_warnings():  # they are given when the subjects are divided
        warnings.simplefilter("ignore", DataWarning)
        rows = _rows(*_look_up(problem, frame, terms, caller), positions, error_for)
        blank = np.zeros(rows.size, bool)
        for column in rows.columns.values():
            blank |= column.missing
        known = np.flatnonzero(~blank)
        for code in factors_of(terms):
            values = Factor.learn(code, rows.take(known))[1].array.reshape(len(known), -1)
            changes = differ(values, values[record[known]]).any(axis=1)
            if changes.any():
                raise error_for(known[changes], f"{code} changes within a gap", MUST_BE_CONSTANT)


def _learn(terms: Terms, records: Records, rows: Rows) -> tuple[Split, Array]:
    """The split, and each subject's cell."""
    remedy = 'Cut it into groups, as in "I({code} > 60)".'

    def learn(some: Records, positions: Array) -> tuple[Split, Array]:
        split, cell = Split.learn(terms, some, rows.take(positions), MOST_NUMBERS, remedy)
        return split, some.sample.by_piece(cell[some.subject])

    split, cell_of_record = learn_from_copies(learn, records)
    return split, cell_of_record[records.sample.starts]
