"""How often the ratio of means covers the truth in a negative binomial trial of 600 subjects.

Run: python tests/benchmarks/shape.py [--samples 200]
"""

import argparse

import numpy as np
import pandas as pd
from simulated_studies import negative_binomial, over_seeds

import sm_recurrent as smr

TIMES = [0.5, 1, 2]
TRUTH = 0.6


def ratios(data, shape):
    """The estimate, the lower and the upper limit at each time."""
    model = smr.ArchimedeanModel.from_formula(
        "Recur(time, event) ~ trt", data, groups="id", margins="spline", pool_from=1, shape=shape
    )
    table = model.fit().mean_events(TIMES, by="trt").contrast("ratio")
    return table[["estimate", "ci_lower", "ci_upper"]].to_numpy().T


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=200)
    seeds = range(parser.parse_args().samples)
    for shape in ("~ trt", None):
        found = over_seeds(lambda data, s=shape: ratios(data, s), negative_binomial(600), seeds)
        estimate, lower, upper = np.moveaxis(found, 1, 0)
        covers = 100 * ((lower <= TRUTH) & (upper >= TRUTH)).mean(axis=0)
        table = pd.DataFrame({"ratio": estimate.mean(axis=0), "covers": covers}, TIMES)
        print(f"shape={shape!r}\n{table.round(3)}\n", flush=True)


if __name__ == "__main__":
    main()
