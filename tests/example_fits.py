"""One fit of every kind to the shipped example, each made once."""

import copy
import warnings
from functools import cache

import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import sm_recurrent as smr

TREE = ["clayton", "gumbel"]

#: The class, the right side, the model's arguments and the fit's.
KINDS = {
    "one-stage": (smr.DVineModel, "trt", {"families": TREE}, {}),
    "sequential": (
        smr.DVineModel,
        "trt:C(gap_index)",
        {"families": TREE},
        {"strategy": "sequential"},
    ),
    "clustered": (
        smr.DVineModel,
        "trt",
        {"margins": "lognormal", "max_gaps": 2},
        {"cov_type": "cluster", "cov_kwds": {"groups": "centre"}},
    ),
    "archimedean": (smr.ArchimedeanModel, "trt", {"family": "gumbel"}, {}),
    "two-stage": (
        smr.TwoStageModel,
        "C(trt)",
        {"copula": smr.DVine(TREE), "weights": "per-gap"},
        {},
    ),
    "pooled": (smr.DVineModel, "trt", {"families": TREE, "pool_from": 2}, {}),
    "all pooled": (smr.DVineModel, "trt", {"families": "clayton", "pool_from": 1}, {}),
    "dependence": (smr.DVineModel, "trt", {"families": TREE, "dependence": "~ trt"}, {}),
    "spline": (smr.DVineModel, "trt", {"margins": [smr.Spline(2), "exponential"]}, {}),
    "independence": (smr.ArchimedeanModel, "trt", {"family": "independence"}, {}),
    "one gap": (smr.DVineModel, "trt", {"max_gaps": 1}, {}),
    "no parameters": (
        smr.TwoStageModel,
        "1",
        {"copula": smr.Archimedean("independence"), "weights": "per-gap"},
        {},
    ),
    "edge": (smr.DVineModel, "trt", {"families": ["clayton", "gumbel90"], "trunc_level": 1}, {}),
    "not converged": (smr.DVineModel, "trt", {"families": TREE}, {"maxiter": 1}),
}
BOOTSTRAPPED = {"bootstrap": "one-stage", "two-stage bootstrap": "two-stage"}
ALL = [*KINDS, *BOOTSTRAPPED]
CONVERGED = [kind for kind in ALL if kind != "not converged"]
TWO_STAGE = ["two-stage", "no parameters", "two-stage bootstrap"]

#: A new subject, and one who has waited in the first gap. Every fit can predict for both.
NEW = pd.DataFrame({"id": ["a", "b"], "gap": [0.0, 0.2], "event": 0, "trt": [0, 1], "age": 60})


def model_of(right="trt", data=None, model=smr.DVineModel, **options):
    data = smr.datasets.load_example() if data is None else data
    return model.from_formula(f"Surv(gap, event) ~ {right}", data, groups="id", **options)


@cache
def _fitted(kind):
    if kind in BOOTSTRAPPED:
        return _fitted(BOOTSTRAPPED[kind]).bootstrap(20, rng=1)
    model, right, options, fit_options = KINDS[kind]
    with warnings.catch_warnings():
        if kind == "not converged":
            warnings.simplefilter("ignore", ConvergenceWarning)
        return model_of(right, model=model, **options).fit(**fit_options)


def fitted(kind):
    """A copy, so that a test may remove its data."""
    return copy.deepcopy(_fitted(kind))
