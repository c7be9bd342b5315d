"""The likelihood of the gaps: from the parameters to the records' terms, and back for a score.

Margins and copulas exchange ``z = log(-log S)``, the log cumulative hazard. Each step returns its
values with a *pullback*: the function that turns the log-likelihood's derivatives in those values
into its derivatives in the step's arguments. ``dx`` or ``d_x`` is such a derivative in x.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from sm_recurrent.core.numerics import CHUNK, Array, spans
from sm_recurrent.core.sample import Sample
from sm_recurrent.likelihood.chunk_set_up import set_up
from sm_recurrent.likelihood.parameters import Block
from sm_recurrent.likelihood.predictors import Derivatives
from sm_recurrent.likelihood.terms import record_terms

if TYPE_CHECKING:  # the model's root names its likelihood
    from sm_recurrent.likelihood.joint_model import JointModel

#: Records times points that are evaluated at once.
AT_ONCE = 3 * CHUNK // 2

#: Turns the derivatives in ``z``, in the log density and in theta into those in the predictors.
Pullback = Callable[[Array, Array, Array], dict[Block, Derivatives]]


class GapLikelihood:
    """The log-likelihood of one chunk of subjects, as a sum of one term for each record.

    With ``u_j = S_j(y_j)``, an event in gap j adds ``log f_j(y_j) + log c(u_j | u_1, ..., u_j-1)``,
    and a censored gap adds ``log C(u_j | u_1, ..., u_j-1)``. Here C is the copula's conditional
    distribution, and c its density. A subject's terms add up to the paper's contribution.

    References
    ----------
    Barthel, Geerdens, Czado and Janssen, arXiv:1712.05845, formula (10).
    """

    #: About how many times each record is evaluated.
    repeats = 1

    def __init__(self, model: JointModel, sample: Sample, subjects: Array) -> None:
        self.model = model
        layout, observed, self.margins = set_up(model.margins, sample, subjects)
        self.layout = layout
        self.observed = observed
        self.copula = model.structure.on_records(layout, observed.exact, observed.several)
        self.theta = model.dependence.on_records(sample, layout, self.copula.uses)
        #: Each record's weight.
        self.weight = sample.weights.values[subjects][layout.subject]

    def evaluate(self, point: Array, weight: Array) -> tuple[Array, dict[Block, Derivatives]]:
        """Each record's term, and the derivatives of their sum, in which each has its `weight`.

        Callers use only the sum of each subject's terms, and give all its records one weight. So
        a subclass may put a subject's whole term on its first record. Those records come first.
        """
        # 1. The parameters give each gap's survival probability, as z, its density, and theta.
        z, log_f, theta, parameters_back = self.margins_and_theta(point)
        # 2. The copula turns those into the gap's distribution given the subject's past.
        log_c, log_survival, copula_back = self.copula.evaluate(z, theta)
        # 3. What was observed of the gap picks the record's term.
        terms, d_density, d_survival = record_terms(self.observed, log_f + log_c, log_survival)
        # 4. The chain rule goes back through the same steps.
        d_density, d_survival = weight * d_density, weight * d_survival
        dz, dtheta = copula_back(d_density, d_survival)
        return terms, parameters_back(dz, d_density, dtheta)

    def for_differences(self, point: Array) -> GapLikelihood:
        """The chunk to evaluate for a Hessian at this point. A subclass may have a cheaper one."""
        return self

    def margins_and_theta(self, point: Array) -> tuple[Array, Array, Array, Pullback]:
        """What the copula and the terms need of a point: ``z``, the log density and theta."""
        model = self.model
        margins_point = point[..., model.positions_of[model.margins]]
        at_each_time = [margins(margins_point) for margins in self.margins]
        z_by_time, log_f_by_time, margins_back = zip(*at_each_time, strict=True)
        z, times_back = self.observed.arguments(list(z_by_time))
        theta, theta_back = self.theta(point[..., model.positions_of[model.dependence]])

        def pullback(dz: Array, d_density: Array, dtheta: Array) -> dict[Block, Derivatives]:
            if self.observed.several:
                d_density = d_density[0]  # only the first time's density is used
                dtheta = dtheta.sum(axis=0)
            dz_first, *dz_others = times_back(dz)
            of_margins = margins_back[0](dz_first, d_density)
            for back, dz_other in zip(margins_back[1:], dz_others, strict=True):
                of_margins += back(dz_other, np.zeros(dz_other.shape))
            return {model.margins: of_margins, model.dependence: theta_back(dtheta)}

        return z, log_f_by_time[0], theta, pullback

    def add_to_score(self, derivatives: dict[Block, Derivatives], score: Array) -> None:
        """Add the chunk's score to `score`, from the derivatives that `evaluate` gave."""
        for block, of_block in derivatives.items():
            positions = self.model.positions_of[block]
            block_score = score[..., positions]
            for predictor, derivative in of_block:
                predictor.add_to_score(derivative, block_score)
            if block.trailing:  # its rows lie apart, so `block_score` is a copy
                score[..., positions] = block_score

    def scores(self, derivatives: dict[Block, Derivatives]) -> Array:
        """Each subject's score, from the derivatives that `evaluate` gave."""
        subjects, size = len(self.layout.subjects), len(self.model.parameters)
        places = [np.zeros(0, np.intp)]
        summands = [np.zeros(0)]
        for block, of_block in derivatives.items():
            for predictor, derivative in of_block:
                place, summand = predictor.by_subject(derivative, size)
                places.append(place + self.model.first_of[block])
                summands.append(summand)
        flat = np.bincount(np.concatenate(places), np.concatenate(summands), subjects * size)
        return self.model.in_table_order(flat.reshape(subjects, size))

    def parts(self, point: Array) -> Iterable[Any]:
        """Indices that cut a matrix of points into parts of about a chunk's work."""
        if point.ndim == 1:
            return [...]
        work = self.repeats * len(self.layout.rows)
        return spans(len(point), AT_ONCE // work)
