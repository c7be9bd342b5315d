"""Test whether a fit's mean number of events follows the observed one.

The events seen by each of a few times are compared with those in records simulated from the fit,
which have the same covariates, gaps and follow-up. The estimates were made to suit the data, so
the difference varies less than the count does. To allow for that, each subject's count is taken
net of its regression on the subject's score, as in Neyman's C(alpha) test.

With ``N`` a subject's count and ``s`` its score, each less its mean in the simulated records,

    e = N - cov(N, s) cov(s)^-1 s    and    z = sum e / sqrt(V + 0.02 var(sum N)).

The covariances are those of the simulated records. ``V`` is the larger of two estimates of
``var(sum e)``: the simulated one, and ``sum e^2``. The p-value is Bonferroni's, over the times.

References
----------
Neyman (1959). Optimal asymptotic tests of composite statistical hypotheses. In Probability and
Statistics, 213-234. Wiley.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from sm_recurrent.checks.subsample import at_most
from sm_recurrent.core.numerics import Array, sums_by
from sm_recurrent.core.parallel import generator, generator_and_seed
from sm_recurrent.core.sample import Sample
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.inference.hypothesis_test import HypothesisTest
from sm_recurrent.margins.curve import TIE
from sm_recurrent.means.cohorts import Cohorts
from sm_recurrent.means.simulated import FittedMean
from sm_recurrent.prediction.future_counts import MOST_COUNTED, NEGLIGIBLE
from sm_recurrent.prediction.next_gap import Forecaster
from sm_recurrent.prediction.sampling import NewHistories

NAME = "The fitted number of events against the observed one"
#: The counts are compared when these shares of the observed events have occurred.
_SHARES = (0.25, 0.5, 0.75, 0.95)
#: About this many subjects are simulated.
_SIMULATED = 6000
#: No more subjects than this are tested.
_MOST_TESTED = 20_000
#: The share of a count's variance that is always kept. A flexible model leaves hardly any, and
#: the terms of second order would then decide the test.
KEPT_VARIANCE = 0.02


def counts_test(fit: Fit, rng: Any = 0) -> HypothesisTest | None:
    """Compare the observed and the fitted number of events at a few times.

    The statistic is the largest z, positive where more events were observed than fitted. A fit
    without records, or without a maximum, has no test. A formula that cannot be carried into the
    gaps to come raises a `RecordError`.
    """
    if fit.problem.data.removed or fit.estimate.failure:
        return None
    rng, seed = generator_and_seed(rng)
    if unsettled := unsettled_mean(fit, rng):
        return unsettled
    times = times_to_compare(fit.sample)
    z, observed, fitted = _compare(at_most(fit, _MOST_TESTED, rng), times, rng, seed)
    if not np.isfinite(z).any():
        return None
    worst, pvalue = clearest(z)
    note = (
        f"Within follow-up, {observed[worst]:.3g} events a subject were observed by time "
        f"{times[worst]:.3g}, and the model gives {fitted[worst]:.3g}."
    )
    return HypothesisTest(NAME, float(z[worst]), pvalue, None, note)


def times_to_compare(sample: Sample) -> Array:
    return np.unique(np.quantile(sample.so_far(sample.time)[sample.event], _SHARES))


def clearest(z: Array) -> tuple[int, float]:
    """The position of the largest z in size, and Bonferroni's bound on its p-value."""
    worst = int(np.nanargmax(np.abs(z)))
    return worst, min(1.0, 2 * len(z) * float(special.ndtr(-abs(z[worst]))))


def unsettled_mean(fit: Fit, rng: np.random.Generator) -> HypothesisTest | None:
    """The failed test of a fit whose mean does not settle; None if it does."""
    if _settles(fit, times_to_compare(fit.sample)[-1:], rng):
        return None
    note = "The fitted mean does not settle: endless histories carry it."
    return HypothesisTest(NAME, np.inf, 0.0, None, note)


def _settles(fit: Fit, time: Array, rng: np.random.Generator) -> bool:
    """Whether the fitted mean at this time is finite, as far as a short simulation can tell."""
    if fit.structure.horizon < MOST_COUNTED:
        return True
    cohorts = Cohorts.observed(fit.records, np.zeros(len(fit.sample.sizes), np.intp))
    model = Forecaster.of(fit)
    source = FittedMean(fit.problem, model, cohorts, seed=int(rng.integers(2**63)))
    simulated = source.simulate(model, time, "events", size=2**12)
    # Events may also come ever faster, so that many histories never reach the time.
    explodes = fit.structure.gaps < MOST_COUNTED / 10 and simulated.exhausted.max() > NEGLIGIBLE
    return not (simulated.unsettled.any() or explodes)


def _compare(
    fit: Fit, times: Array, rng: np.random.Generator, seed: np.random.SeedSequence
) -> tuple[Array, Array, Array]:
    """For each time, z and the observed and the fitted number of events a subject."""
    source = _histories_like_the_observed(fit, rng)
    subjects = source.subjects
    weight = source.observation.weights.values
    k = len(times)
    observed = _counts_and_scores(fit, fit.sample, times)[subjects]
    replicates = int(np.clip(_SIMULATED // len(subjects), 3, 60))
    drawn = source.draw([generator(child) for child in seed.spawn(replicates)])
    simulated = np.array([_counts_and_scores(fit, sample, times) for sample in drawn])
    fitted = simulated.mean(axis=0)
    clusters = None if fit.clusters is None else fit.clusters[subjects]
    z = _c_alpha(observed - fitted, simulated - fitted, k, weight=weight, clusters=clusters)
    return z, weight @ observed[:, :k] / weight.sum(), weight @ fitted[:, :k] / weight.sum()


def _histories_like_the_observed(fit: Fit, rng: np.random.Generator) -> NewHistories:
    """The source of simulated records.

    Any history that ends at an event is taken to have stopped by chance, as a cut one has.
    """
    source = NewHistories.of(fit)
    return source.with_follow_up(source.follow_up.stopped_by_chance(fit.structure.gaps, rng))


def _c_alpha(excess: Array, noise: Array, k: int, weight: Array, clusters: Array | None) -> Array:
    """The z of each of `k` counts, net of the scores; NaN if a score is not finite.

    `excess` has a row a subject: its observed counts and then its scores, less their simulated
    means. `noise` has the same for each simulated replicate.
    """
    if not np.isfinite(excess).all():
        return np.full(k, np.nan)
    moments = _summed_covariance(noise, weight)
    if not np.isfinite(moments).all():
        return np.full(k, np.nan)
    slopes = np.linalg.pinv(moments[k:, k:], 1e-10, hermitian=True) @ moments[k:, :k]
    net_of_scores = np.vstack([np.eye(k), -slopes])
    residuals = (weight[:, None] * excess) @ net_of_scores
    if clusters is not None:
        residuals = sums_by(clusters, residuals)

    # Counts are skewed. The model's variance guards against a sample that lacks the few long
    # histories, and the sample's own against one that has them, and against clusters.
    covariance = _summed_covariance(noise, weight**2)
    by_model = (net_of_scores.T @ covariance @ net_of_scores).diagonal() * (1 + 1 / len(noise))
    by_sample = (residuals**2).sum(axis=0)
    variance = np.maximum(by_model, by_sample) + KEPT_VARIANCE * covariance.diagonal()[:k]
    with np.errstate(invalid="ignore"):
        return residuals.sum(axis=0) / np.sqrt(variance)


def _summed_covariance(noise: Array, weight: Array) -> Array:
    """The weighted sum over the subjects of their covariances between the replicates."""
    rows = (noise * np.sqrt(weight)[:, None]).reshape(-1, noise.shape[2])
    return rows.T @ rows / (len(noise) - 1)


def _counts_and_scores(fit: Fit, sample: Sample, times: Array) -> Array:
    """Each subject's events by each time, and then its scores."""
    seen = sample.event[:, None] & (sample.so_far(sample.time)[:, None] <= times * (1.0 + TIE))
    counts = np.add.reduceat(seen, sample.starts, dtype=float)
    with np.errstate(all="ignore"):
        return np.hstack([counts, fit.stage.scores(fit, sample)])
