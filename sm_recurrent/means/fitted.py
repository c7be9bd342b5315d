"""The fitted mean number of events in each group, with its notes and warnings."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sm_recurrent.core.errors import (
    check_count,
    warn,
)
from sm_recurrent.core.limits import (
    MOST_DRAWS,
    MOST_FITTED_MEANS,
    MOST_SIMULATED_SUBJECTS,
    MOST_VALUES,
    check_size,
)
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.parallel import generator
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.means import beyond_records, observed_support
from sm_recurrent.means.beside import observed_beside
from sm_recurrent.means.cohorts import Cohorts, Variable
from sm_recurrent.means.computed_columns import tied_to
from sm_recurrent.means.curves import Groups, MeanCurves, checked_times
from sm_recurrent.means.dependent_leaving import dependence_within
from sm_recurrent.means.effort import AMPLE, Effort
from sm_recurrent.means.observed import (
    ends_at_events,
    histories_like_the_fit,
    observed_like_the_fit,
    tabulated,
)
from sm_recurrent.means.simulated import BATCHES, FittedMean, Simulated
from sm_recurrent.means.with_errors import MeanSimulation, usable
from sm_recurrent.prediction.future_counts import (
    MOST_COUNTED,
    NEGLIGIBLE,
    advice_on_endless_histories,
)
from sm_recurrent.prediction.next_gap import Forecaster


def fitted_means(
    fit: Fit,
    times: Any,
    by: Any,
    caller: Mapping[str, Any],
    measure: str,
    standardize: bool,
    nsim: int | None,
    rng: Any,
) -> MeanCurves:
    """The model's `measure` at the `times`, in the groups of `by`, with its notes and warnings.

    With `standardize`, every group has all the subjects, with that group's value of `by`.
    Otherwise each has its own subjects. `caller` holds the names that `by` may use.
    """
    times_as_given = times
    times = checked_times(times, measure)
    cautions = []
    standardized = by is not None and standardize
    if standardized:
        variable = Variable.of(fit.problem, by, caller)
        cohorts = Cohorts.standardized(fit.problem, variable)
        groups = Groups.from_split(by, variable.split, variable.level)
        cautions = _on_computed_columns(variable)
        over = f"over all subjects' first rows, with each value of {by} in turn"
    else:
        groups = Groups.of(fit.problem, by, caller)
        cohorts = Cohorts.observed(fit.records, groups.of_subject)
        over = "over the subjects' first rows"
        if by is not None:
            over += " within each group"
    if nsim is not None:
        nsim = _checked_nsim(nsim, len(groups.keys))
    _check_sizes(fit, len(groups.keys), len(times))
    effort = Effort.of(fit, len(groups.keys), nsim)
    curves, simulated = _simulated_means(
        fit, cohorts, groups, times, measure=measure, effort=effort, rng=rng
    )
    observed = observed_beside(fit.problem, groups, times_as_given, measure, standardized)
    curves = replace(curves, observed=observed.estimate)
    cautions += _shortfalls(fit, groups, simulated)
    cautions += beyond_records.cautions(fit.problem, curves, observed.is_biased)
    for caution in cautions:
        warn(caution)
    method = f"The model's mean, averaged {over}. The errors take those covariates as given."
    if by is not None and not standardized:
        method += (
            " So a contrast includes any imbalance in the covariates, and its p-value is no test "
            f"of an effect of {by}."
        )
    return replace(curves, notes=[method, *cautions, *curves.notes, *observed.notes])


def _on_computed_columns(variable: Variable) -> list[str]:
    """The caution that is due if other columns seem to have been computed from this one."""
    by = variable.name
    tied = ", ".join(tied_to(variable.level, variable.others))
    caution = (
        f"The values of {tied} are tied to those of {by}, as they are if a column was computed "
        f"from {by} outside the formula. A standardised mean changes {by} and no other column, so "
        "it averages over subjects who cannot exist. Write such a term in the formula, as in "
        f"{by}:x or I({by} == 2), or use standardize=False."
    )
    return [caution] if tied else []


def _simulated_means(
    fit: Fit,
    cohorts: Cohorts,
    groups: Groups,
    times: Array,
    *,
    measure: str,
    effort: Effort,
    rng: Any,
) -> tuple[MeanCurves, Simulated]:
    """The curves, whose variance includes the simulation's, and the simulation at the estimate."""
    rising, place = np.unique(times, return_inverse=True)
    seed = int(generator(rng).integers(2**63))
    source = FittedMean(fit.problem, Forecaster.of(fit), cohorts, seed=seed)
    simulation = MeanSimulation(fit, source, rising, measure, effort, groups.reference)
    estimate, of_estimates, noise, simulated, nsim = simulation.run()

    deviations = np.concatenate([of_estimates.deviations, noise])[..., place]
    deviations = deviations + 0.0 * estimate[:, place]  # NaN where there is no estimate
    signs = np.append(of_estimates.signs, np.ones(BATCHES))

    with np.errstate(all="ignore"):
        relative_noise = np.sqrt((noise**2).sum(axis=0)) / of_estimates.se
    relative_noise = relative_noise[np.isfinite(relative_noise) & np.isfinite(estimate)]
    curves = MeanCurves(
        groups,
        times,
        measure,
        estimate=estimate[:, place],
        variance=np.tensordot(signs, deviations**2, 1),
        covariance=np.tensordot(signs, deviations * deviations[:, [groups.reference]], 1),
        draws=None if of_estimates.draws is None else of_estimates.draws[..., place],
        notes=_on_the_simulation(relative_noise, nsim, groups),
        beyond_records=np.where(np.isnan(estimate), np.nan, simulated.beyond_records)[:, place],
    )
    return curves, simulated


def _on_the_simulation(relative_noise: Array, nsim: int, groups: Groups) -> list[str]:
    """The note on the simulation's errors, which are given as fractions of the estimates' own."""
    if not relative_noise.any():
        return []
    typical = float(np.median(relative_noise))
    size = f"about {typical:.0%}" if typical >= 0.01 else "under 1%"
    per_group = "" if groups.by is None else " a group"
    note = (
        f"From {nsim:,} simulated histories{per_group}. The errors include the simulation's, "
        f"{size} of their size."
    )
    if typical > 0.1:
        note += " A larger nsim lowers that."
    return [note]


def _checked_nsim(nsim: Any, groups: int) -> int:
    nsim = check_count("nsim", nsim)
    check_size({"nsim": nsim}, MOST_DRAWS, "Lower it: more draws would change little.")
    check_size({"groups": groups, "nsim": nsim}, MOST_SIMULATED_SUBJECTS, "Lower nsim.")
    return nsim


def _check_sizes(fit: Fit, groups: int, times: int) -> None:
    check_size({"groups": groups, "len(times)": times}, MOST_FITTED_MEANS, "Use a coarser grid.")
    sizes = {"groups": groups, "len(times)": times, "replicates": fit.stage.forecast_points(fit)}
    check_size(sizes, MOST_VALUES, "Ask for fewer times.")


def _shortfalls(fit: Fit, groups: Groups, simulated: Simulated) -> list[str]:
    """Why a mean is missing or too low."""
    cautions = []
    unsettled = simulated.unsettled.any(axis=1)
    if unsettled.any():
        cautions.append(
            f"The mean{groups.named(unsettled)} does not settle, and is NaN: a few simulated "
            "histories with very many events carry it, and it may be infinite. "
            + advice_on_endless_histories(fit.problem)
        )
    unknown = simulated.unknown.any(axis=1)
    if unknown.any():
        who = f"some histories{groups.named(unknown)}"
        cautions.append(fit.stage.wording.no_prediction.format(who=who))
    exhausted = np.where(simulated.unknown, 0.0, simulated.exhausted).max()
    if exhausted > NEGLIGIBLE:
        cautions.append(_on_exhausted_histories(fit, exhausted))
    return cautions


def _on_exhausted_histories(fit: Fit, fraction: float) -> str:
    """The caution for a mean in which this `fraction` of the histories ran out of gaps."""
    horizon = fit.structure.horizon
    reach = f"which up to {fraction:.0%} of the simulated histories reach"
    if horizon >= MOST_COUNTED:
        return (
            f"Counts stop at {MOST_COUNTED} events, {reach}, so the mean is NaN there. Ask for "
            "shorter times."
        )
    if fit.structure.pool_from:
        remedy = (
            f"Despite pool_from={fit.structure.pool_from}, the copula stops there. A vine counts "
            f"all if pool_from + trunc_level is {horizon} or less."
        )
    else:
        remedy = "A one-stage model with pool_from counts all."
    return f"The mean counts only the first max_gaps={horizon} events, {reach}. {remedy}"


def fitted_and_observed(fit: Fit, groups: Groups) -> tuple[MeanCurves, MeanCurves]:
    """Both means within the observed groups, on a fine grid, for a plot that compares them."""
    means = observed_like_the_fit(fit.problem, groups, fit.clusters)
    model = Forecaster.of(fit)
    if changing := fit.records.changing:
        warn(
            f"{', '.join(changing)} changes {fit.records.when_changing}, and the fitted mean keeps "
            "each subject's first value. So the curves can differ even if the model is right."
        )
    for caution in ends_at_events([mean.sample for mean in means], tolerated=0.05):
        warn(f"{caution} The observed curve then lies below that of a right model.")
    times = np.linspace(0.0, max(mean.well_followed for mean in means), 400)
    fitted = _fitted_like_the_observed(fit, model, groups, times)
    observed = tabulated(means, groups, times, "events")
    for caution in observed_support.caution_of_a_plot(means, observed):
        warn(caution)
    if dependence_within(histories_like_the_fit(fit.problem)[0], groups):
        note = "Leaving depends on the events, which biases the observed mean"
        observed = replace(observed, notes=[note])
    return fitted, observed


def _fitted_like_the_observed(
    fit: Fit, model: Forecaster, groups: Groups, times: Array
) -> MeanCurves:
    """The fitted means of the subjects who were followed from time zero, without errors."""
    from_origin = np.flatnonzero(fit.sample.entry.times == 0)
    cohorts = Cohorts.observed(fit.records.take(from_origin), groups.of_subject[from_origin])
    source = FittedMean(fit.problem, model, cohorts, seed=0)
    simulated = source.simulate_all(model, times, "events", AMPLE)
    if fit.structure.horizon < MOST_COUNTED:  # the observed mean is capped alike
        simulated = simulated._replace(exhausted=np.zeros_like(simulated.exhausted))
    estimate = usable(fit, simulated)
    if fit.stage.has_step_curves:  # the curve just ends where the margins do
        simulated = simulated._replace(unknown=np.zeros(estimate.shape, bool))
    for shortfall in _shortfalls(fit, groups, simulated):
        warn(shortfall)
    missing = np.full_like(estimate, np.nan)
    return MeanCurves(groups, times, "events", estimate, variance=missing, covariance=missing)
