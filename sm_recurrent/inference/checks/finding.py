"""What one check finds."""

from __future__ import annotations

from typing import NamedTuple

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

    @property
    def passed(self) -> bool:
        return not self.fault


class TooThinError(Exception):
    """A check applies to the model, but the records are too few for it."""
