"""Test a fit's number of events where follow-up depends on the events, and cannot be simulated.

Given a subject's past, its events by the time ``t`` less their cumulative hazards,

    M(t) = N(t) - sum over its gaps of H(the part of the gap before t | the gaps before),

have mean zero however its leaving depends on that past. As in `counts_test`, ``M`` is taken net
of its regression on the subject's scores, which leaves ``e``, and

    z = sum e / sqrt(sum e^2 + 0.02 sum M^2).

This looks only one event ahead, and so can miss errors that add up over a history.
"""

from __future__ import annotations

import numpy as np

from sm_recurrent.checks.counts_test import KEPT_VARIANCE, NAME, clearest, times_to_compare
from sm_recurrent.checks.moments import Residuals
from sm_recurrent.core.numerics import Array, sums_by
from sm_recurrent.inference.hypothesis_test import HypothesisTest
from sm_recurrent.prediction.next_gap import Forecaster


def counts_given_follow_up(residuals: Residuals) -> HypothesisTest | None:
    """The statistic is the largest z, positive where more events were observed than expected."""
    sample = residuals.sample
    times = times_to_compare(sample)
    observed, expected = np.stack([_events_by(residuals, time) for time in times], axis=-1)
    excess = observed - expected
    net = residuals.net_of_scores(excess)
    if net is None:
        return None
    total, terms = net
    weights = sample.weights.values
    raw = weights[:, None] * np.add.reduceat(excess, sample.starts)
    if residuals.tested.units is not None:
        raw = sums_by(residuals.tested.units, raw)
    z = total / np.sqrt((terms**2).sum(axis=0) + KEPT_VARIANCE * (raw**2).sum(axis=0))
    if not np.isfinite(z).any():
        return None
    worst, pvalue = clearest(z)
    seen, fitted = (residuals.weights @ n[:, worst] / weights.sum() for n in (observed, expected))
    note = (
        f"Within follow-up, {seen:.3g} events a subject were observed by time {times[worst]:.3g}, "
        f"and given each history so far the model expects {fitted:.3g}."
    )
    return HypothesisTest(NAME, float(z[worst]), pvalue, None, note)


def _events_by(residuals: Residuals, time: float) -> Array:
    """Each record's observed and expected events by a time since the origin, as two rows.

    The two are compared on the scale of the cumulative hazard. There a rounded gap has the exact
    end that its residual was drawn with.
    """
    sample = residuals.sample
    model = Forecaster.of(residuals.fit)
    into_gap = time - sample.before(sample.time)
    end = sample.interval[1]
    limit = model.cumulative_hazard(sample, np.where(into_gap < end, into_gap.clip(0.0), 0.0))
    if sample.entry.given:
        limit = limit - model.cumulative_hazard(sample, sample.record_entries)
    limit = np.where(into_gap >= end, np.inf, limit.clip(0.0))
    seen = sample.event & (residuals.values <= limit) & (limit > 0)
    return np.stack([seen.astype(float), np.minimum(residuals.values, limit)])
