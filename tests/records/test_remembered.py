"""What a formula remembers: zones, units, orders, and the caller's names as they were."""

import datetime as dt
import functools
import importlib.util
import pickle
import types
import zoneinfo

import numpy as np
import pandas as pd
import patsy
import pytest
from example_fits import model_of
from numpy.testing import assert_allclose

import sm_recurrent as smr
from sm_recurrent.records.cells.dates import zone_name

NIGHT = "I(c.dt.hour < 8)"
pytestmark = pytest.mark.filterwarnings("ignore:The mean counts only the first")


@pytest.fixture
def data(trial):
    return trial[trial["id"] <= 96].groupby("id").head(1).assign(k=lambda d: d["id"] % 3)


def fit(term, data, **options):
    return model_of(term, data, max_gaps=1, **options).fit()


def chances(res, data):
    return res.predict(data.assign(gap=0.0, event=0), times=[1.0])


def live_and_loaded(res):
    return res, pickle.loads(pickle.dumps(res))


def hours(data, zone):
    """Subject i joins at the hour i % 24, in winter or in summer."""
    days = pd.Timestamp("2021-01-10") + pd.to_timedelta(data["id"] % 5 // 3 * 180, unit="D")
    return (days + pd.to_timedelta(data["id"] % 24, unit="h")).dt.tz_localize(zone)


WRITTEN = {
    "dates": lambda c: c,
    "text": lambda c: c.map(pd.Timestamp.isoformat).astype(object),
    "categories": lambda c: c.map(pd.Timestamp.isoformat).astype("category"),
    "objects": lambda c: pd.Series([d.to_pydatetime() for d in c], c.index, dtype=object),
}


@pytest.mark.parametrize("new", WRITTEN)
@pytest.mark.parametrize("fitted", WRITTEN)
def test_hours_are_those_of_the_fitted_zone(data, fitted, new):
    dates = hours(data, "Asia/Tokyo")
    res = fit(NIGHT, data.assign(c=WRITTEN[fitted](dates)))
    assert_allclose(res.model.exog[:, 0], data["id"] % 24 < 8)
    expected = chances(fit("I(id % 24 < 8)", data), data)
    for each in live_and_loaded(res):
        elsewhere = data.assign(c=WRITTEN[new](dates.dt.tz_convert("America/Lima")))
        assert_allclose(chances(each, elsewhere), expected, rtol=1e-6)


@pytest.mark.parametrize(
    "zone",
    [
        "Europe/Berlin",
        zoneinfo.ZoneInfo("Europe/Berlin"),
        dt.timezone(-dt.timedelta(hours=3, minutes=30)),
    ],
    ids=["name", "zoneinfo", "offset"],
)
def test_any_kind_of_zone_is_saved_with_its_summer_time(data, zone):
    data = data.assign(c=hours(data, zone))
    res, loaded = live_and_loaded(fit(f"trt + {NIGHT}", data))
    assert_allclose(
        chances(loaded, data.assign(c=data["c"].dt.tz_convert("UTC"))), chances(res, data)
    )
    means = [r.mean_events(1, "trt", nsim=64).summary_frame() for r in (res, loaded)]
    assert_allclose(*means)


@pytest.mark.parametrize("file", ["/usr/share/zoneinfo/Europe/Berlin", "Europe/Berlin"])
def test_a_zone_of_dateutil_is_named_by_its_file(file):
    assert zone_name(types.SimpleNamespace(_filename=file)) == "Europe/Berlin"


def test_text_with_several_offsets_is_read_in_utc_with_a_warning(data):
    data = data.assign(c=WRITTEN["text"](hours(data, "Europe/Berlin")))
    with pytest.warns(smr.DataWarning, match=r"several offsets.* c\.dt\.tz_convert"):
        fit(NIGHT, data)
    with pytest.warns(smr.DataWarning, match="several offsets"):
        fit("I((c + np.timedelta64(1, 'h')).dt.hour)", data)
    named = fit("I(c.dt.tz_convert('Europe/Berlin').dt.hour < 8)", data)
    assert_allclose(named.model.exog[:, 0], data["id"] % 24 < 8)


def test_dates_that_gain_or_lose_their_zone_are_warned_of(data):
    zoned, plain = data.assign(c=hours(data, "Asia/Tokyo")), data.assign(c=hours(data, None))
    with pytest.warns(smr.DataWarning, match="in the time zone Asia/Tokyo, and the new ones have"):
        chances(fit(NIGHT, zoned), plain)
    with pytest.warns(smr.DataWarning, match="had no time zone, and the new ones have one"):
        chances(fit(NIGHT, plain), zoned)


@pytest.mark.parametrize(("fitted", "new"), [("ns", "s"), ("s", "ns"), ("ms", "us")])
@pytest.mark.parametrize("origin", [None, "1970-01-01", "1970-01-01 00:00+09:00"])
def test_dates_and_durations_keep_their_fitted_unit(data, fitted, new, origin):
    waited = pd.to_timedelta(data["id"] % 9, unit="D")
    values = waited if origin is None else pd.Timestamp(origin) + waited
    data = data.assign(c=values.dt.as_unit(fitted))
    res = fit("trt + standardize(c.astype('int64'))", data)
    expected = chances(fit("trt + I(id % 9)", data), data)
    for each in live_and_loaded(res):
        assert_allclose(chances(each, data.assign(c=values.dt.as_unit(new))), expected, rtol=1e-5)
    assert_allclose(*[r.mean_events(1, "trt", nsim=64).contrast() for r in live_and_loaded(res)])


def test_so_do_those_in_the_response(trial):
    data = trial.assign(
        wait=pd.to_timedelta((trial["gap"] * 1e6).round(), unit="s").dt.as_unit("ms")
    )
    formula = "Surv(wait.astype('int64') / 1e9, event) ~ 1"
    res, first = smr.DVineModel.from_formula(formula, data, groups="id").fit(), data[:1]
    for each in live_and_loaded(res):
        in_seconds = first.assign(wait=first["wait"].dt.as_unit("s"))
        assert_allclose(each.predict(in_seconds, times=1), res.predict(first, times=1))


def test_new_values_that_the_fitted_unit_cannot_hold(data):
    waited = pd.to_timedelta(data["id"] % 9, unit="D")
    res = fit("c.dt.days", data.assign(c=waited.dt.as_unit("s")))
    with pytest.warns(smr.DataWarning, match="finer, so they are rounded down"):
        chances(res, data.assign(c=waited + pd.Timedelta(milliseconds=1)))
    res = fit("c.dt.days", data.assign(c=waited.dt.as_unit("ns")))
    with pytest.raises(smr.RecordError, match="cannot hold these values"):
        chances(res, data.assign(c=waited.dt.as_unit("s") * 100_000))


SCALE = ["low", "mid", "high"]


@pytest.mark.parametrize(
    ("term", "value"),
    [
        ("I(k.map(x) > 'low')", pd.Series(pd.Categorical(SCALE, SCALE, ordered=True))),
        ("C(k.map(x))", pd.Series(pd.Categorical(SCALE, SCALE))),
        (
            "k.map(x).dt.hour",
            pd.Series(pd.date_range("2021", periods=3, freq="600min", tz="Asia/Tokyo")),
        ),
        ("k.map(x).astype('int64')", pd.Series(np.array([0, 1, 5], "m8[s]"))),
        ("k.map(x).astype(float)", pd.Series([0, 1, 5], dtype="Int64")),
    ],
)
def test_a_saved_series_keeps_its_type(data, term, value):
    res, loaded = live_and_loaded(fit(term, data, eval_env={"x": value}))
    assert_allclose(chances(loaded, data), chances(res, data))


def test_further_categories_in_new_data_move_no_code(data):
    def graded(levels, order):
        return data.assign(c=pd.Categorical(np.array(levels)[data["k"]], order, ordered=True))

    res, finer = fit("c.cat.codes", graded(SCALE, SCALE)), ["none", *SCALE]
    assert_allclose(chances(res, graded(SCALE, finer)), chances(res, graded(SCALE, SCALE)))
    with pytest.raises(smr.RecordError, match="new categories among the fitted ones"):
        chances(res, graded(["none", "mid", "high"], finer))


CUTOFFS = [60]


def old(age):
    return age > CUTOFFS[0]


def calls_old(age):
    return pd.Series([old(each) for each in age])


def in_text(age):
    return eval("age > CUTOFFS[0]")


class Above:
    def __init__(self, limits):
        self.limits = limits

    def __call__(self, age):
        return age > self.limits[0]


def cases():
    """The term, the value of x in it, and a way to change that value in place."""
    series, table = pd.Series([0.0, 1, 3]), pd.DataFrame({"mg": [0.0, 1, 3]})
    settings, doses, bounds = types.SimpleNamespace(cutoff=60), {0: 0.0, 1: 1.0, 2: 3.0}, [60]
    cutoff, own = 60, Above([60])

    def rebind():
        nonlocal cutoff
        cutoff = 0

    def change_global():
        CUTOFFS[0] = 0

    def above(limits, age):
        return age > limits[0]

    return {
        "series": ("k.map(x)", series, lambda: series.update(pd.Series({2: 30.0}))),
        "table": ("k.map(x['mg'])", table, lambda: table.update(table * 10)),
        "series in a dict": ("k.map(x['a'])", {"a": series}, lambda: series.update(series * 9)),
        "object": ("I(age > x.cutoff)", settings, lambda: setattr(settings, "cutoff", 0)),
        "method of a dict": ("k.map(x)", doses.get, lambda: doses.update({2: 30.0})),
        "method of a series": ("k.map(x)", series.get, lambda: series.update(series * 9)),
        "closure": ("x(age)", lambda age: age > cutoff, rebind),
        "default": ("x(age)", lambda age, b=bounds: age > b[0], lambda: bounds.insert(0, 0)),
        "partial": ("x(age)", functools.partial(above, bounds), lambda: bounds.insert(0, 0)),
        "function in a dict": ("x['f'](age)", {"f": lambda age: age > cutoff}, rebind),
        "vectorised": ("x(age)", np.vectorize(old), change_global),
        "own object": ("x(age)", own, lambda: own.limits.insert(0, 0)),
        "own method": ("x(age)", own.__call__, lambda: own.limits.insert(0, 0)),
        "global": ("x(age)", old, change_global),
        "global of a helper": ("x(age)", calls_old, change_global),
        "global in text": ("x(age)", in_text, change_global),
    }


@pytest.mark.parametrize("name", cases())
def test_what_the_user_changes_after_the_fit_changes_nothing(data, name):
    term, value, change = cases()[name]
    res = fit(term, data, eval_env={"x": value})
    before = chances(res, data)
    try:
        change()
        assert_allclose(chances(res, data), before)
        changed = patsy.dmatrix(term, data.reset_index(), patsy.EvalEnvironment([{"x": value}]))
        assert not np.array_equal(changed[:, 1:], res.model.exog)
    finally:
        CUTOFFS[0] = 60


UNSET, LOG = object(), Above([0])
SCALES = {LOG: np.log}


def by_identity(age, power=UNSET, scale=LOG):
    """This mentions CUTOFFS, and does not read it."""
    return SCALES[scale](age) if power is UNSET and scale is LOG else age


def test_a_copied_function_still_knows_its_objects_by_their_identity(data):
    res = fit("x(age)", data, eval_env={"x": by_identity})
    assert_allclose(res.model.exog[:, 0], np.log(data["age"]))
    assert "CUTOFFS" not in res.model._problem.reader.bindings.namespace["x"].__globals__


def test_nor_does_a_change_in_the_users_own_module(data, tmp_path):
    (tmp_path / "study.py").write_text("CUTOFF = 60\ndef old(age):\n    return age > CUTOFF\n")
    spec = importlib.util.spec_from_file_location("study", tmp_path / "study.py")
    spec.loader.exec_module(study := importlib.util.module_from_spec(spec))
    fits = [
        fit(t, data, eval_env={"study": study}) for t in ("study.old(age)", "I(age > study.CUTOFF)")
    ]
    study.CUTOFF = 0
    for res in fits:
        assert_allclose(chances(res, data), chances(fit("I(age > 60)", data), data))


def test_nor_one_in_the_arguments_or_in_what_the_fit_returned(trial):
    families, margins = [["clayton", "gumbel"], ["frank"]], ["weibull", smr.Spline(2), "weibull"]
    copula = smr.DVine(families)
    fits = [
        model_of(data=trial, families=families, margins=margins).fit(),
        model_of(data=trial, model=smr.TwoStageModel, copula=copula, weights="per-gap").fit(),
    ]

    def answers(res):
        means = res.model.mean_events(1, "I(age > 60)")
        return [
            str(each) for each in (pickle.loads(pickle.dumps(res)).summary(), means, res.copula)
        ]

    before = list(map(answers, fits))
    families[0][0], margins[0], trial["age"] = "joe", "lognormal", 0
    copula.families[0][1] = "joe"
    for res in fits:
        res.copula.families[1][0] = "joe"
        res.model.endog[:], res.model.freq_weights[:] = 1, 5
    assert list(map(answers, fits)) == before
