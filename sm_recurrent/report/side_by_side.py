"""The criteria and estimates of several fits, with one column a fit."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from sm_recurrent.copulas.structure import Edge
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.inference import intervals
from sm_recurrent.report import summary
from sm_recurrent.report.render import Report, Table, number


def criteria_notes(fits: Iterable[Fit]) -> list[str]:
    note = "The log-likelihood, AIC and BIC of a two-stage fit are those of a pseudo-likelihood."
    return [note] * any(fit.margins.prefix for fit in fits)


def criteria(fit: Fit) -> dict[str, Any]:
    converged = fit.estimate.failure is None
    return {"llf": fit.estimate.llf, "aic": fit.aic, "bic": fit.bic, "converged": converged}


def _estimates(fit: Fit) -> dict[str, dict[str, str]]:
    """Estimates with their errors as text, by section."""
    se = intervals.standard_errors(fit)

    def section(*roles: str) -> dict[str, str]:
        own = fit.parameters.where(*roles)
        return {fit.names[i]: f"{number(fit.natural[i])} ({number(se[i])})" for i in own}

    return {
        "Covariates": section("slope"),
        "Margins": section("baseline"),
        "Dependence Covariates": section("tau intercept", "tau slope"),
        "Kendall's tau": {summary.edge_name(e): _tau(fit, e) for e in fit.structure.edges},
    }


def _tau(fit: Fit, edge: Edge) -> str:
    if edge not in fit.structure.free:
        return edge.name
    found = intervals.edge_dependence(fit, edge, 0.05)
    tau = found.tau[0]
    return f"{edge.name}{summary.boundary_mark(edge, tau)} {tau:.3f} ({found.se[0]:.3f})"


def side_by_side(
    title: str, fits: Mapping[Any, Fit], extra: list[list[str]], notes: list[str]
) -> Report:
    pseudo = min(fit.margins.prefix for fit in fits.values())  # empty unless all fits have it
    rows = [
        ["Estimation", *map(summary.estimation, fits.values())],
        ["Subjects", *(str(fit.counts.subjects) for fit in fits.values())],
        ["Gaps", *(str(fit.counts.records.sum()) for fit in fits.values())],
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
