"""Write a pickle so that a failure leaves the old file whole, and read one with clear errors."""

from __future__ import annotations

import os
import pickle
import shutil
import uuid
from pathlib import Path
from typing import Any

from sm_recurrent.core.errors import warn
from sm_recurrent.storage.plain import is_unavailable, pack_names

_PROTOCOL = 4


def warn_unsaved(namespace: dict[str, Any]) -> None:
    if lost := [name for name, value in pack_names(namespace).items() if is_unavailable(value)]:
        warn(
            f"The formula uses your own {', '.join(lost)}, which cannot be saved. The loaded fit "
            "will be whole, except that it cannot predict for new data. To avoid this, compute "
            "that column in the data frame, outside the formula."
        )


def write(value: Any, target: Any) -> None:
    content = pickle.dumps(value, _PROTOCOL)
    if hasattr(target, "write"):
        target.write(content)
        return
    path = Path(os.fsdecode(target)).resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: its folder does not exist.")
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def read(source: Any, kind: type) -> Any:
    if not hasattr(source, "read"):
        with open(source, "rb") as file:
            return read(file, kind)
    name = getattr(source, "name", "The file")
    try:
        value = pickle.load(source)
    except (pickle.UnpicklingError, EOFError, LookupError, UnicodeError, ImportError) as error:
        raise ValueError(
            f"{name} is truncated, damaged, or not a saved fit ({error!r}). Restore it from a "
            "copy, or fit and save the model again."
        ) from error
    if not isinstance(value, kind):
        raise ValueError(f"{name} holds a {type(value).__name__}, not a fit of sm_recurrent.")
    return value
