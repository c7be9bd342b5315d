"""The checks of a fit, as a table with a note on each that fails, and their remedies."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sm_recurrent.checks.advice import advice_on_remedy, advice_without_remedy
from sm_recurrent.checks.finding import LEVEL
from sm_recurrent.checks.remedies import find_remedies
from sm_recurrent.checks.run import Checked, checks_of, run_checks
from sm_recurrent.core.errors import brief
from sm_recurrent.display.tables import Printable, Report, Table
from sm_recurrent.estimation.fit import Fit, warn_about
from sm_recurrent.likelihood.chunk_set_up import shared_set_up

if TYPE_CHECKING:  # a remedy is handed back as results
    from sm_recurrent.models.results import GapTimeResults


class Checks(Printable):
    """What `check` returns. It prints as its summary.

    Attributes
    ----------
    table : DataFrame
        One row a check: ``statistic``, ``pvalue``, ``passed``, and for one that failed the
        ``advice``. A check that is no test has no p-value.
    passed : bool
        Whether the fit converged and every check in the table passed. Few events leave few
        checks, and the printed notes name the others.
    mendable : list of str
        The failed rows that have a remedy, in the order in which to mend them.
    """

    def __init__(self, fit: Fit, rng: Any, as_results: Callable[[Fit], GapTimeResults]) -> None:
        self._rng = copy.deepcopy(rng)
        checked = run_checks(fit, rng)
        with shared_set_up():
            remedies = find_remedies(fit, checked, self._rng)
        checks = checks_of(fit)
        findings = checked.findings
        self.mendable = list(remedies)

        failed = [name for name, finding in findings.items() if not finding.passed]
        in_doubt = {each for name in failed for each in checks[name].doubts}
        first = next(iter(remedies), None)
        #: For each failure, causes first: what is wrong, and the advice.
        self._failures = {
            name: (remedy.fault, advice_on_remedy(fit, remedy)) for name, remedy in remedies.items()
        }
        for name in sorted(failed, key=lambda name: not checks[name].of_records):
            if name not in remedies:
                cause = None if checks[name].of_records else first
                advice = advice_without_remedy(fit, checks[name], findings, in_doubt, cause)
                self._failures[name] = findings[name].fault, advice
        self.table = pd.DataFrame(
            [
                (f.statistic, f.pvalue, f.passed, "" if f.passed else self._failures[name][1])
                for name, f in findings.items()
            ],
            pd.Index(list(findings), name="check"),
            ["statistic", "pvalue", "passed", "advice"],
        )
        self.passed = not failed and not fit.estimate.failure
        self._assumptions = {name: checks[name].assumption for name in findings}
        self._notes = _reading_notes(fit, checked, self.mendable)
        self._mended = {
            name: as_results(_as_mended(fit, remedy.fit, name)) for name, remedy in remedies.items()
        }
        self._replicates = fit.replicates

    def mend(self, row: str | None = None) -> GapTimeResults:
        """The fitted results of the model that a row's advice describes.

        Their covariance is of the same kind, so a bootstrap is run again. One remedy may not mend
        every fault: check the results in turn.

        Parameters
        ----------
        row : str, optional
            One of `mendable`, by default the first.

        Returns
        -------
        GapTimeResults

        Raises
        ------
        ValueError
            If there is nothing to mend. Its message gives the advice.

        Examples
        --------
        >>> checks = smr.DVineModel.from_formula(
        ...     "Surv(gap, event) ~ trt", data, groups="id", families="gumbel").fit().check()
        >>> checks.mendable[0], checks.mend().check().passed
        ('copula', True)
        """
        if row is None and self.mendable:
            row = self.mendable[0]
        if not isinstance(row, str) or row not in self._mended:
            raise ValueError(self._why_not_mended(row))
        results = copy.copy(self._mended[row])
        warn_about(results._fit)
        if self._replicates is None:
            return results
        kind = "parametric" if self._replicates.kind == "parametric" else "subjects"
        nrep = len(self._replicates.points) + len(self._replicates.failures)
        return results.bootstrap(nrep, kind, rng=copy.deepcopy(self._rng))

    def _why_not_mended(self, row: Any) -> str:
        if row is not None and not (isinstance(row, str) and row in self.table.index):
            rows = ", ".join(self.table.index)
            return f"There is no check {brief(row)}. The rows are: {rows}."
        if row is not None and row not in self._failures:
            return f"There is nothing to mend: {row} passed."
        if not self._failures:
            reason = "every check passed." if self.passed else self._notes[0]
            return f"There is nothing to mend: {reason[0].lower()}{reason[1:]}"
        names = self._failures if row is None else [row]
        return " ".join(["There is nothing to mend.", *map(self._failure_note, names)])

    def _failure_note(self, name: str) -> str:
        fault, advice = self._failures[name]
        return f"{name}: {fault} {advice}"

    def summary(self) -> Report:
        """The table, and for each failure what is wrong, how much, and what to type."""
        rows = [
            [
                row.Index,
                self._assumptions[row.Index],
                _cell(row.statistic, 2),
                _cell(row.pvalue, 3),
                "passed" if row.passed else "FAILED",
            ]
            for row in self.table.itertuples()
        ]
        header = ["check", "assumption", "statistic", "p-value", "result"]
        table = Table("Checks of the Fit", header, rows, "llrrr")
        return Report([table], [*map(self._failure_note, self._failures), *self._notes])


def _as_mended(old: Fit, new: Fit, row: str) -> Fit:
    """A search that chose the old model has had its say in the new one too."""
    if old.search is None:
        return new
    search = replace(old.search, untried=[], mended=[*old.search.mended, row])
    return replace(new, search=search)


def _reading_notes(fit: Fit, checked: Checked, mendable: list[str]) -> list[str]:
    """The notes after those on the failures: where to start, and what was not tested."""
    notes = []
    if failure := fit.estimate.failure:
        notes.append(f"The fit did not converge, so nothing is tested: {failure}.")
    if mendable:
        notes.append(f"Mend {mendable[0]} first, as checks.mend() does, and then check again.")
    if checked.too_thin:
        names = ", ".join(checked.too_thin)
        notes.append(f"There are too few events or clusters to check: {names}.")
    notes += [f"{name} is left out: {why}" for name, why in checked.untestable.items()]
    notes += [finding.method for finding in checked.findings.values() if finding.method]
    # Margins without a likelihood belong to the whole sample, which is then tested whole.
    if fit.stage.has_likelihood and checked.subjects < fit.counts.subjects:
        notes.append(f"The tests use a fixed subsample of {checked.subjects:,} subjects.")
    legend = f"A test fails below p = {LEVEL}."
    for name in checked.findings:
        if statistic := checks_of(fit)[name].statistic:
            legend += f" For {name} the statistic is {statistic}."
    return [*notes, legend]


def _cell(value: float, digits: int) -> str:
    return "" if np.isnan(value) else f"{value:.{digits}f}"
