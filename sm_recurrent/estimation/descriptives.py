"""What the records show before any fit: ties, and how the histories end."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sm_recurrent.core.numerics import Array
from sm_recurrent.core.rounding import EXACT_TIMES
from sm_recurrent.core.sample import Sample
from sm_recurrent.margins.curve import TIE, Curve
from sm_recurrent.margins.risk_sets import RiskSets

#: Above this plateau of the total times, the paper's two-stage weights are biased.
HEAVY_TAIL = 0.2
#: Above this share of tied events, the gaps were probably rounded.
MANY_TIES = 0.5


def gaps_reach_last_seen(sample: Sample) -> Array:
    """Whose modelled gaps add up to the time of their death, or of the end of their follow-up."""
    return sample.total_time >= sample.last_seen * (1 - TIE)


def died_in_last_record(sample: Sample) -> Array:
    """Which subjects' modelled histories run up to their death."""
    stops_earlier = sample.event[sample.lasts] | sample.cut_short
    return sample.ending.died & (gaps_reach_last_seen(sample) | ~stops_earlier)


def tied_share(sample: Sample) -> float:
    """The share of the events whose gap has the same length as another event's."""
    copies = sample.record_copies[sample.event]
    if not len(copies):
        return 0.0
    sets = RiskSets(sample.time[sample.event], np.ones(len(copies), bool), copies)
    weights = sample.record_weights[sample.event]
    return float(np.average(sets.events[sets.rank] > 1, weights=weights))


def history_curve(sample: Sample) -> Curve:
    """The survival curve of the total times, whose last value, the plateau, shows a heavy tail.

    It is ``exp(-H)`` for the Nelson-Aalen estimate H. A history is complete at its last modelled
    event, or at death.

    References
    ----------
    Barthel, Geerdens, Czado and Janssen, arXiv:1712.05845, Section 5.2.1.
    """
    ended = sample.complete | died_in_last_record(sample)
    return RiskSets(sample.total_time, ended, sample.weights.values, sample.entry.times).curve()


def steady_plateau(sample: Sample, at_risk: int) -> float:
    """How far `history_curve` has fallen when so many subjects are still at risk."""
    time = np.sort(sample.total_time)[-at_risk:][:1]
    return float(history_curve(sample).at(time)[0])


def drifts_by_rounding(sample: Sample) -> bool:
    """Whether the rounding errors of its gaps add up over a history: see `at_middles`."""
    return bool(sample.rounding.lag) and not sample.ending.given


def at_middles(sample: Sample) -> Sample:
    """The histories with each gap that was rounded up, or down, at the middle of its interval.

    As recorded, such gaps would make every later event ever later, or earlier. Errors of rounding
    to the nearest cancel, and with a terminal event the sum of the recorded gaps is taken as
    exact. Such a sample is returned itself.
    """
    if not drifts_by_rounding(sample):
        return sample
    return replace(sample, time=sample.middle_time, rounding=EXACT_TIMES)
