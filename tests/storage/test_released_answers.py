"""What earlier releases saved opens with its answers, and a new fit gives them too.

The files and their answers must never be written again.
"""

import pytest
from numpy.testing import assert_allclose
from storage.released_files import assert_tables, loaded, released
from storage.released_fits import FITS, TIMES, answers, histories, summary_tables

import sm_recurrent as smr

# The histories use up the gaps of some models, and later releases may have more to say of them.
pytestmark = pytest.mark.filterwarnings("ignore::sm_recurrent.DataWarning")


def assert_answers(res, expected, rtol, atol):
    assert_tables(answers(res), expected, rtol, atol)


@pytest.mark.parametrize("name", FITS)
def test_a_released_file_gives_its_answers(name):
    res, expected = loaded(name), released(name)
    assert_answers(res, expected, rtol=1e-7, atol=1e-9)
    assert summary_tables(res) == expected["summary"]


@pytest.mark.parametrize("name", FITS)
def test_a_released_file_keeps_its_answers_when_saved_again(name, tmp_path):
    loaded(name).save(tmp_path / "again.pickle")
    res = smr.GapTimeResults.load(tmp_path / "again.pickle")
    assert_answers(res, released(name), rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("name", FITS)
def test_a_new_fit_gives_the_released_answers(name):
    # Another search may stop elsewhere within the optimiser's tolerance.
    assert_answers(FITS[name](), released(name), rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("name", FITS)
def test_the_model_of_a_released_file_has_the_released_likelihood(name):
    res = loaded(name)
    assert_allclose(res.model.loglike(res.params), released(name)["criteria"]["value"][0], 1e-7)


def test_a_file_of_format_3_holds_what_its_observed_mean_needs():
    for name in "format_3/closed", "format_3/lost_subjects":
        found, fresh = (res.model.mean_events([0.5, 1]) for res in (loaded(name), FITS[name]()))
        assert str(found) == str(fresh)
    assert loaded("format_3/lost_subjects").model.mean_events(0).at_risk.item() == 80


def test_a_file_of_format_3_holds_the_zone_of_its_dates():
    res, new = loaded("format_3/zones"), histories()
    in_utc = new["enrolled"].dt.tz_localize("Asia/Tokyo").dt.tz_convert("UTC")
    expected = released("format_3/zones")["survival"]["predicted"]
    found = res.predict(new.assign(enrolled=in_utc), times=TIMES)
    assert_allclose(found.to_numpy().ravel(), expected, rtol=1e-7)


def test_a_file_of_format_3_keeps_the_future_of_a_formula_whose_function_is_lost():
    """The file holds the designs of the gaps to come, and the terminal event's apart from them."""
    data = smr.datasets.load_terminal_example().query("id <= 80")
    res = smr.DVineModel.from_formula(
        "Surv(gap, event) ~ halved(trt):C(gap_index)",
        data,
        groups="id",
        terminal="death ~ trt",
        pool_from=2,
        trunc_level=1,
        eval_env={"halved": lambda x: x / 2},
    ).fit()
    columns = ["id", "gap", "event", "death"]
    simulated = loaded("format_3/lost_function").simulate(rng=1)[columns]
    assert_allclose(simulated, res.simulate(rng=1)[columns], rtol=1e-3)


def test_a_file_of_format_5_says_whether_its_model_was_chosen():
    chosen, from_few, not_chosen = (
        " ".join(str(loaded(f"format_5/{name}").summary()).split())
        for name in ("chosen", "chosen_from_few", "not_chosen")
    )
    assert "chosen by select_model" in chosen
    assert "independence is assumed, not found" in from_few
    assert "chosen" not in not_chosen


def test_a_file_of_format_6_holds_its_notes_and_the_gaps_that_min_gap_raised():
    def summary(name):
        return " ".join(str(loaded(f"format_6/{name}").summary()).split())

    assert "and then mended for copula" in summary("mended")
    assert 'Use bootstrap(kind="subjects")' in summary("quitters")
    assert "resolution=1" in loaded("format_6/min_gap").check().table.loc["ties", "advice"]
    assert loaded("format_6/min_gap").check().mend().model.endog[:, 0].min() == 1
