"""``select``: choose a model's copula, with its margins, covariates and truncation as they are.

Each candidate is fitted to the same records. With ``k`` parameters and ``n`` subjects, they are
ranked by ``AIC = -2 llf + 2 k`` or ``BIC = -2 llf + k log n``.

The exhaustive search fits every combination of families in the first trees, with Frank's copula in
the deeper ones. The stepwise search goes once through the edges, tree by tree, and gives each the
best family with the others as they stand. Both add independence and the Archimedean copulas.

References
----------
Barthel, Geerdens, Czado and Janssen, arXiv:1712.05845, Section 7, where the exhaustive search is
applied to the asthma data.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sm_recurrent.copulas.candidates import Candidates
from sm_recurrent.copulas.specs import Archimedean, Copula, DVine
from sm_recurrent.core.errors import check_choice, check_count, counted, first_few, warn
from sm_recurrent.core.extensions import names_of
from sm_recurrent.core.parallel import check_workers, run_batches
from sm_recurrent.core.progress import progress_bar
from sm_recurrent.estimation.estimable import check_estimable
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.estimation.maxima import Estimate, Settings, is_thin
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.estimation.strategies import STRATEGIES, estimate
from sm_recurrent.search.candidate_fits import (
    Job,
    Neighbour,
    better,
    fit_quickly,
    fit_thoroughly,
    in_doubt,
)
from sm_recurrent.search.effort import announce, seconds_for, work_of
from sm_recurrent.search.ranking import Rank, best_first, best_of, rank

MOST_CANDIDATES = 10_000
#: In a search of more candidates than this, only the finalists get restarts.
_SMALL_SEARCH = 100
_FINALISTS = 10

#: The name of each edge's family, tree by tree.
Trees = list[list[str]]


class CopulaRanking(NamedTuple):
    """The fits, best first, and the candidates that could not be fitted, with the reason."""

    fits: list[Fit]
    left_out: dict[str, str]


class _CopulaSearch:
    """The candidates fitted so far, by the label of their copula.

    In a `quick` search each gets one climb, and `restart_finalists` makes up for that.
    """

    def __init__(
        self,
        problem: Problem,
        candidates: Candidates,
        *,
        criterion: str,
        strategy: str,
        n_jobs: int | None,
        quick: bool,
    ) -> None:
        self.problem = problem
        self.candidates = candidates
        self.criterion = criterion
        self.strategy = strategy
        self.n_jobs = n_jobs
        self.quick = quick
        self.fits: dict[str, Fit] = {}
        self.left_out: dict[str, str] = {}

    def vine(self, trees: Trees) -> DVine:
        """The vine of these families, pooled as the model is."""
        pool_from = self.problem.structure.pool_from
        if pool_from:  # a pooled vine lists pool_from edges a tree, even if the gaps end sooner
            trees = [tree + tree[-1:] * (pool_from - len(tree)) for tree in trees]
        return DVine(self.candidates.families.parts(trees), pool_from=pool_from)

    def rank(self, fit: Fit) -> Rank:
        return rank(fit, getattr(fit, self.criterion))

    def fit(self, copulas: Sequence[Copula], advance: Callable[[int], Any]) -> list[Fit]:
        """The fits of those of these copulas that the model can have. None is fitted twice."""
        problems = self._problems(copulas)
        labels = [problem.structure.label for problem in problems]
        new = {
            label: problem
            for label, problem in zip(labels, problems, strict=True)
            if label not in self.fits
        }
        estimates = self._estimates(list(new.values()), advance)
        advance(len(copulas) - len(new))
        for (label, problem), fitted in zip(new.items(), estimates, strict=True):
            strategy = self._strategy_for(problem)
            default_cov_type = problem.stage.cov_types[strategy][0]
            self.fits[label] = Fit(problem, fitted, strategy, default_cov_type)
        return [self.fits[label] for label in labels]

    def _problems(self, copulas: Sequence[Copula]) -> list[Problem]:
        """The model with each of these copulas. Those that it cannot have go to `left_out`."""
        problems = []
        for copula in copulas:
            try:
                problem = self.problem.with_copula(copula)
                if "dependence" in self.problem.reader.formulas:
                    check_estimable(problem.model, self.problem.sample)
            except ValueError as error:
                self.left_out[_name_of(copula)] = str(error)
            else:
                problems.append(problem)
        return problems

    def _strategy_for(self, problem: Problem) -> str:
        """An Archimedean copula is always fitted globally."""
        return "global" if problem.structure.exchangeable else self.strategy

    def _estimates(self, problems: list[Problem], advance: Callable[[int], Any]) -> list[Estimate]:
        """Estimate these problems in batches, quickly or thoroughly by the search's size."""
        jobs = [
            Job(problem.model, problem.stage.strategies[self._strategy_for(problem)])
            for problem in problems
        ]
        sample = self.problem.sample
        work = work_of(self.problem)
        if self.quick:
            shared = (sample, self._anchor())
            return run_batches(fit_quickly, shared, jobs, work, self.n_jobs, advance)
        return run_batches(fit_thoroughly, (sample,), jobs, work, self.n_jobs, advance)

    def _anchor(self) -> Neighbour | None:
        """The best global fit so far, from which a batch starts."""
        fits = [fit for fit in self.fits.values() if fit.strategy == "global"]
        best = min(fits, key=self.rank, default=None)
        return None if best is None else Neighbour(best.model, best.estimate)

    def restart_finalists(self) -> None:
        """Give those of the best candidates that may have other maxima a fit of their own."""
        finalists = sorted(self.fits.values(), key=self.rank)[:_FINALISTS]
        doubtful = [
            fit
            for fit in finalists
            if in_doubt(fit.model, fit.estimate) or is_thin(fit.model, fit.sample)
        ]
        jobs = [Job(fit.model, fit.stage.strategies[fit.strategy]) for fit in doubtful]
        shared = (self.problem.sample,)
        work = work_of(self.problem)
        estimates = run_batches(fit_thoroughly, shared, jobs, work, self.n_jobs, _no_progress)
        for fit, restarted in zip(doubtful, estimates, strict=True):
            best = better(cold=restarted, warm=fit.estimate)
            self.fits[fit.structure.label] = replace(fit, estimate=best)


def _no_progress(count: int) -> None:
    """Stands in for the progress bar, for fits that it does not count."""


def _name_of(copula: Copula) -> str:
    if isinstance(copula, Archimedean):
        return f"Archimedean {names_of(copula.family)}"
    return str(copula)


def select(
    problem: Problem,
    candidates: Any,
    *,
    search: str,
    trees: int,
    criterion: str,
    strategy: str,
    n_jobs: int | None,
    progress: bool | None,
) -> CopulaRanking:
    """Rank the candidate copulas of a model. The arguments are those of `GapTimeModel.select`."""
    listed = Candidates(candidates)
    names = listed.family_names
    check_choice("search", search, ("exhaustive", "stepwise"))
    check_choice("criterion", criterion, ("aic", "bic"))
    check_choice("strategy", strategy, STRATEGIES)
    check_workers(n_jobs)
    problem.weighting.check_searchable("select")
    trees = check_count("trees", trees)
    all_frank = _all_frank(problem)
    if not names or not all_frank:
        raise ValueError(
            "There is nothing to choose: select needs candidates, and two gaps or more."
        )
    if search == "exhaustive":
        open_edges = _edge_count(all_frank[:trees])
        _check_combinations(len(names), open_edges)
        vine_count = len(names) ** open_edges
    else:
        names = list(dict.fromkeys([*names, "independence"]))
        open_edges = _edge_count(all_frank)
        vine_count = open_edges * len(names)
    archimedean = [listed.archimedean(name) for name in ["independence", *listed.generator_names]]
    total = vine_count + len(archimedean)
    searcher = _CopulaSearch(
        problem,
        listed,
        criterion=criterion,
        strategy=strategy,
        n_jobs=n_jobs,
        quick=total > _SMALL_SEARCH,
    )
    _check_feasible(searcher, all_frank, total)

    with progress_bar("select", total, progress) as advance:
        if search == "exhaustive":
            combinations = product(names, repeat=open_edges)
            vines = [searcher.vine(_with_families(all_frank, each)) for each in combinations]
            if searcher.quick:  # the first of every batch then has a fit to start from
                searcher.fit([vines.pop()], advance)
            searcher.fit([*vines, *archimedean], advance)
        else:
            _stepwise(searcher, all_frank, names, advance)
            searcher.fit(archimedean, advance)
        if searcher.quick:
            searcher.restart_finalists()
    return _ranking(searcher)


def _all_frank(problem: Problem) -> Trees:
    """The vine with the model's truncation and pooling, and Frank's copula on every edge."""
    trunc_level = getattr(problem.copula, "trunc_level", None)
    vine = DVine("frank", trunc_level, pool_from=problem.structure.pool_from)
    return names_of(vine._trees(problem.structure.gaps))


def _edge_count(trees: Trees) -> int:
    return sum(map(len, trees))


def _check_combinations(families: int, edges: int) -> None:
    if edges * math.log(families) > math.log(MOST_CANDIDATES + 0.5):
        raise ValueError(
            f"An exhaustive search would fit {families}^{edges} candidates, and the limit is "
            f'{MOST_CANDIDATES:,}. Use search="stepwise", or fewer candidates or trees.'
        )


def _check_feasible(searcher: _CopulaSearch, all_frank: Trees, total: int) -> None:
    """Before any fit, refuse records that cannot carry the full vine, and warn of a long search."""
    problem = searcher.problem
    widest = problem.with_copula(searcher.vine(all_frank))
    check_estimable(widest.model, problem.sample)
    problem.stage.strategies[searcher.strategy](widest.model, problem.sample).check()
    thorough = _FINALISTS if searcher.quick else total
    announce(seconds_for(widest, total, thorough, searcher.strategy), total, searcher.n_jobs)


def _stepwise(
    searcher: _CopulaSearch, shape: Trees, names: list[str], advance: Callable[[int], Any]
) -> None:
    """Give each edge in turn the best of these families, in a vine of this shape."""
    # Undecided edges stay dependent: otherwise the margins would be biased meanwhile.
    edges = _edge_count(shape)
    chosen = ["frank" if "frank" in names else names[0]] * edges
    for i in range(edges):
        trials = [_with_families(shape, [*chosen[:i], name, *chosen[i + 1 :]]) for name in names]
        fits = searcher.fit([searcher.vine(trial) for trial in trials], advance)
        best = best_of(fits, searcher.rank).structure
        chosen = [edge.name for edge in best.edges] or ["independence"] * edges


def _with_families(shape: Trees, names: Sequence[str]) -> Trees:
    """The vine whose first edges, tree by tree, have these families."""
    given = iter(names)
    return [[next(given, name) for name in tree] for tree in shape]


def _ranking(searcher: _CopulaSearch) -> CopulaRanking:
    """Sort the fits, warn of those that failed, and confirm the winner's maximum."""
    best, *others = best_first(searcher.fits.values(), searcher.rank)
    failed = [fit.structure.label for fit in (best, *others) if fit.estimate.failure]
    if failed:
        warn(
            f"{counted(len(failed), 'candidate')} did not converge, and ranks last: "
            f"{first_few(failed, 3)}. Fit one by itself to see why.",
            ConvergenceWarning,
        )
    if not best.estimate.failure:  # confirm the winner as a fit of its own would be
        settings = Settings(best.point, explore=False)
        confirmed = estimate(best.estimator, settings)
        iterations = best.estimate.iterations + confirmed.iterations
        best = replace(best, estimate=replace(confirmed, iterations=iterations))
    return CopulaRanking([best, *others], searcher.left_out)
