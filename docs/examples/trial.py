"""From a trial's own two tables to a report by arm: adverse events in the CDISC pilot study.

The tables are adam_adsl and adam_adae of the R package safetyData, saved by write.csv with
na = "". Give the folder that holds them as adsl.csv and adae.csv, or name it in SM_RECURRENT_DATA.
"""

import argparse
import os
from pathlib import Path

import pandas as pd

import sm_recurrent as smr

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", nargs="?", type=Path, default=os.getenv("SM_RECURRENT_DATA", "."))
parser.add_argument("--plot", default="trial.png", help="the file to draw in")
arguments = parser.parse_args()
for name in "adsl.csv", "adae.csv":
    if not (arguments.folder / name).is_file():
        parser.error(f"{arguments.folder / name} does not exist. Give its folder.")

adsl = pd.read_csv(arguments.folder / "adsl.csv")
adae = pd.read_csv(arguments.folder / "adae.csv")
adae["severe"] = adae["AESEV"] == "SEVERE"
DAYS = [60, 120]

# The warning counts the events that have no date, or that came before the first dose.
records = smr.from_events(
    adae, adsl, groups="USUBJID", time="ASTDT", origin="TRTSDT", end="RFENDT", values=["severe"]
)
print("1. The records. A row ends at a day with any adverse event, or at the end of follow-up.\n")
totals = records.groupby("TRT01A").agg(
    subjects=("USUBJID", "nunique"),
    days_with_event=("event", "sum"),
    events=("count", "sum"),
    severe=("severe", "sum"),
)
print(totals.astype(int))

print("\n2. A model of the gaps between those days, mended for as long as a check advises.\n")
formula = "Surv(start, stop, event) ~ TRT01A"
res = smr.select_model(formula, records, groups="USUBJID", resolution=1, unit="days").best
checks = res.check()
while checks.mendable:
    print(f"Mending {checks.mendable[0]}. {checks.table.loc[checks.mendable[0], 'advice']}\n")
    res = checks.mend()
    checks = res.check()
print(res.summary())
print(checks)

print("\n3. The days with an adverse event, by arm.\n")
fitted = res.mean_events(DAYS, by="TRT01A")
print(fitted)
res.plot_mean_events(by="TRT01A").figure.savefig(arguments.plot, dpi=120)

# These need no model. Few subjects on placebo had a severe event, and the warning says so.
print("\n4. All adverse events, and the severe ones, as they were observed.\n")
for value in "count", "severe":
    print(res.model.mean_events(DAYS, by="TRT01A", value=value))
