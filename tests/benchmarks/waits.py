"""Time the calls that a user waits for, against their limits. Needs the bench extra and the data.

    python tests/benchmarks/waits.py path/to/release [part ...]

The path is a checkout of release 0.2.0 (19f895a). A *unit* is the time of its pooled Frank fit of
readmission, with errors. A process of that release measures one before and after each call, so a
slow spell of the machine hits both alike. All times are processor times on one thread.

The parts are studies, grocery, named, cdnow, fits and growth.
"""

import os
import resource
import subprocess
import sys
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from against_release import HERE, worker
from public_studies import ARMS, DEATHS, STEPS, STUDIES, study
from scipy import stats
from threadpoolctl import threadpool_limits

import sm_recurrent as smr

#: A deep vine for readmission, in which a few simulated histories have hundreds of events.
DEEP_VINE = {
    "margins": smr.Spline(3),
    "pool_from": 3,
    "families": [
        ["clayton", "independence", "joe"],
        ["independence", "frank", "clayton"],
        ["frank", "independence", "joe"],
        ["frank", "frank", "frank"],
    ],
}
SMALL = [name for name in STUDIES if name not in ("fert", "grocery", "cdnow")]
CALLS = ["select_model", "check", "mend", "mean"]


def timed(work):
    start = time.process_time()
    return work(), time.process_time() - start


def unit():
    model = partial(smr.DVineModel.from_formula, **study("readmission", pool_from=2))
    return np.median([timed(lambda: model().fit().bse)[1] for _ in range(9)])


def mean_of_the_deep_vine():
    res = smr.DVineModel.from_formula(**study("readmission", **DEEP_VINE)).fit()
    return timed(lambda: res.mean_events([730, 1460], by="chemo"))[1]


def cdnow_example():
    """The example of whichever checkout this process has imported."""
    checkout = Path(smr.__file__).parents[1]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, checkout / "docs/examples/cdnow.py"]
    subprocess.run(command, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def serve():
    """Print the seconds of each function whose name arrives."""
    if Path(smr.__file__).parents[1] != Path(os.environ["PYTHONPATH"]):
        sys.exit(f"{os.environ['PYTHONPATH']} is no checkout: Python found {smr.__file__}.")
    for line in sys.stdin:
        print(globals()[line.strip()](), flush=True)


class Release:
    def __init__(self, process):
        self.process = process
        self.units = []

    def seconds(self, function):
        print(function.__name__, file=self.process.stdin)
        return float(self.process.stdout.readline() or sys.exit("The release's process ended."))

    def in_units(self, work):
        before = self.seconds(unit)
        result, seconds = timed(work)
        self.units.append((before + self.seconds(unit)) / 2)
        return result, seconds / self.units[-1]


def two_times(res):
    """Half the median follow-up, and its upper quartile."""
    return np.quantile(res._fit.sample.last_seen, [0.5, 0.75]) * [0.5, 1.0]


def path_of(arguments, by, measure):
    """What `measure` gives for each of `CALLS`. With nothing to mend, that one has NaN."""
    found, search = measure(lambda: smr.select_model(**arguments, progress=False))
    checks, check = measure(found.best.check)
    mend = measure(checks.mend)[1] if checks.mendable else np.nan
    mean = measure(lambda: found.best.mean_events(two_times(found.best), by=by))[1]
    return np.array([search, check, mend, mean])


def variants(name):
    """A study's arguments: plain, and with its deaths or its rounding if it has them."""
    yield name, study(name)
    if name in DEATHS:
        yield f"{name}, terminal", study(name, terminal=DEATHS[name])
    if step := STEPS.get(name, 1):
        yield f"{name}, resolution", study(name, resolution=step) | {"min_gap": None}


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*cells):
    print()
    print_row(*cells)
    print_row(*["---"] * len(cells))


def numbers(values, digits=0):
    return ["" if np.isnan(value) else f"{value:.{digits}f}" for value in values]


def studies(release):
    print_header("Study (units)", *CALLS)
    units = {}
    for name in SMALL:
        for label, arguments in variants(name):
            units[label] = path_of(arguments, ARMS.get(name), release.in_units)
            print_row(label, *numbers(units[label]))
    for call, each in zip(CALLS, np.transpose(list(units.values())), strict=True):
        must, aim = (120, 30) if call == "mean" else (600, 120)
        within = f"{np.sum(each <= aim)} of {np.isfinite(each).sum()} within the aim"
        worst = f"{np.nanmax(each):.0f} units ({list(units)[np.nanargmax(each)]})"
        yield f"`{call}` on small studies", must, aim, f"at most {worst}; {within}"


def grocery(release):
    units = path_of(study("grocery"), None, release.in_units)
    for call, each in zip(CALLS, units, strict=True):
        if not np.isnan(each):
            yield f"`{call}` on grocery", 1000, 300, f"{each:.0f} units"


def beside_the_release(release, function):
    """This checkout goes before and after the release."""
    ours = function()
    theirs = release.seconds(function)
    ours = (ours + function()) / 2
    return f"{theirs / ours:.1f}x ({ours:.1f} s for {theirs:.1f} s)"


def named(release):
    measured = beside_the_release(release, mean_of_the_deep_vine)
    yield "The mean of a deep vine on readmission", "3x", "10x", measured


def cdnow(release):
    yield "The CDNOW example", "3x", "10x", beside_the_release(release, cdnow_example)


def fits(release):
    import speed

    def ratio(case):
        return f"{speed.measured(case).ratio:.2f}"

    yield "Readmission with `terminal`, in fits without it", 15, 8, ratio(speed.terminal)
    yield "Beside pyvinecopulib, 100,000 subjects", "1.5x", "2.5x", ratio(speed.large_two_stage)
    yield "The same, 500 subjects", "0.4x", "1x", ratio(speed.small_two_stage)


def simulated_trial(kind, subjects, follow_up):
    """The arguments for a trial with about two events for each unit of follow-up."""
    vine = smr.DVine("frank", tau=0.3, pool_from=1, trunc_level=1)
    options, deaths = {}, {}
    if kind == "terminal":  # about a third die, however long the follow-up
        root = smr.DVine(["frank"], tau=0.2)
        deaths = {"terminal": smr.weibull(0.4 / follow_up, 1), "terminal_copula": root}
        options = {"terminal": "death ~ arm"}
    censoring = stats.uniform(0.5 * follow_up, follow_up)
    data = smr.simulate(subjects, vine, [smr.weibull(1.6, 0.9)] * 400, censoring, rng=1, **deaths)
    if kind == "resolution":
        data["gap"] = np.ceil(data["gap"] * 200)
        options = {"resolution": 1, "rounding": "up"}
    data["arm"] = data["id"] % 2
    return {"formula": "Surv(gap, event) ~ arm", "data": data, "groups": "id", **options}


def peak_memory(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def growth(release):
    print_header("Trial (seconds, and MB)", "Records", *CALLS)
    sizes = {"300 subjects": (300, 2), "10x the subjects": (3000, 2), "10x the history": (300, 20)}
    ratios = []
    for kind in ("plain", "terminal", "resolution"):
        costs = []
        for label, size in sizes.items():
            arguments = simulated_trial(kind, *size)
            seconds, memory = (path_of(arguments, "arm", each) for each in (timed, peak_memory))
            cells = zip(numbers(seconds, 2), numbers(memory), strict=True)
            row = [a and f"{a} ({b})" for a, b in cells]
            print_row(f"{kind}, {label}", len(arguments["data"]), *row)
            costs.append([seconds, memory])
        ratios.append(np.divide(costs[1:], costs[0]))
    for label, each in zip(list(sizes)[1:], np.swapaxes(ratios, 0, 1), strict=True):
        in_time, in_memory = np.nanmax(each, axis=(0, 2))
        yield label, "", "10x", f"at most {in_time:.1f}x in time, {in_memory:.1f}x in memory"


def main(checkout, *names):
    parts = [studies, grocery, named, cdnow, fits, growth]
    os.environ |= {"OMP_NUM_THREADS": "1", "PYTHONPATH": str(HERE), "TQDM_DISABLE": "1"}
    with worker(Path(checkout).resolve(), __file__) as process:
        release = Release(process)
        path_of(study("colorectal"), "treatment", timed)  # so that no call pays for an import
        rows = [
            row for part in parts if part.__name__ in names or not names for row in part(release)
        ]
    print_header("Call", "Must", "Aim", "Measured")
    for row in rows:
        print_row(*row)
    if release.units:
        low, high = 1000 * np.quantile(release.units, [0.1, 0.9])
        print(f"\nA unit took {low:.1f} to {high:.1f} ms.")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        serve() if sys.argv[1] == "--serve" else main(*sys.argv[1:])
