"""Find the levels of a model's factors that only a few subjects, clusters or folds hold.

A fit without those cannot estimate the level's slope, and a sandwich cannot estimate its error.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from sm_recurrent.core.errors import RecordError
from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.records.cells.table import name_subjects
from sm_recurrent.records.coding import first_rows, rows_of
from sm_recurrent.records.formulas.design import Design
from sm_recurrent.records.formulas.factors import Factor, Rows, Values, as_factor, cells
from sm_recurrent.records.targets import TARGETS

MERGE = "Merge that level with another, or leave the term out."


class RareLevel(NamedTuple):
    """A level, as in ``the level 'west' of site``, and the positions of the subjects with it."""

    name: str
    subjects: Array

    def held_by(self, problem: Problem) -> str:
        """The start of a message, which names the subjects that have the level."""
        ids = problem.records.ids[self.subjects].tolist()
        verb = "has" if len(ids) == 1 else "have"
        return f"Only {name_subjects(ids)} {verb} {self.name}"


def rare_levels(problem: Problem, units: Array | None, most: int = 1) -> Iterator[RareLevel]:
    """The levels whose subjects lie in at most so many `units`, of which each subject has one.

    Without `units`, each subject is a unit. A combination of levels in an interaction counts too,
    and so does a value of a dummy.
    """
    records = problem.records
    namespace = problem.reader.bindings.namespace
    subjects = np.arange(len(records.ids))
    units = subjects if units is None else units
    for target, design in problem.coding.designs.items():
        if TARGETS[target].by_gap:
            rows, subject = rows_of(records, namespace), records.sample.by_piece(records.subject)
        else:
            rows, subject = first_rows(records, namespace), subjects
        for factors in _factors_by_term(design, rows):
            cell, combinations = cells([values.array for _, values in factors])
            # Each distinct pair of a cell and a unit, coded as one number.
            pairs = np.unique(cell * len(units) + units[subject])
            units_by_cell = np.bincount(pairs // len(units))
            for rare in np.flatnonzero(units_by_cell <= most):
                name = _level_name(factors, combinations[rare])
                yield RareLevel(name, np.unique(subject[cell == rare]))


def _level_name(factors: list[tuple[Factor, Values]], combination: Iterable[int]) -> str:
    """What a message calls a `combination` of one level of each factor."""
    names = []
    for (factor, values), level in zip(factors, combination, strict=True):
        assert values.levels is not None
        names.append(f"{values.levels[level]!r} of {factor.code}")
    return f"the level {' with '.join(names)}"


def _factors_by_term(design: Design, rows: Rows) -> Iterator[list[tuple[Factor, Values]]]:
    """For each term that has any, its factors with levels, and each row's level."""
    coded = [_levels(factor, rows) for factor in design.factors]
    for term in dict.fromkeys(tuple(block.factors) for block in design.blocks):
        factors = []
        for i in term:
            values = coded[i]
            if values is not None:
                factors.append((design.factors[i], values))
        if factors:
            yield factors


def _levels(factor: Factor, rows: Rows) -> Values | None:
    """Each row's level of a categorical factor or a dummy; None for any other factor."""
    try:
        array = factor.apply(rows)
    except RecordError:
        # It reads the gap's number or the other rows, or its function was not saved.
        return None
    if factor.levels is not None:
        return Values(array, factor.levels)
    is_dummy = array.shape[1] == 1 and ((array == array.min()) | (array == array.max())).all()
    return as_factor(Values(array)) if is_dummy else None
