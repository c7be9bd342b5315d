"""The simulation from which the constants of `criterion="sparse"` come.

    python tests/benchmarks/charges.py [subjects] [charges] [samples]

Its seeds start at a million, and `trust_in_search.py` judges the constants on others.

subjects
    An edge needs the fewest subjects, in steps of ten, with which the 95% interval of the winner's
    first tau covers in 90% of the samples whose winner has one. The gaps have tau 0.4: one pair of
    them a subject, or ten that share a frailty.
charges
    TREE is the lowest whole number with which no setting of independent gaps gets dependence in
    over 5% of the samples. MARGIN is then the lowest with which one pooled tree gets a needless
    margin in at most 5%. Each sample is searched under the lowest and the highest charges, and all
    those candidates are ranked under each pair of charges.
"""

import sys
from unittest import mock

import numpy as np
import pandas as pd
from simulated_studies import FORMULA, MARGIN, independent, one_tree, over_seeds, with_each_family

import sm_recurrent as smr
from sm_recurrent.search.criteria import Sparse

FIRST_SEED = 1_000_000
TAU = 0.4
TREE_CHARGES = range(4)
MARGIN_CHARGES = range(6)


def search(data, criterion):
    with mock.patch.dict("sm_recurrent.search.criteria.CRITERIA", sparse=criterion):
        return smr.select_model(FORMULA, data, "id", progress=False)


def one_pair(family, subjects):
    return lambda seed: smr.simulate(subjects, smr.DVine(family, tau=TAU), [MARGIN] * 2, rng=seed)


def shared_frailty(family, subjects):
    copula = smr.Archimedean(family, tau=TAU)
    return lambda seed: smr.simulate(subjects, copula, [MARGIN] * 10, rng=seed)


def covers(data):
    """Whether the winner's first tau covers, if an edge needs no subjects. NaN if it has none."""
    table = search(data, Sparse(least_subjects=0)).best.dependence_table()
    if table.empty or table["family"].iloc[0] == "independence":
        return np.nan
    return table["tau_lower"].iloc[0] <= TAU <= table["tau_upper"].iloc[0]


def subjects(seeds):
    print("| Subjects | One pair: found | covers | A shared frailty: found | covers |")
    print("| --- " * 5 + "|")
    for count in (5, 10, 20):
        cells = []
        for design in (one_pair, shared_frailty):
            found = pd.Series(
                over_seeds(covers, with_each_family(design, count), seeds), dtype=float
            )
            cells += [f"{found.notna().mean():.0%}", f"{found.mean():.0%}"]
        print(f"| {count} | {' | '.join(cells)} |", flush=True)


def winners(data):
    """For each pair of charges, the winner's number of trees and its `pool_from`."""
    tables = []
    for tree, margin in [(0, 0), (max(TREE_CHARGES), max(MARGIN_CHARGES))]:
        table = search(data, Sparse(tree, margin)).table.query("converged")
        trees = (
            table["trunc_level"].fillna(1).astype(int).where(table["model"] != "independence", 0)
        )
        table = table.assign(trees=trees, depth=trees * (trees + 1) / 2)
        table["score"] -= tree * table["depth"] + margin * (table["pool_from"] - 1)
        tables.append(table)
    table = pd.concat(tables, ignore_index=True)
    rows = []
    for tree in TREE_CHARGES:
        for margin in MARGIN_CHARGES:
            score = table["score"] + tree * table["depth"] + margin * (table["pool_from"] - 1)
            rows.append([tree, margin, *table.loc[score.idxmin(), ["trees", "pool_from"]]])
    return pd.DataFrame(rows, columns=["TREE", "MARGIN", "trees", "pool_from"])


def charges(seeds):
    def report(title, sampler, *conditions):
        found = pd.concat(over_seeds(winners, sampler, seeds))
        for condition in conditions:
            shares = found.eval(condition).groupby([found["TREE"], found["MARGIN"]]).mean()
            print(f"\n{title}: per cent with {condition}")
            print((100 * shares).round(1).unstack().to_string(), flush=True)

    for count, gaps in [(50, 4), (50, 15), (200, 2), (200, 4), (1000, 4)]:
        report(
            f"Independence, {count} subjects, {gaps} gaps", independent(count, gaps), "trees > 0"
        )
    pooled_tree = with_each_family(one_tree, 0.3, 300)
    report("One pooled tree", pooled_tree, "pool_from > 1", "trees > 1")
    report("Tau 0.15, 150 subjects", with_each_family(one_tree, 0.15, 150), "trees > 0")


if __name__ == "__main__":
    samples = next((int(each) for each in sys.argv[1:] if each.isdigit()), 200)
    parts = [part for part in (subjects, charges) if part.__name__ in sys.argv]
    for part in parts or (subjects, charges):
        part(range(FIRST_SEED, FIRST_SEED + samples))
