"""What it does to an observed mean if leaving depends on the events so far.

The estimate takes those who are still followed to stand for everyone. If subjects with many events
leave early, the others have too few. Weighting them by their inverse chance of staying shows how
much that matters. It rests on a model of leaving, so it is a gauge and replaces no estimate.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from sm_recurrent.core.numerics import Array, quantiles_of_copies
from sm_recurrent.core.sample import Sample
from sm_recurrent.inference.leaving import Leaving, dependence_in_words
from sm_recurrent.means.curves import Groups, MeanCurves
from sm_recurrent.means.ghosh_lin import ObservedMean

#: A change matters if it is this many standard errors, and at least this share of the mean.
_LEAST_IN_ERRORS = 0.25
_LEAST_SHARE = 0.01
#: The weights are renewed this many times, after equal numbers of events.
_PERIODS = 50


def _counted(sample: Sample, groups: Groups) -> Array:
    """The subjects who count in an observed mean."""
    return np.flatnonzero((sample.entry.times == 0) & (groups.of_subject >= 0))


def _leaving_within(sample: Sample, groups: Groups) -> Leaving:
    """The leaving of the subjects who count in an observed mean, with a stratum for each group.

    No covariate is given: the mean is biased just as well if one explains the dependence.
    """
    subjects = _counted(sample, groups)
    if len(subjects) < len(sample.sizes):
        sample = sample.take(subjects)
    return Leaving(sample, groups.of_subject[subjects], np.zeros((len(subjects), 0)))


def dependence_within(sample: Sample, groups: Groups) -> str:
    """How that leaving depends on the events, as the start of a sentence; empty if it does not."""
    return dependence_in_words(_leaving_within(sample, groups).test)


def cautions(
    sample: Sample, amounts: Array, means: list[ObservedMean], curves: MeanCurves
) -> list[str]:
    """The one caution that is due if the dependence matters. It names the largest change.

    `amounts` says what each record adds to the mean.
    """
    if curves.measure == "alive":
        return []
    leaving = _leaving_within(sample, curves.groups)
    dependence = dependence_in_words(leaving.test)
    if not dependence:
        return []
    amounts = amounts[sample.records_of(_counted(sample, curves.groups))]
    with np.errstate(all="ignore"):
        change = curves.estimate * (_weighted_ratios(leaving, amounts, means, curves.times) - 1.0)
        in_errors = np.abs(change) / np.sqrt(curves.variance)
    matters = (in_errors > _LEAST_IN_ERRORS) & (
        np.abs(change) > _LEAST_SHARE * np.abs(curves.estimate)
    )
    if not matters.any():
        return []
    group, time = np.unravel_index(np.where(matters, in_errors, 0.0).argmax(), matters.shape)
    estimate = curves.estimate[group, time]
    mean = "rate" if curves.measure == "rate" else "mean"
    direction = "low" if change[group, time] > 0 else "high"
    verb = "is"
    way_out = "The mean_events of a one-stage fit allows for such leaving."
    if curves.quantity.value is not None:  # a few events with large values can turn the gauge
        verb = "may be"
        way_out = "No fitted mean takes a value, so report both figures, or ask for shorter times."
    return [
        f"{dependence}, so the observed {mean} {verb} too {direction}. Weighting by the inverse "
        f"chance of staying moves it from {estimate:.3g} to about "
        f"{estimate + change[group, time]:.3g} at time "
        f"{curves.times[time]:.6g}{curves.groups.named(group)}. {way_out}"
    ]


def _weighted_ratios(
    leaving: Leaving, amounts: Array, means: list[ObservedMean], times: Array
) -> Array:
    """The weighted mean as a multiple of the plain one, by group and time."""
    sample = leaving.sample
    copies = sample.record_copies[sample.event]
    levels = np.linspace(0, 1, _PERIODS + 1)[1:]
    edges = np.unique([0.0, *quantiles_of_copies(leaving.ends[sample.event], copies, levels)])
    ratios = np.ones((len(means), len(times)))
    for group, factors in enumerate(_rate_factors(leaving, amounts, edges)):
        mean = means[group]
        period = edges.searchsorted(mean.grid)
        weighted = (mean.increments * np.pad(factors, 1, constant_values=1.0)[period]).cumsum()
        at = mean.positions_at(times)
        ratios[group] = weighted[at] / mean.events[at]
    return ratios


def _rate_factors(leaving: Leaving, amounts: Array, edges: Array) -> Array:
    """How much the weights multiply the rate of events, by group and period between two `edges`.

    A subject's weight is ``exp(L)``, for its cumulative hazard of leaving when the period begins.
    """
    sample = leaving.sample
    group = leaving.stratum
    subject = sample.subject
    plain = sample.weights.values
    factors = np.ones((group.max() + 1, len(edges) - 1))
    periods = zip(pairwise(edges), leaving.hazards_by(edges), strict=False)
    for period, ((begin, end), hazard) in enumerate(periods):
        within = (leaving.ends > begin) & (leaving.ends <= end)
        events = np.bincount(subject, amounts * within)
        exposure = leaving.exit.clip(begin, end) - begin
        weighted = plain * np.exp(np.where(exposure > 0, hazard, 0.0))
        rates = [
            np.bincount(group, w * events) / np.bincount(group, w * exposure)
            for w in (weighted, plain)
        ]
        factor = rates[0] / rates[1]
        factors[:, period] = np.where(np.isfinite(factor), factor, 1.0)
    return factors
