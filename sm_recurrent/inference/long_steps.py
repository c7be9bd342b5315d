"""The delta method for a simulated value, whose differences must be long to rise above its noise.

Any axes ``a_k`` with ``V = sum a_k a_k'`` give the variance ``sum (g' a_k)^2``. A principal axis
may move one parameter alone, so that a step of a few standard deviations is all that it can bear.
The axes here each move all ``p`` parameters a little. A step of ``sqrt(p)`` along one moves a
typical parameter by one standard deviation, and the noise in its difference is the smaller for it.

References
----------
Arasaratnam and Haykin (2009). Cubature Kalman filters. IEEE Transactions on Automatic Control 54,
1254-1269, take the points at that distance.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import fft

from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.inference.covariance import working_covariance
from sm_recurrent.inference.uncertainty import Uncertainty, along_axes, delta_method

#: A step along a single parameter goes to the nodes of the three-point Gauss-Hermite rule.
_SINGLE_STEP = 3**0.5
#: In a large sample it goes further: this far on the working scale, along the least certain one.
_SHORTEST = 0.15


def long_delta_method(fit: Fit, function: Callable[[Array], Array]) -> Uncertainty:
    """The uncertainty of a function of the parameters that moves in small jumps."""
    covariance = working_covariance(fit)
    largest_se = np.sqrt(np.abs(covariance.diagonal()).max(initial=0.0))
    step = max(_SINGLE_STEP, _SHORTEST / largest_se) if largest_se > 0 else 1.0
    free = np.flatnonzero(~fit.fixed)
    covariance = covariance[np.ix_(free, free)]
    if not (len(free) and np.isfinite(covariance).all() and np.linalg.eigvalsh(covariance)[0] > 0):
        return delta_method(fit, function, step)

    # A boundary would cut short every step that moves its parameter, so few axes may do that.
    room = (fit.point - fit.parameters.lower)[free] / np.sqrt(covariance.diagonal())
    near = room < 1.5 * step
    of_near = np.linalg.solve(_square_root(covariance[near][:, near]), covariance[near])
    given_near = (covariance - of_near.T @ of_near)[~near][:, ~near]
    count = len(given_near)
    axes = np.zeros((len(free), len(fit.point)))
    axes[count:, free] = of_near
    if count:
        axes[:count, free[~near]] = fft.dct(_square_root(given_near), 4, axis=0, norm="ortho")
    steps = np.full((len(free), 1), step)
    steps[:count] *= max(np.sqrt(count) / _SINGLE_STEP, 1.0)
    return along_axes(fit, function, axes, np.ones(len(axes)), steps)


def _square_root(covariance: Array) -> Array:
    """The symmetric one, which unlike the principal axes has no arbitrary signs."""
    variances, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.abs(variances))) @ vectors.T
