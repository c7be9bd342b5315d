"""The values that a table of changing covariates gives each period at risk."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.core.errors import RecordError, first_few
from sm_recurrent.core.numerics import Array
from sm_recurrent.records.event_tables.periods import CENSORED, Periods
from sm_recurrent.records.event_tables.tables import StudyTable, kind_of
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
    """Each covariate's value in each period.

    `holding` is the row of the change that holds in it, and `by_start` that of the last change up
    to its start. `before` has the values, by period, that hold until a subject's first change.
    Where nothing holds before the origin, the values given for the origin serve an event there
    too. Its subject would otherwise be lost for want of them.
    """
    columns = {}
    for name in table.names_besides(time):
        column = table.as_given(name)
        rows = np.where(holding == NO_CHANGE, by_start, holding)
        if name in before:
            own = (holding == NO_CHANGE) & before[name].notna().to_numpy()
            rows = np.where(own, len(column) + np.arange(len(rows)), rows)
            column = _joined(name, column, before[name])
        # NO_CHANGE is no label, and so gives a missing value.
        columns[name] = column.reindex(rows).reset_index(drop=True)
    return columns


def _joined(name: Any, changes: pd.Series, subjects: pd.Series) -> pd.Series:
    """A covariate's values from the two tables, one after the other, in a type that suits both.

    A factor that either table declares stays one, with its levels in their order.
    """
    parts = [changes, subjects]
    values = [pd.Index(part.dropna().unique().tolist()) for part in parts]
    kinds = [kind_of(each) for each in values]
    if "text" in kinds and {"numbers", "booleans"} & set(kinds):
        raise RecordError(
            f"{name} holds {kinds[0]} in the table of changes ({first_few(values[0], 3)}), and "
            f"{kinds[1]} in that of subjects ({first_few(values[1], 3)}). Code it alike in both."
        )
    declared = [p.cat for p in (subjects, changes) if isinstance(p.dtype, pd.CategoricalDtype)]
    if declared:
        # To a dictionary, True and 1 are one level.
        known = [level for factor in declared for level in factor.categories]
        levels = list(dict.fromkeys([*known, *values[1], *values[0]]))
        position = {level: i for i, level in enumerate(levels)}
        codes, distinct = pd.factorize(np.concatenate([part.to_numpy(object) for part in parts]))
        codes = np.array([*map(position.get, distinct), -1])[codes]
        return pd.Series(pd.Categorical.from_codes(codes, levels, declared[0].ordered))
    if set(kinds) == {"numbers", "booleans"}:
        parts = [part.astype("Float64").astype(float) for part in parts]
    joined = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    return joined.infer_objects()
