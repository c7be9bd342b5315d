"""Where simulated histories end, so that they are censored and cut as the fitted ones were."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample, reach_counts
from sm_recurrent.margins.curve import TIE, Curve
from sm_recurrent.margins.risk_sets import RiskSets


@dataclass(frozen=True, eq=False)
class FollowUp:
    """How long the subjects of a sample were followed, estimated from their total times.

    A censored subject's follow-up is known. Another's is drawn from the reverse Kaplan-Meier
    estimate beyond its total time, so follow-up may depend on the covariates. Mass that the
    estimate leaves over goes to the longest total time, or to infinity if nothing was censored.
    A history that ended at an event keeps its number of gaps as a limit. With a terminal event,
    follow-up is drawn for the dead, and for the living whose last record ends at an event.

    Where missing values or a subset `cut` some histories at an event, the others draw such a limit
    too. After a missing value, death is still followed.
    """

    curve: Curve
    longest: float
    most_gaps: Array
    total: Array
    ended: Array
    cut: Array
    events: Array

    @classmethod
    def of(cls, sample: Sample, gaps: int, at_event: Array | bool = False) -> FollowUp:
        """`at_event` marks the subjects whose records end at an event beyond the model's gaps."""
        total, ended = sample.total_times()[0], sample.ends_at_event
        stopped, cut = ended, ended & sample.cut
        if sample.deaths is not None:
            stopped = _last_seen_at_event(sample) & ~sample.deaths.died
            total, ended = sample.deaths.time, sample.deaths.died | stopped | at_event
        elif sample.rounding is not None:  # gaps that were rounded up would add up to too much
            total = np.add.reduceat(np.exp(sample.log_time), sample.starts)
        most_gaps = np.where(stopped | cut, sample.sizes, gaps)
        longest = np.inf if ended.all() else float(total.max())
        curve = RiskSets(total, ~ended, sample.weights, sample.entry).curve(product_limit=True)
        events = sample.sizes - ~sample.event[sample.lasts]
        return cls(curve, longest, most_gaps, total, ended, cut, events)

    def draw(self, rng: np.random.Generator) -> Array:
        later = self.curve.reaches(rng.random(len(self.total)) * self.curve.at(self.total))
        return np.where(self.ended, np.clip(later, self.total, self.longest), self.total)

    def draw_most_gaps(self, gaps: int, rng: np.random.Generator) -> Array:
        if not self.cut.any():
            return self.most_gaps
        return np.minimum(self.most_gaps, drawn_limits(self.cut, self.events, gaps, rng))


def drawn_limits(stopped: Array, events: Array, gaps: int, rng: np.random.Generator) -> Array:
    """After how many events each subject's records would end, which is known for the `stopped`.

    Others would have stopped too, had they been followed for longer. Their number is drawn from
    the Kaplan-Meier estimate of it.
    """
    hazard = np.bincount(events[stopped] - 1, minlength=gaps) / reach_counts(events, gaps).clip(1)
    going_on = np.append(1.0, 1.0 - hazard).cumprod()
    drawn = (-going_on).searchsorted(-rng.random(len(events)) * going_on[events], "right")
    return np.where(stopped, events, drawn.clip(events + 1, None).clip(None, gaps))


def _last_seen_at_event(sample: Sample) -> Array:
    """Whose terminal time is that of the event which ends its last record."""
    assert sample.deaths is not None
    return sample.ends_at_event & (sample.total_times()[0] >= sample.deaths.time * (1 - TIE))


def _interrupted(sample: Sample) -> Array:
    """Whose gaps a missing value ended before the follow-up for the terminal event did."""
    assert sample.deaths is not None
    return sample.cut & (sample.total_times()[0] < sample.deaths.time * (1 - TIE))


def gaps_until(sample: Sample) -> Array | None:
    """For each interrupted history, the time at which its last gap was censored, or infinity if
    that ended in an event. It is NaN for the others, and None if no history is interrupted."""
    if sample.deaths is None or not _interrupted(sample).any():
        return None
    until = np.where(sample.event[sample.lasts], np.inf, sample.total_times()[0])
    return np.where(_interrupted(sample), until, np.nan)


def followed_on(sample: Sample, gaps: int) -> bool:
    """Whether the terminal event was still watched for after the event of the model's last gap."""
    full = sample.event[sample.lasts] & (sample.sizes == gaps)
    return sample.deaths is None or not (full.any() and _last_seen_at_event(sample)[full].all())
