"""The stored form of a model or a fit. The manual's page on saving defines it.

Every key is written out here, so the classes can change while the format stays. A change of
the format raises FORMAT and adds a step to `MIGRATIONS`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from sm_recurrent.copulas.specs import Archimedean, Copula, DVine
from sm_recurrent.core.errors import RecordError, warn
from sm_recurrent.core.sample import Covariates
from sm_recurrent.estimation.counts import Counts
from sm_recurrent.estimation.fit import Fit, Replicates, fitted_curves, heavy_tail
from sm_recurrent.estimation.maxima import Estimate
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.inference.checks.run import check_notes
from sm_recurrent.inference.covariance import working_covariance
from sm_recurrent.likelihood.dependence import Dependence
from sm_recurrent.likelihood.margins import Margins, ParametricMargins
from sm_recurrent.likelihood.nonparametric_margins import NonparametricMargins, StepCurves
from sm_recurrent.likelihood.scaling import Scaling
from sm_recurrent.likelihood.tau_regression import TauRegression
from sm_recurrent.likelihood.terminal import Terminal, TerminalMargin
from sm_recurrent.margins import MARGINS
from sm_recurrent.margins.curve import Curve
from sm_recurrent.margins.spline import SplineMargin
from sm_recurrent.records.coding import Advancing
from sm_recurrent.records.formulas.design import Design
from sm_recurrent.records.formulas.snapshots import Namespace
from sm_recurrent.storage import records
from sm_recurrent.storage.migrations import MIGRATIONS
from sm_recurrent.storage.names import lost_names, pack_names, unpack_names
from sm_recurrent.storage.plain import pack, unpack

FORMAT = 3

State = dict[str, Any]

# For each part, its stored keys and the attributes that they hold.
_COUNTS = {
    "records": "records",
    "events": "events",
    "short": "short",
    "signature": "signature",
    "deaths": "deaths",
}
_SCALING = {"means": "means", "rotation": "rotation"}
_COVARIATES = {"sizes": "sizes", "exog": "exog", "dependence": "dependence"}
_ESTIMATE = {"point": "point", "llf": "llf", "failure": "failure", "iterations": "iterations"}
_REPLICATES = {"kind": "kind", "points": "points", "numbers": "numbers", "failures": "failures"}
_FIT = {"strategy": "strategy", "cov_type": "cov_type", "clusters": "clusters", "method": "method"}


class NewerFormatError(ValueError):
    """The state comes from a later release."""


def _write(part: Any, keys: dict[str, str]) -> Any:
    return part and {key: getattr(part, attribute) for key, attribute in keys.items()}


def _read(kind: Callable[..., Any], state: State | None, keys: dict[str, str], **more: Any) -> Any:
    return state and kind(**{attribute: state[key] for key, attribute in keys.items()}, **more)


def without_data(fit: Fit) -> Fit:
    """The fit without its records, but with all that a summary or a prediction takes from them."""
    for needed in (working_covariance, fitted_curves, heavy_tail, check_notes):
        needed(fit)
    return fit.without_data()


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
        state = MIGRATIONS[version](state)
    namespace = unpack_names(state["names"])
    problem, fit = _read_problem(unpack(state["model"]), namespace), unpack(state["fit"])
    return problem, fit and _read_fit(fit, problem)


def _write_problem(problem: Problem) -> State:
    copula, margins, dependence = problem.copula, problem.margins, problem.model.dependence
    terminal = problem.terminal
    return {
        **records.write_reader(problem.reader),
        "gaps": problem.structure.gaps,
        "pool_from": problem.structure.pool_from,
        "copula": {"families": copula.families, "trunc_level": copula.trunc_level}
        if isinstance(copula, DVine)
        else {"family": copula.family},
        "weights": margins.weights,
        **records.write_coding(problem.coding),
        "margins": _write_margins(margins) if isinstance(margins, ParametricMargins) else None,
        "dependence_columns": dependence.columns,
        "dependence_scaling": _write(dependence.scaling, _SCALING),
        "terminal": terminal
        and {
            "margin": _write_margins(terminal.margin),
            "family": terminal.edge.name,
            "design": records.write_design(problem.terminal_design),
        },
        "counts": _write(problem.counts, _COUNTS),
        "notes": problem.notes,
        "future": _write(_irreplaceable_future(problem), _COVARIATES),
        "records": records.write_records(problem.held),
    }


def _write_margins(margins: ParametricMargins) -> State:
    if own := {f.name for f in margins.families if f.adaptive and not isinstance(f, SplineMargin)}:
        warn(
            f"What the margin {', '.join(sorted(own))} learnt from the data is not stored, so the "
            "loaded fit can give wrong numbers. Keep the data, and fit the model again instead."
        )
    return {
        "families": [family.name for family in margins.families],
        "knots": [getattr(family, "knots", None) for family in margins.families],
        "centres": margins.centres,
        "scaling": _write(margins.scaling, _SCALING),
    }


def _read_margins(
    state: State, covariates: list[str], kind: type[ParametricMargins]
) -> ParametricMargins:
    families = [
        MARGINS[name] if knots is None else SplineMargin(len(knots) - 1, knots)
        for name, knots in zip(state["families"], state["knots"], strict=True)
    ]
    scaling = _read(Scaling, state["scaling"], _SCALING)
    return kind(families, state["centres"], scaling, covariates)


def _irreplaceable_future(problem: Problem) -> Covariates | None:
    """The design of the gaps to come, if it takes a function that the loaded fit will lack."""
    if problem.held is None or not lost_names(problem.reader.bindings.namespace):
        return None
    try:
        return (
            None
            if problem.future is problem.sample or isinstance(problem.future, Advancing)
            else problem.future
        )
    except RecordError:  # the formula cannot be carried forward before saving either
        return None


def _read_problem(state: State, namespace: Namespace) -> Problem:
    pool_from, stored = state["pool_from"], state["copula"]
    copula: Copula
    if "family" in stored:
        copula = Archimedean(stored["family"])
    else:
        copula = DVine(stored["families"], stored["trunc_level"], pool_from=pool_from)
    structure, coding = (
        copula._structure(state["gaps"], pool_from),
        records.read_coding(state, pool_from),
    )
    margins: Margins
    if coding.strata is None:
        margins = _read_margins(state["margins"], coding.margins.names, ParametricMargins)
    else:
        margins = NonparametricMargins(state["gaps"], state["weights"], coding.strata.keys)
    dependence, columns = Dependence.of(structure), state["dependence_columns"]
    if scaling := _read(Scaling, state["dependence_scaling"], _SCALING):
        names = [coding.dependence.names[j] for j in columns]
        dependence = TauRegression(structure.free, columns, scaling, names)
    reader, terminal, design = records.read_reader(state, namespace), None, Design()
    if stored := state["terminal"]:
        design = records.read_design(stored["design"])
        terminal = Terminal(
            _read_margins(stored["margin"], design.names, TerminalMargin), stored["family"]
        )
    problem = Problem(
        reader=reader,
        coding=coding,
        copula=copula,
        structure=structure,
        margins=margins,
        counts=_read(Counts, state["counts"], _COUNTS),
        notes=state["notes"],
        held=records.read_records(state["records"], reader.collection),
        dependence=dependence,
        terminal=terminal,
        terminal_design=design,
    )
    if state["future"]:
        vars(problem)["future"] = _read(Covariates, state["future"], _COVARIATES)  # its cache
    return problem


def _write_fit(fit: Fit) -> State:
    curves, steps = fitted_curves(fit), None
    if isinstance(curves, StepCurves):
        strata = curves.strata.items()
        steps = {s: (n, [(c.times, c.survival) for c in gaps]) for s, (n, gaps) in strata}
    return {
        **_write(fit, _FIT),
        "estimate": _write(fit.estimate, _ESTIMATE),
        "replicates": _write(fit.replicates, _REPLICATES),
        "covariance": working_covariance(fit),
        "heavy_tail": heavy_tail(fit),
        "curves": steps,
        "check_notes": check_notes(fit),
    }


def _read_fit(state: State, problem: Problem) -> Fit:
    estimate = _read(Estimate, state["estimate"], _ESTIMATE)
    replicates = _read(Replicates, state["replicates"], _REPLICATES)
    fit = _read(Fit, state, _FIT, problem=problem, estimate=estimate, replicates=replicates)
    fit.known.update(working_covariance=state["covariance"], heavy_tail=state["heavy_tail"])
    if state["check_notes"] is not None:
        fit.known.update(check_notes=state["check_notes"])
    if steps := state["curves"]:
        strata = {s: (n, [Curve(*c) for c in gaps]) for s, (n, gaps) in steps.items()}
        fit.known.update(fitted_curves=StepCurves(strata))
    return fit
