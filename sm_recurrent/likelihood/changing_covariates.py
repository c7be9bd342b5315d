"""The margin of a gap whose covariates change while it lasts.

The hazard follows the current values. So if they change from ``x_(k-1)`` to ``x_k`` at the time
``a_k`` of the gap, and ``x_m`` is the last of them before ``t``, then

    H(t) = H(t | x_m) + sum over k <= m of (H(a_k | x_(k-1)) - H(a_k | x_k)),
    h(t) = h(t | x_m).

This is the sum, over the pieces of the gap, of the hazard that each gathers. It holds for any
margin, and asks of it only its curve for covariates that are *held* as they are.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import DesignRows
from sm_recurrent.core.within_gaps import NO_CHANGES, CovariateChanges
from sm_recurrent.likelihood.predictors import Derivatives

#: Each ``z`` and the log of its slope in the log time, with a function that turns the
#: log-likelihood's derivatives in those two into derivatives in the predictors.
LogHazards = tuple[Array, Array, Callable[[Array, Array], Derivatives]]
#: Gives those from a point.
LogHazardsAtPoint = Callable[[Array], LogHazards]
#: A curve for covariates that are held, or its inverse. It takes one value for each row of them.
HeldCurve = Callable[[Array, DesignRows], Array]


class GapTimes(NamedTuple):
    """Times at which the likelihood needs the margins, in the order of their gaps."""

    gap: Array
    subject: Array
    covariates: DesignRows
    log_time: Array


@dataclass(frozen=True, eq=False)
class _Held:
    """The covariates of some `pieces` of the `records`, which `cuts` has cut, held as they are."""

    records: DesignRows
    cuts: CovariateChanges
    pieces: Array

    changes: ClassVar[CovariateChanges] = NO_CHANGES

    def design(self, name: str) -> Array:
        return self.cuts.piece_design(name, self.records.design(name))[self.pieces]


def log_hazards_with_changes(
    held: Callable[[GapTimes], LogHazardsAtPoint], times: GapTimes
) -> LogHazardsAtPoint:
    """The log cumulative hazards at some times, from those for covariates that are `held`.

    With ``r`` for the module's sum as a fraction of ``H(t | x_m)``, ``z`` rises by ``log(1 + r)``.
    The hazard stays as it is, so the log of the slope of ``z`` falls by as much.
    """
    changes = times.covariates.changes
    changes = changes.only(np.log(changes.time) < times.log_time[changes.record])
    if not len(changes):
        return held(times)
    count = len(times.log_time)
    record = changes.record
    at_end = held(
        times._replace(covariates=_Held(times.covariates, changes, changes.last_pieces(count)))
    )
    ended, begun = (
        held(
            GapTimes(
                gap=times.gap[record],
                subject=times.subject[record],
                covariates=_Held(times.covariates, changes, pieces),
                log_time=np.log(changes.time),
            )
        )
        for pieces in changes.pieces_around(count)
    )
    changed, first_change = np.unique(record, return_index=True)

    def evaluate(point: Array) -> LogHazards:
        z, log_slope, end_back = at_end(point)
        z_ended, _, ended_back = ended(point)
        z_begun, _, begun_back = begun(point)
        added = np.exp(z_ended - z.take(record, -1))
        removed = np.exp(z_begun - z.take(record, -1))
        r = np.zeros(z.shape)
        r[..., changed] = np.add.reduceat(added - removed, first_change, -1)

        def pullback(dz: Array, d_log_slope: Array) -> Derivatives:
            dr = (dz - d_log_slope) / (1.0 + r)
            by_change = dr.take(record, -1)
            unused_slope = np.zeros(by_change.shape)
            return [
                *end_back(dz - dr * r, d_log_slope),
                *ended_back(by_change * added, unused_slope),
                *begun_back(-by_change * removed, unused_slope),
            ]

        rise = np.log1p(r)
        return z + rise, log_slope - rise, pullback

    return evaluate


def forward_with_changes(held_forward: HeldCurve, time: Array, covariates: DesignRows) -> Array:
    """``log H`` at one time for each row of covariates."""
    changes = covariates.changes
    if not len(changes):
        return held_forward(time, covariates)
    changes = changes.only(changes.time < time[changes.record])
    ended, begun = _hazards_around(held_forward, covariates, changes, len(time))
    z = held_forward(time, _Held(covariates, changes, changes.last_pieces(len(time))))
    return _with_more_hazard(z, np.bincount(changes.record, ended - begun, len(time)))


def inverse_with_changes(
    held_forward: HeldCurve, held_inverse: HeldCurve, z: Array, covariates: DesignRows
) -> Array:
    """The time at which ``log H`` is `z`. The changes that come before it are found first."""
    changes = covariates.changes
    if not len(changes):
        return held_inverse(z, covariates)
    ended, begun = _hazards_around(held_forward, covariates, changes, len(z))
    terms = ended - begun
    hazard_at_change = begun + pd.Series(terms).groupby(changes.record).cumsum().to_numpy()
    passed = hazard_at_change < np.exp(z[changes.record])
    z_held = _with_more_hazard(z, -np.bincount(changes.record[passed], terms[passed], len(z)))
    changes = changes.only(passed)
    return held_inverse(z_held, _Held(covariates, changes, changes.last_pieces(len(z))))


def _hazards_around(
    held_forward: HeldCurve, covariates: DesignRows, changes: CovariateChanges, records: int
) -> list[Array]:
    """``H(a_k | x_(k-1))`` and ``H(a_k | x_k)`` for each change within so many records."""
    return [
        np.exp(held_forward(changes.time, _Held(covariates, changes, pieces)))
        for pieces in changes.pieces_around(records)
    ]


def _with_more_hazard(z: Array, hazard: Array) -> Array:
    """``log(exp(z) + hazard)``. Where nothing is added, `z` stays exact in both tails."""
    more = np.flatnonzero(hazard)
    z = z.copy()
    z[more] += np.log1p(hazard[more] * np.exp(-z[more]))
    return z
