"""Predict each customer's purchases from an event log, beside the BG/NBD model.

The data is the CDNOW log of Fader and Hardie, as CDNOW_master.txt in the Python package lifetimes,
saved as CSV with the columns customer_id and date. Give that file's path, or put cdnow.csv in the
folder named by SM_RECURRENT_DATA. Purchases up to 30 September 1997 predict those up to 30 June
1998. As is usual, one day's purchases count as one.
"""

import argparse
import os
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, special

import sm_recurrent as smr

parser = argparse.ArgumentParser(description=__doc__)
default = Path(os.environ.get("SM_RECURRENT_DATA", "."), "cdnow.csv")
parser.add_argument("csv", nargs="?", type=Path, default=default)
parser.add_argument("--every", type=int, default=1, help="take only every n-th customer")
arguments = parser.parse_args()
if not arguments.csv.is_file():
    parser.error(f"{arguments.csv} does not exist. Give the file's path, or set SM_RECURRENT_DATA.")

log = pd.read_csv(arguments.csv, usecols=["customer_id", "date"]).drop_duplicates()
log = log[log["customer_id"] % arguments.every == 0]
log["date"] = pd.to_datetime(log["date"].astype(str), format="%Y%m%d")
cutoff, end = pd.Timestamp("1997-09-30"), pd.Timestamp("1998-06-30")

# Each customer's first purchase is the origin.
known = log[log["date"] <= cutoff]
records = smr.from_events(known, groups="customer_id", time="date", origin=None, end=cutoff)

before = records.groupby("customer_id")["event"].sum()
customers = before.index
after = log.loc[log["date"] > cutoff, "customer_id"].value_counts().reindex(customers, fill_value=0)
horizon = (end - cutoff).days


def chosen_model():
    """The best by its score, with or without a rate that changes as purchases and time go by."""
    options = {"groups": "customer_id", "progress": False}
    found = [
        smr.select_model(f"Surv(start, stop, event) ~ {right}", records, **options)
        for right in ("1", "np.log(gap_number) + np.log1p(elapsed)")
    ]
    for each in found:
        print(f"Score {each.table['score'][0]:.1f}: {each.call}\n")
    return min(found, key=lambda each: each.table["score"][0]).best


def forecast(res, which):
    # One call gives all histories the same draws. With a seed for each batch, few draws will do.
    batches = records.groupby(records["customer_id"] // arguments.every % 20)
    counts = [res.predict(rows, which, horizon, nsim=150, rng=i) for i, rows in batches]
    return pd.concat(counts).iloc[:, 0]


def bg_nbd():
    """Fader, Hardie and Lee (2005), Marketing Science 24, 275-284, in weeks."""
    # A customer's last row runs from the last purchase to the cutoff.
    last, age = records.groupby("customer_id")[["start", "stop"]].last().to_numpy().T / 7
    x, t = before.to_numpy(), horizon / 7

    def odds_of_having_left(r, alpha, a, b):
        return (x > 0) * a / (b + x.clip(1) - 1) * ((alpha + age) / (alpha + last)) ** (r + x)

    def minus_log_likelihood(logs):
        r, alpha, a, b = np.exp(logs)
        buying = special.gammaln(r + x) - special.gammaln(r) + r * np.log(alpha)
        staying = special.betaln(a, b + x) - special.betaln(a, b) - (r + x) * np.log(alpha + age)
        return -np.mean(buying + staying + np.log1p(odds_of_having_left(r, alpha, a, b)))

    best = optimize.minimize(minus_log_likelihood, np.zeros(4), method="L-BFGS-B", tol=1e-12)
    r, alpha, a, b = np.exp(best.x)
    print(f"BG/NBD: r = {r:.3f}, alpha = {alpha:.3f}, a = {a:.3f}, b = {b:.3f}\n")
    share = t / (alpha + age + t)
    rest = (1 - share) ** (r + x) * special.hyp2f1(r + x, b + x, a + b + x - 1, share)
    if_active = (a + b + x - 1) / (a - 1) * (1 - rest)
    return pd.Series(if_active / (1 + odds_of_having_left(r, alpha, a, b)), customers)


res = chosen_model()
predicted = pd.DataFrame(
    {
        "BG/NBD": bg_nbd(),
        "copula, mean": forecast(res, "count"),
        "copula, median": forecast(res, "count_quantile"),
        "observed": after,
    }
)
table = {
    "total": predicted.sum().round(),
    "correlation": predicted.corrwith(after),
    "mean absolute error": predicted.sub(after, axis=0).abs().mean(),
    "root mean square error": predicted.sub(after, axis=0).pow(2).mean().pow(0.5),
    "heavy buyers": predicted.loc[before.index[before >= 7]].mean(),
}
print(f"{len(customers)} customers. Heavy buyers had made 7 repeat purchases or more.")
print(pd.DataFrame(table).round(3).to_string())
