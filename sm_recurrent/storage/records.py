"""The stored form of the records, and of the formula that reads and codes them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.core.numerics import ranges
from sm_recurrent.core.sample import Covariates, Sample
from sm_recurrent.core.weights import WEIGHTINGS
from sm_recurrent.core.within_gaps import NO_CHANGES, CovariateChanges
from sm_recurrent.records.cells.columns import Column
from sm_recurrent.records.cells.given import Role
from sm_recurrent.records.collection import Collection
from sm_recurrent.records.formulas.bindings import Bindings
from sm_recurrent.records.formulas.design import Design, TermColumns
from sm_recurrent.records.formulas.factors import Factor
from sm_recurrent.records.formulas.parsing import Response
from sm_recurrent.records.formulas.snapshots import Namespace
from sm_recurrent.records.formulas.transforms import OWN
from sm_recurrent.records.histories.records import Records
from sm_recurrent.records.reader import Reader
from sm_recurrent.storage.record_parts import (
    State,
    read_ending_reader,
    read_parts_of,
    read_rounding,
    write_parts_of,
    write_rounding,
)


def write_reader(reader: Reader) -> State:
    """The model's keys "response", "reader" and "roles"."""
    response = reader.response
    collection = reader.collection
    return {
        "response": {
            "label": response.label,
            "shape": response.shape,
            "times": response.times,
            "event": response.event,
        },
        "reader": {
            "formulas": dict(reader.formulas),
            "groups": reader.groups,
            "order": reader.order,
            "missing": reader.missing,
            "min_gap": reader.min_gap,
            "unit": reader.unit,
            "origin": reader.origin,
            "rounding": write_rounding(collection.rounding),
            "entry": collection.entry,
            "weights": collection.weights,
            "weighting": collection.weighting.kind,
            "ending": reader.ending.codes,
            "single_precision": reader.single_precision,
        },
        "roles": {name: _write_role(role) for name, role in reader.bindings.roles.items()},
    }


def read_reader(model: State, namespace: Namespace) -> Reader:
    left = model["response"]
    options = model["reader"]
    roles = {name: _read_role(role) for name, role in model["roles"].items()}
    return Reader(
        response=Response(
            label=left["label"], shape=left["shape"], times=left["times"], event=left["event"]
        ),
        formulas=options["formulas"],
        groups=options["groups"],
        order=options["order"],
        missing=options["missing"],
        min_gap=options["min_gap"],
        unit=options["unit"],
        origin=options["origin"],
        bindings=Bindings(roles=roles, namespace=namespace),
        collection=Collection(
            rounding=read_rounding(options["rounding"]),
            entry=options["entry"],
            weights=options["weights"],
            weighting=WEIGHTINGS[options["weighting"]],
        ),
        ending=read_ending_reader(options["ending"]),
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
    categories = (
        None if stored is None else pd.CategoricalDtype(stored["levels"], stored["ordered"])
    )
    return Role(
        need=state["need"],
        form=state["form"],
        categories=categories,
        zone=state["zone"],
        tick=state["tick"],
    )


def write_design(design: Design) -> State:
    blocks = [
        {"term": b.term, "factors": b.factors, "contrasts": b.contrasts, "names": b.names}
        for b in design.blocks
    ]
    factors = [write_factor(factor) for factor in design.factors]
    return {"factors": factors, "blocks": blocks, "dropped": design.dropped}


def read_design(state: State) -> Design:
    blocks = [
        TermColumns(
            term=b["term"], factors=b["factors"], contrasts=b["contrasts"], names=b["names"]
        )
        for b in state["blocks"]
    ]
    factors = [read_factor(factor) for factor in state["factors"]]
    return Design(factors=factors, blocks=blocks, dropped=state["dropped"])


def write_factor(factor: Factor) -> State:
    # The user's own transform is left behind, as its function is.
    states = [{"transform": OWN} if s["transform"] == OWN else s for s in factor.states]
    return {
        "code": factor.code,
        "levels": factor.levels,
        "states": states,
        "rowwise": factor.rowwise,
        "converted": factor.converted,
    }


def read_factor(state: State) -> Factor:
    return Factor(
        code=state["code"],
        levels=state["levels"],
        states=state["states"],
        rowwise=state["rowwise"],
        converted=state["converted"],
    )


def write_covariates(covariates: Covariates) -> State:
    """The keys "sizes", "designs" and "changes"."""
    changes = covariates.changes
    stored = {"record": changes.record, "time": changes.time, "designs": dict(changes.designs)}
    return {
        "sizes": covariates.sizes,
        "designs": dict(covariates.designs),
        "changes": stored if len(changes) else None,
    }


def read_covariates(state: State) -> dict[str, Any]:
    """The arguments of `Covariates`."""
    changes = NO_CHANGES
    if stored := state["changes"]:
        changes = CovariateChanges(stored["record"], stored["time"], stored["designs"])
    return {"sizes": state["sizes"], "designs": state["designs"], "changes": changes}


def write_records(records: Records | None) -> State | None:
    """The value of the model's key "records"."""
    if records is None:
        return None
    sample = records.sample
    whole = records.all_gaps
    return {
        "ids": records.ids,
        "index": records.index,
        "rows": records.rows,
        "sample": {
            **write_covariates(sample),
            "time": sample.time,
            "event": sample.event,
            "cut": sample.cut_short,
            "closed": sample.closed,
            **write_parts_of(sample),
        },
        "later_gaps": None if whole is None else _write_later_gaps(whole, sample),
        "subject_columns": {n: _write_column(c) for n, c in records.subject_columns.items()},
        "columns": {name: _write_column(column) for name, column in records.columns.items()},
        "changed_columns": {n: _write_column(c) for n, c in records.changed_columns.items()},
        "everyone": write_records(records.everyone),
        "may_lack_subjects": records.may_lack_subjects,
        "before_min_gap": records.before_min_gap,
    }


def _write_later_gaps(whole: Sample, fitted: Sample) -> State:
    """The records that max_gaps, or a missing covariate, left out."""
    last = whole.starts + fitted.sizes - 1
    differs = (whole.time[last] != fitted.time[fitted.lasts]) | (
        whole.event[last] != fitted.event[fitted.lasts]
    )
    later = whole.gap >= np.where(differs, fitted.sizes - 1, fitted.sizes).repeat(whole.sizes)
    return {
        **({"resumed": differs} if differs.any() else {}),
        "sizes": whole.sizes,
        "cut": whole.cut_short,
        "closed": whole.closed,
        "time": whole.time[later],
        "event": whole.event[later],
    }


def _read_all_gaps(state: State, fitted: Sample) -> Sample:
    sizes = state["sizes"]
    shared = np.where(state.get("resumed", False), fitted.sizes - 1, fitted.sizes)
    later = ranges(np.zeros_like(sizes), sizes) >= shared.repeat(sizes)
    kept = ranges(fitted.starts, shared)
    time = np.empty(len(later))
    event = np.empty(len(later), bool)
    time[~later] = fitted.time[kept]
    event[~later] = fitted.event[kept]
    time[later] = state["time"]
    event[later] = state["event"]
    return replace(
        fitted,
        sizes=sizes,
        designs={},
        changes=NO_CHANGES,
        time=time,
        event=event,
        cut_short=state["cut"],
        closed=state["closed"],
    )


def read_records(state: State | None, collection: Collection) -> Records | None:
    if state is None:
        return None
    arrays = state["sample"]
    later_gaps = state["later_gaps"]
    sample = Sample.of(
        **read_covariates(arrays),
        time=arrays["time"],
        event=arrays["event"],
        cut_short=arrays["cut"],
        closed=arrays["closed"],
        **read_parts_of(arrays, collection),
    )
    columns = {name: _read_column(column) for name, column in state["columns"].items()}
    return Records(
        sample=sample,
        ids=state["ids"],
        index=state["index"],
        rows=state["rows"],
        columns=columns,
        all_gaps=None if later_gaps is None else _read_all_gaps(later_gaps, sample),
        subject_columns={n: _read_column(c) for n, c in state["subject_columns"].items()},
        everyone=read_records(state["everyone"], collection),
        may_lack_subjects=state["may_lack_subjects"],
        before_min_gap=state["before_min_gap"],
        changed_columns={n: _read_column(c) for n, c in state["changed_columns"].items()},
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
