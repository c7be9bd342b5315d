"""The uniform numbers from which a fitted mean's histories are drawn.

They are the points of a scrambled Sobol sequence, with a coordinate for each choice in a history.
A *stream* turns them into other points that are as evenly spread, by flipping some of their binary
digits. The errors of two streams are uncorrelated.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.stats import qmc

from sm_recurrent.core.numerics import Array

_DIGITS = 30


class PointSource:
    """A sequence of points. Coordinates beyond the first `dimensions` are plain random numbers."""

    def __init__(self, dimensions: int, seed: int) -> None:
        self.seed = seed
        self._sobol = qmc.Sobol(dimensions, seed=seed)
        self._drawn = np.zeros((dimensions, 0), np.int32)

    def digits(self, coordinate: int, span: range) -> Array:
        """One coordinate of some points, as whole numbers."""
        dimensions, count = self._drawn.shape
        if coordinate >= dimensions:
            bits = np.random.PCG64([self.seed, coordinate]).advance(span.start)
            return (bits.random_raw(len(span)) >> np.uint64(64 - _DIGITS)).astype(np.int32)
        if span.stop > count:
            more = self._sobol.random(span.stop - count) * 2.0**_DIGITS
            self._drawn = np.hstack([self._drawn, np.ascontiguousarray(more.T, np.int32)])
        return self._drawn[coordinate, span.start : span.stop]

    def flips(self, coordinate: int, streams: Array) -> Array:
        """The digits that each stream flips in a coordinate. Stream zero flips none."""
        if not streams.any():
            return np.zeros(len(streams), np.int32)
        rng = np.random.default_rng([self.seed, coordinate, 1])
        flips = rng.integers(2**_DIGITS, size=streams.max() + 1, dtype=np.int32)
        return np.where(streams > 0, flips[streams], 0)


class Points:
    """The points of some paths, which stand stream by stream, group by group and point by point.

    All groups have the same points.
    """

    def __init__(
        self, source: PointSource, span: range, streams: Sequence[int], groups: int
    ) -> None:
        self.source = source
        self.span = span
        self.streams = np.array(streams)
        self.shape = len(streams), groups, len(span)
        self._point = np.tile(np.arange(len(span)), len(streams) * groups)
        self._stream = np.arange(len(streams)).repeat(groups * len(span))

    def uniform(self, coordinate: int, path: Array | slice = slice(None)) -> Array:
        """One coordinate for these paths, strictly between zero and one."""
        digits = self.source.digits(coordinate, self.span).take(self._point[path])
        flips = self.source.flips(coordinate, self.streams).take(self._stream[path])
        return ((digits ^ flips) + 0.5) * 2.0**-_DIGITS
