"""Divide the subjects by factors that are constant within each."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sm_recurrent.core.errors import RecordError
from sm_recurrent.core.numerics import Array
from sm_recurrent.records.cells.given import EXACT
from sm_recurrent.records.formulas.factors import Factor, Rows, as_factor, cells, reference_level
from sm_recurrent.records.formulas.parsing import Terms, factors_of
from sm_recurrent.records.histories.records import Records

MUST_BE_CONSTANT = "Only what is constant within a subject can divide the subjects."


@dataclass(frozen=True)
class Split:
    """Subjects divided by factors that are constant within each: strata, or subgroups."""

    factors: list[Factor] = field(default_factory=list)
    #: Each cell's position in every factor's levels.
    cells: list[tuple[int, ...]] = field(default_factory=lambda: [()])
    #: What C() gave each factor as its contrast, if anything. A saved fit does not hold these.
    contrasts: list[Any] = field(default_factory=list)

    @classmethod
    def learn(
        cls, terms: Terms, records: Records, rows: Rows, most_numbers: int, remedy: str
    ) -> tuple[Split, Array]:
        """The split, and each subject's cell. Numbers count as levels up to `most_numbers`."""
        factors, arrays, contrasts = [], [], []
        for code in factors_of(terms):
            factor, values = Factor.learn(code, rows)
            coded = as_factor(values)
            many = len(coded.levels or ()) > most_numbers
            if values.levels is None and (many or values.array.shape[1] > 1):
                raise RecordError(f"{code} is a continuous covariate. {remedy.format(code=code)}")
            if values.levels is None and np.abs(values.array).max() >= EXACT:
                raise RecordError(f"{code} holds codes too long for numbers. Write C({code}).")
            own = records.per_subject(values.array.reshape(rows.size), code, MUST_BE_CONSTANT)
            if values.levels is None:  # a subject's numbers may differ in their last digits
                coded = as_factor(values._replace(array=own[:, None]))
                own = coded.array
            factors.append(replace(factor, levels=coded.levels))
            contrasts.append(values.contrast)
            arrays.append(own)
        if not factors:
            return cls(), np.zeros(len(records.ids), np.intp)
        cell, combinations = cells(arrays)
        return cls(factors, combinations, contrasts), cell

    @property
    def keys(self) -> list[Any]:
        """Each cell's level, or the tuple of them."""
        keys = [
            tuple((f.levels or [])[i] for f, i in zip(self.factors, cell, strict=True))
            for cell in self.cells
        ]
        return [key[0] if len(key) == 1 else key for key in keys]

    def reference(self) -> int:
        """The first cell with the reference levels that the factors name, as by ``Treatment``."""
        named = {
            i: level
            for i, contrast in enumerate(self.contrasts)
            if (level := reference_level(self.factors[i], contrast)) is not None
        }
        for position, cell in enumerate(self.cells):
            if all(cell[i] == level for i, level in named.items()):
                return position
        codes = " and ".join(self.factors[i].code for i in named)
        raise RecordError(f"No subject is in the reference group of {codes}. Name another.")

    def apply(self, records: Records, rows: Rows) -> Array:
        if not self.factors:
            return np.zeros(len(records.ids), np.intp)
        constant = "A subject belongs to one stratum."
        cell, found = cells(
            [records.per_subject(f.apply(rows), f.code, constant) for f in self.factors]
        )
        position = {combination: i for i, combination in enumerate(self.cells)}
        cell = np.array([position.get(combination, -1) for combination in found])[cell]
        if (cell < 0).any():
            cause = (
                f"{', '.join(f.code for f in self.factors)} have an unseen combination of levels"
            )
            raise records.error_for(records.sample.starts[cell < 0], cause, "Use a fitted stratum.")
        return cell
