"""Put the times of some subjects in one order: by subject, and then by time.

Each distinct time of a subject becomes a whole number, its *place*. One comparison of places then
stands for one of subjects and one of times, and rounding errors in the times are settled once.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sm_recurrent.core.numerics import CHUNK, Array
from sm_recurrent.records.event_tables.study import Study

#: The place of a missing time.
NOWHERE = -1
#: A timeline has about this many moments, so that the work on it stays in the processor's cache.
_MOMENTS_AT_ONCE = 2 * CHUNK


class Placed(NamedTuple):
    """Some `rows` of a table, with the timeline's number for each one's subject, and its place."""

    rows: Array
    subject: Array
    place: Array


@dataclass(frozen=True, eq=False)
class Timeline:
    """The moments of some of a study's `subjects`, who are numbered anew from zero."""

    subjects: Array
    #: The subject and the time of every place.
    subject: Array
    time: Array
    #: The places of the subjects' origins and ends.
    origins: Array
    ends: Array
    events: Placed
    #: The place at which each event's episode ends, which is never before the event's own.
    episode_ends: Array
    changes: Placed

    @classmethod
    def of(cls, study: Study, subjects: Array, events: Array, changes: Array) -> Timeline:
        """The timeline of some neighbouring `subjects`, with their rows of the two tables."""
        everyone = np.arange(len(subjects))
        of_events = study.events.subject[events] - subjects[0]
        of_changes = study.changes.subject[changes] - subjects[0]
        moments = [
            (everyone, study.origins[subjects]),
            (everyone, study.ends[subjects]),
            (of_events, study.events.time[events]),
            (of_changes, study.changes.time[changes]),
        ]
        if study.episode_ends is not None:
            moments.append((of_events, study.episode_ends[events]))
        whose, when = map(np.concatenate, zip(*moments, strict=True))
        order = np.lexsort((when, whose))
        order = order[~np.isnan(when[order])]
        places = np.full(len(when), NOWHERE)
        subject = whose[order]
        time = when[order]
        is_new = np.diff(subject, prepend=-1) > 0
        is_new[1:] |= np.diff(time) > study.rounding * np.abs(time[1:])
        places[order] = is_new.cumsum() - 1
        bounds = np.cumsum([len(times) for _, times in moments])
        origins, ends, at_events, at_changes, *episode_ends = np.split(places, bounds[:-1])
        return cls(
            subjects=subjects,
            subject=subject[is_new],
            time=time[is_new],
            origins=origins,
            ends=ends,
            events=Placed(events, of_events, at_events),
            episode_ends=np.maximum.reduce([at_events, *episode_ends]),
            changes=Placed(changes, of_changes, at_changes),
        )


def timelines(study: Study) -> Iterator[Timeline]:
    """The timelines of one block of the subjects after another."""
    count = len(study.ids)
    moments = 2 * count + len(study.events.time) + len(study.changes.time)
    blocks = min(moments // _MOMENTS_AT_ONCE + 1, count, np.iinfo(np.int16).max)
    # NumPy sorts such short integers in linear time. A row of no listed subject gets the block -1.
    block_of = np.append(np.arange(count) * blocks // count, -1).astype(np.int16)

    def rows_by_block(subject: Array) -> list[Array]:
        block = block_of[subject]
        order = block.argsort(kind="stable")
        return np.split(order, block[order].searchsorted(np.arange(blocks, dtype=np.int16)))[1:]

    tables = np.arange(count), study.events.subject, study.changes.subject
    for subjects, events, changes in zip(*map(rows_by_block, tables), strict=True):
        yield Timeline.of(study, subjects, events, changes)
