"""Step curves, which are read in a time that does not grow with their length."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sm_recurrent.core.numerics import CHUNK, Array

#: Times this close, relative to their size, are ties: days and years must give one answer.
TIE = 1e-9


@dataclass(frozen=True, eq=False)
class Curve:
    """A survival curve that steps down to `survival` at `times`, and ends at the last."""

    times: Array
    survival: Array

    @cached_property
    def _by_time(self) -> Ranks:
        return Ranks(self.times)

    @cached_property
    def _by_survival(self) -> Ranks:
        return Ranks(np.ascontiguousarray(self.survival[::-1]))

    def at(self, times: Array) -> Array:
        if not len(self.times):
            return np.ones(np.shape(times))
        passed = self._by_time(times * (1.0 + TIE))
        return np.where(passed > 0, self.survival[passed - 1], 1.0)

    def reaches(self, survival: Array) -> Array:
        """The first time at which the curve is at or below `survival`; infinite if never."""
        if not len(self.times):
            return np.full(np.shape(survival), np.inf)
        lower = self._by_survival(survival)
        return np.where(lower > 0, self.times[-lower], np.inf)


class Ranks:
    """``rising.searchsorted(values, "right")``, without its cache miss at every halving.

    Positive doubles sort as their bits do. So the leading bits of a value pick a bucket, a table
    says where that starts, and a few halvings among neighbours finish.
    """

    def __init__(self, rising: Array) -> None:
        self.rising = rising

    @cached_property
    def _table(self) -> tuple[int, int, Array]:
        bits = self.rising.view(np.int64)
        # The smallest values can span many powers of two. They share the first bucket.
        low, high = max(int(bits[len(bits) // 256]), 0), max(int(bits[-1]), 0)
        shift = ((high - low) // len(bits)).bit_length() + 1
        counts = np.bincount(np.maximum((bits >> shift) - (low >> shift), 0))
        return shift, low >> shift, counts.cumsum() - counts

    def __call__(self, values: Array) -> Array:
        rising = self.rising
        if len(rising) < CHUNK or np.ndim(values) != 1 or len(values) < 256:
            return rising.searchsorted(values, "right")
        shift, first, starts = self._table
        values = np.ascontiguousarray(values, float)
        found = starts.take((values.view(np.int64) >> shift) - first, mode="clip")
        for stride in 8, 4, 2, 1:
            found += stride * (rising[stride - 1 :].take(found, mode="clip") <= values)
        crowded = (~(rising.take(found, mode="clip") > values)).nonzero()[0]
        found[crowded] = rising.searchsorted(values[crowded], "right")
        return found
