"""The time and memory of `from_events`, at 100,000 and at 1,000,000 events.

Run: python tests/benchmarks/event_tables.py [rounds]

The rows are shuffled, and there are five events a subject. Each size runs in a process of its own,
whose peak memory includes Python, the libraries and the tables. Times are processor times, and the
median of the rounds, which take the sizes in turn.
"""

import json
import resource
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd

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


def measure(kind, size):
    given = KINDS[kind](int(size))
    warnings.simplefilter("ignore", smr.DataWarning)  # some events lie outside follow-up
    start = time.process_time()
    smr.from_events(groups="id", time="day", origin="first", end="last", **given)
    seconds = time.process_time() - start
    kilobytes = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * kilobytes / 1e9
    print(json.dumps({"seconds": seconds, "peak memory (GB)": peak}))


def main(rounds=5):
    def run(kind, size):
        return json.loads(subprocess.check_output([sys.executable, __file__, kind, str(size)]))

    for kind in KINDS:
        runs = [pd.DataFrame({n: run(kind, n) for n in SIZES}) for _ in range(int(rounds))]
        table = pd.concat(runs).groupby(level=0, sort=False).median()
        table["ratio"] = table[SIZES[1]] / table[SIZES[0]]
        print(kind, table.round(3), sep="\n", flush=True)


if __name__ == "__main__":
    (measure if len(sys.argv) == 3 else main)(*sys.argv[1:])
