"""The check of the terminal event's margin."""

from __future__ import annotations

from sm_recurrent.checks.finding import MEAN, TAU, Check, Checking, Finding
from sm_recurrent.checks.margins import against_splines
from sm_recurrent.checks.proposals import other_margins


def check_terminal(checking: Checking) -> Finding:
    """The likelihood-ratio test of the terminal time's margin against a more flexible spline."""
    fit = checking.fit
    (margin,) = fit.root.margins
    fault = "The terminal event's margin does not fit"
    finding = against_splines(checking, margin, fault, "terminal slope")
    if finding.passed:
        return finding
    return finding._replace(changes=other_margins(fit, fit.model.all_margins.index(margin)))


TERMINAL = Check(
    "terminal",
    "No spline fits the deaths better",
    check_terminal,
    doubts=(TAU, MEAN),
    quick=check_terminal,
)
