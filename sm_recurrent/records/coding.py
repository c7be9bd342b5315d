"""Turn a model's covariates into the arrays of a sample, for observed and for future gaps."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.core.errors import RecordError
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Covariates, Sample, ranges
from sm_recurrent.records.cells.columns import Column
from sm_recurrent.records.cells.given import EXACT
from sm_recurrent.records.cells.table import error_for
from sm_recurrent.records.formulas.design import Design
from sm_recurrent.records.formulas.factors import Factor, Rows, as_factor, cells, reference_level
from sm_recurrent.records.formulas.parsing import Terms, factors_of
from sm_recurrent.records.formulas.scope import columns_used
from sm_recurrent.records.histories.records import Records
from sm_recurrent.records.reader import COUNTERS, Reader


def rows_of(records: Records, namespace: Mapping[str, Any]) -> Rows:
    return Rows(records.columns, namespace, len(records.rows), records.error_for)


def so_far(sample: Sample, values: Array) -> Array:
    """For each record, the sum of `values` over its subject's records up to and including it."""
    subject = np.arange(len(sample.sizes)).repeat(sample.sizes)
    return pd.Series(values).groupby(subject).cumsum().to_numpy()


def _elapsed(sample: Sample) -> Array:
    return np.where(sample.gap > 0, np.roll(so_far(sample, sample.time), 1), 0.0)


def _is_free(name: str, rows: Rows) -> bool:
    """Whether neither the data nor the caller has this name."""
    return name not in rows.columns and name not in rows.namespace


def _supply(rows: Rows, name: str, values: Array) -> Rows:
    return rows.with_column(name, Column("number", values, np.zeros(len(values), bool)))


def _timed(rows: Rows, elapsed: Array) -> Rows:
    return _supply(rows, "elapsed", elapsed) if _is_free("elapsed", rows) else rows


def _rows_to_learn(reader: Reader, records: Records) -> Rows:
    rows = rows_of(records, reader.bindings.namespace)
    codes = factors_of(reader.terms + (reader.dependence or ()))
    if any(columns_used(code, {"elapsed": 0}) for code in codes):
        return _timed(rows, _elapsed(records.sample))
    return rows


@dataclass(frozen=True)
class Split:
    """Subjects divided by factors that are constant within each: strata, or subgroups."""

    factors: list[Factor] = field(default_factory=list)
    #: Each cell's position in every factor's levels.
    cells: list[tuple[int, ...]] = field(default_factory=lambda: [()])
    #: What C() gave each factor as its contrast, if anything. A saved fit does not hold these.
    contrasts: list[Any] = field(default_factory=list)

    @classmethod
    def learn(
        cls, terms: Terms, records: Records, rows: Rows, most_numbers: int, remedy: str
    ) -> tuple[Split, Array]:
        """The split, and each subject's cell. Numbers count as levels up to `most_numbers`."""
        factors, arrays, contrasts = [], [], []
        for code in factors_of(terms):
            factor, values = Factor.learn(code, rows)
            constant = "Only what is constant within a subject can divide the subjects."
            coded = as_factor(values)
            many = len(coded.levels or ()) > most_numbers
            if values.levels is None and (many or values.array.shape[1] > 1):
                raise RecordError(f"{code} is a continuous covariate. {remedy.format(code=code)}")
            if values.levels is None and np.abs(values.array).max() >= EXACT:
                raise RecordError(f"{code} holds codes too long for numbers. Write C({code}).")
            own = records.per_subject(values.array.reshape(rows.size), code, constant)
            if values.levels is None:  # a subject's numbers may differ in their last digits
                coded = as_factor(values._replace(array=own[:, None]))
                own = coded.array
            factors.append(replace(factor, levels=coded.levels))
            contrasts.append(values.contrast)
            arrays.append(own)
        if not factors:
            return cls(), np.zeros(len(records.ids), np.intp)
        cell, combinations = cells(arrays)
        return cls(factors, combinations, contrasts), cell

    @property
    def keys(self) -> list[Any]:
        """Each cell's level, or the tuple of them."""
        keys = [
            tuple((f.levels or [])[i] for f, i in zip(self.factors, cell, strict=True))
            for cell in self.cells
        ]
        return [key[0] if len(key) == 1 else key for key in keys]

    def reference(self) -> int:
        """The first cell with the reference levels that the factors name, as by ``Treatment``."""
        named = {
            i: level
            for i, contrast in enumerate(self.contrasts)
            if (level := reference_level(self.factors[i], contrast)) is not None
        }
        for position, cell in enumerate(self.cells):
            if all(cell[i] == level for i, level in named.items()):
                return position
        codes = " and ".join(self.factors[i].code for i in named)
        raise RecordError(f"No subject is in the reference group of {codes}. Name another.")

    def apply(self, records: Records, rows: Rows) -> Array:
        if not self.factors:
            return np.zeros(len(records.ids), np.intp)
        constant = "A subject belongs to one stratum."
        cell, found = cells(
            [records.per_subject(f.apply(rows), f.code, constant) for f in self.factors]
        )
        position = {combination: i for i, combination in enumerate(self.cells)}
        cell = np.array([position.get(combination, -1) for combination in found])[cell]
        if (cell < 0).any():
            cause = (
                f"{', '.join(f.code for f in self.factors)} have an unseen combination of levels"
            )
            raise records.error_for(records.sample.starts[cell < 0], cause, "Use a fitted stratum.")
        return cell


@dataclass(frozen=True)
class Coding:
    """The fitted designs. A two-stage model has `strata` instead of a design for its margins.

    `edges` labels the vine's edges tree by tree, if the dependence formula reads them.
    """

    margins: Design = field(default_factory=Design)
    dependence: Design = field(default_factory=Design)
    strata: Split | None = None
    edges: list[list[str]] = field(default_factory=list)
    pool_from: int | None = None

    @classmethod
    def learn(
        cls, reader: Reader, records: Records, pool_from: int | None, edges: list[list[str]]
    ) -> tuple[Coding, Records]:
        terms = reader.dependence or ()
        coding = cls(pool_from=pool_from)
        if not reader.terms and not terms:
            return coding, records
        if any(columns_used(code, {"edge": 0}) for code in factors_of(terms)):
            if not edges:
                raise ValueError(
                    "dependence reads edge, but this copula has one parameter for all gaps or "
                    "none. Leave edge out, or use a DVineModel."
                )
            coding = replace(coding, edges=edges)
        gap = records.sample.gap
        rows = _rows_to_learn(reader, records)
        # Without pooling, the gap's number is its index.
        numbers = {"gap_index"}
        if not pool_from and _is_free("gap_number", rows):
            numbers.add("gap_number")
        rows = coding._numbered(rows, gap)
        margins, exog = Design.learn(reader.terms, rows, numbers)
        by_edge, where = coding._by_edge(rows, gap)
        if not by_edge.size:
            raise RecordError("Gap 2 has no events, so dependence cannot be estimated.")
        # An edge determines its later gap, but an Archimedean copula spans all gaps.
        indices = {"edge", *numbers} if edges else {"edge"}
        dependence, matrix = Design.learn(terms, by_edge, indices)
        coding = replace(coding, margins=margins, dependence=dependence)
        return coding, records.with_design(exog, coding._by_tree(matrix, where, len(gap)))

    @classmethod
    def learn_strata(cls, reader: Reader, records: Records) -> tuple[Coding, Records]:
        remedy = (
            "The right side of a TwoStageModel only splits the margins into strata. Use "
            "DVineModel for a regression, or write C({code}) if it is a factor."
        )
        rows = _rows_to_learn(reader, records)
        if reader.terms:
            rows = cls()._numbered(rows, records.sample.gap)
        strata, cell = Split.learn(reader.terms, records, rows, 2, remedy)
        return cls(strata=strata), _stratified(records, cell)

    def _numbered(self, rows: Rows, gap: Array) -> Rows:
        if _is_free("gap_number", rows):
            rows = _supply(rows, "gap_number", gap + 1.0)
        return _supply(rows, "gap_index", np.minimum(gap + 1.0, self.pool_from or np.inf))

    def reads(self, name: str) -> bool:
        return self.margins.reads(name) or self.dependence.reads(name)

    def _by_edge(self, rows: Rows, gap: Array) -> tuple[Rows, tuple[Array, Array] | None]:
        """One row for each edge that ends at a record, with that record and the edge's tree."""
        if not self.edges:
            return rows, None
        tree, record = np.nonzero(gap > np.arange(len(self.edges))[:, None])
        widths = np.array([len(labels) for labels in self.edges])
        edge = (widths.cumsum() - widths)[tree] + np.minimum(
            gap[record] - 1 - tree, widths[tree] - 1
        )
        levels = tuple(label for labels in self.edges for label in labels)
        column = Column("category", edge, np.zeros(len(edge), bool), levels)
        return rows.take(record).with_column("edge", column), (record, tree)

    def _by_tree(self, matrix: Array, where: tuple[Array, Array] | None, records: int) -> Array:
        if where is None:
            return matrix[:, None, :]
        out = np.zeros((records, len(self.edges), matrix.shape[1]))
        out[where] = matrix
        return out

    def dependence_rows(self, rows: Rows, gap: Array) -> Array:
        by_edge, where = self._by_edge(self._numbered(rows, gap), gap)
        matrix = np.zeros((0, len(self.dependence.names)))
        return self._by_tree(
            self.dependence.matrix(by_edge) if by_edge.size else matrix, where, len(gap)
        )

    def margin_rows(self, rows: Rows, gap: Array) -> Array:
        return self.margins.matrix(self._numbered(rows, gap))

    def apply(self, records: Records, namespace: Mapping[str, Any]) -> Records:
        """New records with the fitted designs."""
        rows, gap = rows_of(records, namespace), records.sample.gap
        if self.strata is not None:
            return _stratified(records, self.strata.apply(records, rows))
        if self.reads("elapsed"):
            rows = _timed(rows, _elapsed(records.sample))
        return records.with_design(self.margin_rows(rows, gap), self.dependence_rows(rows, gap))

    def carried_forward(
        self, records: Records, namespace: Mapping[str, Any], gaps: int
    ) -> Covariates:
        """The design for gaps yet to come, with each subject's last covariates."""
        sample, given = records.sample, rows_of(records, namespace)
        counters = [name for name in COUNTERS if _is_free(name, given) and self.reads(name)]
        if not (counters or self.edges or self.reads("gap_index")):
            return sample
        # Past the last gap or edge with a name of its own, the rows repeat.
        distinct = min(self.pool_from + len(self.edges), gaps) if self.pool_from else gaps
        sizes = np.maximum(sample.sizes, distinct)
        gap = ranges(0 * sizes, sizes)
        source = sample.rows(np.arange(len(sizes)).repeat(sizes), gap)
        rows = timed = given.take(source)
        if counters:
            to_come = gap > sample.gap[source]
            timed = _timed(rows, _elapsed(sample)[source] + to_come * sample.time[source])
        design = sizes, self.margin_rows(timed, gap), self.dependence_rows(timed, gap)
        return (
            Advancing(*design, self, dict(rows.columns), namespace, records.ids, counters)
            if counters
            else Covariates(*design)
        )


@dataclass(frozen=True, eq=False)
class Advancing(Covariates):
    """Covariates that read `counters`, which move on with a history as it is simulated.

    `columns` holds what else the formulas read, for each row of the design.
    """

    coding: Coding
    columns: Mapping[str, Column]
    namespace: Mapping[str, Any]
    ids: pd.Index
    counters: list[str]

    def exog_at(self, rows: Array, gap: int, elapsed: Array) -> Array:
        """These rows of `exog`, in a gap that began after `elapsed` time at risk."""
        if not len(rows) or not any(map(self.coding.margins.reads, self.counters)):
            return self.exog[rows]
        return self.coding.margin_rows(self._rows(rows, elapsed), np.full(len(rows), gap))

    def dependence_at(self, rows: Array, gap: int, elapsed: Array) -> Array:
        if not len(rows) or not any(map(self.coding.dependence.reads, self.counters)):
            return self.dependence[rows]
        return self.coding.dependence_rows(self._rows(rows, elapsed), np.full(len(rows), gap))

    def _rows(self, rows: Array, elapsed: Array) -> Rows:
        def in_the_future(wrong: Array, cause: str, remedy: str) -> RecordError:
            subjects = self.lasts.searchsorted(rows[wrong])
            remedy = f"Write the term so that it holds for any {' and '.join(self.counters)}."
            return error_for(self.ids, subjects, f"In a gap yet to come, {cause}", remedy)

        columns = {name: column.take(rows) for name, column in self.columns.items()}
        return _timed(Rows(columns, self.namespace, len(rows), in_the_future), elapsed)


def _stratified(records: Records, cell: Array) -> Records:
    return records.with_design(
        cell.repeat(records.sample.sizes)[:, None], records.sample.dependence
    )
