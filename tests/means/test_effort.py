"""A fitted mean draws the histories that its errors call for, and is right with those few."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sm_recurrent as smr
from sm_recurrent.inference.long_steps import long_delta_method
from sm_recurrent.means.points import Points, PointSource


def poisson_fit(subjects):
    arms = [
        smr.simulate(subjects // 2, smr.Archimedean("independence"), margins, 2.0, rng=trt)
        .assign(trt=trt)
        .assign(id=lambda rows: 2 * rows["id"] + rows["trt"])
        for trt, margins in enumerate([[smr.weibull(rate, 1)] * 40 for rate in (1.5, 1.0)])
    ]
    options = {"family": "independence", "margins": "exponential", "pool_from": 1}
    data = pd.concat(arms, ignore_index=True)
    res = smr.ArchimedeanModel.from_formula(
        "Surv(gap, event) ~ trt", data, groups="id", **options
    ).fit()
    return res, data.groupby("trt")["event"].sum().to_numpy()


def histories(means):
    return int(re.search(r"From ([\d,]+) simulated", str(means))[1].replace(",", ""))


@pytest.mark.parametrize("subjects", [100, 2000, 40_000])
def test_a_poisson_mean_and_its_error_are_the_formulas(subjects):
    """With d events in a time T at risk, the mean by t is t d / T, with the error t sqrt(d) / T."""
    res, events = poisson_fit(subjects)
    found = res.mean_events([0.5, 3.0], by="trt").summary_frame()
    se = np.outer(np.sqrt(events) / subjects, [0.5, 3.0]).ravel()
    mean = np.outer(events / subjects, [0.5, 3.0]).ravel()
    assert (np.abs(found["estimate"] - mean) < 0.1 * se).all()
    assert_allclose(found["se"], se, rtol=0.05)


def test_a_smaller_error_takes_more_histories_unless_nsim_is_given():
    small, large = (poisson_fit(subjects)[0] for subjects in (100, 40_000))
    assert 4 * histories(small.mean_events(3.0)) <= histories(large.mean_events(3.0))
    assert [histories(res.mean_events(3.0, nsim=500)) for res in (small, large)] == [512, 512]


@pytest.mark.parametrize("family", ["frank", "gumbel", "clayton"])
@pytest.mark.parametrize("tau", [0.05, 0.6])
def test_a_mean_by_way_of_the_frailty_is_that_of_gaps_drawn_given_their_past(family, tau):
    copula, margins = smr.Archimedean(family, tau=tau), [smr.weibull(1, 1.3)] * 5
    data = smr.simulate(400, copula, margins, rng=1)
    model = smr.ArchimedeanModel.from_formula(
        "Surv(gap, event) ~ 1", data, groups="id", family=family
    )
    res = model.fit()
    new = pd.DataFrame({"id": [1], "gap": 0.0, "event": 0})
    with pytest.warns(smr.DataWarning):  # both stop at five events
        found = res.mean_events([0.3, 2.0], nsim=2**15).summary_frame()["estimate"]
        expected = res.predict(new, "count", [0.3, 2.0], nsim=100_000).iloc[0]
    assert_allclose(found, expected, atol=0.015)  # three errors of the latter


@pytest.mark.parametrize("tau", [0.02, 0.4])
def test_long_steps_give_a_linear_function_its_covariance_and_stay_within_bounds(tau):
    data = smr.simulate(200, smr.DVine("gumbel", tau=tau), [smr.weibull(1, 1)] * 4, 6.0, rng=2)
    options = {"groups": "id", "families": "gumbel"}
    fit = smr.DVineModel.from_formula("Surv(gap, event) ~ 1", data, **options).fit()._fit
    free = ~fit.fixed

    def itself(points):
        assert (points >= fit.parameters.lower).all()
        return points[:, free]

    expected = np.linalg.inv(fit.estimate.information[free][:, free])
    assert_allclose(long_delta_method(fit, itself).covariance, expected, atol=1e-10)


@pytest.mark.parametrize("coordinate", [1, 7])
def test_every_stream_is_uniform_and_a_later_span_continues_the_first(coordinate):
    source = PointSource(dimensions=3, seed=1)
    first, second, whole = (
        Points(source, span, [0, 1, 2], groups=2).uniform(coordinate).reshape(3, 2, -1)
        for span in (range(512), range(512, 1536), range(1536))
    )
    assert (np.concatenate([first, second], axis=2) == whole).all()
    assert (whole[:, 0] == whole[:, 1]).all() and (whole[1] != whole[2]).all()
    assert all(stats.kstest(stream[0], "uniform").pvalue > 0.001 for stream in whole)
