"""The criteria and estimates of several fits, with one column a fit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from sm_recurrent.copulas.structure import Edge
from sm_recurrent.problem import uncertainty
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.results import summary
from sm_recurrent.report.render import Report, Table, number

PSEUDO = "The log-likelihood, AIC and BIC of a two-stage fit are those of a pseudo-likelihood."


def criteria(fit: Fit) -> dict[str, Any]:
    converged = fit.estimate.failure is None
    return {"llf": fit.estimate.llf, "aic": fit.aic, "bic": fit.bic, "converged": converged}


def _estimates(fit: Fit) -> dict[str, dict[str, str]]:
    """Estimates with their errors as text, by section."""
    estimator, se = fit.problem.estimator, uncertainty.standard_errors(fit)
    cells = [f"{number(v)} ({number(s)})" for v, s in zip(fit.natural, se, strict=True)]
    named = list(zip(fit.names, cells, strict=True))
    first = fit.problem.margins.slopes.start if fit.problem.margins else 0
    modelled = named[estimator.offset :] if estimator.copula.scaling is not None else []
    return {
        "Covariates": dict(named[first : estimator.offset]),
        "Margins": dict(named[:first]),
        "Dependence Covariates": dict(modelled),
        "Kendall's tau": {summary.edge_name(e): _tau(fit, e) for e in fit.problem.structure.edges},
    }


def _tau(fit: Fit, edge: Edge) -> str:
    if edge not in fit.problem.structure.free:
        return edge.name
    found = uncertainty.dependence(fit, edge, 0.05)
    tau = found.tau[0]
    return f"{edge.name}{summary.edge_mark(edge, tau)} {tau:.3f} ({found.se[0]:.3f})"


def side_by_side(
    title: str, fits: Mapping[Any, Fit], extra: list[list[str]], notes: list[str]
) -> Report:
    pseudo = "Pseudo-" if all(fit.two_stage for fit in fits.values()) else ""
    rows = [
        ["Estimation", *map(summary.estimation, fits.values())],
        ["Subjects", *(str(fit.problem.counts.subjects) for fit in fits.values())],
        ["Gaps", *(str(fit.problem.counts.records.sum()) for fit in fits.values())],
        ["Converged", *(str(fit.estimate.failure is None) for fit in fits.values())],
        [f"{pseudo}Log-Likelihood", *(f"{fit.estimate.llf:.3f}" for fit in fits.values())],
        [f"{pseudo}AIC", *(f"{fit.aic:.3f}" for fit in fits.values())],
        [f"{pseudo}BIC", *(f"{fit.bic:.3f}" for fit in fits.values())],
    ]
    header, align = ["", *map(str, fits)], "l" + "r" * len(fits)
    tables = [Table(title, header, rows + extra, align)]
    estimates = [_estimates(fit) for fit in fits.values()]
    for section in estimates[0]:
        names = dict.fromkeys(name for each in estimates for name in each[section])
        if names:
            rows = [[name, *(each[section].get(name, "") for each in estimates)] for name in names]
            tables.append(Table(section, header, rows, align))
    widths = np.max([table.widths for table in tables], axis=0).tolist()
    for table in tables:
        table.set_widths(widths)
    own = {name: summary.notes(fit) for name, fit in fits.items()}
    common = [note for note in next(iter(own.values())) if all(note in o for o in own.values())]
    notes = ["Standard errors are in parentheses.", *notes, *common]
    for name, found in own.items():
        notes += [
            f"{name}: {n}" for n in found if n not in common and not n.startswith("Subgroup ")
        ]
    return Report(tables, notes)
