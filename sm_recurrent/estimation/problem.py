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
from sm_recurrent.core.errors import REMOVED, RecordError
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Covariates, Sample
from sm_recurrent.estimation.counts import Counts
from sm_recurrent.likelihood.dependence import Dependence
from sm_recurrent.likelihood.joint import JointModel
from sm_recurrent.likelihood.margins import Margins, ParametricMargins
from sm_recurrent.likelihood.scaling import Scaling, centred_gram, dependent_columns
from sm_recurrent.likelihood.tau_regression import TauRegression, stacked_design
from sm_recurrent.records.coding import Coding
from sm_recurrent.records.histories.records import Records
from sm_recurrent.records.reader import Reader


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

    @property
    def records(self) -> Records:
        if self.held is None:
            raise ValueError(REMOVED)
        return self.held

    @property
    def sample(self) -> Sample:
        return self.records.sample

    @property
    def data(self) -> pd.DataFrame:
        if self.frame is None:
            raise ValueError(
                "This needs the original data frame, and a saved model holds only what its "
                "formula uses. Build the model from the data again."
            )
        return self.frame

    @cached_property
    def future(self) -> Covariates:
        """The fitted subjects' covariates in every gap, observed or not."""
        return self.future_of(self.records)

    def future_of(self, records: Records) -> Covariates:
        gaps = int(min(self.structure.horizon, 1e9))
        return self.coding.carried_forward(records, self.reader.bindings.namespace, gaps)

    @cached_property
    def model(self) -> JointModel:
        return JointModel(self.margins, self.structure, self.dependence or self._dependence())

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
        scaling = Scaling.of(matrix[:, columns], edge, len(edges))
        return TauRegression(edges, columns, scaling, [names[j] for j in columns])

    def with_copula(self, copula: Copula) -> Problem:
        """The same records and margins under another copula."""
        structure = copula._structure(self.structure.gaps, self.structure.pool_from)
        if self.coding.edges and structure.exchangeable:
            raise RecordError("dependence reads edge, and an Archimedean copula has no edges.")
        return replace(self, copula=copula, structure=structure, dependence=None)

    def with_subjects(self, subjects: Array, name: str) -> Problem:
        """The model for a subgroup, without the columns that it makes redundant.

        A spline keeps the knots of the whole sample, so that subgroups can be compared.
        """
        records, coding = self.records.take(subjects), self.coding
        sample, margins, edges, dropped = records.sample, self.margins, self.structure.free, []
        exog, dependence = sample.exog, sample.dependence
        if isinstance(margins, ParametricMargins):
            keep = _independent(exog, margins.baseline(sample.gap), len(margins.families))
            gone = [n for n, kept in zip(coding.margins.names, keep, strict=True) if not kept]
            coding, exog = replace(coding, margins=coding.margins.without(gone)), exog[:, keep]
            margins, dropped = margins.with_covariates(exog, sample.gap, coding.margins.names), gone
        if dependence.shape[2] and edges:
            keep = _independent(*stacked_design(edges, sample), len(edges))
            gone = [n for n, kept in zip(coding.dependence.names, keep, strict=True) if not kept]
            coding = replace(coding, dependence=coding.dependence.without(gone))
            dependence, dropped = dependence[..., keep], dropped + [f"dep_{n}" for n in gone]
        notes = [f"Subgroup {name}.", *(f"In the whole data: {note}" for note in self.notes)]
        if dropped:
            notes.append(f"Dropped as constant or collinear in the subgroup: {', '.join(dropped)}.")
        return replace(
            self,
            coding=coding,
            counts=Counts.of(sample, self.structure.gaps),
            notes=notes,
            margins=margins,
            held=records.with_design(exog, dependence),
            dependence=None,
        )

    def without_data(self) -> Problem:
        return replace(self, held=None, frame=None, extra={}, dependence=self.model.dependence)


def _independent(matrix: Array, group: Array, groups: int) -> Array:
    keep = np.ones(matrix.shape[1], bool)
    keep[[found[0] for found in dependent_columns(*centred_gram(matrix, group, groups))]] = False
    return keep
