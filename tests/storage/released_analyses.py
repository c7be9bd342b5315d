"""The fits and analyses whose answers under release 0.2.0 lie in release_0_2/.

Only public names are used, so that this runs under that release and under later ones. Defaults
that a later release may improve, such as the search's criterion, are spelt out.
"""

import numpy as np
import pandas as pd
from storage.released_fits import (
    BY_CENTRE,
    SEQUENTIAL,
    TIMES,
    archimedean,
    collected,
    histories,
    two_stage,
    vine,
    with_covariates,
    with_deaths,
)

import sm_recurrent as smr

MARKOV = {"pool_from": 1, "trunc_level": 1}
DOSES = pd.Series([0.0, 1.0, 3.0], ["low", "mid", "high"])


def trial():
    return with_covariates(smr.datasets.load_example().query("id <= 80"))


def build(formula, data, **options):
    return smr.DVineModel.from_formula(formula, data, groups="id", **options)


def resumed():
    """Some first gaps are split in two rows, of which the second lacks the age.

    The fit ends those gaps at the split, so its file has the key ``resumed``.
    """
    data = trial()
    first = data[(data["start"] == 0) & (data["id"] % 5 == 0)]
    half = first["stop"] / 2
    parts = [first.assign(stop=half, event=0), first.assign(start=half, age=np.nan)]
    data = pd.concat([data.drop(first.index), *parts], ignore_index=True)
    return build("Surv(start, stop, event) ~ trt + age", data, **MARKOV)


def cut_after_an_event():
    data = trial()
    age = data["age"].mask((data["start"] > 0) & (data["id"] % 4 == 0))
    return build("Surv(gap, event) ~ trt + age", data.assign(age=age), **MARKOV)


def deaths(**options):
    data = smr.datasets.load_terminal_example().query("id <= 80")
    data = data.assign(
        weeks=np.ceil(data["gap"] * 52), w=1 + data["id"] % 3, centre=data["id"] % 16
    )
    left = options.pop("left", "Surv(gap, event)")
    return build(f"{left} ~ trt", data, terminal="death ~ trt", **MARKOV, **options)


def subset_with_deaths():
    data = smr.datasets.load_terminal_example().query("id <= 80")
    return deaths(subset=(data["start"] < 1) | (data["id"] % 3 > 0))


def late_starts():
    data = trial()
    late = (data["start"] == 0) & (data["id"] % 3 == 0)
    data = data.assign(start=data["start"].mask(late, data["stop"] / 3))
    return build("Surv(start, stop, event) ~ trt", data, entry=True, max_gaps=2)


WEEKS = "Surv(weeks, event)"
FITS = {
    "vine": lambda: vine("trt + center(age)").fit(),
    "pooled_spline": lambda: vine(families="gumbel", margins=smr.Spline(2), **MARKOV).fit(),
    "accelerated": lambda: vine(margins=["lognormal", "loglogistic", "lognormal"]).fit(),
    "gaussian_joe": lambda: vine(families=[["gaussian", "joe"], ["frank"]]).fit(cov_type="HC0"),
    "archimedean": lambda: archimedean("clayton", pool_from=1, dependence="~ trt").fit(),
    "sequential": lambda: vine("trt:C(gap_index)").fit(**SEQUENTIAL),
    "two_stage": lambda: two_stage("arm", smr.DVine("frank"), weights="per-gap", max_gaps=2).fit(),
    "parametric_bootstrap": lambda: vine(max_gaps=2, families="frank").fit().bootstrap(12, rng=1),
    "own_names": lambda: vine(
        "trt + I(grade.astype(str).map(doses)) + I(age > cutoff)",
        eval_env={"doses": DOSES, "cutoff": 60},
    ).fit(),
    "resumed": lambda: resumed().fit(),
    "cut_after_an_event": lambda: cut_after_an_event().fit(),
    "late_starts": lambda: late_starts().fit(),
    "rounded_nearest": lambda: collected(left=WEEKS, resolution=1, **MARKOV).fit(),
    "rounded_down": lambda: collected(left=WEEKS, resolution=1, rounding="down").fit(),
    "rounded_late_copies": lambda: collected(
        left=WEEKS, resolution=1, rounding="up", entry="late", freq_weights="w", max_gaps=2
    ).fit(),
    "sampled_clusters": lambda: collected(prob_weights="w", **MARKOV).fit(**BY_CENTRE),
    "terminal": lambda: with_deaths(trunc_level=1, terminal_family="gumbel").fit(),
    "terminal_copies": lambda: deaths(freq_weights="w").fit(**BY_CENTRE),
    "terminal_rounded": lambda: deaths(left=WEEKS, resolution=1).fit(),
    "terminal_subset": lambda: subset_with_deaths().fit(),
}
#: Every subject of these entered late, so no mean was observed.
NO_OBSERVED_MEAN = ["rounded_late_copies"]


def with_hours(data):
    zoned = pd.Timestamp("2021-03-01", tz="Asia/Tokyo") + pd.to_timedelta(data["id"] % 24, unit="h")
    waited = pd.to_timedelta(data["id"] % 9, unit="D").dt.as_unit("ns")
    return data.assign(zoned=zoned, text=zoned.map(pd.Timestamp.isoformat), waited=waited)


#: Terms whose saved fits must go on reading new data as they read the fitted data. The release took
#: the hours of text in UTC, so a new fit of that term differs.
DATED = {
    "zoned_dates": "I(zoned.dt.hour < 8)",
    "text_dates": "I(text.dt.hour < 8)",
    "durations": "I(waited.astype('int64') / 864e11)",
}


def times_for(res):
    return np.multiply(TIMES, 104 if "weeks" in res.model.formula else 2)


def arms_of(res):
    return "arm" if "arm" in res.model.formula else "trt"


def observed_means(res):
    """The observed mean in each measure, by arm."""
    found = {}
    for measure in "events", "alive", "rate":
        mean = res.model.mean_events(times_for(res), arms_of(res), measure)
        found[f"observed {measure}"] = mean.summary_frame()
        found[f"observed {measure} difference"] = mean.contrast("difference")[["estimate", "se"]]
    return found


def fitted_mean(res):
    return res.mean_events(times_for(res), arms_of(res), nsim=2**13, rng=1).summary_frame()


def as_series(test):
    return pd.Series({"statistic": test.statistic, "pvalue": test.pvalue, "df": test.df or 0})


def description(model):
    found = model.describe()
    shares = {name: getattr(found, name) for name in ("censored_share", "tied_share", "plateau")}
    return pd.concat([pd.Series(shares), found.cluster_sizes])


def checks(res):
    """The rows that the release had. A later one may add others."""
    table = res.check(rng=0).table
    rows = ["margins", "copula", "memory", "slopes", "ties", "weights", "counts", "terminal"]
    return table.loc[table.index.isin(rows), ["statistic", "pvalue"]]


def cross_validation():
    models = {"vine": vine("trt + center(age)"), "frank": archimedean("frank")}
    return smr.cross_validate(models, 3, horizon=0.5, rng=1).table


def held_search():
    """With the structure held, a search of any kind has one winner."""
    options = {"margins": "weibull", "candidates": ["frank", "gumbel", "clayton"], **MARKOV}
    found = smr.select_model("Surv(gap, event) ~ trt", trial(), "id", criterion="aic", **options)
    return found.best.params


def generator_after(call):
    """The next draws of a generator that a call has advanced."""
    rng = np.random.default_rng(3)
    call(vine().fit(), rng)
    return pd.Series(rng.random(2))


def simulation(**options):
    copula = smr.DVine(["clayton", "gumbel"], tau=[[0.4, 0.3], [0.2]])
    return smr.simulate(8, copula, smr.weibull(1, 1.5), smr.weibull(0.2, 1.5), 1, **options)


DYING = {"terminal": smr.weibull(0.4, 1), "terminal_copula": smr.DVine(["frank"], tau=0.3)}
ANALYSES = {
    "describe": lambda: description(vine()),
    "describe with deaths": lambda: description(deaths(freq_weights="w")),
    "select": lambda: vine().select().table.set_index("model")[["llf", "aic", "bic"]],
    "select stepwise": lambda: vine().select(search="stepwise", criterion="bic").best.params,
    "select_model": held_search,
    "compare": lambda: smr.compare(
        {"vine": vine().fit(), "frank": archimedean("frank").fit()}
    ).table[["llf", "aic", "bic"]],
    "cross_validate": cross_validation,
    "fit_by": lambda: as_series(vine("1").fit_by("trt").test_equal()),
    "likelihood ratio": lambda: as_series(vine().fit().compare_lr_test(vine("1").fit())),
    "vuong": lambda: as_series(vine().fit().compare_vuong(archimedean("frank").fit(), "aic")),
    "wald terms": lambda: vine("arm + grade", dependence="~ age").fit().wald_test_terms().table,
    "pairs of levels": lambda: (
        vine("grade").fit().t_test_pairwise("grade").result_frame[["coef", "std err", "pvalue-hs"]]
    ),
    "profile": lambda: vine().fit().conf_int(cols=["trt", "theta_1_2"], method="profile"),
    "profile of tau": lambda: vine().fit().dependence_table(method="profile"),
    "check": lambda: checks(build("Surv(gap, event) ~ trt", smr.datasets.load_example()).fit()),
    "check in two stages": lambda: checks(FITS["two_stage"]()),
    "check with deaths": lambda: checks(deaths().fit()).drop("counts"),
    "subjects bootstrap": lambda: (
        deaths(terminal_family="independence").fit().bootstrap(5, "subjects", rng=1).replicates
    ),
    "chance of death": lambda: deaths().fit().predict(histories(), "terminal", TIMES),
    "chance of an event": lambda: deaths().fit().predict(histories(), "event", TIMES),
    "count quantiles": lambda: FITS["pooled_spline"]().predict(
        histories(), "count_quantile", [2.0], [0.25, 0.75], nsim=400, rng=1
    ),
    "simulate": simulation,
    "simulate deaths": lambda: simulation(**DYING),
    "generator after simulate": lambda: generator_after(lambda r, rng: r.simulate(rng)),
    "generator after bootstrap": lambda: generator_after(lambda r, rng: r.bootstrap(3, rng=rng)),
    "generator after check": lambda: generator_after(lambda r, rng: r.check(rng)),
}
