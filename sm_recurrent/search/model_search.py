"""``select_model``: choose the margins, the pooling, the truncation and the copula.

The search is a coordinate descent on the score of one of the `criteria`. It prefers whole
structures to patchwork, so its moves go from the large to the small:

1. Among vines of one family, each choice is varied with the others at their best, until none gains.
2. The descent goes on, and now each tree may have a family of its own.
3. Each edge may then change its family, and the margins are chosen once more.
4. Independence, the Archimedean copulas and the vines of one tree each get a descent of their own.
   One of them may win, and if not, the table can say how far the best of each kind is behind. For
   the same reason, a best vine of one tree is fitted with a second, however little hope that has.

References
----------
Barthel, Geerdens, Czado and Janssen, arXiv:1712.05845, Section 7, choose the copula by AIC. The
choice of margins, pooling and truncation is not in the paper.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from sm_recurrent.copulas.candidates import Candidates
from sm_recurrent.core.extensions import names_of
from sm_recurrent.core.parallel import run_batches
from sm_recurrent.estimation.fit import Fit, fit_problem
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.estimation.spline_sizes import one_size_smaller, with_valid_splines
from sm_recurrent.likelihood.chunk_set_up import shared_set_up
from sm_recurrent.margins import MarginRoster
from sm_recurrent.search.candidate_fits import Neighbour, Trial, fit_trials
from sm_recurrent.search.candidate_problems import Arguments, Build, CandidateProblems, arguments_of
from sm_recurrent.search.criteria import Criterion
from sm_recurrent.search.effort import work_of
from sm_recurrent.search.ranking import Rank, best_first, best_of, rank
from sm_recurrent.search.search_space import LIMITS, MarginName, ModelSpec, SearchSpace
from sm_recurrent.search.support import Support

#: Above this many records in an evaluation, candidates without hope are not fitted.
_COSTLY = 5000

#: Lists the candidates that differ from one in a single choice.
Move = Callable[[ModelSpec], list[ModelSpec]]


class ModelRanking(NamedTuple):
    """The fits, best first, and the candidates that could not be fitted, with the reason."""

    fits: list[Fit]
    scores: list[float]
    left_out: dict[str, str]
    criterion: Criterion
    space: SearchSpace

    @property
    def untried(self) -> list[str]:
        """Notes on where the winner is independent for want of subjects."""
        return self.space.untried(self.fits[0].structure)


def _as_text(arguments: Arguments) -> str:
    return ", ".join(f"{name}={names_of(value)!r}" for name, value in arguments.items())


class _ModelSearch:
    """The descent through a `SearchSpace`, with every candidate that it has tried."""

    def __init__(
        self,
        build: Build,
        space: SearchSpace,
        *,
        criterion: Criterion,
        n_jobs: int | None,
        advance: Callable[[int], Any],
    ) -> None:
        self.problems = CandidateProblems(build, space)
        self.space = space
        self.criterion = criterion
        self.n_jobs = n_jobs
        self.advance = advance
        #: By the text of their arguments: the fits, and why the other candidates have none.
        self.fits: dict[str, Fit] = {}
        self.errors: dict[str, ValueError] = {}
        #: The candidates that had no hope, each with the one that it could not beat.
        self.hopeless: set[tuple[str, str]] = set()
        #: Each candidate's estimates: as it was asked for, and then with each smaller spline.
        self.attempts: dict[str, list[Neighbour]] = {}

    def run(self, poolings: Sequence[int | None]) -> None:
        """Take the module's four steps, from the first of these poolings that can be fitted."""
        space = self.space
        one_family = self._descend(
            self._first(poolings), space.other_families, space.other_truncation
        )
        if one_family.archimedean is not None:  # the caller has fixed it
            return
        tree_moves = [partial(space.other_tree, tree=tree) for tree in range(space.most_trees)]
        whole_trees = self._descend(one_family, *tree_moves, space.other_truncation)
        best_vine = self._vary_edges(whole_trees)
        if space.has_every_kind:
            self._try_other_kinds(whole_trees)
            is_independent = best_vine.trees == ("independence",)
            self._finish_second_tree(one_family if is_independent else best_vine)

    def ranking(self) -> list[Fit]:
        """The distinct fits, best first.

        The winner is fitted anew, as its call will fit it, with any restarts. Should that cost it
        the lead, the same goes for its successor.
        """
        fits = {_as_text(arguments_of(fit.problem)): fit for fit in self.fits.values()}
        confirmed = set()
        while True:
            leader = best_of(fits, lambda key: self._rank_of(fits[key]))
            if leader in confirmed:
                return best_first(fits.values(), self._rank_of)
            fits[leader] = with_valid_splines(fit_problem(fits[leader].problem), fit_problem)
            confirmed.add(leader)
            self.advance(1)

    def score(self, fit: Fit) -> float:
        return -2.0 * fit.estimate.llf + self._penalty(fit.problem)

    def _penalty(self, problem: Problem) -> float:
        return self.criterion.penalty(problem, self.space.choices_in(problem))

    def _first(self, poolings: Sequence[int | None]) -> ModelSpec:
        """The first candidate that can be fitted."""
        for first in map(self.space.first, poolings):
            for spec in [first, *self.space.other_margins(first)]:
                self._fit_new([spec], start=spec, screen=False)
                if self._fit_of(spec) is not None:
                    return spec
        raise next(iter(self.errors.values()))

    def _descend(self, best: ModelSpec, *copula_moves: Move) -> ModelSpec:
        """Vary each choice in turn, until none gains. The copula makes only the `copula_moves`.

        The terminal event's family comes last: until it leaves independence, fits are cheap.
        """
        previous = None
        while best != previous:
            previous = best
            best = self._vary_each(
                best,
                self.space.other_margins,
                self.space.other_pooling,
                self.space.other_terminal_margins,
                *copula_moves,
                self.space.other_terminal_families,
            )
        return best

    def _vary_edges(self, vine: ModelSpec) -> ModelSpec:
        """Let each edge in turn take another family.

        The margins may have made up for a wrong one, and it may have hidden a further tree.
        """
        best = vine
        for tree, place in self.space.open_edges(vine):
            others = self.space.other_edge(best, tree, place)
            best = self._best_of([best, *others], start=best, screen=True)
        if best != vine:
            further_tree = partial(self.space.other_tree, tree=len(vine.trees))
            best = self._vary_each(
                best, self.space.other_margins, further_tree, self.space.other_terminal_families
            )
        return best

    def _try_other_kinds(self, vine: ModelSpec) -> None:
        """Descend within each plainer kind of copula, from the best vine's other choices."""
        if len(vine.trees) > 1:
            one_tree = self._best_of([vine._replace(trees=vine.trees[:1])], start=vine)
            self._vary_edges(self._descend(one_tree, self.space.other_families))
        if archimedean := self.space.archimedean_copulas(vine):
            self._descend(self._best_of(archimedean, start=vine), self.space.archimedean_copulas)
        self._descend(self._best_of([vine.as_archimedean("independence")], start=vine))

    def _finish_second_tree(self, vine: ModelSpec) -> None:
        """Fit a vine of one tree with a second, if that was given up as hopeless.

        The table's best deeper vine would otherwise be one from early in the search, which lags
        for its margins or its terminal family, and not for its depth.
        """
        if len(vine.trees) == 1:
            self._fit_new(self.space.other_truncation(vine)[:1], start=vine, screen=False)

    def _vary_each(self, best: ModelSpec, *moves: Move) -> ModelSpec:
        """Make each move once, from the best candidate so far."""
        for move in moves:
            fit = self._fit_of(best)
            costly = fit is not None and work_of(fit.problem) > _COSTLY
            best = self._best_of([best, *move(best)], start=best, screen=costly)
        return best

    def _best_of(
        self, specs: Sequence[ModelSpec], start: ModelSpec, screen: bool = False
    ) -> ModelSpec:
        """The best of some candidates, or the first among equals."""
        self._fit_new(specs, start, screen)
        return best_of(specs, self._rank)

    def _fit_new(self, specs: Sequence[ModelSpec], start: ModelSpec, screen: bool) -> None:
        """Fit the candidates that are new, each from the estimate of `start`.

        With `screen`, only those that might beat `start` are fitted.
        """
        start_key = self._key(start)
        problems = {}
        for spec in specs:
            key = self._key(spec)
            if key in self.fits or key in self.errors or key in problems:
                continue
            if screen and (key, start_key) in self.hopeless:
                continue
            try:
                problems[key] = self.problems.problem(spec)
            except ValueError as error:
                self.errors[key] = error
        rival = self._fit_of(start) if screen else None
        while problems:
            fits = self._fit_problems(problems, start_key, rival)
            for key in problems.keys() - fits.keys():
                self.hopeless.add((key, start_key))
                self.fits.pop(key, None)  # its larger spline was no distribution
            self.fits |= fits
            smaller = {key: one_size_smaller(fit) for key, fit in fits.items()}
            problems = {
                key: self.problems.sharing_margins(problem)
                for key, problem in smaller.items()
                if problem is not None
            }

    def _fit_problems(
        self, problems: dict[str, Problem], start_key: str, rival: Fit | None
    ) -> dict[str, Fit]:
        """The fits of those problems that have a hope of beating the rival."""
        trials = [
            Trial(
                problem.model,
                self.problems.records_to_fit(problem),
                self._neighbour(problem, start_key),
                self._llf_to_beat(problem, rival),
            )
            for problem in problems.values()
        ]
        work = max(map(work_of, problems.values()))
        estimates = run_batches(fit_trials, (), trials, work, self.n_jobs, self.advance)
        fits = {}
        for (key, problem), estimate in zip(problems.items(), estimates, strict=True):
            if estimate is not None:
                fits[key] = Fit(problem, estimate, "global", "nonrobust")
                self.attempts.setdefault(key, []).append(Neighbour(problem.model, estimate))
        return fits

    def _neighbour(self, problem: Problem, start_key: str) -> Neighbour | None:
        """The start's estimate, or an earlier attempt at it that had this problem's margins."""
        if start_key not in self.fits:
            return None
        *earlier, last = self.attempts[start_key]
        for model, estimate in earlier:
            if model.margins is problem.margins and not last.estimate.failure:
                return Neighbour(model, replace(estimate, failure=None))
        return last

    def _llf_to_beat(self, problem: Problem, rival: Fit | None) -> float:
        """The log-likelihood with which a problem would draw level with its rival."""
        if rival is None or rival.estimate.failure:
            return -math.inf
        return (self._penalty(problem) - self.score(rival)) / 2.0

    def _key(self, spec: ModelSpec) -> str:
        """Candidates that come to the same arguments share a key, and so a fit."""
        return _as_text(self.problems.arguments(spec))

    def _fit_of(self, spec: ModelSpec) -> Fit | None:
        return self.fits.get(self._key(spec))

    def _rank(self, spec: ModelSpec) -> Rank:
        fit = self._fit_of(spec)
        return (True, math.inf) if fit is None else self._rank_of(fit)

    def _rank_of(self, fit: Fit) -> Rank:
        return rank(fit, self.score(fit))


def search_models(
    build: Build,
    *,
    margins: Sequence[MarginName],
    margin_roster: MarginRoster,
    candidates: Candidates,
    fixed: Mapping[str, Any],
    criterion: Criterion,
    n_jobs: int | None,
    advance: Callable[[int], Any],
) -> ModelRanking:
    """Run the search, and rank every model that it fitted.

    `fixed` has the arguments that the caller has settled, and `advance` counts the fits.
    """
    if "pool_from" in fixed:
        poolings = [fixed["pool_from"]]
    else:
        poolings = [2, 1, *range(3, LIMITS["pool_from"] + 1)]
    problem = _any_problem(build, poolings)
    problem.weighting.check_searchable("select_model")
    support = Support(problem.counts, criterion.least_subjects)
    if "dependence" in fixed:  # its covariates need an edge to act on
        support = support.allowing_first_edge()
    space = SearchSpace(
        margins=margins,
        margin_roster=margin_roster,
        candidates=candidates,
        fixed=fixed,
        support=support,
        root_argument_names=list(problem.root.arguments),
    )
    # The poolings that the events support come first.
    poolings.sort(key=lambda gap: gap is not None and not space.can_pool_from(gap))
    search = _ModelSearch(build, space, criterion=criterion, n_jobs=n_jobs, advance=advance)
    with shared_set_up():
        search.run(poolings)
    left_out = {key: str(error) for key, error in search.errors.items()}
    fits = search.ranking()
    return ModelRanking(fits, list(map(search.score, fits)), left_out, criterion, space)


def _any_problem(build: Build, pooling: Sequence[int | None]) -> Problem:
    """Some model of the records, from which to count their events before the search.

    A term in `gap_index` may have a meaning under one pooling and none under another.
    """
    errors = []
    for pool_from in pooling:
        try:
            return build({"margins": "weibull", "pool_from": pool_from, "families": "frank"})
        except ValueError as error:
            errors.append(error)
    raise errors[0]
