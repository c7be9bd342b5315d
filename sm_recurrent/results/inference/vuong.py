"""Vuong's test between two models of which neither is nested in the other."""

from __future__ import annotations

import numpy as np
from scipy import special

from sm_recurrent.core.errors import check_choice
from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.inference.nesting import why_not_nested
from sm_recurrent.results.inference.outcome import HypothesisTest
from sm_recurrent.results.inference.pairing import matched, robust_note


def _by_subject(fit: Fit) -> Array:
    return fit.problem.estimator.likelihood(fit.problem.sample).contributions(fit.point)[0]


def vuong_test(first: Fit, second: Fit, correction: str | None) -> HypothesisTest:
    subjects, rows = matched(first, second)
    difference = _by_subject(first) - _by_subject(second)[subjects]
    total, spread = difference.sum(), difference.std() * np.sqrt(len(difference))
    if spread < 1e-4:
        raise ValueError("The two fits are the same distribution, so there is nothing to test.")
    name = "Vuong's test of equally good fit"
    if correction is not None:
        check_choice("correction", correction, ("aic", "bic"))
        total = (getattr(second, correction) - getattr(first, correction)) / 2
        name += f", {correction.upper()}-corrected"
    notes = ["A positive statistic favours this model, a negative one the other."]
    a, b = first.problem, second.problem
    if not (why_not_nested(a, b, rows) and why_not_nested(b, a, rows.argsort())):
        notes.append(
            "One model is nested in the other, so this p-value does not hold. Use compare_lr_test."
        )
    z, note = float(total / spread), " ".join(notes + robust_note(first, second))
    return HypothesisTest(name, z, float(2 * special.ndtr(-abs(z))), None, note)
