"""Whether a sample can determine a model's parameters."""

from __future__ import annotations

from collections.abc import Container

from sm_recurrent.copulas.specs import MOST_VINE_GAPS, Archimedean, DVine
from sm_recurrent.copulas.structure import Structure
from sm_recurrent.core.errors import RecordError, counted, warn
from sm_recurrent.core.sample import Sample
from sm_recurrent.likelihood.joint_model import JointModel
from sm_recurrent.likelihood.parameters import Block


def too_few_events(subjects: int, reached: int, pooled: bool) -> RecordError:
    """The error for records with one subject, or with events in the first `reached` gaps only."""
    if subjects < 2:
        return RecordError(
            f"The records hold {counted(subjects, 'subject')}, and a fit needs several. "
            "Check that groups names the column of subject ids."
        )
    if not reached:
        return RecordError(
            "Gap 1 has no events: every first gap is censored, so there is nothing to fit. Check "
            "that the event indicator is 1 for an event and 0 for censoring."
        )
    lower = "lower pool_from" if pooled else "shorten any list of families or margins"
    return RecordError(
        f"Gap {reached + 1} has no events, so its parameters cannot be estimated. Set "
        f"max_gaps={reached}, and {lower} to match. If subjects do have more gaps, check that "
        "the event indicator is 1 for an event, and that groups names the column of subject ids."
    )


def _asks_for_dependence(copula: DVine | Archimedean, max_gaps: int | None) -> bool:
    """Whether the copula would have a parameter if the subjects had enough gaps."""
    if isinstance(copula, Archimedean):
        return copula.family != "independence"
    gaps = copula._gaps or min(max_gaps or MOST_VINE_GAPS, MOST_VINE_GAPS)
    return bool(copula._structure(gaps).free)


def report_lost_copula(
    copula: DVine | Archimedean, structure: Structure, max_gaps: int | None
) -> list[str]:
    """Warn, with a note for the summary, if the model has too few gaps for any dependence.

    Nothing is said if `max_gaps` or the copula itself asks for that.
    """
    if structure.free or max_gaps == 1 or not _asks_for_dependence(copula, max_gaps):
        return []
    if structure.pool_from:
        cause = f"no subject has more than {counted(structure.gaps, 'gap')}"
        remedy = "Check the event indicator, subset, and that groups names the subjects' ids"
    else:
        cause = "margins lists one gap"
        remedy = "List a margin for each gap, or give one name"
    note = f"The copula drops out of the model, as {cause}: no dependence is estimated."
    warn(f"{note} {remedy}. If the margins alone are meant, set max_gaps={structure.gaps}.")
    return [note]


def check_estimable(model: JointModel, sample: Sample, passed: Container[Block] = ()) -> None:
    """Raise a `RecordError` unless the sample can determine the model's parameters.

    Every gap that has parameters of its own needs an event, and no covariate may be idle. Blocks
    that have `passed` on this sample before are not checked again.
    """
    structure = model.structure
    gaps_of_margins = structure.pool_from or structure.gaps
    gaps_of_edges = max((edge.later + 1 for edge in structure.free), default=0)
    reached = len(sample.events)
    subjects = int(sample.copies.sum())
    if subjects < 2 or reached < max(gaps_of_margins, gaps_of_edges):
        raise too_few_events(subjects, reached, pooled=bool(structure.pool_from))
    records = int(sample.copies.dot(sample.sizes))
    parameters = len(model.parameters)
    if records <= parameters:
        raise RecordError(
            f"There are too few subjects: {counted(records, 'record')} cannot determine "
            f"{parameters} parameters. Lower max_gaps, or simplify the model."
        )
    for block in model.positions_of:
        if block not in passed:
            block.check(sample)
