"""Whether the fitted mean number of events follows the observed one."""

from __future__ import annotations

from typing import Any

import numpy as np

from sm_recurrent.core.errors import RecordError
from sm_recurrent.estimation.descriptives import died_in_last_record
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.inference.checks.finding import LEVEL, Finding, UntestableError
from sm_recurrent.inference.mean_events import counts_test
from sm_recurrent.prediction.counts import advice_on_endless_histories

#: This share of histories that end early cannot sway the test.
_FEW = 0.01


def check_counts(fit: Fit, rng: Any) -> Finding | None:
    if changing := fit.records.changing:
        raise UntestableError(
            f"{', '.join(changing)} changes from gap to gap, and the model does not say how."
        )
    sample = fit.sample
    if np.average(sample.cut, weights=sample.weights) > _FEW:
        raise UntestableError(
            "missing values or subset cut histories short, and the model does not say when."
        )
    try:
        test = counts_test(fit, rng)
    except RecordError as error:
        raise UntestableError(error) from error
    if test is None:
        return None
    if test.pvalue >= LEVEL:
        return Finding(test.statistic, test.pvalue)
    if np.isinf(test.statistic):
        advice = advice_on_endless_histories(fit.problem)
    elif fit.margins.stages == 2:
        advice = "Use the one-stage DVineModel."
    else:
        other = "Try other margins" if fit.weighting == "prob" else "Let smr.select_model choose"
        dying = ", and give terminal if subjects die" * (fit.model.terminal is None)
        advice = f"See res.plot_mean_events(). {other}{dying}."
        early = sample.complete & (sample.sizes < fit.structure.gaps)
        if np.average(early & ~died_in_last_record(sample), weights=sample.weights) > _FEW:
            advice += " Some histories end at an event: if its time decided that, ignore this test."
        else:
            advice += " If no model passes, report res.model.mean_events(), which needs none."
    return Finding(test.statistic, test.pvalue, test.note, advice)
