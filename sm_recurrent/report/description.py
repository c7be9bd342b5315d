"""What the records look like before any fit, and which model suits them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sm_recurrent.core.errors import counted, in_words
from sm_recurrent.core.numerics import Array
from sm_recurrent.core.sample import Sample
from sm_recurrent.display.tables import Printable, Report, Table
from sm_recurrent.estimation.descriptives import (
    HEAVY_TAIL,
    MANY_TIES,
    history_curve,
    steady_plateau,
    tied_share,
)
from sm_recurrent.estimation.problem import Problem
from sm_recurrent.inference.leaving import (
    WEAK_SIGN,
    dependence_in_words,
    leaving_test,
    on_rounded_gaps,
)
from sm_recurrent.records.histories.all_histories import ENOUGH_EVENTS, MOST_GAPS

#: The summary adds up the gaps beyond this one in a single row.
_MOST_ROWS = 20
#: With fewer subjects at risk, one event takes the total times' curve far down.
_AT_RISK = 5


class Description(Printable):
    """What `describe` returns. It prints as its summary.

    Counts include the copies of `freq_weights`. Shares and the plateau use any weights.

    Attributes
    ----------
    cluster_sizes : Series
        The number of subjects with each number of records.
    censored_share : float
        The share of records that are censored.
    tied_share : float
        The share of the events whose gap is as long as another event's.
    plateau : float
        Where the Nelson-Aalen survival curve of the total times ends.
    follow_up : HypothesisTest or None
        Whether leaving depends on the events so far, given the covariates, with ``statistic``
        and ``pvalue``. Death is not leaving. It is None where too few leave early to tell.
    recommendation : str
        The approach that suits these records, by the paper's guideline, and whether to pool.
    """

    def __init__(self, problem: Problem) -> None:
        sample = problem.sample
        self._counts = problem.counts
        subjects = np.bincount(sample.sizes, sample.copies).astype(np.int64)
        sizes = pd.Index(np.flatnonzero(subjects), name="size")
        self.cluster_sizes = pd.Series(subjects[sizes], sizes, name="subjects")
        self.censored_share = float(np.average(~sample.event, weights=sample.record_weights))
        self.tied_share = tied_share(sample)
        self.plateau = float(history_curve(sample).survival[-1])
        self.follow_up = leaving_test(problem)
        self._facts = _facts(sample)
        #: The test of the follow-up, what was left out of the records, and how they are weighted.
        self._notes = [
            *self._on_follow_up(problem),
            *problem.notes,
            *sample.weights.wording.description_notes,
        ]
        self.recommendation = self._recommendation(problem)

    def _recommendation(self, problem: Problem) -> str:
        """The advice on the approach, the pooling, the copula and ties, as one paragraph."""
        pooling = _pooling_advice(problem)
        advice = [self._approach(problem, should_pool=pooling is not None)]
        if pooling is not None:
            advice.append(pooling)
        advice.append(_copula_advice(problem, pooling))
        if not problem.sample.rounding.given and self.tied_share > MANY_TIES:
            advice.append("Most gaps are tied. If they were rounded, give the step as resolution.")
        return " ".join(advice)

    def _approach(self, problem: Problem, should_pool: bool) -> str:
        """Advise one stage or two. The first reason against two stages decides.

        The rule on the plateau follows the guideline in Section 5.3 of the paper.
        """
        sample = problem.sample
        one_stage = "Use a one-stage model (DVineModel or ArchimedeanModel)."
        uses = {
            "a terminal event": sample.ending.given,
            "rounding": sample.rounding.given,
            "late entry": sample.entry.given,
            "weights": sample.weights.given,
        }
        if needs := [name for name, used in uses.items() if used]:
            return f"{one_stage} Only those allow for {in_words(needs)}."
        if problem.structure.pool_from:
            return f"{one_stage} Only those can pool gaps."
        if self.plateau > HEAVY_TAIL:
            return (
                f"{one_stage} The plateau is above {HEAVY_TAIL}, so the total times are heavily "
                "censored, and the paper's nonparametric margins would bias the dependence."
            )
        steady = steady_plateau(sample, _AT_RISK)
        if steady > max(HEAVY_TAIL, self.plateau + 0.1):
            return (
                f"{one_stage} The plateau rests on a few long histories. While {_AT_RISK} subjects "
                f"are still at risk, the curve falls only to {steady:.3f}, which is heavy "
                "censoring: see plot_total_time()."
            )
        if dependence_in_words(self.follow_up):
            return f"{one_stage} Only those allow for leaving that depends on the events."
        if should_pool:
            return f"{one_stage} Only those can pool gaps."
        return (
            f"The plateau is at most {HEAVY_TAIL}, so both approaches suit. Use the two-stage "
            "TwoStageModel for nonparametric margins, or the one-stage DVineModel for "
            "parametric margins and covariates."
        )

    def summary(self) -> Report:
        """The counts by gap, with the recommendation."""
        notes = [self.recommendation, *self._notes]
        return Report([self._head(), self._gaps_table()], notes)

    def _on_follow_up(self, problem: Problem) -> list[str]:
        """The test of whether leaving depends on the events, and what follows if it does."""
        test = self.follow_up
        if test is None:
            return []
        result = f"chi-square = {test.statistic:.1f} on {test.df} df"
        dependence = dependence_in_words(test)
        if test.pvalue >= WEAK_SIGN:
            return [
                "Follow-up: there is no clear sign that leaving depends on the events so far "
                f"({result}, p = {test.pvalue:.3f})."
            ]
        if not dependence:
            return [
                "Follow-up: there is a weak sign that leaving depends on the events so far "
                f"({result}, p = {test.pvalue:.3f}). A one-stage fit and its checks allow for "
                "that. The observed mean does not, and warns only below p = 0.01."
            ]
        return [
            f"Follow-up depends on the events so far ({result}). {dependence}. A one-stage "
            "likelihood stays right. The observed mean, two-stage weights and the parametric "
            f"bootstrap do not.{on_rounded_gaps(problem)}"
        ]

    def _head(self) -> Table:
        """The facts on all the records, with two labels and their values in a row."""
        counts = self._counts
        rows = [
            ["No. Subjects:", str(counts.subjects), "Censored:", f"{self.censored_share:.1%}"],
            ["No. Gaps:", str(counts.records.sum()), "Plateau:", f"{self.plateau:.3f}"],
            ["No. Events:", str(counts.events.sum()), "Tied:", f"{self.tied_share:.1%}"],
        ]
        padded = [*self._facts, "", ""]
        rows += [padded[i : i + 4] for i in range(0, len(self._facts), 4)]
        return Table("Recurrent Event Records", None, rows, "lrlr")

    def _gaps_table(self) -> Table:
        """The counts of each gap."""
        counts = self._counts
        censored = counts.records - counts.events
        ending = -np.diff(counts.records, append=0)
        by_gap = np.column_stack([counts.records, counts.events, censored, ending])
        rows = [[str(gap), *map(str, row)] for gap, row in enumerate(by_gap[:_MOST_ROWS], 1)]
        if len(by_gap) > _MOST_ROWS:
            rows.append([f"{_MOST_ROWS + 1}+", *map(str, by_gap[_MOST_ROWS:].sum(axis=0))])
        header = ["gap", "records", "events", "censored", "histories ending here"]
        return Table("Gaps", header, rows, "lrrrr")


def _facts(sample: Sample) -> list[str]:
    """Labels and values in turn, for a terminal event and for how the records were collected."""
    return [
        *sample.ending.facts(sample.copies),
        *sample.entry.facts(sample.copies),
        *sample.rounding.facts,
        *sample.weights.wording.facts,
    ]


def _copula_advice(problem: Problem, pooling_advice: str | None) -> str:
    """How to choose the copula. It names `select_model` unless the advice on pooling has."""
    if without_a_search := problem.weighting.wording.choose_copula:
        return without_a_search
    strategy = problem.root.wording.on_strategy
    advice = f"Prefer a D-vine unless select favours an Archimedean copula{strategy}."
    if pooling_advice is None:
        advice += " smr.select_model chooses the margins and the pooling too."
    return advice


def _events_by_gap(problem: Problem) -> Array:
    """The events that each gap would have if `max_gaps` set no limit."""
    whole = problem.records.all_gaps or problem.sample
    usable_gaps = np.where(problem.sample.cut_short, problem.sample.sizes, whole.sizes)
    usable_events = whole.event & (whole.gap < usable_gaps.repeat(whole.sizes))
    return whole.count_by_gap(usable_events, int(usable_gaps.max()))


def _pooling_advice(problem: Problem) -> str | None:
    """The advice to pool, if late gaps are too thin or too many for parameters of their own."""
    sample = problem.records.all_gaps or problem.sample
    pool_from = problem.structure.pool_from
    events = _events_by_gap(problem)
    enough = int(np.count_nonzero(events >= ENOUGH_EVENTS))
    advised = 2 if events[1:].sum() >= ENOUGH_EVENTS else 1
    if pool_from:
        pooled = int(problem.counts.events[pool_from - 1 :].sum())
        if pooled >= ENOUGH_EVENTS or pool_from <= advised:
            return None
        cause = f"The pooled gaps have only {counted(pooled, 'event')}"
    elif len(events) > 1 and enough < len(events):
        cause = f"From gap {enough + 1} on, no gap has {ENOUGH_EVENTS} events"
    elif len(events) > MOST_GAPS:
        cause = f"Histories have up to {len(events)} gaps"
    else:
        return None
    search = sample.weights.wording.or_search
    return f"{cause}. To use every record with few parameters, set pool_from={advised}{search}."
