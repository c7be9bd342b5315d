"""The paper's Algorithm 1: a one-stage fit from left to right, one gap at a time.

Step j maximises the log-likelihood of the first j gaps, formula (10), over the margin of gap j and
the edges that end at it. The earlier steps' estimates are held fixed.

References
----------
Barthel, Geerdens, Czado and Janssen, arXiv:1712.05845, Section 5.1.2.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sm_recurrent.core.differences import jacobian
from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.global_fit import Estimator
from sm_recurrent.estimation.maxima import Estimate, Settings, find_maximum
from sm_recurrent.likelihood.log_likelihood import Likelihood
from sm_recurrent.likelihood.tau_regression import stacked_design


def _only_gap(matrix: Array, gap: Array) -> list[int]:
    """For each column, the one `gap` in whose rows it is not zero, or -1 if there are several."""
    used = [gap[column != 0] for column in matrix.T]
    return [int(gaps[0]) if np.ptp(gaps) == 0 else -1 for gaps in used]


def _hessian_rows(likelihood: Likelihood, point: Array, rows: Array) -> Array:
    return jacobian(lambda points: likelihood.evaluate(points)[1], point, rows)


class Algorithm1(Estimator):
    """The sequential one-stage estimator. Its equations are the steps' scores, stacked."""

    name = "sequential"

    def _step_of(self) -> Array:
        """The one gap on whose records each parameter acts, or -1 if there are several."""
        table = self.model.parameters
        dependence = self.model.dependence
        later_gap = np.array([edge.later for edge in dependence.edges], int)
        step = np.full(len(table), -1)
        step[table.where("baseline")] = [table.rows[i].owner for i in table.where("baseline")]
        gap = self.sample.by_piece(self.sample.gap)
        step[table.where("slope")] = _only_gap(self.sample.piece_design("margins"), gap)
        step[table.where("theta", "tau intercept")] = later_gap
        if len(dependence.columns):
            matrix, edge_of_row = stacked_design(dependence.edges, self.sample)
            design = matrix[:, dependence.columns]
            step[table.where("tau slope")] = _only_gap(design, later_gap[edge_of_row])
        return step

    def check(self) -> None:
        if self.model.parameters.where("shape"):
            raise ValueError(
                'A sequential fit does not take shape. Use strategy="global", or leave shape out.'
            )
        obstacle = self.model.root.obstacle_to_sequential or self._shared_parameters()
        if obstacle:
            cause, remedy = obstacle
            raise ValueError(
                f"A sequential fit needs each parameter to belong to one gap, but {cause}. Use "
                f'strategy="global", or {remedy}.'
            )

    def _shared_parameters(self) -> tuple[str, str] | None:
        """In words: which parameters act on several gaps, if any do, and how to avoid that."""
        structure = self.model.structure
        if structure.exchangeable:
            return "an Archimedean copula's parameter acts on all gaps", "a DVineModel"
        if structure.pool_from:
            return "pooled parameters act on several gaps", "leave out pool_from"
        shared = [self.model.parameters.names[i] for i in np.flatnonzero(self._step_of() < 0)]
        if shared:
            return (
                f"the slope of {', '.join(shared)} is shared by gaps",
                "one slope a gap with x:C(gap_index), or x:C(edge) in dependence",
            )
        return None

    def _steps(self) -> Iterator[tuple[Array, Likelihood]]:
        """Each step's parameters, and the likelihood of the gaps up to its own.

        The earlier gaps' terms do not involve the step's parameters.
        """
        step = self._step_of()
        for gap in range(self.model.structure.gaps):
            free = np.flatnonzero(step == gap)
            yield free, Likelihood(self.model, self.sample.first_gaps(gap + 1))

    def solve(self, start: Array, settings: Settings) -> Estimate:
        """Take the steps in turn. The last one's likelihood is that of all the gaps."""
        point = start
        failure = None
        iterations = 0
        for free, likelihood in self._steps():
            step = find_maximum(
                self.model, self.sample, likelihood, start=point, free=free, settings=settings
            )
            point = step.point
            iterations += step.iterations
            failure = failure or step.failure
        return Estimate(point, step.llf, failure, iterations)

    def sensitivity(self, estimate: Estimate) -> Array:
        """A step's rows are those of minus the Hessian of its own likelihood."""
        size = len(estimate.point)
        matrix = np.zeros((size, size))
        for free, likelihood in self._steps():
            matrix[free] = -_hessian_rows(likelihood, estimate.point, free)
        return matrix

    def scores(self, point: Array) -> Array:
        scores = np.zeros((len(self.sample.sizes), len(point)))
        for free, likelihood in self._steps():
            scores[:, free] = likelihood.contributions(point)[1][:, free]
        return scores
