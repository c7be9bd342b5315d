"""Write the simulated trial that `load_example` returns."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import sm_recurrent as smr

rng = np.random.default_rng(2026)
vine = smr.DVine(["clayton", "gumbel"], tau=[[0.4, 0.5], [0.2]])
arms = []
for trt, ratio in enumerate([1.0, 0.6]):
    margins = [smr.weibull(lam * ratio, 1.3) for lam in (1.0, 1.5, 2.0)]
    arm = smr.simulate(150, vine, margins, stats.uniform(1.0, 6.0), rng)
    arms.append(arm.assign(id=2 * arm["id"] - 1 + trt, trt=trt))
data = pd.concat(arms).sort_values("id", kind="stable")
data["age"] = rng.normal(58, 11, 300).round().astype(int)[data["id"] - 1]
data["centre"] = rng.integers(1, 21, 300)[data["id"] - 1]
data[["start", "stop"]] = data[["start", "stop"]].round(5)
data["gap"] = (data["stop"] - data["start"]).round(5)

path = Path(__file__).parents[1] / "sm_recurrent" / "datasets" / "simulated_trial.csv"
columns = ["id", "trt", "age", "centre", "start", "stop", "gap", "event"]
path.write_text("# A simulated trial. No subject is real.\n" + data[columns].to_csv(index=False))
