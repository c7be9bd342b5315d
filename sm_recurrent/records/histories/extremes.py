"""Find times so far from all others that they would decide the fit.

A heavy tail must not be mistaken for one. Sort the logarithms of the times from the outermost
inward, and let D(j) be the distance from the j-th to the next. In a Pareto tail the products
j D(j) are independent exponentials of one mean (Renyi's representation), whatever its index. So
the chance that one of them is over t times the mean of the next m is (1 + t / m) ** -m. Log-
logistic tails and the Weibull's lower one behave alike, and lognormal ones are lighter. The
least chance over all m counts, since a tail that is cut off by censoring shows in the first few.
"""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from sm_recurrent.core.numerics import Array
from sm_recurrent.records.cells.given import all_whole

#: Times are reported only if a Pareto tail would set them so far apart with less than this chance.
CHANCE = 1e-7
#: They are reported as a code only if it would make them one with less than this chance.
CODE_CHANCE = 1e-6
#: The tail is judged from up to this many distinct times next to the suspects, and at most half.
NEIGHBOURS = 50

# The least ratio between the suspects and the next time.
FEW_LONG = 20.0  # for a few long gaps
MANY_LONG = 1e3  # for more than 2% of the gaps, which may be those of cured subjects
SHORT = 1e4  # for short gaps
CODE = 1.5  # for a code

#: Nines as in 99, 9998 or 999.9, rows of sevens or eights, and the largest integers of a type.
_CODE = re.compile(r"99+[78]?(\.9+)?|777+|888+|32767|65535|2147483647|4294967295")
_MOST_CODES = 5


def codes(times: Array) -> Array | None:
    """Mark the times that are codes such as 99999 above all others, or return None if none is.

    A whole number near c equals c with a chance of about 1 / c, and a number with decimals
    with a hundredth of that at most. This counts for each row.
    """
    coded = None
    rest = times
    for _ in range(_MOST_CODES):
        code = rest.max(initial=0)
        if not _CODE.fullmatch(f"{code:.10g}" if code % 1 == 0 else f"{code:.7g}"):
            break
        rest = rest[rest < code]
        others = pd.unique(rest[rest > 0])
        rows = len(times) - len(rest)
        apart = code >= CODE * others.max(initial=0)
        whole = code % 1 == 0 and all_whole(others)
        coincidence = 1 / code if whole else 0.01 / code
        if apart and _chance(np.log(code), rows, np.log(others)) * coincidence**rows < CODE_CHANCE:
            coded = times >= code
    return coded


def far_out(lengths: Array) -> tuple[Array | None, Array | None]:
    """Mark the positive lengths that are far too long, and those that are far too short.

    Either result is None if there are no such lengths.
    """
    if len(lengths) < 2:
        return None, None
    # A ratio of 16 or more between neighbours leaves three powers of two in a row without a time.
    power = np.frexp(lengths)[1]
    lowest = power.min()
    occupied = np.bincount(power - lowest).nonzero()[0]
    voids = occupied[:-1][occupied[1:] - occupied[:-1] > 3]
    if not len(voids):
        return None, None
    logs = np.log(lengths)
    cuts = (voids + lowest + 1) * np.log(2)
    distinct = pd.unique(logs)
    return (
        _beyond(logs, distinct, cuts, FEW_LONG, MANY_LONG),
        _beyond(-logs, -distinct, -cuts[::-1], SHORT, SHORT),
    )


def _beyond(logs: Array, distinct: Array, cuts: Array, few: float, many: float) -> Array | None:
    """Mark the logarithms above the lowest of these cuts that parts them from the greater number.

    They must be unlikely in a Pareto tail, and exceed the next time by the ratio `few`, or by
    `many` if they are more than two and more than 2% of all.
    """
    for cut in cuts:
        others = distinct[distinct < cut]
        if 2 * len(others) > len(distinct):
            outside = logs > cut
            nearest = logs[outside].min()
            rows = int(np.count_nonzero(outside))
            ratio = few if rows <= max(2, 0.02 * len(logs)) else many
            if nearest - others.max() >= np.log(ratio) and _chance(nearest, rows, others) < CHANCE:
                return outside
    return None


def _chance(nearest: float, rows: int, others: Array) -> float:
    """Compute the chance that a Pareto tail leaves `rows` values so far above the `others`.

    All are logarithms. `nearest` is the least of those values, and the `others` are distinct: x(1)
    > x(2) > ... With r for `rows`, the chance is the least over m of

        (S(m) / (S(m) + r (nearest - x(1)))) ** m,
        S(m) = sum over j = 1, ..., m of (r + j) (x(j) - x(j + 1)).
    """
    m = min(NEIGHBOURS, len(others) // 2)
    if not m:
        return 1.0
    tail = np.sort(np.partition(others, -m - 1)[-m - 1 :])[::-1]
    used = np.arange(1, m + 1)
    total = ((rows + used) * (tail[:-1] - tail[1:])).cumsum()
    return float(((total / (total + rows * (nearest - tail[0]))) ** used).min())
