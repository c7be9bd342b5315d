"""The bootstrap: refit a model to samples drawn from the fit, or from its subjects.

A parametric replicate draws new histories from the fitted model, and censors them as the records
were. The other kind draws subjects, or whole clusters, with replacement. The covariance of the B
estimates is ``sum_b (t_b - mean t) (t_b - mean t)' / (B - 1)``, and intervals are percentiles.

References
----------
Barthel, Geerdens, Czado and Janssen, arXiv:1712.05845, "Vine copula bootstrapping" in the
supplement, for the parametric kind.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sm_recurrent.core.errors import RecordError, check_choice, check_count, warn
from sm_recurrent.core.limits import MOST_REPLICATES, check_size
from sm_recurrent.core.numerics import Array, ranges
from sm_recurrent.core.parallel import check_workers, child_seeds, run_batches
from sm_recurrent.core.progress import progress_bar
from sm_recurrent.core.sample import Sample
from sm_recurrent.core.weights import Weights
from sm_recurrent.estimation.estimable import check_estimable
from sm_recurrent.estimation.fit import Fit, Replicates
from sm_recurrent.estimation.global_fit import Estimator
from sm_recurrent.estimation.maxima import Settings
from sm_recurrent.estimation.rare_levels import MERGE, rare_levels
from sm_recurrent.estimation.strategies import estimate
from sm_recurrent.inference.leaving import dependence_in_words, fitted_leaving_test
from sm_recurrent.likelihood.joint_model import JointModel
from sm_recurrent.prediction.sampling import NewHistories

#: Hardly any replicate misses all the subjects of a level that more than this many have.
_MOST_EVER_MISSED = 15


@dataclass(frozen=True, eq=False)
class Resampling:
    """Draws subjects with replacement."""

    sample: Sample

    def resample(self, rng: np.random.Generator) -> tuple[Array, Weights]:
        """The subjects of the replicate that this generator draws, and their weights."""
        return self.sample.weights.resample(rng)

    def draw(self, rngs: Sequence[np.random.Generator]) -> list[Sample]:
        drawn = map(self.resample, rngs)
        return [replace(self.sample.take(subjects), weights=weights) for subjects, weights in drawn]

    def __sizeof__(self) -> int:
        return self.sample.__sizeof__()


@dataclass(frozen=True, eq=False)
class ClusterResampling(Resampling):
    """Draws whole clusters of subjects with replacement."""

    clusters: Array

    @cached_property
    def _members(self) -> tuple[Array, Array]:
        """The subjects cluster by cluster, and the clusters' sizes."""
        return self.clusters.argsort(kind="stable"), np.bincount(self.clusters)

    def resample(self, rng: np.random.Generator) -> tuple[Array, Weights]:
        members, sizes = self._members
        starts = sizes.cumsum() - sizes
        drawn = rng.integers(len(sizes), size=len(sizes))
        subjects = members[ranges(starts[drawn], sizes[drawn])]
        return subjects, self.sample.weights.take(subjects)


def _refit(
    source: NewHistories | Resampling,
    model: JointModel,
    strategy: type[Estimator],
    settings: Settings,
    seeds: Sequence[Any],
) -> list[Array | str]:
    """Each replicate's estimate, or the reason why it has none."""
    outcomes: list[Array | str] = []
    for sample in source.draw([np.random.default_rng(seed) for seed in seeds]):
        try:
            check_estimable(model, sample)
        except RecordError as error:
            outcomes.append(str(error).rstrip("."))
        else:
            refitted = estimate(strategy(model, sample), settings)
            outcomes.append(refitted.failure or refitted.point)
    return outcomes


def _with_true_causes(
    fit: Fit, failures: dict[int, str], source: Resampling, seeds: Sequence[Any]
) -> dict[int, str]:
    """Blame a failure on a factor's level, if the replicate drew nobody who has it.

    Whatever its fit says, that is then the cause. The subjects are drawn again from the seed.
    """
    levels = list(rare_levels(fit.problem, fit.clusters, _MOST_EVER_MISSED))
    if not levels:
        return failures
    causes = dict(failures)
    for number in failures:
        drawn, _ = source.resample(np.random.default_rng(seeds[number]))
        for level in levels:
            if not np.isin(level.subjects, drawn).any():
                cause = f"{level.held_by(fit.problem)}, which the replicate lacks. {MERGE}"
                causes[number] = cause.rstrip(".")
                break
    return causes


def _starting_information(fit: Fit) -> Array | None:
    """The information at the estimate, which is close to every replicate's.

    It is computed afresh, so that a loaded fit gives the replicates that the original would.
    """
    if fit.strategy != "global" or not len(fit.point):
        return None
    afresh = replace(fit.estimate, exact=False)
    with np.errstate(all="ignore"):
        matrix = fit.estimator.sensitivity(afresh)
    # On the boundary of a range, the curvature can have either sign.
    usable = np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix)[0] > 0
    return matrix if usable else None


def bootstrap(
    fit: Fit, nrep: int, kind: str | None, rng: Any, n_jobs: int | None, progress: bool | None
) -> Fit:
    """The same fit with `nrep` replicates, from which its errors and intervals then come.

    Each replicate has a seed of its own, so the number of workers changes nothing.
    """
    if kind is None:
        kind = _default_kind(fit)
    kind = check_choice("kind", kind, ("parametric", "subjects"))
    nrep = check_count("nrep", nrep, 2)
    check_size({"nrep": nrep}, MOST_REPLICATES, "Lower it: a few thousand settle an interval.")
    check_workers(n_jobs)
    if fit.estimate.failure:
        raise ValueError(
            f"A fit that did not converge cannot be bootstrapped: {fit.estimate.failure}."
        )

    source: NewHistories | Resampling
    if kind == "parametric":
        source = _fitted_histories(fit)
    elif fit.clusters is None:
        source = Resampling(fit.sample)
    else:
        source = ClusterResampling(fit.sample, fit.clusters)
        kind = "clusters"

    settings = Settings(fit.point, _starting_information(fit), certify=False, explore=False)
    arguments = (source, fit.model, fit.stage.strategies[fit.strategy], settings)
    records = len(fit.sample.time)
    seeds = child_seeds(rng, nrep)
    with progress_bar("bootstrap", nrep, progress) as advance:
        outcomes = run_batches(_refit, arguments, seeds, records, n_jobs, advance)

    failures = {i: outcome for i, outcome in enumerate(outcomes) if isinstance(outcome, str)}
    if failures:
        if isinstance(source, Resampling):
            failures = _with_true_causes(fit, failures, source, seeds)
        _report_failures(failures, nrep)
    succeeded = [i for i in range(nrep) if i not in failures]
    points = np.array([outcomes[i] for i in succeeded])
    caution = _on_follow_up(fit) if kind == "parametric" else None
    replicates = Replicates(kind, points, np.array(succeeded), failures, caution)
    return replace(fit, cov_type="bootstrap", replicates=replicates)


def _on_follow_up(fit: Fit) -> str | None:
    """The summary's note on parametric replicates, if leaving depends on the events."""
    dependence = dependence_in_words(fitted_leaving_test(fit))
    if not dependence:
        return None
    return (
        f"{dependence}, but the replicates are censored as if leaving did not depend on the "
        'events, so their spread may be wrong. Use bootstrap(kind="subjects").'
    )


def _default_kind(fit: Fit) -> str:
    """The stage's choice, unless clusters or sampling weights call for resampling.

    So do covariates that change within a gap, whose histories cannot be simulated.
    """
    if fit.clusters is None and not fit.records.changing_within_gaps:
        return fit.weighting.bootstrap_kind(fit.stage.bootstrap_kind)
    return "subjects"


def _fitted_histories(fit: Fit) -> NewHistories:
    """The source of parametric replicates. It is refused, or warned of, where they mislead."""
    fit.weighting.check_simulable()
    source = NewHistories.of(fit)
    if caution := fit.stage.caution_of_simulated_replicates(fit):
        warn(caution)
    return source


def _report_failures(failures: dict[int, str], nrep: int) -> None:
    """Warn of the commonest cause, or raise if too few replicates are left for a variance."""
    cause = Counter(failures.values()).most_common(1)[0][0]
    report = f"{len(failures)} of {nrep} bootstrap replicates failed. Most often: {cause}."
    if nrep - len(failures) < 2:
        raise RecordError(report)
    warn(f"{report} The errors rest on the others, and may be too small.", ConvergenceWarning)
