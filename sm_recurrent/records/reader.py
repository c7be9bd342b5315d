"""Read a frame into records. Fitting and prediction both come through here."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.core.errors import RecordError, check_choice, warn
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.precision import ROUNDING, as_decimal
from sm_recurrent.core.sample import Deaths
from sm_recurrent.records.cells import text
from sm_recurrent.records.cells.columns import (
    Column,
    error_without_subjects,
    settle,
    warn_near_duplicates,
)
from sm_recurrent.records.cells.given import Role
from sm_recurrent.records.cells.table import Table, check_not_empty
from sm_recurrent.records.collection import Collection
from sm_recurrent.records.formulas.bindings import Bindings, bind, check_compared_labels
from sm_recurrent.records.formulas.parsing import (
    Response,
    TerminalFormula,
    Terms,
    bare_name,
    factors_of,
)
from sm_recurrent.records.formulas.scope import columns_used, evaluate, not_from_the_rows
from sm_recurrent.records.histories import gaps
from sm_recurrent.records.histories.events import check_not_counts, read_events
from sm_recurrent.records.histories.records import AllHistories, BySubject
from sm_recurrent.records.histories.resumed import resumed
from sm_recurrent.records.histories.times import UNITS, Clock, read_clock
from sm_recurrent.records.terminal import read_deaths

#: The columns that the package supplies to a formula.
SUPPLIED = ("gap_index", "edge")
#: Those that it supplies unless the data or the caller has the name.
COUNTERS = ("gap_number", "elapsed")


@dataclass(frozen=True)
class Reader:
    """A formula with the options that say how to read its records."""

    response: Response
    terms: Terms
    dependence: Terms | None
    groups: Any
    order: Any
    missing: str
    min_gap: float | None
    unit: str | None
    origin: Any
    bindings: Bindings
    collection: Collection = field(default_factory=Collection)
    terminal: TerminalFormula | None = None
    #: Whether the fitted times were rounded to single precision, or less.
    single_precision: bool = False

    @classmethod
    def create(
        cls,
        response: Response,
        terms: Terms,
        dependence: Terms | None,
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
        terminal: TerminalFormula | None,
    ) -> tuple[Reader, dict[Any, Any]]:
        """The reader, and the columns that were given apart from the frame."""
        if groups is None:
            raise TypeError(
                'groups is required: name the column of subject ids, as in groups="id".'
            )
        if min_gap is not None and not (isinstance(min_gap, numbers.Real) and 0 < min_gap < np.inf):
            raise ValueError(
                f"min_gap must be a positive number in the time unit, not {min_gap!r}."
            )
        min_gap = None if min_gap is None else as_decimal(min_gap)
        if min_gap is not None and collection.rounding is not None:
            warn("min_gap is not used with resolution, which allows for zero gaps. Leave it out.")
            min_gap = None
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
        codes = dict.fromkeys(factors_of(terms), "covariate")
        codes |= {response.event: "event"} | dict.fromkeys(response.times, "number")
        codes = dict.fromkeys(factors_of(dependence or ()), "covariate") | codes
        if terminal is not None:
            own = dict.fromkeys(factors_of(terminal.terms), "covariate") | {terminal.event: "event"}
            codes = own | codes
        reads_edge = any(columns_used(c, {"edge": 0}) for c in factors_of(dependence or ()))
        bindings, extra = bind(codes, frame, caller, SUPPLIED[: 1 + reads_edge], COUNTERS)
        named = {"groups": groups, "order": order, "origin": origin}
        named |= {"entry": collection.entry, "weights": collection.weights}
        for key, value in named.items():
            if pd.api.types.is_list_like(value):
                others = [other for other in named.values() if isinstance(other, str)]
                named[key] = _name_for(value, key, frame, [*bindings.roles, *others])
                extra[named[key]] = value
        collection = replace(collection, entry=named.pop("entry"), weights=named.pop("weights"))
        reader = cls(
            response, terms, dependence, missing=missing, min_gap=min_gap, unit=unit,
            bindings=bindings, collection=collection, terminal=terminal, **named,
        )  # fmt: skip
        return reader, extra

    @property
    def _factors(self) -> list[str]:
        return factors_of(self.terms + (self.dependence or ()))

    @property
    def covariates(self) -> list[str]:
        """The columns that the right sides read."""
        return self.columns_of(self._factors)

    @property
    def terminal_covariates(self) -> list[str]:
        return self.columns_of(factors_of(self.terminal.terms) if self.terminal else [])

    def columns_of(self, codes: list[str]) -> list[str]:
        roles = self.bindings.roles
        return list(dict.fromkeys(name for code in codes for name in columns_used(code, roles)))

    def fitted_to(self, reading: AllHistories) -> Reader:
        """The reader for new data, whose few rows may not show what kind a column is."""
        roles = dict(self.bindings.roles)
        for name, column in (reading.terminal_columns | reading.columns).items():
            roles[name] = column.role_in_new_data(roles[name])
        events = [*([self.terminal.event] if self.terminal else []), self.response.event]
        # The records keep only the covariates, so the columns of expressions are read again.
        names = self.columns_of([c for c in (*self.response.times, *events) if not bare_name(c)])
        computed_from = reading.table.columns((name, self.bindings.roles[name]) for name in names)
        for code in events:
            roles |= self._roles_of_event(code, computed_from, reading)
        for name, column in computed_from.items():
            if name not in reading.columns and column.values.dtype.kind in "mM":
                roles[name] = column.with_its_clock(roles[name])
        unit = self.unit or (None if reading.kind == "number" else "days")
        bindings, single = replace(self.bindings, roles=roles), reading.clock_rounding > ROUNDING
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
            if name not in reading.columns | reading.terminal_columns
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
        extra: Mapping[Any, Any],
        subset: Any = None,
        keep_open: bool = False,
    ) -> AllHistories:
        table, weights, weightless = self._table(frame, extra, subset, keep_open)
        of_gaps = self.columns_of([self.response.event, *self.response.times, *self._factors])
        roles = dict(self.bindings.roles)
        if keep_open:  # new histories may leave the terminal event's own column out
            needed = {*of_gaps, *self.terminal_covariates, *frame.columns, *frame.index.names}
            roles = {name: role for name, role in roles.items() if name in needed}
        columns = table.columns(roles.items())
        for name, column in columns.items():
            if column.is_factor and name != bare_name(self.response.event):
                warn_near_duplicates(list(column.levels), name, "levels")
        of_terminal = (
            [self.terminal.event, *factors_of(self.terminal.terms)] if self.terminal else []
        )
        check_compared_labels([self.response.event, *self._factors, *of_terminal], columns)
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

        covariates = {name: columns[name] for name in self.covariates}
        parts = {code: column.missing for code, column in times.items()}
        parts[self.response.event] = unknown
        absent = _by_cause(parts, {n: columns[n] for n in columns if n in of_gaps})
        terminal_columns = {}
        if self.terminal is not None:
            first = spells.rows[gaps.openings(table.subject[spells.rows], idle)]
            for name in self.terminal_covariates:  # they are read from the first row alone
                terminal_columns[name] = columns[name].take(first)
                absent[name] = absent.get(name, np.zeros(len(table.subject), bool)).copy()
                absent[name][first] |= terminal_columns[name].missing
        if self.missing != "drop":
            for name, rows in absent.items():
                remedy = 'Fill it in, or use missing="drop" to end those histories there.'
                table.check(rows & ~table.excluded, f"{name} has missing values", remedy)
        collection, entry, precision = self.collection, None, 0.0
        if collection.entry is True:
            spells, entry = collection.entry_from_starts(table, spells, idle, clock)
            idle = idle & spells.empty
        elif collection.entry is not None and (not keep_open or collection.entry in frame):
            entry, precision = collection.entry_from_column(table, spells, idle, self.unit)

        def histories(
            absent: Mapping[str, Array], covariates: Mapping[str, Column]
        ) -> gaps.Histories:
            options = clock.per_unit, self.min_gap, keep_open, bool(collection.rounding)
            builder = gaps.HistoryBuilder(table, self.response, spells, event)
            return builder.build(absent, idle, covariates, *options)

        found = histories(absent, covariates)
        if collection.rounding is not None:
            collection.check_grid(table, found, clock.rounding, clock.per_unit)
        if entry is not None:
            collection.check_entry(table, found, entry, max(precision, clock.rounding))
        deaths = self._deaths(table, spells, idle, clock, columns, keep_open)
        subjects = BySubject(
            weights, collection.weighting, entry, collection.rounding, deaths, weightless
        )
        whole = resumed(found, table, lambda ends: histories({**parts, "": ends}, {}))
        return AllHistories(
            table, found, whole, covariates, absent, clock.kind, clock.rounding,
            subjects, terminal_columns
        )  # fmt: skip

    def _table(
        self, frame: pd.DataFrame, extra: Mapping[Any, Any], subset: Any, to_predict: bool
    ) -> tuple[Table, Array | None, int]:
        """The rows to read, their subjects' weights, and how many subjects weigh nothing."""
        table = Table(frame, self.groups, extra, subset)
        if self.collection.weights is None or to_predict:
            return table, None, 0
        weights = self.collection.read_weights(table)
        if weights.all():
            return table, weights, 0
        if not weights.any():
            raise RecordError(f"{self.collection.weights} is zero for every subject. Correct it.")
        keep = np.zeros(len(frame), bool)
        keep[slice(None) if table.rows is None else table.rows] = ~table.excluded & (
            weights[table.subject] > 0
        )
        return (
            Table(frame, self.groups, extra, keep),
            weights[weights > 0],
            int((weights == 0).sum()),
        )

    def _deaths(
        self,
        table: Table,
        spells: gaps.Spells,
        idle: Array,
        clock: Clock,
        columns: dict[str, Column],
        to_predict: bool,
    ) -> Deaths | None:
        if self.terminal is None:
            return None
        code = self.terminal.event
        flag = unknown = np.zeros(len(table.subject), bool)
        if all(name in columns for name in self.columns_of([code])):
            flag, unknown = read_events(
                self._evaluate(code, "event", columns, table, not to_predict), code, table
            )
        return read_deaths(table, spells, idle, clock.per_unit, code, flag, unknown, to_predict)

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
        self, code: str, role: str, columns: dict[str, Column], table: Table, fitting: bool = False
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
        self, table: Table, times: dict[str, Column], event: Array
    ) -> tuple[gaps.Spells, Clock]:
        names, shape = self.response.times, self.response.shape
        dated = times[names[0]].kind in ("date", "utc")
        if shape == "times":
            if dated and self.origin is None:
                raise RecordError(
                    f"{names[0]} holds dates, so Recur needs to know when follow-up began. Give "
                    "origin, as a date or as the name of a column."
                )
            if self.origin is not None:
                times = {**times, "the origin": self._origin(table)}
        elif shape == "gaps" and dated:
            raise RecordError(
                f"{names[0]} holds dates, but a gap is a length of time. Use Surv(start, stop, "
                "event), or Recur(time, event) with origin."
            )
        clock = read_clock(times, self.unit, table)
        first, last = clock.times[names[0]], clock.times[names[-1]]
        if shape == "periods":
            return gaps.spells_from_periods(table, names, first, last, clock.rounding), clock
        if shape == "times":
            origin = clock.times.get("the origin", np.zeros(len(first)))
            spells = gaps.spells_from_times(table, names[0], first, origin, event, clock.rounding)
            return spells, clock
        order = None
        if self.order is not None:
            column = table.column(self.order, "order")
            places = column.values.astype(np.int64) if column.kind != "number" else column.values
            order = str(self.order), np.where(column.missing, np.nan, places)
        return gaps.spells_from_gaps(table, names[0], first, order), clock

    def _origin(self, table: Table) -> Column:
        if isinstance(self.origin, str) and (
            self.origin in table.frame or not text.looks_like_date(text.tidy(self.origin))
        ):
            return table.column(self.origin, "number")
        one = settle(pd.Series([self.origin]), "origin", "number", error_without_subjects)
        return one.take(np.zeros(len(table.subject), np.intp))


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
