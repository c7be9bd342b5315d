"""Tell apart the causes of a history that cannot be read, so that the remedy fits the cause."""

from __future__ import annotations

import numpy as np

from sm_recurrent.core.numerics import Array
from sm_recurrent.records.formulas.parsing import bare_name

#: A fault is a habit of the whole table if it is in this fraction of the rows that could have it.
_NEARLY_ALL = 0.9
#: A habit also takes this many rows.
_SEVERAL = 3

FROM_EVENTS = "For a table with one row an event, smr.from_events makes the records."
NEW_ID = (
    "If follow-up stopped there and began again, end the history at that row, or start a new id "
    'after it and cluster by the old one: fit(cov_type="cluster", cov_kwds={"groups": "old_id"}).'
)
DROP_FIRST_EVENTS = (
    "An event that starts follow-up ends no gap: drop those rows, and keep the time of that event "
    "as the origin."
)
FROM_LOG = "Where every history begins with such an event, smr.from_events takes origin=None."
SAY_ROUNDED = (
    "give the step to which the times are rounded, as in resolution=1, or set min_gap to a short "
    "time, such as half that step"
)
TIED_EVENTS = (
    f"If two events fell at one recorded time, {SAY_ROUNDED}, or let smr.from_events make them one "
    "row with a count. If the row is a duplicate, remove it."
)


def is_habit(wrong: Array, possible: Array) -> bool:
    """Tell whether nearly all rows are `wrong` that could be."""
    count = np.count_nonzero(wrong)
    return bool(count >= _SEVERAL and count >= _NEARLY_ALL * np.count_nonzero(possible))


def is_cdisc_flag(event: str) -> bool:
    """Tell whether the event indicator is named as CDISC's, which is 0 for an event."""
    return event.upper() == "CNSR"


def reverse_flag(event: str) -> str:
    """Give the remedy for an event indicator that marks censoring."""
    reverse = f"{event} == 0" if bare_name(event) else f"({event}) == 0"
    return (
        f"The event indicator must be 1 for an event: if {event} is 1 for censoring, write "
        f"{reverse} in the formula."
    )


def cdisc_caution(event: str) -> str:
    return f"In CDISC's data sets, {event} is 0 for an event. {reverse_flag(event)}"
