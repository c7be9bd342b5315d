"""What users of statsmodels' other models rely on."""

import io
import re
import subprocess
import sys

import numpy as np
import pytest
from example_fits import TREE, fitted, model_of
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.imputation.mice import MICE, MICEData
from statsmodels.iolib.table import SimpleTable
from statsmodels.tools.sm_exceptions import ConvergenceWarning, SpecificationWarning

import sm_recurrent as smr

FORMATS = ["as_text", "as_html", "as_latex", "as_csv"]


def assert_tests_have(res, df):
    z = res.params["trt"] / res.bse["trt"]
    for test in (res.f_test("trt"), res.t_test("trt", use_t=True)):
        assert test.df_denom == res.df_resid_inference == df
        assert_allclose(test.pvalue, 2 * stats.t.sf(abs(z), df))


def test_clustered_tests_have_the_clusters_less_one(trial):
    res, df = fitted("clustered"), trial["centre"].nunique() - 1
    assert_tests_have(res, df)
    assert res.df_resid == 300 - len(res.params)
    joint = res.wald_test("sigma_1 = sigma_2, trt = 0", use_f=True)
    assert_allclose(joint.pvalue, stats.f.sf(joint.statistic, 2, df))
    assert_tests_have(res.bootstrap(10, rng=1), df)
    assert_tests_have(res.bootstrap(10, "parametric", rng=1), res.df_resid)
    res.save(file := io.BytesIO(), remove_data=True)
    assert_tests_have(smr.GapTimeResults.load(io.BytesIO(file.getvalue())), df)


def test_other_tests_have_the_subjects_less_the_parameters():
    assert_tests_have(fitted("one-stage"), 290)


@pytest.mark.filterwarnings("ignore:::statsmodels")
@pytest.mark.parametrize("kind", [smr.DVineModel, smr.ArchimedeanModel])
def test_mice_pools_by_rubins_rules(trial, kind):
    data = trial[["id", "trt", "age", "gap", "event"]].astype(float)
    data.loc[data["id"] % 10 == 0, "age"] = np.nan
    formula = "Surv(gap, event) ~ trt + age"
    mice = MICE(formula, kind, MICEData(data), n_skip=0, init_kwds={"groups": "id"})
    pooled, fits = mice.fit(1, 3), mice.results_list
    estimates = np.array([res.params for res in fits])
    within = np.mean([res.bse**2 for res in fits], axis=0)
    assert_allclose(pooled.params, estimates.mean(axis=0))
    assert_allclose(pooled.bse**2, within + (1 + 1 / 3) * estimates.var(axis=0, ddof=1))
    assert_allclose(pooled.cov_params(column=0), pooled.bse[0] ** 2)
    assert all(name in str(pooled.summary()) for name in fits[0].params.index)


@pytest.mark.parametrize("form", FORMATS)
def test_edits_to_a_summary_show(form):
    summary = fitted("one-stage").summary()
    head, covariates, margins, dependence = summary.tables
    covariates[1][0].data = "Treatment against placebo in the whole trial"
    covariates.title = "Effects"
    head[0][3].data = 12345
    dependence.pop(2)
    margins.append(["all", "<b>&"])
    text = getattr(summary, form)()
    assert all(new in text for new in ("Treatment against placebo", "Effects", "12345", "all"))
    assert not any(old in text for old in ("trt", "Covariates", "1.970"))
    assert ("<b>&" in text) is (form in ("as_text", "as_csv"))


def test_an_edited_table_stays_aligned():
    summary = fitted("one-stage").summary()
    table = summary.tables[2]
    table.insert_stubs(0, ["first", "the second of the three gaps", "third"])
    table.extend_right(SimpleTable([["x"], ["yy"], ["zzz"]], ["note"]))
    lines = str(table).splitlines()
    assert len({len(line) for line in lines}) == 1
    assert re.fullmatch(r"first +1 +weibull .* x", lines[2])
    assert r"\begin{tabular}{lllrrrrrrr}" in table.as_latex_tabular()
    assert str(table).splitlines()[2].split() in map(str.split, str(summary).splitlines())


@pytest.mark.parametrize("form", FORMATS)
def test_a_summary_can_be_cut_down_to_nothing(form):
    summary = fitted("one-stage").summary()
    for table in summary.tables:
        for row in table:
            del row[1:]
    assert "weibull" not in getattr(summary, form)() and "trt" in getattr(summary, form)()
    summary.tables[1].clear()
    assert "trt" not in getattr(summary, form)()
    summary.tables.clear()
    assert "one-sided" in getattr(summary, form)()


def test_edits_to_a_comparison_show():
    summary = smr.compare({"a": fitted("one-stage"), "b": fitted("archimedean")}).summary()
    summary.tables[0][0][1].data = "a name much wider than its column was"
    assert "a name much wider than its column was" in str(summary)


@pytest.mark.parametrize("container", [lambda x: x, list, np.array, dict, lambda x: None])
def test_start_params_by_position(container):
    res = fitted("one-stage")
    with pytest.raises(ValueError, match=r"first argument .* fit\(start_params=\.\.\.\)"):
        res.model.fit(container(res.params))


def test_the_strategy_by_position():
    assert model_of("1").fit("sequential").mle_settings["strategy"] == "sequential"


@pytest.mark.parametrize("strategy", ["global", "sequential"])
@pytest.mark.parametrize("method", ["bfgs", "lbfgs", "nm", "powell"])
def test_the_method_and_its_iterations_are_reported(method, strategy, monkeypatch, capsys):
    searches, minimize = [], optimize.minimize

    def watched(*args, **kwargs):
        searches.append(minimize(*args, **kwargs))
        return searches[-1]

    monkeypatch.setattr(optimize, "minimize", watched)
    res = model_of("1", max_gaps=2).fit(strategy, method=method, disp=True)
    iterations, by_scipy = res.mle_retvals["iterations"], sum(found.nit for found in searches)
    assert res.mle_settings == {"optimizer": method, "strategy": strategy}
    assert 0 < by_scipy <= iterations <= by_scipy + 10
    assert f"in {iterations} iterations" in capsys.readouterr().out


def test_the_limit_that_stopped_a_search_is_the_one_given():
    with pytest.warns(ConvergenceWarning, match="limit of 1 iterations"):
        res = model_of(families=TREE).fit(method="bfgs", maxiter=1)
    assert res.mle_retvals["iterations"] == 2


def test_subgroups_report_their_method():
    subgroups = model_of("1", max_gaps=2).fit_by("trt", method="bfgs")
    assert [res.mle_settings["optimizer"] for res in subgroups.values()] == ["bfgs"] * 2


@pytest.mark.parametrize("name", ["loglike", "loglikeobs", "nloglikeobs", "score", "hessian"])
def test_an_override_that_fitting_ignores_is_warned_of(name):
    penalised = type("Penalised", (smr.DVineModel,), {name: lambda self, params: 0.0})
    model = model_of("1", model=penalised, max_gaps=2)
    for call in (model.fit, model.select, lambda: model.fit_by("trt")):
        with pytest.warns(SpecificationWarning, match=f"Penalised has its own {name}, which"):
            call()


def test_a_loglike_set_on_the_model_is_warned_of():
    model = model_of(max_gaps=2)
    model.loglike = lambda params: 0.0
    with pytest.warns(SpecificationWarning, match="its own loglike"):
        model.fit()


OLDER = "Surv(gap, event) ~ I(age > cutoff)"


def assert_cut_at_60(model, data):
    assert model.exog.sum() == (data["age"] > 60).sum()


def test_a_caller_named_from_formula_keeps_its_names(trial):
    def from_formula(cutoff):
        return smr.DVineModel.from_formula(OLDER, trial, groups="id")

    class Study:
        @classmethod
        def from_formula(cls, cutoff):
            return smr.DVineModel.from_formula(OLDER, trial, groups="id")

    cutoff = 50  # noqa: F841
    assert_cut_at_60(from_formula(60), trial)
    assert_cut_at_60(Study.from_formula(60), trial)


def test_a_wrapper_named_from_formula_passes_on_its_callers_names(trial):
    def from_formula(formula):
        return smr.DVineModel.from_formula(formula, trial, groups="id")

    cutoff = 60  # noqa: F841
    assert_cut_at_60(from_formula(OLDER), trial)


def test_a_caller_named_fit_by_keeps_its_names():
    def fit_by(model, cutoff):
        return model.fit_by("I(id > cutoff)")

    assert fit_by(model_of("1", max_gaps=2), 100)[False].nobs == 100


def test_an_override_of_from_formula_is_no_caller(trial):
    class Mixin:
        @classmethod
        def from_formula(cls, *args, cutoff=50, **kwargs):
            return super().from_formula(*args, groups="id", **kwargs)

    class Mine(Mixin, smr.DVineModel):
        @classmethod
        def from_formula(cls, *args, cutoff=55):
            return super().from_formula(*args)

    cutoff = 60  # noqa: F841
    model = Mine.from_formula(OLDER, trial)
    assert_cut_at_60(model, trial)
    assert model.fit().converged  # with no warning, since the likelihood is the built-in one


def test_an_eval_env_of_the_wrong_kind():
    with pytest.raises(TypeError, match="eval_env must be"):
        model_of(eval_env="globals")


@pytest.mark.parametrize("closed", [False, True])
def test_progress_without_a_stderr(closed, monkeypatch):
    res, stream = fitted("one gap"), io.StringIO()
    stream.close()
    monkeypatch.setattr(sys, "stderr", stream if closed else None)
    assert len(res.bootstrap(5, rng=1, progress=True).replicates) == 5
    assert model_of("1", max_gaps=2).select(progress=True).best.converged


@pytest.mark.parametrize(("value", "shown"), [("1", False), ("True", False), ("0", True)])
def test_progress_obeys_tqdm_disable(value, shown, monkeypatch, capsys):
    monkeypatch.setenv("TQDM_DISABLE", value)
    fitted("one gap").bootstrap(5, rng=1, progress=True)
    assert ("bootstrap" in capsys.readouterr().err) is shown


def test_workers_start_without_a_console():
    code = """
import sys, sm_recurrent as smr
data = smr.datasets.load_example()
res = smr.DVineModel.from_formula("Surv(gap, event) ~ 1", data, groups="id", max_gaps=2).fit()
sys.stdout = sys.stderr = None
boot = res.bootstrap(40, rng=1, n_jobs=2, progress=True)
print(len(boot.replicates), sys.stdout, sys.stderr, file=sys.__stdout__)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "40 None None\n"
