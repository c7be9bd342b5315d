"""Put all times of a study in one order: by subject, and then by time.

Each distinct time of a subject becomes a whole number, its *place*. One comparison of places then
stands for one of subjects and one of times, and rounding errors in the times are settled once.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sm_recurrent.core.numerics import CHUNK, Array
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
    #: Without episodes, these are the events' own places.
    episode_ends: Array
    changes: Array

    @classmethod
    def of(cls, study: Study) -> Timeline:
        moments = [study.origins, study.ends, study.events, study.changes]
        if study.episode_ends is not None:
            moments.append(study.episode_ends)
        subject = np.concatenate([each.subject for each in moments])
        time = np.concatenate([each.time for each in moments])
        places = np.full(len(time), NOWHERE)
        subjects, times = [subject[:0]], [time[:0]]
        count = 0
        for rows in _blocks_of_subjects(subject, known=(subject >= 0) & ~np.isnan(time)):
            whose, when = subject[rows], time[rows]
            order = np.lexsort((when, whose))
            whose, when = whose[order], when[order]
            is_new = np.diff(whose, prepend=-1) > 0
            is_new[1:] |= np.diff(when) > study.rounding * np.abs(when[1:])
            places[rows[order]] = count + is_new.cumsum() - 1
            subjects.append(whose[is_new])
            times.append(when[is_new])
            count += len(times[-1])
        bounds = np.cumsum([len(each.time) for each in moments])
        origins, ends, events, changes, *episodes = np.split(places, bounds[:-1])
        return cls(
            subject=np.concatenate(subjects),
            time=np.concatenate(times),
            origins=origins,
            ends=ends,
            events=events,
            episode_ends=episodes[0] if episodes else events,
            changes=changes,
        )


def _blocks_of_subjects(subject: Array, known: Array) -> list[Array]:
    """The `known` rows of one block of subjects after another.

    A block is sorted within the processor's cache, so the time grows no faster than the tables.
    """
    rows = np.flatnonzero(known)
    subjects = int(subject.max(initial=0)) + 1
    blocks = min(len(rows) // CHUNK + 1, np.iinfo(np.int16).max)
    block = (subject[rows] * blocks // subjects).astype(np.int16)  # which sorts in linear time
    return np.split(rows[block.argsort(kind="stable")], np.bincount(block).cumsum()[:-1])
