"""One edge with another family in each row of a stack of points."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from sm_recurrent.copulas.pairs import FAMILIES
from sm_recurrent.copulas.pairs.base import Evaluation, Kernel, PairFamily
from sm_recurrent.core.numerics import Array


def by_row(names: Sequence[str]) -> Kernel:
    """`PairFamily.evaluate` for a stack whose rows have these families."""
    if len(set(names)) == 1:
        return FAMILIES[names[0]].evaluate
    listed = np.array(names)
    groups = {FAMILIES[name]: np.flatnonzero(listed == name) for name in dict.fromkeys(names)}
    return partial(_evaluate, groups)


def _evaluate(groups: dict[PairFamily, Array], z: Array, theta: Array) -> Evaluation:
    log_density, h, pullbacks = np.empty(theta.shape), np.empty(z.shape), []
    for family, rows in groups.items():
        log_density[rows], h[:, rows], each = family.evaluate(z.take(rows, 1), theta.take(rows, 0))
        pullbacks.append(each)

    def pullback(weight: Array, dh: Array) -> tuple[Array, Array]:
        dz, dtheta = np.empty(z.shape), np.empty(theta.shape)
        for rows, each in zip(groups.values(), pullbacks, strict=True):
            dz[:, rows], dtheta[rows] = each(weight, dh.take(rows, 1))
        return dz, dtheta

    return log_density, h, pullback
