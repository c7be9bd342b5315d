"""Plots of the records, before any fit."""

from __future__ import annotations

from typing import Any

import numpy as np

from sm_recurrent.core.errors import check_count
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample
from sm_recurrent.estimation.counts import HEAVY_TAIL
from sm_recurrent.estimation.descriptives import earlier_total, history_curve
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.report.plots.style import (
    Palette,
    axes,
    key,
    legend,
    literal,
    steps,
    thinned,
    time_label,
)


def _shown(sample: Sample, most: int) -> Array:
    """Subjects at even steps of the distribution of the total time, which the weights shape."""
    total = sample.total_times()[0] if sample.deaths is None else sample.deaths.time
    order = total.argsort(kind="stable")
    if sample.weight is None or len(order) <= most:
        return order[thinned(len(order), most)]
    passed = sample.weights[order].cumsum()
    return order.take(np.unique(passed.searchsorted(np.linspace(0, passed[-1], most))), mode="clip")


def plot_records(problem: Problem, max_subjects: int, ax: Any) -> Any:
    records = problem.records.take(
        _shown(problem.sample, check_count("max_subjects", max_subjects))
    )
    sample, row, ax = records.sample, records.subject + 1, axes(ax)
    clock, event = earlier_total(sample, sample.time) + sample.time, sample.event
    line, end, begin = row[sample.lasts], clock[sample.lasts], np.zeros(len(sample.sizes))
    censored, handles, keys = ~sample.ends_at_event, [], []
    palette = Palette(ax)
    if sample.entry is not None:
        begin = sample.entry
        dotted = {"color": palette.grey(0.3), "linewidth": 0.8, "linestyle": ":"}
        ax.hlines(line, 0, begin, **dotted)
        keys.append(key("Before entry", **dotted))
    if sample.deaths is not None:  # follow-up goes on after the last gap that is modelled
        censored, end = ~sample.deaths.died, sample.deaths.time
    width = 0.8 * np.minimum(sample.weights / sample.weights.mean(), 5.0)
    grey = palette.grey(0.65)
    ax.hlines(line, begin, np.maximum(end, clock[sample.lasts]), color=grey, linewidth=width)
    handles += ax.plot(
        clock[event], row[event], "o", color=palette.ink, markersize=3, label="Event"
    )
    open_end = {"color": palette.curves[1], "mfc": palette.paper, "markersize": 4.5, "mew": 1}
    handles += ax.plot(end[censored], line[censored], ">", label="Censored", **open_end)
    if sample.deaths is not None:
        cross = {"color": palette.curves[2], "markersize": 5, "mew": 1.5}
        handles += ax.plot(end[~censored], line[~censored], "x", label="Terminal event", **cross)
    if sample.weighting:
        keys.append(key("Thicker with more weight", color=grey, linewidth=2))
    if len(records.ids) <= 25:
        ax.set_yticks(np.arange(1, len(records.ids) + 1), [literal(each) for each in records.ids])
    else:
        ax.set_yticks([])
    everyone = len(problem.records.ids)
    shown = f" ({len(records.ids)} of {everyone})" if len(records.ids) < everyone else ""
    ax.set(xlabel=time_label(problem, "Time at risk"), ylabel=f"Subjects by total time{shown}")
    ax.set_xlim(left=0)
    legend(ax, handles + keys, loc="lower right")
    return ax


def plot_total_time(problem: Problem, ax: Any) -> Any:
    curve, ax = history_curve(problem.sample), axes(ax)
    plateau = curve.survival[-1]
    palette = Palette(ax)
    estimate = {"color": palette.ink, "label": "Nelson-Aalen estimate"}
    level = {"color": palette.curves[1], "linestyle": "--", "label": f"Plateau, {plateau:.2f}"}
    limit = {
        "color": palette.grey(0.5),
        "linestyle": ":",
        "label": f"Heavy tail above {HEAVY_TAIL}",
    }
    lines = [
        steps(ax, curve.times, curve.survival, 1.0, **estimate),
        ax.axhline(plateau, linewidth=1, **level),
        ax.axhline(HEAVY_TAIL, linewidth=1, **limit),
    ]
    ended = (
        "not complete"
        if problem.terminal is None
        else "neither complete\nnor ended by the terminal event"
    )
    ax.set(xlabel=time_label(problem, "Total time at risk"), ylabel=f"Share of histories {ended}")
    ax.set(xlim=(0, None), ylim=(0, 1.02))
    legend(ax, lines, loc="best")
    return ax
