"""What spares a search or a check its work changes none of its answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sm_recurrent as smr
from sm_recurrent.estimation import hope
from sm_recurrent.estimation.optimizer import _completed
from sm_recurrent.likelihood.chunk_set_up import shared_set_up
from sm_recurrent.likelihood.log_likelihood import Likelihood
from sm_recurrent.search.alike_subjects import with_alike_subjects_merged

FORMULA = "Surv(gap, event) ~ 1"


@pytest.mark.parametrize("family", ["clayton", "joe"])
def test_giving_up_hopeless_fits_changes_neither_winner_nor_advice(family, monkeypatch):
    vine = smr.DVine([[family, "frank"], ["gumbel", "gumbel"]], 2, tau=0.3, pool_from=2)
    data = smr.simulate(1500, vine, [stats.gamma(0.7)] * 12, stats.uniform(0, 6), rng=5)
    plain = smr.DVineModel.from_formula(
        FORMULA, data, groups="id", pool_from=2, trunc_level=1
    ).fit()

    def answers():
        found = smr.select_model(FORMULA, data, groups="id", progress=False)
        return found.call, plain.check().table["advice"].tolist(), len(found.table)

    *quick, few = answers()
    monkeypatch.setattr(hope, "_FACTOR", 1e100)
    *thorough, many = answers()
    assert quick == thorough and any(quick[1])
    assert few < many


def test_a_climb_is_given_up_only_when_its_steps_have_become_small_beside_its_lag():
    climb = hope.Hope(llf_to_beat=0.0)
    for llf, gain in (-900, 1), (-500, 1), (-100, 1), (-80, 10):
        climb(llf, gain)
    with pytest.raises(hope.HopelessError):
        climb(-75, 2)


@pytest.mark.parametrize("options", [{}, {"terminal": "death ~ x"}, {"freq_weights": "copies"}])
def test_merged_subjects_have_the_likelihood_of_all(options):
    deaths = {"terminal": smr.weibull(0.02, 1)}
    lengths = stats.randint(1, 4)
    data = smr.simulate(
        4000, smr.DVine("frank", tau=0.3), [smr.weibull(0.1, 1)] * 3, lengths, 1, **deaths
    )
    data = data.assign(x=data["id"] % 2, copies=1 + data["id"] % 3)
    model = smr.DVineModel.from_formula("Surv(gap, event) ~ x", data, groups="id", **options)
    fit = model.fit()._fit
    merged = with_alike_subjects_merged(fit.sample)
    assert len(merged.sizes) < 1500
    point = fit.point + 0.05
    found, expected = (Likelihood(fit.model, s).with_outer(point) for s in (merged, fit.sample))
    for one, other in zip(found, expected, strict=True):
        assert_allclose(one, other, rtol=1e-9)


def test_a_shared_set_up_serves_only_its_own_margins_and_records():
    data = smr.datasets.load_example()
    fits = [
        smr.DVineModel.from_formula(FORMULA, rows, groups="id", margins=margins).fit()._fit
        for rows in (data, data.assign(gap=data["gap"] ** 2))
        for margins in ("weibull", "spline")
    ]
    pairs = [(fit, other.sample) for fit in fits for other in (fit, fit, fits[0])]
    expected = [Likelihood(fit.model, sample).evaluate(fit.point)[0] for fit, sample in pairs]
    with shared_set_up():
        found = [Likelihood(fit.model, sample).evaluate(fit.point)[0] for fit, sample in pairs]
    assert found == expected


def test_a_partial_guess_keeps_its_known_part_and_what_the_new_scores_add():
    rng = np.random.default_rng(0)
    outer, guess = (stats.wishart.rvs(9, np.eye(5), random_state=rng) for _ in range(2))
    guess[3:], guess[:, 3:] = np.nan, np.nan
    completed = _completed(guess, outer)
    assert_allclose(completed[:3, :3], guess[:3, :3])
    assert_allclose(np.linalg.inv(completed)[3:, 3:], np.linalg.inv(outer)[3:, 3:])
