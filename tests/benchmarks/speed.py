"""Time the package beside what users would use instead. Needs the bench extra and the public data.

    python tests/benchmarks/speed.py [name ...]

Both sides run in this process on one thread, warmed up and in alternation, after a check that
they reach the same estimates. Our side is timed from the data frame to the answer. A ratio is
the median over the rounds, so a slow moment of the machine hits both sides alike.
"""

import os
import sys
import time
from itertools import product
from pathlib import Path
from typing import NamedTuple

import lifelines
import numpy as np
import pandas as pd
import pyvinecopulib as pv
import surpyval
import textbook
from numpy.testing import assert_allclose
from surpyval.multivariate import Frank
from threadpoolctl import threadpool_limits

import sm_recurrent as smr

FGG = ["frank", "gumbel", "gumbel"]
ROUNDS = 9
ASTHMA = smr.datasets.load_asthma()
COLUMNS = textbook.wide(ASTHMA, 4)


def vine(families=FGG, data=ASTHMA):
    return smr.DVineModel.from_formula("Surv(gap, event) ~ 1", data, groups="id", families=families)


def check_against_textbook(res, columns, families):
    llf, params = textbook.fit(columns, families)
    assert_allclose(res.llf, llf, atol=0.002)
    assert_allclose(res.params, params, atol=0.02)


def asthma():
    """Asthma, four gaps, with standard errors | the textbook fit, without errors"""
    check_against_textbook(vine().fit(), COLUMNS, FGG)
    return lambda: vine().fit().bse, lambda: textbook.fit(COLUMNS, FGG), 1


def two_gaps():
    """Asthma, two censored gaps, Frank and Weibull | SurPyval"""
    times, events = (np.column_stack(part) for part in zip(*textbook.wide(ASTHMA, 2), strict=True))
    margins = [surpyval.Weibull, surpyval.Weibull]

    def theirs():
        return Frank.fit(times, c=1 - events, margins=margins, how="MLE")

    # Frank's copula is the same for survival and for distribution functions.
    assert_allclose(vine(["frank"]).fit().params["theta_1_2"], theirs().params[0], atol=0.005)
    return lambda: vine(["frank"]).fit().params, theirs, 1


def weibull():
    """One Weibull regression with standard errors | lifelines"""
    first = ASTHMA.groupby("id").head(1)

    def ours():
        options = {"groups": "id", "family": "independence", "max_gaps": 1}
        res = smr.ArchimedeanModel.from_formula("Surv(gap, event) ~ trt", first, **options).fit()
        return res.params, res.bse

    def theirs():
        return lifelines.WeibullAFTFitter().fit(first, "gap", "event", formula="trt")

    params, other = ours()[0], theirs().params_
    assert_allclose(-params["trt"] / params["rho_1"], other["lambda_", "trt"], atol=0.001)
    return ours, theirs, 1


def uncensored(n):
    truth = smr.DVine(["clayton", "frank", "gumbel"], tau=[[0.5] * 3, [0.25] * 2, [0.167]])
    data = smr.simulate(n, truth, [smr.weibull(1, 1.5)] * 4, rng=1)
    times = data["gap"].to_numpy().reshape(n, 4)
    copula = smr.DVine(truth.families)

    def model():
        formula = "Surv(gap, event) ~ 1"
        return smr.TwoStageModel.from_formula(formula, data, groups="id", copula=copula)

    def fitted(u):
        pairs = [[pv.Bicop(getattr(pv.BicopFamily, f)) for f in tree] for tree in truth.families]
        other = pv.Vinecop.from_structure(pv.DVineStructure([1, 2, 3, 4]), pair_copulas=pairs)
        other.fit(u, pv.FitControlsBicop(parametric_method="mle", num_threads=1))
        return other

    other = fitted(model().pseudo_observations.to_numpy().reshape(n, 4))
    theta = [parameter.item() for tree in other.parameters for parameter in tree]
    assert_allclose(model().fit("sequential").params, theta, atol=0.002)
    return lambda: model().fit("sequential").params, lambda: fitted(pv.to_pseudo_obs(-times)), 1


def large_two_stage():
    """Uncensored sequential two-stage vine, 100,000 subjects | pyvinecopulib"""
    return uncensored(100_000)


def small_two_stage():
    """The same with 500 subjects | pyvinecopulib"""
    return uncensored(500)


def in_turn(cases):
    """The textbook fit of the next case at each call."""
    turns = iter(cases * ROUNDS * 10)
    return lambda: textbook.fit(*next(turns))


def bootstrap():
    """250 bootstrap replicates | as many textbook fits"""
    samples = [vine().fit().simulate(rng=seed) for seed in range(ROUNDS)]
    cases = [(textbook.wide(sample, 4), FGG) for sample in samples]
    check_against_textbook(vine(data=samples[0]).fit(), *cases[0])
    return lambda: vine().fit().bootstrap(250, rng=1, progress=False).bse, in_turn(cases), 250


def search():
    """The search over 31 candidates | as many textbook fits"""
    cases = [(COLUMNS, names) for names in product(textbook.START, repeat=3)][1::3]
    table = vine().select().table.set_index("model")
    assert_allclose(table["llf"][", ".join(cases[0][1])], textbook.fit(*cases[0])[0], atol=0.002)
    return lambda: vine().select(progress=False).table, in_turn(cases), 31


def terminal():
    """Readmission without a terminal event, with errors | the same with one"""
    data = pd.read_csv(Path(os.environ["SM_RECURRENT_DATA"], "readmission.csv"))
    right = "chemo + sex + dukes"

    def fit(**options):
        options |= {"groups": "id", "pool_from": 2, "trunc_level": 1}
        return (
            smr.DVineModel.from_formula(f"Surv(time, event) ~ {right}", data, **options).fit().bse
        )

    return fit, lambda: fit(terminal=f"death ~ {right}"), 1


def seconds(work):
    """The mean time of a call, over at least a tenth of a second."""
    calls, start = 0, time.process_time()
    while (spent := time.process_time() - start) < 0.1:
        work()
        calls += 1
    return spent / calls


class Measured(NamedTuple):
    """The median times in ms, their ratio with its quartiles, and the fits in our time."""

    ours: float
    theirs: float
    low: float
    ratio: float
    high: float
    fits: int


def measured(case):
    ours, theirs, fits = case()
    ours(), theirs()
    times = np.array([(seconds(ours), fits * seconds(theirs)) for _ in range(ROUNDS)])
    ratios = np.quantile(times[:, 1] / times[:, 0], [0.25, 0.5, 0.75])
    return Measured(*1000 * np.median(times, axis=0), *ratios, fits)


def main(names):
    print("| Work | Beside | Ours (ms) | Theirs (ms) | Ratio | Quartiles |\n" + "| --- " * 6 + "|")
    everything = [asthma, two_gaps, weibull, large_two_stage, small_two_stage, bootstrap, search]
    everything.append(terminal)
    each_fit = {}
    for case in (case for case in everything if not names or case.__name__ in names):
        mine, other, low, ratio, high, fits = measured(case)
        each_fit[case.__name__] = mine / fits
        print(
            f"| {case.__doc__} | {mine:.1f} | {other:.1f} | {ratio:.1f}x "
            f"| {low:.1f} to {high:.1f} |",
            flush=True,
        )
    for name in {"bootstrap", "search"} & set(each_fit) if "asthma" in each_fit else ():
        print(
            f"One fit of the {name} costs {each_fit[name] / each_fit['asthma']:.2f} "
            "of a fit from the formula."
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main(sys.argv[1:])
