"""The constructor that takes arrays follows the rules of the formula."""

import numpy as np
import pandas as pd
import pytest
from records.cases import (
    MODELS,
    ODD,
    POOLED,
    among_ordinary,
    assert_same_fit,
    build,
    fit,
    history,
    one_warning,
    ordinary,
    subject,
)

import sm_recurrent as smr

ENDOG = ["gap", "event"]
FORMS = {
    "pandas": lambda d: (d[ENDOG], d[["trt"]], d.id),
    "numpy": lambda d: (d[ENDOG].to_numpy(), d.trt.to_numpy(), d.id.to_numpy()),
    "lists": lambda d: (d[ENDOG].to_numpy().tolist(), list(d.trt), list(d.id)),
    "series beside an array": lambda d: (d[ENDOG].to_numpy(), d.trt, d.id),
    "matched by label": lambda d: (d[ENDOG[::-1]], d.trt[::-1], d.id[::-1]),
    "an intercept": lambda d: (d[ENDOG], d[["trt"]].assign(const=1.0), d.id),
    "text": lambda d: (d[ENDOG].astype(str), d[["trt"]].astype(str), d.id),
    "nullable": lambda d: (d[ENDOG].convert_dtypes(), d.trt.astype("boolean"), d.id),
}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("form", FORMS)
def test_arrays_give_the_formulas_fit(model, form):
    endog, exog, groups = FORMS[form](ordinary().sort_values("visit", kind="stable"))
    ours = model(endog, exog, groups=groups, max_gaps=3)
    assert_same_fit(ours, build(ordinary(), right="trt", model=model))


def test_series_beside_an_array_go_by_position():
    data = ordinary().sample(frac=1, random_state=1)
    options = {"groups": data.id, "order": data.visit, "subset": data.id <= 50, "max_gaps": 3}
    ours = smr.DVineModel(data[ENDOG].to_numpy(), **options)
    theirs = build(ordinary(50)).fit(cov_type="cluster", cov_kwds={"groups": "age"})
    ours = ours.fit(cov_type="cluster", cov_kwds={"groups": data.age})
    np.testing.assert_allclose(ours.bse, theirs.bse, rtol=1e-4)


@pytest.mark.parametrize("model", MODELS)
def test_the_rules_hold_for_arrays(model):
    def of(periods, **columns):
        data = among_ordinary(subject(periods, **columns))
        return model(data[ENDOG].to_numpy(), data[["trt"]], groups=data.id, max_gaps=3)

    with one_warning("trt has missing values"):
        assert history(of([(0, 5, 1), (5, 6, 1), (6, 9, 1)], trt=[1, np.nan, 1])) == [(5, 1)]
    with pytest.raises(smr.RecordError, match=f"subject {ODD}.*min_gap"):
        of([(0, 5, 1), (5, 5, 1)])


def test_predict_takes_the_columns_of_the_arrays():
    data = ordinary()
    res = fit(smr.DVineModel(data[ENDOG], data[["trt"]], groups=data.id, **POOLED))
    pd.testing.assert_frame_equal(res.predict(data, times=[5]), res.predict(times=[5]))


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        (lambda d: (d.gap, None, d.id), "two columns gap and event"),
        (lambda d: (d[["start", "stop", "event"]], None, d.id), "two columns gap and event"),
        (lambda d: (d[ENDOG], d[["arm"]], d.id), "arm in exog holds text"),
        (lambda d: (d[ENDOG], d[["trt", "trt"]], d.id), "'trt' occurs twice"),
        (lambda d: (d[ENDOG], np.ones((5, 1)), d.id), "exog needs one row for each"),
        (lambda d: (d[ENDOG], d.trt[5:], d.id), "index of exog does not match"),
        (lambda d: (d[ENDOG], None, [1, 2]), "groups must be .* one value for each"),
        (lambda d: (d[ENDOG][:0], d[["trt"]][:0], []), "no rows"),
    ],
)
def test_unusable_arrays(arrays, message):
    endog, exog, groups = arrays(ordinary())
    with pytest.raises(smr.RecordError, match=message):
        smr.DVineModel(endog, exog, groups=groups)
