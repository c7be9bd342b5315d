"""Intervals, p-values and Wald tests, against the estimates and their covariance."""

import numpy as np
import pytest
import statsmodels.formula
from example_fits import CONVERGED, TREE, fitted, model_of
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tools.sm_exceptions import ValueWarning

import sm_recurrent as smr

LEVELS = ["a b", "c-d|e", "f;g:h"]


def wald(res, names):
    values = res.params[names].to_numpy()
    return values @ np.linalg.solve(res.cov_params().loc[names, names], values)


@pytest.fixture(scope="module", params=["patsy", "formulaic"])
def res(request):
    """A fit with awkward names, under either setting of statsmodels 0.15's formula engine."""
    data = smr.datasets.load_example()
    data["site"] = np.array(LEVELS)[data["centre"] % 3]
    with pytest.MonkeyPatch.context() as patch:
        if hasattr(statsmodels.formula, "options"):
            patch.setattr(statsmodels.formula.options, "formula_engine", request.param)
        right = "site + trt:C(gap_index) + I(age - 60)"
        yield model_of(right, data, families=TREE, dependence="~ site").fit()


def test_string_constraints_take_every_name(res):
    for name in res.params.index:
        test = res.t_test(f"2 * {name} = 1")
        z = (res.params[name] - 0.5) / res.bse[name]
        assert_allclose([test.tvalue.item(), test.pvalue.item()], [z, 2 * stats.norm.sf(abs(z))])


def test_a_joint_constraint_as_text_list_or_matrix(res):
    matrix = np.zeros((2, len(res.params)))
    matrix[0, [1, 3]], matrix[1, 5] = [1, -1], 1
    distance = matrix @ res.params - [0, 1.2]
    expected = distance @ np.linalg.solve(matrix @ res.cov_params().values @ matrix.T, distance)
    for form in "rho_1 = rho_2, rho_3 = 1.2", ["rho_1 - rho_2", "rho_3 = 1.2"], (matrix, [0, 1.2]):
        test = res.wald_test(form, scalar=True)
        assert_allclose([test.statistic, test.pvalue], [expected, stats.chi2(2).sf(expected)])
    assert_allclose(res.f_test((matrix, [0, 1.2])).fvalue, expected / 2)


def test_each_term_is_tested_on_its_own_columns(res):
    names = {
        "site": [f"site[T.{level}]" for level in LEVELS[1:]],
        "trt:C(gap_index)": [f"trt:C(gap_index)[{gap}]" for gap in (1, 2, 3)],
        "I(age - 60)": ["I(age - 60)"],
        "dep_site": [f"dep_site[T.{level}]" for level in LEVELS[1:]],
    }
    found = res.wald_test_terms()
    assert set(found.table.index) == set(names) and "P>chi2" in str(found)
    for term, columns in names.items():
        statistic, df = wald(res, columns), len(columns)
        assert_allclose(found.table.loc[term], [statistic, stats.chi2(df).sf(statistic), df])
    table = res.wald_test_terms(True, [("shape", "rho_1")], ["site"]).table
    assert "I(age - 60)" not in table.index
    expected = [wald(res, names["site"] + names["dep_site"]), wald(res, ["rho_1"])]
    assert_allclose(table["statistic"][-2:], expected)


def test_pairwise_differences_of_a_factor(res):
    frame = res.t_test_pairwise("site", method="bonferroni").result_frame
    names = [f"site[T.{level}]" for level in LEVELS[1:]]
    contrasts = np.array([[1, 0], [0, 1], [-1, 1]])
    effect = contrasts @ res.params[names]
    se = np.sqrt(np.diag(contrasts @ res.cov_params().loc[names, names].values @ contrasts.T))
    assert list(frame.index) == ["c-d|e-a b", "f;g:h-a b", "f;g:h-c-d|e"]
    assert_allclose(frame[["coef", "std err"]].T, [effect, se])
    assert_allclose(frame["pvalue-bonferroni"], np.minimum(6 * stats.norm.sf(abs(effect / se)), 1))


def test_two_levels_make_one_pair():
    res = model_of("C(trt)", max_gaps=1).fit()
    frame = res.t_test_pairwise("C(trt)", factor_labels=["placebo", "drug"]).result_frame
    assert_allclose(frame.loc["drug-placebo", "coef"], res.params["C(trt)[T.1]"])


@pytest.mark.parametrize(
    ("kind", "call", "message"),
    [
        ("one-stage", lambda r: r.t_test("rho = 1"), "The parameters are lambda_1, rho_1"),
        ("one-stage", lambda r: r.wald_test(np.eye(3)), "The parameters are lambda_1, rho_1"),
        ("one-stage", lambda r: r.t_test_pairwise("trt"), "the model has none"),
        ("one-stage", lambda r: r.wald_test_terms(combine_terms=["age"]), "No term contains"),
        ("one-stage", lambda r: r.wald_test_terms(combine_terms="rat"), "contains 'rat'"),
        ("one-stage", lambda r: r.f_test(np.zeros(10)), "nothing to test"),
        ("one-stage", lambda r: r.wald_test("trt", df_constraints=-1), "whole number"),
        ("one-stage", lambda r: r.conf_int(95), "alpha must lie between 0 and 1"),
        ("one-stage", lambda r: r.dependence_table(at={"trt": 1}), "model with dependence"),
        ("dependence", lambda r: r.dependence_table(at={"age": 1}), "no value for trt"),
        ("dependence", lambda r: r.dependence_table(at={"trt": np.nan}), "trt is missing"),
        ("two-stage", lambda r: r.wald_test_terms(), "no covariate terms"),
        ("edge", lambda r: r.wald_test("theta_2_3 = 1, trt = 0"), "on the boundary of its range"),
    ],
)
def test_what_cannot_be_tested_says_why(kind, call, message):
    with pytest.raises(ValueError, match=message):
        call(fitted(kind))


def test_a_repeated_constraint_counts_once():
    res = fitted("one-stage")
    with pytest.warns(ValueWarning, match="Only 1 of the 2"):
        test = res.wald_test("trt = 0, 2 * trt = 0")
    assert_allclose(test.pvalue, res.pvalues["trt"])


def test_an_estimate_on_the_edge_is_held_fixed_and_spoils_nothing_else():
    res, held = fitted("edge"), model_of(families=[["clayton", "independence"]]).fit()
    assert res.converged and res.params["theta_2_3"] == res.pvalues["theta_2_3"] == 1
    assert np.isnan(res.bse["theta_2_3"]) and res.conf_int().loc["theta_2_3"].isna().all()
    assert_allclose(res.bse.drop("theta_2_3"), held.bse, rtol=1e-4)
    assert_allclose(res.wald_test("trt").statistic, wald(held, ["trt"]), rtol=1e-4)
    assert_allclose(res.cov_params(np.eye(9)[6]), held.bse["trt"] ** 2, rtol=1e-4)


def test_parts_of_the_covariance_and_the_intervals():
    res = fitted("one-stage")
    full, rows = res.cov_params().to_numpy(), np.arange(20.0).reshape(2, 10)
    assert_allclose(res.cov_params(rows), rows @ full @ rows.T)
    assert_allclose(res.cov_params(rows, other=rows[:1], scale=2), 2 * rows @ full @ rows[:1].T)
    assert res.cov_params(column=6) == res.cov_params(column="trt") == full[6, 6]
    for columns in [1, 6], ["rho_1", "trt"]:
        assert_allclose(res.cov_params(column=columns), full[np.ix_([1, 6], [1, 6])])
        assert list(res.conf_int(cols=columns).index) == ["rho_1", "trt"]


def test_intervals_and_p_values_by_hand():
    res, z = fitted("one-stage"), stats.norm.ppf([0.05, 0.95])
    value, se, limits = res.params, res.bse, res.conf_int(0.1)
    assert_allclose(limits.loc["rho_2"], value["rho_2"] * np.exp(z * (se / value)["rho_2"]))
    theta = value["theta_1_2"]
    tau, tau_se = theta / (theta + 2), 2 * se["theta_1_2"] / (theta + 2) ** 2
    ends = np.tanh(np.arctanh(tau) + z * tau_se / (1 - tau**2))
    row = res.dependence_table(alpha=0.1).loc["1,2"]
    assert list(row["theta":"tau_upper"]) == pytest.approx([theta, tau, tau_se, *ends])
    assert_allclose(limits.loc["theta_1_2"], 2 * ends / (1 - ends))
    expected = stats.norm.sf((value[-3:] - [0, 1, 0]) / se[-3:]) * [1, 1, 2]
    assert_allclose([res.pvalues[-3:], res.dependence_table()["pvalue"]], [expected] * 2)
    assert res.pvalues[:6].isna().all() and res.tvalues[:6].isna().all()


@pytest.mark.parametrize("kind", CONVERGED)
def test_intervals_widen_around_the_estimate(kind):
    res = fitted(kind)
    narrow, wide = res.conf_int(0.1), res.conf_int(1e-6)
    ordered = np.column_stack([wide[0], narrow[0], res.params, narrow[1], wide[1]])
    assert (np.diff(ordered[res.bse.notna()]) > 0).all()


@pytest.mark.parametrize(
    ("family", "low", "high"),
    [
        ("clayton", 0, np.inf),
        ("gumbel", 1, np.inf),
        ("joe", 1, np.inf),
        ("gumbel90", 1, np.inf),
        ("gaussian", -1, 1),
        ("frank", -np.inf, np.inf),
    ],
)
def test_no_interval_leaves_its_range(family, low, high):
    copula = smr.DVine([family], tau=[[-0.4 if "90" in family else 0.4]])
    data = smr.simulate(15, copula, [smr.weibull(1, 1)] * 2, rng=3)
    res = model_of("1", data, families=[family]).fit()
    for alpha in 1e-12, 1e-200:
        limits = res.conf_int(alpha).to_numpy()
        assert (limits[:-1] > 0).all()
        assert low <= limits[-1, 0] < res.params.iloc[-1] < limits[-1, 1] <= high


def test_bootstrap_errors_and_intervals_come_from_the_replicates():
    res = fitted("bootstrap")
    assert_allclose(res.cov_params(), res.replicates.cov())
    assert_allclose(res.conf_int(0.2).T, res.replicates.quantile([0.1, 0.9]))
    tau = 1 - 1 / res.replicates["theta_2_3"]
    found = res.dependence_table(alpha=0.2).loc["2,3", "tau_se":"tau_upper"]
    assert list(found) == pytest.approx([tau.std(), *tau.quantile([0.1, 0.9])])


def test_tau_at_given_covariates():
    res, names = fitted("dependence"), ["dep_1_2", "dep_trt"]
    table = res.dependence_table(at={"trt": [0, 1]})
    for trt in 0, 1:
        row = np.array([1, trt])
        logit = row @ res.params[names]
        se = np.sqrt(row @ res.cov_params().loc[names, names] @ row)
        tau, ends = special.expit(logit), special.expit(stats.norm(logit, se).interval(0.95))
        expected = [2 * tau / (1 - tau), tau, tau * (1 - tau) * se, *ends]
        assert list(table.loc[(trt, "1,2"), "theta":"tau_upper"]) == pytest.approx(expected, 1e-5)
    frank = 2 * special.expit(res.params["dep_1_3"] + res.params["dep_trt"]) - 1
    assert_allclose(res.dependence_table(at={"trt": 1}).loc["1,3|2", "tau"], frank)


def test_summary_col_shows_each_fit():
    fits = [fitted(kind) for kind in ("one-stage", "two-stage", "edge", "bootstrap")]
    text = summary_col(fits, stars=True, info_dict={"N": lambda r: str(r.nobs)}).as_text()
    assert "Surv(gap, event) I " in text and "['" not in text and text.count(" 300 ") == 4
    for res in fits:
        assert f"{res.params['theta_1_2']:.4f}***" in text
        assert f"({res.bse['theta_1_2']:.4f})" in text
