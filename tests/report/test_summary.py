"""What the summaries and tables say, and that labels stay text."""

import csv
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from example_fits import ALL, fitted, model_of
from numpy.testing import assert_allclose
from statsmodels.iolib.summary import Summary

import sm_recurrent as smr


def words(res):
    return " ".join(str(res.summary()).split())


def cells(summary):
    return list(csv.reader(summary.as_csv().splitlines()))


def html_text(html):
    """Parsed strictly, so that a stray tag or ampersand shows."""
    root = ElementTree.fromstring(f"<div>{html}</div>")
    assert {node.tag for node in root.iter()} <= {"div", "table", "caption", "tr", "th", "td", "p"}
    return "".join(root.itertext())


@pytest.mark.parametrize("kind", ALL)
def test_every_format_shows_the_fit(kind):
    res = fitted(kind)
    summary = res.summary()
    assert isinstance(summary, Summary)
    assert max(map(len, str(summary).splitlines())) <= 90
    texts = str(summary), html_text(summary._repr_html_()), summary._repr_latex_(), summary.as_csv()
    for text in texts:
        for value in res.llf, res.aic, *res.dependence_table()["tau"]:
            assert f"{value:.3f}" in text


def test_the_rows_hold_the_estimates():
    res = fitted("one-stage")
    rows = {row[0]: row[1:] for row in cells(res.summary(alpha=0.1))}
    value, se = res.params, res.bse
    ratios = np.exp([value["trt"], *res.conf_int(0.1).loc["trt"]])
    edge = res.dependence_table(alpha=0.1).loc["2,3"]
    expected = {
        "trt": [value["trt"], se["trt"], res.tvalues["trt"], res.pvalues["trt"], *ratios],
        "2": [279, 247, value["lambda_2"], se["lambda_2"], value["rho_2"], se["rho_2"]],
        "2,3": list(edge[["n", "theta", "tau", "tau_se", "pvalue", "tau_lower", "tau_upper"]]),
    }
    for name, numbers in expected.items():
        assert_allclose(np.array(rows[name][-len(numbers) :], float), numbers, atol=5e-4)
    assert rows[""][-3:] == ["hazard ratio", "[0.05", "0.95]"]


@pytest.mark.parametrize(
    ("kind", "phrases"),
    [
        ("one-stage", ["No. Subjects: 300", "No. Gaps: 826", "Censored: 10.8%", "one-sided for"]),
        ("sequential", ["one-stage, sequential", "Covariance Type: HC0"]),
        ("clustered", ["Covariance Type: cluster", "time ratio"]),
        ("archimedean", ["Archimedean Gap Time", "all gumbel 279"]),
        ("two-stage", ["Pseudo-AIC", "jackknife", "Weights: per-gap", "strata of C(trt)"]),
        ("pooled", ["2+ weibull 526 458", "2,3+ gumbel", "pool_from=2"]),
        ("all pooled", ["1,2+ clayton 526", "1,3|2+ clayton 247"]),
        ("dependence", ["Dependence Covariates", "dep_trt", "at their means"]),
        ("independence", ["taken to be independent"]),
        (
            "edge",
            ["2,3* gumbel90", "boundary of its range, at independence: theta_2_3", "beyond tree 1"],
        ),
        ("not converged", ["Converged: False", "did not converge, so do not use it"]),
        ("bootstrap", ["20 bootstrap replicates (parametric); 0 of 20 failed"]),
    ],
)
def test_the_summary_says_what_is_special(kind, phrases):
    assert [phrase for phrase in phrases if phrase not in words(fitted(kind))] == []


def test_notes_on_naive_errors_and_on_no_censoring(trial):
    assert "are too small" in words(fitted("two-stage").model.fit(cov_type="naive"))
    assert "No gap is censored" in words(model_of("1", trial.query("event == 1")).fit())


def test_a_splines_knots_are_given(trial):
    events = trial.groupby("id").head(1).query("event == 1")["gap"]
    knots = ", ".join(f"{time:.4g}" for time in events.quantile([0, 0.5, 1]))
    assert f"spline of gap 1 has knots at the times {knots}." in words(fitted("spline"))


def test_tiny_estimates_are_not_rounded_to_zero(trial):
    res = model_of("1", trial.assign(gap=trial["gap"] * 3e7), max_gaps=1).fit()
    assert f"{res.params['lambda_1']:.2e}" in words(res)


LATEX = {
    "<b>a</b>": r"\textless{}b\textgreater{}a\textless{}/b\textgreater{}",
    "50%_x^2": r"50\%\_x\textasciicircum{}2",
    "\u226560, \u2264\u22121": r"$\geq$60, $\leq$$-$1",
    "a--b": "a-{}-b",
    "=1+1": "=1+1",
    "-1+1": "-1+1",
    '@a,"b"': '@a,"b"',
    r"$\x&{y}~#": r"\$\textbackslash{}x\&\{y\}\textasciitilde{}\#",
}


@pytest.mark.parametrize("label", LATEX)
def test_labels_stay_text(trial, label):
    data = trial.assign(arm=pd.Categorical.from_codes(trial["trt"], ["control", label]))
    model = model_of("arm", data, max_gaps=2)
    res = model.fit()
    renamed = res.summary(label, [label] * len(res.params), label)
    renamed.add_extra_txt([label])
    for summary in (
        res.summary(),
        renamed,
        model.fit_by("arm").summary(),
        smr.compare({label: res}).summary(),
    ):
        count = str(summary).count(label)
        assert count > 0
        assert html_text(summary.as_html()).count(label) == count
        assert summary.as_latex().count(LATEX[label]) == count
        values = [cell for row in cells(summary) for cell in row]
        assert sum(cell.count(label) for cell in values) == count
        active = [cell for cell in values if cell.startswith(("=", "+", "-", "@"))]
        assert all(re.fullmatch(r"-\d+\.\d+( \(.*\))?", cell) for cell in active)


def test_a_line_break_in_a_label_does_not_break_the_table():
    res = fitted("one-stage")
    assert str(res.summary("a\n\nb")) == str(res.summary("a  b"))


def test_the_margins_as_tables():
    res, times = fitted("one-stage"), np.array([0, 0.5, 2, np.inf])
    lam, rho = res.params.filter(like="lambda").values, res.params.filter(like="rho").values
    table = res.margin_table()
    assert list(table.index) == [1, 2, 3]
    assert_allclose(
        table[["lambda", "rho", "median"]].T, [lam, rho, (np.log(2) / lam) ** (1 / rho)]
    )
    assert_allclose(table["rho_se"], res.bse.filter(like="rho"))
    expected = np.exp(-lam * times[:, None] ** rho)
    assert_allclose(res.margin_survival(times), expected)
    treated = expected ** np.exp(res.params["trt"])
    assert_allclose(res.margin_survival(times, at={"trt": 1}), treated)
    assert_allclose(res.margin_survival(times, at={"trt": [0, 1]}), np.hstack([expected, treated]))


def test_two_stage_margins_by_strata_of_two_factors(trial):
    options = {"model": smr.TwoStageModel, "weights": "per-gap", "max_gaps": 2}
    res = model_of("trt + I(age > 60)", **options).fit()
    first = trial.groupby("id").head(1).query("trt == 1 and age > 60").sort_values("gap")
    survival = np.exp(-np.cumsum(first["event"] / np.arange(len(first), 0, -1)))
    assert_allclose(res.margin_survival(first["gap"]).iloc[:, -2], survival)
    assert res.margin_table().index[-2] == ((1, True), 1)
    assert res.margin_table()["median"].iloc[-2] == first["gap"][survival <= 0.5].iloc[0]


def test_the_fitted_copula():
    res = fitted("one-stage")
    assert res.copula.families == [["clayton", "gumbel"], ["frank"]]
    assert_allclose(np.concatenate(res.copula.theta), res.params[-3:])
    assert_allclose(fitted("archimedean").copula.tau, 1 - 1 / fitted("archimedean").params["theta"])


def test_the_terminal_events_block(readmission):
    """The values are those of an independent implementation."""
    right = "chemo + sex + dukes"
    res = smr.DVineModel.from_formula(
        f"Surv(time, event) ~ {right}",
        readmission,
        groups="id",
        pool_from=2,
        trunc_level=1,
        terminal=f"death ~ {right}",
    ).fit()
    summary = res.summary()
    rows = {row[0]: row[1:] for row in cells(summary)}
    assert rows["weibull"][:2] == ["403", str(readmission["death"].sum())]
    assert float(rows["weibull"][4]) == pytest.approx(1.0107, abs=0.002)
    treated = np.array(rows["terminal_chemo[T.Treated]"], float)
    assert_allclose(treated[[0, 1, 4]], [0.7988, 0.1984, np.exp(0.7988)], atol=0.004)
    assert rows["terminal"][:2] == ["frank", "403"]
    assert float(rows["terminal"][2]) == pytest.approx(2.2321, abs=0.006)
    for phrase in "edges are given the terminal time", "as if death did not end them":
        assert phrase in words(res)
    res.remove_data()
    assert str(res.summary()) == str(summary)


def test_a_large_spline_is_continued_on_further_lines(trial):
    res = smr.DVineModel.from_formula(
        "Surv(gap, event) ~ 1", trial, groups="id", max_gaps=2, margins=smr.Spline(6)
    ).fit()
    summary = res.summary()
    lines = str(summary).splitlines()
    assert max(map(len, lines)) <= 84
    printed = [w for row in map(str.split, lines) if row[:2] == ["1", "spline"] for w in row[4:]]
    own = [f"gamma{k}_1" for k in range(7)]
    expected = np.column_stack([res.params[own], res.bse[own]]).ravel()
    assert_allclose(np.array(printed, float), expected, atol=5e-4)
    assert summary.as_latex().count("Margins, continued") == 2
    # For a program, it is still one table, whose edits show.
    assert len(summary.tables) == 3 and summary.tables[1].data[1][4:] == printed
    summary.tables[1][1][-1].data = "edited"
    assert "edited" in str(summary)


def test_a_terminal_event_that_is_independent_or_a_spline(trial):
    last = ~trial["id"].duplicated(keep="last")
    data = trial.assign(death=last & (trial["id"] % 3 == 0))
    options = {"terminal_family": "independence", "terminal_margin": smr.Spline(2)}
    text = words(model_of(data=data, terminal="death ~ 1", trunc_level=0, **options).fit())
    for phrase in "spline 300 100", "terminal independence", "spline of the terminal event has":
        assert phrase in text
    assert "positive terminal tau" not in text
    assert "one-sided" not in text


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"resolution": 0.01, "rounding": "up"}, "rounded up to a multiple of 0.01"),
        ({"resolution": 0.01}, "rounded to the nearest multiple of 0.01"),
        ({"entry": "entry"}, "Delayed entry"),
        ({"freq_weights": "w"}, "Frequency weights"),
        ({"prob_weights": "w"}, "Probability weights"),
    ],
)
def test_notes_on_how_the_records_were_collected(trial, options, phrase):
    data = trial.assign(gap=np.ceil(100 * trial["gap"]) / 100, entry=0.001, w=2)
    text = words(model_of(data=data, max_gaps=2, **options).fit())
    assert phrase in text
    assert ("AIC:" in text) == ("BIC:" in text) == ("prob_weights" not in options)
    assert f"No. Subjects: {600 if 'freq_weights' in options else 300}" in text
