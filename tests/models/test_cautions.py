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
    with pytest.warns(smr.DataWarning, match="No parameter for gap_index"):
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


def test_describe_says_when_one_subject_decides_the_plateau():
    data = smr.simulate(500, smr.DVine("clayton", tau=0.3), [smr.weibull(1, 1.5)] * 3, 2.5, rng=1)
    late = pd.DataFrame({"id": 9999, "gap": [1, 1, 0.6], "event": 1})
    before, after = (
        smr.DVineModel.from_formula("Surv(gap, event) ~ 1", records, groups="id").describe()
        for records in (data, pd.concat([data, late]))
    )
    assert after.plateau == pytest.approx(before.plateau / np.e, rel=0.01)  # alone at risk
    assert "few long histories" in " ".join(str(after).split())
    assert "few long histories" not in " ".join(str(before).split())


def bladder_model(cls, bladder, right, **options):
    formula = f"Surv(start, stop, status == 1) ~ {right}"
    return cls.from_formula(formula, bladder, groups="id", **options)


def test_a_p_value_that_contradicts_its_interval_gets_a_note(bladder):
    res = bladder_model(smr.DVineModel, bladder, "treatment + number + size", max_gaps=4).fit()
    row = res.dependence_table().loc["1,4|2,3"]
    assert row["pvalue"] > 0.05 and row["tau_lower"] > 0
    assert "disagree for 1,4|2,3:" in " ".join(str(res.summary()).split())
    assert "disagree" not in str(res.summary(alpha=1e-12))


def test_a_two_stage_interval_beyond_the_data_gives_no_warning_of_numpys(bladder):
    model = bladder_model(smr.TwoStageModel, bladder, "treatment", max_gaps=3, weights="per-gap")
    res = model.fit()
    assert "in the worst stratum" in " ".join(str(res.summary()).split())
    with pytest.warns(smr.DataWarning) as caught:
        res.get_prediction(bladder[bladder["id"] == 9], times=np.arange(40)).summary_frame()
    assert {each.category for each in caught} == {smr.DataWarning}
