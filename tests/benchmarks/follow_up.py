"""What fires, and what passes, where subjects quit after events and where nobody does.

Run: python tests/benchmarks/follow_up.py [--samples 200]
"""

import argparse
import warnings
from itertools import product

import pandas as pd
from mean_events import trial as short_trial
from numpy.random import default_rng
from simulated_studies import over_seeds, quitting, trial

import sm_recurrent as smr
from sm_recurrent.checks.run import run_checks

RIGHT = {"groups": "id", "families": "frank", "pool_from": 1, "trunc_level": 1}
FORMULA = "Surv(gap, event) ~ trt"
#: The share who quit after each event, and how long they then stay on average, in mean gaps.
QUITTING = {"nobody": (0.0, 0.0), "15% at once": (0.15, 0.0), "15% a little later": (0.15, 0.3)}


def counts_fails(data, **options):
    res = smr.DVineModel.from_formula(FORMULA, data, **RIGHT, **options).fit()
    return not run_checks(res._fit, only=["counts"]).findings["counts"].passed


def fires(data):
    model = smr.DVineModel.from_formula(FORMULA, data, **RIGHT)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.mean_events([1, 2, 3], by="trt")
    two_stage = smr.TwoStageModel.from_formula(FORMULA, data, groups="id", max_gaps=3).fit()
    return {
        "follow_up": model.describe().follow_up.pvalue < 0.01,
        "warning": any("chance of staying" in str(each.message) for each in caught),
        "two-stage row": not run_checks(two_stage._fit, only=["follow_up"])[0]["follow_up"].passed,
        "counts": counts_fails(data),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=200)
    seeds = range(parser.parse_args().samples)
    for name, how in QUITTING.items():
        found = over_seeds(fires, quitting(trial("frank", 1000), *how), seeds)
        print(f"1,000 subjects, {name}:", (100 * pd.DataFrame(found).mean()).to_dict(), flush=True)
    for subjects, (name, how) in product([300, 1000], QUITTING.items()):
        sampler = quitting(lambda seed, n=subjects: short_trial(n, default_rng(seed)), *how)
        found = over_seeds(
            lambda data: {m: counts_fails(data, margins=m) for m in ("weibull", "exponential")},
            sampler,
            seeds,
        )
        print(
            f"counts, {subjects}, {name}:", (100 * pd.DataFrame(found).mean()).to_dict(), flush=True
        )


if __name__ == "__main__":
    main()
