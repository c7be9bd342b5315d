"""Every public member inherited from statsmodels is right, or refuses clearly."""

import copy

import numpy as np
import pandas as pd
import patsy
import pytest
from example_fits import ALL, NEW, TREE, fitted, model_of
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModel, GenericLikelihoodModelResults
from statsmodels.tools.numdiff import approx_fprime

import sm_recurrent as smr

CLASSES = [smr.DVineModel, smr.ArchimedeanModel, smr.TwoStageModel]


def close(actual, expected, tolerance=1e-8):
    assert_allclose(actual, expected, rtol=tolerance, atol=tolerance)
    return True


def refuses(reason, call, *arguments):
    with pytest.raises(NotImplementedError, match=reason):
        call(*arguments)
    return True


def slopes(function, params):
    return approx_fprime(np.asarray(params), function, 1e-6, centered=True)


# Each takes the model, parameters away from the maximum, and the results.
MODEL = {
    "endog_names": lambda m, p, r: m.endog_names == "Surv(gap, event)",
    "exog_names": lambda m, p, r: m.exog_names == list(r.params.index),
    "expandparams": lambda m, p, r: refuses("no fixed parameters", m.expandparams, p),
    "reduceparams": lambda m, p, r: refuses("no fixed parameters", m.reduceparams, p),
    "hessian_factor": lambda m, p, r: refuses("Use hessian", m.hessian_factor, p),
    "fit": lambda m, p, r: isinstance(r, GenericLikelihoodModelResults),
    "from_formula": lambda m, p, r: isinstance(m, GenericLikelihoodModel),
    "initialize": lambda m, p, r: m.initialize() is None and m.df_model == len(p),
    "loglike": lambda m, p, r: close(m.loglike(r.params[::-1]), r.llf),
    "loglikeobs": lambda m, p, r: close(np.ones(300) @ m.loglikeobs(p), m.loglike(p)),
    "nloglike": lambda m, p, r: close(m.nloglike(p), -m.loglike(p)),
    "score": lambda m, p, r: close(m.score(p), slopes(m.loglike, p), 1e-5),
    "score_obs": lambda m, p, r: close(m.score_obs(p), slopes(m.loglikeobs, p), 1e-5),
    "hessian": lambda m, p, r: close(m.hessian(p), slopes(m.score, p), 1e-3),
    "information": lambda m, p, r: close(m.information(p), -m.hessian(p)),
    "predict": lambda m, p, r: close(m.predict(r.params, NEW, times=1), r.predict(NEW, times=1)),
}


def outer(res):
    scores = res.model.score_obs(res.params)
    return scores.T @ scores


def sandwich(res):
    bread = np.linalg.inv(res.model.hessian(res.params))
    return bread @ outer(res) @ bread


RESULTS = {
    "aic": lambda r: close(r.aic, -2 * r.llf + 2 * 10),
    "bic": lambda r: close(r.bic, -2 * r.llf + np.log(300) * 10),
    "bootstrap": lambda r: r.bootstrap(2, rng=0).nobs == 300,
    "bse": lambda r: close(r.bse, np.sqrt(np.diag(r.cov_params()))),
    "bsejac": lambda r: close(r.bsejac, np.sqrt(np.diag(r.covjac))),
    "bsejhj": lambda r: close(r.bsejhj, r.model.fit(cov_type="HC0").bse),
    "conf_int": lambda r: close(r.conf_int().loc["trt"], stats.norm(*slope(r)).interval(0.95)),
    "cov_params": lambda r: close(r.cov_params(), np.linalg.inv(-r.hessv), 1e-5),
    "covjac": lambda r: close(r.covjac, np.linalg.inv(outer(r))),
    "covjhj": lambda r: close(r.covjhj, sandwich(r), 1e-5),
    "df_modelwc": lambda r: r.df_modelwc == 10,
    "f_test": lambda r: close(r.f_test("trt").pvalue, stats.f(1, 290).sf(r.tvalues["trt"] ** 2)),
    "get_nlfun": lambda r: refuses("replicates", r.get_nlfun, np.exp),
    "get_prediction": lambda r: close(
        r.get_prediction(NEW, times=1).predicted, r.predict(NEW, times=1)
    ),
    "hessv": lambda r: close(r.hessv, slopes(r.model.score, r.params), 1e-3),
    "initialize": lambda r: refuses("other parameters", r.initialize, r.model, r.params),
    "llf": lambda r: close(r.llf, r.model.loglikeobs(r.params).sum()),
    "normalized_cov_params": lambda r: close(r.normalized_cov_params, r.cov_params()),
    "predict": lambda r: list(r.predict(NEW, times=1).index) == ["a", "b"],
    "pvalues": lambda r: close(np.log(r.pvalues["trt"] / 2), stats.norm.logcdf(r.tvalues["trt"])),
    "score_obsv": lambda r: close(np.ones(300) @ r.score_obsv, 0, 1e-3),
    "summary": lambda r: "-449.710" in str(r.summary()),
    "t_test": lambda r: close(r.t_test("trt").tvalue, r.tvalues["trt"]),
    "tvalues": lambda r: close(r.tvalues["trt"], np.divide(*slope(r))),
    "use_t": lambda r: r.use_t is False and refuses("normal, not t", setattr, r, "use_t", True),
    "wald_test": lambda r: close(r.wald_test("trt").statistic, r.tvalues["trt"] ** 2),
    "wald_test_terms": lambda r: list(r.wald_test_terms().table.index) == ["trt"],
}
#: These have tests of their own, with those of saving and of Wald tests.
ELSEWHERE = {"load", "remove_data", "save", "t_test_pairwise"}


def slope(res):
    return res.params["trt"], res.bse["trt"]


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def test_no_inherited_member_is_left_unchecked():
    assert public(GenericLikelihoodModel) <= set(MODEL)
    assert public(GenericLikelihoodModelResults) <= set(RESULTS) | ELSEWHERE


@pytest.mark.parametrize("kind", ["one-stage", "archimedean", "two-stage", "dependence", "spline"])
def test_the_members_of_a_model(kind):
    res = fitted(kind)
    for name, holds in MODEL.items():
        assert holds(res.model, res.params + 0.1 * res.bse, res), name


@pytest.mark.parametrize("name", RESULTS)
def test_the_members_of_results(name):
    assert RESULTS[name](fitted("one-stage"))


@pytest.mark.parametrize("kind", ALL)
def test_counts_are_of_subjects_and_all_parameters(kind):
    res = fitted(kind)
    k = len(res.params)
    for each in res, res.model:
        assert (each.nobs, each.df_model, each.df_resid) == (300, k, 300 - k)
    assert close([res.aic, res.bic], -2 * res.llf + k * np.array([2, np.log(300)]))
    assert res.converged is res.mle_retvals["converged"] is (kind != "not converged")
    assert np.isfinite(res.hessv).all() and res.hessv.shape == (k, k)
    assert res.score_obsv.shape == (300, k)


@pytest.mark.parametrize("kind", ["sequential", "two-stage"])
@pytest.mark.parametrize("name", ["covjac", "covjhj", "bsejac", "bsejhj"])
def test_likelihood_covariances_are_refused_where_none_was_maximised(kind, name):
    assert refuses("global one-stage fits only", getattr, fitted(kind), name)


@pytest.mark.parametrize("cov_type", ["HC1", "HC2", "HC3", "HAC", "jackknife"])
def test_a_covariance_type_never_stands_for_another(cov_type):
    with pytest.raises(ValueError, match="nonrobust, HC0, cluster"):
        fitted("one-stage").model.fit(cov_type=cov_type)


def test_clustered_errors_sum_the_subjects_scores(trial):
    res = fitted("clustered")
    centre = trial.groupby("id")["centre"].first()
    sums = pd.DataFrame(res.score_obsv, res.model.subjects).groupby(centre).sum().to_numpy()
    bread = np.linalg.inv(res.hessv)
    ratio = res.cov_params() / (bread @ sums.T @ sums @ bread)
    assert close(ratio, 20 / 19 * 299 / 294, 2e-3)  # statsmodels' small-sample correction
    for groups in trial["centre"], centre:
        assert close(res.model.fit(cov_type="cluster", cov_kwds={"groups": groups}).bse, res.bse)


@pytest.mark.parametrize("model", CLASSES)
def test_a_misspelt_keyword_is_an_error(model):
    with pytest.raises(TypeError, match="max_gap"):
        model_of("1", model=model, max_gap=2)
    with pytest.raises(TypeError, match="covtype"):
        model_of("1", model=model).fit(covtype="HC0")


@pytest.mark.parametrize("model", CLASSES)
def test_groups_follow_the_subset_and_a_boolean_event_stays_one_column(trial, model):
    treated = trial["trt"] == 1
    data = trial.assign(event=trial["event"] == 1)
    found = model.from_formula("Surv(gap, event) ~ 1", data, treated, groups=data["id"][::-1])
    assert close(found.endog, trial.loc[treated, ["gap", "event"]])
    assert list(found.groups) == list(trial.loc[treated, "id"])


def test_the_formula_finds_the_callers_names(trial):
    class Subclass(smr.DVineModel):
        @classmethod
        def from_formula(cls, *arguments, **options):
            return super().from_formula(*arguments, **options)

    def decades(age):
        return age / 10

    formula, here = "Surv(gap, event) ~ decades(age)", patsy.EvalEnvironment.capture()
    for model in (
        smr.DVineModel.from_formula(formula, trial, groups="id"),
        Subclass.from_formula(formula, trial, groups="id"),
        model_of("decades(age)", eval_env=1),
        model_of("decades(age)", eval_env=here),
    ):
        assert close(copy.deepcopy(model).exog[:, 0], trial["age"] / 10)


def test_arrays_give_the_fit_of_the_formula(trial):
    exog = trial[["trt"]].assign(const=1.0)
    res = smr.DVineModel(trial[["gap", "event"]], exog, trial["id"], families=TREE).fit()
    pd.testing.assert_series_equal(res.params, fitted("one-stage").params)


def test_fit_prints_only_if_asked(capsys):
    model = fitted("one gap").model
    model.fit()
    assert capsys.readouterr() == ("", "")
    model.fit(disp=True)
    assert capsys.readouterr().out.startswith("Converged in")


def test_changing_what_a_fit_returns_does_not_change_the_fit():
    res = fitted("one-stage")
    before = str(res.summary())
    for table in res.params, res.bse, res.cov_params(), res.conf_int():
        table.iloc[:] = 0.0
    assert str(res.summary()) == before
