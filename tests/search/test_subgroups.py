import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import sm_recurrent as smr

FGG = ["frank", "gumbel", "gumbel"]


def vine(data, right="1", families=("clayton", "gumbel"), **options):
    formula = f"Surv(gap, event) ~ {right}"
    return smr.DVineModel.from_formula(formula, data, groups="id", families=families, **options)


def two_stage(data, right="1", **options):
    formula = f"Surv(gap, event) ~ {right}"
    return smr.TwoStageModel.from_formula(formula, data, groups="id", **options)


def assert_same(res, direct):
    assert list(res.params.index) == list(direct.params.index)
    assert res.nobs == direct.nobs
    assert res.llf == pytest.approx(direct.llf, abs=1e-4)
    assert_allclose(res.params, direct.params, 0, 0.001)
    assert_allclose(res.bse, direct.bse, rtol=0.002)


def text(report):
    return " ".join(str(report).split())


def test_asthma_arms(asthma):
    arms = vine(asthma, families=FGG).fit_by("trt")
    assert [(key, res.nobs) for key, res in arms.items()] == [(0, 119), (1, 113)]
    assert_allclose([arms[0].aic, arms[1].aic], [67.079, 147.797], 0, 0.002)
    assert "AIC 67.079 147.797" in text(arms.summary())


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"strategy": "sequential"},
        {"cov_type": "HC0"},
        {"cov_type": "cluster", "cov_kwds": {"groups": "centre"}},
    ],
    ids=str,
)
def test_each_fit_is_that_of_the_subset(trial, options):
    data = trial.sort_values("start", kind="stable")  # interleaves the subjects
    for trt, res in vine(data, "age:C(gap_index)").fit_by("trt", **options).items():
        part = data[data["trt"] == trt]
        assert_same(res, vine(part, "age:C(gap_index)").fit(**options))
        assert set(res.resid.index) == set(part.index)


@pytest.mark.parametrize("form", ["by row", "by subject", "by id"])
def test_clusters_in_every_form(trial, form):
    centres = trial.groupby("id")["centre"].first()
    labels = {"by row": trial["centre"], "by subject": centres.to_numpy(), "by id": centres[::-1]}
    arms = vine(trial).fit_by("trt", cov_type="cluster", cov_kwds={"groups": labels[form]})
    direct = vine(trial[trial["trt"] == 1]).fit(cov_type="cluster", cov_kwds={"groups": "centre"})
    assert_same(arms[1], direct)


@pytest.mark.parametrize("right", ["1", "trt"])
def test_two_stage_subgroups_have_their_own_margins(trial, right):
    res = two_stage(trial, right).fit_by("trt")[1]
    assert_same(res, two_stage(trial[trial["trt"] == 1]).fit())


@pytest.mark.parametrize(
    ("term", "columns"),
    [
        ("trt", ["trt"]),
        ("C(trt)", ["trt"]),
        ("sex", ["sex"]),
        ("I(age > 60)", ["old"]),
        ("I(age > limit)", ["old"]),
        ("sex:C(trt)", ["sex", "trt"]),
    ],
)
def test_keys_are_the_terms_values(trial, term, columns):
    limit = 60
    data = trial.assign(sex=np.where(trial["id"] % 4 < 2, "m", "f"), old=trial["age"] > limit)
    found = vine(data, families=["frank"]).fit_by(term)
    expected = data.groupby(columns if len(columns) > 1 else columns[0])["id"].unique()
    assert list(found) == list(expected.index)
    for key, ids in expected.items():
        assert list(found[key].model.subjects) == list(ids)


def test_constant_columns_are_dropped_and_named(trial):
    arms = vine(trial, "trt + age", dependence="~ trt + age").fit_by("trt")
    assert_same(arms[0], vine(trial[trial["trt"] == 0], "age", dependence="~ age").fit())
    for report in (arms.summary(), arms[0].summary()):
        assert "Dropped as constant or collinear in the subgroup: trt, dep_trt" in text(report)


def test_a_subgroup_without_the_reference_level(trial):
    site = np.where(trial["id"] % 4 < 2, "b", np.where(trial["trt"], "c", "a"))
    data = trial.assign(site=site)
    res = vine(data, "site").fit_by("trt")[1]
    assert res.llf == pytest.approx(vine(data[data["trt"] == 1], "site").fit().llf, abs=1e-4)


def test_all_subgroups_have_the_same_gaps(trial):
    """By itself, the small one would stop at gap 2 for want of 20 third events."""
    found = vine(trial, families="frank").fit_by("I(id <= 22)")
    assert [res.model.max_gaps for res in found.values()] == [3, 3]
    assert trial[trial["id"] <= 22].groupby("id")["event"].sum().eq(3).sum() < 20


def test_a_subgroup_that_is_too_small_is_named(trial):
    data = trial.assign(site=np.where(trial["id"] <= 2, "tiny", np.where(trial["trt"], "b", "a")))
    with pytest.warns(smr.DataWarning, match="Subgroup tiny: .*too few") as caught:
        found = vine(data).fit_by("site")
    assert len(caught) == 1
    assert (list(found), list(found.failed)) == (["a", "b"], ["tiny"])
    assert "tiny" not in found
    assert "Subgroup tiny could not be fitted" in text(found.summary())
    assert found.test_equal("1,2").note == "Left out, since they could not be fitted: 'tiny'."
    with pytest.raises(KeyError, match="too few"):
        found["tiny"]
    assert_same(found["a"], vine(data[data["site"] == "a"]).fit())


@pytest.mark.parametrize("keyword", ["stratgy", "problem"])
def test_an_unknown_keyword_lists_the_valid_ones(trial, keyword):
    valid = "strategy, cov_type, cov_kwds, start_params, method, maxiter"
    with pytest.raises(TypeError, match=rf"^fit_by\(\) .* '{keyword}'.*: {valid}\.$"):
        vine(trial).fit_by("trt", **{keyword: "global"})


def test_no_subgroup_can_be_fitted(trial):
    with pytest.raises(smr.RecordError, match="No subgroup of C\\(id\\)"):
        vine(trial[trial["id"] <= 10]).fit_by("C(id)")


def test_a_subgroup_that_does_not_converge_is_named(trial):
    with pytest.warns(ConvergenceWarning) as caught:
        arms = vine(trial).fit_by("trt", maxiter=0)
    assert [str(w.message)[:21] for w in caught] == [f"The fit of subgroup {k}" for k in (0, 1)]
    with pytest.raises(ValueError, match="converged"):
        arms.test_equal()


def test_heavy_tails_warn_once_and_name_the_worst(asthma):
    with pytest.warns(smr.DataWarning, match=r"Subgroup 1 and 1 other of trt: .*0\.72") as caught:
        two_stage(asthma, copula=smr.DVine(FGG)).fit_by("trt")
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("event", "constant within a subject"),
        ("gap_index", "gap_index|constant within a subject"),
        ("id", "Cut it into groups"),
        ("arm", "no column 'arm'"),
        ("1", "needs a term"),
        ("unknown", "unknown is missing for subject 7"),
    ],
)
def test_terms_that_cannot_divide_the_subjects(trial, term, message):
    with pytest.raises(ValueError, match=message):
        vine(trial.assign(unknown=trial["trt"].mask(trial["id"] == 7))).fit_by(term)


def test_equal_edge_is_the_z_test_of_fishers_transform(trial):
    arms = vine(trial).fit_by("trt")
    rows = pd.DataFrame([res.dependence_table().loc["2,3"] for res in arms.values()])
    z, se = np.arctanh(rows["tau"].to_numpy()), rows["tau_se"] / (1 - rows["tau"] ** 2)
    statistic = (z[0] - z[1]) ** 2 / (se**2).sum()
    test = arms.test_equal("2,3")
    assert_allclose([test.statistic, test.pvalue], [statistic, stats.chi2(1).sf(statistic)], 1e-4)


def test_equal_finds_the_difference_that_was_simulated(trial):
    """The arms differ in their margins alone."""
    arms = vine(trial).fit_by("trt")
    margins, dependence = arms.test_equal("margins"), arms.test_equal()
    assert (margins.df, dependence.df) == (6, 3)
    assert margins.pvalue < 0.001 < dependence.pvalue
