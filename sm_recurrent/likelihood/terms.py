"""Each record's term of the log-likelihood. Nothing else in the likelihood knows of censoring."""

from __future__ import annotations

import numpy as np

from sm_recurrent.core.numerics import Array


class Observed:
    """What some records say of their gaps: `exact` marks those that are known to the last digit."""

    def __init__(self, exact: Array) -> None:
        self.exact = exact
        self.is_exact, self.is_censored = exact.astype(float), (~exact).astype(float)


def record_terms(
    observed: Observed, log_density: Array, log_survival: Array
) -> tuple[Array, Array, Array]:
    """The terms, from each gap's distribution given the subject's past.

    ================  ====================
    The record        Its term
    ================  ====================
    an event at y     ``log f(y | past)``
    censored at y     ``log S(y | past)``
    ================  ====================

    With the terms come their derivatives in `log_density` and in `log_survival`.
    """
    terms = np.where(observed.exact, log_density, log_survival)
    return terms, observed.is_exact, observed.is_censored
