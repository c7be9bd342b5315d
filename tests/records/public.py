"""The public data sets, each with its response and its columns of times."""

import pandas as pd

import sm_recurrent as smr

#: By file: the response, the id, the columns of times, and the days in their unit.
PUBLIC = {
    "asthma.txt": ("Surv(start, stop, event)", "id", ["start", "stop"], 1),
    "bladder1.csv": ("Surv(start, stop, status == 1)", "id", ["start", "stop"], 30.4375),
    "cdnow.csv": ("Recur(time, event)", "customer_id", ["time"], 1),
    "colorectal.csv": ("Surv(time0, time1, new.lesions)", "id", ["time0", "time1"], 365),
    "fert.csv": ("Surv(next.ivl, event)", "id", ["next.ivl"], 365.25),
    "hfaction.csv": ("Recur(time, status == 2)", "patid", ["time"], 30.5),
    "hydraulic.csv": ("Surv(gap, event)", "machine", ["gap"], 1 / 24),
    "readmission.csv": ("Surv(t.start, t.stop, event)", "id", ["t.start", "t.stop"], 1),
    "reduce.csv": ("Surv(t.start, t.stop, Q('del'))", "id", ["t.start", "t.stop"], 1),
    "valveseat.csv": ("Recur(time, status)", "id", ["time"], 1),
}


def read(path):
    if path.name == "asthma.txt":
        return smr.datasets.load_asthma(path)
    data = pd.read_csv(path)
    if path.name == "cdnow.csv":  # from the first purchase to the end of June 1998
        date = pd.to_datetime(data.date.astype(str), format="%Y%m%d")
        first = date.groupby(data.customer_id).transform("min")
        later = data.customer_id.duplicated()
        time = (date.where(later, pd.Timestamp("1998-06-30")) - first).dt.days
        return data.assign(time=time, event=later)
    return data
