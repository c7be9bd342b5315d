"""Two cautions from the readmission data, which SM_RECURRENT_DATA must hold.

    python tests/benchmarks/readmission.py [frailty] [extrapolation]

frailty
    The AICs of vines with a terminal event, and of joint frailty models.
extrapolation
    The means of a deep vine and of its first tree, and their shares beyond the longest history.
"""

import sys
import warnings

from joint_frailty import joint_frailty_aic
from public_studies import DEATHS, read, study
from waits import DEEP_VINE

import sm_recurrent as smr

DAYS = [365, 730, 1460]


def fit(**options):
    return smr.DVineModel.from_formula(**study("readmission", **options)).fit()


def frailty():
    gumbel = {"families": "gumbel", "terminal": DEATHS["readmission"], "terminal_family": "gumbel"}
    cases = [("weibull", 1, 1), ("weibull", 2, 1), ("weibull", 2, 2), ("spline", 2, 2)]
    for margins, pool_from, trees in cases:
        res = fit(margins=margins, pool_from=pool_from, trunc_level=trees, **gumbel)
        print(
            f"{margins}, pool_from={pool_from}, trunc_level={trees}: "
            f"AIC {res.aic:.1f} with {len(res.params)} parameters"
        )
    for kind, first_apart in ("gamma", False), ("lognormal", False), ("gamma", True):
        aic, count = joint_frailty_aic(read("readmission.csv"), kind, first_apart)
        print(
            f"{kind} frailty, first gap apart {first_apart}: AIC {aic:.1f} with {count} parameters"
        )


def extrapolation():
    first_tree = DEEP_VINE | {"families": DEEP_VINE["families"][:1]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of the shares that are printed
        for name, options in {"Four trees": DEEP_VINE, "The first alone": first_tree}.items():
            res = fit(**options)
            means = res.mean_events(DAYS, nsim=8192)
            estimates = means.summary_frame()["estimate"].round(2).tolist()
            print(f"{name}: {estimates}, shares {means._curves.beyond_records.round(2)}")
    # Its warning gives the mean that is weighted for those who leave early.
    print("Observed:", res.model.mean_events(DAYS).summary_frame()["estimate"].round(2).tolist())


if __name__ == "__main__":
    every_part = (frailty, extrapolation)
    for part in [part for part in every_part if part.__name__ in sys.argv] or every_part:
        part()
