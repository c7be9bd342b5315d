"""Likelihood-ratio tests of parametric margins against splines."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from sm_recurrent.checks.bent_margin import BentMargin
from sm_recurrent.checks.finding import (
    FEWEST_EVENTS,
    LEVEL,
    NEXT_GAP,
    TAU,
    Check,
    Checking,
    Finding,
    TooThinError,
    tau_of,
)
from sm_recurrent.checks.proposals import heaps_bend_splines, other_margins
from sm_recurrent.checks.subsample import Tested
from sm_recurrent.checks.tools import beyond_scores, climb
from sm_recurrent.copulas.structure import Edge
from sm_recurrent.core.numerics import Array, sums_by
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.estimation.optimizer import Optimum
from sm_recurrent.likelihood.joint_model import JointModel
from sm_recurrent.likelihood.log_likelihood import Likelihood
from sm_recurrent.likelihood.margins_block import Margins
from sm_recurrent.likelihood.parametric_margins import ParametricMargins


def margins_against_splines(checking: Checking) -> Finding:
    return against_splines(checking, checking.fit.margins, "The margins do not fit", role="slope")


def check_margins(checking: Checking) -> Finding:
    """The test of the gaps' margins, with the changes that may mend them."""
    fit = checking.fit
    finding = margins_against_splines(checking)
    if finding.passed:
        return finding
    way_out = "See res.plot_margins()."
    if heaps_bend_splines(fit):
        way_out = "The gaps heap, as ties says, and a larger spline would only follow the heaps."
    return finding._replace(changes=other_margins(fit), way_out=way_out)


MARGINS_CHECK = Check(
    "margins",
    "No spline fits the gaps better",
    check_margins,
    doubts=(TAU, NEXT_GAP),
    quick=margins_against_splines,
)


def against_splines(checking: Checking, margins: Margins, fault: str, role: str) -> Finding:
    """Test a block of margins against the same with two more knots in each baseline.

    A failure is put as `fault`. Its consequences are shown on the slopes of this `role`.
    """
    assert isinstance(margins, ParametricMargins)
    fit = checking.fit
    tested = checking.tested
    times = margins.times_of(tested.sample)
    bent = _bent(margins, times.log_time[times.event], margins.baseline(times.gap[times.event]))
    larger = fit.model.replacing(margins, bent)
    ratio = _likelihood_ratio(fit, tested, larger)
    if ratio.pvalue >= LEVEL:
        return Finding(ratio.statistic, ratio.pvalue)
    fault = f"{fault}: {_consequences(fit, tested, larger, ratio, role)}."
    return Finding(ratio.statistic, ratio.pvalue, fault)


def _bent(margins: ParametricMargins, log_time: Array, baseline: Array) -> ParametricMargins:
    """The margins with two more knots in each baseline that has events enough."""
    families = []
    for j, family in enumerate(margins.families):
        y = log_time[baseline == j] - margins.centres[j]
        bent = BentMargin.of(family, y) if len(y) >= FEWEST_EVENTS else None
        families.append(family if bent is None else bent)
    if families == list(margins.families):
        raise TooThinError
    return margins.with_baselines(families)


class _Ratio(NamedTuple):
    """The likelihood-ratio test of a fit against a larger model."""

    statistic: float
    pvalue: float
    #: In AIC.
    gain: float
    #: The two maxima, both as points of the larger model.
    before: Array
    after: Array


def _likelihood_ratio(fit: Fit, tested: Tested, larger: JointModel) -> _Ratio:
    """Maximise the larger model with its new parameters at zero, and then with all free.

    Twice the gain is chi-square in the new parameters. Weights and clusters need `_rao_scott`.
    """
    if tested.few_units:
        raise TooThinError
    table = larger.parameters
    likelihood = Likelihood(larger, tested.sample)
    old = np.array([table.names.index(name) for name in fit.names])
    start = np.zeros(len(table))
    start[old] = fit.point

    if fit.maximises_likelihood and tested.fraction == 1:
        before = Optimum(start, float(likelihood.evaluate(start)[0]))
    else:
        before = climb(larger, tested.sample, start, free=old)
    after = climb(larger, tested.sample, before.point)
    statistic = max(2 * (after.value - before.value), 0.0)
    df = len(table) - len(old)
    if tested.units is None:
        pvalue = float(special.chdtrc(df, statistic))
    else:
        pvalue = _rao_scott(statistic, likelihood.contributions(after.point)[1], old, tested)
    if np.isnan(pvalue):
        raise TooThinError
    return _Ratio(
        statistic, pvalue, gain=statistic - 2 * df, before=before.point, after=after.point
    )


def _rao_scott(statistic: float, scores: Array, old: Array, tested: Tested) -> float:
    """The p-value of a likelihood ratio ``T`` with weights or clusters.

    ``T`` is then a sum of chi-squares, weighted by the eigenvalues of the design effects

        D = (sum_i w_i e_i e_i')^-1 sum_g e_g e_g'.

    ``e_i`` is subject i's score in the new parameters, net of that in the `old` ones, and ``e_g``
    is its weighted sum over one of G independent units. Matching two moments gives
    ``df = tr(D)^2 / tr(D^2)``. As ``D`` is estimated, ``T / tr(D) * (G - 1) / G`` is referred to
    ``F(df, df (G - 1))``.

    References
    ----------
    Rao and Scott (1984). On chi-squared tests for multiway contingency tables with cell
    proportions estimated from survey data. Annals of Statistics 12, 46-60.
    """
    assert tested.units is not None
    weights = tested.sample.weights.values
    if not np.isfinite(scores).all():
        return np.nan
    net_scores, _ = beyond_scores(np.delete(scores, old, axis=1), scores[:, old], weights)
    by_unit = sums_by(tested.units, weights[:, None] * net_scores)
    information = (net_scores.T * weights) @ net_scores
    effects = np.linalg.pinv(information) @ (by_unit.T @ by_unit)
    units = len(by_unit)
    trace = np.trace(effects)
    df = trace**2 / np.trace(effects @ effects)
    return float(special.fdtrc(df, df * (units - 1), statistic / trace * (units - 1) / units))


class _Move(NamedTuple):
    """An estimate, and how far the splines move it."""

    name: str
    estimate: float
    change: float


def _consequences(fit: Fit, tested: Tested, larger: JointModel, ratio: _Ratio, role: str) -> str:
    """In words: what the splines gain, and the tau, or else the slope, that they move most."""
    if not fit.weighting.has_likelihood or ratio.gain <= 0:
        robust = "" if tested.units is None else "robust "
        gain = f"fit better ({robust}p = {ratio.pvalue:.1g})"
    else:
        gain = f"gain {ratio.gain:.1f} in AIC"
    if tested.fraction < 1:
        gain += f" on a subsample of {len(tested.sample.sizes):,} subjects"
    moves = _moves_of_tau(fit, tested, larger, ratio)
    if not moves:
        moves = _moves_of_slopes(fit, larger, ratio, role)
    if not moves:
        return f"more flexible splines {gain}"
    name, value, change = max(moves, key=lambda move: abs(move.change))
    return f"more flexible splines {gain}, and move {name} from {value:.3f} to {value + change:.3f}"


def _moves_of_tau(fit: Fit, tested: Tested, larger: JointModel, ratio: _Ratio) -> list[_Move]:
    """One for each dependent edge that has pairs enough."""
    moves = []
    for edge in fit.model.edges:
        if edge.name != "independence" and _pairs(tested, edge) >= FEWEST_EVENTS:
            before, after = larger.tau(np.stack([ratio.before, ratio.after]), edge)[:, 0]
            moves.append(_Move(tau_of(edge), fit.model.tau(fit.point, edge)[0], after - before))
    return moves


def _moves_of_slopes(fit: Fit, larger: JointModel, ratio: _Ratio, role: str) -> list[_Move]:
    change = larger.natural(ratio.after) - larger.natural(ratio.before)
    positions = zip(fit.parameters.where(role), larger.parameters.where(role), strict=True)
    return [_Move(f"the slope of {fit.names[i]}", fit.natural[i], change[j]) for i, j in positions]


def _pairs(tested: Tested, edge: Edge) -> int:
    return int(np.count_nonzero(edge.acts_on(tested.sample.gap)))
