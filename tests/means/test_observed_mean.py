"""The mean number of events without a model."""

import pickle

import numpy as np
import pandas as pd
import pytest
from example_fits import model_of
from numpy.testing import assert_allclose

import sm_recurrent as smr
from sm_recurrent.means.curves import Groups
from sm_recurrent.means.observed import observed_like_the_fit, tabulated

# Most of these cases are small. test_observed_support.py tests the warning that they get.
pytestmark = pytest.mark.filterwarnings("ignore:The observed mean's interval")

DAYS = [365, 730, 1460]
#: A has events at 1 and 3 and leaves at 5. B has one at 2 and dies at 3. C dies at 2. D has one
#: at 4 and leaves at 6.
BY_HAND = pd.DataFrame(
    {
        "id": [*"AAABBCDD"],
        "gap": [1.0, 2, 2, 2, 1, 2, 4, 2],
        "event": [1, 1, 0, 1, 0, 0, 1, 0],
        "death": [0, 0, 0, 0, 1, 1, 0, 0],
    }
)


def readmissions(data, **options):
    formula = "Surv(time, event) ~ chemo"
    return smr.DVineModel.from_formula(formula, data, groups="id", max_gaps=2, **options)


def assert_matches(found, estimates, errors, tolerance=0.002):
    assert_allclose(found.summary_frame()["estimate"], estimates, atol=tolerance)
    assert_allclose(found.summary_frame()["se"], errors, rtol=0.02)


@pytest.mark.filterwarnings("ignore:.*inverse chance of staying")
def test_readmission_matches_r(readmission):
    censored, joint = readmissions(readmission), readmissions(readmission, terminal="death ~ 1")
    assert_matches(censored.mean_events(DAYS), [0.6383, 1.0131, 1.5341], [0.0779, 0.1073, 0.1455])
    assert_matches(joint.mean_events(DAYS), [0.6019, 0.9096, 1.2937], [0.0723, 0.0932, 0.1157])
    assert_matches(
        joint.mean_events(DAYS, by="chemo"),
        [0.7457, 1.1589, 1.6348, 0.4717, 0.6816, 0.9692],
        [0.1332, 0.1729, 0.2019, 0.0663, 0.0802, 0.1195],
    )
    alive = joint.mean_events(DAYS, measure="alive")
    assert_matches(alive, [338.50, 637.98, 1177.69], [3.84, 10.07, 24.92], 0.01)


def test_the_rate_is_the_events_over_the_time_alive(readmission):
    model = readmissions(readmission, terminal="death ~ 1")
    events, alive, rate = (
        model.mean_events(730, "chemo", measure).contrast().iloc[0]
        for measure in ("events", "alive", "rate")
    )
    assert rate["estimate"] == pytest.approx(events["estimate"] / alive["estimate"])
    # R's package WA. Its figures result if an arm's time alive is integrated only up to the arm's
    # last readmission or death before day 730, which falls on day 723 and on day 718.
    lived = model.mean_events([718, 723, 730], "chemo", "alive").summary_frame()["estimate"]
    untreated = lived["NonTreated", 723] / lived["NonTreated", 730]
    treated = lived["Treated", 718] / lived["Treated", 730]
    as_in_wa = rate[["estimate", "ci_lower", "ci_upper"]] * untreated / treated
    assert_allclose(as_in_wa, [0.655, 0.446, 0.963], atol=0.002)


@pytest.mark.parametrize(
    ("terminal", "expected"),
    [("state ~ 1", [0.6446, 0.8922, 0.9676]), (None, [0.8288, 1.3928, 1.6791])],
)
def test_colorectal_matches_r(public_file, terminal, expected):
    data, formula = (
        pd.read_csv(public_file("colorectal.csv")),
        "Surv(time0, time1, new.lesions) ~ 1",
    )
    model = smr.DVineModel.from_formula(formula, data, groups="id", max_gaps=2, terminal=terminal)
    assert_allclose(model.mean_events([1, 2, 3]).summary_frame()["estimate"], expected, atol=0.002)


def test_a_case_worked_by_hand():
    found = model_of("1", BY_HAND, max_gaps=1).mean_events([0, 0.5, 2, 3, 6]).summary_frame()
    # 4, 4, 3 and 2 are at risk at the events.
    assert_allclose(found["estimate"], [0, 0, 1 / 2, 5 / 6, 4 / 3])
    # By time 2 each subject expected 1/2 an event, and had 1 or 0: the influences are 1/8 in size.
    # At time 3, A gains (1 - 1/3) / 3, and B and D lose 1/9.
    influences = np.array([1, 1, -1, -1]) / 8 + np.array([2, -1, 0, -1]) / 9
    assert_allclose(found["se"].iloc[:4], [0, 0, 1 / 4, np.linalg.norm(influences)], atol=1e-8)
    assert_allclose(found.loc[2, "ci_upper"], 0.5 * np.exp(1.959964 * 0.5), rtol=1e-6)
    assert (found.loc[0.5] == 0).all()

    joint = model_of("1", BY_HAND, max_gaps=1, terminal="death ~ 1")
    # The chance of being alive just before the events is 1, 1, 3/4 and 1/2.
    for measure, expected in {"events": 1.0, "alive": 2 + 3 / 4 + 1, "rate": 1 / 3.75}.items():
        assert joint.mean_events(5, measure=measure).summary_frame().iloc[0, 0] == pytest.approx(
            expected
        )


def with_deaths(trial, n=25):
    data = trial[trial["id"] <= n].assign(gap=lambda d: np.ceil(d["gap"] * 10) / 10)
    last = ~data["id"].duplicated(keep="last")
    return data.assign(death=last & (data["id"] % 3 > 0), w=1.0 + data["id"] % 4)


@pytest.mark.filterwarnings("ignore:age has missing values")
def test_the_variance_is_that_of_the_derivatives_in_the_weights(trial):
    data = with_deaths(trial, 12)
    # One subject's gaps end before its follow-up does.
    data.loc[data.index[data["id"].duplicated()][0], "age"] = np.nan

    def table(weights):
        model = model_of("age", data, max_gaps=1, terminal="death ~ 1", prob_weights=weights)
        each = (model.mean_events([0.5, 1.25, 2], measure=m) for m in ("events", "alive", "rate"))
        return pd.concat(found.summary_frame() for found in each)

    found = table(data["w"])
    moved = [table(data["w"] * (1 + 1e-6 * (data["id"] == i)))["estimate"] for i in range(1, 13)]
    influences = (np.array(moved) - found["estimate"].to_numpy()) / 1e-6
    assert_allclose(found["se"], np.linalg.norm(influences, axis=0), rtol=1e-4, atol=1e-8)


@pytest.mark.parametrize("measure", ["events", "alive", "rate"])
def test_frequency_weights_equal_the_copies(trial, measure):
    data = with_deaths(trial)
    copies = pd.concat(
        data[data["w"] > i].assign(id=lambda d, i=i: d["id"] + 100 * i) for i in range(4)
    )
    weighted, copied = (
        model_of("1", frame, max_gaps=2, terminal="death ~ 1", freq_weights=weights)
        .mean_events([0.5, 1.5], "trt", measure)
        .summary_frame()
        for frame, weights in ((data, "w"), (copies, None))
    )
    assert_allclose(weighted, copied, atol=1e-7)


def test_late_entrants_are_left_out(trial):
    first = trial.groupby("id")["gap"].transform("first")
    data = trial.assign(entry=np.where(trial["id"] % 3, 0.0, first / 2))
    found = model_of("1", data, entry="entry").mean_events(1.0)
    expected = model_of("1", data[data["entry"] == 0]).mean_events(1.0)
    assert_allclose(found.summary_frame(), expected.summary_frame())
    assert "entered late: 100 subjects" in str(found)
    with pytest.raises(smr.RecordError, match="No subject was followed from time zero"):
        model_of("1", data.assign(entry=first / 2), entry="entry").mean_events(1.0)


def test_ties_survive_any_time_unit(trial):
    data = with_deaths(trial, 300)
    found = [
        model_of("1", data.assign(gap=data["gap"] * unit), terminal="death ~ 1")
        .mean_events(np.array([0.3, 0.7, 1.1]) * unit)
        .summary_frame()
        for unit in (10, 1, 1 / 365.25)
    ]
    assert_allclose(found[1:], [found[0]] * 2)


def test_contrasts_of_independent_groups():
    found = model_of().mean_events([1.0, 0.5], by="trt")
    table = found.summary_frame()
    (a, b), (u, v) = (table[name].to_numpy().reshape(2, 2) for name in ("estimate", "se"))
    difference, ratio = found.contrast("difference"), found.contrast("ratio", alpha=0.1)
    assert table.index.names == ["trt", "time"] and list(ratio.index) == [(1, 1.0), (1, 0.5)]
    assert_allclose(difference["ci_upper"], b - a + 1.959964 * np.hypot(u, v), rtol=1e-5)
    assert_allclose(ratio["ci_lower"], b / a / np.exp(1.644854 * np.hypot(u / a, v / b)), rtol=1e-6)
    limit = found.contrast("ratio", alpha=ratio["pvalue"].iloc[0]).iloc[0]
    assert min(abs(limit[["ci_lower", "ci_upper"]] - 1)) < 1e-9


def test_a_capped_mean_adds_up_the_chances_of_each_event(trial):
    # Without censoring, that is the plain mean of the capped counts.
    data = smr.simulate(50, smr.Archimedean("clayton", tau=0.5), [smr.weibull(1, 1)] * 4, rng=1)
    problem, times = model_of("1", data, max_gaps=2)._problem, np.array([0.5, 2.0, 1e3])
    groups = Groups.of(problem, None, {})
    (mean,) = observed_like_the_fit(problem, groups)
    ends = data.groupby("id").head(2)["stop"].to_numpy()
    counts = (ends[:, None] <= times).reshape(50, 2, 3).sum(axis=1)
    found = tabulated([mean], groups, times, "events")
    assert_allclose(found.estimate[0], counts.mean(0), atol=1e-12)
    assert_allclose(found.variance[0], counts.var(0) / 50, atol=1e-12)


def test_beyond_follow_up_there_is_no_estimate():
    with pytest.warns(smr.DataWarning, match="Follow-up ends at 6"):
        found = model_of("1", BY_HAND, max_gaps=1).mean_events([6, 6.5])
    assert found.summary_frame().isna().all(axis=1).tolist() == [False, True]


def test_a_saved_model_divides_by_the_columns_that_it_holds():
    model = model_of("trt + age", max_gaps=2)
    loaded = pickle.loads(pickle.dumps(model))
    for by in "trt", "I(age > 60)":
        assert str(loaded.mean_events(1.0, by)) == str(model.mean_events(1.0, by))
    with pytest.raises(ValueError, match="original data frame"):
        loaded.mean_events(1.0, "centre")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((-1,), "none negative"),
        ((np.inf,), "finite"),
        ((1, "age"), "continuous covariate"),
        ((1, "nothing"), "nothing"),
        ((1, None, "deaths"), "events, alive, rate"),
    ],
)
def test_a_malformed_question(arguments, message):
    with pytest.raises(ValueError, match=message):
        model_of().mean_events(*arguments)


@pytest.mark.parametrize(("rounding", "gaps"), [("up", [1, 2, 3, 2, 4]), ("down", [0, 1, 3, 1, 4])])
def test_gaps_rounded_one_way_count_at_their_middles(rounding, gaps):
    """A has events at 0.5 and 2, and B at 1.5. Both are followed until 5 or later."""
    data = pd.DataFrame({"id": [*"AAABB"], "gap": gaps, "event": [1, 1, 0, 1, 0]})
    model = model_of("1", data, max_gaps=2, resolution=1, rounding=rounding)
    found = model.mean_events([0.4, 0.6, 1.6, 2.1])
    assert_allclose(found.summary_frame()["estimate"], [0, 0.5, 1, 1.5])
    assert "interval's middle" in str(found)


@pytest.mark.filterwarnings("ignore:x has missing values")
@pytest.mark.parametrize("terminal", [None, "death ~ 1"])
def test_a_missing_covariate_hides_no_event(terminal):
    data = BY_HAND.assign(x=[1, np.nan, 1, 0, np.nan, 1, 0, 0])
    expected = model_of("1", data, max_gaps=2, terminal=terminal).mean_events([2, 3, 4])
    model = model_of("x", data, max_gaps=2, terminal=terminal)
    for each in model, pickle.loads(pickle.dumps(model)):
        assert_allclose(each.mean_events([2, 3, 4]).summary_frame(), expected.summary_frame())
    if terminal is None:  # two events among four at risk, one among three, and one among two
        assert_allclose(expected.summary_frame()["estimate"], np.cumsum([2 / 4, 1 / 3, 1 / 2]))


@pytest.mark.filterwarnings("ignore:x has missing values")
def test_bad_rows_after_a_missing_covariate_stop_neither_the_fit_nor_the_mean():
    data = BY_HAND.assign(x=[1, np.nan, 1, 0, 0, 1, 0, 0], event=[1, 0, 0, 1, 0, 0, 1, 0])
    found = model_of("x", data, max_gaps=2).mean_events(1)
    assert found.summary_frame()["estimate"].item() == 0.25
    assert "1 subject end" in str(found)


def weekly():
    """60 subjects who are all followed to week 12, with events in weeks 1 to 11."""
    rng, weeks = np.random.default_rng(0), np.arange(1, 12)
    events = [(i, week, 1) for i in range(60) for week in rng.choice(weeks, i % 5, replace=False)]
    rows = events + [(i, 12, 0) for i in range(60)]
    data = pd.DataFrame(rows, columns=["id", "week", "event"]).sort_values(["id", "week"])
    before = data.groupby("id")["week"].shift(fill_value=0)
    return data.assign(before=before, death=(data["event"] == 0) & (data["id"] % 3 == 0))


@pytest.mark.filterwarnings("ignore:The terminal time is the sum")
@pytest.mark.parametrize("terminal", [None, "death ~ 1"])
@pytest.mark.parametrize("left", ["Recur(week, event)", "Surv(before, week, event)"])
@pytest.mark.parametrize(
    ("rounding", "last_weeks"),
    [("up", [0, 5, 6, 6, 11]), ("nearest", [0, 5, 5, 6, 11]), ("down", [0, 4, 5, 5, 11])],
)
def test_rounded_times_since_the_origin_count_in_their_step(terminal, left, rounding, last_weeks):
    data, times = weekly(), np.array([0.25, 5.25, 5.75, 6, 12])
    options = {"resolution": 1, "rounding": rounding, "terminal": terminal, "max_gaps": 2}
    model = smr.DVineModel.from_formula(f"{left} ~ 1", data, groups="id", **options)
    events = data[data["event"] == 1]
    counts = np.array([np.bincount(events["id"], events["week"] <= w, 60) for w in last_weeks])
    found = model.mean_events(times).summary_frame()
    assert_allclose(found["estimate"], counts.mean(axis=1))
    assert_allclose(found["se"], counts.std(axis=1) / 60**0.5, atol=1e-8)
    rate = model.mean_events(times, measure="rate").summary_frame()["estimate"]
    assert_allclose(rate, counts.mean(axis=1) / times)


@pytest.fixture
def first_rows_missing():
    """Subjects with short histories lack the age, so leaving them out would bias the mean."""
    data = smr.datasets.load_terminal_example()
    short = data.groupby("id")["stop"].transform("max") < 1.5
    return data.assign(
        x=(data["id"] % 7.0).mask(short & (data["start"] == 0)),
        flag=(data["id"] % 2 == 0).astype("boolean").mask(short & (data["id"] % 3 == 0)),
        arm=np.where(data["trt"], "b", "a"),
        centre=data["id"] % 40,
        w=1 + data["id"] % 3,
    )


@pytest.mark.filterwarnings("ignore:x has missing values")
@pytest.mark.parametrize(
    ("right", "options", "without"),
    [
        ("arm + centre + x", {}, {}),
        ("arm + centre", {"dependence": "~ x"}, {}),
        ("arm + centre", {"terminal": "death ~ x"}, {"terminal": "death ~ 1"}),
        ("arm + centre + x", {"prob_weights": "w"}, {"prob_weights": "w"}),
        ("arm + centre + x", {"freq_weights": "w"}, {"freq_weights": "w"}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*inverse chance of staying")
def test_a_covariate_missing_in_a_first_row_changes_no_mean(
    first_rows_missing, right, options, without
):
    model = model_of(right, first_rows_missing, max_gaps=3, **options)
    plain = model_of("1", first_rows_missing, max_gaps=3, **without)
    assert len(model.subjects) < len(plain.subjects)
    for arguments in {}, {"by": "arm"}, {"by": "arm", "cluster": "centre", "measure": "rate"}:
        expected = plain.mean_events([0.5, 1, 2], **arguments)
        for each in model, pickle.loads(pickle.dumps(model)):
            found = each.mean_events([0.5, 1, 2], **arguments)
            assert_allclose(found.summary_frame(), expected.summary_frame())
            assert found.at_risk.equals(expected.at_risk)


@pytest.mark.filterwarnings("ignore:x has missing values")
def test_a_subgroup_counts_its_subjects_outside_the_fit(first_rows_missing):
    subgroups = model_of("x", first_rows_missing, max_gaps=2).fit_by("arm")
    expected = model_of("1", first_rows_missing, max_gaps=2).mean_events(1, "arm").summary_frame()
    for arm, res in subgroups.items():
        assert_allclose(res.model.mean_events(1).summary_frame(), expected.loc[arm])


@pytest.mark.filterwarnings("ignore:flag has missing values")
def test_subjects_whose_group_is_missing_are_counted_in_a_warning(first_rows_missing):
    data = first_rows_missing
    model, known = model_of("flag", data, max_gaps=2), data["flag"].notna()
    expected = model_of("1", data[known], max_gaps=2).mean_events(1, "flag").summary_frame()
    for each in model, pickle.loads(pickle.dumps(model)):
        with pytest.warns(smr.DataWarning, match=f"missing for {data['id'][~known].nunique()} sub"):
            assert_allclose(each.mean_events(1, "flag").summary_frame(), expected)


@pytest.mark.parametrize(("rounding", "record"), [("up", np.ceil), ("down", np.floor)])
def test_whoever_leaves_as_a_step_begins_is_not_at_risk_in_it(rounding, record):
    """With follow-up in whole weeks, rounding the events changes no mean at a whole week."""
    rng = np.random.default_rng(0)
    end = rng.integers(1, 9, 200)
    whose = np.arange(200).repeat(rng.poisson(0.3 * end))
    events = pd.DataFrame({"id": whose, "week": rng.random(len(whose)) * end[whose], "event": 1})
    events = events[~np.floor(events).duplicated()]  # at most one a week
    data = pd.concat([events, pd.DataFrame({"id": range(200), "week": end, "event": 0})])

    def table(records, **options):
        formula, options = "Recur(week, event) ~ 1", {"groups": "id", "max_gaps": 2, **options}
        model = smr.DVineModel.from_formula(formula, records, **options)
        return model.mean_events([2, 5, 8]).summary_frame()

    rounded = table(data.assign(week=record(data["week"])), resolution=1, rounding=rounding)
    assert_allclose(rounded, table(data))
