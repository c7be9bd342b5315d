"""The arithmetic that several checks share."""

from __future__ import annotations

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


def climb(model: JointModel, sample: Sample, start: Array, free: Array | None = None) -> Optimum:
    """The maximum near `start`, over all parameters or the `free` ones, without restarts."""
    table = model.parameters
    box = Box(table.lower, table.upper, np.arange(len(start)) if free is None else free)
    likelihood = Likelihood(model, sample, rough=True)
    guess = None
    for _ in range(_ROUNDS):
        optimum = maximize(
            likelihood, start, box, _STEPS, guess, certify=False, rough=likelihood.drifts
        )
        start = optimum.point
        guess = optimum.information
        if optimum.status != "iterations":
            break
    if not likelihood.drifts:
        return optimum
    # A rough integral has led near the maximum. One more round is made on the accurate one.
    return maximize(Likelihood(model, sample), start, box, _STEPS, guess, certify=False, rough=True)


def sums_by(group: Array, values: Array) -> Array:
    """The rows of `values` added up within each group."""
    return np.column_stack([np.bincount(group, column) for column in values.T])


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
