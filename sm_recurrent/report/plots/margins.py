"""The fitted margins beside the weighted Nelson-Aalen estimate."""

from __future__ import annotations

from typing import Any

import numpy as np

from sm_recurrent.core.errors import brief
from sm_recurrent.estimation.fit import Fit, fitted_curves
from sm_recurrent.likelihood.nonparametric_margins import StepCurves
from sm_recurrent.prediction import margins
from sm_recurrent.report.plots.style import (
    DASHES,
    MARKERS,
    MOST_CURVES,
    Palette,
    axes,
    draw_legend,
    key,
    legend,
    literal,
    steps,
    thinned,
    time_label,
)


def plot_margins(fit: Fit, gaps: Any, ax: Any) -> Any:
    most = fit.structure.gaps
    if gaps is None:
        gaps = range(1, min(len(margins.distinct_margins(fit)), 4) + 1)
    # A range is cut short before it is written out. One entry too many is refused below.
    chosen = np.ravel(gaps[: MOST_CURVES + 1] if isinstance(gaps, range) else gaps).tolist()
    if not 0 < len(chosen) <= MOST_CURVES or not set(chosen) <= set(range(1, most + 1)):
        raise ValueError(
            f"gaps must be up to {MOST_CURVES} numbers from 1 to {most}, not {brief(gaps)}."
        )
    draw = (_one_stage, _two_stage)[fit.margins.stages - 1]
    ax = draw(fit, [int(gap) for gap in chosen], ax)
    ax.set(xlabel=time_label(fit.problem, "Gap time"), ylabel="Survival probability")
    ax.set(xlim=(0, None), ylim=(0, 1.02))
    return ax


def _one_stage(fit: Fit, chosen: list[int], ax: Any) -> Any:
    simulated = margins.simulated_estimates(fit, [gap - 1 for gap in chosen])
    sample, ax, handles = fit.sample, axes(ax), []
    palette = Palette(ax)
    observed, thin = {"linewidth": 3, "alpha": 0.3}, {"linewidth": 1.1}
    for i, gap in enumerate(chosen):
        curve, colour = margins.estimate(fit, sample, gap - 1), palette.curves[i]
        times = curve.times[-1] * np.linspace(0, 1, 121) ** 2
        steps(
            ax, curve.times, curve.survival, 1.0, color=colour, label=f"_estimate {gap}", **observed
        )
        grid, style = times, "default"
        if sample.rounding is not None:  # the estimate can step only at the recorded times
            grid, style = np.unique(sample.rounding.record(times).clip(max=times[-1])), "steps-post"
        expected = np.mean([each.at(grid) for each in simulated[i]], axis=0)
        marks = {"marker": MARKERS[i], "markevery": [45, 65, 85, 105], "markersize": 4.5}
        ax.plot(
            grid, expected, "--", color=colour, label=f"_expected {gap}", drawstyle=style, **thin
        )
        # Hollow marks tell, without colour, whose estimate this is.
        some = times[[35, 55, 75, 95]]
        level = np.mean([each.at(some) for each in simulated[i]], axis=0)
        ax.plot(some, level, MARKERS[i], color=colour, mfc=palette.paper, markersize=4.5, mew=1)
        fitted = margins.mean_survival(fit, gap - 1, times, thinned(len(sample.sizes), 500))
        label = f"Gap {gap}{' and later' * (gap == fit.structure.pool_from)}, fitted"
        handles += ax.plot(times, fitted, color=colour, label=label, **thin, **marks)
    hollow = {
        "linestyle": "--",
        "marker": MARKERS[0],
        "mfc": palette.paper,
        "markersize": 4.5,
        "mew": 1,
    }
    handles += [
        key("Nonparametric estimate", color=palette.ink, **observed),
        key("That estimate if the fit is true", color=palette.ink, **hollow, **thin),
    ]
    legend(ax, handles, loc="best", fontsize="small")
    if fit.model.terminal is not None:
        ax.set_title(
            "The fitted margins are as if no terminal event ended a gap", fontsize="medium"
        )
    return ax


def _two_stage(fit: Fit, chosen: list[int], ax: Any) -> Any:
    """Dashes tell the gaps apart, and colours and widths the strata."""
    strata, curves, ax = fit.coding.strata, fitted_curves(fit), axes(ax)
    assert strata is not None and isinstance(curves, StepCurves)
    factors = ", ".join(factor.code for factor in strata.factors)
    palette, lines = Palette(ax), []
    keys = [
        key(f"Gap {gap}", color=palette.grey(0.5), linestyle=DASHES[i])
        for i, gap in enumerate(chosen)
    ]
    for stratum, (_, each) in curves.strata.items():
        name, width = f"{factors} = {strata.keys[stratum]}", 1 + 0.8 * (stratum % 3)
        for i, gap in enumerate(chosen):
            colour, curve = palette.curves[stratum % MOST_CURVES if factors else i], each[gap - 1]
            style = {"color": colour, "linestyle": DASHES[i], "linewidth": width}
            style["zorder"] = 2.5 - 0.1 * width  # thin lines over thick ones
            label = literal(f"Gap {gap}, {name}" if factors else f"Gap {gap}")
            lines.append(steps(ax, curve.times, curve.survival, 1.0, label=label, **style))
        keys.append(key(literal(name), color=colour, linewidth=width))
    handles = keys if factors else lines
    labels = [handle.get_label() for handle in handles]
    draw_legend(ax, handles, labels, loc="best", handlelength=4, fontsize="small")
    return ax
