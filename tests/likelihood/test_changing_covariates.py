"""Covariates that change within a gap: the likelihood and the forecasts, against other routes.

The routes here take a margin from SciPy, add up the hazard row by row, and hand the gap's
probability to pyvinecopulib.
"""

import numpy as np
import pandas as pd
import pytest
import seasons
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats
from statsmodels.tools.numdiff import approx_fprime
from storage.own_parts import WeibullAtMedian
from textbook_formulas import bicop

import sm_recurrent as smr

DATA = seasons.records(40, seed=1)
TERMINAL = {"terminal": "death ~ trt", "terminal_family": "frank"}


def with_late(readmission):
    """`late` is true from day 365 on."""
    data = readmission.rename(columns={"t.start": "start", "t.stop": "stop"})
    across = data[(data["start"] < 365) & (data["stop"] > 365)]
    parts = data.drop(across.index), across.assign(stop=365, event=0), across.assign(start=365)
    data = pd.concat(parts, ignore_index=True)
    return data.assign(late=data["start"] >= 365)


@pytest.mark.parametrize(
    ("right", "trees", "llf", "expected"),
    [
        ("", 0, -3305.5582, {}),
        ("+ late", 0, -3302.5786, {"late[T.True]": (0.2568, 0.1048)}),
        ("", 1, -3272.1802, {"theta_1_2": (3.0099,)}),
        ("+ late", 1, -3271.6344, {"late[T.True]": (0.1113, 0.1067), "theta_1_2": (2.9375,)}),
    ],
)
def test_the_reference_values_on_readmission(readmission, right, trees, llf, expected):
    data = with_late(readmission)
    assert len(data) == 1187
    formula = f"Surv(start, stop, event) ~ chemo + sex + dukes {right}"
    res = seasons.model(data, formula, families="frank", trunc_level=trees).fit()
    assert res.llf == pytest.approx(llf, abs=1e-4)
    for name, values in expected.items():
        assert_allclose([res.params[name], res.bse[name]][: len(values)], values, atol=1e-4)
    assert res.nobs == 403
    assert len(res.resid) == len(res.model.endog) == 861


def gaps_of(rows):
    """One subject's gaps, each as its rows with the times `a` and `b` on the gap's own clock."""
    for _, gap in rows.groupby(rows["event"].cumsum() - rows["event"]):
        began = gap["start"].iloc[0]
        yield gap.assign(a=gap["start"] - began, b=gap["stop"] - began)


@pytest.mark.parametrize(
    ("margins", "fitter", "location"),
    [("lognormal", "LogNormalAFTFitter", "mu_"), ("loglogistic", "LogLogisticAFTFitter", "alpha_")],
)
def test_independent_gaps_agree_with_lifelines_on_rows_that_enter_late(margins, fitter, location):
    import lifelines

    data = seasons.records(150, seed=2)
    res = seasons.model(data, margins=margins, trunc_level=0).fit()
    rows = pd.concat(gap for _, own in data.groupby("id") for gap in gaps_of(own))
    columns = rows[["a", "b", "event", "trt", "season"]]
    precise = {"ftol": 1e-14}  # by default it stops early
    other = getattr(lifelines, fitter)().fit(
        columns, "b", "event", entry_col="a", fit_options=precise
    )
    names = ["trt", "season"]
    assert res.llf == pytest.approx(other.log_likelihood_, abs=0.002)
    assert_allclose(res.params[names], other.params_[location][names], atol=0.001)
    assert_allclose(res.bse[names], other.standard_errors_[location][names], rtol=0.02)


class OnPaper:
    """The model of `seasons` at some parameters. `margin` gives a row's SciPy distribution."""

    def __init__(self, params, margins="weibull", t0=1.0):
        self.p, self.margins, self.t0 = params, margins, t0
        self.pair = bicop("clayton", params.get("theta_1_2", 1e-10))

    def margin(self, row):
        p = self.p
        shift = p["trt"] * row.trt + p["season"] * row.season
        if self.margins == "lognormal":
            return stats.lognorm(p["sigma_1"], scale=np.exp(p["mu_1"] + shift))
        if self.margins == "loglogistic":
            return stats.fisk(p["shape_1"], scale=p["scale_1"] * np.exp(shift))
        tilt = p.get("shape_season", 0.0) * row.season
        rho = p.get("rho_1", 1.0) + tilt
        rate = p["lambda_1"] * np.exp(shift) * self.t0**-tilt
        return stats.weibull_min(rho, scale=rate ** (-1 / rho))

    def survival(self, gap, time):
        """The last row goes on for as long as it is asked to."""
        ends = [*gap["b"].iloc[:-1], np.inf]
        log_survival = sum(
            np.diff(self.margin(row).logsf([row.a, min(end, time)]))[0]
            for row, end in zip(gap.itertuples(), ends, strict=True)
            if row.a < time
        )
        return float(np.exp(log_survival))

    def density(self, gap):
        *_, row = gap.itertuples()
        margin = self.margin(row)
        return self.survival(gap, row.b) * margin.pdf(row.b) / margin.sf(row.b)

    def given(self, before, u):
        """A gap's survival probability, given the one before."""
        return u if before is None or u == 1 else self.pair.hfunc1(np.array([[before, u]]))[0]

    def loglike(self, rows, step=0.0):
        total, before = 0.0, None
        for gap in gaps_of(rows):
            time = gap["b"].iloc[-1]
            u = self.survival(gap, time)
            if not gap["event"].iloc[-1]:
                total += np.log(self.given(before, u))
            elif step:
                high, low = (self.survival(gap, time + half) for half in (-step / 2, step / 2))
                total += np.log(self.given(before, high) - self.given(before, low))
                u = (high + low) / 2
            else:
                pair = 1.0 if before is None else self.pair.pdf(np.array([[before, u]]))[0]
                total += np.log(self.density(gap) * pair)
            before = u
        return total

    def stays_free(self, rows, wait):
        """The chance of no event within a further wait, for a history with a censored last row."""
        *earlier, gap = gaps_of(rows)
        before = self.survival(earlier[-1], earlier[-1]["b"].iloc[-1]) if earlier else None
        time = gap["b"].iloc[-1]
        now, then = (self.given(before, self.survival(gap, t)) for t in (time, time + wait))
        return then / now


def by_subject(function, data):
    return np.array([function(rows) for _, rows in data.groupby("id")])


@pytest.mark.parametrize("margins", ["weibull", "exponential", "lognormal", "loglogistic"])
def test_the_likelihood_is_the_formula_on_paper(margins):
    res = seasons.model(DATA, margins=margins).fit()
    expected = by_subject(OnPaper(res.params, margins).loglike, DATA)
    assert_allclose(res.model.loglikeobs(res.params), expected, atol=1e-8)


def test_with_a_shape_that_changes_too():
    res = seasons.model(DATA, shape="~ season").fit()
    gaps = res.model.endog
    paper = OnPaper(res.params, t0=np.median(gaps[gaps[:, 1] == 1, 0]))
    assert_allclose(res.model.loglikeobs(res.params), by_subject(paper.loglike, DATA), atol=1e-8)


def in_tenths():
    """Events in tenths, and changes that may lie within an event's interval."""
    events, subjects, changes = seasons.tables(40, seed=1)
    events["time"] = (
        events["time"].round(1).clip(upper=subjects["end"][events["id"]].array // 0.1 / 10)
    )
    options = {"groups": "id", "time": "time", "origin": 0, "end": "end"}
    return smr.from_events(events, subjects, changes=changes, **options).query(
        "stop > start or event"
    )


def test_with_rounded_gaps():
    data = in_tenths()
    res = seasons.model(data, resolution=0.1).fit()
    expected = by_subject(lambda rows: OnPaper(res.params).loglike(rows, step=0.1), data)
    assert_allclose(res.model.loglikeobs(res.params), expected, atol=1e-8)


def test_with_late_entry_before_or_after_a_change():
    first_gaps = by_subject(lambda rows: next(gaps_of(rows))["b"].iloc[-1], DATA)
    data = DATA.assign(entry=0.8 * first_gaps[DATA["id"]])
    res = seasons.model(data, entry="entry").fit()
    paper = OnPaper(res.params)
    reached = by_subject(lambda r: paper.survival(next(gaps_of(r)), r["entry"].iloc[0]), data)
    expected = by_subject(paper.loglike, data) - np.log(reached)
    assert_allclose(res.model.loglikeobs(res.params), expected, atol=1e-8)


def test_a_first_start_above_zero_has_had_the_first_values_since_the_origin():
    first = ~DATA["id"].duplicated()
    entered = DATA.assign(start=DATA["start"].mask(first, DATA["stop"] / 2))
    waited = DATA.assign(entry=(DATA["stop"] / 2).where(first, 0.0))
    found, expected = seasons.model(entered, entry=True), seasons.model(waited, entry="entry")
    assert_allclose(found.fit().params, expected.fit().params, rtol=1e-8)


def test_a_spline_of_one_df_and_an_own_margin_give_the_weibull_fit():
    expected = seasons.model(DATA).fit()
    for margin in smr.Spline(1), WeibullAtMedian():
        res = seasons.model(DATA, margins=margin).fit()
        assert res.llf == pytest.approx(expected.llf, abs=1e-6)
        assert res.bse["season"] == pytest.approx(expected.bse["season"], rel=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"margins": ["exponential", smr.Spline(2), "weibull"], "pool_from": 3, "shape": "~ season"},
        {"margins": "loglogistic", "dependence": "~ season", "pool_from": 2},
        {"margins": "spline", **TERMINAL},
        {"resolution": 0.1, "margins": "lognormal"},
    ],
)
def test_the_scores_are_the_derivatives(options):
    data = in_tenths() if "resolution" in options else DATA
    # No second gap has a change, so one baseline has none to evaluate between two that do.
    in_second = data.groupby("id")["event"].cumsum() - data["event"] == 1
    model = seasons.model(
        data.assign(season=data["season"].mask(in_second, data["trt"])), **options
    )
    params = model.fit().params.to_numpy() * 1.01
    numerical = approx_fprime(params, model.loglikeobs, centered=True)
    assert_allclose(model.score_obs(params), numerical, rtol=2e-4, atol=2e-3)
    assert_allclose(model.score(params), model.score_obs(params).sum(axis=0), atol=1e-6)


def test_residuals_and_pseudo_observations_stand_on_each_gaps_last_row():
    res = seasons.model(DATA).fit()
    paper = OnPaper(res.params)
    u, residuals = {}, {}
    for _, rows in DATA.groupby("id"):
        before = None
        for gap in gaps_of(rows):
            row = gap.index[-1]
            u[row] = paper.survival(gap, gap["b"].iloc[-1])
            residuals[row] = -np.log(paper.given(before, u[row]))
            before = u[row]
    for found, expected in (res.pseudo_observations, u), (res.resid, residuals):
        pd.testing.assert_series_equal(found, pd.Series(expected), check_names=False, rtol=1e-7)


def test_predictions_hold_the_last_values():
    res = seasons.model(DATA).fit()
    paper = OnPaper(res.params)
    expected = by_subject(lambda rows: paper.stays_free(rows, 0.4), DATA)
    for histories in None, DATA:
        assert_allclose(res.predict(histories, times=0.4)[0.4], expected, rtol=1e-7)
    few = DATA[DATA["id"] < 6]
    medians = by_subject(
        lambda rows: optimize.brentq(lambda s: paper.stays_free(rows, s) - 0.5, 0, 100), few
    )
    assert_allclose(res.predict(few, "quantile")[0.5], medians, rtol=1e-6)


def history(rows):
    return pd.DataFrame(rows, columns=["start", "stop", "event", "season"]).assign(id=1, trt=0)


ENDS_AT_AN_EVENT = history([(0, 0.2, 0, 0), (0.2, 0.5, 1, 1)])


@pytest.mark.parametrize("right", ["trt + season", "trt + season + elapsed"])
@pytest.mark.parametrize("options", [{}, {"dependence": "~ season"}, TERMINAL])
def test_gaps_to_come_take_the_last_values_and_not_the_first(right, options):
    res = seasons.model(DATA, f"Surv(start, stop, event) ~ {right}", **options).fit()

    def forecasts(rows):
        kinds = "survival", "count"
        return [res.predict(rows, which, times=0.7, nsim=200).iloc[0, 0] for which in kinds]

    spelt_out = [pd.concat([ENDS_AT_AN_EVENT, history([(0.5, 0.5, 0, x)])]) for x in (0, 1)]
    assert_allclose(forecasts(ENDS_AT_AN_EVENT), forecasts(spelt_out[1]), rtol=1e-9)
    assert forecasts(spelt_out[0])[0] > 1.2 * forecasts(spelt_out[1])[0]


def test_counts_of_a_poisson_process_follow_the_last_value():
    res = seasons.model(DATA, margins="exponential", trunc_level=0).fit()
    waiting = history([(0, 0.2, 0, 0), (0.2, 0.5, 0, 1)])
    rate = res.params["lambda_1"] * np.exp(res.params["season"])
    assert res.predict(waiting, "count", times=2, nsim=20000).iloc[0, 0] == pytest.approx(
        2 * rate, rel=0.01
    )


def test_a_last_row_of_length_zero_sets_the_values_from_now_on():
    res = seasons.model(DATA).fit()
    rows = history([(0, 0.3, 1, 0), (0.3, 0.5, 0, 0), (0.5, 0.5, 0, 1)])
    expected = OnPaper(res.params).stays_free(rows, 0.4)
    assert res.predict(rows, times=0.4).iloc[0, 0] == pytest.approx(expected, rel=1e-7)
    assert res.predict(rows[:2], times=0.4).iloc[0, 0] > 1.1 * expected


def test_dependence_reads_a_gaps_first_row():
    gap = DATA.groupby("id")["event"].cumsum() - DATA["event"]
    data = DATA.assign(opening=DATA.groupby(["id", gap])["season"].transform("first"))
    for formula in seasons.FORMULA, "Surv(start, stop, event) ~ trt":
        found, expected = (
            seasons.model(data, formula, dependence=f"~ {name}").fit()
            for name in ("season", "opening")
        )
        assert_allclose(found.params, expected.params, rtol=1e-6)
        assert_allclose(found.resid, expected.resid, rtol=1e-6)


def test_an_archimedean_copula_keeps_a_subjects_first_tau_in_gaps_to_come():
    formula = "Surv(start, stop, event) ~ 1"
    res = seasons.model(DATA, formula, smr.ArchimedeanModel, dependence="~ trt").fit()
    switched = ENDS_AT_AN_EVENT.assign(trt=[0, 1])
    assert_allclose(res.predict(switched, times=0.5), res.predict(ENDS_AT_AN_EVENT, times=0.5))


class WithDeath(OnPaper):
    """Gaps that are independent given the terminal time, to which a Frank copula ties each."""

    def loglike(self, rows, wait=0.0):
        """With a `wait`, the subject goes on for that long without an event."""
        p = self.p
        root = bicop("frank", p["theta_terminal"])
        rate = p["terminal_lambda"] * np.exp(p["terminal_trt"] * rows["trt"].iloc[0])
        life = stats.weibull_min(p["terminal_rho"], scale=rate ** (-1 / p["terminal_rho"]))
        *finished, last = gaps_of(rows)
        u = np.array([self.survival(gap, gap["b"].iloc[-1]) for gap in finished])
        u_last = self.survival(last, last["b"].iloc[-1] + wait)

        def given(v):
            pairs = root.pdf(np.column_stack([np.full(len(u), v), u])).prod() if finished else 1.0
            return pairs * root.hfunc1(np.array([[v, u_last]]))[0]

        end = rows["stop"].iloc[-1] + wait
        if rows["death"].iloc[-1]:
            joint = life.pdf(end) * given(life.sf(end))
        else:
            joint = integrate.quad(given, 0, life.sf(end))[0]
        return np.log(joint * np.prod([self.density(gap) for gap in finished]))


def test_with_a_terminal_event():
    model = seasons.model(DATA, trunc_level=0, **TERMINAL)
    params = model.fit().params
    params["theta_terminal"] = 3.0
    paper = WithDeath(params)
    now = by_subject(paper.loglike, DATA)
    assert_allclose(model.loglikeobs(params), now, atol=1e-5)
    alive = DATA[DATA["id"].isin([1, 2, 4, 5, 7])]
    then = by_subject(lambda rows: paper.loglike(rows, wait=0.4), alive)
    expected = np.exp(then - now[[1, 2, 4, 5, 7]])
    assert_allclose(model.predict(params, alive, times=0.4)[0.4], expected, rtol=1e-4)


def test_an_independent_death_changes_no_residual():
    """They then come from ratios of likelihoods, at times before some of a gap's changes."""
    plain = seasons.model(DATA).fit()
    res = seasons.model(DATA, terminal="death ~ 1", terminal_family="independence").fit()
    assert_allclose(res.resid, plain.resid, atol=2e-3)


def test_a_large_sample_gives_the_truth():
    res = seasons.model(seasons.records(1500, seed=3)).fit()
    tau = res.dependence_table().iloc[0]
    assert abs(tau["tau"] - seasons.TRUTH["tau"]) < 3 * tau["tau_se"] < 0.05
    for name in "season", "trt":
        assert abs(res.params[name] - seasons.TRUTH[name]) < 3 * res.bse[name] < 0.15
    assert res.check().passed
