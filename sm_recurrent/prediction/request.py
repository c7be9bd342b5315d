"""What a user asks to have predicted, and for which histories."""

from __future__ import annotations

import numbers
from collections.abc import Sized
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sm_recurrent.core.errors import brief, check_choice, check_count, counted, warn
from sm_recurrent.core.extensions import is_list
from sm_recurrent.core.limits import (
    MOST_COMPARISONS,
    MOST_DRAWS,
    MOST_TIMES,
    MOST_VALUES,
    check_size,
)
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.parallel import generator
from sm_recurrent.core.precision import as_decimal, as_decimals
from sm_recurrent.core.sample import Sample
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.prediction.future_counts import (
    MOST_COUNTED,
    Answers,
    advice_on_endless_histories,
    future_counts,
)
from sm_recurrent.prediction.next_gap import Forecaster
from sm_recurrent.records.cells.foreign import as_frame
from sm_recurrent.records.cells.table import name_subjects

#: What can be predicted, and the arguments that each takes.
_TAKES = {
    "survival": ("times",),
    "quantile": ("q",),
    "count": ("times",),
    "event": ("times",),
    "count_quantile": ("times", "q"),
    "terminal": ("times",),
}
_USAGE = {
    ("times",): "times, as in times=[0.5, 1], and no q",
    ("q",): "q, between 0 and 1, and no times",
    ("times", "q"): "times, and q between 0 and 1, as in times=[0.5, 1], q=[0.1, 0.9]",
}


def time_points(values: Any, name: str = "times") -> Array:
    """Check an argument that gives one or more times, and return them as an array."""
    if isinstance(values, Sized) and getattr(values, "ndim", None) != 0:
        # Before a range is written out.
        check_size({f"len({name})": len(values)}, MOST_TIMES, "Use a coarser grid.")
    try:
        if isinstance(values, list | tuple):  # beside a double, a single would just be widened
            values = [as_decimal(v) if isinstance(v, np.floating) else v for v in values]
        points = np.array(values, ndmin=1)
        points = as_decimals(points) if points.dtype.kind in "iuf" else np.zeros(0)
    except ValueError:
        points = np.zeros(0)
    rule = f"{name} must be one or more numbers, none negative"
    if points.ndim != 1 or not len(points):
        raise ValueError(f"{rule}, {_no_number(values) or f'not {brief(values)}'}.")
    if len(wrong := np.flatnonzero(~(points >= 0))):
        others = f", the first of {len(wrong):,} such values" if len(wrong) > 1 else ""
        raise ValueError(f"{rule}, but position {wrong[0]} holds {points[wrong[0]]:g}{others}.")
    return points


def _no_number(values: Any) -> str | None:
    """Point at the first entry of a list that is no number."""
    for i, value in enumerate(values if is_list(values) else ()):
        if not isinstance(value, numbers.Real):
            return f"but position {i} holds {brief(value)}"
    return None


def _axes(which: str, times: Any, q: Any) -> dict[str, Array]:
    """The checked values of those arguments that this kind of prediction takes."""
    takes = _TAKES[which]
    usage = ValueError(f'which="{which}" takes {_USAGE[takes]}.')
    if (times is not None) != ("times" in takes) or (q is not None and "q" not in takes):
        raise usage
    given = {"times": times, "q": 0.5 if q is None else q}
    axes = {name: time_points(given[name], name) for name in takes}
    if "q" in axes and not ((axes["q"] > 0) & (axes["q"] < 1)).all():
        raise usage
    return axes


class Display(NamedTuple):
    """How answers are shown to the user. It holds no records, so a result can keep it."""

    which: str
    #: The values of `times` and of `q`, as far as they are taken.
    axes: dict[str, Array]
    #: The subjects who have answers, and those who were asked about.
    answered: pd.Index
    ids: pd.Index

    def shown(self, answers: Array) -> Array:
        if self.which in ("event", "terminal"):
            return -np.expm1(-answers)
        return np.exp(-answers) if self.which == "survival" else answers

    def slope(self, answers: Array) -> Array | float:
        """The absolute derivative of what is `shown`."""
        return np.exp(-answers) if self.which in ("survival", "event", "terminal") else 1.0

    def frame(self, values: Array) -> pd.DataFrame:
        axes = [pd.Index(each, name=name.removesuffix("s")) for name, each in self.axes.items()]
        columns = pd.MultiIndex.from_product(axes) if len(axes) > 1 else axes[0]
        frame = pd.DataFrame(values, self.answered, columns)
        return frame if len(self.ids) == len(frame) else frame.reindex(self.ids)


class Request:
    """What to predict, and for which histories.

    An answer is positive: a cumulative hazard for each of the chances, a time, or a count.
    """

    def __init__(
        self, problem: Problem, exog: Any, which: str, times: Any, q: Any, nsim: int, rng: Any
    ) -> None:
        self.which = check_choice("which", which, _TAKES)
        problem.root.check_predicts(which)
        #: The values of `times` and of `q`, as far as they are taken.
        self.axes = _axes(which, times, q)
        self.points = next(iter(self.axes.values()))
        self.simulated = which in ("count", "count_quantile")
        self.nsim = check_count("nsim", nsim)
        self.seed = int(generator(rng).integers(2**63))
        check_size({"nsim": self.nsim}, MOST_DRAWS, "Lower it: more draws would change little.")
        self.horizon = problem.structure.horizon
        self._pooled = bool(problem.structure.pool_from)
        self._problem = problem
        if exog is None:
            self.ids = problem.records.ids
        else:
            reading = problem.reader.read(as_frame(exog), {}, keep_open=True)
            problem = problem.with_records(problem.coded(reading.records(self.horizon)[0]))
            self.ids = reading.table.ids
        self.records = problem.records
        self.covariates = problem.future
        self.display = Display(which, self.axes, self.records.ids, self.ids)
        check_size(self.sizes, MOST_VALUES, "Ask for fewer at a time.")
        if self.simulated:
            sizes = {**self.sizes, "nsim": self.nsim}
            check_size(sizes, MOST_COMPARISONS, "Ask for fewer at a time, or lower nsim.")

    @property
    def sizes(self) -> dict[str, int]:
        """The shape of the answers, by the names that a message gives it."""
        lengths = {f"len({name})": len(values) for name, values in self.axes.items()}
        return {"histories": len(self.ids), **lengths}

    @property
    def _used_up(self) -> Array:
        return self.records.sample.finished_gaps >= self.horizon

    @property
    def _cut_by_max_gaps(self) -> Array:
        """The fitted histories that go on in the data, where the model could follow them."""
        sample = self.records.sample
        longer = (self.records.all_gaps or sample).sizes > sample.sizes
        return longer & ~sample.cut_short & ~self._used_up

    @cached_property
    def _histories(self) -> Sample:
        """Predictions start where the gaps end, even if the subject was seen alive later."""
        sample = self.records.sample
        limit = np.where(self._used_up, np.inf, sample.total_time)
        return replace(sample, ending=sample.ending.seen_no_longer_than(limit))

    def answer(self, model: Forecaster) -> Answers:
        """The answers, with what fell short if they were simulated."""
        asked = self._histories, self.covariates, self.points
        with np.errstate(all="ignore"):
            if self.simulated:
                return future_counts(model, *asked, self.axes.get("q"), self.nsim, self.seed)
            if self.which == "quantile":
                values = model.future_quantile(*asked)
            else:
                values = model.future_hazard(*asked, self.which)
        return Answers(values, np.zeros(len(values)), np.zeros(values.shape, bool))

    def ask(self, model: Forecaster) -> Answers:
        """The answers, with a warning for each cause of one that is missing or too low."""
        answers = self.answer(model)
        self._warn_of_missing(answers.values)
        self._warn_of_low_counts(answers)
        return answers

    def _warn_of_missing(self, answers: Array) -> None:
        sample = self.records.sample
        ids = self.records.ids
        dead = sample.ending.died
        used_up = self._used_up & ~dead & (self.which != "terminal")
        if used_up.any():
            warn(
                f"The model describes {counted(int(self.horizon), 'gap')}, which the history has "
                f"used up for {name_subjects(ids[used_up].tolist())}: the prediction is NaN. "
                + self._more_gaps()
            )
        if (behind := self._cut_by_max_gaps & ~dead).any():
            warn(
                f"The fit holds only the first max_gaps={self._problem.structure.gaps} gaps of "
                f"{name_subjects(ids[behind].tolist())}, so the prediction looks forward from "
                "there. To start at the end of the records, give them, as in predict(data)."
            )
        if (unknown := np.isnan(answers).any(axis=1) & ~used_up & ~dead).any():
            who = name_subjects(ids[unknown].tolist())
            message = self._problem.stage.wording.no_prediction.format(who=who)
            warn(f"{message} {self._problem.margins.without_distribution}".rstrip())

    def _warn_of_low_counts(self, answers: Answers) -> None:
        _, exhausted, unsettled = answers
        ids = self.records.ids
        if (short := exhausted > 0).any():
            limit = f"max_gaps={self.horizon}"
            remedy = f" {self._more_gaps()}"
            if self.horizon >= MOST_COUNTED:
                limit = f"{MOST_COUNTED} further events"
                remedy = ""
            warn(
                f"Counts stop at {limit}, which up to {exhausted.max():.0%} of the draws reach, so "
                f"they are too low for {name_subjects(ids[short].tolist())}. Ask for shorter "
                f"times.{remedy}"
            )
        if unsettled.any():
            warn(
                f"The mean count of {name_subjects(ids[unsettled.any(axis=1)].tolist())} does not "
                "settle: a few simulated futures with very many events carry it, and it may be "
                "infinite. They were stopped early, so do not rely on the number. "
                + advice_on_endless_histories(self._problem)
            )

    def predict(self, model: Forecaster) -> pd.DataFrame:
        return self.display.frame(self.display.shown(self.ask(model).values))

    def _more_gaps(self) -> str:
        if not self._pooled:
            return "A one-stage model with pool_from predicts any later gap."
        return (
            "Despite pool_from, the copula stops there. A vine goes on for ever if the fitted "
            "gaps number at least pool_from + trunc_level, so lower one of those."
        )
