"""What must hold for any records."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from records.cases import GAPS, MODELS, RESPONSES, TIMES, build, fit, ordinary, pooled_fit, seeded
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import sm_recurrent as smr

DATA = ordinary()
models, responses = st.sampled_from(MODELS), st.sampled_from(RESPONSES)


def fitted(data, left, model, **options):
    right = "trt" if model is smr.TwoStageModel else "trt + age + arm"
    return fit(build(data, left, right, model, **options))


@cache
def reference(model):
    return fitted(DATA, GAPS, model)


def assert_agree(ours, theirs, names):
    ours, theirs = (res.params.filter(regex=names) for res in (ours, theirs))
    np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=1e-5)


@seeded(15)
@given(models, responses, st.floats(-8, 8))
def test_the_time_unit_does_not_matter(model, left, power):
    scaled = DATA.assign(**{name: DATA[name] * 10**power for name in ("gap", "start", "stop")})
    assert_agree(fitted(scaled, left, model), reference(model), "^(?!lambda)")


@seeded(15)
@given(models, responses, st.permutations(range(61)), st.sampled_from([int, float, str, hex]))
def test_the_ids_do_not_matter(model, left, labels, kind):
    ours = fitted(DATA.assign(id=[kind(labels[i]) for i in DATA.id]), left, model)
    assert_agree(ours, reference(model), ".")


@seeded(15)
@given(models, st.floats(-100, 100), st.floats(0.1, 1e4), st.permutations("xyz"))
def test_the_coding_of_covariates_does_not_matter(model, centre, scale, levels):
    arm = DATA.arm.map(dict(zip("abc", levels, strict=True)))
    recoded = DATA.assign(age=(DATA.age - centre) * scale, trt=DATA.trt == 0, arm=arm)
    ours, theirs = fitted(recoded, GAPS, model), reference(model)
    assert ours.llf == pytest.approx(theirs.llf)
    assert_agree(ours, theirs, "rho|theta")


@seeded(15)
@given(models, responses, st.integers(0, 2**31))
def test_the_order_of_rows_does_not_matter(model, left, seed):
    options = {"order": "visit"} if left == GAPS else {}
    ours = fitted(DATA.sample(frac=1, random_state=seed), left, model, **options)
    theirs = reference(model)
    assert_agree(ours, theirs, ".")
    np.testing.assert_allclose(ours.bse, theirs.bse, rtol=1e-3)
    np.testing.assert_allclose(
        ours.pseudo_observations.sort_index(), theirs.pseudo_observations, 1e-4
    )


CELLS = st.sampled_from([
    None, np.nan, pd.NA, pd.NaT, np.inf, -np.inf, 0, 1, 2, -1, 0.5, 1e-30, 1e30, True, False,
    "", ".", " 1", "1,5", "1,234", "yes", "NA", "A", "2020-01-01", "1/2/2020", "#REF!", "e5", "+",
    pd.Timestamp("2020-01-01"), pd.Timestamp("2020-01-01", tz="UTC"), pd.Timedelta(1, "D"),
    (1, 2), [1], b"1", 1j,
])  # fmt: skip


@st.composite
def damaged(draw):
    """Ordinary records with some cells, columns and rows replaced."""
    data = DATA[: draw(st.sampled_from([0, 1, 2, 5, 12, 40, 80, 80, 80, 80]))].astype(object)
    for _ in range(draw(st.integers(0, 3)) if len(data) else 0):
        name, value = draw(st.sampled_from(list(data))), draw(CELLS)
        rows = draw(st.just(range(len(data))) | st.sets(st.integers(0, len(data) - 1), max_size=3))
        cells = [value if i in rows else old for i, old in enumerate(data[name])]
        data[name] = pd.Series(cells, dtype=object)
    if len(data) and draw(st.booleans()):
        data = data.iloc[[*range(len(data)), draw(st.integers(0, len(data) - 1))]]
    return data.infer_objects() if draw(st.booleans()) else data


OPTIONS = st.fixed_dictionaries(
    {"max_gaps": st.sampled_from([None, 1, 2, 3])},
    optional={"min_gap": st.just(0.5), "missing": st.just("raise")},
)
LEFT = st.sampled_from([*RESPONSES, "Surv(stop - start, event == 1)"])
RIGHT = st.sampled_from(["1", "trt", "arm + age", "C(trt)", "center(age):C(gap_index)"])


@seeded(250)
@given(damaged(), models, LEFT, RIGHT, OPTIONS, st.booleans())
def test_any_frame_gives_a_fit_or_a_record_error(data, model, left, right, options, placed):
    if placed and left in (GAPS, TIMES):
        options = options | ({"order": "visit"} if left == GAPS else {"origin": "trt"})
    before = data.copy()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smr.DataWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        try:
            res = build(data, left, right, model, **options).fit()
        except smr.RecordError as error:
            assert str(error).endswith(".")
        else:
            assert not res.converged or np.isfinite(res.llf)
    assert data.dtypes.equals(before.dtypes) and data.to_csv() == before.to_csv()


@seeded(100)
@given(damaged(), responses)
def test_any_frame_gives_a_prediction_or_a_record_error(data, left):
    res = pooled_fit(left, "trt + age + arm")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smr.DataWarning)
        try:
            chance = res.predict(data, times=[10])[10].dropna()
        except smr.RecordError as error:
            assert str(error).endswith(".")
        else:
            assert chance.between(0, 1).all()
