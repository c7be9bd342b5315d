"""statsmodels' own tools work on every kind of fit, or refuse with the true reason."""

import inspect
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from example_fits import ALL, fitted, model_of
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col
from statsmodels.stats.sandwich_covariance import cov_cluster, cov_white_simple
from statsmodels.tools.numdiff import approx_fprime_cs, approx_hess_cs

import sm_recurrent as smr

MARKOV = {"pool_from": 1, "trunc_level": 1}
SITES = np.array(["east", "north", "west"])


def with_columns(data):
    return data.assign(site=SITES[data["id"] % 3], w=1 + data["id"] % 3)


def collected(**options):
    data = with_columns(smr.datasets.load_terminal_example())
    return model_of("trt", data, **MARKOV, **options).fit()


MORE = {
    "prob": lambda: collected(prob_weights="w"),
    "freq": lambda: collected(freq_weights="w"),
    "terminal": lambda: collected(terminal="death ~ site"),
}


@pytest.mark.parametrize("kind", [*ALL, *MORE])
def test_every_member_can_be_looked_at(kind):
    res = MORE[kind]() if kind in MORE else fitted(kind)
    bare = pickle.loads(pickle.dumps(res))
    bare.remove_data()
    for each in res, bare:
        assert_allclose(dict(inspect.getmembers(each))["params"], res.params)
        assert dict(inspect.getmembers(each.model))["nobs"] == res.nobs
    assert hasattr(res, "resid") and not hasattr(bare, "resid")


def test_a_fit_without_a_likelihood_has_a_blank_aic():
    weighted, plain = MORE["prob"](), fitted("one-stage")
    for name in "aic", "bic":
        assert not hasattr(weighted, name)
        with pytest.raises(ValueError, match="maximises no likelihood"):
            getattr(weighted, name)
    table = summary_col([plain, weighted], info_dict={"AIC": lambda r: f"{r.aic:.1f}"}).tables[0]
    assert table.loc["AIC"].tolist() == [f"{plain.aic:.1f}", ""]


def test_the_sandwich_counts_copies_as_subjects():
    res, data = MORE["freq"](), with_columns(smr.datasets.load_terminal_example())
    copies = pd.concat(data[data["w"] > i].assign(id=data["id"] + 1000 * i) for i in range(3))
    expected = model_of("trt", copies.dropna(), **MARKOV).fit(cov_type="HC0").cov_params()
    assert_allclose(cov_white_simple(res, use_correction=False), expected, rtol=2e-3, atol=1e-6)


@pytest.mark.parametrize("kind", MORE)
def test_the_sandwiches_equal_our_own(kind):
    res = MORE[kind]()
    own = res.model.fit(cov_type="HC0").bse
    assert_allclose(np.diag(cov_white_simple(res, use_correction=False)) ** 0.5, own, rtol=2e-3)
    centre = pd.Series(res.model.subjects % 25, res.model.subjects)
    own = res.model.fit(cov_type="cluster", cov_kwds={"groups": centre}).bse
    # The small-sample factors differ by the number of subjects, with or without their copies.
    assert_allclose(np.diag(cov_cluster(res, centre.to_numpy())) ** 0.5, own, rtol=5e-3)


@pytest.mark.parametrize(
    ("kind", "reason"),
    [("two-stage", "global one-stage"), ("sequential", "global one-stage"), ("edge", "boundary")],
)
def test_the_sandwiches_are_refused_where_they_would_be_wrong(kind, reason):
    with pytest.raises(NotImplementedError, match=reason):
        cov_white_simple(fitted(kind))


@pytest.mark.parametrize("method", ["loglike", "loglikeobs", "nloglikeobs", "score", "score_obs"])
@pytest.mark.parametrize("differentiate", [approx_fprime_cs, approx_hess_cs])
def test_a_complex_step_is_refused(method, differentiate):
    res = fitted("one-stage")
    with pytest.raises(ValueError, match="a complex step cannot differentiate"):
        differentiate(res.params.to_numpy(), getattr(res.model, method))


@pytest.mark.parametrize(
    ("prefix", "options"),
    [("terminal_", {"terminal": "death ~ site"}), ("dep_", {"dependence": "~ site"})],
)
def test_pairs_of_levels_in_the_other_formulas(prefix, options):
    res = collected(**options)
    found = res.t_test_pairwise(f"{prefix}site").result_frame.loc["west-north"]
    west, north = (f"{prefix}site[T.{level}]" for level in ("west", "north"))
    cov = res.cov_params()
    variance = cov.loc[west, west] + cov.loc[north, north] - 2 * cov.loc[west, north]
    assert found["coef"] == pytest.approx(res.params[west] - res.params[north])
    assert found["std err"] == pytest.approx(variance**0.5)
    with pytest.raises(ValueError, match=f"Choose from: {prefix}site"):
        res.t_test_pairwise("site")


def test_pairs_of_levels_are_refused_for_the_true_reason(trial):
    data = with_columns(trial)
    with pytest.raises(ValueError, match="a TwoStageModel has none"):
        fitted("two-stage").t_test_pairwise("C(trt)")
    with pytest.raises(ValueError, match="factor, and age is a number or an interaction"):
        model_of("site + age", data).fit().t_test_pairwise("age")
    subgroup = model_of("site", data, max_gaps=1).fit_by("I(site != 'west')")[True]
    with pytest.raises(ValueError, match=r"no slope for 'site\[T.west\]'"):
        subgroup.t_test_pairwise("site")


def clustered(model, groups):
    return model.fit(cov_type="cluster", cov_kwds={"groups": groups}).bse


def test_a_loaded_model_clusters_by_what_it_holds_or_by_labels(trial):
    labels = trial.groupby("id")["centre"].first()
    holding, lacking = model_of("trt + centre"), model_of("trt")
    expected = clustered(holding, "centre"), clustered(lacking, "centre")
    holding, lacking = pickle.loads(pickle.dumps([holding, lacking]))
    assert_allclose(clustered(holding, "centre"), expected[0])
    with pytest.raises(ValueError, match=r"'centre' is not among them.* give the labels"):
        clustered(lacking, "centre")
    assert_allclose(clustered(lacking, labels), expected[1])


@pytest.mark.filterwarnings("ignore:The observed mean's interval")
def test_clusters_without_ids_are_warned_of_where_their_order_matters(trial):
    data = trial.sort_values(["age", "id", "start"])
    model, labels = model_of(data=data), data.groupby("id")["centre"].first()
    expected = clustered(model, "centre")
    for unlabelled in labels.to_numpy(), labels.tolist():
        with pytest.warns(smr.DataWarning, match="may have gone to the wrong subjects"):
            clustered(model, unlabelled)
    with pytest.warns(smr.DataWarning, match="wrong subjects") as caught:
        assert_allclose(clustered(model, labels[model.subjects].to_numpy()), expected)
        model.fit_by("trt", cov_type="cluster", cov_kwds={"groups": labels.to_numpy()})
        model.mean_events(1, cluster=labels.to_numpy())
    assert sum("wrong subjects" in str(each.message) for each in caught) == 3
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for each in labels, labels.to_dict(), data["centre"], data["centre"].to_numpy():
            assert_allclose(clustered(model, each), expected)
        assert_allclose(clustered(model_of(), labels.to_numpy()), expected, rtol=1e-6)


def test_labels_by_id_are_never_taken_for_those_of_rows(trial):
    """With one row a subject and ids from 0, the ids are the rows' labels in another order."""
    first = trial.groupby("id").head(1).assign(id=lambda d: d["id"] - 1)
    data = first.sort_values("age").reset_index(drop=True)
    labels = data.groupby("id")["centre"].first()
    for subset in None, data["age"] > 50:
        model = model_of(data=data, max_gaps=1, subset=subset)
        assert_allclose(clustered(model, labels), clustered(model, "centre"))
    with pytest.raises(ValueError, match="needs the clusters"):
        clustered(model, set(range(300)))


def test_labels_by_row_are_never_taken_for_those_of_subjects(trial):
    """The ids 1 to 300 are among the labels of the 826 rows."""
    model = model_of()
    assert_allclose(clustered(model, trial["centre"].to_dict()), clustered(model, "centre"))
    named = model_of(data=trial.rename_axis("row"))
    assert_allclose(
        clustered(named, trial["centre"].rename_axis("row")), clustered(model, "centre")
    )
    with pytest.raises(smr.RecordError, match="centre is missing for subject 1\\."):
        clustered(
            model_of(data=trial.assign(centre=trial["centre"].mask(trial["id"] == 1))), "centre"
        )
    with pytest.raises(smr.RecordError, match="index of groups does not match"):
        clustered(model, trial["centre"][:-1])


def test_an_index_that_only_numbers_the_labels_is_warned_of(trial):
    data = trial.assign(id=trial["id"] - 1).sort_values(["age", "id", "start"])
    with pytest.warns(smr.DataWarning, match="may have gone to the wrong subjects"):
        clustered(model_of(data=data), data.drop_duplicates("id").reset_index()["centre"])


def test_so_are_ids_whose_categories_have_another_order(trial):
    order = trial.sort_values("age")["id"].unique()
    data = trial.assign(id=pd.Categorical(trial["id"], order))
    labels = data.groupby("id", observed=True)["centre"].first().to_numpy()
    with pytest.warns(smr.DataWarning, match="may have gone to the wrong subjects"):
        clustered(model_of(data=data), labels)
