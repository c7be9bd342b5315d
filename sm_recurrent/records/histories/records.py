"""The records that a model keeps: a sample with its labels and its covariates' columns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sm_recurrent.core.errors import RecordError
from sm_recurrent.core.numerics import Array, ranges
from sm_recurrent.core.precision import differ
from sm_recurrent.core.rounding import Rounding
from sm_recurrent.core.sample import Sample
from sm_recurrent.core.weights import Weights
from sm_recurrent.core.within_gaps import NO_CHANGES
from sm_recurrent.records.cells.columns import Column
from sm_recurrent.records.cells.table import error_for
from sm_recurrent.records.histories.gaps import NO_EARLIER_ROWS, EarlierRows


@dataclass(frozen=True, eq=False)
class Records:
    """A sample with its labels, and with the `columns` of the covariates as each gap began.

    `rows` are the positions, in the data's `index`, of the rows that end the records.
    """

    sample: Sample
    ids: pd.Index
    index: pd.Index
    rows: Array
    columns: dict[str, Column]
    #: The same subjects with all their gaps, whatever max_gaps or missing covariates, and
    #: without a design.
    all_gaps: Sample | None = None
    #: The covariates that are read from the first row alone, with one value a subject.
    subject_columns: dict[str, Column] = field(default_factory=dict)
    #: If some subjects are lost to the fit, as their first row lacks a covariate: the records of
    #: all subjects, without a design. The lost ones have that first row alone, and `all_gaps`.
    everyone: Records | None = None
    #: Whether subjects may have been lost so, but an earlier release's file does not hold them.
    may_lack_subjects: bool = False
    #: The times of `all_gaps` before min_gap raised any. It is None without a min_gap, and in a
    #: file of an earlier release.
    before_min_gap: Array | None = None
    #: The covariates after each of the sample's changes within a gap, if it has any.
    changed_columns: dict[str, Column] = field(default_factory=dict)
    #: The other rows of split gaps, and the rows that end `all_gaps`. They serve to look up further
    #: columns of the data, and so are not saved.
    earlier_rows: EarlierRows = NO_EARLIER_ROWS
    rows_of_all_gaps: Array | None = None

    def take(self, subjects: Array) -> Records:
        """The records of these subjects, and of no one else."""
        records = self.sample.records_of(subjects)
        taken = Records(
            sample=self.sample.take(subjects),
            ids=self.ids[subjects],
            index=self.index,
            rows=self.rows[records],
            columns=rows_of_columns(self.columns, records),
            subject_columns=rows_of_columns(self.subject_columns, subjects),
            changed_columns=rows_of_columns(
                self.changed_columns, self.sample.changes.find(records)[0]
            ),
            earlier_rows=self.earlier_rows.of(records),
        )
        if self.all_gaps is None:
            return taken
        gaps = self.all_gaps.records_of(subjects)
        return replace(
            taken,
            all_gaps=self.all_gaps.take(subjects),
            before_min_gap=rows_if_any(self.before_min_gap, gaps),
            rows_of_all_gaps=rows_if_any(self.rows_of_all_gaps, gaps),
        )

    def held_within_gaps(self) -> Records:
        """The records as if every gap had kept the covariates with which it began."""
        return replace(self, sample=replace(self.sample, changes=NO_CHANGES), changed_columns={})

    def as_rounded(self, rounding: Rounding) -> Records:
        """The records with this rounding, and with their gaps as they were before any min_gap."""
        sample = replace(self.sample, rounding=rounding)
        whole = self.all_gaps and replace(self.all_gaps, rounding=rounding)
        if whole is not None and self.before_min_gap is not None:
            whole = replace(whole, time=self.before_min_gap)
            fitted = whole.time[ranges(whole.starts, sample.sizes)]
            sample = replace(sample, time=np.where(sample.event, fitted, sample.time))
        everyone = self.everyone and self.everyone.as_rounded(rounding)
        return replace(self, sample=sample, all_gaps=whole, everyone=everyone, before_min_gap=None)

    def normalised(self) -> Records:
        """The same subjects, weighted as a sample of their own."""
        all_gaps = None if self.all_gaps is None else self.all_gaps.normalised()
        return replace(self, sample=self.sample.normalised(), all_gaps=all_gaps)

    def with_weights(self, weights: Weights) -> Records:
        all_gaps = None if self.all_gaps is None else replace(self.all_gaps, weights=weights)
        return replace(self, sample=replace(self.sample, weights=weights), all_gaps=all_gaps)

    def with_designs(self, by_piece: Mapping[str, Array]) -> Records:
        return replace(self, sample=self.sample.with_designs(by_piece))

    @cached_property
    def subject(self) -> Array:
        """Each record's subject."""
        return self.sample.subject

    @property
    def piece_columns(self) -> dict[str, Column]:
        """The covariates with one row for each piece of a gap."""
        if not self.changed_columns:
            return self.columns
        return {n: c.followed_by(self.changed_columns[n]) for n, c in self.columns.items()}

    @property
    def changing(self) -> list[str]:
        """The covariates that change within some history."""
        first = self.sample.by_piece(self.sample.starts[self.subject])
        return [n for n, c in self.piece_columns.items() if c.differs(slice(None), first).any()]

    @property
    def when_changing(self) -> str:
        """In words: when those change."""
        return "as time goes on" if len(self.sample.changes) else "from gap to gap"

    @property
    def changing_within_gaps(self) -> dict[str, Array]:
        """The covariates that change within a gap, each with the records in which it does."""
        changes = self.sample.changes
        if not len(changes):
            return {}
        around = changes.pieces_around(len(self.rows))
        found = {n: changes.record[c.differs(*around)] for n, c in self.piece_columns.items()}
        return {name: records for name, records in found.items() if len(records)}

    def error_for(self, records: Array, cause: str, remedy: str) -> RecordError:
        return error_for(self.ids, self.subject[records], cause, remedy)

    def per_subject(self, values: Array, name: str, remedy: str) -> Array:
        """Each subject's one value of something given by record."""
        first = values[self.sample.starts]
        changes = differ(values, first[self.subject])
        if changes.any():
            raise self.error_for(changes, f"{name} changes from one gap to the next", remedy)
        return first

    def labelled(self, values: Array, name: str) -> pd.Series:
        """New values by record, in the order and with the labels of the data's rows."""
        if len(self.rows) == len(self.index) and (self.rows[1:] > self.rows[:-1]).all():
            return pd.Series(values, self.index.view(), name=name, copy=False)
        order = self.rows.argsort(kind="stable")
        return pd.Series(values[order], self.index[self.rows[order]], name=name)


def rows_of_columns(columns: Mapping[str, Column], rows: Array) -> dict[str, Column]:
    return {name: column.take(rows) for name, column in columns.items()}


def rows_if_any(values: Array | None, rows: Array) -> Array | None:
    return None if values is None else values[rows]
