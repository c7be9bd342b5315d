"""Fits side by side, tests across subgroups, and the description of the records."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from example_fits import ALL, TREE, fitted, model_of
from numpy.testing import assert_allclose
from scipy import stats

import sm_recurrent as smr


def words(report):
    return " ".join(repr(report).split())


def two_stage(right, data=None, weights="per-gap", **options):
    return model_of(right, data, smr.TwoStageModel, weights=weights, **options).fit()


def test_fits_are_ranked_by_aic_and_one_that_failed_is_not():
    fits = {k: fitted(k) for k in ("not converged", "independence", "one-stage", "archimedean")}
    found = smr.compare(fits)
    assert list(found.table.index) == ["one-stage", "archimedean", "independence", "not converged"]
    aic = np.array([fits[name].aic for name in found.table.index[:3]])
    assert_allclose(found.table["delta_aic"], [*(aic - aic[0]), np.nan])
    assert found.params.loc["theta", "archimedean"] == fits["archimedean"].params["theta"]
    assert found.bse.loc["trt", "one-stage"] == fits["one-stage"].bse["trt"]
    assert "Rank by AIC 3 1 2 " in words(found)
    assert "not converged: The fit did not converge" in words(found)
    assert "P-values" not in words(found)


def test_every_kind_of_fit_can_stand_beside_the_others():
    fits = {kind: fitted(kind) for kind in ALL}
    found = smr.compare(fits)
    assert not found.ranked and "rank" not in found.table
    assert_allclose(found.table["bic"], [res.bic for res in fits.values()])
    res = fits["pooled"]
    assert f"{res.params['trt']:.3f} ({res.bse['trt']:.3f})" in words(found)


def test_only_comparable_criteria_are_ranked(trial):
    one, two = fitted("one-stage"), fitted("two-stage")
    changed = trial.assign(gap=trial["gap"].where(trial.index != 5, 0.5))
    for first, second, reason in [
        (one, model_of(data=trial.assign(gap=trial["gap"] * 12)).fit(), "time unit"),
        (one, model_of(data=changed).fit(), "their records"),
        (one, fitted("one gap"), "max_gaps"),
        (one, two, "some two-stage"),
        (two, two_stage("1"), "weights or strata"),
        (two, two_stage("C(trt)", trial.assign(trt=trial["id"] > 150)), "weights or strata"),
        (two_stage("1"), two_stage("1", weights="total"), "weights or strata"),
    ]:
        found = smr.compare({"a": first, "b": second})
        assert not found.ranked and reason in words(found).partition("are not ranked")[2]
    same = two_stage("I(trt == 0)", trial.sort_values("age", kind="stable"))
    same.remove_data()
    found = smr.compare({"a": two, "b": same})
    assert found.ranked and "Pseudo-AIC" in words(found)


def test_names_may_be_tuples():
    found = smr.compare({(0, "a"): fitted("independence"), (1, "b"): fitted("one-stage")})
    assert list(found.table.index) == [(1, "b"), (0, "a")]
    assert list(found.params) == [(0, "a"), (1, "b")] and "Rank by AIC 2 1" in words(found)


def test_names_that_print_alike_keep_their_columns():
    first, second = fitted("independence"), fitted("one-stage")
    assert f"AIC {first.aic:.3f} {second.aic:.3f}" in words(smr.compare({1: first, "1": second}))


def test_independent_edges_are_shown_and_those_on_their_bound_marked():
    given = model_of(families=["independence", "gumbel"], trunc_level=1).fit()
    shown = words(smr.compare({"given": given, "found": fitted("edge")}))
    assert re.search(r"1,2 independence clayton .* 2,3 gumbel .* gumbel90\* -?0\.000", shown)
    assert "found: * On the boundary of its range" in shown


@pytest.mark.parametrize("fits", [{}, [], {"a": 1.0}])
def test_compare_shows_what_it_takes(fits):
    with pytest.raises(TypeError, match="fitted results by name"):
        smr.compare(fits)


def heterogeneity(values, covariances):
    """Cochran's Q, its p-value and its degrees of freedom."""
    weights = np.linalg.inv(covariances)
    mean = np.linalg.solve(weights.sum(axis=0), np.einsum("gij,gj->i", weights, values))
    q = np.einsum("gi,gij,gj", values - mean, weights, values - mean)
    df = (len(values) - 1) * len(mean)
    return q, stats.chi2.sf(q, df), df


@pytest.mark.parametrize("term", ["trt", "I(centre % 3)"])
@pytest.mark.parametrize("what", ["dependence", "2,3", "margins"])
def test_subgroups_are_compared_by_cochrans_q(term, what):
    groups = model_of("1", families="gumbel").fit_by(term)
    rows = {"dependence": slice(6, 9), "2,3": slice(7, 8), "margins": slice(6)}[what]
    values, covariances = [], []
    for res in groups.values():
        x = res.params.to_numpy()[rows]
        # With Gumbel's tau = 1 - 1 / theta, arctanh(tau) = log(2 theta - 1) / 2.
        value, slope = np.log(2 * x - 1) / 2 if what != "margins" else np.log(x), 1 / x
        slope = slope if what == "margins" else 1 / (2 * x - 1)
        values.append(value)
        covariances.append(res.cov_params().to_numpy()[rows, rows] * np.outer(slope, slope))
    expected = heterogeneity(np.array(values), np.array(covariances))
    assert_allclose(tuple(groups.test_equal(what)), expected, rtol=1e-5)


def test_a_subgroup_on_the_edge_borrows_a_variance():
    copulas = smr.DVine(["frank"], tau=[[-0.3]]), smr.DVine(["gumbel"], tau=[[0.4]])
    arms = [
        smr.simulate(n, c, [smr.weibull(1, 1)] * 2, rng=1)
        for n, c in zip((50, 100), copulas, strict=True)
    ]
    data = pd.concat([arm.assign(id=arm["id"] + 100 * i, trt=i) for i, arm in enumerate(arms)])
    groups = model_of("1", data, families=["gumbel"]).fit_by("trt")
    tau, se = groups[1].dependence_table().loc["1,2", ["tau", "tau_se"]]
    test = groups.test_equal()
    assert_allclose(test.statistic, np.arctanh(tau) ** 2 / (3 * (se / (1 - tau**2)) ** 2), 1e-5)
    assert "borrow" in test.note


def test_a_slope_that_one_subgroup_lacks_is_named():
    test = model_of("trt:age", max_gaps=1).fit_by("trt").test_equal("margins")
    assert test.df == 2 and "some subgroups lack it: trt:age" in test.note


def test_the_subgroups_summary():
    groups = model_of(families=TREE).fit_by("trt")
    assert "Subjects 150 150" in words(groups) and "Dropped" in words(groups)
    for res in groups.values():
        tau, se = res.dependence_table().loc["2,3", ["tau", "tau_se"]]
        assert f"gumbel {tau:.3f} ({se:.3f})" in words(groups)


@pytest.mark.parametrize(
    ("kind", "options", "what", "message"),
    [
        ("one-stage", {}, "1,3", r"Choose from: dependence, 1,2, 2,3, 1,3\|2, margins"),
        ("independence", {}, "dependence", "Choose from: margins"),
        ("no parameters", {}, "dependence", "no parameters to compare"),
        ("two-stage", {}, "margins", "Choose from: dependence"),
        ("spline", {"cov_type": "cluster", "cov_kwds": {"groups": "centre"}}, "1,2", "clusters"),
    ],
)
def test_equality_tests_that_make_no_sense(kind, options, what, message):
    groups = fitted(kind).model.fit_by("trt", **options)
    with pytest.raises(ValueError, match=message):
        groups.test_equal(what)


@pytest.mark.parametrize(("end", "advice"), [(np.inf, "both approaches"), (2, "Use a one-stage")])
def test_the_description_by_hand(trial, end, advice):
    data = trial[trial["start"] < end].copy()
    data["event"] *= data["stop"] < end
    data["gap"] = data["stop"].clip(upper=end) - data["start"]
    found = model_of("1", data, max_gaps=3).describe()
    subjects = data.groupby("id").agg(
        n=("gap", "size"), time=("gap", "sum"), done=("event", "last")
    )
    time = subjects["time"].round(8)
    hazard = sum(1 / (time >= t).sum() for t in time[subjects["done"] == 1])
    assert found.cluster_sizes.to_dict() == subjects["n"].value_counts().to_dict()
    assert_allclose(
        [found.censored_share, found.plateau], [1 - data["event"].mean(), np.exp(-hazard)]
    )
    assert advice in found.recommendation and found.recommendation in words(found)
    assert f"Plateau: {np.exp(-hazard):.3f}" in words(found)


def test_the_share_of_ties():
    gaps, event = [1, 2, 1, 3, 3, 0.1 + 0.2, 0.3, 5], [1, 1, 1, 0, 1, 1, 1, 0]
    data = pd.DataFrame({"id": [1, 1, 2, 2, 3, 3, 4, 4], "gap": gaps, "event": event})
    found = model_of("1", data, max_gaps=2).describe()
    assert found.tied_share == pytest.approx(4 / 6) and "Tied: 66.7%" in words(found)


def test_pooling_is_recommended_where_late_gaps_are_thin(asthma):
    events = asthma.groupby(asthma.groupby("id").cumcount())["event"].sum()
    for model in smr.DVineModel, smr.TwoStageModel:
        advice = model_of("1", asthma, model, max_gaps=2).describe().recommendation
        assert f"From gap {(events >= 20).sum() + 1} on" in advice and "pool_from=2" in advice
        assert "TwoStageModel" not in advice
    assert "pool_from" not in model_of("1", asthma, pool_from=2).describe().recommendation
    few = asthma[asthma["id"].isin(asthma["id"].unique()[:20])]
    assert "pooled gaps have only" in words(model_of("1", few, pool_from=4, max_gaps=4).describe())
    assert "pool_from" not in model_of().describe().recommendation


def test_a_plateau_that_rests_on_one_subject_gets_one_recommendation():
    event = np.r_[np.arange(40) % 5 == 0, 1, 1, 1]
    data = pd.DataFrame({"id": range(43), "gap": np.arange(1.0, 44), "event": event})
    found = model_of("1", data, max_gaps=1).describe()
    assert found.plateau < 0.2 and "rests on a few long histories" in found.recommendation
    assert "both approaches" not in words(found) and "TwoStageModel" not in words(found)


def test_tau_at_the_elapsed_time_and_at_a_polars_frame():
    res = model_of("1", dependence="~ elapsed", pool_from=1, trunc_level=1).fit()
    logit = res.params["dep_1_2"] + res.params["dep_elapsed"] * np.array([0.5, 2.0])
    table = res.dependence_table(pl.DataFrame({"elapsed": [0.5, 2.0]}))
    assert_allclose(table["tau"], np.tanh(logit / 2))
    with pytest.raises(smr.RecordError, match="no value for elapsed"):
        res.dependence_table({"trt": 1})


def test_long_histories_are_described_in_a_short_table(asthma):
    later = asthma[asthma.groupby("id").cumcount() >= 20]
    row = f"21+ {len(later)} {later['event'].sum()} {(1 - later['event']).sum()}"
    assert f"{row} {later['id'].nunique()} " in words(model_of("1", asthma, pool_from=2).describe())
