"""The mean number of events by some times, as tables."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.core.limits import MOST_PRINTED_ROWS, check_size
from sm_recurrent.core.numerics import Array
from sm_recurrent.display.plots import time_label
from sm_recurrent.display.tables import Printable, Report, Table, number
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.means.curves import MeanCurves
from sm_recurrent.means.plot import plot_means

_COLUMNS = ["estimate", "se", "ci_lower", "ci_upper", "pvalue"]


class MeanEvents(Printable):
    """What `mean_events` returns. It prints as its summary, and its intervals are pointwise."""

    def __init__(self, problem: Problem, curves: MeanCurves, fitted: bool) -> None:
        self._curves = curves
        self._kind = "Fitted" if fitted else "Observed"
        self._time_label = time_label("Time at risk", problem.reader.time_unit)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """``estimate``, ``se``, ``ci_lower`` and ``ci_upper``, for each group and time."""
        return self._frame(self._curves.columns(alpha), self._curves.groups.keys)

    @property
    def at_risk(self) -> pd.Series:
        """For an observed mean, the subjects who are alive and still followed at each time.

        It has the index of `summary_frame`, and counts the copies of `freq_weights`.

        Examples
        --------
        >>> int(model.mean_events([1.0]).at_risk.iloc[0])
        252
        """
        curves = self._curves
        if curves.at_risk is None:
            raise AttributeError(
                "A fitted mean has no subjects at risk. For them, use res.model.mean_events."
            )
        index = self._index(curves.groups.keys)
        return pd.Series(curves.at_risk.ravel(), index, name="at_risk", copy=True)

    def contrast(self, kind: str = "ratio", alpha: float = 0.05) -> pd.DataFrame:
        """Compare each group with the reference group.

        That is the first, unless `by` names another, as ``"C(arm, Treatment('placebo'))"`` does.

        Parameters
        ----------
        kind : {"ratio", "difference"}
            A ratio's interval and test are on the log scale.
        alpha : float

        Returns
        -------
        DataFrame
            The columns of `summary_frame`, and the ``pvalue`` of no difference.

        Examples
        --------
        >>> model.mean_events([0.5, 1.0], by="trt").contrast("ratio").index.tolist()
        [(1, 0.5), (1, 1.0)]
        """
        groups = self._curves.groups
        keys = [groups.keys[i] for i in groups.compared]
        return self._frame(self._curves.contrast(kind, alpha), keys)

    def _index(self, keys: list[Any]) -> pd.Index:
        """A row for each of these groups and each time. Without `by` it has only the times."""
        index = pd.Index(self._curves.times, name="time")
        by = self._curves.groups.by
        if by is None:
            return index
        # The levels keep the groups' own order, and the codes stay sorted for look-ups.
        groups = pd.Index(keys, tupleize_cols=False)
        time_codes, times = index.factorize(sort=True)
        codes = [np.arange(len(keys)).repeat(len(index)), np.tile(time_codes, len(keys))]
        return pd.MultiIndex([groups, times], codes, names=[by, "time"])

    def _frame(self, columns: list[Array], keys: list[Any]) -> pd.DataFrame:
        values = np.column_stack([column.ravel() for column in columns])
        return pd.DataFrame(values, self._index(keys), _COLUMNS[: len(columns)])

    def summary(self, alpha: float = 0.05) -> Report:
        """The estimates and, if there are groups, their ratios to the reference group.

        Fitted means have the observed ones beside them.
        """
        curves = self._curves
        groups = curves.groups
        name = curves.quantity.named(curves.measure)
        title = f"{self._kind} {name[0].lower()}{name[1:]}"
        sizes = {"groups": len(groups.keys), "len(times)": len(curves.times)}
        check_size(sizes, MOST_PRINTED_ROWS, "That is too many rows to print: use summary_frame().")
        tables = [_table(title, self.summary_frame(alpha), alpha, curves.at_risk, curves.observed)]
        if len(groups.keys) > 1:
            title = f"Ratio to {groups.by} = {groups.keys[groups.reference]}"
            tables.append(_table(title, self.contrast("ratio", alpha), alpha))
        return Report(tables, curves.notes)

    def plot(self, ax: Any = None, alpha: float = 0.05) -> Any:
        """Plot each group's estimates against the times, with pointwise confidence bands.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            It is returned.
        alpha : float
        """
        return plot_means(self._curves, self._time_label, alpha, ax)


def _decimals(estimates: pd.Series) -> int:
    """From 3 to 7: enough for three significant digits of the smallest, as a rate per day needs."""
    smallest = estimates.abs().where(estimates != 0).min()
    exponent = np.floor(np.log10(np.fmin(smallest, 1.0)))
    return int(np.clip(2 - exponent, 3, 7))


def _table(
    title: str,
    frame: pd.DataFrame,
    alpha: float,
    at_risk: Array | None = None,
    observed: Array | None = None,
) -> Table:
    """The printed form of a frame of means, or of contrasts, which have p-values too."""
    columns = ["estimate", "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]", "P>|z|"]
    header = [*frame.index.names, *columns[: frame.shape[1]]]
    digits = _decimals(frame["estimate"])
    rows = []
    for label, values in zip(frame.index, frame.to_numpy(), strict=True):
        *group, time = label if frame.index.nlevels > 1 else (label,)
        pvalue = [f"{value:.3f}" for value in values[4:]]
        numbers = [number(value, digits) for value in values[:4]]
        rows.append([*map(str, group), f"{time:.6g}", *numbers, *pvalue])
    if at_risk is not None:
        header.append("at risk")
        rows = [[*row, str(count)] for row, count in zip(rows, at_risk.ravel(), strict=True)]
    if observed is not None:
        header.append("observed")
        cells = ["" if np.isnan(value) else number(value, digits) for value in observed.ravel()]
        rows = [[*row, cell] for row, cell in zip(rows, cells, strict=True)]
    labels = frame.index.nlevels - 1
    return Table(title, header, rows, "l" * labels + "r" * (len(header) - labels))
