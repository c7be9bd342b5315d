"""`from_events`: a study's tables as records for ``Surv(start, stop, event)``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.core.errors import RecordError, brief, check_choice, warn
from sm_recurrent.core.numerics import Array
from sm_recurrent.records.event_tables.changes import changing_columns, check_twins
from sm_recurrent.records.event_tables.left_out import LeftOut
from sm_recurrent.records.event_tables.rows import RecordRows
from sm_recurrent.records.event_tables.study import Study, Tables
from sm_recurrent.records.event_tables.tables import StudyTable
from sm_recurrent.records.histories.times import UNITS


def from_events(
    events: Any,
    subjects: Any = None,
    *,
    groups: str,
    time: str,
    origin: Any,
    end: Any,
    until: str | None = None,
    values: str | Sequence[str] = (),
    terminal: str | None = None,
    changes: Any = None,
    unit: str | None = None,
) -> pd.DataFrame:
    """Turn a table of events into records for ``Surv(start, stop, event)``.

    Events of one subject at one time become one row. Every subject's last row is the censored end
    of its follow-up, even where that has length zero. An event at the origin is a row of length
    zero, which the models take with ``resolution``.

    Events before the origin, after the end, without a time, or of no listed subject are left out.
    So are subjects with no origin or end, or whose end comes first. One `DataWarning` counts each
    kind. The tables are never changed.

    Parameters
    ----------
    events : DataFrame
        One row an event, whatever its `values`. Like the other tables, it may be a polars frame or
        an Arrow table.
    subjects : DataFrame, optional
        One row a subject, so that those without events are kept.
    groups : str
        The column of subject ids, in every table.
    time : str
        The column of times or dates, in `events` and in `changes`.
    origin, end : str, number or date
        The start and the end of follow-up: one for all, or a column of `subjects`, or without
        that table of `events`. ``origin=None`` takes each subject's first time with an event. All
        events at that time then form the origin, and are not counted.
    until : str, optional
        The column of `events` that ends each episode. The subject is not at risk until then. An
        event that begins by then belongs to the episode, and may extend it. An episode that is
        open at `end` closes there.
    values : list of str, optional
        Columns of `events` that hold numbers or flags, for ``model.mean_events(value=...)``. A row
        has their sums over its events, and a censored row has zeros.
    terminal : str, optional
        The column of `subjects` that marks a death at `end`, where a blank means none. It comes
        back true on that subject's last row only.
    changes : DataFrame, optional
        The columns `groups` and `time`, and covariates that hold from each time on. A change at an
        event's time acts after it. Before a subject's first change, a column of the same name in
        `subjects` holds, or else the value is missing.
    unit : str, optional
        What dates and durations are converted to, as for the models. By default ``"days"``.

    Returns
    -------
    DataFrame
        The columns `groups`, ``start``, ``stop``, ``event``, ``count`` (the row's number of
        events), the `values`, and every other column of `subjects` and of `changes`. Times run
        from each subject's origin, and the rows are sorted by id and time.

    Examples
    --------
    >>> patients = pd.DataFrame({"id": ["a", "b"], "arm": [0, 1], "days": [90, 60]})
    >>> attacks = pd.DataFrame({"id": ["a", "a", "a"], "day": [12, 12, 40]})
    >>> smr.from_events(attacks, patients, groups="id", time="day", origin=0, end="days")
      id  start  stop  event  count  arm  days
    0  a    0.0  12.0      1      2    0    90
    1  a   12.0  40.0      1      1    0    90
    2  a   40.0  90.0      0      0    0    90
    3  b    0.0  60.0      0      0    1    60
    """
    names: Any = values if pd.api.types.is_list_like(values) else [values]
    values = [name for name in dict.fromkeys(names) if name is not None]
    _check_names_of_columns(groups=groups, time=time, until=until, terminal=terminal)
    _check_arguments(subjects, origin, end, terminal, unit)
    tables = Tables(
        events=StudyTable("events", events, groups),
        subjects=None if subjects is None else StudyTable("subjects", subjects, groups),
        changes=None if changes is None else StudyTable("changes", changes, groups),
    )
    study = Study.read(tables, time, origin=origin, end=end, until=until, values=values, unit=unit)
    _check_clashes(tables, time, values, not_changing=[origin, end, terminal])
    left_out = LeftOut(tables, study, time)
    rows = RecordRows.of(study, left_out)
    if study.episode_ends is not None:
        tables.events.check(
            left_out.events.kept & np.isnan(study.episode_ends),
            f"{until} is missing, so it is not known when an episode ended,",
            f"Fill it in: with the end of follow-up if the episode went on, or with {time} if it "
            "took no time.",
        )

    columns = {
        groups: _repeated(study.ids, rows.subject),
        "start": rows.start,
        "stop": rows.stop,
        "event": np.minimum(rows.events, 1),
        "count": rows.events,
        **dict(zip(values, rows.totals.T, strict=True)),
    }
    if tables.subjects is not None:
        columns |= _columns_of_subjects(tables.subjects, study.rows[rows.subject], terminal)
    if tables.changes is not None:
        check_twins(tables.changes, rows.twin_changes, time)
        columns |= changing_columns(
            tables.changes, time, rows.change_holding, rows.change_by_start, before=columns
        )
    left_out.report()
    _warn_of_own_counts(tables.events, time, until)
    return pd.DataFrame(columns, copy=False)


def _check_names_of_columns(**arguments: Any) -> None:
    for argument, given in arguments.items():
        if pd.api.types.is_list_like(given):
            raise TypeError(
                f"{argument} must be the name of one column, not a {type(given).__name__}. Put "
                "its values in the table."
            )


def _check_arguments(subjects: Any, origin: Any, end: Any, terminal: Any, unit: Any) -> None:
    if unit is not None:
        check_choice("unit", unit, UNITS)
    follow_up = {"end": end} if origin is None else {"origin": origin, "end": end}
    for argument, given in follow_up.items():
        if pd.api.types.is_list_like(given) or pd.isna(given):
            raise ValueError(
                f"{argument} must be one number or date, or the name of a column, not "
                f"{brief(given)}. Put a time for each subject in the table of subjects."
            )
    if terminal is not None and subjects is None:
        raise ValueError(
            "terminal names a column of the table of subjects. Give that table, with one row a "
            "subject."
        )


def _check_clashes(tables: Tables, time: Any, values: list[str], not_changing: list[Any]) -> None:
    """Refuse columns that would share a name. A covariate may be in both subjects and changes."""
    source = dict.fromkeys(["start", "stop", "event", "count"], "a column that from_events makes")

    def claim(names: list[Any], what: str) -> None:
        for name in names:
            if name in source:
                raise RecordError(
                    f"{name!r} is {what}, and also {source[name]}. Rename it, as in "
                    f".rename(columns={{{name!r}: '{name}_given'}}), or leave it out."
                )
            source[name] = what

    claim([tables.events.groups], "the column of ids")
    claim(values, "a column of the table of events in values")
    of_subjects = [] if tables.subjects is None else tables.subjects.names_besides()
    claim(list(dict.fromkeys(of_subjects)), "a column of the table of subjects")
    if tables.changes is not None:
        fixed = [name for name in not_changing if isinstance(name, str)]
        covariates = [name for name in of_subjects if name not in fixed]
        others = tables.changes.names_besides(time, *covariates)
        claim(list(dict.fromkeys(others)), "a column of the table of changes")


def _warn_of_own_counts(events: StudyTable, time: Any, until: Any) -> None:
    """Warn if the events have a column ``count``, for which that of the records could be taken."""
    if (
        "count" in events.names_besides(time, until)
        and not events.as_given("count").isin([1]).all()
    ):
        warn(
            "The table of events has a column 'count', which is not used: each of its rows is one "
            "event, and the records' count is the number of such rows. To add yours up, rename it, "
            "as in .rename(columns={'count': 'found'}), and give values='found' here and "
            "value='found' to mean_events. Otherwise leave that column out."
        )


def _repeated(column: pd.Series, rows: Array) -> pd.Series:
    """The column's values in these rows, numbered from zero."""
    return pd.Series(column.array.take(rows), dtype=column.dtype, copy=False)


def _columns_of_subjects(table: StudyTable, rows: Array, terminal: Any) -> dict[Any, Any]:
    """The table's columns for periods that have these of its `rows`, with a death on the last."""
    columns = {name: _repeated(table.as_given(name), rows) for name in table.names_besides()}
    if terminal is not None:
        is_last = np.append(rows[1:] != rows[:-1], True)
        columns[terminal] = table.flag(terminal)[rows] & is_last
    return columns
