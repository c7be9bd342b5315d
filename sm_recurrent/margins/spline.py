"""The spline margin of Royston and Parmar."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce

import numpy as np
from scipy.interpolate import CubicSpline

from sm_recurrent.core.errors import RecordError, check_count
from sm_recurrent.core.limits import MOST_SPLINE_DF, check_size
from sm_recurrent.core.numerics import Array, quantiles_of_copies, solve_increasing
from sm_recurrent.margins.base import Coefficients, Evaluation, Margin, Tiltable
from sm_recurrent.margins.spline_inverse import SplineInverse

#: Log times that lie closer than this are one time.
_TIED = 1e-8


@dataclass(frozen=True)
class Spline:
    """A Royston-Parmar margin: the log cumulative hazard is a natural cubic spline in log time.

    Parameters
    ----------
    df : int
        The number of coefficients besides ``gamma0``. The ``df + 1`` knots lie at equally
        spaced quantiles of the gap's log event times, from the first to the last. Where ties
        would make two knots coincide, each distinct time counts once. With 1 the margin is
        Weibull. At most 100. Where the fitted hazard turns negative, ``fit`` lowers that gap's
        `df` and warns.

    Examples
    --------
    >>> model = smr.DVineModel.from_formula(
    ...     "Surv(gap, event) ~ 1", smr.datasets.load_example(), groups="id",
    ...     margins=[smr.Spline(df=2), "exponential"])
    >>> model.exog_names
    ['gamma0_1', 'gamma1_1', 'gamma2_1', 'lambda_2', 'theta_1_2']
    """

    df: int = 3

    def __post_init__(self) -> None:
        object.__setattr__(self, "df", check_count("df", self.df))
        check_size({"df": self.df}, MOST_SPLINE_DF, "Lower it: 2 to 5 suit most margins.")


class SplineMargin(Margin, Tiltable):
    """A flexible margin with proportional hazards: a natural cubic spline in the log time.

    ``z = gamma0 + gamma1 log t + sum gamma[j + 1] v_j(log t)``, with
    ``v_j(x) = (x - k_j)+^3 - w (x - k_min)+^3 - (1 - w) (x - k_max)+^3``, where
    ``w = (k_max - k_j) / (k_max - k_min)``. These are nearly collinear, so the coefficients
    are instead ``z`` at the last knot and the rises from one knot to the next.

    References
    ----------
    Royston and Parmar (2002), doi:10.1002/sim.1203.
    """

    name = "spline"
    adaptive = True

    def __init__(self, df: int = 3, knots: Array | None = None) -> None:
        self.df = df
        self.parameters = tuple(f"gamma{j}" for j in range(df + 1))
        self.knots = np.linspace(-1, 1, df + 1) if knots is None else knots

    def royston_parmar_knots(self) -> Array:
        return self.knots

    def _values_at_knots(self) -> Array:
        """Each coefficient's share of ``z``, with a row for each knot."""
        values = -np.triu(np.ones((self.df + 1, self.df + 1)), 1)
        values[:, 0] = 1.0
        return values

    @cached_property
    def _cardinal(self) -> CubicSpline:
        """Each coefficient's share of ``z``, anywhere between the outer knots."""
        return CubicSpline(self.knots, self._values_at_knots(), bc_type="natural")

    @cached_property
    def _to_gamma(self) -> Array:
        """The matrix that turns the coefficients into the gammas."""
        knots = self.knots
        cubes = np.maximum(knots[:, None] - knots, 0.0) ** 3
        weight = (knots[-1] - knots[1:-1]) / (knots[-1] - knots[0])
        v = cubes[:, 1:-1] - weight * cubes[:, :1]
        textbook = np.column_stack([np.ones(len(knots)), knots, v])
        return np.linalg.solve(textbook, self._values_at_knots())

    def placed(self, y: Array) -> Margin:
        return self.placed_among(y, None)

    def placed_among(self, y: Array, copies: Array | None) -> Margin:
        levels = np.linspace(0, 1, self.df + 1)
        events = len(y) if copies is None else copies.sum()
        if events > self.df:
            if copies is None:
                knots = np.quantile(y, levels)
            else:
                knots = quantiles_of_copies(y, copies, levels)
            if np.diff(knots).min() >= _TIED:
                return SplineMargin(self.df, knots)
        ordered = np.sort(y)
        distinct = ordered[np.diff(ordered, prepend=-np.inf) >= _TIED]
        if len(distinct) <= self.df:
            raise RecordError(
                f"it has too few distinct event times for a spline with df={self.df}, which needs "
                f"{self.df + 1}: there are {len(distinct)}. Lower df with smr.Spline(df=...), or "
                "choose another margin."
            )
        return SplineMargin(self.df, np.quantile(distinct, levels))

    @cached_property
    def _pieces(self) -> Array:
        """`_cardinal`'s coefficients, by power from the cube down, coefficient and interval."""
        return np.ascontiguousarray(self._cardinal.c.swapaxes(1, 2))

    def basis(self, y: Array) -> Array:
        """Each coefficient's share of ``z`` and of its slope. The ends are straight."""
        inside = np.clip(y, self.knots[0], self.knots[-1])
        interval = self.knots[1:-1].searchsorted(inside, "right")
        x = inside - self.knots[interval]
        a, b, c, d = self._pieces.take(interval, axis=-1)
        slope = (a * (3.0 * x) + 2.0 * b) * x + c
        return np.stack([((a * x + b) * x + c) * x + d + (y - inside) * slope, slope])

    def _curve(self, basis: Array, coefficients: Coefficients) -> tuple[Array, Array]:
        z, slope = (reduce(np.add, map(np.multiply, part, coefficients)) for part in basis)
        return z, slope

    def evaluate(self, basis: Array, coefficients: Coefficients) -> Evaluation:
        z, slope = self._curve(basis, coefficients)

        def pullback(dz: Array, dslope: Array) -> Coefficients:
            ratio = dslope / slope
            return [dz * value + ratio * rise for value, rise in zip(*basis, strict=True)]

        with np.errstate(invalid="ignore", divide="ignore"):
            return z, np.log(slope), pullback

    def _inverse(self, rises: Coefficients) -> SplineInverse:
        """The inverse of the curve whose first coefficient is zero. Covariates shift only that."""
        return _spline_inverse(self, np.array([0.0, *rises]).tobytes())

    def invert(self, z: Array, coefficients: Coefficients) -> Array:
        shift, *rises = coefficients
        target = np.asarray(z - shift)
        return self._inverse(rises)(target.ravel()).reshape(target.shape)

    def invert_tilted(self, z: Array, coefficients: Coefficients, tilt: Array) -> Array:
        shift, *rises = coefficients
        untilted = self._inverse(rises)

        def curve(y: Array) -> tuple[Array, Array]:
            value, slope = untilted.curve(y)
            return value + tilt * y, slope + tilt

        return solve_increasing(curve, z - shift, untilted.guess(z - shift))

    def start(self, level: float, shape: float) -> Sequence[float]:
        return [level + shape * self.knots[-1], *(shape * np.diff(self.knots))]

    def resembling(self, curve: Callable[[Array], Array]) -> Sequence[float]:
        z = curve(self.knots)
        through = np.array([z[-1], *np.diff(z)])
        straight = np.array([z[-1], *np.diff(self.knots) * np.ptp(z) / np.ptp(self.knots)])
        # The spline through the same points may overshoot: straighten it until it does not.
        blends = (through + share * (straight - through) for share in (0, 0.03, 0.1, 0.2, 0.4, 0.7))
        return list(next((blend for blend in blends if not self.defect(blend)), straight))

    def report(self, coefficients: Coefficients, centre: Array) -> Coefficients:
        gamma = list(np.tensordot(self._to_gamma, np.array(coefficients), 1))
        return [gamma[0] - centre * gamma[1], *gamma[1:]]

    def unreport(self, reported: Coefficients, centre: Array) -> Coefficients:
        gamma = np.array([reported[0] + centre * reported[1], *reported[1:]])
        return list(np.tensordot(np.linalg.inv(self._to_gamma), gamma, 1))

    def least_slope(self, coefficients: Array) -> float:
        # From each knot to the next, the slope is 3 a x^2 + 2 b x + c. It is least at an end, or
        # where it turns.
        a, b, c, _ = self._cardinal.c @ coefficients
        width = np.diff(self.knots)
        turn = np.clip(np.divide(-b, 3 * a, out=np.zeros(self.df), where=a > 0), 0, width)
        x = np.array([np.zeros(self.df), turn, width])
        return float(((3 * a * x + 2 * b) * x + c).min())

    def defect(self, coefficients: Array) -> str | None:
        if self.least_slope(coefficients) > 0:
            return None
        return "the spline's hazard turns negative. Lower df with smr.Spline(df=...)"


@lru_cache(maxsize=256)  # every gap of a simulation asks for the same few
def _spline_inverse(margin: SplineMargin, coefficients: bytes) -> SplineInverse:
    return SplineInverse(margin.knots, margin._cardinal.c @ np.frombuffer(coefficients))
