"""What an Archimedean family has to supply."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from sm_recurrent.core.numerics import Array

#: A value, its derivative in the argument, and its derivative in theta.
Triple = tuple[Array, Array, Array]


class Generator(ABC):
    """An Archimedean copula of d gaps, from its generator phi and the inverse psi of that.

    s_j               = phi(u_1) + ... + phi(u_j)
    C(u_1, ..., u_d)  = psi(s_d)
    c(u_1, ..., u_d)  = psi^(d)(s_d) phi'(u_1) ... phi'(u_d)
    h(u_d | the rest) = psi^(d - 1)(s_d) / psi^(d - 1)(s_(d - 1))

    On two gaps these are the formulas of the pair family of the same name. In the code,
    ``z = log(-log u)`` and ``x = -log u``.
    """

    #: The longest history whose derivatives are affordable.
    most_gaps: float = 1000

    @abstractmethod
    def log_phi(self, z: Array, theta: Array) -> Triple:
        """``log phi(u)``."""

    @abstractmethod
    def log_phi_prime(self, z: Array, theta: Array, gap: Array) -> Triple:
        """``log |phi'(u)|``, plus any constant that this gap's event adds to `log_psi`."""

    @abstractmethod
    def log_psi(self, log_s: Array, theta: Array, order: Array) -> Triple:
        """The log of the absolute `order`-th derivative of psi, less those constants.

        `order` is one-dimensional and at least 1. The other two have it as their last axis.
        """

    def log_rate(self, log_s: Array, theta: Array, order: Array) -> Array:
        """The log of the rate at which `log_psi` falls in ``s``.

        That is the ratio of the next derivative to this one, which cannot underflow as the
        slope in ``log s`` does. A family that leaves constants out of `log_psi` overrides this.
        """
        return self.log_psi(log_s, theta, order + 1)[0] - self.log_psi(log_s, theta, order)[0]


def by_order(order: Array) -> Iterator[tuple[int, Array]]:
    """Each order that occurs, rising, with its positions."""
    return ((m, (order == m).nonzero()[0]) for m in np.bincount(order).nonzero()[0].tolist())
