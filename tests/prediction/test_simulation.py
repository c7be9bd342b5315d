"""Simulated records against the distributions that they were asked to follow."""

import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats

import sm_recurrent as smr
from sm_recurrent.copulas.generators import GENERATORS
from sm_recurrent.copulas.pairs import FAMILIES
from sm_recurrent.margins import MARGINS

WEIBULL = smr.weibull(1, 1.5)
CLAYTON = smr.Archimedean("clayton", tau=0.5)
DEPENDENT = [name for name in FAMILIES if name != "independence"]


def wide(data):
    """Complete histories, with one column a gap."""
    return data["gap"].to_numpy().reshape(data["id"].nunique(), -1)


def assert_tau(x, y, tau):
    # Four standard errors under independence, which are larger than under these copulas.
    assert stats.kendalltau(x, y)[0] == pytest.approx(tau, abs=4 * np.sqrt(4 / (9 * len(x))))


def assert_follows(values, distribution):
    assert stats.kstest(values, distribution.cdf).pvalue > 0.001


def assert_recovered(res, truth):
    names = list(truth)
    assert res.converged
    assert (abs(res.params[names] - list(truth.values())) < 4 * res.bse[names]).all()
    # Small errors give that check its power. gamma0 is extrapolated from the first knot.
    assert (res.bse[[name for name in names if "gamma0" not in name]] < 0.15).all()


def signed(name, tau):
    return -tau if name.endswith(("90", "270")) else tau


def vine(data, right="1", **options):
    return smr.DVineModel.from_formula(f"Surv(gap, event) ~ {right}", data, groups="id", **options)


def test_weibull_is_the_papers():
    times = np.array([0.1, 1.0, 3.0])
    assert_allclose(smr.weibull(0.5, 1.5).sf(times), np.exp(-0.5 * times**1.5))


@pytest.mark.parametrize(("lam", "rho"), [(0, 1), (1, -1), (np.inf, 1), (1, np.nan), (1e-5, 0.01)])
def test_impossible_weibull(lam, rho):
    with pytest.raises(ValueError, match=r"lam.* and rho"):
        smr.weibull(lam, rho)


@pytest.mark.parametrize("copula", [smr.DVine("gumbel", tau=0.4), CLAYTON], ids=repr)
def test_gaps_follow_their_margins(copula):
    margins = [smr.weibull(0.5, 1.5), stats.lognorm(0.8), stats.gamma(0.5), stats.uniform(1, 2)]
    data = smr.simulate(5000, copula, margins, rng=1)
    assert (data["event"] == 1).all()
    for gaps, margin in zip(wide(data).T, margins, strict=True):
        assert_follows(gaps, margin)


@pytest.mark.parametrize("name", DEPENDENT)
def test_pairs_have_their_tau(name):
    tau = signed(name, 0.5)
    gaps = wide(smr.simulate(5000, smr.DVine([name], tau=[[tau]]), WEIBULL, rng=2))
    assert_tau(*gaps.T, tau)


@pytest.mark.parametrize("name", GENERATORS)
def test_all_archimedean_pairs_have_one_tau(name):
    gaps = wide(smr.simulate(5000, smr.Archimedean(name, tau=0.4), [WEIBULL] * 4, rng=3))
    for i, j in [(0, 1), (0, 3), (2, 3)]:
        assert_tau(gaps[:, i], gaps[:, j], 0.4)


def test_a_vine_follows_pyvinecopulib_on_the_survival_scale():
    """Its Rosenblatt transform of the survival probabilities is independent and uniform."""
    copula = smr.DVine([["clayton", "gumbel90"], ["joe"]], theta=[[2.0, 1.8], [1.6]])
    u = WEIBULL.sf(wide(smr.simulate(5000, copula, WEIBULL, rng=4)))
    first, second, deep = (
        pv.Bicop(family=family, rotation=rotation, parameters=np.array([[theta]]))
        for family, rotation, theta in [
            (pv.BicopFamily.clayton, 0, 2.0),
            (pv.BicopFamily.gumbel, 90, 1.8),
            (pv.BicopFamily.joe, 0, 1.6),
        ]
    )
    given_middle = np.column_stack([first.hfunc2(u[:, :2]), second.hfunc1(u[:, 1:])])
    w = np.column_stack([u[:, 0], first.hfunc1(u[:, :2]), deep.hfunc1(given_middle)])
    cells = np.histogramdd(w, bins=4, range=[(0, 1)] * 3)[0]
    assert stats.chisquare(cells.ravel()).pvalue > 0.001


def test_the_last_pooled_edge_repeats():
    copula = smr.DVine(["clayton", "gumbel"], tau=[[0.2, 0.6]], pool_from=2)
    gaps = wide(smr.simulate(3000, copula, [WEIBULL] * 25, rng=5))
    for first, tau in [(0, 0.2), (1, 0.6), (23, 0.6)]:
        assert_tau(gaps[:, first], gaps[:, first + 1], tau)


@pytest.mark.parametrize("kind", [smr.DVine, smr.Archimedean])
def test_independence_needs_no_tau(kind):
    assert_tau(*wide(smr.simulate(3000, kind("independence"), [WEIBULL] * 2, rng=6)).T, 0.0)


def test_censoring_acts_on_the_total_time():
    """Unit exponential gaps make a Poisson process, whose count by time 2 has mean 2."""
    independent = smr.Archimedean("independence")
    data = smr.simulate(5000, independent, [stats.expon()] * 4, censoring=2, rng=7)
    last = data.groupby("id").tail(1)
    assert (data.drop(last.index)["event"] == 1).all()
    assert_allclose(last.loc[last["event"] == 0, "stop"], 2.0)
    assert (data["stop"] < 2 + 1e-12).all()
    chances = np.append(stats.poisson(2).pmf(range(4)), stats.poisson(2).sf(3))
    counts = np.bincount(data.groupby("id")["event"].sum())
    assert stats.chisquare(counts, 5000 * chances).pvalue > 0.001


def test_follow_up_has_the_censoring_distribution():
    follow_up = stats.uniform(1, 2)
    data = smr.simulate(2000, CLAYTON, [stats.uniform(0.5, 1)] * 7, follow_up, rng=8)
    assert_follows(data.groupby("id")["stop"].last(), follow_up)


@pytest.mark.parametrize(
    ("lam", "rho", "share"), [(0.1, 1.5, 0.15), (0.25, 1.5, 0.3), (0.1, 3, 0.3)]
)
def test_the_papers_schemes_censor_as_it_says(lam, rho, share):
    margins = [smr.weibull(0.5, 1.5), WEIBULL, WEIBULL]
    data = smr.simulate(10_000, CLAYTON, margins, smr.weibull(lam, rho), rng=9)
    assert 1 - data["event"].mean() == pytest.approx(share, abs=0.025)  # it rounds to 5%


def test_the_records_adjoin():
    data = smr.simulate(50, CLAYTON, [WEIBULL] * 3, smr.weibull(0.2, 1.5), rng=1)
    assert list(data.columns) == ["id", "start", "stop", "gap", "event"]
    assert list(data["id"].unique()) == list(range(1, 51))
    assert_array_equal(data["start"], data.groupby("id")["stop"].shift(fill_value=0.0))
    assert_allclose(data["stop"] - data["start"], data["gap"])


def test_seeds_and_theta():
    def draw(copula, rng):
        return smr.simulate(20, copula, [WEIBULL] * 3, smr.weibull(0.2, 1.5), rng)

    assert_frame_equal(draw(CLAYTON, 1), draw(CLAYTON, np.random.default_rng(1)))
    assert_frame_equal(draw(CLAYTON, 1), draw(smr.Archimedean("clayton", theta=2), 1))
    assert not draw(CLAYTON, 1).equals(draw(CLAYTON, 2))


@pytest.mark.parametrize(
    ("name", "tau", "valid"),
    [("gumbel", -0.1, r"\[0, 1\)"), ("clayton90", 0.3, r"\(-1, 0\]"), ("frank", 1, r"\(-1, 1\)")],
)
def test_an_impossible_tau_gives_the_range(name, tau, valid):
    with pytest.raises(ValueError, match=f"impossible for the {name} .*{valid}"):
        smr.simulate(5, smr.DVine([name], tau=[[tau]]), WEIBULL)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": 0}, "n must"),
        ({"copula": "clayton"}, "with tau or theta"),
        ({"copula": smr.DVine("clayton")}, "with tau or theta"),
        ({"copula": smr.Archimedean("frank", tau=-0.3)}, r"more than two gaps.*\[0, 1\)"),
        ({"copula": smr.DVine(["frank"], tau=[[0.3]])}, "describes 2 gaps"),
        ({"margins": WEIBULL}, "one distribution for each gap"),
        ({"margins": []}, "one distribution for each gap"),
        ({"margins": ["weibull"] * 2}, "frozen SciPy"),
        ({"margins": [stats.expon] * 2}, "frozen SciPy"),
        ({"margins": [stats.norm()] * 2}, "positive times"),
        ({"margins": [stats.poisson(2)] * 2}, "continuous"),
        ({"margins": [stats.expon(scale=[1, 2])] * 2}, "frozen SciPy"),
        *[({"censoring": c}, "censoring must") for c in [0, np.nan, True, [1, 2], stats.norm()]],
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        smr.simulate(**{"n": 5, "copula": CLAYTON, "margins": [WEIBULL] * 3, **arguments})


@pytest.mark.parametrize("name", DEPENDENT)
def test_each_family_is_recovered(name):
    """In both trees, from censored records."""
    taus = [signed(name, 0.5), signed(name, 0.4), signed(name, 0.25)]
    copula = smr.DVine(name, tau=[taus[:2], taus[2:]])
    data = smr.simulate(2000, copula, WEIBULL, smr.weibull(0.1, 1.5), rng=10)
    res = vine(data, families=name).fit()
    table = res.dependence_table()
    assert (abs(table["tau"] - taus) < 4 * table["tau_se"]).all()
    assert (table["tau_se"] < 0.025).all()
    assert_recovered(res, {"lambda_3": 1.0, "rho_3": 1.5})


@pytest.mark.parametrize("name", GENERATORS)
def test_each_generator_is_recovered(name):
    data = smr.simulate(2000, smr.Archimedean(name, theta=2), [WEIBULL] * 4, 4.0, rng=11)
    model = smr.ArchimedeanModel.from_formula(
        "Surv(gap, event) ~ 1", data, groups="id", family=name
    )
    assert_recovered(model.fit(), {"theta": 2.0, "lambda_4": 1.0, "rho_4": 1.5})


# Each margin at the linear predictor b, and its parameters. A straight spline is a Weibull.
TRUE_MARGINS = {
    "weibull": (lambda b: smr.weibull(0.7 * np.exp(b), 1.4), {"lambda": 0.7, "rho": 1.4}),
    "exponential": (lambda b: stats.expon(scale=np.exp(-b) / 1.3), {"lambda": 1.3}),
    "lognormal": (lambda b: stats.lognorm(0.8, scale=np.exp(b - 0.2)), {"mu": -0.2, "sigma": 0.8}),
    "loglogistic": (lambda b: stats.fisk(2, scale=0.7 * np.exp(b)), {"scale": 0.7, "shape": 2.0}),
    "spline": (
        lambda b: smr.weibull(np.exp(b - 0.3), 1.4),
        {"gamma0": -0.3, "gamma1": 1.4, "gamma2": 0.0, "gamma3": 0.0},
    ),
}


def two_arms(n, copulas, margins, censoring, seed):
    rng = np.random.default_rng(seed)
    arms = [smr.simulate(n, *arm, censoring, rng) for arm in zip(copulas, margins, strict=True)]
    arms = [arm.assign(id=arm["id"] + trt * n, trt=trt) for trt, arm in enumerate(arms)]
    return pd.concat(arms, ignore_index=True)


@pytest.mark.parametrize("name", MARGINS)
def test_each_margin_is_recovered(name):
    margin, parameters = TRUE_MARGINS[name]
    copula = smr.DVine(["gumbel"], theta=[[1.6]])
    data = two_arms(10_000, [copula] * 2, [margin(0), margin(-0.4)], stats.uniform(1, 5), 12)
    res = vine(data, "trt", families=["gumbel"], margins=name).fit()
    truth = {f"{key}_{gap}": value for key, value in parameters.items() for gap in (1, 2)}
    assert_recovered(res, {**truth, "trt": -0.4, "theta_1_2": 1.6})


def test_a_spline_recovers_a_curved_margin():
    margin, times = stats.fisk(2), [0.3, 1.0, 3.0]
    data = smr.simulate(10_000, smr.DVine(["frank"], tau=[[0.4]]), margin, 8.0, rng=13)
    curves = vine(data, margins=smr.Spline(df=4)).fit().margin_survival(times)
    assert_allclose(curves, np.tile(margin.sf(times), (2, 1)).T, atol=0.02)  # 4 binomial errors


@pytest.fixture(scope="module")
def arms():
    copulas = [smr.DVine(["gumbel"], tau=[[tau]]) for tau in (0.2, 0.6)]
    margins = [[WEIBULL, WEIBULL], [smr.weibull(0.5, 1.5), smr.weibull(2, 1.5)]]
    return two_arms(3000, copulas, margins, None, 14)


def test_each_subject_follows_its_own_fitted_model(arms):
    res = vine(arms, "trt:C(gap_index)", families="gumbel", dependence="~ trt").fit()
    new = res.simulate(rng=1)
    assert (new["event"] == 1).all()  # as nothing was censored
    for trt in (0, 1):
        gaps = wide(new[new["trt"] == trt])
        assert_tau(*gaps.T, res.dependence_table(at={"trt": trt})["tau"].iloc[0])
        for j in (1, 2):
            slope = res.params[f"trt:C(gap_index)[{j}]"]
            lam = res.params[f"lambda_{j}"] * np.exp(trt * slope)
            assert_follows(gaps[:, j - 1], smr.weibull(lam, res.params[f"rho_{j}"]))


def test_a_two_stage_fit_draws_from_its_stratum(arms):
    res = smr.TwoStageModel.from_formula(
        "Surv(gap, event) ~ trt", arms, groups="id", copula=smr.DVine("gumbel")
    ).fit()
    new = res.simulate(rng=1)
    # A Nelson-Aalen curve ends just above zero. The few draws beyond its end are censored.
    beyond = new.loc[new["event"] == 0, "id"]
    assert len(beyond) < 15
    new = new[~new["id"].isin(beyond)]
    for trt in (0, 1):
        drawn, observed = wide(new[new["trt"] == trt]), wide(arms[arms["trt"] == trt])
        assert_tau(*drawn.T, res.dependence_table()["tau"].iloc[0])
        for j in (0, 1):
            assert stats.ks_2samp(drawn[:, j], observed[:, j]).pvalue > 0.001


def test_the_censoring_is_estimated():
    """Follow-up ends at 1 or 2.5. A fit sees that only through the censored histories."""
    follow_up = stats.rv_discrete(values=([1.0, 2.5], [0.3, 0.7]))()
    data = smr.simulate(5000, smr.DVine("frank", tau=0.3), [WEIBULL] * 3, follow_up, rng=15)
    new = vine(data).fit().simulate(rng=1)
    ends = [d.loc[d["event"] == 0, "stop"].round(9).value_counts() for d in (data, new)]
    assert set(ends[1].index) == {1.0, 2.5}
    assert (abs(ends[0] - ends[1]) < 4 * np.sqrt(2 * ends[0])).all()


def test_subjects_keep_their_ids_and_covariates(trial):
    data = trial.assign(id="s" + trial["id"].astype(str), arm=np.where(trial["trt"], "b", "a"))
    res = vine(data, "arm + center(age)").fit()
    new = res.simulate(rng=1)
    assert set(new.columns) == {"id", "start", "stop", "gap", "event", "arm", "age"}
    first = [d.drop_duplicates("id")[["id", "arm", "age"]].to_numpy() for d in (new, data)]
    assert_array_equal(*first)
    assert_frame_equal(new, res.simulate(rng=np.random.default_rng(1)))
    assert not new.equals(res.simulate(rng=2))


def test_a_refit_has_the_same_parameter_names(trial):
    res = vine(trial, "C(trt)").fit()
    assert vine(res.simulate(rng=1), "C(trt)").exog_names == res.model.exog_names


def test_covariates_follow_the_gaps_and_carry_forward(trial):
    data = trial.assign(dose=np.random.default_rng(0).integers(100, size=len(trial)))
    new = vine(data, "dose").fit().simulate(rng=1)
    doses = data.groupby("id")["dose"].agg(list)
    assert (new.groupby("id").size() > doses.map(len)).any()
    for subject, drawn in new.groupby("id")["dose"]:
        assert list(drawn) == (doses[subject] + doses[subject][-1:] * 2)[: len(drawn)]


def test_covariates_keep_their_types(trial):
    data = trial.assign(dose=trial["age"] ** 0.5, old=trial["age"] > 60)
    names = ["trt", "age", "dose", "old"]
    new = vine(data, " + ".join(names)).fit().simulate(rng=1)
    first = [d.drop_duplicates("id")[names].reset_index(drop=True) for d in (new, data)]
    assert_frame_equal(*first)


def simulated(formula, data, **options):
    options = {"groups": "id", **options}
    return smr.DVineModel.from_formula(formula, data, **options).fit().simulate(rng=1)


def test_a_start_that_is_also_a_covariate_belongs_to_the_new_periods(trial):
    new = simulated("Surv(t0, t1, event) ~ t0", trial.rename(columns={"start": "t0", "stop": "t1"}))
    assert_allclose(new["t1"] - new["t0"], new["gap"], atol=1e-12)
    assert set(new["t0_covariate"]) <= set(trial["start"])


def test_an_origin_leaves_out_the_time_alone(trial):
    data = trial.rename(columns={"id": "patient", "event": "status"}).eval("year = 2000 + stop")
    new = simulated("Recur(year, status) ~ 1", data, groups="patient", origin=2000)
    assert list(new) == ["id", "start", "stop", "gap", "event", "patient", "status"]
    new = simulated("Recur(time, event) ~ 1", trial.eval("time = stop"), origin=0)
    assert_array_equal(new["time"], new["stop"])


@pytest.mark.parametrize(
    ("formula", "names", "options", "clash"),
    [
        ("Surv(stop, event) ~ 1", {"gap": "stop"}, {}, "stop"),
        ("Surv(time, event) ~ 1", {"gap": "time", "number": "gap"}, {"order": "gap"}, "gap"),
        ("Surv(gap, status) ~ event", {"event": "status", "trt": "event"}, {}, "event"),
    ],
)
def test_a_name_that_changes_its_meaning_warns(trial, formula, names, options, clash):
    data = trial[["id", "gap", "event", "trt"]].assign(number=trial.groupby("id").cumcount())
    with pytest.warns(smr.DataWarning, match=f"{clash} does not mean what it does"):
        simulated(formula, data.rename(columns=names), **options)


def test_an_order_by_stop_keeps_its_meaning(trial):
    new = simulated("Surv(gap, event) ~ trt", trial, order="stop")
    assert_frame_equal(new, simulated("Surv(gap, event) ~ trt", trial))
