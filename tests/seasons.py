"""A simulated study with a covariate that changes within gaps, drawn without the package.

Each subject's season turns on and off every 0.7 units of time, from a phase of its own. A gap's
hazard is that of a Weibull, times exp(0.7) in season and exp(-0.5) under treatment. The gaps'
probabilities form a Markov chain with a Clayton copula, whose tau is 0.4.
"""

import numpy as np
import pandas as pd

import sm_recurrent as smr

RATE, RHO, PERIOD = 1.2, 0.9, 0.7
TRUTH = {"season": 0.7, "trt": -0.5, "tau": 0.4}
THETA = 2 * TRUTH["tau"] / (1 - TRUTH["tau"])
FORMULA = "Surv(start, stop, event) ~ trt + season"


def _gap(hazard, began, turns, seasons, trt):
    """The time in which so much hazard gathers. Each of the `seasons` lasts until its turn."""
    since = 0.0
    for turn, season in zip(turns - began, seasons, strict=True):
        if turn <= 0:
            continue
        rate = RATE * np.exp(TRUTH["season"] * season + TRUTH["trt"] * trt)
        if rate * (turn**RHO - since**RHO) >= hazard:
            return (since**RHO + hazard / rate) ** (1 / RHO)
        hazard -= rate * (turn**RHO - since**RHO)
        since = turn
    return np.inf


def tables(n, seed):
    """The events, the subjects and the changes."""
    rng = np.random.default_rng(seed)
    subjects = pd.DataFrame({"id": range(n), "trt": np.arange(n) % 2, "end": rng.uniform(1, 3, n)})
    subjects["season"] = rng.integers(2, size=n)
    events, changes = [], []
    for subject in subjects.itertuples():
        turns = PERIOD * (rng.random() + np.arange(6))
        seasons = (subject.season + np.arange(7)) % 2
        changes += [(subject.id, *each) for each in zip(turns, seasons[1:], strict=True)]
        time, u = 0.0, rng.random()
        while (
            time := time + _gap(-np.log(u), time, turns, seasons[:-1], subject.trt)
        ) < subject.end:
            events.append((subject.id, time))
            u = (1 + u**-THETA * (rng.random() ** (-THETA / (1 + THETA)) - 1)) ** (-1 / THETA)
    return (
        pd.DataFrame(events, columns=["id", "time"]),
        subjects,
        pd.DataFrame(changes, columns=["id", "time", "season"]),
    )


def records(n, seed):
    """Every third subject dies at its end, whatever its events."""
    events, subjects, changes = tables(n, seed)
    subjects = subjects.assign(death=subjects["id"] % 3 == 0, centre=subjects["id"] % 20)
    options = {"groups": "id", "time": "time", "origin": 0, "end": "end", "terminal": "death"}
    return smr.from_events(events, subjects, changes=changes, **options)


def model(data, formula=FORMULA, kind=smr.DVineModel, **options):
    """By default, the model that is true."""
    plain = {"groups": "id", "pool_from": 1}
    if kind is smr.DVineModel:
        plain |= {"families": "clayton", "trunc_level": 1}
    return kind.from_formula(formula, data, **plain | options)
