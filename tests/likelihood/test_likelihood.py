"""The likelihood and its derivatives, checked without any reference program."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime

import sm_recurrent as smr
from sm_recurrent.copulas.pairs import FAMILIES
from sm_recurrent.estimation.starts import starting_point
from sm_recurrent.likelihood import log_likelihood
from sm_recurrent.margins import MARGINS

V, A, T = smr.DVineModel, smr.ArchimedeanModel, smr.TwoStageModel


def build(cls, data, right="1", **options):
    return cls.from_formula(f"Surv(gap, event) ~ {right}", data, groups="id", **options)


def test_four_subjects_worked_by_hand():
    # S1(t) = 2^-t and S2(t) = 2^-(t^2), so f1(t) = L 2^-t and f2(t) = 2 t L 2^-(t^2), L = log 2.
    # Clayton at 1: C = u v / D, dC/du = (v / D)^2 and c = 2 u v / D^3, with D = u + v - u v.
    data = pd.DataFrame(
        {"id": list("abccdd"), "gap": [3, 1, 2, 1, 1, 1], "event": [0, 1, 1, 0, 1, 1]}
    )
    log_2 = np.log(2)
    by_hand = [
        1 / 8,  # censored at 3
        log_2 / 2,  # an event at 1, and no more
        log_2 / 4 * (4 / 5) ** 2,  # u = 1/4, v = 1/2, D = 5/8
        log_2 / 2 * log_2 * 32 / 27,  # u = v = 1/2, D = 3/4
    ]
    for model in build(V, data, families=["clayton"]), build(A, data, max_gaps=2):
        assert list(model.subjects) == list("abcd")
        assert_allclose(model.loglikeobs([log_2, 1, log_2, 2, 1]), np.log(by_hand), rtol=1e-13)
        assert model.loglike([log_2, 1, log_2, 2, 1]) == pytest.approx(np.log(by_hand).sum())


MODELS = {
    **{name: (V, "trt", {"families": [name, "gumbel"]}) for name in FAMILIES},
    **{name: (V, "trt + age", {"margins": name}) for name in MARGINS},
    **{f"all {f}": (A, "trt", {"family": f}) for f in ("clayton", "gumbel", "frank")},
    "mixed": (V, "trt:C(gap_index)", {"margins": ["lognormal", smr.Spline(2), "exponential"]}),
    "pooled": (V, "trt", {"families": "joe", "pool_from": 1}),
    "truncated": (V, "1", {"trunc_level": 1}),
    "dependence": (
        V,
        "1",
        {"families": ["joe90", "gaussian"], "dependence": "~ trt:C(edge) + age"},
    ),
    "all dependence": (A, "1", {"family": "gumbel", "dependence": "~ age"}),
    "two-stage": (T, "trt", {"copula": smr.DVine(["clayton", "gumbel"])}),
    "two-stage all": (T, "1", {"copula": smr.Archimedean("frank")}),
}


def away_from_the_optimum(name, trial):
    cls, right, options = MODELS[name]
    model = build(cls, trial[trial["id"] <= 80], right, **options)
    joint = model._problem.model
    start = starting_point(joint, model._problem.sample)
    return model, joint.natural(start + np.linspace(0.02, 0.1, len(start)))


@pytest.mark.parametrize("name", MODELS)
def test_derivatives_match_finite_differences(trial, name):
    model, params = away_from_the_optimum(name, trial)
    by_subject = approx_fprime(params, model.loglikeobs, 2e-7, centered=True).reshape(80, -1)
    assert model.loglikeobs(params).sum() == pytest.approx(model.loglike(params), rel=1e-12)
    assert_allclose(model.score_obs(params), by_subject, rtol=1e-6, atol=1e-6)
    assert_allclose(model.score(params), by_subject.sum(axis=0), rtol=1e-6, atol=1e-5)
    hessian = approx_fprime(params, model.score, 2e-6, centered=True).reshape(len(params), -1)
    scale = np.sqrt(np.abs(np.outer(hessian.diagonal(), hessian.diagonal())))
    assert_allclose(model.hessian(params) / scale, hessian / scale, atol=1e-5)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("chunk", [None, 60])
def test_the_information_is_the_slope_of_the_score(trial, monkeypatch, name, chunk):
    if chunk:
        monkeypatch.setattr(log_likelihood, "CHUNK", chunk)
    model, params = away_from_the_optimum(name, trial)
    point, found = model._problem.model.working(params), model._likelihood
    hessian = approx_fprime(point, lambda w: found.evaluate(w)[1], 2e-5, centered=True)
    hessian = hessian.reshape(len(point), -1)
    scale = np.sqrt(np.abs(np.outer(hessian.diagonal(), hessian.diagonal())))
    everything = np.arange(len(point))
    for free in everything, np.delete(everything, [0, -1] if len(point) > 2 else []):
        value, score, information = found.with_information(point, free)
        assert_allclose([value, *score], np.append(*found.evaluate(point)), rtol=1e-11, atol=1e-11)
        part = np.ix_(free, free)
        assert_allclose(-information / scale[part], (hessian / scale)[part], atol=1e-5)


@pytest.mark.parametrize("name", ["mixed", "pooled", "dependence", "all frank", "two-stage"])
def test_chunks_change_nothing(trial, monkeypatch, name):
    model, params = away_from_the_optimum(name, trial)
    scores = model.score_obs(params)
    monkeypatch.setattr(log_likelihood, "CHUNK", 7)
    assert_allclose(away_from_the_optimum(name, trial)[0].score_obs(params), scores, atol=1e-10)


@pytest.mark.parametrize("size", [1, 2, 3, 4])
@pytest.mark.parametrize(
    ("cls", "options", "theta"),
    [
        (V, {"families": ["clayton", "frank", "gumbel"]}, [2, -3, 1.5, 2, 1, -1]),
        (A, {"family": "gumbel", "max_gaps": 4}, [1.7]),
        (A, {"family": "frank", "max_gaps": 4}, [4.0]),
    ],
)
def test_a_censored_term_is_the_integral_of_the_density(cls, options, theta, size):
    gaps, params = [0.4, 0.9, 0.3, 0.6], [1, 1.5, 2, 0.8, 0.7, 1.1, 1.2, 2, *theta]
    nodes, weights = np.polynomial.legendre.leggauss(300)
    later = gaps[size - 1] * np.exp(3.5 * (nodes + 1))  # the log time, from the censoring on
    rows = [(0, gap, 1) for gap in gaps] + [
        (1, gap, j < size) for j, gap in enumerate(gaps[:size], 1)
    ]
    rows += [(2 + i, gap, 1) for i, t in enumerate(later) for gap in [*gaps[: size - 1], t]]
    data = pd.DataFrame(rows, columns=["id", "gap", "event"]).astype({"event": int})
    with np.errstate(all="ignore"):  # far in the tail the density is 0
        _, censored, *density = np.exp(build(cls, data, **options).loglikeobs(params))
    assert censored == pytest.approx(3.5 * (weights * later) @ np.nan_to_num(density), rel=1e-8)


def test_archimedean_clayton_is_a_vine(trial):
    margins, theta = [1, 1.3, 1.5, 1.2, 2, 1.4], 1.7
    vine = build(V, trial, families="clayton").loglikeobs(
        [*margins, theta, theta, theta / (1 + theta)]
    )
    assert_allclose(build(A, trial).loglikeobs([*margins, theta]), vine, rtol=1e-11)


def test_independence_is_separate_weibull_fits(trial):
    found = build(A, trial, family="independence").fit().margin_table()
    for gap, rows in trial.groupby(trial.groupby("id").cumcount() + 1):
        sample = stats.CensoredData.right_censored(rows["gap"], rows["event"] == 0)
        shape, _, scale = stats.weibull_min.fit(sample, floc=0)
        assert_allclose(
            found.loc[gap, ["lambda", "rho"]].astype(float), [scale**-shape, shape], rtol=2e-4
        )


@pytest.mark.parametrize("family", ["clayton", "gumbel", "frank"])
def test_likelihood_is_finite_far_in_the_tails_of_a_strong_vine(family):
    # With unit exponential margins, these gaps put u within 1e-15 of 1 and of 0.
    ends = [1e-15, 1.0, -np.log(1e-15)]
    rows = [(i, ends[i // 3**j % 3], j < 3 or i % 2) for i in range(2 * 81) for j in range(4)]
    data = pd.DataFrame(rows, columns=["id", "gap", "event"]).astype({"event": int})
    params = [1.0] * 8 + [smr.DVine(family, tau=0.95).theta] * 3 + [2.0] * 3
    model = build(V, data, families=[family] * 3)
    assert np.isfinite(model.loglikeobs(params)).all()
    assert np.isfinite(model.score_obs(params)).all()


def test_a_history_of_a_thousand_gaps_fits():
    truth = smr.DVine(["gumbel"], tau=[[0.4], [0.2]], pool_from=1)
    data = smr.simulate(4, truth, [smr.weibull(1, 1.5)] * 1000, rng=3)
    res = build(V, data, families=["gumbel"], pool_from=1).fit()
    assert res.converged
    assert res.model.max_gaps == 1000
    assert (np.abs(res.params - [1, 1.5, *np.ravel(truth.theta)]) < 3.5 * res.bse).all()


@pytest.mark.parametrize("family", ["clayton", "gumbel", "frank"])
def test_archimedean_histories_of_a_hundred_gaps_fit(family):
    truth = smr.Archimedean(family, tau=0.3)
    data = smr.simulate(60, truth, [smr.weibull(1, 1.5)] * 100, 90.0, rng=1)
    res = build(A, data, family=family, pool_from=1).fit()
    assert res.converged
    assert (np.abs(res.params - [1, 1.5, truth.theta]) < 3.5 * res.bse).all()


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ([1, 1, 1, 1], "one value for each of"),
        ([1, -1, 1, 1, 2], "rho_1"),
        ([1] * 4 + [0.5], "theta_1_2"),
    ],
)
def test_parameters_outside_their_range_are_refused(trial, params, message):
    with pytest.raises(ValueError, match=message):
        build(V, trial, families=["gumbel"]).loglike(params)
