"""The public studies, as arguments of `select_model`. SM_RECURRENT_DATA names their folder.

Events of one subject on one day are merged.
"""

import os
from pathlib import Path

import pandas as pd

import sm_recurrent as smr

PERIODS = "Surv(start, stop, event)"


def read(name):
    return pd.read_csv(Path(os.environ["SM_RECURRENT_DATA"], name))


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
    return "Surv(start, stop, status == 1) ~ thiotepa + number", data.query("stop > 0")


def hydraulic():
    return "Surv(gap, event) ~ 1", read("hydraulic.csv").rename(columns={"machine": "id"})


def staph():
    return "Surv(t.start, t.stop, event) ~ hiv", read("staph.csv")


def cdisc():
    """The first dose is on day 1. Events before it, or without a date, are left out."""
    subjects = read("adsl.csv").rename(columns={"USUBJID": "id"})
    subjects["day 0"] = pd.to_datetime(subjects["TRTSDT"]) - pd.Timedelta(days=1)
    events = read("adae.csv").rename(columns={"USUBJID": "id"}).merge(subjects[["id", "TRTSDT"]])
    events = events[events["ASTDT"] >= events["TRTSDT"]]
    options = {"time": "ASTDT", "origin": "day 0", "end": "RFENDT"}
    return f"{PERIODS} ~ TRT01A", smr.from_events(events, subjects, groups="id", **options)


def skin():
    """An event is a visit that found a tumour."""
    visits = read("skin.csv")
    subjects = visits.groupby("id", as_index=False)[["time", "dfmo", "priorTumor"]].max()
    options = {"groups": "id", "time": "time", "origin": 0, "end": "time"}
    records = smr.from_events(visits.loc[visits["count"] > 0, ["id", "time"]], subjects, **options)
    return f"{PERIODS} ~ dfmo + priorTumor", records


def purchases(log, end):
    """Follow-up runs from each customer's first purchase to the `end`."""
    return f"{PERIODS} ~ 1", smr.from_events(log, groups="id", time="date", origin=None, end=end)


def grocery():
    log = read("grocery.csv").rename(columns={"cust": "id"})
    return purchases(log, end=log["date"].max())


def cdnow():
    """Every tenth customer."""
    log = read("cdnow.csv").rename(columns={"customer_id": "id"}).query("id % 10 == 0")
    return purchases(log.assign(date=pd.to_datetime(log["date"].astype(str))), end="1998-06-30")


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
#: The deaths of the studies that have more than a few, as the argument `terminal`.
DEATHS = {
    "readmission": "death ~ chemo + sex + dukes",
    "colorectal": "state ~ treatment",
    "hfaction": "status == 1 ~ trt_ab + age60",
    "bladder1": "status >= 2 ~ thiotepa + number",
    "reduce": "death ~ treatment",
}
#: The step in which each study recorded its times, where that is not 1. The years of colorectal
#: are of two lengths, so it has none.
STEPS = {"asthma": 0.5 / 365.25, "colorectal": None, "hfaction": 1 / 30.5, "reduce": 0.01}
#: The column of each study's arms.
ARMS = {
    "asthma": "trt",
    "readmission": "chemo",
    "colorectal": "treatment",
    "hfaction": "trt_ab",
    "bladder1": "thiotepa",
    "staph": "hiv",
    "cdisc": "TRT01A",
    "skin": "dfmo",
    "reduce": "treatment",
}


def study(name, **more):
    """The keyword arguments of a model or a search on this study."""
    formula, data = STUDIES[name]()
    arguments = {"formula": formula, "data": data, "groups": "id", **more}
    if name in MIN_GAPS:
        arguments["min_gap"] = MIN_GAPS[name]
    return arguments
