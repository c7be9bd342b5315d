"""Define the package's errors and warnings, and check simple arguments."""

from __future__ import annotations

import importlib
import numbers
import os
import reprlib
import sys
import warnings
from collections.abc import Collection, Iterable, Sequence
from types import FrameType, ModuleType
from typing import Any

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep

REMOVED = (
    "This needs the fitted records, which remove_data has taken out. Refit the model, or save it "
    "without remove_data."
)


class RecordError(ValueError):
    """The records cannot be used. The message names the cause and the remedy.

    Attributes
    ----------
    subjects : list
        The ids of all offending subjects. Empty if the fault is not with particular ones.

    Examples
    --------
    >>> data = smr.datasets.load_example()
    >>> data.loc[0, "gap"] = -1.0
    >>> try:
    ...     smr.DVineModel.from_formula("Surv(gap, event) ~ 1", data, groups="id")
    ... except smr.RecordError as error:
    ...     print(error.subjects)
    [1]
    """

    def __init__(self, message: str, subjects: Iterable[Any] = ()) -> None:
        super().__init__(message)
        self.subjects = list(subjects)


class UnavailableError(ValueError, AttributeError):
    """This fit lacks what is asked for. To ``hasattr``, such a property is simply absent."""


class NotApplicableError(NotImplementedError, AttributeError):
    """A member of statsmodels' means nothing for this kind of fit. To ``hasattr``, it is absent."""


class DataWarning(UserWarning):
    """The records were used, but in a way that the analyst should know of."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn, pointing at the first line outside the package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and (
        frame.f_code.co_filename.startswith(_PACKAGE)
        or frame.f_globals.get("__name__") == "functools"
    ):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def first_few(values: Iterable[Any], most: int = 5) -> str:
    """List values for a message: ``1, 2, 3, 4, 5 and 7 more``."""
    values = list(values)
    shown = ", ".join(repr(str(v)) if isinstance(v, str) else str(v) for v in values[:most])
    return shown if len(values) <= most else f"{shown} and {len(values) - most} more"


def brief(value: Any) -> str:
    """Show a value in a message, cut short if it is long."""
    return repr(value) if isinstance(value, str) and len(value) < 100 else reprlib.repr(value)


def counted(number: int, noun: str) -> str:
    """Put a number before its noun, as in ``1 record`` or ``3 records``."""
    if number == 1:
        return f"{number} {noun}"
    return f"{number} {noun}s"


def check_choice(name: str, value: Any, valid: Collection[str]) -> str:
    """Return `value` if it is one of `valid`, else raise an error that lists them."""
    if not isinstance(value, str) or value not in valid:
        raise ValueError(f"Unknown {name} {brief(value)}. Choose from: {', '.join(valid)}.")
    return value


def check_count(name: str, value: Any, least: int = 1) -> int:
    """Return `value` if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {brief(value)}.")
    return int(value)


def check_alpha(alpha: Any) -> float:
    """Return the significance level if it is one."""
    if not isinstance(alpha, numbers.Real) or not 0 < float(alpha) < 1:
        raise ValueError(f"alpha must lie between 0 and 1 (0.05 gives 95%), not {brief(alpha)}.")
    return float(alpha)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or name the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"This needs {package}. Install the '{extra}' extra, sm_recurrent[{extra}], "
            f"or run: pip install {package}"
        ) from error


def in_words(items: Sequence[str], conjunction: str = "and") -> str:
    """A list as "a, b and c"."""
    *others, last = items
    return f"{', '.join(others)} {conjunction} {last}" if others else last
