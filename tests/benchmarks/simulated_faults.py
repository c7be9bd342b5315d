"""Trials of 400 subjects in which one thing is wrong with the model `BASE`."""

import numpy as np
import pandas as pd
from scipy import stats

import sm_recurrent as smr

SUBJECTS = 400
GAPS = 40


def pooled_vine(family, *taus):
    return smr.DVine([[family]] * len(taus), tau=[[tau] for tau in taus], pool_from=1)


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


FRANK = pooled_vine("frank", 0.3)
#: For each fault: the row that should find it, the records, and what the model has beside `BASE`.
FAULTS = {
    "lognormal gaps as Weibull": (
        "margins",
        two_arms(lambda _: [stats.lognorm(1.0, scale=0.7)] * 2, FRANK),
        {},
    ),
    "Clayton as Gumbel": (
        "copula",
        two_arms(weibulls(), pooled_vine("clayton", 0.35)),
        {"families": "gumbel"},
    ),
    "two trees as one": (
        "memory",
        two_arms(weibulls(), pooled_vine("frank", 0.3, 0.2)),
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
BASE = {"formula": "Surv(gap, event) ~ trt", "groups": "id", "pool_from": 2, "trunc_level": 1}
