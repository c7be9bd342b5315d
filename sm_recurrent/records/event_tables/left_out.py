"""Decide which subjects, events and changes lie outside the study, and count them for the user."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.core.errors import RecordError, counted, warn
from sm_recurrent.core.numerics import Array
from sm_recurrent.records.cells.table import name_subjects
from sm_recurrent.records.event_tables.study import Study, Tables
from sm_recurrent.records.event_tables.tables import StudyTable, sorted_ids
from sm_recurrent.records.event_tables.timeline import NOWHERE, Timeline

#: The warning names this many subjects for each kind.
_MOST_NAMED = 3


class Selection:
    """The `subjects`, `events` and `changes` that count, each as a mask of its rows.

    Whatever does not is counted once, under the first reason that applies.
    """

    def __init__(self, tables: Tables, study: Study, timeline: Timeline, time: Any) -> None:
        self._tables = tables
        self._kinds: list[str] = []
        origins, ends = timeline.origins, timeline.ends
        self.subjects = self._sift(
            "subject",
            pd.Index(study.ids),
            np.arange(len(origins)),
            {
                "with no origin": origins == NOWHERE,
                "with no end": ends == NOWHERE,
                "whose end comes before the origin": ends < origins,
            },
        )
        if not self.subjects.any():
            found = "; ".join(self._kinds) or f"the table of {tables.of_follow_up.name} is empty"
            raise RecordError(f"No subject is left: {found}. Check origin and end.", study.ids)

        def unplaced(subject: Array, places: Array) -> dict[str, Array]:
            return {
                "of no listed subject": subject < 0,
                "of the subjects left out": ~self.subjects[subject],
                f"with no {time}": places == NOWHERE,
            }

        subject = study.events.subject
        outside = {
            "before the origin": timeline.events < origins[subject],
            "after the end": timeline.events > ends[subject],
        }
        reasons = unplaced(subject, timeline.events) | outside
        self.events = self._sift_table("event", tables.events, reasons)
        self.changes = np.zeros(0, bool)
        if tables.changes is not None:
            reasons = unplaced(study.changes.subject, timeline.changes)
            self.changes = self._sift_table("change", tables.changes, reasons)

    def count_within_origins(self, events: Array) -> None:
        """Count the `events`, a mask, that belong to an episode which forms an origin."""
        reasons = {"within the episode that forms the origin": events}
        self._sift_table("event", self._tables.events, reasons)

    def _sift_table(self, noun: str, table: StudyTable, reasons: dict[str, Array]) -> Array:
        return self._sift(noun, table.rows.ids, table.rows.subject, reasons)

    def _sift(self, noun: str, ids: pd.Index, subject: Array, reasons: dict[str, Array]) -> Array:
        """Mark the rows to which no reason applies, and count the others."""
        kept = np.ones(len(subject), bool)
        for reason, applies in reasons.items():
            lost = kept & applies
            if lost.any():
                named = ids[np.unique(subject[lost])]
                whose = name_subjects(named[sorted_ids(named)].tolist(), _MOST_NAMED)
                self._kinds.append(f"{counted(int(lost.sum()), noun)} {reason} ({whose})")
            kept &= ~applies
        return kept

    def warn(self) -> None:
        """Give the one warning that counts each kind, if anything was left out."""
        if self._kinds:
            warn(
                f"from_events left out {'; '.join(self._kinds)}. If they belong to the study, "
                "correct the tables, or origin and end. Otherwise report these numbers."
            )
