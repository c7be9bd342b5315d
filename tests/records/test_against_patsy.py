"""Whatever a column's type, a formula sees what patsy sees, in fitting and in prediction."""

import copy
import pickle
import zlib

import numpy as np
import pandas as pd
import patsy
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from records.cases import POOLED, assert_same_fit, build, fit, one_warning, ordinary

import sm_recurrent as smr

CODES = ["250.1", "250.10", "401.9", "0250"]
DOSES = ["none", "low", "mid", "high"]
NAMES = {"codes": CODES[1:3], "code": CODES[1], "cut": 2, "chapter": lambda c: c.str[:3]}
NAMES["day_of"] = lambda date: date.day
SATURDAY = pd.Timestamp("2020-01-04")

WHOLE = [
    "c",
    "C(c)",
    "I(c & 1)",
    "I(c // 2)",
    "I(c % 3 == 0)",
    "I(c > cut)",
    "I(c * c)",
]
WHOLE += ["c.isin([1, 4])", "np.log(c)", "center(c)", "C(c.astype(str) + 'x')", "C(c, Sum):age"]
REAL = ["c", "I(c > 0.2)", "I(c == 0.3)", "I(c * 10 >= 2)", "np.log(c)", "standardize(c)", "C(c)"]
REAL += ["c.between(0.2, 0.3)", "cr(c + age, df=3, constraints='center')"]
TEXT = ["C(c)", "I(c == '250.10')", "c.isin(codes)", "I(c != code)", "c.str.len()", "chapter(c)"]
TEXT += ["C(c, Treatment('401.9'))", "np.isin(c, codes)", "C(np.where(trt, c, c.str[:3]))"]
TEXT += ["c.map({'250.1': 1, '250.10': 2, '401.9': 4, '0250': 8})", "I(c > '250.1')"]
SCALE = ["c", "C(c, Poly)", "I(c > 'low')", "I(c <= 'mid'):age", "c.cat.codes", "I(c == 'low')"]
DATED = [
    "I(c.dt.day_of_week >= 5)",
    "c.dt.day",
    "I(c > '2020-01-05')",
    "C(c.dt.day_of_year)",
    "C(c.dt.date)",
]


def zoned(zone):
    return [(SATURDAY + pd.Timedelta(days=n)).tz_localize(zone) for n in range(4)]


#: Each type, with the four values that a column takes and the terms that it is tried in.
TYPES = [
    *((t, [1, 2, 3, 4], WHOLE) for t in ["int8", "uint16", "int64", "uint64", "Int16", "UInt8"]),
    ("int32[pyarrow]", [1, 2, 3, 4], WHOLE),
    *((t, [10**17 + n for n in range(4)], ["C(c)", "I(c % 2)"]) for t in ["int64", "Int64", "O"]),
    ("uint64", [2**63 + n for n in range(4)], ["C(c)", "I(c % 2)"]),
    *((t, [0.1, 0.2, 0.3, 0.7], REAL) for t in ["float32", "float64"]),
    *((t, [0.1, 0.2, 0.3, 0.7], ["c", "I(c > 0.2)"]) for t in ["Float32", "Float64"]),
    *((t, [True, False] * 2, ["c", "I(~c)", "I(c & (age > 50))"]) for t in ["bool", "boolean"]),
    *((t, CODES, TEXT) for t in ["O", "str", "string"]),
    ("string[pyarrow]", CODES, TEXT[:6]),
    (pd.CategoricalDtype(CODES), CODES, ["c", "I(c)", *TEXT[:5]]),
    (pd.CategoricalDtype(DOSES, ordered=True), DOSES, SCALE),
    (pd.CategoricalDtype([4, 3, 2, 1], ordered=True), [1, 2, 3, 4], ["c", "I(c > 3)", "C(c)"]),
    (pd.CategoricalDtype([4, 3, 2, 1]), [1, 2, 3, 4], ["c + I(c == 3):age", "c.astype(int)"]),
    *((None, zoned(zone), DATED) for zone in [None, "Europe/Berlin", "Pacific/Auckland"]),
    (pd.ArrowDtype(pa.timestamp("us", "Europe/Berlin")), zoned("Europe/Berlin"), ["c.dt.day"]),
    (None, [pd.Period(f"202{n}", "Y") for n in range(4)], ["I(c.dt.year - 2020)"]),
    ("O", [day.date() for day in zoned(None)], ["c.map(day_of)"]),
    (None, [pd.Timedelta(hours=20 * n) for n in range(4)], ["c.dt.days"]),
]
CASES = [(dtype, values, term) for dtype, values, terms in TYPES for term in terms]


def with_column(values, dtype=None, seed=0):
    """The ordinary records with a column `c`, which is drawn for each subject."""
    data = ordinary()
    drawn = np.random.default_rng(seed).permutation(np.arange(61) % len(values))[data.id]
    return data.assign(c=pd.Series([values[i] for i in drawn], dtype=dtype))


def for_patsy(data):
    """The same values in types that patsy takes, with integers widened."""
    dtype = data.c.dtype
    if dtype.kind in "iu" and data.c.max() < 2**63:
        return data.astype({"c": "int64"})
    if dtype.kind in "fb":
        return data.astype({"c": getattr(dtype, "numpy_dtype", dtype)})
    return data.astype({"c": object}) if isinstance(dtype, pd.StringDtype) else data


def design_for(model, new):
    """The design from which `predict` would work."""
    problem = model._problem
    records = problem.reader.read(new, {}, keep_open=True).records(3)[0]
    return problem.coding.apply(records, problem.reader.bindings.namespace).sample.exog


@pytest.mark.parametrize(("dtype", "values", "term"), CASES, ids=lambda x: str(x)[:24])
def test_the_design_is_patsys(dtype, values, term):
    seed = zlib.crc32(f"{values}{term}".encode())
    data, rng = with_column(values, dtype, seed), np.random.default_rng(seed)
    expected = patsy.dmatrix(term, for_patsy(data), patsy.EvalEnvironment([NAMES, {"np": np}]))
    model = build(data, right=term, eval_env=NAMES)
    assert_allclose(model.exog, expected[:, 1:], rtol=1e-6, atol=1e-6)
    copies = (
        [model]
        if "chapter" in term or "day_of" in term
        else [model, pickle.loads(pickle.dumps(model))]
    )
    for size, each in zip((1, 5), copies, strict=False):
        new = data[data.id.isin(rng.choice(data.id, size))]
        (theirs,) = patsy.build_design_matrices([expected.design_info], for_patsy(new))
        assert_allclose(design_for(each, new), theirs[:, 1:], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    ("dtype", "values", "term", "plain"),
    [
        ("int8", [20, 50, 90], "I(c ** 2)", "I(x ** 2)"),
        ("uint8", [20, 50, 90], "I(c - 60)", "I(x - 60)"),
        ("int64", [20000, 50000, 90000], "I(c ** 5 / 1e24)", "I(x ** 5 / 1e24)"),
        ("int64", [1, 2, 4], "np.power(c, -1)", "I(1 / x)"),
        ("O", [1, 2, 4], "np.log(c)", "np.log(x)"),
        ("category", [1, 2, 10], "I(c > 1)", "I(x > 1)"),
        ("category", ["1", "2", "10"], "I(c == 2)", "I(x == 2)"),
        ("O", ["1", "2", "10"], "I(c * 2)", "I(x * 2)"),
        ("O", ["1", "2", "10"], "I(c + c)", "I(x + x)"),
        ("O", ["1", "2", "10"], "np.sqrt(c)", "np.sqrt(x)"),
        ("O", ["1", "2", "10"], "I(c > cut)", "I(x > 2)"),
        ("O", ["1", "2", "10"], "I((c == cut) | (age > 60))", "I((x == 2) | (age > 60))"),
        ("O", ["1", "2", "10"], "I((c != '2') * c)", "I((x != 2) * x)"),
        ("O", ["1", "2", "10"], "c.map({1: 5, 2: 3, 10: 4})", "x.map({1: 5, 2: 3, 10: 4})"),
        ("O", ["1", "2", "10"], "half(c)", "I(x / 2)"),
        ("O", ["1", "2", "10"], "twice(c)", "I(x * 2)"),
        ("category", [1, 2, 10], "I(c == '2')", "I(x == 2)"),
        ("O", ["1", "2", "10"], "is_two(c)", "I(x == 2)"),
        ("O", ["1", "2", "10"], "C(c, Treatment(10))", "C(x, Treatment(10))"),
        ("O", ["1", "2", "10"], "C(c, levels=[2, 1, 10])", "C(x, levels=[2, 1, 10])"),
        ("int64", [1, 2, 10], "I(c == '2')", "I(x == 2)"),
    ],
)
def test_where_patsy_overflows_refuses_or_has_text_for_a_number(dtype, values, term, plain):
    data = with_column(values, dtype)
    names = {**NAMES, "half": lambda c: c / 2, "is_two": lambda c: c == 2}
    names["twice"] = lambda c: c * 2
    expected = patsy.dmatrix(plain, data.assign(x=data.c.astype(float)))[:, 1:]
    model = build(data, right=term, eval_env=names)
    assert_allclose(model.exog, expected)
    for value in values:
        rows = (data.c == value).to_numpy()
        assert_allclose(design_for(model, data[rows]), expected[rows])


@pytest.mark.parametrize("ordered", [True, False])
@pytest.mark.parametrize("dtype", ["O", "string", "category", pd.CategoricalDtype(sorted(DOSES))])
def test_new_data_takes_the_fitted_order(dtype, ordered):
    data = with_column(["none", "high"], pd.CategoricalDtype(DOSES, ordered))
    res = fit(build(data, right="I(c > 'low')", **POOLED))
    new = data.assign(c=data.c.astype(object).replace("high", "mid").astype(dtype))
    for each in res, pickle.loads(pickle.dumps(res)):
        assert_allclose(each.predict(new, times=[9]), res.predict(times=[9]))
        with pytest.raises(smr.RecordError, match="c has the unseen level 'huge' for subject 1"):
            each.predict(new[new.id == 1].assign(c="huge"), times=[9])
    curves = [res.margin_survival([9], at={"c": dose}).iloc[0, 0] for dose in DOSES]
    assert curves[0] == curves[1] != curves[2] == curves[3]


@pytest.mark.parametrize(
    ("values", "term", "change"),
    [
        ([1, 2, 3], "I(c & 1)", float),
        ([1, 2, 3], "I(c & 1)", str),
        ([1, 2, 3], "C(c)", "category"),
        ([1.0, 2.0, 4.0], "np.reciprocal(c)", int),
        (["1", "2", "10"], "C(c)", int),
        (["1", "2", "10"], "c.str.len()", float),
        ([10**17, 10**17 + 1], "C(c)", str),
        (zoned(None), "c.dt.day", str),
    ],
)
def test_new_data_in_another_type(values, term, change):
    data = with_column(values)
    model = build(data, right=term)
    assert_array_equal(design_for(model, data.astype({"c": change})), model.exog)


def test_an_event_on_an_ordered_scale_keeps_the_order_in_new_data():
    data = ordinary()
    data["c"] = pd.Categorical(np.where(data.event, "high", "none"), DOSES, ordered=True)
    res = fit(build(data, "Surv(gap, c > 'low')", **POOLED))
    assert_allclose(res.predict(data.astype({"c": object}), times=[9]), res.predict(times=[9]))


@pytest.mark.parametrize("happened", [lambda s: s != 0, lambda s: s != "0"])
def test_an_event_from_a_function_of_text(happened):
    data = ordinary().astype({"event": str})
    res = fit(build(data, "Surv(gap, f(event))", eval_env={"f": happened}, **POOLED))
    assert_array_equal(res.model.endog[:, 1], ordinary().event)
    first = data[(data.visit == 1) & (data.event == "0")]
    assert_allclose(res.predict(first, times=[9]), res.predict(times=[9]).loc[first.id])


def test_text_that_orders_as_dates():
    data = with_column(["2020-01-04", "2020-01-05", "2021-01-01"])
    data.loc[data.id == 60, "c"] = "NA"
    with one_warning("c has missing values for subject 60"):
        model = build(data, right="I(c > '2020-06-01')")
    assert_array_equal(model.exog[:, 0], data.c[data.id < 60] == "2021-01-01")


@pytest.mark.parametrize("codes", [CODES[:3], ["01", "02"], ["1", "2", "3"]])
def test_bare_text_that_may_be_codes_is_read_as_numbers_with_a_warning(codes):
    data = with_column(codes)
    with one_warning("c is text that is read as numbers", "C(c)", repr(codes[1])):
        assert_array_equal(build(data, right="c").exog[:, 0], data.c.astype(float))


def test_periods_are_levels_by_their_labels():
    data = with_column(list(pd.period_range("2020-01", periods=2, freq="M")))
    assert "C(c)[T.2020-02]" in build(data, right="C(c)").exog_names


def test_an_edges_label_is_no_number_with_a_decimal_comma():
    data = with_column([1, 2, 4], "category")
    model = build(data, dependence="~ I(edge.str.endswith(',2') * np.sqrt(c))", trunc_level=1)
    reference = build(
        data.astype({"c": float}), dependence="~ I((edge == '1,2') * c ** 0.5)", trunc_level=1
    )
    assert_same_fit(model, reference)


def test_long_codes_divide_the_subjects_only_under_c():
    data = with_column([10**17, 10**17 + 1])
    assert len(build(data).fit_by("C(c)")) == 2
    with pytest.raises(smr.RecordError, match=r"too long for numbers. Write C\(c\)"):
        build(data, right="c", model=smr.TwoStageModel)


@pytest.mark.parametrize(
    ("values", "dtype", "term"),
    [
        (CODES, None, "C(c)"),
        (zoned("Europe/Berlin"), None, "c.dt.day"),
        ([0.1, 0.2, 0.3], "float32", "I(c > 0.2)"),
        (DOSES, pd.CategoricalDtype(DOSES, ordered=True), "I(c > 'low')"),
    ],
)
def test_simulated_and_saved_records_keep_their_columns(values, dtype, term):
    data = with_column(values, dtype)
    res = fit(build(data, right=f"{term}:C(gap_index)", families="frank", max_gaps=2))
    first = data.groupby("id").c.first().tolist()
    for each in copy.deepcopy(res), pickle.loads(pickle.dumps(res)):
        simulated = each.simulate(rng=1)
        assert simulated.groupby("id").c.first().tolist() == first
        assert_allclose(simulated.gap, res.simulate(rng=1).gap)


def test_later_edits_of_the_frame_do_not_reach_the_columns():
    data = with_column([1, 2, 3])
    model = build(data, right="I(c & 1)")
    data.loc[:, "c"] = 0
    assert set(fit(model).simulate(rng=1).c) == {1, 2, 3}
    assert_same_fit(model, build(with_column([1, 2, 3]), right="I(c % 2)"))
