"""Starting values, from rough Weibull margins and a Gaussian view of the dependence."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from sm_recurrent.copulas.structure import Edge
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample
from sm_recurrent.likelihood.joint_model import JointModel

#: Uncorrelated subjects that are added to each gap, so that few real ones give weak starts.
_PRIOR = 3.0
#: How far ``z`` falls when its normal score rises by one, near the median.
_Z_PER_SCORE = 1.15


def starting_point(model: JointModel, sample: Sample) -> Array:
    """Where a search for the estimate begins."""
    margins = model.margins.rough(sample)
    tau, bias = _rough_dependence(model.dependence.edges, sample, margins.z)
    by_block = [margins.point(bias), model.dependence.from_tau(tau), model.root.start(sample)]
    return model.in_table_order(np.concatenate(by_block))


def _normal_scores(z: Array, event: Array) -> Array:
    """About the standard normal quantile of each record's survival probability.

    A cumulative hazard H is exponential, and an exponential's cube root is nearly normal. So the
    score is ``2.75 - 3.08 H^(1/3)``.
    """
    hazard = np.exp(z)
    # On average, a censored record's hazard runs on by 1. No outlier may decide a start.
    hazard = np.fmin(np.where(event, hazard, hazard + 1.0), 20.0)
    return 2.75 - 3.08 * np.cbrt(hazard)


def _regress_on_lags(scores: Array, rows: Array, lags: int) -> tuple[list[float], Array, Array]:
    """Regress the scores in these rows on those of the `lags` gaps before, the nearest first.

    For each lag it gives the arcsine of the partial correlation given the nearer lags, the slope,
    and the lag's mean score.
    """
    window = scores.take(rows - np.array([*range(1, lags + 1), 0])[:, None])
    mean = np.add.reduce(window, axis=1) / max(len(rows), 1)
    window -= mean[:, None]
    gram = window.dot(window.T)
    gram.flat[:: lags + 2] += _PRIOR  # the diagonal
    # The Cholesky factor's last column splits the gap's variance by lag, the rest last.
    cholesky = lapack.dpotrf(gram)[0]
    parts = cholesky[:, -1].tolist()
    arcsines = [math.atan2(parts[lag], math.hypot(*parts[lag + 1 :])) for lag in range(lags)]
    slopes = lapack.dtrtrs(cholesky[:-1, :-1], cholesky[:-1, -1])[0]
    return arcsines, slopes, mean[:-1]


def _rough_dependence(edges: Sequence[Edge], sample: Sample, z: Array) -> tuple[Array, Array]:
    """Each edge's tau, and how much too high `z` is in each gap.

    Tau is ``(2 / pi) asin(rho)``, as in a Gaussian copula, for the partial correlation rho of the
    normal scores. Those who reach a gap had short gaps before it, which biases a margin that was
    fitted to them alone: by the sum of each lag's slope times its mean score, bias included.
    """
    if not edges:
        return np.zeros(0), np.zeros(1)
    last_gap = max(edge.later for edge in edges)
    trees = 1 + max(edge.tree for edge in edges)
    scores = _normal_scores(z, sample.event)
    arcsines = {}
    bias = [0.0]
    for gap in range(1, last_gap + 1):
        in_gap = sample.gap == gap if gap < last_gap else sample.gap >= gap
        arcsines[gap], slopes, means = _regress_on_lags(
            scores, in_gap.nonzero()[0], lags=min(gap, trees)
        )
        by_lag = zip(slopes.tolist(), means.tolist(), reversed(bias), strict=False)
        bias.append(sum(slope * (mean + earlier) for slope, mean, earlier in by_lag))
    tau = np.array([arcsines[edge.later][edge.tree] for edge in edges]) * (2 / np.pi)
    return tau, _Z_PER_SCORE * np.array(bias)
