"""Whether censoring distorts the weights of a two-stage fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sm_recurrent.checks.finding import MEAN, TAU, Check, Checking, Finding, tau_of
from sm_recurrent.checks.subsample import Tested
from sm_recurrent.core.errors import RecordError
from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation import strategies
from sm_recurrent.estimation.descriptives import history_curve
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.estimation.maxima import Settings
from sm_recurrent.inference.uncertainty import uncertainty
from sm_recurrent.stages.heavy_tail import heavy_tail
from sm_recurrent.stages.nonparametric_margins import NonparametricMargins, nonparametric

#: A change of tau matters if it is this many standard errors, and at least this large.
_LEAST_IN_ERRORS = 0.5
_LEAST_CHANGE = 0.02
#: Below this plateau nearly all of each margin is seen. Neither kind of weights is then biased,
#: and the errors allow for their chance difference.
_LIGHT_TAIL = 0.05
_OTHER = {"total": "per-gap", "per-gap": "total"}


def check_weights(checking: Checking) -> Finding:
    """Look for a heavy tail, and for a tau that depends on the kind of weights.

    The statistic is the largest change of a tau under the other weights, in standard errors.
    """
    fit = checking.fit
    faults = []
    if plateau := heavy_tail(fit):
        faults.append(f"The total times are heavily censored, with a plateau of {plateau:.2f}.")
    statistic, fault = _dependence_on_weights(fit, checking.tested)
    if fault:
        faults.append(fault)
    if not faults:
        return Finding(statistic, np.nan)
    if nonparametric(fit.margins).weights == "total":
        advice = 'Use the one-stage DVineModel, or weights="per-gap".'
    else:
        advice = "Use the one-stage DVineModel."
    return Finding(statistic, np.nan, " ".join(faults), way_out=advice)


def _dependence_on_weights(fit: Fit, tested: Tested) -> tuple[float, str | None]:
    """The check's statistic, and in words the largest change that matters, if any does."""
    change = _change_of_tau(fit, tested)
    if change is None:
        return np.nan, None
    # On a subsample, the change is as uncertain as that sample's own estimate.
    errors = uncertainty(fit, lambda points: _taus(fit, points)).se / np.sqrt(tested.fraction)
    in_errors = np.where(errors > 0, np.abs(change) / errors, 0.0)
    statistic = float(in_errors.max())
    matters = (in_errors > _LEAST_IN_ERRORS) & (np.abs(change) > _LEAST_CHANGE)
    if not matters.any() or not (heavy_tail(fit) or _has_tail(tested)):
        return statistic, None
    worst = np.where(matters, in_errors, 0.0).argmax()
    tau = _taus(fit, fit.point)[worst]
    other = _OTHER[nonparametric(fit.margins).weights]
    return statistic, (
        f'The estimates depend on the weights: weights="{other}" moves '
        f"{tau_of(fit.structure.free[worst])} from {tau:.3f} to {tau + change[worst]:.3f}."
    )


WEIGHTS_CHECK = Check(
    "weights",
    "Censoring spares the weights",
    check_weights,
    doubts=(TAU, MEAN),
    quick=check_weights,
    of_records=True,
    statistic="how far the other weights move a tau, in standard errors",
    noted_elsewhere=lambda fit: heavy_tail(fit) is not None,
)


def _has_tail(tested: Tested) -> bool:
    return bool(history_curve(tested.sample).survival[-1] > _LIGHT_TAIL)


def _taus(fit: Fit, points: Array) -> Array:
    return np.concatenate([fit.model.tau(points, edge) for edge in fit.structure.free], axis=-1)


def _change_of_tau(fit: Fit, tested: Tested) -> Array | None:
    """How far the other weights move each tau; None if either fit is not to be had."""
    if fit.estimate.failure or not fit.structure.free:
        return None
    margins = nonparametric(fit.margins)
    other = NonparametricMargins(margins.gaps, _OTHER[margins.weights], margins.strata)
    before = fit.point if tested.fraction == 1 else _refit(fit, tested, margins)
    after = _refit(fit, tested, other)
    if before is None or after is None:
        return None
    return _taus(fit, after) - _taus(fit, before)


def _refit(fit: Fit, tested: Tested, margins: NonparametricMargins) -> Array | None:
    """The estimate from the tested subjects under these margins, or None if there is none."""
    model = fit.model.replacing(fit.margins, margins)
    try:
        margins.check(tested.sample)
    except RecordError:
        return None
    estimator = replace(fit.estimator, model=model, sample=tested.sample)
    settings = Settings(fit.point, maxiter=50, certify=False, explore=False)
    estimate = strategies.estimate(estimator, settings)
    return None if estimate.failure else estimate.point
