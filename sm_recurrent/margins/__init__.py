"""Parametric margins and the weighted Nelson-Aalen estimator, on arrays alone."""

from __future__ import annotations

from typing import Any

from sm_recurrent.core.errors import check_choice
from sm_recurrent.margins import parametric, spline
from sm_recurrent.margins.base import Margin

MARGINS: dict[str, Margin] = {
    margin.name: margin
    for margin in [
        parametric.Weibull(),
        parametric.Exponential(),
        parametric.Lognormal(),
        parametric.Loglogistic(),
        spline.SplineMargin(),
    ]
}


def margin_family(name: Any) -> Margin:
    """Look a margin up, or list the valid names."""
    if isinstance(name, spline.Spline):
        return spline.SplineMargin(name.df)
    return MARGINS[check_choice("margin", name, MARGINS)]
