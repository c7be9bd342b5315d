"""Fits that were saved in format_1/ to format_7/, and the questions whose answers lie there.

Only public names are used, so that this runs under the release that saved each and later ones.
"""

import re

import numpy as np
import pandas as pd
from storage.own_parts import OwnClayton, WeibullAtMedian

import sm_recurrent as smr

TREE = ["clayton", "gumbel"]
BY_CENTRE = {"cov_type": "cluster", "cov_kwds": {"groups": "centre"}}
SEQUENTIAL = {"strategy": "sequential"}
TIMES = [0.2, 0.5]


def with_covariates(data):
    """Add a text, a categorical and a date covariate, and the periods as dates."""
    enrolled = pd.Timestamp("2020-01-01") + pd.to_timedelta(data["id"] * 37 % 700, unit="D")
    grades = np.array(["low", "mid", "high"])[data["id"] % 3]
    dates = {
        name: enrolled + pd.to_timedelta((data[time] * 365.25 * 86400).round(), unit="s")
        for name, time in {"begin": "start", "end": "stop"}.items()
    }
    return data.assign(
        arm=np.where(data["trt"] == 1, "active", "placebo"),
        grade=pd.Categorical(grades, ["low", "mid", "high"]),
        month=data["id"] * 5 % 12,
        enrolled=enrolled,
        **dates,
    )


def histories():
    """A new subject, one who waits in the second gap, and one whose first gap has just ended."""
    start, stop = np.array([0.0, 0.0, 0.4, 0.0]), np.array([0.0, 0.4, 0.5, 0.3])
    columns = {"id": [1, 2, 2, 3], "start": start, "stop": stop, "gap": stop - start}
    others = {"event": [0, 1, 0, 1], "trt": [0, 1, 1, 0], "age": [50, 65, 65, 58]}
    others["season"] = [0, 0, 1, 1]
    others["weeks"] = np.ceil(columns["gap"] * 52)
    return with_covariates(pd.DataFrame(columns | others))


def model(kind, right, left="Surv(gap, event)", **options):
    data = with_covariates(smr.datasets.load_example().query("id <= 80"))
    return kind.from_formula(f"{left} ~ {right}", data, groups="id", **options)


def vine(right="trt", families=TREE, **options):
    return model(smr.DVineModel, right, families=families, **options)


def archimedean(family, right="trt", **options):
    return model(smr.ArchimedeanModel, right, family=family, **options)


def chosen(subjects):
    """The winner of a search that has one plain answer."""
    data = smr.datasets.load_example().query(f"id <= {subjects}")
    options = {"margins": "weibull", "candidates": ["clayton"], "pool_from": 2, "trunc_level": 1}
    return smr.select_model("Surv(gap, event) ~ trt", data, "id", **options).best


def two_stage(right, copula, **options):
    return model(smr.TwoStageModel, right, copula=copula, **options)


def collected(right="trt", left="Surv(gap, event)", **options):
    """A model of whole weeks, with a weight and an entry time for each subject."""
    data = with_covariates(smr.datasets.load_example().query("id <= 80"))
    first = data.groupby("id")["gap"].transform("first")
    data = data.assign(weeks=np.ceil(data["gap"] * 52), w=1 + data["id"] % 3, late=first / 3)
    return smr.DVineModel.from_formula(f"{left} ~ {right}", data, groups="id", **options)


def with_deaths(kind=smr.DVineModel, terminal="death ~ trt", **options):
    data = smr.datasets.load_terminal_example().query("id <= 80")
    data = data.assign(arm=np.where(data["trt"] == 1, "active", "placebo"))
    options = {"groups": "id", "terminal": terminal, "pool_from": 1} | options
    return kind.from_formula("Surv(gap, event) ~ trt", data, **options)


FORMAT_1 = {
    "archimedean": lambda: archimedean("gumbel").fit(cov_type="HC0"),
    "archimedean_pooled": lambda: archimedean("clayton", pool_from=2).fit(),
    "archimedean_dependence": lambda: archimedean("frank", dependence="~ trt").fit(),
    "independence": lambda: archimedean("independence").fit(),
    "pooled": lambda: vine("trt + gap_index", "frank", pool_from=1, trunc_level=1).fit(),
    "pooled_from_2": lambda: vine(pool_from=2, trunc_level=1).fit(),
    "rotated": lambda: vine(families=[["gumbel180", "clayton180"], ["joe180"]]).fit(),
    "boundary": lambda: vine(families=[["clayton", "gumbel90"], ["clayton270"]]).fit(),
    "sequential": lambda: vine("trt:C(gap_index)").fit("sequential"),
    "clustered": lambda: vine().fit(**BY_CENTRE),
    "sequential_clustered": lambda: vine("1").fit(**SEQUENTIAL, **BY_CENTRE),
    "clustered_bootstrap": lambda: (
        vine(max_gaps=2, families="frank").fit(**BY_CENTRE).bootstrap(12, rng=1)
    ),
    "standardize": lambda: vine("trt * standardize(age)").fit(),
    "cr": lambda: vine("cr(age, df=3, constraints='center')").fit(),
    "cc": lambda: vine("cc(month, df=3, constraints='center')").fit(),
    "te": lambda: vine("te(cr(age, df=3), cc(month, df=2), constraints='center')").fit(),
    "spline": lambda: vine(margins=[smr.Spline(3), smr.Spline(2), smr.Spline(1)]).fit(),
    "dependence": lambda: vine(dependence="~ center(age) + trt:C(edge)", trunc_level=1).fit(),
    "subgroup": lambda: vine("trt + center(age)", "frank", max_gaps=2).fit_by("arm")["placebo"],
    "selected": lambda: vine(families="frank", max_gaps=2).select().best,
    "text_and_categories": lambda: vine("arm + grade + C(age > 60, Sum)").fit(),
    "dates": lambda: vine(
        "trt + I(enrolled.dt.year - 2020)", left="Surv(begin, end, event)", unit="years"
    ).fit(),
    "event_times": lambda: vine(left="Recur(stop, event)").fit(),
    "two_stage_strata": lambda: two_stage(
        "arm + I(age > 60)", smr.DVine("frank"), weights="per-gap", max_gaps=2
    ).fit(),
    "two_stage_sequential": lambda: two_stage("1", smr.DVine(TREE)).fit(**SEQUENTIAL),
    "two_stage_archimedean": lambda: two_stage("1", smr.Archimedean("clayton"), max_gaps=2).fit(),
}
FORMAT_2 = {
    "terminal": lambda: with_deaths(trunc_level=1).fit(),
    "terminal_spline": lambda: with_deaths(
        smr.ArchimedeanModel, "death ~ arm", terminal_margin=smr.Spline(2), terminal_family="gumbel"
    ).fit(),
    "rounded": lambda: collected(left="Surv(weeks, event)", resolution=1, rounding="up").fit(),
    "entry": lambda: collected(entry="late", max_gaps=2).fit(),
    "freq_weights": lambda: collected("trt + center(age)", freq_weights="w", max_gaps=2).fit(),
    "prob_weights": lambda: collected(prob_weights="w", max_gaps=2).fit(),
    "counters": lambda: vine("np.log(gap_number) + elapsed", "frank", pool_from=1).fit(),
    "columns_as_given": lambda: vine("I(month // 6) + grade + arm.str.len()", max_gaps=2,
                                     families="frank").fit(),
    "two_stage_strata": FORMAT_1["two_stage_strata"],
    "clustered_bootstrap": FORMAT_1["clustered_bootstrap"],
}  # fmt: skip


def last_seen_at_an_event():
    """Every fifth subject's follow-up is closed on the day of its first event."""
    data = with_covariates(smr.datasets.load_example().query("id <= 80"))
    data = data[(data["id"] % 5 > 0) | (data["start"] == 0)]
    closing = data[(data["id"] % 5 == 0) & (data["event"] == 1)].assign(gap=0.0, event=0)
    options = {"groups": "id", "max_gaps": 2, "weights": "per-gap"}
    records = pd.concat([data, closing], ignore_index=True)
    return smr.TwoStageModel.from_formula("Surv(gap, event) ~ 1", records, **options)


def with_lost_subjects():
    """The times are in single precision, and every seventh subject lacks its age."""
    data = smr.datasets.load_terminal_example().query("id <= 80")
    data = data.assign(age=(50.0 + data["id"] % 20).mask(data["id"] % 7 == 0), w=1 + data["id"] % 3)
    options = {"terminal": "death ~ age", "prob_weights": "w", "pool_from": 1, "trunc_level": 1}
    records = data.astype({"gap": "float32"})
    return smr.DVineModel.from_formula("Surv(gap, event) ~ trt", records, groups="id", **options)


def with_zones():
    data = with_covariates(smr.datasets.load_example().query("id <= 80"))
    data["enrolled"] = data["enrolled"].dt.as_unit("s").dt.tz_localize("Asia/Tokyo")
    scale = pd.Series(pd.Categorical(["never", "often"], ["often", "never"], ordered=True))
    formula = "Surv(gap, event) ~ enrolled.dt.day_of_week + I(trt.map(scale) > 'often')"
    return smr.DVineModel.from_formula(formula, data, groups="id", eval_env={"scale": scale})


FORMAT_3 = {
    "closed": lambda: last_seen_at_an_event().fit(),
    "lost_subjects": lambda: with_lost_subjects().fit(),
    "zones": lambda: with_zones().fit(),
}
FORMAT_4 = {
    "own_parts": lambda: vine(families=[OwnClayton(), "frank"], margins=WeibullAtMedian()).fit(),
    "own_root": lambda: with_deaths(
        trunc_level=1, terminal_margin=WeibullAtMedian(), terminal_family=OwnClayton()
    ).fit(),
    "all_designs": lambda: with_deaths(
        terminal="death ~ arm", dependence="~ trt", trunc_level=1, margins=smr.Spline(2)
    ).fit(),
    "rounded_entry_weights": lambda: collected(
        left="Surv(weeks, event)", resolution=1, entry="late", freq_weights="w", max_gaps=2
    ).fit(),
    "lost_subjects": FORMAT_3["lost_subjects"],
    "two_stage_strata": FORMAT_1["two_stage_strata"],
}
FORMAT_5 = {
    "chosen": lambda: chosen(80),
    "chosen_from_few": lambda: chosen(15),
    "not_chosen": FORMAT_4["all_designs"],
}


def mended_winner():
    """The search may not try a family that the example needs."""
    options = {"margins": "weibull", "candidates": ["gumbel"], "pool_from": 2, "trunc_level": 1}
    data = smr.datasets.load_example()
    return smr.select_model("Surv(gap, event) ~ trt", data, "id", **options).best.check().mend()


def with_quitters():
    """Every other subject leaves at its first event."""
    data = smr.datasets.load_example().query("id <= 120 and (id % 2 == 0 or start == 0)")
    return smr.DVineModel.from_formula("Surv(gap, event) ~ trt", data, groups="id", max_gaps=2)


FORMAT_6 = {
    "shape": lambda: vine(
        "arm + center(age)",
        shape="~ arm + center(age)",
        margins=["exponential", "spline", "weibull"],
    ).fit(),
    "shape_terminal": lambda: with_deaths(trunc_level=1, shape="~ trt").fit(),
    "mended": mended_winner,
    "min_gap": lambda: collected(left="Surv(np.ceil(weeks / 13), event)", min_gap=1.5).fit(),
    "quitters": lambda: with_quitters().fit().bootstrap(12, rng=1),
}


def with_changes(right="trt + season", **options):
    """Every gap is cut in two, and every third subject's season changes there."""
    data = with_covariates(smr.datasets.load_terminal_example().query("id <= 80").assign(age=60))
    middle = data["start"] + data["gap"] / 3
    earlier = data.assign(stop=middle, event=0, death=0, season=data["id"] % 2)
    later = data.assign(start=middle, season=(data["id"] + (data["id"] % 3 == 0)) % 2)
    options = {"groups": "id", "pool_from": 2, "trunc_level": 1} | options
    formula = f"Surv(start, stop, event) ~ {right}"
    return smr.DVineModel.from_formula(
        formula, pd.concat([earlier, later], ignore_index=True), **options
    )


FORMAT_7 = {"no_changes": FORMAT_6["shape_terminal"]}
#: These cannot be simulated.
WITH_CHANGES = {
    "format_7/changes": lambda: with_changes(margins="spline").fit(),
    "format_7/changes_everywhere": lambda: with_changes(
        "arm + C(season) + gap_number",
        shape="~ season",
        dependence="~ season",
        terminal="death ~ trt",
    ).fit(),
}
FORMATS = [FORMAT_1, FORMAT_2, FORMAT_3, FORMAT_4, FORMAT_5, FORMAT_6, FORMAT_7]
#: Each fit by the path of its files, less their suffix.
FITS = {
    f"format_{number}/{name}": fit
    for number, fits in enumerate(FORMATS, 1)
    for name, fit in fits.items()
} | WITH_CHANGES


def summary_tables(res):
    """The words and numbers of each line of the summary, down to the rule above its notes."""
    lines = str(res.summary()).splitlines()
    last = max(i for i, line in enumerate(lines) if re.fullmatch("=+", line))
    return [" ".join(words) for line in lines[:last] if (words := line.strip("=").split())]


def answers(res):
    """Tables and numbers by name. `stored` gives each the form that the files hold."""
    new, criteria = histories(), ["llf", "aic", "bic", "nobs"]
    try:
        values = {name: getattr(res, name) for name in criteria}
    except ValueError:  # probability weights give no AIC
        values = {"llf": res.llf}
    tables = {
        "params": res.params,
        "bse": res.bse,
        "pvalues": res.pvalues,
        "conf_int": res.conf_int(),
        "criteria": pd.Series(values),
        "dependence_table": res.dependence_table(),
        "margin_table": res.margin_table(),
        "margin_survival": res.margin_survival(TIMES),
        "resid": res.resid[::16],
        "pseudo_observations": res.pseudo_observations[::16],
        "survival": res.get_prediction(new, times=TIMES).summary_frame(),
        "quantile": res.get_prediction(new, "quantile", q=0.3).summary_frame(),
        "count": res.predict(new, "count", TIMES, nsim=200, rng=1),
    }
    if "season" in res.model.formula:
        return tables | {"fitted histories": res.predict(times=TIMES)[::8]}
    return tables | {"simulation": res.simulate(rng=1)[["id", "start", "gap", "event"]][::16]}


def stored(table):
    """The row labels and each column, with ten digits and None for NaN."""

    def cell(value):
        if isinstance(value, str):
            return value
        return None if np.isnan(value) else float(f"{value:.10g}")

    def label(value):
        return " ".join(map(str, value)) if isinstance(value, tuple) else str(value)

    frame = table.to_frame("value") if isinstance(table, pd.Series) else table
    columns = {label(name): [cell(value) for value in column] for name, column in frame.items()}
    return {"rows": [label(row) for row in frame.index], **columns}
