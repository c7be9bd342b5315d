"""What one check finds."""

from __future__ import annotations

from typing import NamedTuple

from sm_recurrent.copulas.structure import Edge

#: A test fails below this p-value.
LEVEL = 0.01
#: A margin, an edge or a covariate that has fewer events is not tested.
FEWEST_EVENTS = 25


class Finding(NamedTuple):
    """`fault` says what is wrong and how much, and `advice` what to type. Both are empty if
    the check passed. A check that is no test has a p-value of NaN."""

    statistic: float
    pvalue: float
    fault: str = ""
    advice: str = ""
    #: How much AIC the advice gains, where that is known.
    gain: float = 0.0

    @property
    def passed(self) -> bool:
        return not self.fault


class TooThinError(Exception):
    """A check applies to the model, but the records are too few for it."""


class UntestableError(Exception):
    """A check applies to the model, but cannot be made. The message says why."""


def tau_of(edge: Edge) -> str:
    """What a fault calls an edge's tau."""
    return {"all": "tau", "terminal": "the terminal tau"}.get(
        edge.label, f"the tau of {edge.label}"
    )
