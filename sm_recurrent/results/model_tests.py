"""Tests between two fits of the same records: likelihood ratio, and Vuong's."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from sm_recurrent.copulas.structure import Edge, Structure
from sm_recurrent.copulas.vine import Vine
from sm_recurrent.core.errors import check_choice
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import ranges
from sm_recurrent.estimation.copula_block import edge_design
from sm_recurrent.estimation.linear import centred_gram, dependent_columns
from sm_recurrent.margins.base import Margin
from sm_recurrent.problem.fit import Fit


@dataclass(frozen=True)
class HypothesisTest:
    """The outcome of a test. It unpacks as ``statistic, pvalue, df``, as in statsmodels.

    Attributes
    ----------
    name, note : str
        What was tested, and how to read the p-value.
    statistic, pvalue : float
    df : int or None
    """

    name: str
    statistic: float
    pvalue: float
    df: int | None
    note: str = ""

    def __iter__(self) -> Iterator[Any]:
        return iter((self.statistic, self.pvalue, self.df))

    def __getitem__(self, index: Any) -> Any:
        return tuple(self)[index]

    def __repr__(self) -> str:
        df = "" if self.df is None else f", df = {self.df}"
        line = f"statistic = {self.statistic:.3f}{df}, p-value = {self.pvalue:.4g}"
        return "\n".join(filter(None, [self.name, line, self.note]))


def _matched(first: Fit, second: Fit) -> tuple[Array, Array]:
    """The second fit's subjects and records, in the order of the first's."""
    if any(fit.two_stage or fit.strategy != "global" for fit in (first, second)):
        raise ValueError(
            "This test needs two global one-stage fits: only they maximise a likelihood. For a "
            "sequential or two-stage fit, use wald_test."
        )
    if first.estimate.failure or second.estimate.failure:
        raise ValueError("This test needs two fits that converged.")
    a, b = first.problem.records, second.problem.records
    if first.problem.counts.same_records(second.problem.counts):
        for subjects in (b.ids.get_indexer(a.ids), np.arange(len(a.ids))):
            rows = ranges(b.sample.starts[subjects], b.sample.sizes[subjects])
            if np.array_equal(b.sample.sizes[subjects], a.sample.sizes) and np.allclose(
                b.sample.time[rows], a.sample.time, rtol=1e-8, atol=0
            ):
                return subjects, rows
    raise ValueError(
        "This test needs fits of the same records, with the same time unit and max_gaps. Missing "
        "covariates may have ended some histories in one of them. Within one fit, use wald_test."
    )


def vuong_test(first: Fit, second: Fit, correction: str | None) -> HypothesisTest:
    subjects = _matched(first, second)[0]
    a, b = (
        f.problem.estimator.likelihood(f.problem.sample).contributions(f.point)[0]
        for f in (first, second)
    )
    difference = a - b[subjects]
    total, spread = difference.sum(), difference.std() * np.sqrt(len(a))
    if spread < 1e-4:
        raise ValueError("The two fits are the same distribution, so there is nothing to test.")
    if correction is not None:
        check_choice("correction", correction, ("aic", "bic"))
        total = (getattr(second, correction) - getattr(first, correction)) / 2
    z = float(total / spread)
    name = "Vuong's test of equally good fit" + (
        f", {correction.upper()}-corrected" if correction else ""
    )
    note = "A positive statistic favours this model, a negative one the other."
    return HypothesisTest(name, z, float(2 * special.ndtr(-abs(z))), None, note)


def lr_test(full: Fit, restricted: Fit) -> HypothesisTest:
    rows = _matched(full, restricted)[1]
    df = len(full.point) - len(restricted.point)
    obstacle = (
        "it does not have fewer parameters" if df < 1 else _why_not_nested(full, restricted, rows)
    )
    if obstacle:
        raise ValueError(
            f"The restricted model is not nested in this one: {obstacle}. Call compare_lr_test on "
            "the larger fit, or use compare_vuong."
        )
    statistic = 2 * (full.estimate.llf - restricted.estimate.llf)
    if statistic < -1e-4:
        raise ValueError(
            "The larger model fits worse, so it is not at its maximum. Give it start_params."
        )
    statistic = statistic if statistic > 1e-7 else 0.0  # the optimiser's tolerance
    pinned = [
        edge
        for edge in full.problem.structure.free
        if edge.one_sided and _counterpart(restricted.problem.structure, edge, edge.later) is None
    ]
    if pinned and full.problem.estimator.copula.scaling is not None:
        raise ValueError(
            "With dependence covariates, no finite parameters make a one-sided family independent, "
            "so the statistic has no known distribution. Test the slopes with wald_test."
        )
    pvalue, notes = float(special.chdtrc(df, statistic)), []
    if pinned:
        # Exact for one parameter on an edge (Self and Liang), a bound for more (Kodde and Palm).
        fewer = special.chdtrc(df - 1, statistic) if df > 1 else float(statistic == 0)
        pvalue = float(pvalue + fewer) / 2
        notes.append(
            "Independence is the edge of a tested parameter's range, so the null distribution is "
            f"an equal mixture of chi-square with {df - 1} and {df} degrees of freedom."
        )
    if len(pinned) > 1:
        notes.append(
            f"With {len(pinned)} such parameters that is a bound: the test is conservative."
        )
    if restricted.at_edge.any():
        notes.append(
            "An untested parameter is on the edge of its range, so the p-value is approximate."
        )
    if "nonrobust" not in (full.cov_type, restricted.cov_type) and full.cov_type != "bootstrap":
        notes.append(
            "Unlike the robust standard errors, this test assumes that the model is right."
        )
    return HypothesisTest("Likelihood-ratio test", statistic, pvalue, df, " ".join(notes))


def _counterpart(structure: Structure, edge: Edge, gap: int) -> Edge | None:
    """The dependent edge of `structure` that is in the same tree and ends at `gap`."""
    for other in structure.free:
        same_tree = other.tree == edge.tree or not isinstance(structure, Vine)
        if same_tree and (other.later == gap or (other.pooled and other.later < gap)):
            return other
    return None


def _why_not_nested(full: Fit, restricted: Fit, rows: Array) -> str | None:
    big, small = full.problem, restricted.problem
    assert big.margins is not None and small.margins is not None
    sample, slots = big.sample, len(big.margins.margins)
    if len(small.margins.margins) > slots:
        return "it pools fewer gaps"
    for gap, margin in enumerate(big.margins.margins):
        slot = min(gap, len(small.margins.margins) - 1)
        shift = small.margins.centres[slot] - big.margins.centres[gap]
        if not _margin_within(small.margins.margins[slot], margin, shift):
            return f"its margin of gap {gap + 1} is no special case of this one's"
    if not _spanned(small.sample.exog[rows], sample.exog, big.margins.slot(sample.gap), slots):
        return "it has other covariates"
    if not _copula_within(small.structure, big.structure):
        return "its copula is no special case of this one's"
    if len(small.estimator.copula.columns):
        uses = [
            (e, np.flatnonzero(sample.gap >= e.later if e.pooled else sample.gap == e.later))
            for e in big.structure.free
        ]
        acts = [_counterpart(small.structure, e, e.later) is not None for e, _ in uses]
        inner = [
            edge_design(e, small.sample.dependence, rows[at]) * a
            for (e, at), a in zip(uses, acts, strict=True)
        ]
        outer = [edge_design(e, sample.dependence, at) for e, at in uses]
        group = np.arange(len(uses)).repeat([len(at) for _, at in uses])
        alike = (
            isinstance(small.structure, Vine) == isinstance(big.structure, Vine)
            or big.structure.gaps == 2
        )
        if not (alike and _spanned(np.vstack(inner), np.vstack(outer), group, len(uses))):
            return "it has other dependence covariates"
    return None


def _spanned(inner: Array, outer: Array, group: Array, groups: int) -> bool:
    found = dependent_columns(*centred_gram(np.hstack([outer, inner]), group, groups))
    return sum(columns[0] >= outer.shape[1] for columns in found) == inner.shape[1]


def _margin_within(inner: Margin, outer: Margin, shift: float) -> bool:
    if inner.name == outer.name == "spline":
        knots, others = getattr(inner, "knots") + shift, getattr(outer, "knots")  # noqa: B009
        return len(knots) == 2 or bool((np.abs(knots[:, None] - others).min(axis=1) < 1e-8).all())
    chain = ["exponential", "weibull", "spline"]
    return inner.name == outer.name or (
        inner.name in chain and outer.name in chain[chain.index(inner.name) :]
    )


def _copula_within(inner: Structure, outer: Structure) -> bool:
    if not inner.free:
        return True
    if isinstance(inner, Vine) != isinstance(outer, Vine) and inner.gaps > 2:
        # The Archimedean Clayton copula is the full vine of Clayton edges with tied parameters.
        whole = isinstance(outer, Vine) and len(outer.trees) == outer.gaps - 1
        return whole and {edge.name for edge in inner.edges + outer.edges} == {"clayton"}
    found: dict[Edge | None, set[Edge | None]] = {}
    for edge in {edge.tree: edge for edge in inner.free + outer.free}.values():
        for gap in range(edge.tree + 1, inner.gaps):
            found.setdefault(_counterpart(outer, edge, gap), set()).add(
                _counterpart(inner, edge, gap)
            )
    return all(
        len(inside) == 1
        and all(e is None or (edge is not None and e.name == edge.name) for e in inside)
        for edge, inside in found.items()
    )
