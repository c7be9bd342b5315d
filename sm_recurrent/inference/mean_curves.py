"""The mean number of events in each group, observed or fitted, with errors and contrasts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from sm_recurrent.core.errors import (
    check_alpha,
    check_choice,
    check_count,
    counted,
    first_few,
    warn,
)
from sm_recurrent.core.limits import (
    MOST_DRAWS,
    MOST_REPLICATED_VALUES,
    MOST_SIMULATED_SUBJECTS,
    MOST_VALUES,
    check_size,
)
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.parallel import generator
from sm_recurrent.core.sample import Sample
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.estimation.groups import divide
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.inference.covariance import working_covariance
from sm_recurrent.inference.jackknife import JACKKNIFE_GROUPS, deviations
from sm_recurrent.inference.uncertainty import Uncertainty, critical, forecast_uncertainty, root
from sm_recurrent.prediction.cohorts import Cohorts
from sm_recurrent.prediction.counts import MOST_COUNTED, NEGLIGIBLE
from sm_recurrent.prediction.fitted_mean import BATCHES, FittedMean, Simulated
from sm_recurrent.prediction.next_gap import Forecaster
from sm_recurrent.prediction.observed_mean import MEASURES, ObservedMean, capped, followed_from_zero
from sm_recurrent.prediction.request import time_points

#: The default number of simulated histories in each group.
NSIM = 2**15


class Groups(NamedTuple):
    """The term that divides the subjects, its values, and each subject's position in them."""

    by: str | None
    keys: list[Any]
    of_subject: Array

    @classmethod
    def of(cls, problem: Problem, by: str | None, caller: Mapping[str, Any]) -> Groups:
        if by is None:
            return cls(None, [None], np.zeros(len(problem.records.ids), np.intp))
        split, cell = divide(problem, by, caller, "by")
        return cls(by, split.keys, cell)

    def named(self, which: Any) -> str:
        """`` for trt = 0, 1``, or nothing if there are no groups."""
        keys = [self.keys[i] for i in np.arange(len(self.keys))[which].ravel()]
        return "" if self.by is None else f" for {self.by} = {first_few(keys)}"


@dataclass(frozen=True, eq=False)
class MeanCurves:
    """Arrays have a row for each group and a column for each time."""

    groups: Groups
    times: Array
    measure: str
    estimate: Array
    variance: Array
    #: Each group's covariance with the first.
    shared: Array
    #: The values at the bootstrap replicates, if there are any.
    draws: Array | None = None
    #: How the numbers came about, in sentences.
    notes: list[str] = field(default_factory=list)

    def columns(self, alpha: float) -> list[Array]:
        """The estimates, their errors, and limits that are symmetric in the log."""
        lower, upper = _limits(self.estimate, root(self.variance), self.draws, alpha, log=True)
        if self.measure == "alive":
            upper = np.minimum(upper, self.times)
        return [self.estimate, root(self.variance), lower, upper]

    def contrast(self, kind: str, alpha: float) -> list[Array]:
        """The same for each later group against the first, and the p-value of no difference."""
        ratio = check_choice("contrast", kind, ("ratio", "difference")) == "ratio"
        if len(self.estimate) < 2:
            raise ValueError('A contrast needs two groups or more. Give by, as in by="trt".')
        compare, first = np.divide if ratio else np.subtract, self.estimate[:1]
        with np.errstate(all="ignore"):
            estimate = compare(self.estimate[1:], first)
            if ratio:  # nothing can be divided by a mean of zero
                estimate = np.where(first > 0, estimate, np.nan)
            slope, scale = (estimate, first) if ratio else (1.0, 1.0)
            variance = self.variance[1:] - 2 * slope * self.shared[1:] + slope**2 * self.variance[0]
            se, draws = np.sqrt(variance.clip(0.0)) / scale, None
            if self.draws is not None:
                draws = compare(self.draws[:, 1:], self.draws[:, :1])
                se = draws.std(axis=0, ddof=1)
            if ratio:  # and a ratio of zero has no log
                se = np.where(estimate > 0, se, np.nan)
            z = np.log(estimate) * estimate / se if ratio else estimate / se
        return [
            estimate,
            se,
            *_limits(estimate, se, draws, alpha, ratio),
            2 * special.ndtr(-abs(z)),
        ]


def _limits(estimate: Array, se: Array, draws: Array | None, alpha: float, log: bool) -> Array:
    with np.errstate(all="ignore"):
        if draws is not None:
            return np.quantile(draws, [check_alpha(alpha) / 2, 1 - alpha / 2], axis=0)
        reach = np.multiply.outer(critical(alpha), se)
        if not log:
            return estimate + reach
        return estimate * np.where(se == 0, 1.0, np.exp(reach / estimate))


def _checked(times: Any, measure: str) -> Array:
    check_choice("measure", measure, MEASURES)
    if np.isinf(points := time_points(times)).any():
        raise ValueError("times must be finite: a mean is taken up to a time.")
    return points


def all_gaps(problem: Problem) -> Sample:
    records, sample = problem.records, problem.sample
    if records.all_gaps is None and (sample.sizes[sample.complete] == problem.structure.gaps).any():
        raise ValueError(
            "The observed mean needs the records beyond max_gaps, which this file from an earlier "
            "release does not hold. Build the model from the data again."
        )
    return records.all_gaps or sample


def observed_groups(sample: Sample, groups: Groups) -> list[ObservedMean]:
    order = groups.of_subject.argsort(kind="stable")
    members = np.split(order, np.bincount(groups.of_subject).cumsum()[:-1])
    parts = [sample] if groups.by is None else map(sample.take, members)
    return [ObservedMean(followed_from_zero(p, groups.named(i))) for i, p in enumerate(parts)]


def observed_like_the_fit(problem: Problem, groups: Groups) -> list[ObservedMean]:
    """The observed means of as many events as the model counts."""
    if problem.structure.horizon > problem.structure.gaps:
        return observed_groups(all_gaps(problem), groups)
    return observed_groups(capped(problem.sample, problem.structure.gaps), groups)


def tabulated(means: list[ObservedMean], groups: Groups, times: Array, measure: str) -> MeanCurves:
    check_size({"groups": len(means), "len(times)": len(times)}, MOST_VALUES, "Ask for fewer.")
    estimate, variance = np.array([mean.at(times, measure) for mean in means]).swapaxes(0, 1)
    return MeanCurves(groups, times, measure, estimate, variance, 0.0 * variance)


def observed_means(problem: Problem, times: Any, groups: Groups, measure: str) -> MeanCurves:
    times, sample = _checked(times, measure), all_gaps(problem)
    means = observed_groups(sample, groups)
    found = tabulated(means, groups, times, measure)
    reach = np.array([mean.reach(measure) for mean in means])
    if (short := (np.isnan(found.estimate) & (times > reach[:, None])).any(axis=1)).any():
        warn(
            f"Follow-up ends at {reach[short].min():.6g}{groups.named(reach.argmin())}, and the "
            "observed mean is NaN beyond a group's follow-up. Ask for shorter times."
        )
    method = "Nelson and Aalen's" if sample.deaths is None else "Ghosh and Lin's"
    method = "Kaplan and Meier's" if measure == "alive" else method
    notes = [f"{method} estimate, from all gaps. The errors are robust over subjects."]
    if sample.entry is not None and (late := int(sample.copies[sample.entry > 0].sum())):
        notes.append(f"Left out for having entered late: {counted(late, 'subject')}.")
    at_event = sample.event[sample.lasts] & (sample.deaths is None or ~sample.deaths.died)
    if ended := int(sample.copies[at_event].sum()):
        notes.append(
            f"The records of {counted(ended, 'subject')} end at an event. The mean is biased if "
            "that event is why they end."
        )
    return replace(found, notes=notes)


def fitted_means(
    fit: Fit,
    times: Any,
    by: Any,
    caller: Mapping[str, Any],
    measure: str,
    standardize: bool,
    nsim: int,
    rng: Any,
) -> MeanCurves:
    times = _checked(times, measure)
    if by is not None and standardize:
        cohorts, keys = Cohorts.standardized(fit.problem, by)
        groups = Groups(by, keys, cohorts.group[:0])
        over = f"over all subjects' first rows, with each value of {by} in turn"
    else:
        groups = Groups.of(fit.problem, by, caller)
        cohorts = Cohorts.observed(fit.problem, groups.of_subject)
        over = "over the subjects' first rows" + " within each group" * (by is not None)
    found, simulated = simulated_means(fit, cohorts, groups, times, measure, nsim, rng)
    notes = [f"The model's mean, averaged {over}. The errors take those covariates as given."]
    for problem in _shortfalls(fit, groups, simulated):
        warn(problem)
        notes.append(problem)
    return replace(found, notes=notes + found.notes)


def simulated_means(
    fit: Fit, cohorts: Cohorts, groups: Groups, times: Array, measure: str, nsim: int, rng: Any
) -> tuple[MeanCurves, Simulated]:
    """The curves, whose variance includes the simulation's, and the simulation at the estimate."""
    _check_sizes(fit, len(groups.keys), len(times), check_count("nsim", nsim))
    model, (rising, place) = Forecaster.of(fit), np.unique(times, return_inverse=True)
    source = FittedMean(fit.problem, model, cohorts, nsim, int(generator(rng).integers(2**63)))
    simulated = source.simulate(model, rising, measure, source.nsim)
    estimate = _usable(fit, simulated)
    found = _uncertainty(fit, source, rising, measure, estimate)
    noise = deviations(simulated.batches) / (BATCHES - 1)
    rows = np.concatenate([found.deviations, noise])[..., place] + 0.0 * estimate[:, place]
    signs = np.append(found.signs, np.ones(BATCHES))
    variance, shared = (np.tensordot(signs, rows * other, 1) for other in (rows, rows[:, :1]))
    with np.errstate(all="ignore"):
        share = np.sqrt((noise**2).sum(axis=0)) / found.se
    share = share[np.isfinite(share) & np.isfinite(estimate)]
    notes = []
    if len(share):
        notes.append(
            f"From {source.nsim:,} simulated histories{' a group' * (groups.by is not None)}. The "
            f"errors include the simulation's, about {np.median(share):.0%} of their size."
            + " A larger nsim lowers that."
            * bool(np.median(share) > 0.1)
        )
    draws = None if found.draws is None else found.draws[..., place]
    curves = MeanCurves(groups, times, measure, estimate[:, place], variance, shared, draws, notes)
    return curves, simulated


def _check_sizes(fit: Fit, groups: int, times: int, nsim: int) -> None:
    check_size({"nsim": nsim}, MOST_DRAWS, "Lower it: more draws would change little.")
    check_size({"groups": groups, "nsim": nsim}, MOST_SIMULATED_SUBJECTS, "Lower nsim.")
    points = 2 * len(fit.point) if fit.replicates is None else len(fit.replicates.points)
    sizes = {"groups": groups, "len(times)": times, "replicates": max(points, JACKKNIFE_GROUPS)}
    check_size(sizes, MOST_REPLICATED_VALUES // 10, "Ask for fewer times.")


def _uncertainty(
    fit: Fit, source: FittedMean, times: Array, measure: str, estimate: Array
) -> Uncertainty:
    """How the means move with the parameters."""
    until = np.where(np.isnan(estimate), -np.inf, times).max(axis=1)
    # A part of the histories shows that well enough. The jackknife magnifies their error, a time
    # of death adds to it, and replicates average it out.
    part = 4 if fit.model.terminal is None else 2
    part = 1 if fit.margins.stages == 2 else part if fit.replicates is None else 16
    size = max(source.nsim // part, 64)

    def mean(model: Forecaster) -> Array:
        return source.simulate(model, times, measure, size, until).value

    if until.max() < 0:
        return Uncertainty(estimate[None], np.ones(1))
    # A simulated mean moves in small jumps, so the steps are long: to the nodes of the three-point
    # Gauss-Hermite rule, and further in a large sample.
    widest = np.sqrt(np.abs(working_covariance(fit).diagonal()).max(initial=0.0))
    found = forecast_uncertainty(fit, mean, max(3**0.5, 0.15 / widest) if widest > 0 else 1.0)
    if found.draws is None:
        return found
    with np.errstate(all="ignore"):
        centre = mean(Forecaster.of(fit))
        return replace(found, draws=found.draws * np.where(centre > 0, estimate / centre, 1.0))


def _shortfalls(fit: Fit, groups: Groups, simulated: Simulated) -> list[str]:
    """Why a mean is missing or too low."""
    found, horizon = [], fit.structure.horizon
    if (wrong := simulated.unsettled.any(axis=1)).any():
        found.append(
            f"The mean{groups.named(wrong)} does not settle, and is NaN: a few simulated histories "
            "with very many events carry it, and it may be infinite. Use predict with "
            'which="count_quantile", or another copula.'
        )
    if (wrong := simulated.unknown.any(axis=1)).any():
        who = f"some histories{groups.named(wrong)}"
        found.append(fit.margins.no_prediction.format(who=who))
    if (most := (simulated.exhausted * ~simulated.unknown).max()) > NEGLIGIBLE:
        reach = f"which up to {most:.0%} of the simulated histories reach"
        if horizon >= MOST_COUNTED:
            found.append(
                f"Counts stop at {MOST_COUNTED} events, {reach}, so the mean is NaN there. Ask for "
                "shorter times."
            )
        else:
            found.append(
                f"The mean counts only the first max_gaps={horizon} events, {reach}. A one-stage "
                "model with pool_from counts all; a vine needs pool_from + trunc_level fitted gaps."
            )
    return found


def fitted_and_observed(fit: Fit, groups: Groups) -> tuple[MeanCurves, MeanCurves]:
    """Both means within the observed groups, on a fine grid. The fitted one has no errors."""
    means, model = observed_like_the_fit(fit.problem, groups), Forecaster.of(fit)
    times = np.linspace(0.0, max(mean.well_followed for mean in means), 400)
    cohorts = Cohorts.observed(fit.problem, groups.of_subject)
    source = FittedMean(fit.problem, model, cohorts, NSIM, 0)
    simulated = source.simulate(model, times, "events", source.nsim)
    if fit.structure.horizon < MOST_COUNTED:  # the observed mean is capped alike
        simulated = simulated._replace(exhausted=0.0 * simulated.exhausted)
    # A two-stage fit's curve just ends where its margins do.
    for problem in _shortfalls(
        fit, groups, simulated._replace(unknown=simulated.unknown & (fit.margins.stages == 1))
    ):
        warn(problem)
    estimate = _usable(fit, simulated)
    fitted = MeanCurves(groups, times, "events", estimate, np.nan * estimate, np.nan * estimate)
    return fitted, tabulated(means, groups, times, "events")


def _usable(fit: Fit, simulated: Simulated) -> Array:
    endless = (simulated.exhausted > NEGLIGIBLE) & (fit.structure.horizon >= MOST_COUNTED)
    return np.where(simulated.unsettled | simulated.unknown | endless, np.nan, simulated.value)
