"""The rows of the records as arrays: whose they are, their times, and what ends them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sm_recurrent.core.numerics import Array
from sm_recurrent.records.event_tables.changes import Changes
from sm_recurrent.records.event_tables.left_out import LeftOut
from sm_recurrent.records.event_tables.periods import Episodes, Periods
from sm_recurrent.records.event_tables.study import Study
from sm_recurrent.records.event_tables.timeline import Timeline, timelines


class RecordRows(NamedTuple):
    """The rows of the records, in order. Times run from the origin, in the unit of time."""

    subject: Array
    start: Array
    stop: Array
    #: The number of events that end each, and the sums of their values, with a column for each.
    events: Array
    totals: Array
    #: The row of the change that holds in each, and that of the last change up to its start.
    change_holding: Array
    change_by_start: Array
    #: Unlike the others, this has a row for each pair of changes that share a subject and a time.
    twin_changes: Array

    @classmethod
    def of(cls, study: Study, left_out: LeftOut) -> RecordRows:
        """The rows of all subjects. What they do not hold is noted in `left_out`."""
        parts = [cls._of_timeline(study, timeline, left_out) for timeline in timelines(study)]
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @classmethod
    def _of_timeline(cls, study: Study, timeline: Timeline, left_out: LeftOut) -> RecordRows:
        followed, counted_events, counted_changes = left_out.sift(timeline)
        episodes = Episodes.of(timeline, counted_events)
        periods = Periods.between(episodes, timeline.origins[followed], timeline.ends[followed])
        if study.begins_at_first_event:
            periods = _after_first_episodes(periods, episodes, timeline, left_out)
        changes = Changes(timeline, counted_changes)
        periods = periods.cut_at(changes.places)

        subject = timeline.subject[periods.start]
        origin = timeline.time[timeline.origins[subject]]
        holding, by_start = changes.in_force(periods)
        amounts = study.amounts[timeline.events.rows[episodes.events]]
        return cls(
            subject=timeline.subjects[subject],
            start=(timeline.time[periods.start] - origin) / study.per_unit,
            stop=(timeline.time[periods.stop] - origin) / study.per_unit,
            events=periods.by_episode(episodes.counts),
            totals=periods.by_episode(episodes.totals(amounts)),
            change_holding=holding,
            change_by_start=by_start,
            twin_changes=changes.twins,
        )


def _after_first_episodes(
    periods: Periods, episodes: Episodes, timeline: Timeline, left_out: LeftOut
) -> Periods:
    """Drop each subject's first episode, which forms its origin, and count its later events."""
    origin = timeline.origins[timeline.subject[episodes.begin]]
    forms_origin = episodes.begin == origin
    is_later = timeline.events.place[episodes.events] > origin[episodes.of_event]
    within = {
        "within the episode that forms the origin": forms_origin[episodes.of_event] & is_later
    }
    left_out.events.sift(timeline.events.rows[episodes.events], within)
    return periods.only(~periods.by_episode(forms_origin))
