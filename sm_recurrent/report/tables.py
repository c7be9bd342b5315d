"""A fit's dependence and margins as data frames."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.copulas.structure import Edge
from sm_recurrent.core.errors import RecordError, warn
from sm_recurrent.core.limits import MOST_VALUES, check_size
from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.fit import Fit, fitted_curves
from sm_recurrent.inference import intervals
from sm_recurrent.inference.profile import profiles_for
from sm_recurrent.prediction.request import time_points
from sm_recurrent.records.cells.columns import settle
from sm_recurrent.records.cells.foreign import as_frame, is_foreign_table
from sm_recurrent.records.cells.given import Role
from sm_recurrent.records.cells.table import find_column
from sm_recurrent.records.formulas.design import Design
from sm_recurrent.records.formulas.factors import Rows
from sm_recurrent.records.formulas.parsing import columns_used
from sm_recurrent.records.targets import COUNTERS
from sm_recurrent.report.margin_curves import distinct_margins, medians

_DEPENDENCE_COLUMNS = ["family", "theta", "tau", "tau_se", "tau_lower", "tau_upper", "pvalue", "n"]


def rows_at(fit: Fit, designs: Sequence[Design], at: Any) -> tuple[Rows, pd.Index]:
    """Read the user's `at` into checked covariate values for some designs, with their labels."""
    frame = _frame_of(at)

    def error_for(rows: Array, cause: str, remedy: str) -> RecordError:
        return RecordError(f"{cause} in at. {remedy}")

    bindings = fit.reader.bindings
    codes = [factor.code for design in designs for factor in design.factors]
    needed = {name for code in codes for name in columns_used(code, bindings.roles)}
    given = {*frame.columns, *frame.index.names}
    # A gap's number is known without being given, but not the time before it.
    counters = {name for name in COUNTERS if any(design.reads(name) for design in designs)}
    counters -= set(bindings.namespace)
    needed |= counters & (given | {"elapsed"})
    if lacking := sorted(needed - given):
        raise RecordError(f"at has no value for {', '.join(lacking)}. Give one for each covariate.")
    columns = {}
    for name in sorted(needed):
        role = bindings.roles.get(name, Role("number"))
        columns[name] = settle(find_column(frame, name), name, role, error_for)
    for name, column in columns.items():
        if column.missing.any():
            raise error_for(column.missing, f"{name} is missing", "Give it a value.")
    return Rows(columns, bindings.namespace, len(frame), error_for), frame.index


def _frame_of(at: Any) -> pd.DataFrame:
    """`at` as a frame. A mapping of single values is one row."""
    if is_foreign_table(at):
        at = as_frame(at)
    if isinstance(at, Mapping | pd.Series):
        at = dict(at)
        has_lists = any(map(pd.api.types.is_list_like, at.values()))
        at = pd.DataFrame(at if has_lists else [at])
    if not isinstance(at, pd.DataFrame) or not len(at):
        raise TypeError('at takes covariate values, as in at={"trt": 1}, or a DataFrame of them.')
    return at


def dependence_table(
    fit: Fit, at: Any = None, alpha: float = 0.05, method: str = "wald"
) -> pd.DataFrame:
    """Each edge's theta, tau and test of independence, at each row of `at` or at the means."""
    profiles = profiles_for(fit, method)
    problem = fit.problem
    rows = None
    at_labels = pd.RangeIndex(1)
    if at is not None:
        if "dependence" not in problem.reader.formulas:
            raise ValueError("at is for a model with dependence=...; here tau is the same for all.")
        rows, at_labels = rows_at(fit, [problem.coding.design("dependence")], at)
        sizes = {"len(at)": rows.size, "edges": len(fit.model.edges), "parameters": len(fit.point)}
        check_size(sizes, MOST_VALUES, "Give fewer rows in at.")
    by_edge = []
    for edge in fit.model.edges:
        values = _edge_values(fit, edge, rows, alpha, profiles)
        numbers = np.array([np.broadcast_to(value, len(at_labels)) for value in values]).T
        by_edge.append([(edge.name, *row, problem.counts.pairs(edge)) for row in numbers])
    table = [edge_rows[i] for i in range(len(at_labels)) for edge_rows in by_edge]
    index = pd.Index([edge.label for edge in fit.model.edges], name="gaps")
    if len(at_labels) > 1:
        index = pd.MultiIndex.from_product([at_labels, index])
    return pd.DataFrame(table, index, _DEPENDENCE_COLUMNS)


def _edge_values(
    fit: Fit, edge: Edge, rows: Rows | None, alpha: float, profiles: Any
) -> Sequence[Any]:
    """An edge's columns from ``theta`` to ``pvalue``. `profiles` replace Wald's last three."""
    if edge.name == "independence":
        return [np.nan, 0.0, np.nan, np.nan, np.nan, np.nan]
    design = None
    if rows is not None and edge in fit.structure.free:
        matrix = fit.problem.coding.matrix_at("dependence", rows, np.full(rows.size, edge.later))
        design = edge.design(matrix, np.arange(rows.size))
    wald = intervals.edge_dependence(fit, edge, alpha, design)
    if profiles is None:
        return wald
    return [*wald[:3], *profiles.of_tau(edge, alpha, design)]


def _by_gap(fit: Fit, labels: pd.Index | None) -> pd.Index:
    """The index of the margins: their gaps, within the `labels` of any strata or rows of `at`."""
    gaps = pd.RangeIndex(1, len(distinct_margins(fit)) + 1, name="gap")
    return gaps if labels is None else pd.MultiIndex.from_product([labels, gaps])


def margin_table(fit: Fit) -> pd.DataFrame:
    """Each margin's family, parameters, standard errors and median."""
    medians_by_gap = []
    for gap in distinct_margins(fit):
        covariates, labels = fit.stage.margin_rows(fit, gap, None)
        medians_by_gap.append(medians(fit, gap, covariates))
    index = _by_gap(fit, labels)
    median = np.array(medians_by_gap).T.ravel()
    if rows := _baseline_rows(fit):
        return pd.DataFrame(rows, index).assign(median=median)
    # A step curve may never fall to one half.
    median = np.where(median < np.inf, median, np.nan)
    return pd.DataFrame({"family": "nonparametric"}, index).assign(median=median)


def _baseline_rows(fit: Fit) -> list[dict[str, Any]]:
    """Each parametric margin's family, and its estimates with their errors."""
    se = intervals.standard_errors(fit)
    rows = []
    for gap, family in enumerate(fit.margins.families):
        row: dict[str, Any] = {"family": family.name}
        positions = fit.parameters.where("baseline", owner=gap)
        for name, i in zip(family.parameters, positions, strict=True):
            row[name] = fit.natural[i]
            row[f"{name}_se"] = se[i]
        rows.append(row)
    return rows


def margin_survival(fit: Fit, times: Any, at: Any = None) -> pd.DataFrame:
    """The margins' survival curves, with one row a time."""
    times = time_points(times)
    curves = []
    for gap in distinct_margins(fit):
        covariates, labels = fit.stage.margin_rows(fit, gap, at)
        count = len(covariates.sizes)
        sizes = {"len(times)": len(times), "curves": count * len(distinct_margins(fit))}
        check_size(sizes, MOST_VALUES, "Give fewer times, or fewer rows in at.")
        rows = [covariates.select(np.array([i])) for i in range(count)]
        curves.append([fit.margins.survival(fitted_curves(fit), gap, times, row) for row in rows])
    values: Array = np.array(curves).transpose(2, 1, 0).reshape(len(times), -1)
    if fit.margins.without_distribution and np.isnan(values).any():
        where = "covariates of zero" if at is None else "some values in at"
        cause = fit.margins.without_distribution
        warn(f"The margins are NaN for {where}. {cause} Give at values within the data's range.")
    return pd.DataFrame(values, pd.Index(times, name="time"), _by_gap(fit, labels))
