"""Fits that run, but whose numbers would mislead without a word."""

from functools import partial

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


@pytest.mark.parametrize("by", [False, True])
def test_cov_kwds_that_are_no_dict_or_name_no_clusters(trial, by):
    model = smr.DVineModel.from_formula("Surv(gap, event) ~ 1", trial, groups="id")
    fit = partial(model.fit_by, "trt") if by else model.fit
    with pytest.raises(TypeError, match="cov_kwds must be a dict"):
        fit(cov_type="cluster", cov_kwds="centre")
    with pytest.raises(ValueError, match="needs the clusters"):
        fit(cov_type="cluster", cov_kwds={"groups": 3})


def test_subgroups_print_how_each_search_ended(trial, capsys):
    model = smr.DVineModel.from_formula("Surv(gap, event) ~ 1", trial, groups="id")
    model.fit_by("trt", disp=True)
    lines = capsys.readouterr().out.splitlines()
    assert [line[:18] for line in lines] == ["trt = 0: Converged", "trt = 1: Converged"]


def test_a_subset_that_empties_a_gap_is_named(trial):
    first = ~trial["id"].duplicated()
    with pytest.raises(smr.RecordError, match=r"Gap 2 has no events.*subset"):
        smr.DVineModel.from_formula("Surv(gap, event) ~ 1", trial, first, groups="id")


def test_poly_of_r_is_not_mistaken_for_numpys(trial):
    with pytest.raises(smr.RecordError, match=r"I\(x \*\* 2\)"):
        smr.DVineModel.from_formula("Surv(gap, event) ~ poly(age, 2)", trial, groups="id")
