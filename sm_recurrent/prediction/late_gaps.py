"""Follow the futures of long histories in one loop, whatever their lengths.

From some gap on, a pooled vine treats every gap alike, and only covariates tell them apart. Few
subjects have each of the greater lengths, so a loop for each would be mostly the cost of its calls.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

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
    ats = [paths.at for paths in groups]
    counts = [len(at.subjects) for at in ats]
    at = _InLateGaps(
        covariates=ats[0].covariates,
        subjects=np.concatenate([at.subjects for at in ats]),
        gap=gap,
        past=[np.concatenate(parts) for parts in zip(*(at.past for at in ats), strict=True)],
        elapsed=np.concatenate([at.elapsed for at in ats]),
        root=[np.concatenate(parts) for parts in zip(*(at.root for at in ats), strict=True)],
        further=np.repeat([at.gap - gap for at in ats], counts),
    )
    return Paths(
        at,
        survived=np.concatenate([paths.survived for paths in groups]),
        spent=np.concatenate([paths.spent for paths in groups]),
        life=np.concatenate([np.broadcast_to(paths.life, paths.spent.shape) for paths in groups]),
    )
