"""The subjects on which a fit is tested: all of them, or a fixed subsample of large data."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample
from sm_recurrent.estimation.fit import Fit

#: This many subjects show any fault that matters. More would find trifles, and cost more.
MOST_SUBJECTS = 2500
_FEWEST_UNITS = 10


class Tested(NamedTuple):
    """The subjects on which a fit is tested.

    Frequency weights have been turned into copies, so any weights are probability weights. `units`
    numbers the independent units, if the subjects are weighted or clustered.
    """

    sample: Sample
    units: Array | None
    #: The fraction of the fit's subjects that are in the sample.
    fraction: float

    @property
    def few_units(self) -> bool:
        """Whether a robust test would have too few units for its variance."""
        return self.units is not None and self.units.max() + 1 < _FEWEST_UNITS


def tested_subjects(fit: Fit) -> Tested:
    """Every copy of every subject, or `MOST_SUBJECTS` of them, drawn with a fixed seed."""
    sample = fit.sample
    total = fit.counts.subjects
    if total > MOST_SUBJECTS:
        # Drawn from the subjects in the order of their first gaps, whatever that of the rows.
        order = sample.time[sample.starts].argsort(kind="stable")
        drawn = np.random.default_rng(0).choice(total, MOST_SUBJECTS, replace=False)
        subjects = order[sample.copies[order].cumsum().searchsorted(drawn, "right")]
    else:
        subjects = np.arange(len(sample.sizes)).repeat(sample.copies)
    sample = sample.take(subjects).of_single_copies()
    units = sample.weights.robust_units()
    if fit.clusters is not None:
        units = np.unique(fit.clusters[subjects], return_inverse=True)[1]
    return Tested(sample, units, len(subjects) / total)


def at_most(fit: Fit, subjects: int, rng: np.random.Generator) -> Fit:
    """The same estimate on a random part of the subjects, if there are more."""
    if fit.counts.subjects <= subjects:
        return fit
    copies = np.sort(rng.choice(fit.counts.subjects, subjects, replace=False))
    chosen = fit.sample.copies.cumsum().searchsorted(copies, "right")
    records = fit.records.take(chosen)
    records = records.with_weights(records.sample.weights.of_single_copies())
    clusters = None if fit.clusters is None else fit.clusters[chosen]
    return fit.with_records(records, clusters)
