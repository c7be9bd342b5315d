"""Counts for histories of many lengths, with terms that are evaluated anew in every gap."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sm_recurrent as smr
from sm_recurrent.records.cells.columns import Column
from sm_recurrent.records.formulas.arithmetic import plain_arithmetic

X = np.array([0.5, 2.0, 7.0])
COLUMNS = {"x": Column("number", X, np.zeros(3, bool))}


@pytest.mark.parametrize("options", [{}, {"terminal": "death ~ 1"}, {"dependence": "~ elapsed"}])
@pytest.mark.parametrize(("which", "q"), [("count", None), ("count_quantile", [0.3, 0.9])])
def test_a_count_is_the_same_alone_and_among_histories_of_other_lengths(options, which, q):
    vine = smr.DVine("frank", 2, tau=0.2, pool_from=1)
    deaths = {"terminal": smr.weibull(0.03, 1)}
    data = smr.simulate(60, vine, [smr.weibull(1, 1)] * 60, stats.uniform(1, 14), 4, **deaths)
    formula = "Surv(gap, event) ~ np.log(gap_number) + np.log1p(elapsed)"
    res = smr.DVineModel.from_formula(
        formula, data, groups="id", pool_from=1, trunc_level=2, **options
    )
    res = res.fit()
    some = data[data.groupby("id")["death"].transform("max") == 0].query("id <= 12")
    assert some.groupby("id").size().nunique() > 4
    alone = [res.predict(rows, which, [1, 3], q, nsim=100) for _, rows in some.groupby("id")]
    assert_allclose(res.predict(some, which, [1, 3], q, nsim=100), pd.concat(alone), rtol=1e-9)


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("np.log1p(x)", np.log1p(X)),
        ("I(-x ** 2 / 3 + 1)", 1 - X**2 / 3),
        ("np.log(np.minimum(x, 5))", np.log([0.5, 2.0, 5.0])),
    ],
)
def test_plain_arithmetic_is_evaluated_directly(code, expected):
    assert_allclose(plain_arithmetic(code, COLUMNS, {"np": np}), expected)


@pytest.mark.parametrize(
    "code",
    ["np.mean(x)", "np.log(x - 1)", "I(x > 1)", "x * k", "np.add(x, 1, x)", "center(x)", "x.std()"],
)
def test_anything_else_is_left_to_the_general_way(code):
    assert plain_arithmetic(code, COLUMNS, {"k": 2.0}) is None
    assert (COLUMNS["x"].values == [0.5, 2.0, 7.0]).all()


def test_so_is_a_name_that_the_caller_has_redefined():
    assert plain_arithmetic("I(x)", COLUMNS, {"I": np.square}) is None
