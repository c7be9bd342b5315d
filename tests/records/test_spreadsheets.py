"""Files as spreadsheets save them, read with pandas: the clean fit, or the cause by name."""

import io

import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from records.cases import PERIODS, assert_same_fit, build, one_warning, ordinary

import sm_recurrent as smr

STUDIES = {
    "trial": ("Surv(gap, event)", "trt + age", {}),
    "asthma": (PERIODS, "trt", {}),
    "readmission": ("Surv(t.start, t.stop, event)", "sex + dukes", {}),
    "bladder": ("Surv(start, stop, status == 1)", "treatment + number", {}),
    "valveseat": ("Recur(time, status)", "1", {"min_gap": 0.5}),
}


@pytest.fixture(params=STUDIES)
def study(request):
    """The data, and what builds its model from a frame."""
    left, right, options = STUDIES[request.param]
    data = request.getfixturevalue(request.param)
    return data, lambda frame: build(frame, left, right, max_gaps=2, **options)


def read(text, **options):
    return pd.read_csv(io.BytesIO(text.encode()), **options)


def csv(data, **options):
    return data.to_csv(index=False, lineterminator="\n", **options)


def commas(data):
    return "," * (data.shape[1] - 1) + "\n"


HARMLESS = {
    "byte-order mark": lambda d: read("\ufeff" + csv(d).replace("\n", "\r\n")),
    "decimal commas": lambda d: read(csv(d, sep=";", decimal=",", float_format="%.8f"), sep=";"),
    "empty rows": lambda d: read(csv(d) + commas(d) * 3),
    "empty rows as text": lambda d: read(csv(d) + commas(d), dtype=str, keep_default_na=False),
    "an empty column": lambda d: read(csv(d).replace("\n", ",\n")),
    "padded cells": lambda d: read(csv(" " + d.astype(str) + " "), dtype=str),
    "upper case": lambda d: read(csv(d.astype(str).apply(lambda s: s.str.upper()))),
    "reversed columns": lambda d: read(csv(d.iloc[:, ::-1])),
}
NAMED = {
    "semicolons": (lambda d: csv(d, sep=";"), "sep=';'"),
    "tabs": (lambda d: csv(d, sep="\t"), r"sep='\\t'"),
    "a separator line": (lambda d: "sep=,\n" + csv(d), "skiprows"),
    "a title": (lambda d: "Export" + commas(d) + commas(d) + csv(d), "skiprows"),
    "recased names": (lambda d: csv(d.rename(columns=str.upper)), "Did you mean '[A-Z.]+'"),
    "padded names": (lambda d: csv(d.rename(columns="{} ".format)), "Did you mean '[a-z.]+ '"),
    "a row of units": (lambda d: csv(d[:0]) + ",days\n" + csv(d, header=False), "id is missing"),
    "no rows": (lambda d: csv(d[:0]), "no rows"),
}


@pytest.mark.parametrize("kind", HARMLESS)
def test_the_clean_fit(study, kind):
    data, model = study
    assert_same_fit(model(HARMLESS[kind](data)), model(data))


@pytest.mark.parametrize("kind", NAMED)
def test_the_cause_is_named(study, kind):
    (data, model), (write, message) = study, NAMED[kind]
    with pytest.raises(smr.RecordError, match=message):
        model(read(write(data)))


@pytest.mark.parametrize(
    "form", ["%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y/%m/%d", "%d %b %Y", "%b %d, %Y"]
)
def test_other_spellings_of_dates(form):
    data = ordinary()
    for name in ("start", "stop"):
        data[name] = pd.to_datetime(data[name] + 18000, unit="D").dt.strftime(form)
    with pytest.raises(smr.RecordError, match=r"start holds text.*pd\.to_datetime"):
        build(read(csv(data)), PERIODS)


def test_a_row_of_totals_that_passes_for_a_subject():
    data = ordinary()[["id", "gap", "event"]]
    with one_warning("'Total'", "row of totals"):
        build(
            read(csv(data) + f"Total,{data.gap.sum()},{data.event.sum()}\n"),
            "Surv(gap, event == 1)",
        )


def test_an_accent_stored_in_two_ways():
    data = ordinary().replace({"arm": {"a": "caf\xe9"}})
    data.loc[0, "arm"] = "cafe\u0301"
    with one_warning("arm has levels"):
        build(read(csv(data)), right="arm")


@pytest.mark.parametrize("space", ["\t", "\n", "\r\n", "\xa0", "  "], ids=repr)
def test_another_kind_of_space_within_a_label(space):
    data = ordinary().replace({"arm": {"a": "low dose", "b": f"low{space}dose"}})
    with one_warning("arm has levels"):
        build(read(csv(data)), right="arm")


def test_a_cap_on_large_amounts_is_not_taken_for_a_splines_size():
    data = read(csv(ordinary().eval("income = 1000 * age")))
    right = "bs(income.clip(0.0, 65000), df=4)"
    expected = patsy.dmatrix(right, data)[:, 1:]
    assert_allclose(build(data, right=right).exog, expected)
    with pytest.raises(smr.RecordError, match="makes 4,000 design columns"):
        build(data, right="bs(income.clip(0, 9), degree=2, df=4000)")
