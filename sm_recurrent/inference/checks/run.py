"""Run all the checks of a fit, or the few that its summary reports."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sm_recurrent.core.parallel import generator
from sm_recurrent.estimation.fit import Fit, heavy_tail, remembered
from sm_recurrent.inference.checks.copula import check_copula
from sm_recurrent.inference.checks.counts import check_counts
from sm_recurrent.inference.checks.finding import Finding, TooThinError, UntestableError
from sm_recurrent.inference.checks.margins import check_margins, check_terminal
from sm_recurrent.inference.checks.memory import check_memory
from sm_recurrent.inference.checks.moments import Residuals
from sm_recurrent.inference.checks.slopes import check_slopes
from sm_recurrent.inference.checks.subsample import tested_subjects
from sm_recurrent.inference.checks.ties import check_ties
from sm_recurrent.inference.checks.weights import check_weights

_IN_SUMMARY = ("ties", "weights", "margins", "terminal")
#: These look at the records alone, and so hold for a fit that did not converge.
_OF_RECORDS = ("ties", "weights")


class Checked(NamedTuple):
    """The findings by name, the checks that the records are too few for, why others could not be
    made, and the subjects that were tested."""

    findings: dict[str, Finding]
    too_thin: list[str]
    untestable: dict[str, str]
    subjects: int


def run_checks(fit: Fit, rng: Any = 0, only: tuple[str, ...] | None = None) -> Checked:
    generator(copy.deepcopy(rng))  # a malformed seed is refused whether or not counts runs
    tested = tested_subjects(fit)
    residuals = Residuals(fit, tested)
    checks: dict[str, Callable[[], Finding | None]] = {
        "margins": partial(check_margins, fit, tested),
        "copula": partial(check_copula, residuals),
        "memory": partial(check_memory, residuals),
        "slopes": partial(check_slopes, residuals),
        "ties": partial(check_ties, fit),
        "weights": partial(check_weights, fit, tested),
        "counts": partial(check_counts, fit, rng),
        "terminal": partial(check_terminal, fit, tested),
    }
    found = Checked({}, [], {}, len(tested.sample.sizes))
    for name in only or checks:
        if fit.estimate.failure and name not in _OF_RECORDS:
            continue
        try:
            with np.errstate(all="ignore"):  # what is not finite leaves its test out
                if finding := checks[name]():
                    found.findings[name] = finding
        except TooThinError:
            found.too_thin.append(name)
        except UntestableError as error:
            found.untestable[name] = str(error)
    return found


@remembered
def check_notes(fit: Fit) -> list[str]:
    """The summary's note on each check that fails. A heavy tail has a note of its own."""
    if fit.problem.held is None:
        return []
    findings = run_checks(fit, only=_IN_SUMMARY).findings
    if heavy_tail(fit):
        findings.pop("weights")
    return [f"{found.fault} {found.advice}" for found in findings.values() if not found.passed]
