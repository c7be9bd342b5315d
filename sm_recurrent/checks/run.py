"""Run all the checks of a fit, or the few that its summary reports."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sm_recurrent.checks.finding import Check, Checking, Finding, TooThinError, UntestableError
from sm_recurrent.core.parallel import generator
from sm_recurrent.estimation.fit import Fit, remembered


class Checked(NamedTuple):
    """What came of running a fit's checks, each of which goes by its name."""

    findings: dict[str, Finding]
    #: The checks for which the records are too few.
    too_thin: list[str]
    #: Why others could not be made.
    untestable: dict[str, str]
    #: How many subjects were tested.
    subjects: int


def checks_of(fit: Fit) -> dict[str, Check]:
    """The checks that apply to a fit, by name, in the order of the table."""
    return {check.name: check for check in (*fit.stage.checks, *fit.root.checks)}


def run_checks(
    fit: Fit, rng: Any = 0, only: Sequence[str] | None = None, quick: bool = False
) -> Checked:
    """Run the fit's checks, or those of them that are named in `only`, or their `quick` parts."""
    generator(copy.deepcopy(rng))  # a malformed seed is refused whether or not counts runs
    checking = Checking(fit, rng)
    checks = checks_of(fit)
    subjects = len(checking.tested.sample.sizes)
    checked = Checked(findings=checking.findings, too_thin=[], untestable={}, subjects=subjects)
    names = list(checks) if only is None else only
    for name in names:
        check = checks.get(name)
        if check is None or (fit.estimate.failure and not check.of_records):
            continue
        try:
            with np.errstate(all="ignore"):  # what is not finite leaves its test out
                finding = (check.quick if quick and check.quick else check.run)(checking)
        except TooThinError:
            checked.too_thin.append(name)
        except UntestableError as error:
            checked.untestable[name] = str(error)
        else:
            if finding is not None:
                checked.findings[name] = finding
    return checked


@remembered
def check_notes(fit: Fit) -> list[str]:
    """The summary's note on each quick check that fails. Those of the records come first.

    No remedy is fitted for them.
    """
    if fit.problem.data.removed:
        return []
    quick = [c for c in checks_of(fit).values() if c.quick and not c.noted_elsewhere(fit)]
    quick.sort(key=lambda check: not check.of_records)
    findings = run_checks(fit, only=[check.name for check in quick], quick=True).findings
    return [
        f"{finding.fault} {finding.way_out or 'res.check() says what to do.'}"
        for finding in findings.values()
        if not finding.passed
    ]
