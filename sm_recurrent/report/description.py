"""What the records look like before any fit, and which model the paper's guideline suggests."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sm_recurrent.estimation.counts import HEAVY_TAIL, total_time_curve
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.report.render import Printable, Report, Table

_MOST_ROWS = 20
#: With fewer subjects at risk, one event takes the total times' curve far down.
_AT_RISK = 5


class Description(Printable):
    """What `describe` returns. It prints as its summary.

    Attributes
    ----------
    cluster_sizes : Series
        The number of subjects with each number of records.
    censored_share : float
        The share of records that are censored.
    plateau : float
        Where the Nelson-Aalen survival curve of the total times ends.
    recommendation : str
        The paper's guideline for these records.
    """

    def __init__(self, problem: Problem) -> None:
        self._counts = problem.counts
        sizes, subjects = np.unique(problem.sample.sizes, return_counts=True)
        self.cluster_sizes = pd.Series(subjects, pd.Index(sizes, name="size"), name="subjects")
        self.censored_share = problem.counts.censored_share
        curve = total_time_curve(problem.sample)
        self.plateau = float(curve.survival[-1])
        self._steady = float(curve.at(np.sort(problem.sample.total_times()[0])[-_AT_RISK:][:1])[0])
        if self.plateau > HEAVY_TAIL:
            self.recommendation = (
                f"Use a one-stage model (DVineModel or ArchimedeanModel). The plateau is above "
                f"{HEAVY_TAIL}, so the total times are heavily censored, and the paper's "
                "nonparametric margins would bias the dependence."
            )
        else:
            self.recommendation = (
                f"The plateau is at most {HEAVY_TAIL}, so both approaches suit. Use the two-stage "
                "TwoStageModel for nonparametric margins, or the one-stage DVineModel for "
                "parametric margins and covariates."
            )
        self.recommendation += (
            " Prefer a D-vine unless select favours an Archimedean copula, and a global fit "
            "unless it is too slow."
        )

    def summary(self) -> Report:
        """The counts by gap, with the recommendation."""
        counts = self._counts
        head = [
            ["No. Subjects:", str(counts.subjects), "Censored:", f"{self.censored_share:.1%}"],
            ["No. Gaps:", str(counts.records.sum()), "Plateau:", f"{self.plateau:.3f}"],
        ]
        ending = -np.diff(counts.records, append=0)
        columns = np.column_stack(
            [counts.records, counts.events, counts.records - counts.events, ending]
        )
        rows = [[str(gap), *map(str, row)] for gap, row in enumerate(columns[:_MOST_ROWS], 1)]
        if len(columns) > _MOST_ROWS:
            rows.append([f"{_MOST_ROWS + 1}+", *map(str, columns[_MOST_ROWS:].sum(axis=0))])
        header = ["gap", "records", "events", "censored", "histories ending here"]
        tables = [
            Table("Recurrent Event Records", None, head, "lrlr"),
            Table("Gaps", header, rows, "lrrrr"),
        ]
        notes = [self.recommendation]
        if self._steady > max(HEAVY_TAIL, self.plateau + 0.1):
            notes.append(
                f"The plateau rests on a few long histories. While {_AT_RISK} subjects are still "
                f"at risk, the curve falls only to {self._steady:.3f}, which is heavy censoring. "
                "Look at plot_total_time(), and prefer a one-stage model."
            )
        return Report(tables, notes)
