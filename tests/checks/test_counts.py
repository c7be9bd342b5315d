"""The check of the number of events, with simulated follow-up and with follow-up as it was."""

import numpy as np
import pandas as pd
import pytest
from benchmarks import simulated_studies
from example_fits import fitted, model_of
from printouts import words

import sm_recurrent as smr
from sm_recurrent.checks.counts_given_follow_up import _events_by, counts_given_follow_up
from sm_recurrent.checks.counts_test import counts_test
from sm_recurrent.checks.finding import Checking

POISSON = {
    "model": smr.ArchimedeanModel,
    "family": "independence",
    "margins": "exponential",
    "pool_from": 1,
}


def test_the_counts_test_tells_a_right_model_from_a_wrong_one():
    margins = [smr.weibull(1, 0.5)] * 200
    data = smr.simulate(400, smr.Archimedean("clayton", tau=0.1), margins, 2.0, rng=1)
    right = model_of("1", data, smr.ArchimedeanModel, family="clayton", pool_from=1).fit()
    assert counts_test(right._fit, 0).pvalue > 0.01
    wrong = counts_test(model_of("1", data, **POISSON).fit()._fit, 0)
    assert wrong.pvalue < 1e-4 and wrong.statistic > 0


def test_records_that_end_at_an_event_by_chance_pass_the_counts_test():
    data = smr.simulate(3000, smr.Archimedean("independence"), [smr.weibull(1, 1)] * 20, 3.0, 1)
    # After each event, a third of the subjects are lost.
    lost = pd.Series(np.random.default_rng(2).random(len(data)) < 1 / 3)
    data = data[lost.groupby(data["id"]).cumsum() - lost == 0]
    assert counts_test(model_of("1", data, **POISSON).fit()._fit, 0).pvalue > 0.01


@pytest.mark.parametrize("kind", ["sequential", "clustered", "two-stage", "bootstrap", "edge"])
def test_the_counts_test_serves_every_kind_of_fit(kind):
    assert 0 < counts_test(fitted(kind)._fit, 0).pvalue <= 1


def test_a_part_of_many_copies_is_tested_as_those_copies(trial, monkeypatch):
    monkeypatch.setattr("sm_recurrent.checks.counts_test._MOST_TESTED", 400)
    copies = pd.concat(trial.assign(id=2 * trial["id"] + k) for k in (0, 1))
    weighted = model_of("trt", trial.assign(w=2), freq_weights="w").fit()
    copied = model_of("trt", copies.sort_values("id", kind="stable")).fit()
    found, expected = (counts_test(res._fit).statistic for res in (weighted, copied))
    assert found == pytest.approx(expected, abs=1e-3)


def quitters(power=0.7):
    """A shared frailty, where 15% quit after each event."""
    margin = smr.weibull(1, power)
    frailty = smr.Archimedean("clayton", tau=0.3)
    study = simulated_studies.study(1000, frailty, first=margin, later=margin)
    return simulated_studies.quitting(study, 0.15)(1)


def test_a_right_model_passes_where_subjects_quit_and_a_wrong_one_does_not():
    right, wrong = (
        model_of("1", quitters(), smr.ArchimedeanModel, margins=margins, pool_from=1).fit()
        for margins in ("weibull", "exponential")
    )
    assert counts_test(right._fit).pvalue < 0.01  # simulated follow-up would blame it
    checks = right.check()
    assert checks.passed
    assert "counts takes each subject's follow-up as it was" in words(checks)
    assert not wrong.check().table.loc["counts", "passed"]


@pytest.mark.parametrize("late", [False, True])
def test_a_poisson_process_expects_its_rate_times_the_time_at_risk(late):
    data = quitters(1.0).query("gap > 0")
    entry = (data["gap"] / 2).where(late & ~data.duplicated("id"), 0.0)
    res = model_of("1", data.assign(entry=entry), entry="entry", **POISSON).fit()
    observed, expected = _events_by(Checking(res._fit, 0).residuals, 1.5).sum(axis=1)
    total = data.groupby("id")["gap"].sum()
    at_risk = total.clip(upper=1.5) - entry.groupby(data["id"]).first().clip(upper=1.5)
    assert observed == data["event"][data.groupby("id")["gap"].cumsum() <= 1.5].sum()
    assert expected == pytest.approx(res.params["lambda_1"] * at_risk.sum())


@pytest.mark.parametrize("kind", ["rounded", "weighted", "terminal"])
def test_follow_up_as_it_was_serves_every_kind_of_records(kind):
    data, options = quitters(), {}
    if kind == "rounded":
        rounded = np.ceil(data["gap"] * 20) / 20
        data = data.assign(gap=data["gap"].where(data["event"] == 0, rounded))
        options = {"resolution": 0.05, "rounding": "up"}
    elif kind == "weighted":
        data, options = data.assign(w=1 + data["id"] % 4), {"prob_weights": "w"}
    else:
        last = ~data.duplicated("id", keep="last")
        data = data.assign(death=last & (data["id"] % 5 == 0) & (data["gap"] > 0))
        options = {"terminal": "death ~ 1", "terminal_family": "independence"}

    def pvalue(margins):
        res = model_of("1", data, smr.ArchimedeanModel, margins=margins, pool_from=1, **options)
        return counts_given_follow_up(Checking(res.fit()._fit, 0).residuals).pvalue

    assert pvalue("exponential") < 0.01 < pvalue("weibull")
