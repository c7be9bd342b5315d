"""From a raw file to a report: hospital readmissions after surgery for colorectal cancer.

The data is `readmission` of the R package frailtypack, from Gonzalez et al. (2005). Save it in R
with write.csv(readmission, "readmission.csv"), and give that file's path or put it in the folder
named by SM_RECURRENT_DATA.
"""

import argparse
import os
from pathlib import Path

import pandas as pd

import sm_recurrent as smr

parser = argparse.ArgumentParser(description=__doc__)
default = Path(os.environ.get("SM_RECURRENT_DATA", "."), "readmission.csv")
parser.add_argument("csv", nargs="?", type=Path, default=default)
path = parser.parse_args().csv
if not path.is_file():
    parser.error(f"{path} does not exist. Give the file's path, or set SM_RECURRENT_DATA.")
data = pd.read_csv(path)


def build(covariates):
    formula = f"Surv(time, event) ~ {covariates}"
    return smr.DVineModel.from_formula(formula, data, groups="id", max_gaps=3)


print("1. The first three gaps of each patient\n")
model = build("sex")
print(model.describe())

print("\n2. The copula: a vine, an Archimedean copula or none?\n")
selection = model.select()
print(selection.summary(rows=15))

print("\n3. Do the tumour's stage and chemotherapy matter too?\n")
adjusted = build("sex + dukes + chemo").select()  # covariates may explain some of the dependence
res = adjusted.best
print(res.summary())
print(
    smr.compare({"sex": selection.best, "sex, stage, chemotherapy": res}).table.round(3).to_string()
)

print("\n4. Is the dependence the same for women and men?\n")
by_sex = res.model.fit_by("sex")
print(by_sex.summary())
print(by_sex.test_equal())

print("\n5. Residuals: they add up to the number of events that the model expects\n")
fitted = data.assign(expected=res.resid, previous=data.groupby("id")["time"].shift())
fitted = fitted.dropna(subset="expected").rename(columns={"event": "observed"})
previous = pd.qcut(fitted["previous"], 3, ["short", "middling", "long"]).rename("previous gap")
print(fitted.groupby(previous, observed=True)[["observed", "expected"]].sum().round(1))

print("\n6. A woman readmitted after 24 days, and at home for 30 days since\n")
patient = pd.DataFrame({"id": 1, "time": [24, 30], "event": [1, 0]})
patient = patient.assign(sex="Female", dukes="D", chemo="Treated")
print("The chance of no readmission within so many more days:")
print(res.get_prediction(patient, times=[30, 180, 365]).summary_frame().round(3))
