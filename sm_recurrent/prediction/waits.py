"""The chance of an event, or of death, within a further time, and that time's quantiles."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Covariates, Sample
from sm_recurrent.prediction.next_gap import Forecaster, Waiting
from sm_recurrent.prediction.terminal import Ends, FittedRoot


def future_hazard(
    model: Forecaster, sample: Sample, covariates: Covariates, times: Array, which: str
) -> Array:
    """Minus the log chance that `which` does not happen within each of `times`.

    Without a terminal event, "survival" and "event" both ask about the next event.
    """
    out, k = np.full((len(sample.sizes), len(times)), np.nan), len(times)
    if isinstance(model.terminal, FittedRoot):
        assert sample.deaths is not None
        asked = ~sample.deaths.died if which == "terminal" else model.predictable(sample)
        sample, ends = _in_next_gap(model, sample, covariates, asked)
        waits = np.tile(times, (len(ends.subjects), 1))
        out[asked] = model.terminal.hazard(sample, ends, waits, which)
        return out
    for at, survived, spent in model.waiting(sample, covariates, k):
        hazard = model.hazard(at, survived + np.resize(times, len(survived))) - spent
        out[at.subjects[::k]] = np.maximum(hazard, 0.0).reshape(-1, k)  # rounding only
    return out


def future_quantile(model: Forecaster, sample: Sample, covariates: Covariates, q: Array) -> Array:
    """The further waiting time at each of `q`: for an event, or for death if that is first."""
    out, k = np.full((len(sample.sizes), len(q)), np.nan), len(q)
    if isinstance(model.terminal, FittedRoot):
        asked = model.predictable(sample)
        out[asked] = model.terminal.quantile(*_in_next_gap(model, sample, covariates, asked), q)
        return out
    for at, survived, spent in model.waiting(sample, covariates, k):
        time = model.draw(at, spent - np.log1p(-np.resize(q, len(spent))))[0] - survived
        out[at.subjects[::k]] = np.where(time < np.inf, time.clip(0.0), np.nan).reshape(-1, k)
    return out


def _in_next_gap(
    model: Forecaster, sample: Sample, covariates: Covariates, asked: Array
) -> tuple[Sample, Ends]:
    """The sample with a record of length zero for each gap that has just begun, and where the
    `asked` histories end."""
    begun = sample.event[sample.lasts] & model.predictable(sample)
    repeats, total = np.ones(len(sample.time), np.intp), sample.total_times()[0]
    repeats[sample.lasts[begun]] = 2
    columns = sample.exog, sample.dependence, sample.time, sample.event
    exog, dependence, time, event = (column.repeat(repeats, axis=0) for column in columns)
    sizes = sample.sizes + begun
    for gap in np.unique(sample.sizes[begun]).tolist():
        subjects = np.flatnonzero(begun & (sample.sizes == gap))
        at, rows = (
            Waiting(covariates, subjects, gap, [], total[subjects]),
            sizes.cumsum()[subjects] - 1,
        )
        exog[rows], dependence[rows], time[rows], event[rows] = at.exog, at.dependence, 0.0, False
    longer = replace(sample, sizes=sizes, exog=exog, dependence=dependence, time=time, event=event)
    return longer, Ends.of(longer, np.flatnonzero(asked))
