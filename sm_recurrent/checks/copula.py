"""Whether the pairs of gaps follow their families.

The moments of `moments` are here ``P_j(v) P_k(u)``, for Legendre polynomials ``P``. ``u`` comes
from the later gap's residual, and ``v`` places the earlier gap, given those between the two.
"""

from __future__ import annotations

import numpy as np

from sm_recurrent.checks import proposals
from sm_recurrent.checks.finding import NEXT_GAP, TAU, Check, Checking, Finding
from sm_recurrent.checks.moments import Departure, Residuals, legendre
from sm_recurrent.copulas.structure import Edge
from sm_recurrent.estimation.changes import Change
from sm_recurrent.estimation.fit import Fit

#: The degrees in the earlier gap and in the residual. The first two find one tail heavier than
#: the other, and the last two find both tails too heavy or too light. The estimate of tau has
#: seen to (1, 1).
_DEGREES = [(1, 2), (2, 1), (2, 2), (3, 1)]
#: The families that are tried on an edge that fails.
_RIVALS = (*proposals.USUAL_FAMILIES, "gumbel180", "clayton180", "gumbel90", "gumbel270")


def check_copula(checking: Checking) -> Finding | None:
    """Each edge is tested, and so is all of tree 1, whose edges often err alike."""
    residuals = checking.residuals
    structure = checking.fit.structure
    depth = structure.depth
    groups = [[edge] for edge in structure.edges if edge.tree < depth]
    first_tree = [edge for edge in structure.free if edge.tree == 0]
    if len(first_tree) > 1:
        groups.append(first_tree)
    return residuals.test([_departure(residuals, edges) for edges in groups])


COPULA = Check("copula", "The pairs follow their families", check_copula, doubts=(TAU, NEXT_GAP))


def _departure(residuals: Residuals, edges: list[Edge]) -> Departure:
    """That the pairs of these edges, all of one tree, follow some other copula."""
    fit = residuals.fit
    tree = edges[0].tree
    rows = np.any([edge.acts_on(residuals.gap) for edge in edges], axis=0)
    earlier = residuals.position(residuals.back(tree + 1), rows, given=tree)
    # Where no tau was estimated, the pairs may also be dependent in the plainest way.
    degrees = _DEGREES
    if any(_is_independent(fit, edge) for edge in edges):
        degrees = [(1, 1), *degrees]
    moments = [(legendre(j, earlier), k) for j, k in degrees]

    def explain() -> tuple[str, list[Change]]:
        families = " and ".join(dict.fromkeys(edge.name for edge in edges))
        where = "tree 1" if len(edges) > 1 else edges[0].label
        pairs = "The gaps" if fit.structure.exchangeable else f"The pairs of {where}"
        ends = {"short": earlier > 0.8, "middling": abs(earlier - 0.5) < 0.3, "long": earlier < 0.2}
        groups = {f"after a {length} earlier gap": rows & end for length, end in ends.items()}
        fault = f"{pairs} do not follow the {families} copula: {residuals.worst_misfit(groups)}."
        return fault, _other_families(fit, edges)

    return Departure(moments, rows, explain)


def _is_independent(fit: Fit, edge: Edge) -> bool:
    return edge.name == "independence" or fit.mean_theta(edge) == edge.family.independence


def _other_families(fit: Fit, edges: list[Edge]) -> list[Change]:
    """Another family for these edges, for all of their tree, or for the whole copula."""
    structure = fit.structure
    if structure.exchangeable:
        return proposals.archimedean_copulas() + proposals.plain_vines()

    def with_family(name: str, changed: list[Edge]) -> Change:
        trees = structure.trees
        return proposals.vine([[name if e in changed else e.family for e in t] for t in trees])

    changes = [with_family(name, edges) for name in _RIVALS]
    tree = structure.trees[edges[0].tree]
    scopes = [tree] if tree != edges else []
    if len(structure.free) > len(tree):
        scopes.append(structure.free)
    return changes + [with_family(n, scope) for scope in scopes for n in proposals.USUAL_FAMILIES]
