"""gap_number and elapsed: as columns of a fit, and as they advance in predictions."""

import pickle

import numpy as np
import pandas as pd
import pytest
from example_fits import model_of
from numpy.testing import assert_allclose
from scipy.linalg import expm

import sm_recurrent as smr

POOLED = {"families": "frank", "pool_from": 1, "trunc_level": 1}
POISSON = {"model": smr.ArchimedeanModel, "family": "independence", "margins": "exponential"}


def by_hand(data):
    return data.assign(number=data.groupby("id").cumcount() + 1, before=data["start"])


def history(gaps, waited=0.0):
    events = [1] * len(gaps) + [0]
    return pd.DataFrame({"id": 1, "gap": [*gaps, waited], "event": events, "age": 60, "trt": 0})


def test_the_wear_of_the_hydraulic_systems(public_file):
    data = pd.read_csv(public_file("hydraulic.csv"))
    formula = "Surv(gap, event) ~ np.log(gap_number)"
    res = smr.DVineModel.from_formula(formula, data, groups="machine", **POOLED).fit()
    assert res.params["np.log(gap_number)"] == pytest.approx(0.3038, abs=1e-4)
    assert res.llf == pytest.approx(-888.7348, abs=1e-4)


@pytest.mark.parametrize("tau", [None, "~ elapsed", "~ gap_number"])
def test_they_equal_columns_made_beforehand(trial, tau):
    def renamed(text):
        return text and text.replace("gap_number", "number").replace("elapsed", "before")

    right, data = "np.log(gap_number) + I(age + elapsed)", by_hand(trial)
    res = model_of(right, data, dependence=tau, **POOLED).fit()
    other = model_of(renamed(right), data, dependence=renamed(tau), **POOLED).fit()
    assert_allclose(res.params, other.params, rtol=1e-5)
    assert_allclose(res.resid, other.resid, rtol=1e-5)
    # After an event, the next gap has its own values, and not those of the last row.
    new = history([0.3, 0.5]).assign(number=[1, 2, 3], before=[0, 0.3, 0.8])
    expected = other.predict(new, times=[0.2, 1.0])
    for each in res, pickle.loads(pickle.dumps(res)):
        assert_allclose(each.predict(new[:2], times=[0.2, 1.0]), expected, rtol=1e-5)
        assert_allclose(each.predict(new, times=[0.2, 1.0]), expected, rtol=1e-5)


def test_a_rate_that_grows_with_the_gaps_number_gives_the_birth_processs_mean():
    res = model_of("np.log(gap_number)", pool_from=1, **POISSON).fit()
    rate, slope = res.params
    # The forward equations of a pure birth process, from its third state.
    rates = rate * np.arange(3, 80) ** slope
    generator = np.diag(-rates) + np.diag(rates[:-1], 1)

    expected = expm(generator * 1.5)[0] @ np.arange(len(rates))
    found = res.predict(history([0.3, 0.5], 0.2), "count", 1.5, nsim=20_000)
    assert found.iloc[0, 0] == pytest.approx(expected, rel=0.01)


def test_counts_age_with_each_path():
    res = model_of("elapsed", pool_from=1, **POISSON).fit()
    rate, slope = res.params
    rng, clock, count = np.random.default_rng(1), np.full(50_000, 2.0), 0
    for _ in range(30):
        clock = clock + rng.exponential(size=len(clock)) / (rate * np.exp(slope * clock.clip(0, 6)))
        count += (clock <= 6.0).mean()
    found = res.predict(history([2.0]), "count", 4.0, nsim=20_000).iloc[0, 0]
    assert found == pytest.approx(count, rel=0.015)
    assert abs(4.0 * rate * np.exp(slope * 2.0) / count - 1) > 0.05  # if elapsed stood still


def test_simulation_and_the_parametric_bootstrap_advance_them():
    rng, rows = np.random.default_rng(3), []
    for subject in range(400):
        clock, number = 0.0, 1
        while clock < 4:
            gap = rng.exponential() / (number**0.6 * np.exp(-0.4 * clock))
            rows.append((subject, min(gap, 4 - clock), int(clock + gap < 4)))
            clock, number = clock + gap, number + 1
    data, right = pd.DataFrame(rows, columns=["id", "gap", "event"]), "np.log(gap_number) + elapsed"
    res = model_of(right, data, pool_from=1, **POISSON).fit()
    again = model_of(right, res.simulate(rng=1), pool_from=1, **POISSON).fit()
    assert (abs(again.params - res.params) < 3 * res.bse).all()
    boot = res.bootstrap(30, kind="parametric", rng=1)
    assert (abs(boot.conf_int().mean(axis=1) - res.params) < res.bse).all()
    assert_allclose(boot.bse, res.bse, rtol=0.4)


def test_the_data_and_the_caller_keep_their_names(trial):
    expected = model_of("age", trial, **POOLED).fit().params.to_numpy()
    own = model_of("elapsed", trial.assign(elapsed=trial["age"]), **POOLED).fit()
    assert_allclose(own.params, expected)
    vector = model_of("gap_number", trial, eval_env={"gap_number": trial["age"]}, **POOLED)
    assert_allclose(vector.fit().params, expected)
    scalar = model_of("I(age + elapsed)", trial, eval_env={"elapsed": 0}, **POOLED)
    assert_allclose(scalar.fit().params, expected)
    with pytest.raises(smr.RecordError, match="Your variable elapsed hides"):
        model_of("elapsed", trial, eval_env={"elapsed": 3.2})
    with pytest.raises(smr.RecordError, match="elapsed"):
        smr.DVineModel.from_formula("Surv(elapsed, event) ~ 1", trial, groups="id")


def test_without_pooling_the_gaps_intercepts_absorb_their_number():
    with pytest.warns(smr.DataWarning, match=r"No parameter for np.log\(gap_number\)"):
        model_of("np.log(gap_number)")


def test_a_term_that_cannot_advance_says_so():
    res = model_of("C(gap_number)", **POOLED).fit()
    with pytest.raises(smr.RecordError, match=r"yet to come.*unseen level 4.*any gap_number"):
        res.predict(history([0.1]), "count", 5.0)


def test_they_make_no_strata():
    with pytest.raises(smr.RecordError, match="changes from one gap to the next"):
        model_of("I(elapsed > 1)", model=smr.TwoStageModel, copula=smr.DVine("frank"))
