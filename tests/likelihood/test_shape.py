"""Effects that change within a gap. R's flexsurv gives the log-likelihoods under independence."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import sm_recurrent as smr

MALE = "sex[T.Male]"
MIXED = ["exponential", smr.Spline(2), "weibull"]


def model(data, right="trt", shape="~ trt", **options):
    formula = f"Surv(gap, event) ~ {right}"
    return smr.DVineModel.from_formula(formula, data, groups="id", shape=shape, **options)


def text(report):
    return " ".join(str(report).split())


@pytest.mark.parametrize(
    ("options", "llf", "estimates"),
    [
        ({"trunc_level": 0}, -3302.8246, {MALE: (0.6236, 0.1299), "shape": (-0.1092, 0.0479)}),
        ({"trunc_level": 1}, -3269.8488, {MALE: (0.6702, 0.1580), "shape": (-0.1101, 0.0522)}),
        ({"trunc_level": 0, "margins": smr.Spline(2)}, -3288.0111, {"shape": (-0.1488, 0.0488)}),
    ],
)
def test_the_reference_values_on_readmission(readmission, options, llf, estimates):
    formula = "Surv(time, event) ~ chemo + sex + dukes"
    res = smr.DVineModel.from_formula(
        formula, readmission, groups="id", pool_from=1, shape="~ sex", **options
    ).fit()
    assert res.llf == pytest.approx(llf, abs=1e-4)
    for name, expected in estimates.items():
        name = f"shape_{MALE}" if name == "shape" else name
        assert_allclose([res.params[name], res.bse[name]], expected, atol=1e-4)
    assert res.params.index[-1] == f"shape_{MALE}"
    assert "t0 = 104 " in text(res.summary())


def test_the_likelihood_is_the_formula_on_paper(trial):
    res = model(trial, "trt + age", "~ trt + age", pool_from=1, trunc_level=0).fit()
    p = res.params
    t, t0 = trial["gap"], trial["gap"][trial["event"] == 1].median()
    tilt = p["shape_trt"] * trial["trt"] + p["shape_age"] * trial["age"]
    slopes = p["trt"] * trial["trt"] + p["age"] * trial["age"]
    hazard = p["lambda_1"] * t ** p["rho_1"] * np.exp(slopes) * (t / t0) ** tilt
    terms = trial["event"] * np.log(hazard * (p["rho_1"] + tilt) / t) - hazard
    assert res.llf == pytest.approx(terms.sum(), abs=1e-8)
    assert res.model.loglike(p) == pytest.approx(res.llf, abs=1e-8)


@pytest.mark.parametrize("options", [{}, {"terminal": "death ~ trt", "dependence": "~ trt"}])
def test_its_parameters_come_last_and_the_scores_are_the_derivatives(options):
    data = smr.datasets.load_terminal_example().query("id <= 120")
    options = {"margins": MIXED, "pool_from": 3, "trunc_level": 1, **options}
    shaped = model(data, **options)
    assert shaped.exog_names == [*model(data, shape=None, **options).exog_names, "shape_trt"]
    params = shaped.fit().params.to_numpy() * 1.01
    numerical = approx_fprime(params, shaped.loglike, centered=True)
    assert_allclose(shaped.score(params), numerical, rtol=2e-4, atol=2e-3)
    assert_allclose(shaped.score_obs(params).sum(axis=0), shaped.score(params), atol=1e-6)


@pytest.mark.parametrize("margins", ["weibull", "spline"])
def test_no_unit_and_no_origin_changes_the_fit(trial, margins):
    res = model(trial, "age", "~ age", margins=margins).fit()
    for sign in (1, -1):  # rho at a year of zero is negative for one of them
        other = trial.assign(gap=trial["gap"] * 365, age=sign * trial["age"] + 2000)
        moved = model(other, "age", "~ age", margins=margins).fit()
        assert moved.converged
        assert moved.llf + trial["event"].sum() * np.log(365) == pytest.approx(res.llf, abs=1e-6)
        names = ["age", "shape_age"]
        assert_allclose(sign * moved.params[names], res.params[names], rtol=1e-4)
        assert_allclose(moved.bse[names], res.bse[names], rtol=1e-3)


def test_a_quantile_inverts_the_survival_curve(trial):
    res = model(trial, margins=MIXED).fit()
    for gaps in ([0.0], [0.3, 0.0], [0.3, 0.2, 0.0]):
        new = pd.DataFrame({"id": 1, "gap": gaps, "event": np.sign(gaps), "trt": 1})
        time = np.ravel(res.predict(new, which="quantile", q=0.7))
        assert_allclose(np.ravel(res.predict(new, times=time)), 0.3, atol=1e-8)


@pytest.mark.parametrize(
    ("right", "shape", "values"),
    [
        ("dose", "dose", (0, 1)),
        ("C(dose)", "I(dose > 0)", (0, 1)),
        ("dose", "C(dose)", (0, 1)),
        ("arm", "arm", (1, 2)),
        ("arm:C(gap_index)", "C(arm)", (1, 2)),
        ("arm + arm:gap_number", "arm", (1, 2)),
        ("arm * age", "arm * age", (1, 2)),
    ],
)
def test_the_printed_hazard_ratios_are_those_of_the_fitted_curves(trial, right, shape, values):
    data = trial.assign(arm=trial["trt"] + 1, dose=trial["trt"] * (1 + trial["id"] % 4 // 2))
    res = model(data, right, f"~ {shape}", margins="spline").fit()
    times = np.quantile(trial["gap"][trial["event"] == 1], [0.1, 0.5, 0.9])
    name = "dose" if "dose" in right else "arm"

    def hazards(value):
        at = {name: value, "age": data["age"].median()}
        before, after = (res.margin_survival(times + h, at=at) for h in (0, 1e-7))
        return np.log(before.to_numpy() / after.to_numpy())

    summary = str(res.summary())
    table = summary.split("Hazard Ratios within a Gap")[1].splitlines()[2:5]
    assert all(line.startswith(f"{name}: {values[1]} vs {values[0]} ") for line in table)
    printed = [[float(cell) for cell in line.split()[5::3]] for line in table]
    assert_allclose(printed, (hazards(values[1]) / hazards(values[0])).T, atol=0.0051)
    assert "= Covariates =" not in summary  # no slope is a log hazard ratio


def test_a_number_is_compared_between_its_quartiles(trial):
    lower, upper = np.quantile(trial["age"], [0.25, 0.75], method="inverted_cdf")
    res = model(trial, "np.log(age) + elapsed", "~ age").fit()
    assert f"age: {upper:g} vs {lower:g} " in str(res.summary())


def test_only_the_tilted_slopes_lose_their_hazard_ratio(trial):
    fits = {
        "shape": model(trial, "trt + age").fit(),
        "plain": model(trial, "trt + age", None).fit(),
    }
    constant, changing = str(fits["shape"].summary()).split("Effects that Change")
    assert "\nage " in constant
    assert "\ntrt " not in constant
    assert "\nshape_trt " in changing
    assert "log cumulative hazard ratios" in str(smr.compare(fits))
    assert fits["shape"].compare_lr_test(fits["plain"]).df == 1
    with pytest.raises(ValueError, match="other covariates in shape"):
        model(trial, "trt + age + I(age**2)", "~ age").fit().compare_lr_test(fits["shape"])


def test_frequency_weights_give_the_fit_of_the_copies(trial):
    data = trial.assign(w=1 + trial["id"] % 3)
    copies = pd.concat(data[data["w"] > k].assign(id=data["id"] + 1000 * k) for k in range(3))
    weighted = model(data, freq_weights="w").fit()
    assert_allclose(weighted.params, model(copies.reset_index()).fit().params, rtol=1e-5)


def test_subgroups_and_loaded_fits_keep_t0(trial):
    res = model(trial, "trt + age", "~ trt + age").fit()
    median = f"t0 = {trial['gap'][trial['event'] == 1].median():.4g} "
    subgroup = res.model.fit_by("trt")[1]
    assert list(subgroup.params.filter(like="shape").index) == ["shape_age"]
    assert median in text(subgroup.summary())
    expected = str(res.summary())
    res.remove_data()
    assert str(pickle.loads(pickle.dumps(res)).summary()) == expected


def test_a_search_holds_it_fixed_and_never_adds_it(trial):
    options = {"margins": ["weibull", "spline"], "candidates": ["clayton"]}
    found = smr.select_model("Surv(gap, event) ~ trt", trial, "id", shape="~ trt", **options)
    assert "shape='~ trt'" in found.call
    again = eval(found.call, {"smr": smr, "data": trial}).fit()
    assert_allclose(found.best.params, again.params, rtol=1e-5)
    assert again.params.index[-1] == "shape_trt"


def test_what_does_not_combine_is_refused_with_the_way_out(trial):
    with pytest.raises(ValueError, match=r'not lognormal ones\. Give margins="spline"'):
        model(trial, margins="lognormal")
    with pytest.raises(ValueError, match=r'does not take shape\. Use strategy="global"'):
        model(trial, "trt:C(gap_index)").fit("sequential")
    with pytest.raises(ValueError, match=r"does not take shape: .* Use DVineModel"):
        smr.TwoStageModel.from_formula("Surv(gap, event) ~ 1", trial, groups="id", shape="~ trt")
    with pytest.raises(smr.RecordError, match=r"trt in shape, I\(1 - trt\) in shape are collinear"):
        model(trial, shape="~ trt + I(1 - trt)").fit()


def steep_and_flat():
    """Weibull gaps whose power falls by 0.7 from x = 0 to x = 1."""
    vine = smr.DVine("frank", tau=0.2)
    arms = [
        smr.simulate(300, vine, [smr.weibull(1, 1.5 - 0.7 * x)] * 2, stats.uniform(0, 9), rng=x)
        for x in (0, 1)
    ]
    return pd.concat([arms[0].assign(x=0), arms[1].assign(x=1, id=arms[1]["id"] + 300)])


def test_covariates_whose_hazard_would_be_negative_get_no_prediction():
    res = model(steep_and_flat().reset_index(), "x", "~ x").fit()
    assert res.params["shape_x"] == pytest.approx(-0.7, abs=0.15)
    new = pd.DataFrame({"id": [1, 2], "gap": 0.0, "event": 0, "x": [1, 5]})
    with pytest.warns(
        smr.DataWarning, match="no distribution for the next gap of subject 2.*With shape"
    ):
        survival = np.ravel(res.predict(new, times=[1.0]))
    assert list(np.isnan(survival)) == [False, True]
    with pytest.warns(smr.DataWarning, match="NaN for some values in at. With shape"):
        assert res.margin_survival([1.0], at={"x": 5}).isna().all(axis=None)


def test_a_fit_whose_hazard_turns_negative_lowers_its_splines_and_then_fails():
    censored = pd.DataFrame({"id": [0], "gap": 0.7, "event": 0, "x": 5})
    data = pd.concat([steep_and_flat(), censored], ignore_index=True)
    with (
        pytest.warns(smr.DataWarning, match=r"from 2 to 1 \(Weibull\) for gap 1"),
        pytest.warns(ConvergenceWarning, match="shape makes the hazard negative"),
    ):
        assert not model(data, "x", "~ x", margins=smr.Spline(2)).fit().converged
