"""Predictions and residuals, against pyvinecopulib, closed forms and simulated frequencies."""

import numpy as np
import pandas as pd
import pytest
from example_fits import CONVERGED, NEW, TREE, TWO_STAGE, fitted, model_of
from numpy.testing import assert_allclose
from scipy import integrate, special, stats
from statsmodels.tools.numdiff import approx_fprime
from textbook_formulas import bicop

import sm_recurrent as smr

TIMES = np.array([0.1, 0.5, 1.5])


def history(gaps, elapsed=None, subject="new", **covariates):
    """Gaps that ended in events, and perhaps time survived since."""
    waiting = [] if elapsed is None else [elapsed]
    event = [1] * len(gaps) + [0] * len(waiting)
    return pd.DataFrame({"id": subject, "gap": [*gaps, *waiting], "event": event, **covariates})


def conditional(u, pair):
    """P(U_n <= u_n | the others) in a D-vine whose edge (i, j) has the copula `pair(i, j)`."""

    def given(k, i, j):
        """U_k given the others from i to j, where k is one of those two."""
        if i == j:
            return u[k - 1]
        both = np.column_stack(np.broadcast_arrays(given(i, i, j - 1), given(j, i + 1, j)))
        return pair(i, j).hfunc1(both) if k == j else pair(i, j).hfunc2(both)

    return given(len(u), 1, len(u))


def by_hand(params, families, gaps, times, trt, pool_from=99):
    """The next gap's survival under Weibull margins, given each gap's `trt`."""
    u = []
    for gap, (time, x) in enumerate(zip([*gaps, times], trt, strict=True), 1):
        j = min(gap, pool_from)
        slope = params.get("trt", params.get(f"trt:C(gap_index)[{j}]"))
        u.append(np.exp(-params[f"lambda_{j}"] * np.exp(slope * x) * time ** params[f"rho_{j}"]))

    def pair(i, j):
        if j - i > len(families):
            return bicop("independence", 0)
        first = min(i, pool_from)
        family, edge = families[j - i - 1][first - 1], f"{first}_{first + j - i}"
        if f"theta_{edge}" in params:
            return bicop(family, params[f"theta_{edge}"])
        label = {"1_2": "1,2", "2_3": "2,3", "1_3": "1,3|2"}[edge]
        slope = params.get("dep_trt", params.get(f"dep_trt:C(edge)[{label}]"))
        share = special.expit(params[f"dep_{edge}"] + slope * trt[j - 1])
        tau = 2 * share - 1 if family == "frank" else share
        return bicop(family, bicop(family, 2).tau_to_parameters(tau).item())

    return conditional(u, pair)


@pytest.fixture(scope="module")
def vines():
    by_edge = model_of("trt:C(gap_index)", families=TREE, dependence="~ trt:C(edge)").fit()
    return {"by edge": by_edge} | {k: fitted(k) for k in ("one-stage", "sequential", "dependence")}


@pytest.mark.parametrize("kind", ["one-stage", "sequential", "dependence", "by edge"])
@pytest.mark.parametrize("gaps", [[], [0.4], [1.2, 0.3]])
@pytest.mark.parametrize("elapsed", [None, 0.0, 0.35])
def test_survival_and_quantiles_given_the_past(vines, kind, gaps, elapsed):
    res, elapsed = vines[kind], elapsed if gaps else elapsed or 0.0
    # The treatment changes along the way, and its last value carries forward.
    trt = [1, 0, 1][: len(gaps) + (elapsed is not None)]
    new, spent = history(gaps, elapsed, trt=trt), elapsed or 0.0
    trt = [*trt, trt[-1]][: len(gaps) + 1]

    def survival(times):
        curve = by_hand(res.params, [TREE, ["frank"]], gaps, np.append(times, 0) + spent, trt)
        return curve[:-1] / curve[-1]

    assert_allclose(res.predict(new, times=TIMES).loc["new"], survival(TIMES), atol=2e-6)
    quantiles = res.predict(new, "quantile", q=[0.1, 0.5, 0.9]).loc["new"]
    assert_allclose(survival(quantiles.to_numpy()), [0.9, 0.5, 0.1], atol=2e-6)


def test_a_pooled_vine_predicts_beyond_the_longest_history(asthma):
    res = model_of("trt:C(gap_index)", asthma, families=["frank", "gumbel"], pool_from=2).fit()
    families = [["frank", "gumbel"], ["frank", "frank"]]
    expected = by_hand(res.params, families, [0.2, 0.1, 0.05, 0.4], TIMES, [1] * 5, pool_from=2)
    for before in 2, 60:
        new = history([0.2] * before + [0.1, 0.05, 0.4], trt=1)
        assert_allclose(res.predict(new, times=TIMES).loc["new"], expected, rtol=1e-7)


def test_an_archimedean_clayton_copula_in_closed_form():
    res = model_of("1", model=smr.ArchimedeanModel, pool_from=1).fit()
    (lam, rho, theta), gaps = res.params, np.array([0.2, 1.0, 0.4, 0.7, 0.1])
    past = 1 + np.expm1(theta * lam * gaps**rho).sum()
    expected = (1 + np.expm1(theta * lam * TIMES**rho) / past) ** (-1 / theta - 5)
    assert_allclose(res.predict(history(gaps), times=TIMES).loc["new"], expected)


def test_a_poisson_process_in_closed_form():
    options = {"family": "independence", "margins": "exponential", "pool_from": 1}
    res = model_of("1", model=smr.ArchimedeanModel, **options).fit()
    rate, se, new = res.params.iloc[0], res.bse.iloc[0], history([0.2, 3.0], 0.7)
    count = res.get_prediction(new, "count", TIMES, nsim=100_000)
    assert_allclose(count.predicted.loc["new"], rate * TIMES, rtol=0.01)
    assert_allclose(count.se.loc["new"], se * TIMES, rtol=0.05)
    frame = res.get_prediction(new, "quantile").summary_frame(0.1).loc[("new", 0.5)]
    ends = res.conf_int(0.1).iloc[0]
    assert_allclose(frame, np.log(2) / np.array([rate, rate**2 / se, ends[1], ends[0]]), 1e-6)


def test_a_count_by_integration():
    res = model_of(families=["clayton"]).fit()
    lam, rho = res.params["lambda_1"], res.params["rho_1"]
    first = stats.weibull_min(rho, scale=lam ** (-1 / rho))

    def both(gap):
        return first.pdf(gap) * (
            1 - by_hand(res.params, [["clayton"]], [gap], 1.3 - gap, [0, 0])[0]
        )

    expected = (first.cdf(1.3) - first.cdf(0.3) + integrate.quad(both, 0.3, 1.3)[0]) / first.sf(0.3)
    with pytest.warns(smr.DataWarning, match="Counts stop at max_gaps=2.*pool_from") as caught:
        count = res.predict(history([], 0.3, trt=0), "count", 1.0, nsim=50_000)
    assert len(caught) == 1 and count.iloc[0, 0] == pytest.approx(expected, abs=0.005)


def test_counts_depend_on_the_seed_alone():
    res = fitted("all pooled")
    both = res.predict(NEW, "count", [2.0, 0.0, 0.5])
    assert (
        both.loc["b"].tolist() == res.predict(NEW[1:], "count", [2.0, 0.0, 0.5]).loc["b"].tolist()
    )
    assert (both[0.0] == 0).all() and (both[0.5] < both[2.0]).all()
    other = res.predict(NEW, "count", [2.0], rng=np.random.default_rng(1))[2.0]
    assert (other != both[2.0]).all() and np.allclose(other, both[2.0], rtol=0.1)


def frailty_gaps(n, gaps, rng):
    """A gamma frailty of variance 1 gives the Clayton copula with theta = 1."""
    u = 1 / (1 + rng.exponential(size=(n, gaps)) / rng.gamma(1.0, size=(n, 1)))
    return (-np.log(u)) ** (1 / 1.3)


def censored(gaps, end):
    start = gaps.cumsum(axis=1) - gaps
    subject, _ = at_risk = np.nonzero(start < end[:, None])
    left = (end[:, None] - start)[at_risk]
    gaps = gaps[at_risk]
    return pd.DataFrame({"id": subject, "gap": np.minimum(gaps, left), "event": gaps < left})


@pytest.fixture(scope="module", params=["vine", "archimedean", "two-stage"])
def true_fit(request):
    """The right model, fitted to records that were drawn without the package."""
    rng = np.random.default_rng(7)
    data = censored(frailty_gaps(6000, 4, rng), rng.uniform(2, 25, 6000))
    options = {
        "vine": {"families": "clayton"},
        "archimedean": {"model": smr.ArchimedeanModel, "pool_from": 1},
        "two-stage": {
            "model": smr.TwoStageModel,
            "copula": smr.Archimedean(),
            "weights": "per-gap",
        },
    }
    return model_of("1", data, **options[request.param]).fit(), data


def test_residuals_of_the_true_model_are_censored_unit_exponential(true_fit):
    res, data = true_fit
    short = data["gap"].shift() < 0.6
    for _, part in data.groupby([data.groupby("id").cumcount(), short]):
        residual, event = res.resid[part.index], part["event"]
        for limit in 0.3, 1.0, np.inf:  # at rate 1, events equal exposure
            events = (event & (residual < limit)).sum()
            assert abs(events - residual.clip(upper=limit).sum()) < 3.5 * np.sqrt(events)


def test_predictions_agree_with_simulated_frequencies(true_fit):
    res, gaps = true_fit[0], frailty_gaps(600_000, 4, np.random.default_rng(8))
    like = gaps[(np.abs(gaps[:, 0] - 1.2) < 0.05) & (gaps[:, 1] > 0.3)]
    new, waits = history([1.2], 0.3), like[:, 1:].cumsum(axis=1) - 0.3
    survival, quantiles = res.predict(new, times=TIMES), res.predict(new, "quantile", q=[0.2, 0.8])
    assert_allclose(survival.iloc[0], (waits[:, :1] > TIMES).mean(axis=0), atol=0.02)
    assert_allclose(quantiles.iloc[0], np.quantile(waits[:, 0], [0.2, 0.8]), atol=0.04)
    count = res.predict(new, "count", 0.4).iloc[0, 0]
    assert count == pytest.approx((waits <= 0.4).sum(axis=1).mean(), abs=0.02)


def test_residuals_and_pseudo_observations_are_on_the_datas_index(trial):
    data = trial.sample(frac=1, random_state=0).rename(index="row {}".format)
    res = model_of("trt", data, families=TREE, order="start").fit()
    assert res.resid.index.equals(data.index)
    for _, rows in data[data["id"] < 15].sort_values("start").groupby("id"):
        gaps, trt = rows["gap"].tolist(), rows["trt"].tolist()
        for j, label in enumerate(rows.index):
            arguments = gaps[:j], gaps[j], trt[: j + 1]
            given, alone = (by_hand(res.params, f, *arguments) for f in ([TREE, ["frank"]], []))
            assert_allclose([np.exp(-res.resid[label])], given, rtol=1e-7)
            assert_allclose(res.pseudo_observations[label], alone, rtol=1e-7)


def test_a_two_stage_fit_predicts_from_its_stratums_margins():
    res = fitted("two-stage")
    for trt in 0, 1:
        u = res.margin_survival([0.4])[(trt, 1)].item(), res.margin_survival(TIMES)[(trt, 2)]
        expected = conditional(u, lambda i, j: bicop("clayton", res.params["theta_1_2"]))
        assert_allclose(res.predict(history([0.4], trt=trt), times=TIMES).iloc[0], expected)
    new = history([0.4], 0.2, trt=1)
    median = res.predict(new, "quantile").iloc[0, 0]
    before, at = res.predict(new, times=[median - 1e-6, median]).iloc[0]
    assert before > 0.5 >= at


@pytest.mark.parametrize(
    ("gaps", "question", "known"),
    [
        ([0.4], {"times": [0.5, 50]}, [True, False]),
        ([0.4], {"which": "quantile", "q": [0.5, 1 - 1e-9]}, [True, False]),
        ([50.0], {"times": [0.5]}, [False]),
        ([50.0], {"which": "count", "times": [0.5]}, [False]),
    ],
)
def test_two_stage_margins_that_do_not_reach(gaps, question, known):
    with pytest.warns(smr.DataWarning, match="does not reach .* subject 'new'") as caught:
        found = fitted("two-stage").get_prediction(history(gaps, trt=0), **question)
    assert len(caught) == 1
    assert found.summary_frame().notna().to_numpy().tolist() == [[each] * 4 for each in known]


def test_a_quantile_that_rests_on_one_subject_has_no_interval():
    res = fitted("two-stage")
    lowest = res.margin_survival(np.inf)[(0, 1)].item()
    with pytest.warns(smr.DataWarning, match="no interval: the margin has too few events"):
        found = res.get_prediction(NEW[:1], "quantile", q=1 - 1.001 * lowest)
    assert found.predicted.notna().all(axis=None) and found.conf_int().isna().all(axis=None)


@pytest.mark.parametrize("kind", ["one-stage", "archimedean", "two-stage", "pooled", "bootstrap"])
@pytest.mark.parametrize(
    "question", [{"times": 1}, {"which": "quantile"}, {"which": "count", "times": 0.06}]
)
def test_histories_that_have_used_up_the_gaps(kind, question):
    parts = history([1] * 3, subject="x"), history([1], subject="y"), history([1] * 5, 1, "z")
    remedy = "Despite pool_from" if kind == "pooled" else "with pool_from"
    with pytest.warns(smr.DataWarning, match=f"subjects 'x', 'z'.*{remedy}") as caught:
        found = fitted(kind).get_prediction(pd.concat(parts).assign(trt=0), **question)
    assert len(caught) == 1
    assert found.predicted.iloc[:, 0].isna().to_dict() == {"x": True, "y": False, "z": True}
    assert found.conf_int().isna().sum().tolist() == [2, 2]


def test_by_default_the_fitted_histories_are_continued(trial):
    res = fitted("all pooled")
    found = res.predict(times=TIMES)
    assert list(found.index) == list(range(1, 301))
    assert_allclose(found, res.predict(trial, times=TIMES))


@pytest.mark.parametrize("kind", ["dependence", "two-stage"])
def test_a_subject_without_a_usable_row_keeps_its_place(kind):
    new = NEW.assign(trt=[np.nan, 1])
    with pytest.warns(smr.DataWarning, match="trt has missing values"):
        found = fitted(kind).get_prediction(new, times=1.0)
    assert found.predicted[1.0].isna().tolist() == [True, False]


def test_new_data_takes_the_fitted_design(trial):
    data = trial.assign(arm=trial["trt"].map({0: "placebo", 1: "drug"}))
    res = model_of("arm + bs(age, df=3) + center(np.log(centre))", data, pool_from=1).fit()
    assert_allclose(res.predict(data[data["id"] == 7], times=1), res.predict(times=1).loc[[7]])
    with pytest.raises(smr.RecordError, match="unseen level 'other'"):
        res.predict(data[:1].assign(arm="other"), times=1)


@pytest.mark.parametrize("response", ["Surv(start, stop, event)", "Recur(stop, event)"])
def test_histories_come_in_the_shape_of_the_fitted_data(trial, response):
    res = smr.DVineModel.from_formula(f"{response} ~ trt", trial, groups="id", families=TREE).fit()
    new = pd.concat([history([0.4], 0.2, "old"), history([0.4], 0.0, "now"), history([], 0.0)])
    new = new.assign(trt=1, start=[0, 0.4, 0, 0.4, 0], stop=[0.4, 0.6, 0.4, 0.4, 0])
    assert_allclose(res.predict(new, times=1), fitted("one-stage").predict(new, times=1), 1e-5)


@pytest.mark.parametrize("kind", CONVERGED)
def test_intervals_hold_the_prediction_and_stay_in_range(kind):
    res, times = fitted(kind), [0, 0.3, 1, *([] if kind in TWO_STAGE else [1e4, np.inf])]
    for question, top in ({"times": times}, 1), ({"which": "quantile"}, np.inf):
        frame = res.get_prediction(NEW, **question).summary_frame(0.01)
        ordered = frame.assign(low=0, top=top)[["low", "ci_lower", "predicted", "ci_upper", "top"]]
        assert (np.diff(ordered) >= 0).all() and (frame["se"] >= 0).all()
    assert res.predict(NEW, times=0)[0].tolist() == [1, 1]


def test_the_delta_method_by_hand():
    res, new = fitted("one-stage"), history([1.2, 0.3], trt=1)

    def log_hazard(values):
        params = dict(zip(res.params.index, values, strict=True))
        return np.log(-np.log(by_hand(params, [TREE, ["frank"]], [1.2, 0.3], TIMES, [1] * 3)))

    value = log_hazard(res.params)
    slopes = approx_fprime(res.params.to_numpy(), log_hazard, 1e-5, centered=True)
    se = np.sqrt(np.diag(slopes @ res.cov_params().to_numpy() @ slopes.T))
    survival, upper, lower = np.exp(-np.exp([value, *stats.norm(value, se).interval(0.9)]))
    frame = res.get_prediction(new, times=TIMES).summary_frame(0.1)
    assert_allclose(frame.T, [survival, se * survival * np.exp(value), lower, upper], rtol=1e-4)


def test_bootstrap_intervals_are_percentiles_of_the_replicates_predictions():
    res = fitted("bootstrap")
    draws = [by_hand(row, [TREE], [0.4], TIMES, [0, 0]) for _, row in res.replicates.iterrows()]
    found = res.get_prediction(history([0.4], trt=0), times=TIMES)
    assert_allclose(found.conf_int(0.2).T, np.quantile(draws, [0.1, 0.9], axis=0))
    assert_allclose(found.se.iloc[0], np.std(draws, axis=0, ddof=1))


def test_two_stage_errors_include_those_of_the_margins():
    # Every first gap is followed for a year, so its survival is a binomial share.
    found = fitted("no parameters").get_prediction(NEW[:1], times=[0.3, 0.6, 0.9])
    share = found.predicted
    assert_allclose(found.se, np.sqrt(share * (1 - share) / 300), rtol=0.25)


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({}, "takes times"),
        ({"times": [-1]}, "none negative"),
        ({"times": [np.nan]}, "numbers"),
        ({"times": []}, "one or more"),
        ({"times": pd.Timedelta(1, "D")}, "numbers"),
        ({"times": 1, "q": 0.5}, "no q"),
        ({"which": "quantile", "q": 50}, "between 0 and 1"),
        ({"which": "mean"}, "survival, quantile, count"),
        ({"which": "count", "times": 1, "nsim": 0}, "nsim"),
    ],
)
def test_a_malformed_question(question, message):
    with pytest.raises(ValueError, match=message):
        fitted("one-stage").predict(NEW, **question)


def test_a_prediction_from_the_middle_of_the_data_is_pointed_out(trial):
    options = {"groups": "id", "pool_from": 1, "trunc_level": 1, "max_gaps": 2}
    res = smr.DVineModel.from_formula("Surv(gap, event) ~ 1", trial, **options).fit()
    with pytest.warns(smr.DataWarning, match="only the first max_gaps=2 gaps.*predict.data"):
        own = res.predict(times=1)
    assert_allclose(own, res.predict(trial.groupby("id").head(2), times=1))
