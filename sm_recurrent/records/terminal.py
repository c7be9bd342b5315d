"""Read a terminal event, such as death: who had it, and when."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sm_recurrent.core.ending import Deaths, Ending
from sm_recurrent.core.errors import warn
from sm_recurrent.core.numerics import Array
from sm_recurrent.records.cells.table import InputTable
from sm_recurrent.records.histories import advice
from sm_recurrent.records.histories.spells import Spells, firsts


@dataclass(frozen=True)
class EndingReader:
    """Reads how each history ended. This plain one finds no terminal event."""

    #: The expressions that it needs the values of.
    codes: tuple[str, ...] = ()

    def read(
        self,
        table: InputTable,
        spells: Spells,
        idle: Array,
        per_unit: float,
        events_of: Callable[[str], tuple[Array, Array]],
        to_predict: bool,
    ) -> Ending:
        """`events_of` gives the rows in which an expression is true, and those where it is not
        known."""
        return Ending(np.zeros(len(table.ids), bool))


class DeathReader(EndingReader):
    """Its one expression marks the last row of each subject who died at that row's end."""

    def read(
        self,
        table: InputTable,
        spells: Spells,
        idle: Array,
        per_unit: float,
        events_of: Callable[[str], tuple[Array, Array]],
        to_predict: bool,
    ) -> Ending:
        (code,) = self.codes
        flag, unknown = events_of(code)
        return _read_deaths(table, spells, idle, per_unit, code, flag, unknown, to_predict)


def _read_deaths(
    table: InputTable,
    spells: Spells,
    idle: Array,
    per_unit: float,
    code: str,
    flag: Array,
    unknown: Array,
    to_predict: bool,
) -> Deaths:
    """The time at risk up to the end of each subject's last row, and whether `flag` marks that.

    Follow-up ends early only at a row that `subset` leaves out, unless that row is `idle`:
    censored at length zero.
    """
    rows = spells.rows
    start = spells.start
    stop = spells.stop
    subject = table.subject[rows]
    first = firsts(subject)
    last = np.roll(first, -1)
    excluded = table.excluded[rows]
    ends = excluded & ~idle
    seen = ends.cumsum()
    followed = (seen == (seen - ends)[first][subject]) & ~excluded

    def check(wrong: Array, cause: str, remedy: str) -> None:
        if (wrong := wrong & followed).any():
            raise table.error_for(rows[wrong], cause, remedy)

    early = flag[rows] & ~last
    named = advice.is_cdisc_flag(code)
    remedy = (
        "If the flag is repeated on all of a subject's rows, mark the last alone, as "
        "smr.from_events does: with the rows in order, "
        'data["death"].mask(data.duplicated("id", keep="last"), 0).'
    )
    # A repeated flag is on the last row too. One that marks survival is off there for the dead.
    turns_off = (early & followed & ~(flag | unknown)[rows[last]][subject]).any()
    if turns_off and advice.is_habit(early & followed, ~last & followed):
        remedy = advice.reverse_flag(code)
    elif named:
        remedy = f"{advice.reverse_flag(code)} {remedy}"
    cause = f"{code} marks a terminal event before the subject's last row"
    check(early, cause, f"No row can follow it. {remedy}")
    if named and not to_predict:
        warn(advice.cdisc_caution(code))
    check(
        unknown[rows] & last,
        f"{code} is missing in the last row",
        "Give 1 if the terminal event ended that row, and otherwise 0.",
    )
    check(
        np.isnan(stop),
        "A time is missing, so the time to the terminal event is unknown,",
        "Fill it in, or drop that subject's rows from there on.",
    )
    check(  # rows after a missing covariate make no gap, so they have not been checked
        ~first & (start > 0) & (start < np.roll(stop, 1) - spells.rounding * np.abs(stop)),
        "Periods overlap",
        "Correct the times: each period starts at or after the last one's stop.",
    )
    length = np.where(followed & ~spells.empty, stop - start, 0)
    time = np.bincount(subject, length) / per_unit
    died = (flag[rows] & followed)[last]
    check(
        (died & (time == 0))[subject],
        f"{code} marks a terminal event at time zero",
        "Such a subject was never at risk. Drop it, or give its true time.",
    )
    return Deaths(died, time)
