"""The public models and their arguments."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from sm_recurrent.copulas.generators import Generator
from sm_recurrent.copulas.pairs import PairFamily
from sm_recurrent.copulas.specs import Archimedean, DVine, Families
from sm_recurrent.core.errors import check_choice
from sm_recurrent.core.extensions import copy_with_own_parts
from sm_recurrent.margins.base import Margin
from sm_recurrent.margins.nelson_aalen import WEIGHTS
from sm_recurrent.margins.spline import Spline
from sm_recurrent.models.base import GapTimeModel
from sm_recurrent.models.build import one_stage_problem, two_stage_problem
from sm_recurrent.records.formulas.caller import caller_namespace
from sm_recurrent.records.source import Source
from sm_recurrent.stages.nonparametric_margins import nonparametric

_DATA = """endog : array_like
        Two columns, the gap and the event indicator, with one row a gap. `from_formula` is the
        usual way to build the model, and takes the arguments from `groups` on.
    exog : array_like, optional
        Numeric covariates. A column of ones is absorbed by the margins.
    groups : str or array_like
        Each row's subject, or with a formula the name of that column."""

_ONE_STAGE = """margins : str, Spline, Margin or list
        "weibull", "exponential", "lognormal", "loglogistic", "spline", or your own instance of
        `sm_recurrent.extend.Margin`; or a list with one for each gap.
    pool_from : int, optional
        Gaps from this one on share a margin and, within each tree, a pair copula.
    dependence : str, optional
        Covariates of Kendall's tau, such as "~ trt" or "~ trt:C(edge)"."""

_RECORDS = """max_gaps : int, optional
        End each history at this event. A list of families or margins implies it. Otherwise it
        is the last gap with 20 events (from 2 to 8), or all gaps if they are pooled.
    order : str or array_like, optional
        What orders the rows of ``Surv(gap, event)``; by default their position.
    subset : array_like, optional
        Booleans or index labels of the rows to use.
    missing : {"drop", "raise"}
        Whether a missing value ends that history with a warning, or is an error.
    min_gap : float, optional
        Raise shorter gaps that end in an event to this length.
    unit : str, optional
        "seconds", "minutes", "hours", "days", "weeks", "months" or "years". Dates and durations
        are converted to it, by default to days. For numbers it only labels the plots.
    origin : float, date or str, optional
        When follow-up began for ``Recur(time, event)``, or that column's name. By default 0."""

_COLLECTION = """terminal : str, optional
        An event that ends the history, such as death, with the covariates of its time, as in
        "death ~ trt". It is true on the last row of a subject who died at that row's end.
    terminal_margin : str, Spline or Margin
        The margin of the time from the origin to that event, given as one of `margins` is.
    terminal_family : str or PairFamily
        The pair copula that ties that time to every gap, by name or as your own instance of
        `sm_recurrent.extend.PairFamily`. Positive tau ties short gaps to an early death.
    resolution : float, optional
        The step to which the gaps that end in an event were rounded.
    rounding : {"nearest", "up", "down"}
        How they were rounded. Differences of dates are "nearest".
    entry : str, array_like or True, optional
        How long the first gap had lasted when observation began. The recorded gap includes it.
        True reads a first ``start`` above zero that way.
    freq_weights : str or array_like, optional
        The whole number of subjects that each one stands for.
    prob_weights : str or array_like, optional
        Sampling or inverse-probability weights, of any scale.
    shape : str, optional
        Covariates whose effect changes within a gap, such as "~ trt". Each column adds its
        parameter times ``log(t / t0)`` to the log cumulative hazard, where ``t0`` is the median
        gap that ends in an event. It needs Weibull, exponential or spline margins."""

_PAPER = """Barthel, Geerdens, Czado and Janssen. Dependence modeling for recurrent event times
    subject to right-censoring with D-vine copulas. arXiv:1712.05845."""

#: The arguments that need parametric margins.
_NOT_IN_TWO_STAGES = (
    "terminal",
    "terminal_margin",
    "terminal_family",
    "resolution",
    "rounding",
    "entry",
    "freq_weights",
    "prob_weights",
    "shape",
)


def _documented(cls: type) -> Any:
    """Fill the passages that the models share into a class's docstring."""
    passages = {
        "data": _DATA,
        "one_stage": _ONE_STAGE,
        "records": _RECORDS,
        "collection": _COLLECTION,
        "paper": _PAPER,
    }
    doc = cls.__doc__ or ""
    is_indented = "\n    Parameters" in doc  # Python 3.13 removes the indentation
    for key, passage in passages.items():
        if not is_indented:
            passage = passage.replace("\n    ", "\n")
        doc = doc.replace(f"%({key})s", passage)
    cls.__doc__ = doc
    return cls


def _source(endog: Any, exog: Any, caller: Mapping[str, Any]) -> Source:
    """The user's table and formula. `from_formula` passes them ready made, as `endog`."""
    return endog if isinstance(endog, Source) else Source.of_arrays(endog, exog, caller)


@_documented
class DVineModel(GapTimeModel, kind="D-vine"):
    r"""Gap times with parametric margins, joined by a D-vine copula and fitted in one stage.

    Parameters
    ----------
    %(data)s
    families : str, PairFamily or list
        One pair-copula family for every edge, a flat list for tree 1 (deeper trees are then
        Frank), or a list for each tree. See `DVine`. Your own instance of
        `sm_recurrent.extend.PairFamily` goes wherever a name does.
    trunc_level : int, optional
        The number of trees; by default all, or 2 with `pool_from`.
    %(one_stage)s
    %(records)s
    %(collection)s

    Notes
    -----
    Let :math:`y_j` be a subject's gap :math:`j`, with :math:`\delta_j = 1` if it ends in an event.
    Its margin has the density :math:`f_j` and the survival function :math:`S_j`, and the vine
    joins the :math:`u_j = S_j(y_j)`. Follow-up is independent of the gaps, given the covariates,
    and censors their sum. Each record then adds one term to the log-likelihood:

    .. math::

        \ell = \sum_\text{records} \delta_j \log f(y_j \mid y_1, \dots, y_{j-1})
            + (1 - \delta_j) \log S(y_j \mid y_1, \dots, y_{j-1}).

    Edge :math:`(i, j)` has a pair copula with the density :math:`c_{ij}` and the conditional
    distribution functions :math:`h_{ij}`. From :math:`a_{j,j} = b_{j,j} = u_j`, the recursion

    .. math::

        b_{i,j} = h_{ij}(b_{i+1,j} \mid a_{i,j-1}), \qquad
        a_{i,j} = h_{ij}(a_{i,j-1} \mid b_{i+1,j})

    gives

    .. math::

        S(y_j \mid \cdot) = b_{1,j}, \qquad
        f(y_j \mid \cdot) = f_j(y_j) \prod_{i<j} c_{ij}(a_{i,j-1}, b_{i+1,j}).

    This is the model of the paper's Sections 4.2 and 5.1. The manual says how a terminal event,
    rounding, late entry and weights change the likelihood.

    References
    ----------
    %(paper)s

    Examples
    --------
    >>> data = smr.datasets.load_example()
    >>> model = smr.DVineModel.from_formula(
    ...     "Surv(gap, event) ~ trt", data, groups="id", families=["clayton", "gumbel"])
    >>> list(model.fit().params.index[-4:])
    ['trt', 'theta_1_2', 'theta_2_3', 'theta_1_3']
    """

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        groups: Any = None,
        *,
        families: Families = "frank",
        trunc_level: int | None = None,
        margins: str | Spline | Margin | Sequence[str | Spline | Margin] = "weibull",
        pool_from: int | None = None,
        dependence: str | None = None,
        max_gaps: int | None = None,
        order: Any = None,
        subset: Any = None,
        missing: str = "drop",
        min_gap: float | None = None,
        unit: str | None = None,
        origin: Any = None,
        terminal: str | None = None,
        terminal_margin: str | Spline | Margin = "weibull",
        terminal_family: str | PairFamily = "frank",
        resolution: float | None = None,
        rounding: str = "nearest",
        entry: Any = None,
        freq_weights: Any = None,
        prob_weights: Any = None,
        shape: str | None = None,
    ) -> None:
        problem = one_stage_problem(
            _source(endog, exog, caller_namespace(GapTimeModel)),
            DVine(families, trunc_level, pool_from=pool_from),
            groups=groups,
            margins=margins,
            pool_from=pool_from,
            dependence=dependence,
            max_gaps=max_gaps,
            order=order,
            subset=subset,
            missing=missing,
            min_gap=min_gap,
            unit=unit,
            origin=origin,
            terminal=terminal,
            terminal_margin=terminal_margin,
            terminal_family=terminal_family,
            resolution=resolution,
            rounding=rounding,
            entry=entry,
            freq_weights=freq_weights,
            prob_weights=prob_weights,
            shape=shape,
        )
        self._attach(problem)


@_documented
class ArchimedeanModel(GapTimeModel, kind="Archimedean"):
    r"""Gap times with parametric margins, joined by one Archimedean copula.

    Parameters
    ----------
    %(data)s
    family : str or Generator
        "clayton", "gumbel", "frank", "independence", or your own instance of
        `sm_recurrent.extend.Generator`.
    %(one_stage)s
    %(records)s
    %(collection)s

    Notes
    -----
    Let a subject have the gaps :math:`y_1, \dots, y_d`, of which the first :math:`m` end in an
    event, so that :math:`m` is :math:`d` or :math:`d - 1`. Gap :math:`j` has the marginal density
    :math:`f_j`, and the survival probability :math:`u_j = S_j(y_j)`. With the generator
    :math:`\phi` and its inverse :math:`\psi`, the copula is :math:`\psi(s)` at
    :math:`s = \phi(u_1) + \dots + \phi(u_d)`, and the subject adds to the log-likelihood

    .. math::

        \log \lvert \psi^{(m)}(s) \rvert
            + \sum_{j=1}^m \{\log \lvert \phi'(u_j) \rvert + \log f_j(y_j)\}.

    One parameter gives all pairs of gaps the same dependence. Follow-up is independent of the
    gaps, given the covariates, and censors their sum.

    This is the model of the paper's Sections 4.1 and 5.1. The manual says how a terminal event,
    rounding, late entry and weights change the likelihood.

    References
    ----------
    %(paper)s

    Examples
    --------
    >>> data = smr.datasets.load_example()
    >>> model = smr.ArchimedeanModel.from_formula(
    ...     "Surv(gap, event) ~ trt", data, groups="id", family="gumbel", pool_from=2)
    >>> list(model.fit().params.index)
    ['lambda_1', 'rho_1', 'lambda_2', 'rho_2', 'trt', 'theta']
    """

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        groups: Any = None,
        *,
        family: str | Generator = "clayton",
        margins: str | Spline | Margin | Sequence[str | Spline | Margin] = "weibull",
        pool_from: int | None = None,
        dependence: str | None = None,
        max_gaps: int | None = None,
        order: Any = None,
        subset: Any = None,
        missing: str = "drop",
        min_gap: float | None = None,
        unit: str | None = None,
        origin: Any = None,
        terminal: str | None = None,
        terminal_margin: str | Spline | Margin = "weibull",
        terminal_family: str | PairFamily = "frank",
        resolution: float | None = None,
        rounding: str = "nearest",
        entry: Any = None,
        freq_weights: Any = None,
        prob_weights: Any = None,
        shape: str | None = None,
    ) -> None:
        problem = one_stage_problem(
            _source(endog, exog, caller_namespace(GapTimeModel)),
            Archimedean(family),
            groups=groups,
            margins=margins,
            pool_from=pool_from,
            dependence=dependence,
            max_gaps=max_gaps,
            order=order,
            subset=subset,
            missing=missing,
            min_gap=min_gap,
            unit=unit,
            origin=origin,
            terminal=terminal,
            terminal_margin=terminal_margin,
            terminal_family=terminal_family,
            resolution=resolution,
            rounding=rounding,
            entry=entry,
            freq_weights=freq_weights,
            prob_weights=prob_weights,
            shape=shape,
        )
        self._attach(problem)


@_documented
class TwoStageModel(GapTimeModel, kind="two-stage"):
    r"""A copula fitted to pseudo-observations from nonparametric margins.

    The right side of the formula is ``1``, or factors that split the margins into strata.

    Parameters
    ----------
    %(data)s
    copula : DVine or Archimedean, optional
        The families to fit; by default a vine of Frank edges. Any ``tau`` or ``theta`` in it
        plays no part, so the copula of a simulation or of another fit will do. It may hold your
        own `PairFamily` or `Generator` from `sm_recurrent.extend` in place of a name.
    weights : {"total", "per-gap"}
        The paper's weights, from the total time, or weights from the time to each gap's own
        event, which are far less biased when many histories are censored.
    %(records)s

    Notes
    -----
    The first stage estimates the margins. Let :math:`\hat\Lambda` be the Nelson-Aalen estimate for
    the total times, and :math:`W_i` the fall of :math:`\exp(-\hat\Lambda)` at that of subject
    :math:`i`, or zero if it is censored. With :math:`n` subjects, gap :math:`j` has

    .. math::

        \hat S_j(t) = 1 - \sum_i W_i \, 1(y_{ij} \le t), \qquad
        \hat u_{ij} = \min\{\hat S_j(y_{ij}),\ 1 - 1/(2n)\}.

    The second stage maximises the pseudo-log-likelihood of the copula :math:`C`. A subject with
    :math:`d` gaps, of which the first :math:`m` end in an event, adds

    .. math::

        \log \frac{\partial^m C(u_1, \dots, u_d)}{\partial u_1 \cdots \partial u_m}

    at its pseudo-observations :math:`\hat u_{ij}`. The default standard errors come from a grouped
    jackknife of both stages. This is the approach of the paper's Section 5.2.

    References
    ----------
    %(paper)s

    Examples
    --------
    >>> data = smr.datasets.load_example()
    >>> model = smr.TwoStageModel.from_formula(
    ...     "Surv(gap, event) ~ trt", data, groups="id",
    ...     copula=smr.DVine(["clayton", "gumbel"]), weights="per-gap")
    >>> model.fit().cov_type
    'jackknife'
    """

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        groups: Any = None,
        *,
        copula: DVine | Archimedean | None = None,
        weights: str = "total",
        max_gaps: int | None = None,
        order: Any = None,
        subset: Any = None,
        missing: str = "drop",
        min_gap: float | None = None,
        unit: str | None = None,
        origin: Any = None,
        **others: Any,
    ) -> None:
        _refuse_one_stage_arguments(others)
        source = _source(endog, exog, caller_namespace(GapTimeModel))
        copula = _two_stage_copula(copula)
        check_choice("weights", weights, WEIGHTS)
        problem = two_stage_problem(
            source,
            copy_with_own_parts(copula),  # the caller may change its own later
            groups=groups,
            weights=weights,
            max_gaps=max_gaps,
            order=order,
            subset=subset,
            missing=missing,
            min_gap=min_gap,
            unit=unit,
            origin=origin,
        )
        self._attach(problem)

    @property
    def pseudo_observations(self) -> pd.Series:
        """Each record's estimated survival probability, on the data's own index."""
        margins = nonparametric(self._problem.margins)
        records = self._problem.records
        return records.labelled(margins.stage_one(records.sample)[0].pseudo_observations(), "u")


def _refuse_one_stage_arguments(arguments: Mapping[str, Any]) -> None:
    """Refuse what `TwoStageModel` does not take. A one-stage argument that is off may pass."""
    for name, value in arguments.items():
        if name not in _NOT_IN_TWO_STAGES:
            raise TypeError(f"TwoStageModel got an unexpected keyword argument {name!r}.")
        is_off = value is None or (name == "entry" and value is False)
        if not is_off:
            raise ValueError(
                f"A TwoStageModel does not take {name}: its nonparametric margins cannot allow "
                'for that. Use DVineModel, with margins="spline" for flexible margins.'
            )


def _two_stage_copula(copula: DVine | Archimedean | None) -> DVine | Archimedean:
    """The `copula` argument of `TwoStageModel`, checked, or its default."""
    if copula is None:
        return DVine()
    if not isinstance(copula, DVine | Archimedean):
        raise TypeError(
            'copula must be smr.DVine(...) or smr.Archimedean(...), as in smr.DVine("frank").'
        )
    if isinstance(copula, DVine) and copula.pool_from:
        raise ValueError(
            "A TwoStageModel cannot pool gaps: its weights need histories that reach a common "
            "last event. Use DVineModel with pool_from."
        )
    return copula
