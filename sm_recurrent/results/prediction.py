"""Predictions with their intervals."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sm_recurrent.analysis.prediction import Question, log_error, replicate_answers
from sm_recurrent.core.errors import warn
from sm_recurrent.core.limits import MOST_REPLICATED_VALUES, check_size
from sm_recurrent.estimation.two_stage import JACKKNIFE_GROUPS
from sm_recurrent.problem.fit import Fit
from sm_recurrent.problem.uncertainty import critical, percentiles
from sm_recurrent.records.cells.table import name_subjects


class Prediction:
    """What `get_prediction` returns. The intervals are pointwise.

    Attributes
    ----------
    predicted, se : DataFrame
        One row a subject, and one column for each time or quantile.
    """

    def __init__(self, fit: Fit, question: Question) -> None:
        held = 1 if fit.replicates is None else len(fit.replicates.points)
        sizes = {**question.sizes, "replicates": JACKKNIFE_GROUPS if fit.two_stage else held}
        check_size(sizes, MOST_REPLICATED_VALUES, "Ask for fewer at a time.")
        self._question, self._answers = question, question.ask(fit.forecaster)
        shown, self._draws = question.shown(self._answers), None
        if fit.replicates is not None and not fit.two_stage:
            self._draws = question.shown(replicate_answers(fit, question))
            se = self._draws.std(axis=0, ddof=1)
        else:
            self._log_se = log_error(fit, question, self._answers)
            se = np.where(shown == 0, 0.0, self._answers)
            with np.errstate(invalid="ignore"):  # an error that is not known is warned of below
                se = self._log_se * se
            se = se * shown if question.which == "survival" else se
        self.predicted, self.se = question.frame(shown), question.frame(se)
        if (lacking := (np.isnan(se) & ~np.isnan(shown)).any(axis=1)).any():
            who = name_subjects(question.records.ids[lacking].tolist())
            cause = "the fit has no covariance. Check that it converged"
            if fit.two_stage:
                cause = "the margin has too few events in that span of time. Use a DVineModel"
            warn(f"A prediction for {who} has no interval: {cause}.")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The columns ``ci_lower`` and ``ci_upper`` of `summary_frame`."""
        return self.summary_frame(alpha)[["ci_lower", "ci_upper"]]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row for each subject and time: ``predicted``, ``se``, ``ci_lower``, ``ci_upper``."""
        if self._draws is not None:
            limits = percentiles(self._draws, alpha)
        else:
            with np.errstate(over="ignore", invalid="ignore"):
                factor = np.exp(critical(alpha) * self._log_se)
                ends = np.array([self._answers / factor, self._answers * factor])
            limits = np.sort(self._question.shown(ends), axis=0)
        frames = [self.predicted, self.se, *map(self._question.frame, limits)]
        index = pd.MultiIndex.from_product([self.predicted.index, self.predicted.columns])
        values = np.column_stack([frame.to_numpy().ravel() for frame in frames])
        return pd.DataFrame(values, index, ["predicted", "se", "ci_lower", "ci_upper"])
