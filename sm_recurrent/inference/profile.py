"""Profile-likelihood intervals, and the likelihood-ratio tests of which they are the inverse.

The profile of a quantity is the highest log-likelihood among the parameters that give it a certain
value. Its *root* there is ``sqrt(2 (llf - profile))``. An interval ends where the root reaches the
normal quantile.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sm_recurrent.copulas.structure import Edge
from sm_recurrent.core.errors import check_choice, warn
from sm_recurrent.core.numerics import Array
from sm_recurrent.estimation.constrained import Constrained, Quantity
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.estimation.maxima import HIGHER, other_starts, why_failed
from sm_recurrent.estimation.optimizer import Box, Optimum, maximize
from sm_recurrent.inference.uncertainty import critical
from sm_recurrent.likelihood.log_likelihood import Likelihood

#: A limit that is not found this far from the estimate, on the working scale, is infinite.
_FARTHEST = 25.0
#: Once the root is this close to its target, one Newton step ends the search for a limit.
_CLOSE = 1e-3
_MOST_STEPS = 60


class Profiles:
    """The profiles of one fit."""

    def __init__(self, fit: Fit) -> None:
        _check(fit)
        self.fit, self.likelihood = fit, Likelihood(fit.model, fit.sample)
        with np.errstate(all="ignore"):
            self.information = fit.estimator.sensitivity(fit.estimate)
            # On the boundary of a range, the curvature can have either sign.
            if len(fit.point) and not np.linalg.eigvalsh(self.information)[0] > 0:
                self.information = self.likelihood.with_outer(fit.point)[2]
            self.rivals = self._rivals()

    def _rivals(self) -> list[Optimum]:
        """The likelihood's other maxima, sought wherever a fit seeks them. In thin data an
        interval may reach over one."""
        fit, free = self.fit, np.arange(len(self.fit.point))
        box = Box(fit.parameters.lower, fit.parameters.upper, free)
        found = [Optimum(fit.point, fit.estimate.llf, "converged")]
        for start in other_starts(fit.model, fit.sample, found[0], free, True):
            other = maximize(self.likelihood, start, box, _patience(free), certify=False)
            # A maximum at perfect dependence is no estimate, and no rival of one.
            sound = other.status == "converged" and not why_failed(fit.model, other, free, 0)
            if sound and all(abs(other.value - each.value) > HIGHER for each in found):
                found.append(other)
        return found[1:]

    def intervals(self, positions: Sequence[int], alpha: float) -> Array:
        """The lower and upper limits of these parameters, on the natural scale."""
        fit, table = self.fit, self.fit.parameters
        limits = np.tile(fit.linked, (2, 1))
        for i in positions:
            limits[:, i] = self._of_parameter(i).interval(alpha)
        with np.errstate(all="ignore"):
            return table.natural(limits)[:, list(positions)]

    def _of_parameter(self, i: int) -> _Profile:
        fit, row = self.fit, self.fit.parameters.rows[i]
        return _Profile(self, row.name, lambda w: fit.model.linked(w)[..., i], row.lower, row.upper)

    def of_tau(self, edge: Edge, alpha: float, design: Array | None) -> Array:
        """The limits of an edge's tau and the p-value of independence: three rows, with a column
        for each row of `design`, or one for the mean covariates."""
        table = self.fit.parameters
        if not (own := table.where("theta", owner=edge)):
            rows = [None] if design is None else design[:, self.fit.model.dependence.columns]
            return np.array([self._of_regressed_tau(edge, alpha, row) for row in rows]).T
        profile, linked = self._of_parameter(own[0]), np.tile(self.fit.linked, (2, 1))
        linked[:, own[0]] = limits = profile.interval(alpha)
        with np.errstate(all="ignore"):
            tau = edge.family.tau(table.natural(linked)[:, own[0]])[0]
        # A higher theta is a lower tau in the families that have negative dependence alone.
        order = slice(None, None, 1 if edge.tau_range[1] > 0 else -1)
        tau = np.where(np.isinf(limits[order]), edge.tau_range, tau[order])
        return np.array([[*tau + 0.0, profile.pvalue()]]).T

    def _of_regressed_tau(self, edge: Edge, alpha: float, row: Array | None) -> list[float]:
        """With `dependence`, the quantity is the logit of tau's position in its range."""
        model, table = self.fit.model, self.fit.parameters
        (intercept,), slopes = table.where("tau intercept", owner=edge), table.where("tau slope")

        def logit(point: Array) -> Array:
            if row is None:
                return point[..., intercept]
            linked = model.linked(point)
            return linked[..., intercept] + linked[..., slopes] @ row

        profile, (low, high) = _Profile(self, f"tau of {edge.label}", logit), edge.tau_range
        limits = low + (high - low) * special.expit(profile.interval(alpha))
        # No finite logit makes a one-sided family independent, so there is no such test.
        return [*limits, np.nan if edge.one_sided else profile.pvalue()]


def profiles_for(fit: Fit, method: str) -> Profiles | None:
    """The fit's profiles, if `method` asks for them."""
    profile = check_choice("method", method, ("wald", "profile")) == "profile"
    return Profiles(fit) if profile else None


def _patience(free: Array) -> int:
    """The most iterations of one climb."""
    return 150 + 2 * len(free)


def _check(fit: Fit) -> None:
    if not fit.maximises_likelihood:
        raise ValueError(
            "Profile intervals need a global one-stage fit: only that maximises a likelihood. For "
            "a sequential or two-stage fit, use the default intervals, or those of bootstrap()."
        )
    fit.needs_likelihood(
        "it has no profile intervals", "the default intervals, which are robust, or bootstrap()"
    )
    if fit.estimate.failure:
        raise ValueError(
            f"A fit that did not converge has no profile intervals: {fit.estimate.failure}."
        )
    if fit.cov_type in ("HC0", "cluster") or fit.clusters is not None:
        warn(
            "Profile intervals make no use of the robust covariance, nor of any clusters. To "
            "allow for those, use the default intervals, or those of bootstrap()."
        )


def root_toward_boundary(at_boundary: float, alpha: float) -> float:
    """The root at which an interval ends on the side of independence, in a one-sided family.

    The test of a value rejects for estimates far above it and for those far below, and near the
    boundary there is little room below. With the root `r` at a value that lies ``m = at_boundary -
    r`` standard errors from the boundary, the p-value is ``Phi(-r) + Phi(-s)``, where ``s = r`` if
    ``m >= r``, and otherwise ``s = (r^2 + m^2) / (2 m)``. At the boundary itself that is the
    one-sided p-value. So the interval leaves out independence just if that is below `alpha`.
    """
    usual = float(critical(alpha)[1])
    if at_boundary >= 2 * usual:
        return usual
    if at_boundary == 0 or special.ndtr(-at_boundary) >= alpha:
        return np.inf

    def excess(r: float) -> float:
        m = max(at_boundary - r, 1e-12)
        return special.ndtr(-r) + special.ndtr(-r if m >= r else -(r * r + m * m) / (2 * m)) - alpha

    return float(optimize.brentq(excess, 0.0, at_boundary))


class _Step(NamedTuple):
    """The profile at a `shift` from the estimate: its root, that root's slope, and its point."""

    shift: float
    root: float
    slope: float
    point: Array


class _Profile:
    """The profile of one quantity, which lies between `lower` and `upper`.

    The quantity is 0 under the hypothesis. A `lower` of 0 makes that its boundary.
    """

    def __init__(
        self,
        profiles: Profiles,
        name: str,
        function: Callable[[Array], Array],
        lower: float = -np.inf,
        upper: float = np.inf,
    ) -> None:
        self.fit, self.likelihood, self.name = profiles.fit, profiles.likelihood, name
        self.rivals = profiles.rivals
        point, self.lower, self.upper = self.fit.point, lower, upper
        self.quantity = quantity = Quantity(function, point)
        self.estimate, gradient = float(function(point)), quantity.gradient(point)
        self.farthest = _FARTHEST * float(np.linalg.norm(gradient))
        self.guess = quantity.reduced(point, profiles.information)[
            np.ix_(quantity.free, quantity.free)
        ]
        # Were the log-likelihood quadratic, the parameters would move along this line.
        moving = ~self.fit.on_boundary | (gradient != 0)
        self.line = np.zeros(len(point))
        self.line[moving] = np.linalg.lstsq(
            profiles.information[np.ix_(moving, moving)], gradient[moving], rcond=None
        )[0]
        variance = max(float(gradient @ self.line), 1e-300)
        self.se, self.line = variance**0.5, self.line / variance
        self.top = _Step(0.0, 0.0, np.nan, point)
        self._null_root: float | None = None
        self._warned = False

    def interval(self, alpha: float) -> Array:
        below = above = float(critical(alpha)[1])
        if self.lower == 0 and not np.isnan(self.null_root()):
            below = root_toward_boundary(self.null_root(), alpha)
        with np.errstate(all="ignore"):
            lower = 0.0 if below == np.inf else self._limit(-1, below)
            return np.array([lower, self._limit(1, above)])

    def pvalue(self) -> float:
        """The likelihood-ratio test of 0, which is one-sided if that is the boundary."""
        root = self.null_root()
        return float((1 if self.lower == 0 and root > 0 else 2) * special.ndtr(-root))

    def null_root(self) -> float:
        if self._null_root is None:
            with np.errstate(all="ignore"):
                self._null_root = self._root_at(-self.estimate)
        return self._null_root

    def _root_at(self, goal: float) -> float:
        """The root at a shift that may be large. After a failure, it is reached in stages."""
        known, shift = self.top, goal
        for _ in range(_MOST_STEPS):
            if known.shift == goal:
                root = (self._elsewhere(known) or known).root if goal else 0.0
                return root if root**2 > 1e-7 else 0.0  # the optimiser's tolerance
            if found := self._step(shift, known):
                known, shift = found, goal
            else:
                shift = (known.shift + shift) / 2
        return self._give_up("its p-value")

    def _limit(self, side: int, target: float) -> float:
        """Where the root reaches `target` on one side, by Newton's method within a bracket."""
        bound = self.upper if side > 0 else self.lower
        room = min(abs(bound - self.estimate), self.farthest)
        inner, outer = self.top, np.inf
        distance = min(target * self.se, room, self.farthest / 10)
        for _ in range(_MOST_STEPS):
            found = self._step(side * distance, inner)
            if found and found.root > target - _CLOSE:
                # A jump in the profile closes the bracket, without the root at its target.
                jump = distance - abs(inner.shift) < 1e-6 * distance
                if found.root < target + _CLOSE or jump:
                    if (higher := self._elsewhere(found)) is None:
                        last = 0.0 if jump else (target - found.root) / found.slope
                        return min(max(self.estimate + found.shift + last, self.lower), self.upper)
                    found, outer = higher, np.inf
            if found and found.root < target:
                if distance >= room:
                    return 0.0 if bound == 0 else side * np.inf
                inner = found
            else:
                outer = distance
            newton = side * (found.shift + (target - found.root) / found.slope) if found else np.nan
            near = abs(inner.shift)
            if outer == np.inf:
                distance = min(newton if near < newton < 3 * near else 3 * near, room)
            else:
                distance = newton if near < newton < outer else (near + outer) / 2
        return self._give_up(f"its {'upper' if side > 0 else 'lower'} limit")

    def _held(self, shift: float) -> Constrained:
        return Constrained(self.likelihood, self.quantity, self.estimate + shift)

    def _step(self, shift: float, known: _Step) -> _Step | None:
        """The profile at `shift`, climbing from near a `known` step. None if the climb fails."""
        table = self.fit.parameters
        line = (known.point - self.top.point) / known.shift if known.shift else self.line
        starts = np.clip([self.top.point + shift * line, known.point], table.lower, table.upper)
        heights = np.nan_to_num(self._held(shift).evaluate(starts)[0], nan=-np.inf)
        return self._climbed(shift, starts[heights.argmax()], self.guess)

    def _climbed(self, shift: float, point: Array, guess: Array | None) -> _Step | None:
        table, free = self.fit.parameters, self.quantity.free
        if len(free):
            box = Box(table.lower, table.upper, free)
            found = maximize(self._held(shift), point, box, _patience(free), guess, certify=False)
            if found.status not in ("converged", "flat"):
                return None
            point = found.point
        return self._measured(shift, point)

    def _elsewhere(self, step: _Step) -> _Step | None:
        """A higher maximum at the same shift, on the slope of one of the likelihood's others."""
        best, height = step, self.fit.estimate.llf - step.root**2 / 2
        for rival in self.rivals:
            found = self._climbed(step.shift, rival.point, None) if rival.value > height else None
            if found and found.root**2 / 2 < best.root**2 / 2 - HIGHER:
                best = found
        return None if best is step else best

    def _measured(self, shift: float, point: Array) -> _Step | None:
        point, value, slope = self._held(shift).at_maximum(point)
        fall = self.fit.estimate.llf - value
        if not np.isfinite(fall):
            return None
        if fall < -HIGHER and not self._warned:
            self._warned = True
            warn(
                f"The profile of {self.name} rises above the fit's log-likelihood, so the fit is "
                "not at the highest maximum, and the interval may be too wide. Refit from other "
                "start_params, or simplify the model.",
                ConvergenceWarning,
            )
        root = np.sqrt(2 * max(fall, 0.0))
        return _Step(shift, float(root), float(-slope / root), point)

    def _give_up(self, what: str) -> float:
        warn(
            f"The profile of {self.name} cannot be followed as far as {what}, which is NaN. "
            "Simplify the model, or use bootstrap().",
            ConvergenceWarning,
        )
        return np.nan
