"""Show that a long call is at work.

A call that knows how many fits it makes has a `progress_bar` that counts them. Any other says that
it is `working`, and the loops beneath it report each `step`. Only the outermost call shows a bar.
"""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

#: A bar appears once a call has lasted this many seconds.
_PATIENCE = 3.0


def is_absent(stream: Any) -> bool:
    """Tell whether a stream is missing or closed, as in a program without a console (pythonw)."""
    return stream is None or getattr(stream, "closed", False)


def _bar(wanted: bool = True, **options: Any) -> Any:
    from tqdm import tqdm

    # tqdm reads this only when it is imported, and lets the argument overrule it.
    unwanted = os.environ.get("TQDM_DISABLE", "").lower() not in ("", "0", "false", "no", "off")
    return tqdm(disable=not wanted or unwanted or is_absent(sys.stderr), **options)


class _Steps:
    """Counts the steps of one call. Most calls end before they need a bar, and never make one."""

    def __init__(self, label: str, patience: float) -> None:
        self.label = label
        self.due = time.monotonic() + patience
        self.count = 0
        self.bar: Any = None

    def add(self) -> None:
        self.count += 1
        if self.bar is not None:
            self.bar.update()
        elif time.monotonic() >= self.due:
            self.bar = _bar(desc=self.label, unit="step", initial=self.count)


_steps: ContextVar[_Steps | None] = ContextVar("steps", default=None)


def step() -> None:
    """Report a pass over some records or histories."""
    if (steps := _steps.get()) is not None:
        steps.add()


@contextmanager
def _counting(steps: _Steps) -> Iterator[None]:
    token = _steps.set(_steps.get() or steps)
    try:
        yield
    finally:
        _steps.reset(token)
        if steps.bar is not None:
            steps.bar.close()


def working(label: str) -> Any:
    """A context that shows a bar of its steps, if it lasts for more than a few seconds."""
    return _counting(_Steps(label, _PATIENCE))


@contextmanager
def progress_bar(
    label: str, total: int | None, progress: bool | None
) -> Iterator[Callable[[int], Any]]:
    """Show a bar that counts fits, and yield the function that advances it.

    If `progress` is None, the bar appears once a run has lasted a few seconds.
    """
    delay = _PATIENCE if progress is None else 0.0
    bar = _bar(progress is not False, total=total, desc=label, unit="fit", delay=delay)
    with bar, _counting(_Steps(label, patience=float("inf"))):
        yield bar.update
