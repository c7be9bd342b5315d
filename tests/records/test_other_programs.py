"""Records as SAS, Stata, polars and Arrow hand them over."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from records.cases import (
    PERIODS,
    POOLED,
    RESPONSES,
    assert_same_fit,
    build,
    fit,
    one_warning,
    ordinary,
)

import sm_recurrent as smr


@pytest.fixture
def xpt(tmp_path):
    def through(data):
        pyreadstat.write_xport(data, str(tmp_path / "a.xpt"), file_format_version=5)
        return pd.read_sas(tmp_path / "a.xpt", encoding=None)

    return through


@pytest.fixture
def dta(tmp_path):
    def through(data, labels=None, **options):
        data.to_stata(tmp_path / "a.dta", write_index=False, value_labels=labels)
        return pd.read_stata(tmp_path / "a.dta", **options)

    return through


@pytest.mark.parametrize("left", RESPONSES)
@pytest.mark.parametrize("right", ["C(trt) + arm", "I(trt == 0) + I(arm == 'b')", "I(arm == b'b')"])
def test_a_transport_file_gives_the_clean_fit(xpt, left, right):
    data = xpt(ordinary().assign(id=lambda d: d.id - 1))
    assert isinstance(data.arm[0], bytes)
    model, clean = (build(d, left, right, **POOLED) for d in (data, ordinary()))
    assert model.exog_names == clean.exog_names and list(model.subjects) == list(range(60))
    assert_array_equal(model.endog, clean.endog)
    assert_array_equal(model.exog, clean.exog)


def test_a_fit_to_clean_data_predicts_for_a_transport_file(xpt):
    res = fit(build(ordinary(), PERIODS, "C(trt) + arm", **POOLED))
    assert_allclose(res.predict(xpt(ordinary()), times=[9]), res.predict(times=[9]))


def test_the_zero_of_a_transport_file_has_no_logarithm(xpt):
    with pytest.raises(smr.RecordError, match=r"np.log\(trt\) is infinite"):
        build(xpt(ordinary()), right="np.log(trt)")


def test_flags_and_ids_as_bytes(xpt):
    data = ordinary().assign(id=lambda d: "p" + d.id.astype(str))
    data = xpt(data.assign(event=data.event.map({0: "N", 1: "Y"})))
    for left in "Surv(gap, event)", "Surv(gap, event == 'Y')":
        assert_array_equal(build(data, left).endog[:, 1], ordinary().event)
    data.loc[3, "id"] = b""
    with pytest.raises(smr.RecordError, match="id is missing in 1 row"):
        build(data)


def test_bytes_of_an_unknown_code_page_stay_distinct():
    data = ordinary().assign(arm=lambda d: [[b"caf\xe9", b"caf\xe8"][t] for t in d.trt])
    assert build(data, right="arm").exog_names.count(r"arm[T.caf\xe9]") == 1


@pytest.mark.parametrize("route", ["xpt", "dta"])
@pytest.mark.parametrize("blank", ["", ".", ".a", ".Z", "._"])
@pytest.mark.parametrize(("name", "right"), [("arm", "arm"), ("age", "age"), ("trt", "C(trt)")])
def test_missing_values_in_text(request, route, blank, name, right):
    data = ordinary().astype({name: str})
    data.loc[data.id == 60, name] = blank
    with one_warning(f"{name} has missing values for subject 60"):
        model = build(request.getfixturevalue(route)(data), right=right)
    assert_array_equal(model.exog, build(ordinary(59), right=right).exog)


@pytest.mark.parametrize("convert", [False, True])
def test_statas_extended_missing_values(tmp_path, convert):
    data = ordinary().astype({"age": object})
    data.loc[data.id == 60, "age"] = "a"
    pyreadstat.write_dta(data, str(tmp_path / "a.dta"), missing_user_values={"age": ["a"]})
    data = pd.read_stata(tmp_path / "a.dta", convert_missing=convert)
    with one_warning("age has missing values for subject 60"):
        model = build(data, right="age")
    assert_array_equal(model.exog, build(ordinary(59), right="age").exog)
    if convert:
        with pytest.raises(smr.RecordError, match="age is missing in"):
            build(data, groups="age")


def test_times_in_statas_float(dta, trial):
    data = dta(trial.astype({"start": "float32"}))
    assert_allclose(build(data, PERIODS).endog, build(trial).endog, atol=1e-6)


def test_statas_bytes_do_not_overflow(dta):
    data = dta(ordinary().astype({"age": "int8"}))
    assert data.age.dtype == "int8"
    assert_array_equal(build(data, right="I(age ** 2)").exog[:, 0], ordinary().age ** 2)


def test_value_labels_make_a_factor_in_their_order(dta):
    data = dta(ordinary(), {"trt": {0: "placebo", 1: "active"}, "event": {0: "No", 1: "Yes"}})
    model = build(data, right="trt")
    assert "trt[T.active]" in model.exog_names
    assert_same_fit(model, build(ordinary(), right="trt"))


def test_one_value_label_on_a_number(dta):
    data = dta(ordinary().assign(age=lambda d: d.age.mask(d.id > 57, 99)), {"age": {99: "refused"}})
    with one_warning("age mixes numbers with labels ('refused')", "C(age)"):
        bare = build(data, right="age")
    assert_array_equal(bare.exog, build(data, right="C(age)").exog)
    with pytest.raises(
        smr.RecordError, match=r"not a number \('refused'\) for subjects 58, 59, 60"
    ):
        build(data, right="I(age > 50)")


def test_ids_too_large_for_statas_float(dta):
    data = ordinary().assign(id=lambda d: d.id * 2 + 2**24)
    with one_warning("id is stored as float32", "16,777,216"):
        build(dta(data.astype({"id": "float32"})))
    assert len(build(dta(ordinary().astype({"id": "float32"}))).subjects) == 60


def polars_frame(data):
    return pl.DataFrame({name: data[name].tolist() for name in data})


def arrow_table(data):
    return pa.table({name: data[name].tolist() for name in data})


@pytest.mark.parametrize("table", [polars_frame, arrow_table])
def test_other_tables_fit_and_predict(table):
    data = ordinary()
    res = fit(build(table(data), PERIODS, "arm + age", **POOLED))
    assert_same_fit(res.model, build(data, PERIODS, "arm + age", **POOLED))
    assert_allclose(res.predict(table(data), times=[9]), res.predict(times=[9]))
    endog, exog = table(data[["event", "gap"]]), table(data[["age"]])
    model = smr.DVineModel(endog, exog, groups=table(data)["id"], max_gaps=3)
    assert_same_fit(model, build(data, right="age"))
    assert len(build(table(data), subset=table(data.eval("a = id < 41"))["a"]).subjects) == 40


@pytest.mark.parametrize("table", [polars_frame, arrow_table])
def test_long_codes_beside_a_missing_value(table):
    data = ordinary()
    data["c"] = pd.Series([10**17 + i % 2 if i < 60 else None for i in data.id], dtype=object)
    with one_warning("c has missing values for subject 60"):
        assert_array_equal(build(table(data), right="C(c)").exog[:, 0], ordinary(59).trt)


def test_the_types_of_polars_need_no_pyarrow(monkeypatch):
    data = ordinary()
    digits = pl.Series((data.id % 3 + 1).astype(str).tolist())
    day = pl.datetime(2020, 1, pl.col("id") % 7 + 1, time_zone="Europe/Berlin")
    frame = polars_frame(data).with_columns(
        category=digits.cast(pl.Categorical),
        scale=digits.cast(pl.Enum(["3", "1", "2"])),
        day=day,
        unused=pl.concat_list("id", "age"),
    )
    monkeypatch.setattr(pl.Series, "to_arrow", None)
    monkeypatch.setattr(pl.Series, "to_pandas", None)
    model = build(frame, right="category + day.dt.day")
    assert_array_equal(model.exog, np.c_[data.id % 3 == 1, data.id % 3 == 2, data.id % 7 + 1])
    assert_array_equal(build(frame, right="I(scale > '1')").exog[:, 0], data.id % 3 == 1)
    with pytest.raises(TypeError, match=r"\.collect\(\)"):
        build(frame.lazy())


@pytest.mark.parametrize("ordered", [False, True])
def test_an_arrow_dictionary_is_a_factor(ordered):
    data = ordinary()
    coded = pa.DictionaryArray.from_arrays(data.id.to_numpy() % 3, ["3", "1", "2"], ordered=ordered)
    in_table = build(arrow_table(data).append_column("c", coded), right="c")
    in_frame = build(data.assign(c=pd.arrays.ArrowExtensionArray(coded)), right="c")
    assert in_table.exog_names[6:8] == ["c[T.1]", "c[T.2]"]
    assert in_frame.exog_names[6:8] == (["c[T.1]", "c[T.2]"] if ordered else ["c[T.2]", "c[T.3]"])
