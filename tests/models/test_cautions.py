"""Fits that run, but whose numbers would mislead without a word."""

import numpy as np
import pandas as pd
import pytest

import sm_recurrent as smr


def vine(formula, data, **options):
    return smr.DVineModel.from_formula(formula, data, groups="id", **options)


@pytest.mark.parametrize(
    ("formula", "dependence"),
    [
        ("Surv(start, stop, event) ~ stop", None),
        ("Surv(gap, event == 1) ~ event", None),
        ("Surv(gap, event) ~ 1", "~ np.log(gap)"),
    ],
)
def test_the_response_as_a_covariate_warns(trial, formula, dependence):
    with pytest.warns(smr.DataWarning, match="is part of the response"):
        vine(formula, trial, dependence=dependence)


def test_the_start_of_a_period_is_an_ordinary_covariate(trial):
    assert "start" in vine("Surv(stop - start, event) ~ start", trial).exog_names


def test_clusters_are_counted_and_few_warn(trial):
    model, options = vine("Surv(gap, event) ~ trt", trial), {"cov_type": "cluster"}
    assert "20 clusters" in model.fit(**options, cov_kwds={"groups": "centre"}).summary().as_text()
    with pytest.warns(smr.DataWarning, match="4 clusters"):
        model.fit(**options, cov_kwds={"groups": trial["centre"] % 4})


def test_edge_intercepts_absorb_gap_index(trial):
    found = vine("Surv(gap, event) ~ 1", trial, dependence="~ gap_index + trt").exog_names
    assert found == vine("Surv(gap, event) ~ 1", trial, dependence="~ trt").exog_names


def test_a_two_stage_prediction_without_an_event_in_its_span_has_no_interval(trial):
    res = smr.TwoStageModel.from_formula("Surv(gap, event) ~ 1", trial, groups="id").fit()
    waiting = pd.DataFrame({"id": [1], "gap": 1.0, "event": 0})
    with pytest.warns(smr.DataWarning, match="no interval"):
        se = res.get_prediction(waiting, times=[0, 1e-7, 0.5]).se.loc[1].to_numpy()
    assert se[0] == 0
    assert np.isnan(se[1])
    assert se[2] > 0
