"""The table of a model's parameters.

Users see a parameter on its *natural* scale, such as a Weibull's rho. Its link, such as the
logarithm, frees it of the natural scale's limits. The optimiser's *working* scale is the link
scale with the times and covariates centred and rescaled, so that units change no fit. A vector on
the working scale is a *point*. Several points may be given at once, as the rows of a matrix.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample


class Link(NamedTuple):
    """A link function, its inverse, and the derivative of that inverse."""

    function: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    slope: Callable[[Array], Array]


LINKS = {
    "identity": Link(np.positive, np.positive, np.ones_like),
    "log": Link(np.log, np.exp, np.exp),
    # For a copula's theta: linear near independence, and logarithmic far from it.
    "asinh": Link(np.arcsinh, np.sinh, np.cosh),
    # For a theta that ends at 1, such as a correlation.
    "atanh": Link(np.arctanh, np.tanh, lambda w: np.cosh(w) ** -2.0),
}


class Parameter(NamedTuple):
    """One row of the table. The natural value is ``origin + unit * inverse_link(w)``."""

    name: str
    #: "baseline", "slope" or "shape" for the gaps' margins, "terminal baseline" or "terminal slope"
    #: for the terminal event's, and "theta", "tau intercept" or "tau slope" for a copula.
    role: str
    #: The gap of a baseline, counted from 0, or the edge of a theta or an intercept.
    owner: Any = None
    link: str = "identity"
    #: The natural value that a summary tests. A baseline has none.
    null: float = np.nan
    #: The bounds on the working scale. A lower bound of 0 is independence.
    lower: float = -np.inf
    upper: float = np.inf
    origin: float = 0.0
    unit: float = 1.0

    def natural(self, linked: Array) -> Array:
        return self.origin + self.unit * LINKS[self.link].inverse(linked)

    def slope(self, linked: Array) -> Array:
        return self.unit * LINKS[self.link].slope(linked)


class Parameters:
    """The rows of the table, and its columns as arrays."""

    def __init__(self, rows: Sequence[Parameter]) -> None:
        self.rows = list(rows)
        self.names = [row.name for row in rows]
        self.null = np.array([row.null for row in rows], float)
        self.lower = np.array([row.lower for row in rows], float)
        self.upper = np.array([row.upper for row in rows], float)
        self._origin = np.array([row.origin for row in rows], float)
        self._unit = np.array([row.unit for row in rows], float)
        links = np.array([row.link for row in rows], str)
        self.positive = links == "log"
        self._by_link = [(LINKS[name], (links == name).nonzero()[0]) for name in set(links)]

    def __len__(self) -> int:
        return len(self.rows)

    def where(self, *roles: str, owner: Any = None) -> list[int]:
        """The positions of the parameters in these roles; with `owner`, of its own alone."""
        rows = enumerate(self.rows)
        return [i for i, row in rows if row.role in roles and owner in (None, row.owner)]

    def on_boundary(self, point: Array) -> Array:
        """Which parameters are at independence where that ends their range."""
        return (point == 0) & (self.lower == 0)

    def _apply(self, member: str, values: Array) -> Array:
        """Apply to each parameter's value this `member` of its `Link`."""
        if len(self._by_link) == 1:
            link, _ = self._by_link[0]
            return getattr(link, member)(np.ascontiguousarray(values))
        out = np.empty_like(values)
        for link, positions in self._by_link:
            out[..., positions] = getattr(link, member)(values.take(positions, axis=-1))
        return out

    def linked(self, natural: Array) -> Array:
        """From the natural scale to the link scale."""
        return self._apply("function", (natural - self._origin) / self._unit)

    def natural(self, linked: Array) -> Array:
        """From the link scale to the natural scale."""
        return self._origin + self._unit * self._apply("inverse", linked)

    def slope(self, linked: Array) -> Array:
        """The derivative of `natural`, parameter by parameter."""
        return self._unit * self._apply("slope", linked)


class Regression(NamedTuple):
    """A design's rows as a block uses them: each is in a `group` with an intercept of its own."""

    matrix: Array
    group: Array
    groups: int


class Block:
    """Some rows of the table: those of margins or of a copula, the gaps' or the root's.

    Its methods take its own part of a point. By default the working scale is the link scale.
    """

    rows: list[Parameter]
    #: Its rows stand together, but for this many of its last ones, which end the table.
    trailing = 0

    def check(self, sample: Sample) -> None:
        """Raise a `RecordError` unless the sample determines these parameters."""

    def regressions(self, sample: Sample) -> dict[str, Regression]:
        """The designs on which it has slopes, by their names."""
        return {}

    def unscaled(self, point: Array) -> Array:
        """From the working scale to the link scale. Complex numbers must pass through."""
        return point

    def scaled(self, linked: Array) -> Array:
        """The inverse of `unscaled`."""
        return linked

    def loading(self, direction: Array) -> Array:
        """How far a working direction moves each named parameter, on comparable scales."""
        return direction

    def defect(self, point: Array, free: Array, sample: Sample) -> str | None:
        """Why the parameters marked as `free` give the sample's subjects no distribution, if so."""
        return None
