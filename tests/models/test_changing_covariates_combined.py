"""Covariates that change within a gap, with every other feature: it works, or is refused."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import seasons
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from printouts import words
from records.cases import seeded

import sm_recurrent as smr

DATA = seasons.records(120, seed=4)
DATA["w"] = 1 + DATA["id"] % 3
DATA["age"] = 40 + DATA["id"] * 7 % 30
TERMINAL = {"terminal": "death ~ trt"}
#: Subjects in their last gap, after a change within it or not.
NEW = DATA[DATA["id"].isin([1, 2, 4, 5])]


def model(right="trt + season", data=DATA, **options):
    return seasons.model(data, f"Surv(start, stop, event) ~ {right}", **options)


def split(data, rows, fractions):
    """The same records, with each of these rows cut in two at a fraction of its length."""
    whole = data.iloc[rows]
    cut = whole["start"] + np.asarray(fractions) * (whole["stop"] - whole["start"])
    earlier = whole.assign(stop=cut, event=0, count=0, death=False)
    later = data.assign(start=cut.reindex(data.index).fillna(data["start"]))
    return pd.concat([later, earlier.set_axis(earlier.index + len(data))])


SPLIT_MODELS = [
    ("trt", {}),
    ("trt + season", {"margins": smr.Spline(2), "pool_from": 2}),
    ("center(age) + standardize(season) + elapsed", {"shape": "~ season"}),
    ("trt + season", {"margins": "lognormal", "dependence": "~ season", "freq_weights": "w"}),
    ("trt + season", {"kind": smr.ArchimedeanModel}),
]


@pytest.mark.parametrize(("right", "options"), SPLIT_MODELS)
@seeded(3)
@given(cuts=st.dictionaries(st.integers(0, len(DATA) - 1), st.floats(0.01, 0.99), min_size=30))
def test_splitting_a_row_without_changing_a_value_changes_nothing(right, options, cuts):
    data = split(DATA, list(cuts), list(cuts.values()))
    found, expected = (model(right, each, **options).fit() for each in (data, DATA))
    for name in "params", "bse", "resid", "pseudo_observations":
        assert_series_equal(getattr(found, name), getattr(expected, name), rtol=1e-9)
    assert_frame_equal(found.check().table, expected.check().table, rtol=1e-6)
    assert_frame_equal(found.predict(data, times=0.5), expected.predict(times=0.5), rtol=1e-9)
    assert str(found.summary()) == str(expected.summary())


def test_nor_does_it_with_a_terminal_event_or_in_the_observed_mean():
    """The time to death is a sum over the rows, which is exact for these binary fractions."""
    whole = DATA.assign(**{name: np.rint(DATA[name] * 2**30) / 2**30 for name in ("start", "stop")})
    data = split(whole, np.arange(0, len(DATA), 2), 0.25)
    found, expected = (model(data=each, **TERMINAL) for each in (data, whole))
    assert_series_equal(found.fit().bse, expected.fit().bse, rtol=1e-9)
    means = (each.mean_events(0.8, by="trt", value="age") for each in (found, expected))
    assert_frame_equal(*(each.summary_frame() for each in means))


def test_rows_that_are_split_for_another_column_can_still_be_simulated():
    assert model("trt").fit().simulate(rng=1)["id"].nunique() == 120


def test_the_order_of_the_rows_changes_nothing():
    found, expected = model(data=DATA.sample(frac=1, random_state=0)).fit(), model().fit()
    assert_series_equal(found.params, expected.params, rtol=1e-6)
    assert_series_equal(found.resid.sort_index(), expected.resid, rtol=1e-6)


def test_a_level_or_a_value_that_no_gap_begins_with_gets_its_slope():
    opens = DATA.groupby("id")["event"].shift(fill_value=1) == 1
    data = DATA.assign(dose=np.where(opens, "none", np.where(DATA["season"], "high", "low")))
    data["dose"] = pd.Categorical(data["dose"], ["none", "low", "high"])
    dummies = data.assign(low=1.0 * (data["dose"] == "low"), high=1.0 * (data["dose"] == "high"))
    found, expected = model("dose", data).fit(), model("low + high", dummies).fit()
    assert found.converged
    assert_allclose(found.params, expected.params, rtol=1e-7)
    assert_allclose(pickle.loads(pickle.dumps(found)).predict(times=1), expected.predict(times=1))


def test_dates_give_the_fit_of_their_numbers():
    began = pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA["id"], unit="D")
    dates = {n: began + pd.to_timedelta(DATA[n] * 7, unit="D") for n in ("start", "stop")}
    found = model(data=DATA.assign(**dates), unit="weeks").fit()
    assert_allclose(found.params, model().fit().params, rtol=1e-6)


def test_max_gaps_subset_and_missing_values_end_histories_as_the_rows_would():
    events_before = DATA.groupby("id")["event"].cumsum() - DATA["event"]
    two = {"pool_from": None, "max_gaps": 2}
    assert_allclose(model(**two).fit().llf, model(data=DATA[events_before < 2], **two).fit().llf)
    early = DATA.groupby("id").cumcount() < 4
    expected = model(data=DATA[early]).fit()
    assert_allclose(model(subset=early).fit().params, expected.params)
    with pytest.warns(smr.DataWarning, match="season has missing values"):
        cut = model(data=DATA.assign(season=DATA["season"].where(early)))
    assert_allclose(cut.fit().params, expected.params)
    means = (each.mean_events(0.8, value="age").summary_frame() for each in (cut, model()))
    assert_frame_equal(*means)


@pytest.mark.parametrize("right", ["trt + season", "bs(season + age / 100, df=3)"])
def test_frequency_weights_are_copies(right):
    copies = pd.concat(
        [DATA[DATA["w"] > i].assign(id=lambda d, i=i: d["id"] + 1000 * i) for i in range(3)]
    )
    found, expected = model(right, freq_weights="w").fit(), model(right, copies).fit()
    assert_allclose([found.params, found.bse], [expected.params, expected.bse], rtol=1e-4)
    weighted = model(right, prob_weights="w").fit()
    assert weighted.llf == pytest.approx(
        found.llf * 120 / DATA.groupby("id")["w"].first().sum(), 1e-3
    )


def test_the_sandwiches_come_from_the_subjects_scores():
    res = model().fit()
    bread = res.cov_params().to_numpy()
    scores = res.model.score_obs(res.params)
    robust = model().fit(cov_type="HC0")
    assert_allclose(robust.cov_params(), bread @ scores.T @ scores @ bread, rtol=1e-3)
    clustered = model().fit(cov_type="cluster", cov_kwds={"groups": "centre"})
    sums = pd.DataFrame(scores).groupby(np.arange(120) % 20).sum().to_numpy()
    factors = clustered.cov_params() / (bread @ sums.T @ sums @ bread)
    assert_allclose(factors, factors.iloc[0, 0], rtol=1e-3)
    assert 1 <= factors.iloc[0, 0] < 1.1


def test_a_sequential_fit_of_independent_gaps_is_the_global_one():
    three = model("season:C(gap_index)", pool_from=None, max_gaps=3, trunc_level=0)
    assert_allclose(three.fit("sequential").params, three.fit().params, atol=1e-4)


def test_the_bootstrap_resamples_subjects_by_default():
    res = model().fit()
    replicated = res.bootstrap(60, rng=1)
    assert_frame_equal(replicated.replicates, res.bootstrap(60, "subjects", rng=1).replicates)
    assert_allclose(replicated.bse["season"], res.bse["season"], rtol=0.3)
    assert (
        abs(replicated.replicates["season"].mean() - res.params["season"]) < res.bse["season"] / 2
    )


def test_simulating_the_fitted_subjects_is_refused():
    res = model().fit()
    for call in res.simulate, lambda: res.bootstrap(5, kind="parametric"):
        with pytest.raises(ValueError, match=r'season changes within their gaps.*kind="subjects"'):
            call()


def test_a_two_stage_model_refuses_it():
    options = {"groups": "id", "max_gaps": 2}
    with pytest.raises(smr.RecordError, match=r"season changes within a gap.*DVineModel") as caught:
        smr.TwoStageModel.from_formula("Surv(start, stop, event) ~ C(season)", DATA, **options)
    assert caught.value.subjects
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smr.DataWarning)  # of the heavy tail
        res = smr.TwoStageModel.from_formula(
            "Surv(start, stop, event) ~ trt", DATA, **options
        ).fit()
    with pytest.raises(smr.RecordError, match="trt changes within a gap"):
        res.predict(DATA.assign(trt=DATA["season"]), times=0.1)


def test_the_searches_keep_it():
    found = smr.select_model(seasons.FORMULA, DATA, "id", candidates=["clayton"], progress=False)
    assert found.best.aic <= model().fit().aic + 2
    assert found.best.params["season"] == pytest.approx(0.7, abs=3 * found.best.bse["season"])
    best = model(pool_from=None, max_gaps=2).select(["clayton"]).best
    assert best.llf == pytest.approx(model(pool_from=None, max_gaps=2).fit().llf)


def test_subgroups_are_the_fits_of_their_subjects():
    for arm, res in model().fit_by("trt").items():
        expected = model("season", DATA[DATA["trt"] == arm]).fit()
        assert_allclose(res.params, expected.params, rtol=1e-5)


@pytest.mark.filterwarnings("ignore:.*every history merges into one gap")
def test_what_changes_within_a_gap_divides_no_subjects():
    """One gap each, so that the last rows alone would make groups of those who lasted."""
    first_gaps = DATA[DATA.groupby("id")["event"].cumsum() == DATA["event"]]
    options = {"data": first_gaps, "pool_from": None, "max_gaps": 1, "trunc_level": 0}
    reads_it = model(**options)
    for each in reads_it, pickle.loads(pickle.dumps(reads_it)), model("trt", **options):
        with pytest.raises(smr.RecordError, match="season changes within a gap"):
            each.fit_by("season")
        with pytest.raises(smr.RecordError, match="season changes within a gap"):
            each.mean_events(0.5, by="season")


def test_models_with_other_changes_are_nested_only_if_their_covariates_are():
    data = DATA.assign(turns=DATA.groupby("id").cumcount() % 2, off=1 - DATA["season"])
    gap = data.groupby("id")["event"].cumsum() - data["event"]
    data["opening"] = data.groupby(["id", gap])["season"].transform("first")
    big = model("trt + season + turns", data).fit()
    for right, df in ("trt", 2), ("off", 2), ("trt + turns", 1):
        small = model(right, data.sample(frac=1, random_state=0)).fit()
        statistic, _, found_df = big.compare_lr_test(small)
        assert (statistic, found_df) == pytest.approx((2 * (big.llf - small.llf), df))
    with pytest.raises(ValueError, match="other covariates"):
        big.compare_lr_test(model("opening", data).fit())


def test_wald_and_profile_intervals_and_comparisons():
    res, without = model().fit(), model("trt").fit()
    assert_allclose(
        res.conf_int(method="profile").loc["season"], res.conf_int().loc["season"], atol=0.02
    )
    assert "season" in str(smr.compare({"with": res, "without": without}))
    assert res.aic < without.aic - 10


def test_cross_validation_scores_the_held_out_subjects_with_their_changes():
    models = {"with": model("trt + center(season)"), "without": model("trt")}
    found = smr.cross_validate(models, folds=2, horizon=0.5, rng=1)
    total = 0.0
    for fold in 1, 2:
        left_out = DATA["id"].map(found.folds) == fold
        total += model(data=DATA[left_out]).loglike(model(data=DATA[~left_out]).fit().params)
    assert found.table.loc["with", "log_score"] == pytest.approx(total / 120, abs=1e-5)
    assert found.table.loc["with", "brier"] < found.table.loc["without", "brier"]


def test_the_checks_leave_out_counts_and_mend_as_a_new_call_would():
    checks = model(trunc_level=0).fit().check()
    assert "counts" not in checks.table.index
    assert "counts is left out: season changes" in words(checks)
    mended = checks.mend("memory")
    assert "follows the changes of season" in words(mended.summary())
    copula = mended.copula
    if isinstance(copula, smr.Archimedean):
        again = model(kind=smr.ArchimedeanModel, family=copula.family)
    else:
        again = model(families=copula.families, trunc_level=copula.trunc_level)
    assert mended.llf == pytest.approx(again.fit().llf, abs=1e-5)


def test_a_remedy_that_adds_a_term_codes_every_piece():
    treated_late = (DATA["trt"] == 1) & (DATA.groupby("id")["event"].cumsum() > DATA["event"])
    length = (DATA["stop"] - DATA["start"]) * np.where(treated_late, 0.2, 1.0)
    stop = length.groupby(DATA["id"]).cumsum()
    data = DATA.assign(start=stop.groupby(DATA["id"]).shift(fill_value=0.0), stop=stop)
    checks = model(data=data).fit().check()
    advice = words(checks.table.loc["slopes", "advice"])
    term = advice.partition("Add ")[2].partition(" to the formula")[0]
    assert term.startswith("trt:"), advice
    expected = model(f"trt + season + {term}", data).fit()
    assert checks.mend("slopes").llf == pytest.approx(expected.llf, abs=1e-5)


def test_a_fitted_mean_holds_the_first_values_and_says_so():
    res = model(margins="exponential", trunc_level=0).fit()
    means = res.mean_events([1.0], by="trt")
    p = res.params
    rate = p["lambda_1"] * np.exp(p["season"] * DATA.groupby("id")["season"].first()).mean()
    expected = rate * np.exp([0, p["trt"]])
    assert_allclose(means.summary_frame()["estimate"], expected, rtol=0.005)
    assert "keeps season at its first value" in words(means)
    assert "observed" not in str(means.summary().tables[0])


@pytest.mark.parametrize("options", [{}, TERMINAL, {"resolution": 0.001}])
def test_every_plot_is_drawn(options):
    data = DATA.round({"start": 3, "stop": 3}).query("stop > start")
    res = model(data=data, **options).fit()
    for plot in res.plot_dependence, res.plot_residuals, res.model.plot_records:
        assert plot(ax=Figure().subplots()).has_data()
    assert res.plot_prediction(data[data["id"].isin(NEW["id"])], ax=Figure().subplots()).has_data()
    for plot in res.plot_margins, res.plot_mean_events:
        with pytest.warns(smr.DataWarning, match="season changes .* first value"):
            assert plot(ax=Figure().subplots()).has_data()
    assert "120" in str(res.model.describe())


@pytest.mark.parametrize(
    "options", [{}, {"shape": "~ season", "dependence": "~ season", **TERMINAL}]
)
def test_a_loaded_fit_does_the_same(options, tmp_path):
    res = model("trt + C(season) + gap_number", **options).fit()
    res.save(tmp_path / "fit")
    loaded = smr.GapTimeResults.load(tmp_path / "fit")
    assert str(loaded.summary()) == str(res.summary())
    assert_series_equal(loaded.resid, res.resid)
    assert_allclose(loaded.model.fit().params, res.params)
    assert_frame_equal(loaded.predict(times=0.5), res.predict(times=0.5))
    assert_frame_equal(loaded.bootstrap(3, rng=1).replicates, res.bootstrap(3, rng=1).replicates)
    expected = res.get_prediction(NEW, times=0.5).summary_frame()
    loaded.save(tmp_path / "bare", remove_data=True)
    bare = smr.GapTimeResults.load(tmp_path / "bare")
    assert_frame_equal(bare.get_prediction(NEW, times=0.5).summary_frame(), expected)
    assert "follows the changes of season" in words(bare.summary())


def test_a_file_keeps_the_changes_of_a_formula_whose_function_is_lost(tmp_path):
    res = model(
        "halved(season):C(gap_index)", pool_from=2, eval_env={"halved": lambda x: x / 2}
    ).fit()
    with pytest.warns(UserWarning, match="halved"):
        res.save(tmp_path / "fit")
    loaded = smr.GapTimeResults.load(tmp_path / "fit")
    assert_frame_equal(loaded.predict(times=0.5), res.predict(times=0.5))


def test_a_term_divides_the_subjects_if_it_is_constant_though_its_column_changes():
    data = DATA.assign(years=40 + 30 * DATA["trt"] + DATA["start"])
    expected = model("trt").mean_events(0.5, by="trt").summary_frame()
    reads_it = model("years", data)
    for each in model("trt", data), reads_it, pickle.loads(pickle.dumps(reads_it)):
        assert_allclose(each.mean_events(0.5, by="I(years > 60)").summary_frame(), expected)
        assert list(each.fit_by("I(years > 60)")) == [False, True]


def test_a_column_that_changes_and_changes_back_within_a_gap_divides_no_subjects():
    inner = DATA.groupby("id")["event"].shift().eq(0) & DATA.duplicated("id", keep="last")
    inner &= DATA["event"] == 0
    data = DATA.assign(arm=DATA["trt"].mask(inner, 1 - DATA["trt"]), blank=DATA["trt"].mask(inner))
    with pytest.raises(smr.RecordError, match="arm changes within a gap") as caught:
        model("trt", data).mean_events(0.5, by="arm")
    assert caught.value.subjects == DATA.loc[inner, "id"].unique().tolist()
    assert list(model("trt", data).fit_by("blank")) == [0, 1]


def test_a_covariate_of_tau_alone_is_not_said_to_act_on_the_hazard():
    res = model("trt", dependence="~ season").fit()
    assert "hazard follows" not in words(res.summary())
    assert "dependence reads each gap's first value of season" in words(res.summary())
    assert res.plot_margins(ax=Figure().subplots()).has_data()


@pytest.mark.parametrize("measure", ["events", "alive"])
def test_a_fitted_mean_takes_a_value_that_no_subject_begins_with(measure):
    data = DATA.assign(phase=np.where(DATA.duplicated("id"), "late", "early"))
    res = model("phase", data, margins="exponential", trunc_level=0).fit()
    means = res.mean_events(1, by="phase", measure=measure)
    p = res.params
    expected = p["lambda_1"] * np.exp([0, p["phase[T.late]"]]) if measure == "events" else 1
    assert_allclose(means.summary_frame()["estimate"], expected, rtol=0.005)
    assert "entered late" not in words(means)
