"""From a candidate of ``select_model`` to its arguments and its problem, and back."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from sm_recurrent.copulas.specs import Archimedean, Copula
from sm_recurrent.core.extensions import names_of
from sm_recurrent.core.sample import Sample
from sm_recurrent.estimation.estimable import check_estimable
from sm_recurrent.estimation.problem import Problem, check_dependence
from sm_recurrent.likelihood.margins_block import Margins
from sm_recurrent.likelihood.root import Root
from sm_recurrent.margins import margin_argument, margin_family
from sm_recurrent.search.alike_subjects import with_alike_subjects_merged
from sm_recurrent.search.search_space import MarginName, ModelSpec, SearchSpace

#: The arguments of a model that the search chooses.
Arguments = dict[str, Any]
#: Makes a candidate's problem from its arguments. It gives no warning on the records, since every
#: candidate would repeat it.
Build = Callable[[Arguments], Problem]


def arguments_of(problem: Problem) -> Arguments:
    """The values of the searched arguments with which a user would build this problem."""
    margins = [margin_argument(family) for family in problem.margins.families]
    return {
        "margins": margins if len(set(names_of(margins))) > 1 else margins[0],
        "pool_from": problem.structure.pool_from,
        **_copula_arguments(problem.copula),
        **problem.root.arguments,
    }


def _copula_arguments(copula: Copula) -> Arguments:
    if isinstance(copula, Archimedean):
        return {"family": copula.family}
    return {"families": copula.families, "trunc_level": copula.trunc_level}


class CandidateProblems:
    """Builds the candidates' problems, and shares among them what is costly to make."""

    def __init__(self, build: Build, space: SearchSpace) -> None:
        self._build = build
        self._space = space
        self._arguments: dict[ModelSpec, Arguments] = {}
        self._by_design: dict[Any, Problem] = {}
        self._by_margins: dict[Any, Problem] = {}
        self._estimable: set[Margins] = set()
        self._merged: dict[Sample, Sample] = {}
        self._smaller: dict[Any, Margins] = {}
        self._roots: dict[MarginName | None, Root] = {}

    def arguments(self, spec: ModelSpec) -> Arguments:
        """The arguments of a candidate's model."""
        if spec not in self._arguments:
            self._arguments[spec] = {
                "margins": self._space.margin_roster.arguments(self._space.margins_of(spec)),
                "pool_from": spec.pool_from,
                **_copula_arguments(self._space.copula_of(spec)),
                **self._space.root_arguments(spec),
            }
        return self._arguments[spec]

    def problem(self, spec: ModelSpec) -> Problem:
        """A candidate's problem. It is a ValueError if the records cannot carry it."""
        problem = self._with_margins(spec).with_copula(self._space.copula_of(spec))
        problem = problem.with_model(problem.model.with_root(self._root(problem, spec)))
        check_dependence(problem.reader, problem.structure)
        check_estimable(problem.model, problem.sample, passed=self._estimable)
        self._estimable.update(problem.model.all_margins)
        return problem

    def records_to_fit(self, problem: Problem) -> Sample:
        """The smallest sample that has the problem's likelihood."""
        if problem.sample not in self._merged:
            self._merged[problem.sample] = with_alike_subjects_merged(problem.sample)
        return self._merged[problem.sample]

    def sharing_margins(self, problem: Problem) -> Problem:
        """A problem whose splines have shrunk, with the margins of any that came to the same."""
        sizes = tuple(names_of([margin_argument(family) for family in problem.margins.families]))
        margins = self._smaller.setdefault((problem.sample, sizes), problem.margins)
        return problem.with_model(problem.model.replacing(problem.margins, margins))

    def _with_margins(self, spec: ModelSpec) -> Problem:
        """A problem with a candidate's design and margins, whatever its copula and root.

        The records are read once for each design: `gap_index` depends on the pooling, and the
        covariates of tau on the vine's edges.
        """
        arguments = self.arguments(spec)
        trees = arguments.get("trunc_level") if "dependence" in self._space.fixed else None
        design = (spec.pool_from, trees)
        key = (design, tuple(names_of(arguments["margins"])))
        if design not in self._by_design:
            self._by_design[design] = self._build(arguments)
            self._by_margins[key] = self._by_design[design]
        if key not in self._by_margins:
            families = [margin_family(margin) for margin in arguments["margins"]]
            base = self._by_design[design]
            placed = base.margins.with_families(base.sample, families)
            self._by_margins[key] = base.with_model(base.model.replacing(base.margins, placed))
        return self._by_margins[key]

    def _root(self, problem: Problem, spec: ModelSpec) -> Root:
        """A candidate's root.

        Candidates with one terminal margin share its block, and so each other's estimates.
        """
        arguments = self.arguments(spec)
        if spec.terminal_margin not in self._roots:
            placed = [
                block.with_families(problem.sample, [margin_family(arguments["terminal_margin"])])
                for block in problem.root.margins
            ]
            self._roots[spec.terminal_margin] = problem.root.with_margins(placed)
        return self._roots[spec.terminal_margin].with_family(arguments.get("terminal_family"))
