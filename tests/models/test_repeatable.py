"""A result must not depend, even in its last bit, on where arrays lie in memory.

NumPy 1.26 overestimates the extent of a strided array. If the output happens to lie just behind
it, exp and its kin take them to overlap, and use a scalar routine that rounds differently.
"""

import sys
import warnings

import numpy as np
import pytest

import sm_recurrent as smr
from sm_recurrent.copulas.pairs import FAMILIES
from sm_recurrent.margins import MARGINS

V, A, T = smr.DVineModel, smr.ArchimedeanModel, smr.TwoStageModel
MODELS = {
    **{name: (V, {"families": [name, name]}) for name in FAMILIES},
    **{name: (V, {"margins": name}) for name in MARGINS},
    **{f"all {name}": (A, {"family": name}) for name in ("clayton", "gumbel", "frank")},
    "one edge": (V, {"families": ["joe"]}),
    "pooled": (V, {"families": "clayton", "pool_from": 1}),
    "dependence": (V, {"families": ["joe", "gaussian"], "dependence": "~ age"}),
    "two-stage": (T, {"copula": smr.DVine(["joe", "gaussian"])}),
    "two-stage all": (T, {"copula": smr.Archimedean("gumbel")}),
}


@pytest.fixture
def strided(monkeypatch):
    """The lines of the package that give such a function a strided array."""
    found = set()

    def watched(function):
        def call(x, *args, **kwargs):
            caller = sys._getframe(1)
            if isinstance(x, np.ndarray) and x.dtype == float and x.size:
                steps = [step for step, n in zip(x.strides, x.shape, strict=True) if n > 1 and step]
                if steps and 8 not in steps and "sm_recurrent" in caller.f_globals["__name__"]:
                    found.add(f"{caller.f_globals['__name__']}:{caller.f_lineno}")
            return function(x, *args, **kwargs)

        return call

    for name in [
        "exp",
        "cbrt",
        "expm1",
        "log",
        "log1p",
        "sinh",
        "cosh",
        "arcsinh",
        "arctanh",
        "arcsin",
    ]:
        monkeypatch.setattr(np, name, watched(getattr(np, name)))
    return found


def build(name, data, **more):
    cls, options = MODELS[name]
    return cls.from_formula("Surv(gap, event) ~ trt", data, groups="id", **options, **more)


@pytest.mark.parametrize("name", MODELS)
def test_no_function_that_rounds_two_ways_gets_a_strided_array(trial, strided, name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # some of these models suit the data badly
        model = build(name, trial)
        for strategy in ["global", "sequential"][: 1 + (name == "two-stage")]:
            res = model.fit(strategy)
            res.summary(), res.resid, model.hessian(res.params)
            for subjects in 1, 5:
                new = trial[trial["id"] <= subjects].groupby("id").head(2).assign(event=1)
                res.get_prediction(new, times=[0.5]), res.predict(new, "quantile", q=[0.2, 0.5])
            res.bootstrap(5, rng=1).summary(), res.simulate(rng=1)
    assert not strided


@pytest.mark.parametrize("name", [*FAMILIES, "weibull", "lognormal", "loglogistic", "all gumbel"])
def test_nor_where_one_subject_makes_a_column_of_a_stack_of_points(trial, strided, name):
    size = trial.groupby("id")["id"].transform("size")
    lone = trial["id"].isin([trial["id"][size == n].iloc[0] for n in (1, 3)])
    params = build(name, trial).fit().params
    assert np.isfinite(build(name, trial[(size == 2) | lone], max_gaps=3).hessian(params)).all()
    assert not strided


def test_nor_in_a_search(trial, strided):
    build("weibull", trial).select(["clayton", "joe", "gaussian"])
    assert not strided
