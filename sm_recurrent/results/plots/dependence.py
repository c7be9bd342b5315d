"""The pairs of one edge, with the contours of its fitted copula."""

from __future__ import annotations

from typing import Any

import numpy as np

from sm_recurrent.copulas.structure import Edge
from sm_recurrent.copulas.vine import Vine, edge_label
from sm_recurrent.core.errors import check_choice
from sm_recurrent.core.numerics import Array, from_normal, to_normal
from sm_recurrent.estimation.copula_block import edge_rows
from sm_recurrent.problem.fit import Fit
from sm_recurrent.results.plots.style import COLOURS, axes, thinned
from sm_recurrent.results.tables import mean_theta


def _pairs(fit: Fit, edge: Edge) -> tuple[Array, Array]:
    """The ``z`` of the edge's two arguments, and whether the later gap ended in an event."""
    sample = fit.problem.sample
    subjects = np.flatnonzero(sample.sizes > edge.later)
    sample = sample.take(subjects[thinned(len(subjects))])
    model, found, used = fit.forecaster, [], []
    for at, rows, _ in model.walk(sample, sample, np.arange(len(sample.sizes)), sample.sizes):
        if len(rows) and edge_rows(edge, np.array(at.gap)):
            going = at.take(slice(len(rows)))
            z = model.curves.forward(at.gap, sample.time[rows], going.exog)
            if edge.tree:
                found.append(model.arguments(going, z)[edge.tree])
            else:
                before = model.curves.forward(
                    at.gap - 1, sample.time[rows - 1], sample.exog[rows - 1]
                )
                found.append(np.stack([before, z]))
            used.append(rows)
    return np.hstack(found), sample.event[np.concatenate(used)]


def plot_dependence(fit: Fit, label: str | None, ax: Any) -> Any:
    structure = fit.problem.structure
    edges = {edge.label: edge for edge in structure.edges}
    source = None
    if not (isinstance(structure, Vine) and edges):  # all neighbours share one pair copula
        source = structure.edges[0] if edges else None
        name = source.name if source else "independence"
        labels = {gap: edge_label(gap - 1, gap) for gap in range(1, structure.gaps)}
        edges = {text: Edge(name, text, "", 0, gap, False, False) for gap, text in labels.items()}
    if not edges:
        raise ValueError("A model of one gap has no dependence to plot. Raise max_gaps.")
    edge = edges[check_choice("edge", "1,2" if label is None else label, edges)]
    theta, ax = np.array(mean_theta(fit, source or edge)), axes(ax, square=True)

    # Scores rise with the length of a gap, so a censored point lies below its true place.
    with np.errstate(all="ignore"):
        pairs, event = _pairs(fit, edge)
    x, y = -to_normal(pairs)[0]
    limit = max(3.0, np.abs([x, y]).max() + 0.2)
    grid = np.array(np.meshgrid(*[np.linspace(-limit, limit, 141)] * 2))
    log_density = edge.family.evaluate(from_normal(-grid)[0], theta)[0]
    density = np.exp(log_density - 0.5 * (grid**2).sum(axis=0)) / (2 * np.pi)
    falling = np.sort(density.ravel())[::-1]
    shares = [0.95, 0.75, 0.5, 0.25]
    levels = falling[(falling.cumsum() / falling.sum()).searchsorted(shares)]
    contours = ax.contour(*grid, density, levels, colors="0.35", linewidths=0.9, zorder=3)
    ax.clabel(
        contours, fmt={v: f"{s:.0%}" for v, s in zip(levels, shares, strict=True)}, fontsize=8
    )
    ax.plot(x[event], y[event], "o", color=COLOURS[0], markersize=3, alpha=0.7, label="Event")
    ax.plot(
        x[~event],
        y[~event],
        "^",
        color=COLOURS[1],
        mfc="none",
        markersize=4.5,
        label="Censored (true gap is longer)",
    )

    earlier, later = edge.later - edge.tree, edge.later + 1
    given = f" given gap{'s' * (edge.tree > 1)} {edge.label.partition('|')[2]}" if edge.tree else ""
    tau = float(edge.family.tau(theta)[0])
    onward = " and later" if edge.pooled else ""
    ax.set(
        xlabel=f"Gap {earlier}{onward}{given} (normal score, short to long)",
        ylabel=f"Gap {later}{onward}{given} (normal score, short to long)",
        title=f"{edge.name.capitalize()} copula, Kendall's tau {tau:.2f}",
        aspect="equal",
    )
    ax.legend(loc="upper left", frameon=False, fontsize="small")
    return ax
