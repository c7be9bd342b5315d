"""What the plots share: axes, labels, and styles that differ in grey too."""

from __future__ import annotations

from typing import Any

import numpy as np

from sm_recurrent.core.errors import import_extra
from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.problem import Problem

COLOURS = ["#000000", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#7f7f7f"]
DASHES = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2))]
MARKERS = "osD^vP"

#: No more points than this are drawn for one curve or scatter.
MOST_POINTS = 3000


def axes(ax: Any, square: bool = False) -> Any:
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", "plot")
        ax = pyplot.subplots(figsize=(5.2, 5.2) if square else (6.4, 4.2), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(label: Any) -> str:
    """Text that matplotlib does not read as mathematics."""
    return str(label).replace("$", r"\$")


def key(label: str, **style: Any) -> Any:
    """A legend's entry that stands for several lines."""
    return import_extra("matplotlib.lines", "plot").Line2D([], [], label=label, **style)


def time_label(problem: Problem, what: str) -> str:
    reader = problem.reader
    return literal(f"{what} ({reader.unit or f'unit of {reader.response.times[-1]}'})")


def thinned(count: int, most: int = MOST_POINTS) -> Array:
    """Evenly spaced positions, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def steps(ax: Any, times: Array, values: Array, start: float, **style: Any) -> Any:
    keep = thinned(len(times))
    x, y = np.append(0.0, times[keep]), np.append(start, values[keep])
    return ax.plot(x, y, drawstyle="steps-post", **style)[0]
