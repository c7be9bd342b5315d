"""The Hessian by the chain rule through each gap's ``z``.

The copula sees the margins only through ``z``. So its score is differenced once for each gap,
however many parameters the margins have, and once for each of its own parameters.
"""

from __future__ import annotations

import numpy as np

from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.chunk import Chunk
from sm_recurrent.core.differences import STEP, quotients
from sm_recurrent.likelihood.scaling import add_totals
from sm_recurrent.likelihood.margins import MarginPlan


def through_z(
    chunk: Chunk, linked: Array, slope: Array, free: Array, count: int
) -> tuple[float, Array, Array]:
    """A chunk's log-likelihood, its score, and minus its Hessian in the `free` parameters.

    `linked` holds the `probes`, the first `count` of which move the margins. `slope` is the
    derivative of the copula's link at each.
    """
    assert isinstance(chunk.margins, MarginPlan)
    layout, gaps = chunk.layout, chunk.layout.gaps
    z, own, back = chunk.margins.evaluate(linked.take([*range(count), -1], axis=0))

    points = linked.take([*[-1] * gaps, *range(count, len(linked))], axis=0)
    moved = z[-1:].repeat(len(points), axis=0)
    for gap in range(gaps):
        moved[gap, layout.span(gap, gap + 1)] += STEP
    dz, copula_scores = np.empty(moved.shape), np.zeros(points.shape)
    for part in chunk.parts(points):
        terms, dz[part], derivatives = chunk.copula.evaluate(points[part], moved[part])
        add_totals(derivatives, copula_scores[part])
    copula_scores = copula_scores[gaps:]
    copula_scores[:, -slope.shape[1] :] *= slope[count:]

    # The margins' own curvature, with the copula's derivative in z held.
    margin_scores = np.zeros((count + 1, linked.shape[1]))
    add_totals(back(dz[-1]), margin_scores)
    rows = np.concatenate([quotients(margin_scores), quotients(copula_scores)]).take(free, axis=1)

    z_slopes, curvature = quotients(z), quotients(dz)
    carried = np.zeros(z_slopes.shape)
    for partners, in_gap in zip(layout.partners, curvature[:gaps], strict=True):
        carried += z_slopes.take(partners, axis=1) * in_gap
    rows[:count, :count] += carried.dot(z_slopes.T)
    rows[count:, :count] = 2.0 * curvature[gaps:].dot(z_slopes.T)  # for both triangles
    value = float(np.add.reduce(terms[-1] + own[-1]))
    return value, margin_scores[-1] + copula_scores[-1], -0.5 * (rows + rows.T)
