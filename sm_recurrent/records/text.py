"""Read numbers and dates that reach us as text, where there is only one way to read them."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from sm_recurrent.core.numerics import Array

#: These are missing in any column. "NA" or "none" may be a real level of a factor.
BLANKS = frozenset(["", "."])
#: These are missing among numbers, dates and event codes.
PLACEHOLDERS = BLANKS | {"na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "-", "?"}

_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?)", re.ASCII)
_GROUPED = r"[+-]?([1-9]\d{{0,2}}([{0} ']\d{{3}})+|\d*)([{1}]\d+)?(e[+-]?\d+)?"
_CONVENTIONS = {
    decimal: (re.compile(_GROUPED.format(group, decimal), re.ASCII), group)
    for decimal, group in ((".", ","), (",", "."))
}
_ISO = re.compile(r"\d{4}-\d\d-\d\d([t ]\d\d:\d\d(:\d\d(\.\d+)?)?(z|[+-]\d\d:?\d\d)?)?")
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_DATE = re.compile(rf"\d+[-/.]\d+[-/.]\d+.*|.*\d.*({_MONTH}).*\d.*|({_MONTH})\D*\d+\D+\d+.*")
_NUMBER_LIKE = re.compile(r"[^\w]{0,2}\d[\d.,' ]*(e[+-]?\d+)?\D{0,8}")


def tidy(text: str) -> str:
    """Lower case, without surrounding space, and with typographic signs made plain."""
    return " ".join(text.split()).replace("\N{MINUS SIGN}", "-").lower()


def number_readings(texts: list[str]) -> list[Array]:
    """The distinct ways to read all of these tidy texts as numbers."""
    if all(_PLAIN.fullmatch(text) for text in texts):
        return [np.array([float(text) for text in texts])]
    readings: list[Array] = []
    for decimal, (pattern, group) in _CONVENTIONS.items():
        if all(pattern.fullmatch(text) for text in texts):
            plain = [re.sub(f"[{group} ']", "", text).replace(decimal, ".") for text in texts]
            if all(_PLAIN.fullmatch(text) for text in plain):
                reading = np.array([float(text) for text in plain])
                if not (readings and np.array_equal(readings[0], reading)):
                    readings.append(reading)
    return readings


def is_number(text: str) -> bool:
    return bool(number_readings([text]))


def looks_numeric(text: str) -> bool:
    """A number, perhaps with a sign, a currency or a unit attached."""
    return bool(_NUMBER_LIKE.fullmatch(text))


def looks_like_date(text: str) -> bool:
    return bool(_DATE.fullmatch(text))


def iso_dates(texts: list[str]) -> pd.DatetimeIndex | None:
    """The dates, if all are valid ISO dates, and all or none have a time zone."""
    matches = [_ISO.fullmatch(text) for text in texts]
    zoned = {bool(match.group(4)) if match else None for match in matches}
    if zoned not in ({True}, {False}):
        return None
    try:
        return pd.to_datetime([t.upper() for t in texts], format="ISO8601", utc=True in zoned)
    except ValueError:
        return None


def near_duplicates(labels: Iterable[object]) -> list[list[object]]:
    """Groups of labels that differ only in case or surrounding spaces."""
    labels = list(labels)
    keys = [str(label).strip().casefold() for label in labels]
    if len(set(keys)) == len(keys):
        return []
    groups: dict[str, list[object]] = {}
    for key, label in zip(keys, labels, strict=True):
        groups.setdefault(key, []).append(label)
    return [group for group in groups.values() if len(group) > 1]
