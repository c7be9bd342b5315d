"""The ranked candidates of a search for the copula."""

from __future__ import annotations

from typing import Any

import pandas as pd

from sm_recurrent.report.render import Printable, Report, Table
from sm_recurrent.report.side_by_side import criteria, criteria_notes
from sm_recurrent.search.copulas import Ranking


class Selection(Printable):
    """What `select` returns. It prints as its summary.

    Attributes
    ----------
    table : DataFrame
        One row a candidate, best first: ``model``, ``llf``, ``aic``, ``bic``, ``converged``. A
        vine is named by tree 1 alone if all its deeper edges are Frank.
    best : GapTimeResults
    left_out : dict
        The candidates that cannot be fitted to this model, with the reason.
    """

    def __init__(self, ranking: Ranking, best: Any) -> None:
        rows = [{"model": fit.structure.label, **criteria(fit)} for fit in ranking.fits]
        self.table, self.best, self.left_out = pd.DataFrame(rows), best, ranking.left_out

    def summary(self, rows: int = 10) -> Report:
        """The first `rows` candidates."""
        cells = [
            [row.model, f"{row.llf:.3f}", f"{row.aic:.3f}", f"{row.bic:.3f}", str(row.converged)]
            for row in self.table.head(rows).itertuples()
        ]
        header = ["model", "log-likelihood", "AIC", "BIC", "converged"]
        notes = [f"The best {len(cells)} of {len(self.table)} candidates; table has all."]
        notes += criteria_notes([self.best._fit])
        notes += [f"Left out: {name}. {reason}" for name, reason in self.left_out.items()]
        return Report([Table("Copula Selection", header, cells, "lrrrr")], notes)
