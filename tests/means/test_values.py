"""The observed mean of a value: a cost, a count, or a flag for one type of event."""

import pickle

import numpy as np
import pandas as pd
import pytest
from example_fits import model_of
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from printouts import words

import sm_recurrent as smr

pytestmark = pytest.mark.filterwarnings("ignore:The observed mean's interval")

TIMES = [0.5, 1.25, 2]
DEATH = {"terminal": "death ~ 1"}


@pytest.fixture
def data():
    data = smr.datasets.load_terminal_example().query("id <= 80")
    rng = np.random.default_rng(0)
    return data.assign(
        gap=np.ceil(data["gap"] * 8) / 8,
        cost=rng.gamma(2, 50, len(data)),
        n=rng.integers(4, size=len(data)),
        centre=data["id"] % 5,
        w=1 + data["id"] % 3,
    )


def table(data, value="cost", by="trt", measure="events", cluster=None, **options):
    model = model_of("1", data, **{"max_gaps": 1} | options)
    return model.mean_events(TIMES, by, measure, cluster, value).summary_frame()


def on_paper(data, weights, deaths):
    """The sum over times u of S(u-) times the mean cost of those at risk, at each of `TIMES`."""
    time = data.groupby("id")["gap"].cumsum()
    last = time.groupby(data["id"]).transform("max")
    is_last = ~data["id"].duplicated(keep="last")
    alive, steps = 1.0, {}
    for u in np.unique(time):
        at_risk = weights[is_last & (last >= u)].sum()
        steps[u] = alive * (weights * data["cost"] * data["event"])[time == u].sum() / at_risk
        alive *= 1 - deaths * (weights * data["death"])[time == u].sum() / at_risk
    return np.array([sum(step for u, step in steps.items() if u <= t) for t in TIMES])


@pytest.mark.parametrize("deaths", [False, True])
def test_estimates_and_clustered_errors_are_those_on_paper(data, deaths):
    """An error is the length of the estimate's derivatives in the clusters' weights."""
    options = DEATH if deaths else {}
    found = table(data, by=None, cluster="centre", prob_weights="w", **options)
    expected = on_paper(data, data["w"], deaths)
    moved = [
        on_paper(data, data["w"] * (1 + 1e-6 * (data["centre"] == i)), deaths) for i in range(5)
    ]
    assert_allclose(found["estimate"], expected)
    assert_allclose(found["se"], np.linalg.norm(moved - expected, axis=0) / 1e-6, rtol=1e-4)


def test_contrasts_allow_for_clusters_that_span_the_groups(data):
    def contrasts(weights):
        arms = data["trt"] == 0, data["trt"] == 1
        control, treated = (on_paper(data[arm], weights[arm], True) for arm in arms)
        return np.append(treated / control, treated - control)

    means = model_of("1", data, max_gaps=1, **DEATH).mean_events(
        TIMES, "trt", cluster="centre", value="cost"
    )
    found = pd.concat([means.contrast("ratio"), means.contrast("difference")])
    expected = contrasts(1.0 + 0 * data["w"])
    moved = [contrasts(1 + 1e-6 * (data["centre"] == i)) for i in range(5)]
    assert_allclose(found["estimate"], expected)
    assert_allclose(found["se"], np.linalg.norm(moved - expected, axis=0) / 1e-6, rtol=1e-4)


@pytest.mark.parametrize("measure", ["events", "rate"])
@pytest.mark.parametrize("options", [{}, DEATH, {"resolution": 0.125, "rounding": "up"}])
def test_a_constant_value_multiplies_the_mean_number(data, measure, options):
    found, plain = (table(data.assign(x=3), v, measure=measure, **options) for v in ("x", None))
    assert_frame_equal(found, 3 * plain)


def test_a_count_is_that_many_events_at_one_time(data):
    """An event that counts for none still ends its gap, and adds nothing."""
    data = data.assign(time=data.groupby("id")["gap"].cumsum())
    ends = data.drop_duplicates("id", keep="last").assign(event=0)
    each = data.loc[data.index.repeat(data["n"] * data["event"])]
    options = {"groups": "id", "max_gaps": 1, "resolution": 0.125}
    rows = smr.DVineModel.from_formula("Recur(time, event) ~ 1", pd.concat([each, ends]), **options)
    assert_frame_equal(table(data, "n"), rows.mean_events(TIMES, "trt").summary_frame())


def test_frequency_weights_are_copies(data):
    copies = pd.concat(
        [data[data["w"] > i].assign(id=lambda d, i=i: d["id"] + 100 * i) for i in range(3)]
    )
    assert_frame_equal(table(data, freq_weights="w", **DEATH), table(copies, **DEATH))


def test_each_value_stays_with_its_event(data):
    expected = table(data)
    shuffled = data.sample(frac=1, random_state=0)
    assert_frame_equal(table(shuffled, order="start"), expected)
    assert_frame_equal(table(data, value=shuffled["cost"]), expected)
    assert_frame_equal(table(data, value=data["cost"].to_numpy(), max_gaps=3), expected)
    kept = data["id"] % 4 > 0
    assert_frame_equal(table(data, subset=kept), table(data[kept]))
    assert_frame_equal(table(data.assign(e=0.1 * ~kept), entry="e"), table(data[kept]))
    with pytest.warns(smr.DataWarning, match="x has missing values"):
        cut = model_of("x", data.assign(x=data["n"].mask(data.index % 5 == 0)), max_gaps=1)
    assert_frame_equal(cut.mean_events(TIMES, "trt", value="cost").summary_frame(), expected)


@pytest.mark.filterwarnings("ignore::sm_recurrent.DataWarning")
def test_subgroups_winners_and_two_stage_models_take_a_value(data):
    expected = table(data)
    treated = model_of("1", data, max_gaps=2).fit_by("trt")[1]
    found = treated.model.mean_events(TIMES, value="cost").summary_frame()
    assert_frame_equal(found, expected.loc[1])
    best = smr.select_model("Surv(gap, event) ~ 1", data, "id", margins="weibull").best
    for model in best.model, model_of("1", data, smr.TwoStageModel, max_gaps=2):
        assert_frame_equal(model.mean_events(TIMES, "trt", value="cost").summary_frame(), expected)


def test_flags_of_any_spelling_count_one_type_of_event(data):
    flag = data["n"] > 1
    expected = table(data.assign(x=flag * 1.0), "x")
    for values in flag, flag.map({True: "Y", False: "N"}), flag.astype("boolean"):
        assert_frame_equal(table(data.assign(x=values), "x"), expected)


def test_censored_rows_do_not_count_but_a_missing_value_at_an_event_is_an_error(data):
    for filler in np.nan, 1e6:
        assert_frame_equal(table(data, data["cost"].where(data["event"] == 1, filler)), table(data))
    third = data.index[(data.groupby("id").cumcount() == 2) & (data["event"] == 1)][0]
    for wrong, message in (np.nan, "cost is missing at an event"), (np.inf, "cost is infinite"):
        with pytest.raises(smr.RecordError, match=message) as caught:
            table(data.assign(cost=data["cost"].mask(data.index == third, wrong)))
        assert caught.value.subjects == [data.loc[third, "id"]]


def test_negative_values_get_symmetric_intervals(data):
    means = model_of("1", data.assign(x=-data["cost"]), max_gaps=1).mean_events(TIMES, value="x")
    found, positive = means.summary_frame(), table(data, by=None)
    assert_allclose(found["ci_lower"], -positive["estimate"] - 1.959964 * positive["se"])
    assert "x has negative values" in words(means)
    assert means.plot(Figure().subplots()).get_ylim()[0] < found["ci_lower"].min()


def test_the_table_the_plot_and_the_warning_name_the_value():
    data = smr.datasets.load_example()
    model = model_of("1", data.assign(Rare=(data["id"] % 60 == 0) & (data["start"] == 0)))
    with pytest.warns(
        smr.DataWarning, match="too few subjects have had an event that adds to Rare"
    ):
        means = model.mean_events([1.0], value="Rare")
    assert "Observed mean total of Rare" in str(means)
    assert means.plot(Figure().subplots()).get_ylabel().startswith("Mean total of Rare")


def test_dependent_leaving_is_gauged_on_the_value(readmission):
    """Doubling every event doubles the mean before and after weighting."""
    model = smr.DVineModel.from_formula(
        "Surv(time, event) ~ 1", readmission.assign(x=2), groups="id", max_gaps=1
    )
    figures = []
    for value in None, "x":
        with pytest.warns(smr.DataWarning, match="inverse chance of staying") as caught:
            model.mean_events(1460, value=value)
        text = str(caught[0].message)
        figures.append(float(text.partition("to about ")[2].split()[0]))
    assert figures[1] == pytest.approx(2 * figures[0], abs=0.02)
    assert "No fitted mean takes a value" in text


def test_what_is_refused(data):
    model = model_of("trt", data.assign(grade="mild", day=pd.Timestamp("2020-01-01")), max_gaps=2)
    with pytest.raises(ValueError, match=r"fitted mean takes no value.*res\.model\.mean_events"):
        model.fit().mean_events(1, value="cost")
    with pytest.raises(ValueError, match="time alive adds up no value"):
        model.mean_events(1, measure="alive", value="cost")
    with pytest.raises(ValueError, match=r"original data frame.*Build the model from the data"):
        pickle.loads(pickle.dumps(model)).mean_events(1, value="cost")
    for value, message in {
        "costs": "no column 'costs'. Did you mean 'cost'",
        "grade": "grade holds labels.*grade == 'mild'",
        "day": "day holds dates",
        3: "value must be a column's name",
    }.items():
        with pytest.raises(smr.RecordError, match=message):
            model.mean_events(1, value=value)
