"""The likelihood-ratio test, also of parameters on the edge of their range."""

from __future__ import annotations

from scipy import special

from sm_recurrent.estimation.fit import Fit
from sm_recurrent.inference.nesting import edge_into, why_not_nested
from sm_recurrent.results.inference.outcome import HypothesisTest
from sm_recurrent.results.inference.pairing import matched, robust_note


def lr_test(full: Fit, restricted: Fit) -> HypothesisTest:
    rows = matched(full, restricted)[1]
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
    statistic = statistic if statistic > 1e-7 else 0.0  # the optimiser's tolerance
    pvalue, notes = _p_value(statistic, df, _tested_on_edge(full, restricted))
    if restricted.at_edge.any():
        notes.append(
            "An untested parameter is on the edge of its range, so the p-value is approximate."
        )
    note = " ".join(notes + robust_note(full, restricted))
    return HypothesisTest("Likelihood-ratio test", statistic, pvalue, df, note)


def _tested_on_edge(full: Fit, restricted: Fit) -> int:
    """How many parameters the restricted model holds at the edge of their range."""
    count = sum(
        edge.one_sided and edge_into(restricted.problem.structure, edge.tree, edge.later) is None
        for edge in full.problem.structure.free
    )
    if count and full.problem.estimator.copula.scaling is not None:
        raise ValueError(
            "With dependence covariates, no finite parameters make a one-sided family independent, "
            "so the statistic has no known distribution. Test the slopes with wald_test."
        )
    return count


def _p_value(statistic: float, df: int, on_edge: int) -> tuple[float, list[str]]:
    """Exact for one parameter on an edge (Self and Liang), a bound for more (Kodde and Palm)."""
    pvalue = float(special.chdtrc(df, statistic))
    if not on_edge:
        return pvalue, []
    fewer = special.chdtrc(df - 1, statistic) if df > 1 else statistic == 0
    notes = [
        "Independence is the edge of a tested parameter's range, so the null distribution is "
        f"an equal mixture of chi-square with {df - 1} and {df} degrees of freedom."
    ]
    if on_edge > 1:
        notes.append(f"With {on_edge} such parameters that is a bound: the test is conservative.")
    return (pvalue + float(fewer)) / 2, notes
