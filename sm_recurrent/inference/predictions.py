"""Predictions with their standard errors and intervals."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from sm_recurrent.core.errors import warn
from sm_recurrent.core.limits import MOST_REPLICATED_VALUES, check_size
from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.inference.uncertainty import SMOOTH, delta_method
from sm_recurrent.prediction.next_gap import Forecaster
from sm_recurrent.prediction.request import Request
from sm_recurrent.records.cells.table import name_subjects


class UncertainPrediction:
    """The answers to a request, with their standard errors and confidence limits.

    An answer ``a`` is displayed as some ``g(a)``, whose error is ``|g'(a)| se(a)``. The limits are
    ``g(a exp(-+ z se(a) / a))``, symmetric in the log of the answer. Bootstrap replicates give
    their standard deviation and their percentiles instead.
    """

    def __init__(self, fit: Fit, request: Request) -> None:
        _check_request(fit, request)
        self.display = request.display
        self._answers, _, self._unsettled = request.ask(Forecaster.of(fit))
        self.predicted = self.display.shown(self._answers)

        def answers(models: Iterable[Forecaster]) -> Array:
            return np.array([request.answer(model).values for model in models])

        delta = partial(delta_method, step=_delta_step(fit, request))
        self._uncertainty = fit.stage.forecast_uncertainty(fit, answers, delta)
        draws = self._uncertainty.draws
        self._draws = None if draws is None else self.display.shown(draws)

        slope = self.display.slope(self._answers)
        self._certain = (self._answers == 0) | (self._answers == np.inf) | (slope == 0)
        if fit.stage.has_step_curves:  # a step curve that is level there says nothing of its error
            self._certain &= (request.points == 0) | (request.points == np.inf)
        self.se = self._standard_errors(slope)

        lacking = (np.isnan(self.se) & ~np.isnan(self.predicted)).any(axis=1)
        if lacking.any():
            who = name_subjects(request.records.ids[lacking].tolist())
            warn(f"A prediction for {who} has no interval: {fit.stage.wording.no_interval}.")
        self.se[self._unsettled] = np.nan

    def _standard_errors(self, slope: Array | float) -> Array:
        """The errors of the displayed values, whose derivative in the answers is `slope`."""
        if self._draws is not None:
            return self._draws.std(axis=0, ddof=1)
        has_log = np.isfinite(self._answers) & (self._answers != 0)
        with np.errstate(all="ignore"):
            se = np.where(has_log, self._uncertainty.se * slope, np.nan)
        return np.where(self._certain, 0.0, se)

    def limits(self, alpha: float) -> Array:
        """The lower and the upper limits, along the first axis."""

        def wald(offsets: Array) -> Array:
            factor = np.where(self._certain, 1.0, np.exp(offsets / self._answers))
            return np.sort(self.display.shown(self._answers * factor), axis=0)

        limits = replace(self._uncertainty, draws=self._draws).interval(alpha, wald)
        return np.where(self._unsettled, np.nan, limits)


def _check_request(fit: Fit, request: Request) -> None:
    """Refuse a request that has no standard errors, or too many."""
    if request.which == "count_quantile":
        raise ValueError(
            "A count's quantile is a whole number, and has no standard error. For the range in "
            'which the count will fall, use predict with q=[0.025, 0.975]; which="count" has '
            "a confidence interval."
        )
    sizes = {**request.sizes, "replicates": fit.stage.forecast_points(fit)}
    check_size(sizes, MOST_REPLICATED_VALUES, "Ask for fewer at a time.")


def _delta_step(fit: Fit, request: Request) -> float:
    """The delta method's step, in standard deviations: the rougher the answer, the longer."""
    if request.simulated:
        return 1.0
    if fit.root.integrates:  # an integral's rule may change between two points
        return 0.01
    return SMOOTH
