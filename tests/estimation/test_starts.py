"""Starting values. They only save steps, but they must exist for any records."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import sm_recurrent as smr
from sm_recurrent.estimation.starts import starting_point


def build(data, **options):
    return smr.DVineModel.from_formula("Surv(gap, event) ~ 1", data, groups="id", **options)


def test_the_start_is_near_a_gaussian_vine_with_weibull_margins():
    truth = smr.DVine("gaussian", tau=[[0.5, -0.3, 0.4], [0.25, -0.2], [0.15]])
    problem = build(
        smr.simulate(5000, truth, smr.weibull(2, 1.5), rng=1), families="gaussian"
    )._problem
    start = problem.model.natural(starting_point(problem.model, problem.sample))
    assert_allclose(start[:8], [2, 1.5] * 4, rtol=0.05)
    assert_allclose(np.arcsin(start[8:]) * 2 / np.pi, np.concatenate(truth.tau), atol=0.03)


def test_the_start_allows_for_who_reaches_a_gap():
    truth = smr.DVine(["gaussian"], tau=[[0.6]])
    data = smr.simulate(5000, truth, smr.weibull(1, 1.5), smr.weibull(0.3, 1.5), rng=1)
    problem = build(data, families=["gaussian"])._problem
    start = problem.model.natural(starting_point(problem.model, problem.sample))
    alone = build(data, families=["independence"]).fit().params["lambda_2"]
    assert abs(start[2] - 1) < 0.5 * (alone - 1)


def test_a_start_that_overflows_ends_in_a_warning():
    data = pd.DataFrame({"id": np.arange(40).repeat(2), "gap": 1.0, "event": 1})
    data.loc[79, ["gap", "event"]] = 1e60, 0
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        assert not build(data).fit().converged
