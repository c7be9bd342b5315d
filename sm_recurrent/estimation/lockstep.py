"""Maximise many small, similar likelihoods in the same NumPy calls."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.optimizer import (
    CONVERGED,
    LONGEST_STEP,
    Optimum,
    beyond_doubt,
    bfgs,
)

#: Fewer problems than this are faster one by one.
FEWEST = 4


def climb_together(
    evaluate: Callable[[Array], tuple[Array, Array]],
    points: Array,
    guess: Array,
    lower: Array,
    upper: Array,
) -> list[Optimum]:
    """BFGS steps for several problems at once, all of whose parameters are free.

    The `guess` at the information and the bounds are one for all, or one for each.

    It stops when most have converged. The others, and any that met trouble, are returned with
    the status "iterations", for `maximize` to finish from where they are.
    """
    count, size = points.shape
    matrices, (values, scores) = guess + np.zeros((count, 1, 1)), evaluate(points)
    going = np.isfinite(values + scores.sum(axis=1))
    done, steps_taken, length = np.zeros(count, bool), np.zeros(count, int), np.ones(count)
    for _ in range(30):
        held = ((points <= lower) & (scores <= 0)) | ~going[:, None]
        pull = np.where(held, 0.0, scores)
        reduced = np.where(held[:, None] | held[:, :, None], np.eye(size), matrices)
        step = np.linalg.solve(reduced, pull[..., None])[..., 0]
        gain = (pull * step).sum(axis=1)
        shrink = np.minimum(length, LONGEST_STEP / (np.abs(step).max(axis=1) + 1e-300))
        trial = np.clip(points + shrink[:, None] * step, lower, upper)
        close = going & (gain < CONVERGED)
        settled = close & (gain >= 0) & beyond_doubt(step, pull, matrices)
        points = np.where(settled[:, None], trial, points)
        values, done, going = values + 0.5 * gain * settled, done | settled, going & ~close
        if np.count_nonzero(going) < 0.2 * count:
            break
        new_values, new_scores = evaluate(trial)
        better = going & (new_values > values) & np.isfinite(new_scores.sum(axis=1))
        moved, change = (trial - points)[better], (scores - new_scores)[better]
        matrices[better] = bfgs(matrices[better], moved, change)
        points[better], values[better], scores[better] = (
            trial[better],
            new_values[better],
            new_scores[better],
        )
        steps_taken, length = steps_taken + better, np.where(better, 1.0, 0.3 * length)
        going &= length > 0.01
    return [
        Optimum(
            points[i],
            float(values[i]),
            "converged" if done[i] else "iterations",
            int(steps_taken[i]),
            matrices[i],
        )
        for i in range(count)
    ]
