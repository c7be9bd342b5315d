"""Whether a gap depends on more of the past than the trees, or the pooling, allow."""

from __future__ import annotations

import numpy as np

from sm_recurrent.checks import proposals
from sm_recurrent.checks.finding import NEXT_GAP, TAU, Check, Checking, Finding
from sm_recurrent.checks.moments import Departure, Residuals
from sm_recurrent.estimation.changes import Change


def check_memory(checking: Checking) -> Finding | None:
    """Test what the model leaves out of the past. A full vine without pooling has no such check."""
    residuals = checking.residuals
    structure = checking.fit.structure
    departures = []
    depth = structure.depth
    if structure.exchangeable and structure.gaps > 2:
        departures.append(_order(residuals))
    elif not structure.exchangeable and depth < structure.gaps - 1:
        departures.append(_deeper_trees(residuals, depth))
    if structure.pool_from and structure.pool_from < structure.gaps:
        departures.append(_pooling(residuals, structure.pool_from))
    return residuals.test(departures)


MEMORY = Check("memory", "The model holds enough of the past", check_memory, doubts=(TAU, NEXT_GAP))


def _deeper_trees(residuals: Residuals, depth: int) -> Departure:
    """That a gap depends on the first one beyond the trees' reach, or on the mean of all those."""
    rows = residuals.gap > depth
    nearest = residuals.position(residuals.back(depth + 1), rows, given=depth)
    mean = residuals.position(residuals.mean_back(depth + 1), rows, given=depth)

    def explain() -> tuple[str, list[Change]]:
        reach = f"gaps more than {depth} back" if depth else "the earlier gaps"
        short = residuals.ratio(rows & (mean > 0.75))
        long = residuals.ratio(rows & (mean < 0.25))
        fault = (
            f"A gap depends on {reach}: the hazard is {short:.2f} times the fitted one where "
            f"those were short, and {long:.2f} times where they were long."
        )
        return fault, proposals.longer_memories(residuals.fit)

    return Departure([(nearest - 0.5, 1), (mean - 0.5, 1)], rows, explain)


def _order(residuals: Residuals) -> Departure:
    """That the order of the earlier gaps matters. An Archimedean copula gives all the same say."""
    rows = residuals.gap > 1
    lead = residuals.position(residuals.back(1) - residuals.mean_back(2), rows)
    last = residuals.position(residuals.back(1), residuals.gap > 0)

    def explain() -> tuple[str, list[Change]]:
        short = residuals.ratio(rows & (lead > 0.75))
        long = residuals.ratio(rows & (lead < 0.25))
        fault = (
            "The pairs of gaps are not all equally dependent. Where the last gap was shorter than "
            f"those before, the hazard is {short:.2f} times the fitted one, and where it was "
            f"longer, {long:.2f} times."
        )
        return fault, proposals.plain_vines()

    return Departure([(lead - 0.5, 1), (last - 0.5, 1)], rows, explain)


def _pooling(residuals: Residuals, pool_from: int) -> Departure:
    """That the pooled gaps are not alike.

    The moments look for a step after the first pooled gap, in level and in spread, and for a trend
    over the gaps: in level, and in the dependence on the gap before.
    """
    number = residuals.gap + 1
    rows = number >= pool_from
    later = number > pool_from
    step = residuals.position(later.astype(float), rows) - 0.5
    trend = residuals.position(np.log(number), rows) - 0.5
    moments = [(step, 1), (step, 2), (trend, 1)]
    if residuals.fit.structure.free:
        last = residuals.position(residuals.back(1), later) - 0.5
        later_trend = residuals.position(np.log(number), later) - 0.5
        moments.append((np.where(later, last, 0.0) * later_trend, 1))

    def explain() -> tuple[str, list[Change]]:
        groups = {
            f"in gap {pool_from}": rows & ~later,
            f"in gap {pool_from + 1}": number == pool_from + 1,
            f"from gap {pool_from + 2} on": number > pool_from + 1,
        }
        before = residuals.back(1)
        groups |= {
            f"{name}, after a {length} gap": part & side
            for name, part in groups.items()
            for length, side in {"short": before > 0.5, "long": before < -0.5}.items()
        }
        fault = f"The pooled gaps are not alike: {residuals.worst_misfit(groups)}."
        return fault, proposals.less_pooling(residuals.fit)

    # Only the later gaps' events can show a difference.
    enough = residuals.enough(later)
    return Departure(moments, rows & enough, explain)
