"""The public descriptions of a copula: its families, and optionally its parameters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sm_recurrent.copulas.archimedean import Exchangeable
from sm_recurrent.copulas.generators import GENERATOR_CATALOGUE, Generator, archimedean_generator
from sm_recurrent.copulas.pairs import FAMILY_CATALOGUE, PairFamily, family_argument
from sm_recurrent.copulas.structure import Edge, Structure
from sm_recurrent.copulas.vine import Vine
from sm_recurrent.core.errors import check_count
from sm_recurrent.core.extensions import Roster, is_list, map_nested, named, names_of, same_part

MOST_VINE_GAPS = 20
MOST_TREES = 19
POOLED_TREES = 2

Family = str | PairFamily
Families = Family | Sequence[Family] | Sequence[Sequence[Family]]


class _Specification:
    """Two descriptions are equal if they have the same parts and the same other arguments."""

    #: The first argument with its names resolved, which is what a model uses and a file stores.
    _parts: Any
    #: The other arguments that tell two descriptions apart.
    _shown: tuple[str, ...]

    def _describe(self, first: Any) -> str:
        given = [(name, getattr(self, name)) for name in self._shown]
        rest = "".join(f", {name}={value!r}" for name, value in given if value is not None)
        return f"{type(self).__name__}({first!r}{rest})"

    def _by_names(self) -> str:
        return self._describe(names_of(self._parts))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _Specification):
            return False
        return self._by_names() == other._by_names() and same_part(self._parts, other._parts)

    def __hash__(self) -> int:
        return hash(self._by_names())


class DVine(_Specification):
    """A D-vine copula that joins the survival probabilities of successive gaps.

    Without `tau` or `theta` it names a copula to be fitted.

    Parameters
    ----------
    families : str, PairFamily or list
        One family for every edge, a flat list for tree 1 (deeper trees are then Frank), or a
        list for each tree. The names are independence, clayton, gumbel, frank, gaussian and
        joe; clayton, gumbel and joe can be rotated, as in clayton180 or gumbel90. An instance
        of your own family (see `sm_recurrent.extend`) goes wherever a name does.
    trunc_level : int, optional
        The number of trees. Deeper edges are independent. If `families`, `tau` or `theta`
        lists the trees, it defaults to their number.
    tau, theta : float or list of lists, optional
        Kendall's tau or the parameter of each edge, tree by tree, or one value for all edges.
    pool_from : int, optional
        In each tree, the edges whose earlier gap is this one or later share the last entry.

    Attributes
    ----------
    families, tau, theta, trunc_level, pool_from
        As above. Whichever of `tau` and `theta` was not given is worked out from the other.

    Examples
    --------
    >>> smr.DVine(["clayton", "gumbel"], tau=[[0.5, 0.5], [0.0]]).theta
    [[2.0, 2.0], [0.0]]
    """

    _title = "D-vine"
    _shown = ("trunc_level", "tau", "pool_from")

    def __init__(
        self,
        families: Families = "frank",
        trunc_level: int | None = None,
        *,
        tau: Any = None,
        theta: Any = None,
        pool_from: int | None = None,
    ) -> None:
        self.pool_from = None if pool_from is None else check_count("pool_from", pool_from)
        self.trunc_level = (
            None if trunc_level is None else check_count("trunc_level", trunc_level, 0)
        )
        roster = Roster(FAMILY_CATALOGUE)
        self._parts = roster.add(families)
        #: The family of the trees that a list leaves out.
        self._deeper_family: PairFamily = roster.parts("frank")
        #: The number of edges in tree 1, where a list fixes it.
        self._width: int | None = None
        if self._lists_trees(self._parts):
            trees = _as_trees(self._parts)
            self._width = len(trees[0])
            self._check_widths("families", trees)
            if is_list(self._parts[0]):
                self._check_depth("families", trees)
        self.tau: Any = None
        self.theta: Any = None
        kind, given = _one_of(tau, theta)
        if given is not None:
            self._set_parameters(kind, given, has_trunc_level=trunc_level is not None)
        self.families: Any = map_nested(family_argument, self._parts)

    def _lists_trees(self, value: Any) -> bool:
        """Whether an argument goes edge by edge. A vine without trees has empty lists."""
        return is_list(value) and (len(value) > 0 or self.trunc_level != 0)

    def _set_parameters(self, kind: str, given: Any, has_trunc_level: bool) -> None:
        """Set `tau` and `theta` from whichever `kind` is given."""
        if not is_list(self._parts) and not is_list(given):
            self.tau, self.theta = _parameter(self._parts, kind, given)
            return
        if self._lists_trees(given):
            given = _as_trees(given)
            self._width = self._width or len(given[0])
            self._check_widths(kind, given)
            self._check_depth(kind, given)
            if not has_trunc_level and len(given) != self.trunc_level:
                raise ValueError(
                    f"{kind} lists {len(given)} trees, but families lists {self.trunc_level}. "
                    "List the same trees in both."
                )
        self._parts = self._trees(self._gaps or MOST_VINE_GAPS + MOST_TREES)
        parameters = [
            [
                _parameter(family, kind, given[t][e] if is_list(given) else given)
                for e, family in enumerate(tree)
            ]
            for t, tree in enumerate(self._parts)
        ]
        self.tau = [[tau for tau, _ in tree] for tree in parameters]
        self.theta = [[theta for _, theta in tree] for tree in parameters]

    def _check_widths(self, name: str, trees: list[list[Any]]) -> None:
        """Each listed tree needs one entry for each of its edges."""
        assert self._width is not None
        for t, tree in enumerate(trees):
            wanted = self.pool_from or self._width - t
            if len(tree) != wanted or not wanted:
                reason = f"pool_from={wanted}" if self.pool_from else f"{self._width + 1} gaps"
                raise ValueError(
                    f"{name} has {len(tree)} entries for tree {t + 1}, but with {reason} that "
                    f"tree has {max(wanted, 0)}. Give one entry for each edge."
                )

    def _check_depth(self, name: str, trees: list[list[Any]]) -> None:
        """A list of trees must reach `trunc_level`, and sets it if it was not given."""
        assert self._width is not None
        if self.trunc_level is None:
            self.trunc_level = len(trees)
        most = MOST_TREES if self.pool_from else self._width
        if min(self.trunc_level, most) > len(trees):
            raise ValueError(
                f"{name} lists {len(trees)} of the vine's {self.trunc_level} trees. List every "
                "tree, or lower trunc_level."
            )

    @property
    def _gaps(self) -> int | None:
        """The number of gaps that a list implies."""
        return None if self._width is None or self.pool_from else self._width + 1

    def _trees(self, gaps: int) -> list[list[PairFamily]]:
        """The family of every edge, for this number of gaps."""
        depth = self.trunc_level
        if depth is None:
            depth = POOLED_TREES if self.pool_from else gaps - 1
        depth = min(depth, gaps - 1)
        if not depth:
            return []
        if (self.pool_from or gaps) > MOST_VINE_GAPS:
            raise ValueError(
                f"A vine takes at most {MOST_VINE_GAPS} gaps that are not pooled, not "
                f"{self.pool_from or gaps}. Lower max_gaps, or share the later gaps' parameters "
                "with a small pool_from."
            )
        if depth > MOST_TREES:
            raise ValueError(f"A vine takes at most {MOST_TREES} trees. Lower trunc_level.")
        listed = _as_trees(self._parts) if is_list(self._parts) else []
        other = self._deeper_family if listed else self._parts
        widths = [min(gaps - 1 - t, self.pool_from or gaps) for t in range(depth)]
        return [listed[t][:n] if t < len(listed) else [other] * n for t, n in enumerate(widths)]

    def _structure(self, gaps: int, pool_from: int | None = None) -> Structure:
        if self._gaps not in (None, gaps):
            raise ValueError(
                f"The list of families describes {self._gaps} gaps, but max_gaps or the list of "
                f"margins asks for {gaps}. Make them agree: tree 1 has one edge fewer than gaps."
            )
        return Vine.of(self._trees(gaps), gaps, self.pool_from)

    @staticmethod
    def _fitted(structure: Structure, theta: Callable[[Edge], float]) -> DVine:
        """The description of a fitted vine, with each edge's `theta`."""
        trees = structure.trees
        pool_from = structure.pool_from
        if pool_from and not structure.goes_on:  # too few gaps to pool every tree
            trees = [
                [tree[min(e, len(tree) - 1)] for e in range(structure.gaps - 1 - t)]
                for t, tree in enumerate(trees)
            ]
            pool_from = None
        families = [[edge.family for edge in tree] for tree in trees]
        values = [[theta(edge) for edge in tree] for tree in trees]
        return DVine(families, theta=values, pool_from=pool_from)

    def __repr__(self) -> str:
        return self._describe(self.families)


class Archimedean(_Specification):
    """One Archimedean copula for all gaps: every pair depends in the same way.

    Without `tau` or `theta` it names a copula to be fitted.

    Parameters
    ----------
    family : {"clayton", "gumbel", "frank", "independence"} or Generator
        Frank's dependence can be negative on two gaps only. For a generator of your own, see
        `sm_recurrent.extend`.
    tau, theta : float, optional
        Kendall's tau of any two gaps, or the copula's parameter.

    Attributes
    ----------
    family, tau, theta
        As above. Whichever of `tau` and `theta` was not given is worked out from the other.

    Examples
    --------
    >>> smr.Archimedean("clayton", tau=0.5).theta
    2.0
    """

    _gaps = None
    _title = "Archimedean"
    _shown = ("tau",)

    def __init__(
        self,
        family: str | Generator = "clayton",
        *,
        tau: float | None = None,
        theta: float | None = None,
    ) -> None:
        self._generator = generator = archimedean_generator(family)
        kind, given = _one_of(tau, theta)
        self.family: str | Generator
        self.tau: Any = None
        self.theta: Any = None
        if generator is None:
            self.family = self._parts = "independence"
            independence = FAMILY_CATALOGUE.built_in["independence"]
            self.tau, self.theta = _parameter(independence, kind, given)
            return
        self._parts = generator
        self.family = GENERATOR_CATALOGUE.argument(generator)
        if given is not None:
            pair = named(generator.pair_family, generator.name)
            self.tau, self.theta = _parameter(pair, kind, given)

    def _structure(self, gaps: int, pool_from: int | None = None) -> Structure:
        generator = self._generator
        if generator is None or gaps == 1:
            return Vine.of((), gaps, pool_from)
        if gaps > generator.most_gaps:
            raise ValueError(
                f"An Archimedean {generator.name} copula takes at most {generator.most_gaps:,} "
                f"gaps, not {gaps:,}. Lower max_gaps, or use the clayton family or a vine with "
                "pool_from."
            )
        return Exchangeable(generator, gaps, pool_from)

    @staticmethod
    def _fitted(structure: Structure, theta: Callable[[Edge], float]) -> Archimedean:
        """The description of a fitted Archimedean copula, with its `theta`."""
        assert isinstance(structure, Exchangeable)
        return Archimedean(structure.generator, theta=theta(structure.edges[0]))

    def __repr__(self) -> str:
        return self._describe(self.family)


Copula = DVine | Archimedean


def _as_trees(values: Any) -> list[list[Any]]:
    """A list for each tree, from that or from a flat list for tree 1."""
    nested = [is_list(entry) for entry in values]
    deeper = all(nested) and any(is_list(entry) for tree in values for entry in tree)
    if not nested or any(nested) != all(nested) or deeper:
        shown = names_of(values) if isinstance(values, list) else values
        raise ValueError(f"Give a flat list for tree 1 or one list for each tree, not {shown!r}.")
    return [list(tree) for tree in values] if nested[0] else [list(values)]


def _one_of(tau: Any, theta: Any) -> tuple[str, Any]:
    """Which of the two is given, and its value."""
    if tau is not None and theta is not None:
        raise ValueError("Give tau or theta, not both: each determines the other.")
    return ("tau", tau) if theta is None else ("theta", theta)


def _parameter(family: PairFamily, kind: str, given: Any) -> tuple[float, float]:
    """An edge's tau and theta, from whichever `kind` is given."""
    name = family.name
    try:
        if is_list(given):  # older NumPy turns an array of one element into a float
            raise TypeError
        value = np.array(np.nan if given is None else float(given))
    except (TypeError, ValueError):
        raise ValueError(f"{kind} of a {name} copula must be one number, not {given!r}.") from None
    if name == "independence":
        if abs(value) > 0:
            raise ValueError(f"The range of {kind} for independence is 0 alone, not {value:g}.")
        return 0.0, np.nan
    low, high = family.tau_range if kind == "tau" else family.theta_range
    centre = 0.0 if kind == "tau" else family.independence
    if not (low < value < high or value == centre):
        opening = "[" if low == centre else "("
        closing = "]" if high == centre else ")"
        shown = f"{opening}{low:g}, {high:g}{closing}"
        raise ValueError(
            f"{kind}={value:g} is impossible for the {name} copula, whose range is {shown}. "
            "Frank and Gaussian edges take either sign."
        )
    if kind == "tau":
        theta = float(family.theta(value))
        if not abs(theta) < family.theta_range[1]:
            raise ValueError(
                f"tau={float(value)} is impossible for the {name} copula: it rounds to perfect "
                "dependence. Give a weaker tau."
            )
        return float(value), theta
    return float(family.tau(value)[0]), float(value)
