"""A placeholder or an absurd length is named with its rows, and a real time never is."""

import datetime

import numpy as np
import pandas as pd
import pytest
from records import public
from records.cases import (
    GAPS,
    MODELS,
    ODD,
    PERIODS,
    POOLED,
    RESPONSES,
    TIMES,
    among_ordinary,
    build,
    fit,
    history,
    one_warning,
    ordinary,
    pooled_fit,
    subject,
)

import sm_recurrent as smr
from sm_recurrent.records.histories import extremes

ROW = len(ordinary())  # the label of the odd subject's first row
every_response = pytest.mark.parametrize("left", RESPONSES)

FORMS = {
    "text": lambda dates: dates,
    "text with a zone": lambda dates: [f"{date}T00:00:00Z" for date in dates],
    "text to 100 ns": lambda dates: [f"{date} 23:59:59.9999999" for date in dates],
    "dates": lambda dates: [datetime.date.fromisoformat(date) for date in dates],
    "datetimes": lambda dates: pd.Series(map(datetime.datetime.fromisoformat, dates), dtype=object),
    **{unit: lambda dates, unit=unit: np.array(dates, f"M8[{unit}]") for unit in ("s", "ms", "us")},
}


def dated(*periods, first="2020-01-06", form=FORMS["text"]):
    """Ordinary records as dates, and a censored subject for each (start, stop)."""
    data = ordinary()[["id", "start", "stop", "event"]]
    entry = np.datetime64(first) + data.id.to_numpy() * 5
    data = data.assign(**{n: (entry + data[n].to_numpy()).astype(str) for n in ("start", "stop")})
    odd = [
        data.iloc[:1].assign(id=ODD + i, start=a, stop=b, event=0)
        for i, (a, b) in enumerate(periods)
    ]
    data = pd.concat([data, *odd], ignore_index=True)
    data["entry"] = data.groupby("id").start.transform("first")
    return data.assign(**{n: form(data[n].tolist()) for n in ("start", "stop", "entry")})


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("start", "stop", "named"),
    [
        ("2020-03-01", "9999-12-31", "stop holds 9999-12-31"),
        ("2020-03-01", "2099-12-31", "stop holds 2099-12-31"),
        ("2020-03-01", "4712-12-31", "stop holds 4712-12-31"),
        ("2020-03-01", "3020-05-17", "stop holds 3020-05-17"),
        ("1900-01-01", "2020-03-01", "(start|origin) holds 1900-01-01"),
        ("1899-12-30", "2020-03-01", "(start|origin) holds 1899-12-30"),
        ("0001-01-01", "2020-03-01", "(start|origin) holds 0001-01-01"),
    ],
)
def test_a_placeholder_date_is_refused(form, start, stop, named):
    data = dated((start, stop), form=FORMS[form])
    for left, options in [(PERIODS, {}), (TIMES, {"origin": "entry"})]:
        with pytest.raises(smr.RecordError, match=rf"{named}.*1 row \(index {ROW}\)") as caught:
            build(data, left, **options)
        assert caught.value.subjects == [ODD]


def test_the_limits_of_nanoseconds_do_not_overflow():
    data = dated(("2020-03-01", "2020-04-01"), form=lambda dates: np.array(dates, "M8[ns]"))
    data.loc[ROW, ["start", "stop"]] = pd.Timestamp.min, pd.Timestamp.max
    with pytest.raises(smr.RecordError, match="start holds 1677-09-21 and stop holds 2262-04-11"):
        build(data, PERIODS)


def test_an_open_end_does_not_hide_dates_written_as_numbers():
    data = dated(
        ("2020-03-01", "9999-12-31"), form=lambda ds: [int(d.replace("-", "")) for d in ds]
    )
    with pytest.raises(smr.RecordError, match="stop seems to hold dates written as numbers"):
        build(data, TIMES)


def test_one_placeholder_does_not_hide_another():
    ends = ["2099-12-31", "2100-01-01", "2999-12-31", "9999-12-31"] * 20
    data = dated(("1900-01-01", "2020-03-01"), *(("2020-03-01", end) for end in ends))
    with pytest.raises(smr.RecordError, match="81 rows") as caught:
        build(data, PERIODS)
    assert caught.value.subjects == list(range(ODD, ODD + 81))


@pytest.mark.parametrize("period", [("2020-03-01", "2030-12-31"), ("2010-01-01", "2020-03-01")])
def test_a_distant_turn_of_the_year_draws_a_warning(period):
    with one_warning("may be a placeholder", f"index {ROW}"):
        build(dated(period), PERIODS)


def test_a_placeholder_outside_the_subset_does_no_harm():
    data = dated(("2020-03-01", "9999-12-31"))
    built = build(data, PERIODS, subset=data.id != ODD)
    np.testing.assert_array_equal(built.endog[:, 0], ordinary().gap)


@pytest.mark.parametrize(
    "first", ["1599-12-27", "1899-12-27", "1969-12-27", "2099-12-26", "2567-01-01"]
)
def test_real_dates_of_any_century_pass(first):
    built = build(dated(first=first, form=FORMS["s"]), PERIODS)
    np.testing.assert_array_equal(built.endog[:, 0], ordinary().gap)


def test_an_origin_that_all_share_is_no_placeholder():
    built = build(dated(), TIMES, origin="1900-01-01")
    days = (pd.Timestamp(dated().stop[0]) - pd.Timestamp("1900-01-01")).days
    assert history(built, 1)[0][0] == days


def test_predict_refuses_a_placeholder_and_takes_a_long_history():
    res = fit(build(dated(), PERIODS, **POOLED))
    for period in [
        ("1950-01-01", "2020-12-31"),
        ("1960-06-01", "2000-01-01"),
        ("1840-03-02", "1900-12-31"),
        ("1900-01-01", "1940-05-06"),
        ("2100-01-01", "2170-05-06"),
    ]:
        assert len(res.predict(dated(period)[ROW:], times=[1])) == 1
    for period in [("2020-01-01", "2099-12-31"), ("1900-01-01", "2020-12-31")]:
        with pytest.raises(smr.RecordError, match="placeholder"):
            res.predict(dated(period)[ROW:], times=[1])


@every_response
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("code", [9999, 99999, 99998, 9999.99, 88888, 32767])
def test_a_code_is_named(left, model, code):
    with one_warning(f"code ({code})", f"1 row (index {ROW})", f"subject {ODD}"):
        built = build(among_ordinary(subject([(0, code, 0)])), left, model=model)
    assert history(built) == [(code, 0)]


@every_response
def test_codes_on_many_rows(left):
    data = ordinary(200)
    last = ~data.id.duplicated(keep="last")
    data.loc[last, "gap"] = data.loc[last, "stop"] = np.where(data.id[last] % 2, 9999, 99999)
    with one_warning("code (9999, 99999)", "200 rows"):
        build(data, left)


@every_response
@pytest.mark.parametrize("unit", [1e-6, 1 / 365.25, 86400])
@pytest.mark.parametrize(
    ("stop", "event", "rows", "words"),
    [
        (1.6e9, 0, 1, "far longer"),  # a date in seconds
        (2936547, 0, 30, "far longer"),  # 9999-12-31 in SAS
        (1e-12, 1, 1, "almost zero"),
        (1e-6, 1, 30, "almost zero"),
    ],
)
def test_an_absurd_length_is_named_in_any_unit(left, unit, stop, event, rows, words):
    data = among_ordinary(subject([(0, stop, event)] * rows, id=ODD + np.arange(rows)))
    data[["start", "stop", "gap"]] *= unit
    with one_warning(words, f"in {rows} row", f"index {ROW}"):
        build(data, left)


def test_a_code_that_was_converted_to_months_is_named(trial):
    trial.loc[4, "gap"] = 99999 / 30
    with one_warning("far longer than the rest (3333.3)", "1 row (index 4)"):
        build(trial)


def test_rows_are_named_by_their_labels_and_noted_in_the_summary():
    data = among_ordinary(subject([(0, 99999, 0)])).rename(index=lambda i: f"r{i}")[::-1]
    with one_warning(f"index 'r{ROW}'"):
        res = fit(build(data, PERIODS, subset=data.id > 3))
    assert "99999" in str(res.summary())


def test_times_that_cannot_decide_the_fit_pass():
    build(among_ordinary(subject([(0, 5, 1), (5, 9, 1), (9, 99999, 0)])), max_gaps=2)
    build(among_ordinary(subject([(0, 1e-12, 0)])))
    build(among_ordinary(subject([(0, 0, 1)])), min_gap=1e-12)


def test_cured_subjects_and_an_end_of_study_on_day_999_pass():
    data = ordinary()
    build(data.assign(gap=data.gap.where(data.event == 1, 20000)))
    build(data.assign(gap=(10 * data.gap).clip(upper=999)))


def test_predict_does_not_judge_lengths():
    rows = subject([(0, 1e-12, 1), (1e-12, 99999, 0)])
    assert len(pooled_fit(GAPS).predict(among_ordinary(rows), times=[1])) == 61


@pytest.mark.parametrize("size", [5, 12, 40, 300, 5000])
@pytest.mark.parametrize("whole", [False, True])
def test_heavy_tails_raise_no_alarm(size, whole):
    rng = np.random.default_rng(size)
    for _ in range(30):
        for logs in [
            rng.normal(0, 5, size),
            rng.logistic(0, 3, size),
            np.log(rng.weibull(0.1, size)),
            rng.exponential(1 / 0.3, size),
        ]:
            times = np.ceil(np.exp(logs)) if whole else np.exp(logs)
            assert extremes.codes(times) is None
            assert all(found is None for found in extremes.far_out(times))


@pytest.mark.parametrize("name", public.PUBLIC)
def test_public_data_raise_no_alarm(public_file, name):
    left, groups, times, days = public.PUBLIC[name]
    data = public.read(public_file(name))
    options = {"groups": groups, "pool_from": 2, "max_gaps": None}
    for unit in [1, days, days / 7, days / 365.25, days * 86400]:
        scaled = data.assign(**{time: data[time] * unit for time in times})
        for gaps in (2, None):
            build(scaled, left, min_gap=1e-3 * unit, **options | {"max_gaps": gaps})
    if len(times) == 2:
        first = pd.Timestamp("2000-01-01")
        dates = {t: first + pd.to_timedelta((data[t] * days * 86400).round(), "s") for t in times}
        build(data.assign(**dates), left, min_gap=1e-3, **options)
