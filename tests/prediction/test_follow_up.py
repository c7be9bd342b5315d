"""What a fit's simulated records keep of the observed ones."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sm_recurrent as smr


def test_bootstrap_allows_for_follow_up_that_depends_on_a_covariate():
    vine, margins = smr.DVine(["frank"], tau=0.3), [smr.weibull(1, 1)] * 2
    long = smr.simulate(300, vine, margins, stats.uniform(3, 2), rng=1).assign(trt=0)
    short = smr.simulate(100, vine, margins, stats.uniform(0.1, 0.2), rng=2).assign(trt=1)
    data = pd.concat([long, short.assign(id=short["id"] + 300)])
    res = smr.DVineModel.from_formula("Surv(gap, event) ~ trt", data, groups="id").fit()
    # A log hazard ratio's variance is about the sum of the arms' inverse numbers of events.
    expected = np.sqrt((1 / data.groupby("trt")["event"].sum()).sum())
    assert res.bootstrap(200, rng=1).bse["trt"] == pytest.approx(expected, rel=0.25)


def test_simulated_records_suit_the_fitted_formula(trial):
    data = trial.rename(columns={"id": "patient", "gap": "wait", "event": "attack"})
    options = {"groups": "patient", "order": "start"}
    res = smr.DVineModel.from_formula("Surv(wait, attack) ~ trt", data, **options).fit()
    new = res.simulate(rng=1)
    assert new["wait"].equals(new["gap"])
    assert smr.DVineModel.from_formula("Surv(wait, attack) ~ trt", new, **options).nobs == 300


def test_heavy_tails_are_flagged_for_per_gap_weights(asthma):
    options = {"groups": "id", "max_gaps": 2, "weights": "per-gap"}
    res = smr.TwoStageModel.from_formula("Surv(gap, event) ~ 1", asthma, **options).fit()
    assert "reduce the bias but do not remove it" in " ".join(res.summary().as_text().split())
    with pytest.warns(smr.DataWarning, match='kind="subjects"'):
        res.bootstrap(10, "parametric", rng=1)
