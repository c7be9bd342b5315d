"""What a test between fits returns."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class HypothesisTest:
    """The outcome of a test. It unpacks as ``statistic, pvalue, df``, as in statsmodels.

    Attributes
    ----------
    name, note : str
        What was tested, and how to read the p-value.
    statistic, pvalue : float
    df : int or None
    """

    name: str
    statistic: float
    pvalue: float
    df: int | None
    note: str = ""

    def __iter__(self) -> Iterator[Any]:
        return iter((self.statistic, self.pvalue, self.df))

    def __getitem__(self, index: Any) -> Any:
        return tuple(self)[index]

    def __repr__(self) -> str:
        df = "" if self.df is None else f", df = {self.df}"
        line = f"statistic = {self.statistic:.3f}{df}, p-value = {self.pvalue:.4g}"
        return "\n".join(filter(None, [self.name, line, self.note]))
