import warnings
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from benchmarks import robustness
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import sm_recurrent as smr
from sm_recurrent.copulas.candidates import Candidates
from sm_recurrent.estimation.fit import fit_problem
from sm_recurrent.search import copula_search

DEFAULTS = ["clayton", "gumbel", "frank"]
WEIBULL = smr.weibull(1, 1.5)


def build(data, copula=None, two_stage=False, **options):
    copula = smr.DVine() if copula is None else copula
    if two_stage:
        kind, own = smr.TwoStageModel, {"copula": copula}
    elif isinstance(copula, smr.DVine):
        kind, own = smr.DVineModel, {"families": copula.families}
    else:
        kind, own = smr.ArchimedeanModel, {"family": copula.family}
    return kind.from_formula("Surv(gap, event) ~ 1", data, groups="id", **own, **options)


def copula_of(label):
    if label == "independence" or label.startswith("Archimedean"):
        return smr.Archimedean(label.split()[-1])
    trees = [tree.split(", ") for tree in label.split(" | ")]
    return smr.DVine(trees if len(trees) > 1 else trees[0])


def assert_rows_are_direct_fits(table, data, strategy="global", **options):
    assert table["converged"].all()
    for row in table.itertuples():
        copula = copula_of(row.model)
        own = strategy if isinstance(copula, smr.DVine) else "global"
        res = build(data, copula, **options).fit(own)
        assert_allclose([row.llf, row.aic, row.bic], [res.llf, res.aic, res.bic], 0, 0.002)


def test_asthma(asthma):
    found = build(asthma, max_gaps=4).select(progress=False)
    aic = found.table.set_index("model")["aic"]
    assert len(aic) == 31
    expected = {
        "frank, gumbel, gumbel": 210.103,
        "clayton, gumbel, gumbel": 212.582,
        "gumbel, gumbel, gumbel": 213.026,
        "Archimedean frank": 233.768,
        "Archimedean gumbel": 235.377,
        "Archimedean clayton": 236.456,
        "independence": 237.478,
    }
    assert list(aic.index[:3]) == list(expected)[:3]
    assert_allclose(aic[list(expected)], list(expected.values()), 0, 0.002)
    errors = found.best.dependence_table()["tau_se"]
    assert_allclose(errors, [0.0421, 0.0659, 0.0723, 0.0549, 0.0954, 0.0701], rtol=0.02)


@pytest.mark.parametrize("strategy", ["global", "sequential"])
@pytest.mark.parametrize("options", [{}, {"two_stage": True, "weights": "per-gap"}], ids=str)
def test_exhaustive(trial, options, strategy):
    found = build(trial, **options).select(strategy=strategy)
    table = found.table
    assert list(table.columns) == ["model", "llf", "aic", "bic", "converged"]
    vines = [", ".join(pair) for pair in product(DEFAULTS, repeat=2)]
    others = ["independence", *(f"Archimedean {name}" for name in DEFAULTS)]
    assert sorted(table["model"]) == sorted(vines + others)
    assert table["aic"].is_monotonic_increasing
    assert_rows_are_direct_fits(table, trial, strategy, **options)

    assert table["model"][0] == "clayton, gumbel"  # as simulated
    direct = build(trial, smr.DVine(["clayton", "gumbel"]), **options).fit(strategy)
    assert type(found.best.model) is type(direct.model)
    assert_allclose(found.best.params, direct.params, 0, 0.001)
    assert_allclose(found.best.bse, direct.bse, rtol=0.02)
    assert ("pseudo-likelihood" in str(found)) == bool(options)


@pytest.fixture(scope="module")
def rotated():
    copula = smr.DVine([["joe", "clayton90"], ["gumbel180"]], tau=[[0.5, -0.5], [0.4]])
    return smr.simulate(600, copula, WEIBULL, smr.weibull(0.05, 1.5), rng=1)


def test_wrong_families_reach_the_maximum_of_a_fit_of_their_own():
    # From their neighbours' estimates, some of these end up to 34 lower, on an edge.
    model = robustness.random_case(13)[0]()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        table = model.select(["joe", "joe90", "joe270"], progress=False).table
        for row in table[table["converged"]].itertuples():
            own = fit_problem(model._problem.with_copula(copula_of(row.model)))
            assert row.llf > own.estimate.llf - 0.002, row.model


@pytest.mark.parametrize(
    ("search", "strategy", "options"),
    [
        ("exhaustive", "global", {}),
        ("exhaustive", "sequential", {}),
        ("stepwise", "global", {"two_stage": True, "weights": "per-gap"}),
    ],
    ids=str,
)
def test_a_large_search_without_restarts_gives_the_same_rows(
    trial, monkeypatch, search, strategy, options
):
    monkeypatch.setattr(copula_search, "_SMALL_SEARCH", 0)
    table = build(trial, **options).select(search=search, strategy=strategy).table
    assert table["model"][0].startswith("clayton, gumbel")
    assert_rows_are_direct_fits(table, trial, strategy, **options)


def test_the_finalists_of_a_large_search_get_their_restarts():
    model = robustness.random_case(2108)[0]()  # whose first climb ends at a lower maximum
    searcher = copula_search._CopulaSearch(
        model._problem, Candidates([]), criterion="aic", strategy="global", n_jobs=None, quick=True
    )
    (first,) = searcher.fit([model._problem.copula], int)
    searcher.restart_finalists()
    (restarted,) = searcher.fits.values()
    assert restarted.estimate.llf > first.estimate.llf + 1


def test_a_long_search_says_so_before_it_fits(monkeypatch):
    data = smr.simulate(2000, smr.DVine("frank", 1, tau=0.3), [WEIBULL] * 9, rng=4)
    monkeypatch.setattr(copula_search, "run_batches", None)
    with pytest.raises(UserWarning, match=r"6,565 candidates.*minutes.*smr.select_model"):
        build(data, max_gaps=9).select()


def test_deeper_trees(rotated):
    table = build(rotated).select(["joe", "clayton90", "gumbel180"], trees=2, progress=False).table
    assert len(table) == 3**3 + 1  # none of the candidates is Archimedean
    assert table["model"][0] == "joe, clayton90 | gumbel180"
    assert_rows_are_direct_fits(table, rotated)


@pytest.mark.parametrize("strategy", ["global", "sequential"])
@pytest.mark.parametrize("two_stage", [False, True])
def test_stepwise_chooses_in_every_tree(rotated, two_stage, strategy):
    candidates = ["frank", "joe", "clayton90", "gumbel180"]
    model = build(rotated, two_stage=two_stage)
    table = model.select(candidates, "stepwise", strategy=strategy, progress=False).table
    assert table["model"][0] == "joe, clayton90 | gumbel180"
    assert len(table) <= 3 * 5 + 2
    assert table["model"].is_unique
    assert {"independence", "Archimedean frank"} <= set(table["model"])
    assert_rows_are_direct_fits(table, rotated, strategy, two_stage=two_stage)


def test_stepwise_drops_an_independent_edge():
    data = smr.simulate(500, smr.DVine("gumbel", 1, tau=0.5), [WEIBULL] * 3, rng=2)
    best = build(data).select(search="stepwise", criterion="bic").best
    assert list(best.params.index[6:]) == ["theta_1_2", "theta_2_3"]


def test_bic_ranks_in_its_own_order(readmission):
    model = smr.DVineModel.from_formula(
        "Surv(time, event) ~ sex", readmission, groups="id", max_gaps=3
    )
    found = model.select(criterion="bic", progress=False)
    table = found.table
    assert table["bic"].is_monotonic_increasing
    assert not table["aic"].is_monotonic_increasing
    assert found.best.bic == pytest.approx(table["bic"][0], abs=0.002)
    row = table.set_index("model").loc["frank, gumbel"]
    assert row["bic"] == pytest.approx(2 * 2720.4663 + 10 * np.log(403), abs=0.004)


@pytest.mark.parametrize(
    "copula", [smr.Archimedean("gumbel", tau=0.4), smr.Archimedean("independence")], ids=repr
)
def test_a_copula_that_is_no_vine_can_win(copula):
    data = smr.simulate(500, copula, [WEIBULL] * 3, rng=3)
    best = build(data).select(criterion="bic", strategy="sequential").best
    assert isinstance(best.model, smr.ArchimedeanModel)
    assert best.copula.family == copula.family


def test_the_models_own_families_do_not_matter(trial):
    tables = [build(trial, c).select().table for c in (smr.DVine("joe"), smr.Archimedean("frank"))]
    assert list(tables[0]["model"]) == list(tables[1]["model"])
    assert_allclose(tables[0]["llf"], tables[1]["llf"], 0, 0.002)


def test_truncation_is_kept(trial):
    best = build(trial, trunc_level=1).select().best
    assert list(best.params.index[6:]) == ["theta_1_2", "theta_2_3"]


def test_one_name_or_repeated_names(trial):
    for candidates in ["gumbel", ["gumbel", "gumbel"]]:
        models = build(trial).select(candidates).table["model"]
        assert set(models) == {"gumbel, gumbel", "Archimedean gumbel", "independence"}


def test_a_heavy_tail_warns_once(asthma):
    with pytest.warns(smr.DataWarning, match="plateau") as caught:
        found = build(asthma, two_stage=True, max_gaps=4).select(progress=False)
    assert len(caught) == 1
    llf = found.table.set_index("model")["llf"]
    assert_allclose(
        llf[["frank, gumbel, gumbel", "Archimedean clayton"]], [67.4226, 76.2999], 0, 0.002
    )


def test_too_many_candidates_name_the_way_out():
    data = smr.simulate(100, smr.DVine("frank", 1, tau=0.3), [WEIBULL] * 10, rng=4)
    with pytest.raises(ValueError, match=r'3\^9 .*10,000.*search="stepwise"'):
        build(data, max_gaps=10).select()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"candidates": ["student"]}, "clayton.*gaussian"),
        ({"candidates": []}, "nothing to choose"),
        ({"search": "greedy"}, "exhaustive.*stepwise"),
        ({"criterion": "llf"}, "aic.*bic"),
        ({"strategy": "both"}, "global.*sequential"),
        ({"trees": 0}, "trees"),
    ],
)
def test_bad_arguments(trial, arguments, message):
    with pytest.raises(ValueError, match=message):
        build(trial).select(**arguments)


def test_one_gap_leaves_nothing_to_choose(trial):
    with pytest.raises(ValueError, match="two gaps or more"):
        build(trial, smr.Archimedean("independence"), max_gaps=1).select()


@pytest.mark.parametrize("search", ["exhaustive", "stepwise"])
def test_progress(trial, capsys, search):
    build(trial).select("frank", search, progress=False)
    assert capsys.readouterr() == ("", "")
    build(trial).select("frank", search, progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "100%" in err


@pytest.mark.parametrize("error", [-1e-12, 1e-12])
def test_rounding_errors_do_not_choose_between_a_vine_and_its_archimedean_twin(monkeypatch, error):
    """On two gaps they are one model, under two names for its parameter. The vine comes first."""
    fit_thoroughly = copula_search.fit_thoroughly

    def as_on_another_processor(sample, jobs):
        vine, independence, twin = fit_thoroughly(sample, jobs)
        return [vine, independence, replace(twin, llf=vine.llf + error)]

    monkeypatch.setattr(copula_search, "fit_thoroughly", as_on_another_processor)
    found = build(smr.datasets.load_example(), max_gaps=2).select(["frank"])
    assert list(found.table["model"]) == ["frank", "Archimedean frank", "independence"]
    assert found.best.params.index[-1] == "theta_1_2"
