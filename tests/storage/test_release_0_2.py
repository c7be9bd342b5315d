"""Release 0.2.0's files open with their answers, and new fits and analyses give them too.

The folder release_0_2/ was written by that release, commit 19f895a, and must never be written
again. It holds no answer that a later release has corrected.
"""

import pickletools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from storage import released_analyses as analyses
from storage.released_files import FOLDER, assert_table, assert_tables, loaded, released
from storage.released_fits import answers, summary_tables

import sm_recurrent as smr

# Later releases may have more to say of these small samples.
pytestmark = pytest.mark.filterwarnings("ignore::sm_recurrent.DataWarning")


def exact_answers(name, res):
    means = {} if name in analyses.NO_OBSERVED_MEAN else analyses.observed_means(res)
    return answers(res) | means


@pytest.mark.parametrize("name", analyses.FITS)
def test_a_file_gives_its_answers_and_keeps_them_when_saved_again(name, tmp_path):
    res, expected = loaded(f"release_0_2/{name}"), released(f"release_0_2/{name}")
    res.save(tmp_path / "again.pickle")
    for each in res, smr.GapTimeResults.load(tmp_path / "again.pickle"):
        assert_tables(exact_answers(name, each), expected, rtol=1e-7, atol=1e-9)
        assert summary_tables(each) == expected["summary"]


@pytest.mark.parametrize("name", analyses.FITS)
def test_a_new_fit_gives_the_released_answers(name):
    # Another search may stop elsewhere within the optimiser's tolerance.
    found = exact_answers(name, analyses.FITS[name]())
    assert_tables(found, released(f"release_0_2/{name}"), rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("name", analyses.FITS)
def test_a_fitted_mean_holds_within_its_simulation_error(name):
    """The draws may change. With this many, they move a mean by a small part of its error."""
    found = analyses.fitted_mean(loaded(f"release_0_2/{name}"))
    expected = released(f"release_0_2/{name}")["fitted mean"]
    assert np.max(np.abs(found["estimate"] - expected["estimate"]) / expected["se"]) < 0.2
    assert_allclose(found["se"], expected["se"], rtol=0.1)


@pytest.mark.parametrize("name", analyses.ANALYSES)
def test_an_analysis_gives_the_released_answer(name):
    expected = released("release_0_2/analyses")[name]
    assert_table(name, analyses.ANALYSES[name](), expected, rtol=1e-3, atol=1e-4)


def test_a_file_without_data_keeps_its_summary_and_predictions():
    res, expected = loaded("release_0_2/without_data"), released("release_0_2/terminal")
    assert res.model.endog is None and summary_tables(res) == expected["summary"]
    found = res.get_prediction(analyses.histories(), times=analyses.TIMES).summary_frame()
    assert_table("survival", found, expected["survival"], rtol=1e-7, atol=1e-9)


def test_one_file_has_the_optional_key_of_resumed_gaps():
    content = (FOLDER / "release_0_2" / "resumed.pickle").read_bytes()
    assert "resumed" in [argument for _, argument, _ in pickletools.genops(content)]


def test_a_file_with_cut_histories_says_that_it_may_lack_subjects(tmp_path):
    loaded("release_0_2/resumed").save(tmp_path / "again.pickle")
    model = smr.GapTimeResults.load(tmp_path / "again.pickle").model
    with pytest.warns(smr.DataWarning, match="from an earlier release may lack subjects"):
        model.mean_events(1)
    for name in "vine", "cut_after_an_event":
        assert "earlier release" not in str(loaded(f"release_0_2/{name}").model.mean_events(1))


@pytest.mark.parametrize("name", analyses.DATED)
def test_a_file_reads_new_dates_as_it_read_the_fitted_ones(name):
    """The released answers are for new dates that are written as the fitted ones were."""
    res, expected = loaded(f"release_0_2/{name}"), released("release_0_2/dated")[name]
    new = analyses.with_hours(analyses.histories())
    new = new.assign(zoned=new["zoned"].dt.tz_convert("UTC"), waited=new["waited"].dt.as_unit("s"))
    assert_table(name, res.predict(new, times=analyses.TIMES), expected, rtol=1e-7, atol=1e-9)
