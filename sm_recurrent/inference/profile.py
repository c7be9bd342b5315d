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
    """The profile intervals and tests of one fit, with what its quantities' profiles share."""

    def __init__(self, fit: Fit) -> None:
        _check(fit)
        self.fit = fit
        self.likelihood = Likelihood(fit.model, fit.sample)
        with np.errstate(all="ignore"):
            self.information = fit.estimator.sensitivity(fit.estimate)
            # On the boundary of a range, the curvature can have either sign.
            if len(fit.point) and not np.linalg.eigvalsh(self.information)[0] > 0:
                self.information = self.likelihood.with_outer(fit.point)[2]
            self.rivals = self._rivals()

    def _rivals(self) -> list[Optimum]:
        """The likelihood's other maxima, over which an interval may reach in thin data.

        They are sought wherever a fit seeks them.
        """
        fit = self.fit
        free = np.arange(len(fit.point))
        box = Box(fit.parameters.lower, fit.parameters.upper, free)
        top = Optimum(fit.point, fit.estimate.llf, "converged")
        rivals: list[Optimum] = []
        for start in other_starts(fit.model, fit.sample, top, free, explore=True):
            other = maximize(self.likelihood, start, box, _most_iterations(free), certify=False)
            # A maximum at perfect dependence is no estimate, and no rival of one.
            if other.status != "converged" or why_failed(
                fit.model, fit.sample, other, free, maxiter=0
            ):
                continue
            if all(abs(other.value - each.value) > HIGHER for each in [top, *rivals]):
                rivals.append(other)
        return rivals

    def intervals(self, positions: Sequence[int], alpha: float) -> Array:
        """The lower and upper limits of these parameters, on the natural scale."""
        limits = np.tile(self.fit.linked, (2, 1))
        for i in positions:
            limits[:, i] = self._of_parameter(i).interval(alpha)
        with np.errstate(all="ignore"):
            return self.fit.parameters.natural(limits)[:, list(positions)]

    def _of_parameter(self, i: int) -> _Profile:
        """The profile of a parameter, on the link scale."""
        row = self.fit.parameters.rows[i]

        def linked(point: Array) -> Array:
            return self.fit.model.linked(point)[..., i]

        return _Profile(self, row.name, linked, lower=row.lower, upper=row.upper)

    def of_tau(self, edge: Edge, alpha: float, design: Array | None) -> Array:
        """The limits of an edge's tau, and the p-value of independence.

        Those are three rows, with a column for each row of `design`, or one for the mean
        covariates.
        """
        positions = self.fit.parameters.where("theta", owner=edge)
        if positions:
            return np.array([self._of_constant_tau(edge, alpha, positions[0])]).T
        rows = [None] if design is None else design[:, self.fit.model.dependence.columns]
        return np.array([self._of_regressed_tau(edge, alpha, row) for row in rows]).T

    def _of_constant_tau(self, edge: Edge, alpha: float, position: int) -> list[float]:
        """Without `dependence`, tau's limits are those of the theta at this `position`."""
        profile = self._of_parameter(position)
        limits = profile.interval(alpha)
        linked = np.tile(self.fit.linked, (2, 1))
        linked[:, position] = limits
        with np.errstate(all="ignore"):
            tau = edge.family.tau(self.fit.parameters.natural(linked)[:, position])[0]
        # A higher theta is a lower tau in the families that have negative dependence alone.
        if edge.tau_range[1] <= 0:
            limits, tau = limits[::-1], tau[::-1]
        tau = np.where(np.isinf(limits), edge.tau_range, tau) + 0.0  # which turns -0.0 into 0.0
        return [*tau, profile.pvalue()]

    def _of_regressed_tau(self, edge: Edge, alpha: float, row: Array | None) -> list[float]:
        """With `dependence`, the quantity is the logit of tau's position in its range."""
        model = self.fit.model
        (intercept,) = self.fit.parameters.where("tau intercept", owner=edge)
        slopes = self.fit.parameters.where("tau slope")

        def logit(point: Array) -> Array:
            if row is None:
                return point[..., intercept]
            linked = model.linked(point)
            return linked[..., intercept] + linked[..., slopes] @ row

        profile = _Profile(self, f"tau of {edge.label}", logit)
        low, high = edge.tau_range
        limits = low + (high - low) * special.expit(profile.interval(alpha))
        # No finite logit makes a one-sided family independent, so there is no such test.
        return [*limits, np.nan if edge.one_sided else profile.pvalue()]


def profiles_for(fit: Fit, method: str) -> Profiles | None:
    """The fit's profiles, if `method` asks for them."""
    if check_choice("method", method, ("wald", "profile")) == "profile":
        return Profiles(fit)
    return None


def _most_iterations(free: Array) -> int:
    """The most iterations of one climb."""
    return 150 + 2 * len(free)


def _check(fit: Fit) -> None:
    """Refuse a fit that has no profiles, and warn if they ignore its covariance."""
    if not fit.maximises_likelihood:
        raise ValueError(
            "Profile intervals need a global one-stage fit: only that maximises a likelihood. For "
            "a sequential or two-stage fit, use the default intervals, or those of bootstrap()."
        )
    fit.weighting.check_likelihood(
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
        s = r if m >= r else (r * r + m * m) / (2 * m)
        return special.ndtr(-r) + special.ndtr(-s) - alpha

    return float(optimize.brentq(excess, 0.0, at_boundary))


class _Step(NamedTuple):
    """The profile at a `shift` from the estimate: its root, that root's slope, and its point."""

    shift: float
    root: float
    slope: float
    point: Array

    def newton_toward(self, target: float) -> float:
        """The further shift at which the root would reach `target`, were it linear."""
        return (target - self.root) / self.slope


def _next_distance(newton: float, inner: float, outer: float, room: float) -> float:
    """Newton's distance if it lies in the bracket, and else the bracket's middle.

    While the bracket has no outer end, the distance grows threefold at most, and up to `room`.
    """
    if outer == np.inf:
        distance = newton if inner < newton < 3 * inner else 3 * inner
        return min(distance, room)
    return newton if inner < newton < outer else (inner + outer) / 2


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
        self.fit = profiles.fit
        self.likelihood = profiles.likelihood
        self.rivals = profiles.rivals
        self.name = name
        self.lower, self.upper = lower, upper

        point = self.fit.point
        self.quantity = Quantity(function, point)
        self.estimate = float(function(point))
        gradient = self.quantity.gradient(point)
        self.farthest = _FARTHEST * float(np.linalg.norm(gradient))
        #: The information in the parameters that stay free while the quantity is held.
        free = self.quantity.free
        self.information = self.quantity.reduced(point, profiles.information)[np.ix_(free, free)]

        # Were the log-likelihood quadratic, with the information I, a unit shift of a quantity with
        # the gradient g would move the parameters along the line I^-1 g / (g' I^-1 g).
        moving = ~self.fit.on_boundary | (gradient != 0)
        direction = np.zeros(len(point))
        direction[moving] = np.linalg.lstsq(
            profiles.information[np.ix_(moving, moving)], gradient[moving], rcond=None
        )[0]
        variance = max(float(gradient @ direction), 1e-300)
        self.se = variance**0.5
        self.line = direction / variance

        self.top = _Step(shift=0.0, root=0.0, slope=np.nan, point=point)
        self._null_root: float | None = None
        self._warned = False

    def interval(self, alpha: float) -> Array:
        """The lower and the upper limit, on the quantity's own scale."""
        root_below = root_above = float(critical(alpha)[1])
        if self.lower == 0 and not np.isnan(self.null_root()):
            root_below = root_toward_boundary(self.null_root(), alpha)
        with np.errstate(all="ignore"):
            lower = 0.0 if root_below == np.inf else self._limit(-1, root_below)
            return np.array([lower, self._limit(1, root_above)])

    def pvalue(self) -> float:
        """The likelihood-ratio test of 0, which is one-sided if that is the boundary."""
        root = self.null_root()
        sides = 1 if self.lower == 0 and root > 0 else 2
        return float(sides * special.ndtr(-root))

    def null_root(self) -> float:
        """The root where the quantity is 0."""
        if self._null_root is None:
            with np.errstate(all="ignore"):
                self._null_root = self._root_at(-self.estimate)
        return self._null_root

    def _root_at(self, goal: float) -> float:
        """The root at a shift that may be large. After a failure, it is reached in stages."""
        if goal == 0:
            return 0.0
        reached = self.top
        shift = goal
        for _ in range(_MOST_STEPS):
            if reached.shift == goal:
                highest = self._higher_maximum(reached) or reached
                return highest.root if highest.root**2 > 1e-7 else 0.0  # the optimiser's tolerance
            step = self._step(shift, reached)
            if step is None:
                shift = (reached.shift + shift) / 2
            else:
                reached = step
                shift = goal
        return self._give_up("its p-value")

    def _limit(self, side: int, target: float) -> float:
        """Where the root reaches `target`, below the estimate (`side` -1) or above it (1).

        The search is Newton's method within a bracket. `inner` is the furthest step whose root is
        below the target, and `outer` the least distance at which it is above, or a climb fails.
        """
        bound = self.upper if side > 0 else self.lower
        room = min(abs(bound - self.estimate), self.farthest)
        inner = self.top
        outer = np.inf
        distance = min(target * self.se, room, self.farthest / 10)
        for _ in range(_MOST_STEPS):
            step = self._step(side * distance, inner)
            if step is not None and step.root > target - _CLOSE:
                # A jump in the profile closes the bracket, without the root at its target.
                jump = distance - abs(inner.shift) < 1e-6 * distance
                if step.root < target + _CLOSE or jump:
                    higher = self._higher_maximum(step)
                    if higher is None:
                        last = 0.0 if jump else step.newton_toward(target)
                        return min(max(self.estimate + step.shift + last, self.lower), self.upper)
                    step = higher
                    outer = np.inf
            if step is not None and step.root < target:
                if distance >= room:
                    return 0.0 if bound == 0 else side * np.inf
                inner = step
            else:
                outer = distance
            newton = np.nan if step is None else side * (step.shift + step.newton_toward(target))
            distance = _next_distance(newton, abs(inner.shift), outer, room)
        return self._give_up("its upper limit" if side > 0 else "its lower limit")

    def _constrained(self, shift: float) -> Constrained:
        return Constrained(self.likelihood, self.quantity, self.estimate + shift)

    def _step(self, shift: float, nearby: _Step) -> _Step | None:
        """The profile at `shift`, or None if the climb fails.

        It starts from a `nearby` step, or on the line through that, whichever is higher.
        """
        table = self.fit.parameters
        line = (nearby.point - self.top.point) / nearby.shift if nearby.shift else self.line
        starts = np.clip([self.top.point + shift * line, nearby.point], table.lower, table.upper)
        heights = np.nan_to_num(self._constrained(shift).evaluate(starts)[0], nan=-np.inf)
        return self._climbed(shift, starts[heights.argmax()], self.information)

    def _climbed(self, shift: float, point: Array, information: Array | None) -> _Step | None:
        """The maximum that a climb from `point` reaches, with the quantity held at `shift`."""
        table = self.fit.parameters
        free = self.quantity.free
        if len(free):
            box = Box(table.lower, table.upper, free)
            optimum = maximize(
                self._constrained(shift),
                point,
                box,
                maxiter=_most_iterations(free),
                guess=information,
                certify=False,
            )
            if optimum.status not in ("converged", "flat"):
                return None
            point = optimum.point
        return self._measured(shift, point)

    def _higher_maximum(self, step: _Step) -> _Step | None:
        """A higher maximum at the same shift, on the slope of one of the likelihood's others."""
        height = self.fit.estimate.llf - step.root**2 / 2
        best = step
        for rival in self.rivals:
            if rival.value > height:
                other = self._climbed(step.shift, rival.point, information=None)
                if other is not None and other.root**2 / 2 < best.root**2 / 2 - HIGHER:
                    best = other
        return None if best is step else best

    def _measured(self, shift: float, point: Array) -> _Step | None:
        """The step at a constrained maximum. The root's slope is ``-profile' / root``."""
        point, value, slope = self._constrained(shift).at_maximum(point)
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
