"""The errors that ask for a resolution lead to one that works."""

import re

import numpy as np
import pytest

import sm_recurrent as smr


def build(data, **options):
    return smr.DVineModel.from_formula("Surv(gap, event) ~ 1", data, groups="id", **options)


@pytest.mark.parametrize("days_a_unit", [7, 30.5, 365.25])
def test_a_wrong_resolution_is_told_the_step_of_whole_days(trial, days_a_unit):
    data = trial.assign(gap=np.ceil(365 * trial["gap"]) / days_a_unit)
    with pytest.raises(smr.RecordError, match="no multiple of resolution=1") as error:
        build(data, resolution=1)
    step = float(re.search(r"grid of resolution=([\d.]+\d)", str(error.value))[1])
    assert step == pytest.approx(1 / days_a_unit, rel=1e-9)
    assert build(data, resolution=step).fit().converged


def test_times_that_were_not_rounded_are_told_no_step():
    data = smr.simulate(300, smr.DVine(["frank"], tau=0.3), smr.weibull(1, 1), rng=1)
    with pytest.raises(smr.RecordError, match="no multiple of resolution=1") as error:
        build(data, resolution=1)
    assert "grid of" not in str(error.value)


def test_a_single_event_at_the_origin_is_first_told_how_to_keep_it(trial):
    data = trial.assign(gap=trial["gap"].mask(trial.index == 0, 0.0))
    with pytest.raises(smr.RecordError, match=r"resolution=1, .* drop those rows"):
        build(data)
