"""The same records, held in other types."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from records.cases import (
    BACKENDS,
    GAPS,
    MODELS,
    PERIODS,
    POOLED,
    RESPONSES,
    TIMES,
    assert_same_fit,
    build,
    fit,
    history,
    one_warning,
    ordinary,
    pooled_fit,
)

import sm_recurrent as smr

ENTRY = pd.Timestamp("2021-03-01")


def with_empty_rows(data):
    return data.reindex([-1, *data.index[:5], -2, *data.index[5:], -3])


FORMS = {
    "as it is": lambda d: d,
    "interleaved": lambda d: d.sort_values(["visit", "age"]),
    "repeated index": lambda d: d.set_axis([0] * len(d)),
    "ids in the index": lambda d: d.set_index(["id", "visit"]),
    "text ids": lambda d: d.assign(id="p" + d.id.astype(str)),
    "mixed ids": lambda d: d.assign(id=[i if i % 2 else f"p{i}" for i in d.id]),
    "tuple ids": lambda d: d.assign(id=[(i % 7, i) for i in d.id]),
    "huge ids": lambda d: d.assign(id=d.id + 2**62),
    "huge nullable ids": lambda d: with_empty_rows(d.assign(id=(d.id + 2**62).astype("Int64"))),
    "date ids": lambda d: d.assign(id=pd.to_datetime(d.id, unit="D")),
    "categories": lambda d: d.astype("category"),
    "unused category": lambda d: d.assign(trt=pd.Categorical(d.trt, [5, 0, 1])),
    "objects": lambda d: d.astype(object),
    "text": lambda d: d.astype(str),
    "small types": lambda d: d.astype({"gap": "float32", "stop": "uint16", "event": "int8"}),
    "decimals": lambda d: d.assign(gap=d.gap.map(Decimal), stop=d.stop.map(Decimal)),
    "other columns": lambda d: d.assign(note=np.nan, lists=[[]] * len(d)),
    "empty rows": with_empty_rows,
    "blank rows": lambda d: with_empty_rows(d.astype(str)).fillna(" "),
    **{b: lambda d, b=b: with_empty_rows(d.convert_dtypes(dtype_backend=b)) for b in BACKENDS},
    **{f"{b} text": lambda d, b=b: d.astype(str).convert_dtypes(dtype_backend=b) for b in BACKENDS},
}


@pytest.fixture(scope="module")
def clean():
    return {model: fit(build(ordinary(), GAPS, "trt", model)) for model in MODELS}


@pytest.mark.parametrize("left", RESPONSES)
@pytest.mark.parametrize("form", FORMS)
def test_one_fit_whatever_the_form(clean, form, left):
    data = FORMS[form](ordinary())
    before = data.copy()
    for model in MODELS:
        res = fit(build(data, left, "trt", model))
        assert (res.nobs, res.llf) == (60, pytest.approx(clean[model].llf, rel=1e-9))
    assert data.equals(before)


@pytest.mark.parametrize("left", RESPONSES)
@pytest.mark.parametrize("form", FORMS)
def test_one_prediction_whatever_the_form(form, left):
    res = pooled_fit(left, "trt + arm")
    ours = res.predict(FORMS[form](ordinary(12)), times=[10])[10]
    np.testing.assert_allclose(np.sort(ours), np.sort(res.predict(times=[10])[10].iloc[:12]))


def test_later_edits_of_the_frame_do_not_reach_the_model():
    data = ordinary().astype({"gap": float, "event": bool, "age": float})
    model = build(data, right="age")
    data.loc[:, "gap"], data.loc[:, "event"], data.loc[:, "age"] = 1.0, False, 0.0
    assert_same_fit(model, build(ordinary(), right="age"))


@pytest.mark.parametrize(
    "codes",
    [(False, True), (0.0, 1.0), ("0", " 1 "), ("No ", "YES"), ("false", " True"), ("0,0", "1,0")],
)
@pytest.mark.parametrize("dtype", [None, object, "category"])
def test_event_codes(codes, dtype):
    data = ordinary()
    events = pd.Series([codes[e] for e in data.event], dtype=dtype)
    np.testing.assert_array_equal(build(data.assign(event=events)).endog[:, 1], data.event)


def test_events_spelt_in_several_ways_give_no_warning():
    data = ordinary()
    words = [
        [["no", "NO", "0"], ["yes", " Yes", "true"]][e][i % 3] for i, e in enumerate(data.event)
    ]
    np.testing.assert_array_equal(build(data.assign(event=words)).endog[:, 1], data.event)


@pytest.mark.parametrize(
    ("codes", "listing", "like_r"),
    [
        ([1, 2, 2], r"1 \(1 row\), 2 \(2 rows\)", True),
        (["1", "2", "2"], r"1 \(1 row\), 2 \(2 rows\)", True),
        ([1, 3, 0], r"0 \(1 row\), 1 \(1 row\), 3 \(1 row\)", False),
        (["ill", "ill", "well"], r"'ill' \(2 rows\), 'well' \(1 row\)", False),
    ],
)
def test_other_event_codes(codes, listing, like_r):
    data = pd.DataFrame({"id": [1, 2, 3], "gap": 1.0, "status": codes})
    with pytest.raises(smr.RecordError, match=f"{listing}.*status == <event code>") as caught:
        build(data, "Surv(gap, status)")
    assert ("R takes 2 as the event" in str(caught.value)) == like_r


@pytest.mark.parametrize(
    ("code", "codes"),
    [
        ("status == 2", (1, 2)),
        ("status == '2'", (1, 2)),
        ("status > 1", ("1", " 2")),
        ("status.isin([2, 3])", ("1", "2")),
        ("status != 'well'", ("well", "ill")),
        ("~status", (True, False)),
        ("1 - status", (1, 0)),
        ("(status == 2) & (site == '7')", ("1", "2")),
    ],
)
def test_event_expressions(code, codes):
    data = ordinary().assign(site="7", status=lambda d: [codes[e] for e in d.event])
    np.testing.assert_array_equal(build(data, f"Surv(gap, {code})").endog[:, 1], data.event)


@pytest.mark.parametrize(
    ("code", "codes", "message"),
    [
        ("status != 0", ("none yet", "1"), r"status holds text that is not a number \('none yet'"),
        ("~status.isin([0])", ("no", "yes"), "status holds text that is not a number"),
        ("status != 'well'", (" Well", " Ill"), "status spells it ' Well'"),
    ],
)
def test_a_comparison_that_cannot_match_is_refused(code, codes, message):
    data = ordinary().assign(status=lambda d: [codes[e] for e in d.event])
    with pytest.raises(smr.RecordError, match=message):
        build(data, f"Surv(gap, {code})")


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("1,5", 1.5),
        (" 12", 12),
        ("1 234,5", 1234.5),
        ("1.234,5", 1234.5),
        ("1,234.5", 1234.5),
        ("1e2", 100),
        ("\xa012", 12),
        ("\uff11\uff12", 12),
    ],
)
def test_numbers_as_text(written, value):
    data = ordinary().astype({"gap": str, "age": str})
    data.loc[0, ["gap", "age"]] = written
    model = build(data, right="age")
    assert (model.endog[0, 0], model.exog[0, 0]) == (value, value)


@pytest.mark.parametrize("column", ["gap", "age"])
@pytest.mark.parametrize(
    ("written", "message"),
    [
        ("1,234", "decimals or thousands"),
        ("12 d", "not a number"),
        ("<5", "not a number"),
        ("#DIV/0!", "spreadsheet's error"),
    ],
)
def test_text_that_is_not_one_number(column, written, message):
    data = ordinary().astype({column: str})
    data.loc[0, column] = written
    with pytest.raises(smr.RecordError, match=f"{column} holds .*{message}.*subject 1\\."):
        build(data, right="age")


@pytest.mark.parametrize("blank", [".", "", "NA", "n/a"])
def test_missing_values_among_numbers_as_text(blank):
    data = ordinary().astype({"age": str})
    data.loc[data.id == 60, "age"] = blank
    with one_warning("age has missing values for subject 60"):
        model = build(data, right="age")
    assert_same_fit(model, build(ordinary(59), right="age"))


@pytest.mark.parametrize("blank", [None, " ", ".", "nan", "<NA>", "#N/A"])
def test_missing_values_among_labels(blank):
    data = ordinary()
    data.loc[data.id == 60, "arm"] = blank
    with one_warning("arm has missing values for subject 60"):
        model = build(data, right="arm")
    assert_same_fit(model, build(ordinary(59), right="arm"))


def test_predict_takes_other_event_codes_than_the_fit():
    data = ordinary()
    ours = pooled_fit().predict(data.assign(event=data.event.map({0: "no", 1: "yes"})), times=[5])
    pd.testing.assert_frame_equal(ours, pooled_fit().predict(data, times=[5]))


def test_text_never_becomes_a_huge_factor():
    data = ordinary().assign(note=lambda d: [f"seen by {i} on the ward" for i in d.index])
    with pytest.raises(
        smr.RecordError, match=rf"note is text with {len(data)} distinct.*C\(note\)"
    ):
        build(data, right="note")


@pytest.mark.parametrize("label", ["B", " b", "b.", "\uff42", "b\u200b"])
def test_levels_that_look_alike(label):
    data = ordinary()
    data.loc[data.id < 20, "arm"] = data.arm.replace("b", label)
    with one_warning("arm has levels", repr(label)):
        assert build(data, right="arm").exog.shape[1] == 3


@pytest.mark.parametrize("twin", ["P1", "p1 "])
def test_ids_that_look_alike(twin):
    data = ordinary().assign(id=lambda d: ("p" + d.id.astype(str)).replace("p2", twin))
    with one_warning("id has ids", repr(twin)):
        assert len(build(data).subjects) == 60


def dated(form=lambda dates: dates):
    data = ordinary()
    entry = ENTRY + pd.to_timedelta(data.id, "D")
    days = {name: pd.to_timedelta(data[name], "D") for name in ("start", "stop", "gap")}
    dates = {"entry": entry, "start": entry + days["start"], "stop": entry + days["stop"]}
    return data.assign(gap=days["gap"], **{name: form(each) for name, each in dates.items()})


DATES = [
    lambda s: s,
    lambda s: s.astype("datetime64[s]"),
    lambda s: s.dt.date,
    lambda s: s.dt.strftime("%Y-%m-%d"),
    lambda s: s.dt.strftime(" %Y-%m-%dT%H:%M:%S+02:00"),
    lambda s: s.dt.tz_localize("UTC").dt.tz_convert(datetime.timezone(datetime.timedelta(hours=9))),
    lambda s: s.astype("category"),
    *(lambda s, b=b: s.convert_dtypes(dtype_backend=b) for b in BACKENDS),
]


@pytest.mark.parametrize("form", DATES)
@pytest.mark.parametrize(
    ("left", "options"),
    [(PERIODS, {}), (TIMES, {"origin": "entry"}), ("Surv(stop - start, event)", {})],
)
def test_dates(form, left, options):
    np.testing.assert_array_equal(build(dated(form), left, **options).endog[:, 0], ordinary().gap)


@pytest.mark.parametrize("left", RESPONSES)
@pytest.mark.parametrize(
    ("unit", "days"), [(None, 1), ("hours", 1 / 24), ("weeks", 7), ("years", 365.25)]
)
def test_units(left, unit, days):
    options = {"origin": "entry"} if left == TIMES else {}
    model = build(dated(), left, unit=unit, **POOLED, **options)
    np.testing.assert_allclose(model.endog[:, 0], ordinary().gap / days)
    expected = pooled_fit().predict(times=[14])
    np.testing.assert_allclose(fit(model).predict(dated(), times=[14 / days]), expected, 1e-5)


@pytest.mark.parametrize("origin", [ENTRY, "2021-03-01", ENTRY.date(), np.datetime64("2021-03-01")])
def test_one_origin_for_all(origin):
    assert history(build(dated(), TIMES, origin=origin), 1)[0][0] == ordinary().gap[0] + 1


def test_a_numeric_origin():
    data = ordinary().assign(stop=lambda d: d.stop - 100)
    np.testing.assert_array_equal(build(data, TIMES, origin=-100).endog[:, 0], data.gap)


def first_stop(value):
    return lambda d: d.assign(stop=pd.Series([value, *d.stop.dt.date[1:]], dtype=object))


@pytest.mark.parametrize(
    ("change", "left", "options", "message"),
    [
        (lambda d: d, TIMES, {}, "stop holds dates.*origin"),
        (lambda d: d, TIMES, {"origin": 0}, "stop holds dates and the origin holds numbers"),
        (lambda d: d, TIMES, {"origin": "01/03/2021"}, "origin holds text.*pd.to_datetime"),
        (lambda d: d, TIMES, {"origin": "2030-01-01"}, "stop is before the origin"),
        (lambda d: d, TIMES, {"origin": "start"}, "origin changes between rows"),
        (lambda d: d, "Surv(stop, event)", {}, "a gap is a length of time"),
        (lambda d: d, GAPS, {"right": "entry"}, "covariate entry holds dates"),
        (lambda d: d.assign(start=0), PERIODS, {}, "different kinds"),
        (first_stop("2021-02-30"), PERIODS, {}, r"\('2021-02-30'\) for subject 1\. .*to_datetime"),
        (first_stop("2021-04-01T00:00Z"), PERIODS, {}, "with and without a time zone"),
        (lambda d: d.assign(stop=d.stop.dt.strftime("%Y%m%d")), TIMES, {}, "written as numbers"),
    ],
)
def test_unusable_dates(change, left, options, message):
    with pytest.raises(smr.RecordError, match=message):
        build(change(dated()), left, **options)


def test_predict_does_not_guess_the_fitted_unit():
    with pytest.raises(smr.RecordError, match="numbers of an unknown unit"):
        fit(build(ordinary())).predict(dated(), times=[1])
    res = fit(build(ordinary().assign(gap=lambda d: d.gap / 7), unit="weeks", **POOLED))
    np.testing.assert_allclose(res.predict(dated(), times=[1]), res.predict(times=[1]))


def test_large_times_and_covariates():
    large = ordinary().assign(gap=lambda d: d.gap * 3e5, age=lambda d: d.age * 2e4)
    fits = [[fit(build(d, right=right)) for right in ("age", "1")] for d in (ordinary(), large)]
    ratios = [full.llf - null.llf for full, null in fits]
    assert ratios[1] == pytest.approx(ratios[0], abs=1e-6)
    ours, theirs = (full.params.filter(regex="rho|theta") for full, _ in fits)
    np.testing.assert_allclose(ours, theirs, rtol=1e-5)
