"""One model on one set of records: all that a fit needs, and nothing that changes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.copulas.specs import Archimedean, DVine
from sm_recurrent.copulas.structure import Structure
from sm_recurrent.copulas.vine import Vine
from sm_recurrent.core.errors import RecordError
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Covariates, Sample
from sm_recurrent.likelihood.dependence import CopulaBlock
from sm_recurrent.estimation.maxima import Estimator
from sm_recurrent.likelihood.scaling import centred_gram, dependent_columns
from sm_recurrent.likelihood.margins import MarginBlock, baseline_names
from sm_recurrent.estimation.algorithm_1 import OneStage
from sm_recurrent.likelihood.tau_regression import RegressionBlock, stacked_design
from sm_recurrent.likelihood.nonparametric_margins import TwoStage
from sm_recurrent.estimation.counts import Counts, total_time_curve
from sm_recurrent.records.coding import Coding
from sm_recurrent.records.histories.records import Records
from sm_recurrent.records.reader import Reader

Copula = DVine | Archimedean


def structure_of(copula: Copula, gaps: int, pool_from: int | None) -> Structure:
    if isinstance(copula, Archimedean):
        return Archimedean(copula.family)._structure(gaps, pool_from)
    return copula._structure(gaps)


@dataclass(frozen=True, eq=False)
class Problem:
    """A one-stage problem has `margins`, a two-stage problem `weights`.

    `held` is None once the data is removed. `frame` is not saved: it serves only to look up
    further columns. `block` is derived from the records unless it was saved.
    """

    reader: Reader
    coding: Coding
    copula: Copula
    structure: Structure
    counts: Counts
    notes: list[str]
    margins: MarginBlock | None = None
    weights: str | None = None
    held: Records | None = None
    frame: pd.DataFrame | None = None
    extra: Mapping[Any, Any] = field(default_factory=dict)
    block: CopulaBlock | None = None

    @property
    def records(self) -> Records:
        if self.held is None:
            raise ValueError(
                "This needs the fitted records, which remove_data has taken out. Refit the model, "
                "or save it without remove_data."
            )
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
    def plateau(self) -> float:
        """Where the total times' survival curve ends, in the stratum where that is highest."""
        sample, strata = self.sample, self.coding.strata
        parts = [sample]
        if strata is not None and len(strata.cells) > 1:
            cell = sample.exog[sample.starts, 0]
            parts = [sample.take(np.flatnonzero(cell == i)) for i in np.unique(cell)]
        return max(float(total_time_curve(part).survival[-1]) for part in parts)

    @cached_property
    def estimator(self) -> Estimator:
        block = self.block or self._copula_block()
        prefix = "theta" if block.scaling is None else "dep"
        names = [prefix + edge.suffix for edge in block.edges]
        names += [f"dep_{self.coding.dependence.names[j]}" for j in block.columns]
        if self.margins is None:
            assert self.weights is not None and self.coding.strata is not None
            return TwoStage(block, names, self.weights, [str(k) for k in self.coding.strata.keys])
        names = baseline_names(self.margins.margins) + self.coding.margins.names + names
        if len(set(names)) < len(names):
            clash = ", ".join(name for name, n in Counter(names).items() if n > 1)
            raise RecordError(f"The covariate {clash} clashes with a parameter's name. Rename it.")
        return OneStage(self.margins, block, names)

    def _copula_block(self) -> CopulaBlock:
        if self.reader.dependence is None or not self.structure.free:
            return CopulaBlock.of(self.structure)
        columns = np.arange(self.sample.dependence.shape[2])
        if self.coding.edges:  # a slope of an independence edge has nothing to act on
            acting = stacked_design(self.structure, self.sample)[0].any(axis=0)
            columns = columns[acting | ~self.sample.dependence.any(axis=(0, 1))]
        if not isinstance(self.structure, Vine):
            remedy = "An Archimedean copula has one tau for a subject: use a DVineModel."
            for j, name in enumerate(self.coding.dependence.names):
                self.records.per_subject(self.sample.dependence[:, 0, j], name, remedy)
        return RegressionBlock.scaled_to(self.structure, self.sample, columns)

    def with_copula(self, copula: Copula) -> Problem:
        """The same records and margins under another copula."""
        structure = structure_of(copula, self.structure.gaps, self.structure.pool_from)
        if self.coding.edges and structure.free and not isinstance(structure, Vine):
            raise RecordError("dependence reads edge, and an Archimedean copula has no edges.")
        return replace(self, copula=copula, structure=structure, block=None)

    def with_subjects(self, subjects: Array, name: str) -> Problem:
        """The model for a subgroup, without the columns that it makes redundant.

        A spline keeps the knots of the whole sample, so that subgroups can be compared.
        """
        records, coding = self.records.take(subjects), self.coding
        sample, margins, dropped = records.sample, self.margins, []
        exog, dependence = sample.exog, sample.dependence
        if margins is not None:
            slot = margins.slot(sample.gap)
            keep = _independent(exog, slot, len(margins.margins))
            gone = [n for n, kept in zip(coding.margins.names, keep, strict=True) if not kept]
            coding, exog = replace(coding, margins=coding.margins.without(gone)), exog[:, keep]
            margins, dropped = margins.rescaled(exog, slot), gone
        if dependence.shape[2] and self.structure.free:
            keep = _independent(*stacked_design(self.structure, sample), len(self.structure.free))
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
            block=None,
        )

    def without_data(self) -> Problem:
        return replace(self, held=None, frame=None, extra={}, block=self.estimator.copula)


def _independent(matrix: Array, group: Array, groups: int) -> Array:
    keep = np.ones(matrix.shape[1], bool)
    keep[[found[0] for found in dependent_columns(*centred_gram(matrix, group, groups))]] = False
    return keep
