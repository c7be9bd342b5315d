"""Put the candidates of a search in order, so that every machine finds the same winner."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import TypeVar

from sm_recurrent.estimation.fit import Fit

T = TypeVar("T")

#: Whether a fit has failed to converge, and its score. The lower is the better.
Rank = tuple[bool, float]

#: Scores that differ by less than this share of their size differ by rounding errors alone.
_EQUAL = 1e-11


def rank(fit: Fit, score: float) -> Rank:
    """The key that sorts fits, best first. One that has not converged comes after all that have."""
    return fit.estimate.failure is not None, math.inf if math.isnan(score) else score


def best_of(candidates: Iterable[T], rank_of: Callable[[T], Rank]) -> T:
    """The best candidate, or the first among equals.

    Two candidates can be one model: on two gaps an Archimedean copula is a vine too, and families
    that stop at independence are all alike there. Rounding errors must not choose between those,
    since they differ from one processor to the next.
    """
    ranks = [(candidate, rank_of(candidate)) for candidate in candidates]
    any_failed, lowest = min(its_rank for _, its_rank in ranks)
    return next(
        candidate
        for candidate, (failed, score) in ranks
        if failed == any_failed and math.isclose(score, lowest, rel_tol=_EQUAL)
    )


def best_first(fits: Iterable[Fit], rank_of: Callable[[Fit], Rank]) -> list[Fit]:
    """The `best_of` the fits, and then the others by their rank."""
    fits = list(fits)
    best = best_of(fits, rank_of)
    return [best, *sorted((fit for fit in fits if fit is not best), key=rank_of)]
