"""Time this checkout beside another one, such as that of the last release.

    python tests/benchmarks/against_release.py path/to/other [rounds]

Each checkout has a process of its own, on one thread, and they take turns at each piece of work.
Times are processor times from the data frame to the answer, and the best of the rounds. A ratio
above 1 means that this checkout is slower. Against itself, a checkout shows the noise.
"""

import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import sm_recurrent as smr

HERE = Path(__file__).resolve().parents[2]
FORMULA = "Surv(gap, event) ~ trt"
MODELS = ["plain", "weighted", "rounded", "terminal", "two-stage"]
TASKS = ["fit with errors", "select", "select_model", "bootstrap"]
CASES = [(m, task) for m in MODELS for task in TASKS if (m, task) != ("two-stage", "select_model")]


def work(name, task):
    data, cls, options = smr.datasets.load_example(), smr.DVineModel, {}
    search, nrep = {}, 40
    if name == "weighted":
        data["copies"] = 1 + data["id"] % 3
        options = {"freq_weights": "copies"}
    elif name == "rounded":
        data["gap"] = np.ceil(12 * data["gap"])
        options = {"resolution": 1, "rounding": "up"}
    elif name == "terminal":  # its fits take far longer, so it gets fewer
        data = smr.datasets.load_terminal_example()
        options = {"terminal": "death ~ trt", "pool_from": 1, "trunc_level": 1}
        search, nrep = {"margins": "weibull", "candidates": ["frank", "gumbel"]}, 5
    elif name == "two-stage":
        cls, options = smr.TwoStageModel, {"weights": "per-gap"}

    def model():
        return cls.from_formula(FORMULA, data, groups="id", **options)

    return {
        "fit with errors": lambda: model().fit().bse,
        "select": lambda: model().select(progress=False).table,
        "select_model": lambda: smr.select_model(
            FORMULA, data, "id", criterion="aic", progress=False, **search, **options
        ),
        "bootstrap": lambda: model().fit().bootstrap(nrep, rng=1, progress=False).bse,
    }[task]


def serve():
    """For each case's number that arrives, print its best time within a fifth of a second."""
    if Path(smr.__file__).parents[1] != Path(os.environ["PYTHONPATH"]):
        sys.exit(f"{os.environ['PYTHONPATH']} is no checkout: Python found {smr.__file__}.")
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        call, times = work(*CASES[int(line)]), []
        while sum(times) < 0.2:
            start = time.process_time()
            call()
            times.append(time.process_time() - start)
        print(min(times), flush=True)


def worker(checkout, script=__file__):
    threads = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
    env = os.environ | threads | {"PYTHONPATH": str(checkout)}
    command = [sys.executable, script, "--serve"]
    return subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=env, text=True, bufsize=1
    )


def seconds(process, case):
    print(case, file=process.stdin)
    return float(process.stdout.readline() or sys.exit(f"Could not time {CASES[case]}."))


def main(other, rounds=7):
    best = np.full((len(CASES), 2), np.inf)
    with worker(HERE) as ours, worker(Path(other).resolve()) as theirs:
        for turn in range(int(rounds)):
            for case in range(len(CASES)):
                for side in (1, 0) if turn % 2 else (0, 1):
                    best[case, side] = min(best[case, side], seconds((ours, theirs)[side], case))
    print("| Model | Work | This (ms) | Other (ms) | Ratio |\n" + "| --- " * 5 + "|")
    for (name, task), (this, that) in zip(CASES, 1000 * best, strict=True):
        print(f"| {name} | {task} | {this:.1f} | {that:.1f} | {this / that:.2f} |")
    print(f"Geometric mean of the ratios: {np.exp(np.log(best[:, 0] / best[:, 1]).mean()):.2f}")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    serve() if sys.argv[1] == "--serve" else main(*sys.argv[1:])
