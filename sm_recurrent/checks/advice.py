"""The advice on a failed check: what to type, or else what is in doubt and what stands.

What to type is read off the two fits, so it describes the very model that was fitted.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from sm_recurrent.checks.finding import MEAN, SLOPES, TAU, Check, Finding
from sm_recurrent.checks.remedies import Remedy
from sm_recurrent.copulas.specs import Archimedean, Copula, DVine
from sm_recurrent.core.errors import in_words
from sm_recurrent.core.extensions import is_list, names_of
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.inference.covariance import natural_covariance
from sm_recurrent.inference.wald import chi_square
from sm_recurrent.margins import margin_argument
from sm_recurrent.margins.parametric import Weibull
from sm_recurrent.margins.spline import Spline
from sm_recurrent.records.formulas.parsing import Terms, as_formula
from sm_recurrent.records.targets import COUNTERS, reads


def advice_on_remedy(old: Fit, remedy: Remedy) -> str:
    """What to change in the fit's own call, and what that gains."""
    new = remedy.fit
    steps = []
    old_terms = old.reader.formulas["margins"]
    if terms := new.reader.formulas["margins"][len(old_terms) :]:
        steps.append(f"add {as_formula(terms)} to the formula")
    arguments = changed_arguments(old.problem, new.problem)
    listed = ", ".join(f"{name}={_as_code(value)}" for name, value in arguments.items())
    if isinstance(old.problem.copula, DVine) and "family" in arguments:
        steps.append(
            f"use smr.ArchimedeanModel with {listed}, in place of families and trunc_level"
        )
    elif isinstance(old.problem.copula, Archimedean) and "families" in arguments:
        steps.append(f"use smr.DVineModel with {listed}, in place of family")
    elif arguments:
        steps.append(f"give {listed}")
    if new.strategy != old.strategy:
        steps.append(f"fit with strategy={new.strategy!r}, cov_type={new.cov_type!r}")
    sentence = ", and ".join(steps)
    advice = [f"{sentence[0].upper()}{sentence[1:]}.", _evidence(old, remedy)]
    if _is_accelerated(old) != _is_accelerated(new) and old.parameters.where(
        "slope", "terminal slope"
    ):
        advice.append("The slopes then change between log time ratios and log hazard ratios.")
    return " ".join(advice + _on_added_terms(old, terms))


def _on_added_terms(old: Fit, terms: Terms) -> list[str]:
    """What else it takes to add these terms to the formula, and what they do to its meaning."""
    notes = []
    frame = old.problem.data.frame
    unused = set(() if frame is None else frame.columns) - set(old.reader.bindings.roles)
    for name in "gap_index", *COUNTERS:
        if name in unused and reads(terms, name):
            notes.append(f"First rename your column {name}: the term needs the package's own.")
    design = old.coding.design("margins")
    if terms and any(term != ":".join(design.codes_of(term)) for term in design.terms()):
        notes.append("Arrays cannot hold such a term, so build the model with from_formula.")
    if reads(terms, "elapsed"):
        notes.append("The slopes and tau then hold at a given time since the origin.")
    return notes


def changed_arguments(old: Problem, new: Problem) -> dict[str, Any]:
    """The arguments that turn the call of one model into that of the other."""
    arguments = _changed_margins(old, new)
    if new.structure.pool_from != old.structure.pool_from:
        arguments["pool_from"] = new.structure.pool_from
    if new.copula != old.copula:
        arguments |= new.stage.copula_arguments(old.copula, new.copula)
        if old.copula._gaps and not new.copula._gaps:  # the list of families implied it
            arguments["max_gaps"] = new.structure.gaps
    shape = new.reader.formulas.get("shape", ())
    if shape != old.reader.formulas.get("shape", ()):
        arguments["shape"] = f"~ {as_formula(shape)}"
    for name, value in new.root.arguments.items():
        if names_of(value) != names_of(old.root.arguments[name]):
            arguments[name] = value
    rounding = new.reader.collection.rounding
    if rounding != old.reader.collection.rounding:
        arguments |= {"resolution": rounding.step, "rounding": rounding.kind}
    if new.reader.min_gap != old.reader.min_gap:
        arguments["min_gap"] = new.reader.min_gap
    return arguments


def _changed_margins(old: Problem, new: Problem) -> dict[str, Any]:
    """The argument `margins`, if it changes. A list stays one where it implies `max_gaps`."""
    before, after = ([margin_argument(f) for f in each.margins.families] for each in (old, new))
    kinds_before, kinds_after = set(names_of(before)), set(names_of(after))
    if names_of(before) == names_of(after) or (
        len(kinds_after) == 1 and kinds_before == kinds_after
    ):
        return {}
    needs_list = len(kinds_after) > 1 or (len(kinds_before) > 1 and not new.structure.pool_from)
    return {"margins": after if needs_list else after[0]}


def one_stage_copula_arguments(old: Copula, new: Copula) -> dict[str, Any]:
    """The arguments of a one-stage model that replace one copula by another."""
    if isinstance(new, Archimedean):
        return {"family": new.family}
    arguments = {"families": new.families, "trunc_level": new.trunc_level}
    if isinstance(old, Archimedean):
        return arguments
    if names_of(old.families) == names_of(new.families):
        del arguments["families"]
    is_implied = old.trunc_level is None and is_list(new.families)
    if is_implied or old.trunc_level == new.trunc_level:
        del arguments["trunc_level"]
    return arguments


def _as_code(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_as_code, value))}]"
    if isinstance(value, float):
        return f"{value:.12g}"
    return f"smr.{value!r}" if isinstance(value, Spline | Copula) else repr(value)


def _is_accelerated(fit: Fit) -> list[bool]:
    return [block.families[0].accelerated for block in fit.model.all_margins if block.families]


def _evidence(old: Fit, remedy: Remedy) -> str:
    """What speaks for a remedy: its gain in AIC, or with sampling weights a Wald test."""
    new = remedy.fit
    if np.isnan(remedy.gain):
        return (
            "The records suggest that rounding: if you know that it was another, give that. The "
            "likelihood is then one of intervals, so its AIC does not compare with this one."
        )
    if old.weighting.has_likelihood:
        return f"That gains {remedy.gain:.1f} in {old.stage.wording.prefix.lower()}AIC."
    if added := _added_parameters(old, new):
        null = np.nan_to_num(new.parameters.null[added])
        covariance = natural_covariance(new)[np.ix_(added, added)]
        statistic, df = chi_square(new.natural[added] - null, covariance)
        pvalue = special.chdtrc(df, statistic)
        return f"A Wald test of what that adds gives {statistic:.1f} on {df} df (p = {pvalue:.2g})."
    rise = new.estimate.llf - old.estimate.llf
    return f"No Wald test applies, but the pseudo-log-likelihood changes by {rise:+.1f}."


def _added_parameters(old: Fit, new: Fit) -> list[int]:
    """The new fit's parameters whose null values give the old model; none if there are no such."""
    old_edges = {(edge.label, edge.name) for edge in old.structure.free}
    if not old_edges <= {(edge.label, edge.name) for edge in new.structure.free}:
        return []
    added = [i for i, row in enumerate(new.parameters.rows) if row.name not in old.names]
    bends: list[int] = []
    for before, after in zip(old.model.all_margins, new.model.all_margins, strict=True):
        if len(before.families) != len(after.families):
            return []
        for j, (was, now) in enumerate(zip(before.families, after.families, strict=True)):
            if isinstance(was, Weibull) and len(now.royston_parmar_knots()):
                names = [row.name for row in after.rows if row.owner == j]
                bends += map(new.names.index, names[2:])
            elif was.parameters != now.parameters:
                return []
    return bends + [i for i in added if not np.isnan(new.parameters.null[i])]


def advice_without_remedy(
    fit: Fit, check: Check, findings: Mapping[str, Finding], in_doubt: set[str], first: str | None
) -> str:
    """Say that a failure has no remedy, what it puts in doubt, and what stands.

    `in_doubt` is what all the failures put in doubt, and `first` is the row to mend first.
    """
    doubts = [each for each in check.doubts if _has(fit, each)]
    sentences = [f"The fault puts in doubt {in_words(doubts)}."]
    if first is not None:
        return f"Mend {first} first, which may be its cause, and check again. {sentences[0]}"
    standing = [each for each in (SLOPES, TAU, MEAN) if _has(fit, each) and each not in in_doubt]
    if "counts" not in findings and MEAN in standing:
        standing.remove(MEAN)
    if standing:
        sentences.append(f"No check speaks against {in_words(standing, 'or')}.")
        if SLOPES in standing and fit.cov_type == "nonrobust":
            sentences.append("Give the slopes robust errors, with fit(cov_type='HC0').")
    else:
        sentences.append("No estimate of this model is known to stand.")
    way_out = findings[check.name].way_out
    return " ".join(filter(None, ["No remedy was found in this model.", *sentences, way_out]))


def _has(fit: Fit, estimate: str) -> bool:
    """Whether a fit has this kind of estimate at all."""
    if estimate == SLOPES:
        return bool(fit.parameters.where("slope"))
    if estimate == TAU:
        return any(edge.name != "independence" for edge in fit.model.edges)
    return True
