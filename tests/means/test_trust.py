"""A fitted mean shows the observed one beside it, and says when it rests on unseen histories."""

import re

import numpy as np
import pandas as pd
import pytest
from example_fits import fitted, model_of
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from printouts import words
from scipy import stats
from storage.released_files import FOLDER, loaded

import sm_recurrent as smr

POISSON = {
    "model": smr.ArchimedeanModel,
    "family": "independence",
    "margins": "exponential",
    "pool_from": 1,
}
POOLED = {"pool_from": 1, "trunc_level": 1}
MEASURES = ["events", "alive", "rate"]

capped_counts = pytest.mark.filterwarnings("ignore:The mean counts only the first")


def printed_observed(means):
    """The printed column, with NaN for a blank; None if there is no such column."""
    header, *rows = means.summary().tables[0].cells
    if "observed" not in header:
        return None
    cells = [row[header.index("observed")] for row in rows]
    assert "nan" not in cells
    return np.array([float(cell or "nan") for cell in cells])


def assert_prints(means, expected):
    assert_allclose(printed_observed(means), np.ravel(expected), rtol=0, atol=5.1e-4)


def observed(model, *arguments):
    return model.mean_events(*arguments).summary_frame()["estimate"]


# The observed mean beside the fitted one


@pytest.fixture(scope="module")
def with_deaths():
    data = smr.datasets.load_terminal_example()
    return model_of("trt", data, terminal="death ~ trt", **POOLED).fit()


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(
    ("by", "standardize"),
    [
        (None, True),
        ("trt", True),
        ("C(trt, Treatment(1))", True),
        ("C(trt, levels=[1, 0])", True),
        ("I(id % 2)", False),
    ],
)
def test_each_group_has_its_own_observed_mean(with_deaths, measure, by, standardize):
    times = [2.0, 1.5, 2.0]
    found = with_deaths.mean_events(times, by, measure, standardize, nsim=64)
    assert_prints(found, observed(with_deaths.model, times, by, measure))
    assert ("is standardised" in words(found)) == (by is not None and standardize)


def test_every_format_shows_it_and_the_frames_keep_their_columns(with_deaths):
    found = with_deaths.mean_events(2, "trt", nsim=64)
    value = f"{observed(with_deaths.model, 2, 'trt').iloc[1]:.3f}"
    summary = found.summary()
    for text in str(found), found._repr_html_(), summary.as_latex(), summary.as_csv():
        assert value in text and "Ghosh and Lin" in words(text)
    assert list(found.summary_frame()) == ["estimate", "se", "ci_lower", "ci_upper"]
    assert list(found.contrast()) == [*found.summary_frame(), "pvalue"]
    assert printed_observed(with_deaths.model.mean_events(2)) is None


@pytest.mark.parametrize(
    "options",
    [
        {"freq_weights": "w"},
        {"prob_weights": "w"},
        {"resolution": 0.1, "rounding": "up"},
        {"entry": "late"},
        {"max_gaps": 2},
    ],
    ids=lambda options: next(iter(options)),
)
def test_it_is_the_models_however_the_records_were_collected(trial, options):
    gap = np.ceil(trial["gap"] * 10) / 10
    late = gap / 2 * ((trial["start"] == 0) & (trial["id"] % 5 == 0))
    data = trial.assign(gap=gap, w=trial["id"] % 3 + 1, late=late)
    res = model_of("trt", data, **POISSON, **options).fit()
    found = res.mean_events([0.5, 1], "trt", nsim=64)
    assert_prints(found, observed(res.model, [0.5, 1], "trt"))
    assert ("60 subjects who entered late" in words(found)) == ("entry" in options)


@capped_counts
@pytest.mark.parametrize("kind", ["two-stage", "bootstrap", "clustered"])
def test_every_kind_of_fit_shows_it(kind):
    res = fitted(kind)
    # So early, nobody has had more events than the model counts.
    assert_prints(res.mean_events(0.03, "trt", nsim=64), observed_early(res.model, 0.03))


def observed_early(model, time):
    with pytest.warns(smr.DataWarning, match="interval needs"):
        return observed(model, time, "trt")


@capped_counts
def test_it_counts_as_many_events_as_the_model_and_all_of_the_time_alive():
    # Without censoring, the observed means are plain averages.
    rng = np.random.default_rng(0)
    life = rng.exponential(2.0, 150)
    rows = []
    for subject, death in enumerate(life):
        stops = np.append(np.sort(rng.uniform(0, death, rng.poisson(2 * death))), death)
        rows += [(subject, stop, stop < death, stop == death) for stop in stops]
    data = pd.DataFrame(rows, columns=["id", "stop", "event", "death"])
    data["gap"] = data["stop"] - data.groupby("id")["stop"].shift(fill_value=0.0)
    options = {"terminal_margin": "exponential", "terminal_family": "independence"}
    res = model_of("1", data, max_gaps=2, terminal="death ~ 1", **options).fit()

    counts = (data["event"] & (data["stop"] <= 3)).groupby(data["id"]).sum()
    events, alive = counts.clip(upper=2).mean(), np.minimum(life, 3).mean()
    for measure, expected in zip(MEASURES, [events, alive, events / alive], strict=True):
        found = res.mean_events(3, measure=measure, nsim=64)
        assert_prints(found, expected)
        assert ("of up to 2 events a subject" in words(found)) == (measure != "alive")


def test_beyond_follow_up_the_cell_is_blank(with_deaths):
    found = with_deaths.mean_events([2, 10], nsim=256)
    assert_prints(found, [observed(with_deaths.model, 2).item(), np.nan])
    assert "No mean was observed beyond the end of follow-up" in words(found)
    found = with_deaths.mean_events(10, nsim=256)
    assert printed_observed(found) is None and "beyond the end of follow-up" in words(found)
    assert "No mean" not in words(with_deaths.mean_events([0, 2], measure="rate", nsim=64))


def test_a_group_of_late_entrants_has_none(trial):
    late = trial["gap"] / 2 * ((trial["start"] == 0) & (trial["trt"] == 1))
    res = model_of("trt", trial.assign(late=late), entry="late", **POISSON).fit()
    found = res.mean_events(1, "trt", nsim=64)
    assert_prints(found, [observed(model_of("1", trial.query("trt == 0")), 1).item(), np.nan])
    assert "No mean was observed for trt = 1: every subject entered late" in words(found)
    assert "end of follow-up" not in words(found)


def test_it_is_of_the_fitted_subjects(trial):
    data = trial.assign(age=trial["age"].where(trial["id"] > 50))
    with pytest.warns(smr.DataWarning, match="age has missing values"):
        found = model_of("age", data, **POISSON).fit().mean_events(1, nsim=64)
    assert_prints(found, observed(model_of("1", data.dropna()), 1))
    assert "in the fitted subjects" in words(found)


def test_a_covariate_that_changes_is_named_and_leaves_no_observed_mean(trial):
    data = trial.assign(x=np.random.default_rng(0).integers(0, 2, len(trial)))
    found = model_of("x", data, **POISSON).fit().mean_events(1, nsim=64)
    assert "keeps x at its first value" in words(found)
    assert printed_observed(found) is None


@pytest.mark.filterwarnings("ignore:The mean counts only", "ignore:The longest history")
def test_a_file_without_the_later_gaps():
    found = loaded("format_1/pooled").mean_events(0.5, nsim=64)
    assert printed_observed(found) is None
    assert "does not hold the records beyond max_gaps" in words(found)
    # A model that counts no later gaps does not need them.
    assert printed_observed(loaded("format_1/one_stage").mean_events(0.5, nsim=64)) > 0


@pytest.mark.filterwarnings("ignore::sm_recurrent.DataWarning")
@pytest.mark.parametrize("folder", ["format_2", "format_3", "format_4"])
def test_files_that_hold_all_gaps_show_it(folder):
    res = loaded(f"{folder}/{min((FOLDER / folder).glob('*.pickle')).stem}")
    assert printed_observed(res.mean_events(0.5, nsim=64)) > 0


# The share that comes from events beyond the longest history


def poisson_share(mean, most):
    """``E max(N - most, 0) / E N``, where ``E N 1(N > most) = mean P(N >= most)``."""
    return stats.poisson.sf(most - 1, mean) - most / mean * stats.poisson.sf(most, mean)


def most_events(data):
    return data.groupby("id")["event"].sum().max()


@pytest.fixture
def poisson(trial):
    """A fit whose counts are Poisson, and each arm's rate."""
    res = model_of("trt", trial, **POISSON).fit()
    rate, slope = res.params
    return res, rate * np.exp([0.0, slope])


@pytest.mark.parametrize("measure", ["events", "rate"])
def test_the_share_of_a_poisson_count(trial, poisson, measure):
    (res, rates), most = poisson, most_events(trial)
    times = np.round(np.array([2.0, 0.2, 1.2, 0.6]) * most / rates[0], 1)
    expected = poisson_share(np.outer(rates, times), most)
    with pytest.warns(smr.DataWarning) as caught:
        found = res.mean_events(times, "trt", measure, nsim=8192)
    assert_allclose(found._curves.beyond_records, expected, atol=0.005)

    (message,) = (str(each.message) for each in caught)
    assert message in words(found)
    assert f"has {most} events" in message and f"for trt = 0 at time {times[0]:g} " in message
    assert float(re.search(r"(\d+)% of", message)[1]) == pytest.approx(100 * expected.max(), abs=1)
    assert f"asked times up to {times[3]:g}," in message
    assert "trees" not in message  # the gaps are independent already


def test_it_advises_the_observed_mean_only_where_there_is_one():
    # Everyone has two events in two units of time, so the fitted count is Poisson with mean t.
    data = pd.DataFrame({"id": np.arange(40).repeat(3), "gap": 2 / 3, "event": [1, 1, 0] * 40})
    res = model_of("1", data, **POISSON).fit()
    with pytest.warns(smr.DataWarning, match="27% of the fitted mean at time 2 .*res.model.mean"):
        assert poisson_share(2, 2) == pytest.approx(0.27, abs=0.001)
        res.mean_events(2)
    with pytest.warns(smr.DataWarning, match="longest history") as caught:
        res.mean_events(5, nsim=64)
    assert "res.model" not in str(caught[0].message)


def test_it_warns_from_a_tenth_on(trial, poisson):
    (res, rates), most = poisson, most_events(trial)
    grid = np.linspace(0.5, 2, 1000) * most / rates[0]
    below, above = np.interp([0.09, 0.11], poisson_share(rates[0] * grid, most), grid)
    assert "longest history" not in words(res.mean_events(below, "trt", nsim=8192))
    with pytest.warns(smr.DataWarning, match="longest history.*Try times shorter than"):
        res.mean_events(above, "trt", nsim=8192)


def test_gaps_beyond_max_gaps_count_for_the_longest_history(trial):
    res, most = model_of("1", trial, max_gaps=2, **POISSON).fit(), most_events(trial)
    with pytest.warns(smr.DataWarning, match=f"has {most} events"):
        found = res.mean_events(2 * most / res.params.iloc[0], nsim=4096)
    assert_allclose(found._curves.beyond_records, [[poisson_share(2 * most, most)]], atol=0.005)


def test_means_without_a_share(poisson):
    res, _ = poisson
    assert res.model.mean_events(1)._curves.beyond_records is None
    assert res.mean_events(100, measure="alive", nsim=64)._curves.beyond_records == 0
    with pytest.warns(smr.DataWarning, match="Counts stop at") as caught:
        found = res.mean_events([0, 1e9], nsim=64)
    assert len(caught) == 1
    assert_allclose(found._curves.beyond_records, [[0, np.nan]])


def test_a_study_that_stops_at_the_second_event_is_told_to_stop_there(trial):
    data = trial.groupby("id").head(2)
    res = model_of("1", data, smr.ArchimedeanModel, family="clayton", pool_from=1).fit()
    with pytest.warns(smr.DataWarning, match="has 2 events.*without pool_from.*fewer trees"):
        res.mean_events(2, nsim=256)
    # The plot shows the observed curve instead.
    with pytest.warns(smr.DataWarning) as caught:
        res.plot_mean_events(ax=Figure().add_subplot())
    assert not any("longest history" in str(each.message) for each in caught)
