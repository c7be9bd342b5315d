"""The pairs of one edge, with the contours of its fitted copula."""

from __future__ import annotations

from typing import Any

import numpy as np

from sm_recurrent.copulas.structure import Edge
from sm_recurrent.copulas.vine import edge_label
from sm_recurrent.core.errors import check_choice
from sm_recurrent.core.numerics import Array, from_normal, to_normal
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.prediction.margins import unrounded
from sm_recurrent.prediction.next_gap import Forecaster
from sm_recurrent.report.plots.style import Palette, axes, key, legend, thinned

#: The probability inside each contour, from the outermost.
_SHARES = [0.95, 0.75, 0.5, 0.25]
_HOLLOW = {"mfc": "none", "mew": 1.0}
_OF_GAPS = ["Event", "Censored"]
_OF_TERMINAL = ["Died, event", "Died, censored", "Alive, event", "Alive, censored"]


def _marks(palette: Palette) -> dict[tuple[bool, bool], dict[str, Any]]:
    """How to draw a pair, by whether its first and its second time were seen to end."""
    colours = palette.curves
    return {
        (True, True): {"marker": "o", "color": palette.grey(0.55), "markersize": 4, "mew": 0},
        (True, False): {"marker": "^", "color": colours[1], "markersize": 5, **_HOLLOW},
        (False, True): {"marker": "+", "color": colours[2], "markersize": 4.5, "mew": 0.7},
        (False, False): {"marker": "s", "color": colours[3], "markersize": 4, **_HOLLOW},
    }


def _pairs(fit: Fit, edge: Edge) -> tuple[Array, Array, Array]:
    """The ``z`` of the edge's two arguments, whether each was seen to end, and the weights."""
    sample = unrounded(fit)
    subjects = np.flatnonzero(sample.sizes > edge.later)
    sample = sample.take(subjects[thinned(len(subjects))])
    terminal = sample.deaths if edge.label == "terminal" else None
    # Later gaps would show some subjects many times, and those with short gaps most.
    pairs, rows = Forecaster.of(fit).pairs(
        sample, edge._replace(pooled=False) if terminal else edge
    )
    first_seen = terminal.died.repeat(sample.sizes)[rows] if terminal else np.ones(len(rows), bool)
    seen = np.stack([first_seen, sample.event[rows]])
    return pairs, seen, sample.weights.repeat(sample.sizes)[rows]


def _points(ax: Any, scores: Array, size: Array | None, label: str, marks: dict[str, Any]) -> Any:
    """Draw some pairs, and give their legend's entry. With weights, areas follow `size`."""
    if size is None:
        return ax.plot(*scores, linestyle="none", label=label, **marks)[0]
    colours = {"facecolors": marks.get("mfc", marks["color"]), "linewidths": marks.get("mew", 1.0)}
    colours |= {"edgecolors": marks["color"]} if "mfc" in marks else {}
    ax.scatter(
        *scores, size * marks["markersize"] ** 2, marker=marks["marker"], label=label, **colours
    )
    return key(label, linestyle="none", **marks)


def _remarks(fit: Fit, edge: Edge) -> list[str]:
    """What it takes to read the plot of this edge."""
    sample, of_gaps = fit.sample, edge.label != "terminal"
    remarks = {
        "at the mean covariates": of_gaps and len(fit.model.dependence.columns),
        "given the terminal time, imputed for the living": of_gaps and sample.deaths,
        "the terminal time is imputed for the living": not of_gaps,
        "rounded gaps are spread over their intervals": sample.rounding,
        "late entry leaves out short first gaps": sample.entry is not None,
        "areas show the weights": sample.weighting,
    }
    return [remark for remark, applies in remarks.items() if applies]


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
    if fit.model.terminal is not None:
        edges["terminal"] = fit.model.terminal.edge
    if not edges:
        raise ValueError("A model of one gap has no dependence to plot. Raise max_gaps.")
    edge = edges[check_choice("edge", next(iter(edges)) if label is None else label, edges)]
    return edge, fit.mean_theta(edge if edge.label == "terminal" else shared or edge)


def _contours(ax: Any, edge: Edge, theta: float) -> None:
    """The smallest regions that hold `_SHARES` of the copula, with standard normal margins."""
    grid = np.array(np.meshgrid(*[np.linspace(-4, 4, 241)] * 2))
    log_density = edge.family.evaluate(from_normal(-grid)[0], np.array(theta))[0]
    density = np.exp(log_density - 0.5 * (grid**2).sum(axis=0))
    falling = np.sort(density.ravel())[::-1]
    levels = np.unique(falling[(falling.cumsum() / falling.sum()).searchsorted(_SHARES)])
    ax.contour(*grid, density, levels, colors=[Palette(ax).ink], linewidths=0.9, zorder=3)


def _axis_labels(edge: Edge) -> list[str]:
    names = ["Terminal time", "Gap 1"]
    if edge.label != "terminal":
        given = f" given gap{'s' * (edge.tree > 1)} {edge.label.partition('|')[2]}"
        rest = " and later" * edge.pooled + given * bool(edge.tree)
        names = [f"Gap {gap}{rest}" for gap in (edge.later - edge.tree, edge.later + 1)]
    return [f"{name} (normal score, short to long)" for name in names]


def plot_dependence(fit: Fit, label: str | None, ax: Any) -> Any:
    edge, theta = _chosen(fit, label)
    with np.errstate(all="ignore"):
        pairs, seen, weights = _pairs(fit, edge)
        # Scores rise with the length of a time, so a censored point lies short of its true place.
        scores = -to_normal(pairs)[0]
    ax, handles = axes(ax, square=True), []
    palette = Palette(ax)
    _contours(ax, edge, theta)
    names = _OF_TERMINAL if edge.label == "terminal" else _OF_GAPS
    for name, (ended, marks) in zip(names, _marks(palette).items(), strict=False):
        here = (seen[0] == ended[0]) & (seen[1] == ended[1])
        size = weights[here] / weights.mean() if fit.weighting else None
        handles.append(_points(ax, scores[:, here], size, name, marks))
    handles.append(key("25, 50, 75, 95% of the fit", color=palette.ink, linewidth=0.9))
    tau = float(edge.family.tau(np.array(theta))[0]) + 0.0  # no negative zero
    limit = np.abs(scores[np.isfinite(scores)]).max(initial=3.0) + 0.2
    xlabel, ylabel = _axis_labels(edge)
    columns, headroom = (3, 1.12) if len(handles) <= 3 else (2, 1.3)
    ax.set(xlabel=xlabel, ylabel=ylabel, aspect="equal")
    ax.set(xlim=(-limit, limit), ylim=(-limit, headroom * limit))
    remarks = _remarks(fit, edge)
    title = [f"{edge.name.capitalize()} copula, Kendall's tau {tau:.2f}", *remarks]
    ax.set_title("\n".join(title), **({"fontsize": "medium"} if remarks else {}))
    # Above the data, since either corner may be full.
    spacing: dict[str, Any] = {
        "columnspacing": 1.0,
        "handletextpad": 0.4,
        "handlelength": 1.4,
        "borderaxespad": 0,
    }
    legend(ax, handles, loc="upper center", ncols=columns, fontsize="small", **spacing)
    return ax
