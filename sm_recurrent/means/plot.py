"""The mean number of events over time."""

from __future__ import annotations

from typing import Any

from sm_recurrent.core.errors import check_alpha, import_extra
from sm_recurrent.core.numerics import Array
from sm_recurrent.display.plots import (
    DASHES,
    MARKERS,
    MOST_CURVES,
    Palette,
    axes,
    key,
    legend,
    literal,
    time_label,
)
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.means.curves import Groups, MeanCurves
from sm_recurrent.means.fitted import fitted_and_observed

#: Fewer times than this make no curve, so each gets a marker and a bar.
_FEWEST_FOR_A_BAND = 8
#: The opacity of a band.
_FULL, _FAINT = 0.17, 0.06
_MARK: dict[str, Any] = {"linestyle": "none", "markersize": 6}
_FITTED: dict[str, Any] = {"linestyle": (0, (4, 2)), "linewidth": 2.2, "markersize": 6}


def plot_means(curves: MeanCurves, xlabel: str, alpha: float, ax: Any) -> Any:
    """Draw each group's means against the times, with a band, or with bars if the times are few."""
    _check_groups(curves.groups)
    estimate, _, lower, upper = curves.columns(alpha)
    order = curves.times.argsort()
    x = curves.times[order]
    has_band = len(x) >= _FEWEST_FOR_A_BAND
    ax = axes(ax)
    colours = Palette(ax).curves
    lines = []
    for i, y in enumerate(estimate[:, order]):
        style = {"color": colours[i], "linestyle": DASHES[i]}
        if has_band:
            lines += ax.plot(x, y, **style)
        else:
            beside = x + 0.012 * x[-1] * (i - (len(estimate) - 1) / 2)  # so that no bar hides one
            lines += ax.plot(beside, y, marker=MARKERS[i], **style)
            ax.vlines(beside, lower[i, order], upper[i, order], color=colours[i], linewidth=1)
    if has_band:
        _bands(ax, curves, lower, upper, step=None)
    what = "band" if has_band else "interval"
    ylabel = f"{literal(curves.quantity.named(curves.measure))}, with {100 * (1 - alpha):g}% {what}"
    bottom = None if curves.quantity.signed else 0
    ax.set(xlabel=xlabel, ylabel=ylabel, xlim=(0, None), ylim=(bottom, None))
    if curves.groups.by is not None:
        place = "best" if curves.measure == "rate" else "upper left"
        legend(ax, lines, _labels(curves.groups), loc=place, handlelength=2.6)
    return ax


def plot_mean_events(fit: Fit, groups: Groups, alpha: float, ax: Any) -> Any:
    """Draw each group's fitted mean over its observed one, which has a confidence band."""
    _check_groups(groups)
    level = f"{100 * (1 - check_alpha(alpha)):g}%"
    fitted, observed = fitted_and_observed(fit, groups)
    ax = axes(ax)
    palette = Palette(ax)
    x = observed.times
    estimate, _, lower, upper = observed.columns(alpha)
    _bands(ax, observed, lower, upper, step="post")
    lines = []
    for i, y in enumerate(fitted.estimate):
        colour = palette.curves[i]
        ax.plot(x, estimate[i], color=colour, linewidth=0.9, drawstyle="steps-post")
        style = {"marker": MARKERS[i], "markevery": (len(x) // 8, len(x) // 8), **_FITTED}
        lines += ax.plot(x, y, color=colour, **style)

    ylabel = observed.quantity.named("events")
    if not fit.structure.goes_on:
        ylabel += f", up to {fit.structure.horizon} a subject"
    ax.set(xlabel=time_label("Time at risk", fit.reader.time_unit), ylabel=ylabel)
    ax.set(xlim=(0, x[-1]), ylim=(0, None))
    if observed.notes:
        ax.set_title("\n".join(observed.notes), fontsize="medium")

    keys, labels = _keys_of_observed_and_fitted(fit, palette, level)
    if groups.by is not None:
        marks = [key("", color=ln.get_color(), marker=ln.get_marker(), **_MARK) for ln in lines]
        keys = marks + keys
        labels = _labels(groups) + labels
    legend(ax, keys, labels, loc="upper left", handlelength=2.6)
    return ax


def _keys_of_observed_and_fitted(
    fit: Fit, palette: Palette, level: str
) -> tuple[list[Any], list[str]]:
    """The legend's grey keys for the two kinds of curve, and their labels."""
    band = import_extra("matplotlib.patches", "plot").Patch(color=palette.grey(0.85), linewidth=0)
    grey = palette.grey(0.3)
    keys = [(band, key("", color=grey, linewidth=0.9)), key("", color=grey, **_FITTED)]
    among = "" if fit.records.everyone is None else " in the fitted subjects"
    clustered = "" if fit.clusters is None else " over clusters"
    return keys, [f"observed{among}, with {level} band{clustered}", "fitted"]


def _bands(ax: Any, curves: MeanCurves, lower: Array, upper: Array, step: str | None) -> None:
    """Each group's band, which is faint where too few subjects support it."""
    order = curves.times.argsort()
    colours = Palette(ax).curves
    bands = [(curves.times[order], a[order], b[order]) for a, b in zip(lower, upper, strict=True)]
    opacity = _FULL if curves.holds is None else _FAINT
    for band, colour in zip(bands, colours, strict=False):
        ax.fill_between(*band, color=colour, alpha=opacity, linewidth=0, step=step)
    if curves.holds is None:
        return
    for i, holds in enumerate(curves.holds):  # a second layer, where the interval holds
        if holds.any():
            style = {"color": colours[i], "alpha": _FULL - _FAINT, "linewidth": 0, "step": step}
            ax.fill_between(*bands[i], holds[order], **style)


def _check_groups(groups: Groups) -> None:
    if len(groups.keys) > MOST_CURVES:
        raise ValueError(
            f"A plot shows up to {MOST_CURVES} groups, not {len(groups.keys)}. Merge some."
        )


def _labels(groups: Groups) -> list[str]:
    return [literal(f"{groups.by} = {value}") for value in groups.keys]
