"""Special cases that other programs can fit."""

import numpy as np
import pytest
import pyvinecopulib as pv
from numpy.testing import assert_allclose

import sm_recurrent as smr


@pytest.fixture
def lifelines():
    import lifelines

    return lifelines


def first_gap(trial, margins, right):
    options = {"groups": "id", "family": "independence", "margins": margins, "max_gaps": 1}
    return smr.ArchimedeanModel.from_formula(f"Surv(gap, event) ~ {right}", trial, **options).fit()


@pytest.mark.parametrize(
    ("margins", "fitter"),
    [
        ("weibull", "WeibullFitter"),
        ("exponential", "ExponentialFitter"),
        ("lognormal", "LogNormalFitter"),
        ("loglogistic", "LogLogisticFitter"),
        ("spline", "SplineFitter"),
    ],
)
def test_independent_margins_agree_with_lifelines(lifelines, trial, margins, fitter):
    options = {"groups": "id", "family": "independence", "margins": margins}
    res = smr.ArchimedeanModel.from_formula("Surv(gap, event) ~ 1", trial, **options).fit()
    times, total = [0.1, 0.5, 1.0, 2.0], 0.0
    for gap, rows in trial.groupby(trial.groupby("id").cumcount() + 1):
        log_events = np.log(rows["gap"][rows["event"] == 1])
        knots = [np.exp(np.quantile(log_events, [0, 1 / 3, 2 / 3, 1]))] * (margins == "spline")
        start = np.array([0.0, 1, 0, 0]) if knots else None  # its own start diverges here
        other = getattr(lifelines, fitter)(*knots)
        precise = {"ftol": 1e-14} if knots else None  # and by default it stops early
        other.fit(rows["gap"], rows["event"], initial_point=start, fit_options=precise)
        total += other.log_likelihood_
        expected = other.survival_function_at_times(times)
        assert_allclose(res.margin_survival(times)[gap], expected, atol=1e-3)
    assert res.llf == pytest.approx(total, abs=0.002)


@pytest.mark.parametrize(
    ("margins", "fitter", "location"),
    [("lognormal", "LogNormalAFTFitter", "mu_"), ("loglogistic", "LogLogisticAFTFitter", "alpha_")],
)
def test_time_ratios_agree_with_lifelines(lifelines, trial, margins, fitter, location):
    res = first_gap(trial, margins, "trt + age")
    rows = trial.groupby("id").head(1)[["gap", "event", "trt", "age"]]
    other = getattr(lifelines, fitter)().fit(rows, "gap", "event")
    names = ["trt", "age"]
    assert res.llf == pytest.approx(other.log_likelihood_, abs=0.002)
    assert_allclose(res.params[names], other.params_[location][names], atol=0.001)
    assert_allclose(res.bse[names], other.standard_errors_[location][names], rtol=0.02)


def test_uncensored_sequential_two_stage_fit_agrees_with_pyvinecopulib():
    truth = smr.DVine(["clayton", "frank", "gumbel"], tau=[[0.5, -0.3, 0.6], [0.25, -0.2], [0.1]])
    data = smr.simulate(400, truth, [smr.weibull(1, 1.5)] * 4, rng=5)
    model = smr.TwoStageModel.from_formula("Surv(gap, event) ~ 1", data, groups="id", copula=truth)
    u = model.pseudo_observations.to_numpy().reshape(400, 4)
    left, right, theta, llf = list(u.T[:-1]), list(u.T[1:]), [], 0.0
    for tree in truth.families:
        backward, forward = [], []
        for name, *columns in zip(tree, left, right, strict=True):
            pair, both = pv.Bicop(getattr(pv.BicopFamily, name)), np.column_stack(columns)
            pair.fit(both, pv.FitControlsBicop(parametric_method="mle"))
            theta.append(pair.parameters.item())
            llf += pair.loglik(both)
            backward.append(pair.hfunc2(both))
            forward.append(pair.hfunc1(both))
        left, right = backward[:-1], forward[1:]
    res = model.fit("sequential")
    assert_allclose(res.params, theta, atol=0.001)
    assert res.llf == pytest.approx(llf, abs=0.002)
