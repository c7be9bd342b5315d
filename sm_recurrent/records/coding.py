"""Turn a model's covariates into the designs of a sample, for observed and for future gaps."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.core.errors import RecordError
from sm_recurrent.core.numerics import Array, ranges
from sm_recurrent.core.sample import Covariates
from sm_recurrent.records.cells.columns import Column
from sm_recurrent.records.cells.table import error_for
from sm_recurrent.records.copies import learn_from_copies
from sm_recurrent.records.formulas.design import Design
from sm_recurrent.records.formulas.factors import Factor, Rows
from sm_recurrent.records.histories.records import Records
from sm_recurrent.records.reader import Reader
from sm_recurrent.records.targets import (
    COUNTERS,
    TARGETS,
    CovariateValues,
    EdgeLabels,
    reads,
    supplied_columns,
)


def rows_of(records: Records, namespace: Mapping[str, Any]) -> Rows:
    """The covariates with one row for each piece of a gap."""
    sample = records.sample

    def error_for(pieces: Array, cause: str, remedy: str) -> RecordError:
        record = sample.by_piece(np.arange(len(records.rows)))
        return records.error_for(record[pieces], cause, remedy)

    size = len(records.rows) + len(sample.changes)
    return Rows(records.piece_columns, namespace, size, error_for)


def first_rows(records: Records, namespace: Mapping[str, Any]) -> Rows:
    """The covariates that are read from the first row alone, with one row a subject."""

    def error_for(subjects: Array, cause: str, remedy: str) -> RecordError:
        return records.error_for(records.sample.starts[subjects], cause, remedy)

    return Rows(records.subject_columns, namespace, len(records.ids), error_for)


def _is_free(name: str, rows: Rows) -> bool:
    """Whether neither the data nor the caller has this name."""
    return name not in rows.columns and name not in rows.namespace


def _supply(rows: Rows, name: str, values: Array) -> Rows:
    return rows.with_column(name, Column("number", values, np.zeros(len(values), bool)))


def _timed(rows: Rows, elapsed: Array) -> Rows:
    return _supply(rows, "elapsed", elapsed) if _is_free("elapsed", rows) else rows


@dataclass(frozen=True)
class Coding:
    """The fitted designs, by their names in `TARGETS`.

    `edges` labels the vine's edges, if the formula of tau reads them.
    """

    designs: Mapping[str, Design] = field(default_factory=dict)
    edges: EdgeLabels = field(default_factory=list)
    pool_from: int | None = None

    def design(self, name: str) -> Design:
        """A design that was not asked for has no columns."""
        return self.designs.get(name, Design())

    @property
    def columns(self) -> dict[str, list[str]]:
        """The names of every target's columns."""
        return {name: self.design(name).names for name in TARGETS}

    @property
    def factors(self) -> list[Factor]:
        return [factor for design in self.designs.values() for factor in design.factors]

    def reads(self, column: str) -> bool:
        """Whether a design reads this column in every gap."""
        return any(self.designs[name].reads(column) for name in self._by_gap)

    @property
    def _by_gap(self) -> list[str]:
        return [name for name in self.designs if TARGETS[name].by_gap]

    @classmethod
    def learn(
        cls, reader: Reader, records: Records, pool_from: int | None, edges: EdgeLabels
    ) -> tuple[Coding, Records]:
        """The designs of the reader's formulas, and the records with their matrices.

        `edges` are those of the model's vine, and none for another copula.
        """
        reads_edge = "edge" in supplied_columns(reader.formulas)
        if reads_edge and not edges:
            raise ValueError(
                "dependence reads edge, but this copula has one parameter for all gaps or "
                "none. Leave edge out, or use a DVineModel."
            )
        coding = cls(edges=edges if reads_edge else [], pool_from=pool_from)
        designs, matrices = {}, {}
        for name, terms in reader.formulas.items():
            if not terms:
                continue
            learn = partial(coding._learn, name, reader, bool(edges))
            designs[name], matrices[name] = learn_from_copies(learn, records)
        return replace(coding, designs=designs), records.with_designs(matrices)

    def _learn(
        self, name: str, reader: Reader, vine: bool, records: Records, positions: Array
    ) -> tuple[Design, Array]:
        """One design and its matrix. The records hold their covariates, so need no positions."""
        target = TARGETS[name]
        terms = reader.formulas[name]
        namespace = reader.bindings.namespace
        placement = target.place(
            self.values(records, namespace, reads(terms, "elapsed")), self.edges
        )
        if not placement.rows.size:
            raise RecordError(f"Gap 2 has no events, so {name} cannot be estimated.")
        gap_indices = {"gap_index"}
        # Without pooling, the gap's number is its index.
        if not self.pool_from and _is_free("gap_number", rows_of(records, namespace)):
            gap_indices.add("gap_number")
        design, matrix = Design.learn(terms, placement.rows, target.absorbed(gap_indices, vine))
        return design, placement.by_piece(matrix)

    def values(
        self, records: Records, namespace: Mapping[str, Any], with_elapsed: bool
    ) -> CovariateValues:
        """The records' covariates with the counters. ``elapsed`` costs a sum, so it is optional."""
        sample = records.sample
        rows = rows_of(records, namespace)
        if with_elapsed:
            rows = _timed(rows, sample.by_piece(sample.before(sample.time)))
        gap = sample.by_piece(sample.gap)
        subject = sample.by_piece(records.subject)
        by_subject = first_rows(records, namespace)
        return CovariateValues(self._numbered(rows, gap), gap, subject, by_subject)

    def _numbered(self, rows: Rows, gap: Array) -> Rows:
        if _is_free("gap_number", rows):
            rows = _supply(rows, "gap_number", gap + 1.0)
        return _supply(rows, "gap_index", np.minimum(gap + 1.0, self.pool_from or np.inf))

    def _matrix(self, name: str, values: CovariateValues) -> Array:
        design = self.design(name)
        placement = TARGETS[name].place(values, self.edges)
        if not placement.rows.size:
            return placement.by_piece(np.zeros((0, len(design.names))))
        return placement.by_piece(design.matrix(placement.rows))

    def matrix_at(self, name: str, rows: Rows, gap: Array) -> Array:
        """A design for any rows of covariates, each of which stands for a subject in its `gap`."""
        values = CovariateValues(self._numbered(rows, gap), gap, np.arange(rows.size), rows)
        return self._matrix(name, values)

    def apply(self, records: Records, namespace: Mapping[str, Any]) -> Records:
        """New records with the fitted designs."""
        values = self.values(records, namespace, self.reads("elapsed"))
        return records.with_designs({name: self._matrix(name, values) for name in self.designs})

    def with_design(self, name: str, design: Design) -> Coding:
        return replace(self, designs={**self.designs, name: design})

    def carried_forward(
        self, records: Records, namespace: Mapping[str, Any], gaps: int
    ) -> Covariates:
        """The designs for gaps yet to come, with each subject's last covariates."""
        sample = records.sample
        given = rows_of(records, namespace)
        counters = [name for name in COUNTERS if _is_free(name, given) and self.reads(name)]
        reads_gap = counters or self.edges or self.reads("gap_index")
        if not (reads_gap or len(sample.changes)):
            return sample
        # After a last gap whose covariates changed, one more row holds the last values.
        sizes = sample.sizes + np.isin(sample.lasts, sample.changes.record)
        if reads_gap:  # past the last gap or edge with a name of its own, the rows repeat
            distinct = min(self.pool_from + len(self.edges), gaps) if self.pool_from else gaps
            sizes = np.maximum(sizes, distinct)
        gap = ranges(np.zeros_like(sizes), sizes)
        source = sample.rows(np.arange(len(sizes)).repeat(sizes), gap)
        to_come = gap > sample.gap[source]
        piece = np.where(to_come, sample.changes.last_pieces(len(sample.time))[source], source)
        designs = {name: matrix[piece] for name, matrix in sample.piece_designs.items()}
        changes = sample.changes.repeated(source, ~to_come)
        if not reads_gap:
            return Covariates(sizes, designs, changes=changes)
        rows = timed = given.take(piece)
        if counters:
            last_gap = np.where(to_come, sample.time[source], 0.0)
            timed = _timed(rows, sample.before(sample.time)[source] + last_gap)
        designs |= {name: self.matrix_at(name, timed, gap) for name in self._by_gap}
        if not counters:
            return Covariates(sizes, designs, changes=changes)
        columns = dict(rows.columns)
        return Advancing(
            sizes, designs, self, columns, namespace, records.ids, counters, changes=changes
        )


@dataclass(frozen=True, eq=False)
class Advancing(Covariates):
    """Covariates that read `counters`, which move on with a history as it is simulated.

    `columns` holds what else the formulas read, for each row of the designs.
    """

    coding: Coding
    columns: Mapping[str, Column]
    namespace: Mapping[str, Any]
    ids: pd.Index
    counters: list[str]

    def design_at(self, name: str, rows: Array, gap: int | Array, elapsed: Array) -> Array:
        moves = TARGETS[name].by_gap and any(map(self.coding.design(name).reads, self.counters))
        if not (moves and len(rows)):
            return super().design_at(name, rows, gap, elapsed)
        return self.coding.matrix_at(name, self._rows(rows, elapsed), np.full(len(rows), gap))

    def _rows(self, rows: Array, elapsed: Array) -> Rows:
        def in_the_future(wrong: Array, cause: str, remedy: str) -> RecordError:
            subjects = self.lasts.searchsorted(rows[wrong])
            remedy = f"Write the term so that it holds for any {' and '.join(self.counters)}."
            return error_for(self.ids, subjects, f"In a gap yet to come, {cause}", remedy)

        columns = {name: column.take(rows) for name, column in self.columns.items()}
        return _timed(Rows(columns, self.namespace, len(rows), in_the_future), elapsed)
