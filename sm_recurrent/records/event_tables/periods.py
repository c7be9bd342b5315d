"""From the events that count to episodes, and from those to the periods at risk.

All times here are places on a `Timeline`, so sorting them sorts by subject and then by time.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sm_recurrent.core.numerics import Array
from sm_recurrent.records.event_tables.timeline import Timeline

#: The episode of a period that ends in no event.
CENSORED = -1


class Episodes(NamedTuple):
    """Stretches in which a subject is not at risk. Events at one time make one of length zero."""

    begin: Array
    finish: Array
    #: The timeline's events that count, in order, and the episode of each.
    events: Array
    of_event: Array

    @classmethod
    def of(cls, timeline: Timeline, counted: Array) -> Episodes:
        """An event that begins by the end of all earlier ones joins their episode."""
        events = np.flatnonzero(counted)
        events = events[timeline.events.place[events].argsort()]
        begins = timeline.events.place[events]
        latest_end = np.maximum.accumulate(timeline.episode_ends[events])
        opens = begins > np.append(-1, latest_end)[:-1]
        closes = np.roll(opens, -1)
        begin = begins[opens]
        finish = np.minimum(latest_end[closes], timeline.ends[timeline.subject[begin]])
        return cls(begin, finish, events, opens.cumsum() - 1)

    @property
    def counts(self) -> Array:
        return np.bincount(self.of_event, minlength=len(self.begin))

    def totals(self, amounts: Array) -> Array:
        """Each episode's sums of its `events`' amounts. A sum is missing if one of its terms is.

        They are added from the smallest up, so that no last digit depends on the rows' order.
        """
        totals = np.zeros((len(self.begin), amounts.shape[1]))
        for j, column in enumerate(amounts.T):
            order = column.argsort()
            totals[:, j] = np.bincount(self.of_event[order], column[order], len(totals))
        return totals


class Periods(NamedTuple):
    """The rows of the records, in order, each with the `episode` that ends it, or `CENSORED`."""

    start: Array
    stop: Array
    episode: Array

    @classmethod
    def between(cls, episodes: Episodes, origins: Array, ends: Array) -> Periods:
        """The periods from each origin and each episode's finish to the next episode, or the end.

        At one time an event comes first, so that every subject's last period is censored.
        """
        stops = np.append(episodes.begin, ends)
        order = stops.argsort(kind="stable")
        episode = np.where(order < len(episodes.begin), order, CENSORED)
        return cls(
            np.sort(np.append(origins, episodes.finish), kind="stable"), stops[order], episode
        )

    def only(self, wanted: Array) -> Periods:
        return Periods(self.start[wanted], self.stop[wanted], self.episode[wanted])

    def cut_at(self, places: Array) -> Periods:
        """Split each period at those of the distinct `places` that lie inside it."""
        period = self.stop.searchsorted(places, "right")  # the first that ends after each
        inside = np.append(self.start, np.inf)[period] < places
        cuts = places[inside]
        period = period[inside]
        return Periods(
            start=np.insert(self.start, period + 1, cuts),
            stop=np.insert(self.stop, period, cuts),
            episode=np.insert(self.episode, period, CENSORED),
        )

    def by_episode(self, values: Array) -> Array:
        """The value of the episode that ends each period, and zero for a censored one."""
        zero = np.zeros((1, *values.shape[1:]), values.dtype)
        return np.concatenate([values, zero])[self.episode]
