"""Decide which subjects, events and changes lie outside the study, and count them for the user."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.core.errors import RecordError, counted, warn
from sm_recurrent.core.numerics import Array
from sm_recurrent.records.cells.table import name_subjects
from sm_recurrent.records.event_tables.study import Study, Tables
from sm_recurrent.records.event_tables.tables import sorted_ids
from sm_recurrent.records.event_tables.timeline import NOWHERE, Placed, Timeline

#: The warning names this many subjects for each kind.
_MOST_NAMED = 3


class Ledger:
    """The rows of one table that are left out, by reason. `subject` is each row's among `ids`."""

    def __init__(self, noun: str, ids: pd.Index, subject: Array) -> None:
        self._noun = noun
        self._ids = ids
        self._subject = subject
        self._rows_by_reason: dict[str, list[Array]] = {}
        #: Which rows count.
        self.kept = np.ones(len(subject), bool)

    def sift(self, rows: Array, reasons: Mapping[str, Array]) -> Array:
        """Note each of these rows under the first reason that marks it, and mark the others."""
        kept = np.ones(len(rows), bool)
        for reason, applies in reasons.items():
            self._rows_by_reason.setdefault(reason, []).append(rows[kept & applies])
            kept &= ~applies
        self.kept[rows[~kept]] = False
        return kept

    def in_words(self) -> list[str]:
        """How many rows each reason has left out, and whose they are."""
        kinds = []
        for reason, parts in self._rows_by_reason.items():
            if len(rows := np.concatenate(parts)):
                ids = self._ids[np.unique(self._subject[rows])]
                whose = name_subjects(ids[sorted_ids(ids)].tolist(), _MOST_NAMED)
                kinds.append(f"{counted(len(rows), self._noun)} {reason} ({whose})")
        return kinds


class LeftOut:
    """A ledger for each of the `subjects`, the `events` and the `changes` of a study."""

    def __init__(self, tables: Tables, study: Study, time: Any) -> None:
        self._ids = pd.Index(study.ids)
        self._time = time
        self.subjects = Ledger("subject", self._ids, np.arange(len(self._ids)))
        self.events = Ledger("event", tables.events.rows.ids, tables.events.rows.subject)
        if tables.changes is None:
            self.changes = Ledger("change", pd.Index([]), np.zeros(0, np.intp))
        else:
            self.changes = Ledger("change", tables.changes.rows.ids, tables.changes.rows.subject)
        for ledger, moments in (self.events, study.events), (self.changes, study.changes):
            unlisted = np.flatnonzero(moments.subject < 0)
            ledger.sift(unlisted, {"of no listed subject": np.ones(len(unlisted), bool)})

    def sift(self, timeline: Timeline) -> tuple[Array, Array, Array]:
        """Mark the subjects, the events and the changes of a timeline that count."""
        origins, ends = timeline.origins, timeline.ends
        unfollowed = {
            "with no origin": origins == NOWHERE,
            "with no end": ends == NOWHERE,
            "whose end comes before the origin": ends < origins,
        }
        subjects = self.subjects.sift(timeline.subjects, unfollowed)

        def unplaced(moments: Placed) -> dict[str, Array]:
            return {
                "of the subjects left out": ~subjects[moments.subject],
                f"with no {self._time}": moments.place == NOWHERE,
            }

        events, changes = timeline.events, timeline.changes
        outside = {
            "before the origin": events.place < origins[events.subject],
            "after the end": events.place > ends[events.subject],
        }
        return (
            subjects,
            self.events.sift(events.rows, unplaced(events) | outside),
            self.changes.sift(changes.rows, unplaced(changes)),
        )

    def report(self) -> None:
        """Give the one warning that counts each kind, or an error if no subject is left."""
        ledgers = self.subjects, self.events, self.changes
        kinds = "; ".join(kind for ledger in ledgers for kind in ledger.in_words())
        if not self.subjects.kept.any():
            message = f"No subject is left: {kinds}. Check origin and end."
            raise RecordError(message, self._ids.tolist())
        if kinds:
            warn(
                f"from_events left out {kinds}. If they belong to the study, correct the tables, "
                "or origin and end. Otherwise report these numbers."
            )
