"""Write the simulated trials that `load_example` and `load_terminal_example` return."""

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


def write(table, name):
    path = Path(__file__).parents[1] / "sm_recurrent" / "datasets" / name
    path.write_text("# A simulated trial. No subject is real.\n" + table.to_csv(index=False))


write(data[["id", "trt", "age", "centre", "start", "stop", "gap", "event"]], "simulated_trial.csv")

rng = np.random.default_rng(2027)
chain, root = smr.DVine("frank", 1, tau=0.25, pool_from=1), smr.DVine(["frank"], tau=0.35)
arms = []
for trt, (gaps, deaths) in enumerate([(1.0, 1.0), (0.6, 0.8)]):
    margins, life = [smr.weibull(gaps, 0.9)] * 200, smr.weibull(0.1 * deaths, 1.3)
    arm = smr.simulate(125, chain, margins, stats.uniform(2.0, 2.0), rng, life, root)
    arms.append(arm.assign(id=2 * arm["id"] - 1 + trt, trt=trt))
data = pd.concat(arms).sort_values("id", kind="stable")
data[["start", "stop"]] = data[["start", "stop"]].round(6)
data["gap"] = (data["stop"] - data["start"]).round(6)
write(data[["id", "trt", "start", "stop", "gap", "event", "death"]], "simulated_deaths.csv")

# The tutorial's trial, as two tables with dates. Times are in years until they become dates.
rng = np.random.default_rng(2028)
chain, root = smr.DVine("gumbel", 1, tau=0.25, pool_from=1), smr.DVine(["frank"], tau=0.3)
arms = []
for number, (arm, first, later) in enumerate([("control", 1.0, 1.0), ("drug", 0.45, 0.9)]):
    margins = [smr.weibull(first, 1.1)] + [smr.weibull(1.5 * later, 1.1)] * 199
    gaps = smr.simulate(
        200, chain, margins, stats.uniform(2.0, 2.0), rng, smr.weibull(0.1, 1.2), root
    )
    arms.append(gaps.assign(id=2 * gaps["id"] - 1 + number, arm=arm))
gaps = pd.concat(arms).sort_values("id", kind="stable")
entered = pd.Timestamp("2019-01-01") + pd.to_timedelta(np.sort(rng.integers(0, 365, 400)), "D")
gaps["randomised"] = entered[gaps["id"] - 1]
gaps["date"] = gaps["randomised"] + pd.to_timedelta(np.ceil(365.25 * gaps["stop"]), "D")
patients = gaps.groupby("id").tail(1).rename(columns={"date": "last_seen"})
patients["died"] = np.where(patients["death"] == 1, "yes", "no")
write(patients[["id", "arm", "randomised", "last_seen", "died"]], "simulated_patients.csv")
write(gaps.loc[gaps["event"] == 1, ["id", "date"]], "simulated_admissions.csv")
