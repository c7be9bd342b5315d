"""Whether a sample can determine a model's parameters."""

from __future__ import annotations

from sm_recurrent.core.errors import RecordError, counted
from sm_recurrent.core.sample import Sample
from sm_recurrent.likelihood.joint import JointModel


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
        "groups names the column of subject ids."
    )


def check_estimable(model: JointModel, sample: Sample) -> None:
    """Every gap that has parameters of its own needs an event, and no covariate may be idle."""
    structure, parameters = model.structure, len(model.parameters)
    needed = max([structure.pool_from or structure.gaps, *(e.later + 1 for e in structure.free)])
    reached = len(sample.events)
    if len(sample.sizes) < 2 or reached < needed:
        raise too_few_events(len(sample.sizes), reached, bool(structure.pool_from))
    if len(sample.time) <= parameters:
        raise RecordError(
            f"There are too few subjects: {counted(len(sample.time), 'record')} cannot determine "
            f"{parameters} parameters. Lower max_gaps, or simplify the model."
        )
    model.margins.check(sample)
    model.dependence.check(sample)
