"""One model on one set of records: all that a fit needs, and nothing that changes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.copulas.specs import Copula
from sm_recurrent.copulas.structure import Structure
from sm_recurrent.core.errors import REMOVED, RecordError, UnavailableError
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Covariates, Sample
from sm_recurrent.estimation.counts import Counts
from sm_recurrent.likelihood.dependence import Dependence
from sm_recurrent.likelihood.joint_model import JointModel
from sm_recurrent.likelihood.margins import Margins, ParametricMargins
from sm_recurrent.likelihood.scaling import Scaling, centred_gram, dependent_columns
from sm_recurrent.likelihood.tau_regression import TauRegression, stacked_design, stacked_weights
from sm_recurrent.likelihood.terminal import Terminal, TerminalMargin
from sm_recurrent.margins import margin_family
from sm_recurrent.records.coding import Coding
from sm_recurrent.records.formulas.design import Design
from sm_recurrent.records.histories.records import Records
from sm_recurrent.records.reader import Reader
from sm_recurrent.records.terminal import first_rows, with_terminal_design


@dataclass(frozen=True, eq=False)
class Problem:
    """`held` is None once the data is removed. `frame` is not saved: it serves only to look up
    further columns. `dependence` is derived from the records unless it was saved."""

    reader: Reader
    coding: Coding
    copula: Copula
    structure: Structure
    margins: Margins
    counts: Counts
    notes: list[str]
    held: Records | None = None
    frame: pd.DataFrame | None = None
    extra: Mapping[Any, Any] = field(default_factory=dict)
    dependence: Dependence | None = None
    #: The terminal event's margin and family, and the design of its covariates.
    terminal: Terminal | None = None
    terminal_design: Design = field(default_factory=Design)

    @property
    def records(self) -> Records:
        if self.held is None:
            raise UnavailableError(REMOVED)
        return self.held

    @property
    def sample(self) -> Sample:
        return self.records.sample

    def table_of(self, records: Records) -> tuple[pd.DataFrame, Array]:
        """Where to look up further columns, and the position of each of the `records` in it.

        That is the data, or else the ids and the columns that a saved model holds.
        """
        if self.frame is not None:
            return self.frame, records.rows
        held = {name: c.take(records.subject) for name, c in records.terminal_columns.items()}
        columns = {
            name: c.as_given().mask(c.missing) for name, c in (held | records.columns).items()
        }
        ids = {self.reader.groups: pd.Series(records.ids[records.subject])}
        return pd.DataFrame(ids | columns), np.arange(len(records.rows))

    @cached_property
    def future(self) -> Covariates:
        """The fitted subjects' covariates in every gap, observed or not."""
        return self.future_of(self.records)

    def future_of(self, records: Records) -> Covariates:
        gaps = int(min(self.structure.horizon, 1e9))
        return self.coding.carried_forward(records, self.reader.bindings.namespace, gaps)

    @cached_property
    def model(self) -> JointModel:
        dependence = self.dependence or self._dependence()
        return JointModel(self.margins, self.structure, dependence, self.terminal)

    def _dependence(self) -> Dependence:
        edges, names = self.structure.free, self.coding.dependence.names
        if self.reader.dependence is None or not edges:
            return Dependence.of(self.structure)
        matrix, edge = stacked_design(edges, self.sample)
        columns = np.arange(len(names))
        if self.coding.edges:  # a slope of an independence edge has nothing to act on
            columns = columns[matrix.any(axis=0) | ~self.sample.dependence.any(axis=(0, 1))]
        if self.structure.exchangeable:
            remedy = "An Archimedean copula has one tau for a subject: use a DVineModel."
            for j, name in enumerate(names):
                self.records.per_subject(self.sample.dependence[:, 0, j], name, remedy)
        scaling = Scaling.of(
            matrix[:, columns], edge, len(edges), stacked_weights(edges, self.sample)
        )
        return TauRegression(edges, columns, scaling, [names[j] for j in columns])

    def with_copula(self, copula: Copula) -> Problem:
        """The same records and margins under another copula."""
        structure = copula._structure(self.structure.gaps, self.structure.pool_from)
        if self.coding.edges and structure.exchangeable:
            raise RecordError("dependence reads edge, and an Archimedean copula has no edges.")
        return replace(self, copula=copula, structure=structure, dependence=None)

    def with_terminal(self, margin: Any = None, family: str | None = None) -> Problem:
        """The same model with another margin for the terminal event, or another family."""
        assert self.terminal is not None
        fitted, names = self.terminal.margin, self.terminal_design.names
        if margin is not None:
            fitted = TerminalMargin.scaled_to(
                self.sample.terminal_times, [margin_family(margin)], names
            )
        return replace(self, terminal=Terminal(fitted, family or self.terminal.edge.name))

    def coded(self, records: Records) -> Records:
        """New records with the fitted designs."""
        namespace = self.reader.bindings.namespace
        records = self.coding.apply(records, namespace)
        if self.terminal is None:
            return records
        return with_terminal_design(
            records, self.terminal_design.matrix(first_rows(records, namespace))
        )

    def with_subjects(self, subjects: Array, name: str, everyone: Records | None) -> Problem:
        """The model for a subgroup, without the columns that it makes redundant.

        A spline keeps the knots of the whole sample, so that subgroups can be compared. `everyone`
        is the subgroup's part of `Records.everyone`.
        """
        records, coding = self.records.take(subjects).rescaled(), self.coding
        lacking = self.records.may_lack_subjects
        records = replace(records, everyone=everyone, may_lack_subjects=lacking)
        sample, margins, edges, dropped = records.sample, self.margins, self.structure.free, []
        exog, dependence = sample.exog, sample.dependence
        if isinstance(margins, ParametricMargins):
            keep = _independent(exog, margins.baseline(sample.gap), len(margins.families))
            gone = [n for n, kept in zip(coding.margins.names, keep, strict=True) if not kept]
            coding, exog = replace(coding, margins=coding.margins.without(gone)), exog[:, keep]
            margins = margins.with_covariates(
                sample.with_design(exog, dependence), coding.margins.names
            )
            dropped = gone
        if dependence.shape[2] and edges:
            keep = _independent(*stacked_design(edges, sample), len(edges))
            gone = [n for n, kept in zip(coding.dependence.names, keep, strict=True) if not kept]
            coding = replace(coding, dependence=coding.dependence.without(gone))
            dependence, dropped = dependence[..., keep], dropped + [f"dep_{n}" for n in gone]
        records, terminal, design = (
            records.with_design(exog, dependence),
            self.terminal,
            self.terminal_design,
        )
        if terminal is not None:
            times = sample.terminal_times
            keep = _independent(times.exog, times.gap, 1)
            gone = [n for n, kept in zip(design.names, keep, strict=True) if not kept]
            records, design = (
                with_terminal_design(records, times.exog[:, keep]),
                design.without(gone),
            )
            margin = terminal.margin.with_covariates(records.sample.terminal_times, design.names)
            terminal = Terminal(margin, terminal.edge.name)
            dropped = dropped + [f"terminal_{name}" for name in gone]
        notes = [f"Subgroup {name}.", *(f"In the whole data: {note}" for note in self.notes)]
        if dropped:
            notes.append(f"Dropped as constant or collinear in the subgroup: {', '.join(dropped)}.")
        return replace(
            self,
            coding=coding,
            counts=Counts.of(sample, self.structure.gaps),
            notes=notes,
            margins=margins,
            held=records,
            terminal=terminal,
            terminal_design=design,
            dependence=None,
        )

    def without_data(self) -> Problem:
        return replace(self, held=None, frame=None, extra={}, dependence=self.model.dependence)


def _independent(matrix: Array, group: Array, groups: int) -> Array:
    keep = np.ones(matrix.shape[1], bool)
    keep[[found[0] for found in dependent_columns(*centred_gram(matrix, group, groups))]] = False
    return keep
