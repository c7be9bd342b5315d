"""Refit a model to samples drawn from the fit, or from its subjects."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sm_recurrent.analysis.parallel import check_workers, child_seeds, progress_bar, run_batches
from sm_recurrent.core.errors import RecordError, check_choice, check_count, warn
from sm_recurrent.core.limits import MOST_REPLICATES, check_size
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Covariates, Sample, ranges
from sm_recurrent.estimation.estimator import Estimator, Settings
from sm_recurrent.estimation.forecast import Curves
from sm_recurrent.estimation.sampling import FollowUp, draw_samples
from sm_recurrent.problem.fit import Fit, Replicates

Generators = Sequence[np.random.Generator]


@dataclass(frozen=True, eq=False)
class Parametric:
    """Draws new histories for the fitted subjects from the fitted model."""

    estimator: Estimator
    point: Array
    curves: Curves
    covariates: Covariates
    follow_up: FollowUp

    @classmethod
    def of(cls, fit: Fit) -> Parametric:
        problem = fit.problem
        follow_up = FollowUp.of(problem.sample, problem.structure.gaps)
        return cls(problem.estimator, fit.point, fit.curves, problem.future, follow_up)

    def draw(self, rngs: Generators) -> list[Sample]:
        model, ends = self.estimator.forecaster(self.point, self.curves), self.follow_up
        return draw_samples(
            model, self.covariates, [ends.draw(r) for r in rngs], ends.most_gaps, rngs
        )

    def __sizeof__(self) -> int:
        return self.covariates.__sizeof__()


@dataclass(frozen=True, eq=False)
class Resampling:
    """Draws subjects with replacement, or whole clusters of them."""

    sample: Sample
    clusters: Array

    def draw(self, rngs: Generators) -> list[Sample]:
        sizes, members = np.bincount(self.clusters), self.clusters.argsort(kind="stable")
        starts = sizes.cumsum() - sizes
        picks = (rng.integers(len(sizes), size=len(sizes)) for rng in rngs)
        return [self.sample.take(members[ranges(starts[pick], sizes[pick])]) for pick in picks]

    def __sizeof__(self) -> int:
        return self.sample.__sizeof__()


def _refit(
    source: Parametric | Resampling, estimator: Estimator, settings: Settings, seeds: Sequence[Any]
) -> list[Array | str]:
    """Each replicate's estimate, or the reason why it has none."""
    samples = source.draw([np.random.default_rng(seed) for seed in seeds])
    refused = {}
    for i, sample in enumerate(samples):
        try:
            estimator.check(sample)
        except RecordError as error:
            refused[i] = str(error).rstrip(".")
    fitted = estimator.refit([s for i, s in enumerate(samples) if i not in refused], settings)
    outcomes = (estimate.failure or estimate.point for estimate in fitted)
    return [refused.get(i) or next(outcomes) for i in range(len(samples))]


def _guess(fit: Fit) -> Array | None:
    """The information at the estimate, which is close to every replicate's.

    It is computed afresh, so that a loaded fit gives the replicates that the original would.
    """
    if fit.strategy != "global" or not len(fit.point):
        return None
    afresh = replace(fit.estimate, exact=False)
    with np.errstate(all="ignore"):
        matrix = fit.problem.estimator.information(fit.problem.sample, afresh)
    # On the edge of a range, the curvature can have either sign.
    usable = np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix)[0] > 0
    return matrix if usable else None


def bootstrap(
    fit: Fit, nrep: int, kind: str | None, rng: Any, n_jobs: int | None, progress: bool | None
) -> Fit:
    default = "subjects" if fit.two_stage or fit.clusters is not None else "parametric"
    kind = check_choice("kind", default if kind is None else kind, ("parametric", "subjects"))
    nrep, problem = check_count("nrep", nrep, 2), fit.problem
    check_size({"nrep": nrep}, MOST_REPLICATES, "Lower it: a few thousand settle an interval.")
    check_workers(n_jobs)
    if fit.estimate.failure:
        raise ValueError(
            f"A fit that did not converge cannot be bootstrapped: {fit.estimate.failure}."
        )
    source: Parametric | Resampling
    if kind == "parametric":
        source = Parametric.of(fit)
        if fit.heavy_tail:
            warn(
                "The estimated margins level off well above zero, so replicates drawn from them "
                'are unlike the data, and their intervals are biased. Use kind="subjects".'
            )
    elif fit.clusters is None:
        source = Resampling(problem.sample, np.arange(problem.counts.subjects))
    else:
        source, kind = Resampling(problem.sample, fit.clusters), "clusters"
    settings = Settings(fit.strategy, fit.point, _guess(fit), certify=False, explore=False)
    shared, records = (source, problem.estimator, settings), len(problem.sample.time)
    with progress_bar("bootstrap", nrep, progress) as advance:
        outcomes = run_batches(_refit, shared, child_seeds(rng, nrep), records, n_jobs, advance)

    failures = {i: outcome for i, outcome in enumerate(outcomes) if isinstance(outcome, str)}
    numbers = [i for i in range(nrep) if i not in failures]
    if failures:
        cause = Counter(failures.values()).most_common(1)[0][0]
        report = f"{len(failures)} of {nrep} bootstrap replicates failed. Most often: {cause}."
        if len(numbers) < 2:
            raise RecordError(report)
        warn(f"{report} The errors rest on the others, and may be too small.", ConvergenceWarning)
    points = np.array([outcomes[i] for i in numbers])
    replicates = Replicates(kind, points, np.array(numbers), failures)
    return replace(fit, cov_type="bootstrap", replicates=replicates, kept=None)
