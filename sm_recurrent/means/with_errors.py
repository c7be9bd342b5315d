"""A fitted mean with both parts of its variance.

`simulated` computes the mean at one value of the parameters. The estimates' part of its variance
comes from simulating again at other values: those of the delta method, the bootstrap or the
jackknife. The simulation's part comes from the spread of its batches. `effort` says how many
histories each takes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.inference.long_steps import long_delta_method
from sm_recurrent.inference.uncertainty import Uncertainty
from sm_recurrent.means.effort import AMPLE, Effort, excess_in_errors, excess_in_means, noise_of
from sm_recurrent.means.simulated import FittedMean, Simulated
from sm_recurrent.prediction.future_counts import MOST_COUNTED, NEGLIGIBLE
from sm_recurrent.prediction.next_gap import Forecaster


class MeansWithErrors(NamedTuple):
    """The means by group and time, which are NaN where they cannot be trusted."""

    estimate: Array
    of_estimates: Uncertainty
    #: The terms whose squares add up to the simulation's variance.
    noise: Array
    #: The simulation at the estimate, and its number of histories a group.
    simulated: Simulated
    nsim: int


def usable(fit: Fit, simulated: Simulated) -> Array:
    """The simulated means, with NaN for those that cannot be trusted."""
    endless = (simulated.exhausted > NEGLIGIBLE) & (fit.structure.horizon >= MOST_COUNTED)
    return np.where(simulated.unsettled | simulated.unknown | endless, np.nan, simulated.value)


@dataclass(frozen=True, eq=False)
class MeanSimulation:
    """All the simulations behind one table of a `measure` at rising `times`."""

    fit: Fit
    source: FittedMean
    times: Array
    measure: str
    effort: Effort
    #: The group with which the others are compared.
    reference: int

    def run(self) -> MeansWithErrors:
        model = Forecaster.of(self.fit)
        simulate = partial(self.source.simulate_all, model, self.times, self.measure)
        sizes = self.effort.mean
        size = sizes.first
        simulated = simulate(size)
        if size < sizes.most and self._in_doubt(simulated):
            size = min(AMPLE, sizes.most)
            simulated = simulate(size)
        of_estimates, centre = self._uncertainty(usable(self.fit, simulated))

        while True:
            estimate = usable(self.fit, simulated)
            noise = noise_of(simulated.batches) + 0.0 * estimate  # NaN where there is no estimate
            larger = sizes.next(size, excess_in_means(noise, of_estimates.se))
            if larger == size:
                break
            size = larger
            simulated = simulate(size).with_shortfalls_of(simulated)

        if of_estimates.draws is not None:
            # The replicates take out the error that comes of using fewer histories.
            with np.errstate(all="ignore"):
                correction = np.where(centre > 0, estimate / centre, 1.0)
            of_estimates = replace(of_estimates, draws=of_estimates.draws * correction)
        return MeansWithErrors(estimate, of_estimates, noise, simulated, size)

    def _in_doubt(self, simulated: Simulated) -> bool:
        """Whether a mean may be missing, which a small simulation cannot be trusted to tell."""
        endless = simulated.exhausted.any() and self.fit.structure.horizon >= MOST_COUNTED
        return bool(endless or np.isnan(usable(self.fit, simulated)).any())

    def _uncertainty(self, estimate: Array) -> tuple[Uncertainty, Array]:
        """How the means move with the parameters, and the means from the same histories.

        Histories are added until they show the movement well enough.
        """
        fit = self.fit
        # Each group's last time that has an estimate.
        until = np.where(np.isnan(estimate), -np.inf, self.times).max(axis=1)
        if until.max() < 0:
            return Uncertainty(estimate[None], np.ones(1)), estimate

        def delta(fit: Fit, means: Callable[[Array], Array]) -> Uncertainty:
            return long_delta_method(fit, lambda points: _as_if_linear(means(points), estimate))

        def by_batch(span: range) -> Uncertainty:
            def means(models: Iterable[Forecaster]) -> Array:
                with_streams = _with_streams(fit, models)
                return self.source.batches_under(
                    with_streams, self.times, self.measure, span, until
                )

            return fit.stage.forecast_uncertainty(fit, means, delta)

        size = self.effort.errors.first
        so_far = by_batch(range(size))
        while True:
            excess = excess_in_errors(so_far.deviations + 0.0 * estimate, estimate, self.reference)
            larger = self.effort.errors.next(size, excess)
            if larger == size:
                break
            so_far = so_far.mixed_with(by_batch(range(size, larger)), share=1 - size / larger)
            size = larger

        deviations = so_far.deviations.mean(axis=1)
        if so_far.draws is None:
            return Uncertainty(deviations, so_far.signs), estimate
        centre = self.source.simulate(Forecaster.of(fit), self.times, self.measure, size, until)
        return Uncertainty(deviations, so_far.signs, so_far.draws.mean(axis=1)), centre.value


def _with_streams(fit: Fit, models: Iterable[Forecaster]) -> Iterable[tuple[Forecaster, int]]:
    """Each of the models for a standard error, with the stream of points that it is to take.

    Replicates are all compared with each other, and so share one. The delta method compares only
    the two ends of an axis. With a stream for each axis, their errors average out.
    """
    if not fit.stage.forecasts_by_delta_method(fit):
        return ((model, 0) for model in models)
    ends = list(models)
    axes = max(len(ends) // 2, 1)
    return ((model, 1 + i % axes) for i, model in enumerate(ends))


def _as_if_linear(batches: Array, estimate: Array) -> Array:
    """The batches' means at other parameters, by way of the log, which is more nearly linear.

    With ``m`` their mean, the batches then have the mean ``estimate * (1 + log(m / estimate))``.
    """
    mean = batches.mean(axis=1, keepdims=True)
    by_log = estimate * (np.log(mean / estimate) + batches / mean)
    return np.where((mean > 0).all(axis=0) & (estimate > 0), by_log, batches)
