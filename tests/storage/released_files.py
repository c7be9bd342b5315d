"""Read the frozen files and answers of earlier releases, and compare new answers with them."""

import json
import warnings
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose
from storage.released_fits import stored

import sm_recurrent as smr

FOLDER = Path(__file__).parent

#: These have errors from finite differences, which magnify rounding.
DIFFERENCED = ("survival", "quantile")
#: With a terminal event, a residual is a sum of integrals that are each found to this accuracy.
INTEGRAL = 1e-6


def released(name):
    return json.loads((FOLDER / f"{name}.json").read_text(encoding="utf-8"))


def loaded(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return smr.GapTimeResults.load(FOLDER / f"{name}.pickle")


def assert_table(key, table, expected, rtol, atol):
    """A table may have gained columns, after the released ones."""
    found = stored(table)
    assert list(found)[: len(expected)] == list(expected), key
    for column, values in expected.items():
        if any(isinstance(value, str) for value in values):
            assert found[column] == values, f"{key}: {column}"
        else:
            assert_allclose(
                np.array(found[column], float),
                np.array(values, float),
                rtol=max(rtol, 1e-4) if key in DIFFERENCED and column != "predicted" else rtol,
                atol=atol,
                err_msg=f"{key}: {column}",
            )


def assert_tables(tables, expected, rtol, atol):
    has_integrals = "theta_terminal" in tables["params"].index
    for key, table in tables.items():
        allowed = max(atol, INTEGRAL) if key == "resid" and has_integrals else atol
        assert_table(key, table, expected[key], rtol, allowed)
