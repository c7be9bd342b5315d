"""The right side of a two-stage model's formula, which only splits the margins into strata."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from sm_recurrent.core.numerics import Array
from sm_recurrent.records.coding import Coding, rows_of
from sm_recurrent.records.histories.records import Records
from sm_recurrent.records.reader import Reader
from sm_recurrent.records.split import Split
from sm_recurrent.records.targets import reads


@dataclass(frozen=True)
class Strata(Coding):
    """A coding without designs. The one column that the margins get is each record's stratum."""

    split: Split = field(default_factory=Split)

    @classmethod
    def of(cls, reader: Reader, records: Records) -> tuple[Strata, Records]:
        """The strata of the reader's formula, and the records with theirs."""
        remedy = (
            "The right side of a TwoStageModel only splits the margins into strata. Use "
            "DVineModel for a regression, or write C({code}) if it is a factor."
        )
        _check_constant_within_gaps(records)
        terms = reader.formulas["margins"]
        values = cls().values(records, reader.bindings.namespace, reads(terms, "elapsed"))
        split, stratum = Split.learn(terms, records, values.by_piece, most_numbers=2, remedy=remedy)
        return cls(split=split), _stratified(records, stratum)

    def apply(self, records: Records, namespace: Mapping[str, Any]) -> Records:
        _check_constant_within_gaps(records)
        return _stratified(records, self.split.apply(records, rows_of(records, namespace)))

    @property
    def label(self) -> str:
        """The factors that make the strata; empty if there is just one."""
        return ", ".join(factor.code for factor in self.split.factors)


def strata_of(coding: Coding) -> Strata:
    """The coding of a model that is known to have two stages."""
    assert isinstance(coding, Strata)
    return coding


def _check_constant_within_gaps(records: Records) -> None:
    for name, changing in records.changing_within_gaps.items():
        remedy = (
            "A TwoStageModel only splits the subjects into strata. For a hazard that follows the "
            'covariate, use a DVineModel, perhaps with margins="spline".'
        )
        raise records.error_for(changing, f"{name} changes within a gap", remedy)


def _stratified(records: Records, stratum: Array) -> Records:
    return records.with_designs({"margins": stratum.repeat(records.sample.sizes)[:, None]})
