"""How much of a fitted mean rests on histories longer than any in the records.

A pooled model goes on for ever, and the records say nothing of how often a subject has more
events than the most, ``m``, that anyone had. With ``N(t)`` the events by time ``t``, the share of
the mean that comes from such events is

    share(t) = sum over k > m of P(N(t) >= k) / E N(t) = E max(N(t) - m, 0) / E N(t).

A rate has the share of its numerator.
"""

from __future__ import annotations

import numpy as np

from sm_recurrent.copulas.structure import Structure
from sm_recurrent.core.errors import counted
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.means.curves import MeanCurves
from sm_recurrent.records.histories.records import Records

#: A mean warns if its share is larger than this.
TOLERATED_SHARE = 0.1


def most_events(records: Records) -> int:
    """The most events that any subject is known to have had, whether or not the fit uses them."""
    return int(_known_histories(records).finished_gaps.max())


def _known_histories(records: Records) -> Sample:
    everyone = records.everyone or records
    return everyone.all_gaps or everyone.sample


def cautions(problem: Problem, curves: MeanCurves, observed_is_biased: bool) -> list[str]:
    """The one caution that is due if any share is too large. It names the largest."""
    if curves.beyond_records is None:
        return []
    shares = np.nan_to_num(curves.beyond_records)
    too_large = shares > TOLERATED_SHARE
    if not too_large.any():
        return []
    group, time = np.unravel_index(shares.argmax(), shares.shape)
    mean = "rate" if curves.measure == "rate" else "mean"
    sentences = [
        f"The longest history in the records has {counted(most_events(problem.records), 'event')}, "
        f"and {_percent(shares[group, time])} of the fitted {mean}{curves.groups.named(group)} at "
        f"time {curves.times[time]:.6g} comes from events beyond that number, which the model "
        "extrapolates."
    ]
    if (others := int(too_large.sum()) - 1) > 0:
        sentences.append(f"The share is over a tenth for {counted(others, f'other {mean}')} too.")
    sentences.append(_on_shorter_times(curves.times, too_large))
    observed = None if observed_is_biased else curves.observed
    if _seem_stopped(problem.records):  # the observed mean then knows no more of later events
        sentences.append("If the study stopped at that event, fit without pool_from to stop there.")
    elif observed is not None and np.isfinite(observed[too_large]).any():
        sentences.append("You can also report the observed mean, from res.model.mean_events.")
    sentences += _on_a_shorter_memory(problem.structure)
    return [" ".join(sentences)]


def _percent(share: float) -> str:
    """Whole per cent, unless that would show a share of over a tenth as 10%."""
    return f"{share:.1%}" if share < 0.11 else f"{share:.0%}"


def _seem_stopped(records: Records) -> bool:
    """Whether several subjects had the most events, and none was followed after the last."""
    sample = _known_histories(records)
    longest = sample.finished_gaps == most_events(records)
    return bool(sample.copies[longest].sum() > 1 and sample.event[sample.lasts][longest].all())


def _on_shorter_times(times: Array, too_large: Array) -> str:
    """Name the last of the asked times before any group's share is too large."""
    first = times[too_large.any(axis=0)].min()
    earlier = times[(times > 0) & (times < first)]
    if not len(earlier):
        return f"Try times shorter than {first:.6g}."
    return f"At the asked times up to {earlier.max():.6g}, every share is within a tenth."


def _on_a_shorter_memory(structure: Structure) -> list[str]:
    """The advice for a copula in which a gap depends on more than the gap before it."""
    if not structure.free:
        return []
    if structure.exchangeable or structure.depth > 1:
        return ["A vine with fewer trees, as with trunc_level=1, may extrapolate less."]
    return []
