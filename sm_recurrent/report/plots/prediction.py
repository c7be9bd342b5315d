"""Predictions with their bands."""

from __future__ import annotations

from typing import Any

import numpy as np

from sm_recurrent.core.errors import check_choice
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.prediction.request import Request
from sm_recurrent.report.plots.style import COLOURS, DASHES, axes, literal, time_label
from sm_recurrent.report.prediction import Prediction

_LABELS = {
    "survival": "Chance of no event",
    "event": "Chance of an event",
    "terminal": "Chance of the terminal event",
    "count": "Expected number of events",
}


def plot_prediction(
    fit: Fit, exog: Any, which: str, times: Any, alpha: float, nsim: int, ax: Any
) -> Any:
    check_choice("which", which, _LABELS)
    if times is None:
        if fit.problem.held is None:
            raise ValueError("Give times: remove_data has taken out the gaps that set the range.")
        times = np.quantile(fit.sample.time, 0.9) * np.linspace(0, 1, 60) ** 2
    request = Request(fit.problem, exog, which, times, None, nsim, 0)
    if len(request.ids) > len(COLOURS):
        raise ValueError(
            f"A plot shows up to {len(COLOURS)} histories, not {len(request.ids)}. Pass fewer."
        )
    frame, ax = Prediction(fit, request).summary_frame(alpha), axes(ax)
    order = request.points.argsort()
    x, lines = request.points[order], []
    for i, values in enumerate(frame.to_numpy().reshape(len(request.ids), len(x), -1)):
        predicted, _, lower, upper = values[order].T
        lines += ax.plot(x, predicted, color=COLOURS[i], linestyle=DASHES[i])
        ax.fill_between(x, lower, upper, color=COLOURS[i], alpha=0.15, linewidth=0)
    what = _LABELS[which]
    if which == "survival" and fit.model.terminal is not None:
        what += " of either kind"
    ax.set(
        xlabel=time_label(fit.problem, "Time from the end of the history"),
        ylabel=f"{what}, with {100 * (1 - alpha):g}% band",
        xlim=(x[0], x[-1]) if x[-1] > x[0] else None,
        ylim=(0, None if which == "count" else 1.02),
    )
    title = literal(request.ids.name or "Subject")
    legend = ax.legend(lines, [" "] * len(lines), title=title, frameon=False)
    # Labelled afterwards, since a legend passes over labels that start with an underscore.
    drawn = [np.isfinite(line.get_ydata()).any() for line in lines]
    for text, subject, shown in zip(legend.get_texts(), request.ids, drawn, strict=True):
        text.set_text(literal(subject) + ("" if shown else " (no prediction)"))
    return ax
