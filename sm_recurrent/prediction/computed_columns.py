"""Find the covariates that were computed from another one, outside the formula.

A standardised mean gives every subject each value of one column, and keeps the others. A product
or a dummy that the user has made of that column then no longer agrees with it. The formula does
not show such a tie, so it is found in the values: as a pattern that chance would not give.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from sm_recurrent.core.numerics import Array
from sm_recurrent.likelihood.scaling import centred_gram, dependent_columns
from sm_recurrent.records.cells.columns import Column

#: A pattern counts if a column that is unrelated to the groups has less than this chance of it.
_CHANCE = 1e-4
#: A group shows an exact relation between columns only with this many subjects to spare.
_SPARE = 5


def tied_to(group: Array, columns: Mapping[str, Column]) -> list[str]:
    """The names of the `columns` that are tied to the groups. All have one value a subject."""
    members = [group == each for each in range(group.max() + 1)]
    products = _products(group, columns)
    return [
        name
        for name, column in columns.items()
        if name in products
        or any(_is_constant(column, inside) or _is_apart(column, inside) for inside in members)
    ]


def _log_choose(total: int, chosen: int) -> float:
    return -np.log(total + 1) - special.betaln(total - chosen + 1, chosen + 1)


def _is_constant(column: Column, inside: Array) -> bool:
    """One value throughout a group, as ``trt * age`` has among the untreated."""
    own = column.values[inside]
    if (own != own[0]).any():
        return False
    holders = int(np.count_nonzero(column.values == own[0]))
    return _log_choose(holders, len(own)) - _log_choose(len(inside), len(own)) < np.log(_CHANCE)


def _is_apart(column: Column, inside: Array) -> bool:
    """A group has a range or some labels to itself, as ``age`` gives to ``old = age > 60``."""
    own, others = column.values[inside], column.values[~inside]
    if column.is_factor:
        apart = not np.isin(others, own).any() and len(own) >= _SPARE * len(pd.unique(own))
    else:
        apart = not ((others >= own.min()) & (others <= own.max())).any()
    return apart and np.log(len(others) + 1) - _log_choose(len(inside), len(own)) < np.log(_CHANCE)


def _products(group: Array, columns: Mapping[str, Column]) -> set[str]:
    """The numbers that earlier ones determine within each group, but not over all subjects, as
    ``age`` does ``arm * age`` where the arms are coded 1 and 2."""
    names = [name for name, column in columns.items() if column.kind in ("number", "bool")]
    large = np.flatnonzero(np.bincount(group) >= len(names) + _SPARE)
    if len(names) < 2 or len(large) < 2:
        return set()
    matrix = np.column_stack([columns[name].values for name in names]).astype(float)

    def determined(rows: Array) -> set[int]:
        found = dependent_columns(*centred_gram(rows, np.zeros(len(rows), np.intp), 1))
        return {column for column, *by_others in found if by_others}

    in_each = set.intersection(*(determined(matrix[group == each]) for each in large))
    return {names[column] for column in in_each - determined(matrix)}
