"""Records with their formula, whether they came as a frame or as arrays."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sm_recurrent.core.errors import RecordError
from sm_recurrent.core.numerics import Array
from sm_recurrent.records.cells.columns import error_without_subjects, settle
from sm_recurrent.records.cells.foreign import as_frame, is_foreign_table
from sm_recurrent.records.cells.table import UNLABELLED, aligned
from sm_recurrent.records.formulas.parsing import Response, Terms, parse_formula


class Source(NamedTuple):
    """Records with their formula. `labels` renames the terms that stand for an array's columns."""

    frame: pd.DataFrame
    response: Response
    terms: Terms
    caller: Mapping[str, Any]
    labels: dict[str, str] | None = None

    @classmethod
    def of_formula(cls, formula: str, data: Any, caller: Mapping[str, Any]) -> Source:
        return cls(as_frame(data), *parse_formula(formula), caller)

    @classmethod
    def of_arrays(cls, endog: Any, exog: Any, caller: Mapping[str, Any]) -> Source:
        labelled, labelled_exog = isinstance(endog, pd.DataFrame), _is_labelled(exog)
        endog, exog = (as_frame(x) if is_foreign_table(x) else x for x in (endog, exog))
        if np.ndim(endog) != 2 or np.shape(endog)[1] != 2:
            raise RecordError(
                f"endog needs the two columns gap and event, not shape {np.shape(endog)}."
            )
        frame = pd.DataFrame(endog)
        if not labelled:
            frame = frame.rename_axis(UNLABELLED)
        named = set(frame.columns) == {"gap", "event"}
        frame = frame[["gap", "event"]] if named else frame.set_axis(["gap", "event"], axis=1)
        columns = {}
        if exog is not None:
            if np.ndim(exog) not in (1, 2) or (not labelled_exog and len(exog) != len(frame)):
                raise RecordError(f"exog needs one row for each of endog's {len(frame)} rows.")
            for j, (label, values) in enumerate(pd.DataFrame(exog).items(), 1):
                name = label if isinstance(label, str) else f"x{j}"
                if name in columns or name in frame:
                    raise RecordError(
                        f"The name {name!r} occurs twice in endog and exog. Rename it."
                    )
                values = aligned(values if labelled_exog else values.array, frame, "exog")
                column = settle(values, f"{name} in exog", "number", error_without_subjects)
                if column.kind not in ("number", "bool"):
                    raise RecordError(f"{name} in exog holds dates or durations. Give numbers.")
                columns[name] = np.where(column.missing, np.nan, column.values)
        columns = {name: v for name, v in columns.items() if not _is_intercept(v)}
        labels = {f"Q({name!r})": name for name in columns}
        frame = pd.DataFrame({**{n: frame[n].array for n in frame}, **columns}, index=frame.index)
        response = parse_formula("Surv(gap, event) ~ 1")[0]
        return cls(frame, response, tuple((code,) for code in labels), caller, labels)


def _is_labelled(values: Any) -> bool:
    return isinstance(values, pd.DataFrame | pd.Series)


def _is_intercept(values: Array) -> bool:
    return bool(np.nanmin(values, initial=np.inf) == 1 == np.nanmax(values, initial=-np.inf))
