"""The subjects over whom a fitted mean is averaged, as they were at the origin."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sm_recurrent.core.errors import RecordError, brief, first_few
from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.groups import MOST_NUMBERS
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.records.cells.columns import Column
from sm_recurrent.records.coding import Split
from sm_recurrent.records.formulas.factors import Rows
from sm_recurrent.records.histories.records import Records


class Cohorts(NamedTuple):
    """New subjects with distinct covariates. Each stands for some `weight` of its `group`."""

    records: Records
    group: Array
    weight: Array

    @classmethod
    def observed(cls, records: Records, group: Array) -> Cohorts:
        """Each subject in its own group."""
        return cls._distinct(records, group)

    @classmethod
    def standardized(cls, problem: Problem, by: Any) -> tuple[Cohorts, list[Any]]:
        """All subjects in every group, with that group's value of `by`; and those values."""
        records, n = problem.records, len(problem.records.ids)
        covariates = _covariates(records)
        if not isinstance(by, str) or by not in covariates:
            known = f"Choose from {first_few(covariates, 10)}, or use" if covariates else "Use"
            raise RecordError(
                f"To give every subject each value of by, it must name a column that the model "
                f"reads, and {brief(by)} does not. {known} standardize=False, which averages "
                "within the observed groups."
            )
        column = covariates[by]
        holders, keys = _values(problem, by, column)
        origin, _, weight = cls._distinct(records, np.zeros(n, np.intp), ignored=by)
        group = np.arange(len(keys)).repeat(len(weight))
        origin = origin.take(np.tile(np.arange(len(weight)), len(keys)))

        def given(columns: dict[str, Column]) -> dict[str, Column]:
            return columns | {by: column.take(holders[group])} if by in columns else columns

        origin = replace(
            origin, columns=given(origin.columns), terminal_columns=given(origin.terminal_columns)
        )
        return cls(problem.coded(origin), group, np.tile(weight, len(keys))), keys

    @classmethod
    def _distinct(cls, records: Records, group: Array, ignored: str | None = None) -> Cohorts:
        kind = group
        for name, column in _covariates(records).items():
            if name != ignored:
                codes, values = pd.factorize(column.values, sort=True)
                kind = pd.factorize(kind * len(values) + codes, sort=True)[0]
        example = _examples(kind)
        weight = np.bincount(kind, records.sample.weights)
        return cls(_at_origin(records.take(example)), group[example], weight)


def _covariates(records: Records) -> dict[str, Column]:
    """The columns that the model reads, in each subject's first row."""
    first = {name: column.take(records.sample.starts) for name, column in records.columns.items()}
    return records.terminal_columns | first


def _examples(kind: Array) -> Array:
    """One subject of each kind."""
    example = np.empty(kind.max() + 1, np.intp)
    example[kind] = np.arange(len(kind))
    return example


def _values(problem: Problem, by: str, column: Column) -> tuple[Array, list[Any]]:
    """A subject who holds each value of a column, and the values, in the order of its levels."""
    holders = _examples(pd.factorize(column.values)[0])
    few = _at_origin(problem.records.take(holders))
    rows = Rows({by: column.take(holders)}, {}, len(holders), few.error_for)
    code = by if by.isidentifier() else f"Q({by!r})"
    remedy = 'Cut it into groups, as in by="I({code} > 60)", with standardize=False.'
    split, cell = Split.learn(((code,),), few, rows, MOST_NUMBERS, remedy)
    return holders[_examples(cell)], split.keys


def _at_origin(records: Records) -> Records:
    """Each subject as one censored row of length zero."""
    first, n = records.sample.starts, len(records.ids)
    sample = replace(
        records.sample.first_gaps(1), time=np.zeros(n), event=np.zeros(n, bool), entry=None
    )
    columns = {name: column.take(first) for name, column in records.columns.items()}
    return replace(records, sample=sample, rows=records.rows[first], columns=columns, all_gaps=None)
