"""The default criterion of `select_model`, its moves by whole trees, and what it tells the reader.

tests/benchmarks/trust_in_search.py measures how often it is right.
"""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sm_recurrent as smr

FORMULA = "Surv(gap, event) ~ 1"
MARGIN = smr.weibull(1, 1)
INDEPENDENCE = smr.Archimedean("independence")
#: The charges as the manual gives them, for five candidates and independence.
FAMILY, TREE, MARGIN_APART = 2 * np.log(6), 1, 3
LEAST_SUBJECTS = 20


def search(data, formula=FORMULA, **options):
    return smr.select_model(formula, data, "id", **{"margins": "weibull", **options})


def words(printed):
    return " ".join(str(printed).split())


def charges(found):
    """Each candidate's score less its AIC, by its families and its pooling."""
    table = found.table.set_index(["model", "pool_from"]).sort_index()
    return table["score"] - table["aic"]


@pytest.fixture(scope="module")
def found():
    return search(smr.datasets.load_example(), "Surv(gap, event) ~ trt")


def test_the_table_gains_the_score_as_its_last_column_and_is_sorted_by_it(found):
    released = ["model", "margins", "pool_from", "trunc_level", "llf", "aic", "bic", "converged"]
    assert list(found.table) == [*released, "score"]
    assert found.table["score"].is_monotonic_increasing


@pytest.mark.parametrize(
    ("model", "pool_from", "expected"),
    [
        ("independence", 1, 0),
        ("independence", 3, 2 * MARGIN_APART),
        ("frank, frank", 2, FAMILY + TREE + MARGIN_APART),
        ("Archimedean gumbel", 3, FAMILY + TREE + 2 * MARGIN_APART),
        ("clayton, gumbel", 3, 2 * FAMILY + TREE + 2 * MARGIN_APART),
        ("gaussian, gaussian | frank", 3, 2 * FAMILY + 3 * TREE + 2 * MARGIN_APART),
        ("clayton, gumbel | frank", 3, 3 * FAMILY + 3 * TREE + 2 * MARGIN_APART),
    ],
)
def test_the_score_is_aic_plus_the_manuals_charges(found, model, pool_from, expected):
    assert charges(found)[model, pool_from] == pytest.approx(expected)


def test_what_the_caller_fixes_is_not_charged(trial):
    assert_allclose(charges(search(trial, families="frank", pool_from=2)), [TREE, 3 * TREE])
    assert_allclose(charges(search(trial, families=[["frank", "joe"]])), 0, atol=1e-9)
    few = charges(search(trial, candidates=["frank", "joe"], pool_from=1))
    assert few["frank", 1] == pytest.approx(2 * np.log(3) + TREE)


def test_a_terminal_family_is_charged_as_a_tree_is():
    data = smr.datasets.load_terminal_example().query("id <= 120")
    options = {"family": "independence", "pool_from": 1, "candidates": "frank"}
    table = search(data, terminal="death ~ 1", **options).table.set_index("terminal_family")
    charge = table["score"] - table["aic"]
    assert_allclose(charge[["independence", "frank"]], [0, 2 * np.log(2) + TREE], atol=1e-9)


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_the_score_of_the_other_criteria_is_their_own_value(trial, criterion):
    table = search(trial, criterion=criterion, candidates="frank").table
    assert_allclose(table["score"], table[criterion], rtol=1e-14)
    assert table["score"].is_monotonic_increasing


def test_independent_gaps_seldom_get_any_dependence():
    """At a true rate of 10%, over 4 of 15 samples would have a chance of 1%."""
    samples = [smr.simulate(100, INDEPENDENCE, [MARGIN] * 12, 3.0, seed) for seed in range(15)]
    winners = [search(data).table["model"][0] for data in samples]
    assert winners.count("independence") >= 11


def with_long_histories(count):
    """Subjects with one gap each, and `count` with twelve that depend strongly."""
    long = smr.simulate(count, smr.DVine("frank", 1, tau=0.6), [MARGIN] * 12, rng=1)
    short = smr.simulate(100, INDEPENDENCE, [MARGIN], rng=2)
    return pd.concat([long, short.assign(id=-short["id"])], ignore_index=True)


def test_an_edge_needs_subjects_however_many_pairs_they_have():
    few, enough = with_long_histories(LEAST_SUBJECTS - 1), with_long_histories(LEAST_SUBJECTS)
    options = {"candidates": "frank", "pool_from": 1}
    assert set(search(few, **options).table["model"]) == {"independence"}
    assert search(few, criterion="aic", **options).table["model"][0] != "independence"
    assert search(enough, **options).table["model"][0] == "frank"


def test_dependence_that_was_not_tried_is_not_passed_off_as_absent():
    data = with_long_histories(6)
    found = search(data)
    note = "Only 6 subjects had two events or more"
    assert note in words(found)
    assert note in words(found.best.summary())
    as_advised = search(data, families="frank")
    assert as_advised.best.dependence_table()["tau_lower"].iloc[0] > 0.3
    assert "assumed" not in words(as_advised.best.summary())


def test_covariates_on_tau_get_an_edge_however_few_the_subjects(trial):
    found = search(trial.query("id <= 15"), dependence="~ trt", candidates="frank")
    assert "dep_trt" in found.best.params


def test_a_thin_edge_of_the_winner_is_named():
    data = smr.simulate(150, smr.DVine("frank", 1, tau=0.6), [MARGIN] * 3, rng=1)
    data = data[(data.groupby("id").cumcount() < 2) | (data["id"] < LEAST_SUBJECTS)]
    best = search(data, candidates="frank", pool_from=2, trunc_level=1).best
    assert best.copula.families == [["frank", "independence"]]
    assert "no dependence on the edge 2,3, which too few" in words(best.summary())


def test_the_callers_family_gets_no_deeper_tree_that_few_subjects_reach():
    data = smr.simulate(150, smr.DVine("frank", tau=0.6), [MARGIN] * 4, rng=1)
    data = data[(data.groupby("id").cumcount() < 2) | (data["id"] < LEAST_SUBJECTS)]
    assert set(search(data, families="frank", pool_from=1).table["trunc_level"]) == {1}
    assert search(data, families="frank", pool_from=1, criterion="aic").table["trunc_level"][0] > 1


def test_a_few_deaths_are_not_tied_to_the_gaps():
    data = smr.datasets.load_terminal_example()
    dead = data.loc[data["death"] == 1, "id"]
    data = data[~data["id"].isin(dead[LEAST_SUBJECTS - 1 :])]
    found = search(data, terminal="death ~ 1", family="independence", pool_from=1)
    assert set(found.table["terminal_family"]) == {"independence"}
    assert 'terminal_family="frank"' in words(found.best.summary())


@pytest.mark.parametrize("copies", [3, 4, 50])
def test_frequency_weights_give_an_edge_the_support_of_their_copies(copies):
    """Six long histories have 18 subjects with three copies each, and 24 with four."""
    data = with_long_histories(6).query("id > -10")
    copied = pd.concat([data.assign(id=data["id"] + 1000 * k) for k in range(copies)])
    options = {"candidates": ["frank", "gaussian"], "pool_from": 1, "trunc_level": 1}
    weighted = search(data.assign(w=copies), freq_weights="w", **options).table
    pd.testing.assert_frame_equal(weighted, search(copied, **options).table, atol=0.002)
    assert (weighted["model"][0] == "independence") == (6 * copies < LEAST_SUBJECTS)


@pytest.mark.parametrize("criterion", ["sparse", "aic", "bic"])
def test_each_family_is_tried_on_a_whole_tree(criterion):
    truth = smr.DVine([["joe"] * 3, ["clayton"] * 3], tau=[[0.4] * 3, [0.3] * 3], pool_from=3)
    data = smr.simulate(400, truth, [MARGIN] * 6, rng=1)
    options = {"candidates": ["frank", "joe", "clayton"], "pool_from": 3, "trunc_level": 2}
    found = search(data, criterion=criterion, **options)
    assert found.best.copula.families == truth.families
    assert "joe, joe, joe | frank, frank, frank" in set(found.table["model"])


def test_dependence_that_skips_a_gap_is_found():
    """Such as that of two alternating kinds of event."""
    truth = smr.DVine([["independence"], ["clayton"]], tau=[[0.0], [0.4]], pool_from=1)
    data = smr.simulate(200, truth, [MARGIN] * 5, rng=1)
    assert search(data).best.copula.families == truth.families


def test_on_two_gaps_a_family_is_one_candidate_and_not_two():
    data = smr.simulate(200, smr.DVine("frank", tau=0.4), [MARGIN] * 2, rng=1)
    models = search(data, candidates=["frank", "clayton"]).table["model"]
    assert models[0] == "frank"
    assert not models.str.startswith("Archimedean").any()


@pytest.mark.parametrize("tau", [0.3, 0.0])
def test_a_deeper_vine_lags_by_no_more_than_its_second_tree_is_charged(tau):
    """It nests the vine of one tree, and adds an edge, a family and tree 2.

    With a dependent terminal event the search gives that candidate up. The table then showed one
    that lacked the terminal edge, and lagged for that reason.
    """
    chain = smr.DVine("frank", 1, tau=tau, pool_from=1)
    death = {"terminal": smr.weibull(0.15, 1), "terminal_copula": smr.DVine(["frank"], tau=0.4)}
    data = smr.simulate(200, chain, [MARGIN] * 60, 3.0, rng=1, **death)
    found = search(data, terminal="death ~ 1", pool_from=1, candidates=["frank"])
    table = found.table[found.table["model"] != "independence"]
    best = table.groupby("trunc_level")["score"].min()
    assert best[2] - best[1] <= 2 + 2 * np.log(2) + 2 * TREE


def test_it_prints_the_best_of_each_kind_and_how_far_behind_that_is(found, trial):
    """The trial has the vine "clayton, gumbel | frank", so its best single tree is known too."""
    header, *rows = found.summary().tables[0].cells
    kinds = pd.DataFrame(rows, columns=header).set_index("kind")
    assert set(kinds.index) == {"deeper", "one tree", "Archimedean", "independence"}
    assert kinds.loc[["deeper", "one tree"], "model"].tolist() == [
        "clayton, gumbel | frank",
        "clayton, gumbel",
    ]
    one_tree = smr.DVineModel.from_formula(
        "Surv(gap, event) ~ trt", trial, groups="id", families=["clayton", "gumbel"], trunc_level=1
    ).fit()
    behind = one_tree.aic - found.best.aic - FAMILY - 2 * TREE
    assert_allclose(kinds["behind"].astype(float)[["deeper", "one tree"]], [0, behind], atol=0.06)


def test_every_candidate_has_a_call_that_builds_it(found):
    names = {"smr": smr, "data": smr.datasets.load_example()}
    assert found.call_of(0) == found.call_of("deeper") == found.call
    for row in found.table.index[::5]:
        refitted = eval(found.call_of(row), names).fit()
        assert refitted.aic == pytest.approx(found.table["aic"][row], abs=0.002)
    assert eval(found.call_of("one tree"), names).fit().copula.trunc_level == 1
    assert "family='independence'" in found.call_of("independence")
    with pytest.raises(ValueError, match="Choose from: deeper, one tree, Archimedean, indep"):
        found.call_of("frailty")
    with pytest.raises(ValueError, match=f"Its rows are 0 to {len(found.table) - 1}"):
        found.call_of(len(found.table))


def test_a_close_rival_of_another_kind_is_named(found):
    """The Frank edge must gain 2 + 2 log 2 + 1 in deviance to draw level with independence."""
    assert "do not decide" not in words(found)
    named = []
    for seed in range(8):
        data = smr.simulate(100, smr.DVine(["frank"], tau=0.14), MARGIN, rng=seed)
        vine, plain = (
            smr.DVineModel.from_formula(
                FORMULA, data, groups="id", families=name, pool_from=1
            ).fit()
            for name in ("frank", "independence")
        )
        lead = 2 * (vine.llf - plain.llf) - (2 + 2 * np.log(2) + TREE)
        printed = words(search(data, candidates="frank", pool_from=1))
        named.append(f"is only {abs(lead):.1f} behind, so the records do not decide" in printed)
        assert named[-1] == ("do not decide" in printed) == (abs(lead) <= 2)
    assert set(named) == {True, False}


@pytest.mark.parametrize("rows", [2, 10, 1000])
def test_rows_still_counts_the_candidates_that_are_shown(found, rows):
    shown = sum(len(table.cells) - 1 for table in found.summary(rows).tables)
    assert shown == min(rows, len(found.table))


def test_the_other_candidates_are_no_near_copies_of_the_winner(found):
    _, *rows = found.summary().tables[1].cells
    assert len(rows) == 6
    assert not [row for row in rows if row[1].startswith("clayton, gumbel") and row[3] == "3"]


def without_data(res):
    res = pickle.loads(pickle.dumps(res))
    res.remove_data()
    return res


@pytest.mark.parametrize(
    "copy",
    [
        lambda res: res,
        lambda res: pickle.loads(pickle.dumps(res)),
        lambda res: pickle.loads(pickle.dumps(without_data(res))),
        lambda res: res.bootstrap(5, rng=1),
    ],
    ids=["itself", "loaded", "without data", "bootstrapped"],
)
def test_the_winners_summary_says_that_it_was_chosen(found, copy):
    text = words(copy(found.best).summary())
    assert f"chosen by select_model from {len(found.table)} candidates" in text
    assert "ignore the search" in text


def test_the_same_model_written_by_hand_was_not_chosen(found, trial):
    res = eval(found.call, {"smr": smr, "data": trial}).fit()
    assert "chosen" not in str(res.summary())


def test_a_spline_costs_no_more_than_its_parameters():
    data = smr.simulate(200, INDEPENDENCE, [stats.fisk(1.5)], rng=1)
    table = search(data, margins=None).table
    assert len(table) == 6
    assert_allclose(table["score"], table["aic"])


@pytest.mark.filterwarnings("ignore:.*inverse chance of staying")
def test_readmission_builds_no_deep_tree_on_a_few_patients(readmission):
    """AIC gives tree 4 a tau of 0.53, from 18 patients, and the untreated a mean of 4.5."""
    best = smr.select_model("Surv(time, event) ~ chemo + sex + dukes", readmission, "id").best
    events = readmission.groupby("id")["event"].sum()
    dependent = best.dependence_table().query("family != 'independence'")
    last_gap = max(int(label.split("|")[0].split(",")[1]) for label in dependent.index)
    assert (events >= last_gap).sum() >= LEAST_SUBJECTS
    options = {"by": "chemo", "standardize": False, "nsim": 2048, "rng": 1}
    fitted = best.mean_events(1460, **options).summary_frame().loc["NonTreated"].iloc[0]
    observed = best.model.mean_events(1460, by="chemo").summary_frame().loc["NonTreated"].iloc[0]
    assert fitted["ci_lower"] < observed["ci_upper"]
    assert fitted["estimate"] < 3
