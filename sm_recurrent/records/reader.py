"""Read a frame into records. Fitting and prediction both come through here."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.core.errors import RecordError, check_choice
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.precision import ROUNDING
from sm_recurrent.records.cells.columns import (
    Column,
    settle,
    warn_near_duplicates,
)
from sm_recurrent.records.cells.given import Role
from sm_recurrent.records.cells.table import InputTable, check_not_empty
from sm_recurrent.records.collection import Collection
from sm_recurrent.records.formulas.bindings import Bindings, bind, check_compared_labels
from sm_recurrent.records.formulas.parsing import (
    Response,
    Terms,
    bare_name,
    columns_used,
    factors_of,
)
from sm_recurrent.records.formulas.scope import evaluate, not_from_the_rows
from sm_recurrent.records.histories import advice, gaps
from sm_recurrent.records.histories.all_histories import AllHistories, BySubject
from sm_recurrent.records.histories.events import check_not_counts, read_events
from sm_recurrent.records.histories.resumed import resumed
from sm_recurrent.records.histories.spells import (
    Spells,
    openings,
    spells_from_gaps,
    spells_from_periods,
    spells_from_times,
)
from sm_recurrent.records.histories.times import UNITS, Clock, read_clock, read_time
from sm_recurrent.records.targets import COUNTERS, supplied_columns, terms_by_gap, terms_by_subject
from sm_recurrent.records.terminal import EndingReader


@dataclass(frozen=True)
class Reader:
    """A formula with the options that say how to read its records."""

    response: Response
    #: The terms of each design that was given, by its name in `TARGETS`.
    formulas: Mapping[str, Terms]
    groups: Any
    order: Any
    missing: str
    min_gap: float | None
    unit: str | None
    origin: Any
    bindings: Bindings
    collection: Collection = field(default_factory=Collection)
    ending: EndingReader = field(default_factory=EndingReader)
    #: Whether the fitted times were rounded to single precision, or less.
    single_precision: bool = False

    @classmethod
    def create(
        cls,
        response: Response,
        formulas: Mapping[str, Terms],
        frame: pd.DataFrame,
        caller: Mapping[str, Any],
        *,
        groups: Any,
        order: Any,
        missing: str,
        min_gap: float | None,
        unit: str | None,
        origin: Any,
        collection: Collection,
        ending: EndingReader,
    ) -> tuple[Reader, dict[Any, Any]]:
        """The reader, and the columns that were given apart from the frame."""
        if groups is None:
            raise TypeError(
                'groups is required: name the column of subject ids, as in groups="id".'
            )
        min_gap = collection.checked_min_gap(min_gap)
        if order is not None and response.shape != "gaps":
            raise ValueError(
                f"order is for Surv(gap, event). {response.label} orders its own rows."
            )
        if origin is not None and response.shape != "times":
            raise ValueError(
                f"origin is for Recur(time, event). {response.label} has no use for it."
            )
        check_choice("missing", missing, ("drop", "raise", "none"))
        if unit is not None:
            check_choice("unit", unit, UNITS)
        check_not_empty(frame)
        bindings, vectors = bind(
            _roles_of_codes(response, formulas, ending),
            frame,
            caller,
            supplied_columns(formulas),
            COUNTERS,
        )
        named = {"groups": groups, "order": order, "origin": origin}
        named |= {"entry": collection.entry, "weights": collection.weights}
        for key, value in named.items():
            if pd.api.types.is_list_like(value):
                others = [other for other in named.values() if isinstance(other, str)]
                named[key] = _name_for(value, key, frame, [*bindings.roles, *others])
                vectors[named[key]] = value
        collection = replace(collection, entry=named.pop("entry"), weights=named.pop("weights"))
        reader = cls(
            response=response,
            formulas=formulas,
            missing=missing,
            min_gap=min_gap,
            unit=unit,
            bindings=bindings,
            collection=collection,
            ending=ending,
            **named,
        )
        return reader, vectors

    @property
    def time_unit(self) -> str:
        """What the axis of a plot calls the unit of time."""
        return self.unit or f"unit of {self.response.times[-1]}"

    @property
    def gap_factors(self) -> list[str]:
        """The factors that are evaluated for every gap."""
        return factors_of(terms_by_gap(self.formulas))

    @property
    def subject_factors(self) -> list[str]:
        """The factors that are evaluated on a subject's first row alone."""
        return factors_of(terms_by_subject(self.formulas))

    @property
    def gap_covariates(self) -> list[str]:
        return self.columns_of(self.gap_factors)

    @property
    def subject_covariates(self) -> list[str]:
        return self.columns_of(self.subject_factors)

    def columns_of(self, codes: list[str]) -> list[str]:
        roles = self.bindings.roles
        return list(dict.fromkeys(name for code in codes for name in columns_used(code, roles)))

    def fitted_to(self, reading: AllHistories) -> Reader:
        """The reader for new data, whose few rows may not show what kind a column is."""
        roles = dict(self.bindings.roles)
        for name, column in (reading.subject_columns | reading.columns).items():
            roles[name] = column.role_in_new_data(roles[name])
        events = [*self.ending.codes, self.response.event]
        # The records keep only the covariates, so the columns of expressions are read again.
        names = self.columns_of([c for c in (*self.response.times, *events) if not bare_name(c)])
        computed_from = reading.table.columns((name, self.bindings.roles[name]) for name in names)
        for code in events:
            roles |= self._roles_of_event(code, computed_from, reading)
        for name, column in computed_from.items():
            if name not in reading.columns and column.values.dtype.kind in "mM":
                roles[name] = column.with_its_clock(roles[name])
        unit = self.unit or (None if reading.kind == "number" else "days")
        bindings = replace(self.bindings, roles=roles)
        single = reading.clock_rounding > ROUNDING
        return replace(self, unit=unit, bindings=bindings, single_precision=single)

    def _roles_of_event(
        self, code: str, computed_from: Mapping[str, Column], reading: AllHistories
    ) -> dict[str, Role]:
        """What new data must take over from the columns of an expression for the event."""
        roles = self.bindings.roles
        if bare_name(code):
            return {}
        columns = {name: computed_from[name] for name in columns_used(code, roles)}
        own = {
            name: column
            for name, column in columns.items()
            if name not in reading.columns | reading.subject_columns
        }
        if self._result(code, columns, fitting=True)[1]:
            return {
                name: column.role_in_new_data(roles[name], True) for name, column in own.items()
            }
        return {
            name: Role(roles[name].need, "category", column.given.dtype)
            for name, column in own.items()
            if isinstance(column.given, pd.Categorical)
        }

    def read(
        self,
        frame: pd.DataFrame,
        vectors: Mapping[Any, Any],
        subset: Any = None,
        keep_open: bool = False,
    ) -> AllHistories:
        """Check the frame's rows, and put them together into histories.

        `vectors` are the columns that were given apart from the frame. With `keep_open`, the
        histories are new ones to predict from.
        """
        check_not_empty(frame)
        collection = self.collection
        read_rows = partial(InputTable, frame, self.groups, vectors)
        table, weights, weightless = collection.weighted_table(
            read_rows(subset), read_rows, keep_open
        )
        of_gaps = self.columns_of([self.response.event, *self.response.times, *self.gap_factors])
        roles = dict(self.bindings.roles)
        if keep_open:  # new histories may leave the terminal event's own column out
            needed = {*of_gaps, *self.subject_covariates, *frame.columns, *frame.index.names}
            roles = {name: role for name, role in roles.items() if name in needed}
        columns = table.columns(roles.items())
        for name, column in columns.items():
            if column.is_factor and name != bare_name(self.response.event):
                warn_near_duplicates(list(column.levels), name, "levels")
        of_subjects = [*self.ending.codes, *self.subject_factors]
        check_compared_labels([self.response.event, *self.gap_factors, *of_subjects], columns)
        indicator = self._evaluate(self.response.event, "event", columns, table, not keep_open)
        check_not_counts(indicator, self.response.event, table)
        event, unknown = read_events(indicator, self.response.event, table)
        decimal = {n: columns[n].as_decimals() for n in self.columns_of([*self.response.times])}
        times = {c: self._evaluate(c, "number", decimal, table) for c in self.response.times}
        spells, clock = self._spells(table, times, event)
        idle = spells.empty & ~(event | unknown)[spells.rows]
        if keep_open and self.unit is None and clock.kind != "number":
            raise RecordError(
                f"{self.response.times[-1]} holds dates or durations, but the model was fitted to "
                "numbers of an unknown unit. Give numbers here too, or refit with unit."
            )

        covariates = {name: columns[name] for name in self.gap_covariates}
        parts = {code: column.missing for code, column in times.items()}
        parts[self.response.event] = unknown
        absent = _by_cause(parts, {n: columns[n] for n in columns if n in of_gaps})
        subject_columns = {}
        if self.subject_covariates:
            first = spells.rows[openings(table.subject[spells.rows], idle)]
            for name in self.subject_covariates:  # they are read from the first row alone
                subject_columns[name] = columns[name].take(first)
                absent[name] = absent.get(name, np.zeros(len(table.subject), bool)).copy()
                absent[name][first] |= subject_columns[name].missing
        if self.missing != "drop":
            for name, rows in absent.items():
                remedy = 'Fill it in, or use missing="drop" to end those histories there.'
                table.check(rows & ~table.excluded, f"{name} has missing values", remedy)
        spells, entry, precision = collection.read_entry(
            table, spells, idle, clock, self.unit, keep_open
        )
        idle = idle & spells.empty

        def histories(
            absent: Mapping[str, Array], covariates: Mapping[str, Column]
        ) -> gaps.Histories:
            options = clock.per_unit, self.min_gap, keep_open, collection.rounding.given
            builder = gaps.HistoryBuilder(table, self.response, spells, event)
            return builder.build(absent, idle, covariates, *options)

        found = histories(absent, covariates)
        collection.check(table, found, clock, entry, precision)
        events_of = partial(self._events_of, columns=columns, table=table, fitting=not keep_open)
        ending = self.ending.read(table, spells, idle, clock.per_unit, events_of, keep_open)
        return AllHistories(
            table=table,
            histories=found,
            resumed=resumed(found, table, lambda ends: histories({**parts, "": ends}, {})),
            columns=covariates,
            absent=absent,
            kind=clock.kind,
            clock_rounding=clock.rounding,
            by_subject=BySubject(weights, entry, collection.rounding, ending, weightless),
            subject_columns=subject_columns,
        )

    def _events_of(
        self, code: str, columns: dict[str, Column], table: InputTable, fitting: bool
    ) -> tuple[Array, Array]:
        """The rows that an expression marks, and those where it is missing.

        New histories may lack its columns. It then marks no row.
        """
        if not all(name in columns for name in self.columns_of([code])):
            nowhere = np.zeros(len(table.subject), bool)
            return nowhere, nowhere
        return read_events(self._evaluate(code, "event", columns, table, fitting), code, table)

    def _result(self, code: str, columns: dict[str, Column], fitting: bool) -> tuple[Any, bool]:
        """An expression's value, and whether it took converted columns to get one.

        An event that never varies in `fitting` may be text that was compared with a number.
        """
        namespace = self.bindings.namespace
        try:
            result = evaluate(code, columns, namespace)[0]
        except RecordError:
            return evaluate(code, columns, namespace, converted=True)[0], True
        if fitting and np.ndim(result) == 1 and pd.Series(result).nunique() < 2:
            with suppress(RecordError):
                other = evaluate(code, columns, namespace, converted=True)[0]
                if pd.Series(other).nunique() > 1:
                    return other, True
        return result, False

    def _evaluate(
        self,
        code: str,
        role: str,
        columns: dict[str, Column],
        table: InputTable,
        fitting: bool = False,
    ) -> Column:
        """A part of the response. It is missing wherever a column that it reads is."""
        namespace = self.bindings.namespace
        result, converted = self._result(code, columns, fitting)
        if isinstance(result, Column):
            return result
        if np.ndim(result) == 0:
            result = pd.Series(result, index=range(len(table.subject)))
        if np.shape(result) != table.subject.shape:
            raise RecordError(f"{code} must give one value for each row. Make it a column.")
        if namespace:  # another table's rows would be matched by position
            first = {name: column.take(slice(1)) for name, column in columns.items()}
            if np.size(evaluate(code, first, namespace, converted=converted)[0]) != 1:
                raise not_from_the_rows(code)
        column = settle(pd.Series(result), code, role, table.error_for)
        parts = [column, *(columns[name] for name in columns_used(code, columns))]
        missing = np.logical_or.reduce([part.missing for part in parts])
        return replace(column, missing=missing, precision=max(part.precision for part in parts))

    def _spells(
        self, table: InputTable, times: dict[str, Column], event: Array
    ) -> tuple[Spells, Clock]:
        names = self.response.times
        shape = self.response.shape
        dated = times[names[0]].kind in ("date", "utc")
        if shape == "times":
            if dated and self.origin is None:
                raise RecordError(
                    f"{names[0]} holds dates, so Recur needs to know when follow-up began. Give "
                    f"origin, as a date or as the name of a column. {advice.FROM_EVENTS}"
                )
            if self.origin is not None:
                times = {**times, "the origin": read_time(self.origin, "origin", table)}
        elif shape == "gaps" and dated:
            raise RecordError(
                f"{names[0]} holds dates, but a gap is a length of time. Use Surv(start, stop, "
                f"event), or Recur(time, event) with origin. {advice.FROM_EVENTS}"
            )
        clock = read_clock(times, self.unit, table)
        first = clock.times[names[0]]
        last = clock.times[names[-1]]
        if shape == "periods":
            return spells_from_periods(table, names, first, last, clock.rounding), clock
        if shape == "times":
            origin = clock.times.get("the origin", np.zeros(len(first)))
            spells = spells_from_times(table, names[0], first, origin, event, clock.rounding)
            return spells, clock
        order = None
        if self.order is not None:
            column = table.column(self.order, "order")
            places = column.values.astype(np.int64) if column.kind != "number" else column.values
            order = str(self.order), np.where(column.missing, np.nan, places)
        return spells_from_gaps(table, names[0], first, order), clock


def _roles_of_codes(
    response: Response, formulas: Mapping[str, Terms], ending: EndingReader
) -> dict[str, str]:
    """What each expression of the model must give. Messages name the columns in this order."""
    roles = dict.fromkeys(factors_of(terms_by_subject(formulas)), "covariate")
    roles |= dict.fromkeys(ending.codes, "event")
    last_first = dict(reversed(list(formulas.items())))
    roles |= dict.fromkeys(factors_of(terms_by_gap(last_first)), "covariate")
    return roles | {response.event: "event"} | dict.fromkeys(response.times, "number")


def _name_for(values: Any, argument: str, frame: pd.DataFrame, taken: list[str]) -> str:
    """The name of a vector given as an argument. `predict` looks for a column of that name.

    It must never be that of a column with other values: ``order=-data.visit`` is no ``visit``.
    """
    name = getattr(values, "name", None)
    if isinstance(name, str):
        same = isinstance(values, pd.Series) and name in frame and values.equals(frame[name])
        if same or not (name in frame or name in taken):
            return name
    while argument in frame or argument in taken:
        argument += "_"
    return argument


def _by_cause(parts: Mapping[str, Array], columns: Mapping[str, Column]) -> dict[str, Array]:
    """Missing values by column, and by part of the response where no column explains them."""
    absent = {name: column.missing for name, column in columns.items()}
    for code, missing in parts.items():
        for name in () if code in columns else columns_used(code, columns):
            missing = missing & ~columns[name].missing
        absent[code] = missing
    return absent
