"""Arguments that make no sense, models that the records cannot determine, and the limits."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from records.cases import MODELS, PERIODS, RESPONSES, build, ordinary

import sm_recurrent as smr

VINE, ARCHIMEDEAN, TWO_STAGE = MODELS


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"max_gap": 2}, TypeError, "max_gap"),
        ({"groups": None}, TypeError, "groups is required"),
        ({"groups": "patient"}, smr.RecordError, "no column 'patient'"),
        ({"subset": "age > 60"}, TypeError, "subset takes booleans"),
        ({"missing": "ignore"}, ValueError, "drop, raise"),
        ({"unit": "D"}, ValueError, "days, weeks"),
        ({"min_gap": 0}, ValueError, "min_gap must be a positive"),
        ({"max_gaps": 2.5}, ValueError, "max_gaps must be a whole"),
        ({"origin": 0}, ValueError, "origin is for Recur"),
        ({"left": PERIODS, "order": "visit"}, ValueError, "order is for Surv"),
    ],
)
def test_arguments(model, options, error, message):
    with pytest.raises(error, match=message):
        build(ordinary(), model=model, **options)


@pytest.mark.parametrize(
    ("model", "options", "valid"),
    [
        (VINE, {"families": "student"}, "gaussian"),
        (VINE, {"families": ["frank", "gumble"]}, "gumbel"),
        (VINE, {"margins": "gamma"}, "loglogistic"),
        (ARCHIMEDEAN, {"family": "joe"}, "clayton"),
        (ARCHIMEDEAN, {"margins": ["weibull", "weibull", "cox"]}, "spline"),
        (TWO_STAGE, {"weights": "equal"}, "per-gap"),
    ],
)
def test_an_unknown_name_lists_the_valid_ones(model, options, valid):
    with pytest.raises(ValueError, match=f"Unknown.*{valid}"):
        build(ordinary(), model=model, **options)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("left", RESPONSES)
@pytest.mark.parametrize(
    ("change", "max_gaps", "message"),
    [
        (lambda d: d[:0], None, "no rows"),
        (lambda d: d[:1], None, "hold 1 subject"),
        (lambda d: d[d.id == d.id[d.visit == 3].iloc[0]], 3, "hold 1 subject"),
        (lambda d: d[d.visit == 1].assign(event=0), None, "every first gap is censored"),
        (lambda d: d[d.visit == 1].assign(event=0), 1, "every first gap is censored"),
        (lambda d: d[d.visit == 1], None, "Gap 2 has no events.*max_gaps=1.*groups"),
        (lambda d: d.assign(event=d.event * (d.visit < 3)), 3, "Gap 3 has no events.*max_gaps=2"),
        (lambda d: d.assign(event=d.event * (d.visit < 3)), 5, "Gap 3 has no events.*max_gaps=2"),
        (lambda d: d.assign(event=np.nan), 3, "starts with a missing value in event"),
    ],
)
def test_too_little_to_fit(model, left, change, max_gaps, message):
    with pytest.raises(smr.RecordError, match=message):
        build(change(ordinary()), left, model=model, max_gaps=max_gaps).fit()


@pytest.mark.parametrize("model", [VINE, ARCHIMEDEAN])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"right": "age + one"}, "covariate one is constant"),
        ({"right": "site"}, "covariate site is constant"),
        ({"right": "visit"}, "covariate visit is constant within every gap.*gap_index"),
        ({"right": "trt + arm + age + both"}, "covariates trt, age, both are collinear"),
        ({"dependence": "~ one"}, "one is constant"),
    ],
)
def test_columns_that_add_nothing(model, options, message):
    data = ordinary().assign(one=0.1, site="x", both=lambda d: 0.3 * d.age - d.trt + 1e4)
    with pytest.raises(smr.RecordError, match=message):
        build(data, model=model, **options).fit()


def test_one_slope_cannot_serve_two_kinds_of_margin():
    margins = ["weibull", "lognormal", "weibull"]
    assert build(ordinary(), right="trt:C(gap_index)", margins=margins).fit().converged
    with pytest.raises(ValueError, match="slope of trt would be shared"):
        build(ordinary(), right="trt", margins=margins)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_gaps": 21}, "20 gaps.*pool_from"),
        ({"max_gaps": 10**9}, "20 gaps.*pool_from"),
        ({"families": ["frank"] * 500, "max_gaps": None}, "20 gaps.*pool_from"),
        ({"pool_from": 2, "trunc_level": 20, "max_gaps": None}, "19 trees.*trunc_level"),
        ({"model": TWO_STAGE, "max_gaps": 21}, "20 gaps.*max_gaps"),
        ({"model": ARCHIMEDEAN, "family": "frank", "max_gaps": 1001}, "1,000 gaps.*clayton"),
        (
            {"model": ARCHIMEDEAN, "family": "gumbel", "pool_from": 2, "max_gaps": None},
            "1,000 gaps",
        ),
        ({"model": ARCHIMEDEAN, "max_gaps": 10**9}, "Gap 1002 has no events"),
        ({"right": "C(x)"}, "limit is 1,000.*Merge rare levels"),
        ({"right": "C(x % 40):C(x % 41)"}, "limit is 1,000"),
        ({"right": "bs(x, df=4000)"}, "limit is 1,000"),
        ({"dependence": "~ C(x)"}, "limit is 1,000"),
    ],
)
def test_limits_are_refused_in_little_memory(options, message):
    ids = np.append(np.zeros(1001, int), np.arange(1, 1001).repeat(3))
    data = pd.DataFrame({"id": ids, "gap": 1.0, "event": 1, "x": np.arange(len(ids))})
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            build(data, **options)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_the_limit_on_candidates():
    gaps = np.random.default_rng(0).exponential(size=300)
    data = pd.DataFrame({"id": np.arange(30).repeat(10), "gap": gaps, "event": 1})
    with pytest.raises(ValueError, match=r"10,000.*stepwise"):
        build(data, max_gaps=10).select()
