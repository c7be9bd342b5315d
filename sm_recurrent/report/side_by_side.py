"""The criteria and estimates of several fits, with one column a fit."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from sm_recurrent.copulas.structure import Edge
from sm_recurrent.display.tables import Report, Table, number
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.inference import intervals
from sm_recurrent.report import summary
from sm_recurrent.report.shape import CUMULATIVE, changing_slopes

#: What a slope can be, in the order of the sections.
_SCALES = ("log hazard ratio", "log time ratio", "log hazard or time ratio", CUMULATIVE)


def criteria_notes(fits: Iterable[Fit]) -> list[str]:
    """The note that a table of criteria needs if some are those of a pseudo-likelihood."""
    if all(fit.stage.has_likelihood for fit in fits):
        return []
    return ["The log-likelihood, AIC and BIC of a two-stage fit are those of a pseudo-likelihood."]


def criteria(fit: Fit) -> dict[str, Any]:
    """A fit's row in a table of criteria. With probability weights its AIC and BIC are NaN."""
    aic, bic = (fit.aic, fit.bic) if fit.weighting.has_likelihood else (np.nan, np.nan)
    converged = fit.estimate.failure is None
    return {"llf": fit.estimate.llf, "aic": aic, "bic": bic, "converged": converged}


def slope_scales(fit: Fit) -> dict[str, str]:
    """For each slope of a margin, what it is the log of."""
    scales = {
        name: scale
        for block in fit.model.all_margins
        for name, scale in block.slope_scales().items()
    }
    return scales | dict.fromkeys(changing_slopes(fit), CUMULATIVE)


def _estimates(fit: Fit) -> dict[str, dict[str, str]]:
    """Estimates with their errors as text, by section."""
    se = intervals.standard_errors(fit)

    def section(*roles: str) -> dict[str, str]:
        positions = fit.parameters.where(*roles)
        return {fit.names[i]: f"{number(fit.natural[i])} ({number(se[i])})" for i in positions}

    def by_scale(title: str, role: str) -> dict[str, dict[str, str]]:
        cells = section(role)
        scales = slope_scales(fit)
        return {
            f"{title}, {scale}s": {name: cells[name] for name in cells if scales[name] == scale}
            for scale in _SCALES
        }

    return {
        **by_scale("Covariates", "slope"),
        "Shape": section("shape"),
        "Margins": section("baseline"),
        **by_scale("Terminal Covariates", "terminal slope"),
        "Terminal Margin": section("terminal baseline"),
        "Dependence Covariates": section("tau intercept", "tau slope"),
        "Kendall's tau": {summary.edge_name(edge): _tau(fit, edge) for edge in fit.model.edges},
    }


def _tau(fit: Fit, edge: Edge) -> str:
    """An edge as text: its family, its tau and the standard error of that."""
    if edge.name == "independence":
        return edge.name
    dependence = intervals.edge_dependence(fit, edge, 0.05)
    tau = dependence.tau[0]
    return f"{edge.name}{summary.boundary_mark(edge, tau)} {tau:.3f} ({dependence.se[0]:.3f})"


def side_by_side(
    title: str, fits: Mapping[Any, Fit], notes: list[str], ranks: list[str] | None = None
) -> Report:
    """The report that compares fits: their criteria and any `ranks`, and then their estimates."""
    header = ["", *map(str, fits)]
    align = "l" + "r" * len(fits)
    head = _head_rows(list(fits.values()))
    if ranks is not None:
        head.append(["Rank by AIC", *ranks])
    tables = [Table(title, header, head, align)]
    for section, rows in _estimate_rows(list(fits.values())).items():
        if rows:
            tables.append(Table(section, header, rows, align))
    widths = np.max([table.widths for table in tables], axis=0).tolist()
    for table in tables:
        table.set_widths(widths)
    return Report(tables, ["Standard errors are in parentheses.", *notes, *_notes_of(fits)])


def _head_rows(fits: list[Fit]) -> list[list[str]]:
    """The sizes and criteria of the fits. A row that is blank for all of them is left out."""
    prefixes = {fit.stage.wording.prefix for fit in fits}
    prefix = prefixes.pop() if len(prefixes) == 1 else ""
    rows = [
        ["Estimation", *map(summary.estimation, fits)],
        ["Subjects", *(str(fit.counts.subjects) for fit in fits)],
        ["Gaps", *(str(fit.counts.records.sum()) for fit in fits)],
        ["Terminal events", *(str(fit.counts.deaths or "") for fit in fits)],
        ["Converged", *(str(fit.estimate.failure is None) for fit in fits)],
    ]
    for label, key in {"Log-Likelihood": "llf", "AIC": "aic", "BIC": "bic"}.items():
        cells = [
            f"{criteria(fit)[key]:.3f}" if fit.weighting.has_likelihood else "" for fit in fits
        ]
        rows.append([prefix + label, *cells])
    return [row for row in rows if any(row[1:])]


def _estimate_rows(fits: list[Fit]) -> dict[str, list[list[str]]]:
    """For each section, a row for every parameter or edge that some fit has."""
    estimates = [_estimates(fit) for fit in fits]
    rows = {}
    for section in estimates[0]:
        names = list(dict.fromkeys(name for each in estimates for name in each[section]))
        if section == "Kendall's tau":  # the root's edges come last, as in each fit
            last = list(dict.fromkeys(edge.label for fit in fits for edge in fit.root.edges))
            names = [name for name in names if name not in last] + last
        rows[section] = [
            [name, *(each[section].get(name, "") for each in estimates)] for name in names
        ]
    return rows


def _notes_of(fits: Mapping[Any, Fit]) -> list[str]:
    """The notes that all fits have, and then the others under the name of their fit."""
    by_fit = {name: summary.notes(fit) for name, fit in fits.items()}
    first = next(iter(by_fit.values()))
    common = [note for note in first if all(note in notes for notes in by_fit.values())]
    particular = [
        f"{name}: {note}"
        for name, notes in by_fit.items()
        for note in notes
        if note not in common and not note.startswith("Subgroup ")
    ]
    return common + particular
