"""Whether the pairs of gaps follow their families."""

from __future__ import annotations

from itertools import product

import numpy as np

from sm_recurrent.copulas.structure import Edge
from sm_recurrent.core.numerics import Array
from sm_recurrent.inference.checks.finding import Finding
from sm_recurrent.inference.checks.moments import Question, Residuals, legendre

#: The degrees in the earlier gap and in the residual. The first two find one tail heavier than
#: the other, and the last two find both tails too heavy or too light. The estimate of tau has
#: seen to (1, 1).
_DEGREES = [(1, 2), (2, 1), (2, 2), (3, 1)]
#: The stretches of a gap, as cumulative hazards: its first fifth, and from its median on.
_STRETCHES = {"early": (0.0, -np.log(0.8)), "late": (np.log(2), np.inf)}


def check_copula(residuals: Residuals) -> Finding | None:
    """Each edge is tested, and so is all of tree 1, whose edges often err alike."""
    structure = residuals.fit.structure
    depth = 1 + max((edge.tree for edge in structure.free), default=-1)
    groups = [[edge] for edge in structure.edges if edge.tree < depth]
    if len(first := [edge for edge in structure.free if not edge.tree]) > 1:
        groups.append(first)
    return residuals.answer([_question(residuals, edges) for edges in groups])


def _question(residuals: Residuals, edges: list[Edge]) -> Question:
    fit, tree = residuals.fit, edges[0].tree
    rows = np.any([edge.acts_on(residuals.gap) for edge in edges], axis=0)
    earlier = residuals.position(residuals.back(tree + 1), rows, given=tree)
    # Where no tau was estimated, the pairs may also be dependent in the plainest way.
    plain = [(1, 1)] * any(
        edge.name == "independence" or fit.mean_theta(edge) == edge.family.independence
        for edge in edges
    )
    moments = [(legendre(a, earlier), b) for a, b in plain + _DEGREES]
    families = " and ".join(dict.fromkeys(edge.name for edge in edges))
    where = "tree 1" if len(edges) > 1 else edges[0].label
    pairs = "The gaps" if fit.structure.exchangeable else f"The pairs of {where}"

    def fault() -> str:
        corner = _worst_corner(residuals, rows, earlier)
        return f"{pairs} do not follow the {families} copula: {corner}."

    advice = "Let res.model.select() choose the families."
    if tree or plain:
        advice = 'Try other families for that edge: "frank" and "gaussian" take either sign.'
    if fit.structure.exchangeable:
        advice = "Let res.model.select() choose the copula."
    return Question(moments, rows, fault, advice)


def _worst_corner(residuals: Residuals, rows: Array, earlier: Array) -> str:
    """Where the observed events are furthest from the expected ones, in words."""
    ends = {"short": earlier > 0.8, "middling": abs(earlier - 0.5) <= 0.3, "long": earlier < 0.2}
    found = {
        (length, stretch): residuals.events(rows & ends[length], *_STRETCHES[stretch])
        for length, stretch in product(ends, _STRETCHES)
    }
    (length, stretch), (seen, expected) = max(
        found.items(), key=lambda item: abs(np.sqrt(item[1][0]) - np.sqrt(item[1][1]))
    )
    return (
        f"after a {length} earlier gap, {seen:.0f} events come {stretch} where the model expects "
        f"{expected:.0f}"
    )
