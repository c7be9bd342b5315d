"""Decide what each name in a formula stands for, and how its column is to be read."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.core.errors import RecordError
from sm_recurrent.records.cells import text
from sm_recurrent.records.cells.columns import Column
from sm_recurrent.records.cells.given import Role
from sm_recurrent.records.cells.table import no_such_column
from sm_recurrent.records.formulas.parsing import bare_name, names_in
from sm_recurrent.records.formulas.scope import is_builtin
from sm_recurrent.records.formulas.snapshots import Namespace, snapshots
from sm_recurrent.records.formulas.uses import uses_in

#: A column that has several needs is read for the first of these.
_STRICTEST = ["number", "digits", "covariate", "numeric", "any", "labels", "event"]

_R_HABITS = {
    "cluster": 'Name the subjects with groups="id", and leave cluster() out.',
    "frailty": 'Name the subjects with groups="id": the copula takes the place of a frailty.',
    "strata": "Each gap has its own baseline already. For subgroups, use fit_by or TwoStageModel.",
    "factor": "Write C() for a factor.",
    "relevel": 'Write C(x, Treatment("level")) to choose the reference level.',
    "poly": "Write x + I(x ** 2) for a polynomial, or bs(x, df=4) for a spline.",
    "ns": "Write cr(x, df=3, constraints='center') for a natural spline.",
}


@dataclass(frozen=True)
class Bindings:
    """What the names in some expressions stand for: columns with their roles, or other values."""

    roles: dict[str, Role]
    namespace: Namespace


def bind(
    codes: Mapping[str, str],
    frame: pd.DataFrame,
    caller: Mapping[str, Any],
    supplied: Any = (),
    offered: Any = (),
) -> tuple[Bindings, dict[Any, Any]]:
    """Resolve the names in `codes`, which maps an expression to its role if it is a bare column.

    The package has the columns `supplied`, and for covariates those `offered`, which give way to
    the user's. The second result holds the caller's vectors, which serve as columns.
    """
    needs: dict[str, str] = {}
    own, vectors = {}, {}
    for code, bare_role in codes.items():
        names = names_in(code)
        for name in names.functions:
            if callable(caller.get(name)):
                own[name] = caller[name]
            elif not is_builtin(name):
                raise _no_such_function(name)
        for readings in names.variables:
            found = next(
                (n for n in readings if n in frame.columns or n in frame.index.names), None
            )
            root = readings[-1]
            if root in supplied:
                if found:
                    raise RecordError(
                        f"The column {root} clashes with the {root} that the package supplies to "
                        "the formula. Rename or drop the column."
                    )
                continue
            if found is None and _is_vector(caller.get(root), len(frame)):
                found, vectors[root] = root, caller[root]
            if found is not None:
                need = _need(code, found, bare_role)
                needs[found] = min(need, needs.get(found, need), key=_STRICTEST.index)
            elif root in offered and bare_role == "covariate" and root not in caller:
                continue
            elif root in offered and bare_role == "covariate" and bare_name(code):
                raise RecordError(
                    f"Your variable {root} hides the {root} that the package supplies to the "
                    "formula, and has no value for each row. Rename or delete it."
                )
            elif bare_name(code) is not None:
                raise no_such_column(readings[0], frame)
            elif root in caller:
                own[root] = caller[root]
            elif not is_builtin(root):
                raise no_such_column(readings[0], frame)
    namespace = snapshots(own, " ".join(codes))
    return Bindings({name: Role(need) for name, need in needs.items()}, namespace), vectors


def _no_such_function(name: str) -> RecordError:
    hint = f"Write np.{name}() for NumPy's." if hasattr(np, name) else "Define or import it."
    hint = _R_HABITS.get(name, hint)
    return RecordError(f"The function {name}() in the formula is not defined. {hint}")


def _need(code: str, name: str, bare_role: str) -> str:
    if bare_name(code) == name:
        return bare_role
    # Text never equals a number, so `status != 0` needs numbers, or it would hold in every row.
    kinds = [use.kind for use in uses_in(code, [name])[1]]
    need = min(kinds, key=_STRICTEST.index, default="any")
    return "number" if need == "numeric" and bare_role == "number" else need


def _is_vector(value: Any, rows: int) -> bool:
    return isinstance(value, np.ndarray | pd.Series | pd.Categorical) and value.shape == (rows,)


def check_compared_labels(codes: Iterable[str], columns: Mapping[str, Column]) -> None:
    """Refuse ``status != "censored"`` where the data spells it " Censored" throughout."""
    for code in codes:
        for name, label in names_in(code).compared:
            levels = columns[name].levels if name in columns else ()
            if isinstance(label, str) and label not in levels:
                for level in levels:
                    if isinstance(level, str) and text.likeness(level) == text.likeness(label):
                        raise RecordError(
                            f"{code} looks for {label!r}, but {name} spells it {level!r}. Use "
                            f"that spelling, or {text.TIDY_UP}."
                        )
