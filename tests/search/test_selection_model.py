"""`select_model`: what it finds, what it holds fixed, and what it refuses."""

import warnings

import numpy as np
import pandas as pd
import pytest
from benchmarks.public_studies import study
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import sm_recurrent as smr

FORMULA = "Surv(gap, event) ~ trt"
FEW = {"margins": ["weibull", smr.Spline(2)], "candidates": ["gumbel", "clayton"]}


def search(data, formula=FORMULA, **options):
    return smr.select_model(formula, data, "id", progress=False, **{**FEW, **options})


def assert_call_builds_the_winner(found, data, **names):
    res = eval(found.call, {"smr": smr, "data": data, **names}).fit()
    assert type(res.model) is type(found.best.model)
    pd.testing.assert_series_equal(res.params, found.best.params)
    assert_allclose(res.bse, found.best.bse)
    assert res.aic == pytest.approx(found.table["aic"][0], abs=1e-9)


@pytest.fixture(scope="module")
def found():
    return search(smr.datasets.load_example())


def test_it_finds_the_model_that_the_example_was_drawn_from(found, trial):
    assert found.best.copula.families[0] == ["clayton", "gumbel"]
    assert found.table.loc[0, ["margins", "pool_from", "trunc_level"]].tolist() == ["weibull", 3, 2]
    assert found.best.nobs == smr.DVineModel.from_formula(FORMULA, trial, groups="id").fit().nobs
    assert_call_builds_the_winner(found, trial)


def test_the_table_ranks_fits_that_can_be_made_directly(found, trial):
    table = found.table
    assert list(table.columns[:4]) == ["model", "margins", "pool_from", "trunc_level"]
    assert table["score"].is_monotonic_increasing
    assert not table.duplicated(list(table.columns[:4])).any()
    for row in table[table["margins"].isin(["weibull", "spline(2)"])].itertuples():
        margins = "weibull" if row.margins == "weibull" else smr.Spline(2)
        if row.trunc_level is pd.NA or row.trunc_level == 0:
            kind, own = smr.ArchimedeanModel, {"family": row.model.split()[-1]}
        else:
            trees = [tree.split(", ") for tree in row.model.split(" | ")]
            families = [tree + tree[-1:] * (row.pool_from - len(tree)) for tree in trees]
            kind, own = smr.DVineModel, {"families": families}
        model = kind.from_formula(
            FORMULA, trial, groups="id", margins=margins, pool_from=row.pool_from, **own
        )
        assert row.llf == pytest.approx(model.fit().llf, abs=0.001)


def test_the_summary_gives_the_call_and_says_that_errors_ignore_the_search(found):
    text = " ".join(str(found).split())
    assert found.call in text
    assert "ignore the search" in text
    assert "<table" in found._repr_html_()
    assert r"pool\_from" in found.summary().as_latex()


def test_workers_change_nothing(found, trial, monkeypatch):
    import joblib

    monkeypatch.setattr("sm_recurrent.core.parallel.CHUNK", 200)  # one candidate a batch
    with joblib.parallel_config(backend="threading"):
        other = search(trial, n_jobs=2)
    pd.testing.assert_frame_equal(other.table, found.table, check_exact=True)
    assert other.call == found.call


@pytest.mark.parametrize(
    ("name", "formula", "groups", "plain"),
    [
        ("colorectal.csv", "Surv(time0, time1, new.lesions) ~ treatment", "id", 339.9),
        ("hydraulic.csv", "Surv(gap, event) ~ 1", "machine", 1780.3),
    ],
)
def test_public_data_reach_the_aic_of_a_plain_search(public_file, name, formula, groups, plain):
    data = pd.read_csv(public_file(name))
    best = smr.select_model(formula, data, groups, criterion="aic", progress=False).best
    assert best.converged
    assert best.aic < plain + 2


@pytest.mark.parametrize(
    ("name", "released", "gain"),
    [
        ("asthma", -407.1, -2),
        ("readmission", 6424.0, -2),
        ("colorectal", 337.3, -2),
        ("hfaction", 6499.5, -2),
        ("bladder1", 1356.3, -2),
        ("hydraulic", 1778.7, -2),
        ("staph", 2868.0, -2),
        ("cdisc", 5940.1, -2),
        ("skin", 6913.1, -2),
        ("grocery", 81910.9, 70),
    ],
)
@pytest.mark.filterwarnings("ignore::sm_recurrent.DataWarning")
def test_aic_does_as_well_as_version_0_2(public_file, name, released, gain):
    """That search changed one edge at a time, and so missed Joe on all of grocery's tree 1."""
    public_file("grocery.csv")  # skips the test without the public data
    best = smr.select_model(**study(name), criterion="aic", progress=False).best
    assert best.aic <= released - gain


def test_margins_far_from_weibull_get_a_spline_and_the_true_tau():
    truth = smr.DVine("gumbel", 1, tau=0.4)
    data = smr.simulate(600, truth, [stats.fisk(1.5)] * 2, rng=1)
    best = search(data, "Surv(gap, event) ~ 1", margins=["weibull", "spline"]).best
    first = best.dependence_table().iloc[0]
    assert "gamma3_1" in best.params
    assert first["tau_lower"] < 0.4 < first["tau_upper"]


def test_a_shared_frailty_gets_an_archimedean_copula():
    data = smr.simulate(300, smr.Archimedean("clayton", tau=0.4), [smr.weibull(1, 1)] * 5, rng=1)
    found = search(data, "Surv(gap, event) ~ 1", margins="weibull", criterion="bic")
    assert found.table["bic"].is_monotonic_increasing
    assert found.table.loc[0, ["model", "pool_from"]].tolist() == ["Archimedean clayton", 1]
    assert_call_builds_the_winner(found, data)


def test_an_edge_with_a_handful_of_pairs_does_not_lure_it():
    data = smr.simulate(60, smr.DVine("gumbel", tau=0.9), [smr.weibull(1, 1)] * 2, rng=1)
    data = data[(data["id"] <= 6) | ~data["id"].duplicated()]
    options = {"formula": "Surv(gap, event) ~ 1", "margins": "weibull"}
    chosen, held = search(data, **options), search(data, families="gumbel", **options)
    assert held.best.aic < chosen.best.aic - 10
    assert set(chosen.table["model"]) == {"independence"}


def test_a_fit_that_has_not_converged_does_not_lure_it(trial):
    trial["gap"] = trial.groupby("id")["gap"].transform("first")  # tau runs toward 1
    found = search(trial, margins="weibull", candidates="gumbel", pool_from=1)
    failed = found.table[~found.table["converged"]]
    assert found.best.converged
    assert failed["aic"].max() < found.best.aic
    assert "not converging" in str(found)


def test_it_warns_if_no_fit_converges(trial):
    trial["quiet"] = trial.groupby("id")["event"].transform("max") == 0
    with pytest.warns(ConvergenceWarning, match="best candidate.*quiet") as caught:
        search(trial, "Surv(gap, event) ~ quiet", margins="weibull", family="clayton", pool_from=1)
    assert len(caught) == 1


def test_a_spline_whose_hazard_turns_negative_gives_way_to_a_smaller_one():
    data = smr.simulate(200, smr.Archimedean("independence"), [smr.weibull(1, 8)], rng=1)
    data["gap"] *= np.where(data["id"] % 2, 1, 1000)
    with pytest.warns(smr.DataWarning, match=r"df=4\) a hazard turns negative"):
        found = search(data, "Surv(gap, event) ~ 1", margins=smr.Spline(4))
    assert found.best.converged
    assert len(found.best.params) < 5
    assert_call_builds_the_winner(found, data)


@pytest.mark.parametrize(
    ("held", "column", "values"),
    [
        ({"pool_from": 1}, "pool_from", {1}),
        ({"trunc_level": 1, "pool_from": 2}, "trunc_level", {1}),
        ({"trunc_level": 0}, "model", {"independence"}),
        ({"family": "frank"}, "model", {"Archimedean frank"}),
        ({"families": [["joe", "frank"]]}, "model", {"joe, frank"}),
        ({"families": ["joe", "frank"]}, "pool_from", {2}),
        ({"families": "joe", "max_gaps": 2, "pool_from": 1}, "model", {"joe"}),
        ({"margins": "lognormal", "pool_from": 1}, "margins", {"lognormal"}),
    ],
    ids=str,
)
def test_an_option_that_it_would_choose_is_held(trial, held, column, values):
    found = search(trial, **{"margins": "weibull", **held})
    assert set(found.table[column]) == values
    assert_call_builds_the_winner(found, trial)


def test_progress_counts_the_fits(trial, capsys):
    smr.select_model(FORMULA, trial, "id", margins="weibull", family="frank", progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "select_model: 4fit" in err  # three poolings, and the winner again


def test_margins_of_both_kinds_are_alternatives(trial):
    found = search(trial, margins=["lognormal", "weibull"], family="frank")
    assert set(found.table["margins"]) == {"lognormal", "weibull"}


def test_gap_index_follows_each_candidates_pooling(trial):
    found = search(trial, "Surv(gap, event) ~ trt:C(gap_index)", margins="weibull", family="frank")
    table = found.table.set_index("pool_from")
    parameters = (table["aic"] + 2 * table["llf"]) / 2
    assert_allclose(parameters[[1, 2, 3]], [4, 7, 10])  # lambda, rho and a slope each, and theta
    assert_call_builds_the_winner(found, trial)


def test_a_pooling_under_which_a_term_means_nothing_is_left_out(trial):
    trial["late"] = trial["age"] / 60
    formula = "Surv(gap, event) ~ I(late * (gap_index > 2))"
    found = search(trial, formula, margins="weibull", family="frank")
    assert set(found.table["pool_from"]) == {3}
    assert "Left out" in str(found)


@pytest.mark.parametrize("dependence", ["~ trt", "~ trt:C(edge)"])
def test_covariates_on_tau_stay(trial, dependence):
    found = search(trial, margins="weibull", dependence=dependence, pool_from=2)
    assert found.best.params.index.str.contains("dep_trt").any()
    assert_call_builds_the_winner(found, trial)


def test_a_warning_about_the_records_comes_once(trial):
    trial.loc[1, "trt"] = np.nan
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        search(trial, family="frank")
    assert [(each.category, each.filename) for each in caught] == [(smr.DataWarning, __file__)]


def test_the_call_names_arrays_and_the_formula_sees_the_callers_names(trial):
    limit, subset = 60, (trial["id"] <= 150).to_numpy()
    formula = "Surv(gap, event) ~ I(age > limit)"
    found = smr.select_model(
        formula, trial, trial["id"], family="frank", subset=subset, min_gap=np.float64(0.01), **FEW
    )
    assert "groups=data['id'], subset=subset, min_gap=0.01" in found.call
    assert_call_builds_the_winner(found, trial, limit=limit, subset=subset)


def test_frequency_weights_choose_as_the_copies_do(trial):
    trial = trial[trial["id"] <= 40].assign(w=lambda rows: 1 + rows["id"] % 2)
    copies = pd.concat([trial, trial[trial["w"] == 2].assign(id=lambda rows: -rows["id"])])
    options = {"candidates": "frank", "criterion": "bic", "trunc_level": 1}
    tables = search(trial, freq_weights="w", **options).table, search(copies, **options).table
    pd.testing.assert_frame_equal(*tables, atol=0.002)


def test_rounded_gaps(trial):
    trial["gap"] = np.ceil(trial["gap"] * 4) / 4
    found = search(trial, resolution=0.25, rounding="up", family="frank")
    assert_call_builds_the_winner(found, trial)


@pytest.fixture(scope="module")
def mortal():
    return smr.simulate(
        120,
        smr.Archimedean("independence"),
        [smr.weibull(1, 1)] * 2,
        censoring=6,
        rng=1,
        terminal=smr.weibull(0.3, 1),
        terminal_copula=smr.DVine(["clayton"], tau=0.5),
    )


def test_it_chooses_the_terminal_margin_and_family(mortal):
    found = search(mortal, "Surv(gap, event) ~ 1", terminal="death ~ 1", family="independence")
    assert set(found.table["terminal_margin"]) == {"weibull", "spline(2)"}
    assert set(found.table["terminal_family"]) == {"independence", "gumbel", "clayton"}
    assert found.table["terminal_family"][0] == "clayton"
    assert_call_builds_the_winner(found, mortal)


def test_a_terminal_margin_and_family_are_held(mortal):
    held = {"terminal_margin": "exponential", "terminal_family": "frank"}
    options = {"terminal": "death ~ 1", "pool_from": 1, "candidates": "frank", **held}
    table = search(mortal, "Surv(gap, event) ~ 1", **options).table
    assert table[list(held)].drop_duplicates().to_dict("records") == [held]


def test_select_keeps_the_terminal_model(mortal):
    def model(family):
        return smr.DVineModel.from_formula(
            "Surv(gap, event) ~ 1",
            mortal,
            groups="id",
            families=family,
            terminal="death ~ 1",
            terminal_family="clayton",
        )

    found = model("frank").select(["frank", "gaussian"], progress=False)
    llf = found.table.set_index("model")["llf"]
    assert llf["gaussian"] == pytest.approx(model("gaussian").fit().llf, abs=0.002)
    assert found.best.dependence_table()["family"]["terminal"] == "clayton"


def test_probability_weights_are_refused_with_the_way_out(trial):
    options = {"groups": "id", "prob_weights": 1.0 + trial["trt"]}
    with pytest.raises(ValueError, match=r"prob_weights.*select_model.*cross_validate"):
        smr.select_model(FORMULA, trial, **options)
    with pytest.raises(ValueError, match=r"prob_weights.*select .*cross_validate"):
        smr.DVineModel.from_formula(FORMULA, trial, **options).select()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"margins": []}, ValueError, "margins is empty"),
        ({"margins": ["gamma"]}, ValueError, "Unknown margin"),
        ({"candidates": []}, ValueError, "candidates is empty"),
        ({"candidates": ["student"]}, ValueError, "clayton.*gaussian"),
        ({"criterion": "llf"}, ValueError, "aic.*bic"),
        ({"n_jobs": 10**6}, ValueError, "limit"),
        ({"pool_from": 0}, ValueError, "pool_from must be"),
        ({"pool_from": 9}, smr.RecordError, "lower pool_from"),
        ({"family": "joe"}, ValueError, "Archimedean family"),
        ({"family": "frank", "trunc_level": 1}, ValueError, "Leave one out"),
        ({"families": ["frank"], "pool_from": 2}, ValueError, "one entry for each edge"),
        ({"terminal_family": "joe"}, ValueError, "need the event itself"),
        ({"weights": "total"}, TypeError, "'weights'.*freq_weights"),
    ],
    ids=str,
)
def test_bad_arguments(trial, options, error, message):
    with pytest.raises(error, match=message):
        search(trial, **options)


def test_bad_records_are_refused_as_by_a_model(trial):
    trial.loc[0, "gap"] = -1.0
    with pytest.raises(smr.RecordError) as caught:
        search(trial)
    assert caught.value.subjects == [1]


def test_pool_from_none_is_held_fixed(trial):
    """The trial was drawn from this vine of three gaps."""
    found = smr.select_model("Surv(gap, event) ~ trt", trial, "id", pool_from=None)
    assert found.table["pool_from"].isna().all()
    assert found.best.copula.families == [["clayton", "gumbel"], ["frank"]]
    assert eval(found.call, {"smr": smr, "data": trial}).fit().llf == pytest.approx(found.best.llf)


def test_a_search_without_pooling_says_which_records_it_leaves_out():
    data = smr.datasets.load_terminal_example()
    options = {"pool_from": None, "margins": "weibull", "candidates": "frank", "trunc_level": 1}
    gap = data.groupby("id").cumcount() + 1
    last = (data["event"].groupby(gap).sum() >= 20).sum()
    with pytest.warns(
        smr.DataWarning, match=f"to {last}, which leaves out {(gap > last).sum()} rec"
    ):
        found = smr.select_model("Surv(gap, event) ~ 1", data, "id", **options)
    assert found.best.model.max_gaps == last
    found = smr.select_model("Surv(gap, event) ~ 1", data, "id", max_gaps=2, **options)
    assert list(found.best.params.index) == ["lambda_1", "rho_1", "lambda_2", "rho_2", "theta_1_2"]
