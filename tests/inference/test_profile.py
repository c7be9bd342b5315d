"""Profile intervals against profiles that SciPy finds on the public log-likelihood."""

import numpy as np
import pytest
from example_fits import TREE, fitted, model_of
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import sm_recurrent as smr
from sm_recurrent.inference.profile import root_toward_boundary

CHI2 = stats.chi2.isf(0.05, 1)


def deviance(res, name, value):
    """Twice the fall of the log-likelihood with one parameter held at `value`, which may be a
    function of the others."""
    params, others = res.params, res.params.index != name
    root = np.linalg.cholesky(res.cov_params().to_numpy()[others][:, others])
    position, start = params.index.get_loc(name), params.to_numpy()[others]

    def loss(steps):
        rest = start + 0.3 * root @ steps
        try:
            return -res.model.loglike(
                np.insert(rest, position, value(rest) if callable(value) else value)
            )
        except ValueError:  # outside the range
            return 1e10

    return 2 * (res.llf + optimize.minimize(loss, np.zeros(len(start)), tol=1e-4).fun)


def pairs(family, tau, n, seed):
    return smr.simulate(n, smr.DVine([family], tau=[[tau]]), [smr.weibull(1, 1.2)] * 2, rng=seed)


@pytest.mark.parametrize(
    "options",
    [
        {"margins": ["weibull", smr.Spline(2)], "families": "gumbel"},
        {"margins": ["lognormal", "loglogistic"], "families": "gaussian"},
    ],
)
def test_a_limit_lies_where_the_profile_has_fallen_enough(trial, options):
    data = trial[trial["id"] <= 70].assign(gap=lambda d: 4 * d["gap"], old=lambda d: d["age"] / 60)
    res = model_of("trt + old", data, **options).fit()
    limits = res.conf_int(method="profile")
    assert (limits[0] < res.params).all() and (res.params < limits[1]).all()
    # Lower and upper limits take turns.
    found = [deviance(res, name, limits.iloc[i, i % 2]) for i, name in enumerate(limits.index)]
    assert_allclose(found, CHI2, atol=1e-3)


def test_one_parameter_has_a_closed_form(trial):
    res = model_of("1", margins="exponential", max_gaps=1).fit()
    ratio = res.conf_int(0.1, method="profile").to_numpy()[0] / res.params.iloc[0]
    events = trial.groupby("id")["event"].first().sum()
    assert_allclose(2 * events * (ratio - 1 - np.log(ratio)), stats.chi2.isf(0.1, 1), rtol=1e-5)


def test_the_time_unit_changes_no_limit(trial):
    cols = ["trt", "rho_2", "theta_1_2"]
    years, seconds = (
        model_of(data=trial.assign(gap=trial["gap"] * unit), max_gaps=2).fit() for unit in (1, 3e7)
    )
    limits = seconds.conf_int(method="profile")
    assert_allclose(limits.loc[cols], years.conf_int(cols=cols, method="profile"), rtol=1e-5)
    assert limits.loc["lambda_1", 0] > 0 and np.isfinite(limits).all(axis=None)


@pytest.mark.parametrize(
    ("family", "tau"), [("frank", 0.15), ("clayton", 0.15), ("gumbel", 0.2), ("gumbel90", -0.15)]
)
def test_the_p_value_is_the_likelihood_ratios_and_agrees_with_the_interval(family, tau):
    data = pairs(family, tau, 60, 2)
    res = model_of("1", data, families=family).fit()
    pvalue = res.compare_lr_test(model_of("1", data, families="independence").fit()).pvalue
    assert 1e-5 < pvalue < 0.45
    for alpha, apart in (1.05 * pvalue, True), (0.95 * pvalue, False):
        row = res.dependence_table(alpha=alpha, method="profile").iloc[0]
        assert_allclose(row["pvalue"], pvalue, rtol=1e-4)
        assert row["tau_lower"] < row["tau"] < row["tau_upper"]
        assert (row["tau_lower"] > 0 or row["tau_upper"] < 0) == apart


@pytest.mark.parametrize("truth", [0.0, 0.5, 1.5, 3.0])
def test_the_limit_toward_a_boundary_keeps_its_level(truth):
    # A normal mean that cannot be negative, with one observation at each of many quantiles.
    x = truth + stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    lower = x - np.array([root_toward_boundary(max(each, 0.0), 0.05) for each in x])
    upper = np.where(x > 0, x + CHI2**0.5, x + np.sqrt(x * x + CHI2))
    assert 0.949 <= np.mean((lower <= truth) & (truth <= upper)) < 0.965


def test_an_estimate_on_the_boundary_has_an_interval():
    res = model_of("1", pairs("frank", -0.1, 80, 1), families="gumbel").fit()
    lower, upper = res.conf_int(cols="theta_1_2", method="profile").iloc[0]
    assert res.params["theta_1_2"] == lower == 1
    assert_allclose(deviance(res, "theta_1_2", upper), CHI2, atol=1e-3)
    row = res.dependence_table(method="profile").iloc[0]
    assert_allclose(row[["tau_lower", "tau_upper", "pvalue"]].tolist(), [0, 1 - 1 / upper, 1])


def test_tau_at_given_covariates(trial):
    res = model_of("1", trial[trial["id"] <= 100], dependence="~ trt", max_gaps=2).fit()
    row = res.dependence_table({"trt": 1}, method="profile").iloc[0]
    # With trt at 1, the logit is the intercept plus the slope, which comes last.
    logits = [*special.logit((1 + row[["tau_lower", "tau_upper"]].astype(float)) / 2), 0.0]
    found = [deviance(res, "dep_1_2", lambda rest, at=at: at - rest[-1]) for at in logits]
    assert_allclose(found, [CHI2, CHI2, stats.chi2.isf(row["pvalue"], 1)], atol=1e-3)


def test_a_profile_that_levels_off_has_an_infinite_limit():
    res = model_of("1", pairs("clayton", 0.1, 60, 2), families="clayton", dependence="~ 1").fit()
    assert deviance(res, "dep_1_2", -20.0) < CHI2
    assert res.conf_int(method="profile").loc["dep_1_2", 0] == -np.inf
    row = res.dependence_table(method="profile").iloc[0]
    assert row["tau_lower"] == 0 and np.isnan(row["pvalue"])


def test_frequency_weights_equal_their_copies(trial):
    data = trial[trial["id"] <= 60].assign(w=lambda d: 1 + d["id"] % 2)
    copies = data.iloc[[*range(len(data)), *np.flatnonzero(data["w"] == 2)]].reset_index(drop=True)
    copies.loc[len(data) :, "id"] += 1000
    weighted, repeated = (
        model_of(data=frame, max_gaps=2, **options).fit().conf_int(method="profile")
        for frame, options in ((data, {"freq_weights": "w"}), (copies, {}))
    )
    assert_allclose(weighted, repeated, rtol=1e-5)


@pytest.mark.parametrize(
    ("res", "message"),
    [
        (lambda: fitted("sequential"), "global one-stage fit.*bootstrap"),
        (lambda: fitted("two-stage"), "global one-stage fit"),
        (lambda: fitted("not converged"), "did not converge"),
        (lambda: model_of(prob_weights="age").fit(), "prob_weights.*default intervals"),
        (lambda: (res := fitted("one-stage")).remove_data() or res, "remove_data"),
    ],
)
def test_fits_without_a_profile_are_refused(res, message):
    res = res()
    for call in res.conf_int, res.dependence_table:
        with pytest.raises(ValueError, match=message):
            call(method="profile")


def test_a_robust_covariance_is_not_ignored_silently():
    with pytest.warns(smr.DataWarning, match="no use of the robust covariance"):
        model_of(families=TREE).fit(cov_type="HC0").conf_int(cols=["trt"], method="profile")
    with pytest.raises(ValueError, match="wald, profile"):
        fitted("one-stage").conf_int(method="likelihood")
