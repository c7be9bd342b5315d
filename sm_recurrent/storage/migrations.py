"""Turn the state of each earlier format into that of the next."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.core.precision import DOUBLE
from sm_recurrent.records.cells.dates import tick_of, zone_name
from sm_recurrent.records.formulas.parsing import columns_used
from sm_recurrent.records.formulas.transforms import OWN
from sm_recurrent.storage.extensions import margins_from_format_3
from sm_recurrent.storage.plain import pack, unpack

State = dict[str, Any]


def _from_format_1(state: State) -> State:
    model = _model_from_1(unpack(state["model"]))
    fit = unpack(state["fit"])
    model |= {"counts": {**model["counts"], "deaths": None}, "terminal": None}
    fit = fit and {**fit, "method": "newton", "check_notes": None}
    return {**state, "format": 2, "model": pack(model), "fit": pack(fit)}


def _model_from_1(model: State) -> State:
    """The unpacked model of format 1, with its formulas and records as format 2 has them."""
    roles = {
        name: {"need": need, "form": "converted", "categories": None}
        for name, need in model["roles"].items()
    }
    unset = dict.fromkeys(["rounding", "entry", "weights", "weighting", "terminal"])
    model = {**model, "roles": roles, "reader": {**model["reader"], **unset}}
    for key in "margin_design", "dependence_design", "strata":
        if model[key]:
            factors = [
                {**factor, "states": list(map(_state_from_1, factor["states"])), "converted": True}
                for factor in model[key]["factors"]
            ]
            model[key] = {**model[key], "factors": factors}
    if records := model["records"]:
        columns = {
            name: {**column, "given": None, "as_released": True}
            for name, column in records["columns"].items()
        }
        sample: State = {**records["sample"], "weight": None, "entry": None, "deaths": None}
        # Whether max_gaps left records out is not known, unless no history reached its last event.
        sizes = sample["sizes"]
        lasts = sample["sizes"].cumsum() - 1
        none = {
            "sizes": sizes,
            "cut": sample["cut"],
            "time": np.zeros(0),
            "event": np.zeros(0, bool),
        }
        later = None if (sample["event"][lasts] & (sizes == model["gaps"])).any() else none
        new = {"sample": sample, "columns": columns, "later_gaps": later, "terminal_columns": {}}
        model["records"] = {**records, **new}
    return model


#: Format 1 holds patsy's attributes, and no name. Each transform's attributes, with our keys.
_STATES_OF_1: dict[str, dict[str, str | None]] = {
    "center": {"_sum": "sum", "_count": "count"},
    "standardize": {"current_n": "count", "current_mean": "mean", "current_M2": "squares"},
    "bs": {"_degree": "degree", "_all_knots": "knots"},
    "cr": {"_name": None, "_cyclic": None, "_all_knots": "knots", "_constraints": "constraints"},
    "te": {"_constraints": "constraints"},
}


def _state_from_1(attributes: State) -> State:
    for name, keys in _STATES_OF_1.items():
        if attributes.keys() == keys.keys():
            learnt = {key: attributes[attribute] for attribute, key in keys.items() if key}
            return {"transform": "cc" if attributes.get("_cyclic") else name, **learnt}
    return {"transform": OWN}


def _from_format_2(state: State) -> State:
    """Format 2 knows of no closed follow-up, and holds no subject outside the fit. The time zones
    and units of its dates can be read off its records, if it has any."""
    model = unpack(state["model"])
    model["reader"]["single_precision"] = False
    records = model["records"]
    columns = {**records["terminal_columns"], **records["columns"]} if records else {}
    for name, role in model["roles"].items():
        role |= _clock_from_2(name, columns.get(name), model)
    if records:
        for column in (*records["terminal_columns"].values(), *records["columns"].values()):
            column |= {"zone": None, "precision": DOUBLE}
        for histories in filter(None, [records["sample"], records["later_gaps"]]):
            histories["closed"] = None
        missing = any("Missing values in" in note for note in model["notes"])
        held = (records["later_gaps"] or records["sample"])["sizes"].sum()
        lacking = missing and bool(held < len(records["index"]))
        records |= {"everyone": None, "may_lack_subjects": lacking}
    return {**state, "format": 3, "model": pack(model)}


def _clock_from_2(name: str, column: State | None, model: State) -> State:
    """A column's zone and unit. Text and converted columns were read in UTC, and stay so."""
    unknown = {"zone": None, "tick": None}
    if column is None or column["as_released"]:
        return unknown
    if column["kind"] != "utc":
        return {"zone": None, "tick": tick_of(column["values"])}
    designs = [model[key] for key in ("margin_design", "dependence_design", "strata")]
    designs.append(model["terminal"] and model["terminal"]["design"])
    factors = [factor for design in filter(None, designs) for factor in design["factors"]]
    converted = any(f["converted"] and columns_used(f["code"], {name: None}) for f in factors)
    if converted or not isinstance(column["given"], pd.DatetimeIndex):
        return unknown
    return {"zone": zone_name(column["given"].tz), "tick": None}  # their unit was not stored


def _from_format_3(state: State) -> State:
    """Format 3 has a key for each design, and holds families and margins by their names alone."""
    model = unpack(state["model"])
    reader = model["reader"]
    terminal = model.pop("terminal")
    strata = model.pop("strata")
    formulas = {"margins": reader.pop("terms"), "dependence": reader.pop("dependence")}
    designs = {"margins": model.pop("margin_design"), "dependence": model.pop("dependence_design")}
    model["root"] = None
    reader["ending"] = ()
    if of_terminal := reader.pop("terminal"):
        formulas["terminal"] = of_terminal["terms"]
        designs["terminal"] = terminal["design"]
        reader["ending"] = (of_terminal["event"],)
        margin = _margins_from_3(terminal["margin"])
        model["root"] = {"kind": "terminal", "margin": margin, "family": terminal["family"]}
    reader["formulas"] = {name: terms for name, terms in formulas.items() if terms is not None}
    model["designs"] = {name: design for name, design in designs.items() if design["factors"]}
    weights = model.pop("weights")
    if strata:
        model |= {"stage": "two-stage", "margins": {"weights": weights, **strata}}
    else:
        model |= {"stage": "one-stage", "margins": _margins_from_3(model["margins"])}
    if records := model["records"]:
        names = ["margins"] if strata else list(model["designs"])
        if model["future"]:
            _designs_from_3(model["future"], names, records["sample"]["deaths"])
        _records_from_3(records, names)
    return {**state, "format": 4, "model": pack(model)}


def _margins_from_3(margins: State) -> State:
    families = margins_from_format_3(margins["families"], margins["knots"])
    return {"families": families, "centres": margins["centres"], "scaling": margins["scaling"]}


def _designs_from_3(covariates: State, names: list[str], deaths: State | None) -> None:
    """Put the matrices under their names. The terminal event's had one row a subject."""
    matrices = {"margins": covariates.pop("exog"), "dependence": covariates.pop("dependence")}
    if deaths:
        matrices["terminal"] = deaths["exog"].repeat(covariates["sizes"], axis=0)
    covariates["designs"] = {name: matrices[name] for name in names}


def _records_from_3(records: State, names: list[str]) -> None:
    sample = records["sample"]
    _designs_from_3(sample, names, sample["deaths"])
    records["subject_columns"] = records.pop("terminal_columns")
    for histories in filter(None, [sample, records["later_gaps"]]):
        if histories["closed"] is None:
            histories["closed"] = np.zeros(len(histories["sizes"]), bool)
    if records["everyone"]:
        _records_from_3(records["everyone"], [])


def _from_format_4(state: State) -> State:
    """Format 4 does not say whether a search chose the model."""
    fit = unpack(state["fit"])
    return {**state, "format": 5, "fit": pack(fit and {**fit, "search": None})}


def _from_format_5(state: State) -> State:
    """Format 5 has no shape, no mended fit, no caution on replicates, and no gap as it was before
    `min_gap` raised it."""
    model = unpack(state["model"])
    if model["stage"] == "one-stage":
        model["margins"]["shape"] = None
    records = model["records"]
    while records:
        records["before_min_gap"] = None
        records = records["everyone"]
    fit = unpack(state["fit"])
    if fit:
        fit["contrasts"] = []
    if fit and fit["search"]:
        fit["search"]["mended"] = []
    if fit and fit["replicates"]:
        fit["replicates"]["caution"] = None
    return {**state, "format": 6, "model": pack(model), "fit": pack(fit)}


def _from_format_6(state: State) -> State:
    """Format 6 has no covariate that changes within a gap."""
    model = unpack(state["model"])
    if model["future"]:
        model["future"]["changes"] = None
    records = model["records"]
    while records:
        records["sample"]["changes"] = None
        records["changed_columns"] = {}
        records = records["everyone"]
    return {**state, "format": 7, "model": pack(model)}


#: For each earlier format, the function that turns its state into the next format's.
MIGRATIONS: dict[int, Callable[[State], State]] = {
    1: _from_format_1,
    2: _from_format_2,
    3: _from_format_3,
    4: _from_format_4,
    5: _from_format_5,
    6: _from_format_6,
}
