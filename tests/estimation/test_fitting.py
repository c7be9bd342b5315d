"""The search for the maximum, above all where it is hard."""

import numpy as np
import pytest
from benchmarks import robustness
from numpy.testing import assert_allclose
from scipy import optimize
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import sm_recurrent as smr
from sm_recurrent.estimation import maxima, strategies

WEIBULL = smr.weibull(1, 1.5)


def draw(n, families, tau, censoring=None, rng=1):
    truth = smr.DVine(families, tau=[[tau, tau], [0.2]])
    return smr.simulate(n, truth, [WEIBULL] * 3, censoring or smr.weibull(0.1, 1.5), rng)


def vine(data, families, right="1", **options):
    formula = f"Surv(gap, event) ~ {right}"
    return smr.DVineModel.from_formula(formula, data, groups="id", families=families, **options)


def scipy_best(model, families):
    """The best of SciPy's searches from weak, middling and strong dependence."""
    low = [{"clayton": 0, "gumbel": 1, "joe": 1}.get(name, -200) for name in [*families, "frank"]]
    best = -np.inf
    for tau in 0.05, 0.5, 0.9:
        theta = smr.DVine(families, tau=[[tau, tau], [0.0]]).theta
        with np.errstate(all="ignore"):
            found = optimize.minimize(
                lambda p: (-model.loglike(p), -model.score(p)),
                [1.0, 1.5] * 3 + theta[0] + theta[1],
                jac=True,
                method="L-BFGS-B",
                bounds=[(0.01, 50)] * 6 + [(each, 200) for each in low],
            )
        best = np.fmax(best, -found.fun)
    return best


def tied(data):
    return data.assign(gap=np.ceil(data["gap"] * 3) / 3)


CC, GG, FF = ["clayton"] * 2, ["gumbel"] * 2, ["frank"] * 2
HARD = {
    **{f"{f[0]} near 0.95": (lambda f=f: draw(200, f, 0.95), f) for f in (CC, GG, FF, ["joe"] * 2)},
    **{f"{f[0]} near 0": (lambda f=f: draw(200, f, 0.005), f) for f in (CC, GG, FF)},
    "frank near -0.95": (lambda: draw(200, FF, -0.95), FF),
    "clayton on negative dependence": (lambda: draw(200, FF, -0.5), CC),
    "20 subjects": (lambda: draw(20, GG, 0.4), GG),
    "90% censoring": (lambda: draw(3000, GG, 0.4, smr.weibull(6, 1)), GG),
    "heavy ties": (lambda: tied(draw(200, CC, 0.5)), CC),
}


@pytest.mark.parametrize("name", HARD)
def test_hard_fits_reach_the_best_that_many_starts_find(name):
    data, families = HARD[name]
    model = vine(data(), families)
    res = model.fit()
    assert res.converged
    assert res.llf == pytest.approx(model.loglike(res.params), abs=1e-7)
    assert res.llf > scipy_best(model, families) - 1e-6


@pytest.mark.parametrize("strategy", ["global", "sequential"])
def test_clayton_on_negative_dependence_ends_on_the_boundary(strategy):
    res = vine(draw(200, FF, -0.5), CC).fit(strategy)
    edge = ["theta_1_2", "theta_2_3"]
    assert res.converged
    assert (res.params[edge] == 0).all()
    assert (res.pvalues[edge] == 1).all()
    assert res.bse.index[res.bse.isna()].tolist() == edge


@pytest.mark.parametrize("margins", ["weibull", "lognormal", "loglogistic"])
def test_a_covariate_that_separates_the_events_is_named(trial, margins):
    trial["quiet"] = trial.groupby("id")["event"].transform("max") == 0
    with pytest.warns(ConvergenceWarning, match=r"flat in .*quiet.*separate"):
        res = vine(trial, GG, "age + quiet", margins=margins).fit()
    assert not res.converged
    assert "did not converge" in res.summary().as_text()


def test_gaps_that_copy_one_another_do_not_converge(trial):
    trial["gap"] = trial.groupby("id")["gap"].transform("first")
    with pytest.warns(ConvergenceWarning, match="theta_1_2 runs toward perfect dependence"):
        assert not vine(trial, ["gumbel"]).fit().converged


def test_a_dependence_covariate_that_drives_tau_to_zero_does_not_converge():
    parts = [draw(150, FF, 0.5).assign(arm=0), draw(150, FF, -0.5).assign(arm=1)]
    data = parts[0].merge(parts[1].assign(id=parts[1]["id"] + 150), how="outer", sort=False)
    with pytest.warns(ConvergenceWarning, match="tau runs to the end of its range"):
        vine(data.sort_values(["id", "start"]), ["gumbel"], dependence="~ arm").fit()


def clumps():
    """Two far-apart clumps of events ask for a flat stretch, which a cubic overshoots."""
    data = smr.simulate(200, smr.Archimedean("independence"), [smr.weibull(1, 8)], rng=1)
    return data.assign(gap=data["gap"] * np.where(data["id"] % 2, 1, 1000))


def rises(res):
    return (np.diff(res.margin_survival(np.geomspace(0.1, 2000, 400))[1]) > 0).any()


def test_a_spline_whose_hazard_turns_negative_is_lowered_to_the_largest_size_that_will_do():
    model = vine(clumps(), "frank", margins=smr.Spline(4), max_gaps=1)
    with pytest.warns(smr.DataWarning, match="lowered from 4 to .* for gap 1.*turns negative"):
        res = model.fit()
    df = len(res.params) - 1
    assert res.converged
    assert not rises(res)
    assert f"lowered from 4 to {df}" in res.summary().as_text()
    assert (len(model.exog_names), res.model.exog_names) == (5, list(res.params.index))
    direct = vine(clumps(), "frank", margins=smr.Spline(df), max_gaps=1).fit()
    assert res.llf == pytest.approx(direct.llf, abs=1e-8)
    for larger in range(df + 1, 5):  # a search that the user steers keeps its parameters
        with pytest.warns(ConvergenceWarning, match="hazard turns negative"):
            kept = vine(clumps(), "frank", margins=smr.Spline(larger), max_gaps=1).fit(maxiter=200)
        assert rises(kept)


def test_a_terminal_spline_is_lowered_too():
    data = clumps().assign(death=1)
    model = vine(
        data,
        "frank",
        max_gaps=1,
        terminal="death ~ 1",
        terminal_margin=smr.Spline(4),
        terminal_family="independence",
    )
    with pytest.warns(smr.DataWarning, match="lowered from 4 to .* for the terminal event"):
        assert model.fit().converged


def test_a_spline_fits_times_that_are_heaped_on_one_value(trial):
    trial["gap"] = trial["gap"].clip(lower=trial["gap"].median())
    assert vine(trial, GG, margins=smr.Spline(2)).fit().converged


@pytest.mark.parametrize("method", ["bfgs", "lbfgs", "nm", "powell"])
def test_every_method_ends_at_one_optimum(trial, method):
    model = vine(trial, ["clayton"], "trt")
    assert_allclose(model.fit(method=method).params, model.fit().params, rtol=1e-5)


@pytest.mark.parametrize("strategy", ["global", "sequential"])
@pytest.mark.parametrize("cls", [smr.DVineModel, smr.TwoStageModel])
def test_a_pilot_fit_changes_no_estimate(trial, monkeypatch, cls, strategy):
    model = cls.from_formula("Surv(gap, event) ~ 1", trial, groups="id")
    expected = model.fit(strategy)
    monkeypatch.setattr(strategies, "_PILOT", 37)
    res = model.fit(strategy)
    assert_allclose(res.params, expected.params, rtol=1e-4)
    assert res.llf == pytest.approx(model.loglike(res.params), abs=1e-6)


def test_start_params_maxiter_and_disp(trial, capsys):
    model = vine(trial, GG)
    res = model.fit()
    assert not capsys.readouterr().out
    assert_allclose(model.fit(start_params=np.full(9, 3.0)).params, res.params, rtol=1e-5)
    assert model.fit(start_params=res.params[::-1], maxiter=0).converged
    with pytest.warns(ConvergenceWarning, match="limit of 1 iterations"):
        assert not model.fit(maxiter=1, disp=True).converged
    assert "Did not converge" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("cls", "right", "options", "message"),
    [
        (smr.DVineModel, "trt", {}, r"slope of trt is shared.*x:C\(gap_index\)"),
        (smr.DVineModel, "1", {"dependence": "~ trt"}, "slope of dep_trt is shared"),
        (smr.DVineModel, "1", {"pool_from": 2}, "pooled"),
        (smr.ArchimedeanModel, "1", {}, "Archimedean"),
        (smr.TwoStageModel, "1", {"copula": smr.Archimedean("frank")}, "Archimedean"),
    ],
)
def test_sequential_fit_names_the_alternatives(trial, cls, right, options, message):
    model = cls.from_formula(f"Surv(gap, event) ~ {right}", trial, groups="id", **options)
    with pytest.raises(ValueError, match=message) as caught:
        model.fit("sequential")
    assert 'strategy="global"' in str(caught.value)


@pytest.mark.parametrize("seed", [307, 681, 2108])
def test_a_lower_maximum_on_the_boundary_is_left_for_the_higher_one(seed):
    model = robustness.random_case(seed)[0]()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(maxima, "other_starts", lambda *_: ())
        first = model.fit()
    res = model.fit()
    assert first.bse.isna().any()
    assert res.converged
    assert model.loglike(res.params) > model.loglike(first.params) + 1


@pytest.mark.parametrize(
    ("subjects", "gaps", "thin"),
    [(24, 4, True), (24, 8, False), (19, 8, True), (41, 20, True), (100, 20, False)],
)
def test_a_long_vine_is_restarted_only_where_a_gap_has_few_events(subjects, gaps, thin):
    data = smr.simulate(subjects, smr.DVine("frank", 1, tau=0.3), [WEIBULL] * gaps, rng=1)
    problem = vine(data, "frank", max_gaps=gaps)._problem
    assert maxima.is_thin(problem.model, problem.sample) is thin


def test_random_small_data_converge_warn_or_are_refused():
    outcomes = {robustness.outcome(seed) for seed in range(5, 35)}
    assert "converged" in outcomes
    assert outcomes <= {"converged", "warned", "refused"}
