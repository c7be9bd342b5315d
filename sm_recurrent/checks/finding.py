"""What a check is, what it is given, and what it finds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from sm_recurrent.checks.subsample import Tested, tested_subjects
from sm_recurrent.copulas.structure import Edge
from sm_recurrent.estimation.changes import Change
from sm_recurrent.estimation.fit import Fit

if TYPE_CHECKING:  # the residuals' tests give findings
    from sm_recurrent.checks.moments import Residuals

#: A test fails below this p-value.
LEVEL = 0.01
#: A margin, an edge or a covariate that has fewer events is not tested.
FEWEST_EVENTS = 25

#: What a failure can put in doubt.
SLOPES = "the slopes"
TAU = "tau"
MEAN = "the fitted mean"
NEXT_GAP = "predictions of the next gap"


class Finding(NamedTuple):
    """The outcome of one check.

    `fault` says what is wrong and how much, and is empty if the check passed. A check that is no
    test has a p-value of NaN.
    """

    statistic: float
    pvalue: float
    fault: str = ""
    #: The changes of the model that may mend the fault. None has been fitted yet.
    changes: Sequence[Change] = ()
    #: What the user can do if none does, in whole sentences.
    way_out: str = ""
    #: The row's further faults, the clearest first.
    others: Sequence[Finding] = ()
    #: How the check was made, if there is more than one way.
    method: str = ""

    @property
    def passed(self) -> bool:
        return not self.fault


class Check(NamedTuple):
    """One row of a fit's checks. The fit's stage and its root each list theirs."""

    name: str
    #: What it asks, in the printed table.
    assumption: str
    #: Gives None if the model leaves nothing to check.
    run: Callable[[Checking], Finding | None]
    #: What a failure puts in doubt.
    doubts: tuple[str, ...]
    #: As much of it as is quick enough for a fit's summary to run.
    quick: Callable[[Checking], Finding | None] | None = None
    #: Whether it is about the records, and not the model. Such a check holds for a fit that did
    #: not converge, and its fault is a cause that comes before all others.
    of_records: bool = False
    #: Whether any fault of the model may show in it. Its own remedy comes last, and must clear it.
    is_symptom: bool = False
    #: For a check that is no test: what its statistic is.
    statistic: str = ""
    #: Says whether another note of the summary covers its fault.
    noted_elsewhere: Callable[[Fit], bool] = lambda fit: False


@dataclass(frozen=True, eq=False)
class Checking:
    """A fit that is being checked, with what its checks share."""

    fit: Fit
    #: The seed of a check that simulates.
    rng: Any
    #: The findings of the checks that have run so far, by name.
    findings: dict[str, Finding] = field(default_factory=dict)

    @cached_property
    def tested(self) -> Tested:
        return tested_subjects(self.fit)

    @cached_property
    def residuals(self) -> Residuals:
        return self.fit.stage.residuals(self.fit, self.tested)


class TooThinError(Exception):
    """A check applies to the model, but the records are too few for it."""


class UntestableError(Exception):
    """A check applies to the model, but cannot be made. The message says why."""


def tau_of(edge: Edge) -> str:
    """What a fault calls an edge's tau."""
    if edge.label == "all":
        return "tau"
    if edge.label == "terminal":
        return "the terminal tau"
    return f"the tau of {edge.label}"
