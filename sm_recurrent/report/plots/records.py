"""Plots of the records, before any fit."""

from __future__ import annotations

from typing import Any

import numpy as np

from sm_recurrent.core.errors import check_count
from sm_recurrent.estimation.counts import HEAVY_TAIL, total_time_curve
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.report.plots.style import COLOURS, axes, literal, steps, thinned, time_label


def plot_records(problem: Problem, max_subjects: int, ax: Any) -> Any:
    everyone = problem.sample.total_times()[0].argsort(kind="stable")
    records = problem.records.take(
        everyone[thinned(len(everyone), check_count("max_subjects", max_subjects))]
    )
    sample, row, ax = records.sample, records.subject + 1, axes(ax)
    clock = sample.time.cumsum()
    clock -= (clock - sample.time)[sample.starts][records.subject]
    ax.hlines(row[sample.lasts], 0, clock[sample.lasts], color="0.65", linewidth=0.8)
    event = sample.event
    ax.plot(clock[event], row[event], "o", color=COLOURS[0], markersize=3, label="Event")
    ax.plot(
        clock[~event],
        row[~event],
        ">",
        color=COLOURS[1],
        mfc="white",
        markersize=4.5,
        label="Censored",
    )
    if len(records.ids) <= 25:
        ax.set_yticks(np.arange(1, len(records.ids) + 1), [literal(each) for each in records.ids])
    else:
        ax.set_yticks([])
    shown = f" ({len(records.ids)} of {len(everyone)})" if len(records.ids) < len(everyone) else ""
    ax.set(xlabel=time_label(problem, "Time at risk"), ylabel=f"Subjects by total time{shown}")
    ax.set_xlim(left=0)
    ax.legend(loc="lower right", frameon=False)
    return ax


def plot_total_time(problem: Problem, ax: Any) -> Any:
    curve, ax = total_time_curve(problem.sample), axes(ax)
    plateau = curve.survival[-1]
    steps(ax, curve.times, curve.survival, 1.0, color=COLOURS[0], label="Nelson-Aalen estimate")
    ax.axhline(
        plateau, color=COLOURS[1], linestyle="--", linewidth=1, label=f"Plateau, {plateau:.2f}"
    )
    ax.axhline(
        HEAVY_TAIL, color="0.5", linestyle=":", linewidth=1, label=f"Heavy tail above {HEAVY_TAIL}"
    )
    ax.set(
        xlabel=time_label(problem, "Total time at risk"), ylabel="Share of histories not complete"
    )
    ax.set(xlim=(0, None), ylim=(0, 1.02))
    ax.legend(loc="best", frameon=False)
    return ax
