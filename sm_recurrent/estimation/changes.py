"""The same records under a model whose arguments differ a little.

Each function gives the problem that the model's own call would build with that change. They work
on the records and not on the user's table, so they serve a subgroup and a loaded fit too. A change
that the records cannot carry raises a `ValueError`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from sm_recurrent.copulas.pairs import PairFamily
from sm_recurrent.copulas.specs import Copula, DVine, Family
from sm_recurrent.core.extensions import is_list, names_of
from sm_recurrent.core.rounding import Rounding
from sm_recurrent.estimation.coarse_rounding import report_coarse_rounding
from sm_recurrent.estimation.problem import (
    Problem,
    check_dependence,
    dependence_for,
    edge_labels,
    margins_for,
)
from sm_recurrent.likelihood.joint_model import JointModel
from sm_recurrent.margins.base import Margin
from sm_recurrent.records.coding import Coding
from sm_recurrent.records.formulas.parsing import Terms
from sm_recurrent.records.histories.all_histories import RAISED_NOTE
from sm_recurrent.records.targets import COUNTERS, reads

#: Gives the changed problem, for the fit's own records or for a part of them.
Change = Callable[[Problem], Problem]


def with_margins(problem: Problem, families: Sequence[Margin], block: int = 0) -> Problem:
    """Other families for the gaps' margins, or for a later `block` of the model's margins."""
    old = problem.model.all_margins[block]
    new = old.with_families(problem.sample, families)
    return problem.with_model(problem.model.replacing(old, new))


def with_copula(problem: Problem, copula: Copula) -> Problem:
    """Another copula. Covariates of tau that read the edges are coded anew."""
    if problem.coding.edges:
        changed = _rebuilt(
            replace(problem, copula=copula), problem.margins.families, ["dependence"]
        )
    else:
        changed = problem.with_copula(copula)
    check_dependence(changed.reader, changed.structure)
    return _with_note_on_rounding(changed, problem)


def vine_of(problem: Problem, trees: Sequence[Sequence[Family]], pool_from: int | None) -> DVine:
    """A vine with these families, whose arguments can replace those of the problem's copula.

    A tree that is too short repeats its last family. One name stands for all edges only where it
    does not replace a list, which may have implied the number of gaps or of trees.
    """
    gaps = problem.structure.gaps
    listed = []
    for depth, tree in enumerate(trees[: gaps - 1]):
        width = pool_from or gaps - 1 - depth
        listed.append([*tree, *[tree[-1]] * width][:width])
    replaces_list = isinstance(problem.copula, DVine) and is_list(problem.copula.families)
    if len({name for tree in names_of(listed) for name in tree}) == 1 and not replaces_list:
        return DVine(listed[0][0], len(listed), pool_from=pool_from)
    return DVine(listed, len(listed), pool_from=pool_from)


def families_by_tree(problem: Problem) -> list[list[PairFamily]]:
    return [[edge.family for edge in tree] for tree in problem.structure.trees]


def with_pooling(problem: Problem, pool_from: int) -> Problem:
    """Pooling from a later gap. The gaps that it sets apart keep their families."""
    if pool_from > problem.structure.gaps:
        raise ValueError(f"pool_from={pool_from} lies beyond the longest history.")
    copula = problem.copula
    if isinstance(copula, DVine) and is_list(copula.families):
        copula = vine_of(problem, families_by_tree(problem), pool_from)
    elif isinstance(copula, DVine):
        copula = DVine(copula.families, copula.trunc_level, pool_from=pool_from)
    families = list(problem.margins.families)
    families += families[-1:] * (pool_from - len(families))
    formulas = problem.reader.formulas
    recoded = [n for n in formulas if reads(formulas[n], "gap_index") or reads(formulas[n], "edge")]
    coding = replace(problem.coding, pool_from=pool_from)
    return _rebuilt(replace(problem, copula=copula, coding=coding), families, recoded)


def with_term(
    problem: Problem, design: str, term: tuple[str, ...], families: Sequence[Margin] | None = None
) -> Problem:
    """One more term in the formula of a `design`, and perhaps other `families` of margins.

    The term may read only the columns that the records hold, and the counters.
    """
    reader = problem.reader
    terms = reader.formulas.get(design, ())
    if set(term) in map(set, terms):
        raise ValueError(f"The model has {':'.join(term)} already.")
    for name in COUNTERS:
        if reads((term,), name) and name in reader.bindings.namespace:
            raise ValueError(f"The formula's own {name} would hide that of the package.")
    reader = replace(reader, formulas={**reader.formulas, design: (*terms, term)})
    return _rebuilt(replace(problem, reader=reader), families or problem.margins.families, [design])


def with_rounding(problem: Problem, rounding: Rounding) -> Problem:
    """The events' gaps taken as rounded, and as they were recorded before any `min_gap`."""
    collection = replace(problem.reader.collection, rounding=rounding)
    changed = replace(
        problem.with_records(problem.records.as_rounded(rounding)),
        reader=replace(problem.reader, collection=collection, min_gap=None),
        notes=[note for note in problem.notes if not note.startswith(RAISED_NOTE)],
    )
    return _with_note_on_rounding(changed.placed_anew(), problem)


def _with_note_on_rounding(changed: Problem, old: Problem) -> Problem:
    outdated = report_coarse_rounding(old.sample, old.structure)
    notes = [note for note in changed.notes if note not in outdated]
    return changed.with_notes(notes + report_coarse_rounding(changed.sample, changed.structure))


def _rebuilt(problem: Problem, families: Sequence[Margin], recoded: Sequence[str]) -> Problem:
    """The model of a problem whose reader, copula or pooling is new, with these designs anew."""
    reader = problem.reader
    old = problem.coding
    structure = problem.copula._structure(problem.structure.gaps, old.pool_from)
    formulas = {name: _terms_in_use(problem, name) for name in recoded}
    new, coded = Coding.learn(
        replace(reader, formulas=formulas), problem.records, old.pool_from, edge_labels(structure)
    )
    designs = {
        name: design.named_like(old.design("margins")) for name, design in new.designs.items()
    }
    edges = new.edges if "dependence" in recoded else old.edges
    coding = Coding({**old.designs, **designs}, edges, old.pool_from)
    records = coded.with_designs(problem.sample.piece_designs | coded.sample.piece_designs)
    margins = margins_for(families, coding, records.sample)
    dependence = dependence_for(structure, reader, coding, records)
    model = JointModel(margins, structure, dependence, problem.root)
    return replace(problem, coding=coding, model=model).with_records(records)


def _terms_in_use(problem: Problem, name: str) -> Terms:
    """A design's terms, less those that a subgroup has made redundant."""
    design = problem.coding.design(name)
    lost = {
        design.codes_of(block.term) for block in design.blocks if block.term not in design.terms()
    }
    return tuple(term for term in problem.reader.formulas[name] if term not in lost)
