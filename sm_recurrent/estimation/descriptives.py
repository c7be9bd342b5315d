"""What the records show before any fit: ties, and how the histories end."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample
from sm_recurrent.margins.curve import TIE, Curve
from sm_recurrent.margins.risk_sets import RiskSets


def earlier_total(sample: Sample, values: Array) -> Array:
    """For each record, the sum of `values` over the subject's records before it."""
    subject = np.arange(len(sample.sizes)).repeat(sample.sizes)
    so_far = pd.Series(values).groupby(subject).cumsum().to_numpy()
    return np.where(sample.gap > 0, np.roll(so_far, 1), 0.0)


def died_in_last_record(sample: Sample) -> Array:
    """Which subjects' modelled histories run up to their death."""
    if sample.deaths is None:
        return np.zeros(len(sample.sizes), bool)
    reached = sample.total_times()[0] >= sample.deaths.time * (1 - TIE)
    return sample.deaths.died & (reached | ~(sample.event[sample.lasts] | sample.cut))


def tied_share(sample: Sample) -> float:
    """The share of the events whose gap has the same length as another event's."""
    copies = sample.copies.repeat(sample.sizes)[sample.event]
    if not len(copies):
        return 0.0
    sets = RiskSets(sample.time[sample.event], np.ones(len(copies), bool), copies)
    weights = sample.weights.repeat(sample.sizes)[sample.event]
    return float(np.average(sets.events[sets.rank] > 1, weights=weights))


def history_curve(sample: Sample) -> Curve:
    """The Nelson-Aalen survival curve of the total times. It ends at the plateau.

    A history is complete at its last modelled event, or at death.
    """
    total, complete = sample.total_times()
    ended = complete | died_in_last_record(sample)
    return RiskSets(total, ended, sample.weights, sample.entry).curve()


def steady_plateau(sample: Sample, at_risk: int) -> float:
    """How far `history_curve` has fallen when so many subjects are still at risk."""
    time = np.sort(sample.total_times()[0])[-at_risk:][:1]
    return float(history_curve(sample).at(time)[0])
