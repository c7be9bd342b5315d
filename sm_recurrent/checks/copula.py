"""Whether the pairs of gaps follow their families.

The moments of `moments` are here ``P_j(v) P_k(u)``, for Legendre polynomials ``P``. ``u`` comes
from the later gap's residual, and ``v`` places the earlier gap, given those between the two.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from sm_recurrent.checks.finding import Check, Checking, Finding
from sm_recurrent.checks.moments import Departure, Residuals, legendre
from sm_recurrent.checks.tools import climb
from sm_recurrent.copulas.generators import GENERATORS
from sm_recurrent.copulas.specs import Archimedean, Copula, DVine
from sm_recurrent.copulas.structure import Edge, Structure
from sm_recurrent.core.sample import Sample
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.likelihood.log_likelihood import Likelihood

#: The degrees in the earlier gap and in the residual. The first two find one tail heavier than
#: the other, and the last two find both tails too heavy or too light. The estimate of tau has
#: seen to (1, 1).
_DEGREES = [(1, 2), (2, 1), (2, 2), (3, 1)]
#: The families that are tried on an edge that fails, and the gain in AIC that is worth a change.
_RIVALS = ("frank", "gaussian", "clayton", "gumbel", "joe", "gumbel180", "gumbel90", "gumbel270")
_WORTHWHILE = 2.0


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


COPULA = Check("copula", "The pairs follow their families", check_copula)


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

    def explain() -> tuple[str, str, float]:
        families = " and ".join(dict.fromkeys(edge.name for edge in edges))
        where = "tree 1" if len(edges) > 1 else edges[0].label
        pairs = "The gaps" if fit.structure.exchangeable else f"The pairs of {where}"
        ends = {"short": earlier > 0.8, "middling": abs(earlier - 0.5) < 0.3, "long": earlier < 0.2}
        groups = {f"after a {length} earlier gap": rows & end for length, end in ends.items()}
        fault = f"{pairs} do not follow the {families} copula: {residuals.worst_misfit(groups)}."
        return fault, *_advice(fit, residuals.tested.sample, edges)

    return Departure(moments, rows, explain)


def _is_independent(fit: Fit, edge: Edge) -> bool:
    return edge.name == "independence" or fit.mean_theta(edge) == edge.family.independence


def _advice(fit: Fit, sample: Sample, edges: list[Edge]) -> tuple[str, float]:
    """The family that fits these edges best, as the model's argument, and its gain in AIC."""
    gains = _gains_in_aic(fit, sample, edges)
    best = max(gains, key=gains.__getitem__)
    if gains[best] < _WORTHWHILE:
        if fit.stage.wording.flexible_margins:
            wider = fit.stage.wording.flexible_margins
        elif fit.structure.exchangeable:
            wider = "a DVineModel"
        else:
            wider = 'margins="spline"'
        return f"No other family does better. Try {wider}, or covariates in dependence.", 0.0
    call = fit.stage.copula_argument(best)
    gain = f"{gains[best]:.1f} in {fit.stage.wording.prefix.lower()}AIC"
    or_select = "" if edges[0].tree else ", or let res.model.select() choose"
    reason = fit.weighting.wording.gain_of_copula.format(gain=gain, or_select=or_select)
    return f"Give {call}{reason}.", gains[best]


def _gains_in_aic(fit: Fit, sample: Sample, edges: list[Edge]) -> dict[Copula, float]:
    """How far the AIC on this sample falls if these edges take each rival family."""
    llf = climb(fit.model, Likelihood(fit.model, sample), fit.point).value
    current = 2 * (llf - len(fit.point))
    names: Iterable[str] = GENERATORS if fit.structure.exchangeable else _RIVALS
    rivals = (_with_family(fit.structure, edges, name) for name in names)
    return {copula: _criterion(fit, copula, sample) - current for copula in rivals}


def _with_family(structure: Structure, edges: list[Edge], name: str) -> Copula:
    """The same copula, but with the family of this `name` on these edges."""
    if structure.exchangeable:
        return Archimedean(name)
    trees: Any = [
        [name if edge in edges else edge.family for edge in tree] for tree in structure.trees
    ]
    # A pooled vine lists as many edges in every tree, even where the gaps run out before that.
    if structure.pool_from:
        trees = [tree + tree[-1:] * (structure.pool_from - len(tree)) for tree in trees]
    return DVine(trees, pool_from=structure.pool_from)


def _criterion(fit: Fit, copula: Copula, sample: Sample) -> float:
    """Minus the AIC under another copula, from a start at the same margins and values of tau."""
    try:
        model = fit.problem.with_copula(copula).model
    except ValueError:  # the histories are too long for this Archimedean family
        return -np.inf
    tau = {edge.label: fit.model.tau(fit.point, edge)[0] for edge in fit.structure.free}
    start = np.zeros(len(model.parameters))
    for block in model.positions_of.keys() & fit.model.positions_of.keys():
        start[model.positions_of[block]] = fit.point[fit.model.positions_of[block]]
    start[model.positions_of[model.dependence]] = model.dependence.from_tau(
        np.array([tau.get(edge.label, 0.0) for edge in model.dependence.edges])
    )
    return 2 * (climb(model, Likelihood(model, sample), start).value - len(start))
