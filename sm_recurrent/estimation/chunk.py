"""The margins and the copula laid over one chunk of subjects."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from sm_recurrent.core.numerics import CHUNK, Array, spans
from sm_recurrent.core.sample import Layout
from sm_recurrent.likelihood.dependence import CopulaPlan
from sm_recurrent.likelihood.scaling import Derivatives
from sm_recurrent.likelihood.margins import MarginPlan

#: Records times stacked points that are evaluated at once.
STACKED = 3 * CHUNK // 2


class Chunk(NamedTuple):
    """Its points are *linked*: they hold each edge's theta, not its working parameter."""

    layout: Layout
    #: Parametric margins, or the fixed ``z`` of the pseudo-observations.
    margins: MarginPlan | Array
    copula: CopulaPlan

    def parts(self, point: Array) -> Iterable[Any]:
        """Indices that cut a stack of points into parts of about a chunk's work."""
        return [...] if point.ndim == 1 else spans(len(point), STACKED // len(self.layout.rows))

    def terms(self, linked: Array) -> tuple[Array, Derivatives]:
        """The log-likelihood by record, and the derivatives of its total."""
        if isinstance(self.margins, MarginPlan):
            z, own, back = self.margins.evaluate(linked)
            terms, dz, derivatives = self.copula.evaluate(linked, z)
            return terms + own, derivatives + back(dz)
        z = np.broadcast_to(self.margins, (*linked.shape[:-1], len(self.margins)))
        terms, _, derivatives = self.copula.evaluate(linked, z)
        return terms, derivatives
