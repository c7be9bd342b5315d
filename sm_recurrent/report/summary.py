"""The summary of one fit."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby

import numpy as np
import pandas as pd

from sm_recurrent.checks.run import check_notes
from sm_recurrent.copulas.structure import Edge
from sm_recurrent.core.errors import counted, in_words
from sm_recurrent.core.numerics import Array
from sm_recurrent.display.tables import EstimatesTable, Report, Table, number
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.inference import intervals
from sm_recurrent.likelihood.margins_block import Margins
from sm_recurrent.report import tables
from sm_recurrent.report.shape import (
    changing_slopes,
    hazard_ratio_notes,
    hazard_ratio_tables,
    shape_notes,
)


def summarize(
    fit: Fit, yname: str | None, xname: list[str] | None, title: str | None, alpha: float
) -> Report:
    """A fit's tables, and below them its notes and the findings of the quick checks."""
    names = fit.names if xname is None else list(map(str, xname))
    if len(names) != len(fit.names):
        raise ValueError(f"xname needs one name for each of the {len(fit.names)} parameters.")
    parts = [_head(fit, yname, title or f"{fit.problem.copula._title} Gap Time Model Results")]
    parts += _covariate_tables(fit, names, alpha)
    parts += _margin_tables(fit)
    if tau_covariates := fit.parameters.where("tau intercept", "tau slope"):
        parts.append(slopes_table(fit, "Dependence Covariates", names, tau_covariates, alpha, None))
    parts += fit.root.summary_tables(fit, names, alpha)
    conflicts: list[str] = []
    if fit.model.edges:
        table = tables.dependence_table(fit, alpha=alpha)
        parts.append(_dependence_table(fit, table, alpha))
        conflicts = _conflicts(fit, table, alpha)
    return Report(parts, notes(fit) + _reading_notes(fit) + conflicts + check_notes(fit))


def _covariate_tables(fit: Fit, names: list[str], alpha: float) -> list[Table]:
    """The slopes with their ratios, and apart from those the effects that change within a gap."""
    slopes = fit.parameters.where("slope")
    changing = [fit.names.index(name) for name in changing_slopes(fit)]
    parts = []
    if constant := [i for i in slopes if i not in changing]:
        ratio = ratio_name(fit.margins)
        parts.append(slopes_table(fit, "Covariates", names, constant, alpha, ratio))
    if shape := fit.parameters.where("shape"):
        title = "Effects that Change within a Gap"
        parts.append(slopes_table(fit, title, names, changing + shape, alpha, None))
        parts += hazard_ratio_tables(fit, alpha)
    return parts


def estimation(fit: Fit) -> str:
    return f"{fit.stage.name}, {fit.strategy}"


def edge_name(edge: Edge) -> str:
    """An edge's label, marked if it is pooled."""
    if edge.pooled and edge.suffix and edge.later:
        return f"{edge.label}+"
    return edge.label


def boundary_mark(edge: Edge, tau: float) -> str:
    """The sign of the note on estimates that lie on the boundary of their range."""
    return "*" if edge.one_sided and tau == 0 else ""


def _head(fit: Fit, yname: str | None, title: str) -> Table:
    """The first table: how the model was fitted on the left, sizes and criteria on the right."""
    counts = fit.counts
    prefix = fit.stage.wording.prefix
    left = [
        ("Response:", yname or fit.reader.response.label),
        ("Estimation:", estimation(fit)),
        ("Covariance Type:", fit.cov_type),
        ("Converged:", str(fit.estimate.failure is None)),
        ("Gaps modelled:", str(fit.structure.gaps)),
        fit.stage.summary_fact(fit),
    ]
    right = [
        ("No. Subjects:", str(counts.subjects)),
        ("No. Gaps:", str(counts.records.sum())),
        ("Censored:", f"{counts.censored_share:.1%}"),
    ]
    if not fit.weighting.has_likelihood:  # so there are no criteria
        right += [("Pseudo-Log-Likelihood:", f"{fit.estimate.llf:.3f}"), ("", ""), ("", "")]
    else:
        criteria = {"Log-Likelihood": fit.estimate.llf, "AIC": fit.aic, "BIC": fit.bic}
        right += [(f"{prefix}{name}:", f"{value:.3f}") for name, value in criteria.items()]
    return Table(title, None, [[*a, *b] for a, b in zip(left, right, strict=True)], "lrlr")


def _limit_headers(alpha: float) -> list[str]:
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def ratio_name(margins: Margins) -> str:
    """What the exponential of a slope is."""
    kinds = sorted({"time" if family.accelerated else "hazard" for family in margins.families})
    return f"{' / '.join(kinds)} ratio"


def slopes_table(
    fit: Fit, title: str, names: list[str], positions: list[int], alpha: float, ratio: str | None
) -> Table:
    """The regression table of the parameters at these positions.

    `ratio` names the exponential of a slope. With it, that ratio has a column, and the limits are
    the ratio's. Without it they are the slope's.
    """
    z, p = intervals.z_and_p(fit)
    se = intervals.standard_errors(fit)
    limits = intervals.intervals(fit, alpha)
    rows = []
    for i in positions:
        test = ["", ""] if np.isnan(z[i]) else [f"{z[i]:.3f}", f"{p[i]:.3f}"]
        effect = limits[:, i]
        if ratio:
            with np.errstate(over="ignore"):
                effect = np.exp([fit.natural[i], *effect])
        coefficient = number(fit.natural[i], 4)
        rows.append([names[i], coefficient, number(se[i]), *test, *map(number, effect)])
    header = ["", "coef", "std err", "z", "P>|z|"]
    if ratio:
        header.append(ratio)
    header += _limit_headers(alpha)
    return Table(title, header, rows, "l" + "r" * (len(header) - 1))


def rate(value: float) -> str:
    """A baseline parameter as text. A rate per day is small, and three decimals would hide it."""
    return f"{value:.2e}" if 0 < abs(value) < 0.01 else number(value)


def estimate_headers(parameters: Sequence[str]) -> list[str]:
    return [header for name in parameters for header in (name, "std err")]


def _margin_tables(fit: Fit) -> list[Table]:
    """One table for each stretch of margins that have the same parameters."""
    families = fit.margins.families
    se = intervals.standard_errors(fit)
    parts: list[Table] = []
    for parameters, gaps in groupby(range(len(families)), lambda gap: families[gap].parameters):
        rows = [_margin_row(fit, gap, se) for gap in gaps]
        header = ["gap", "family", "n", "events", *estimate_headers(parameters)]
        title = "Margins, continued" if parts else "Margins"
        parts.append(EstimatesTable(title, header, rows, "ll" + "r" * (len(header) - 2), labels=4))
    return parts


def _margin_row(fit: Fit, gap: int, se: Array) -> list[str]:
    """A margin's label, family, records and events, and then each estimate with its error."""
    if gap + 1 == fit.structure.pool_from:
        label = f"{gap + 1}+"
        gaps = slice(gap, None)
    else:
        label = f"{gap + 1}"
        gaps = slice(gap, gap + 1)
    records = fit.counts.records[gaps].sum()
    events = fit.counts.events[gaps].sum()
    baseline = fit.parameters.where("baseline", owner=gap)
    values = np.column_stack([fit.natural[baseline], se[baseline]]).ravel()
    return [label, fit.margins.families[gap].name, str(records), str(events), *map(rate, values)]


def _dependence_table(fit: Fit, table: pd.DataFrame, alpha: float) -> Table:
    """The frame of `tables.dependence_table` as text. An independent edge shows only its tau."""
    rows = []
    for edge, row in zip(fit.model.edges, table.itertuples(), strict=True):
        values = [row.theta, row.tau, row.tau_se, row.pvalue, row.tau_lower, row.tau_upper]
        cells = [f"{value:.3f}" for value in values]
        label = edge_name(edge)
        if edge.name == "independence":
            cells = ["", cells[1], "", "", "", ""]
        else:
            label += boundary_mark(edge, row.tau)
        rows.append([label, edge.name, str(row.n), *cells])
    header = ["gaps", "family", "n", "theta", "tau", "std err", "P>|z|", *_limit_headers(alpha)]
    return Table("Dependence", header, rows, "ll" + "r" * 7)


def _conflicts(fit: Fit, table: pd.DataFrame, alpha: float) -> list[str]:
    """A note on the edges whose p-value and interval lead to opposite conclusions."""
    level = np.array([alpha / 2 if edge.one_sided else alpha for edge in fit.model.edges])
    excludes_zero = (table["tau_lower"] > 0) | (table["tau_upper"] < 0)
    only_the_interval_rejects = excludes_zero & (table["pvalue"] >= alpha)
    only_the_test_rejects = ~excludes_zero & (table["pvalue"] < level)
    disagree = only_the_interval_rejects | only_the_test_rejects
    if not disagree.any():
        return []
    edges = " and ".join(table.index[disagree])
    return [
        f"The p-value and the interval disagree for {edges}: the first "
        "is Wald's for theta, the second is built on tau. Trust the interval, or for a one-stage "
        'fit use dependence_table(method="profile").'
    ]


def _reading_notes(fit: Fit) -> list[str]:
    """What it takes to read the p-values and a spline's coefficients."""
    lines = hazard_ratio_notes(fit)
    families = {edge.name for edge in fit.model.edges if edge.one_sided}
    if one_sided := sorted(families - {"independence"}):
        lines.append(f"P-values against independence are one-sided for {', '.join(one_sided)}.")
    splines = {
        block.owner(j): block.log_knots(j)
        for block in fit.model.all_margins
        for j in range(len(block.families))
    }
    for owner, knots in splines.items():
        if len(knots):
            times = ", ".join(f"{time:.4g}" for time in np.exp(knots))
            lines.append(f"The spline of {owner} has knots at the times {times}.")
    return lines


def notes(fit: Fit) -> list[str]:
    """What the reader of any table of this fit should know."""
    lines = []
    if fit.estimate.failure:
        lines.append(f"The fit did not converge, so do not use it: {fit.estimate.failure}.")
    lines += _search_notes(fit)
    if fit.clusters is not None:
        lines.append(f"The subjects fall into {fit.clusters.max() + 1} clusters.")
    leading_notes, trailing_notes = fit.stage.notes(fit)
    lines += leading_notes
    if fit.on_boundary.any():
        lines.append(_boundary_note(fit))
    lines += shape_notes(fit) + _copula_notes(fit)
    if not fit.problem.counts.censored_share:
        lines.append(
            "No gap is censored. If follow-up went on after the last events, add those rows."
        )
    lines += fit.root.notes(fit) + fit.reader.collection.notes
    return lines + trailing_notes + _bootstrap_notes(fit) + fit.problem.notes


def _search_notes(fit: Fit) -> list[str]:
    """Say so if a search chose the model."""
    if fit.search is None:
        return []
    search = fit.search
    how = f'from {counted(search.candidates, "candidate")} (criterion="{search.criterion}")'
    ignored = "the search"
    if search.mended:
        how += f", and then mended for {in_words(list(dict.fromkeys(search.mended)))}"
        ignored += " and the mending"
    chosen = (
        f"This model was chosen by select_model {how}. Its standard errors, intervals and p-values "
        f"ignore {ignored}."
    )
    return [chosen, *fit.search.untried]


def _boundary_note(fit: Fit) -> str:
    names = ", ".join(np.array(fit.names)[fit.on_boundary])
    note = f"* On the boundary of its range, at independence: {names}."
    if fit.fixed.any():
        note += " It has no standard error, and the others hold it fixed."
    return note


def _copula_notes(fit: Fit) -> list[str]:
    """What the copula pools or takes to be independent, and how covariates act on it."""
    structure = fit.structure
    lines = []
    if structure.pool_from:
        lines.append(f"+ Pooled: shared with all later gaps (pool_from={structure.pool_from}).")
    if not structure.edges and structure.gaps > 1:
        lines.append(f"The gaps are taken to be independent{fit.root.wording.given}.")
    elif 0 < len(structure.trees) < structure.gaps - 1:
        lines.append(f"Edges beyond tree {len(structure.trees)} are independent.")
    if fit.model.dependence.scaling is not None:
        lines.append(
            "Dependence covariates act on the logit of tau's position in its range. Tau is shown "
            "at their means; see dependence_table(at=...)."
        )
    return lines


def _bootstrap_notes(fit: Fit) -> list[str]:
    """Say so if the errors come from a bootstrap, and how many of its replicates failed."""
    if fit.replicates is None:
        return []
    used = len(fit.replicates.points)
    failed = len(fit.replicates.failures)
    kind = fit.replicates.kind
    if kind != "parametric":
        kind = f"resampling {kind}"
    note = (
        f"Errors and percentile intervals come from {used} bootstrap replicates ({kind}); "
        f"{failed} of {used + failed} failed."
    )
    return [note, fit.replicates.caution] if fit.replicates.caution else [note]
