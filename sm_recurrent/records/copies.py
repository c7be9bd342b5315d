"""Write out frequency weights for a term that learns from the rows, such as ``center(x)``."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from sm_recurrent.core.numerics import Array
from sm_recurrent.records.formulas.factors import Factor
from sm_recurrent.records.histories.records import Records


class HasFactors(Protocol):
    @property
    def factors(self) -> list[Factor]: ...


Learnt = TypeVar("Learnt", bound=HasFactors)


def learn_from_copies(
    learn: Callable[[Records, Array], tuple[Learnt, Array]], records: Records
) -> tuple[Learnt, Array]:
    """What `learn` would find if each subject stood in the records as often as it has copies.

    `learn` takes some records, with the position of each among `records`. It gives what it has
    learnt, and one value a piece. The copies are written out only if they can change that.
    """
    sample = records.sample
    copies = sample.copies
    learnt, values = learn(records, np.arange(len(sample.time)))
    if (copies == 1).all() or all(each.rowwise and not each.states for each in learnt.factors):
        return learnt, values
    remedy = "A term such as center(x) or bs(x) needs them all: compute its columns beforehand."
    subjects = sample.weights.each_copy(remedy)
    copied = records.take(subjects)
    learnt, values = learn(copied, sample.records_of(subjects))
    first_copy = copies.cumsum() - copies
    return learnt, values[copied.sample.pieces_of(copied.sample.records_of(first_copy))]
