"""The fitted margins as curves, and the estimates with which they can be checked."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample
from sm_recurrent.estimation.fit import Fit, fitted_curves
from sm_recurrent.likelihood.margins import survival_at
from sm_recurrent.margins.curve import Curve
from sm_recurrent.margins.nelson_aalen import WeightedMargins
from sm_recurrent.prediction.sampling import NewHistories

#: An estimate is averaged over simulated samples, up to the first of these limits.
_SIMULATED_SUBJECTS, _SIMULATED_SAMPLES = 20_000, 100


def distinct_margins(fit: Fit) -> range:
    """The gaps that have a margin of their own."""
    return range(fit.structure.pool_from or fit.structure.gaps)


def medians(fit: Fit, gap: int, exog: Array) -> Array:
    with np.errstate(all="ignore"):
        return fitted_curves(fit).inverse(gap, np.full(len(exog), np.log(np.log(2))), exog)


def pseudo_observations(fit: Fit) -> Array:
    """Each record's marginal survival probability."""
    sample, gaps = fit.sample, distinct_margins(fit)
    u, margin = np.empty(len(sample.time)), np.minimum(sample.gap, gaps[-1])
    for gap in gaps:
        rows = np.flatnonzero(margin == gap)
        u[rows] = survival_at(fitted_curves(fit), gap, sample.time[rows], sample.exog[rows])
    return u


def mean_survival(fit: Fit, gap: int, times: Array, subjects: Array) -> Array:
    """A margin averaged over these subjects' covariates."""
    future = fit.problem.future
    exog = future.exog[future.rows(subjects, gap)].repeat(len(times), axis=0)
    survival = survival_at(fitted_curves(fit), gap, np.tile(times, len(subjects)), exog)
    return survival.reshape(len(subjects), -1).mean(axis=0)


def weighted_estimates(sample: Sample, gaps: int) -> list[Curve]:
    """The nonparametric margins, with per-gap weights."""
    margins = WeightedMargins(sample, np.zeros(len(sample.sizes), np.intp), gaps, "per-gap")
    return margins.curves()[0][1]


def simulated_estimates(fit: Fit, gaps: int) -> list[list[Curve]]:
    """The same estimate on records drawn from the fit.

    The estimate sees only events within follow-up, so for later gaps it lies above the true
    margin. These curves are its fair counterpart.
    """
    copies = min(max(_SIMULATED_SUBJECTS // fit.counts.subjects, 1), _SIMULATED_SAMPLES)
    source = NewHistories.of(fit)
    follow_up = replace(source.follow_up, most_gaps=np.minimum(source.follow_up.most_gaps, gaps))
    samples = replace(source, follow_up=follow_up).draw(np.random.default_rng(0).spawn(copies))
    return [weighted_estimates(sample, gaps) for sample in samples]
