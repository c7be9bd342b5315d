"""Follow the futures of long histories in one loop, whatever their lengths.

From some gap on, a pooled vine treats every gap alike, and only covariates tell them apart. Few
subjects have each of the greater lengths, so a loop for each would be mostly the cost of its calls.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sm_recurrent.copulas.structure import Structure
from sm_recurrent.core.numerics import CHUNK, Array
from sm_recurrent.prediction.next_gap import Paths, Waiting


@dataclass(frozen=True, eq=False)
class _InLateGaps(Waiting):
    """Histories that the model takes to be in `gap`. Each is really so many gaps `further`."""

    further: Array

    def take(self, which: Array | slice) -> _InLateGaps:
        return replace(super().take(which), further=self.further[which])

    @property
    def own_gaps(self) -> Array:
        return self.gap + self.further


def with_late_gaps_joined(structure: Structure, groups: Iterable[Paths]) -> Iterator[Paths]:
    """The same paths in fewer groups. Those that are given each wait in one gap."""
    if structure.exchangeable or structure.horizon < np.inf or not structure.pool_from:
        yield from groups
        return
    first_alike = structure.pool_from + len(structure.trees)
    late: list[Paths] = []
    for paths in groups:
        if paths.at.gap < first_alike:
            yield paths
            continue
        late.append(paths)
        if sum(len(each.survived) for each in late) >= 4 * CHUNK:
            yield _joined(late, first_alike)
            late = []
    if late:
        yield _joined(late, first_alike)


def _joined(groups: list[Paths], gap: int) -> Paths:
    further = np.concatenate([np.full(len(paths.spent), paths.at.gap - gap) for paths in groups])
    return Paths.joined(groups, partial(_InLateGaps, gap=gap, further=further))
