"""The margins' share of the parameters: one baseline for each gap, then the slopes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, groupby

import numpy as np

from sm_recurrent.core.errors import RecordError
from sm_recurrent.core.numerics import Array, dense
from sm_recurrent.core.sample import Layout, Sample
from sm_recurrent.likelihood.scaling import Derivatives, Maps, Repeated, Scaling, Slopes
from sm_recurrent.margins.base import Margin


def baseline_names(margins: Sequence[Margin]) -> list[str]:
    return [f"{name}_{j}" for j, margin in enumerate(margins, 1) for name in margin.parameters]


@dataclass(frozen=True, eq=False)
class MarginBlock:
    """A slot is a gap with its own margin; the last slot also serves all later gaps.

    Each slot's log times are centred, so the optimiser sees one problem in every time unit.
    """

    margins: Sequence[Margin]
    centres: Array
    scaling: Scaling

    @classmethod
    def scaled_to(cls, sample: Sample, margins: Sequence[Margin]) -> MarginBlock:
        slots = len(margins)
        slot, log_time = np.minimum(sample.gap, slots - 1), sample.log_time
        counts = np.maximum(np.bincount(slot, minlength=slots), 1)
        centres = np.bincount(slot, log_time, slots) / counts
        placed = list(margins)
        for j in (j for j, margin in enumerate(margins) if margin.adaptive):
            try:
                placed[j] = margins[j].placed(log_time[sample.event & (slot == j)] - centres[j])
            except RecordError as error:
                raise RecordError(f"Gap {j + 1} cannot be fitted: {error}") from None
        return cls(placed, centres, Scaling.of(sample.exog, slot, slots))

    def rescaled(self, exog: Array, slot: Array) -> MarginBlock:
        """The same margins for other covariates."""
        return MarginBlock(self.margins, self.centres, Scaling.of(exog, slot, len(self.margins)))

    @cached_property
    def offsets(self) -> list[int]:
        """Where each slot's coefficients start, and last where the slopes do."""
        return [0, *accumulate(len(margin.parameters) for margin in self.margins)]

    @cached_property
    def slopes(self) -> slice:
        return slice(self.offsets[-1], self.offsets[-1] + len(self.scaling.rotation))

    @property
    def size(self) -> int:
        return int(self.slopes.stop)

    @cached_property
    def positive(self) -> Array:
        baseline = [name in m.positive for m in self.margins for name in m.parameters]
        return np.array(baseline + [False] * len(self.scaling.rotation))

    @cached_property
    def runs(self) -> list[tuple[Margin, slice, list[slice]]]:
        """Neighbouring slots of one margin, and where each of its coefficients is for them."""
        runs = []
        for margin, group in groupby(range(len(self.margins)), self.margins.__getitem__):
            slots, width = list(group), len(margin.parameters)
            first, stop = self.offsets[slots[0]], self.offsets[slots[-1] + 1]
            columns = [slice(first + i, stop, width) for i in range(width)]
            runs.append((margin, slice(slots[0], slots[-1] + 1), columns))
        return runs

    def own(self, slot: int) -> slice:
        return slice(self.offsets[slot], self.offsets[slot + 1])

    def slot(self, gap: Array) -> Array:
        return np.minimum(gap, len(self.margins) - 1)

    def report(self, point: Array) -> Array:
        """The reported parameters, with the positive ones as logs."""
        out = point.copy()
        if self.scaling.means.size:
            slopes = out[..., self.slopes] = point[..., self.slopes] @ self.scaling.rotation.T
            out[..., self.offsets[:-1]] -= slopes @ self.scaling.means.T
        for margin, slots, columns in self.runs:
            reported = margin.report(
                [dense(out[..., each]) for each in columns], self.centres[slots]
            )
            for each, values in zip(columns, reported, strict=True):
                out[..., each] = values
        return out

    def unreport(self, reported: Array) -> Array:
        out = np.empty_like(reported)
        slopes = reported[..., self.slopes]
        for margin, slots, columns in self.runs:
            own = [dense(reported[..., each]) for each in columns]
            for each, values in zip(
                columns, margin.unreport(own, self.centres[slots]), strict=True
            ):
                out[..., each] = values
        out[..., self.offsets[:-1]] += slopes @ self.scaling.means.T
        out[..., self.slopes] = self.scaling.coefficients(slopes)
        return out

    def start(self, level: Array, shape: Array) -> list[float]:
        """The point that resembles Weibull margins with these levels and shapes."""
        each = zip(self.margins, level.tolist(), shape.tolist(), strict=True)
        baselines = [value for margin, *weibull in each for value in margin.start(*weibull)]
        return baselines + [0.0] * len(self.scaling.rotation)


class MarginPlan:
    """The margins laid over particular records. Neighbours of one family share their calls."""

    def __init__(self, block: MarginBlock, sample: Sample, layout: Layout, bind: Maps) -> None:
        slot, event = block.slot(layout.gap), sample.event[layout.rows]
        log_time = sample.log_time[layout.rows]
        y = log_time - block.centres[slot]
        self.event = event.astype(float)
        self.log_time = log_time
        self.slopes = None
        if block.size > block.slopes.start:
            matrix = block.scaling.apply(sample.exog[layout.rows], slot)
            self.slopes = bind(Slopes(block.slopes, matrix, layout.subject))
        self.runs = []
        last = len(block.margins) - 1
        for margin, run, _ in block.runs:
            slots = range(layout.gaps)[run]
            if not slots:
                break
            spans = [layout.span(j, None if j == last else j + 1) for j in slots]
            rows = slice(spans[0].start, spans[-1].stop)
            counts = [span.stop - span.start for span in spans]
            maps = [
                bind(Repeated([block.offsets[j] + i for j in slots], counts, layout.subject[rows]))
                for i in range(len(margin.parameters))
            ]
            self.runs.append((margin, rows, margin.basis(y[rows], event[rows]), maps))

    def evaluate(self, point: Array) -> tuple[Array, Array, Callable[[Array], Derivatives]]:
        """Each record's ``z`` and its log density if it is an event, with the way back."""
        z, log_slope = np.empty((2, *point.shape[:-1], len(self.event)))
        shift = None if self.slopes is None else self.slopes.values(point)
        pullbacks = []
        for margin, rows, basis, maps in self.runs:
            coefficients = [each.values(point) for each in maps]
            if shift is not None:
                coefficients[0] += shift[..., rows]
            z[..., rows], log_slope[..., rows], pullback = margin.evaluate(basis, coefficients)
            pullbacks.append(pullback)
        hazard = np.exp(z)

        def derivatives(dz: Array) -> Derivatives:
            dz = dz + self.event * (1.0 - hazard)
            found: Derivatives = []
            dshift = []
            for (_, rows, _, maps), pullback in zip(self.runs, pullbacks, strict=True):
                parts = pullback(dz[..., rows], self.event[rows])
                found += zip(maps, parts, strict=True)
                dshift.append(parts[0])
            if self.slopes is not None:
                found.append((self.slopes, np.concatenate(dshift, axis=-1)))
            return found

        return z, self.event * (z + log_slope - hazard - self.log_time), derivatives
