"""The margin of the time from the origin to a terminal event."""

from __future__ import annotations

from collections.abc import Sequence

from sm_recurrent.core.errors import RecordError
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample
from sm_recurrent.likelihood.parametric_margins import ParametricMargins
from sm_recurrent.likelihood.scaling import Scaling, centred_gram, dependent_columns
from sm_recurrent.margins.base import Margin


class TerminalMargin(ParametricMargins):
    """The terminal time's margin: one baseline and its slopes, for a sample's `lifetimes`."""

    design = "terminal"

    def __init__(
        self, families: Sequence[Margin], centres: Array, scaling: Scaling, covariates: list[str]
    ) -> None:
        super().__init__(families, centres, scaling, covariates)
        names = [*families[0].parameters, *covariates]
        self.rows = [
            row._replace(name=f"terminal_{name}", role=f"terminal {row.role}")
            for row, name in zip(self.rows, names, strict=True)
        ]

    @staticmethod
    def times_of(sample: Sample) -> Sample:
        return sample.lifetimes

    @staticmethod
    def owner(baseline: int) -> str:
        return "the terminal event"

    @classmethod
    def _name_in_errors(cls, baseline: int) -> str:
        return "the terminal event's margin"

    def check(self, sample: Sample) -> None:
        if not sample.ending.died.any():
            raise RecordError(
                "No subject has a terminal event, so its margin cannot be estimated. Check the "
                "left side of terminal, or leave terminal out."
            )
        regression = self.regressions(sample)[self.design]
        dependent = dependent_columns(*centred_gram(*regression))
        if dependent:
            involved = sorted({column for columns in dependent for column in columns})
            names = ", ".join(self.covariates[j] for j in involved)
            raise RecordError(
                f"In terminal, {names} is constant or collinear over the subjects' first rows. "
                "Remove a covariate from it."
            )
