"""The stored form of a model or a fit. The manual's page on the file format defines it.

Every key is written out here, so the classes can change while the format stays. A change of
the format raises FORMAT and adds a step to `MIGRATIONS`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from sm_recurrent.checks.run import check_notes
from sm_recurrent.copulas.specs import Archimedean, Copula, DVine
from sm_recurrent.copulas.structure import Structure
from sm_recurrent.core.errors import RecordError
from sm_recurrent.core.sample import Covariates
from sm_recurrent.estimation.fit import Fit, Replicates, Search, fitted_curves
from sm_recurrent.estimation.maxima import Estimate
from sm_recurrent.estimation.problem import Data, Problem
from sm_recurrent.estimation.record_counts import Counts
from sm_recurrent.inference.covariance import working_covariance
from sm_recurrent.likelihood.dependence import Dependence
from sm_recurrent.likelihood.joint_model import JointModel
from sm_recurrent.likelihood.tau_regression import TauRegression
from sm_recurrent.records.coding import Advancing, Coding
from sm_recurrent.records.formulas.snapshots import Namespace
from sm_recurrent.report.shape import Contrast, contrasts_of_shape
from sm_recurrent.storage import extensions, records
from sm_recurrent.storage.migrations import MIGRATIONS
from sm_recurrent.storage.model_parts import (
    STAGES,
    read_root,
    read_scaling,
    write_root,
    write_scaling,
)
from sm_recurrent.storage.names import lost_names, pack_names, unpack_names
from sm_recurrent.storage.plain import pack, unpack
from sm_recurrent.storage.record_parts import State

FORMAT = 7


# For each part, its stored keys and the attributes that they hold.
_COUNTS = {
    "records": "records",
    "events": "events",
    "short": "short",
    "signature": "signature",
    "deaths": "deaths",
}
_CONTRAST = {"label": "label", "gap": "gap", "designs": "designs"}
_ESTIMATE = {"point": "point", "llf": "llf", "failure": "failure", "iterations": "iterations"}
_REPLICATES = {
    "kind": "kind",
    "points": "points",
    "numbers": "numbers",
    "failures": "failures",
    "caution": "caution",
}
_SEARCH = {
    "criterion": "criterion",
    "candidates": "candidates",
    "untried": "untried",
    "mended": "mended",
}
_FIT = {"strategy": "strategy", "cov_type": "cov_type", "clusters": "clusters", "method": "method"}


class NewerFormatError(ValueError):
    """The state comes from a later release."""


def _write(part: Any, keys: dict[str, str]) -> Any:
    """The attributes of an object under their stored `keys`; None for None."""
    if part is None:
        return None
    return {key: getattr(part, attribute) for key, attribute in keys.items()}


def _read(kind: Callable[..., Any], state: State | None, keys: dict[str, str], **more: Any) -> Any:
    """The inverse of `_write`, with `more` arguments for the object."""
    if state is None:
        return None
    return kind(**{attribute: state[key] for key, attribute in keys.items()}, **more)


def without_data(fit: Fit) -> Fit:
    """The fit without its records, but with all that a summary or a prediction takes from them."""
    for needed in working_covariance, fitted_curves, check_notes, contrasts_of_shape:
        needed(fit)
    fit.stage.remember(fit)
    return fit.without_data()


def to_state(problem: Problem, fit: Fit | None) -> State:
    return {
        "format": FORMAT,
        "names": pack_names(problem.reader.bindings.namespace),
        "model": pack(_write_problem(problem)),
        "fit": None if fit is None else pack(_write_fit(fit)),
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
    problem = _read_problem(unpack(state["model"]), namespace)
    fit = unpack(state["fit"])
    return problem, None if fit is None else _read_fit(fit, problem)


def _write_problem(problem: Problem) -> State:
    coding = problem.coding
    dependence = problem.model.dependence
    future = _irreplaceable_future(problem)
    return {
        **records.write_reader(problem.reader),
        "gaps": problem.structure.gaps,
        "pool_from": problem.structure.pool_from,
        "copula": _write_copula(problem.copula),
        "designs": {name: records.write_design(each) for name, each in coding.designs.items()},
        "edges": coding.edges,
        "stage": problem.stage.name,
        "margins": STAGES[problem.stage.name].write_margins(problem),
        "dependence_columns": dependence.columns,
        "dependence_scaling": write_scaling(dependence.scaling),
        "root": write_root(problem.root),
        "counts": _write(problem.counts, _COUNTS),
        "notes": problem.notes,
        "future": None if future is None else records.write_covariates(future),
        "records": records.write_records(problem.data.records),
    }


def _write_copula(copula: Copula) -> State:
    if isinstance(copula, DVine):
        return {
            "families": extensions.pack_parts(copula._parts),
            "trunc_level": copula.trunc_level,
        }
    return {"family": extensions.pack_parts(copula._parts)}


def _read_copula(state: State, pool_from: int | None) -> Copula:
    if "family" in state:
        return Archimedean(extensions.unpack_generator(state["family"]))
    families = extensions.unpack_families(state["families"])
    return DVine(families, state["trunc_level"], pool_from=pool_from)


def _irreplaceable_future(problem: Problem) -> Covariates | None:
    """The design of the gaps to come, if it takes a function that the loaded fit will lack."""
    if problem.data.removed or not lost_names(problem.reader.bindings.namespace):
        return None
    try:
        future = problem.future
    except RecordError:  # the formula cannot be carried forward before saving either
        return None
    return None if future is problem.sample or isinstance(future, Advancing) else future


def _read_problem(state: State, namespace: Namespace) -> Problem:
    gaps = state["gaps"]
    pool_from = state["pool_from"]
    reader = records.read_reader(state, namespace)
    designs = {name: records.read_design(each) for name, each in state["designs"].items()}
    coding = Coding(designs, state["edges"], pool_from)
    stage, coding, margins = STAGES[state["stage"]].read_margins(state["margins"], coding, gaps)
    copula = _read_copula(state["copula"], pool_from)
    structure = copula._structure(gaps, pool_from)
    dependence = _read_dependence(state, structure, coding)
    model = JointModel(margins, structure, dependence, read_root(state["root"], coding))
    data = Data(
        records=records.read_records(state["records"], reader.collection),
        frame=None,
        gaps=gaps,
        saved_counts=_read(Counts, state["counts"], _COUNTS),
    )
    problem = Problem(reader, coding, copula, model, stage, data, state["notes"])
    if state["future"]:
        future = Covariates(**records.read_covariates(state["future"]))
        vars(problem)["future"] = future  # its cache
    return problem


def _read_dependence(state: State, structure: Structure, coding: Coding) -> Dependence:
    if state["dependence_scaling"] is None:
        return Dependence.of(structure)
    columns = state["dependence_columns"]
    every_name = coding.design("dependence").names
    names = [every_name[j] for j in columns]
    return TauRegression(structure.free, columns, read_scaling(state["dependence_scaling"]), names)


def _write_fit(fit: Fit) -> State:
    return {
        **_write(fit, _FIT),
        "estimate": _write(fit.estimate, _ESTIMATE),
        "replicates": _write(fit.replicates, _REPLICATES),
        "search": _write(fit.search, _SEARCH),
        "covariance": working_covariance(fit),
        "check_notes": check_notes(fit),
        "contrasts": [_write(contrast, _CONTRAST) for contrast in contrasts_of_shape(fit)],
        **STAGES[fit.stage.name].write_results(fit),
    }


def _read_fit(state: State, problem: Problem) -> Fit:
    estimate = _read(Estimate, state["estimate"], _ESTIMATE)
    replicates = _read(Replicates, state["replicates"], _REPLICATES)
    search = _read(Search, state["search"], _SEARCH)
    fit = _read(
        Fit, state, _FIT, problem=problem, estimate=estimate, replicates=replicates, search=search
    )
    fit.memory[working_covariance] = state["covariance"]
    fit.memory[contrasts_of_shape] = [
        _read(Contrast, each, _CONTRAST) for each in state["contrasts"]
    ]
    if state["check_notes"] is not None:
        fit.memory[check_notes] = state["check_notes"]
    STAGES[problem.stage.name].read_results(state, fit)
    return fit
