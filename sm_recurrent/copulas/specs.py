"""The public descriptions of a copula: its families, and optionally its parameters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sm_recurrent.copulas.archimedean import Exchangeable
from sm_recurrent.copulas.generators import GENERATORS
from sm_recurrent.copulas.pairs import pair_family
from sm_recurrent.copulas.structure import Edge, Structure
from sm_recurrent.copulas.vine import Vine
from sm_recurrent.core.errors import check_choice, check_count

MOST_VINE_GAPS = 20
MOST_TREES = 19
POOLED_TREES = 2

Families = str | Sequence[str] | Sequence[Sequence[str]]


def is_list(value: Any) -> bool:
    """Whether an argument gives several values, not one."""
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


class _Specification:
    """Two descriptions are equal if they print alike."""

    def _describe(self, first: Any, *names: str) -> str:
        given = [(name, getattr(self, name)) for name in names]
        rest = "".join(f", {name}={value!r}" for name, value in given if value is not None)
        return f"{type(self).__name__}({first!r}{rest})"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(repr(self))


class DVine(_Specification):
    """A D-vine copula that joins the survival probabilities of successive gaps.

    Without `tau` or `theta` it names a copula to be fitted.

    Parameters
    ----------
    families : str or list
        One name for every edge, a flat list for tree 1 (deeper trees are then Frank), or a
        list for each tree. The names are independence, clayton, gumbel, frank, gaussian and
        joe; clayton, gumbel and joe can be rotated, as in clayton180 or gumbel90.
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
        self.families: Any = _plain_families(families)
        self.tau: Any = None
        self.theta: Any = None
        # The number of edges in tree 1, where a list fixes it.
        self._width: int | None = None
        # A vine without trees has empty lists.
        treeless = self.trunc_level == 0
        if is_list(self.families) and (self.families or not treeless):
            trees = _as_trees(self.families)
            self._width = len(trees[0])
            self._check_trees("families", trees, lists_all=is_list(self.families[0]))
        kind, given = _one_of(tau, theta)
        if given is None:
            return
        if isinstance(self.families, str) and not is_list(given):
            self.tau, self.theta = _parameter(self.families, kind, given)
            return
        if is_list(given) and (len(given) or not treeless):
            given = _as_trees(given)
            self._width = self._width or len(given[0])
            self._check_trees(kind, given)
            if trunc_level is None and len(given) != self.trunc_level:
                raise ValueError(
                    f"{kind} lists {len(given)} trees, but families lists {self.trunc_level}. "
                    "List the same trees in both."
                )
        self.families = self._trees(self._gaps or MOST_VINE_GAPS + MOST_TREES)
        pairs = [
            [
                _parameter(name, kind, given[t][e] if is_list(given) else given)
                for e, name in enumerate(tree)
            ]
            for t, tree in enumerate(self.families)
        ]
        self.tau, self.theta = ([[pair[i] for pair in tree] for tree in pairs] for i in (0, 1))

    def _check_trees(self, name: str, trees: list[list[Any]], lists_all: bool = True) -> None:
        assert self._width is not None
        for t, tree in enumerate(trees):
            wanted = self.pool_from or self._width - t
            if len(tree) != wanted or not wanted:
                reason = f"pool_from={wanted}" if self.pool_from else f"{self._width + 1} gaps"
                raise ValueError(
                    f"{name} has {len(tree)} entries for tree {t + 1}, but with {reason} that "
                    f"tree has {max(wanted, 0)}. Give one entry for each edge."
                )
        if lists_all and self.trunc_level is None:
            self.trunc_level = len(trees)
        most = MOST_TREES if self.pool_from else self._width
        if lists_all and min(self.trunc_level or 0, most) > len(trees):
            raise ValueError(
                f"{name} lists {len(trees)} of the vine's {self.trunc_level} trees. List every "
                "tree, or lower trunc_level."
            )

    @property
    def _gaps(self) -> int | None:
        """The number of gaps that a list implies."""
        return None if self._width is None or self.pool_from else self._width + 1

    def _trees(self, gaps: int) -> list[list[str]]:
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
        one = isinstance(self.families, str)
        listed, other = ([], self.families) if one else (_as_trees(self.families), "frank")
        widths = [min(gaps - 1 - t, self.pool_from or gaps) for t in range(depth)]
        return [listed[t][:n] if t < len(listed) else [other] * n for t, n in enumerate(widths)]

    def _structure(self, gaps: int, pool_from: int | None = None) -> Structure:
        if self._gaps not in (None, gaps):
            raise ValueError(
                f"The list of families describes {self._gaps} gaps, but max_gaps or the list of "
                f"margins asks for {gaps}. Make them agree: tree 1 has one edge fewer than gaps."
            )
        return Vine.of(tuple(map(tuple, self._trees(gaps))), gaps, self.pool_from)

    @staticmethod
    def _fitted(structure: Structure, theta: Callable[[Edge], float]) -> DVine:
        trees, pool_from = structure.trees, structure.pool_from
        if pool_from and structure.horizon == structure.gaps:  # too few gaps to pool every tree
            widths = enumerate(range(structure.gaps - 1, 0, -1)[: len(trees)])
            trees = [[trees[t][min(e, len(trees[t]) - 1)] for e in range(n)] for t, n in widths]
            pool_from = None
        values = [[theta(edge) for edge in tree] for tree in trees]
        return DVine([[e.name for e in tree] for tree in trees], theta=values, pool_from=pool_from)

    def __repr__(self) -> str:
        return self._describe(self.families, "trunc_level", "tau", "pool_from")


class Archimedean(_Specification):
    """One Archimedean copula for all gaps: every pair depends in the same way.

    Without `tau` or `theta` it names a copula to be fitted.

    Parameters
    ----------
    family : {"clayton", "gumbel", "frank", "independence"}
        Frank's dependence can be negative on two gaps only.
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

    def __init__(
        self, family: str = "clayton", *, tau: float | None = None, theta: float | None = None
    ) -> None:
        self.family = check_choice("Archimedean family", family, [*GENERATORS, "independence"])
        kind, given = _one_of(tau, theta)
        self.tau: Any = None
        self.theta: Any = None
        if given is not None or family == "independence":
            self.tau, self.theta = _parameter(family, kind, given)

    def _structure(self, gaps: int, pool_from: int | None = None) -> Structure:
        if self.family == "independence" or gaps == 1:
            return Vine.of((), gaps, pool_from)
        most = GENERATORS[self.family].most_gaps
        if gaps > most:
            raise ValueError(
                f"An Archimedean {self.family} copula takes at most {most:,} gaps, not {gaps:,}. "
                "Lower max_gaps, or use the clayton family or a vine with pool_from."
            )
        return Exchangeable(self.family, gaps, pool_from)

    @staticmethod
    def _fitted(structure: Structure, theta: Callable[[Edge], float]) -> Archimedean:
        return Archimedean(structure.edges[0].name, theta=theta(structure.edges[0]))

    def __repr__(self) -> str:
        return self._describe(self.family, "tau")


Copula = DVine | Archimedean


def _as_trees(values: Any) -> list[list[Any]]:
    nested = [is_list(entry) for entry in values]
    deeper = all(nested) and any(is_list(entry) for tree in values for entry in tree)
    if not nested or any(nested) != all(nested) or deeper:
        raise ValueError(f"Give a flat list for tree 1 or one list for each tree, not {values!r}.")
    return [list(tree) for tree in values] if nested[0] else [list(values)]


def _plain_families(families: Any) -> Any:
    if is_list(families):
        return [_plain_families(entry) for entry in families]
    return pair_family(families).name


def _one_of(tau: Any, theta: Any) -> tuple[str, Any]:
    if tau is not None and theta is not None:
        raise ValueError("Give tau or theta, not both: each determines the other.")
    return ("tau", tau) if theta is None else ("theta", theta)


def _parameter(name: str, kind: str, given: Any) -> tuple[float, float]:
    """An edge's tau and theta, from whichever `kind` is given."""
    family = pair_family(name)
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
        shown = f"{'[' if low == centre else '('}{low:g}, {high:g}{']' if high == centre else ')'}"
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
