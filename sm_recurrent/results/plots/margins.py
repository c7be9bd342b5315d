"""The fitted margins beside the weighted Nelson-Aalen estimate."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from sm_recurrent.analysis.bootstrap import Parametric
from sm_recurrent.core.errors import brief
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample
from sm_recurrent.estimation.two_stage import StepCurves
from sm_recurrent.margins.curve import Curve
from sm_recurrent.margins.nelson_aalen import WeightedMargins
from sm_recurrent.problem.fit import Fit
from sm_recurrent.results.plots.style import (
    COLOURS,
    DASHES,
    MARKERS,
    axes,
    key,
    literal,
    steps,
    thinned,
    time_label,
)
from sm_recurrent.results.tables import margin_slots, survival_at

#: The estimate is averaged over simulated samples, up to the first of these limits.
_SIMULATED_SUBJECTS, _SIMULATED_SAMPLES = 20_000, 100


def _estimates(sample: Sample, gaps: int) -> list[Curve]:
    margins = WeightedMargins(sample, np.zeros(len(sample.sizes), np.intp), gaps, "per-gap")
    return margins.curves()[0][1]


def _simulated_estimates(fit: Fit, gaps: int) -> list[list[Curve]]:
    """The same estimate on records drawn from the fit.

    The estimate sees only events within follow-up, so for later gaps it lies above the true
    margin. These curves are its fair counterpart.
    """
    copies = min(max(_SIMULATED_SUBJECTS // fit.problem.counts.subjects, 1), _SIMULATED_SAMPLES)
    source = Parametric.of(fit)
    follow_up = replace(source.follow_up, most_gaps=np.minimum(source.follow_up.most_gaps, gaps))
    samples = replace(source, follow_up=follow_up).draw(np.random.default_rng(0).spawn(copies))
    return [_estimates(sample, gaps) for sample in samples]


def _mean_survival(fit: Fit, gap: int, times: Array) -> Array:
    """The margin averaged over the subjects' covariates."""
    future = fit.problem.future
    exog = future.exog[future.rows(thinned(len(future.sizes), 500), gap)]
    survival = survival_at(fit, gap, np.tile(times, len(exog)), exog.repeat(len(times), axis=0))
    return survival.reshape(len(exog), -1).mean(axis=0)


def plot_margins(fit: Fit, gaps: Any, ax: Any) -> Any:
    most = fit.problem.structure.gaps
    if gaps is None:
        gaps = range(1, min(len(margin_slots(fit)), 4) + 1)
    # A range is cut short before it is written out. One entry too many is refused below.
    chosen = np.ravel(gaps[: len(COLOURS) + 1] if isinstance(gaps, range) else gaps).tolist()
    if not 0 < len(chosen) <= len(COLOURS) or not set(chosen) <= set(range(1, most + 1)):
        raise ValueError(
            f"gaps must be up to {len(COLOURS)} numbers from 1 to {most}, not {brief(gaps)}."
        )
    draw = _two_stage if fit.two_stage else _one_stage
    ax = draw(fit, [int(gap) for gap in chosen], ax)
    ax.set(xlabel=time_label(fit.problem, "Gap time"), ylabel="Survival probability")
    ax.set(xlim=(0, None), ylim=(0, 1.02))
    return ax


def _one_stage(fit: Fit, chosen: list[int], ax: Any) -> Any:
    estimates = _estimates(fit.problem.sample, max(chosen))
    simulated, ax, handles = _simulated_estimates(fit, max(chosen)), axes(ax), []
    observed, thin = {"linewidth": 3, "alpha": 0.3}, {"linewidth": 1.1}
    for i, gap in enumerate(chosen):
        curve, colour = estimates[gap - 1], COLOURS[i]
        times = curve.times[-1] * np.linspace(0, 1, 121) ** 2
        steps(
            ax, curve.times, curve.survival, 1.0, color=colour, label=f"_estimate {gap}", **observed
        )
        expected = np.mean([each[gap - 1].at(times) for each in simulated], axis=0)
        ax.plot(times, expected, "--", color=colour, label=f"_expected {gap}", **thin)
        marks = {"marker": MARKERS[i], "markevery": [45, 65, 85, 105], "markersize": 4.5}
        fitted = _mean_survival(fit, gap - 1, times)
        handles += ax.plot(times, fitted, color=colour, label=f"Gap {gap}, fitted", **thin, **marks)
    handles += [
        key("Nonparametric estimate", color=COLOURS[0], **observed),
        key("That estimate if the fit is true", color=COLOURS[0], linestyle="--", **thin),
    ]
    ax.legend(handles=handles, loc="best", frameon=False, fontsize="small")
    return ax


def _two_stage(fit: Fit, chosen: list[int], ax: Any) -> Any:
    """Dashes tell the gaps apart, and colours and widths the strata."""
    strata, curves, ax = fit.problem.coding.strata, fit.curves, axes(ax)
    assert strata is not None and isinstance(curves, StepCurves)
    factors = ", ".join(factor.code for factor in strata.factors)
    keys = [key(f"Gap {gap}", color="grey", linestyle=DASHES[i]) for i, gap in enumerate(chosen)]
    for stratum, (_, each) in curves.strata.items():
        name, width = f"{factors} = {strata.keys[stratum]}", 1 + 0.8 * (stratum % 3)
        for i, gap in enumerate(chosen):
            colour, curve = COLOURS[stratum % len(COLOURS) if factors else i], each[gap - 1]
            style = {"color": colour, "linestyle": DASHES[i], "linewidth": width}
            style["zorder"] = 2.5 - 0.1 * width  # thin lines over thick ones
            label = literal(f"Gap {gap}, {name}" if factors else f"Gap {gap}")
            steps(ax, curve.times, curve.survival, 1.0, label=label, **style)
        keys.append(key(literal(name), color=colour, linewidth=width))
    ax.legend(
        handles=keys if factors else None,
        loc="best",
        handlelength=4,
        frameon=False,
        fontsize="small",
    )
    return ax
