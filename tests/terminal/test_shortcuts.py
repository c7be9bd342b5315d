"""The quicker ways to a terminal event's integrals, against those that take no shortcut."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import sm_recurrent as smr
from sm_recurrent.core.differences import with_information
from sm_recurrent.likelihood.log_likelihood import Likelihood
from sm_recurrent.prediction.next_gap import Forecaster
from sm_recurrent.terminal import few_nodes, residuals
from sm_recurrent.terminal.likelihood_ratios import Ends


def fitted(family, follow_up, subjects, archimedean=False, rounded=False, **options):
    vine = smr.DVine("frank", tau=0.2, pool_from=1, trunc_level=1)
    deaths = {"terminal": smr.weibull(0.6 / follow_up, 1.2)}
    deaths["terminal_copula"] = smr.DVine([family], tau=0.35)
    data = smr.simulate(subjects, vine, [smr.weibull(1, 1)] * 80, follow_up, rng=3, **deaths)
    options |= {"terminal": "death ~ 1", "terminal_family": family, "pool_from": 1}
    if rounded:
        data["gap"] = np.where(data["event"], np.round(data["gap"] * 50), data["gap"] * 50)
        options["resolution"] = 1
    if archimedean:
        return smr.ArchimedeanModel.from_formula(
            "Surv(gap, event) ~ 1", data, groups="id", **options
        ).fit()
    return smr.DVineModel.from_formula("Surv(gap, event) ~ 1", data, groups="id", **options).fit()


@pytest.mark.parametrize("family", ["frank", "clayton", "joe", "gaussian"])
@pytest.mark.parametrize(("follow_up", "subjects"), [(2.0, 150), (40.0, 30)])
def test_few_nodes_give_the_likelihood_and_the_errors_of_many(family, follow_up, subjects):
    fit = fitted(family, follow_up, subjects, trunc_level=1)._fit
    accurate = Likelihood(fit.model, fit.sample)
    llf, score, information = with_information(accurate.evaluate, fit.point, np.arange(6))
    covariance = np.linalg.inv(information)
    assert fit.estimate.llf == pytest.approx(llf, abs=1e-5)
    found = np.linalg.inv(fit.estimate.information)
    assert_allclose(np.sqrt(found.diagonal()), np.sqrt(covariance.diagonal()), rtol=1e-3)

    rough_llf, rough_score = Likelihood(fit.model, fit.sample, rough=True).evaluate(fit.point)
    assert rough_llf == pytest.approx(llf, abs=0.1)
    assert (rough_score - score) @ covariance @ (rough_score - score) < 0.05


def test_the_gauss_rule_of_a_binomial_distribution_has_its_moments():
    values = np.arange(11.0)
    share = np.array([1, 10, 45, 120, 210, 252, 210, 120, 45, 10, 1]) / 1024
    nodes, weights = few_nodes._gauss_rule(np.array([11]), values, share, 4)
    for power in range(8):
        assert (weights * nodes**power).sum() == pytest.approx(share @ values**power)


def hazard_by_the_whole_likelihood(fit, row, time):
    """The hazard of an event or death, less the integral of that of death, by Simpson's rule."""
    sample, ratios = fit.sample, Forecaster.of(fit).ratios
    roots = np.linspace(0, 1, 801)
    began = sample.before(sample.time)[row]
    same = np.ones(len(roots), np.intp)
    start = Ends(sample.subject[row] * same, sample.gap[row] * same, 0.0 * same, began * same)
    ends = start.later(time * roots**2)
    with np.errstate(all="ignore"):
        alive = ratios.log_likelihood(sample, ends)
        death_rate = np.exp(ratios.log_likelihood(sample, ends, died=True) - alive)
    return alive[0] - alive[-1] - integrate.simpson(2 * roots * time * death_rate, x=roots)


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("gumbel", {"trunc_level": 2}),
        ("clayton", {"archimedean": True}),
        ("frank", {"trunc_level": 1, "rounded": True}),
    ],
)
def test_the_residuals_late_in_a_long_history_are_ratios_of_likelihoods(family, options):
    fit = fitted(family, 30.0, 25, **options)._fit
    sample = fit.sample
    found = Forecaster.of(fit).cumulative_hazard(sample, sample.time)
    last = sample.gap.argmax()
    assert sample.gap[last] > 25
    for row in last - 20, last:
        expected = hazard_by_the_whole_likelihood(fit, row, sample.time[row])
        assert found[row] == pytest.approx(expected, abs=1e-5)


def test_a_residual_holds_where_the_hazard_of_death_is_uneven(public_file):
    """Deaths come in bursts here, which six nodes in time miss by up to 0.03."""
    options = {"terminal": "state ~ treatment", "terminal_family": "clayton", "pool_from": 2}
    options |= {"margins": smr.Spline(4), "terminal_margin": smr.Spline(4)}
    data = pd.read_csv(public_file("colorectal.csv"))
    formula = "Surv(time0, time1, new.lesions) ~ treatment"
    model = smr.ArchimedeanModel.from_formula(
        formula, data, groups="id", family="independence", **options
    )
    fit = model.fit()._fit
    found = Forecaster.of(fit).cumulative_hazard(fit.sample, fit.sample.time)
    for row in fit.sample.time.argsort()[-8:]:
        expected = hazard_by_the_whole_likelihood(fit, row, fit.sample.time[row])
        assert found[row] == pytest.approx(expected, abs=0.012)


def test_the_work_of_the_residuals_grows_as_the_history_does(monkeypatch):
    """It is counted in the values that go through the terminal event's pair copula."""
    fits = [fitted("frank", follow_up, 30, trunc_level=1) for follow_up in (4.0, 40.0)]
    work = []
    as_pair = residuals.as_pair

    def counted(earlier, later):
        pair = as_pair(earlier, later)
        work[-1] += pair.size
        return pair

    monkeypatch.setattr(residuals, "as_pair", counted)
    for res in fits:
        work.append(0)
        records = len(res.resid)
        work[-1] /= records
    assert 0 < work[1] < 2 * work[0]
