"""The global strategy: maximise the whole likelihood over all parameters at once."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample
from sm_recurrent.estimation.maxima import Estimate, Settings, find_maximum
from sm_recurrent.likelihood.joint_model import JointModel
from sm_recurrent.likelihood.log_likelihood import Likelihood


@dataclass(frozen=True, eq=False)
class Estimator:
    """A strategy of estimation for one model and sample. This one is the global strategy.

    An estimate is the solution of some estimating equations: here, of the score. The two sequential
    algorithms are subclasses, with equations of their own.

    References
    ----------
    Barthel, Geerdens, Czado and Janssen, arXiv:1712.05845, Sections 5.1.1 and 5.2.2.
    """

    model: JointModel
    sample: Sample

    #: The strategy, as `fit` takes it.
    name: ClassVar[str] = "global"

    def check(self) -> None:
        """Raise an error unless this strategy suits the model."""

    def solve(self, start: Array, settings: Settings) -> Estimate:
        """The solution of the equations, searched for from `start`."""
        if self.model.root.rough_likelihood is None:
            return self._maximum(start, settings, rough=False)
        # The climb is made on a rough integral, and goes on with a rule that a finer one confirms.
        # Unless the fit is rough too, that is made once more at the estimate, and the search ends.
        best = self._maximum(start, settings._replace(certify=False, rough=True), rough=True)
        last = settings._replace(method="newton", explore=False, watcher=None)
        for further in [last] if settings.rough else [last._replace(certify=False), last]:
            if best.failure:
                break
            later = self._maximum(best.point, further._replace(guess=best.information), rough=False)
            best = replace(later, iterations=best.iterations + later.iterations)
        return best

    def _maximum(self, start: Array, settings: Settings, rough: bool) -> Estimate:
        likelihood = Likelihood(self.model, self.sample, rough)
        free = np.arange(len(start))
        return find_maximum(self.model, self.sample, likelihood, start, free, settings)

    def sensitivity(self, estimate: Estimate) -> Array:
        """Minus the derivative of the equations, with one row for each."""
        if estimate.information is not None and estimate.exact:
            return estimate.information
        everything = np.arange(len(estimate.point))
        likelihood = Likelihood(self.model, self.sample)
        _, _, information = likelihood.with_information(estimate.point, everything)
        return information

    def scores(self, point: Array) -> Array:
        """Each subject's share of the equations, without its weight."""
        return Likelihood(self.model, self.sample).contributions(point)[1]
