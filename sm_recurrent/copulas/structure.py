"""What the vine and the Archimedean copulas have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from sm_recurrent.copulas.pairs.base import PairFamily
from sm_recurrent.core.extensions import same_part
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Layout

#: All that the earlier gaps say about the next one, with subjects on each array's last axis.
Past = list[Array]


class Edge(NamedTuple):
    """One copula parameter's place: a pair of gaps, a pool of pairs, or all gaps at once.

    It acts on the records of gap `later`, and of all gaps after it if it is `pooled`. Gaps and
    trees count from 0. Two edges are equal if they put the same family in the same place.
    """

    family: PairFamily
    #: Its name in tables, such as ``"1,3|2"``, and the end of its parameter's name.
    label: str
    suffix: str
    tree: int
    later: int
    pooled: bool
    #: Whether independence is on the boundary of the range that a fit may use.
    one_sided: bool

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Edge):
            return False
        return self[1:] == other[1:] and same_part(self.family, other.family)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash((self.family.name, self.label))

    @property
    def name(self) -> str:
        """The family's name."""
        return self.family.name

    @property
    def tau_range(self) -> tuple[float, float]:
        low, high = self.family.tau_range
        return (0.0, high) if self.one_sided and high else (low, high)

    def acts_on(self, gap: Array) -> Array:
        """Whether the edge acts on records of these gaps."""
        return gap >= self.later if self.pooled else gap == self.later

    def design(self, dependence: Array, rows: Array) -> Array:
        """The covariates of this edge's tau in some rows of a sample's `dependence`."""
        return dependence[rows, min(self.tree, dependence.shape[1] - 1)]


#: Gives an edge's theta.
ThetaSource = Callable[[Edge], Array]
#: Each parameter's position among the free edges, and the records in which it is used.
Uses = list[tuple[int, slice]]
#: Turns the log-likelihood's derivatives in the log density and in the log survival probability
#: into its derivatives in ``z`` and in each use of theta.
Pullback = Callable[[Array, Array], tuple[Array, Array]]


class CopulaOnRecords(Protocol):
    """A copula laid over particular records, for the likelihood."""

    uses: Uses

    def evaluate(self, z: Array, theta: Array) -> tuple[Array, Array, Pullback]:
        """The log density and the log survival probability of each record's ``u``, given the
        subject's past. `theta` has one value for each record of each of `uses`, in turn.

        The derivatives in theta keep any leading axes of ``z``.
        """


class Structure(ABC):
    """The families of a copula for a given number of gaps, without parameter values."""

    #: The edges of a vine, tree by tree. It is empty if no edge belongs to one pair of gaps.
    trees: Sequence[list[Edge]] = ()
    #: Whether one parameter acts on all gaps alike.
    exchangeable: bool
    #: The uniform numbers that a new history draws before its first gap.
    uniforms_at_origin = 0

    def __init__(self, gaps: int, pool_from: int | None, edges: list[Edge]) -> None:
        self.gaps = gaps
        self.pool_from = pool_from
        self.edges = edges
        #: The edges that have a parameter.
        self.free = [edge for edge in edges if edge.name != "independence"]
        #: The number of gaps that the copula describes, observed or not.
        self.horizon: float = gaps

    @property
    def depth(self) -> int:
        """The trees up to the last that has any dependence; 1 for an Archimedean copula."""
        return max((edge.tree + 1 for edge in self.free), default=0)

    @property
    def goes_on(self) -> bool:
        """Whether the copula describes gaps beyond the modelled ones, as a pooled one can."""
        return self.horizon > self.gaps

    @property
    @abstractmethod
    def label(self) -> str:
        """The copula's name in tables."""

    @abstractmethod
    def edge_into(self, tree: int, gap: int) -> Edge | None:
        """The edge of this tree that ends at `gap`, unless it is independent."""

    @abstractmethod
    def on_records(self, layout: Layout, exact: Array, several: bool = False) -> CopulaOnRecords:
        """The likelihood will use the density of the `exact` records, and the others' survival.

        With `several`, ``z`` holds each record at several times on its first axis. Later gaps
        condition on the first of them.
        """

    @abstractmethod
    def advance(self, past: Past, z: Array, gap: int, theta: ThetaSource) -> tuple[Array, Past]:
        """A gap's conditional ``z`` given the `past`, and the past that includes the gap."""

    @abstractmethod
    def remember(self, past: Past, z: Array, gap: int, theta: ThetaSource) -> Past:
        """The second result of `advance` alone, which takes less work."""

    def at_origin(self, uniforms: Sequence[Array], theta: ThetaSource) -> Past:
        """The past of new histories, from their `uniforms_at_origin`."""
        return []

    @abstractmethod
    def invert(self, past: Past, target: Array, gap: int, theta: ThetaSource) -> Array:
        """The gap's ``z`` at which its conditional is `target`."""
