"""A model's mean number of events, and the test of it against the observed one."""

import pickle
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from example_fits import fitted, model_of
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import sm_recurrent as smr
from sm_recurrent.checks.counts_test import counts_test

POISSON = {
    "model": smr.ArchimedeanModel,
    "family": "independence",
    "margins": "exponential",
    "pool_from": 1,
}
TIMES = np.array([0.1, 1.0, 3.0])


def beyond_the_third_event():
    """The example's records stop at the third event, and pooled models go on."""
    return pytest.warns(smr.DataWarning, match="The longest history in the records has 3 events")


def test_exponential_gaps_under_independence_give_a_straight_line():
    res = model_of("trt", **POISSON).fit()
    with beyond_the_third_event():
        found = res.mean_events(TIMES, by="trt")
    (rate, slope), cov = res.params, res.cov_params()
    table, ratio = found.summary_frame(), found.contrast("ratio")
    assert_allclose(table["estimate"], np.outer([rate, rate * np.exp(slope)], TIMES).ravel(), 3e-3)
    assert_allclose(table.loc[0, "se"], TIMES * np.sqrt(cov.iloc[0, 0]), rtol=0.05)
    assert_allclose(ratio["estimate"], np.exp(slope), rtol=3e-3)
    assert_allclose(ratio["se"], np.exp(slope) * res.bse["trt"], rtol=0.05)
    assert (res.mean_events(0).summary_frame() == 0).all(axis=None)
    assert_allclose(res.mean_events(2, measure="alive").summary_frame(), [[2, 0, 2, 2]])
    with beyond_the_third_event():
        rates = res.mean_events(TIMES, "trt", "rate").summary_frame()
    assert_allclose(rates, table.div(np.tile(TIMES, 2), axis=0))


@pytest.mark.parametrize("weights", [None, "freq_weights", "prob_weights"])
@pytest.mark.filterwarnings("ignore:The longest history in the records has 3 events")
def test_whose_covariates_are_averaged(trial, weights):
    data = trial.assign(
        age=trial["age"] + 10 * trial["trt"] + trial["start"], w=trial["id"] % 3 + 1
    )
    data["gap"] *= np.exp((60 - data["age"]) / 20)
    res = model_of("trt + age", data, **POISSON, **({weights: "w"} if weights else {})).fit()
    first, (rate, trt, age) = data.groupby("id").head(1), res.params

    def mean(rows, arm):
        each = rate * np.exp(trt * arm + age * rows["age"])
        return np.average(each, weights=rows["w"] if weights else None)

    def estimates(**options):
        return res.mean_events(1.0, nsim=8192, **options).summary_frame()["estimate"]

    assert_allclose(estimates(), mean(first, first["trt"]), rtol=0.01)
    assert_allclose(estimates(by="trt"), [mean(first, 0), mean(first, 1)], rtol=0.01)
    within = [mean(rows, rows["trt"]) for _, rows in first.groupby(first["id"] > 100)]
    assert_allclose(estimates(by="I(id > 100)", standardize=False), within, rtol=0.01)


def test_with_independent_exponential_deaths(trial):
    last = ~trial["id"].duplicated(keep="last")
    data = trial.assign(death=last & (trial["id"] % 2 + trial["trt"] > 0))
    options = {"terminal_margin": "exponential", "terminal_family": "independence"}
    res = model_of("1", data, terminal="death ~ trt", **options, **POISSON).fit()
    rate, dying, slope = res.params
    hazard = dying * np.exp(slope * np.arange(2))[:, None]
    alive = (-np.expm1(-hazard * TIMES) / hazard).ravel()
    for measure, expected in {"alive": alive, "events": rate * alive, "rate": rate}.items():
        with nullcontext() if measure == "alive" else beyond_the_third_event():
            table = res.mean_events(TIMES, "trt", measure).summary_frame()
        assert_allclose(table["estimate"], expected, rtol=5e-3)
    assert_allclose(table["se"], res.bse.iloc[0], rtol=0.06)


def test_the_standardised_means_of_readmission(readmission):
    right, options = "chemo + sex + dukes", {"families": "frank", "pool_from": 2, "trunc_level": 1}
    res = smr.DVineModel.from_formula(
        f"Surv(time, event) ~ {right}", readmission, groups="id", terminal=f"death ~ {right}",
        **options,
    ).fit()  # fmt: skip
    expected = {
        "events": [0.725, 1.126, 1.650, 0.501, 0.738, 1.039],
        "alive": [346.5, 663.0, 1235.7, 328.8, 610.3, 1097.8],
    }
    for measure, values in expected.items():
        found = res.mean_events([365, 730, 1460], "chemo", measure, nsim=8192).summary_frame()
        assert_allclose(found["estimate"], values, rtol=0.02)


@pytest.mark.parametrize("kind", ["all pooled", "two-stage", "bootstrap", "dependence"])
@pytest.mark.filterwarnings("ignore:.*max_gaps=3")
def test_it_is_the_count_of_a_new_subject(kind):
    res, new = fitted(kind), pd.DataFrame({"id": [0, 1], "gap": 0.0, "event": 0, "trt": [0, 1]})
    found = res.mean_events(1.0, "trt", nsim=2048).summary_frame()
    expected = res.get_prediction(new, "count", 1.0, nsim=4000).summary_frame()
    assert_allclose(found["estimate"], expected["predicted"], rtol=0.02)
    assert_allclose(found["se"], expected["se"], rtol=0.2)
    assert_allclose(found.iloc[:, 2:], expected.iloc[:, 2:], rtol=0.04)


def test_wear_advances():
    res = model_of("I(gap_number > 2) + np.log1p(elapsed)", **POISSON).fit()
    new = pd.DataFrame({"id": [1], "gap": 0.0, "event": 0})
    with beyond_the_third_event():
        found = res.mean_events(1.5, nsim=4096).summary_frame().iloc[0, 0]
    assert found == pytest.approx(res.predict(new, "count", 1.5, nsim=20_000).iloc[0, 0], rel=0.02)


def test_the_simulations_error_is_small_and_the_answer_repeats():
    res = fitted("all pooled")
    tables = np.array([res.mean_events(1.0, rng=seed).summary_frame().iloc[0] for seed in range(3)])
    assert tables[:, 0].std(ddof=1) < 0.1 * tables[:, 1].mean()
    loaded = pickle.loads(pickle.dumps(res))
    assert_allclose(loaded.mean_events(1.0).summary_frame().iloc[0], tables[0])


def test_a_fit_without_pooling_says_where_it_stops():
    res = fitted("one-stage")
    res.mean_events(0.1, nsim=1024)
    with pytest.warns(smr.DataWarning, match="only the first max_gaps=3 events.*pool_from"):
        assert res.mean_events(1e3, nsim=1024).summary_frame().iloc[0, 0] == pytest.approx(3, 1e-3)
    with pytest.warns(smr.DataWarning, match="Despite pool_from=2.*trunc_level is 3 or less"):
        fitted("pooled").mean_events(1e3, nsim=64)


@pytest.mark.filterwarnings("ignore:.*max_gaps=3")
def test_two_stage_margins_that_do_not_reach():
    with pytest.warns(smr.DataWarning, match="does not reach"):
        found = fitted("two-stage").mean_events([0.5, 50], nsim=1024).summary_frame()
    assert found.isna().all(axis=1).tolist() == [False, True]


def test_a_mean_that_does_not_settle(public_file):
    data = pd.read_csv(public_file("hfaction.csv"))
    options = {"groups": "patid", "family": "gumbel", "pool_from": 2, "min_gap": 0.015}
    res = smr.ArchimedeanModel.from_formula("Recur(time, status == 2) ~ 1", data, **options).fit()
    with pytest.warns(smr.DataWarning, match="does not settle.*count_quantile"):
        assert res.mean_events(12, nsim=2048).summary_frame().isna().all(axis=None)
    test = counts_test(res._fit, 0)
    assert test.pvalue == 0 and "does not settle" in test.note


def test_a_few_subjects_with_many_events_are_no_endless_histories():
    sizes = np.where(np.arange(100) < 2, 250, 2)
    data = pd.DataFrame({"id": np.arange(100).repeat(sizes), "gap": 1 / sizes.repeat(sizes)})
    data = data.assign(event=1, busy=data["id"] < 2)
    found = model_of("busy", data, **POISSON).fit().mean_events(1.0, nsim=2048).summary_frame()
    assert found.iloc[0, 0] == pytest.approx(sizes.mean(), rel=0.05)


def test_what_it_refuses():
    res = fitted("all pooled")
    with pytest.raises(smr.RecordError, match=r"Choose from 'trt', or use standardize=False"):
        res.mean_events(1, by="centre")
    with pytest.raises(smr.RecordError, match="age is a continuous covariate"):
        model_of("age").fit().mean_events(1, by="age")
    with pytest.raises(ValueError, match="two groups"):
        res.mean_events(1, nsim=64).contrast()
    with pytest.raises(ValueError, match="nsim is"):
        res.mean_events(1, nsim=10**9)
    with pytest.raises(ValueError, match=r"groups \* len\(times\) is 2 \* 30,000"):
        res.mean_events(range(30_000), "trt")
    res.remove_data()
    with pytest.raises(ValueError, match="remove_data"):
        res.mean_events(1)
    assert counts_test(res._fit, 0) is None


def test_a_time_beyond_the_counted_events_leaves_the_earlier_ones():
    res = model_of("1", **POISSON).fit()
    with pytest.warns(smr.DataWarning, match="Counts stop at 1000 events"):
        found = res.mean_events([1.0, 1e9]).summary_frame()["estimate"]
    assert_allclose(found, [res.params.iloc[0], np.nan], rtol=3e-3)


def test_the_time_alive_tends_to_the_life_expectancy():
    data = smr.datasets.load_terminal_example()
    res = model_of("1", data, terminal="death ~ 1", terminal_margin="exponential", **POISSON).fit()
    found = res.mean_events([1e4, 1e18], measure="alive").summary_frame()["estimate"]
    assert_allclose(found, 1 / res.params["terminal_lambda"], rtol=1e-3)


def test_counts_are_not_compared_under_a_covariate_that_changes(trial):
    data = trial.assign(x=np.random.default_rng(0).integers(0, 2, len(trial)))
    res = model_of("x", data, **POISSON).fit()
    assert "counts" not in (checks := res.check()).table.index
    assert "counts is left out: x changes" in str(checks)
    with pytest.warns(smr.DataWarning) as caught:
        res.plot_mean_events(ax=Figure().add_subplot())
    assert "keeps each subject's first value" in str(caught[0].message)


def test_a_b_spline_that_the_future_leaves_is_explained():
    res = model_of("bs(elapsed, df=3)", **POISSON).fit()
    with pytest.raises(smr.RecordError, match=r"beyond its outer knots.*Use cr\(\)"):
        res.mean_events(50, nsim=64)
    assert "counts is left out: bs(elapsed, df=3)" in str(res.check())


def test_events_that_speed_up_for_ever_are_blamed_on_the_trend(readmission):
    def fit(trend):
        formula, options = f"Surv(time, event) ~ {trend}", {"pool_from": 2, "trunc_level": 1}
        return smr.DVineModel.from_formula(formula, readmission, groups="id", **options).fit()

    with pytest.warns(smr.DataWarning, match=r"not settle.*np.minimum\(gap_number, 5\)"):
        fit("np.log(gap_number)").mean_events(730, nsim=2048)
    bounded = fit("np.log(np.minimum(gap_number, 5))").mean_events(730, nsim=2048)
    assert (
        bounded.summary_frame()["ci_lower"].item()
        < 1.0131
        < bounded.summary_frame()["ci_upper"].item()
    )


@pytest.mark.filterwarnings("ignore:The records of")
def test_the_plot_averages_over_the_subjects_who_were_followed_from_zero(trial):
    late = trial["gap"] / 2 * ((trial["start"] == 0) & (trial["trt"] == 1))
    res = model_of("trt", trial.assign(late=late), entry="late", **POISSON).fit()
    times, drawn = res.plot_mean_events(ax=Figure().add_subplot()).lines[1].get_data()
    assert drawn[-1] == pytest.approx(res.params["lambda_1"] * times[-1], rel=0.01)
