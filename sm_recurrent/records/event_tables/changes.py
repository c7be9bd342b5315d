"""The values that a table of changing covariates gives each period at risk."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.core.numerics import Array
from sm_recurrent.records.event_tables.periods import CENSORED, Periods
from sm_recurrent.records.event_tables.tables import StudyTable
from sm_recurrent.records.event_tables.timeline import Timeline

#: The row of a change that there is not.
NO_CHANGE = -1


class Changes:
    """The changes of a timeline that count: their distinct `places`, and a row for each."""

    def __init__(self, timeline: Timeline, counted: Array) -> None:
        self._subject = timeline.subject
        rows = timeline.changes.rows[counted]
        self.places, first, place = np.unique(
            timeline.changes.place[counted], return_index=True, return_inverse=True
        )
        self._rows = rows[first]
        #: Pairs of rows that share a place, and so must agree.
        self.twins = np.column_stack([rows, self._rows[place]])[rows != self._rows[place]]

    def in_force(self, periods: Periods) -> tuple[Array, Array]:
        """For each period, the row of the change that holds in it, and of the last by its start.

        They differ only for an event at the origin, since a change at its time acts after it.
        """
        is_instant_event = (periods.start == periods.stop) & (periods.episode != CENSORED)
        subject = self._subject[periods.start]
        holding = self._latest(subject, periods.start - is_instant_event)
        return holding, self._latest(subject, periods.start)

    def _latest(self, subject: Array, places: Array) -> Array:
        """The row of each subject's last change up to a place."""
        latest = self.places.searchsorted(places, "right") - 1
        whose = np.append(self._subject[self.places], -1)[latest]
        return np.where(whose == subject, np.append(self._rows, NO_CHANGE)[latest], NO_CHANGE)


def check_twins(table: StudyTable, twins: Array, time: Any) -> None:
    """Refuse rows that give one subject different values at one time."""
    for name in table.names_besides(time):
        column = table.as_given(name)
        codes = pd.factorize(column.iloc[twins.ravel()])[0].reshape(twins.shape)
        table.check(
            np.isin(np.arange(len(column)), twins[codes[:, 0] != codes[:, 1]]),
            f"{name} has several values at one {time}",
            "Give one row for each subject and time, with all the values that hold from then.",
        )


def changing_columns(
    table: StudyTable, time: Any, holding: Array, by_start: Array, before: Mapping[Any, Any]
) -> dict[Any, pd.Series]:
    """Each covariate's value in each period, from the rows that `Changes.in_force` gave.

    `before` has the values, by period, that hold until a subject's first change. Where nothing
    holds before the origin, the values given for the origin serve an event there too. Its subject
    would otherwise be lost for want of them.
    """
    columns = {}
    for name in table.names_besides(time):
        column = table.as_given(name)
        if name in before:
            columns[name] = _taken_or_else(column, holding, before[name])
        else:  # NO_CHANGE is no label, and so gives a missing value
            taken = column.reindex(np.where(holding == NO_CHANGE, by_start, holding))
            columns[name] = taken.reset_index(drop=True)
    return columns


def _taken_or_else(column: pd.Series, rows: Array, otherwise: pd.Series) -> pd.Series:
    """The column's values in these rows, and the `otherwise` ones where there is `NO_CHANGE`."""
    if not len(column):
        return otherwise
    if isinstance(otherwise.dtype, pd.CategoricalDtype):  # its levels keep their order
        known = otherwise.cat.categories
        new = pd.Index(column.dropna().unique().tolist()).difference(known)
        otherwise = otherwise.cat.add_categories(new)
        column = column.astype(object).astype(otherwise.dtype)
    both = pd.concat([column, otherwise], ignore_index=True)
    own_rows = len(column) + np.arange(len(rows))
    return both.iloc[np.where(rows == NO_CHANGE, own_rows, rows)].reset_index(drop=True)
