"""Draw true histories from a model, and observe them as records."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Covariates, Sample
from sm_recurrent.estimation.fit import Fit, fitted_curves
from sm_recurrent.likelihood.joint_model import JointModel
from sm_recurrent.likelihood.margins_block import Curves
from sm_recurrent.prediction.follow_up import EstimatedFollowUp, FollowUp
from sm_recurrent.prediction.next_gap import Forecaster
from sm_recurrent.prediction.observation import Observation


@dataclass(frozen=True, eq=False)
class NewHistories:
    """Draws new histories for the fitted subjects from the fitted model.

    These are the replicates of the paper's parametric bootstrap.
    """

    model: JointModel
    point: Array
    curves: Curves
    covariates: Covariates
    #: The fitted subject that each new one repeats.
    subjects: Array
    observation: Observation[EstimatedFollowUp]

    @classmethod
    def of(cls, fit: Fit) -> NewHistories:
        if changing := fit.records.changing_within_gaps:
            raise ValueError(
                f"The fitted subjects cannot be simulated: {', '.join(changing)} changes within "
                "their gaps, and the records do not say how it would in other gaps. For a "
                'bootstrap, use kind="subjects". For new histories, use smr.simulate, or '
                'predict(which="count"), which holds the last values.'
            )
        remedy = 'Each of them would be simulated. For a bootstrap, use kind="subjects".'
        subjects = fit.sample.weights.each_copy(remedy)  # each copy has a history of its own
        sample = fit.sample.take(subjects).of_single_copies()
        all_gaps = fit.records.all_gaps
        at_event = (
            np.zeros(len(subjects), bool) if all_gaps is None else all_gaps.complete[subjects]
        )
        plain = Observation.like(sample, fit.structure.gaps)
        observation = fit.root.observation(plain, sample, at_event)
        return cls(
            fit.model, fit.point, fitted_curves(fit), fit.problem.future, subjects, observation
        )

    @property
    def follow_up(self) -> EstimatedFollowUp:
        return self.observation.follow_up

    def with_follow_up(self, follow_up: EstimatedFollowUp) -> NewHistories:
        return replace(self, observation=replace(self.observation, follow_up=follow_up))

    def draw(self, rngs: Sequence[np.random.Generator]) -> list[Sample]:
        model = Forecaster.at(self.model, self.point, self.curves)
        return draw_samples(model, self.covariates, self.subjects, self.observation, rngs)

    def __sizeof__(self) -> int:
        return self.covariates.__sizeof__()


def draw_samples(
    model: Forecaster,
    covariates: Covariates,
    subjects: Array,
    scheme: Observation[FollowUp],
    rngs: Sequence[np.random.Generator],
) -> list[Sample]:
    """One sample of these `subjects` for each generator. The samples share the NumPy calls.

    Each true gap is the time at which its cumulative hazard, given the past, reaches a unit
    exponential draw. The `scheme` then observes it, and says who has another.
    """
    count = len(subjects)
    watch = scheme.watch(rngs)
    at = watch.begin(model, covariates, np.tile(subjects, len(rngs)))
    # A late entrant's first gap is known to outlast its entry.
    spent: Array | float = model.hazard(at, np.tile(scheme.entry.times, len(rngs)))
    owners, times, events, designs = [], [], [], []
    while len(who := watch.who):
        followed = np.bincount(who // count, minlength=len(rngs))
        hazard = [rng.standard_exponential(n) for rng, n in zip(rngs, followed, strict=True)]
        with np.errstate(all="ignore"):
            gap, z = model.draw(at, spent + np.concatenate(hazard))
            if np.isnan(gap).any():
                raise ValueError(
                    f"Gap {at.gap + 1} cannot be drawn: its fitted margin is no distribution. "
                    "Simulate from a fit that converged."
                )
            time, event, going = watch.observe(model, at, gap)
            owners.append(who)
            times.append(time)
            events.append(event)
            designs.append(at.designs)
            if going.any():
                at = model.after(at.take(going), z[going], time[going])
        spent = 0.0
    owner, time, event = map(np.concatenate, (owners, times, events))
    design = {name: np.concatenate([each[name] for each in designs]) for name in designs[0]}
    sizes = np.bincount(owner).reshape(len(rngs), count)
    records = np.split(owner.argsort(kind="stable"), sizes.sum(axis=1).cumsum()[:-1])
    samples = []
    for i, rows in enumerate(records):
        sample = Sample.of(
            sizes[i],
            {name: matrix[rows] for name, matrix in design.items()},
            time[rows],
            event[rows],
            weights=scheme.weights,
            entry=scheme.entry,
            rounding=scheme.rounding,
        )
        samples.append(watch.ended(sample, slice(i * count, (i + 1) * count)))
    return samples
