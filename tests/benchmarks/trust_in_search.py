"""Whether `select_model` finds what is there and nothing else, and whether its intervals cover.

    python tests/benchmarks/trust_in_search.py [invents] [by_aic] [finds] [covers] [ratio] [samples]

`simulated_studies.py` has the designs. The seeds start at zero, and the criterion's constants were
chosen on others. A share near 90% from 200 samples has a Monte Carlo error of 2 points.
"""

import sys

import numpy as np
import pandas as pd
import simulated_studies as designs
from simulated_studies import FAMILIES, FORMULA, over_seeds, with_each_family

import sm_recurrent as smr

#: The times at which the trial's arms are compared.
TIMES = [1.0, 3.0]


def search(data, formula=FORMULA):
    return smr.select_model(formula, data, "id", progress=False)


def structure(data):
    """The gaps a subject, and the winner's number of trees and `pool_from`."""
    winner = search(data).table.iloc[0]
    archimedean = pd.isna(winner["trunc_level"]) and winner["model"] != "independence"
    trees = 0 if pd.isna(winner["trunc_level"]) else winner["trunc_level"]
    return {
        "gaps": len(data) / data["id"].nunique(),
        "dependent": winner["model"] != "independence",
        "trees": 0 if archimedean else trees,
        "pool_from": winner["pool_from"],
    }


def report(truth, sampler, seeds, condition):
    found = pd.DataFrame(over_seeds(structure, sampler, seeds))
    share = found.eval(condition).mean()
    print(f"| {truth} | {found['gaps'].mean():.1f} | {condition} | {share:.1%} |", flush=True)


def header(*columns):
    print(f"\n| {' | '.join(columns)} |\n" + "| --- " * len(columns) + "|")


def invents(seeds):
    header("Truth", "Gaps a subject", "The winner has", "Samples")
    for subjects in (50, 200, 1000):
        for gaps in (2, 4, 15):
            sampler = designs.independent(subjects, gaps)
            report(f"independence, {subjects} subjects", sampler, seeds, "dependent")
    for family in FAMILIES:
        sampler = designs.one_tree(family, 0.3, 300)
        report(f"one pooled {family} tree", sampler, seeds, "pool_from == 1 and trees == 1")


def by_aic(seeds):
    """How often plain AIC invents dependence, on the samples of `invents` with four gaps."""

    def is_dependent(data):
        found = smr.select_model(FORMULA, data, "id", criterion="aic", progress=False)
        return found.table["model"][0] != "independence"

    header("Subjects", "The winner by AIC has dependence")
    for subjects in (50, 200):
        share = pd.Series(over_seeds(is_dependent, designs.independent(subjects, 4), seeds)).mean()
        print(f"| {subjects} | {share:.1%} |", flush=True)


def finds(seeds):
    header("Truth", "Gaps a subject", "The winner has", "Samples")
    for family in FAMILIES:
        report(f"{family}, tau 0.15", designs.one_tree(family, 0.15, 150), seeds, "dependent")
    report("a second tree", with_each_family(designs.two_trees, 400), seeds, "trees >= 2")
    report(
        "a slow first gap", with_each_family(designs.slow_first_gap, 400), seeds, "pool_from >= 2"
    )


def first_tau(data):
    """Whether a Weibull fit's first tau covers, and the winner's with its estimate and error."""

    def covers(row):
        return row["tau_lower"] <= 0.4 <= row["tau_upper"]

    weibull = smr.DVineModel.from_formula(FORMULA, data, groups="id", families="gumbel").fit()
    chosen = search(data).best.dependence_table().iloc[0]
    return {
        "weibull": covers(weibull.dependence_table().iloc[0]),
        "chosen": covers(chosen),
        "tau": chosen["tau"],
        "error": chosen["tau_se"],
        "gumbel": chosen["family"] == "gumbel",
    }


def covers(seeds):
    header("Margins", "Weibull fit covers", "Winner covers", "Tau", "SD", "Error", "Gumbel chosen")
    for name, margin in designs.MARGINS.items():
        found = pd.DataFrame(over_seeds(first_tau, designs.three_gaps(margin), seeds))
        mean = found.mean()
        print(
            f"| {name} | {mean['weibull']:.1%} | {mean['chosen']:.1%} | {mean['tau']:.3f} "
            f"| {found['tau'].std():.4f} | {mean['error']:.4f} | {mean['gumbel']:.0%} |",
            flush=True,
        )


def true_ratio(family):
    """The ratio of the arms' mean counts, among 200,000 subjects each who are followed in full."""
    vine = designs.pooled_vine((family, 0.3))
    means = []
    for margin in (designs.MARGIN, designs.TREATED):
        data = smr.simulate(200_000, vine, [margin] * designs.MOST_GAPS, max(TIMES), rng=1)
        events = data.loc[data["event"] == 1, "stop"]
        means.append(np.array([(events <= time).sum() for time in TIMES]))
    return means[1] / means[0]


def ratio_of_means(data):
    best = search(data, "Surv(gap, event) ~ trt").best
    return best.mean_events(TIMES, by="trt", rng=1).contrast("ratio")


def ratio(seeds):
    truths = [true_ratio(family) for family in FAMILIES]
    found = over_seeds(ratio_of_means, with_each_family(designs.trial, 300), seeds)
    found = pd.concat(
        frame.assign(truth=truths[seed % len(FAMILIES)])
        for seed, frame in zip(seeds, found, strict=True)
    )
    found["covers"] = found.eval("ci_lower <= truth <= ci_upper")
    header("Time", "True ratio", "Mean estimate", "Covers")
    for time, rows in found.groupby("time"):
        mean = rows.mean()
        print(f"| {time:g} | {mean['truth']:.3f} | {mean['estimate']:.3f} | {mean['covers']:.1%} |")


if __name__ == "__main__":
    samples = next((int(each) for each in sys.argv[1:] if each.isdigit()), 200)
    every_part = (invents, by_aic, finds, covers, ratio)
    for part in [part for part in every_part if part.__name__ in sys.argv] or every_part:
        part(range(samples))
