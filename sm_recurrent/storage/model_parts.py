"""The stored form of a model's parts: its stage, with the margins, and its root."""

from __future__ import annotations

from typing import Protocol

from sm_recurrent.estimation.fit import Fit, fitted_curves
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.estimation.stage import Stage
from sm_recurrent.likelihood.margins_block import Margins
from sm_recurrent.likelihood.parametric_margins import ParametricMargins
from sm_recurrent.likelihood.root import Root
from sm_recurrent.likelihood.scaling import Scaling
from sm_recurrent.likelihood.shaped_margins import Shape, ShapedMargins
from sm_recurrent.margins.curve import Curve
from sm_recurrent.records.coding import Coding
from sm_recurrent.records.split import Split
from sm_recurrent.stages.heavy_tail import heavy_tail
from sm_recurrent.stages.nonparametric_margins import (
    NonparametricMargins,
    StepCurves,
    nonparametric,
    step_curves,
)
from sm_recurrent.stages.one_stage import OneStage
from sm_recurrent.stages.strata import Strata, strata_of
from sm_recurrent.stages.two_stage import TwoStage
from sm_recurrent.storage import extensions, records
from sm_recurrent.storage.record_parts import State
from sm_recurrent.terminal.margin import TerminalMargin
from sm_recurrent.terminal.root import TerminalRoot


def write_scaling(scaling: Scaling | None) -> State | None:
    return None if scaling is None else {"means": scaling.means, "rotation": scaling.rotation}


def read_scaling(state: State) -> Scaling:
    return Scaling(means=state["means"], rotation=state["rotation"])


def _write_margins(margins: Margins) -> State:
    assert isinstance(margins, ParametricMargins)
    return {
        "families": extensions.pack_parts(list(margins.families)),
        "centres": margins.centres,
        "scaling": write_scaling(margins.scaling),
    }


def _read_margins(kind: type[ParametricMargins], state: State, coding: Coding) -> ParametricMargins:
    families = extensions.unpack_margins(state["families"])
    columns = coding.design(kind.design).names
    return kind(families, state["centres"], read_scaling(state["scaling"]), columns)


def _write_shape(margins: Margins) -> State | None:
    if not isinstance(margins, ShapedMargins):
        return None
    shape = margins.shape
    return {"times": shape.times, "scaling": write_scaling(shape.scaling)}


def _read_shape(state: State, coding: Coding) -> Shape:
    return Shape(coding.design("shape").names, state["times"], read_scaling(state["scaling"]))


def write_root(root: Root) -> State | None:
    """The value of the model's key "root"."""
    if not isinstance(root, TerminalRoot):
        return None
    return {
        "kind": root.kind,
        "margin": _write_margins(root.margin),
        "family": extensions.pack_parts(root.edge.family),
    }


def read_root(state: State | None, coding: Coding) -> Root:
    if state is None:
        return Root()
    margin = _read_margins(TerminalMargin, state["margin"], coding)
    return TerminalRoot(margin, extensions.unpack_families(state["family"]))


class StoredStage(Protocol):
    """What a file holds of one stage: its margins, and what a fit knows only under that stage."""

    def write_margins(self, problem: Problem) -> State: ...

    def read_margins(
        self, state: State, coding: Coding, gaps: int
    ) -> tuple[Stage, Coding, Margins]:
        """`coding` has the stored designs."""

    def write_results(self, fit: Fit) -> State: ...

    def read_results(self, state: State, fit: Fit) -> None:
        """Put them into the fit's memory."""


class _StoredOneStage:
    def write_margins(self, problem: Problem) -> State:
        return {**_write_margins(problem.margins), "shape": _write_shape(problem.margins)}

    def read_margins(
        self, state: State, coding: Coding, gaps: int
    ) -> tuple[Stage, Coding, Margins]:
        margins = _read_margins(ParametricMargins, state, coding)
        if state["shape"] is not None:
            margins = ShapedMargins(margins, _read_shape(state["shape"], coding))
        return OneStage(), coding, margins

    def write_results(self, fit: Fit) -> State:
        return {}

    def read_results(self, state: State, fit: Fit) -> None:
        """The point gives the curves."""


class _StoredTwoStage:
    def write_margins(self, problem: Problem) -> State:
        split = strata_of(problem.coding).split
        return {
            "weights": nonparametric(problem.margins).weights,
            "factors": [records.write_factor(factor) for factor in split.factors],
            "cells": split.cells,
        }

    def read_margins(
        self, state: State, coding: Coding, gaps: int
    ) -> tuple[Stage, Coding, Margins]:
        split = Split([records.read_factor(factor) for factor in state["factors"]], state["cells"])
        margins = NonparametricMargins(gaps, state["weights"], split.keys)
        return TwoStage(), Strata(split=split), margins

    def write_results(self, fit: Fit) -> State:
        curves = {
            stratum: (subjects, [(curve.times, curve.survival) for curve in gaps])
            for stratum, (subjects, gaps) in step_curves(fit).strata.items()
        }
        return {"heavy_tail": heavy_tail(fit), "curves": curves}

    def read_results(self, state: State, fit: Fit) -> None:
        curves = {
            stratum: (subjects, [Curve(times, survival) for times, survival in gaps])
            for stratum, (subjects, gaps) in state["curves"].items()
        }
        fit.memory[fitted_curves] = StepCurves(curves)
        fit.memory[heavy_tail] = state["heavy_tail"]


STAGES: dict[str, StoredStage] = {"one-stage": _StoredOneStage(), "two-stage": _StoredTwoStage()}
