"""Remedies: what `mend` fits, and that pasting the advice into the fit's own call gives the same.

tests/benchmarks/mending.py measures how often they find the cause.
"""

import pickle
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from benchmarks.pasting import fitted, pasted
from benchmarks.public_studies import study
from benchmarks.simulated_faults import BASE, FAULTS, FRANK, two_arms
from numpy.testing import assert_allclose
from printouts import words
from scipy import stats

import sm_recurrent as smr
from sm_recurrent.checks import trials
from sm_recurrent.checks.heaps import heaping_on_visits
from sm_recurrent.checks.run import run_checks

MARGIN, FAMILY, MEMORY, BETWEEN, WITHIN, DAYS, FINE_DAYS = FAULTS


@cache
def records(fault):
    data = FAULTS[fault][1](0)
    arm = np.where(data["trt"] == 1, "active", "placebo")
    return data.assign(arm=arm, w=1 + data["id"] % 3, centre=data["id"] % 40, half=data["id"] % 2)


def call_for(fault, **more):
    return {**BASE, "data": records(fault), **FAULTS[fault][2], **more}


def mend_and_paste(call, row, **fit_options):
    """Mend the first row, which must be this one, and hold the result to the pasted call's."""
    res = fitted(call, **fit_options)
    checks = res.check()
    assert checks.mendable[0] == row
    mended, advice = checks.mend(), checks.table.loc[row, "advice"]
    new_call, new_options = pasted(call, advice)
    again = fitted(new_call, **(fit_options | new_options))
    assert type(mended.model) is type(again.model)
    assert (mended.cov_type, mended.nobs) == (res.cov_type, res.nobs)
    pd.testing.assert_series_equal(mended.params, again.params, rtol=1e-6)
    assert_allclose(mended.bse, again.bse, rtol=1e-5)
    if gain := re.search(r"gains ([\d.]+) in", advice):
        assert float(gain[1]) == pytest.approx(res.aic - again.aic, abs=0.051)
    return mended, advice


@pytest.mark.parametrize(
    ("fault", "advised"),
    [
        (MARGIN, "Give margins=smr.Spline(df="),
        (FAMILY, "Give families='clayton'."),
        (MEMORY, "trunc_level=2"),
        (BETWEEN, "Add trt:I(gap_index > 1) to the formula."),
        (WITHIN, "Give shape='~ trt'."),
        (DAYS, "Give resolution=1, rounding='up'."),
        (FINE_DAYS, "Give resolution=1, rounding='up'."),
    ],
)
def test_the_cause_comes_first_and_its_remedy_clears_it(fault, advised):
    row = FAULTS[fault][0]
    mended, advice = mend_and_paste(call_for(fault), row)
    assert advised in advice
    assert mended.check().table.loc[row, "passed"]


def test_rounding_leaves_no_advice_on_splines():
    checks = fitted(call_for(DAYS)).check()
    assert checks.mendable == ["ties"]
    assert checks.table.loc["margins", "advice"].startswith("Mend ties first")


LISTED = {"families": [["frank", "gumbel"]], "margins": ["weibull", smr.Spline(2)]}
UNPOOLED = {"pool_from": None, "families": [["gumbel"] * 2], "trunc_level": None}


@pytest.mark.filterwarnings("ignore:min_gap is not used")
@pytest.mark.parametrize(
    ("fault", "more", "fit_options"),
    [
        (MARGIN, {"freq_weights": "w"}, {}),
        (MARGIN, {"shape": "~ trt"}, {"cov_type": "HC0"}),
        (MARGIN, {"formula": "Surv(gap, event) ~ 1", "margins": ["weibull", "exponential"]}, {}),
        (FAMILY, UNPOOLED, {}),
        (FAMILY, {**UNPOOLED, "formula": "Surv(gap, event) ~ 1"}, {"strategy": "sequential"}),
        (
            FAMILY,
            {"dependence": "~ trt"},
            {"cov_type": "cluster", "cov_kwds": {"groups": "centre"}},
        ),
        (MEMORY, LISTED, {}),
        (MEMORY, {"dependence": "~ trt:C(edge)"}, {}),
        (MEMORY, {"subset": np.arange(1200)}, {}),
        (BETWEEN, {"formula": "Surv(gap, event) ~ arm", "pool_from": 3}, {}),
        (WITHIN, {"formula": "Surv(gap, event) ~ arm + half", "shape": "~ half"}, {}),
        (WITHIN, {"margins": "spline", "max_gaps": 4}, {}),
        (DAYS, {"min_gap": 0.5, "shape": "~ trt"}, {}),
    ],
)
def test_remedies_combine_with_the_other_arguments(fault, more, fit_options):
    mend_and_paste(call_for(fault, **more), FAULTS[fault][0], **fit_options)


def test_less_pooling_restates_the_lists():
    data = two_arms(lambda _: [smr.weibull(1, 1)] * 2, FRANK)(0)
    data["gap"] *= np.where(data.groupby("id").cumcount() == 1, 0.5, 1)
    call = {**BASE, **LISTED, "data": data, "formula": "Surv(gap, event) ~ trt:C(gap_index)"}
    _, advice = mend_and_paste(call, "memory")
    assert "pool_from=3, families=[['frank', 'gumbel', 'gumbel']]" in advice


def test_the_other_class_keeps_the_gaps_that_a_list_implied():
    data = two_arms(lambda _: [smr.weibull(1, 1)] * 2, smr.Archimedean("clayton", tau=0.4))(0)
    call = {**BASE, "data": data, **UNPOOLED, "families": [["clayton"] * 3]}
    _, advice = mend_and_paste(call, "memory")
    assert "smr.ArchimedeanModel with family='clayton', max_gaps=4" in advice


def test_a_sequential_fit_turns_global_for_a_shape():
    call = call_for(WITHIN, **UNPOOLED) | {"families": [["frank"]]}
    call["formula"] = "Surv(gap, event) ~ trt:C(gap_index)"
    _, advice = mend_and_paste(call, "slopes", strategy="sequential")
    assert "fit with strategy='global', cov_type='HC0'" in advice


@pytest.mark.parametrize("min_gap", [0.5, 1, 2])
def test_the_gaps_that_min_gap_raised_are_restored(min_gap):
    data = two_arms(lambda _: [smr.weibull(0.3, 0.8)] * 2, FRANK, 4)(0)
    data["gap"] = data["gap"].where(data["event"] == 0, data["gap"].round())
    call = {**BASE, "data": data, "min_gap": min_gap, "max_gaps": 5}
    mended, advice = mend_and_paste(call, "ties")
    assert "resolution=1, rounding='nearest', min_gap=None" in advice
    assert "min_gap raised" not in words(mended.summary())
    loaded = pickle.loads(pickle.dumps(fitted(call)))
    assert_allclose(loaded.check().mend().params, mended.params, rtol=1e-6)


@pytest.mark.parametrize(
    ("how", "kind"), [(np.rint, "nearest"), (np.ceil, "up"), (np.floor, "down")]
)
def test_the_rounding_is_told_from_the_records_however_many_are_censored(how, kind):
    data = two_arms(lambda _: [smr.weibull(0.3, 0.8)] * 2, FRANK, 4)(1)
    data["gap"] = data["gap"].where(data["event"] == 0, how(data["gap"]))
    checks = fitted({**BASE, "data": data, "min_gap": 0.5}).check()
    assert f"rounding='{kind}'" in checks.table.loc["ties", "advice"]


def test_a_terminal_event_is_kept_and_its_margin_mended():
    dying = {"terminal": stats.lognorm(1.5, scale=3), "terminal_copula": None}
    data = smr.simulate(400, FRANK, [smr.weibull(1, 1)] * 60, stats.uniform(0, 15), 1, **dying)
    call = {**BASE, "formula": "Surv(gap, event) ~ 1", "data": data, "terminal": "death ~ 1"}
    _, advice = mend_and_paste(call | {"terminal_family": "independence"}, "terminal")
    assert advice.startswith("Give terminal_margin=smr.Spline(")


@pytest.mark.filterwarnings("ignore:The total times are heavily censored")
def test_a_two_stage_fit_is_mended_in_two_stages():
    copula = smr.DVine("clayton", tau=[[0.5, 0.5], [0.2]])
    data = smr.simulate(400, copula, [smr.weibull(1, 1)] * 3, rng=1)
    call = {"formula": "Surv(gap, event) ~ 1", "data": data, "groups": "id"}
    call |= {"model": smr.TwoStageModel, "copula": smr.DVine("gumbel"), "weights": "per-gap"}
    _, advice = mend_and_paste(call, "copula")
    assert "copula=smr.DVine(" in advice and "in pseudo-AIC" in advice


@pytest.mark.parametrize(("fault", "tested"), [(WITHIN, "shape_trt"), (FAMILY, None)])
def test_probability_weights_give_a_wald_test_where_one_applies(fault, tested):
    mended, advice = mend_and_paste(call_for(fault, prob_weights="w"), FAULTS[fault][0])
    assert "AIC" not in advice
    if tested:
        assert f"gives {mended.tvalues[tested] ** 2:.1f} on 1 df" in advice
    else:
        assert "No Wald test applies" in advice


@pytest.mark.parametrize("fault", [BETWEEN, WITHIN, DAYS])
def test_a_loaded_fit_and_a_model_of_arrays_are_mended_alike(fault):
    res, data = fitted(call_for(fault)), records(fault)
    expected = res.check().mend().params
    assert_allclose(pickle.loads(pickle.dumps(res)).check().mend().params, expected, rtol=1e-6)
    assert_allclose(pickle.loads(pickle.dumps(res.check())).mend().params, expected, rtol=1e-6)
    options = {"groups": data["id"], "pool_from": 2, "trunc_level": 1}
    of_arrays = smr.DVineModel(data[["gap", "event"]], data[["trt"]], **options).fit()
    params = of_arrays.check().mend().params
    assert_allclose(params, expected, rtol=1e-6)
    assert "trt" in params.index
    assert ("with from_formula" in words(of_arrays.check())) is (fault == BETWEEN)


def test_a_mended_fit_predicts_and_is_saved_as_any_other():
    call = call_for(BETWEEN)
    mended, advice = mend_and_paste(call, "slopes")
    again = fitted(pasted(call, advice)[0])
    for res in mended, pickle.loads(pickle.dumps(mended)):
        assert res.model.formula == again.model.formula
        assert_allclose(
            *(each.predict(call["data"].head(9), "count", [2], rng=1) for each in (res, again))
        )


def test_a_subgroup_is_mended_without_the_term_that_made_it():
    data = records(BETWEEN).assign(site=lambda rows: np.where(rows["half"], "north", "south"))
    call = call_for(BETWEEN, data=data, formula="Surv(gap, event) ~ site + trt")
    checks = fitted(call).model.fit_by("site")["north"].check()
    alone = {**BASE, "data": data[data["site"] == "north"]}
    expected = fitted(pasted(alone, checks.table.loc["slopes", "advice"])[0])
    pd.testing.assert_series_equal(checks.mend("slopes").params, expected.params, rtol=1e-5)


def test_a_bootstrap_is_run_again():
    checks = fitted(call_for(FAMILY)).bootstrap(6, "subjects", rng=1).check()
    mended = checks.mend()
    assert mended.cov_type == "bootstrap"
    assert "6 bootstrap replicates (resampling subjects)" in words(mended.summary())
    assert_allclose(mended.bse, checks.mend().bse)


def test_large_data_is_screened_on_a_subsample_and_mended_whole(monkeypatch):
    monkeypatch.setattr(trials, "MOST_SUBJECTS", 250)
    mend_and_paste(call_for(FAMILY), "copula")


def test_the_users_own_gap_number_is_not_mistaken_for_the_counter():
    call = call_for(BETWEEN, pool_from=1, data=records(BETWEEN).assign(gap_number=7))
    checks = fitted(call).check()
    assert "First rename your column gap_number" in checks.table.loc["slopes", "advice"]
    expected = fitted(call_for(BETWEEN, pool_from=1)).check().mend("slopes")
    pd.testing.assert_series_equal(checks.mend("slopes").params, expected.params)


def test_no_copula_is_tried_against_a_trend_that_speeds_up_the_events(readmission):
    formula = "Surv(time, event) ~ np.log(gap_number)"
    fit = fitted({**BASE, "formula": formula, "data": readmission})._fit
    finding = run_checks(fit, only=["counts"]).findings["counts"]
    assert "does not settle" in finding.fault and "np.minimum(gap_number, 5)" in finding.way_out
    assert not finding.changes


def test_a_summary_fits_no_remedy(monkeypatch):
    monkeypatch.delattr(trials.Trials, "__init__")
    summary = words(fitted(call_for(DAYS)).summary())
    assert summary.count("res.check() says what to do") == 2


def test_with_nothing_to_mend_it_says_why():
    checks = fitted(call_for(FAMILY, families="clayton")).check()
    assert checks.mendable == []
    for row, message in {
        None: "every check passed",
        "ties": "ties passed",
        3: "no check 3",
    }.items():
        with pytest.raises(ValueError, match=message):
            checks.mend(row)


def at_visits(seed):
    """Events are found about every tenth day."""
    data = two_arms(lambda _: [smr.weibull(0.03, 1)] * 2, FRANK, 40)(seed)
    found = 10 * np.ceil(data["gap"] / 10) + np.random.default_rng(seed).normal(size=len(data))
    return data.assign(gap=data["gap"].where(data["event"] == 0, found))


def test_heaping_on_visits_is_named_and_mending_ends_with_a_small_spline():
    res = fitted({**BASE, "data": at_visits(0)})
    for _ in range(3):
        checks = res.check()
        res = checks.mend() if checks.mendable else res
    assert not checks.mendable
    assert not any(name.startswith("gamma4") for name in res.params.index)
    with pytest.raises(ValueError, match=r"as they do on visits: .* multiple of 10,") as error:
        checks.mend()
    assert "The fault puts in doubt tau" in str(error.value)
    assert "No check speaks against the slopes" in str(error.value)


@pytest.mark.parametrize(
    "margin", [stats.weibull_min(0.5), stats.weibull_min(12), stats.lognorm(0.3), stats.uniform(1)]
)
@pytest.mark.parametrize("step", [1e-9, 0.02])
def test_no_smooth_margin_passes_for_visits(margin, step):
    data = smr.simulate(1500, FRANK, [margin] * 3, rng=1)
    data["gap"] = np.ceil(data["gap"] / step) * step
    call = {**BASE, "formula": "Surv(gap, event) ~ 1", "data": data}
    assert heaping_on_visits(fitted(call)._fit) is None


@pytest.mark.filterwarnings("ignore::sm_recurrent.DataWarning")
@pytest.mark.parametrize(
    ("name", "steps", "left"),
    [("bladder1", ["ties"], []), ("cdisc", ["counts"], []), ("staph", [], ["margins", "ties"])],
)
def test_mending_a_winner_ends(public_file, name, steps, left):
    public_file("bladder1.csv")
    res, taken = smr.select_model(**study(name)).best, []
    while (checks := res.check()).mendable:
        assert "select_model" not in str(checks)
        taken.append(checks.mendable[0])
        res = checks.mend()
    assert (taken, list(checks.table.index[~checks.table["passed"]])) == (steps, left)
    summary = words(pickle.loads(pickle.dumps(res)).summary())
    assert all(f"and then mended for {row}" in summary for row in steps)
