"""Likelihood-ratio and Vuong tests."""

from functools import cache

import numpy as np
import pytest
from example_fits import TREE, fitted, model_of
from numpy.testing import assert_allclose
from scipy import stats

import sm_recurrent as smr

ARCHIMEDEAN = {"model": smr.ArchimedeanModel}
MODELS = {
    "vine": {"families": TREE},
    "vine, no trt": {"right": "1", "families": TREE},
    "vine, age": {"right": "age", "families": TREE},
    "vine, recoded": {"right": "C(trt) + center(age)", "families": TREE},
    "vine, by gap": {"right": "trt:C(gap_index)", "families": TREE},
    "vine, exponential": {"margins": "exponential", "families": TREE},
    "vine, lognormal": {"right": "1", "margins": "lognormal", "families": TREE},
    "vine, spline 1": {"right": "1", "margins": smr.Spline(1), "families": TREE},
    "vine, spline 2": {"margins": smr.Spline(2), "families": TREE},
    "vine, spline 3": {"margins": smr.Spline(3), "families": TREE},
    "vine, spline 4": {"margins": smr.Spline(4), "families": TREE},
    "vine, one tree": {"families": TREE, "trunc_level": 1},
    "vine, pooled": {"families": TREE, "pool_from": 2},
    "vine, tau by trt": {"families": TREE, "dependence": "~ trt"},
    "vine, tau by age": {"families": TREE, "dependence": "~ age"},
    "vine, tau by edge": {"families": TREE, "dependence": "~ trt:C(edge)"},
    "one tree, tau by trt": {"families": TREE, "dependence": "~ trt", "trunc_level": 1},
    "first edge": {"families": [["clayton", "independence"]]},
    "clayton": {"families": "clayton"},
    "clayton, one tree": {"families": "clayton", "trunc_level": 1},
    "clayton, pooled": {"families": "clayton", "pool_from": 1},
    "frank": {"families": "frank"},
    "archimedean clayton": ARCHIMEDEAN | {"family": "clayton"},
    "archimedean frank": ARCHIMEDEAN | {"family": "frank"},
    "independence": ARCHIMEDEAN | {"family": "independence"},
    "two gaps": {"families": ["frank"]},
    "two gaps, archimedean": ARCHIMEDEAN | {"right": "1", "family": "frank", "max_gaps": 2},
}


@cache
def fit(name):
    return model_of(**MODELS[name]).fit()


@pytest.mark.parametrize(
    ("full", "restricted", "df", "on_edge"),
    [
        ("vine", "vine, no trt", 1, 0),
        ("vine, recoded", "vine", 1, 0),
        ("vine, by gap", "vine", 2, 0),
        ("vine", "vine, exponential", 3, 0),
        ("vine", "vine, spline 1", 1, 0),
        ("vine, spline 2", "vine", 3, 0),
        ("vine, spline 4", "vine, spline 2", 6, 0),
        ("vine", "vine, one tree", 1, 0),
        ("vine", "vine, pooled", 2, 0),
        ("vine, tau by trt", "vine", 1, 0),
        ("vine, tau by edge", "vine, tau by trt", 2, 0),
        ("vine, tau by edge", "one tree, tau by trt", 3, 0),
        ("clayton", "clayton, pooled", 5, 0),
        ("clayton", "archimedean clayton", 2, 0),
        ("frank", "independence", 3, 0),
        ("two gaps", "two gaps, archimedean", 1, 0),
        ("clayton", "clayton, one tree", 1, 1),
        ("archimedean frank", "independence", 1, 1),
        ("vine", "first edge", 2, 1),
        ("vine", "independence", 3, 2),
    ],
)
def test_nested_models(full, restricted, df, on_edge):
    full, restricted = fit(full), fit(restricted)
    statistic = 2 * (full.llf - restricted.llf)
    pvalue = stats.chi2.sf(statistic, df)
    if on_edge:
        pvalue = (pvalue + (stats.chi2.sf(statistic, df - 1) if df > 1 else 0)) / 2
    test = full.compare_lr_test(restricted)
    assert_allclose(tuple(test), [statistic, pvalue, df])
    assert ("mixture" in repr(test), "conservative" in repr(test)) == (on_edge > 0, on_edge > 1)
    assert "nested" in restricted.compare_vuong(full).note


@pytest.mark.parametrize(
    ("full", "restricted", "message"),
    [
        ("vine, no trt", "vine", "fewer parameters"),
        ("vine", "frank", "fewer parameters"),
        ("vine", "vine, lognormal", "margin of gap 1"),
        ("vine, spline 3", "vine, spline 2", "margin of gap 1"),
        ("vine, by gap", "vine, age", "other covariates"),
        ("vine, pooled", "independence", "pools fewer gaps"),
        ("frank", "vine, one tree", "its copula"),
        ("frank", "archimedean frank", "its copula"),
        ("clayton, one tree", "archimedean clayton", "its copula"),
        ("vine, tau by edge", "vine, tau by age", "other dependence covariates"),
        ("vine, tau by trt", "one tree, tau by trt", "other dependence covariates"),
        ("vine, tau by trt", "independence", "no known distribution"),
        ("vine", "two gaps", "same records"),
    ],
)
def test_models_that_are_not_nested(full, restricted, message):
    with pytest.raises(ValueError, match=message):
        fit(full).compare_lr_test(fit(restricted))


def test_an_estimate_on_the_edge_gives_no_evidence():
    assert tuple(fitted("edge").compare_lr_test(fit("first edge"))) == (0, 1, 1)


@pytest.mark.parametrize("method", ["compare_lr_test", "compare_vuong"])
def test_both_need_global_fits_of_the_same_records(trial, method):
    test = getattr(fit("vine"), method)
    for kind in "sequential", "two-stage":
        with pytest.raises(ValueError, match="use wald_test"):
            test(fitted(kind))
    with pytest.raises(ValueError, match="converged"):
        test(fitted("not converged"))
    for data in trial.assign(gap=trial["gap"] * 365), trial[trial["id"] > 1]:
        with pytest.raises(ValueError, match="same records"):
            test(model_of("1", data, families=TREE).fit())
    with pytest.raises(TypeError, match="not DVineModel"):
        test(fit("frank").model)


@pytest.mark.parametrize("method", ["compare_lr_test", "compare_vuong"])
def test_subjects_are_matched_in_any_order_or_spelling(trial, method):
    test = getattr(fit("vine, recoded"), method)
    for data in trial.sort_values("age", kind="stable"), trial.astype({"id": str}):
        found = test(model_of("trt", data, families=TREE).fit(cov_type="HC0"))
        assert_allclose(found[:2], test(fit("vine"))[:2], rtol=1e-4)
        assert "robust" in found.note


@pytest.mark.parametrize(
    ("correction", "penalty"), [(None, 0), ("aic", 1), ("bic", np.log(300) / 2)]
)
def test_vuong_by_hand(correction, penalty):
    a, b = fit("vine"), fit("archimedean frank")
    difference = a.model.loglikeobs(a.params) - b.model.loglikeobs(b.params)
    z = (difference.sum() - 2 * penalty) / (np.sqrt(300) * difference.std())
    test = a.compare_vuong(b, correction)
    assert_allclose(test[:2], [z, 2 * stats.norm.sf(z)])
    assert_allclose(b.compare_vuong(a, correction).statistic, -z)
    assert z > 2 and "nested" not in test.note


def test_vuong_refuses_one_model_twice():
    with pytest.raises(ValueError, match="same distribution"):
        fit("vine").compare_vuong(fitted("bootstrap"))
