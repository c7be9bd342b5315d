"""Tests between two fits of the same records: the likelihood ratio, and Vuong's for models of
which neither is nested in the other."""

from __future__ import annotations

import numpy as np
from scipy import special

from sm_recurrent.core.errors import check_choice
from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.inference.comparable import matched_subjects, why_incomparable
from sm_recurrent.inference.hypothesis_test import HypothesisTest
from sm_recurrent.inference.nesting import why_not_nested
from sm_recurrent.likelihood.log_likelihood import Likelihood


def lr_test(full: Fit, restricted: Fit) -> HypothesisTest:
    """Test a restricted model against a larger one in which it is nested.

    The statistic is ``2 (llf_full - llf_restricted)``, with a degree of freedom for each
    parameter that the restricted model lacks. `_p_value` gives its null distribution.
    """
    for fit in full, restricted:
        fit.weighting.check_likelihood("a likelihood ratio has no known distribution", "wald_test")
    _, rows = _matched(full, restricted)
    if obstacle := why_not_nested(full.problem, restricted.problem, rows):
        raise ValueError(
            f"The restricted model is not nested in this one: {obstacle}. Call compare_lr_test on "
            "the larger fit, or use compare_vuong."
        )
    df = len(full.point) - len(restricted.point)
    statistic = 2 * (full.estimate.llf - restricted.estimate.llf)
    if statistic < -1e-4:
        raise ValueError(
            "The larger model fits worse, so it is not at its maximum. Give it start_params."
        )
    if not statistic > 1e-7:  # the optimiser's tolerance
        statistic = 0.0
    pvalue, notes = _p_value(statistic, df, _tested_on_boundary(full, restricted))
    if restricted.on_boundary.any():
        notes.append(
            "An untested parameter is on the boundary of its range, so the p-value is approximate."
        )
    note = " ".join(notes + _robust_note(full, restricted))
    return HypothesisTest("Likelihood-ratio test", statistic, pvalue, df, note)


def _tested_on_boundary(full: Fit, restricted: Fit) -> int:
    """How many parameters the restricted model holds at the boundary of their range."""
    count = 0
    for edge in full.structure.free:
        if edge.one_sided and restricted.structure.edge_into(edge.tree, edge.later) is None:
            count += 1
    if count and full.model.dependence.scaling is not None:
        raise ValueError(
            "With dependence covariates, no finite parameters make a one-sided family independent, "
            "so the statistic has no known distribution. Test the slopes with wald_test."
        )
    for edge, block in zip(full.root.edges, restricted.root.edges.values(), strict=True):
        if edge.one_sided and not block.edges:
            count += 1
    return count


def _p_value(statistic: float, df: int, on_boundary: int) -> tuple[float, list[str]]:
    """The p-value of a likelihood ratio, and notes on how to read it.

    The null distribution is ``chi2(df)``. If one tested parameter lies on its boundary, it is the
    mixture ``chi2(df - 1) / 2 + chi2(df) / 2`` (Self and Liang), where ``chi2(0)`` is a point mass
    at zero. With more such parameters that mixture bounds the p-value (Kodde and Palm, 1986).

    References
    ----------
    Self and Liang (1987), doi:10.1080/01621459.1987.10478472.
    """
    pvalue = float(special.chdtrc(df, statistic))
    if not on_boundary:
        return pvalue, []
    if df > 1:
        with_one_df_less = float(special.chdtrc(df - 1, statistic))
    elif statistic == 0:
        with_one_df_less = 1.0
    else:
        with_one_df_less = 0.0
    notes = [
        "Independence is the boundary of a tested parameter's range, so the null distribution is "
        f"an equal mixture of chi-square with {df - 1} and {df} degrees of freedom."
    ]
    if on_boundary > 1:
        notes.append(
            f"With {on_boundary} such parameters that is a bound: the test is conservative."
        )
    return (pvalue + with_one_df_less) / 2, notes


def _loglike_by_subject(fit: Fit) -> Array:
    return Likelihood(fit.model, fit.sample).contributions(fit.point)[0]


def vuong_test(first: Fit, second: Fit, correction: str | None) -> HypothesisTest:
    """Test whether two models, neither nested in the other, are equally close to the truth.

    With ``d_i`` the difference of subject i's log-likelihoods, the statistic is

        z = sum_i d_i / sqrt(sum_i (d_i - mean d)^2),

    which is standard normal if they are. A `correction` puts half the difference of the AICs, or
    the BICs, in the numerator. Weights enter both sums, and the mean.

    References
    ----------
    Vuong (1989). Likelihood ratio tests for model selection and non-nested hypotheses.
    Econometrica 57, 307-333.
    """
    subjects, rows = _matched(first, second)
    difference = _loglike_by_subject(first) - _loglike_by_subject(second)[subjects]
    weights = first.sample.weights
    total = weights.values @ difference
    mean = total / weights.values.sum()
    se = np.sqrt(weights.squares @ (difference - mean) ** 2)
    if se < 1e-4:
        raise ValueError("The two fits are the same distribution, so there is nothing to test.")
    name = "Vuong's test of equally good fit"
    if correction is not None:
        check_choice("correction", correction, ("aic", "bic"))
        total = (getattr(second, correction) - getattr(first, correction)) / 2
        name += f", {correction.upper()}-corrected"
    notes = ["A positive statistic favours this model, a negative one the other."]
    if _either_is_nested(first, second, rows):
        test = first.weighting.wording.nested_test
        notes.append(
            f"One model is nested in the other, so this p-value does not hold. Use {test}."
        )
    notes += _robust_note(first, second)
    z = float(total / se)
    pvalue = float(2 * special.ndtr(-abs(z)))
    return HypothesisTest(name, z, pvalue, df=None, note=" ".join(notes))


def _either_is_nested(first: Fit, second: Fit, rows: Array) -> bool:
    if not why_not_nested(first.problem, second.problem, rows):
        return True
    return not why_not_nested(second.problem, first.problem, rows.argsort())


def _matched(first: Fit, second: Fit) -> tuple[Array, Array]:
    """The second fit's subjects and records, in the order of the first's.

    Fits whose likelihoods cannot be compared are refused.
    """
    if not (first.maximises_likelihood and second.maximises_likelihood):
        raise ValueError(
            "This test needs two global one-stage fits: only they maximise a likelihood. For a "
            "sequential or two-stage fit, use wald_test."
        )
    if first.estimate.failure or second.estimate.failure:
        raise ValueError("This test needs two fits that converged.")
    obstacle = why_incomparable(first.problem, second.problem)
    subjects = None if obstacle else matched_subjects(first.records, second.records)
    if subjects is None:
        raise ValueError(
            f"This test needs fits of the same records, but {obstacle or 'theirs differ'}. Missing "
            "covariates may have ended some histories in one of them. Within one fit, use "
            "wald_test."
        )
    return subjects, second.sample.records_of(subjects)


def _robust_note(*fits: Fit) -> list[str]:
    """A reminder for those who asked for sandwich errors."""
    if not fits[0].weighting.has_likelihood:
        # Only Vuong's test takes probability weights, and it allows for them.
        if any(fit.clusters is not None for fit in fits):
            return ["This test ignores the clusters."]
        return []
    if any(fit.cov_type in ("HC0", "cluster") for fit in fits):
        return ["This test makes no use of the robust covariance, nor of any clusters."]
    return []
