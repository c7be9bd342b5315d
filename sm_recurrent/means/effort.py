"""How many histories a fitted mean draws: as many as were asked for, or as its errors call for.

The histories come in batches, whose spread shows the error that simulation leaves in any result.
That error falls at least as fast as the square root of their number. So a first, small run tells
how many more are needed, if any.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sm_recurrent.core.limits import MOST_SIMULATED_SUBJECTS
from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.inference.uncertainty import jackknife_deviations
from sm_recurrent.means.simulated import BATCHES, FEWEST

#: The histories of a group where nothing says how many are needed. They are also enough to tell
#: whether a mean settles.
AMPLE = 2**15
#: The aims for the simulation's error in a mean and in its standard error, both as fractions of
#: that standard error. They are low enough for a single run to stay within 10% and 5%.
_NOISE_IN_A_MEAN = 0.04
_NOISE_IN_AN_ERROR = 0.02


class Sizes(NamedTuple):
    """The histories of a group, in the first run and at the most."""

    first: int
    most: int

    def next(self, size: int, excess: float) -> int:
        """The size after one whose error was `excess` times its aim. It stays if that will do."""
        if not excess > 1:
            return size
        needed = self.first * math.ceil(size / self.first * min(excess**2, 8.0))
        return max(min(needed, self.most), size)


class Effort(NamedTuple):
    """The sizes of the simulation at the estimate, and of each of those for its errors."""

    mean: Sizes
    errors: Sizes

    @classmethod
    def of(cls, fit: Fit, groups: int, nsim: int | None) -> Effort:
        thinning = fit.stage.thinning_for_errors(fit)
        if nsim is not None:
            size = _power_of_two(nsim)
            for_errors = max(size // thinning, FEWEST)
            return cls(Sizes(size, size), Sizes(for_errors, for_errors))
        # More subjects make a smaller standard error, beside which the simulation's must be small.
        most = _power_of_two(np.clip(256 * fit.counts.subjects, 4 * AMPLE, 2**20))
        most = max(min(most, _power_of_two(MOST_SIMULATED_SUBJECTS / groups) // 2), AMPLE // 8)
        return cls(Sizes(min(AMPLE // 4, most), most), Sizes(512, min(2 * AMPLE // thinning, most)))


def _power_of_two(count: float) -> int:
    return 1 << (max(int(np.ceil(count)), FEWEST) - 1).bit_length()


def noise_of(batches: Array) -> Array:
    """The terms whose squares add up to the variance of the mean of these batches."""
    return jackknife_deviations(batches) / (BATCHES - 1)


def excess_in_means(noise: Array, se: Array) -> float:
    """The worst of the means' simulation errors, as a multiple of its aim."""
    with np.errstate(all="ignore"):
        return _worst(np.sqrt((noise**2).sum(axis=0)) / se) / _NOISE_IN_A_MEAN


def excess_in_errors(deviations: Array, estimate: Array, reference: int) -> float:
    """The same for the standard errors of the means, and of their differences and ratios.

    `deviations` has the axes row, batch, group and time. With ``d`` its mean over the batches,
    ``se^2 = sum d^2``. Noise ``e`` in ``d`` moves ``se`` by the fraction ``sum d e / se^2``, and
    biases it upward by ``sum e^2 / (2 se^2)``.
    """
    with np.errstate(all="ignore"):
        logs = deviations / estimate
        contrasts = [each - each[:, :, [reference]] for each in (deviations, logs)]
        batches = np.concatenate([deviations, *contrasts], axis=2).swapaxes(0, 1)
        mean = batches.mean(axis=0)
        noise = noise_of(batches)
        variance = (mean**2).sum(axis=0)
        spread = np.sqrt(((mean * noise).sum(axis=1) ** 2).sum(axis=0)) / variance
        bias = (noise**2).sum(axis=(0, 1)) / (2 * variance)
        return _worst(np.hypot(spread, bias)) / _NOISE_IN_AN_ERROR


def _worst(relative_noise: Array) -> float:
    return float(relative_noise[np.isfinite(relative_noise)].max(initial=0.0))
