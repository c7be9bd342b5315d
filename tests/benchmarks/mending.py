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
from simulated_faults import BASE, FAULTS
from simulated_studies import over_seeds

import sm_recurrent as smr

TEN = ["asthma", "readmission", "colorectal", "hfaction", "bladder1", "hydraulic", "staph"]
TEN += ["cdisc", "skin", "grocery"]
MOST_STEPS = 12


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
