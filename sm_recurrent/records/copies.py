"""Write out frequency weights for a term that learns from the rows, such as ``center(x)``."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sm_recurrent.core.limits import MOST_COPIES, check_size
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample
from sm_recurrent.records.formulas.factors import Factor


class Copies(NamedTuple):
    """The `subjects`, each as often as its weight says, and the position of each one's `first`."""

    subjects: Array
    first: Array

    @classmethod
    def needed_by(cls, factors: Iterable[Factor], sample: Sample) -> Copies | None:
        """None if these factors have the same values on the rows as they stand."""
        if sample.weighting != "freq" or all(f.rowwise and not f.states for f in factors):
            return None
        counts = sample.copies
        remedy = "A term such as center(x) or bs(x) needs them all: compute its columns beforehand."
        check_size({"the sum of freq_weights": int(counts.sum())}, MOST_COPIES, remedy)
        return cls(np.arange(len(counts)).repeat(counts), counts.cumsum() - counts)
