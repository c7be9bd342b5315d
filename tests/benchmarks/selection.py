"""What the searches find on the public data, and what they cost.

    python tests/benchmarks/selection.py [models] [terminal] [select] [candidates] [long]

SM_RECURRENT_DATA names the folder of the data. `candidates` uses only calls of release 0.1.0, whose
`select` fitted each candidate by itself: with that release installed, it gives that search's time.
"""

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import sm_recurrent as smr

#: By file: the formula and the other arguments.
STUDIES = {
    "asthma.txt": ("Surv(start / 365.25, stop / 365.25, event) ~ trt", {"groups": "id"}),
    "readmission.csv": ("Surv(time, event) ~ chemo + sex + dukes", {"groups": "id"}),
    "colorectal.csv": ("Surv(time0, time1, new.lesions) ~ treatment", {"groups": "id"}),
    "hfaction.csv": (
        "Recur(time, status == 2) ~ trt_ab + age60",
        {"groups": "patid", "min_gap": 0.016},
    ),
    "hydraulic.csv": ("Surv(gap, event) ~ 1", {"groups": "machine"}),
    "fert.csv": ('Surv(next.ivl, event) ~ I(ses == "farmer")', {"groups": "id"}),
}


def study(name, **more):
    path, (formula, options) = Path(os.environ["SM_RECURRENT_DATA"], name), STUDIES[name]
    data = smr.datasets.load_asthma(path) if name == "asthma.txt" else pd.read_csv(path)
    return {"formula": formula, "data": data, **options, **more}


def timed(work, **arguments):
    start = time.process_time()
    return work(**arguments), time.process_time() - start


def fit(**arguments):
    return smr.DVineModel.from_formula(**arguments).fit()


def pooled_fit(name):
    """A pooled Frank fit from the formula, and the median of its times."""
    runs = [timed(fit, **study(name, pool_from=2)) for _ in range(5)]
    return runs[0][0], np.median([seconds for _, seconds in runs])


def models():
    print("| Data | Pooled Frank AIC | Chosen AIC | Candidates | Seconds | In pooled fits |")
    print("| --- " * 6 + "|")
    for name in STUDIES:
        pooled, unit = pooled_fit(name)
        found, seconds = timed(smr.select_model, **study(name, progress=False))
        print(
            f"| {name} | {pooled.aic:.1f} | {found.best.aic:.1f} | {len(found.table)} "
            f"| {seconds:.1f} | {seconds / unit:.0f} |",
            flush=True,
        )


def terminal():
    arguments = study("readmission.csv", terminal="death ~ chemo + sex + dukes")
    found, seconds = timed(smr.select_model, progress=False, **arguments)
    family = found.table["terminal_family"][0]
    call = found.call.replace(f"terminal_family={family!r}", "terminal_family='independence'")
    apart = eval(call, {"smr": smr, "data": arguments["data"]}).fit()
    print(
        f"With deaths: {seconds:.0f} s, AIC {found.best.aic:.1f} under {family}, and "
        f"{apart.aic:.1f} under independence."
    )


def select():
    model = smr.DVineModel.from_formula(**study("hfaction.csv"))
    print(f"One fit: {timed(model.fit)[1] / pooled_fit('hfaction.csv')[1]:.1f} pooled fits.")
    found, seconds = timed(model.select, progress=False)
    print(f"select: {len(found.table)} candidates in {seconds:.0f} s, AIC {found.best.aic:.3f}.")


def candidates():
    drawn = np.random.default_rng(0).choice(["clayton", "gumbel", "frank"], (4, 7)).tolist()
    each = np.mean([timed(fit, **study("hfaction.csv", families=names))[1] for names in drawn])
    print(f"{each:.2f} s a candidate, so {each * 3**7:.0f} s for all of them one by one.")


def long():
    truth = smr.DVine("frank", 1, tau=0.3)
    data = smr.simulate(100, truth, [smr.weibull(1, 1.5)] * 20, rng=1)
    res, seconds = timed(fit, formula="Surv(gap, event) ~ 1", data=data, groups="id", max_gaps=20)
    print(f"20 gaps of 100 subjects: {seconds:.1f} s, log-likelihood {res.llf:.3f}.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)  # of max_gaps, and of the long search
    with threadpool_limits(1):
        for part in (models, terminal, select, candidates, long):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part()
