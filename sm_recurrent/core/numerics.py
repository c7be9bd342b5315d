"""Compute with probabilities in ways that stay accurate in both tails.

A survival probability ``u`` travels through the package as ``z = log(-log u)``, its log
cumulative hazard. Doubles resolve ``z`` where ``u`` would round to 0 or to 1.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.linalg import lapack

Array = NDArray[Any]

#: Beyond this exponent the functions below are linear to the last bit. They are evaluated at
#: the limit and continued along that line, so nothing underflows and no result is clipped.
LINEAR = 600.0

#: Added to a parameter that may be 0 in a ratio with a finite limit. It changes no digit.
NUDGE = 1e-20

#: Values worked on at a time. Temporaries of this size stay in the processor's cache.
CHUNK = 8192

_NORMAL_TAIL = 20.0
_LOG_2 = float(np.log(2))
_LOG_ROOT_2PI = 0.5 * float(np.log(2 * np.pi))
_ROOT_HALF = float(np.sqrt(0.5))
_ROOT_HALF_PI = float(np.sqrt(np.pi / 2))


def ranges(starts: Array, lengths: Array) -> Array:
    """The concatenation of ``arange(start, start + length)`` for every pair."""
    ends = lengths.cumsum()
    total = ends[-1] if len(ends) else 0
    return np.arange(total) + (starts - ends + lengths).repeat(lengths)


def find_all(keys: Array, wanted: Array) -> tuple[Array, Array]:
    """Where some sorted `keys` have each `wanted` one, and for each find its place among those."""
    if not len(keys):
        return np.zeros(0, np.intp), np.zeros(0, np.intp)
    first = keys.searchsorted(wanted)
    counts = keys.searchsorted(wanted, "right") - first
    return ranges(first, counts), np.arange(len(wanted)).repeat(counts)


def spans(total: int, size: int = CHUNK) -> Iterator[slice]:
    """Cut ``range(total)`` into slices of at most `size`."""
    size = max(size, 1)
    return (slice(start, min(start + size, total)) for start in range(0, total, size))


def sums_by(group: Array, values: Array) -> Array:
    """The rows of `values` added up within each group."""
    return np.column_stack([np.bincount(group, column) for column in values.T])


def dense(values: Array) -> Array:
    """Make a slice contiguous, before it goes to ``exp``, ``log`` or their kin.

    On a strided array, NumPy 1.26 chooses between two routines by where the output happens to
    lie in memory. They round differently, so one seed would not give one result.
    """
    return np.asarray(values, order="C")


def between(values: Array, low: float, high: float | None = None) -> bool:
    """Tell whether all values lie strictly between the limits. NaN does not."""
    if not values.ndim:
        return low < float(values) < (np.inf if high is None else high)
    if not values.size:
        return True
    # On small arrays, argmin takes a quarter of the time of min.
    if not low < values.item(values.argmin()):
        return False
    return high is None or values.item(values.argmax()) < high


def softplus(r: Array) -> tuple[Array, Array, Array]:
    """Compute ``p = log(1 + exp(r))``, ``log p`` and the derivative of ``log p``, for any `r`.

    The derivative is ``exp(r) / ((1 + exp(r)) p)``.
    """
    if between(r, -LINEAR, LINEAR):
        e = np.exp(r)
        p = np.log1p(e)
        e /= p + e * p
        return p, np.log(p), e
    low = np.maximum(r, -LINEAR)
    mid = np.minimum(low, LINEAR)
    e = np.exp(mid)
    p = np.log1p(e) + (low - mid)
    return p, np.log(p) + (r - low), e / (1.0 + e) / p


def decay(t: Array) -> Array:
    """Compute ``g(t) = (1 - exp(-t)) / t`` for ``t >= 0``, with ``g(0) = 1``."""
    minus = -1e-300 - t
    return np.expm1(minus) / minus


def log_decay(t: Array) -> Array:
    """Compute ``log g(t)`` for `t` of either sign, by ``g(-t) = exp(t) g(t)``. See `decay`."""
    return np.log(decay(np.abs(t))) + np.maximum(-t, 0.0)


def log_decay_slope(t: Array) -> Array:
    """Compute the derivative of ``log g(t)``, which is ``1 / expm1(t) - 1 / t``.

    Near 0 those terms cancel, and the series ``-1/2 + t / 12 - t**3 / 720`` takes their place.
    """
    small = np.abs(t) < 0.02
    far = np.where(small, 1.0, t)
    near = np.where(small, t, 0.0)
    series = near * (1 / 12 - near * near / 720) - 0.5
    return np.where(small, series, 1.0 / np.expm1(np.minimum(far, LINEAR)) - 1.0 / far)


def log_expm1(log_t: Array) -> Array:
    """Compute ``log(exp(t) - 1)`` from ``log t``: the inverse of the log of `softplus`."""
    t = np.exp(log_t)
    return log_t + t + np.log(decay(t))


def complement(z: Array) -> tuple[Array, Array]:
    """Compute the ``z`` of ``1 - u``, and its derivative in `z`.

    With ``x = exp(z)`` and ``u = exp(-x)``, the value is ``log H`` for ``H = -log(1 - u)``, and the
    derivative is ``-x u / ((1 - u) H)``.
    """
    if between(z, -LINEAR, 6.0):  # then H = log(1 + 1 / odds) neither overflows nor cancels
        x = np.exp(dense(z))
        odds = np.expm1(x)  # (1 - u) / u
        hazard = np.log1p(1.0 / odds)
        return np.log(hazard), -(x / odds) / hazard
    floor = np.maximum(z, -LINEAR)
    x = np.exp(floor)
    cap = np.minimum(x, LINEAR)
    u = np.exp(-cap)
    rest = -np.expm1(-cap)  # 1 - u
    hazard = (floor - z) - np.where(cap < _LOG_2, np.log(rest), np.log1p(-np.minimum(u, 0.5)))
    return np.log(hazard) - (x - cap), -(x / rest) * (u / hazard)


def _mills(q: Array) -> Array:
    """Compute Mills' ratio ``Phi(-q) / phi(q)``, which a difference of logs loses in the tails."""
    return _ROOT_HALF_PI * special.erfcx(_ROOT_HALF * q)


def to_normal(z: Array) -> tuple[Array, Array]:
    """Compute the standard normal quantile ``q`` of ``u``, and its derivative in `z`.

    The quantile comes from the log of the smaller of ``u`` and ``1 - u``. The derivative is
    ``-exp(z) u / phi(q)``.
    """
    x = np.exp(z)
    upper = x < _LOG_2
    g = decay(x)
    smaller = special.ndtri_exp(np.where(upper, z + np.log(g), -x))
    q = np.where(upper, -smaller, smaller)
    if between(q, -_NORMAL_TAIL, _NORMAL_TAIL):
        return q, -np.exp(z - x + 0.5 * q * q + _LOG_ROOT_2PI)
    return q, np.where(upper, x - 1.0 / g, -x) * _mills(-smaller)


def from_normal(q: Array) -> tuple[Array, Array]:
    """Compute the ``z`` of ``u = Phi(q)``, and the log of minus its derivative in `q`.

    These are ``z = log(-log Phi(q))`` and ``log(phi(q) / u) - z``.
    """
    size = np.abs(q)
    upper = q > 0
    smaller = np.log(-special.log_ndtr(-size))
    larger, slope = complement(smaller)
    z = np.where(upper, larger, smaller)
    if between(q, -_NORMAL_TAIL, _NORMAL_TAIL):
        return z, np.exp(z) - z - 0.5 * q * q - _LOG_ROOT_2PI
    return z, np.log(np.where(upper, -slope, 1.0) / _mills(size)) - smaller


def log_add(a: Array, b: Array) -> Array:
    """Compute ``log(exp(a) + exp(b))``. On long arrays NumPy's own takes several times as long."""
    larger = np.maximum(a, b)
    if larger.size < 256 or not between(larger, -np.inf, np.inf):
        return np.logaddexp(a, b)
    return larger + np.log1p(np.exp(np.maximum(np.minimum(a, b) - larger, -LINEAR)))


def log_sum(terms: Array) -> tuple[Array, Array]:
    """Compute the log of the sum of ``exp(terms)`` over the last axis, and each term's fraction.

    The largest term is taken out first, so that nothing overflows.
    """
    top = terms.max(axis=-1, keepdims=True)
    scaled = np.exp(terms - top)
    total = scaled.sum(axis=-1, keepdims=True)
    return (top + np.log(total))[..., 0], scaled / total


def solve_increasing(
    function: Callable[[Array], tuple[Array, Array]],
    target: Array,
    start: Array,
    precision: float = 1e-12,
) -> Array:
    """Solve ``function(x)[0] = target`` elementwise; `function` also returns its slope.

    Newton steps are kept inside a bracket. Until both of its ends are known, a step may at
    most double the distance travelled. The result is NaN where no root is found, and a target
    that is not finite is returned as it is.
    """
    x = np.array(np.broadcast_to(start, np.broadcast_shapes(np.shape(start), np.shape(target))))
    low, high = np.full(x.shape, -np.inf), np.full(x.shape, np.inf)
    reach = np.full(x.shape, 2.0)
    last_size = np.full(x.shape, np.inf)
    finite = np.isfinite(target)
    done = ~(np.isfinite(x) & finite)
    with np.errstate(all="ignore"):
        for iteration in range(200):
            value, slope = function(x)
            below = value < target
            low, high = np.where(below, x, low), np.where(below, high, x)
            step = (target - value) / slope
            size = np.abs(step)
            tolerance = precision * (1.0 + np.abs(x))
            bracketed = high - low < np.inf
            good = (x + step >= low) & (x + step <= high)
            # Steps that do not shrink are creeping along an exponential.
            longest = 0.7 * last_size
            if iteration <= 12:
                longest = np.where(bracketed, longest, reach)
            good &= (size <= longest) | (size <= tolerance)
            fallback = np.where(bracketed, 0.5 * (low + high) - x, np.where(below, reach, -reach))
            step = np.where(done, 0.0, np.where(good, step, fallback))
            x = x + step
            last_size = np.abs(step)
            reach = np.maximum(reach, 2.0 * last_size)
            done = done | (last_size <= tolerance)
            if done.all():
                break
    return np.where(finite, np.where(done, x, np.nan), target)


@cache
def keep_heap() -> None:
    """Stop glibc from returning a chunk's temporaries to the system after every evaluation.

    It keeps twice the largest block freed so far. This block is never touched, so it costs no
    memory, and without it page faults take as long as the arithmetic.
    """
    np.empty(3_000_000)


def inverse(matrix: Array, inside: Array) -> Array:
    """Invert a matrix in the parameters that are `inside` their range. A singular one gives NaN."""
    matrix = matrix.compress(inside, 0).compress(inside, 1)
    if len(matrix) and np.isfinite(matrix).all():
        *_, solution, singular = lapack.dgesv(matrix, np.eye(len(matrix)))
        if not singular:
            return solution
    return np.full(matrix.shape, np.nan)


def quantiles_of_copies(values: Array, copies: Array, levels: Array) -> Array:
    """The quantiles of values that each stand for several, as of ``values.repeat(copies)``."""
    order = values.argsort()
    ends = copies[order].cumsum()
    place = levels * (ends[-1] - 1)
    below = values[order][ends.searchsorted(np.floor(place), "right")]
    above = values[order][ends.searchsorted(np.ceil(place), "right")]
    return below + place % 1 * (above - below)
