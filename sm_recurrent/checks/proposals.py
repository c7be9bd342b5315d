"""The changes of a model that several checks propose. `checks.remedies` fits and judges them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from sm_recurrent.checks.finding import FEWEST_EVENTS
from sm_recurrent.checks.heaps import heaping_on_visits, uncovered_heap
from sm_recurrent.copulas.generators import GENERATORS
from sm_recurrent.copulas.specs import Archimedean, Family
from sm_recurrent.estimation import changes
from sm_recurrent.estimation.changes import Change
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.likelihood.parametric_margins import ParametricMargins
from sm_recurrent.margins import margin_family
from sm_recurrent.margins.spline import Spline

#: The families that are tried for a whole tree.
USUAL_FAMILIES = ("frank", "gumbel", "clayton", "gaussian", "joe")
#: No larger spline is advised, and none beyond the second size where the gaps heap.
_MOST_DF = 8
_MOST_DF_AMONG_HEAPS = 3
#: A trend over the gaps. Without a limit, the events could speed up for ever.
TRENDS = ("np.log(np.minimum(gap_number, 5))", "np.log(np.minimum(gap_number, 20))")


def heaps_bend_splines(fit: Fit) -> bool:
    """Whether a larger spline would only follow the heaps in the gaps."""
    return bool(uncovered_heap(fit.sample) or heaping_on_visits(fit))


def other_margins(fit: Fit, block: int = 0) -> list[Change]:
    """More flexible margins for the gaps, or for a later `block`. A thin gap keeps its own."""
    margins = fit.model.all_margins[block]
    assert isinstance(margins, ParametricMargins)
    times = margins.times_of(fit.sample)
    copies = times.record_copies * times.event
    events = np.bincount(margins.baseline(times.gap), copies, len(margins.families))
    df = max(len(family.royston_parmar_knots()) - 1 for family in margins.families)
    most = _MOST_DF_AMONG_HEAPS if block == 0 and heaps_bend_splines(fit) else _MOST_DF
    sizes = range(df + 1, df + 4) if df > 1 else range(2, 6)
    kinds: list[Spline | str] = [Spline(size) for size in sizes if size <= most]
    is_accelerated = any(family.accelerated for family in margins.families)
    if df <= 1:
        kinds += ["weibull", "lognormal", "loglogistic"] if is_accelerated else ["weibull"]
    proposed: list[Change] = []
    for kind in kinds:
        families = []
        for old, count in zip(margins.families, events, strict=True):
            if count >= FEWEST_EVENTS or not isinstance(kind, Spline):
                families.append(margin_family(kind))
            else:  # all gaps must agree on what a slope means
                families.append(margin_family("weibull") if old.accelerated else old)
        proposed.append(partial(changes.with_margins, families=families, block=block))
    return proposed


def vine(trees: Sequence[Sequence[Family]]) -> Change:
    """The change to a vine with these families, tree by tree."""

    def change(problem: Problem) -> Problem:
        copula = changes.vine_of(problem, trees, problem.structure.pool_from)
        return changes.with_copula(problem, copula)

    return change


def plain_vines() -> list[Change]:
    """Vines of one family, with up to three trees."""
    return [vine([[name]] * depth) for depth in (1, 2, 3) for name in USUAL_FAMILIES[:3]]


def archimedean_copulas() -> list[Change]:
    return [partial(changes.with_copula, copula=Archimedean(name)) for name in GENERATORS]


def longer_memories(fit: Fit) -> list[Change]:
    """A vine with further trees, or an Archimedean copula, which holds all of the past."""
    trees = changes.families_by_tree(fit.problem)[: fit.structure.depth]
    further = [[[name]] for name in USUAL_FAMILIES]
    further += [[[name]] * depth for depth in (2, 3) for name in USUAL_FAMILIES[:3]]
    room = fit.structure.gaps - 1 - len(trees)
    vines = [vine([*trees, *more]) for more in further if len(more) <= room]
    return vines + archimedean_copulas()


def less_pooling(fit: Fit) -> list[Change]:
    """Pooling from a later gap that has events enough, or a trend over the pooled gaps."""
    pool_from = fit.structure.pool_from
    if not pool_from:
        return []
    later = [
        partial(changes.with_pooling, pool_from=gap)
        for gap in range(pool_from + 1, pool_from + 4)
        if fit.counts.events[gap - 1 :].sum() >= FEWEST_EVENTS
    ]
    return [*later, *(partial(changes.with_term, design="margins", term=(t,)) for t in TRENDS)]


def trends_over_time() -> list[Change]:
    """A hazard that rises or falls with the time since the origin, in any unit."""
    trends = "elapsed", "np.sqrt(elapsed)"
    return [partial(changes.with_term, design="margins", term=(trend,)) for trend in trends]
