"""What one- and two-stage estimation share: the parameters, and the search for the best."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sm_recurrent.copulas.pairs.base import STRONGEST_TAU
from sm_recurrent.core.errors import RecordError
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample
from sm_recurrent.estimation.copula_block import CopulaBlock
from sm_recurrent.estimation.forecast import Curves, Forecaster
from sm_recurrent.estimation.likelihood import Likelihood, Likelihoods
from sm_recurrent.estimation.lockstep import FEWEST, climb_together
from sm_recurrent.estimation.margin_block import MarginBlock
from sm_recurrent.estimation.optimizer import (
    SCIPY_METHODS,
    Box,
    Objective,
    Optimum,
    maximize,
    scipy_search,
)

STRATEGIES = ("global", "sequential")
METHODS = ("newton", *SCIPY_METHODS)

#: With fewer events than this for each parameter of some gap, the likelihood may have several
#: maxima, and the search starts again from other strengths of dependence.
_THIN = 5
_RESTARTS = 10
#: A search that fails this often from other starts has met a likelihood without a maximum.
_RETRIES = 2
_PILOT = 4000
#: A log-likelihood that exceeds another by this much belongs to another maximum.
HIGHER = 1e-4


class Settings(NamedTuple):
    """How to fit. `start` and `guess`, the information there, are on the working scale."""

    strategy: str = "global"
    start: Array | None = None
    guess: Array | None = None
    method: str = "newton"
    maxiter: int | None = None
    #: Whether to confirm the optimum with the Hessian even where nothing is in doubt.
    certify: bool = True
    #: Whether to look for other maxima even if the first search converged.
    explore: bool = True


@dataclass(frozen=True, eq=False)
class Estimate:
    """A fit on the working scale. `failure` says why it did not converge."""

    point: Array
    llf: float
    failure: str | None
    iterations: int
    information: Array | None = None
    exact: bool = False


class Estimator(ABC):
    """A model's parameters and how to estimate them. It holds no records.

    The optimiser sees the *working* scale. Users see the *natural* scale. The *reported*
    scale between them is the natural one with logs for the positive parameters.
    """

    #: The covariance types of each strategy, the default first.
    cov_types: dict[str, tuple[str, ...]]

    def __init__(self, copula: CopulaBlock, names: list[str]) -> None:
        self.copula, self.structure, self.names = copula, copula.structure, names
        self.size = len(names)
        self.offset = self.size - copula.size
        unbounded = np.full(self.offset, np.inf)
        self.lower = np.concatenate([-unbounded, copula.lower])
        self.upper = np.concatenate([unbounded, copula.upper])
        self.positive = np.zeros(self.size, bool)

    @abstractmethod
    def check(self, sample: Sample) -> None:
        """Raise a `RecordError` unless the sample can determine every parameter."""

    @abstractmethod
    def margins_of(self, samples: list[Sample]) -> MarginBlock | Array:
        """The parametric margins, or the ``z`` of these samples' pseudo-observations."""

    def likelihood(self, sample: Sample) -> Likelihood:
        return Likelihood(sample, self.margins_of([sample]), self.copula)

    @abstractmethod
    def start(self, sample: Sample) -> Array: ...

    @abstractmethod
    def curves(self, sample: Sample | None, point: Array) -> Curves:
        """The fitted margins."""

    @abstractmethod
    def check_sequential(self, sample: Sample) -> None:
        """Raise an error unless each parameter belongs to one step."""

    @abstractmethod
    def _fit_sequential(self, sample: Sample, point: Array, settings: Settings) -> Estimate: ...

    @abstractmethod
    def covariance(
        self, sample: Sample, estimate: Estimate, strategy: str, kind: str, clusters: Array | None
    ) -> Array:
        """The working covariance, with zeros for the parameters on the edge of their range."""

    def report(self, point: Array) -> Array:
        return self.copula.report(point)

    def unreport(self, reported: Array) -> Array:
        return self.copula.unreport(reported)

    def natural(self, point: Array) -> Array:
        return self.exponentiated(self.report(point))

    def exponentiated(self, reported: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.exp(reported, out=reported.copy(), where=self.positive)

    def working(self, natural: Array) -> Array:
        reported = natural.copy()
        reported[..., self.positive] = np.log(natural[..., self.positive])
        return self.unreport(reported)

    def at_edge(self, point: Array) -> Array:
        """Which estimates are independence at the edge of their range."""
        return (point == 0) & (self.lower == 0)

    def forecaster(self, point: Array, curves: Curves) -> Forecaster:
        return Forecaster.fitted(self.copula, point[self.offset :], curves)

    def fit(self, sample: Sample, settings: Settings) -> Estimate:
        # Trial points may overflow. They are rejected, and no result that is not finite counts
        # as converged.
        with np.errstate(all="ignore"):
            start = (
                self._first_guess(sample, settings) if settings.start is None else settings.start
            )
            if settings.strategy == "sequential":
                return self._fit_sequential(sample, start, settings)
            best = self._search(self.likelihood(sample), start, self._all, settings, sample)
            failure = self._failure(best, self._all)
        return Estimate(
            best.point, best.value, failure, best.iterations, best.information, best.exact
        )

    def _first_guess(self, sample: Sample, settings: Settings) -> Array:
        """For a large sample, the fit of a few thousand of its subjects."""
        step = len(sample.sizes) // _PILOT
        if step >= 8:
            pilot = sample.take(np.arange(0, len(sample.sizes), step))
            with suppress(RecordError):
                self.check(pilot)
                quick = Settings(settings.strategy, self.start(pilot), maxiter=50, certify=False)
                if not (estimate := self.fit(pilot, quick)).failure:
                    return estimate.point
        return self.start(sample)

    def information(self, sample: Sample, estimate: Estimate) -> Array:
        """Minus the Hessian of the whole likelihood at an estimate."""
        if estimate.information is not None and estimate.exact:
            return estimate.information
        return self.likelihood(sample).with_information(estimate.point, self._all)[2]

    def refit(self, samples: list[Sample], settings: Settings) -> list[Estimate]:
        """Fit samples whose estimates lie near the start, such as a bootstrap's."""
        if settings.guess is None or settings.start is None or len(samples) < FEWEST:
            return [self.fit(sample, settings) for sample in samples]
        with np.errstate(all="ignore"):
            together = Likelihoods(samples, self.margins_of(samples), self.copula)
            points = np.tile(settings.start, (len(samples), 1))
            found = climb_together(
                together.evaluate, points, settings.guess, self.lower, self.upper
            )
        return [self.finish(*each, settings) for each in zip(samples, found, strict=True)]

    def finish(self, sample: Sample, best: Optimum, settings: Settings) -> Estimate:
        """Accept what `climb_together` found, or go on from there if that has not converged."""
        if self._failure(best, self._all):
            return self.fit(sample, settings._replace(start=best.point, guess=best.information))
        return Estimate(best.point, best.value, None, best.iterations)

    @cached_property
    def _all(self) -> Array:
        return np.arange(self.size)

    def _search(
        self, objective: Objective, start: Array, free: Array, settings: Settings, sample: Sample
    ) -> Optimum:
        if not len(free):
            return Optimum(start, float(objective.evaluate(start)[0]), "converged")
        box = Box(self.lower, self.upper, free)
        maxiter = 150 + 2 * len(free) if settings.maxiter is None else settings.maxiter
        earlier = 0
        if settings.method != "newton" and maxiter:
            start, earlier = scipy_search(objective, start, box, settings.method, maxiter)
        best = maximize(objective, start, box, maxiter, settings.guess, settings.certify)
        best.iterations += earlier
        if settings.maxiter is not None and best.status == "iterations":
            return best
        for tried, other in enumerate(self._other_starts(sample, best, free, settings.explore)):
            failed = self._failure(best, free) is not None
            if failed and tried >= _RETRIES:
                break
            found = maximize(objective, other, box, maxiter, certify=False)
            # Among equals, one that converged is preferred.
            margin = -1e-6 if failed and not self._failure(found, free) else HIGHER
            if found.value > best.value + margin:
                converged = found.status == "converged"
                earlier = best.iterations + found.iterations * converged
                best = maximize(objective, found.point, box, maxiter) if converged else found
                best.iterations += earlier
        return best

    def is_thin(self, sample: Sample) -> bool:
        """Whether some gap has too few events to trust a single search."""
        if not self.copula.edges:
            return False
        later = [edge.later for edge in self.copula.edges]
        last, each = max(later), self.copula.size / len(later)
        events = sample.events + [0] * (last + 1)
        if self.structure.pool_from:
            events[last] = sum(events[last:])
        return any(events[j] < _THIN * (2 + each * later.count(j)) for j in range(last + 1))

    def _other_starts(
        self, sample: Sample, first: Optimum, free: Array, explore: bool
    ) -> Iterator[Array]:
        """Where else to look: anywhere after a failure or in thin data, inside from an edge."""
        anywhere = first.status != "converged" or (explore and self.is_thin(sample))
        if not anywhere and not (explore and np.count_nonzero(self.at_edge(first.point))):
            return
        point, moved = first.point.copy(), free[free >= self.offset]
        if anywhere:
            point[free] = self.start(sample)[free]
            yield point
            # A Latin hypercube, so that every edge starts from weak and from strong dependence.
            levels = np.tile(np.linspace(0.06, 0.9, _RESTARTS), (len(self.copula.edges), 1))
            shares = np.random.default_rng(0).permuted(levels, axis=1).T
        else:
            moved, shares = moved[self.at_edge(point)[moved]], np.array([[0.3], [0.7]])
        for share in shares if len(moved) else ():
            low, high = np.array([edge.tau_range for edge in self.copula.edges]).T
            tau = np.where(high > 0, low + (high - low) * share, low * share)
            other = point.copy()
            other[moved] = self.copula.from_tau(tau)[moved - self.offset]
            yield other

    def _failure(self, best: Optimum, free: Array) -> str | None:
        """Why a search does not count as converged, with the remedy."""
        point = best.point[free]
        limit = (np.abs(point) >= self.upper[free]).nonzero()[0]
        if len(limit):
            return (
                f"{self.names[free[limit[0]]]} runs toward perfect dependence (Kendall's tau "
                f"beyond {STRONGEST_TAU}). Too few subjects reach that gap, or the gaps are "
                "copies of one another. Lower max_gaps or trunc_level"
            )
        if best.direction is not None:
            return self._unbounded(self._loading(best.direction))
        if best.status == "converged":
            return None
        simpler = "Check for gaps with few or tied event times, or try a simpler model"
        return {
            "iterations": f"it reached the limit of {best.maxiter} iterations, so the "
            f"likelihood may have no maximum. {simpler}, or raise maxiter",
            "stalled": f"no step raises the likelihood, yet its score is not zero. {simpler}",
            "undefined": "the likelihood is not finite at the starting values. Give start_params",
        }[best.status]

    def _loading(self, direction: Array) -> Array:
        """How far a working direction moves each named parameter, on comparable scales."""
        moved, scaling = direction.copy(), self.copula.scaling
        if scaling is not None:
            slopes = slice(self.size - len(scaling.rotation), self.size)
            moved[slopes] = scaling.loading(direction[slopes])
        return np.abs(moved)

    def _unbounded(self, loading: Array) -> str:
        involved = np.flatnonzero(loading > 0.3 * loading.max())
        names = ", ".join(self.names[i] for i in involved)
        if self.copula.scaling is not None and involved[0] >= self.offset:
            return (
                f"the likelihood is flat in {names}, because Kendall's tau runs to the end of "
                "its range for some subjects. Simplify dependence, or use a vine with a frank or "
                "gaussian edge there, which can be negative"
            )
        return (
            f"the likelihood is flat in {names}, so the estimates may be infinite. A covariate "
            "may separate the events from the censored gaps, or a gap may have too few events. "
            "Merge rare levels, remove the covariate, or lower max_gaps"
        )
