"""A model built anew on some of its subjects, so that the others decide nothing in it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample
from sm_recurrent.estimation.counts import Counts
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.estimation.spline_sizes import with_margins
from sm_recurrent.likelihood.terminal import Terminal, TerminalMargin
from sm_recurrent.records.coding import Coding
from sm_recurrent.records.formulas.design import Design
from sm_recurrent.records.formulas.factors import Factor
from sm_recurrent.records.histories.records import Records
from sm_recurrent.records.terminal import first_rows


def _factors(problem: Problem) -> list[Factor]:
    designs = problem.coding.margins, problem.coding.dependence, problem.terminal_design
    return [factor for design in designs for factor in design.factors]


def check_relearnable(problem: Problem) -> None:
    for factor in _factors(problem):
        if not factor.rowwise:
            raise ValueError(
                f"{factor.code} depends on the other rows of the data, so the left-out subjects "
                "would shape the fit. Use center() or standardize(), or compute the column "
                "beforehand."
            )


def split(problem: Problem, training: Array, test: Array) -> tuple[Problem, Sample]:
    """The model of the `training` subjects, and the `test` subjects in its design."""
    kept, left_out = problem.records.take(training), problem.records.take(test)
    if any(factor.states for factor in _factors(problem)):
        problem = _relearnt(problem, kept)
        kept, left_out = problem.coded(kept), problem.coded(left_out)
    terminal = problem.terminal
    if terminal is not None:
        times, names = kept.sample.terminal_times, problem.terminal_design.names
        margin = TerminalMargin.scaled_to(times, terminal.margin.families, names)
        terminal = Terminal(margin, terminal.edge.name)
    counts = Counts.of(kept.sample, problem.structure.gaps)
    problem = replace(problem, held=kept, counts=counts, terminal=terminal, dependence=None)
    return with_margins(problem, list(problem.margins.families)), left_out.sample


def _relearnt(problem: Problem, records: Records) -> Problem:
    """The problem in which center(), the knots of bs() and the like come from these records."""
    reader, coding, terminal = problem.reader, problem.coding, problem.terminal_design
    records = records.take(np.arange(len(records.ids)).repeat(records.sample.copies))
    edges = [[edge.label for edge in tree] for tree in problem.structure.trees]
    learnt = Coding.learn(reader, records, coding.pool_from, edges)[0]
    margins = _with_states(coding.margins, learnt.margins)
    dependence = _with_states(coding.dependence, learnt.dependence)
    if reader.terminal is not None:
        rows = first_rows(records, reader.bindings.namespace)
        terminal = _with_states(terminal, Design.learn(reader.terminal.terms, rows, set())[0])
    coding = replace(coding, margins=margins, dependence=dependence)
    return replace(problem, coding=coding, terminal_design=terminal)


def _with_states(whole: Design, learnt: Design) -> Design:
    """The columns of `whole`, with what the transforms of another design have learnt."""
    factors = [
        replace(old, states=list(map(_state, old.states, new.states)))
        for old, new in zip(whole.factors, learnt.factors, strict=True)
    ]
    return replace(whole, factors=factors)


def _state(whole: dict[str, Any], learnt: dict[str, Any]) -> dict[str, Any]:
    """bs() refuses values beyond its outer knots, so it keeps those of the whole data. They change
    no fitted curve: they only continue its first and last pieces."""
    if learnt["transform"] != "bs":
        return learnt
    knots, outer = whole["knots"].copy(), learnt["degree"] + 1
    knots[outer:-outer] = learnt["knots"][outer:-outer]
    return {**learnt, "knots": knots}
