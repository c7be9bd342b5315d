"""Estimate a model from a sample, by the strategy asked for."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from sm_recurrent.core.errors import RecordError
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample
from sm_recurrent.estimation.algorithm_1 import Algorithm1
from sm_recurrent.estimation.algorithm_2 import Algorithm2
from sm_recurrent.estimation.estimable import check_estimable
from sm_recurrent.estimation.global_fit import Estimator
from sm_recurrent.estimation.maxima import Estimate, Settings
from sm_recurrent.estimation.starts import starting_point
from sm_recurrent.likelihood.joint_model import JointModel

#: For each strategy, the estimators of a one-stage and of a two-stage model.
STRATEGIES = {"global": (Estimator, Estimator), "sequential": (Algorithm1, Algorithm2)}
#: A large sample's search starts from the fit of about this many of its subjects.
_PILOT = 4000


def estimator(model: JointModel, sample: Sample, strategy: str) -> Estimator:
    return STRATEGIES[strategy][model.margins.stages - 1](model, sample)


def estimate(model: JointModel, sample: Sample, settings: Settings) -> Estimate:
    # Trial points may overflow. They are rejected, and no result that is not finite counts as
    # converged.
    with np.errstate(all="ignore"):
        start = _start(model, sample, settings) if settings.start is None else settings.start
        return estimator(model, sample, settings.strategy).solve(start, settings)


def _start(model: JointModel, sample: Sample, settings: Settings) -> Array:
    step = len(sample.sizes) // _PILOT
    if step >= 8:
        pilot = sample.take(np.arange(0, len(sample.sizes), step))
        with suppress(RecordError):
            check_estimable(model, pilot)
            quick = Settings(
                settings.strategy, starting_point(model, pilot), maxiter=50, certify=False
            )
            if not (found := estimate(model, pilot, quick)).failure:
                return found.point
    return starting_point(model, sample)
