"""A fit's dependence, margins and copula as tables and objects."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.analysis.prediction import time_points
from sm_recurrent.copulas.specs import Archimedean, DVine
from sm_recurrent.copulas.structure import Edge
from sm_recurrent.copulas.vine import Vine
from sm_recurrent.core.errors import RecordError
from sm_recurrent.core.limits import MOST_VALUES, check_size
from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.regression import edge_design
from sm_recurrent.estimation.two_stage import StepCurves
from sm_recurrent.problem import uncertainty
from sm_recurrent.problem.fit import Fit
from sm_recurrent.records.cells.columns import settle
from sm_recurrent.records.cells.table import find_column
from sm_recurrent.records.formulas.design import Design
from sm_recurrent.records.formulas.factors import Rows
from sm_recurrent.records.formulas.scope import columns_used

_DEPENDENCE = ["family", "theta", "tau", "tau_se", "tau_lower", "tau_upper", "pvalue", "n"]
_LOG_LOG_2 = float(np.log(np.log(2)))


def _rows_at(fit: Fit, design: Design, at: Any) -> tuple[Rows, pd.Index]:
    """Covariate values from a mapping or a frame."""
    if isinstance(at, Mapping | pd.Series):
        at = dict(at)
        at = pd.DataFrame(at if any(map(pd.api.types.is_list_like, at.values())) else [at])
    if not isinstance(at, pd.DataFrame) or not len(at):
        raise TypeError('at takes covariate values, as in at={"trt": 1}, or a DataFrame of them.')

    def blame(rows: Array, cause: str, remedy: str) -> RecordError:
        return RecordError(f"{cause} in at. {remedy}")

    bindings = fit.problem.reader.bindings
    names = {name for f in design.factors for name in columns_used(f.code, bindings.roles)}
    if lacking := sorted(names - {*at.columns, *at.index.names}):
        raise RecordError(f"at has no value for {', '.join(lacking)}. Give one for each covariate.")
    columns = {n: settle(find_column(at, n), n, bindings.roles[n], blame) for n in sorted(names)}
    for name, column in columns.items():
        if column.missing.any():
            raise blame(column.missing, f"{name} is missing", "Give it a value.")
    return Rows(columns, bindings.namespace, len(at), blame), at.index


def dependence_table(fit: Fit, at: Any = None, alpha: float = 0.05) -> pd.DataFrame:
    problem, rows, index = fit.problem, None, pd.RangeIndex(1)
    if at is not None:
        if problem.reader.dependence is None:
            raise ValueError("at is for a model with dependence=...; here tau is the same for all.")
        rows, index = _rows_at(fit, problem.coding.dependence, at)
    found = []
    for edge in problem.structure.edges:
        values: Any = [np.nan, 0.0, np.nan, np.nan, np.nan, np.nan]
        if edge in problem.structure.free:
            design = None
            if rows is not None:
                matrix = problem.coding.dependence_rows(rows, np.full(rows.size, edge.later))
                design = edge_design(edge, matrix, np.arange(rows.size))
            values = uncertainty.dependence(fit, edge, alpha, design)
        numbers = np.array([np.broadcast_to(value, len(index)) for value in values]).T
        found.append([(edge.name, *row, problem.counts.pairs(edge)) for row in numbers])
    labels = pd.Index([edge.label for edge in problem.structure.edges], name="gaps")
    table = [edge[i] for i in range(len(index)) for edge in found]
    full = labels if len(index) == 1 else pd.MultiIndex.from_product([index, labels])
    return pd.DataFrame(table, full, _DEPENDENCE)


def _margin_rows(fit: Fit, gap: int, at: Any) -> tuple[Array, list[Any]]:
    """The design rows at which to show a gap's margin, and their labels."""
    coding = fit.problem.coding
    if coding.strata is not None:
        if at is not None:
            raise ValueError("at is for one-stage fits. A two-stage fit shows every stratum.")
        assert isinstance(fit.curves, StepCurves)
        present = list(fit.curves.strata)
        return np.array(present)[:, None], [coding.strata.keys[i] for i in present]
    if at is None:
        return np.zeros((1, len(coding.margins.names))), [()]
    rows, index = _rows_at(fit, coding.margins, at)
    return coding.margin_rows(rows, np.full(rows.size, gap)), list(index) if rows.size > 1 else [()]


def margin_slots(fit: Fit) -> range:
    return range(fit.problem.structure.pool_from or fit.problem.structure.gaps)


def _by_gap(fit: Fit, labels: list[Any]) -> pd.Index:
    gaps = pd.RangeIndex(1, len(margin_slots(fit)) + 1, name="gap")
    if labels == [()]:
        return gaps
    outer = pd.Index(labels, name="stratum" if fit.two_stage else None, tupleize_cols=False)
    return pd.MultiIndex.from_product([outer, gaps])


def margin_table(fit: Fit) -> pd.DataFrame:
    block, medians = fit.problem.margins, []
    for gap in margin_slots(fit):
        exog, labels = _margin_rows(fit, gap, None)
        with np.errstate(all="ignore"):
            medians.append(fit.curves.inverse(gap, np.full(len(exog), _LOG_LOG_2), exog))
    table = pd.DataFrame({"family": "nonparametric"}, _by_gap(fit, labels))
    median = np.array(medians).T.ravel()
    if block is None:
        return table.assign(median=np.where(median < np.inf, median, np.nan))
    rows, se = [], uncertainty.standard_errors(fit)
    for j, margin in enumerate(block.margins):
        row: dict[str, Any] = {"family": margin.name}
        for i, name in enumerate(margin.parameters, block.offsets[j]):
            row |= {name: fit.natural[i], f"{name}_se": se[i]}
        rows.append(row)
    return pd.DataFrame(rows, table.index).assign(median=median)


def margin_survival(fit: Fit, times: Any, at: Any = None) -> pd.DataFrame:
    times, curves = time_points(times), []
    for gap in margin_slots(fit):
        exog, labels = _margin_rows(fit, gap, at)
        sizes = {"len(times)": len(times), "curves": len(exog) * len(margin_slots(fit))}
        check_size(sizes, MOST_VALUES, "Give fewer times, or fewer rows in at.")
        if isinstance(fit.curves, StepCurves):
            curves.append([gaps[gap].at(times) for _, gaps in fit.curves.strata.values()])
        else:
            curves.append([survival_at(fit, gap, times, row[None]) for row in exog])
    values: Array = np.array(curves).transpose(2, 1, 0).reshape(len(times), -1)
    return pd.DataFrame(values, pd.Index(times, name="time"), _by_gap(fit, labels))


def survival_at(fit: Fit, gap: int, times: Array, exog: Array) -> Array:
    with np.errstate(all="ignore"):
        survival = np.exp(-np.exp(fit.curves.forward(gap, times, exog)))
    return np.where(times == 0, 1.0, np.where(times == np.inf, 0.0, survival))


def pseudo_observations(fit: Fit) -> Array:
    sample = fit.problem.sample
    u, slot = np.empty(len(sample.time)), np.minimum(sample.gap, margin_slots(fit)[-1])
    for gap in margin_slots(fit):
        rows = np.flatnonzero(slot == gap)
        u[rows] = survival_at(fit, gap, sample.time[rows], sample.exog[rows])
    return u


def mean_theta(fit: Fit, edge: Edge) -> float:
    """An edge's theta at its mean covariates; NaN for independence."""
    estimator = fit.problem.estimator
    if edge not in estimator.copula.position:
        return np.nan
    return float(estimator.copula.theta(fit.point[estimator.offset :], edge)[0])


def fitted_copula(fit: Fit) -> DVine | Archimedean:
    structure = fit.problem.structure
    if not structure.edges:
        return Archimedean("independence")
    if isinstance(structure, Vine):
        trees, pool_from = structure.trees, structure.pool_from
        if pool_from and structure.horizon == structure.gaps:  # too few gaps to pool every tree
            widths = enumerate(range(structure.gaps - 1, 0, -1)[: len(trees)])
            trees = [[trees[t][min(e, len(trees[t]) - 1)] for e in range(n)] for t, n in widths]
            pool_from = None
        theta = [[mean_theta(fit, edge) for edge in tree] for tree in trees]
        return DVine([[e.name for e in tree] for tree in trees], theta=theta, pool_from=pool_from)
    return Archimedean(structure.edges[0].name, theta=mean_theta(fit, structure.edges[0]))
