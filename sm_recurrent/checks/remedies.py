"""Find the remedy of each failed check, and the order in which to apply them.

A change is a remedy if its fit converges and gains in AIC, so that mending comes to an end.
Causes come before symptoms:

1. A fault of the records can make any other check fail. If it has a remedy, the others wait. If
   it has none, a change must clear its own row or halve its statistic: ever more parameters would
   otherwise chase that fault.
2. Among faults of the model, the one whose remedy gains most is taken for the cause.
3. A check in which any fault may show gets a remedy of its own only if no other has one.
"""

from __future__ import annotations

import copy
from typing import Any, NamedTuple

import numpy as np

from sm_recurrent.checks.finding import Check, Finding
from sm_recurrent.checks.run import Checked, checks_of, run_checks
from sm_recurrent.checks.trials import Trials, gain_in_aic
from sm_recurrent.estimation.fit import Fit

#: The gain in AIC that is worth a change, unless the change clears its row.
_WORTHWHILE = 2.0
#: The least gain of any remedy, which is the least that prints as more than zero.
_LEAST = 0.05
#: So many of the best changes are looked at, until one is a remedy.
_MOST_JUDGED = 4


class Remedy(NamedTuple):
    """The fit of a changed model, and the `fault` that it mends."""

    fault: str
    fit: Fit
    #: In AIC. It is NaN if the change reads the records in another way, so that the two
    #: likelihoods cannot be compared.
    gain: float


def find_remedies(fit: Fit, checked: Checked, rng: Any) -> dict[str, Remedy]:
    """The remedies by the name of their check, in the order in which to apply them."""
    checks = checks_of(fit)
    failed = [checks[name] for name, finding in checked.findings.items() if not finding.passed]
    trials = Trials(fit)
    judge = _Judge(rng, records_at_fault=any(check.of_records for check in failed))
    for rank in sorted(set(map(_precedence, failed))):
        remedies = {}
        for check in failed:
            if _precedence(check) == rank:
                with np.errstate(all="ignore"):
                    remedy = _remedy(trials, check, checked.findings[check.name], judge)
                if remedy is not None:
                    remedies[check.name] = remedy
        if remedies:
            order = sorted(remedies, key=lambda name: -round(remedies[name].gain, 2))
            return {name: remedies[name] for name in order}
    return {}


def _precedence(check: Check) -> int:
    """Which of the module's three steps a check belongs to."""
    if check.of_records:
        return 1
    return 3 if check.is_symptom else 2


class _Judge(NamedTuple):
    """Says whether a change does enough for a failed check."""

    rng: Any
    records_at_fault: bool

    def accepts(self, check: Check, before: Finding, fit: Fit, gain: float) -> bool:
        if gain < _LEAST:
            return False
        is_worthwhile = gain >= _WORTHWHILE and not check.is_symptom
        if is_worthwhile and not self.records_at_fault:
            return True
        checked = run_checks(fit, copy.deepcopy(self.rng), only=[check.name])
        after = checked.findings.get(check.name)
        if after is None:  # a row that can no longer be tested has not been cleared
            return is_worthwhile and not (checked.too_thin or checked.untestable)
        return after.passed or (is_worthwhile and after.statistic < before.statistic / 2)


def _remedy(trials: Trials, check: Check, finding: Finding, judge: _Judge) -> Remedy | None:
    """The best remedy for the clearest of a row's faults that has any."""
    if check.of_records:
        fits = (trials.in_full(change) for change in finding.changes)
        return next((Remedy(finding.fault, fit, np.nan) for fit in fits if fit), None)
    for fault in (finding, *finding.others):
        for trial in trials.best_first(fault.changes, _LEAST)[:_MOST_JUDGED]:
            if not judge.accepts(check, finding, trial.fit, trial.gain):
                continue
            fit = trials.in_full(trial.change)
            if fit is not None:
                gain = gain_in_aic(trials.fit, fit)
                if judge.accepts(check, finding, fit, gain):
                    return Remedy(fault.fault, fit, gain)
    return None
