"""What a user asks to have predicted, and for which histories."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.core.errors import check_choice, check_count, counted, warn
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.parallel import generator
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.prediction.next_gap import MOST_COUNTED, Forecaster
from sm_recurrent.records.cells.table import as_frame, name_subjects


def time_points(values: Any, name: str = "times") -> Array:
    try:
        points = np.array(values, ndmin=1)
        points = points.astype(float) if points.dtype.kind in "iuf" else np.zeros(0)
    except ValueError:
        points = np.zeros(0)
    if points.ndim != 1 or not len(points) or not (points >= 0).all():
        raise ValueError(f"{name} must be one or more numbers, none negative, not {values!r}.")
    return points


class Request:
    """What to predict, and for which histories.

    An answer is positive: a cumulative hazard for "survival", a time, or a count.
    """

    def __init__(
        self, problem: Problem, exog: Any, which: str, times: Any, q: Any, nsim: int, rng: Any
    ) -> None:
        self.which = check_choice("which", which, ("survival", "quantile", "count"))
        if which == "quantile":
            self.points = time_points(0.5 if q is None else q, "q")
            if times is not None or not ((self.points > 0) & (self.points < 1)).all():
                raise ValueError('which="quantile" takes q, between 0 and 1, and no times.')
        elif times is None or q is not None:
            raise ValueError(f'which="{which}" takes times, as in times=[0.5, 1], and no q.')
        else:
            self.points = time_points(times)
        self.nsim, self.seed = check_count("nsim", nsim), int(generator(rng).integers(2**63))
        self.horizon, self._pooled = problem.structure.horizon, bool(problem.structure.pool_from)
        self._margins = problem.margins
        if exog is None:
            self.records, self.covariates = problem.records, problem.future
            self.ids = self.records.ids
        else:
            reading = problem.reader.read(as_frame(exog), {}, keep_open=True)
            records = reading.records(self.horizon)[0]
            self.records = problem.coding.apply(records, problem.reader.bindings.namespace)
            self.covariates, self.ids = problem.future_of(self.records), reading.table.ids

    def answer(self, model: Forecaster) -> tuple[Array, Array]:
        """The answers, and each subject's share of draws that ran out of gaps."""
        asked = self.records.sample, self.covariates, self.points
        with np.errstate(all="ignore"):
            if self.which == "count":
                return model.future_count(*asked, self.nsim, self.seed)
            method = model.future_hazard if self.which == "survival" else model.future_quantile
            return method(*asked), np.zeros(1)

    def ask(self, model: Forecaster) -> Array:
        """The answers, with a warning for each cause of one that is missing or too low."""
        answers, exhausted = self.answer(model)
        sample, ids = self.records.sample, self.records.ids
        used_up = sample.sizes - ~sample.event[sample.lasts] >= self.horizon
        if used_up.any():
            warn(
                f"The model describes {counted(int(self.horizon), 'gap')}, which the history has "
                f"used up for {name_subjects(ids[used_up].tolist())}: the prediction is NaN. "
                + self._more_gaps()
            )
        if (unknown := np.isnan(answers).any(axis=1) & ~used_up).any():
            who = name_subjects(ids[unknown].tolist())
            warn(self._margins.no_prediction.format(who=who))
        if (short := exhausted > 0.01).any():
            limit, remedy = f"max_gaps={self.horizon}", f" {self._more_gaps()}"
            if self.horizon >= MOST_COUNTED:
                limit, remedy = f"{MOST_COUNTED} further events", ""
            warn(
                f"Counts stop at {limit}, which up to {exhausted.max():.0%} of the draws reach, so "
                f"they are too low for {name_subjects(ids[short].tolist())}. Ask for shorter "
                f"times.{remedy}"
            )
        return answers

    def predict(self, model: Forecaster) -> pd.DataFrame:
        return self.frame(self.shown(self.ask(model)))

    def _more_gaps(self) -> str:
        if not self._pooled:
            return "A one-stage model with pool_from predicts any later gap."
        return (
            "Despite pool_from, the copula stops there. A vine goes on for ever if the fitted "
            "gaps number at least pool_from + trunc_level, so lower one of those."
        )

    def shown(self, answers: Array) -> Array:
        return np.exp(-answers) if self.which == "survival" else answers

    def frame(self, values: Array) -> pd.DataFrame:
        columns = pd.Index(self.points, name="q" if self.which == "quantile" else "time")
        frame = pd.DataFrame(values, self.records.ids, columns)
        return frame if len(self.ids) == len(frame) else frame.reindex(self.ids)
