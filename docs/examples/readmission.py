"""From a raw file to a report: readmissions and death after surgery for colorectal cancer.

The data is `readmission` of the R package frailtypack, from Gonzalez et al. (2005). Save it in R
with write.csv(readmission, "readmission.csv"), and give that file's path or put it in the folder
named by SM_RECURRENT_DATA.
"""

import argparse
import os
from pathlib import Path

import numpy as np
import pandas as pd

import sm_recurrent as smr

parser = argparse.ArgumentParser(description=__doc__)
default = Path(os.environ.get("SM_RECURRENT_DATA", "."), "readmission.csv")
parser.add_argument("csv", nargs="?", type=Path, default=default)
path = parser.parse_args().csv
if not path.is_file():
    parser.error(f"{path} does not exist. Give the file's path, or set SM_RECURRENT_DATA.")
data = pd.read_csv(path)

RIGHT, DAYS = "chemo + sex + dukes", [365, 730, 1460]


def build(**options):
    formula = f"Surv(time, event) ~ {RIGHT}"
    return smr.DVineModel.from_formula(formula, data, groups="id", pool_from=2, **options)


print("1. The records\n")
model = build(
    families="gumbel", margins="spline", terminal=f"death ~ {RIGHT}", terminal_family="gumbel"
)
print(model.describe())

print("\n2. Readmissions and death, jointly (smr.select_model can choose such a model)\n")
res = model.fit()
print(res.summary())
print(res.check())

# Patients with many readmissions leave early, so the observed mean warns that it is too low.
means = model.mean_events(DAYS).summary_frame().rename(columns={"estimate": "observed"})
means["fitted"] = res.mean_events(DAYS).summary_frame()["estimate"]
print(means.round(3))

print("\n3. Chemotherapy against none: ratios and their 95% intervals\n")
ratios = {
    measure: res.mean_events(DAYS, by="chemo", measure=measure).contrast("ratio").droplevel(0)
    for measure in ("events", "alive", "rate")
}
table = pd.concat(ratios)[["estimate", "ci_lower", "ci_upper"]]
for label, name in {"gaps": "chemo[T.Treated]", "death": "terminal_chemo[T.Treated]"}.items():
    table.loc[(f"hazard, {label}", ""), :] = np.exp([res.params[name], *res.conf_int().loc[name]])
print(table.round(3))

print("\n4. How much of the fall in readmissions is due to earlier death?\n")
kinds = data.groupby("id").head(1).value_counts(["sex", "dukes"], normalize=True).rename("share")
patients = kinds.reset_index().assign(id=range(len(kinds)), time=0, event=0)


def mean_count(params, chemo):
    counts = model.predict(params, patients.assign(chemo=chemo), "count", DAYS[-1:], nsim=50_000)
    return patients["share"] @ counts.to_numpy()[:, 0]


equal_survival = res.params.copy()
equal_survival["terminal_chemo[T.Treated]"] = 0.0
untreated, treated = (mean_count(res.params, chemo) for chemo in ("NonTreated", "Treated"))
if_as_long_lived = mean_count(equal_survival, "Treated")
print(f"By day {DAYS[-1]}: {untreated:.2f} readmissions untreated, and {treated:.2f} treated.")
print(f"If the treated lived as long as the others, they would have {if_as_long_lived:.2f}.")
print(f"So death explains {(if_as_long_lived - treated) / (untreated - treated):.0%} of the fall.")
print("Chemotherapy was not randomised here: these are associations, not its effects.")

print("\n5. A treated man with Dukes C, readmitted on days 30 and 65, and alive on day 365\n")
patient = pd.DataFrame({"id": 1, "time": [30, 35, 300], "event": [1, 1, 0]})
patient = patient.assign(sex="Male", dukes="C", chemo="Treated")
for which, what in {"event": "another readmission", "terminal": "death"}.items():
    print(f"The chance of {what} within so many more days:")
    print(res.get_prediction(patient, which, times=DAYS[:2]).summary_frame().round(3))
