"""Any combination of the models' arguments works from the fit to the saved file, or is refused for
a reason that the manual lists."""

import io
import re
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import sm_recurrent as smr

REFUSALS = [
    "A TwoStageModel does not take",
    "terminal cannot be combined with entry",
    "A sequential fit needs each parameter to belong to one",
    "dependence needs a copula with a parameter",
    "Unknown cov_type",
]
STEP = 1 / 64


def records(rounding, entry):
    data = smr.datasets.load_terminal_example().query("id <= 70")
    how = {"up": np.ceil, "down": np.floor}.get(rounding, np.rint)
    gap = (
        data["gap"].where(data["event"] == 0, how(data["gap"] / STEP) * STEP)
        if rounding
        else data["gap"]
    )
    stop, first = gap.groupby(data["id"]).cumsum(), ~data.duplicated("id")
    wait = 0.5 * gap * first * (data["id"] % 3 == 0)
    start = stop.groupby(data["id"]).shift(fill_value=0.0) + wait * (entry is True)
    return data.assign(
        gap=gap, start=start, stop=stop, wait=wait, w=1 + data["id"] % 3, centre=data["id"] % 12
    )


def draw(seed):
    """A model's class, formula, records and arguments, and the arguments of its fit."""
    rng = np.random.default_rng(seed)

    def one(*choices):
        return choices[rng.integers(len(choices))]

    cls = one(*[smr.DVineModel] * 6, *[smr.ArchimedeanModel] * 3, smr.TwoStageModel)
    left = one("Surv(gap, event)", "Surv(start, stop, event)", "Recur(stop, event)")
    right, options = one("1", "trt"), {"groups": "id", "max_gaps": one(2, 3)}
    if cls is smr.TwoStageModel:
        options |= {
            "weights": one("total", "per-gap"),
            "copula": one(smr.DVine(), smr.Archimedean()),
        }
    else:
        if cls is smr.DVineModel:
            options |= {
                "families": one("frank", "gumbel", "gaussian"),
                "trunc_level": one(0, 1, 1, 2),
            }
        else:
            options["family"] = one("clayton", "gumbel", "frank")
        options["margins"] = one("weibull", "exponential", "lognormal", smr.Spline(2))
        options |= one({}, {"pool_from": 1, "max_gaps": 6}, {"pool_from": 2, "max_gaps": 5})
        options |= one({}, {}, {}, {"dependence": "~ trt"})
        if options.get("pool_from") == 1:
            right += one("", " + np.log(gap_number)", " + np.sqrt(elapsed + 1)")
    if rng.random() < 0.4:
        options["terminal"] = one("death ~ trt", "death ~ 1")
        options["terminal_margin"] = one("weibull", "loglogistic")
        options["terminal_family"] = one("frank", "frank", "clayton", "independence")
    options |= one({}, {}, {"resolution": STEP, "rounding": one("up", "down", "nearest")})
    options |= one({}, {}, {}, {"entry": True if "start" in left else "wait"})
    options |= one({}, {}, {"freq_weights": "w"}, {"prob_weights": "w"})
    fitting = one(
        {}, {}, {}, {"cov_type": "HC0"}, {"cov_type": "cluster", "cov_kwds": {"groups": "centre"}}
    )
    fitting |= one(*[{}] * 7, {"strategy": "sequential"})
    return (
        cls,
        f"{left} ~ {right}",
        records(options.get("rounding"), options.get("entry")),
        options,
        fitting,
    )


def outcome(seed):
    cls, formula, data, options, fitting = draw(seed)
    try:
        res = cls.from_formula(formula, data, **options).fit(**fitting)
    except ValueError as error:
        assert re.match("|".join(REFUSALS), str(error)), error
        return "refused"
    new = data[data["id"] <= 8].groupby("id").head(1).drop(columns=["death", "w", "wait"])
    predicted, text = res.predict(new, times=[0.2]), res.summary().as_text()
    for remove_data in False, True:
        file = io.BytesIO()
        smr.GapTimeResults.load(io.BytesIO(pickled(res))).save(file, remove_data)
        loaded = smr.GapTimeResults.load(io.BytesIO(file.getvalue()))
        assert loaded.summary().as_text() == text
        pd.testing.assert_frame_equal(loaded.predict(new, times=[0.2]), predicted)
    if not res.converged:
        return "warned"
    assert res.model.loglike(res.params) == pytest.approx(res.llf, abs=1e-3)
    assert ((predicted > 0) & (predicted < 1)).any(axis=None)
    assert (res.predict(new, "count", times=[0.5], nsim=50).dropna() >= 0).all(axis=None)
    simulated = res.simulate(rng=1).assign(centre=lambda d: d["id"] % 12)
    assert_allclose(cls.from_formula(formula, simulated, **options).nobs, res.nobs)
    return "converged"


def pickled(res):
    file = io.BytesIO()
    res.save(file)
    return file.getvalue()


def test_every_combination_works_or_is_refused_for_a_listed_reason():
    outcomes = Counter()
    for seed in range(50):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", smr.DataWarning)
            warnings.simplefilter("ignore", ConvergenceWarning)
            try:
                outcomes[outcome(seed)] += 1
            except Exception as error:
                raise AssertionError(f"Seed {seed}: {draw(seed)[1]}, {draw(seed)[3:]}") from error
    assert outcomes["converged"] >= 25
    assert outcomes["refused"]
