"""The fitted margins beside the weighted Nelson-Aalen estimate."""

from __future__ import annotations

from typing import Any

import numpy as np

from sm_recurrent.core.errors import brief, warn
from sm_recurrent.core.numerics import Array
from sm_recurrent.display.plots import (
    MARKERS,
    MOST_CURVES,
    Palette,
    axes,
    key,
    legend,
    steps,
    thinned,
    time_label,
)
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.margins.curve import Curve
from sm_recurrent.report import margin_curves

_WIDE_AND_FAINT = {"linewidth": 3, "alpha": 0.3}
_THIN = {"linewidth": 1.1}


def plot_margins(fit: Fit, gaps: Any, ax: Any) -> Any:
    """Plot the margins of these gaps, which count from 1, in the way of the fit's stage."""
    ax = fit.stage.plot_margins(fit, _chosen_gaps(fit, gaps), ax)
    ax.set(xlabel=time_label("Gap time", fit.reader.time_unit), ylabel="Survival probability")
    ax.set(xlim=(0, None), ylim=(0, 1.02))
    return ax


def _chosen_gaps(fit: Fit, gaps: Any) -> list[int]:
    """The user's `gaps`, checked; by default up to four that have a margin of their own."""
    most = fit.structure.gaps
    if gaps is None:
        gaps = range(1, min(len(margin_curves.distinct_margins(fit)), 4) + 1)
    # A range is cut short before it is written out. One entry too many is refused below.
    chosen = np.ravel(gaps[: MOST_CURVES + 1] if isinstance(gaps, range) else gaps).tolist()
    if not 0 < len(chosen) <= MOST_CURVES or not set(chosen) <= set(range(1, most + 1)):
        raise ValueError(
            f"gaps must be up to {MOST_CURVES} numbers from 1 to {most}, not {brief(gaps)}."
        )
    return [int(gap) for gap in chosen]


def plot_parametric_margins(fit: Fit, chosen: list[int], ax: Any) -> Any:
    """Each fitted margin, its nonparametric estimate, and what that would be under the fit."""
    if changing := fit.problem.followed_within_gaps:
        warn(
            f"{', '.join(changing)} changes within gaps, and the plot's fitted curves keep each "
            "gap's first values. So they can miss the estimate even if the model is right. "
            "plot_residuals() follows the changes."
        )
    fit = fit.with_records(fit.records.held_within_gaps(), fit.clusters)
    simulated = margin_curves.simulated_estimates(fit, [gap - 1 for gap in chosen])
    ax = axes(ax)
    palette = Palette(ax)
    handles = []
    for i, gap in enumerate(chosen):
        colour = palette.curves[i]
        curve = margin_curves.estimate(fit, fit.sample, gap - 1)
        style = {"color": colour, "label": f"_estimate {gap}", **_WIDE_AND_FAINT}
        steps(ax, curve.times, curve.survival, 1.0, **style)
        times = curve.times[-1] * np.linspace(0, 1, 121) ** 2
        _draw_expected(ax, fit, simulated[i], times, color=colour, label=f"_expected {gap}")
        # Hollow marks tell, without colour, whose estimate this is.
        marked = times[[35, 55, 75, 95]]
        heights = _mean_at(simulated[i], marked)
        ax.plot(marked, heights, MARKERS[i], color=colour, **_hollow(palette))
        handles += _draw_fitted(ax, fit, gap, times, color=colour, marker=MARKERS[i])
    expected = {"linestyle": "--", "marker": MARKERS[0], **_hollow(palette), **_THIN}
    handles += [
        key("Nonparametric estimate", color=palette.ink, **_WIDE_AND_FAINT),
        key("That estimate if the fit is true", color=palette.ink, **expected),
    ]
    legend(ax, handles, loc="best", fontsize="small")
    if title := fit.root.wording.margins_title:
        ax.set_title(title, fontsize="medium")
    return ax


def _draw_expected(ax: Any, fit: Fit, simulated: list[Curve], times: Array, **style: Any) -> None:
    """Draw the mean of a gap's nonparametric estimates on samples from the fit."""
    rounding = fit.sample.rounding
    drawstyle = "default"
    if rounding.given:  # the estimate can step only at the recorded times
        times = np.unique(rounding.record(times).clip(max=times[-1]))
        drawstyle = "steps-post"
    ax.plot(times, _mean_at(simulated, times), "--", drawstyle=drawstyle, **_THIN, **style)


def _draw_fitted(ax: Any, fit: Fit, gap: int, times: Array, **style: Any) -> list[Any]:
    """Draw the margin of a gap, from 1, averaged over the covariates of up to 500 subjects."""
    subjects = thinned(len(fit.sample.sizes), 500)
    survival = margin_curves.mean_survival(fit, gap - 1, times, subjects)
    name = f"Gap {gap} and later" if gap == fit.structure.pool_from else f"Gap {gap}"
    marks = {"markevery": [45, 65, 85, 105], "markersize": 4.5}
    return ax.plot(times, survival, label=f"{name}, fitted", **_THIN, **marks, **style)


def _mean_at(curves: list[Curve], times: Array) -> Array:
    return np.mean([curve.at(times) for curve in curves], axis=0)


def _hollow(palette: Palette) -> dict[str, Any]:
    return {"mfc": palette.paper, "markersize": 4.5, "mew": 1}
