"""How the records were collected: rounded times, delayed entry, and weights."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sm_recurrent.core.entry import Entry, LateEntry
from sm_recurrent.core.errors import RecordError, brief, check_choice, warn
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.precision import ROUNDING, as_decimal, differ
from sm_recurrent.core.rounding import EXACT_TIMES, ROUNDINGS, RoundedToStep, Rounding
from sm_recurrent.core.weights import FrequencyWeights, ProbabilityWeights, Weights
from sm_recurrent.records.cells.given import EXACT
from sm_recurrent.records.cells.table import InputTable
from sm_recurrent.records.formulas.parsing import Response, bare_name
from sm_recurrent.records.histories.gaps import Histories
from sm_recurrent.records.histories.spells import Spells, firsts, openings
from sm_recurrent.records.histories.times import UNITS, Clock, read_clock

#: A gap is on the grid if it is within this share of a step of it, as one that a file holds to
#: seven digits is.
_ON_GRID = 1e-3
#: So many events, of so many lengths, do not all lie on a coarser grid by chance.
_MANY_EVENTS = 20
_SEVERAL_LENGTHS = 4
#: How many of one unit of time make another. The check of ties finds any other coarse grid.
_UNIT_RATIOS = {a / b for a in UNITS.values() for b in UNITS.values() if a > b} | {30, 52, 365}


@dataclass(frozen=True)
class Collection:
    """The arguments that say how the records were collected, and what reads each from a table.

    `weights` is a column's name. So is `entry`, unless it is True for a first start above 0.
    """

    rounding: Rounding = EXACT_TIMES
    entry: Any = None
    weights: Any = None
    weighting: type[Weights] = Weights

    @classmethod
    def of(
        cls,
        response: Response,
        resolution: Any,
        rounding: str,
        entry: Any,
        freq_weights: Any,
        prob_weights: Any,
    ) -> Collection:
        """Check the model's arguments."""
        check_choice("rounding", rounding, ROUNDINGS)
        is_number = isinstance(resolution, numbers.Real) and not isinstance(resolution, bool)
        if resolution is not None and not (is_number and 0 < resolution < np.inf):
            raise ValueError(
                f"resolution must be a positive number in the time unit, not {brief(resolution)}."
            )
        if resolution is None and rounding != "nearest":
            raise ValueError(f'rounding="{rounding}" needs the step too, as in resolution=1.')
        if freq_weights is not None and prob_weights is not None:
            raise ValueError(
                "Give freq_weights or prob_weights, not both. For sampled subjects who stand for "
                "several, repeat their rows under new ids, and give prob_weights."
            )
        periods = response.shape == "periods"
        if isinstance(entry, bool | np.bool_):
            entry = bool(entry) or None
        elif periods and isinstance(entry, str) and entry == bare_name(response.times[0]):
            entry = True
        if entry is True and not periods:
            raise ValueError(
                f"entry=True reads the first start of Surv(start, stop, event). For "
                f'{response.label}, name the column of entry times, as in entry="entry".'
            )
        rounded = EXACT_TIMES
        if resolution is not None:
            rounded = RoundedToStep(as_decimal(resolution), rounding)
        if freq_weights is not None:
            return cls(rounded, entry, freq_weights, FrequencyWeights)
        if prob_weights is not None:
            return cls(rounded, entry, prob_weights, ProbabilityWeights)
        return cls(rounded, entry)

    @property
    def entry_kind(self) -> type[Entry]:
        return Entry if self.entry is None else LateEntry

    @property
    def notes(self) -> list[str]:
        """What the summary of a fit says of how its records were collected."""
        return [*self.rounding.notes, *self.entry_kind.notes, *self.weighting.wording.notes]

    def checked_min_gap(self, min_gap: Any) -> float | None:
        """The length to which shorter gaps are raised, if any."""
        if min_gap is None:
            return None
        if not (isinstance(min_gap, numbers.Real) and 0 < float(min_gap) < np.inf):
            raise ValueError(
                f"min_gap must be a positive number in the time unit, not {min_gap!r}."
            )
        if self.rounding.given:
            warn("min_gap is not used with resolution, which allows for zero gaps. Leave it out.")
            return None
        return as_decimal(min_gap)

    def weighted_table(
        self, table: InputTable, read_rows: Callable[[Array], InputTable], to_predict: bool
    ) -> tuple[InputTable, Weights, int]:
        """The table less the subjects of weight zero, the others' weights, and how many went.

        `read_rows` makes the table of the frame's rows that a mask marks.
        """
        if self.weights is None or to_predict:
            return table, Weights(np.ones(len(table.ids))), 0
        weights = self._read_weights(table)
        if weights.all():
            return table, self.weighting(weights), 0
        if not weights.any():
            raise RecordError(f"{self.weights} is zero for every subject. Correct it.")
        keep = np.zeros(len(table.frame), bool)
        rows = slice(None) if table.rows is None else table.rows
        keep[rows] = ~table.excluded & (weights[table.subject] > 0)
        return read_rows(keep), self.weighting(weights[weights > 0]), int((weights == 0).sum())

    def read_entry(
        self,
        table: InputTable,
        spells: Spells,
        idle: Array,
        clock: Clock,
        unit: str | None,
        to_predict: bool,
    ) -> tuple[Spells, Entry, float]:
        """The spells from each origin on, the entries, and their relative rounding error."""
        if self.entry is True:
            spells, times = self._entry_from_starts(table, spells, idle, clock)
            return spells, LateEntry(times), 0.0
        if self.entry is None or (to_predict and self.entry not in table.frame):
            return spells, Entry(np.zeros(len(table.ids))), 0.0
        times, precision = self._entry_from_column(table, spells, idle, unit)
        return spells, LateEntry(times), precision

    def check(
        self, table: InputTable, found: Histories, clock: Clock, entry: Entry, precision: float
    ) -> None:
        """Refuse gaps that lie off the rounding's grid, or that end before their `entry`."""
        if self.rounding.given:
            self._check_grid(table, found, clock.rounding, clock.per_unit)
        if entry.given:
            self._check_entry(table, found, entry.times, max(precision, clock.rounding))

    def _read_weights(self, table: InputTable) -> Array:
        """The weight of each of the table's subjects."""
        column = table.column(self.weights, "number")
        used = ~table.excluded
        name = self.weights
        argument = f"{self.weighting.kind}_weights"
        if column.kind not in ("number", "bool"):
            raise RecordError(f"{name} must hold numbers, to serve as {argument}.")
        values = column.values.astype(float)
        leave_out = "A weight of zero leaves the subject out."
        table.check(column.missing & used, f"{name} is missing", f"Fill it in. {leave_out}")
        wrong = ~((values >= 0) & (values < np.inf)) & used
        table.check(wrong, f"{name} is negative or infinite", f"Correct it. {leave_out}")
        if self.weighting.counts_copies:
            remedy = "freq_weights count subjects. For sampling weights, use prob_weights."
            wrong = differ(values, np.rint(values), column.precision) | (values >= 1e12)
            table.check(wrong & used, f"{name} is no whole number below 1e12", remedy)
            values = np.rint(values)
        weights = np.zeros(len(table.ids))
        weights[table.subject[used]] = values[used]
        table.check(
            differ(values, weights[table.subject], column.precision) & used,
            f"{name} changes within a subject",
            "A weight belongs to a whole history: give all its rows the same one.",
        )
        return weights

    def _entry_from_starts(
        self, table: InputTable, spells: Spells, idle: Array, clock: Clock
    ) -> tuple[Spells, Array]:
        """Each first period extended back to zero, and how long that adds to it."""
        if clock.kind in ("date", "utc"):
            raise RecordError(
                "entry=True takes a first start as the time since the origin, which a date is not. "
                'Start each first period at the origin, and give the wait as in entry="entry".'
            )
        first = openings(table.subject[spells.rows], idle)
        entry = np.zeros(len(table.ids))
        start = spells.start.copy()
        entry[table.subject[spells.rows[first]]] = start[first] / clock.per_unit
        start[first] = 0.0
        return spells._replace(start=start), entry

    def _entry_from_column(
        self, table: InputTable, spells: Spells, idle: Array, unit: str | None
    ) -> tuple[Array, float]:
        """Each subject's entry, from its first row, and the column's relative rounding error."""
        name = str(self.entry)
        column = table.column(self.entry, "number")
        if column.kind not in ("number", "duration"):
            raise RecordError(
                f"{name} must say how long the first gap had lasted at entry. Give numbers or "
                "durations, such as the date of entry less that of the origin."
            )
        clock = read_clock({name: column}, unit, table)
        values = clock.times[name] / clock.per_unit
        first = np.zeros(len(values), bool)
        first[spells.rows[openings(table.subject[spells.rows], idle)]] = True
        table.check(
            first & ~(values >= 0) & ~table.excluded,
            f"{name} is missing or negative",
            "Give the time of entry, or 0 for a subject who was followed from the origin.",
        )
        entry = np.zeros(len(table.ids))
        entry[table.subject[first]] = values[first]
        table.check(
            (values > 0) & differ(values, entry[table.subject], column.precision) & ~table.excluded,
            f"{name} has another value in a later row",
            "Only a first gap can be entered late. In later rows repeat its value, or give 0.",
        )
        return entry, clock.rounding

    def _check_entry(
        self, table: InputTable, found: Histories, entry: Array, precision: float
    ) -> None:
        first = firsts(table.subject[found.rows])
        rows = found.rows[first]
        end = found.time[first]
        end = end * (1.0 + precision)
        if self.rounding.given:  # the event's interval must reach beyond the entry
            upper = self.rounding.interval(end)[1] * (1.0 - 1e-9)
            end = np.where(found.event[first], upper, end)
        if (late := entry[table.subject[rows]] > end).any():
            raise table.error_for(
                rows[late],
                "The entry is after the first gap's end",
                "The recorded gap includes the time before entry: add that, or correct the entry.",
            )

    def _check_grid(
        self, table: InputTable, found: Histories, precision: float, per_unit: float
    ) -> None:
        """`precision` is the relative rounding error of the times that the gaps came from."""
        step = self.rounding.step
        kind = self.rounding.kind
        steps = found.time / step
        label = found.response.label
        tolerance = _ON_GRID + precision * np.abs(found.stop) / per_unit / step
        if (
            off := found.event & ~found.raised & (np.abs(steps - np.rint(steps)) > tolerance)
        ).any():
            raise table.error_for(
                found.rows[off],
                f"{label} has an event's gap, such as {found.time[off][0]:.7g}, that is no "
                f"multiple of resolution={step:g}",
                _advice_on_step(found.time[found.event & ~found.raised]),
            )
        self._check_unit(found, np.rint(steps[found.event]))
        if kind == "up" and (zero := found.event & (np.rint(steps) == 0)).any():
            raise table.error_for(
                found.rows[zero],
                f"{label} has an event at length zero, which no gap is rounded up to,",
                'Use rounding="nearest" for differences of dates, or rounding="down".',
            )

    def _check_unit(self, found: Histories, steps: Array) -> None:
        """A resolution in the wrong unit may still fit the grid. `steps` are the events' gaps."""
        step = self.rounding.step
        label = found.response.label
        longest = found.time[found.event].max(initial=0.0)
        if longest > ROUNDING * step and not steps.any():
            raise RecordError(
                f"resolution={step:g} is far longer than every event's gap in {label}, of which "
                f"the longest is {longest:.7g}. Give the step in the model's time unit."
            )
        if found.to_predict or len(steps) < _MANY_EVENTS or steps.max() >= EXACT:
            return
        lengths = np.unique(steps).astype(np.int64)
        multiple = int(np.gcd.reduce(lengths))
        if len(lengths) >= _SEVERAL_LENGTHS and multiple in _UNIT_RATIOS:
            warn(
                f"Every event's gap in {label} is a multiple of {multiple * step:g}, which is "
                f"{multiple:,} times resolution={step:g}, so that seems to be in another unit. In "
                f"the model's time unit, give resolution={multiple * step:.10g}."
            )


def _advice_on_step(gaps: Array) -> str:
    """Ask for the right resolution, and name it if the events' gaps show it."""
    advice = "Give the step to which the gaps were rounded, in the model's time unit."
    distances = np.diff(np.unique(gaps), prepend=0.0)
    distances = distances[distances > 1e-6 * gaps.max()]  # the others are errors of arithmetic
    if len(distances) < _SEVERAL_LENGTHS:
        return advice
    steps = np.rint(gaps / distances.min())
    step = gaps @ steps / (steps @ steps)
    if np.abs(gaps / step - steps).max() > _ON_GRID:
        return advice
    return f"{advice} They all lie on the grid of resolution={step:.10g}."
