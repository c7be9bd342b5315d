"""The pairs of one edge, with the contours of its fitted copula."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from sm_recurrent.copulas.pairs import pair_family
from sm_recurrent.copulas.structure import Edge
from sm_recurrent.copulas.vine import edge_label, without_pooling_mark
from sm_recurrent.core.errors import check_choice
from sm_recurrent.core.numerics import Array, from_normal, to_normal
from sm_recurrent.core.sample import Sample
from sm_recurrent.display.plots import Palette, axes, key, legend, thinned
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.prediction.next_gap import Forecaster
from sm_recurrent.report.margin_curves import unrounded

#: The probability inside each contour, from the outermost.
_CONTOUR_PROBABILITIES = [0.95, 0.75, 0.5, 0.25]
_HOLLOW = {"mfc": "none", "mew": 1.0}


def _marks(palette: Palette) -> dict[tuple[bool, bool], dict[str, Any]]:
    """How to draw a pair, by whether its first and its second time were seen to end."""
    colours = palette.curves
    return {
        (True, True): {"marker": "o", "color": palette.grey(0.55), "markersize": 4, "mew": 0},
        (True, False): {"marker": "^", "color": colours[1], "markersize": 5, **_HOLLOW},
        (False, True): {"marker": "+", "color": colours[2], "markersize": 4.5, "mew": 0.7},
        (False, False): {"marker": "s", "color": colours[3], "markersize": 4, **_HOLLOW},
    }


@dataclass(frozen=True, eq=False)
class Pairs:
    """What the plot of one edge shows: here, pairs of gaps.

    `fitted` is the model's edge that has their theta. Neighbouring gaps may all share one.
    """

    fit: Fit
    edge: Edge
    fitted: Edge

    #: The names of the kinds of points, in the order of their marks.
    legend: ClassVar[tuple[str, ...]] = ("Event", "Censored")

    @property
    def axes(self) -> list[str]:
        """What the two axes show."""
        edge = self.edge
        rest = " and later" if edge.pooled else ""
        if edge.tree:
            noun = "gaps" if edge.tree > 1 else "gap"
            between = edge.label.partition("|")[2]
            rest += f" given {noun} {between}"
        return [f"Gap {gap}{rest}" for gap in (edge.later - edge.tree, edge.later + 1)]

    @property
    def remarks(self) -> list[str]:
        """What it takes to read the plot of this edge."""
        at_means = ["at the mean covariates"] if len(self.fit.model.dependence.columns) else []
        return [*at_means, *self.fit.root.wording.pairs_remarks]

    def points(self, sample: Sample) -> tuple[Array, Array, Array]:
        """The points of the plot.

        They are the ``z`` of the edge's two arguments, the records of the second, and whether the
        first was seen to end.
        """
        pairs, rows = Forecaster.of(self.fit).pairs(sample, self.edge)
        return pairs, rows, np.ones(len(rows), bool)


def _drawn_pairs(pairs: Pairs) -> tuple[Array, Array, Array]:
    """The ``z`` of the pairs that are drawn, whether each was seen to end, and the weights."""
    sample = unrounded(pairs.fit)
    subjects = np.flatnonzero(sample.sizes > pairs.edge.later)
    sample = sample.take(subjects[thinned(len(subjects))])
    z, rows, first_seen = pairs.points(sample)
    return z, np.stack([first_seen, sample.event[rows]]), sample.record_weights[rows]


def _draw_points(
    ax: Any, scores: Array, size: Array | None, label: str, marks: dict[str, Any]
) -> Any:
    """Draw some pairs, and give their legend's entry. With weights, areas follow `size`."""
    if size is None:
        return ax.plot(*scores, linestyle="none", label=label, **marks)[0]
    colours = {"facecolors": marks.get("mfc", marks["color"]), "linewidths": marks.get("mew", 1.0)}
    if "mfc" in marks:
        colours["edgecolors"] = marks["color"]
    areas = size * marks["markersize"] ** 2
    ax.scatter(*scores, s=areas, marker=marks["marker"], label=label, **colours)
    return key(label, linestyle="none", **marks)


def _remarks(pairs: Pairs) -> list[str]:
    """The lines below the title: those on the edge, and those on how the records were collected."""
    sample = pairs.fit.sample
    on_the_records = {
        "rounded gaps are spread over their intervals": sample.rounding.given,
        "late entry leaves out short first gaps": sample.entry.given,
        "areas show the weights": sample.weights.given,
    }
    return pairs.remarks + [remark for remark, applies in on_the_records.items() if applies]


def _chosen_pairs(fit: Fit, label: str | None) -> Pairs:
    """The pairs that the user asks for by their edge's label, or else the first."""
    if fit.structure.trees:
        offered = [Pairs(fit, edge, edge) for edge in fit.structure.edges]
    else:
        offered = _neighbouring_pairs(fit)
    by_label = {pairs.edge.label: pairs for pairs in offered + fit.root.pairs_to_plot(fit)}
    if not by_label:
        raise ValueError("A model of one gap has no dependence to plot. Raise max_gaps.")
    is_shared_edge = fit.structure.exchangeable and label == "all"  # as the summary calls it
    if label is None or is_shared_edge:
        label = next(iter(by_label))
    return by_label[check_choice("edge", without_pooling_mark(label), by_label)]


def _neighbouring_pairs(fit: Fit) -> list[Pairs]:
    """The pairs of a copula without trees, in which all neighbouring gaps share one pair copula."""
    shared = fit.structure.edges[0] if fit.structure.edges else None
    family = pair_family("independence") if shared is None else shared.family
    pairs = []
    for gap in range(1, fit.structure.gaps):
        label = edge_label(gap - 1, gap)
        edge = Edge(family, label, suffix="", tree=0, later=gap, pooled=False, one_sided=False)
        pairs.append(Pairs(fit, edge, fitted=edge if shared is None else shared))
    return pairs


def _draw_contours(ax: Any, edge: Edge, theta: float) -> None:
    """Outline the smallest regions that hold set parts of the copula, on normal margins."""
    scores = np.linspace(-4, 4, 241)
    grid = np.array(np.meshgrid(scores, scores))
    log_density = edge.family.evaluate(from_normal(-grid)[0], np.array(theta))[0]
    density = np.exp(log_density - 0.5 * (grid**2).sum(axis=0))
    falling = np.sort(density.ravel())[::-1]
    enclosed = falling.cumsum() / falling.sum()
    levels = np.unique(falling[enclosed.searchsorted(_CONTOUR_PROBABILITIES)])
    ax.contour(*grid, density, levels, colors=[Palette(ax).ink], linewidths=0.9, zorder=3)


def plot_dependence(fit: Fit, label: str | None, ax: Any) -> Any:
    """Plot the pairs of the edge with this label as normal scores, under the copula's contours."""
    pairs = _chosen_pairs(fit, label)
    theta = fit.mean_theta(pairs.fitted)
    with np.errstate(all="ignore"):
        z, seen, weights = _drawn_pairs(pairs)
        # Scores rise with the length of a time, so a censored point lies short of its true place.
        scores = -to_normal(z)[0]
    ax = axes(ax, square=True)
    palette = Palette(ax)
    _draw_contours(ax, pairs.edge, theta)
    handles = []
    for name, (ended, marks) in zip(pairs.legend, _marks(palette).items(), strict=False):
        of_kind = (seen[0] == ended[0]) & (seen[1] == ended[1])
        size = weights[of_kind] / weights.mean() if fit.weighting.given else None
        handles.append(_draw_points(ax, scores[:, of_kind], size, name, marks))
    handles.append(key("25, 50, 75, 95% of the fit", color=palette.ink, linewidth=0.9))
    _label(ax, pairs, theta)
    _legend_above(ax, handles, limit=np.abs(scores[np.isfinite(scores)]).max(initial=3.0) + 0.2)
    return ax


def _label(ax: Any, pairs: Pairs, theta: float) -> None:
    """Name the axes, and put the family, its tau and any remarks in the title."""
    xlabel, ylabel = (f"{name} (normal score, short to long)" for name in pairs.axes)
    ax.set(xlabel=xlabel, ylabel=ylabel, aspect="equal")
    tau = float(pairs.edge.family.tau(np.array(theta))[0]) + 0.0  # no negative zero
    title = f"{pairs.edge.name.capitalize()} copula, Kendall's tau {tau:.2f}"
    if remarks := _remarks(pairs):
        ax.set_title("\n".join([title, *remarks]), fontsize="medium")
    else:
        ax.set_title(title)


def _legend_above(ax: Any, handles: list[Any], limit: float) -> None:
    """Show the scores up to `limit`, and the legend above them, since either corner may be full."""
    one_row = len(handles) <= 3
    headroom = 1.12 if one_row else 1.3
    ax.set(xlim=(-limit, limit), ylim=(-limit, headroom * limit))
    legend(
        ax,
        handles,
        loc="upper center",
        ncols=3 if one_row else 2,
        fontsize="small",
        columnspacing=1.0,
        handletextpad=0.4,
        handlelength=1.4,
        borderaxespad=0,
    )
