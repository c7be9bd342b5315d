"""The time and memory of `from_events`, at 100,000 and at 1,000,000 events.

Run: python tests/benchmarks/event_tables.py [rounds]

The rows are shuffled, and there are five events a subject. Each size runs in a process of its own,
which reads the tables from a file. Its peak memory includes Python, the libraries and the tables.
Times are processor times, and the median of the rounds, which take the sizes in turn. The
call runs twice, because the first also waits for the system to provide memory.
"""

import json
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from size import by_size, peak_memory, run

import sm_recurrent as smr

SIZES = 100_000, 1_000_000


def with_numbers(size):
    """Whole numbers as ids and as times, and a cost."""
    rng = np.random.default_rng(0)
    n = size // 5
    subjects = pd.DataFrame({"id": rng.permutation(n), "arm": rng.integers(2, size=n)})
    subjects = subjects.assign(first=rng.integers(700, size=n), died=rng.random(n) < 0.1)
    subjects["last"] = subjects["first"] + rng.integers(300, 1000, n)
    whose = subjects.iloc[rng.integers(n, size=size)]
    day = rng.integers(whose["first"] - 10, whose["last"] + 10)
    events = pd.DataFrame({"id": whose["id"].to_numpy(), "day": day, "cost": rng.random(size)})
    return {"events": events, "subjects": subjects, "values": ["cost"], "terminal": "died"}


def with_everything(size):
    """Text as ids and as dates, episodes, and a change for every other event."""
    given = with_numbers(size)
    events = given["events"]
    events["over"] = events["day"] + np.arange(size) % 7
    changes = events[["id", "day"]][::2].drop_duplicates()
    given["changes"] = changes.assign(day=changes["day"] + 20, dose=np.arange(len(changes)) % 3)
    dates = pd.date_range("2020-01-01", periods=2000).strftime("%Y-%m-%d").to_numpy()
    ids = np.array([f"01-{number:07d}" for number in range(size // 5)], object)
    for table in given["events"], given["subjects"], given["changes"]:
        table["id"] = ids[table["id"]]
        for name in table.columns.intersection(["day", "over", "first", "last"]):
            table[name] = dates[table[name] + 10]
    return given | {"until": "over"}


KINDS = {"numbers": with_numbers, "text, episodes and changes": with_everything}


def write(kind, size, path):
    pd.to_pickle(KINDS[kind](int(size)), path)


def measure(path):
    given = pd.read_pickle(path)
    warnings.simplefilter("ignore", smr.DataWarning)  # some events lie outside follow-up
    found = {}
    for call in "seconds, first call", "seconds":
        start = time.process_time()
        smr.from_events(groups="id", time="day", origin="first", end="last", **given)
        found[call] = time.process_time() - start
    print(json.dumps(found | {"peak memory (GB)": peak_memory()}))


def main(rounds=9):
    with tempfile.TemporaryDirectory() as folder:
        for kind in KINDS:
            paths = {size: Path(folder, f"{size}.pickle") for size in SIZES}
            for size, path in paths.items():
                run(__file__, "write", kind, size, path)
            table = by_size(partial(run, __file__, "measure"), paths, rounds)
            print(kind, table.round(3), sep="\n", flush=True)


if __name__ == "__main__":
    task, *rest = sys.argv[1:] or ["9"]
    main(task) if task.isdigit() else {"write": write, "measure": measure}[task](*rest)
