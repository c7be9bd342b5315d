"""Seeds repeat, generators advance, and results survive workers, pickling and copying."""

import copy
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from example_fits import NEW, fitted, model_of

import sm_recurrent as smr

RANDOM = {
    "check": lambda res, rng: res.check(rng).table.loc["counts", "statistic"],
    "bootstrap": lambda res, rng: res.bootstrap(3, rng=rng).bse["trt"],
    "simulate": lambda res, rng: res.simulate(rng)["gap"].sum(),
    "predict": lambda res, rng: res.predict(NEW, "count", [1], nsim=999, rng=rng).sum().item(),
    "mean_events": lambda res, rng: (
        res.mean_events(0.2, nsim=64, rng=rng).summary_frame().iloc[0, 1]
    ),
    "cross_validate": lambda res, rng: smr.cross_validate({0: res.model}, 2, rng=rng).table.iloc[
        0, 0
    ],
    "smr.simulate": lambda res, rng: smr.simulate(
        9, smr.DVine(["frank"], tau=0.3), smr.weibull(1, 1), smr.weibull(1, 1), rng
    )["gap"].sum(),
}


@pytest.fixture(scope="module")
def res():
    return fitted("all pooled")


@pytest.mark.parametrize("call", RANDOM)
def test_a_seed_repeats_and_is_left_as_it_was(res, call):
    seed = np.random.SeedSequence(5)
    found = [RANDOM[call](res, rng) for rng in (5, seed, seed)]
    assert len(set(found)) == 1 and seed.n_children_spawned == 0
    assert RANDOM[call](res, 6) != found[0]


def restored(generator):
    """Another generator in the same state, made from another seed."""
    other = np.random.Generator(type(generator.bit_generator)())
    other.bit_generator.state = generator.bit_generator.state
    return other


@pytest.mark.parametrize("call", RANDOM)
@pytest.mark.parametrize(
    "bits",
    [lambda: np.random.PCG64(5).jumped(), lambda: np.random.Philox(key=5)],
    ids=["PCG", "Philox"],
)
def test_generators_in_one_state_agree_and_advance(res, call, bits):
    first = np.random.Generator(bits())
    second = restored(first)
    found = RANDOM[call](res, first)
    assert found == RANDOM[call](res, second) == RANDOM[call](res, bits())
    assert RANDOM[call](res, first) != found


def with_own_names():
    """Its formula has a module and a local function, which plain pickle takes neither of."""
    names = {"np": np, "decades": lambda age: age / 10}
    return model_of("trt + np.log(decades(age))", max_gaps=2, eval_env=names), names


def searches(**workers):
    model, names = with_own_names()
    options = {"margins": "weibull", "candidates": ["frank", "gumbel"], "pool_from": 1}
    formula, data = "Surv(gap, event) ~ np.log(decades(age))", smr.datasets.load_example()
    advancing = model_of("np.log(decades(age) + elapsed)", max_gaps=2, eval_env=names)
    return [
        smr.cross_validate({"own": model}, 3, 0.5, **workers).table,
        model.select(**workers).table,
        smr.select_model(formula, data, "id", eval_env=names, **options, **workers).table,
        advancing.fit().bootstrap(40, rng=1, **workers).replicates,
    ]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["sequential", "threading", "multiprocessing", "loky"])
def test_every_backend_gives_the_numbers_of_one_process(backend):
    expected = searches()
    with joblib.parallel_config(backend):
        for found, table in zip(searches(n_jobs=2), expected, strict=True):
            pd.testing.assert_frame_equal(found, table)


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_every_result_can_be_copied(duplicate):
    model, names = with_own_names()
    res, data = model.fit(), smr.datasets.load_example()
    options = {"margins": "weibull", "candidates": "frank", "eval_env": names}
    for result in [
        model.describe(),
        model.select(),
        smr.select_model("Surv(gap, event) ~ np.log(age)", data, "id", **options),
        model.fit_by("I(age > 60)"),
        model.mean_events(1, "C(trt, Treatment(1))"),
        smr.compare({"own": res}),
        smr.cross_validate({"own": model}, 2),
        res.check(),
        res.mean_events(0.05, "trt", nsim=64),
        res.summary(),
        res.summary().tables[0],
        res.compare_lr_test(model_of(max_gaps=2).fit()),
        res.t_test("trt"),
        res.wald_test_terms(),
        res.copula,
    ]:
        assert str(duplicate(result)) == str(result)
    prediction = res.get_prediction(NEW, times=[1.0])
    assert duplicate(prediction).summary_frame(0.1).equals(prediction.summary_frame(0.1))


def test_a_pickled_prediction_holds_none_of_the_fitted_records(trial):
    res = model_of(data=trial.assign(remark="confidential")).fit()
    content = pickle.dumps(res.get_prediction(NEW, times=[1.0]))
    assert b"confidential" not in content and trial["gap"].to_numpy()[:1].tobytes() not in content
