"""Bias and coverage with a terminal event, rounded times, delayed entry and sampling weights.

    python tests/benchmarks/intervals.py [death | rounding | chain | entry | weights] [samples]

Each study fits the model that allows for the way in which the records arose, and beside it the one
that ignores it.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import sm_recurrent as smr

TAU, RHO, SLOPE, DEATH_SLOPE, DEATH_TAU = 0.4, 0.7, -0.4, 0.5, 0.4
VINE = smr.DVine(["gumbel", "gumbel"], tau=[[TAU, TAU]])
MEDIAN = np.log(2) ** (1 / RHO)


def trial(n, rng, copula=VINE, gaps=3, follow_up=4.0, death=None):
    """Two arms of n subjects in all."""
    arms = []
    for trt in 0, 1:
        margins, options = [smr.weibull(np.exp(SLOPE * trt), RHO)] * gaps, {}
        if death:
            options["terminal"] = smr.weibull(death * np.exp(DEATH_SLOPE * trt), 1.2)
            options["terminal_copula"] = smr.DVine(["frank"], tau=DEATH_TAU)
        arm = smr.simulate(n // 2, copula, margins, follow_up, rng, **options)
        arms.append(arm.assign(id=arm["id"] + trt * n, trt=trt))
    return pd.concat(arms, ignore_index=True)


def estimates(data, truth, **options):
    """For each quantity in `truth`: its error, and whether its 95% interval covers it."""
    options = options if "pool_from" in options else {"families": VINE.families, **options}
    res = smr.DVineModel.from_formula("Surv(gap, event) ~ trt", data, groups="id", **options).fit()
    taus = res.dependence_table()[["tau", "tau_lower", "tau_upper"]].rename("tau {}".format)
    table = pd.concat([res.params, res.conf_int()], axis=1).set_axis(taus.columns, axis=1)
    table = pd.concat([table, taus])
    return {
        name: (
            table["tau"][name] - true,
            table["tau_lower"][name] <= true <= table["tau_upper"][name],
        )
        for name, true in truth.items()
        if name in table.index and res.converged
    }


def death(rng):
    """400 subjects, of whom about 30% die"""
    chain = smr.DVine("frank", 1, tau=0.2, pool_from=1)
    data = trial(400, rng, chain, 500, 2.0, 0.12)
    truth = {"trt": SLOPE, "terminal_trt": DEATH_SLOPE, "tau terminal": DEATH_TAU, "lambda_1": 1.0}
    options = {"pool_from": 1, "trunc_level": 1}
    return {
        "terminal": estimates(data, truth, terminal="death ~ trt", **options),
        "death as censoring": estimates(data, truth, **options),
    }


TRUTH = {"tau 1,2": TAU, "tau 2,3": TAU, "rho_1": RHO, "trt": SLOPE}


def rounding(rng):
    """500 subjects, with times rounded to a third of the median gap"""
    data, step, found = trial(500, rng), MEDIAN / 3, {}
    for kind, how in ("up", np.ceil), ("nearest", np.rint):
        gaps = data["gap"].where(data["event"] == 0, how(data["gap"] / step) * step)
        found[f"gaps {kind}, resolution"] = estimates(
            data.assign(gap=gaps), TRUTH, resolution=step, rounding=kind
        )
        if kind == "up":
            found["gaps up, taken as exact"] = estimates(data.assign(gap=gaps), TRUTH)
    offset = rng.random(1000)[data["id"] - 1]
    dated = data.assign(
        gap=step
        * (np.floor(data["stop"] / step + offset) - np.floor(data["start"] / step + offset))
    )
    found["dates, resolution"] = estimates(dated, TRUTH, resolution=step)
    return found


def chain(rng):
    """The same rounding of one pooled Gumbel tree, on histories of any length"""
    data = trial(500, rng, smr.DVine("gumbel", 1, tau=TAU, pool_from=1), 500)
    step, truth = MEDIAN / 3, {"tau 1,2": TAU, "rho_1": RHO, "trt": SLOPE}
    data["gap"] = data["gap"].where(data["event"] == 0, np.ceil(data["gap"] / step) * step)
    options = {"families": "gumbel", "pool_from": 1, "trunc_level": 1}
    return {
        "gaps up, resolution": estimates(data, truth, resolution=step, rounding="up", **options),
        "gaps up, taken as exact": estimates(data, truth, **options),
    }


def entry(rng):
    """1,000 subjects, of whom those without an event before a uniform entry time are seen"""
    data = trial(1000, rng)
    data["entry"] = rng.uniform(-0.3, 1.0, 2000).clip(0)[data["id"] - 1] * (data["start"] == 0)
    data = data[~data["id"].isin(data["id"][data["gap"] <= data["entry"]])]
    return {"entry": estimates(data, TRUTH, entry="entry"), "ignored": estimates(data, TRUTH)}


def weights(rng):
    """1,000 subjects, of whom a third are kept unless their first gap is short"""
    data = trial(1000, rng)
    chance = np.where(data.groupby("id")["gap"].transform("first") < MEDIAN, 1.0, 1 / 3)
    data = data.assign(w=1 / chance)[rng.random(2000)[data["id"] - 1] < chance]
    return {
        "prob_weights": estimates(data, TRUTH, prob_weights="w"),
        "ignored": estimates(data, TRUTH),
    }


def main(studies, samples):
    for study in studies:
        runs = [study(np.random.default_rng(seed)) for seed in range(samples)]
        print(f"\n{study.__doc__}; {samples} samples\n| Fit | Of | Fits | Bias | Coverage |")
        for fit in runs[0]:
            for name in runs[0][fit]:
                error, covered = np.array([run[fit][name] for run in runs if run[fit]]).T
                cells = fit, name, len(error), f"{error.mean():.3f}", f"{covered.mean():.1%}"
                print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # a fit that did not converge is counted out
    studies = [rounding, chain, entry, weights, death]
    chosen = [s for s in studies if s.__name__ in sys.argv[1:2]]
    main(chosen or studies, int(sys.argv[2]) if sys.argv[2:] else 500)
