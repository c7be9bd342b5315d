"""Check each subject's spells, and turn them into gaps."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sm_recurrent.core.errors import RecordError, counted, warn
from sm_recurrent.core.numerics import Array, find_all
from sm_recurrent.records.cells.columns import Column
from sm_recurrent.records.cells.table import InputTable
from sm_recurrent.records.formulas.parsing import Response
from sm_recurrent.records.histories import advice
from sm_recurrent.records.histories.spells import Spells, firsts


class EarlierRows(NamedTuple):
    """The `rows` that come before the last of a split gap, each with the position of that `gap`."""

    rows: Array
    gap: Array

    def of(self, gaps: Array) -> EarlierRows:
        """Those of some gaps, which are numbered anew."""
        found, gap = find_all(self.gap, gaps)
        return EarlierRows(self.rows[found], gap)

    def opening(self, last_rows: Array) -> Array:
        """Each gap's first row, given its last."""
        if not len(self.gap):
            return last_rows
        gaps, first = np.unique(self.gap, return_index=True)
        rows = last_rows.copy()
        rows[gaps] = self.rows[first]
        return rows


NO_EARLIER_ROWS = EarlierRows(np.zeros(0, np.intp), np.zeros(0, np.intp))


class ChangedRows(NamedTuple):
    """The table's `rows` with which a covariate changes within a gap.

    `gap` is that gap's position among all gaps, and `time` is on its own clock.
    """

    rows: Array
    gap: Array
    time: Array


@dataclass(frozen=True, eq=False)
class Histories:
    """Histories hold the subjects' gaps in order, and say why any history ends early.

    `rows` holds each gap's last row in the table, and `sizes` each subject's number of gaps.
    `missing` and `lost` hold, for each of the table's subjects, whether a missing value ended its
    history, and whether `subset` did so before later rows; `cut_short` either, or any `subset`.
    `closed` holds whether a censored row of length zero ends its follow-up.
    """

    rows: Array
    earlier: EarlierRows
    changed: ChangedRows
    time: Array
    event: Array
    sizes: Array
    cut_short: Array
    missing: Array
    lost: Array
    closed: Array
    #: The rows whose missing values ended a history.
    missing_rows: Array
    #: Which gaps were raised to min_gap.
    raised: Array
    #: The gaps before that; None without a min_gap.
    before_min_gap: Array | None
    response: Response
    #: Each gap's end, as the table gives it.
    stop: Array
    #: Whether these histories were read for a prediction.
    to_predict: bool


class HistoryBuilder:
    """A builder turns spells into checked histories, dropping and merging spells as it goes.

    `rows`, `start`, `stop`, `subject` and `event` describe the spells that are left.
    """

    def __init__(self, table: InputTable, response: Response, spells: Spells, event: Array) -> None:
        self.table = table
        self.response = response
        self.rows = spells.rows
        self.start = spells.start
        self.stop = spells.stop
        self.rounding = spells.rounding
        self.subject = table.subject[self.rows]
        self.event = event[self.rows]

    def _keep(self, keep: Array) -> None:
        if keep.all():
            return
        self.rows = self.rows[keep]
        self.start = self.start[keep]
        self.stop = self.stop[keep]
        self.subject = self.subject[keep]
        self.event = self.event[keep]

    def _check(self, wrong: Array, cause: str, remedy: str) -> None:
        """Raise for the spells that are `wrong`. A mask over pairs stands for the first of each."""
        if np.count_nonzero(wrong):
            raise self.table.error_for(self.rows[: len(wrong)][wrong], cause, remedy)

    def _is_empty(self) -> Array:
        return Spells(self.rows, self.start, self.stop, self.rounding).empty

    def build(
        self,
        absent: Mapping[str, Array],
        idle: Array,
        covariates: Mapping[str, Column],
        per_unit: float,
        min_gap: float | None,
        keep_open: bool,
        rounded: bool,
    ) -> Histories:
        """Check the spells, and turn them into gaps whose lengths are divided by `per_unit`.

        `absent` marks the table's missing values by column, each of which ends a history. `idle`
        marks the spells that are censored at length zero. They are dropped, but with `keep_open`
        a last one stays if it is a gap to predict, or gives the covariates from there on. An event
        at length zero is refused, unless it is raised to `min_gap` or the times are `rounded`.
        """
        missing = np.logical_or.reduce(list(absent.values()))
        if keep_open:
            first = firsts(self.subject)
            last = np.roll(first, -1)
            begins_gap = first | np.roll(self.event, 1)
            usable = ~(missing | self.table.excluded)[self.rows]
            renews = np.append(False, self._adjoining() & self._differing(covariates)) & usable
            idle = idle & ~(last & (begins_gap | renews))
        closed = self._closed_by(idle)
        self._keep(~idle)
        cut, by_missing, lost, missing_rows = self._end_early(missing)
        if not len(self.rows):
            raise self._nothing_left([n for n, rows in absent.items() if rows[missing_rows].any()])
        split = self._check_periods(keep_open)
        changed = self._changes_within_gaps(split, covariates, per_unit)
        earlier = self._join(split)
        time = (self.stop - self.start) / per_unit
        empty = self._is_empty()
        time[empty] = 0.0
        self._check_instant_events(empty & self.event, min_gap, rounded)
        if min_gap is None:
            raised = np.zeros(len(self.rows), bool)
            before_min_gap = None
        else:
            before_min_gap = time.copy()
            raised = self.event & (time < min_gap)
            time[raised] = min_gap
        return Histories(
            rows=self.rows,
            earlier=earlier,
            changed=changed,
            time=time,
            event=self.event,
            sizes=np.bincount(self.subject, minlength=len(self.table.ids)),
            cut_short=cut,
            missing=by_missing,
            lost=lost,
            closed=closed & ~cut,
            missing_rows=missing_rows,
            raised=raised,
            before_min_gap=before_min_gap,
            response=self.response,
            stop=self.stop,
            to_predict=keep_open,
        )

    def _closed_by(self, idle: Array) -> Array:
        """Mark the subjects whose follow-up ends with an `idle` row: no time passes after it."""
        closed = np.zeros(len(self.table.ids), bool)
        closing = np.flatnonzero(idle & ~self.table.excluded[self.rows])
        if len(closing):
            subjects = self.subject[closing]
            last = self.subject.searchsorted(subjects, "right") - 1
            nonempty_so_far = (~self._is_empty()).cumsum()
            closed[subjects[nonempty_so_far[closing] == nonempty_so_far[last]]] = True
        return closed

    def _check_instant_events(self, instant: Array, min_gap: float | None, rounded: bool) -> None:
        """Refuse events at length zero, unless `min_gap` or the rounding allows for them.

        Such an event is the one that began follow-up, or is tied with the last, and the remedy
        differs.
        """
        if not np.count_nonzero(instant):
            return
        first = firsts(self.subject)
        cause = f"{self.response.label} has an event at length zero"
        if advice.is_habit(instant & first, self.event & first):
            cause += ", as the first events lie on the origin,"
            if min_gap is None and not rounded:
                self._check(instant & first, cause, f"{advice.DROP_FIRST_EVENTS} {advice.FROM_LOG}")
            warn(
                f"{cause} for {counted(int(np.count_nonzero(instant & first)), 'subject')}, and "
                f"{'resolution' if rounded else 'min_gap'} makes up a first gap for each. "
                f"{advice.DROP_FIRST_EVENTS} {advice.FROM_LOG}"
            )
        elif min_gap is None and not rounded:
            remedy = advice.TIED_EVENTS
            if np.count_nonzero(instant & first):
                remedy = (
                    "If it came just after the origin, or at the recorded time of another event, "
                    f"{advice.SAY_ROUNDED}. {advice.DROP_FIRST_EVENTS} {advice.FROM_LOG}"
                )
            self._check(instant, cause, remedy)

    def _nothing_left(self, names: list[str]) -> RecordError:
        """Build the error for data that leave no gap. `names` are the missing columns to blame."""
        if names:
            why = f"starts with a missing value in {', '.join(names)}. Fill in the values"
        elif self.table.excluded.any():
            why = "starts with a row that subset leaves out. Keep the subjects' first rows"
        else:
            why = f"has no time at risk. Check the times in {self.response.label}"
        return RecordError(f"No records are left: every history {why}.", self.table.ids.tolist())

    def _end_early(self, missing: Array) -> tuple[Array, Array, Array, Array]:
        """End each history before its first row that is missing or outside the subset.

        The results are the `cut_short`, `missing`, `lost` and `missing_rows` of `Histories`.
        """
        cut = np.zeros(len(self.table.ids), bool)
        by_missing = cut.copy()
        lost = cut.copy()
        excluded = self.table.excluded[self.rows]
        unusable = missing[self.rows] | excluded
        if not np.count_nonzero(unusable):
            return cut, by_missing, lost, self.rows[:0]
        # Count the unusable rows up to each row, and restart the count with each history.
        so_far = unusable.cumsum()
        before_row = so_far - unusable
        first_of_history = self.subject.searchsorted(self.subject)
        so_far -= before_row[first_of_history]
        culprit = unusable & (so_far == 1) & ~excluded
        cut[self.subject[unusable]] = True
        by_missing[self.subject[culprit]] = True
        lost[self.subject[(so_far > 0) & ~excluded]] = True
        missing_rows = self.rows[culprit]
        self._keep(so_far == 0)
        return cut, by_missing, lost & ~by_missing, missing_rows

    def _slack(self) -> Array:
        """For each spell but the last, how far its times and the next one's differ by rounding.

        A start that was computed as stop - gap carries the rounding of its own stop.
        """
        return self.rounding * np.maximum(self.stop[:-1], self.stop[1:])

    def _adjoining(self) -> Array:
        """Mark the periods at whose stop the next one starts. Other spells never adjoin."""
        if self.response.shape != "periods":
            return np.zeros(len(self.rows) - 1, bool)
        return np.abs(self.start[1:] - self.stop[:-1]) <= self._slack()

    def _differing(self, covariates: Mapping[str, Column]) -> Array:
        """Mark the spells whose covariates are not those of the next one."""
        differing = np.zeros(len(self.rows) - 1, bool)
        for column in covariates.values():
            differing |= column.differs(self.rows[1:], self.rows[:-1])
        return differing

    def _check_periods(self, to_predict: bool) -> Array:
        """Check each row against the next, and mark those whose gap goes on in the next."""
        same = self.subject[1:] == self.subject[:-1]
        split = same & ~self.event[:-1]
        if self.response.shape == "periods":
            start, stop = self.start, self.stop
            slack = self._slack()
            names = " and ".join(self.response.times)
            equal = (np.abs(start[1:] - start[:-1]) <= slack) & (stop[1:] - stop[:-1] <= slack)
            equal &= ~self._is_empty()[:-1]  # several events at one time are for min_gap
            remedy = f"Remove the duplicate row. {advice.FROM_EVENTS}"
            self._check(same & equal, f"{names} repeat a period", remedy)
            pause = start[1:] - stop[:-1]
            self._check(
                same & (pause < -slack),
                f"{names} give periods that overlap",
                "Correct the times: each period starts at or after the last one's stop. If the "
                "clock restarts at each event, use Surv(gap, event). If the rows are episodes, "
                "smr.from_events makes the records, with until.",
            )
        self._check_censored_rows(same, split, self._adjoining(), to_predict)
        return split

    def _changes_within_gaps(
        self, split: Array, covariates: Mapping[str, Column], per_unit: float
    ) -> ChangedRows:
        """Find the rows that go on with a gap under other covariates."""
        if not np.count_nonzero(split):
            return ChangedRows(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0))
        before_instant_event = split & (self._is_empty() & self.event)[1:]
        for name, column in covariates.items():
            self._check(
                before_instant_event & column.differs(self.rows[1:], self.rows[:-1]),
                f"{name} changes in a row of length zero that ends a gap",
                "A change at an event's time acts after it: give that row the earlier value.",
            )
        changed = np.append(False, split & self._differing(covariates))
        opens_gap = np.append(True, ~split)
        gap = (opens_gap.cumsum() - 1)[changed]
        time = (self.start[changed] - self.start[opens_gap][gap]) / per_unit
        return ChangedRows(self.rows[changed], gap, time)

    def _join(self, split: Array) -> EarlierRows:
        """Merge the rows of each gap that was `split` into its last, and return the others."""
        if not np.count_nonzero(split):
            return NO_EARLIER_ROWS
        opens_gap = np.append(True, ~split)
        earlier = EarlierRows(self.rows[:-1][split], (opens_gap.cumsum() - 1)[:-1][split])
        start = self.start[opens_gap]
        self._keep(np.append(~split, True))
        self.start = start
        return earlier

    def _check_censored_rows(
        self, followed: Array, split: Array, adjoining: Array, to_predict: bool
    ) -> None:
        """Refuse a censored row in mid-history, unless the next period is `adjoining`.

        `split` marks the censored rows among those that are `followed` in their history. An
        indicator that marks censoring in place of events makes all of those look censored.
        """
        event = self.response.event
        is_cdisc = advice.is_cdisc_flag(event)
        all_merge = advice.is_habit(split, followed) and np.array_equal(split, followed)
        wrong = split & ~adjoining
        if np.count_nonzero(wrong):
            cause = f"{event} marks a row as censored in mid-history"
            # Periods that are split at visits have mostly censored rows too, but not all.
            if is_cdisc or all_merge or advice.is_habit(wrong, followed):
                remedy = f"Only a subject's last gap can be censored. {advice.reverse_flag(event)}"
            elif self.response.shape == "periods":
                cause += ", before a break within a gap,"
                remedy = (
                    "The next period starts later, so the gap's length is unknown. If no event "
                    "can have been missed, make the two periods adjoin."
                )
            else:
                remedy = (
                    "Only a subject's last gap can be censored. Check the ids and the order of "
                    "the rows. If some rows are visits without an event, or events after the end "
                    "of follow-up, give the events alone to smr.from_events."
                )
            self._check(wrong, cause, f"{remedy} {advice.NEW_ID}")
        if to_predict:
            return
        if all_merge:
            warn(
                f"{event} marks no event before a subject's last row, so every history merges "
                f"into one gap. {advice.reverse_flag(event)}"
            )
        elif is_cdisc:
            warn(advice.cdisc_caution(event))
