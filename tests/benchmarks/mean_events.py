"""The mean number of events: the coverage of its intervals, its check, and its cost.

Run: python tests/benchmarks/mean_events.py coverage|death|check|cost|studies|noise [trials]
The last three read the public data in SM_RECURRENT_DATA.
"""

import os
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from public_studies import ARMS, DEATHS, study
from scipy import stats
from waits import DEEP_VINE, SMALL, two_times

import sm_recurrent as smr
from sm_recurrent.checks.counts_test import counts_test

GAPS, FOLLOW_UP, TIMES = 60, stats.uniform(1.5, 2), [1.0, 2.0]
MARKOV = {"families": "frank", "pool_from": 1, "trunc_level": 1}


def markov(family, tau):
    return smr.DVine([family], tau=[[tau]], trunc_level=1, pool_from=1)


def arm(n, trt, rng, copula=None, censoring=FOLLOW_UP, death=False, gaps=GAPS):
    """Weibull gaps with a hazard ratio of 0.7, and perhaps deaths that follow short gaps."""
    margins, dying = [smr.weibull(0.8 * 0.7**trt, 0.8)] * gaps, {}
    if death:
        dying = {"terminal": smr.weibull(0.15, 1), "terminal_copula": smr.DVine(["frank"], tau=0.3)}
    data = smr.simulate(n, copula or markov("frank", 0.3), margins, censoring, rng, **dying)
    return data.assign(id=data["id"] + trt * n, trt=trt)


def trial(n, rng, **design):
    return pd.concat([arm(n // 2, trt, rng, **design) for trt in (0, 1)], ignore_index=True)


def model_of(data, kind=smr.DVineModel, right="trt", **options):
    return kind.from_formula(f"Surv(gap, event) ~ {right}", data, groups="id", **options)


def coverage(trials=400, death=False):
    rng, n = np.random.default_rng(0), 400_000
    arms = (arm(n, trt, rng, censoring=3.0, death=death).query("event == 1") for trt in (0, 1))
    means = np.array([[(events["stop"] <= t).sum() / n for t in TIMES] for events in arms])
    truth, found = np.append(means, means[1] / means[0]), {"observed": [], "fitted": []}

    def table(means):
        return np.vstack([means.summary_frame(), means.contrast("ratio").iloc[:, :4]])

    for i in range(trials):
        model = model_of(
            trial(300, rng, death=death), **MARKOV, terminal="death ~ trt" if death else None
        )
        res = model.fit()
        found["observed"].append(table(model.mean_events(TIMES, "trt")))
        found["fitted"].append(table(res.mean_events(TIMES, "trt", rng=i)))
    print(f"{trials} trials. Columns: control, treated and their ratio, each at times {TIMES}")
    print("truth", truth.round(3))
    widths = {}
    for name, tables in found.items():
        estimate, se, lower, upper = np.moveaxis(tables, 2, 0)
        widths[name] = (upper - lower).mean(axis=0)
        print(name, "coverage", ((lower < truth) & (truth < upper)).mean(axis=0).round(3))
        print(name, "se / sd", (se.mean(axis=0) / estimate.std(axis=0, ddof=1)).round(2))
    print("fitted width / observed", (widths["fitted"] / widths["observed"]).round(2))
    seeds = np.array([table(res.mean_events(TIMES, "trt", rng=i)) for i in range(10)])
    for name, spread in zip(["estimate", "se"], seeds.std(axis=0, ddof=1).T, strict=False):
        print(f"sd over seeds of the {name} / se", (spread / seeds[..., 1].mean(axis=0)).round(3))


def check(trials=200):
    """The share of p-values below 0.01 and 0.05."""
    clayton, two_stage = smr.Archimedean("clayton", tau=0.3), {"kind": smr.TwoStageModel}
    short = {"copula": smr.DVine(["frank"] * 2, tau=[[0.3] * 2], trunc_level=1), "gaps": 3}
    archimedean = {"kind": smr.ArchimedeanModel, "pool_from": 1}
    cases = {
        "right: Frank, 300": (300, {}, MARKOV),
        "right: Frank, 60": (60, {}, MARKOV),
        "right: Gumbel": (200, {"copula": markov("gumbel", 0.35)}, MARKOV | {"families": "gumbel"}),
        "right: Archimedean Clayton": (
            200,
            {"copula": clayton},
            archimedean | {"family": "clayton"},
        ),
        "right: three gaps, splines": (
            300,
            short,
            {"families": "frank", "margins": "spline", "max_gaps": 3},
        ),
        "right: two stages": (
            300,
            short,
            two_stage | {"copula": smr.DVine("frank"), "weights": "per-gap", "max_gaps": 3},
        ),
        "right: with death": (200, {"death": True}, MARKOV | {"terminal": "death ~ trt"}),
        "wrong: independence": (300, {}, archimedean | {"family": "independence"}),
        "wrong: exponential": (300, {}, MARKOV | {"margins": "exponential"}),
    }
    warnings.simplefilter("ignore", smr.DataWarning)
    for name, (n, design, options) in cases.items():
        rng, repeats = (
            np.random.default_rng(1),
            trials // 4 if name[0] == "w" or "death" in design else trials,
        )
        tests = [
            counts_test(model_of(trial(n, rng, **design), **options).fit()._fit, rng)
            for _ in range(repeats)
        ]
        p = np.array([test.pvalue for test in tests if test is not None])
        print(f"{name}: {(p < 0.01).sum()} and {(p < 0.05).sum()} of {len(p)}", flush=True)


def seconds(action, repeats=3):
    spent = []
    for _ in range(repeats):
        began = time.process_time()
        action()
        spent.append(time.process_time() - began)
    return min(spent)


def public(name):
    return pd.read_csv(Path(os.environ["SM_RECURRENT_DATA"], f"{name}.csv"))


def cost():
    data, times = public("readmission"), np.linspace(0, 1460, 50)
    formula, options = "Surv(time, event) ~ chemo + sex + dukes", MARKOV | {"pool_from": 2}
    for terminal in None, "death ~ chemo + sex + dukes":
        model = smr.DVineModel.from_formula(
            formula, data, groups="id", terminal=terminal, **options
        )
        fit, res = seconds(lambda m=model: m.fit().bse, 5), model.fit()
        mean = seconds(lambda r=res: r.mean_events(times, "chemo").summary_frame())
        print(f"terminal={terminal}: fit {fit:.3f} s, mean {mean:.2f} s, {mean / fit:.0f} fits")
    rng = np.random.default_rng(0)
    for n in 1000, 10_000, 100_000:
        data = trial(n, rng)
        data["x"] = rng.normal(size=n + 1)[data["id"]]
        spent = [
            seconds(lambda r=res: r.mean_events(TIMES, "trt"), 2)
            for res in (model_of(data, right=right, **MARKOV).fit() for right in ("trt", "trt + x"))
        ]
        model, grid = model_of(data, **MARKOV), np.linspace(0, 3, n)
        observed = seconds(lambda m=model, grid=grid: m.mean_events(grid, "trt"))
        print(
            f"{n} subjects: fitted {spent[0]:.2f} s with shared covariates and {spent[1]:.2f} s "
            f"with distinct ones; observed at {n} times {observed:.3f} s"
        )


STUDIES = {
    "readmission": ("Surv(time, event)", "death", "chemo + sex + dukes", "chemo", {"groups": "id"}),
    "colorectal": (
        "Surv(time0, time1, new.lesions)",
        "state",
        "treatment",
        "treatment",
        {"groups": "id"},
    ),
    "hfaction": (
        "Recur(time, status == 2)",
        "status == 1",
        "trt_ab",
        "trt_ab",
        {"groups": "patid", "min_gap": 0.015},
    ),
}


def studies():
    """Whether the joint model's mean lies within the observed one's band."""
    for name, (response, death, right, by, options) in STUDIES.items():
        data, options = public(name), MARKOV | {"pool_from": 2} | options
        for margin in "weibull", "spline":
            model = smr.DVineModel.from_formula(
                f"{response} ~ {right}", data, terminal=f"{death} ~ {right}", margins=margin,
                terminal_margin=margin, **options,
            )  # fmt: skip
            res = model.fit()
            times = np.linspace(0, np.quantile(res._fit.sample.last_seen, 0.9), 21)[1:]
            inside = []
            for term in None, by:
                seen = model.mean_events(times, term).summary_frame()
                mean = res.mean_events(times, term, standardize=False, nsim=4096).summary_frame()
                within = mean["estimate"].between(seen["ci_lower"], seen["ci_upper"])
                inside.append(f"{within.sum()} of {len(within)}")
            pvalue = counts_test(res._fit).pvalue
            print(f"{name}, {margin}: inside {inside[0]}, by arm {inside[1]}; p = {pvalue:.3f}")


def noise(seeds=8):
    """How far the default number of histories leaves each winner's means from a long run's."""
    warnings.simplefilter("ignore")
    cases = {name: study(name) for name in [*SMALL, "grocery"]}
    cases |= {f"{name} with deaths": study(name, terminal=DEATHS[name]) for name in DEATHS}
    fits = {label: smr.select_model(**each, progress=False).best for label, each in cases.items()}
    deep = smr.DVineModel.from_formula(**study("readmission", **DEEP_VINE))
    fits["readmission, deep vine"] = deep.fit()
    errors = []
    print("The simulation's error in a mean and in its standard error, as fractions of that")
    for label, res in fits.items():
        mean = partial(res.mean_events, two_times(res), ARMS.get(label.split()[0].strip(",")))
        long = mean(nsim=2**19 if label == "grocery" else 2**18, rng=seeds).summary_frame()
        runs = [mean(rng=seed).summary_frame()[["estimate", "se"]] for seed in range(seeds)]
        off = np.abs(np.array(runs) - long[["estimate", "se"]].to_numpy()) / long[["se"]].to_numpy()
        errors.append(off.reshape(-1, 2))
        worst_cell = np.sqrt((off**2).mean(axis=0)).max(axis=0)
        print(f"{label}: root mean square of the worst cell {worst_cell.round(3)}", flush=True)
    errors = np.concatenate(errors)
    print("root mean square", np.sqrt((errors**2).mean(axis=0)).round(3))
    print("within 0.1 and 0.05:", (errors < [0.1, 0.05]).mean(axis=0).round(3))


if __name__ == "__main__":
    parts = {"death": lambda trials=150: coverage(trials, True)}
    parts |= {part.__name__: part for part in (coverage, check, cost, studies, noise)}
    parts[sys.argv[1]](*map(int, sys.argv[2:]))
