"""The values that a table of changing covariates gives each period at risk."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.core.numerics import Array
from sm_recurrent.records.event_tables.periods import CENSORED, Periods
from sm_recurrent.records.event_tables.tables import StudyTable
from sm_recurrent.records.event_tables.timeline import Timeline


class Changes:
    """The rows of a table of changes that count: one for each of their distinct `places`."""

    def __init__(self, table: StudyTable, timeline: Timeline, counted: Array, time: Any) -> None:
        self._timeline = timeline
        rows = np.flatnonzero(counted)
        self.places, first, place = np.unique(
            timeline.changes[rows], return_index=True, return_inverse=True
        )
        self._columns = {}
        for name in table.names_besides(time):
            column = table.as_given(name)
            codes = pd.factorize(column)[0][rows]
            conflicting = np.zeros(len(column), bool)
            conflicting[rows] = codes != codes[first][place]
            table.check(
                conflicting,
                f"{name} has several values at one {time}",
                "Give one row for each subject and time, with all the values that hold from then.",
            )
            self._columns[name] = column.iloc[rows[first]].reset_index(drop=True)

    def columns(self, periods: Periods, before: dict[Any, pd.Series]) -> dict[Any, pd.Series]:
        """Each covariate's value in each period.

        `before` has the values, by period, that hold until a subject's first change. A change at
        an event's time acts after it. But where nothing holds before the origin, the values given
        for the origin serve an event there too, or its subject would be lost for want of them.
        """
        at_start = self._latest(periods, periods.start)
        is_instant_event = (periods.start == periods.stop) & (periods.episode != CENSORED)
        latest = self._latest(periods, periods.start - is_instant_event)
        columns = {}
        for name, column in self._columns.items():
            if name in before:
                columns[name] = _taken_or_else(column, latest, before[name])
            else:  # a position of -1 is no label, and so gives a missing value
                taken = column.reindex(np.where(latest >= 0, latest, at_start))
                columns[name] = taken.reset_index(drop=True)
        return columns

    def _latest(self, periods: Periods, places: Array) -> Array:
        """For each period, its subject's last change up to one of these places, or else -1."""
        latest = self.places.searchsorted(places, "right") - 1
        subject = self._timeline.subject
        whose = np.append(subject[self.places], -1)[latest]
        return np.where(whose == subject[periods.start], latest, -1)


def _taken_or_else(column: pd.Series, positions: Array, otherwise: pd.Series) -> pd.Series:
    """The column's values at these positions, and the `otherwise` ones where a position is -1."""
    if not len(column):
        return otherwise
    if isinstance(otherwise.dtype, pd.CategoricalDtype):  # its levels keep their order
        known = otherwise.cat.categories
        new = pd.Index(column.dropna().unique().tolist()).difference(known)
        otherwise = otherwise.cat.add_categories(new)
        column = column.astype(object).astype(otherwise.dtype)
    both = pd.concat([column, otherwise], ignore_index=True)
    own_position = len(column) + np.arange(len(positions))
    return both.iloc[np.where(positions >= 0, positions, own_position)].reset_index(drop=True)
