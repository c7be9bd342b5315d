"""Numbers that are equal but for rounding are equal, and a real difference stays one."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from example_fits import model_of
from numpy.testing import assert_allclose

import sm_recurrent as smr

pytestmark = pytest.mark.filterwarnings("ignore:The observed mean's interval")

TIMES = ["gap", "start", "stop"]


def tenths():
    """Ten subjects have events at 0.3 and 0.7. Ten more have none, and are followed to 0.7."""
    history = [(0.3, 0.0, 0.3, 1), (0.4, 0.3, 0.7, 1), (0.5, 0.7, 1.2, 0)]
    rows = [(i, *row) for i in range(10) for row in history]
    rows += [(i, 0.7, 0.0, 0.7, 0) for i in range(10, 20)]
    return pd.DataFrame(rows, columns=["id", *TIMES, "event"])


def build(left, data, **options):
    return smr.DVineModel.from_formula(f"{left} ~ 1", data, groups="id", max_gaps=2, **options)


SHORT = {
    "single": lambda d: d.astype(dict.fromkeys(TIMES, "float32")),
    "half": lambda d: d.astype(dict.fromkeys(TIMES, "float16")),
    "nullable": lambda d: d.astype(dict.fromkeys(TIMES, "Float32")),
    "arrow": lambda d: d.astype(dict.fromkeys(TIMES, "float32[pyarrow]")),
    "polars": lambda d: pl.DataFrame(d.to_dict("list")).cast(dict.fromkeys(TIMES, pl.Float32)),
}


@pytest.mark.parametrize("kind", SHORT)
@pytest.mark.parametrize(
    "left",
    [
        "Surv(gap, event)",
        "Surv(start, stop, event)",
        "Recur(stop, event)",
        "Surv(stop - start, event)",
    ],
)
def test_short_floats_tie_as_their_decimals(kind, left):
    found = build(left, SHORT[kind](tenths())).mean_events([0.3, 0.7, 0.8])
    assert_allclose(found.summary_frame()["estimate"], [0.5, 1, 1])
    assert found.at_risk.tolist() == [20, 20, 10]


@pytest.mark.parametrize(
    "times",
    [np.float32(0.7), np.float32([0.7]), [np.float32(0.7), 0.8], pd.Series([0.7], dtype="float32")],
)
def test_so_do_the_times_that_are_asked_for(times):
    found = build("Surv(gap, event)", tenths()).mean_events(times).summary_frame()
    assert found.index[0] == 0.7 and found["estimate"].iloc[0] == 1


def test_and_the_arguments_that_are_times(trial):
    data, step = trial.assign(gap=np.ceil(trial["gap"] * 10) / 10), np.float32(0.1)
    for name in "resolution", "min_gap":
        single, double = (model_of(data=data, **{name: value}).fit() for value in (step, 0.1))
        assert str(single.summary()) == str(double.summary())
    models = {"one": model_of(data=data, max_gaps=1)}
    single, double = (smr.cross_validate(models, 2, h).table for h in (np.float32(0.7), 0.7))
    assert single.equals(double)


def test_two_stages_tie_the_totals_of_single_gaps(trial):
    data = trial.assign(gap=np.ceil(trial["gap"] * 10) / 10)
    single, double = (
        model_of("1", data.astype({"gap": dtype}), smr.TwoStageModel).pseudo_observations
        for dtype in ("float32", "float64")
    )
    assert_allclose(single, double, rtol=1e-12)


def nudged(values, later):
    """The values, one step of their type larger in the `later` rows."""
    return values.mask(later, np.nextafter(values, values.dtype.type(np.inf)))


CONSTANTS = {
    "prob_weights": (lambda d: 1 / (0.3 + 0.004 * d["age"]), "changes within a subject"),
    "freq_weights": (lambda d: 1.0 + d["id"] % 3, "is no whole number"),
    "entry": (lambda d: d.groupby("id")["gap"].transform("first") / 3, "another value in a later"),
}


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("argument", CONSTANTS)
def test_a_weight_or_entry_may_differ_in_its_last_digit_only(trial, argument, dtype):
    make, refusal = CONSTANTS[argument]
    values, later = make(trial).astype(dtype), trial["start"] > 0

    def llf(column):
        return model_of(data=trial.assign(c=column), **{argument: "c"}).fit().llf

    assert llf(nudged(values, later)) == pytest.approx(llf(values), abs=1e-4)
    with pytest.raises(smr.RecordError, match=refusal):
        llf(values * (1 + later * {"float64": 1e-9, "float32": 1e-5}[dtype]).astype(dtype))


def test_whole_numbers_differ_however_large(trial):
    weights = 1e14 + (trial["start"] > 0)
    with pytest.raises(smr.RecordError, match="changes within a subject"):
        model_of(data=trial.assign(w=weights), prob_weights="w")


def test_an_origin_may_differ_in_its_last_digit_only(trial):
    origin, later = trial["id"] / 7, trial["start"] > 0
    data = trial.assign(stop=trial["stop"] + origin)
    found = build("Recur(stop, event)", data.assign(o=nudged(origin, later)), origin="o")
    assert_allclose(found.endog, build("Surv(gap, event)", trial).endog, rtol=1e-6)
    with pytest.raises(smr.RecordError, match="origin changes between rows"):
        build("Recur(stop, event)", data.assign(o=origin + 1e-7 * later), origin="o")


def test_a_covariate_that_differs_in_its_last_digit_does_not_change(trial):
    data = trial.assign(x=nudged(trial["age"] / 7, trial["start"] > 0))
    assert "counts" in model_of("x", data).fit().check().table.index
    assert model_of("1", data, smr.ArchimedeanModel, dependence="~ x").fit().converged
    halves = pd.concat([data.assign(stop=data["stop"] - data["gap"] / 2, event=0), data])
    halves.iloc[len(data) :, halves.columns.get_loc("start")] += data["gap"].to_numpy() / 2
    halves["x"] = nudged(halves["x"], halves["event"] == 1)
    formula = "Surv(start, stop, event) ~ x"
    res = smr.DVineModel.from_formula(formula, halves, groups="id").fit()
    assert len(res.model.endog) == len(trial)
    assert res.simulate(rng=1)["id"].nunique() == 300
    real = halves.assign(x=halves["x"] + 1e-8 * halves["event"])
    with pytest.raises(ValueError, match="x changes within their gaps"):
        smr.DVineModel.from_formula(formula, real, groups="id").fit().simulate()


def test_times_that_were_taken_from_a_single_column_find_their_events():
    single = tenths().astype(dict.fromkeys(TIMES, "float32"))
    widened, times = single.astype(dict.fromkeys(TIMES, float)), np.unique(single["stop"])
    model = build("Recur(stop, event)", single)
    for found in (
        model.mean_events(times.tolist()),
        pickle.loads(pickle.dumps(model)).mean_events(times.tolist()),
        build("Recur(stop, event)", widened).mean_events(times),
    ):
        assert_allclose(found.summary_frame()["estimate"], [0.5, 1, 1])


def test_single_times_that_are_no_short_decimals_tie_too(trial):
    data, times = trial.assign(gap=np.ceil(trial["gap"] * 12) / 12), np.arange(1, 25) / 12
    single, double = (
        build("Surv(gap, event)", data.astype({"gap": dtype})).mean_events(times).summary_frame()
        for dtype in ("float32", "float64")
    )
    assert_allclose(single, double)


def test_a_group_may_differ_in_its_last_digit(trial):
    model = model_of("1", trial.assign(dose=nudged(0.1 + trial["trt"], trial["start"] > 0)))
    assert_allclose(*[model.mean_events(1, by).summary_frame() for by in ("dose", "trt")])
