"""The stored form of the records, and of the formula that reads and codes them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.core.sample import Deaths, Rounding, Sample, ranges
from sm_recurrent.records.cells.columns import Column
from sm_recurrent.records.cells.given import Role
from sm_recurrent.records.coding import Coding, Split
from sm_recurrent.records.collection import Collection
from sm_recurrent.records.formulas.bindings import Bindings
from sm_recurrent.records.formulas.design import Block, Design
from sm_recurrent.records.formulas.factors import Factor
from sm_recurrent.records.formulas.parsing import Response, TerminalFormula
from sm_recurrent.records.formulas.snapshots import Namespace
from sm_recurrent.records.formulas.transforms import OWN
from sm_recurrent.records.histories.records import Records
from sm_recurrent.records.reader import Reader

State = dict[str, Any]


def write_reader(reader: Reader) -> State:
    """The model's keys "response", "reader" and "roles"."""
    response, collection, terminal = reader.response, reader.collection, reader.terminal
    return {
        "response": {
            "label": response.label,
            "shape": response.shape,
            "times": response.times,
            "event": response.event,
        },
        "reader": {
            "terms": reader.terms,
            "dependence": reader.dependence,
            "groups": reader.groups,
            "order": reader.order,
            "missing": reader.missing,
            "min_gap": reader.min_gap,
            "unit": reader.unit,
            "origin": reader.origin,
            "rounding": collection.rounding and tuple(collection.rounding),
            "entry": collection.entry,
            "weights": collection.weights,
            "weighting": collection.weighting,
            "terminal": terminal and {"event": terminal.event, "terms": terminal.terms},
            "single_precision": reader.single_precision,
        },
        "roles": {name: _write_role(role) for name, role in reader.bindings.roles.items()},
    }


def read_reader(model: State, namespace: Namespace) -> Reader:
    left, options, terminal = model["response"], model["reader"], model["reader"]["terminal"]
    roles = {name: _read_role(role) for name, role in model["roles"].items()}
    return Reader(
        response=Response(
            label=left["label"], shape=left["shape"], times=left["times"], event=left["event"]
        ),
        terms=options["terms"],
        dependence=options["dependence"],
        groups=options["groups"],
        order=options["order"],
        missing=options["missing"],
        min_gap=options["min_gap"],
        unit=options["unit"],
        origin=options["origin"],
        bindings=Bindings(roles=roles, namespace=namespace),
        collection=Collection(
            rounding=options["rounding"] and Rounding(*options["rounding"]),
            entry=options["entry"],
            weights=options["weights"],
            weighting=options["weighting"],
        ),
        terminal=terminal and TerminalFormula(event=terminal["event"], terms=terminal["terms"]),
        single_precision=options["single_precision"],
    )


def _write_role(role: Role) -> State:
    dtype = role.categories
    categories = None if dtype is None else {"levels": dtype.categories, "ordered": dtype.ordered}
    return {
        "need": role.need,
        "form": role.form,
        "categories": categories,
        "zone": role.zone,
        "tick": role.tick,
    }


def _read_role(state: State) -> Role:
    stored = state["categories"]
    categories = stored and pd.CategoricalDtype(stored["levels"], stored["ordered"])
    return Role(
        need=state["need"],
        form=state["form"],
        categories=categories,
        zone=state["zone"],
        tick=state["tick"],
    )


def write_coding(coding: Coding) -> State:
    """The model's keys "margin_design", "dependence_design", "edges" and "strata"."""
    strata = coding.strata
    return {
        "margin_design": write_design(coding.margins),
        "dependence_design": write_design(coding.dependence),
        "edges": coding.edges,
        "strata": strata
        and {"factors": [_write_factor(f) for f in strata.factors], "cells": strata.cells},
    }


def read_coding(model: State, pool_from: int | None) -> Coding:
    if strata := model["strata"]:
        strata = Split(factors=[_read_factor(f) for f in strata["factors"]], cells=strata["cells"])
    return Coding(
        margins=read_design(model["margin_design"]),
        dependence=read_design(model["dependence_design"]),
        strata=strata,
        edges=model["edges"],
        pool_from=pool_from,
    )


def write_design(design: Design) -> State:
    blocks = [
        {"term": b.term, "factors": b.factors, "contrasts": b.contrasts, "names": b.names}
        for b in design.blocks
    ]
    factors = [_write_factor(factor) for factor in design.factors]
    return {"factors": factors, "blocks": blocks, "dropped": design.dropped}


def read_design(state: State) -> Design:
    blocks = [
        Block(term=b["term"], factors=b["factors"], contrasts=b["contrasts"], names=b["names"])
        for b in state["blocks"]
    ]
    factors = [_read_factor(factor) for factor in state["factors"]]
    return Design(factors=factors, blocks=blocks, dropped=state["dropped"])


def _write_factor(factor: Factor) -> State:
    # The user's own transform is left behind, as its function is.
    states = [{"transform": OWN} if s["transform"] == OWN else s for s in factor.states]
    return {
        "code": factor.code,
        "levels": factor.levels,
        "states": states,
        "rowwise": factor.rowwise,
        "converted": factor.converted,
    }


def _read_factor(state: State) -> Factor:
    return Factor(
        code=state["code"],
        levels=state["levels"],
        states=state["states"],
        rowwise=state["rowwise"],
        converted=state["converted"],
    )


def write_records(records: Records | None) -> State | None:
    """The value of the model's key "records"."""
    if records is None:
        return None
    sample, deaths, whole = records.sample, records.sample.deaths, records.all_gaps
    return {
        "ids": records.ids,
        "index": records.index,
        "rows": records.rows,
        "sample": {
            "sizes": sample.sizes,
            "exog": sample.exog,
            "dependence": sample.dependence,
            "time": sample.time,
            "event": sample.event,
            "cut": sample.cut,
            "weight": sample.weight,
            "entry": sample.entry,
            "deaths": deaths and {"time": deaths.time, "died": deaths.died, "exog": deaths.exog},
            "closed": sample.closed,
        },
        "later_gaps": whole and _write_later_gaps(whole, sample),
        "terminal_columns": {n: _write_column(c) for n, c in records.terminal_columns.items()},
        "columns": {name: _write_column(column) for name, column in records.columns.items()},
        "everyone": write_records(records.everyone),
        "may_lack_subjects": records.may_lack_subjects,
    }


def _write_later_gaps(whole: Sample, fitted: Sample) -> State:
    """The records that max_gaps, or a missing covariate, left out."""
    last = whole.starts + fitted.sizes - 1
    differs = (whole.time[last] != fitted.time[fitted.lasts]) | (
        whole.event[last] != fitted.event[fitted.lasts]
    )
    later = whole.gap >= (fitted.sizes - differs).repeat(whole.sizes)
    return {
        **({"resumed": differs} if differs.any() else {}),
        "sizes": whole.sizes,
        "cut": whole.cut,
        "closed": whole.closed,
        "time": whole.time[later],
        "event": whole.event[later],
    }


def _read_all_gaps(state: State, fitted: Sample) -> Sample:
    sizes = state["sizes"]
    shared = fitted.sizes - state.get("resumed", False)
    later, kept = ranges(0 * sizes, sizes) >= shared.repeat(sizes), ranges(fitted.starts, shared)
    time, event, blank = (
        np.empty(len(later)),
        np.empty(len(later), bool),
        np.zeros((len(later), 1, 0)),
    )
    time[~later], event[~later] = fitted.time[kept], fitted.event[kept]
    time[later], event[later] = state["time"], state["event"]
    return replace(
        fitted,
        sizes=sizes,
        exog=blank[:, 0],
        dependence=blank,
        time=time,
        event=event,
        cut=state["cut"],
        closed=state["closed"],
    )


def read_records(state: State | None, collection: Collection) -> Records | None:
    if state is None:
        return None
    arrays, deaths = state["sample"], state["sample"]["deaths"]
    sample = Sample(
        sizes=arrays["sizes"],
        exog=arrays["exog"],
        dependence=arrays["dependence"],
        time=arrays["time"],
        event=arrays["event"],
        cut=arrays["cut"],
        weight=arrays["weight"],
        weighting=collection.weighting,
        entry=arrays["entry"],
        rounding=collection.rounding,
        deaths=deaths and Deaths(time=deaths["time"], died=deaths["died"], exog=deaths["exog"]),
        closed=arrays["closed"],
    )
    columns = {name: _read_column(column) for name, column in state["columns"].items()}
    return Records(
        sample=sample,
        ids=state["ids"],
        index=state["index"],
        rows=state["rows"],
        columns=columns,
        all_gaps=state["later_gaps"] and _read_all_gaps(state["later_gaps"], sample),
        terminal_columns={n: _read_column(c) for n, c in state["terminal_columns"].items()},
        everyone=read_records(state["everyone"], collection),
        may_lack_subjects=state["may_lack_subjects"],
    )


def _write_column(column: Column) -> State:
    given = column.given
    return {
        "kind": column.kind,
        "values": column.values,
        "missing": column.missing,
        "levels": column.levels,
        "given": given if given is None or isinstance(given, np.ndarray) else pd.Index(given),
        "as_released": column.as_released,
        "zone": column.zone,
        "precision": column.precision,
    }


def _read_column(state: State) -> Column:
    given = state["given"]
    if isinstance(given, pd.Index):
        given = given.to_numpy() if given.dtype == object else given.array
    return Column(
        kind=state["kind"],
        values=state["values"],
        missing=state["missing"],
        levels=state["levels"],
        given=given,
        as_released=state["as_released"],
        zone=state["zone"],
        precision=state["precision"],
    )
