"""The public studies, as arguments of `select_model`. SM_RECURRENT_DATA names their folder.

Events of one subject on one day are merged.
"""

import os
from pathlib import Path

import pandas as pd

import sm_recurrent as smr


def read(name):
    return pd.read_csv(Path(os.environ["SM_RECURRENT_DATA"], name))


def from_log(events, ends):
    """`Recur` rows from frames of events and of ends of follow-up, each with `id` and `time`."""
    events = events[["id", "time"]].drop_duplicates().merge(ends, on="id", suffixes=("", "_end"))
    events = events[(events["time"] > 0) & (events["time"] <= events["time_end"])]
    rows = [events.drop(columns="time_end").assign(event=1), ends.assign(event=0)]
    return pd.concat(rows, ignore_index=True)


def days(later, earlier):
    return (pd.to_datetime(later) - pd.to_datetime(earlier)).dt.days


def asthma():
    data = smr.datasets.load_asthma(Path(os.environ["SM_RECURRENT_DATA"], "asthma.txt"))
    return "Surv(start / 365.25, stop / 365.25, event) ~ trt", data


def readmission():
    return "Surv(time, event) ~ chemo + sex + dukes", read("readmission.csv")


def colorectal():
    return "Surv(time0, time1, new.lesions) ~ treatment", read("colorectal.csv")


def hfaction():
    data = read("hfaction.csv").rename(columns={"patid": "id"})
    return "Recur(time, status == 2) ~ trt_ab + age60", data


def bladder1():
    data = read("bladder1.csv").assign(thiotepa=lambda rows: rows["treatment"] == "thiotepa")
    return "Surv(start, stop, status == 1) ~ thiotepa + number", data


def hydraulic():
    return "Surv(gap, event) ~ 1", read("hydraulic.csv").rename(columns={"machine": "id"})


def staph():
    return "Surv(t.start, t.stop, event) ~ hiv", read("staph.csv")


def cdisc():
    """The first dose is on day 1."""
    subjects = read("adsl.csv").rename(columns={"USUBJID": "id"})
    events = read("adae.csv").rename(columns={"USUBJID": "id"}).merge(subjects, on="id")
    events["time"] = days(events["ASTDT"], events["TRTSDT"]) + 1.0
    subjects["time"] = days(subjects["RFENDT"], subjects["TRTSDT"]) + 1.0
    return "Recur(time, event) ~ TRT01A", from_log(events, subjects[["id", "time", "TRT01A"]])


def skin():
    """An event is a visit that found a tumour."""
    visits = read("skin.csv")
    ends = visits.groupby("id", as_index=False)[["time", "dfmo", "priorTumor"]].max()
    return "Recur(time, event) ~ dfmo + priorTumor", from_log(visits[visits["count"] > 0], ends)


def purchases(log, end):
    """Follow-up runs from each customer's first purchase to the `end`."""
    log["first"] = log.groupby("id")["date"].transform("min")
    log["time"] = days(log["date"], log["first"])
    firsts = log.drop_duplicates("id")
    ends = pd.DataFrame({"id": firsts["id"], "time": days(end, firsts["first"])})
    return "Recur(time, event) ~ 1", from_log(log, ends)


def grocery():
    log = read("grocery.csv").rename(columns={"cust": "id"})
    return purchases(log, end=log["date"].max())


def cdnow():
    """Every tenth customer."""
    log = read("cdnow.csv").rename(columns={"customer_id": "id"}).query("id % 10 == 0")
    return purchases(log.assign(date=log["date"].astype(str)), end="1998-06-30")


def fert():
    return 'Surv(next.ivl, event) ~ I(ses == "farmer")', read("fert.csv")


def valveseat():
    return "Recur(time, status) ~ 1", read("valveseat.csv")


def reduce():
    return "Surv(t.start, t.stop, Q('del')) ~ treatment", read("reduce.csv")


STUDIES = {
    study.__name__: study
    for study in (
        *(asthma, readmission, colorectal, hfaction, bladder1, hydraulic, staph, cdisc, skin),
        *(valveseat, reduce, fert, grocery, cdnow),
    )
}
MIN_GAPS = {"hfaction": 0.016, "valveseat": 0.5}


def study(name, **more):
    """The keyword arguments of a model or a search on this study."""
    formula, data = STUDIES[name]()
    arguments = {"formula": formula, "data": data, "groups": "id", **more}
    if name in MIN_GAPS:
        arguments["min_gap"] = MIN_GAPS[name]
    return arguments
