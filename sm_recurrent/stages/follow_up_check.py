"""Whether follow-up is independent of the events, as the weights of a two-stage fit assume."""

from __future__ import annotations

from sm_recurrent.checks.finding import MEAN, TAU, Check, Checking, Finding
from sm_recurrent.inference.leaving import dependence_in_words, fitted_leaving_test, on_rounded_gaps


def check_follow_up(checking: Checking) -> Finding | None:
    """The test of `inference.leaving`. There is no row if too few subjects leave early."""
    test = fitted_leaving_test(checking.fit)
    if test is None:
        return None
    dependence = dependence_in_words(test)
    if not dependence:
        return Finding(test.statistic, test.pvalue)
    rounding = on_rounded_gaps(checking.fit.problem)
    return Finding(
        test.statistic,
        test.pvalue,
        fault=f"{dependence}, which biases the weights of a two-stage fit.{rounding}",
        way_out="Use the one-stage DVineModel, whose likelihood allows for that.",
    )


FOLLOW_UP = Check(
    "follow_up",
    "Leaving ignores the events",
    check_follow_up,
    doubts=(TAU, MEAN),
    quick=check_follow_up,
    of_records=True,
)
