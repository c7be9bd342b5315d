"""Files of format 1 stay readable. They and their values must never be written again."""

import json
from pathlib import Path

import pandas as pd
import pytest
from example_fits import model_of
from numpy.testing import assert_allclose

import sm_recurrent as smr

FOLDER = Path(__file__).parent / "format_1"

#: How each file's model was built, from the example's first 80 subjects.
MODELS = {
    "one_stage": {
        "right": "C(trt) + center(np.log(age)) + I(age > cutoff)",
        "families": ["clayton", "gumbel"],
        "margins": [smr.Spline(2), "weibull", "exponential"],
        "dependence": "~ trt",
        "eval_env": {"cutoff": 60},
    },
    "two_stage": {
        "right": "C(trt)",
        "model": smr.TwoStageModel,
        "copula": smr.DVine(["clayton", "gumbel"]),
        "weights": "per-gap",
    },
    "bootstrap_without_data": {
        "right": "trt + bs(age, df=3)",
        "families": [["gaussian", "joe"], ["frank"]],
        "margins": ["lognormal", "loglogistic", "lognormal"],
    },
}
HISTORIES = pd.DataFrame(
    {
        "id": [1, 2, 2, 3, 3],
        "gap": [0.0, 0.4, 0.1, 0.9, 0.5],
        "event": [0, 1, 0, 1, 1],
        "trt": [0, 1, 1, 0, 0],
        "age": [50, 65, 65, 58, 58],
    }
)


def values(res):
    found = {
        "params": res.params,
        "llf_aic_bic": pd.Series([res.llf, res.aic, res.bic]),
        "cov_params": res.cov_params(),
        "conf_int": res.conf_int(),
        "tau": res.dependence_table()[["tau", "tau_se", "n"]],
        "median": res.margin_table()["median"],
        "prediction": res.get_prediction(HISTORIES, times=[0.3, 0.8]).summary_frame(),
    }
    if res.model.endog is not None:
        found["resid"] = res.resid[::20]
    return {key: table.to_numpy(float).ravel().tolist() for key, table in found.items()}


@pytest.mark.parametrize("name", MODELS)
def test_a_stored_file_gives_its_stored_values(name):
    res = smr.GapTimeResults.load(FOLDER / f"{name}.pickle")
    stored, found = json.loads((FOLDER / f"{name}.json").read_text()), values(res)
    assert stored.pop("names") == list(res.params.index) and stored.keys() == found.keys()
    for key in stored:
        # The errors of predictions come from finite differences.
        tolerance = 1e-4 if key == "prediction" else 1e-7
        assert_allclose(found[key], stored[key], rtol=tolerance, atol=1e-9, err_msg=key)
    assert f"{stored['llf_aic_bic'][0]:.3f}" in str(res.summary())


@pytest.mark.parametrize("name", MODELS)
def test_a_stored_file_agrees_with_a_new_fit(trial, name):
    res = smr.GapTimeResults.load(FOLDER / f"{name}.pickle")
    fresh = model_of(data=trial[trial["id"] <= 80], **MODELS[name]).fit()
    assert_allclose(res.params, fresh.params, rtol=1e-4, atol=1e-4)
    if res.model.endog is not None:
        assert_allclose(res.model.fit().llf, fresh.llf)
