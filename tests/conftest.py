import os
from pathlib import Path

import pandas as pd
import pytest

import sm_recurrent as smr

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def public_file():
    """The path of a public data set. The test is skipped without it."""

    def find(name):
        folder = os.environ.get("SM_RECURRENT_DATA")
        if not folder or not Path(folder, name).is_file():
            pytest.skip(f"needs {name} in the folder named by SM_RECURRENT_DATA")
        return Path(folder, name)

    return find


@pytest.fixture
def asthma(public_file):
    return smr.datasets.load_asthma(public_file("asthma.txt"))


@pytest.fixture
def readmission(public_file):
    return pd.read_csv(public_file("readmission.csv"))


@pytest.fixture
def bladder(public_file):
    return pd.read_csv(public_file("bladder1.csv"))


@pytest.fixture
def valveseat(public_file):
    return pd.read_csv(public_file("valveseat.csv"))


@pytest.fixture
def trial():
    return smr.datasets.load_example()
