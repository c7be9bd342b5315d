"""Time and memory at 100,000 and at 1,000,000 subjects with four gaps, or with a terminal event a
tenth as many.

    python tests/benchmarks/size.py [smaller size] [rounds] [model ...]

Each size and model runs in a process of its own. Its peak memory includes Python, the libraries
and the data frame. Times are processor times, the system's included, and the median of the rounds.
The record checks run twice, because the first call also waits for the system to provide memory.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import pandas as pd

import sm_recurrent as smr

FAMILIES = ["clayton", "frank", "gumbel"]
MODELS = {
    "one-stage": (smr.DVineModel, {"families": FAMILIES}),
    "two-stage": (smr.TwoStageModel, {"copula": smr.DVine(FAMILIES)}),
    "terminal": (smr.DVineModel, {"families": FAMILIES, "terminal": "death ~ 1"}),
}


def write(name, n, path):
    truth = smr.DVine(FAMILIES, tau=[[0.5] * 3, [0.25] * 2, [0.167]])
    death = (smr.weibull(0.08, 1.2), smr.DVine(["frank"], tau=0.3)) if name == "terminal" else ()
    data = smr.simulate(int(n), truth, [smr.weibull(1, 1.5)] * 4, smr.weibull(0.05, 1.5), 1, *death)
    data.drop(columns=["start", "stop"]).to_pickle(path)


def measure(name, path):
    data, found = pd.read_pickle(path), {}
    cls, options = MODELS[name]

    def timed(step, work):
        start = time.process_time()
        value = work()
        found[step] = time.process_time() - start
        return value

    def build():
        return cls.from_formula("Surv(gap, event) ~ 1", data, groups="id", **options)

    timed("record checks, first call", build)
    model = timed("record checks", build)
    res, _ = timed("fit with errors", lambda: ((res := model.fit()), res.bse))
    assert res.converged
    timed("summary", lambda: res.summary().as_text())
    if name != "terminal":  # there, each record's residual takes eight integrals
        timed("residuals", lambda: res.resid)
    warnings.simplefilter("ignore", smr.DataWarning)  # complete histories have no next gap
    timed("prediction", lambda: res.predict(times=[0.1, 0.5]))
    found["peak memory (GB)"] = peak_memory()
    print(json.dumps(found))


def peak_memory():
    """This process's, in GB."""
    kilobytes = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * kilobytes / 1e9


def run(script, *arguments):
    command = [sys.executable, script, *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout


def by_size(printed, paths, rounds):
    """The medians of what is `printed` for the files of two sizes, and their ratios."""
    runs = [
        pd.DataFrame({size: json.loads(printed(path)) for size, path in paths.items()})
        for _ in range(int(rounds))
    ]
    table = pd.concat(runs).groupby(level=0, sort=False).median()
    return table.assign(ratio=table[max(paths)] / table[min(paths)])


def main(smaller=100_000, rounds=5, *names):
    with tempfile.TemporaryDirectory() as folder:
        for name in names or MODELS:
            small = int(smaller) // (10 if name == "terminal" else 1)
            paths = {n: Path(folder, f"{n}.pickle") for n in (small, 10 * small)}
            for n, path in paths.items():
                run(__file__, "write", name, n, path)
            table = by_size(partial(run, __file__, "measure", name), paths, rounds)
            print(f"{name}, in seconds", table.round(3), sep="\n", flush=True)


if __name__ == "__main__":
    task, *rest = sys.argv[1:] or ["100000"]
    main(task, *rest) if task.isdigit() else {"write": write, "measure": measure}[task](*rest)
