"""Compare fits, and rank them if their criteria are comparable."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.core.numerics import Array
from sm_recurrent.likelihood.nonparametric_margins import StepCurves
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.report.render import Printable, Report
from sm_recurrent.models.results import GapTimeResults
from sm_recurrent.report.side_by_side import PSEUDO, criteria, side_by_side


class Comparison(Printable):
    """What `compare` returns. It prints as its summary.

    Attributes
    ----------
    table : DataFrame
        One row a fit: ``llf``, ``aic``, ``bic`` and ``converged``. If the fits can be ranked,
        the best by AIC comes first, and there are the columns ``delta_aic`` and ``rank``.
    params, bse : DataFrame
        One column a fit.
    ranked : bool
    """

    def __init__(self, results: Mapping[Any, GapTimeResults]) -> None:
        self._results = {name: copy.copy(res) for name, res in results.items()}
        fits, names = (
            [res._fit for res in results.values()],
            pd.Index(list(results), tupleize_cols=False),
        )
        self._obstacle = _why_unranked(fits)
        self.ranked = self._obstacle is None
        self.params, self.bse = (
            pd.concat([getattr(res, key) for res in results.values()], axis=1).set_axis(
                names, axis=1
            )
            for key in ("params", "bse")
        )
        self.table = table = pd.DataFrame(map(criteria, fits), names)
        if self.ranked:
            aic = table["aic"].where(table["converged"])
            table = table.assign(delta_aic=aic - aic.min(), rank=aic.rank(method="min"))
            self._ranks = ["" if np.isnan(rank) else f"{rank:.0f}" for rank in table["rank"]]
            self.table = table.sort_values("rank", kind="stable")

    def summary(self) -> Report:
        """The criteria and the estimates, one column a fit."""
        fits = {name: res._fit for name, res in self._results.items()}
        notes = [PSEUDO] * any(fit.two_stage for fit in fits.values())
        if self.ranked:
            return side_by_side("Model Comparison", fits, [["Rank by AIC", *self._ranks]], notes)
        why = f"The fits are not ranked, and their criteria cannot be compared: {self._obstacle}."
        return side_by_side("Model Comparison", fits, [], [why, *notes])


def _why_unranked(fits: list[Fit]) -> str | None:
    first = fits[0]
    for fit in fits[1:]:
        if not fit.problem.counts.same_records(first.problem.counts):
            return "they differ in their records, time unit or max_gaps"
        if fit.two_stage != first.two_stage:
            return "some are one-stage fits and some two-stage"
        a, b = _strata(first), _strata(fit)
        if (
            fit.problem.weights != first.problem.weights
            or len(a) != len(b)
            or not np.allclose(a, b, 1e-10, 0)
        ):
            return "they differ in their weights or strata"
    return None


def _strata(fit: Fit) -> Array:
    """A sum over each stratum's times. It tells who is in it, however the formula spells that."""
    if not isinstance(fit.curves, StepCurves):
        return np.zeros(0)
    strata = fit.curves.strata.values()
    return np.sort([n * sum(curve.times.sum() for curve in gaps) for n, gaps in strata])


def compare(results: Mapping[Any, GapTimeResults]) -> Comparison:
    """Put the estimates and criteria of several fits side by side.

    Only fits of the same records, time unit and `max_gaps` are ranked, and two-stage fits only
    among those with the same weights and strata.

    Parameters
    ----------
    results : mapping
        A name for each fit.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> data = smr.datasets.load_example()
    >>> fits = {
    ...     family: smr.ArchimedeanModel.from_formula(
    ...         "Surv(gap, event) ~ 1", data, groups="id", family=family).fit()
    ...     for family in ["independence", "frank"]}
    >>> list(smr.compare(fits).table.index)
    ['frank', 'independence']
    """
    if not (
        isinstance(results, Mapping)
        and results
        and all(isinstance(r, GapTimeResults) for r in results.values())
    ):
        raise TypeError(
            'compare takes fitted results by name, as in {"vine": res1, "frank": res2}.'
        )
    return Comparison(results)
