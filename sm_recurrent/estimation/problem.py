"""One model on one set of records: all that a fit needs, and nothing that changes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sm_recurrent.copulas.specs import Copula
from sm_recurrent.copulas.structure import Structure
from sm_recurrent.core.errors import REMOVED, RecordError, UnavailableError
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Covariates, Sample
from sm_recurrent.core.weights import Weights
from sm_recurrent.estimation.record_counts import Counts
from sm_recurrent.estimation.stage import Stage
from sm_recurrent.likelihood.dependence import Dependence
from sm_recurrent.likelihood.joint_model import JointModel
from sm_recurrent.likelihood.margins_block import Curves, Margins
from sm_recurrent.likelihood.parametric_margins import ParametricMargins
from sm_recurrent.likelihood.root import Root
from sm_recurrent.likelihood.scaling import Scaling, centred_gram, dependent_columns
from sm_recurrent.likelihood.shaped_margins import ShapedMargins
from sm_recurrent.likelihood.tau_regression import TauRegression, stacked_design, stacked_weights
from sm_recurrent.margins.base import Margin
from sm_recurrent.records.coding import Coding
from sm_recurrent.records.formulas.parsing import factors_of
from sm_recurrent.records.histories.records import Records, rows_of_columns
from sm_recurrent.records.reader import Reader
from sm_recurrent.records.targets import TARGETS, EdgeLabels


@dataclass(frozen=True, eq=False)
class Data:
    """The records of a problem, and what a summary says of them.

    `records` is None once they are removed. `frame` is the user's table, which is not saved: it
    serves only to look up further columns.
    """

    records: Records | None
    frame: pd.DataFrame | None
    #: The number of gaps that are modelled.
    gaps: int
    #: The counts as a saved file has them, or as they were before the records were removed.
    saved_counts: Counts | None = None

    @property
    def removed(self) -> bool:
        return self.records is None

    @cached_property
    def counts(self) -> Counts:
        if self.saved_counts is not None:
            return self.saved_counts
        assert self.records is not None
        return Counts.of(self.records.sample, self.gaps)


@dataclass(frozen=True, eq=False)
class Problem:
    """All that a fit needs: a `model` with its `data`, and the `stage` that estimates it.

    The `reader` and the `coding` make records of a table. `copula` is the model's copula as the
    user described it. `with_records` is the one way to give the model other records.
    """

    reader: Reader
    coding: Coding
    copula: Copula
    model: JointModel
    stage: Stage
    data: Data
    #: What was changed or left out in reading the records.
    notes: list[str]

    @property
    def structure(self) -> Structure:
        return self.model.structure

    @property
    def margins(self) -> Margins:
        return self.model.margins

    @property
    def root(self) -> Root:
        return self.model.root

    @property
    def weighting(self) -> type[Weights]:
        """The kind of the subjects' weights, which is known without the records."""
        return self.reader.collection.weighting

    @property
    def counts(self) -> Counts:
        return self.data.counts

    @property
    def records(self) -> Records:
        if self.data.records is None:
            raise UnavailableError(REMOVED)
        return self.data.records

    @property
    def sample(self) -> Sample:
        return self.records.sample

    @cached_property
    def future(self) -> Covariates:
        """The subjects' covariates in every gap, observed or not."""
        gaps = int(min(self.structure.horizon, 1e9))
        return self.coding.carried_forward(self.records, self.reader.bindings.namespace, gaps)

    def curves(self, point: Array) -> Curves:
        """The margins of the gaps at a point."""
        own_part = point[self.model.positions_of[self.margins]]
        return self.margins.curves(own_part, None if self.data.removed else self.sample)

    def table_of(self, records: Records) -> tuple[pd.DataFrame, Array]:
        """Where to look up further columns, and the position of each of the `records` in it.

        That is the data, or else the ids and the columns that a saved model holds, by piece.
        """
        if self.data.frame is not None:
            return self.data.frame, records.rows
        subject = records.sample.by_piece(records.subject)
        stored = rows_of_columns(records.subject_columns, subject) | records.piece_columns
        columns = {name: column.as_given().mask(column.missing) for name, column in stored.items()}
        ids = {self.reader.groups: pd.Series(records.ids[subject])}
        return pd.DataFrame(ids | columns), np.arange(len(records.rows))

    @property
    def further_rows(self) -> tuple[Array, Array]:
        """The other rows that split gaps have in `table_of`, and the record of each."""
        if self.data.frame is not None:
            return self.records.earlier_rows
        changes = self.sample.changes
        return len(self.records.rows) + np.arange(len(changes)), changes.record

    @property
    def followed_within_gaps(self) -> list[str]:
        """The covariates of the margins that change within a gap."""
        formulas = self.reader.formulas
        terms = tuple(term for name in self.margins.designs for term in formulas.get(name, ()))
        read = self.reader.columns_of(factors_of(terms))
        return [name for name in self.records.changing_within_gaps if name in read]

    # The same model on other records.

    def with_records(self, records: Records) -> Problem:
        """The same model on other records, which have its designs. A point keeps its meaning.

        For a model that is to be fitted to them afresh, go on with `without_redundant_columns`
        or `placed_anew`.
        """
        return replace(self, data=Data(records, self.data.frame, self.structure.gaps))

    def coded(self, records: Records) -> Records:
        """New records, or ones whose covariates were changed, with the fitted designs."""
        return self.coding.apply(records, self.reader.bindings.namespace)

    def without_redundant_columns(self) -> tuple[Problem, list[str]]:
        """The model less the columns that its records make constant or collinear, and their names.

        A spline keeps its knots, so that subgroups can be compared.
        """
        coding = self.coding
        designs = self.sample.piece_designs
        dropped = []
        for block in self.model.positions_of:
            for name, regression in block.regressions(self.sample).items():
                dependent = dependent_columns(*centred_gram(*regression))
                redundant = [column for column, *_ in dependent]
                if not redundant:
                    continue
                columns = [coding.design(name).names[j] for j in redundant]
                coding = coding.with_design(name, coding.design(name).without(columns))
                designs[name] = np.delete(designs[name], redundant, axis=-1)
                dropped += [TARGETS[name].prefix + column for column in columns]
        problem = replace(self, coding=coding).with_records(self.records.with_designs(designs))
        rescaled = problem._rebuilt(
            lambda block: block.with_columns(problem.sample, coding.columns)
        )
        return rescaled, dropped

    def placed_anew(self) -> Problem:
        """The model whose knots and working scales come from its present records alone."""
        return self._rebuilt(lambda block: block.with_families(self.sample, block.families))

    def _rebuilt(self, change: Callable[[Margins], Margins]) -> Problem:
        """The problem with a `change` to each block of margins, and a new block for its copula."""
        return self.with_model(self.model.with_margins(change))._with_structure(self.structure)

    def without_frame(self) -> Problem:
        """The problem with no more of the data than its formulas read."""
        return replace(self, data=replace(self.data, frame=None))

    def without_data(self) -> Problem:
        return replace(self, data=Data(None, None, self.structure.gaps, self.counts))

    # The same records under another model.

    def with_model(self, model: JointModel) -> Problem:
        """The problem with other margins, or another root."""
        return replace(self, model=model)

    def with_copula(self, copula: Copula) -> Problem:
        """The problem with another copula on the same gaps."""
        structure = copula._structure(self.structure.gaps, self.structure.pool_from)
        if self.coding.edges and structure.exchangeable:
            raise RecordError("dependence reads edge, and an Archimedean copula has no edges.")
        return replace(self._with_structure(structure), copula=copula)

    def _with_structure(self, structure: Structure) -> Problem:
        dependence = dependence_for(structure, self.reader, self.coding, self.records)
        return self.with_model(self.model.with_copula(structure, dependence))

    def with_notes(self, notes: list[str]) -> Problem:
        return replace(self, notes=notes)


def margins_for(families: Sequence[Margin], coding: Coding, sample: Sample) -> ParametricMargins:
    """The block of the gaps' margins: a baseline of each family, the slopes, and any shape."""
    columns = coding.columns
    plain = ParametricMargins.scaled_to(sample, families, columns["margins"])
    if not columns["shape"]:
        return plain
    return ShapedMargins.of(plain, sample, columns["shape"])


def check_dependence(reader: Reader, structure: Structure) -> None:
    """Refuse covariates of tau that would have nothing to act on."""
    if "dependence" in reader.formulas and not structure.free:
        raise ValueError("dependence needs a copula with a parameter, and this one has none.")


def dependence_for(
    structure: Structure, reader: Reader, coding: Coding, records: Records
) -> Dependence:
    """The block of a copula's parameters: a theta for each edge, or a regression of tau."""
    edges = structure.free
    sample = records.sample
    if "dependence" not in reader.formulas or not edges:
        return Dependence.of(structure)
    names = coding.design("dependence").names
    matrix, edge = stacked_design(edges, sample)
    columns = np.arange(len(names))
    if coding.edges:  # a slope of an independence edge has nothing to act on
        acts_on_free_edge = matrix.any(axis=0)
        zero_everywhere = ~sample.dependence.any(axis=(0, 1))  # kept, for `check` to refuse
        columns = columns[acts_on_free_edge | zero_everywhere]
    if structure.exchangeable:
        remedy = "An Archimedean copula has one tau for a subject: use a DVineModel."
        for j, name in enumerate(names):
            records.per_subject(sample.dependence[:, 0, j], name, remedy)
    scaling = Scaling.of(matrix[:, columns], edge, len(edges), stacked_weights(edges, sample))
    return TauRegression(edges, columns, scaling, [names[j] for j in columns])


def edge_labels(structure: Structure) -> EdgeLabels:
    """The values that the column ``edge`` takes in a formula."""
    return [[edge.label for edge in tree] for tree in structure.trees]
