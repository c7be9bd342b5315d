"""What `select_model` chooses among, and the moves from one candidate to another."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sm_recurrent.copulas.candidates import Candidates
from sm_recurrent.copulas.pairs import family_argument
from sm_recurrent.copulas.specs import Archimedean, Copula, DVine
from sm_recurrent.copulas.structure import Structure
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.margins import MarginRoster
from sm_recurrent.margins.spline import Spline
from sm_recurrent.search.criteria import Choices
from sm_recurrent.search.support import EVENTS_PER_DF, Support

#: The search goes no further. Deeper trees rest on the few subjects with the longest histories.
LIMITS = {"pool_from": 5, "trunc_level": 4}
#: How far the search looks to either side of the best `pool_from` and `trunc_level` so far.
_STEPS = (-2, -1, 1, 2)

MarginName = str | Spline


class ModelSpec(NamedTuple):
    """One candidate model, by the names of its parts. `pool_from` is None without pooling."""

    margin: MarginName
    pool_from: int | None
    #: The family of each tree of a vine.
    trees: tuple[str, ...]
    #: The family of an Archimedean copula, which takes the place of the trees. None for a vine.
    archimedean: str | None = None
    #: The edges that depart from their tree's family: their tree, their place in it, and their own.
    edge_families: tuple[tuple[int, int, str], ...] = ()
    terminal_margin: MarginName | None = None
    terminal_family: str | None = None

    def as_archimedean(self, family: str) -> ModelSpec:
        """The candidate with this Archimedean copula, or with independence, for its own copula."""
        return self._replace(trees=(), archimedean=family, edge_families=())


@dataclass(frozen=True, eq=False)
class SearchSpace:
    """The candidates of `select_model`, and the moves from one to another.

    Each ``other_...`` method lists the candidates that differ from one in a single choice. It
    offers no change of an argument that the caller has fixed. `margins_of`, `copula_of` and
    `root_arguments` turn a candidate into a model's arguments, cut down to what the events support.
    """

    margins: Sequence[MarginName]
    margin_roster: MarginRoster
    candidates: Candidates
    #: The arguments of the models that the caller has fixed.
    fixed: Mapping[str, Any]
    support: Support
    #: The names of the arguments that the model's root has.
    root_argument_names: Collection[str]

    @property
    def families(self) -> list[str]:
        return self.candidates.family_names

    @property
    def alternatives(self) -> list[str]:
        """What a tree or an edge may be."""
        return list(dict.fromkeys([*self.families, "independence"]))

    def root_arguments(self, spec: ModelSpec) -> dict[str, Any]:
        """The values that a candidate gives to the arguments of the model's root."""
        family = self.candidates.families.parts(spec.terminal_family)
        chosen = {
            "terminal_margin": self.margin_roster.arguments(spec.terminal_margin),
            "terminal_family": family_argument(family),
        }
        return {name: chosen[name] for name in self.root_argument_names}

    def _is_open(self, argument: str) -> bool:
        """Whether this argument of the root is there to be chosen."""
        return argument in self.root_argument_names and argument not in self.fixed

    @property
    def _fixes_families(self) -> bool:
        return "families" in self.fixed or "family" in self.fixed

    @property
    def _fixes_copula(self) -> bool:
        return "family" in self.fixed or {"families", "trunc_level"} <= self.fixed.keys()

    @property
    def has_every_kind(self) -> bool:
        """Whether the caller has left open if the copula is a vine, Archimedean or independence."""
        return not self._fixes_families and "trunc_level" not in self.fixed

    def first(self, pool_from: int | None) -> ModelSpec:
        """Where the search begins: a flexible margin, and one tree without a heavier tail."""
        family = "frank" if "frank" in self.families else self.families[0]
        vine = ModelSpec(
            margin=Spline(3) if Spline(3) in self.margins else self.margins[0],
            pool_from=pool_from,
            trees=(family,) * self.fixed.get("trunc_level", 1),
            terminal_margin=self.fixed.get("terminal_margin", self._for_deaths(self.margins[0])),
            terminal_family=self.fixed.get("terminal_family", "independence"),
        )
        return vine.as_archimedean(self.fixed["family"]) if "family" in self.fixed else vine

    # The moves.

    def other_margins(self, spec: ModelSpec) -> list[ModelSpec]:
        return [spec._replace(margin=margin) for margin in self.margins]

    def other_pooling(self, spec: ModelSpec) -> list[ModelSpec]:
        if spec.pool_from is None or "pool_from" in self.fixed:
            return []
        near = [spec.pool_from + step for step in _STEPS]
        others = [spec._replace(pool_from=k) for k in near if self.can_pool_from(k)]
        return self._without_thin_edges(others, spec)

    def can_pool_from(self, gap: int) -> bool:
        return 1 <= gap <= LIMITS["pool_from"] and self.support.for_margins(gap)

    def other_families(self, spec: ModelSpec) -> list[ModelSpec]:
        """Another family for all trees at once."""
        if self._fixes_families:
            return []
        return [spec._replace(trees=(name,) * len(spec.trees)) for name in self.families]

    def archimedean_copulas(self, spec: ModelSpec) -> list[ModelSpec]:
        """Each Archimedean copula with a candidate's margins. On two gaps each is a vine too."""
        if self.support.gaps <= 2:
            return []
        return [spec.as_archimedean(name) for name in self.candidates.generator_names]

    def other_truncation(self, spec: ModelSpec) -> list[ModelSpec]:
        """Fewer trees, or more of the last one's family."""
        if spec.archimedean is not None or "trunc_level" in self.fixed:
            return []
        continued = spec.trees + spec.trees[-1:] * max(_STEPS)
        near = [len(spec.trees) + step for step in _STEPS]
        levels = [level for level in near if 1 <= level <= self.most_trees]
        return self._without_thin_edges([spec._replace(trees=continued[:k]) for k in levels], spec)

    def other_tree(self, spec: ModelSpec, tree: int) -> list[ModelSpec]:
        """Another family for one whole tree, which may be the first that the vine lacks."""
        if self._fixes_families or tree > len(spec.trees) or tree >= self.most_trees:
            return []
        before, after = spec.trees[:tree], spec.trees[tree + 1 :]
        return [spec._replace(trees=(*before, name, *after)) for name in self.alternatives]

    @property
    def most_trees(self) -> int:
        """The deepest tree that a candidate may have."""
        return min(self.fixed.get("trunc_level", LIMITS["trunc_level"]), self.support.gaps - 1)

    def open_edges(self, spec: ModelSpec) -> list[tuple[int, int]]:
        """The tree and the place of each edge whose family is chosen by itself."""
        if self._fixes_families:
            return []
        return [
            (tree, place)
            for tree, width in enumerate(self._widths(spec))
            for place in range(width)
            if self.support.for_edge(self._margin_count(spec.pool_from), tree, place)
        ]

    def other_edge(self, spec: ModelSpec, tree: int, place: int) -> list[ModelSpec]:
        return [
            spec._replace(edge_families=(*spec.edge_families, (tree, place, name)))
            for name in self.alternatives
        ]

    def other_terminal_margins(self, spec: ModelSpec) -> list[ModelSpec]:
        if not self._is_open("terminal_margin"):
            return []
        return [spec._replace(terminal_margin=self._for_deaths(margin)) for margin in self.margins]

    def other_terminal_families(self, spec: ModelSpec) -> list[ModelSpec]:
        if not self._is_open("terminal_family") or not self.support.for_terminal_edge:
            return []
        return [spec._replace(terminal_family=name) for name in self.alternatives]

    def _without_thin_edges(self, others: list[ModelSpec], spec: ModelSpec) -> list[ModelSpec]:
        """Those of the `others` that add no edge to `spec` for which the subjects are too few.

        That can happen only to the caller's own families. Any other thin edge is independent.
        """
        if "families" not in self.fixed:
            return others
        return [
            other
            for other in others
            if self._last_gap(other) <= self._last_gap(spec)
            or self.support.has_subjects_in(self._last_gap(other))
        ]

    def _last_gap(self, spec: ModelSpec) -> int:
        """The later gap of a vine's last edge, which is the edge with the fewest subjects."""
        return min(self._margin_count(spec.pool_from) + len(spec.trees), self.support.gaps) - 1

    # A candidate's arguments.

    def _margin_count(self, pool_from: int | None) -> int:
        """The number of gaps with a margin of their own."""
        return pool_from or self.support.gaps

    def _widths(self, spec: ModelSpec) -> list[int]:
        """The number of edges in each tree."""
        edges = self.support.gaps - 1
        widths = [min(edges - tree, self._margin_count(spec.pool_from)) for tree in range(edges)]
        return widths[: len(spec.trees)]

    def margins_of(self, spec: ModelSpec) -> list[MarginName]:
        """One margin for each gap up to any `pool_from`."""
        events = self.support.margin_events(self._margin_count(spec.pool_from))
        return [self._sized(spec.margin, count) for count in events]

    def _for_deaths(self, margin: MarginName) -> MarginName:
        return self._sized(margin, self.support.counts.deaths or 0)

    def _sized(self, margin: MarginName, events: int) -> MarginName:
        """A spline no larger than its events allow, unless it is the caller's only margin."""
        df = events // EVENTS_PER_DF
        if len(self.margins) == 1 or not isinstance(margin, Spline) or margin.df <= df:
            return margin
        return Spline(df) if df > 1 else "weibull"

    def copula_of(self, spec: ModelSpec) -> Copula:
        """A candidate's copula. Unless the caller gave the families, a thin edge is independent."""
        if spec.archimedean is not None:
            usable = "family" in self.fixed or self.support.for_any_edge
            return self.candidates.archimedean(spec.archimedean if usable else "independence")
        parts = self.candidates.families.parts
        if "families" in self.fixed:
            return DVine(parts(self.fixed["families"]), len(spec.trees), pool_from=spec.pool_from)
        trees = self._families_by_tree(spec)
        if "trunc_level" not in self.fixed:
            while trees and set(trees[-1]) == {"independence"}:
                trees.pop()
            if not trees:
                return Archimedean("independence")
        names = {name for tree in trees for name in tree}
        if len(names) > 1:
            return DVine(parts(trees), len(trees), pool_from=spec.pool_from)
        only_family = next(iter(names), "independence")
        return DVine(parts(only_family), len(trees), pool_from=spec.pool_from)

    def _families_by_tree(self, spec: ModelSpec) -> list[list[str]]:
        """The name of each edge's family, with independence on the edges that are too thin."""
        family_of = {(tree, place): spec.trees[tree] for tree, place in self.open_edges(spec)}
        family_of |= {(tree, place): name for tree, place, name in spec.edge_families}
        trees = []
        for tree, width in enumerate(self._widths(spec)):
            # A pooled vine lists pool_from edges a tree, even if the gaps end sooner.
            places = [min(place, width - 1) for place in range(spec.pool_from or width)]
            trees.append([family_of.get((tree, place), "independence") for place in places])
        return trees

    # What was chosen, and what could not be.

    def choices_in(self, problem: Problem) -> Choices:
        """The choices that a model embodies, by whatever moves the search came to it."""
        structure = problem.structure
        trees = []
        if not self._fixes_copula:
            trees = list(range(1, structure.depth + 1))
        families = 0
        if not self._fixes_families:
            families = len({edge.tree for edge in structure.free})
            families += self._departing_edges(structure)
        tied_to_root = any(edge.name != "independence" for edge in problem.root.edges)
        if tied_to_root and self._is_open("terminal_family"):
            trees.append(1)
            families += 1
        own_margins = 0
        if structure.pool_from and "pool_from" not in self.fixed:
            own_margins = structure.pool_from - 1
        return Choices(families, len(self.alternatives), tuple(trees), own_margins)

    def _departing_edges(self, structure: Structure) -> int:
        """The number of edges that have enough support, and not their tree's commonest family."""
        thin = self.support.thin_edges(structure)
        departing = 0
        for tree in structure.trees:
            names = Counter(edge.name for edge in tree if edge not in thin)
            departing += names.total() - max(names.values(), default=0)
        return departing

    def untried(self, structure: Structure) -> list[str]:
        """Notes on where a model is independent, not by choice, but for want of subjects."""
        notes = []
        if not self._fixes_families and self.most_trees > 0:
            notes += self.support.on_thin_edges(structure)
        if self._is_open("terminal_family") and not self.support.for_terminal_edge:
            notes.append(self.support.on_thin_terminal_edge)
        return notes
