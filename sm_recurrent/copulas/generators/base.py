"""What an Archimedean family has to supply."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from sm_recurrent.copulas.pairs.base import PairFamily
from sm_recurrent.core.extensions import Part
from sm_recurrent.core.numerics import Array

#: A value, its derivative in the argument, and its derivative in theta.
Triple = tuple[Array, Array, Array]


class Generator(Part, ABC):
    """An Archimedean copula of d gaps, from its generator phi and the inverse psi of that.

    s_j               = phi(u_1) + ... + phi(u_j)
    C(u_1, ..., u_d)  = psi(s_d)
    c(u_1, ..., u_d)  = psi^(d)(s_d) phi'(u_1) ... phi'(u_d)
    h(u_d | the rest) = psi^(d - 1)(s_d) / psi^(d - 1)(s_(d - 1))

    On two gaps these are the formulas of `pair_family`. In the code, ``z = log(-log u)`` and
    ``x = -log u``. The first three methods return a value, its derivative in their first
    argument, and its derivative in theta.

    References
    ----------
    Barthel, Geerdens, Czado and Janssen, arXiv:1712.05845, Section 4.1, whose phi is psi here.

    Hofert, Maechler and McNeil (2012). Likelihood inference for Archimedean copulas in high
    dimensions under known margins. Journal of Multivariate Analysis 110, 133-150.
    """

    _part_noun = "generator"
    _part_table = "GENERATORS"

    #: The same copula on two gaps, with the same theta. It gives theta's range and Kendall's tau.
    pair_family: PairFamily
    #: Whether the methods hold for negative dependence, which only two gaps can have.
    negative_on_two_gaps: bool = False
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

    def _inverse_conditional(
        self, log_s: Array, target: Array, theta: Array, gap: int
    ) -> Array | None:
        """The ``z`` whose conditional is `target` after so many gaps, if a formula gives it."""
        return None


def check_pair_family(generator: Generator) -> None:
    """Refuse a generator whose density on two gaps is not that of its pair family.

    The likelihood uses the one, and Kendall's tau and predictions use the other.
    """
    pair = generator.pair_family
    z = np.array([[-1.5, -0.2, 0.6], [0.4, -0.9, 0.1]])
    theta = np.full(3, pair.theta(np.array(0.4 * pair.tau_range[1])))
    first = np.zeros(3, np.intp)
    log_s = np.logaddexp(generator.log_phi(z[0], theta)[0], generator.log_phi(z[1], theta)[0])
    log_density = (
        generator.log_psi(log_s, theta, first + 2)[0]
        + generator.log_phi_prime(z[0], theta, first)[0]
        + generator.log_phi_prime(z[1], theta, first + 1)[0]
    )
    if not np.allclose(log_density, pair.evaluate(z, theta)[0], atol=1e-4):
        raise ValueError(
            f"The generator {generator.name} and its pair family {pair.name} disagree: on two "
            f"gaps, their densities at theta = {theta[0]:.3g} differ. Check the formulas, and set "
            "pair_family to the same copula with the same theta."
        )


def by_order(order: Array) -> Iterator[tuple[int, Array]]:
    """Each order that occurs, rising, with its positions."""
    for m in np.bincount(order).nonzero()[0].tolist():
        yield m, (order == m).nonzero()[0]
