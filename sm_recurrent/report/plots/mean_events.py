"""The mean number of events over time."""

from __future__ import annotations

from typing import Any

import numpy as np

from sm_recurrent.core.errors import check_alpha, import_extra
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.inference.means.curves import Groups, MeanCurves
from sm_recurrent.inference.means.fitted import fitted_and_observed
from sm_recurrent.report.plots.style import COLOURS, DASHES, MARKERS, axes, key, literal, time_label

MEASURE_NAMES = {
    "events": "Mean number of events",
    "alive": "Mean time alive",
    "rate": "Events per unit of time alive",
}
#: Fewer times than this make no curve, so each gets a marker and a bar.
_FEWEST_FOR_A_BAND = 8
_MARK: dict[str, Any] = {"linestyle": "none", "markersize": 6}
_FITTED: dict[str, Any] = {"linestyle": (0, (4, 2)), "linewidth": 2.2, "markersize": 6}


def plot_means(curves: MeanCurves, xlabel: str, alpha: float, ax: Any) -> Any:
    _check_groups(curves.groups)
    order = curves.times.argsort()
    x, (estimate, _, lower, upper) = (
        curves.times[order],
        np.array(curves.columns(alpha))[..., order],
    )
    ax, lines = axes(ax), []
    for i, y in enumerate(estimate):
        style = {"color": COLOURS[i], "linestyle": DASHES[i]}
        if len(x) >= _FEWEST_FOR_A_BAND:
            lines += ax.plot(x, y, **style)
            ax.fill_between(x, lower[i], upper[i], color=COLOURS[i], alpha=0.15, linewidth=0)
        else:
            beside = x + 0.012 * x[-1] * (i - (len(estimate) - 1) / 2)
            lines += ax.plot(beside, y, marker=MARKERS[i], **style)
            ax.vlines(beside, lower[i], upper[i], color=COLOURS[i], linewidth=1)
    what = "band" if len(x) >= _FEWEST_FOR_A_BAND else "interval"
    ylabel = f"{MEASURE_NAMES[curves.measure]}, with {100 * (1 - alpha):g}% {what}"
    ax.set(xlabel=xlabel, ylabel=ylabel, xlim=(0, None), ylim=(0, None))
    if curves.groups.by is not None:
        _legend(ax, lines, _labels(curves.groups), rising=curves.measure != "rate")
    return ax


def plot_mean_events(fit: Fit, groups: Groups, alpha: float, ax: Any) -> Any:
    _check_groups(groups)
    level = f"{100 * (1 - check_alpha(alpha)):g}%"
    (fitted, observed), ax = fitted_and_observed(fit, groups), axes(ax)
    x, (seen, _, lower, upper), lines = observed.times, observed.columns(alpha), []
    for i, y in enumerate(fitted.estimate):
        ax.fill_between(x, lower[i], upper[i], color=COLOURS[i], alpha=0.12, lw=0, step="post")
        ax.plot(x, seen[i], color=COLOURS[i], linewidth=0.9, drawstyle="steps-post")
        style = {"marker": MARKERS[i], "markevery": (len(x) // 8, len(x) // 8), **_FITTED}
        lines += ax.plot(x, y, color=COLOURS[i], **style)
    ylabel = MEASURE_NAMES["events"]
    if (most := fit.structure.horizon) == fit.structure.gaps:
        ylabel += f", up to {most} a subject"
    ax.set(xlabel=time_label(fit.problem, "Time at risk"), ylabel=ylabel)
    ax.set(xlim=(0, x[-1]), ylim=(0, None))
    band = import_extra("matplotlib.patches", "plot").Patch(color="0.88", linewidth=0)
    keys = [(band, key("", color="0.3", linewidth=0.9)), key("", color="0.3", **_FITTED)]
    ignoring = " (ignoring clusters)" * (fit.clusters is not None)
    labels = [f"observed, with {level} band{ignoring}", "fitted"]
    if groups.by is not None:
        marks = [key("", color=ln.get_color(), marker=ln.get_marker(), **_MARK) for ln in lines]
        keys, labels = marks + keys, _labels(groups) + labels
    _legend(ax, keys, labels, rising=True)
    return ax


def _check_groups(groups: Groups) -> None:
    if len(groups.keys) > len(COLOURS):
        raise ValueError(
            f"A plot shows up to {len(COLOURS)} groups, not {len(groups.keys)}. Merge some."
        )


def _labels(groups: Groups) -> list[str]:
    return [literal(f"{groups.by} = {value}") for value in groups.keys]


def _legend(ax: Any, handles: list[Any], labels: list[str], rising: bool) -> None:
    place = "upper left" if rising else "best"
    legend = ax.legend(handles, [" "] * len(handles), loc=place, frameon=False, handlelength=2.6)
    # Labelled afterwards, since a legend passes over labels that start with an underscore.
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
