"""Starting values, from rough Weibull margins and a Gaussian view of the dependence."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import lapack

from sm_recurrent.copulas.structure import Edge
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample
from sm_recurrent.likelihood.joint_model import JointModel
from sm_recurrent.likelihood.margins import ParametricMargins
from sm_recurrent.likelihood.nonparametric_margins import NonparametricMargins
from sm_recurrent.likelihood.terminal import Terminal

#: Uncorrelated subjects that are added to each gap, so that few real ones give weak starts.
_PRIOR = 3.0
#: How far ``z`` falls when its normal score rises by one, near the median.
_Z_PER_SCORE = 1.15


def starting_point(model: JointModel, sample: Sample) -> Array:
    """Where a search for the estimate begins."""
    margins, dependence = model.margins, model.dependence
    if isinstance(margins, NonparametricMargins):
        z = margins.stage_one(sample)[1]
        return dependence.from_tau(_rough_dependence(dependence.edges, sample, z)[0])
    assert isinstance(margins, ParametricMargins)
    baseline, count = margins.baseline(sample.gap), len(margins.families)
    y = sample.log_time - margins.centres[baseline]
    level, shape = _rough_weibull(y, sample.event, baseline, count)
    tau, bias = _rough_dependence(dependence.edges, sample, level[baseline] + shape[baseline] * y)
    level -= bias.take(np.arange(count), mode="clip")
    each = zip(margins.families, level.tolist(), shape.tolist(), strict=True)
    baselines = [value for family, *weibull in each for value in family.start(*weibull)]
    parts: list[Any] = [baselines, np.zeros(len(margins.covariates)), dependence.from_tau(tau)]
    return np.concatenate(
        parts + (_terminal_start(model.terminal, sample) if model.terminal else [])
    )


def _terminal_start(terminal: Terminal, sample: Sample) -> list[Any]:
    """A rough margin, and weak dependence of the sign that the family allows."""
    margin, times = terminal.margin, sample.terminal_times
    level, shape = _rough_weibull(times.log_time - margin.centres[0], times.event, times.gap, 1)
    tau = np.full(len(terminal.dependence.edges), 0.2 if terminal.edge.tau_range[1] else -0.2)
    baseline = margin.families[0].start(level.item(), shape.item())
    return [baseline, np.zeros(len(margin.covariates)), terminal.dependence.from_tau(tau)]


def _rough_weibull(y: Array, event: Array, group: Array, groups: int) -> tuple[Array, Array]:
    """The level and shape of ``z = level + shape y`` in each group, as if gaps were independent."""
    own, seen = group[event], y[event]
    events = np.maximum(np.bincount(own, None, groups), 1.0)
    mean = np.bincount(own, seen, groups) / events
    variance = np.bincount(own, seen * seen, groups) / events - mean * mean
    shape = 1.0 / np.sqrt(np.maximum(variance, 0.01))
    for _ in range(2):  # the likelihood equation for the shape, as a damped fixed point
        weight = np.exp(shape[group] * y)
        excess = np.bincount(group, weight * y, groups) / np.bincount(group, weight, groups) - mean
        shape = np.sqrt(shape / np.maximum(excess, 0.02))
    return np.log(events / np.bincount(group, np.exp(shape[group] * y), groups)), shape


def _rough_dependence(edges: Sequence[Edge], sample: Sample, z: Array) -> tuple[Array, Array]:
    """Each edge's tau, and how much too high `z` is in each gap.

    Tau comes from the partial correlations of the normal scores. Those who reach a gap had
    short gaps before it, which biases a margin that was fitted to them alone.
    """
    if not edges:
        return np.zeros(0), np.zeros(1)
    last, depth = max(edge.later for edge in edges), 1 + max(edge.tree for edge in edges)
    # On average, a censored record's hazard runs on by 1. No outlier may decide a start.
    hazard = np.fmin(np.exp(z) + ~sample.event, 20.0)
    scores = 2.75 - 3.08 * np.cbrt(hazard)  # an exponential's cube root is nearly normal
    tau, bias = {}, [0.0]
    for gap in range(1, last + 1):
        rows = (sample.gap == gap if gap < last else sample.gap >= gap).nonzero()[0]
        lags = min(gap, depth)
        window = scores.take(rows - np.array([*range(1, lags + 1), 0])[:, None])
        mean = np.add.reduce(window, axis=1) / max(len(rows), 1)
        window -= mean[:, None]
        gram = window.dot(window.T)
        gram.flat[:: lags + 2] += _PRIOR
        # The Cholesky factor's last column splits the gap's variance by lag, the rest last.
        root = lapack.dpotrf(gram)[0]
        parts = root[:, -1].tolist()
        for tree in range(lags):
            tau[gap, tree] = math.atan2(parts[tree], math.hypot(*parts[tree + 1 :]))
        slopes = lapack.dtrtrs(root[:-1, :-1], root[:-1, -1])[0].tolist()
        before = zip(slopes, mean.tolist(), reversed(bias), strict=False)
        bias.append(sum(slope * (offset + earlier) for slope, offset, earlier in before))
    found = np.array([tau[edge.later, edge.tree] for edge in edges])
    return found * (2 / np.pi), _Z_PER_SCORE * np.array(bias)
