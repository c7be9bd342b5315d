"""The stored form of a model or a fit. The manual's page on saving defines it.

Every key is written out here, so the classes can change while the format stays. A change of
the format raises FORMAT and adds a step to `_MIGRATIONS`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from sm_recurrent.copulas.specs import Archimedean, DVine
from sm_recurrent.core.errors import RecordError
from sm_recurrent.core.sample import Covariates
from sm_recurrent.estimation.copula_block import CopulaBlock
from sm_recurrent.estimation.estimator import Estimate
from sm_recurrent.estimation.linear import Scaling
from sm_recurrent.estimation.margin_block import MarginBlock
from sm_recurrent.estimation.regression import RegressionBlock
from sm_recurrent.estimation.two_stage import StepCurves
from sm_recurrent.margins import MARGINS
from sm_recurrent.margins.curve import Curve
from sm_recurrent.margins.spline import SplineMargin
from sm_recurrent.problem.counts import Counts
from sm_recurrent.problem.fit import Fit, Replicates
from sm_recurrent.problem.problem import Copula, Problem, structure_of
from sm_recurrent.storage import records
from sm_recurrent.storage.names import lost_names, pack_names, unpack_names
from sm_recurrent.storage.plain import pack, unpack

FORMAT = 2

State = dict[str, Any]


def _from_format_1(state: State) -> State:
    return {**state, "format": 2, "model": pack(records.upgrade_from_1(unpack(state["model"])))}


#: For each earlier format, the function that turns its state into the next format's.
_MIGRATIONS: dict[int, Callable[[State], State]] = {1: _from_format_1}

# The stored keys of each part, in the order of its class's arguments.
_COUNTS = "records events short signature"
_SCALING = "means rotation"
_COVARIATES = "sizes exog dependence"
_ESTIMATE = "point llf failure iterations"
_REPLICATES = "kind points numbers failures"


class NewerFormatError(ValueError):
    """The state comes from a later release."""


def _write(part: Any, keys: str) -> Any:
    return part and {key: getattr(part, key) for key in keys.split()}


def _read(kind: Callable[..., Any], state: State | None, keys: str) -> Any:
    return state and kind(*(state[key] for key in keys.split()))


def to_state(problem: Problem, fit: Fit | None) -> State:
    return {
        "format": FORMAT,
        "names": pack_names(problem.reader.bindings.namespace),
        "model": pack(_write_problem(problem)),
        "fit": pack(fit and _write_fit(fit)),
    }


def from_state(state: State) -> tuple[Problem, Fit | None]:
    if state["format"] > FORMAT:
        raise NewerFormatError(
            f"This was saved in format {state['format']} by a newer sm_recurrent, and this release "
            f"reads formats up to {FORMAT}. Upgrade sm_recurrent."
        )
    for version in range(state["format"], FORMAT):
        state = _MIGRATIONS[version](state)
    namespace = unpack_names(state["names"])
    problem, fit = _read_problem(unpack(state["model"]), namespace), unpack(state["fit"])
    return problem, fit and _read_fit(fit, problem)


def _write_problem(problem: Problem) -> State:
    reader, coding, copula = problem.reader, problem.coding, problem.copula
    margins, block = problem.margins, problem.estimator.copula
    return {
        **records.write_reader(reader),
        "gaps": problem.structure.gaps,
        "pool_from": problem.structure.pool_from,
        "copula": _write(copula, "families trunc_level" if isinstance(copula, DVine) else "family"),
        "weights": problem.weights,
        **records.write_coding(coding),
        "margins": margins
        and {
            "families": [margin.name for margin in margins.margins],
            "knots": [getattr(margin, "knots", None) for margin in margins.margins],
            "centres": margins.centres,
            "scaling": _write(margins.scaling, _SCALING),
        },
        "dependence_columns": block.columns,
        "dependence_scaling": _write(block.scaling, _SCALING),
        "counts": _write(problem.counts, _COUNTS),
        "notes": problem.notes,
        "future": _write(_irreplaceable_future(problem), _COVARIATES),
        "records": records.write_records(problem.held),
    }


def _irreplaceable_future(problem: Problem) -> Covariates | None:
    """The design of the gaps to come, if it takes a function that the loaded fit will lack."""
    if problem.held is None or not lost_names(problem.reader.bindings.namespace):
        return None
    try:
        return None if problem.future is problem.sample else problem.future
    except RecordError:  # the formula cannot be carried forward before saving either
        return None


def _read_problem(state: State, namespace: dict[str, Any]) -> Problem:
    pool_from, stored = state["pool_from"], state["copula"]
    copula: Copula
    if "family" in stored:
        copula = Archimedean(stored["family"])
    else:
        copula = DVine(stored["families"], stored["trunc_level"], pool_from=pool_from)
    structure = structure_of(copula, state["gaps"], pool_from)
    if margins := state["margins"]:
        families = [
            MARGINS[name] if knots is None else SplineMargin(len(knots) - 1, knots)
            for name, knots in zip(margins["families"], margins["knots"], strict=True)
        ]
        margins = MarginBlock(
            families, margins["centres"], _read(Scaling, margins["scaling"], _SCALING)
        )
    block = CopulaBlock.of(structure)
    if scaling := _read(Scaling, state["dependence_scaling"], _SCALING):
        block = RegressionBlock(structure, state["dependence_columns"], scaling)
    problem = Problem(
        reader=records.read_reader(state, namespace),
        coding=records.read_coding(state, pool_from),
        copula=copula,
        structure=structure,
        counts=_read(Counts, state["counts"], _COUNTS),
        notes=state["notes"],
        margins=margins,
        weights=state["weights"],
        held=records.read_records(state["records"]),
        block=block,
    )
    if state["future"]:
        vars(problem)["future"] = _read(Covariates, state["future"], _COVARIATES)  # its cache
    return problem


def _write_fit(fit: Fit) -> State:
    curves = None
    if isinstance(fit.curves, StepCurves):
        curves = {
            s: (n, [(c.times, c.survival) for c in gaps])
            for s, (n, gaps) in fit.curves.strata.items()
        }
    return {
        **_write(fit, "strategy cov_type clusters covariance heavy_tail"),
        "estimate": _write(fit.estimate, _ESTIMATE),
        "replicates": _write(fit.replicates, _REPLICATES),
        "curves": curves,
    }


def _read_fit(state: State, problem: Problem) -> Fit:
    if curves := state["curves"]:
        curves = StepCurves({s: (n, [Curve(*c) for c in gaps]) for s, (n, gaps) in curves.items()})
    kept = {"covariance": state["covariance"], "heavy_tail": state["heavy_tail"], "curves": curves}
    estimate = _read(Estimate, state["estimate"], _ESTIMATE)
    replicates = _read(Replicates, state["replicates"], _REPLICATES)
    return Fit(
        problem, estimate, state["strategy"], state["cov_type"], state["clusters"], replicates, kept
    )
