"""From the arguments `terminal`, `terminal_margin` and `terminal_family` to the vine's root."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from sm_recurrent.copulas.pairs import FAMILY_CATALOGUE, pair_family
from sm_recurrent.copulas.pairs.base import PairFamily
from sm_recurrent.copulas.specs import Copula, DVine
from sm_recurrent.core.extensions import Roster
from sm_recurrent.core.sample import Sample
from sm_recurrent.likelihood.root import Root
from sm_recurrent.margins import MarginRoster, margin_family
from sm_recurrent.margins.base import Margin
from sm_recurrent.records.collection import Collection
from sm_recurrent.records.formulas.parsing import Terms, parse_terminal
from sm_recurrent.records.reader import Reader
from sm_recurrent.records.targets import COUNTERS, SUPPLIED, reads
from sm_recurrent.records.terminal import DeathReader, EndingReader
from sm_recurrent.terminal.margin import TerminalMargin
from sm_recurrent.terminal.observation import report_rounded_deaths
from sm_recurrent.terminal.root import TerminalRoot

NEEDS_THE_EVENT = (
    'terminal_margin and terminal_family need the event itself, as in terminal="death ~ 1".'
)


class RootBuilder:
    """What building a model takes of its root. This one builds the plain root."""

    #: Its formulas by the names of their designs, and what reads how the histories ended.
    formulas: dict[str, Terms]
    ending_reader: EndingReader

    def __init__(self) -> None:
        self.formulas = {}
        self.ending_reader = EndingReader()

    def check_names(self, margins: Any, copula: Copula) -> None:
        """Refuse a margin or a family that has the name of a different one among the gaps'."""

    def report(self, reader: Reader, sample: Sample) -> list[str]:
        """Refuse what the root cannot take, and give the summary's notes on the records."""
        return []

    def build(self, sample: Sample, columns: Mapping[str, list[str]]) -> Root:
        """The root for a sample, whose designs have these `columns`."""
        return Root()


class TerminalRootBuilder(RootBuilder):
    """Builds the root for a terminal event, from its formula, its margin and its pair copula."""

    def __init__(self, formula: str, margin: Margin, family: PairFamily) -> None:
        event, terms = parse_terminal(formula)
        self.formulas = {"terminal": terms}
        self.ending_reader = DeathReader((event,))
        self.margin = margin
        self.family = family

    def check_names(self, margins: Any, copula: Copula) -> None:
        MarginRoster().add([margins, self.margin])
        if isinstance(copula, DVine):
            Roster(FAMILY_CATALOGUE).add([copula._parts, self.family])

    def report(self, reader: Reader, sample: Sample) -> list[str]:
        defined_by_user = {*reader.bindings.roles, *reader.bindings.namespace}
        for name in (*SUPPLIED, *COUNTERS):
            if name not in defined_by_user and reads(self.formulas["terminal"], name):
                raise ValueError(
                    f"terminal cannot use {name}: its covariates are fixed at the origin. Remove "
                    "the term. The tie between events and the terminal event is set by "
                    "terminal_family."
                )
        return report_rounded_deaths(sample)

    def build(self, sample: Sample, columns: Mapping[str, list[str]]) -> Root:
        margin = TerminalMargin.scaled_to(sample, [self.margin], columns["terminal"])
        return TerminalRoot(margin, self.family)


def choose_root(
    terminal: str | None, margin: Any, family: Any, collection: Collection
) -> RootBuilder:
    """Choose the builder of a model's root, after checking the arguments on the terminal event."""
    checked_margin = margin_family(margin)
    checked_family = pair_family(family)
    if terminal is None:
        if (margin, family) != ("weibull", "frank"):
            raise ValueError(NEEDS_THE_EVENT)
        return RootBuilder()
    if collection.entry is not None:
        raise ValueError(
            "terminal cannot be combined with entry: a late entrant is also selected for being "
            "alive. Keep the subjects who were followed from the origin, or leave out terminal."
        )
    return TerminalRootBuilder(terminal, checked_margin, checked_family)
