"""Follow the histories of one model at many values of its parameters, all in one loop.

A few histories are very long. In a loop of their own for each value, most steps would have only a
handful of paths, and the cost of NumPy's calls would outweigh the arithmetic.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from sm_recurrent.copulas.structure import Edge
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import DesignRows
from sm_recurrent.core.within_gaps import NO_CHANGES, CovariateChanges
from sm_recurrent.prediction.next_gap import Forecaster, Paths, Waiting


@dataclass(frozen=True, eq=False)
class _Joined(Waiting):
    """The histories of several models. `model` has each one's position among those, and rises."""

    model: Array

    def take(self, which: Array | slice) -> _Joined:
        return replace(super().take(which), model=self.model[which])

    @cached_property
    def parts(self) -> list[tuple[int, slice]]:
        """Each model that has any histories left, and where they stand."""
        models = np.arange(self.model[0], self.model[-1] + 2)
        edges = self.model.searchsorted(models).tolist()
        spans = zip(models.tolist(), edges, edges[1:], strict=False)
        return [(model, slice(start, stop)) for model, start, stop in spans if stop > start]


class _Part(NamedTuple):
    """The covariates of one model's histories. From the origin on, none changes within a gap."""

    whole: Waiting
    rows: slice

    def design(self, name: str) -> Array:
        return self.whole.design(name)[self.rows]

    @property
    def changes(self) -> CovariateChanges:
        return NO_CHANGES


class _Models:
    """The margins and the thetas of several models, each for its own histories."""

    def __init__(self, models: Sequence[Forecaster]) -> None:
        self.models = models
        self.thetas: dict[Edge, Array] = {}

    def _each(self, at: DesignRows) -> Iterator[tuple[Forecaster, _Part]]:
        assert isinstance(at, _Joined)
        return ((self.models[model], _Part(at, rows)) for model, rows in at.parts)

    def theta(self, edge: Edge, at: Waiting) -> Array:
        assert isinstance(at, _Joined)
        if at.design("dependence").size:
            thetas = [
                np.broadcast_to(model.theta(edge, at.take(part.rows)), at.model[part.rows].shape)
                for model, part in self._each(at)
            ]
            return np.concatenate(thetas)
        if edge not in self.thetas:  # without covariates, a model's theta never changes
            self.thetas[edge] = np.concatenate([model.theta(edge, at) for model in self.models])
        return self.thetas[edge].take(at.model)

    def forward(self, gap: int, time: Array, covariates: DesignRows) -> Array:
        parts = self._each(covariates)
        return np.concatenate([m.curves.forward(gap, time[part.rows], part) for m, part in parts])

    def inverse(self, gap: int, z: Array, covariates: DesignRows) -> Array:
        parts = self._each(covariates)
        return np.concatenate([m.curves.inverse(gap, z[part.rows], part) for m, part in parts])

    def reach(self, gap: int, covariates: DesignRows) -> Array:
        return np.concatenate([m.curves.reach(gap, part) for m, part in self._each(covariates)])


def side_by_side(models: Sequence[Forecaster], paths: Sequence[Paths]) -> tuple[Forecaster, Paths]:
    """One forecaster and its paths, for several models that each have as many paths at the origin.

    The paths stand model by model.
    """
    if len(models) == 1:
        return models[0], paths[0]
    owner = np.arange(len(models)).repeat(len(paths[0].spent))
    joined = _Models(models)
    model = replace(models[0], theta=joined.theta, curves=joined)
    return model, Paths.joined(paths, partial(_Joined, gap=0, model=owner))
