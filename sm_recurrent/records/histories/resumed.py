"""Carry histories past a missing covariate, for what needs the times and events alone.

A fit ends such a history at an event. Counting events only so far would be informative
censoring, and would make the observed mean too low.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sm_recurrent.core.errors import DataWarning, RecordError
from sm_recurrent.core.sample import ranges
from sm_recurrent.records.histories.gaps import Histories


def resumed(found: Histories, without_covariates: Callable[[], Histories]) -> Histories:
    """The `found` histories, and the later gaps of those that a missing value ended at an event.

    If the later rows make no history, none is resumed: the fit does not depend on those rows.
    """
    if found.to_predict or not found.missing.any():
        return found
    ends = found.sizes.cumsum()
    at_event = found.missing & (found.sizes > 0) & found.event[ends - 1]
    try:
        with warnings.catch_warnings():  # they were given for the fitted rows
            warnings.simplefilter("ignore", DataWarning)
            longer = without_covariates()
    except RecordError:
        return found
    sizes = np.where(at_event, longer.sizes, found.sizes)
    rows = ranges(np.where(at_event, ends[-1] + longer.sizes.cumsum(), ends) - sizes, sizes)
    by_record: dict[str, Any] = {
        name: np.concatenate([getattr(found, name), getattr(longer, name)])[rows]
        for name in ("rows", "time", "event", "raised", "stop")
    }
    return replace(found, sizes=sizes, cut=np.where(at_event, longer.cut, found.cut), **by_record)
