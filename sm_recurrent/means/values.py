"""What each event adds to an observed mean: one, or its value in a column of the records."""

from __future__ import annotations

from typing import Any

import numpy as np

from sm_recurrent.core.errors import RecordError
from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.means.curves import Quantity
from sm_recurrent.records.cells.amounts import read_amounts
from sm_recurrent.records.cells.table import aligned, error_for, find_column
from sm_recurrent.records.histories.records import Records


def event_values(
    problem: Problem, records: Records, value: Any, measure: str
) -> tuple[Quantity, Array]:
    """What is added up, and its amount in each of the subjects' gaps: zero in a censored one.

    `value` is None, a column's name, or one value for each row of the data.
    """
    histories = records.all_gaps or records.sample
    if value is None:
        return Quantity(), histories.event.astype(float)
    if measure == "alive":
        raise ValueError('The time alive adds up no value. Leave out value, or measure="alive".')
    frame = problem.data.frame
    if frame is None or records.rows_of_all_gaps is None:
        raise ValueError(
            "value needs the original data frame, and a saved model holds only what its formula "
            "uses. Build the model from the data again."
        )
    if isinstance(value, str):
        try:
            name, column = value, find_column(frame, value)
        except RecordError as error:
            later = f"If it was added after the model was built, give value=data[{value!r}]."
            raise RecordError(f"{error} {later}") from None
    else:
        column = aligned(value, frame, "value")
        name = column.name if isinstance(column.name, str) else "value"
    subject = histories.subject[histories.event]

    def error_in_events(wrong: Array, cause: str, remedy: str) -> RecordError:
        return error_for(records.ids, subject[wrong], cause, remedy)

    rows = records.rows_of_all_gaps[histories.event]
    of_events = read_amounts(column.iloc[rows], name, error_in_events)
    if np.isnan(of_events).any():
        remedy = "Fill it in, with zero if the event adds nothing."
        raise error_in_events(np.isnan(of_events), f"{name} is missing at an event", remedy)
    amounts = np.zeros(len(histories.time))
    amounts[histories.event] = of_events
    return Quantity(name, signed=bool((of_events < 0).any())), amounts
