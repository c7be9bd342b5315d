"""Closing rows, counts of events, rare levels, and a resolution in the wrong unit."""

import pickle

import numpy as np
import pandas as pd
import pytest
from example_fits import model_of
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from printouts import words
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import sm_recurrent as smr
from sm_recurrent.search.brier import outcomes

SHAPES = ["Surv(gap, event)", "Surv(start, stop, event)", "Recur(stop, event)"]


def closed(data, later):
    """A fifth of the subjects are last seen `later` than their first event."""
    data = data[(data["id"] % 5 > 0) | (data["start"] == 0)]
    last = data[(data["id"] % 5 == 0) & (data["event"] == 1)]
    closing = last.assign(start=last["stop"], stop=last["stop"] + later, gap=later, event=0)
    return pd.concat([data, closing], ignore_index=True)


def build(data, left=SHAPES[0], kind=smr.DVineModel, **options):
    return kind.from_formula(f"{left} ~ 1", data, groups="id", **options)


@pytest.mark.parametrize("left", SHAPES)
@pytest.mark.parametrize("weights", ["total", "per-gap"])
def test_a_closing_row_at_an_event_acts_as_one_an_instant_later(trial, left, weights):
    same, later = (
        build(closed(trial, t), left, smr.TwoStageModel, max_gaps=3, weights=weights)
        for t in (0.0, 1e-7)
    )
    for model in same, pickle.loads(pickle.dumps(same)):
        u = model.pseudo_observations
        assert_allclose(u, later.pseudo_observations[u.index], rtol=1e-12)
        assert model.describe().plateau == pytest.approx(later.describe().plateau)
    assert "as complete" not in words(same.fit().summary())


def test_without_that_row_the_history_is_complete(trial):
    data = closed(trial, 0.0)
    for arguments in {"data": data[data["gap"] > 0]}, {"data": data, "subset": data["gap"] > 0}:
        model = build(kind=smr.TwoStageModel, max_gaps=3, **arguments)
        short = (data["gap"] == 0).sum()
        assert f"as complete: {short} subjects" in words(model.fit().summary())


def test_a_history_that_reaches_the_last_gap_is_complete_though_closed(trial):
    last = trial[trial.groupby("id").cumcount() == 2].query("event == 1")
    data = pd.concat([trial, last.assign(gap=0.0, event=0)], ignore_index=True)
    for gaps in 2, 3:
        found, expected = (build(d, max_gaps=gaps).describe().plateau for d in (data, trial))
        assert found == expected


@pytest.fixture
def long_histories():
    return smr.datasets.load_terminal_example().assign(
        death=lambda d: d["death"] * (d["id"] % 5 > 0)
    )


@pytest.mark.parametrize("terminal", [None, "death ~ 1"])
@pytest.mark.filterwarnings("ignore:.*inverse chance of staying")
def test_closed_follow_up_is_known_to_the_mean_the_plot_and_simulation(long_histories, terminal):
    data = closed(long_histories, 0.0)
    model = build(data, pool_from=1, trunc_level=1, terminal=terminal)
    ends = data[data["gap"] == 0].set_index("id")["stop"]
    for each in model, pickle.loads(pickle.dumps(model)):
        assert "end at an event" not in words(each.mean_events(1))
    res = model.fit()
    new = pd.concat(res.simulate(rng=seed).assign(seed=seed) for seed in range(3))
    new = new[new["id"].isin(ends.index)]
    assert (new["stop"] <= new["id"].map(ends) * (1 + 1e-9)).all()
    assert new.groupby(["seed", "id"]).size().max() > 2
    censored = model.plot_records(250, Figure().subplots()).lines[1].get_xdata()
    assert np.isin(ends.round(9), censored.round(9)).all()


def test_closed_follow_up_counts_as_censored_in_the_brier_score():
    """Subjects a and b have an event at 1, where a's follow-up ends. So only b shows what happens
    after it, and its later records count for both."""
    rows = [("a", 1, 1), ("a", 0, 0), ("b", 0.5, 1), ("b", 1, 1), ("b", 9, 0)]
    model = build(pd.DataFrame(rows, columns=["id", "gap", "event"]), pool_from=1)
    assert_allclose(outcomes(model._problem.sample, 2.0)[1], [1, 1, 2, 1])


def test_tied_events_may_stand_after_their_closing_row():
    rows = [(1, 0, 5, 1), (1, 5, 5, 0), (1, 5, 5, 1), (2, 0, 0, 0), (2, 0, 3, 1), (3, 0, 9, 0)]
    data = pd.DataFrame(rows, columns=["id", "start", "stop", "event"])
    with pytest.warns(smr.DataWarning, match="The observed mean's interval"):
        found = build(data, SHAPES[1], resolution=1, max_gaps=2).mean_events(1)
    assert "The records of 1 subject end at an event" in words(found)


def test_counts_of_events_are_named_as_such(trial):
    counts = trial["event"] * (1 + (trial.index % 7 == 0) + (trial.index % 21 == 0))
    with pytest.raises(smr.RecordError, match=r"look like counts of events.* write event > 0") as e:
        model_of(data=trial.assign(event=counts))
    assert e.value.subjects == trial["id"][counts > 1].unique().tolist()
    with pytest.raises(smr.RecordError, match="look like counts"):
        model_of(data=trial.assign(event=counts.clip(1)))
    with pytest.raises(smr.RecordError, match="If it counts events, write event > 0"):
        model_of(data=trial.assign(event=2 * trial["event"]))
    data = trial.assign(event=counts)
    found = smr.DVineModel.from_formula("Surv(gap, event > 0) ~ 1", data, groups="id")
    assert_allclose(found.endog, model_of().endog)


def test_codes_outside_the_subset_are_not_blamed(trial):
    data = trial.assign(event=trial["event"].mask(trial.index.isin([2, 5]), -1))
    assert data["id"][2] != data["id"][5]
    with pytest.raises(smr.RecordError, match="has the codes") as caught:
        model_of(data=data, subset=data.index != 2)
    assert caught.value.subjects == [data["id"][5]]
    with pytest.warns(smr.DataWarning, match="subset leaves out a row in mid-history"):
        model_of(data=data, subset=data["event"] >= 0)


def test_tumours_are_counts_and_causes_of_death_are_codes(public_file, bladder):
    skin = pd.read_csv(public_file("skin.csv"))
    with pytest.raises(smr.RecordError, match="look like counts"):
        smr.DVineModel.from_formula("Recur(time, count) ~ 1", skin, groups="id")
    with pytest.raises(smr.RecordError, match="status has the codes"):
        smr.DVineModel.from_formula("Surv(start, stop, status) ~ 1", bladder, groups="id")


@pytest.mark.parametrize("rounding", ["nearest", "down"])
@pytest.mark.parametrize("resolution", [1e4, 86400])
def test_a_resolution_beyond_every_gap_is_refused(rounding, resolution):
    with pytest.raises(smr.RecordError, match=f"resolution={resolution:g} is far longer"):
        model_of(resolution=resolution, rounding=rounding)


@pytest.mark.parametrize(("per_day", "resolution"), [(24, 1), (86400, 1), (1, 1 / 7)])
def test_a_resolution_in_a_shorter_unit_is_questioned(trial, per_day, resolution):
    data = trial.assign(gap=np.ceil(trial["gap"] * 3650) * per_day)
    with pytest.warns(smr.DataWarning, match=f"another unit.* give resolution={per_day}\\.$"):
        model_of(data=data, resolution=resolution)
    model_of(data=data, resolution=per_day)


@pytest.fixture
def sites(trial):
    usual = np.where(trial["id"] % 3, "north", "south")
    return trial.assign(
        last=np.where(trial["id"] == 7, "west", usual),
        first=np.where(trial["id"] == 7, "east", usual),
        dummy=1.0 * (trial["id"] == 7),
        # Subject 7 is the only untreated one in the west.
        mixed=np.where(
            (trial["id"] == 7) | ((trial["trt"] == 1) & (trial["id"] < 99)), "west", "north"
        ),
    )


@pytest.mark.parametrize(
    ("right", "options", "level"),
    [
        ("last", {}, "'west' of last"),
        ("first", {}, "'east' of first"),
        ("dummy", {}, "1 of dummy"),
        ("trt * mixed", {}, "0 of trt with 'west' of mixed"),
        ("1", {"dependence": "~ last"}, "'west' of last"),
    ],
)
def test_cross_validation_names_a_level_of_one_subject(sites, right, options, level):
    shuffled = sites.sort_values(["age", "id", "start"])
    models = {"plain": model_of("1"), "rare": model_of(right, shuffled, **options)}
    with pytest.warns(smr.DataWarning, match="fits failed"):
        found = smr.cross_validate(models, 2)
    cause = found.failed["rare", found.folds[7]]
    assert cause.startswith(f"Only subject 7 has the level {level}, so") and "Merge" in cause


def test_so_does_a_bootstrap_of_subjects(sites):
    res = model_of("last", sites, max_gaps=1).fit()
    with pytest.warns(ConvergenceWarning, match="Only subject 7 has the level 'west' of last"):
        failed = res.bootstrap(400, "subjects", rng=1).failed_replicates
    # A subject is missed with a chance of 1 / e: that is 147 times, give or take 10.
    assert 120 < len(failed) < 175 and failed.str.contains("Merge that level").all()


def test_a_sandwich_has_no_error_for_a_level_of_one_subject_or_cluster(sites):
    model = model_of("last", sites)
    with pytest.warns(smr.DataWarning, match="Only subject 7 has .* robust errors"):
        robust = model.fit(cov_type="HC0")
    assert robust.bse["last[T.west]"] < model.fit().bse["last[T.west]"] / 3
    model = model_of("I(centre == 3)", sites)
    with pytest.warns(smr.DataWarning, match="all in one cluster"):
        model.fit(cov_type="cluster", cov_kwds={"groups": "centre"})
    model.fit(cov_type="HC0")
