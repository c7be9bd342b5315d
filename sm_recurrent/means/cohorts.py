"""The subjects over whom a fitted mean is averaged, as they were at the origin."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sm_recurrent.core.entry import Entry
from sm_recurrent.core.errors import RecordError, brief, first_few
from sm_recurrent.core.limits import MOST_REPLICATED_VALUES, check_size
from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.groups import MOST_NUMBERS
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.records.cells.columns import Column
from sm_recurrent.records.formulas.bindings import bind
from sm_recurrent.records.formulas.factors import Rows
from sm_recurrent.records.formulas.parsing import name_in_c
from sm_recurrent.records.histories.records import Records, rows_of_columns
from sm_recurrent.records.split import Split


class Variable(NamedTuple):
    """The column that a standardised mean sets to each value in turn."""

    name: str
    #: The values in their order, as a column and as a split, and each subject's position in them.
    column: Column
    split: Split
    level: Array
    #: The other columns that the model reads.
    others: dict[str, Column]

    @classmethod
    def of(cls, problem: Problem, by: Any, caller: Mapping[str, Any]) -> Variable:
        """`by` names the column, perhaps within ``C()`` for the order or the reference level."""
        others = _covariates(problem.records)
        name = _column_named(by, others)
        column = others.pop(name)
        code = f"Q({by!r})" if by == name and not by.isidentifier() else by

        subject = np.arange(len(problem.records.ids))
        if name in problem.records.changing_within_gaps:  # no subject need begin with every value
            column = column.followed_by(problem.records.piece_columns[name])
            subject = np.append(subject, problem.sample.by_piece(problem.records.subject))

        # One subject with each value is enough to learn the levels.
        value = pd.factorize(column.values)[0]
        examples = _examples(value)
        records = _at_origin(problem.records.take(subject[examples]))
        namespace = bind({code: "covariate"}, pd.DataFrame(columns=[name]), caller)[0].namespace
        rows = Rows({name: column.take(examples)}, namespace, len(examples), records.error_for)
        remedy = 'Cut it into groups, as in by="I({code} > 60)", with standardize=False.'
        split, level_of_value = Split.learn(((code,),), records, rows, MOST_NUMBERS, remedy)
        level = level_of_value[value]
        in_order = column.take(_examples(level))
        return cls(name, in_order, split, level=level[: len(problem.records.ids)], others=others)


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
    def standardized(cls, problem: Problem, variable: Variable) -> Cohorts:
        """All subjects in every group, with that group's value of the variable."""
        one_group = np.zeros(len(problem.records.ids), np.intp)
        distinct, _, weight = cls._distinct(problem.records, one_group, ignored=variable.name)
        groups = len(variable.split.cells)
        sizes = {
            "groups": groups,
            "distinct subjects": len(weight),
            "parameters": len(problem.model.parameters),
        }
        check_size(sizes, MOST_REPLICATED_VALUES, "Merge groups, or use standardize=False.")
        group = np.arange(groups).repeat(len(weight))
        records = distinct.take(np.tile(np.arange(len(weight)), groups))

        def with_groups_value(columns: dict[str, Column]) -> dict[str, Column]:
            if variable.name not in columns:
                return columns
            return columns | {variable.name: variable.column.take(group)}

        records = replace(
            records,
            columns=with_groups_value(records.columns),
            subject_columns=with_groups_value(records.subject_columns),
        )
        return cls(problem.coded(records), group, np.tile(weight, groups))

    @classmethod
    def _distinct(cls, records: Records, group: Array, ignored: str | None = None) -> Cohorts:
        """Merge the subjects of a group who have the same covariates, and add up their weights.

        They may differ in the column that is `ignored`.
        """
        kind = group
        for name, column in _covariates(records).items():
            if name != ignored:
                codes, values = pd.factorize(column.values, sort=True)
                kind = pd.factorize(kind * len(values) + codes, sort=True)[0]
        example = _examples(kind)
        weight = np.bincount(kind, records.sample.weights.values)
        return cls(_at_origin(records.take(example)), group[example], weight)


def _column_named(by: Any, columns: Mapping[str, Column]) -> str:
    """The name of the column that `by` stands for: itself, or what it has within ``C()``."""
    name = by
    if isinstance(by, str) and by not in columns:
        name = name_in_c(by)
    if not isinstance(name, str) or name not in columns:
        choices = f"Choose from {first_few(columns, 10)}, or use" if columns else "Use"
        raise RecordError(
            f"To give every subject each value of by, it must name a column that the model "
            f"reads, and {brief(by)} does not. {choices} standardize=False, which averages "
            "within the observed groups."
        )
    return name


def _covariates(records: Records) -> dict[str, Column]:
    """The columns that the model reads, in each subject's first row."""
    first = {name: column.take(records.sample.starts) for name, column in records.columns.items()}
    return records.subject_columns | first


def _examples(kind: Array) -> Array:
    """One subject of each kind."""
    example = np.empty(kind.max() + 1, np.intp)
    example[kind] = np.arange(len(kind))
    return example


def _at_origin(records: Records) -> Records:
    """Each subject as one censored row of length zero."""
    records = records.held_within_gaps()
    first = records.sample.starts
    n = len(records.ids)
    sample = replace(
        records.sample.first_gaps(1),
        time=np.zeros(n),
        event=np.zeros(n, bool),
        entry=Entry(np.zeros(n)),
    )
    return Records(
        sample,
        records.ids,
        records.index,
        records.rows[first],
        rows_of_columns(records.columns, first),
        subject_columns=records.subject_columns,
    )
