"""All histories as they were read, and the choice of a model's records among them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sm_recurrent.core.ending import Ending
from sm_recurrent.core.entry import Entry
from sm_recurrent.core.errors import counted, first_few, warn
from sm_recurrent.core.numerics import Array, find_all
from sm_recurrent.core.rounding import Rounding
from sm_recurrent.core.sample import Sample
from sm_recurrent.core.weights import Weights
from sm_recurrent.core.within_gaps import CovariateChanges
from sm_recurrent.records.cells.columns import Column
from sm_recurrent.records.cells.table import InputTable, name_rows, name_subjects
from sm_recurrent.records.histories import extremes
from sm_recurrent.records.histories.gaps import Histories
from sm_recurrent.records.histories.records import Records, rows_if_any, rows_of_columns

#: Without max_gaps, a model takes the gaps that have this many events.
ENOUGH_EVENTS = 20
#: It takes at least the first number of them, and at most the second.
FEWEST_GAPS = 2
MOST_GAPS = 8
#: How the note on min_gap begins.
RAISED_NOTE = "min_gap raised"


class BySubject(NamedTuple):
    """What a `Sample` holds beside the gaps, here for all of a table's subjects."""

    weights: Weights
    entry: Entry
    rounding: Rounding
    ending: Ending
    #: The number of subjects that were left out for a weight of zero.
    weightless: int


@dataclass(frozen=True, eq=False)
class AllHistories:
    """`absent` marks the missing values in the table's rows, by column."""

    table: InputTable
    histories: Histories
    #: The same, carried past missing covariates.
    resumed: Histories
    columns: dict[str, Column]
    absent: dict[str, Array]
    #: The `kind` and the `rounding` of the clock.
    kind: str
    clock_rounding: float
    by_subject: BySubject
    subject_columns: dict[str, Column]

    @property
    def longest(self) -> int:
        return int(self.histories.sizes.max())

    @property
    def subjects(self) -> int:
        return int(self.sample.copies.sum())

    @property
    def events(self) -> Array:
        """The number of events in each gap, up to the last that has any."""
        return self.sample.count_by_gap(self.sample.event)

    @cached_property
    def sample(self) -> Sample:
        """All gaps of the subjects who have any."""
        return self._sample_of(self.histories)

    def _sample_of(self, found: Histories) -> Sample:
        parts = self.by_subject
        present = np.flatnonzero(found.sizes > 0)
        sizes = found.sizes[present].astype(np.intp)
        sample = Sample(
            sizes=sizes,
            designs={},
            time=found.time,
            event=found.event,
            cut_short=found.cut_short[present],
            closed=found.closed[present] & found.event[sizes.cumsum() - 1],
            weights=parts.weights.take(present).normalised(),
            entry=parts.entry.take(present),
            rounding=parts.rounding,
            ending=parts.ending.take(present),
        )
        return sample if found.to_predict else sample.with_ending(sample.ending)

    def _count(self, records: Array) -> int:
        """The number of records in a mask, with their copies."""
        return int(self.sample.count_by_gap(records).sum()) if np.count_nonzero(records) else 0

    def default_gaps(self) -> int:
        """The last gap with enough events."""
        enough = np.count_nonzero(self.events >= ENOUGH_EVENTS)
        gaps = min(max(int(enough), FEWEST_GAPS), MOST_GAPS)
        if beyond := self._count(self.sample.gap >= gaps):
            warn(
                f"max_gaps defaults to {gaps}, which leaves out {counted(int(beyond), 'record')} "
                f"of later gaps. (It takes the gaps with at least {ENOUGH_EVENTS} events, and from "
                f"{FEWEST_GAPS} to {MOST_GAPS} of them.) Set max_gaps yourself, or use all gaps "
                "with pool_from."
            )
        return gaps

    def records(self, gaps: float, by_default: bool = False) -> tuple[Records, list[str]]:
        """The first `gaps` gaps of every history, and notes on what was changed or left out.

        `by_default` says that `gaps` is the longest history's, which the cuts may have decided.
        """
        found = self.histories
        table = self.table
        keep = self.sample.gap < gaps
        # A cut matters unless the history had reached the last gap's event before it.
        events = np.bincount(table.subject[found.rows[found.event]], minlength=len(found.sizes))
        early = events < gaps
        matters = early | by_default
        notes = self._report_cuts(found.missing & matters, found.lost & matters)
        if raised := self._count(found.raised & keep):
            notes.append(f"{RAISED_NOTE} {counted(int(raised), 'gap')}.")
        if not found.to_predict:
            notes += self._report_extremes(keep)
        present = found.sizes > 0
        if idle := np.count_nonzero(~present & ~found.cut_short):
            notes.append(f"Not counted: {counted(int(idle), 'subject')} with no time at risk.")
        if weightless := self.by_subject.weightless:
            notes.append(f"Not counted: {counted(weightless, 'subject')} with a weight of zero.")
        if beyond := self._count(~keep):
            notes.append(f"max_gaps={gaps} left out {counted(beyond, 'record')} of later gaps.")
        sample = self.sample.first_gaps(int(gaps)) if beyond else self.sample
        if sample.cut_short.any():
            sample = replace(sample, cut_short=(found.cut_short & early)[present])
        if sample.closed.any():  # at the last gap's event, a history is complete anyway
            sample = replace(sample, closed=sample.closed & early[present])
        rows = found.rows[keep] if beyond else found.rows
        kept = np.flatnonzero(keep)
        earlier = found.earlier.of(kept)
        opening_rows = earlier.opening(rows)
        all_gaps = self.sample
        everyone = None
        if self.resumed is not found:
            whole = self._sample_of(self.resumed)
            followed = self.resumed.sizes > 0
            all_gaps = whole.take(np.flatnonzero(present[followed])).normalised()
            if (followed & ~present).any():
                everyone = self._everyone(whole, rows, opening_rows)
        records = self._labelled(sample, all_gaps, present, rows, opening_rows)
        earlier = earlier._replace(rows=table.in_frame(earlier.rows))
        records = replace(records, earlier_rows=earlier, everyone=everyone)
        return self._with_changes(records, kept), notes

    def _labelled(
        self, sample: Sample, all_gaps: Sample, subjects: Array, rows: Array, opening_rows: Array
    ) -> Records:
        """The records of the `subjects` that a mask marks, with each gap's rows in the table."""
        table = self.table
        gaps: Any = slice(None) if subjects.all() else subjects.repeat(self.resumed.sizes)
        return Records(
            sample=sample,
            ids=table.ids if subjects.all() else table.ids[subjects],
            index=table.frame.index,
            rows=table.in_frame(rows),
            columns=rows_of_columns(self.columns, opening_rows),
            all_gaps=all_gaps,
            subject_columns=rows_of_columns(self.subject_columns, subjects),
            before_min_gap=rows_if_any(self.resumed.before_min_gap, gaps),
            rows_of_all_gaps=table.in_frame(self.resumed.rows[gaps]),
        )

    def _with_changes(self, records: Records, gaps: Array) -> Records:
        """The records, which are these of all `gaps`, with their covariates' changes."""
        rows, gap, time = self.histories.changed
        kept, record = find_all(gap, gaps)
        if not len(kept):
            return records
        sample = replace(records.sample, changes=CovariateChanges(record, time[kept], {}))
        return replace(
            records, sample=sample, changed_columns=rows_of_columns(self.columns, rows[kept])
        )

    def _everyone(self, whole: Sample, fitted_rows: Array, opening_rows: Array) -> Records:
        """The fitted rows, and the first row of each subject whom a missing value in it lost."""
        subject = self.table.subject
        followed = self.resumed.sizes > 0
        lost = followed & (self.histories.sizes == 0)
        missing_rows = self.histories.missing_rows
        rows_of_lost = missing_rows[lost[subject[missing_rows]]]
        rows = np.append(fitted_rows, rows_of_lost)
        order = subject[rows].argsort(kind="stable")
        opening_rows = np.append(opening_rows, rows_of_lost)[order]
        sizes = np.bincount(subject[rows], minlength=len(followed))[followed]
        return self._labelled(whole.first_gaps(sizes), whole, followed, rows[order], opening_rows)

    def _report_extremes(self, keep: Array) -> list[str]:
        """Warn of codes, and of gaps far longer or shorter than all others, among those kept.

        A short gap that is censored says next to nothing, and one that min_gap set is meant. The
        time to a terminal event adds up all rows, so then a long one counts wherever it stands.
        """
        found = self.histories
        ending = self.by_subject.ending
        notes = []
        judged = np.flatnonzero((keep | ending.given) & ~found.raised & (found.time > 0))

        def report(wrong: Array, cause: str, values: Array, remedy: str) -> None:
            report_rows(found.rows[wrong], cause, values[wrong], remedy)

        def report_rows(rows: Array, cause: str, values: Array, remedy: str) -> None:
            shown = first_few((f"{v:.7g}" for v in np.unique(values)), 3).replace("'", "")
            table = self.table
            where = f"{cause} ({shown}) in {name_rows(table, rows)}"
            subjects = name_subjects(table.ids[np.unique(table.subject[rows])].tolist())
            notes.append(f"{where}.")
            warn(
                f"{where} for {subjects}. It is used as it stands, and can decide the fit. {remedy}"
            )

        unknown = (
            "If it stands for an unknown time or an open end, give the time at which follow-up "
            "ended, or make it missing."
        )
        label = found.response.label
        if self.kind == "number" and (coded := extremes.codes(found.stop[judged])) is not None:
            cause = f"{found.response.times[-1]} holds what looks like a code"
            report(judged[coded], cause, found.stop, unknown)
            judged = judged[~coded]
        long, short = extremes.far_out(found.time[judged])
        if long is not None:
            report(judged[long], f"{label} has a gap far longer than the rest", found.time, unknown)
        if short is not None and len(short := judged[short & (found.event & keep)[judged]]):
            remedy = (
                "If it stands for zero, set min_gap to a short time, such as half the resolution "
                "of the records, or remove the row if it is a duplicate."
            )
            report(short, f"{label} has an event at a length of almost zero", found.time, remedy)
        if found.cut_short.any():  # the rows after a cut are among no gaps
            lifetime = ending.last_seen(np.zeros(len(found.cut_short)))
            followed = np.flatnonzero(lifetime > 0)
            long = extremes.far_out(lifetime[followed])[0] if len(followed) else None
            if long is not None and len(cut := followed[long & found.cut_short[followed]]):
                rows = np.flatnonzero(np.isin(self.table.subject, cut))
                cause = "The follow-up for the terminal event is far longer than the rest"
                report_rows(rows, cause, lifetime[cut], unknown)
        return notes

    def _report_cuts(self, missing: Array, lost: Array) -> list[str]:
        notes = []
        ids = self.table.ids
        if np.count_nonzero(missing):
            rows = self.histories.missing_rows
            rows = rows[missing[self.table.subject[rows]]]
            names = ", ".join(name for name, absent in self.absent.items() if absent[rows].any())
            notes.append(
                f"Missing values in {names} ended the histories of {counted(len(rows), 'subject')}."
            )
            warn(
                f"{names} has missing values for {name_subjects(ids[missing].tolist())}. Each such "
                "history ends before that row, so that no later gap takes its place. Fill in the "
                "values to use the later rows."
            )
        if np.count_nonzero(lost):
            notes.append(f"subset cut off later rows of {counted(int(lost.sum()), 'subject')}.")
            warn(
                f"subset leaves out a row in mid-history for {name_subjects(ids[lost].tolist())}. "
                "Each such history ends before that row, so its later rows are not used either."
            )
        return notes
