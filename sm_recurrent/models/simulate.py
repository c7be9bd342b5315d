"""Simulate records from a model that the user gives."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from sm_recurrent.copulas.pairs import pair_family
from sm_recurrent.copulas.specs import Archimedean, DVine
from sm_recurrent.copulas.structure import Edge, Structure
from sm_recurrent.core.entry import Entry
from sm_recurrent.core.errors import check_count
from sm_recurrent.core.extensions import is_list
from sm_recurrent.core.limits import MOST_SIMULATED_SUBJECTS, MOST_VALUES, check_size
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.parallel import generator
from sm_recurrent.core.rounding import EXACT_TIMES
from sm_recurrent.core.sample import Covariates, DesignRows
from sm_recurrent.core.weights import Weights
from sm_recurrent.prediction.follow_up import PlannedFollowUp
from sm_recurrent.prediction.new_records import as_table
from sm_recurrent.prediction.next_gap import Forecaster, Waiting
from sm_recurrent.prediction.observation import Observation
from sm_recurrent.prediction.sampling import draw_samples
from sm_recurrent.terminal.forecasts import TerminalForecaster, TerminalTime, terminal_edge
from sm_recurrent.terminal.observation import ObservationUntilDeath

_NEEDS_COPULA = (
    "copula must be smr.DVine or smr.Archimedean with tau or theta, as in "
    'smr.Archimedean("clayton", tau=0.5).'
)
_DISTRIBUTION = (
    "frozen SciPy distribution of positive times, such as smr.weibull(1, 1.5) or "
    "scipy.stats.uniform(1, 2)"
)


def weibull(lam: float, rho: float) -> Any:
    """The paper's Weibull distribution, ``S(t) = exp(-lam * t**rho)``.

    Parameters
    ----------
    lam, rho : float
        The rate and the shape. Both are positive.

    Returns
    -------
    A frozen SciPy distribution.

    Examples
    --------
    >>> print(round(smr.weibull(0.5, 1.5).sf(1.0), 4))
    0.6065
    """
    if not (0 < lam < np.inf and 0 < rho < np.inf):
        raise ValueError(f"lam and rho must be positive, not {lam!r} and {rho!r}.")
    if abs(math.log(lam)) > 700 * rho:
        raise ValueError(
            f"lam={lam!r} and rho={rho!r} give times too extreme to represent. Use another time "
            "unit, in which lam is closer to 1."
        )
    return stats.weibull_min(rho, scale=lam ** (-1.0 / rho))


@dataclass(frozen=True)
class _GivenCurves:
    """Margins from SciPy distributions, in the form in which a `Forecaster` takes fitted ones.

    `forward` gives the log cumulative hazard ``z`` of a time, and `inverse` the time of a ``z``.
    """

    margins: Sequence[Any]

    def forward(self, gap: int, time: Array, covariates: DesignRows) -> Array:
        return np.log(-self.margins[gap].logsf(time))

    def inverse(self, gap: int, z: Array, covariates: DesignRows) -> Array:
        margin = self.margins[gap]
        hazard = np.exp(z)
        return np.where(z < 0, margin.ppf(-np.expm1(-hazard)), margin.isf(np.exp(-hazard)))

    def reach(self, gap: int, covariates: DesignRows) -> Array:
        return np.full(len(covariates.design("margins")), np.inf)


def simulate(
    n: int,
    copula: DVine | Archimedean,
    margins: Any,
    censoring: Any = None,
    rng: Any = None,
    terminal: Any = None,
    terminal_copula: DVine | Archimedean | None = None,
) -> pd.DataFrame:
    """Simulate recurrent-event records, censored on the total time.

    Parameters
    ----------
    n : int
        The number of subjects, at most 10 million.
    copula : DVine or Archimedean
        With `tau` or `theta`. It may hold your own `PairFamily` or `Generator` from
        `sm_recurrent.extend` in place of a name, and so may `terminal_copula`.
    margins : list of frozen SciPy distributions
        One for each gap, all continuous. A history ends at the event of the last. A single
        distribution serves every gap of a vine whose lists fix the number of gaps.
    censoring : frozen SciPy distribution or float, optional
        The length of follow-up. By default nothing is censored.
    rng : int or numpy.random.Generator, optional
        The seed.
    terminal : frozen SciPy distribution, optional
        The time from the origin to a terminal event, such as death, which ends the history.
    terminal_copula : DVine or Archimedean, optional
        One pair copula, such as ``smr.DVine(["gumbel"], tau=0.3)``, that ties that time to every
        gap. `copula` then joins the gaps given the terminal time. By default it is independent.

    Returns
    -------
    DataFrame
        One row a gap, with ``id``, ``start``, ``stop``, ``gap`` and ``event``; with `terminal`,
        also ``death``.

    Examples
    --------
    >>> vine = smr.DVine(["clayton", "gumbel"], tau=[[0.5, 0.5], [0.25]])
    >>> data = smr.simulate(100, vine, [smr.weibull(1, 1.5)] * 3, smr.weibull(0.1, 1.5), rng=1)
    >>> list(data.columns)
    ['id', 'start', 'stop', 'gap', 'event']
    """
    n = check_count("n", n)
    rng = generator(rng)
    check_size({"n": n}, MOST_SIMULATED_SUBJECTS, "Simulate fewer subjects at a time.")
    if not isinstance(copula, DVine | Archimedean):
        raise ValueError(_NEEDS_COPULA)
    margins = _margin_list(margins, copula)
    gaps = len(margins)
    if n * gaps > MOST_VALUES:
        sizes = {"n": n, "gaps per subject": _typical_gaps(margins, censoring)}
        check_size(sizes, MOST_VALUES, "Simulate fewer subjects at a time, or shorten follow-up.")
    structure = _checked_structure(copula, gaps)

    def theta(edge: Edge, at: Waiting) -> Array:
        if is_list(copula.theta):
            return np.array([copula.theta[edge.tree][edge.later - edge.tree - 1]])
        return np.array([copula.theta])

    exact_and_unweighted: dict[str, Any] = {
        "follow_up": PlannedFollowUp(_follow_up(censoring, n, rng), np.full(n, gaps)),
        "gaps": gaps,
        "entry": Entry(np.zeros(n)),
        "rounding": EXACT_TIMES,
        "weights": Weights(np.ones(n)),
    }
    model = Forecaster(structure, theta, _GivenCurves(margins))
    scheme = Observation(**exact_and_unweighted)
    if terminal is not None:
        model = _with_terminal(model, terminal, terminal_copula)
        scheme = ObservationUntilDeath(
            **exact_and_unweighted, watched_on=True, interrupted_at=np.full(n, np.nan)
        )
    elif terminal_copula is not None:
        raise ValueError("terminal_copula needs terminal, the distribution of that time.")
    without_covariates = Covariates(np.ones(n, np.intp), {})
    (sample,) = draw_samples(model, without_covariates, np.arange(n), scheme, [rng])
    return as_table(sample, pd.RangeIndex(1, n + 1))


def _margin_list(margins: Any, copula: DVine | Archimedean) -> Sequence[Any]:
    """The `margins` argument, checked, with one distribution for each gap."""
    if not is_list(margins) and copula._gaps:
        margins = [margins] * copula._gaps
    if not is_list(margins) or not len(margins):
        raise ValueError("margins must be a list with one distribution for each gap.")
    if not all(map(_is_continuous_time, _distinct(margins))):
        raise ValueError(f"Each of margins must be a {_DISTRIBUTION}, and continuous.")
    return margins


def _checked_structure(copula: DVine | Archimedean, gaps: int) -> Structure:
    """The copula on this many gaps, if it has valid parameters to draw from."""
    structure = copula._structure(gaps)
    if structure.exchangeable and gaps > 2 and (copula.tau or 0) < 0:
        raise ValueError(
            f"On more than two gaps, an {structure.label} copula needs tau in the range "
            f"[0, 1), not {copula.tau:g}. A DVine can have negative edges."
        )
    if structure.free and copula.theta is None:
        raise ValueError(_NEEDS_COPULA)
    return structure


def _with_terminal(
    model: Forecaster, terminal: Any, copula: DVine | Archimedean | None
) -> TerminalForecaster:
    """The model with the arguments `terminal` and `terminal_copula` in it."""
    if not _is_continuous_time(terminal):
        raise ValueError(f"terminal must be a {_DISTRIBUTION}, and continuous.")
    copula = Archimedean("independence") if copula is None else copula
    one_pair = isinstance(copula, DVine | Archimedean) and copula._gaps in (None, 2)
    if not one_pair or copula.theta is None:
        raise ValueError(
            "terminal_copula must be one pair copula with tau or theta, as in "
            'smr.DVine(["gumbel"], tau=0.3).'
        )
    family = next((edge.family for edge in copula._structure(2).free), pair_family("independence"))
    first_tree = copula.theta[0] if is_list(copula.theta) else copula.theta
    root_theta = np.nan_to_num(np.ravel(first_tree)[:1])
    time = TerminalTime(_GivenCurves([terminal]), terminal_edge(family))

    def theta(edge: Edge, at: Waiting) -> Array:
        return root_theta if edge is time.edge else model.theta(edge, at)

    return TerminalForecaster(model.structure, theta, model.curves, time)


def _distinct(margins: Sequence[Any]) -> list[Any]:
    """Each distribution once. A long list repeats a few, and SciPy is slow to answer for each."""
    return list({id(margin): margin for margin in margins}.values())


def _typical_gaps(margins: Sequence[Any], censoring: Any) -> int:
    """The number of gaps that begin within the median follow-up, if each has its median length."""
    end = np.median(_follow_up(censoring, 101, np.random.default_rng(0)))
    median = {id(margin): margin.median() for margin in _distinct(margins)}
    later_starts = np.cumsum([median[id(margin)] for margin in margins[:-1]])
    return 1 + int(np.count_nonzero(later_starts < end))


def _is_distribution_of_times(distribution: Any) -> bool:
    """Whether this is one frozen distribution, with valid parameters and no negative values."""
    if not hasattr(distribution, "dist"):
        return False
    lowest = distribution.support()[0]
    return np.ndim(lowest) == 0 and bool(lowest >= 0)


def _is_continuous_time(distribution: Any) -> bool:
    if not _is_distribution_of_times(distribution):
        return False
    return isinstance(distribution.dist, stats.rv_continuous)


def _follow_up(censoring: Any, n: int, rng: np.random.Generator) -> Array:
    """Each subject's length of follow-up, from the `censoring` argument."""
    if censoring is None:
        return np.full(n, np.inf)
    if _is_distribution_of_times(censoring):
        return censoring.rvs(size=n, random_state=rng)
    is_number = isinstance(censoring, numbers.Real) and not isinstance(censoring, bool)
    if is_number and float(censoring) > 0:
        return np.full(n, float(censoring))
    raise ValueError(f"censoring must be a {_DISTRIBUTION}, or a positive length of follow-up.")
