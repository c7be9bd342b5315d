"""Let one subject stand for all who have the same single record, where a search fits many models.

In a large log, most subjects may never have an event, and have one of a few lengths of follow-up.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from sm_recurrent.core.sample import Sample
from sm_recurrent.core.weights import FrequencyWeights

#: To merge fewer records than this would not repay the weights.
_WORTHWHILE = 2000


def with_alike_subjects_merged(sample: Sample) -> Sample:
    """A sample with the same likelihood under any model. Its weights must count copies."""
    single = np.flatnonzero(sample.sizes == 1)
    if len(single) < _WORTHWHILE or len(sample.changes):
        return sample
    rows = sample.starts[single]
    designs = [matrix[rows].reshape(len(rows), -1) for matrix in sample.designs.values()]
    by_subject = [sample.entry.times, sample.ending.died, sample.last_seen]
    facts = [sample.time[rows], sample.event[rows], *(each[single] for each in by_subject)]
    table = pd.DataFrame(np.column_stack([*facts, *designs]))
    kind = table.groupby(list(table), sort=False, dropna=False).ngroup().to_numpy()
    # Each subject's first of its kind.
    example = np.arange(len(sample.sizes))
    example[single] = single[np.unique(kind, return_index=True)[1]][kind]
    kept, place = np.unique(example, return_inverse=True)
    if len(example) - len(kept) < _WORTHWHILE:
        return sample
    copies = np.bincount(place, sample.weights.values)
    return replace(sample.take(kept), weights=FrequencyWeights(copies))
