"""The fitted margins beside the weighted Nelson-Aalen estimate."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from sm_recurrent.analysis.bootstrap import Parametric
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample
from sm_recurrent.estimation.two_stage import StepCurves
from sm_recurrent.margins.nelson_aalen import Curve, WeightedMargins
from sm_recurrent.problem.fit import Fit
from sm_recurrent.results.plots.style import (
    COLOURS,
    DASHES,
    MARKERS,
    axes,
    literal,
    steps,
    thinned,
    time_label,
)
from sm_recurrent.results.tables import survival_at

_SIMULATED_SUBJECTS = 20_000


def _estimates(sample: Sample, gaps: int) -> list[Curve]:
    return WeightedMargins(sample, np.zeros(len(sample.sizes), np.intp), gaps, "per-gap").curves()[
        0
    ][1]


def _mean_survival(fit: Fit, gap: int, times: Array) -> Array:
    """The margin averaged over the subjects' covariates."""
    future = fit.problem.future
    exog = future.exog[future.rows(thinned(len(future.sizes), 500), gap)]
    survival = survival_at(fit, gap, np.tile(times, len(exog)), exog.repeat(len(times), axis=0))
    return survival.reshape(len(exog), -1).mean(axis=0)


def plot_margins(fit: Fit, gaps: Any, ax: Any) -> Any:
    most = fit.problem.structure.gaps
    chosen = list(range(1, min(most, 4) + 1)) if gaps is None else np.ravel(gaps).tolist()
    if not 0 < len(chosen) <= len(COLOURS) or not set(chosen) <= set(range(1, most + 1)):
        raise ValueError(
            f"gaps must be up to {len(COLOURS)} numbers from 1 to {most}, not {gaps!r}."
        )
    ax = axes(ax)
    if isinstance(fit.curves, StepCurves):
        _two_stage(fit, fit.curves, [int(gap) for gap in chosen], ax)
    else:
        _one_stage(fit, [int(gap) for gap in chosen], ax)
    ax.set(xlabel=time_label(fit.problem, "Gap time"), ylabel="Survival probability")
    ax.set(xlim=(0, None), ylim=(0, 1.02))
    return ax


def _one_stage(fit: Fit, chosen: list[int], ax: Any) -> None:
    # The estimate sees only events within follow-up, so for later gaps it lies above the true
    # margin. Its fair counterpart is the same estimate on records simulated from the fit.
    copies = max(_SIMULATED_SUBJECTS // fit.problem.counts.subjects, 1)
    source = Parametric.of(fit)
    source = replace(
        source,
        follow_up=replace(
            source.follow_up, most_gaps=np.minimum(source.follow_up.most_gaps, max(chosen))
        ),
    )
    simulated = [
        _estimates(s, max(chosen)) for s in source.draw(np.random.default_rng(0).spawn(copies))
    ]
    estimates, handles = _estimates(fit.problem.sample, max(chosen)), []
    for i, gap in enumerate(chosen):
        curve, colour = estimates[gap - 1], COLOURS[i]
        times = curve.times[-1] * np.linspace(0, 1, 121) ** 2
        expected = np.mean([each[gap - 1].at(times) for each in simulated], axis=0)
        marks = {
            "color": colour,
            "marker": MARKERS[i],
            "markevery": [55, 80, 100, 120],
            "markersize": 4,
        }
        handles += ax.plot(
            times, _mean_survival(fit, gap - 1, times), linewidth=1.8, label=f"Gap {gap}", **marks
        )
        ax.plot(times, expected, "--", linewidth=1, mfc="white", label=f"_expected {gap}", **marks)
        steps(ax, *curve, 1.0, color=colour, linewidth=0.7, label=f"_estimate {gap}")
    line = type(handles[0])
    handles += [
        line([], [], color="0.4", linewidth=1.8, label="Fitted margin"),
        line([], [], color="0.4", linewidth=0.7, label="Nonparametric estimate"),
        line(
            [], [], color="0.4", linewidth=1, linestyle="--", label="That estimate under the model"
        ),
    ]
    ax.legend(
        handles=handles,
        loc="lower center",
        bbox_to_anchor=(0.5, 1.0),
        ncols=3,
        frameon=False,
        fontsize="small",
    )


def _two_stage(fit: Fit, curves: StepCurves, chosen: list[int], ax: Any) -> None:
    strata = fit.problem.coding.strata
    assert strata is not None
    for stratum, (_, each) in curves.strata.items():
        name = f", {strata.keys[stratum]}" if strata.factors else ""
        for i, gap in enumerate(chosen):
            style = {
                "color": COLOURS[stratum % len(COLOURS) if name else i],
                "linestyle": DASHES[i],
            }
            width = 1.0 + 0.8 * (stratum % 3)
            steps(
                ax, *each[gap - 1], 1.0, linewidth=width, label=literal(f"Gap {gap}{name}"), **style
            )
    ax.legend(frameon=False, fontsize="small")
