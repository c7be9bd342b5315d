"""The pairs of one edge, with the contours of its fitted copula."""

from __future__ import annotations

from typing import Any

import numpy as np

from sm_recurrent.copulas.structure import Edge
from sm_recurrent.copulas.vine import edge_label
from sm_recurrent.core.errors import check_choice
from sm_recurrent.core.numerics import Array, from_normal, to_normal
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.prediction.next_gap import Forecaster
from sm_recurrent.report.plots.style import COLOURS, axes, key, thinned

#: The probability inside each contour, from the outermost.
_SHARES = [0.95, 0.75, 0.5, 0.25]


def _pairs(fit: Fit, edge: Edge) -> tuple[Array, Array]:
    """The ``z`` of the edge's two arguments, and whether the later gap ended in an event."""
    sample = fit.sample
    subjects = np.flatnonzero(sample.sizes > edge.later)
    sample = sample.take(subjects[thinned(len(subjects))])
    pairs, rows = Forecaster.of(fit).pairs(sample, edge)
    return pairs, sample.event[rows]


def _chosen(fit: Fit, label: str | None) -> tuple[Edge, float]:
    """The pair of gaps to draw, and its theta."""
    structure = fit.structure
    edges = {edge.label: edge for edge in structure.edges}
    shared = None
    if not structure.trees:  # all neighbours share one pair copula
        shared = structure.edges[0] if edges else None
        name = shared.name if shared else "independence"
        labels = {gap: edge_label(gap - 1, gap) for gap in range(1, structure.gaps)}
        edges = {text: Edge(name, text, "", 0, gap, False, False) for gap, text in labels.items()}
    if not edges:
        raise ValueError("A model of one gap has no dependence to plot. Raise max_gaps.")
    edge = edges[check_choice("edge", "1,2" if label is None else label, edges)]
    return edge, fit.mean_theta(shared or edge)


def _contours(ax: Any, edge: Edge, theta: float) -> None:
    """The smallest regions that hold `_SHARES` of the copula, with standard normal margins."""
    grid = np.array(np.meshgrid(*[np.linspace(-4, 4, 241)] * 2))
    log_density = edge.family.evaluate(from_normal(-grid)[0], np.array(theta))[0]
    density = np.exp(log_density - 0.5 * (grid**2).sum(axis=0))
    falling = np.sort(density.ravel())[::-1]
    levels = np.unique(falling[(falling.cumsum() / falling.sum()).searchsorted(_SHARES)])
    ax.contour(*grid, density, levels, colors=COLOURS[0], linewidths=0.9, zorder=3)


def plot_dependence(fit: Fit, label: str | None, ax: Any) -> Any:
    edge, theta = _chosen(fit, label)
    with np.errstate(all="ignore"):
        pairs, event = _pairs(fit, edge)
        # Scores rise with the length of a gap, so a censored point lies below its true place.
        x, y = scores = -to_normal(pairs)[0]
    ax = axes(ax, square=True)
    _contours(ax, edge, theta)
    seen = {"color": "0.55", "markersize": 4, "mew": 0, "label": "Event"}
    censored = {"color": COLOURS[1], "markersize": 5, "mfc": "none", "label": "Censored"}
    handles = [
        *ax.plot(x[event], y[event], "o", **seen),
        *ax.plot(x[~event], y[~event], "^", **censored),
        key("25, 50, 75, 95% of the fit", color=COLOURS[0], linewidth=0.9),
    ]
    earlier, later = edge.later - edge.tree, edge.later + 1
    given = f" given gap{'s' * (edge.tree > 1)} {edge.label.partition('|')[2]}" if edge.tree else ""
    rest = f"{' and later' * edge.pooled}{given} (normal score, short to long)"
    tau = float(edge.family.tau(np.array(theta))[0]) + 0.0  # no negative zero
    where = "\nat the mean covariates" * bool(len(fit.model.dependence.columns))
    limit = np.abs(scores[np.isfinite(scores)]).max(initial=3.0) + 0.2
    ax.set(xlabel=f"Gap {earlier}{rest}", ylabel=f"Gap {later}{rest}")
    ax.set(xlim=(-limit, limit), ylim=(-limit, 1.12 * limit), aspect="equal")
    ax.set_title(f"{edge.name.capitalize()} copula, Kendall's tau {tau:.2f}{where}")
    # In one row above the data, since either corner may be full.
    spacing = {"columnspacing": 1.0, "handletextpad": 0.4, "handlelength": 1.4, "borderaxespad": 0}
    ax.legend(
        handles=handles, loc="upper center", ncols=3, frameon=False, fontsize="small", **spacing
    )
    return ax
