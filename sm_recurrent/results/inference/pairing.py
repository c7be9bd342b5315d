"""Check that two fits are likelihoods of the same records, and line those records up."""

from __future__ import annotations

import numpy as np

from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import ranges
from sm_recurrent.estimation.fit import Fit


def matched(first: Fit, second: Fit) -> tuple[Array, Array]:
    """The second fit's subjects and records, in the order of the first's."""
    if any(fit.two_stage or fit.strategy != "global" for fit in (first, second)):
        raise ValueError(
            "This test needs two global one-stage fits: only they maximise a likelihood. For a "
            "sequential or two-stage fit, use wald_test."
        )
    if first.estimate.failure or second.estimate.failure:
        raise ValueError("This test needs two fits that converged.")
    a, b = first.problem.records, second.problem.records
    if first.problem.counts.same_records(second.problem.counts):
        for subjects in (b.ids.get_indexer(a.ids), np.arange(len(a.ids))):
            rows = ranges(b.sample.starts[subjects], b.sample.sizes[subjects])
            if np.array_equal(b.sample.sizes[subjects], a.sample.sizes) and np.allclose(
                b.sample.time[rows], a.sample.time, rtol=1e-8, atol=0
            ):
                return subjects, rows
    raise ValueError(
        "This test needs fits of the same records, with the same time unit and max_gaps. Missing "
        "covariates may have ended some histories in one of them. Within one fit, use wald_test."
    )


def robust_note(*fits: Fit) -> list[str]:
    """A reminder for those who asked for sandwich errors."""
    if not any(fit.cov_type in ("HC0", "cluster") for fit in fits):
        return []
    return ["This test makes no use of the robust covariance, nor of any clusters."]
