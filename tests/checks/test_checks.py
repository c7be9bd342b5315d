"""What `check` and the summary's notes find.

How often they fail is measured by tests/benchmarks/checks.py.
"""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from example_fits import ALL, fitted, model_of
from numpy.testing import assert_allclose
from printouts import words
from scipy import integrate, special, stats

import sm_recurrent as smr
from sm_recurrent.checks import subsample
from sm_recurrent.checks.bent_margin import BentMargin
from sm_recurrent.checks.copula import check_copula
from sm_recurrent.checks.finding import Checking
from sm_recurrent.checks.margins import _rao_scott
from sm_recurrent.checks.moments import polynomials_of
from sm_recurrent.checks.run import check_notes, run_checks
from sm_recurrent.margins import MARGINS
from sm_recurrent.prediction.sampling import NewHistories
from sm_recurrent.stages import weights_check

GUMBEL = smr.DVine("gumbel", tau=[[0.4, 0.4], [0.2]])
WEIBULL = smr.weibull(1, 0.8)
TREE = ["clayton", "gumbel"]


def records(copula=GUMBEL, margins=(WEIBULL,) * 3, n=400, rng=1, **options):
    return smr.simulate(n, copula, list(margins), stats.uniform(0, 15), rng, **options)


def arms(control, treated):
    treated = treated.assign(id=treated["id"] + len(control), trt=1)
    return pd.concat([control.assign(trt=0), treated], ignore_index=True)


def found(res, *names):
    """The findings of some checks, without the cost of the others."""
    findings = run_checks(res._fit, only=names).findings
    return findings[names[0]] if len(names) == 1 else findings


def advice(res, name):
    return res.check().table.loc[name, "advice"]


ROWS = {
    "one-stage": "margins copula slopes ties counts",
    "archimedean": "margins copula memory slopes ties counts",
    "pooled": "margins copula memory slopes ties counts",
    "independence": "margins memory slopes ties counts",
    "one gap": "margins slopes ties counts",
    "not converged": "ties",
}


@pytest.mark.parametrize("kind", ALL)
def test_every_kind_of_fit_is_checked(kind):
    res = fitted(kind)
    checks = res.check()
    table = checks.table
    assert list(table.columns) == ["statistic", "pvalue", "passed", "advice"]
    if kind in ROWS:
        assert list(table.index) == ROWS[kind].split()
    assert ("weights" in table.index) == isinstance(res.model, smr.TwoStageModel)
    tests = table.drop(["ties", "weights"], errors="ignore")
    assert list(tests["passed"]) == list(tests["pvalue"] >= 0.01)
    assert list(table["advice"] == "") == list(table["passed"])
    assert checks.passed == (table["passed"].all() and res.converged)
    summary = checks.summary()
    for text in str(checks), checks._repr_html_(), summary.as_latex(), summary.as_csv():
        assert all(name in text.replace("\\_", "_") for name in table.index)


@pytest.mark.parametrize("kind", ["one-stage", "sequential", "dependence", "bootstrap"])
def test_the_model_that_made_the_example_passes(kind):
    res = fitted(kind)
    assert res.check().passed
    assert check_notes(res._fit) == []


def test_the_asthma_margins(asthma):
    """An independent implementation has AIC 210.103 and 132.549, and tau 0.3330 and 0.1861."""
    res = model_of("1", asthma, families=["frank", "gumbel", "gumbel"]).fit()
    assert check_notes not in res._fit.memory
    finding, statistic = found(res, "margins"), 210.103 - 132.549 + 2 * 8
    assert finding.statistic == pytest.approx(statistic, abs=0.004)
    assert finding.pvalue == pytest.approx(stats.chi2(8).sf(statistic), rel=0.01)
    note = "gain 77.6 in AIC, and move the tau of 3,4 from 0.333 to 0.186. res.check() says"
    assert note in words(res.summary())
    assert found(res, "ties").passed
    assert found(res.model.fit(strategy="sequential"), "margins").statistic == pytest.approx(
        statistic, abs=0.004
    )
    assert note not in words(smr.compare({"FGG": res}))


def test_the_birth_intervals_margins(public_file):
    """So bad a fit is far from the splines', whose first tau is 0.146."""
    data = pd.read_csv(public_file("fert.csv")).dropna(subset="next.ivl")
    res = smr.DVineModel.from_formula("Surv(next.ivl, event) ~ 1", data, groups="id", max_gaps=3)
    assert "the tau of 1,2 from 0.461 to 0.146" in words(res.fit().summary())


@pytest.mark.parametrize("margin", ["weibull", "exponential"])
def test_the_margins_statistic_is_the_likelihood_ratio_against_splines(margin):
    res, spline = (model_of(margins=name).fit() for name in (margin, "spline"))
    finding, ratio = found(res, "margins"), 2 * (spline.llf - res.llf)
    assert finding.statistic == pytest.approx(ratio, abs=1e-4)
    df = len(spline.params) - len(res.params)
    assert finding.pvalue == pytest.approx(stats.chi2(df).sf(ratio), rel=1e-3)


@pytest.mark.parametrize("name", MARGINS)
def test_a_bent_margin_holds_its_base_and_has_the_right_derivatives(name):
    y = np.random.default_rng(0).normal(size=40)
    base = MARGINS[name].placed(y)
    bent = BentMargin.of(base, y)
    start = np.array(bent.start(0.2, 1.1))

    def evaluate(margin, point):
        return margin.evaluate(margin.basis(y), list(point[:, None] + 0 * y))

    assert_allclose(evaluate(bent, start)[:2], evaluate(base, start[: bent.own])[:2], atol=1e-12)
    point = start + 0.03
    z, _, pullback = evaluate(bent, point)
    assert_allclose(bent.invert(z, point), y, atol=1e-9)
    for step, derivative in zip(np.eye(len(point)), pullback(0 * y + 2, 0 * y + 3), strict=True):
        up, down = (np.array(evaluate(bent, point + h * step)[:2]) for h in (1e-6, -1e-6))
        assert_allclose(derivative, [2, 3] @ (up - down) / 2e-6, atol=1e-6)


def test_lognormal_gaps_fail_as_weibull_and_pass_as_lognormal():
    data = records(margins=[stats.lognorm(1.2)] * 3)
    wrong, right = (
        model_of("1", data, families="gumbel", margins=name).fit()
        for name in ("weibull", "lognormal")
    )
    assert "The margins do not fit" in words(wrong.summary())
    assert check_notes(right._fit) == []
    assert not found(model_of("1", records(), margins="lognormal").fit(), "margins").passed


def test_the_notes_outlive_the_records():
    res = model_of("1", records(margins=[stats.lognorm(1.2)] * 3)).fit()
    loaded, bare = pickle.loads(pickle.dumps(res)), pickle.loads(pickle.dumps(res))
    bare.remove_data()
    assert str(res.summary()) == str(loaded.summary()) == str(bare.summary())
    assert str(pickle.loads(pickle.dumps(bare)).summary()) == str(res.summary())
    pd.testing.assert_frame_equal(res.check().table, loaded.check().table, atol=1e-4)
    with pytest.raises(ValueError, match="remove_data"):
        bare.check()


def test_a_censored_polynomial_is_its_mean_over_what_remains():
    for degree, (censored, seen) in polynomials_of(np.full(2, 0.7), [False, True]).items():
        u = np.exp(-0.7)
        area = integrate.quad(lambda v, k: special.eval_legendre(k, 2 * v - 1), 0, u, (degree,))[0]
        assert_allclose([censored, seen], [area / u, special.eval_legendre(degree, 2 * u - 1)])


def test_the_slopes_statistic_by_hand(trial):
    """Exponential first gaps in two arms have the scores (1, x) times (event - residual)."""
    data = trial.groupby("id").head(1)
    x, event, gap = (data[name].to_numpy(float) for name in ("trt", "event", "gap"))
    rate = np.array([event[x == arm].sum() / gap[x == arm].sum() for arm in (0, 1)])
    residual = rate[x.astype(int)] * gap
    u = np.exp(-residual)
    first = np.where(event, 2 * u - 1, u - 1)
    second = np.where(event, 6 * u**2 - 6 * u + 1, 2 * u**2 - 3 * u + 1)
    scores = np.column_stack([x**0, x]) * (event - residual)[:, None]
    hat = scores @ np.linalg.pinv(scores)
    rest = (np.eye(len(x)) - hat) @ (np.column_stack([first, second]) * (x - x.mean())[:, None])
    terms, total = rest / (1 - hat.diagonal())[:, None], rest.sum(axis=0)
    statistic = total @ np.linalg.solve(terms.T @ terms, total)
    finding = found(model_of(max_gaps=1, margins="exponential").fit(), "slopes")
    assert_allclose(finding[:2], [statistic, stats.chi2(2).sf(statistic)], rtol=1e-4)


def test_a_wrong_family_is_found_and_the_advice_mends_it():
    data = records(smr.DVine(["clayton", "clayton"], tau=[[0.4, 0.4], [0.2]]))
    res = model_of("1", data, families=["gumbel", "gumbel"]).fit()
    checks = res.check()
    advice = checks.table.loc["copula", "advice"]
    assert "families=[['clayton', 'clayton'], ['frank']]" in advice
    assert "Mend copula first" in words(checks)
    mended = model_of("1", data, families=["clayton", "clayton"]).fit()
    assert f"gains {res.aic - mended.aic:.1f} in AIC" in advice
    assert found(mended, "copula").passed


def test_a_wrong_family_is_found_in_two_stages_and_in_an_archimedean_copula():
    data = records(smr.Archimedean("clayton", tau=0.5))
    res = model_of("1", data, smr.ArchimedeanModel, family="gumbel").fit()
    assert "family='clayton'" in advice(res, "copula")
    wrong, right = (
        model_of("1", data, smr.TwoStageModel, copula=smr.Archimedean(name)).fit()
        for name in ("gumbel", "clayton")
    )
    assert "copula=smr.Archimedean('clayton')" in advice(wrong, "copula")
    assert found(right, "copula").passed


def test_dependence_of_the_other_sign_is_found_on_the_boundary():
    data = records(smr.DVine(["frank"], tau=-0.3), [WEIBULL] * 2)
    res = model_of("1", data, families=["clayton"]).fit()
    assert res.params["theta_1_2"] == 0
    assert "families=[['frank']]" in advice(res, "copula")


@pytest.mark.parametrize(
    ("truth", "wrong", "advised", "right"),
    [
        (
            {"copula": smr.Archimedean("clayton", tau=0.4)},
            {"families": "clayton", "trunc_level": 1},
            "smr.ArchimedeanModel with family='clayton'",
            {"model": smr.ArchimedeanModel},
        ),
        (
            {"copula": smr.DVine("clayton", tau=[[0.5, 0.5]])},
            {"model": smr.ArchimedeanModel},
            "DVineModel",
            {"families": "clayton", "trunc_level": 1},
        ),
        (
            {"copula": smr.DVine("frank", tau=[[0.3, 0.3]])},
            {"trunc_level": 0},
            "trunc_level=1",
            {"trunc_level": 1},
        ),
        (
            {
                "copula": smr.DVine("frank", 1, tau=0.3),
                "margins": [smr.weibull(0.5, 1), *[WEIBULL] * 4],
            },
            {"pool_from": 1, "trunc_level": 1},
            "pool_from=2",
            {"pool_from": 2, "trunc_level": 1},
        ),
    ],
    ids=["frailty", "order", "independence", "pooling"],
)
def test_too_short_a_memory(truth, wrong, advised, right):
    data = records(**truth)
    assert advised in advice(model_of("1", data, **wrong).fit(), "memory")
    assert found(model_of("1", data, **right).fit(), "memory").passed


@pytest.mark.parametrize("pooling", [{}, {"pool_from": 3}], ids=["unpooled", "pooled"])
def test_a_slope_that_changes_from_gap_to_gap(pooling):
    control = records(smr.DVine("gumbel", 1, tau=0.4), [WEIBULL] * 4, 200)
    treated = records(
        smr.DVine("gumbel", 1, tau=0.4), [smr.weibull(0.4, 0.8), *[WEIBULL] * 3], 200, 2
    )
    data, options = arms(control, treated), {"families": "gumbel", "trunc_level": 1, **pooling}
    res = model_of("trt", data, **options).fit()
    assert "trt changes from gap to gap" in found(res, "slopes").fault
    term = re.search(r"Add (trt:.*?\)) to", advice(res, "slopes"))[1]
    assert found(model_of(f"trt + {term}", data, **options).fit(), "slopes").passed


def test_a_slope_that_changes_within_a_gap():
    data = arms(records(n=200), records(margins=[smr.weibull(1, 1.3)] * 3, n=200, rng=2))
    fault = found(model_of("trt", data, families="gumbel").fit(), "slopes").fault
    assert "trt changes within a gap" in fault
    early, late = map(float, re.findall(r"\d\.\d\d", fault))
    assert early < 1 < late


def rounded_up(data, step):
    return data.assign(
        gap=data["gap"].where(data["event"] == 0, np.ceil(data["gap"] / step) * step)
    )


@pytest.mark.parametrize("step", [0.25, 1 / 6])
def test_coarse_times_are_noted_until_resolution_is_given(step):
    data = rounded_up(records(), step)
    res = model_of("1", data, families="gumbel").fit()
    finding = found(res, "ties")
    events = data.loc[data["event"] == 1, "gap"]
    assert finding.statistic == pytest.approx(events.duplicated(keep=False).mean())
    assert f"{(events == step).mean():.0%} have the length {step:.4g}" in words(res.summary())
    given = float(re.search(r"Give resolution=([\d.]+), rounding='up'", advice(res, "ties"))[1])
    assert given == pytest.approx(step)
    assert (
        model_of("1", data, families="gumbel", resolution=given, rounding="up").fit().check().passed
    )
    assert not found(model_of("1", data, resolution=step / 10).fit(), "ties").passed


def test_fine_ties_pass_and_a_single_heap_fails():
    data = records()
    assert found(model_of("1", rounded_up(data, 0.01)).fit(), "ties").passed
    heaped = data.assign(gap=data["gap"].clip(lower=0.2))
    assert "resolution" in advice(model_of("1", heaped).fit(), "ties")


def test_the_weights_of_the_asthma_data(asthma):
    """An independent implementation has a first tau of 0.4478, and 0.1677 with per-gap weights."""
    copula = smr.DVine(["frank", "gumbel", "gumbel"])
    with pytest.warns(smr.DataWarning, match="plateau"):
        res = model_of("1", asthma, smr.TwoStageModel, copula=copula).fit()
    finding = found(res, "weights")
    assert "plateau of 0.61" in finding.fault
    assert "the tau of 1,2 from 0.448 to 0.168" in finding.fault
    assert words(res.summary()).count("heavily censored") == 1


def test_weights_that_disagree_under_a_moderate_tail_are_noted():
    def fit(censoring, rng=1):
        copula = smr.DVine(["clayton"] * 3, tau=[[0.3, 0.5, 0.7], [0.25, 0.25], [0.167]])
        margins = [smr.weibull(0.5, 1.5), *[smr.weibull(1, 1.5)] * 3]
        data = smr.simulate(500, copula, margins, censoring, rng)
        return model_of("1", data, smr.TwoStageModel, copula=smr.DVine(["clayton"] * 3)).fit()

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*plateau")
        summaries = [words(fit(smr.weibull(0.25, 1.5), rng).summary()) for rng in range(9)]
    assert sum("heavily censored" in text for text in summaries) < 5
    assert sum("one-stage DVineModel" in text for text in summaries) >= 5
    uncensored = found(fit(None), "weights")
    assert uncensored.passed and uncensored.statistic == pytest.approx(0, abs=0.01)


def test_the_terminal_margin():
    root = smr.DVine(["frank"], tau=0.3)
    data = records(n=250, terminal=stats.lognorm(1.5, scale=3), terminal_copula=root)
    options = {"terminal": "death ~ 1", "families": "gumbel", "max_gaps": 2}
    res = model_of("1", data, **options).fit()
    spline = model_of("1", data, terminal_margin="spline", **options).fit()
    assert f"does not fit: more flexible splines gain {res.aic - spline.aic:.1f}" in words(
        res.summary()
    )
    assert "Give terminal_margin=smr.Spline(df=" in advice(res, "terminal")
    assert model_of("1", data, terminal_margin="lognormal", **options).fit().check().passed


def copied(data, times):
    parts = [data[times > k].assign(id=lambda d, k=k: 10 * d["id"] + k) for k in range(times.max())]
    return pd.concat(parts, ignore_index=True)


TESTS = ("margins", "copula", "memory", "slopes", "ties")


def numbers(res):
    return {name: finding[:2] for name, finding in found(res, *TESTS).items()}


def assert_same(first, second, rtol=1e-3):
    first, second = numbers(first), numbers(second)
    assert list(first) == list(second) == list(TESTS)
    assert_allclose(list(first.values()), list(second.values()), rtol=rtol, atol=1e-9)


@pytest.mark.parametrize("most", [2500, 400])
def test_frequency_weights_are_checked_as_their_copies(trial, monkeypatch, most):
    monkeypatch.setattr(subsample, "MOST_SUBJECTS", most)
    times, options = 1 + trial["id"] % 3, {"families": [TREE]}
    weighted = model_of("trt", trial.assign(w=times), freq_weights="w", **options).fit()
    assert_same(weighted, model_of("trt", copied(trial, times), **options).fit())


def test_the_time_unit_and_the_order_of_the_subjects_do_not_matter(trial, monkeypatch):
    monkeypatch.setattr(subsample, "MOST_SUBJECTS", 250)
    other = trial.assign(gap=trial["gap"] * 365, id=-trial["id"]).sort_values("id", kind="stable")
    assert_same(*(model_of("trt", data, families=[TREE]).fit() for data in (trial, other)))


def test_clusters_of_copies_are_no_evidence(trial):
    """Five copies of each subject multiply the plain statistics by five."""
    data = copied(trial.assign(family=trial["id"]), 0 * trial["id"] + 5)
    model = model_of("trt", data, families=TREE)
    clustered = model.fit(cov_type="cluster", cov_kwds={"groups": "family"})
    for name in "margins", "slopes":
        assert not found(model.fit(), name).passed
        assert found(clustered, name).pvalue == pytest.approx(
            found(fitted("one-stage"), name).pvalue, rel=0.4
        )


def test_probability_weights_have_robust_tests_and_no_aic():
    data = arms(*(records(margins=[stats.lognorm(1.2)] * 3, n=150, rng=rng) for rng in (1, 2)))
    first, second = (
        model_of(
            "trt", data.assign(w=scale * (1 + data["id"] % 4)), prob_weights="w", trunc_level=1
        )
        for scale in (1, 1000)
    )
    assert_same(first.fit(), second.fit())
    (note,) = check_notes(first.fit()._fit)
    assert "robust p" in note
    assert "AIC" not in note


def test_large_data_is_checked_on_a_subsample():
    data = records(margins=[stats.lognorm(1.2)] * 3, n=6000)
    res, spline = (model_of("1", data, max_gaps=2, margins=m).fit() for m in ("weibull", "spline"))
    (note,) = check_notes(res._fit)
    assert "on a subsample of 2,500 subjects" in note
    taus = [float(tau) for tau in re.search(r"from (\S+) to (\S+)\.", note).groups()]
    assert_allclose(
        taus, [fit.dependence_table()["tau"].iloc[0] for fit in (res, spline)], atol=0.015
    )


def test_too_few_events_leave_the_tests_out(trial):
    checks = model_of("trt", trial[trial["id"] <= 12], max_gaps=2).fit().check()
    assert not {"margins", "copula", "slopes"} & set(checks.table.index)
    assert "too few events or clusters to check: margins, copula, slopes" in words(checks)


def test_too_few_clusters_leave_the_tests_out(trial):
    with pytest.warns(smr.DataWarning, match="3 clusters"):
        res = model_of().fit(cov_type="cluster", cov_kwds={"groups": trial["id"] % 3})
    assert run_checks(res._fit, only=TESTS).too_thin == ["margins", "copula", "slopes"]


def test_a_few_long_histories_are_checked_record_by_record():
    margins = [smr.weibull(1 + gap, 1) for gap in range(30)]
    data = smr.simulate(6, smr.DVine("frank", 1, tau=0.1, pool_from=1), margins, rng=1)
    assert not found(model_of("1", data, pool_from=1, trunc_level=1).fit(), "memory").passed
    assert found(model_of("np.log(gap_number)", data, pool_from=1).fit(), "memory").passed


@pytest.mark.parametrize("seed", range(4))
def test_thin_and_odd_data_give_no_error_or_warning(seed):
    rng = np.random.default_rng(seed)
    data = rounded_up(records(n=int(rng.integers(12, 60)), rng=seed), rng.choice([1e-6, 0.5, 3]))
    data["trt"] = data["id"] <= 2
    options = [{}, {"margins": "loglogistic"}, {"pool_from": 1}, {"model": smr.TwoStageModel}]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        res = model_of("trt" if seed % 4 < 3 else "1", data, **options[seed % 4]).fit()
    assert "ties" in res.check().table.index
    assert "Results" in str(res.summary())


@pytest.mark.parametrize("max_gaps", [2, 3])
def test_new_histories_are_followed_as_long_as_those_that_end_alive_at_an_event(max_gaps):
    """With two gaps modelled, the terminal event is watched for during the third too."""
    data = records(n=1500, terminal=smr.weibull(0.15, 1.2))
    options = {"terminal": "death ~ 1", "terminal_family": "independence", "families": "gumbel"}
    fit = model_of("1", data, max_gaps=max_gaps, **options).fit()._fit
    (new,) = NewHistories.of(fit).draw([np.random.default_rng(1)])
    assert new.event.sum() == pytest.approx(fit.sample.event.sum(), rel=0.04)
    if max_gaps == 3:
        assert new.ending.died.sum() == pytest.approx(data["death"].sum(), rel=0.12)
        assert_allclose(new.last_seen, new.total_time)


def test_gaps_that_were_rounded_up_do_not_lengthen_the_follow_up():
    data = smr.simulate(2000, GUMBEL, [smr.weibull(1, 1)] * 3, 2.0, rng=1)
    fit = model_of("1", rounded_up(data, 0.25), resolution=0.25, rounding="up").fit()._fit
    follow_up = NewHistories.of(fit).follow_up
    assert follow_up.total[~follow_up.ended].mean() == pytest.approx(2, abs=0.01)


def test_a_missed_tail_is_sought_after_short_middling_and_long_gaps():
    """Clayton's copula ties long gaps together, and Gumbel's does not."""
    data = records(smr.DVine(["clayton"], tau=0.6), [WEIBULL] * 2, 2000)
    fit = model_of("1", data, families="gumbel").fit()._fit
    checking, named = Checking(fit, rng=0), {}
    residuals = checking.residuals
    residuals.worst_misfit = lambda groups: named.update(groups)
    check_copula(checking)
    before = np.roll(residuals.sample.time, 1)
    short, middling, long = (before[rows] for rows in named.values())
    assert [name.split()[2] for name in named] == ["short", "middling", "long"]
    assert short.max() < middling.min() and middling.max() < long.min()


def test_a_memory_of_the_last_gap_is_described_with_its_direction():
    """In a chain, a last gap that is shorter than those before it means a higher hazard than an
    exchangeable copula gives."""
    data = records(smr.DVine("clayton", 1, tau=0.5), [WEIBULL] * 4, 1000)
    fault = found(model_of("1", data, smr.ArchimedeanModel).fit(), "memory").fault
    shorter, longer = map(float, re.findall(r"\d\.\d\d", fault))
    assert shorter > 1.2 and longer < 0.85


def test_without_a_copula_the_margins_note_gives_the_slope_of_the_splines():
    lognormal = {"margins": [stats.lognorm(1.2)] * 3}
    data = arms(records(**lognormal), records(margins=[stats.lognorm(1.2, scale=2)] * 3, rng=2))
    res, spline = (
        model_of("trt", data, max_gaps=1, margins=m).fit() for m in ("weibull", "spline")
    )
    moved = f"the slope of trt from {res.params['trt']:.3f} to {spline.params['trt']:.3f}"
    assert moved in found(res, "margins").fault


def test_a_robust_ratio_of_one_parameter_is_an_f_test():
    """Four clusters of two subjects have the scores 2, -2, 0 and 0: a design effect of 8 / 8."""
    scores = np.array([1.0, 1, -1, -1, 1, -1, 1, -1])
    sample = model_of("1", max_gaps=1)._problem.sample.take(np.arange(8))
    tested = subsample.Tested(sample, np.arange(8) // 2, 1.0)
    others = np.array([1.0, -1, 1, -1, 1, 1, -1, -1])  # these are orthogonal to the scores
    pvalue = _rao_scott(6.0, np.column_stack([others, scores]), np.array([0]), tested)
    assert pvalue == pytest.approx(stats.f(1, 3).sf(6.0 * 3 / 4))


@pytest.mark.parametrize(("change", "noted"), [(0.015, False), (0.025, True)])
def test_weights_that_move_tau_by_a_trifle_are_not_noted(monkeypatch, change, noted):
    data = smr.simulate(2500, smr.DVine(["frank"], tau=0.3), [WEIBULL] * 2, 5.0, rng=1)
    res = model_of("1", data, smr.TwoStageModel, weights="per-gap").fit()
    monkeypatch.setattr(weights_check, "_change_of_tau", lambda *_: np.array([change]))
    finding = found(res, "weights")
    assert finding.statistic > 0.5 and ("depend on the weights" in finding.fault) is noted


def test_the_step_of_ties_that_do_not_start_at_it():
    data = records()
    gap = data["gap"].where(data["event"] == 0, 0.375 + np.floor(data["gap"] * 4) / 8)
    assert "resolution=0.125," in advice(model_of("1", data.assign(gap=gap)).fit(), "ties")
