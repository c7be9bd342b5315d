"""The Wald test that independent subgroups agree.

Stack the estimates of ``K`` subgroups into ``b``. Their covariance ``V`` is block diagonal. With
``C`` the differences between successive subgroups, the statistic ::

    W = (C b)' (C V C')^- (C b)

is referred to the chi-square distribution, with the rank of ``C V C'`` as its degrees of freedom.
For one quantity a subgroup, it is Cochran's Q on ``K - 1`` degrees of freedom. Kendall's tau is
compared as Fisher's ``z = arctanh(tau)``, and positive parameters of the margins as logs.

References
----------
Cochran (1954). The combination of estimates from different experiments. Biometrics 10, 101-129.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from sm_recurrent.copulas.structure import Edge
from sm_recurrent.copulas.vine import without_pooling_mark
from sm_recurrent.core.errors import check_choice
from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.inference.covariance import linked_covariance
from sm_recurrent.inference.hypothesis_test import HypothesisTest
from sm_recurrent.inference.uncertainty import delta_method
from sm_recurrent.inference.wald import chi_square


class _Estimates(NamedTuple):
    """One subgroup's estimates of what is compared."""

    values: Array
    covariance: Array


def equality_test(fits: list[Fit], what: str, term: str) -> HypothesisTest:
    """Test that the subgroups of `term` agree in "dependence", "margins" or one edge's tau."""
    if len(fits) < 2 or any(fit.estimate.failure for fit in fits):
        raise ValueError("test_equal needs two or more subgroups, all of which converged.")
    first = fits[0]
    if first.cov_type == "cluster":
        raise ValueError(
            "test_equal takes the subgroups to be independent, which clusters may not be. Fit "
            "one model with interactions, and use wald_test."
        )
    edges = {edge.label: edge for edge in first.model.edges if edge.name != "independence"}
    what = without_pooling_mark(what)
    check_choice("test for these fits", what, _testable(first, list(edges)))
    tested = what
    if what == "margins":
        subgroups, note = _margins(fits)
    elif what == "dependence":
        subgroups, note = _dependence(fits, first.structure.free)
    else:
        subgroups, note = _dependence(fits, [edges[what]])
        tested = f"tau of {what}"
    statistic, df = _wald_statistic(subgroups)
    pvalue = float(special.chdtrc(df, statistic)) if df else 1.0
    return HypothesisTest(f"Wald test of equal {tested} across {term}", statistic, pvalue, df, note)


def _testable(fit: Fit, edge_labels: list[str]) -> list[str]:
    """The values that `what` can take for fits like this one."""
    testable = []
    if fit.structure.free:
        testable.append("dependence")
    testable += edge_labels
    if fit.margins.rows:
        testable.append("margins")
    if not testable:
        raise ValueError("These fits have no parameters to compare.")
    return testable


def _wald_statistic(subgroups: list[_Estimates]) -> tuple[float, int]:
    """The module's ``W``, and its degrees of freedom."""
    values = np.concatenate([subgroup.values for subgroup in subgroups])
    covariance = linalg.block_diag(*(subgroup.covariance for subgroup in subgroups))
    successive = np.diff(np.eye(len(subgroups)), axis=0)
    contrast = np.kron(successive, np.eye(len(subgroups[0].values)))
    return chi_square(contrast @ values, contrast @ covariance @ contrast.T)


def _margins(fits: list[Fit]) -> tuple[list[_Estimates], str]:
    """The gaps' baselines and the slopes that every fit has, with a note on the others."""
    names_by_fit = [[row.name for row in fit.margins.rows] for fit in fits]
    shared = [name for name in names_by_fit[0] if all(name in names for names in names_by_fit)]
    subgroups = []
    for fit in fits:
        at = [fit.names.index(name) for name in shared]
        subgroups.append(_Estimates(fit.linked[at], linked_covariance(fit)[np.ix_(at, at)]))
    left_out = ", ".join(sorted({name for names in names_by_fit for name in names} - set(shared)))
    note = ""
    if left_out:
        note = f"Not compared, since some subgroups lack it: {left_out}. Their baselines absorb it."
    return subgroups, note


def _dependence(fits: list[Fit], edges: list[Edge]) -> tuple[list[_Estimates], str]:
    """Each fit's Fisher's z on these edges, with a note on how to read the test."""
    subgroups = [_fisher_z(fit, edges) for fit in fits]
    pairs = np.array([[fit.counts.pairs(edge) for edge in edges] for fit in fits])
    notes = []
    if not all((subgroup.covariance.diagonal() > 0).all() for subgroup in subgroups):
        notes.append(
            "Estimates on the boundary of their range borrow the other subgroups' variance."
        )
    if fits[0].model.block_of(edges[0]).scaling is not None:
        notes.append("Tau is taken at each subgroup's mean covariates.")
    return _with_borrowed_variances(subgroups, pairs), " ".join(notes)


def _fisher_z(fit: Fit, edges: list[Edge]) -> _Estimates:
    """The arctanh of tau on these edges, with its covariance by the delta method."""

    def z_at(point: Array) -> Array:
        return np.arctanh(np.hstack([fit.model.tau(point, edge) for edge in edges]))

    return _Estimates(z_at(fit.point), delta_method(fit, z_at).covariance)


def _with_borrowed_variances(subgroups: list[_Estimates], pairs: Array) -> list[_Estimates]:
    """Give a variance to the estimates on the boundary of their range, which have none.

    Under the hypothesis, the variance times the number of `pairs` is the same in all subgroups.
    So they take the mean of that product over the others, divided by their own number of pairs.
    """
    variances = np.array([subgroup.covariance.diagonal() for subgroup in subgroups])
    has_variance = variances > 0
    lenders = np.maximum(np.count_nonzero(has_variance, axis=0), 1)
    per_pair = (variances * pairs).sum(axis=0) / lenders
    borrowed = np.where(has_variance, 0.0, per_pair) / pairs
    return [
        _Estimates(subgroup.values, subgroup.covariance + np.diag(variance))
        for subgroup, variance in zip(subgroups, borrowed, strict=True)
    ]
