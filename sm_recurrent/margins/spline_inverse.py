"""Invert a rising natural cubic spline at very many values, as a simulation must.

A table gives a close first guess, and two of Newton's steps on the cubic make that exact. The few
values at which they do not, where the spline is nearly level, go to the general solver.
"""

from __future__ import annotations

import numpy as np

from sm_recurrent.core.numerics import Array, solve_increasing

#: The cells of the table, which are of equal height.
_CELLS = 1024
#: A last step this short leaves an error of about its square.
_SETTLED = 1e-7


class SplineInverse:
    """The inverse of a spline that has these `cubics` between its `knots`, and is straight beyond.

    `cubics` has a column for each interval, and the powers 3, 2, 1 and 0 of the distance from the
    interval's first knot as its rows.
    """

    def __init__(self, knots: Array, cubics: Array) -> None:
        a, b, c, d = cubics[:, -1]
        width = knots[-1] - knots[-2]
        last_value = ((a * width + b) * width + c) * width + d
        last_slope = (3 * a * width + 2 * b) * width + c
        # The two straight ends are pieces like the others.
        below = [0.0, 0.0, *cubics[2:, 0]]
        above = [0.0, 0.0, last_slope, last_value]
        self.knots = knots
        self.pieces = np.vstack(
            [np.column_stack([below, cubics, above]), np.append(knots[0], knots)]
        )
        self.heights = self.pieces[3, 1:].copy()

        grid = np.linspace(knots[0], knots[-1], _CELLS)
        levels = np.linspace(self.heights[0], self.heights[-1], _CELLS + 1)
        values, slopes = self.curve(grid)
        #: Parameters that are tried for a standard error can make the curve fall somewhere. The
        #: table's first crossing then stands for the inverse, and a falling end has none.
        self.falls = not slopes.min() > 0
        self.table = np.interp(levels, np.maximum.accumulate(values), grid)
        self.rises = np.append(np.diff(self.table), 0.0)

    def curve(self, y: Array) -> tuple[Array, Array]:
        """The spline and its slope."""
        a, b, c, d, first = self.pieces.take(self.knots.searchsorted(y), axis=1)
        x = y - first
        return ((a * x + b) * x + c) * x + d, (3.0 * a * x + 2.0 * b) * x + c

    def guess(self, z: Array) -> Array:
        """About the inverse at `z`, or the nearer of the outer knots."""
        place = (z - self.heights[0]) * (_CELLS / (self.heights[-1] - self.heights[0]))
        place = np.fmin(np.fmax(place, 0.0), _CELLS)
        cell = place.astype(np.intp)
        return self.table.take(cell) + (place - cell) * self.rises.take(cell)

    def __call__(self, z: Array) -> Array:
        with np.errstate(all="ignore"):
            guess = self.guess(z)
            a, b, c, d, first = self.pieces.take(self.heights.searchsorted(z), axis=1)
            x = guess - first
            d -= z
            for _ in range(2):
                ax = a * x
                inner = ax + b
                secant = inner * x + c
                step = (secant * x + d) / ((inner + ax) * x + secant)
                x -= step
            y = x + first
            # On a straight end the first step is exact, and the second is a rounding error.
            settled = np.abs(step) < _SETTLED
        if self.falls:
            inside = (z > self.heights[0]) & (z < self.heights[-1])
            return np.where(inside, guess, np.where(c > 0, y, np.nan))
        if not settled.all():
            y[~settled] = solve_increasing(self.curve, z[~settled], guess[~settled])
        return y
