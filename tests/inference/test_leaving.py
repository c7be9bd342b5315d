"""Follow-up that depends on the events: its test, and all that must warn of it.

tests/benchmarks/follow_up.py measures how often they fire.
"""

import pickle

import numpy as np
import pandas as pd
import pytest
from benchmarks import simulated_studies
from benchmarks.public_studies import study
from example_fits import model_of
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from printouts import words
from statsmodels.duration.hazard_regression import PHReg

import sm_recurrent as smr
from sm_recurrent.inference.cox import Spells

FRAILTY = simulated_studies.study(1000, smr.Archimedean("clayton", tau=1 / 3))


def pooled(data, right="1", **options):
    return model_of(right, data, smr.ArchimedeanModel, pool_from=1, **options)


@pytest.fixture(scope="module")
def quitters():
    return simulated_studies.quitting(FRAILTY, 0.15, delay=0.3)(1)


def test_the_cox_model_is_that_of_statsmodels():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300, 2))
    entry = rng.integers(0, 4, 300) + 0.5
    end = np.ceil(entry + 6 * rng.exponential(np.exp(-x @ [0.5, -0.3])))
    leaves = rng.random(300) < 0.7
    theirs = PHReg(end, x, leaves, entry=entry, ties="breslow").fit()
    times = np.unique(end[leaves])
    spells = Spells(
        times.searchsorted(entry), times.searchsorted(end, "right"), leaves, 0 * end + 1
    )
    at = spells.evaluate(x, theirs.params)
    assert at.llf == pytest.approx(theirs.llf)
    assert_allclose(np.linalg.inv(at.information), theirs.cov_params(), rtol=1e-8)
    assert_allclose(spells.fit(x), theirs.params, atol=1e-4)


def test_the_statistic_is_the_score_test_of_the_formula(quitters):
    """Each risk set is written out in full."""
    data = quitters.query("id <= 250")
    stop = data.groupby("id")["gap"].cumsum()
    exit = stop.groupby(data["id"]).last()
    events = stop[data["event"] == 1]
    recent = data["gap"][data["event"] == 1].quantile(0.25)
    residuals, information = pd.DataFrame(0.0, exit.index, [0, 1]), np.zeros((2, 2))
    for leaver, time in exit[exit < 0.95 * exit.quantile(0.95)].items():
        so_far = events[events <= time].groupby(data["id"])
        x = pd.DataFrame({0: np.log1p(so_far.size()), 1: 1.0 * (time - so_far.last() <= recent)})
        x = x.reindex(exit.index[exit >= time], fill_value=0.0)
        x -= x.mean()
        residuals.loc[x.index] -= x / len(x)
        residuals.loc[leaver] += x.loc[leaver]
        information += x.T @ x / len(x)
    score = residuals.sum()
    expected = min(
        score @ np.linalg.solve(v, score) for v in (information, residuals.T @ residuals)
    )
    test = pooled(data).describe().follow_up
    assert (test.statistic, test.df) == (pytest.approx(expected, rel=1e-3), 2)


@pytest.mark.parametrize(
    ("name", "terminal", "depends"),
    [
        *((name, None, True) for name in ("asthma", "readmission", "colorectal", "hfaction")),
        ("cdisc", None, True),
        ("readmission", "death ~ 1", True),
        ("hfaction", "status == 1 ~ 1", False),
        ("bladder1", None, False),
    ],
)
def test_the_public_studies(public_file, name, terminal, depends):
    """A Cox model of leaving on the log of one plus the events so far finds the same at 1%."""
    public_file("readmission.csv")
    model = smr.DVineModel.from_formula(**study(name), pool_from=1, terminal=terminal)
    assert (model.describe().follow_up.pvalue < 0.01) is depends


def test_the_description_prints_it(quitters):
    assert "Subjects with more events leave earlier" in words(pooled(quitters).describe())
    assert "no clear sign that leaving depends" in words(pooled(FRAILTY(1)).describe())


def test_a_weak_sign_is_not_called_none_where_the_checks_allow_for_it(public_file):
    public_file("hfaction.csv")
    terminal = "status == 1 ~ trt_ab + age60"
    options = {"pool_from": 1, "terminal": terminal, "terminal_family": "independence"}
    model = smr.DVineModel.from_formula(**study("hfaction"), **options)
    assert 0.01 < model.describe().follow_up.pvalue < 0.05
    assert "a weak sign that leaving depends" in words(model.describe())


def test_the_part_of_a_last_day_is_no_dependence_but_quitting_on_it_is():
    rng = np.random.default_rng(0)
    ends = pd.DataFrame({"id": range(3000), "time": rng.uniform(2, 20, 3000)})
    events = ends.loc[ends.index.repeat(rng.poisson(rng.exponential(size=3000) * ends["time"] / 4))]
    events = events.assign(time=np.ceil(events["time"] * rng.random(len(events)))).drop_duplicates()
    first = events.groupby("id")["time"].min().reindex(ends["id"]).to_numpy()

    def pvalue(last_day):
        seen = events[events["time"] <= last_day[events["id"]]]
        rows = pd.concat([seen.assign(event=1), ends.assign(time=last_day, event=0)])
        options = {"groups": "id", "pool_from": 1, "resolution": 1}
        model = smr.DVineModel.from_formula("Recur(time, event) ~ 1", rows.reset_index(), **options)
        return model.describe().follow_up.pvalue

    planned = np.ceil(ends["time"].to_numpy())
    assert pvalue(np.where(ends["id"] % 7 == 0, np.fmin(first, planned), planned)) < 0.01
    assert pvalue(planned) > 0.01


def test_gaps_that_were_rounded_up_are_named_as_a_possible_cause():
    data = FRAILTY(1)
    data["gap"] = data["gap"].where(data["event"] == 0, np.ceil(data["gap"] * 5) / 5)
    assert "rounded up or down can feign this" in words(pooled(data).describe())
    assert pooled(data, resolution=0.2, rounding="up").describe().follow_up.pvalue > 0.01


def test_what_is_no_leaving():
    """All are followed equally long, die, or stop at the third event as planned."""
    copula, margins = smr.Archimedean("clayton", tau=0.4), [smr.weibull(1, 1)] * 200
    fixed = smr.simulate(500, copula, margins, 3.0, rng=1)
    rounded = fixed.assign(gap=fixed["gap"].where(fixed["event"] == 0, fixed["gap"].round(2)))
    dying = {"terminal": smr.weibull(0.3, 1), "terminal_copula": smr.DVine(["frank"], tau=0.5)}
    deaths = smr.simulate(500, copula, margins, 3.0, rng=1, **dying)
    assert pooled(rounded, resolution=0.01).describe().follow_up is None
    assert pooled(smr.simulate(500, copula, margins[:3], rng=1)).describe().follow_up is None
    assert pooled(deaths, terminal="death ~ 1").describe().follow_up is None
    assert pooled(deaths).describe().follow_up.pvalue < 0.01


@pytest.mark.parametrize("levels", [2, 1000])
def test_a_covariate_that_explains_the_dependence_is_given_but_biases_the_observed_mean(levels):
    rng = np.random.default_rng(0)
    x = rng.integers(levels, size=1000) / (levels - 1)
    ends = pd.DataFrame({"id": range(1000), "x": x, "time": rng.exponential(3 * np.exp(-2 * x))})
    events = ends.loc[ends.index.repeat(rng.poisson(np.exp(2 * x) * ends["time"]))]
    events = events.assign(time=events["time"] * rng.random(len(events)), event=1)
    data = pd.concat([events, ends.assign(event=0)], ignore_index=True)
    given, ignored = (
        smr.DVineModel.from_formula(f"Recur(time, event) ~ {right}", data, groups="id", pool_from=1)
        for right in ("x", "1")
    )
    assert ignored.describe().follow_up.pvalue < 0.01 < given.describe().follow_up.pvalue
    with pytest.warns(smr.DataWarning, match="observed mean is too low"):
        given.mean_events(1.5)


def test_frequency_weights_count_as_copies_and_units_not_at_all(quitters):
    data = quitters.query("id <= 300").assign(w=lambda rows: 1 + rows["id"] % 2)
    copies = pd.concat([data, data[data["w"] == 2].assign(id=-data["id"])], ignore_index=True)
    weighted = pooled(data.assign(gap=data["gap"] * 365), freq_weights="w").describe()
    assert weighted.follow_up.statistic == pytest.approx(pooled(copies).describe().follow_up[0])


def test_the_observed_mean_says_in_which_direction_and_about_how_far(quitters):
    truth = pooled(FRAILTY(1)).mean_events(3).summary_frame()["estimate"].item()
    with pytest.warns(smr.DataWarning, match="leave earlier.*mean is too low") as caught:
        means = pooled(quitters).mean_events(3)
    weighted = float(str(caught[0].message).split("to about ")[1].split()[0])
    plain = means.summary_frame()["estimate"].item()
    assert abs(weighted - truth) < abs(plain - truth) / 2
    assert "too low" in words(means)
    assert "too low" not in words(pooled(quitters).mean_events(0.1))  # it does not matter yet


def test_the_observed_mean_is_too_high_if_those_without_events_leave():
    data = FRAILTY(2)
    patience = np.random.default_rng(0).exponential(1.5, 1001)[data["id"]]
    bored = (data["start"] == 0) & (data["gap"] > patience)
    data = data.assign(gap=data["gap"].mask(bored, patience), event=data["event"].mask(bored, 0))
    data = data[bored | ~data["id"].isin(data["id"][bored])]
    with pytest.warns(smr.DataWarning, match="leave later.*mean is too high"):
        pooled(data).mean_events(3)


def test_a_fitted_mean_and_its_plot_say_that_the_observed_one_is_biased(quitters):
    res = pooled(quitters).fit()
    assert "which biases the observed one" in words(res.mean_events(2, nsim=512))
    assert "biases the observed" in res.plot_mean_events(ax=Figure().add_subplot()).get_title()


@pytest.mark.filterwarnings("ignore:The total times are heavily censored")
def test_only_a_two_stage_fit_has_a_row_for_it(quitters):
    res, fair = (
        model_of("1", data, smr.TwoStageModel, max_gaps=3).fit() for data in (quitters, FRAILTY(1))
    )
    checks = res.check()
    assert not checks.table.loc["follow_up", "passed"]
    assert "Use the one-stage DVineModel" in checks.table.loc["follow_up", "advice"]
    assert fair.check().table.loc["follow_up", "passed"]
    res.remove_data()
    assert "biases the weights of a two-stage fit" in words(res.summary())
    assert "follow_up" not in pooled(quitters).fit().check().table.index


def test_a_parametric_bootstrap_names_the_other_kind(quitters):
    res, advice = pooled(quitters.query("id <= 400")).fit(), 'Use bootstrap(kind="subjects")'
    parametric = res.bootstrap(3, rng=1)
    parametric.remove_data()
    assert advice in words(pickle.loads(pickle.dumps(parametric)).summary())
    assert advice not in words(res.bootstrap(3, "subjects", rng=1).summary())
    assert advice not in words(pooled(FRAILTY(1)).fit().bootstrap(3, rng=1).summary())
