"""Build a problem from a model's arguments. This is where its parts are chosen."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sm_recurrent.copulas.specs import Copula
from sm_recurrent.copulas.structure import Structure
from sm_recurrent.core.errors import RecordError, check_count, counted, in_words, warn
from sm_recurrent.core.extensions import is_list
from sm_recurrent.core.sample import Sample
from sm_recurrent.estimation.coarse_rounding import report_coarse_rounding
from sm_recurrent.estimation.estimable import report_lost_copula, too_few_events
from sm_recurrent.estimation.problem import (
    Data,
    Problem,
    check_dependence,
    dependence_for,
    edge_labels,
    margins_for,
)
from sm_recurrent.likelihood.dependence import Dependence
from sm_recurrent.likelihood.joint_model import JointModel
from sm_recurrent.likelihood.parametric_margins import regression_on
from sm_recurrent.likelihood.root import Root
from sm_recurrent.margins import MarginRoster, margin_family
from sm_recurrent.margins.base import Margin
from sm_recurrent.records.coding import Coding
from sm_recurrent.records.collection import Collection
from sm_recurrent.records.formulas.parsing import (
    bare_name,
    columns_used,
    factors_of,
    parse_right_side,
)
from sm_recurrent.records.histories.all_histories import FEWEST_GAPS, AllHistories
from sm_recurrent.records.histories.records import Records
from sm_recurrent.records.reader import Reader
from sm_recurrent.records.source import Source
from sm_recurrent.records.targets import TARGETS
from sm_recurrent.records.terminal import EndingReader
from sm_recurrent.stages.nonparametric_margins import NonparametricMargins
from sm_recurrent.stages.one_stage import OneStage
from sm_recurrent.stages.strata import Strata
from sm_recurrent.stages.two_stage import TwoStage
from sm_recurrent.terminal.arguments import choose_root

_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


def one_stage_problem(
    source: Source,
    copula: Copula,
    *,
    margins: Any,
    pool_from: int | None,
    dependence: str | None,
    max_gaps: int | None,
    subset: Any,
    terminal: str | None,
    terminal_margin: Any,
    terminal_family: Any,
    resolution: float | None,
    rounding: str,
    entry: Any,
    freq_weights: Any,
    prob_weights: Any,
    shape: str | None,
    **reader_options: Any,
) -> Problem:
    """The problem of a model with parametric margins.

    The arguments are checked, the records read and coded, and then the margins, the copula and the
    root are placed on them. `reader_options` go to `Reader.create`.
    """
    plan = _GapPlan.of(copula, max_gaps, pool_from, margins)
    formulas = {"margins": source.terms}
    if dependence is not None:
        formulas["dependence"] = parse_right_side(dependence, "dependence")
    if shape is not None:
        formulas["shape"] = parse_right_side(shape, "shape")
    collection = Collection.of(
        source.response,
        resolution=resolution,
        rounding=rounding,
        entry=entry,
        freq_weights=freq_weights,
        prob_weights=prob_weights,
    )
    root = choose_root(terminal, terminal_margin, terminal_family, collection)
    root.check_names(margins, copula)
    reader, vectors = Reader.create(
        source.response,
        formulas | root.formulas,
        source.frame,
        source.caller,
        collection=collection,
        ending=root.ending_reader,
        **reader_options,
    )
    reader, structure, records, notes = plan.read(reader, source.frame, vectors, subset)
    notes += root.report(reader, records.sample)
    coding, records = Coding.learn(reader, records, plan.pool_from, edge_labels(structure))
    notes += _report_absorbed_terms(reader, coding)
    if source.labels:
        coding = coding.with_design("margins", coding.design("margins").renamed(source.labels))
        if "shape" in coding.designs:
            shape_design = coding.design("shape").named_like(coding.design("margins"))
            coding = coding.with_design("shape", shape_design)
    sample = records.sample
    columns = coding.columns
    families = _margin_list(margins, plan.pool_from or structure.gaps, pooled=bool(plan.pool_from))
    _check_slopes(families, sample, columns["margins"])
    placed_margins = margins_for(families, coding, sample)
    placed_root = root.build(sample, columns)
    placed_dependence = dependence_for(structure, reader, coding, records)
    model = JointModel(placed_margins, structure, placed_dependence, placed_root)
    problem = Problem(
        reader=reader,
        coding=coding,
        copula=copula,
        model=model,
        stage=OneStage(),
        data=_data(source, records, model),
        notes=notes,
    )
    return problem.with_notes(notes + _on_changes_within_gaps(problem))


def two_stage_problem(
    source: Source,
    copula: Copula,
    *,
    weights: str,
    max_gaps: int | None,
    subset: Any,
    **reader_options: Any,
) -> Problem:
    """The problem of a model with nonparametric margins. All its other parts are plain."""
    plan = _GapPlan.of(copula, max_gaps, pool_from=None, margins=None)
    reader, vectors = Reader.create(
        source.response,
        {"margins": source.terms},
        source.frame,
        source.caller,
        collection=Collection(),
        ending=EndingReader(),
        **reader_options,
    )
    reader, structure, records, notes = plan.read(reader, source.frame, vectors, subset)
    strata, records = Strata.of(reader, records)
    margins = NonparametricMargins(structure.gaps, weights, strata.split.keys)
    model = JointModel(margins, structure, Dependence.of(structure), Root())
    return Problem(
        reader=reader,
        coding=strata,
        copula=copula,
        model=model,
        stage=TwoStage(),
        data=_data(source, records, model),
        notes=notes,
    )


def _data(source: Source, records: Records, model: JointModel) -> Data:
    # Later edits of the caller's frame must not reach fit_by or the clusters.
    return Data(records, source.frame.copy(deep=not _COPY_ON_WRITE), model.structure.gaps)


class _GapPlan(NamedTuple):
    """What the arguments say of the gaps that are to be modelled. The records decide the rest."""

    copula: Copula
    max_gaps: int | None
    pool_from: int | None
    #: The number of gaps that `max_gaps`, or a list of families or margins, asks for.
    gaps: int | None

    @classmethod
    def of(
        cls, copula: Copula, max_gaps: int | None, pool_from: int | None, margins: Any
    ) -> _GapPlan:
        """Check the arguments that bear on the number of gaps, before any record is read."""
        pool_from = None if pool_from is None else check_count("pool_from", pool_from)
        gaps = copula._gaps if max_gaps is None else check_count("max_gaps", max_gaps)
        if gaps is None and is_list(margins) and not pool_from:
            gaps = check_count("The number of margins", len(margins))
        if gaps and not pool_from:  # a copula that cannot have so many is refused before reading
            copula._structure(gaps, pool_from)
        return cls(copula, max_gaps, pool_from, gaps)

    def read(
        self, reader: Reader, frame: pd.DataFrame, vectors: Mapping[Any, Any], subset: Any
    ) -> tuple[Reader, Structure, Records, list[str]]:
        """The reader for new data, the copula's structure, the records and the notes on them."""
        histories = reader.read(frame, vectors, subset)
        reader = reader.fitted_to(histories)
        _warn_of_outcomes_as_covariates(reader)
        gaps = self._gaps_of(histories, subset)
        structure = self.copula._structure(gaps, self.pool_from)
        if (self.pool_from or 0) > gaps:
            raise ValueError(f"pool_from={self.pool_from} lies beyond max_gaps={gaps}. Lower it.")
        check_dependence(reader, structure)
        kept: float = gaps
        if self.pool_from:
            kept = self.gaps or np.inf
        by_default = not self.gaps and gaps >= histories.longest
        records, notes = histories.records(kept, by_default)
        notes += report_lost_copula(self.copula, structure, self.max_gaps)
        notes += report_coarse_rounding(records.sample, structure)
        return reader, structure, records, notes

    def _gaps_of(self, histories: AllHistories, subset: Any) -> int:
        """The number of gaps to model."""
        if (self.pool_from or self.gaps or FEWEST_GAPS) > histories.longest:
            error = too_few_events(histories.subjects, len(histories.events), bool(self.pool_from))
            if subset is not None:
                raise RecordError(f"{error} Only the rows in subset count.")
            raise error
        if self.pool_from:
            return min(self.gaps or histories.longest, histories.longest)
        return self.gaps or histories.default_gaps()


def _warn_of_outcomes_as_covariates(reader: Reader) -> None:
    """Warn if a column of the response or of the terminal event is also a covariate."""
    response = reader.response
    outcomes = {bare_name(response.times[-1]), *columns_used(response.event, reader.bindings.roles)}
    outcomes |= set(reader.columns_of(list(reader.ending.codes)))
    covariates = dict.fromkeys(reader.gap_covariates + reader.subject_covariates)
    if leaked := [name for name in covariates if name in outcomes]:
        warn(
            f"The covariate {', '.join(leaked)} is part of the response, so it is not known when "
            "a gap starts, and the fit means little. Remove it from the right side."
        )


def _report_absorbed_terms(reader: Reader, coding: Coding) -> list[str]:
    """Warn of terms that have no parameter, and give the summary's notes on them."""
    notes = []
    for name, design in coding.designs.items():
        vanished = design.vanished(reader.formulas[name])
        if not vanished:
            continue
        target = TARGETS[name]
        absorbed = f"each {target.unit}'s own {target.absorber} absorbs it"
        note = f"No parameter for {', '.join(vanished)}: {absorbed}."
        remedy = "Remove it from the formula, or set pool_from."
        if last := coding.pool_from:
            remedy = (
                f"With pool_from={last}, gap_index stops at {last}. For a trend over the pooled "
                "gaps, use gap_number, which goes on counting."
            )
        warn(f"{note} {remedy}")
        notes.append(note)
    return notes


def _on_changes_within_gaps(problem: Problem) -> list[str]:
    """The summary's notes on covariates that change within a gap."""
    notes = []
    changing = problem.records.changing_within_gaps
    if followed := problem.followed_within_gaps:
        records = np.unique(np.concatenate([changing[name] for name in followed]))
        gaps = int(problem.sample.record_copies[records].sum())
        notes.append(
            f"The hazard follows the changes of {in_words(followed)} within "
            f"{counted(gaps, 'gap')}. That holds only for changes that do not depend on the "
            "subject's own events."
        )
    for design, whose in {"dependence": "each gap's", "terminal": "each subject's"}.items():
        read = problem.reader.columns_of(factors_of(problem.reader.formulas.get(design, ())))
        if held := [name for name in changing if name in read]:
            notes.append(f"{design} reads {whose} first value of {in_words(held)}.")
    return notes


def _margin_list(margins: Any, baselines: int, pooled: bool) -> list[Margin]:
    """The family of each of the `baselines` distinct margins, from the `margins` argument."""
    if not is_list(margins):
        return [margin_family(margins)] * baselines
    if len(margins) != baselines:
        reason = f"pool_from={baselines} needs" if pooled else "the model's gaps need"
        raise ValueError(f"margins has {len(margins)} entries, but {reason} {baselines}.")
    return MarginRoster().add([margin_family(margin) for margin in margins])


def _check_slopes(margins: list[Margin], sample: Sample, names: list[str]) -> None:
    """Refuse a slope that is a log hazard ratio in one gap and a log time ratio in another."""
    accelerated = np.array([margin.accelerated for margin in margins])
    if accelerated.all() or not accelerated.any():
        return
    matrix, baseline, _ = regression_on(sample, "margins", len(margins))
    both = matrix[accelerated[baseline]].any(axis=0) & matrix[~accelerated[baseline]].any(axis=0)
    if both.any():
        shared = ", ".join(name for name, wrong in zip(names, both, strict=True) if wrong)
        raise ValueError(
            f"The slope of {shared} would be shared by margins with proportional hazards and by "
            "margins with accelerated failure times, where it means something else. Use margins "
            "of one kind, or one slope a gap with x:C(gap_index)."
        )
