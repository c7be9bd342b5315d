"""The arithmetic that several checks share."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample
from sm_recurrent.estimation.optimizer import Box, Optimum, maximize
from sm_recurrent.likelihood.joint_model import JointModel
from sm_recurrent.likelihood.log_likelihood import Likelihood

#: Where a model fits badly, the optimiser's cheap steps creep. So a search goes in rounds of a few
#: steps, each from the last one's Hessian. If it is cut short it understates what another model
#: gains, which raises no false alarm.
_ROUNDS = 6
_STEPS = 12
#: A change in the log-likelihood that sways no test.
_LITTLE = 0.2


def climb(model: JointModel, sample: Sample, start: Array, free: Array | None = None) -> Optimum:
    """The maximum near `start`, over all parameters or the `free` ones, without restarts."""
    table = model.parameters
    box = Box(table.lower, table.upper, np.arange(len(start)) if free is None else free)
    first = Optimum(start, -np.inf)
    if model.root.rough_likelihood is None:
        likelihood = Likelihood(model, sample)
        return _in_rounds(lambda: likelihood, first, box, rough=False)
    # With an integral, each round makes its rule anew: first a rough one, then the accurate one.
    near = _in_rounds(partial(Likelihood, model, sample, rough=True), first, box, rough=True)
    return _in_rounds(partial(Likelihood, model, sample), near, box, rough=True)


def _in_rounds(
    likelihood: Callable[[], Likelihood], best: Optimum, box: Box, rough: bool
) -> Optimum:
    """A `rough` climb also ends after a round that has changed little."""
    for _ in range(_ROUNDS):
        before = best
        best = maximize(
            likelihood(), best.point, box, _STEPS, best.information, certify=False, rough=rough
        )
        if best.status != "iterations" or (rough and abs(best.value - before.value) < _LITTLE):
            break
    return best


def beyond_scores(values: Array, scores: Array, weights: Array) -> tuple[Array, Array]:
    """What estimation leaves of each subject's `values`, and each subject's leverage.

    Both are those of a weighted regression of the values on the subjects' scores.
    """
    root_weight = np.sqrt(weights)[:, None]
    norms = np.linalg.norm(root_weight * scores, axis=0)
    design = root_weight * scores / np.where(norms > 0, norms, 1.0)
    basis, singular_values, _ = np.linalg.svd(design, full_matrices=False)
    basis = basis[:, singular_values > 1e-7]
    explained = basis @ (basis.T @ (root_weight * values)) / root_weight
    leverage = (basis * basis).sum(axis=1)
    return values - explained, leverage
