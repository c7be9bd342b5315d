"""Which margins and edges the records can support, in a search."""

from __future__ import annotations

from dataclasses import dataclass, replace

from sm_recurrent.copulas.structure import Edge, Structure
from sm_recurrent.core.errors import counted
from sm_recurrent.estimation.record_counts import Counts

#: A margin needs this many events, and an edge this many pairs of gaps that both end in one.
#: With fewer, AIC rewards parameters that follow a chance pattern.
LEAST_EVENTS = 10
#: A spline needs this many events for each degree of freedom.
EVENTS_PER_DF = 5


@dataclass(frozen=True, eq=False)
class Support:
    """The counts of the records, and the subjects that the criterion asks of an edge.

    Gaps, trees and the places in a tree count from 0, and `pool_from` from 1.
    """

    counts: Counts
    least_subjects: int

    @property
    def gaps(self) -> int:
        """The number of gaps in the longest history."""
        return len(self.counts.records)

    def allowing_first_edge(self) -> Support:
        """The support that asks of an edge no more subjects than the first one has."""
        return replace(self, least_subjects=min(self.least_subjects, self.events(1)))

    def events(self, gap: int, pooled: bool = False) -> int:
        """The events in a gap, and if it is `pooled` in all later ones too."""
        stop = None if pooled else gap + 1
        return int(self.counts.events[gap:stop].sum())

    def margin_events(self, pool_from: int) -> list[int]:
        """The events on which each margin rests."""
        return [self.events(gap, pooled=gap + 1 == pool_from) for gap in range(pool_from)]

    def for_margins(self, pool_from: int) -> bool:
        """Whether every margin has enough events if the gaps are pooled from this one on."""
        if pool_from == 1:
            return True
        # The first gap starts at the origin, not at an event: it takes less to set it apart.
        first, *later = self.margin_events(pool_from)
        return first >= EVENTS_PER_DF and min(later) >= LEAST_EVENTS

    def has_subjects_in(self, gap: int) -> bool:
        """Whether enough subjects have an event in this gap, and so in all gaps before it."""
        return self.events(gap) >= self.least_subjects

    def for_edge(self, pool_from: int, tree: int, place: int) -> bool:
        """Whether an edge has enough pairs that end in an event, from enough subjects.

        A pooled edge may have many pairs from a few long histories. All its subjects have its
        first pair.
        """
        later_gap = place + tree + 1
        pairs = self.events(later_gap, pooled=place + 1 == pool_from)
        return pairs >= LEAST_EVENTS and self.has_subjects_in(later_gap)

    def thin_edges(self, structure: Structure) -> list[Edge]:
        """The edges of a vine that have too little support."""
        pool_from = structure.pool_from or self.gaps
        return [
            edge
            for tree, edges in enumerate(structure.trees)
            for place, edge in enumerate(edges)
            if not self.for_edge(pool_from, tree, place)
        ]

    @property
    def for_any_edge(self) -> bool:
        """Whether the edge that pools all pairs has enough, as an Archimedean copula must."""
        return self.for_edge(pool_from=1, tree=0, place=0)

    @property
    def for_terminal_edge(self) -> bool:
        """Whether enough subjects die, and enough have an event, to tie the two together."""
        return (self.counts.deaths or 0) >= self.least_subjects and self.has_subjects_in(0)

    @property
    def rule(self) -> str:
        """What an edge needs, as a sentence."""
        if self.least_subjects:
            return (
                f"The search takes an edge as independent unless {self.least_subjects} subjects "
                "have an event in both of its gaps."
            )
        return f"The search takes an edge with under {LEAST_EVENTS} pairs of events as independent."

    def on_thin_edges(self, structure: Structure) -> list[str]:
        """The note that is due if the search had to take edges of this copula as independent."""
        if self.gaps > 1 and not self.for_any_edge:
            return [
                f"Only {counted(self.events(1), 'subject')} had two events or more, which is too "
                "few for the search to try any dependence. So independence is assumed, not found. "
                'To estimate the dependence all the same, give the search families="frank".'
            ]
        if thin := self.thin_edges(structure):
            edges = "edge" if len(thin) == 1 else "edges"
            labels = " and ".join(edge.label for edge in thin)
            return [
                f"The search tried no dependence on the {edges} {labels}, which too few subjects "
                "reach. So independence is assumed there, not found. To estimate the dependence "
                'all the same, give the search families="frank".'
            ]
        return []

    @property
    def on_thin_terminal_edge(self) -> str:
        """The note for records that support no dependence of the gaps on a terminal event."""
        return (
            f"Fewer than {self.least_subjects} subjects had the terminal event, or any other, "
            "which is too few for the search to tie the two together. So their independence is "
            "assumed, not found. To estimate the dependence all the same, give the search "
            'terminal_family="frank".'
        )
