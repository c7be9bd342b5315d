"""Read ``cov_kwds``: which cluster each subject belongs to."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from sm_recurrent.core.errors import RecordError, warn
from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.records.cells.table import aligned, factorize_ids, find_column
from sm_recurrent.records.histories.records import Records

_FEW_CLUSTERS = 10


def _groups(cov_type: str | None, cov_kwds: Any) -> Any:
    """A column's name or the labels, or None if the errors are not clustered."""
    options = {} if cov_kwds is None else cov_kwds
    if not isinstance(options, Mapping):
        raise TypeError(
            f'cov_kwds must be a dict, as in {{"groups": "centre"}}, not {type(options).__name__}.'
        )
    if unused := [str(key) for key in options if (cov_type, key) != ("cluster", "groups")]:
        raise ValueError(f"cov_type={cov_type!r} has no use for the cov_kwds {', '.join(unused)}.")
    groups = options.get("groups")
    if cov_type == "cluster" and not (isinstance(groups, str) or pd.api.types.is_list_like(groups)):
        raise ValueError(
            'cov_type="cluster" needs the clusters: cov_kwds={"groups": "centre"} names a column. '
            "A label for each row or subject will do too."
        )
    return groups


def _by_subject(records: Records, groups: Any) -> pd.Series | None:
    """The labels in the subjects' order, if they were given by subject."""
    if groups is None or isinstance(groups, str) or not hasattr(groups, "__len__"):
        return None
    if not len(groups) == len(records.ids) != len(records.index):
        return None
    labels = groups if isinstance(groups, pd.Series) else list(groups)
    return aligned(labels, pd.DataFrame(index=records.ids), "groups")


def cov_kwds_for(problem: Problem, subjects: Array, cov_type: str | None, cov_kwds: Any) -> Any:
    """`cov_kwds` for a subgroup: labels that were given by subject are cut down to it."""
    labels = _by_subject(problem.records, _groups(cov_type, cov_kwds))
    return cov_kwds if labels is None else {"groups": list(labels.iloc[subjects])}


def clusters_of(problem: Problem, cov_type: str, cov_kwds: Any) -> Array | None:
    """Each subject's cluster."""
    groups = _groups(cov_type, cov_kwds)
    if groups is None:
        return None
    records = problem.records
    name = groups if isinstance(groups, str) else "The cluster"
    if isinstance(groups, str):
        labels = find_column(problem.data, groups).iloc[records.rows]
    elif (own := _by_subject(records, groups)) is not None:
        labels = own.iloc[records.subject]
    else:
        labels = aligned(groups, pd.DataFrame(index=records.index), "groups").iloc[records.rows]
    codes, distinct = factorize_ids(labels, name)
    if (codes < 0).any():
        raise records.error_for(codes < 0, f"{name} is missing", "Give every subject a cluster.")
    if len(distinct) < 2:
        raise RecordError(f"{name} has a single value, and clustered errors need many clusters.")
    if len(distinct) < _FEW_CLUSTERS:
        warn(
            f"{name} has {len(distinct)} clusters, and with so few, clustered errors are far too "
            "small. Put it in the formula as a factor instead."
        )
    return records.per_subject(codes, name, "A subject must lie within one cluster.")
