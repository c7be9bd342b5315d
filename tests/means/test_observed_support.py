"""The subjects at risk, and the warning where an observed mean's interval cannot hold."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from example_fits import fitted, model_of
from matplotlib.figure import Figure

import sm_recurrent as smr

INTERVAL = "The observed mean's interval"


def staircase(n=50, **columns):
    """Subject i has one event, at time i, and is followed to time 100 + i."""
    ids = np.arange(1, n + 1)
    gaps = np.column_stack([ids, np.full(n, 100.0)]).ravel()
    data = pd.DataFrame({"id": ids.repeat(2), "gap": gaps, "event": np.tile([1, 0], n)})
    return data.assign(**columns)


def said(model, times, **arguments):
    """The warnings about the interval."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.mean_events(times, **arguments)
    return " ".join(str(each.message) for each in caught if INTERVAL in str(each.message))


@pytest.mark.filterwarnings(f"ignore:{INTERVAL}", "ignore:Follow-up ends")
def test_those_whose_follow_up_ends_at_a_time_are_at_risk_then(trial):
    last = trial.groupby("id").tail(1)
    times = [2.0, 0.0, last["stop"].iloc[0], 99.0]
    found = model_of().mean_events(times, by="trt")
    expected = [(last["stop"][last["trt"] == arm] >= t).sum() for arm in (0, 1) for t in times]
    assert found.at_risk.tolist() == expected and found.at_risk.dtype == np.int64
    assert found.at_risk.index.equals(found.summary_frame().index)
    header, row = str(found).splitlines()[1:3]
    assert header.endswith("at risk") and row.endswith(f" {expected[0]}")


@pytest.mark.parametrize(("kind", "expected"), [("freq_weights", 80), ("prob_weights", 40)])
def test_copies_are_at_risk_but_sampling_weights_are_not(kind, expected):
    model = model_of("1", staircase(w=2), max_gaps=1, **{kind: "w"})
    assert model.mean_events(111).at_risk.item() == expected


def test_a_fitted_mean_has_nobody_at_risk():
    found = fitted("all pooled").mean_events(1, nsim=64)
    assert not hasattr(found, "at_risk") and "at risk" not in str(found)


def test_the_interval_holds_from_the_tenth_event_while_thirty_are_followed():
    model = model_of("1", staircase(), max_gaps=1)
    assert not said(model, [0, 10, 60, 121])
    assert "had an event by time 9.9: it holds from time 10 to 121." in said(model, [0.5, 9.9, 60])
    assert "too few remain at time 122 (29 at risk): it holds from time 10 to 121." in said(
        model, [60, 121.5, 122]
    )
    with pytest.warns(smr.DataWarning, match=INTERVAL):
        assert "holds from time 10 to 121" in " ".join(str(model.mean_events(122)).split())


def test_the_named_times_can_be_asked_for():
    model = model_of("1", staircase().assign(gap=lambda d: d["gap"] / 7), max_gaps=1)
    first, last = re.search(r"from time (\S+) to (\S+)\. ", said(model, 0.1)).groups()
    assert (first, last) == ("1.429", "17.28") and not said(model, [float(first), float(last)])


def test_each_group_has_its_own_times():
    data = staircase(90, arm=lambda d: np.where(d["id"] <= 20, "small", "large"))
    text = said(model_of("1", data, max_gaps=1), 60, by="arm")
    assert "For arm = 'small', too few remain at time 60 (20 at risk): it holds at no time" in text
    assert "large" not in text


def test_many_events_of_a_few_subjects_do_not_count():
    rows = [(i, 0.01, 1) for i in range(9) for _ in range(20)] + [(i, 5, 0) for i in range(100)]
    model = model_of("1", pd.DataFrame(rows, columns=["id", "gap", "event"]), max_gaps=1)
    assert "too few subjects have had an event" in said(model, 1)


def test_the_dead_are_not_lost_to_follow_up():
    data = staircase(death=lambda d: 1 - d["event"])
    assert not said(model_of("1", data, max_gaps=1, terminal="death ~ 1"), [149, 150, 200])


def test_the_time_alive_needs_deaths_if_there_can_be_any():
    data = staircase(death=lambda d: 1 - d["event"])
    dying = model_of("1", data, max_gaps=1, terminal="death ~ 1")
    assert "too few subjects have died by time 109" in said(dying, 109, measure="alive")
    assert not said(dying, 110, measure="alive")
    assert not said(model_of("1", data, max_gaps=1), [1, 149], measure="alive")


def test_unequal_sampling_weights_need_more_subjects():
    """Weights of 1 and 3 have an efficiency of 2 ** 2 / 5, so 13 and 38 subjects are needed."""
    model = model_of("1", staircase(w=lambda d: 1 + d["id"] % 2 * 2), max_gaps=1, prob_weights="w")
    assert "it holds from time 13 to 113." in said(model, 1)


def test_clusters_must_be_many_too():
    data = staircase(90, three=lambda d: (d["id"] - 1) // 3, six=lambda d: (d["id"] - 1) // 6)
    model = model_of("1", data, max_gaps=1)
    # The tenth cluster's first event is subject 28's. Subject 18 is the last of the sixth.
    assert "it holds from time 28 to 118." in said(model, 1, cluster="three")
    assert "(90 at risk, in 15 clusters): it holds at no time" in said(model, 95, cluster="six")


def test_six_loaders_are_too_few(public_file):
    data = pd.read_csv(public_file("hydraulic.csv"))
    model = smr.DVineModel.from_formula("Surv(gap, event) ~ 1", data, groups="machine", pool_from=1)
    assert "(6 at risk): it holds at no time" in said(model, 1000)
    with pytest.warns(smr.DataWarning) as caught:
        model.fit().plot_mean_events(ax=Figure().subplots())
    assert any("holds at no time" in str(each.message) for each in caught)


def test_a_trial_in_mid_follow_up_gets_no_warning():
    data = smr.datasets.load_terminal_example().query("id <= 200")
    assert not said(model_of(data=data, pool_from=1), [1, 2], by="trt")


def test_a_band_is_faint_where_it_does_not_hold():
    with pytest.warns(smr.DataWarning, match=INTERVAL):
        found = model_of("1", staircase(), max_gaps=1).mean_events(np.arange(1.0, 140))
    faint, full = found.plot(Figure().subplots()).collections
    ranges = [np.ptp(each.get_paths()[0].vertices[:, 0]) for each in (faint, full)]
    assert ranges == [138, 111] and full.get_paths()[0].vertices[:, 0].min() == 10


@pytest.mark.filterwarnings("ignore:.*inverse chance of staying")
def test_skewed_counts_are_covered_where_there_is_no_warning():
    """Poisson events at the rate 2, with a gamma frailty of variance 1. The last subject stays."""
    rng, times, covered = np.random.default_rng(0), np.array([0.01, 1.0, 3.0]), []
    for _ in range(300):
        end = np.append(rng.exponential(0.8, 149), 3.0)
        whose = np.arange(150).repeat(rng.poisson(2 * rng.gamma(1, 1, 150) * end))
        time = np.append(rng.random(len(whose)) * end[whose], end)
        data = pd.DataFrame({"id": np.append(whose, range(150)), "time": time})
        data["event"] = data.index < len(whose)
        model = smr.DVineModel.from_formula("Recur(time, event) ~ 1", data, groups="id", max_gaps=1)
        with pytest.warns(smr.DataWarning, match=r"by time 0.01 and too few remain at time 3 "):
            table = model.mean_events(times).summary_frame()
        covered.append((table["ci_lower"] < 2 * times) & (2 * times < table["ci_upper"]))
    assert np.mean(covered, axis=0)[1] > 0.9


def test_only_the_first_few_groups_are_described():
    model = model_of("1", staircase(g=lambda d: d["id"] % 6), max_gaps=1)
    text = said(model, 60, by="g")
    assert text.count("For g = ") == 4 and "fails in the same way for g = 4, 5." in text
    assert "in the same way" not in said(model, 60, by="I(g > 2)")


def test_clusters_that_have_died_are_not_lost_either():
    data = staircase(90, death=lambda d: 1 - d["event"], three=lambda d: (d["id"] - 1) // 3)
    assert not said(model_of("1", data, max_gaps=1, terminal="death ~ 1"), 189, cluster="three")
