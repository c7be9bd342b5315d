"""Times are compared within the rounding of the type that they came in."""

import numpy as np
import pytest
from records.cases import PERIODS, RESPONSES, TIMES, among_ordinary, build, history, subject

import sm_recurrent as smr


@pytest.mark.parametrize("dtype", ["float32", "Float32"])
@pytest.mark.parametrize("narrow", [["start"], ["stop"], ["start", "stop"]])
def test_single_precision_periods_adjoin(trial, dtype, narrow):
    built = build(trial.astype(dict.fromkeys(narrow, dtype)), PERIODS)
    np.testing.assert_allclose(built.endog, build(trial).endog, atol=1e-6)


def test_a_start_computed_in_single_precision(trial):
    data = trial.astype({"stop": "float32", "gap": "float32"})
    built = build(data, "Surv(stop - gap, stop, event)")
    np.testing.assert_allclose(built.endog, build(trial).endog, atol=1e-6)


def test_a_tie_in_single_precision_is_a_tie():
    data = among_ordinary(subject([(0, 0.7, 1), (0.7, 0.7, 1)])).astype({"start": "float32"})
    with pytest.raises(smr.RecordError, match="length zero"):
        build(data, PERIODS)
    data = among_ordinary(subject([(0, 0.1, 1)])).assign(entry=np.float32(0.1))
    with pytest.raises(smr.RecordError, match="length zero"):
        build(data, TIMES, origin="entry")


@pytest.mark.parametrize(
    ("dtype", "periods"),
    [
        ("float32", [(0, 10.5, 1), (10.4999, 12, 1)]),
        ("float64", [(0, 10.5, 1), (10.4999999, 12, 1)]),
    ],
)
def test_an_overlap_beyond_rounding_is_refused(dtype, periods):
    with pytest.raises(smr.RecordError, match="overlap"):
        build(among_ordinary(subject(periods)).astype({"start": dtype, "stop": dtype}), PERIODS)


def test_whole_numbers_are_exact():
    data = among_ordinary(subject([(16e6, 16e6 + 1, 1)]))
    assert history(build(data.astype({"start": "f4", "stop": "f4"}), PERIODS)) == [(1, 1)]


@pytest.mark.parametrize("left", RESPONSES)
def test_the_zero_of_a_sas_transport_file(left):
    data = among_ordinary(subject([(0, 0, 1), (0, 4, 1), (4, 4, 0)]))
    data[["start", "stop", "gap"]] = data[["start", "stop", "gap"]].replace(0, 16.0**-65)
    assert history(build(data, left, min_gap=0.5)) == [(0.5, 1), (4, 1)]
