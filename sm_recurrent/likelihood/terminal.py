"""The time of a terminal event, such as death, as blocks of parameters: its margin, and the one
pair copula that ties it to every gap."""

from __future__ import annotations

from collections.abc import Sequence

from sm_recurrent.copulas.pairs import pair_family
from sm_recurrent.copulas.structure import Edge
from sm_recurrent.core.errors import RecordError
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample
from sm_recurrent.likelihood.dependence import Dependence
from sm_recurrent.likelihood.margins import ParametricMargins
from sm_recurrent.likelihood.scaling import Scaling, centred_gram, dependent_columns
from sm_recurrent.margins.base import Margin


class TerminalMargin(ParametricMargins):
    """One baseline and its slopes, for a sample's `terminal_times`."""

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
    def _owner(baseline: int) -> str:
        return "the terminal event's margin"

    def check(self, sample: Sample) -> None:
        if not sample.event.any():
            raise RecordError(
                "No subject has a terminal event, so its margin cannot be estimated. Check the "
                "left side of terminal, or leave terminal out."
            )
        if found := dependent_columns(*centred_gram(sample.exog, sample.gap, 1)):
            names = ", ".join(self.covariates[j] for j in sorted(set().union(*found)))
            raise RecordError(
                f"In terminal, {names} is constant or collinear over the subjects' first rows. "
                "Remove a covariate from it."
            )


class Terminal:
    """The root of the vine. Its probability is the first argument of `family`."""

    def __init__(self, margin: ParametricMargins, family: str) -> None:
        self.margin = margin
        self.edge = Edge(family, "terminal", "_terminal", 0, 0, True, pair_family(family).one_sided)
        self.dependence = Dependence([] if family == "independence" else [self.edge])
