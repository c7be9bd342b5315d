"""Many fits on several workers: joblib's own, and a Dask cluster on this computer."""

import os
import re
import runpy
import signal
import subprocess
import sys
import time
from pathlib import Path

import joblib
import psutil
import pytest
from distributed import Client, LocalCluster
from distributed.comm.tcp import TCP
from joblib.externals.loky import get_reusable_executor
from pandas.testing import assert_frame_equal

import sm_recurrent as smr

STUDY = Path(__file__).parents[2] / "docs" / "examples" / "simulation_study.py"
THREADS = ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"]
SIX = ["clayton", "gumbel", "frank", "gaussian", "joe", "clayton180"]


def fitted(kind):
    formula = "Surv(gap, event) ~ trt"
    return kind.from_formula(formula, smr.datasets.load_example(), groups="id").fit()


def study(n_jobs):
    return runpy.run_path(str(STUDY))["run"](["GG", "3dC"], ["15%"], [250], 2, 1, n_jobs)


# Each is large enough to be split into several tasks.
ANALYSES = {
    "parametric": lambda n: fitted(smr.DVineModel).bootstrap(70, rng=1, n_jobs=n).replicates,
    "subjects": lambda n: fitted(smr.TwoStageModel).bootstrap(70, rng=1, n_jobs=n).replicates,
    "select": lambda n: fitted(smr.DVineModel).model.select(SIX, n_jobs=n).table,
    "study": study,
}


@pytest.fixture(scope="module")
def alone():
    return {name: analysis(1) for name, analysis in ANALYSES.items()}


@pytest.fixture(scope="module")
def stop_the_workers():
    yield
    get_reusable_executor(reuse=True).shutdown()


@pytest.mark.parametrize("name", ANALYSES)
def test_two_workers_give_the_numbers_of_one(stop_the_workers, alone, name):
    assert_frame_equal(ANALYSES[name](2), alone[name], check_exact=True)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # its HTTP port, if any
        local_directory=str(tmp_path_factory.mktemp("dask")),
    )
    with cluster, Client(cluster) as client:
        yield client


@pytest.fixture
def sent(monkeypatch):
    """The size of each message that the client or the scheduler sends."""
    sizes, write = [], TCP.write

    async def counted(*args, **kwargs):
        sizes.append(await write(*args, **kwargs))
        return sizes[-1]

    monkeypatch.setattr(TCP, "write", counted)
    return sizes


@pytest.mark.parametrize("name", ANALYSES)
def test_a_cluster_gives_the_numbers_of_one_process(client, alone, name):
    def executed():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    before = executed()
    with joblib.parallel_config(backend="dask"):
        found = ANALYSES[name](None)
    assert executed() >= before + 2
    assert_frame_equal(found, alone[name], check_exact=True)


@pytest.mark.parametrize("analysis", ["parametric", "subjects", "select"])
def test_large_records_are_not_sent_with_every_task(client, sent, analysis):
    n = 30_000
    data = smr.simulate(n, smr.DVine(["frank"], tau=[[0.3]]), smr.weibull(1, 1.5), 3.0, rng=1)
    model = smr.DVineModel.from_formula("Surv(gap, event) ~ 1", data, groups="id")
    with joblib.parallel_config(backend="dask"):
        if analysis == "select":
            model.select(SIX, progress=False)
        else:
            model.fit().bootstrap(10, analysis, rng=1, progress=False)
    # Whatever holds a number for each subject is large. It goes to the scheduler, and from
    # there at most to each of the two workers.
    assert 1 <= sum(size > 8 * n for size in sent) <= 3


LONG_BOOTSTRAP = """
import signal, sys
import sm_recurrent as smr

signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs inherit it ignored
data = smr.datasets.load_example()
res = smr.DVineModel.from_formula("Surv(gap, event) ~ trt", data, groups="id").fit()
try:
    res.bootstrap(50_000, rng=1, n_jobs=int(sys.argv[1]), progress=True)
except KeyboardInterrupt:
    print("interrupted", len(res.bootstrap(4, rng=1).replicates))
"""


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_a_bootstrap_and_its_single_threaded_workers(n_jobs):
    env = {name: value for name, value in os.environ.items() if name not in THREADS}
    env |= {"PYTHONPATH": str(Path(smr.__file__).parents[1]), "LOKY_MAX_CPU_COUNT": "2"}
    with subprocess.Popen(
        [sys.executable, "-c", LONG_BOOTSTRAP, str(n_jobs)],
        env=env,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
    ) as child:
        try:
            shown = b""
            while not re.search(rb"[1-9]\d*/50000", shown):
                more = os.read(child.stderr.fileno(), 4096)
                assert more, shown.decode()
                shown += more
            started = psutil.Process(child.pid).children()
            workers = [p for p in started if "LokyProcess" in " ".join(p.cmdline())]
            limits = [[worker.environ().get(name) for name in THREADS] for worker in workers]
            time.sleep(0.3)  # to interrupt the fits, not the drawing of the bar
            child.send_signal(signal.SIGINT)
            out, err = child.communicate(timeout=120)
        finally:
            if child.poll() is None:
                os.killpg(child.pid, signal.SIGKILL)
    assert limits == [["1"] * 3] * (n_jobs if n_jobs > 1 else 0)
    assert (child.returncode, out.strip()) == (0, b"interrupted 4")
    assert not re.search(rb"Traceback|Warning", err), err.decode()
    assert not any(worker.is_running() for worker in workers)
