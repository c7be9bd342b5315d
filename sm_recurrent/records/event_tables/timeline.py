"""Put all times of a study in one order: by subject, and then by time.

Each distinct time of a subject becomes a whole number, its *place*. One comparison of places then
stands for one of subjects and one of times, and rounding errors in the times are settled once.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sm_recurrent.core.numerics import Array
from sm_recurrent.records.event_tables.study import Study

#: The place of a missing time, or of a row of no listed subject.
NOWHERE = -1


@dataclass(frozen=True, eq=False)
class Timeline:
    """The `subject` and the `time` of every place, and the places of a study's moments."""

    subject: Array
    time: Array
    origins: Array
    ends: Array
    events: Array
    episode_ends: Array
    changes: Array

    @classmethod
    def of(cls, study: Study) -> Timeline:
        moments = [study.origins, study.ends, study.events, study.episode_ends, study.changes]
        subject = np.concatenate([each.subject for each in moments])
        time = np.concatenate([each.time for each in moments])
        places = np.full(len(time), NOWHERE)
        known = np.flatnonzero((subject >= 0) & ~np.isnan(time))
        order = known[np.lexsort((time[known], subject[known]))]
        subject = subject[order]
        time = time[order]
        is_new = np.diff(subject, prepend=-1) > 0
        is_new[1:] |= np.diff(time) > study.rounding * np.abs(time[1:])
        places[order] = is_new.cumsum() - 1
        bounds = np.cumsum([len(each.time) for each in moments])
        return cls(subject[is_new], time[is_new], *np.split(places, bounds[:-1]))
