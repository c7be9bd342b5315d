"""Bias, coverage and false alarms with a covariate that changes within gaps.

Run: python tests/benchmarks/changing_covariates.py [--samples 1000]

`tests/seasons.py` describes the study. It is fitted as it is, and with each gap's first season.
"""

import argparse
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from simulated_studies import over_seeds

sys.path.append(str(Path(__file__).parents[1]))
import seasons

SUBJECTS = 300


def intervals(res):
    """The estimate and its limits, for each true value."""
    slopes = pd.concat([res.params, res.conf_int()], axis=1).loc[["season", "trt"]]
    return np.vstack([slopes, res.dependence_table()[["tau", "tau_lower", "tau_upper"]]])


def measure(data):
    gap = data.groupby("id")["event"].cumsum() - data["event"]
    held = data.assign(season=data.groupby(["id", gap])["season"].transform("first"))
    res = seasons.model(data).fit()
    return intervals(res), intervals(seasons.model(held).fit()), res.check().passed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    seeds = range(parser.parse_args().samples)
    *fits, passed = zip(
        *over_seeds(measure, partial(seasons.records, SUBJECTS), seeds), strict=True
    )
    truth = pd.Series(seasons.TRUTH)
    for name, found in zip(["Current values", "Each gap's first values"], fits, strict=True):
        estimate, lower, upper = np.moveaxis(found, 2, 0)
        covers = 100 * ((lower <= truth.to_numpy()) & (upper >= truth.to_numpy())).mean(axis=0)
        table = pd.DataFrame({"truth": truth, "mean": estimate.mean(axis=0), "covers": covers})
        print(f"{name}\n{table.round(3)}\n")
    print(f"The true model passes all checks in {np.mean(passed):.1%} of the samples.")


if __name__ == "__main__":
    main()
