"""`from_events` on tables that were worked by hand, on public studies, and on bad input."""

import copy
import datetime as dt
import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import sm_recurrent as smr

FORMULA = "Surv(start, stop, event) ~ 1"
ROWS = ["id", "start", "stop", "event", "count"]


def events_at(*times, **columns):
    return pd.DataFrame({"id": "a", "day": list(times), **columns})


def subjects(**columns):
    """By default a is followed from 10 to 30, and b from 0 to 5."""
    return pd.DataFrame({"id": ["a", "b"], "first": [10, 0], "last": [30, 5]} | columns)


def convert(events, table=None, **options):
    options = {"groups": "id", "time": "day", "origin": "first", "end": "last"} | options
    return smr.from_events(events, subjects() if table is None else table, **options)


def rows_of_a(records, *more):
    return records.loc[records["id"] == "a", [*ROWS[1:], *more]].to_numpy().tolist()


def test_the_records_have_every_subject_and_every_column():
    events = events_at(25, 12, 12, cost=[5.0, 1.5, 2.0], note="not carried")
    found = convert(events, subjects(arm=["x", "y"]), values=["cost"])
    expected = pd.DataFrame(
        [
            ("a", 0.0, 2.0, 1, 2, 3.5, 10, 30, "x"),
            ("a", 2.0, 15.0, 1, 1, 5.0, 10, 30, "x"),
            ("a", 15.0, 20.0, 0, 0, 0.0, 10, 30, "x"),
            ("b", 0.0, 5.0, 0, 0, 0.0, 0, 5, "y"),
        ],
        columns=[*ROWS, "cost", "first", "last", "arm"],
    )
    assert_frame_equal(found, expected)


def test_events_at_the_origin_and_at_the_end_count():
    assert rows_of_a(convert(events_at(10, 30))) == [[0, 0, 1, 1], [0, 20, 1, 1], [20, 20, 0, 0]]
    no_time = subjects(last=[10, 5])
    assert rows_of_a(convert(events_at(10), no_time)) == [[0, 0, 1, 1], [0, 0, 0, 0]]


def test_a_study_without_any_event_keeps_its_subjects():
    for events in events_at(12)[:0], pd.DataFrame(columns=["id", "day"]):
        found = convert(events, changes=events.assign(dose=1.0))
        assert found[ROWS].to_numpy().tolist() == [["a", 0, 20, 0, 0], ["b", 0, 5, 0, 0]]
        assert found["dose"].isna().all()


def test_the_first_events_can_form_the_origin():
    log = pd.DataFrame({"id": [2, 1, 1, 1, 1], "day": [7, 3, 3, 8, 8], "spent": [1, 2, 4, 8, 16]})
    found = smr.from_events(log, groups="id", time="day", origin=None, end=10, values="spent")
    assert list(found) == [*ROWS, "spent"]
    assert found.to_numpy().tolist() == [
        [1, 0, 5, 1, 2, 24],
        [1, 5, 7, 0, 0, 0],
        [2, 0, 3, 0, 0, 0],
    ]


def test_without_subjects_the_events_give_the_follow_up():
    log = events_at(12, 15, first=[10, None], last=30)
    found = smr.from_events(log, groups="id", time="day", origin="first", end="last")
    assert list(found) == ROWS
    assert rows_of_a(found) == [[0, 2, 1, 1], [2, 5, 1, 1], [5, 20, 0, 0]]


def test_an_episode_takes_in_the_events_that_begin_by_its_end():
    events = events_at(
        12, 13, 15, 19, 22, 28, over=[15, 14, 18, 19, 22, 40], cost=2 ** np.arange(6)
    )
    assert rows_of_a(convert(events, until="over", values=["cost"]), "cost") == [
        [0, 2, 1, 3, 7],
        [8, 9, 1, 1, 8],
        [9, 12, 1, 1, 16],
        [12, 18, 1, 1, 32],
        [20, 20, 0, 0, 0],
    ]


def test_an_episode_that_forms_the_origin_is_no_time_at_risk():
    events = events_at(12, 13, 20, over=[14, 16, 21])
    with pytest.warns(smr.DataWarning, match="1 event within the episode that forms the origin"):
        found = convert(events, subjects()[:1], origin=None, until="over")
    assert rows_of_a(found) == [[4, 8, 1, 1], [9, 18, 0, 0]]


@pytest.mark.parametrize("flags", [["Y", None], ["yes", ""], [1, 0], [True, False], [1.0, np.nan]])
def test_a_death_marks_the_last_row_alone(flags):
    found = convert(events_at(12, 30), subjects(died=flags), terminal="died")
    assert found["died"].dtype == bool
    assert found["died"].tolist() == [False, False, True, False]


def test_changes_cut_the_rows_and_act_after_an_event_at_their_time():
    changes = pd.DataFrame({"id": "a", "day": [14, 20, 30, 50], "dose": [1, 2, 3, 4]})
    found = convert(events_at(12, 20, 30), subjects(dose=[0, 9]), changes=changes)
    assert rows_of_a(found, "dose") == [
        [0, 2, 1, 1, 0],
        [2, 4, 0, 0, 0],
        [4, 10, 1, 1, 1],
        [10, 20, 1, 1, 2],
        [20, 20, 0, 0, 3],
    ]
    assert found["dose"].dtype == np.int64
    assert found["dose"].iloc[-1] == 9


def test_before_the_first_change_a_value_is_missing():
    changes = pd.DataFrame({"id": "a", "day": [14, 18], "ward": ["x", None]})
    found = convert(events_at(20), changes=changes)
    assert found["ward"].fillna("?").tolist() == ["?", "x", "?", "?", "?"]


def test_a_change_before_the_origin_or_within_an_episode_holds_when_risk_resumes():
    changes = pd.DataFrame({"id": "a", "day": [2, 5, 13, 14], "dose": [1, 2, 3, 4]})
    found = convert(events_at(12, over=15), subjects()[:1], until="over", changes=changes)
    assert rows_of_a(found, "dose") == [[0, 2, 1, 1, 2], [5, 20, 0, 0, 4]]


def test_an_event_at_the_origin_takes_the_values_of_the_origin_only_if_none_came_before():
    changes = pd.DataFrame({"id": "a", "day": [10], "dose": [5], "ward": ["new"]})
    found = convert(events_at(10), subjects(ward="old")[:1], changes=changes)
    assert found[["dose", "ward"]].to_numpy().tolist() == [[5, "old"], [5, "new"]]


def test_a_category_keeps_its_order_when_it_changes():
    table = subjects(ward=pd.Categorical(["low", "low"], ["low", "high"]))
    changes = pd.DataFrame({"id": "a", "day": [12, 14], "ward": ["high", "critical"]})
    ward = convert(events_at(20), table, changes=changes)["ward"]
    assert ward.cat.categories.tolist() == ["low", "high", "critical"]
    assert ward.tolist() == ["low", "high", "critical", "critical", "low"]


def test_flags_add_up_and_a_missing_value_stays_missing():
    events = events_at(12, 12, 15, 15, grave=["Y", "N", "y", "Y"], cost=[1, None, "2,5", "1"])
    found = convert(events, values=["grave", "cost"])
    assert_allclose(found[["grave", "cost"]], [[1, np.nan], [2, 3.5], [0, 0], [0, 0]])


def test_times_that_differ_by_rounding_are_one_time():
    table = pd.DataFrame({"id": ["a"], "first": [0.1 + 0.2], "last": [0.7 + 0.1]})
    found = convert(events_at(0.3, 0.6, 0.2 * 3, 0.8), table)
    assert found["count"].tolist() == [1, 2, 1, 0]
    assert (found["stop"] - found["start"]).iloc[[0, -1]].tolist() == [0, 0]
    single = convert(events_at(0.3, 0.8).astype({"day": "float32"}), table)
    assert single["count"].tolist() == [1, 1, 0]


def test_one_warning_counts_each_kind():
    table = pd.DataFrame(
        {"id": list("abcde"), "first": [10, None, 0, 9, 0], "last": [30, 5, None, 8, 1]}
    )
    events = pd.DataFrame(
        {"id": list("aaaaaaabdz"), "day": [1, 9, 31, None, None, None, 12, 3, 8, 1]}
    )
    changes = pd.DataFrame({"id": list("aayb"), "day": [None, 0, 1, 1], "dose": 1})
    with pytest.warns(smr.DataWarning) as caught:
        found = convert(events, table, changes=changes)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert str(caught[0].message).split(". If")[0].split("; ") == [
        "from_events left out 1 subject with no origin (subject 'b')",
        "1 subject with no end (subject 'c')",
        "1 subject whose end comes before the origin (subject 'd')",
        "1 event of no listed subject (subject 'z')",
        "2 events of the subjects left out (subjects 'b', 'd')",
        "3 events with no day (subject 'a')",
        "2 events before the origin (subject 'a')",
        "1 event after the end (subject 'a')",
        "1 change of no listed subject (subject 'y')",
        "1 change of the subjects left out (subject 'b')",
        "1 change with no day (subject 'a')",
    ]
    assert found["id"].tolist() == ["a", "a", "e"]


def dated(form):
    """The tables with their days as dates, which `form` writes."""

    def dates(days):
        return form(pd.Timestamp("2024-02-20") + pd.to_timedelta(days, unit="D"))

    table = subjects()
    events = events_at(12, 12, 25, over=[13, 14, 25])
    changes = pd.DataFrame({"id": ["a", "b"], "day": [17, -3], "dose": [1.0, 2.0]})
    return {
        "events": events.assign(day=dates(events["day"]), over=dates(events["over"])),
        "table": table.assign(first=dates(table["first"]), last=dates(table["last"])),
        "changes": changes.assign(day=dates(changes["day"])),
    }


IN_DAYS = [[0, 2, 1, 2], [4, 7, 0, 0], [7, 15, 1, 1], [15, 20, 0, 0]]


@pytest.mark.parametrize(
    "form",
    [
        lambda dates: dates,
        lambda dates: dates.dt.date,
        lambda dates: dates.dt.strftime("%Y-%m-%d"),
        lambda dates: dates.dt.tz_localize("Asia/Tokyo"),
        lambda dates: dates.astype("datetime64[s]"),
        lambda dates: dates - pd.Timestamp("2024-01-01"),
    ],
)
def test_dates_and_durations_become_the_unit(form):
    assert rows_of_a(convert(**dated(form), until="over")) == IN_DAYS
    weeks = convert(**dated(form), until="over", unit="weeks")
    assert_allclose(rows_of_a(weeks), np.divide(IN_DAYS, [7, 7, 1, 1]))


@pytest.mark.parametrize("end", ["2024-03-21", dt.date(2024, 3, 21), np.datetime64("2024-03-21")])
def test_one_date_can_serve_all_subjects(end):
    assert rows_of_a(convert(**dated(lambda dates: dates), until="over", end=end)) == IN_DAYS


@pytest.mark.parametrize("foreign", [pl.from_pandas, pa.Table.from_pandas])
def test_polars_frames_and_arrow_tables_give_the_same_records(foreign):
    tables = dated(lambda dates: dates.dt.date)
    found = convert(**{name: foreign(table) for name, table in tables.items()}, until="over")
    assert type(found) is pd.DataFrame
    expected = convert(**tables, until="over")
    assert_frame_equal(found[[*ROWS, "dose"]], expected[[*ROWS, "dose"]], check_dtype=False)


def test_the_arguments_are_neither_changed_nor_shared():
    tables = dated(lambda dates: dates)
    before = copy.deepcopy(tables)
    found = convert(**tables, until="over")
    found.loc[:, "dose"] = -1.0
    found.loc[:, "last"] = found["first"]
    for name, table in tables.items():
        assert_frame_equal(table, before[name])


@pytest.mark.parametrize(
    ("in_events", "in_subjects"),
    [
        ([1.0], [1, 2]),
        (pd.array([1], "Int64"), np.array([1, 2], "int8")),
        (["a"], pd.Categorical(["a", "b"], ["b", "a"])),
        ([b"a"], ["a", "b"]),
        ([1], [1, "b"]),
    ],
)
def test_ids_match_across_types_of_one_kind(in_events, in_subjects):
    found = convert(events_at(12, id=in_events), subjects(id=in_subjects))
    assert found.groupby("last")["event"].sum().to_dict() == {5: 0, 30: 1}


def test_ids_may_be_the_index_and_rows_may_be_empty():
    expected = convert(events_at(12))
    assert_frame_equal(convert(events_at(12).set_index("id"), subjects().set_index("id")), expected)
    padded = convert(events_at(12).reindex([7, 0]), subjects().reindex([0, 7, 1]))
    assert_frame_equal(padded, expected, check_dtype=False)


DATES = {"first": ["2024-01-01"] * 2, "last": ["2024-06-01"] * 2}
TWO_DOSES = pd.DataFrame({"id": "a", "day": [12, 12], "dose": [1, 2]})


@pytest.mark.parametrize(
    ("arguments", "message", "offenders"),
    [
        ({"table": subjects(id=["a", "a"])}, "subjects: id is listed twice .* subject 'a'", ["a"]),
        (
            {"events": events_at(12, id=1), "table": subjects(id=["1", "2"])},
            r"id holds numbers in the table of events \(1\), and text in that of subjects",
            [1],
        ),
        (
            {"changes": TWO_DOSES.assign(id=7)},
            "id holds numbers in the table of changes .* text in that of subjects",
            [7],
        ),
        ({"events": events_at(12, id="A ")}, "events: id differs only in case, spaces", ["A "]),
        ({"events": events_at(12, id=None)}, r"events: id is missing in 1 row \(index 0\)", []),
        (
            {"table": subjects(**DATES)},
            "day in the table of events holds numbers, and first in the table of subjects holds "
            "dates",
            [],
        ),
        ({"end": "2024-06-01"}, "events holds numbers, and the end holds dates", []),
        ({"changes": TWO_DOSES.assign(day="2024-01-05")}, "table of changes holds dates", []),
        (
            {"events": events_at("05/01/2024"), "table": subjects(**DATES)},
            "events: day holds text that is not a valid ISO date .* subject 'a'",
            ["a"],
        ),
        (
            {
                "events": events_at("2024-01-05"),
                "table": subjects(**DATES | {"last": ["2024-06-01", "9999-12-31"]}),
            },
            "subjects: last holds 9999-12-31, a placeholder.* subject 'b'",
            ["b"],
        ),
        (
            {"events": events_at(12, over=11), "until": "over"},
            "events: over is before day, so an episode ends before it begins, for subject 'a'",
            ["a"],
        ),
        (
            {"events": events_at(12, 14, over=[13, None]), "until": "over"},
            "events: over is missing.* subject 'a'. Fill it in",
            ["a"],
        ),
        ({"time": "days"}, "The table of events has no column 'days'. Did you mean 'day'", []),
        ({"end": "lost"}, "The table of subjects has no column 'lost'", []),
        ({"values": ["cost"]}, "The table of events has no column 'cost'", []),
        ({"terminal": "died"}, "The table of subjects has no column 'died'", []),
        ({"changes": TWO_DOSES}, "changes: dose has several values at one day .* 'a'", ["a"]),
        (
            {"table": subjects(died=["lost", "Y"]), "terminal": "died"},
            "subjects: died must be 1, true or yes .* 'lost' for subject 'a'",
            ["a"],
        ),
        (
            {"events": events_at(12, grade="mild"), "values": ["grade"]},
            "events: grade holds labels .* grade == 'mild'",
            [],
        ),
        (
            {"events": events_at(12, 13, cost=["12", "unknown"]), "values": ["cost"]},
            r"events: cost holds text that is not a number \('unknown'\) for subject 'a'",
            ["a"],
        ),
        ({"table": subjects(start=0)}, "'start' is a column of the table of subjects, and", []),
        (
            {"events": events_at(12, count=2), "values": ["count"]},
            "'count' is a column of the table of events in values, and .* Rename",
            [],
        ),
        (
            {"events": events_at(12, x=2), "table": subjects(x=1), "values": ["x"]},
            "'x' is a column of the table of subjects, and also .* events",
            [],
        ),
        ({"changes": events_at(12, last=3)}, "'last' is a column of the table of changes", []),
        ({"origin": 100}, "No subject is left: 2 subjects whose end comes before", ["a", "b"]),
    ],
)
def test_bad_tables_are_named_with_the_column_and_the_subjects(arguments, message, offenders):
    with pytest.raises(smr.RecordError, match=message) as caught:
        convert(**{"events": events_at(12)} | arguments)
    assert caught.value.subjects == offenders


def test_bad_arguments():
    alone = {"groups": "id", "time": "day", "origin": 0}
    with pytest.raises(smr.RecordError, match="events: last changes between rows for subject 'a'"):
        smr.from_events(events_at(1, 2, last=[5, 6]), end="last", **alone)
    with pytest.raises(ValueError, match="terminal names a column of the table of subjects"):
        smr.from_events(events_at(1, died=1), end=5, terminal="died", **alone)
    for end in None, np.nan, [30, 5]:
        with pytest.raises(ValueError, match="end must be one number or date, or the name"):
            convert(events_at(12), end=end)
    with pytest.raises(ValueError, match="Unknown unit"):
        convert(events_at(12), unit="day")
    with pytest.raises(TypeError, match="The subjects must be a pandas DataFrame"):
        convert(events_at(12), "subjects.csv")


@pytest.mark.parametrize(
    ("formula", "times", "options"),
    [
        ("day ~ 1", [1, 2, 3], {}),
        ("Recur(day, 1) ~ 1", [1, 2, 2], {}),
        ("Recur(day, 1) ~ 1", [0, 2, 3], {}),
        ("Recur(day, 1) ~ 1", [1, 2, None], {}),
        ("Recur(day, 1) ~ 1", [1, 2, 3], {"origin": 2}),
        ("Recur(day, day != 2) ~ 1", [1, 2, 3], {}),
        ("Recur(day, 1) ~ 1", ["2024-01-01", "2024-01-02", "2024-01-05"], {}),
        ("Surv(day, 1) ~ 1", ["2024-01-01", "2024-01-02", "2024-01-05"], {}),
        ("Surv(day, day + 5, 1) ~ 1", [1, 2, 3], {}),
        ("Surv(day, day + 5, 1) ~ 1", [1, 1, 9], {}),
        ("Recur(day, 1) ~ 1", [1, 2, 3], {"terminal": "day > 0 ~ 1"}),
    ],
)
def test_the_errors_that_a_table_of_events_causes_in_a_model_name_it(formula, times, options):
    with pytest.raises(ValueError, match=r"smr\.from_events"):
        smr.DVineModel.from_formula(formula, events_at(*times), groups="id", **options)


def test_every_model_takes_the_records():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"id": range(150), "first": 0, "last": 100, "died": rng.random(150) < 0.3})
    events = pd.DataFrame({"id": rng.integers(150, size=900), "day": rng.integers(1, 101, 900)})
    events["over"] = events["day"] + rng.integers(3, size=900)
    records = convert(events, table, until="over", terminal="died")
    at_risk = (records["stop"] - records["start"]).sum()
    for kind in smr.DVineModel, smr.ArchimedeanModel, smr.TwoStageModel:
        assert kind.from_formula(FORMULA, records, groups="id", max_gaps=2).fit().converged
    options = {"pool_from": 1, "trunc_level": 0, "margins": "exponential", "terminal": "died ~ 1"}
    options |= {"terminal_family": "independence", "terminal_margin": "exponential"}
    params = smr.DVineModel.from_formula(FORMULA, records, groups="id", **options).fit().params
    expected = np.array([records["event"].sum(), table["died"].sum()]) / at_risk
    assert_allclose(params[["lambda_1", "terminal_lambda"]], expected, rtol=1e-6)


# The values below are those of an independent implementation.


def means(records, groups, times, by=None, **options):
    model = smr.DVineModel.from_formula(FORMULA, records, groups=groups, max_gaps=1, **options)
    return lambda value: model.mean_events(times, by, value=value)


def assert_means(found, expected):
    estimate, se = np.transpose(expected)
    assert_allclose(found.summary_frame()["estimate"], estimate, atol=0.002)
    assert_allclose(found.summary_frame()["se"], se, rtol=0.02)


@pytest.mark.filterwarnings("ignore:The observed mean's interval")
def test_valveseat(valveseat):
    engines = valveseat[valveseat["status"] == 0].rename(columns={"time": "last"})
    replaced = valveseat[valveseat["status"] == 1]
    records = smr.from_events(replaced, engines, groups="id", time="time", origin=0, end="last")
    assert (records["event"].sum(), records["count"].sum()) == (46, 48)
    found = means(records, "id", [300, 600, 653])("count")
    assert_means(found, [(0.4634, 0.1096), (1.0143, 0.1738), (1.5427, 0.3117)])


def test_cdnow(public_file):
    log = pd.read_csv(public_file("cdnow.csv"))
    options = {"groups": "customer_id", "time": "date", "origin": None, "end": "1998-06-30"}
    with pytest.raises(smr.RecordError, match="events: date seems to hold dates written as num"):
        smr.from_events(log, **options)
    log["date"] = pd.to_datetime(log["date"].astype(str), format="%Y%m%d")
    records = smr.from_events(log, values=["dollar_value"], **options)
    assert (records["event"].sum(), records["count"].sum()) == (44_021, 45_708)
    assert_means(means(records, "customer_id", 365)("dollar_value"), [(57.571, 1.177)])


@pytest.mark.filterwarnings("ignore:The observed mean's interval")
@pytest.mark.filterwarnings("ignore:.*inverse chance of staying")
@pytest.mark.parametrize("library", [pd, pl])
def test_the_cdisc_pilot(public_file, library):
    adsl = library.read_csv(public_file("adsl.csv"))
    adae = library.read_csv(public_file("adae.csv"))
    severe = {"severe": adae["AESEV"] == "SEVERE"}
    adae = adae.assign(**severe) if library is pd else adae.with_columns(**severe)
    options = {"groups": "USUBJID", "time": "ASTDT", "origin": "TRTSDT", "end": "RFENDT"}
    with pytest.warns(smr.DataWarning) as caught:
        records = smr.from_events(adae, adsl, values=["severe"], terminal="DTHFL", **options)
    kinds = re.findall(r"(\d+) events (with no ASTDT|before the origin)", str(caught[0].message))
    assert kinds == [("11", "with no ASTDT"), ("54", "before the origin")]
    assert (records["count"].sum(), records["event"].sum()) == (1126, 637)
    assert records.query("stop == 0")["event"].sum() == 14
    assert (records["USUBJID"].nunique(), records["DTHFL"].sum()) == (254, 3)

    mean = means(records, "USUBJID", 180, "TRT01A", resolution=1)
    assert mean(None).at_risk.tolist() == [54, 25, 24]
    high_dose = np.array([0, 0.005, 0])  # one of its subjects has no time at risk
    for value, expected in {
        None: [(2.2191, 0.2252), (4.1863, 0.3480), (3.6896, 0.2809)],
        "count": [(3.7379, 0.4026), (7.2027, 0.6609), (6.5727, 0.5332)],
        "severe": [(0.0821, 0.0380), (0.2228, 0.0885), (0.3986, 0.1088)],
    }.items():
        table = mean(value).summary_frame()
        estimate, se = np.transpose(expected)
        assert (np.abs(table["estimate"] - estimate) <= 1e-4 + high_dose * estimate).all()
        assert_allclose(table["se"], se, rtol=0.02)


def test_readmission_from_its_three_tables(readmission):
    patients = readmission.groupby("id", as_index=False).last()
    patients = patients[["id", "t.stop", "chemo", "sex", "dukes"]].assign(late=False)
    stays = readmission[readmission["event"] == 1]
    changes = patients[["id"]].assign(**{"t.stop": 365, "late": True})
    records = smr.from_events(
        stays, patients, groups="id", time="t.stop", origin=0, end="t.stop", changes=changes
    )
    assert (records["stop"] > records["start"]).sum() == 1187
    formula = "Surv(start, stop, event) ~ chemo + sex + dukes + late"
    res = smr.DVineModel.from_formula(
        formula, records, groups="id", pool_from=1, trunc_level=1
    ).fit()
    assert res.llf == pytest.approx(-3271.6344, abs=1e-4)


@pytest.mark.parametrize(
    ("first", "later", "expected"),
    [
        (pd.Categorical([0, 1]), [True], pd.Categorical([0, 1, 1])),
        (pd.Categorical([False, True]), [1], pd.Categorical([False, True, True])),
        (1, pd.Categorical([3], [1, 2, 3]), pd.Categorical([1, 3, 1], [1, 2, 3])),
        (
            "low",
            pd.Categorical(["high"], ["low", "high"], ordered=True),
            pd.Categorical(["low", "high", "low"], ["low", "high"], ordered=True),
        ),
        (False, [2], [0.0, 2.0, 0.0]),
        (False, [True], [False, True, False]),
        (np.nan, ["x"], [np.nan, "x", np.nan]),
    ],
)
def test_a_covariate_in_both_tables_keeps_its_values_and_its_kind(first, later, expected):
    found = convert(events_at(12)[:0], subjects(x=first), changes=events_at(15, x=later))
    assert_frame_equal(found[["x"]], pd.DataFrame({"x": expected}))


def test_a_covariate_that_the_tables_code_differently_is_refused():
    with pytest.raises(smr.RecordError, match=r"x holds text in .* changes .* booleans in that"):
        convert(events_at(12), subjects(x=False), changes=events_at(15, x="Y"))


def test_a_blank_baseline_does_not_hold_for_an_event_at_the_origin():
    found = convert(events_at(10), subjects(x=[np.nan, 1]), changes=events_at(10, x=3))
    assert found["x"].tolist() == [3, 3, 1]


def test_names_of_columns():
    events = events_at(12, cost=2)
    assert_frame_equal(convert(events, values=None), convert(events))
    assert_frame_equal(convert(events, values=["cost", "cost"]), convert(events, values="cost"))
    for argument in {"groups": ["id"]}, {"time": events["day"]}:
        with pytest.raises(TypeError, match="must be the name of one column"):
            convert(events, **argument)


def test_changes_half_a_day_early_recover_the_effect_of_a_weekend():
    """An event comes on any day with a chance of 1 - exp(-0.03), or exp(-0.03 e) at weekends."""
    weekend = np.arange(141) % 7 >= 5
    hit = np.random.default_rng(0).random((400, 140)) < -np.expm1(-0.03 * np.exp(weekend[1:]))
    subject, day = np.nonzero(hit)
    table = pd.DataFrame({"id": range(400), "first": 0, "last": 140, "weekend": False})
    turns = np.flatnonzero(np.diff(weekend)) + 1
    changes = table[["id"]].merge(
        pd.DataFrame({"day": turns - 0.5, "weekend": weekend[turns]}), how="cross"
    )
    records = convert(pd.DataFrame({"id": subject, "day": day + 1}), table, changes=changes)
    options = {"pool_from": 1, "trunc_level": 0, "margins": "exponential", "resolution": 1}
    formula = "Surv(start, stop, event) ~ weekend"
    res = smr.DVineModel.from_formula(formula, records, groups="id", **options).fit()
    assert abs(res.params.iloc[-1] - 1) < 2 * res.bse.iloc[-1] < 0.1


def test_a_count_among_the_events_is_not_replaced_in_silence():
    visits = pd.DataFrame({"id": [1, 1, 2], "day": [10, 20, 15], "count": [3, 1, 2]})
    study = {"groups": "id", "time": "day", "origin": 0, "end": 30}
    with pytest.warns(smr.DataWarning, match="column 'count', which is not used.*values='found'"):
        assert smr.from_events(visits, **study)["count"].sum() == 3
    renamed = visits.rename(columns={"count": "found"})
    assert smr.from_events(renamed, values="found", **study)["found"].sum() == 6
    assert smr.from_events(visits.assign(count=1), **study)["count"].sum() == 3  # they agree
