import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import sm_recurrent as smr

FAMILIES = ["clayton", "gumbel"]


def vine(data, right="trt", families=FAMILIES, **options):
    formula = f"Surv(gap, event) ~ {right}"
    return smr.DVineModel.from_formula(formula, data, groups="id", families=families, **options)


def two_stage(data):
    formula = "Surv(gap, event) ~ 1"
    return smr.TwoStageModel.from_formula(formula, data, groups="id", copula=smr.DVine(FAMILIES))


def exponential(gaps, **columns):
    """One gap a subject, whose rate is estimated by one over the mean."""
    data = pd.DataFrame({"id": range(len(gaps)), "gap": gaps, "event": 1, **columns})
    return smr.ArchimedeanModel.from_formula(
        "Surv(gap, event) ~ 1",
        data,
        groups="id",
        family="independence",
        margins="exponential",
        max_gaps=1,
    )


def test_the_papers_asthma_errors(asthma):
    boot = vine(asthma, "1", ["frank", "gumbel", "gumbel"]).fit().bootstrap(rng=1, progress=False)
    assert len(boot.replicates) == 250
    errors = boot.dependence_table()["tau_se"]
    assert_allclose(errors, [0.052, 0.059, 0.062, 0.064, 0.080, 0.079], rtol=0.25)
    assert_allclose(boot.bse[:6], [0.133, 0.058, 0.119, 0.042, 0.177, 0.055], rtol=0.25)


def test_the_kinds_differ_where_the_model_is_wrong():
    """The log rate has variance 1/n under the model, and (sd / mean)^2 / n in the data."""
    gaps = np.random.default_rng(1).uniform(1, 2, 400)
    res = exponential(gaps).fit()
    for kind, expected in {"parametric": 1.0, "subjects": gaps.std() / gaps.mean()}.items():
        rates = res.bootstrap(400, kind, rng=1, progress=False).replicates["lambda_1"]
        assert np.log(rates).std() == pytest.approx(expected / 20, rel=0.15)  # 4 errors


def test_replicates_are_the_fits_of_resampled_subjects():
    """Three subjects give ten resamples, whose estimates are known."""
    gaps = np.array([1.0, 1.5, 2.25])
    possible = 3 / (gaps + gaps[:, None] + gaps[:, None, None]).ravel()
    rates = exponential(gaps).fit().bootstrap(100, "subjects", rng=1).replicates.to_numpy()
    assert abs(rates / possible - 1).min(axis=1).max() < 1e-3
    assert len(np.unique(rates.round(2))) >= 8


def test_clusters_are_resampled_whole():
    """Four copies of each subject add no information, once they form a cluster."""
    gaps = np.random.default_rng(2).exponential(size=100)
    model = exponential(gaps.repeat(4), centre=np.arange(100).repeat(4))
    res = model.fit(cov_type="cluster", cov_kwds={"groups": "centre"})
    boot = res.bootstrap(400, rng=1, progress=False)
    spread = np.log(boot.replicates["lambda_1"]).std()
    assert spread == pytest.approx(gaps.std() / gaps.mean() / 10, rel=0.15)
    assert "clusters" in str(boot.summary())


@pytest.mark.parametrize("strategy", ["global", "sequential"])
@pytest.mark.parametrize("kind", ["parametric", "subjects"])
@pytest.mark.parametrize("stages", [1, 2])
def test_errors_agree_with_the_default_ones_under_the_true_model(stages, kind, strategy):
    copula = smr.DVine(FAMILIES, tau=[[0.4, 0.5], [0.2]])
    data = smr.simulate(400, copula, smr.weibull(1, 1.5), smr.weibull(0.05, 1.5), rng=1)
    res = (vine(data, "1") if stages == 1 else two_stage(data)).fit(strategy)
    boot = res.bootstrap(100, kind, rng=1, progress=False)
    # The bootstrap's own error is 7%, and that of the jackknife's 40 groups 11%.
    assert_allclose(boot.bse, res.bse, rtol=0.3 if stages == 1 else 0.5)
    assert (abs(boot.replicates.mean() - res.params) < boot.bse).all()


def test_the_default_kinds(trial):
    for model, kind in [(vine(trial), "parametric"), (two_stage(trial), "subjects")]:
        res = model.fit()
        assert_frame_equal(res.bootstrap(4, rng=1).replicates, res.bootstrap(4, kind, 1).replicates)


def test_errors_and_intervals_come_from_the_replicates(trial):
    res = vine(trial).fit()
    before = res.bse.copy()
    boot = res.bootstrap(40, rng=1)
    draws = boot.replicates
    assert_series_equal(boot.params, res.params)
    assert_allclose(boot.cov_params(), draws.cov())
    assert_allclose(boot.bse, draws.std())
    assert_allclose(boot.conf_int(0.1), draws.quantile([0.05, 0.95]).T)
    tau = draws["theta_1_2"] / (draws["theta_1_2"] + 2)
    row = boot.dependence_table().loc["1,2", ["tau_se", "tau_lower", "tau_upper"]]
    assert_allclose(row.astype(float), [tau.std(), *tau.quantile([0.025, 0.975])])
    assert boot.failed_replicates.empty
    assert "bootstrap" in str(boot.summary())
    assert_series_equal(res.bse, before)
    assert not hasattr(res, "replicates")


def test_an_estimate_on_the_edge_gets_an_error():
    data = smr.simulate(200, smr.DVine(["frank"], tau=[[-0.2]]), smr.weibull(1, 1), rng=1)
    res = vine(data, "1", ["gumbel"]).fit()
    assert res.params["theta_1_2"] == 1
    boot = res.bootstrap(100, rng=1)
    assert boot.replicates["theta_1_2"].min() == 1
    assert 0.3 < (boot.replicates["theta_1_2"] == 1).mean() < 0.7  # half, in large samples
    assert boot.bse["theta_1_2"] > 0


def test_failed_replicates_are_counted_and_reported(trial):
    """A resample misses the one exposed subject with probability (1 - 1/300)^300 = 0.37."""
    res = vine(trial.assign(rare=(trial["id"] == 1).astype(int)), "rare").fit()
    with pytest.warns(ConvergenceWarning, match=r"\d+ of 60 bootstrap replicates failed") as caught:
        boot = res.bootstrap(60, "subjects", rng=1, progress=False)
    failed = boot.failed_replicates
    assert 9 <= len(failed) <= 36
    assert [str(warning.message).split()[0] for warning in caught] == [str(len(failed))]
    assert failed.str.contains("rare").all()
    assert sorted([*failed.index, *boot.replicates.index]) == list(range(60))
    assert np.isfinite(boot.bse).all()
    text = " ".join(str(boot.summary()).split())
    assert "failed" in text
    assert f" {len(failed)} " in text


def test_seeds(trial):
    res = vine(trial).fit()
    first = res.bootstrap(4, rng=1).replicates
    assert_frame_equal(first, res.bootstrap(4, rng=np.random.default_rng(1)).replicates)
    assert not first.duplicated().any()
    assert not first.equals(res.bootstrap(4, rng=2).replicates)
    assert not res.bootstrap(4).replicates.equals(res.bootstrap(4).replicates)


def test_progress(trial, capsys):
    res = vine(trial).fit()
    res.bootstrap(6, rng=1, progress=False)
    assert capsys.readouterr() == ("", "")
    res.bootstrap(6, rng=1, progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "6/6" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"nrep": 1}, "nrep"), ({"kind": "rows"}, "parametric.*subjects")],
)
def test_bad_arguments(trial, arguments, message):
    with pytest.raises(ValueError, match=message):
        vine(trial).fit().bootstrap(**arguments)


def test_a_fit_that_did_not_converge_is_refused(trial):
    with pytest.warns(ConvergenceWarning):
        res = vine(trial).fit(maxiter=0)
    with pytest.raises(ValueError, match="did not converge"):
        res.bootstrap(10)
