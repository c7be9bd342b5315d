"""Run many fits through joblib, with seeds that ignore the workers."""

from __future__ import annotations

import copy
import io
import numbers
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from typing import Any

import numpy as np

from sm_recurrent.core.errors import brief
from sm_recurrent.core.limits import MOST_WORKERS
from sm_recurrent.core.numerics import CHUNK, spans
from sm_recurrent.core.progress import is_absent


def generator(rng: Any) -> np.random.Generator:
    """Make a generator from whatever NumPy takes as a seed, or from a legacy ``RandomState``."""
    if isinstance(rng, np.random.RandomState):
        rng = rng.randint(2**31, size=4)
    return np.random.default_rng(rng)


def _draw_seed(stream: np.random.Generator) -> np.random.SeedSequence:
    return np.random.SeedSequence(stream.integers(2**63, size=2).tolist())


def generator_and_seed(rng: Any) -> tuple[np.random.Generator, np.random.SeedSequence]:
    """Return the `generator`, and a seed from which to spawn further streams beside it.

    ``Generator.spawn`` will not do. It changes the caller's seed, and ignores a generator's state.
    """
    stream = generator(rng)
    if isinstance(rng, np.random.Generator | np.random.BitGenerator):
        return stream, _draw_seed(copy.deepcopy(stream))
    seed = stream.bit_generator.seed_seq
    assert isinstance(seed, np.random.SeedSequence)
    return stream, copy.deepcopy(seed)


def child_seeds(rng: Any, count: int) -> list[np.random.SeedSequence]:
    return _draw_seed(generator(rng)).spawn(count)


def check_workers(n_jobs: Any) -> None:
    """Refuse too many workers, since joblib would start any number of processes."""
    if isinstance(n_jobs, numbers.Real) and not n_jobs <= MOST_WORKERS:
        raise ValueError(
            f"n_jobs is {brief(n_jobs)}, and the limit is {MOST_WORKERS:,}. With -1, each core "
            "gets one worker."
        )


@contextmanager
def _streams_to_flush() -> Iterator[None]:
    """Stand in for an absent stdout or stderr, as joblib flushes both when it starts a worker."""
    with ExitStack() as stack:
        for stream, redirect in ((sys.stdout, redirect_stdout), (sys.stderr, redirect_stderr)):
            if is_absent(stream):
                stack.enter_context(redirect(io.StringIO()))
        yield


@_streams_to_flush()
def run_batches(
    task: Callable[..., list[Any]],
    shared: tuple[Any, ...],
    items: Sequence[Any],
    records: int,
    n_jobs: int | None,
    advance: Callable[[int], Any],
) -> list[Any]:
    """Run ``task(*shared, batch)`` for batches of `items`, and join the results in order.

    The batches depend on the size of the data alone, so the results do not depend on `n_jobs`.
    """
    from joblib import Parallel, delayed

    size = min(4 * CHUNK // records, 32)
    calls = (delayed(task)(*shared, items[part]) for part in spans(len(items), size))
    try:
        parallel = Parallel(n_jobs, return_as="generator")
    except ValueError:  # a backend that cannot report as it goes
        parallel = Parallel(n_jobs)
    results: list[Any] = []
    batches = parallel(calls)
    try:
        for batch in batches:
            results += batch
            advance(len(batch))
    except KeyboardInterrupt as interrupt:
        if not isinstance(batches, list):
            batches.throw(interrupt)  # joblib stops its workers, and raises it again
        raise
    return results
