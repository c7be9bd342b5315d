"""Ordinary records in every shape, and ways to see what a model made of them."""

import importlib
import warnings
from contextlib import contextmanager
from functools import cache

import numpy as np
import pandas as pd
from hypothesis import HealthCheck, settings

import sm_recurrent as smr

MODELS = [smr.DVineModel, smr.ArchimedeanModel, smr.TwoStageModel]
GAPS = "Surv(gap, event)"
PERIODS = "Surv(start, stop, event)"
TIMES = "Recur(stop, event)"
RESPONSES = [GAPS, PERIODS, TIMES]
#: The id of the subject that a test adds to the ordinary ones.
ODD = 999
#: A model that predicts after any number of gaps.
POOLED = {"pool_from": 2, "trunc_level": 1}


def ordinary(subjects=60):
    """Up to three gaps of whole days, in columns for all three responses."""
    return _drawn(subjects).copy()


@cache
def _drawn(subjects):
    rng = np.random.default_rng(7)
    rows = []
    for i in range(1, subjects + 1):
        start, frailty, age = 0, rng.gamma(3, 1 / 3), int(rng.integers(30, 80))
        for visit in (1, 2, 3):
            gap, event = 1 + int(rng.exponential(40 * frailty)), int(rng.random() < 0.85)
            rows.append((i, visit, start, start + gap, gap, event, i % 2, age, "abc"[i % 3]))
            start += gap
            if not event:
                break
    names = ["id", "visit", "start", "stop", "gap", "event", "trt", "age", "arm"]
    return pd.DataFrame(rows, columns=names)


def subject(periods, **columns):
    """The odd subject's rows, from (start, stop, event)."""
    rows = pd.DataFrame(periods, columns=["start", "stop", "event"], dtype=float)
    usual = {"id": ODD, "gap": rows.stop - rows.start, "trt": 1, "age": 50, "arm": "a"}
    return rows.assign(**{"visit": rows.index + 1, **usual, **columns})


def among_ordinary(rows):
    return pd.concat([ordinary(), rows], ignore_index=True)


def build(data, left=GAPS, right="1", model=smr.DVineModel, **options):
    options = {"groups": "id", "max_gaps": 3, **options}
    return model.from_formula(f"{left} ~ {right}", data, **options)


def history(model, who=ODD):
    """A subject's (gap, event) pairs, as the model holds them."""
    return [tuple(row) for row in model.endog[model.groups == who].round(12).tolist()]


def fit(model):
    """Fit without the advice on heavy censoring, which is no fault of the records."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The total times are heavily censored")
        return model.fit()


@cache
def pooled_fit(left=GAPS, right="1", **options):
    return fit(build(ordinary(), left, right, **POOLED, **options))


def assert_same_fit(model, reference):
    ours, theirs = fit(model), fit(reference)
    assert ours.nobs == theirs.nobs
    np.testing.assert_allclose(ours.llf, theirs.llf, rtol=1e-8)
    np.testing.assert_allclose(ours.params, theirs.params, rtol=1e-4, atol=1e-6)


@contextmanager
def one_warning(*words):
    """Exactly one warning: a DataWarning with these words, which points outside the package."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    assert [each.category for each in caught] == [smr.DataWarning], [str(w) for w in caught]
    assert all(word in str(caught[0].message) for word in words), caught[0].message
    assert not caught[0].filename.startswith(smr.__path__[0])


def _has_arrow():
    try:
        importlib.import_module("pyarrow")
    except ImportError:  # its current releases do not run on the oldest supported NumPy
        return False
    return True


BACKENDS = ["numpy_nullable", "pyarrow"] if _has_arrow() else ["numpy_nullable"]


def seeded(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
