"""`select_model`: its arguments, and the call that builds its winner."""

from __future__ import annotations

import datetime
import inspect
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm_recurrent.copulas.candidates import Candidates
from sm_recurrent.copulas.generators import Generator
from sm_recurrent.copulas.pairs import PairFamily, pair_family
from sm_recurrent.copulas.specs import DVine
from sm_recurrent.core.errors import DataWarning, check_choice, check_count, counted, warn
from sm_recurrent.core.extensions import Part, is_list, names_of
from sm_recurrent.core.parallel import check_workers
from sm_recurrent.core.progress import progress_bar
from sm_recurrent.estimation.fit import Search, warn_about
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.margins import MarginRoster, margin_family
from sm_recurrent.margins.base import Margin
from sm_recurrent.margins.spline import Spline
from sm_recurrent.models.base import GapTimeModel
from sm_recurrent.models.classes import ArchimedeanModel, DVineModel
from sm_recurrent.models.results import GapTimeResults
from sm_recurrent.records.formulas.caller import caller_namespace
from sm_recurrent.records.source import Source
from sm_recurrent.search.candidate_problems import Arguments, arguments_of
from sm_recurrent.search.criteria import CRITERIA
from sm_recurrent.search.model_search import search_models
from sm_recurrent.search.search_space import MarginName
from sm_recurrent.search.selection_table import ModelSelection
from sm_recurrent.terminal.arguments import NEEDS_THE_EVENT

_DEFAULT_MARGINS = ("weibull", *map(Spline, range(2, 7)))
_SEARCHED_ARGUMENTS = (
    "pool_from",
    "trunc_level",
    "families",
    "family",
    "terminal_margin",
    "terminal_family",
)


def select_model(
    formula: str,
    data: Any,
    groups: Any,
    *,
    margins: str | Spline | Margin | Sequence[str | Spline | Margin] | None = None,
    candidates: str | PairFamily | Generator | Sequence[str | PairFamily | Generator] = (
        "frank",
        "gumbel",
        "clayton",
        "gaussian",
        "joe",
    ),
    criterion: str = "sparse",
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> ModelSelection:
    """Choose the margins, the pooling, the truncation and the copula, from all the records.

    Each choice is varied in turn until none gains: first one family for the whole copula, then one
    for each tree, and last one for each edge. With `terminal`, its margin and family are chosen
    too. Nothing is random.

    Parameters
    ----------
    formula, data, groups
        As for `DVineModel.from_formula`.
    margins : str, Spline, Margin or list, optional
        The alternatives, not one for each gap. By default Weibull and splines of 2 to 6 `df`,
        whose slopes are all log hazard ratios. A gap with few events gets a smaller spline.
        Your own instance of `sm_recurrent.extend.Margin` goes wherever a name does.
    candidates : list of str, PairFamily or Generator
        Pair-copula families. Independence takes part, and so do the Archimedean copulas among them.
        Your own instance from `sm_recurrent.extend` goes wherever a name does: a generator takes
        part as an Archimedean copula, and its pair family in the vines.
    criterion : {"sparse", "aic", "bic"}
        The default is AIC plus a charge for each family, tree and separate margin that the search
        chooses. It tries an edge only if 20 subjects have an event in both of its gaps. AIC alone
        finds dependence in about half of the studies that have none.
    n_jobs : int, optional
        joblib's number of workers.
    progress : bool, optional
        Whether to count the fits as they end. By default it does on long runs.
    **options
        Arguments of `DVineModel` or `ArchimedeanModel`. One that would have been chosen, such as
        ``pool_from`` or ``families``, is held fixed. ``pool_from=None`` searches without pooling,
        on the gaps up to `max_gaps`. Any other None leaves the choice to the search.

    Returns
    -------
    ModelSelection

    Examples
    --------
    >>> found = smr.select_model("Surv(gap, event) ~ trt", data, groups="id")
    >>> found.best.copula.families[0]
    ['clayton', 'gumbel']
    """
    eval_env = options.pop("eval_env", None)
    source = Source.of_formula(formula, data, caller_namespace(GapTimeModel, eval_env))
    _check_names(options)
    check_choice("criterion", criterion, list(CRITERIA))
    check_workers(n_jobs)
    given = {
        name: value for name, value in options.items() if value is not None or name == "pool_from"
    }
    roster = MarginRoster()
    margin_names = _margin_names(margins, roster)
    copulas = Candidates(_listed(candidates))
    _check_not_empty("candidates", copulas.family_names)
    fixed = _fixed_arguments(given, roster, copulas)
    shared = {"groups": groups}
    shared |= {name: value for name, value in given.items() if name not in _SEARCHED_ARGUMENTS}

    def build(arguments: Arguments) -> Problem:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # the winner gives them, once
            return _class_of(arguments)(source, **shared, **arguments)._problem

    unpooled = "pool_from" in fixed and fixed["pool_from"] is None
    default_gaps = unpooled and "max_gaps" not in given
    if default_gaps:  # all candidates must take the same gaps
        shared["max_gaps"] = build({"families": given.get("families", "frank")}).structure.gaps
    with progress_bar("select_model", None, progress) as advance:
        ranking = search_models(
            build,
            margins=margin_names,
            margin_roster=roster,
            candidates=copulas,
            fixed=fixed,
            criterion=CRITERIA[criterion],
            n_jobs=n_jobs,
            advance=advance,
        )

    arguments = {**shared, **arguments_of(ranking.fits[0].problem)}
    model = _class_of(arguments)(source, **arguments)
    search = Search(criterion, len(ranking.fits), ranking.untried)
    best = replace(ranking.fits[0], problem=model._problem, search=search)
    _warn_of_lowered_splines(margin_names, fixed, arguments)
    if default_gaps and not is_list(fixed.get("families")):
        _warn_of_later_gaps(best.problem)
    warn_about(best, "The best candidate")
    scope = {} if eval_env is None else {"eval_env": eval_env}
    calls = [
        _call(formula, source.frame, {**shared, **arguments_of(fit.problem), **scope})
        for fit in ranking.fits
    ]
    return ModelSelection(ranking, GapTimeResults(model, best), calls)


def _warn_of_later_gaps(problem: Problem) -> None:
    """Warn if, without pooling, the default number of gaps leaves records out."""
    fitted = problem.sample
    whole = problem.records.all_gaps or problem.sample
    later_by_subject = np.where(fitted.cut_short, 0, whole.sizes - fitted.sizes)
    later = int(fitted.copies @ later_by_subject)
    if later:
        warn(
            f"With pool_from=None, max_gaps defaults to {problem.structure.gaps}, which leaves out "
            f"{counted(later, 'record')} of later gaps. Set max_gaps yourself, or leave pool_from "
            "to the search, which then uses all gaps."
        )


def _warn_of_lowered_splines(
    margin_names: list[MarginName], fixed: Mapping[str, Any], chosen: Mapping[str, Any]
) -> None:
    """Warn if a spline that the caller has fixed had to give way, as it can in `fit`."""
    fixed_margins = {}
    if len(margin_names) == 1:
        fixed_margins["margins"] = margin_names[0]
    if "terminal_margin" in fixed:
        fixed_margins["terminal_margin"] = fixed["terminal_margin"]
    for name, asked in fixed_margins.items():
        if isinstance(asked, Spline) and names_of(chosen[name]) != asked:
            warn(
                f"With {name}={asked!r} a hazard turns negative, so the winner has "
                f"{name}={chosen[name]!r}."
            )


def _class_of(arguments: Mapping[str, Any]) -> type[DVineModel | ArchimedeanModel]:
    return ArchimedeanModel if "family" in arguments else DVineModel


def _check_names(options: Mapping[str, Any]) -> None:
    """Refuse an option that neither one-stage model takes."""
    accepted = [
        name
        for cls in (DVineModel, ArchimedeanModel)
        for name, parameter in inspect.signature(cls).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY
    ]
    if unknown := [name for name in options if name not in accepted]:
        raise TypeError(
            f"select_model() got an unexpected keyword argument {unknown[0]!r}. Besides its own, "
            f"it takes those of the one-stage models: {', '.join(dict.fromkeys(accepted))}."
        )


def _listed(value: Any) -> list[Any]:
    return list(value) if is_list(value) else [value]


def _check_not_empty(argument: str, values: list[Any]) -> None:
    if not values:
        raise ValueError(f"There is nothing to choose: {argument} is empty. List at least one.")


def _margin_names(margins: Any, roster: MarginRoster) -> list[MarginName]:
    """The distinct margins to choose among, by the names that they get in the `roster`."""
    listed = _listed(_DEFAULT_MARGINS if margins is None else margins)
    names = roster.add_names([margin_family(margin) for margin in listed])
    _check_not_empty("margins", names)
    return list(dict.fromkeys(names))


def _fixed_arguments(
    given: Mapping[str, Any], roster: MarginRoster, copulas: Candidates
) -> dict[str, Any]:
    """The arguments that limit the search, checked, with what a list of families implies."""
    fixed = {name: given[name] for name in (*_SEARCHED_ARGUMENTS, "dependence") if name in given}
    if fixed.get("pool_from") is not None:
        fixed["pool_from"] = check_count("pool_from", fixed["pool_from"], 1)
    if "trunc_level" in fixed:
        fixed["trunc_level"] = check_count("trunc_level", fixed["trunc_level"], 0)
    if "family" in fixed:
        fixed["family"] = copulas.add_archimedean(fixed["family"])
        if vine := [name for name in ("families", "trunc_level") if name in fixed]:
            raise ValueError(
                f"family names an Archimedean copula, and {vine[0]} belongs to a vine. Leave one "
                "out: families names a vine's family."
            )
    if "terminal_margin" in fixed:
        fixed["terminal_margin"] = roster.add_names(margin_family(fixed["terminal_margin"]))
    if "terminal_family" in fixed:
        fixed["terminal_family"] = copulas.families.add_names(pair_family(fixed["terminal_family"]))
    if "terminal" not in given and ("terminal_margin" in fixed or "terminal_family" in fixed):
        raise ValueError(NEEDS_THE_EVENT)
    if "families" in fixed:
        families = fixed["families"]
        fixed = _implied_by(families) | fixed
        # Making the vine checks that its families suit its truncation and pooling.
        DVine(families, fixed.get("trunc_level"), pool_from=fixed.get("pool_from"))
        fixed["families"] = copulas.families.add_names(families)
    return fixed


def _implied_by(families: Any) -> dict[str, Any]:
    """What a list of families settles: the pooling, and if it lists the trees the truncation."""
    if not is_list(families):
        return {}
    if len(families) > 0 and is_list(families[0]):
        return {"pool_from": max(len(families[0]), 1), "trunc_level": len(families)}
    return {"pool_from": max(len(families), 1)}


def _call(formula: str, frame: pd.DataFrame, arguments: Mapping[str, Any]) -> str:
    """The code that builds the model with these arguments, for the user to copy."""
    listed = ", ".join(
        f"{name}={_as_code(name, value, frame)}" for name, value in arguments.items()
    )
    return f"smr.{_class_of(arguments).__name__}.from_formula({formula!r}, data, {listed})"


def _as_code(name: str, value: Any, frame: pd.DataFrame) -> str:
    """An argument as Python code. What has no short form stands under the argument's name."""
    if isinstance(value, np.datetime64 | datetime.date):
        value = pd.Timestamp(value).isoformat()
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Spline):
        return f"smr.{value!r}"
    if name in ("margins", "families") and isinstance(value, list):
        return f"[{', '.join(_as_code(name, each, frame) for each in value)}]"
    if isinstance(value, pd.Series) and value.name in frame and value.equals(frame[value.name]):
        return f"data[{value.name!r}]"
    return repr(value) if isinstance(value, str | int | float | Part | None) else name
