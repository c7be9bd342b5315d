"""Build a problem from a formula or from arrays."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.copulas.pairs import pair_family
from sm_recurrent.copulas.specs import Copula, is_list
from sm_recurrent.core.errors import RecordError, check_count, warn
from sm_recurrent.estimation.counts import Counts
from sm_recurrent.estimation.estimable import (
    report_coarse_rounding,
    report_lost_copula,
    report_rounded_deaths,
    too_few_events,
)
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.likelihood.margins import Margins, ParametricMargins
from sm_recurrent.likelihood.nonparametric_margins import NonparametricMargins
from sm_recurrent.likelihood.terminal import Terminal, TerminalMargin
from sm_recurrent.margins import margin_family
from sm_recurrent.margins.base import Margin
from sm_recurrent.records.coding import Coding, Split
from sm_recurrent.records.collection import Collection
from sm_recurrent.records.copies import Copies
from sm_recurrent.records.formulas.design import Design
from sm_recurrent.records.formulas.parsing import (
    bare_name,
    factors_of,
    parse_right_side,
    parse_terminal,
)
from sm_recurrent.records.formulas.scope import columns_used
from sm_recurrent.records.histories.records import FEWEST_GAPS, Records
from sm_recurrent.records.reader import COUNTERS, SUPPLIED, Reader
from sm_recurrent.records.source import Source
from sm_recurrent.records.terminal import first_rows, with_terminal_design

_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


def build_problem(
    source: Source,
    copula: Copula,
    *,
    margins: Any = None,
    weights: str | None = None,
    pool_from: int | None = None,
    dependence: str | None = None,
    max_gaps: int | None,
    subset: Any,
    terminal: str | None = None,
    terminal_margin: Any = "weibull",
    terminal_family: str = "frank",
    resolution: float | None = None,
    rounding: str = "nearest",
    entry: Any = None,
    freq_weights: Any = None,
    prob_weights: Any = None,
    **options: Any,
) -> Problem:
    pool_from = None if pool_from is None else check_count("pool_from", pool_from)
    gaps = copula._gaps if max_gaps is None else check_count("max_gaps", max_gaps)
    if gaps is None and is_list(margins) and not pool_from:
        gaps = check_count("The number of margins", len(margins))
    structure = copula._structure(gaps, pool_from) if gaps and not pool_from else None
    terms = None if dependence is None else parse_right_side(dependence, "dependence")

    collection = Collection.of(
        source.response, resolution, rounding, entry, freq_weights, prob_weights
    )
    terminal_choices = margin_family(terminal_margin), pair_family(terminal_family).name
    _check_terminal(terminal, (terminal_margin, terminal_family), collection)

    frame = source.frame
    reader, extra = Reader.create(
        source.response,
        source.terms,
        terms,
        frame,
        source.caller,
        collection=collection,
        terminal=None if terminal is None else parse_terminal(terminal),
        **options,
    )
    reading = reader.read(frame, extra, subset)
    reader = reader.fitted_to(reading)
    _warn_of_outcomes(reader)
    if (pool_from or gaps or FEWEST_GAPS) > reading.longest:
        error = too_few_events(reading.subjects, len(reading.events), bool(pool_from))
        raise error if subset is None else RecordError(f"{error} Only the rows in subset count.")
    asked = gaps
    if pool_from:
        gaps = min(gaps or reading.longest, reading.longest)
    gaps = gaps or reading.default_gaps()
    structure = structure or copula._structure(gaps, pool_from)
    if (pool_from or 0) > gaps:
        raise ValueError(f"pool_from={pool_from} lies beyond max_gaps={gaps}. Lower it.")
    if dependence is not None and not structure.free:
        raise ValueError("dependence needs a copula with a parameter, and this one has none.")
    records, notes = reading.records(
        (asked or np.inf) if pool_from else gaps, by_default=not asked and gaps >= reading.longest
    )
    notes += report_lost_copula(copula, structure, max_gaps)
    notes += report_coarse_rounding(records.sample, structure)
    notes += report_rounded_deaths(records.sample)
    del reading

    block: Margins
    if weights is not None:
        coding, records = Coding.learn_strata(reader, records)
        block = NonparametricMargins(gaps, weights, (coding.strata or Split()).keys)
    else:
        edges = [[edge.label for edge in tree] for tree in structure.trees]
        coding, coded = Coding.learn(reader, records, pool_from, edges)
        factors = [*coding.margins.factors, *coding.dependence.factors]
        if copies := Copies.needed_by(factors, records.sample):
            coding, coded = Coding.learn(reader, records.take(copies.subjects), pool_from, edges)
            once = coded.sample.take(copies.first)
            coded = records.with_design(once.exog, once.dependence)
        records = coded
        notes += _report_vanished(reader, coding)
        if source.labels:
            coding = replace(coding, margins=coding.margins.renamed(source.labels))
        families = _margin_list(margins, pool_from or gaps, bool(pool_from))
        _check_slopes(families, records.sample, coding.margins.names)
        block = ParametricMargins.scaled_to(records.sample, families, coding.margins.names)
    root, design = None, Design()
    if reader.terminal is not None:
        design, records = _learn_terminal(reader, records)
        margin = TerminalMargin.scaled_to(
            records.sample.terminal_times, terminal_choices[:1], design.names
        )
        root = Terminal(margin, terminal_choices[1])
    counts = Counts.of(records.sample, gaps)
    # Later edits of the caller's frame must not reach fit_by or the clusters.
    frame = frame.copy(deep=not _COPY_ON_WRITE)
    return Problem(
        reader,
        coding,
        copula,
        structure,
        block,
        counts,
        notes,
        records,
        frame,
        extra,
        None,
        root,
        design,
    )


def _check_terminal(terminal: str | None, choices: tuple[Any, str], collection: Collection) -> None:
    if terminal is None and choices != ("weibull", "frank"):
        raise ValueError(
            'terminal_margin and terminal_family need the event itself, as in terminal="death ~ 1".'
        )
    if terminal is not None and collection.entry is not None:
        raise ValueError(
            "terminal cannot be combined with entry: a late entrant is also selected for being "
            "alive. Keep the subjects who were followed from the origin, or leave out terminal."
        )


def _learn_terminal(reader: Reader, records: Records) -> tuple[Design, Records]:
    assert reader.terminal is not None
    terms, namespace = reader.terminal.terms, reader.bindings.namespace
    own = {*reader.bindings.roles, *namespace}
    counters = {name: 0 for name in (*SUPPLIED, *COUNTERS) if name not in own}
    if used := [name for code in factors_of(terms) for name in columns_used(code, counters)]:
        raise ValueError(
            f"terminal cannot use {used[0]}: its covariates are fixed at the origin. Remove the "
            "term. The tie between events and the terminal event is set by terminal_family."
        )
    design, exog = Design.learn(terms, first_rows(records, namespace), set())
    if copies := Copies.needed_by(design.factors, records.sample):
        rows = first_rows(records.take(copies.subjects), namespace)
        design, exog = Design.learn(terms, rows, set())
        exog = exog[copies.first]
    return design, with_terminal_design(records, exog)


def _warn_of_outcomes(reader: Reader) -> None:
    response = reader.response
    outcomes = {bare_name(response.times[-1]), *columns_used(response.event, reader.bindings.roles)}
    outcomes |= set(reader.columns_of([reader.terminal.event] if reader.terminal else []))
    covariates = dict.fromkeys(reader.covariates + reader.terminal_covariates)
    if leaked := [name for name in covariates if name in outcomes]:
        warn(
            f"The covariate {', '.join(leaked)} is part of the response, so it is not known when "
            "a gap starts, and the fit means little. Remove it from the right side."
        )


def _report_vanished(reader: Reader, coding: Coding) -> list[str]:
    """Warn of terms that have no parameter, and give the summary's notes on them."""
    notes = []
    for design, terms, unit in (
        (coding.margins, reader.terms, "gap"),
        (coding.dependence, reader.dependence or (), "edge"),
    ):
        if not (vanished := design.vanished(terms)):
            continue
        note = f"No parameter for {', '.join(vanished)}: each {unit}'s own intercept absorbs it."
        remedy = "Remove it from the formula, or set pool_from."
        if last := coding.pool_from:
            remedy = (
                f"With pool_from={last}, gap_index stops at {last}. For a trend over the pooled "
                "gaps, use gap_number, which goes on counting."
            )
        warn(f"{note} {remedy}")
        notes.append(note)
    return notes


def _margin_list(margins: Any, baselines: int, pooled: bool) -> list[Margin]:
    if not is_list(margins):
        return [margin_family(margins)] * baselines
    if len(margins) != baselines:
        reason = f"pool_from={baselines} needs" if pooled else "the model's gaps need"
        raise ValueError(f"margins has {len(margins)} entries, but {reason} {baselines}.")
    return [margin_family(margin) for margin in margins]


def _check_slopes(margins: list[Margin], sample: Any, names: list[str]) -> None:
    accelerated = np.array([margin.accelerated for margin in margins])
    if accelerated.all() or not accelerated.any():
        return
    kind = accelerated[np.minimum(sample.gap, len(margins) - 1)]
    both = sample.exog[kind].any(axis=0) & sample.exog[~kind].any(axis=0)
    if both.any():
        shared = ", ".join(name for name, wrong in zip(names, both, strict=True) if wrong)
        raise ValueError(
            f"The slope of {shared} would be shared by margins with proportional hazards and by "
            "margins with accelerated failure times, where it means something else. Use margins "
            "of one kind, or one slope a gap with x:C(gap_index)."
        )
