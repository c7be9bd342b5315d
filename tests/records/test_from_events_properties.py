"""What `from_events` must do with any tables."""

import re
import warnings

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from records.cases import seeded

import sm_recurrent as smr

OPTIONS = {"groups": "id", "time": "day", "origin": "first", "end": "last", "values": ["cost"]}
days = st.integers(0, 12)
days_or_none = st.one_of(days, days, days, st.none())


@st.composite
def studies(draw):
    """Tables on so few days that ties of all kinds are common. Subject 0 always has follow-up."""
    follow_up = [(2, 10), *draw(st.lists(st.tuples(days_or_none, days_or_none), max_size=3))]
    subjects = pd.DataFrame(follow_up, columns=["first", "last"], dtype=float)
    subjects = subjects.assign(id=subjects.index, dose=-1, died=subjects.index % 2 == 0)
    ids = st.sampled_from([0, 0, 1, 1, 2, 3, 4])
    costs = st.sampled_from([0.1, 0.2, 0.7, 1e16])
    rows = draw(st.lists(st.tuples(ids, days_or_none, st.integers(0, 3), costs), max_size=14))
    events = pd.DataFrame([(0, 5, 0, 1.0), *rows], columns=["id", "day", "lasts", "cost"])
    events = events.astype({"day": float}).assign(over=lambda e: e["day"] + e["lasts"])
    moments = sorted(draw(st.sets(st.tuples(ids, days), max_size=6)))
    changes = pd.DataFrame(moments, columns=["id", "day"], dtype=int).assign(dose=lambda c: c.index)
    options = OPTIONS | {"terminal": "died", "until": draw(st.sampled_from([None, "over"]))}
    options["origin"] = draw(st.sampled_from(["first", None]))
    return {"events": events, "subjects": subjects, "changes": changes}, options


def converted(tables, options):
    """The records, and the warning's text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        records = smr.from_events(**tables, **options)
    assert [each.category for each in caught] in ([], [smr.DataWarning])
    return records, "".join(str(each.message) for each in caught)


def by_hand(subject, events, changes, options):
    """One subject's start, stop, event, count and dose, row by row."""
    events = events[events["id"] == subject.id].dropna().sort_values("day")
    changes = changes[changes["id"] == subject.id].sort_values("day")
    origin = subject.first if options["origin"] else events["day"].min()
    if not origin <= subject.last:
        return []
    episodes = []
    for event in events[events["day"].between(origin, subject.last)].itertuples():
        over = event.over if options["until"] else event.day
        if episodes and event.day <= episodes[-1]["over"]:
            episodes[-1] |= {"over": max(over, episodes[-1]["over"]), "n": episodes[-1]["n"] + 1}
        else:
            episodes.append({"day": event.day, "over": over, "n": 1})
    start = origin if options["origin"] else min(episodes.pop(0)["over"], subject.last)
    rows = []
    for episode in [*episodes, {"day": subject.last, "over": subject.last, "n": 0}]:
        for stop in [*(day for day in changes["day"] if start < day < episode["day"]), None]:
            n = episode["n"] if stop is None else 0
            stop = episode["day"] if stop is None else stop
            made = changes["day"] < start if n and start == stop else changes["day"] <= start
            dose = [subject.dose, *changes["dose"][made]][-1]
            rows.append([subject.id, start - origin, stop - origin, min(n, 1), n, dose])
            start = stop
        start = min(episode["over"], subject.last)
    return rows


@seeded(100)
@given(studies())
def test_the_records_are_those_of_a_loop_over_the_subjects(study):
    tables, options = study
    records, _ = converted(tables, options)
    expected = [
        row
        for subject in tables["subjects"].itertuples()
        for row in by_hand(subject, tables["events"], tables["changes"], options)
    ]
    assert (
        records[["id", "start", "stop", "event", "count", "dose"]].to_numpy().tolist() == expected
    )
    is_last = ~records["id"].duplicated(keep="last")
    assert (records["died"] == (is_last & (records["id"] % 2 == 0))).all()


@seeded(100)
@given(studies())
def test_every_event_and_every_subject_is_kept_or_counted(study):
    tables, options = study
    records, warning = converted(tables, options)

    def left_out(noun):
        return sum(map(int, re.findall(rf"(?:out|;) (\d+) {noun}", warning)))

    events = tables["events"]
    at_origin = 0
    if options["origin"] is None:
        is_first = events["day"] == events.groupby("id")["day"].transform("min")
        at_origin = (is_first & events["id"].isin(records["id"])).sum()
    assert records["count"].sum() + at_origin + left_out("event") == len(events)
    assert records["id"].nunique() + left_out("subject") == len(tables["subjects"])


@seeded(60)
@given(studies(), st.integers(0, 1000))
def test_the_order_of_the_rows_changes_nothing(study, seed):
    tables, options = study
    shuffled = {name: table.sample(frac=1, random_state=seed) for name, table in tables.items()}
    (found, said), (expected, warning) = (converted(each, options) for each in (shuffled, tables))
    assert_frame_equal(found, expected, check_exact=True)
    assert said == warning


#: A row's length, its number of events, the time until the next row, and its dose.
rows_of_records = st.tuples(
    st.integers(1, 9), st.integers(0, 3), st.integers(0, 2), st.integers(0, 2)
)


@st.composite
def some_records(draw):
    """Records with ties, episodes, changes within gaps, deaths, and last rows of length zero."""
    rows = []
    for subject in range(draw(st.integers(1, 4))):
        start, count = 0.0, 0
        for length, count, pause, dose in draw(st.lists(rows_of_records, max_size=5)):
            rows.append(
                (subject, start, start + length, min(count, 1), count, 2.5 * count, dose, False)
            )
            start += length + pause * (count > 0)
        last = draw(st.integers(0 if count or not start else 1, 4))
        rows.append((subject, start, start + last, 0, 0, 0.0, draw(days), draw(st.booleans())))
    columns = ["id", "start", "stop", "event", "count", "cost", "dose", "died"]
    return pd.DataFrame(rows, columns=columns)


@seeded(80)
@given(some_records(), st.booleans())
def test_records_turned_into_events_and_back_are_the_same_records(records, as_dates):
    def time(of, since_origin):
        day = 100 * of["id"] + since_origin
        return pd.Timestamp("2020-01-01") + pd.to_timedelta(day, unit="D") if as_dates else day

    ended = records.assign(over=records["start"].shift(-1))
    each = ended.loc[ended.index.repeat(ended["count"])]
    events = each[["id"]].assign(
        day=time(each, each["stop"]), over=time(each, each["over"]), cost=2.5
    )
    lasts = records.drop_duplicates("id", keep="last")
    subjects = lasts[["id", "died"]].assign(first=time(lasts, 0), last=time(lasts, lasts["stop"]))
    changes = records[["id", "dose"]].assign(day=time(records, records["start"]))
    found = smr.from_events(
        events, subjects, changes=changes, until="over", terminal="died", **OPTIONS
    )
    assert_frame_equal(found[list(records)], records, check_exact=True)


def test_a_study_of_many_blocks_of_subjects_gives_each_subject_its_own_records():
    rng = np.random.default_rng(0)
    events = pd.DataFrame(
        {"id": rng.integers(5000, size=40_000), "day": rng.integers(1, 60, 40_000)}
    )
    records = smr.from_events(events, groups="id", time="day", origin=0, end=60)
    expected = events.groupby(["id", "day"]).size().reset_index().to_numpy()
    assert (
        records.loc[records["event"] == 1, ["id", "stop", "count"]].to_numpy() == expected
    ).all()
    assert (records["start"] == records.groupby("id")["stop"].shift(fill_value=0)).all()
