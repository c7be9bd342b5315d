"""Covariates that change within a gap, and the pieces into which that cuts the gaps.

A gap stays one record, and a design's row for it holds the covariates with which it began. Each
later change begins another *piece* of the gap. The pieces of ``n`` records are numbered so: first
come the records' own beginnings, and then change ``k`` as piece ``n + k``. So without any change,
the pieces are the records.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sm_recurrent.core.numerics import Array, find_all


@dataclass(frozen=True, eq=False)
class CovariateChanges:
    """The changes within the gaps of some records, by `record` and then by `time`.

    That time is on the gap's own clock. `designs` has the rows that hold after it.
    """

    record: Array
    time: Array
    designs: Mapping[str, Array]

    def __len__(self) -> int:
        return len(self.record)

    def find(self, records: Array) -> tuple[Array, Array]:
        """The positions of these records' changes, and each one's place among the `records`."""
        return find_all(self.record, np.flatnonzero(records) if records.dtype == bool else records)

    def take(self, records: Array) -> CovariateChanges:
        """The changes of these records, which may repeat, and are numbered anew."""
        return self._at(*self.find(records)) if len(self) else self

    def repeated(self, records: Array, observed: Array) -> CovariateChanges:
        """`take`, where only the `observed` ones are those gaps, and the others come after them."""
        taken = self.take(records)
        return taken.only(observed[taken.record])

    def only(self, wanted: Array) -> CovariateChanges:
        """The changes that a mask marks, in the same records."""
        return self._at(wanted, self.record[wanted])

    def _at(self, positions: Array, record: Array) -> CovariateChanges:
        designs = {name: matrix[positions] for name, matrix in self.designs.items()}
        return CovariateChanges(record, self.time[positions], designs)

    def pieces_around(self, records: int) -> tuple[Array, Array]:
        """The piece that each change ends and the one that it begins, among so many records."""
        begun = records + np.arange(len(self))
        is_first = np.diff(self.record, prepend=-1) > 0
        return np.where(is_first, self.record, begun - 1), begun

    def last_pieces(self, records: int) -> Array:
        """The last piece of each of so many records."""
        last = np.arange(records)
        np.maximum.at(last, self.record, records + np.arange(len(self)))
        return last

    def piece_design(self, name: str, by_record: Array) -> Array:
        """A design with one row a piece, from its rows for the records."""
        if not len(self):
            return by_record
        if name not in self.designs:  # it has no columns
            return np.zeros((len(by_record) + len(self), *by_record.shape[1:]))
        return np.concatenate([by_record, self.designs[name]])


NO_CHANGES = CovariateChanges(np.zeros(0, np.intp), np.zeros(0), {})
