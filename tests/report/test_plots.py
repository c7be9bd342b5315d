"""What each plot draws."""

import pickle
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from example_fits import ALL, NEW, fitted, model_of
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from textbook_formulas import bicop

import sm_recurrent as smr

PLOTS = {
    "records": lambda res, **ax: res.model.plot_records(**ax),
    "total time": lambda res, **ax: res.model.plot_total_time(**ax),
    "dependence": lambda res, **ax: res.plot_dependence(**ax),
    "margins": lambda res, **ax: res.plot_margins(**ax),
    "residuals": lambda res, **ax: res.plot_residuals(**ax),
    "prediction": lambda res, **ax: res.plot_prediction(NEW, times=[0, 0.5, 1], **ax),
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def line(ax, label):
    (found,) = (each for each in ax.lines if each.get_label().startswith(label))
    return np.array(found.get_xydata()).T


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def nelson_aalen(times, event):
    distinct = np.unique(times)
    return distinct, np.cumsum([event[times == t].sum() / (times >= t).sum() for t in distinct])


@pytest.mark.parametrize("kind", ALL)
def test_every_loaded_fit_draws_every_plot_on_the_given_axes(kind):
    res = pickle.loads(pickle.dumps(fitted(kind)))
    for name, plot in PLOTS.items():
        if (kind, name) != ("one gap", "dependence"):
            ax = Figure().subplots()
            assert plot(res, ax=ax) is ax and ax.get_xlabel() and ax.get_ylabel() and legend(ax)
            assert ax.lines and all(np.isfinite(each.get_xydata()).all() for each in ax.lines)
    assert not plt.get_fignums()


@pytest.mark.parametrize("name", PLOTS)
def test_a_legends_entries_differ_without_colour(name):
    ax = PLOTS[name](fitted("one-stage"))
    ax.figure.canvas.draw()
    entries = ax.get_legend().legend_handles
    assert len({(e.get_linestyle(), e.get_marker(), e.get_linewidth()) for e in entries}) == len(
        entries
    )


@pytest.mark.parametrize("name", PLOTS)
def test_a_missing_matplotlib_names_the_extra(monkeypatch, name):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"sm_recurrent\[plot\]"):
        PLOTS[name](fitted("one-stage"))


def test_the_event_chart(trial):
    data = trial[trial["id"] <= 20]
    ax = model_of("1", data, max_gaps=3, unit="years").plot_records()
    order = data.groupby("id")["stop"].max().sort_values().index
    assert [label.get_text() for label in ax.get_yticklabels()] == list(order.astype(str))
    data = data.assign(row=order.get_indexer(data["id"]) + 1).sort_values(["row", "stop"])
    for label, event in ("Event", 1), ("Censored", 0):
        assert_allclose(line(ax, label).T, data.loc[data["event"] == event, ["stop", "row"]])
    assert ax.get_xlabel() == "Time at risk (years)"
    assert "(40 of 300)" in model_of().plot_records(max_subjects=40).get_ylabel()


def test_the_total_time_curve(trial):
    last = trial.groupby("id").tail(1)
    times, hazard = nelson_aalen(last["stop"], last["event"])
    ax = model_of().plot_total_time()
    assert_allclose(line(ax, "Nelson-Aalen")[:, 1:], [times, np.exp(-hazard)])
    assert_allclose(line(ax, "Plateau")[1], np.exp(-hazard[-1]))


@pytest.mark.parametrize(
    ("kind", "edge", "first_gaps"),
    [
        ("one-stage", None, [0]),
        ("two-stage", "2,3", [1]),
        ("archimedean", "2,3", [1]),
        ("all pooled", "1,2", [0, 1]),
    ],
)
def test_the_pairs_of_an_edge(trial, kind, edge, first_gaps):
    res = fitted(kind)
    ax, score = res.plot_dependence(edge), stats.norm.isf(res.pseudo_observations)
    later = (trial.groupby("id").cumcount() - 1).isin(first_gaps)
    for label, event in ("Event", 1), ("Censored", 0):
        rows = np.flatnonzero(later & (trial["event"] == event))
        found, expected = line(ax, label), np.array([score[rows - 1], score[rows]])
        assert_allclose(np.sort(found), np.sort(expected), atol=1e-8)
        assert_allclose(np.corrcoef(found), np.corrcoef(expected))


def test_the_pairs_of_a_deeper_edge_are_conditional(trial):
    res = fitted("one-stage")
    rows = np.flatnonzero((trial.groupby("id").cumcount() == 2) & (trial["event"] == 1))
    u = res.pseudo_observations.to_numpy()[rows[:, None] + [-2, -1, 0]]
    first = bicop("clayton", res.params["theta_1_2"]).hfunc2(u[:, :2])
    third = bicop("gumbel", res.params["theta_2_3"]).hfunc1(u[:, 1:])
    ax = res.plot_dependence("1,3|2")
    assert_allclose(line(ax, "Event"), stats.norm.isf([first, third]), atol=1e-6)
    assert ax.get_xlabel().startswith("Gap 1 given gap 2") and "Frank" in ax.get_title()


@pytest.mark.parametrize(("family", "tau"), [("clayton", 0.5), ("gumbel90", -0.4)])
def test_the_contours_hold_their_share_of_the_fitted_copula(family, tau):
    data = smr.simulate(200, smr.DVine([family], tau=[[tau]]), [smr.weibull(1, 1)] * 2, rng=1)
    res = model_of("1", data, families=family).fit()
    u = np.random.default_rng(1).random((10_000, 2))
    u[:, 1] = bicop(family, res.params["theta_1_2"]).hinv1(u)
    draws = stats.norm.isf(u)
    paths = [path for each in res.plot_dependence().collections for path in each.get_paths()]
    shares = [path.contains_points(draws).mean() for path in paths]
    assert_allclose(shares, [0.95, 0.75, 0.5, 0.25], atol=0.02)


def test_the_margins(trial):
    res, first = fitted("one-stage"), trial.groupby("id").head(1)
    ax = res.plot_margins([1, 3])
    times, hazard = nelson_aalen(first["gap"], first["event"])
    assert_allclose(line(ax, "_estimate 1")[:, 1:], [times, np.exp(-hazard)])
    for gap in 1, 3:
        times, drawn = line(ax, f"Gap {gap}")
        control = np.exp(-res.params[f"lambda_{gap}"] * times ** res.params[f"rho_{gap}"])
        assert_allclose(drawn, (control + control ** np.exp(res.params["trt"])) / 2)
    assert_allclose(line(ax, "_expected 1"), line(ax, "Gap 1"), atol=0.02)


def test_under_heavy_censoring_the_estimate_follows_its_expectation_not_the_margin():
    copula, margins = smr.DVine(["clayton"], tau=[[0.5]]), [smr.weibull(1, 1.3)] * 2
    data = smr.simulate(4000, copula, margins, stats.uniform(1, 1), rng=2)
    ax = model_of("1", data, families="clayton").fit().plot_margins(2)
    (times, expected), margin = line(ax, "_expected 2"), line(ax, "Gap 2")[1]
    estimate = np.interp(times, *line(ax, "_estimate 2"))
    assert np.abs(estimate - expected).max() < 0.04 and (estimate - margin).max() > 0.15


def test_a_pooled_margin_is_drawn_once():
    assert [label for label in legend(fitted("pooled").plot_margins()) if "fitted" in label] == [
        "Gap 1, fitted",
        "Gap 2 and later, fitted",
    ]


def test_a_pooled_margin_is_checked_against_all_of_its_gaps(trial):
    later = trial[trial["start"] > 0]
    times, hazard = nelson_aalen(later["gap"], later["event"])
    assert_allclose(
        line(fitted("pooled").plot_margins(), "_estimate 2")[:, 1:], [times, np.exp(-hazard)]
    )


@pytest.mark.parametrize("speed", [1, 3])
def test_late_gaps_that_a_pooled_margin_misses_show(speed):
    margins = [smr.weibull(1, 1)] * 2 + [smr.weibull(speed**2, 1)] * 3
    data = smr.simulate(1000, smr.Archimedean("frank", tau=0.3), margins, 6.0, rng=1)
    res = model_of("1", data, smr.ArchimedeanModel, family="frank", pool_from=2).fit()
    times, expected = line(ax := res.plot_margins(2), "_expected 2")
    worst = np.abs(np.interp(times, *line(ax, "_estimate 2")) - expected).max()
    assert worst < 0.025 if speed == 1 else worst > 0.035


def test_two_stage_margins_by_stratum():
    res = fitted("two-stage")
    times, drawn = line(res.plot_margins(), "Gap 2, C(trt) = 1")
    assert_allclose(drawn, res.margin_survival(times)[(1, 2)])
    assert legend(res.plot_margins(2)) == ["Gap 2", "C(trt) = 0", "C(trt) = 1"]


def test_the_residuals_of_first_gaps_and_after_long_ones(trial):
    res, later = fitted("one-stage"), trial["start"] > 0
    ax, before = res.plot_residuals(), res.pseudo_observations.shift()
    long = later & (before < before[later].quantile(0.25))
    for label, rows in ("First gaps", ~later), ("After a long", long):
        expected = np.array(nelson_aalen(res.resid[rows], trial["event"][rows]))
        assert_allclose(line(ax, label)[:, 1:], expected[:, :-4])


@pytest.mark.parametrize("family", ["clayton", "gumbel", "frank", "independence"])
def test_a_wrong_copula_shows_in_the_residuals(family):
    copula, margins = smr.DVine(["clayton"], tau=[[0.5]]), [smr.weibull(1, 1.3)] * 2
    data = smr.simulate(5000, copula, margins, stats.uniform(1, 6), rng=1)
    ax = model_of("1", data, families=family).fit().plot_residuals()
    curves = [line(ax, label) for label in legend(ax) if label.startswith("After")]
    worst = max(np.abs(y - x)[x < 1].max() for x, y in curves)
    assert worst < 0.12 if family == "clayton" else worst > 0.2


@pytest.mark.parametrize("which", ["survival", "count"])
def test_predictions_with_their_bands(which):
    res = fitted("all pooled")
    ax = res.plot_prediction(NEW, which, [1.0, 0.2, 0.5], alpha=0.025)
    frame = res.get_prediction(NEW, which, [0.2, 0.5, 1.0]).summary_frame(0.025)
    assert legend(ax) == ["a", "b"] and "97.5% band" in ax.get_ylabel()
    for subject, drawn, band in zip("ab", ax.lines, ax.collections, strict=True):
        assert_allclose(drawn.get_xydata(), frame.loc[subject, "predicted"].reset_index())
        limits = frame.loc[subject, ["ci_lower", "ci_upper"]]
        assert_allclose(np.unique(band.get_paths()[0].vertices[:, 1]), np.unique(limits))


def test_labels_are_never_read_as_mathematics(trial):
    odd = r"$\nope{$"
    data = trial[trial["id"] <= 24].assign(arm=lambda d: odd + d["trt"].astype(str))
    data = data.assign(id=odd + data["id"].astype(str)).rename(columns={"id": odd, "gap": "$_$"})
    options = {"groups": odd, "weights": "per-gap", "max_gaps": 2}
    res = smr.TwoStageModel.from_formula("Surv(Q('$_$'), event) ~ arm", data, **options).fit()
    new = pd.DataFrame({odd: [odd, "_a"], "$_$": 0.0, "event": 0, "arm": odd + "1"})
    plots = res.model.plot_records(), res.plot_margins(), res.plot_prediction(new, times=[0, 0.5])
    for ax in plots:
        ax.figure.canvas.draw()  # it raises on malformed mathematics
        assert r"\$_\$" in ax.get_xlabel()
    assert legend(plots[2]) == [r"\$\nope{\$", "_a"]


@pytest.mark.parametrize(
    ("kind", "plot", "message"),
    [
        ("one gap", lambda r: r.plot_dependence(), "no dependence to plot"),
        ("one-stage", lambda r: r.plot_dependence("1,3"), r"1,2, 2,3, 1,3\|2"),
        ("one-stage", lambda r: r.plot_margins(4), "from 1 to 3"),
        ("one-stage", lambda r: r.plot_prediction(None), "up to 6 histories"),
        ("one-stage", lambda r: r.plot_prediction(NEW, "quantile"), "survival, event"),
        ("one-stage", lambda r: r.remove_data() or r.plot_prediction(NEW), "Give times"),
        ("one-stage", lambda r: r.remove_data() or r.plot_margins(), "remove_data"),
        ("one-stage", lambda r: r.remove_data() or r.plot_dependence(), "remove_data"),
    ],
)
def test_a_refusal_leaves_no_figure_behind(kind, plot, message):
    with pytest.raises(ValueError, match=message):
        plot(fitted(kind))
    assert not plt.get_fignums()
