"""What a summary says of the records. It outlives `remove_data`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sm_recurrent.copulas.structure import Edge
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample

#: Above this plateau of the total times, the paper's two-stage weights are biased.
HEAVY_TAIL = 0.2


@dataclass(frozen=True, eq=False)
class Counts:
    """Records and events by gap. `short` counts the histories that end early at an event.

    `signature` sums functions of the times, so that fits of other records can be told apart.
    """

    records: Array
    events: Array
    short: int
    signature: Array
    #: The number of terminal events, if they are modelled.
    deaths: int | None = None

    @classmethod
    def of(cls, sample: Sample, gaps: int) -> Counts:
        """Frequency weights count as their copies would."""
        log_time, weights, copies = sample.log_time, sample.weights, sample.copies
        short = sample.complete & (sample.sizes < gaps)
        by_subject = np.add.reduceat(log_time * (sample.gap + 1.0 + sample.event), sample.starts)
        weighted = log_time if sample.weight is None else log_time * weights.repeat(sample.sizes)
        signature = [
            np.abs(weighted).sum(),
            weighted @ log_time,
            (weights * by_subject) @ by_subject,
        ]
        deaths = sample.deaths
        if deaths or sample.rounding or sample.entry is not None or sample.weighting == "prob":
            signature += [
                sample.weighting == "prob",
                0.0 if sample.rounding is None else sample.rounding.step,
                0.0 if sample.entry is None else weights @ sample.entry,
                0.0 if deaths is None else weights @ (deaths.time * (1.0 + deaths.died)),
            ]
        return cls(
            sample.count_by_gap(gaps=gaps),
            np.array(sample.events + [0] * (gaps - len(sample.events))),
            int(copies[short].sum()),
            np.array(signature),
            deaths and int(copies[deaths.died].sum()),
        )

    @property
    def subjects(self) -> int:
        return int(self.records[0])

    @property
    def censored_share(self) -> float:
        return float(1.0 - self.events.sum() / self.records.sum())

    def pairs(self, edge: Edge) -> int:
        """The pairs of gaps that inform an edge, or the subjects for one that acts on all."""
        if edge.label == "terminal":
            return self.subjects
        return int(
            self.records[edge.later : None if edge.pooled and edge.suffix else edge.later + 1].sum()
        )

    def same_records(self, other: Counts) -> bool:
        return (
            np.array_equal(self.records, other.records)
            and np.array_equal(self.events, other.events)
            and len(self.signature) == len(other.signature)
            and bool(np.allclose(self.signature, other.signature, rtol=1e-10, atol=0))
        )
