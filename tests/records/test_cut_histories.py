"""Histories that a missing value or a subset ends early, and what is said of them."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from example_fits import model_of
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from printouts import words

import sm_recurrent as smr
from sm_recurrent.checks.run import run_checks

MARKOV = {"pool_from": 1, "trunc_level": 1}
PERIODS = "Surv(start, stop, event) ~ x"
pytestmark = pytest.mark.filterwarnings("ignore:The observed mean's interval")


def periods(rows, **options):
    data = pd.DataFrame(rows, columns=["id", "start", "stop", "event", "x"])
    return smr.DVineModel.from_formula(PERIODS, data, groups="id", max_gaps=1, **options)


def estimates(model, times):
    return model.mean_events(times).summary_frame()["estimate"]


def test_one_subjects_faulty_later_rows_leave_the_others_resumed():
    a = [("a", 0, 1, 1, 0), ("a", 1, 3, 1, np.nan), ("a", 3, 6, 0, 0)]
    overlapping = [("b", 0, 2, 1, 1), ("b", 2, 5, 1, np.nan), ("b", 4, 6, 0, 1)]
    model = periods([*a, *overlapping, ("c", 0, 6, 0, 1)])
    # Three are at risk at times 1 and 2. Then b is gone, and a's second event counts among two.
    assert_allclose(estimates(model, [2, 6]), [2 / 3, 2 / 3 + 1 / 2])


@pytest.mark.filterwarnings("ignore:x has missing values")
def test_a_gap_that_a_missing_value_splits_is_resumed_whole_and_saved_so():
    a = [("a", 0, 1, 0, 0), ("a", 1, 3, 1, np.nan), ("a", 3, 6, 0, 0)]
    model = periods([*a, ("b", 0, 2, 1, 1), ("b", 2, 6, 0, 1), ("c", 0, 6, 0, 0)])
    assert model.endog[0].tolist() == [1, 0]
    for each in model, pickle.loads(pickle.dumps(model)):
        assert_allclose(estimates(each, [1.5, 2, 3]), [0, 1 / 3, 2 / 3])


@pytest.fixture
def deaths():
    return smr.datasets.load_terminal_example()


def test_a_subset_ends_the_follow_up_for_death_too(deaths):
    kept = (deaths.groupby("id").cumcount() < 2) | (deaths["id"] % 2 == 0)
    options = {"terminal": "death ~ trt", **MARKOV}
    cut, dropped = (
        model_of(data=deaths, subset=kept, **options),
        model_of(data=deaths[kept], **options),
    )
    res = cut.fit()
    assert res.llf == pytest.approx(dropped.fit().llf, abs=1e-8)
    assert f"Terminal events: {deaths['death'][kept].sum()} " in words(cut.describe())


def test_simulated_histories_are_cut_as_a_subset_cuts_those_with_deaths(deaths):
    """Everyone is cut after two events, so no simulated history may have a third gap. One subject
    is spared, so that the model has more gaps than that."""
    spared = deaths["id"] == deaths["id"].value_counts().idxmax()
    kept = (deaths.groupby("id").cumcount() < 2) | spared
    res = model_of(data=deaths, subset=kept, terminal="death ~ trt", **MARKOV).fit()
    sizes = pd.concat(res.simulate(rng=seed).groupby("id").size() for seed in range(5))
    assert (sizes == 2).mean() > 0.5 and (sizes > 2).mean() < 0.03


@pytest.mark.filterwarnings("ignore:x has missing values")
def test_a_death_after_a_gap_that_was_cut_does_not_end_that_gap():
    data = pd.DataFrame(
        [
            ("a", 0, 1, 0, 0, 0),
            ("a", 1, 5, 0, np.nan, 1),
            ("b", 0, 2, 1, 1, 0),
            ("c", 0, 3, 0, 0, 1),
        ],
        columns=["id", "start", "stop", "event", "x", "death"],
    )
    options = {"groups": "id", "max_gaps": 1, "terminal": "death ~ 1"}
    model = smr.DVineModel.from_formula(PERIODS, data, **options)
    # The history of a is censored at 1. Those of b and c end at 2 and 3, with two and one at risk.
    assert model.describe().plateau == pytest.approx(np.exp(-(1 / 2 + 1)))


@pytest.mark.parametrize("options", [{}, MARKOV], ids=["default gaps", "pooled"])
def test_cuts_that_decide_the_number_of_gaps_are_reported(trial, options):
    third = trial.groupby("id").cumcount() == 2
    with pytest.warns(smr.DataWarning, match=f"age has missing values .* {third.sum() - 5} more"):
        model = model_of("age", trial.assign(age=trial["age"].mask(third)), **options)
    assert model.max_gaps == 2
    assert f"ended the histories of {third.sum()} subjects" in words(model.describe())


def test_cuts_beyond_the_gaps_that_were_asked_for_are_not_reported(trial):
    third = trial.groupby("id").cumcount() == 2
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = model_of("age", trial.assign(age=trial["age"].mask(third)), max_gaps=2)
    assert "Missing values" not in str(model.describe())


@pytest.mark.filterwarnings("ignore:age has missing values")
@pytest.mark.parametrize(("subjects", "tested"), [(3, True), (4, False)])
def test_counts_are_checked_unless_over_a_hundredth_of_the_histories_are_cut(
    trial, subjects, tested
):
    second = trial.index[trial.groupby("id").cumcount() == 1][:subjects]
    data = trial.assign(age=trial["age"].mask(trial.index.isin(second)))
    assert ("counts" in model_of("age", data).fit().check().table.index) is tested


@pytest.mark.parametrize("stopped", [False, True])
def test_a_failed_count_check_points_to_the_observed_mean_only_if_follow_up_went_on(stopped):
    chain = smr.DVine("frank", 1, tau=0.3, pool_from=1)
    data = smr.simulate(1500, chain, [smr.weibull(1, 0.5)] * 80, 3.0, rng=0)
    if stopped:
        data = data[(data["event"] == 1) | (data["start"] == 0) | (data["id"] % 10 > 0)]
    res = model_of("1", data, margins="exponential", **MARKOV).fit()
    advice = run_checks(res._fit, only=["counts"]).findings["counts"].way_out
    assert ("so the observed mean is biased too" in advice) is stopped
    assert ("report res.model.mean_events()" in advice) is not stopped


@pytest.mark.parametrize("stopped", [5, 6])
def test_the_plot_warns_once_over_a_twentieth_of_the_records_end_at_an_event(stopped):
    data = smr.simulate(100, smr.Archimedean("independence"), [smr.weibull(1, 1)] * 30, 3.0, rng=0)
    closing = data.index[(data["event"] == 0) & (data["start"] > 0)]
    res = model_of("1", data.drop(closing[:stopped]), **MARKOV).fit()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res.plot_mean_events(ax=Figure().subplots())
    expected = ["The records of 6 subjects end at an event"] if stopped == 6 else []
    assert [str(each.message).partition(".")[0] for each in caught] == expected
