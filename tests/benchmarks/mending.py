"""Where mending leads: on the public studies, and from simulated faults whose cause is known.

Run: python tests/benchmarks/mending.py [--samples 100] [--verbose] [faults] [name of a study ...]
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from pasting import fitted, pasted
from public_studies import study
from scipy import stats
from simulated_studies import FORMULA, over_seeds, pooled_vine

import sm_recurrent as smr

TEN = ["asthma", "readmission", "colorectal", "hfaction", "bladder1", "hydraulic", "staph"]
TEN += ["cdisc", "skin", "grocery"]
MOST_STEPS = 12
SUBJECTS = 400
GAPS = 40


def mend_study(name, verbose):
    """Mend the winner of `select_model` until nothing is mendable."""
    res = smr.select_model(**study(name)).best
    steps = []
    began = time.process_time()
    while len(steps) < MOST_STEPS:
        checks = res.check()
        if verbose:
            print(name, checks, sep="\n", flush=True)
        if not checks.mendable:
            break
        row, before, res = checks.mendable[0], res, checks.mend()
        assert res.converged
        steps.append(row if row == "ties" else f"{row} {before.aic - res.aic:.1f}")
    table = checks.table
    kind = "given follow-up" if "as it was" in " ".join(str(checks).split()) else "simulated"
    return {
        "steps, with the gain in AIC": ", ".join(steps),
        "left": ", ".join(table.index[~table["passed"]]),
        "counts": kind if "counts" in table.index else "none",
        "seconds": round(time.process_time() - began, 1),
    }


def two_arms(margins, copula, scale=1.0):
    """`margins` takes the arm, and gives those of the first gap and of the later ones."""

    def sample(seed):
        rng = np.random.default_rng(seed)
        arms = []
        for trt in (0, 1):
            first, later = margins(trt)
            follow_up = stats.uniform(2 * scale, 3 * scale)
            arm = smr.simulate(SUBJECTS // 2, copula, [first] + [later] * GAPS, follow_up, rng)
            arms.append(arm.assign(id=arm["id"] + trt * SUBJECTS, trt=trt))
        return pd.concat(arms, ignore_index=True)

    return sample


def in_whole_days(sampler):
    def sample(seed):
        data = sampler(seed)
        return data.assign(gap=data["gap"].where(data["event"] == 0, np.ceil(data["gap"])))

    return sample


def weibulls(shape=1.0, scale=1.0):
    return lambda trt: [smr.weibull(0.7**trt / scale**shape, shape)] * 2


FRANK = pooled_vine(("frank", 0.3))
#: For each fault: the row that should find it, the records, and what the model has beside `BASE`.
FAULTS = {
    "lognormal gaps as Weibull": (
        "margins",
        two_arms(lambda _: [stats.lognorm(1.0, scale=0.7)] * 2, FRANK),
        {},
    ),
    "Clayton as Gumbel": (
        "copula",
        two_arms(weibulls(), pooled_vine(("clayton", 0.35))),
        {"families": "gumbel"},
    ),
    "two trees as one": (
        "memory",
        two_arms(weibulls(), pooled_vine(("frank", 0.3), ("frank", 0.2))),
        {},
    ),
    "hazard ratio 0.5 in gap 1 alone": (
        "slopes",
        two_arms(lambda trt: [smr.weibull(0.5**trt, 1), smr.weibull(1, 1)], FRANK),
        {},
    ),
    "Weibull power 1.4 in one arm": (
        "slopes",
        two_arms(lambda trt: [smr.weibull(0.7**trt, 1.4**trt)] * 2, FRANK),
        {},
    ),
    "whole days, mean gap 5": ("ties", in_whole_days(two_arms(weibulls(1, 5), FRANK, 5)), {}),
    "whole days, mean gap 40": ("ties", in_whole_days(two_arms(weibulls(0.7, 32), FRANK, 40)), {}),
}
BASE = {"formula": f"{FORMULA} + trt", "groups": "id", "pool_from": 2, "trunc_level": 1}


def mend_fault(data, row, options):
    """Whether the first mendable row is this one, its remedy clears it, and pasting agrees."""
    call = {**BASE, "data": data, **options}
    checks = fitted(call).check()
    if checks.mendable[:1] != [row]:
        return {"first": False, "cleared": False, "all pass": False}
    mended = checks.mend()
    again = fitted(pasted(call, checks.table.loc[row, "advice"])[0])
    after = mended.check()
    return {
        "first": True,
        "cleared": after.table["passed"].get(row, False),
        "all pass": after.passed,
        "pasted": again.params.index.equals(mended.params.index)
        and np.allclose(again.params, mended.params, rtol=1e-6, atol=1e-8),
    }


def faults(samples):
    for name, (row, sampler, options) in FAULTS.items():
        found = over_seeds(
            lambda data, r=row, o=options: mend_fault(data, r, o), sampler, range(samples)
        )
        percent = 100 * pd.DataFrame(found, dtype=float).mean()
        print(f"{name}: {percent.round(1).to_dict()}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["faults", *TEN])
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--verbose", action="store_true", help="print every table of checks")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", smr.DataWarning)
    for part in arguments.parts:
        if part == "faults":
            faults(arguments.samples)
        else:
            print(part, mend_study(part, arguments.verbose), flush=True)


if __name__ == "__main__":
    main()
