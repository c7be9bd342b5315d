"""Whether the fitted mean number of events follows the observed one."""

from __future__ import annotations

import numpy as np

from sm_recurrent.checks import proposals
from sm_recurrent.checks.counts_given_follow_up import counts_given_follow_up
from sm_recurrent.checks.counts_test import counts_test, unsettled_mean
from sm_recurrent.checks.finding import (
    LEVEL,
    MEAN,
    Check,
    Checking,
    Finding,
    TooThinError,
    UntestableError,
)
from sm_recurrent.core.errors import RecordError
from sm_recurrent.core.parallel import generator
from sm_recurrent.estimation.changes import Change
from sm_recurrent.estimation.descriptives import died_in_last_record
from sm_recurrent.estimation.fit import Fit
from sm_recurrent.inference.hypothesis_test import HypothesisTest
from sm_recurrent.inference.leaving import (
    WEAK_SIGN,
    dependence_in_words,
    fitted_leaving_test,
    leaving_test,
)
from sm_recurrent.prediction.future_counts import advice_on_endless_histories

#: This share of histories that end early cannot sway the test.
_FEW = 0.01
_GIVEN_FOLLOW_UP = (
    "Leaving may depend on the events, so counts takes each subject's follow-up as it was. It then "
    "looks only one event ahead, and can miss errors that add up in the fitted mean."
)


def check_counts(checking: Checking) -> Finding | None:
    """Compare the events with simulated ones, or where leaving forbids that, with their hazards."""
    fit = checking.fit
    if changing := fit.records.changing:
        raise UntestableError(
            f"{', '.join(changing)} changes {fit.records.when_changing}, and the model does not "
            "say how."
        )
    sample = fit.sample
    if np.average(sample.cut_short, weights=sample.weights.values) > _FEW:
        raise UntestableError(
            "missing values or subset cut histories short, and the model does not say when."
        )
    try:
        test, method = _test(checking)
    except RecordError as error:
        raise UntestableError(error) from error
    if test is None:
        return None
    if test.pvalue >= LEVEL:
        return Finding(test.statistic, test.pvalue, method=method)
    if np.isinf(test.statistic):
        changes = _changes_that_may_settle(fit)
        way_out = advice_on_endless_histories(fit.problem)
    else:
        changes = _changes(fit)
        way_out = fit.stage.advice_on_counts(fit)
    return Finding(test.statistic, test.pvalue, test.note, changes, way_out, method=method)


COUNTS = Check(
    "counts", "The mean number of events fits", check_counts, doubts=(MEAN,), is_symptom=True
)


def _test(checking: Checking) -> tuple[HypothesisTest | None, str]:
    """The test that is fair under this follow-up, and a note if it is not the simulated one."""
    fit = checking.fit
    leaving = fitted_leaving_test(fit)
    if not fit.stage.has_likelihood and dependence_in_words(leaving):
        raise UntestableError("leaving depends on the events, which biases both of its counts.")
    if not fit.stage.has_likelihood or leaving is None or leaving.pvalue >= WEAK_SIGN:
        return counts_test(fit, checking.rng), ""
    if unsettled := unsettled_mean(fit, generator(checking.rng)):
        return unsettled, ""
    test = counts_given_follow_up(checking.residuals)
    if test is None:
        raise TooThinError
    return test, _GIVEN_FOLLOW_UP


def _changes(fit: Fit) -> list[Change]:
    """Any part of the model may be to blame."""
    changes = []
    if fit.margins.families:
        changes = proposals.other_margins(fit) + proposals.trends_over_time()
    if fit.structure.exchangeable:
        changes += proposals.archimedean_copulas()
    else:
        changes += proposals.longer_memories(fit)
    return changes + proposals.plain_vines() + proposals.less_pooling(fit)


def _changes_that_may_settle(fit: Fit) -> list[Change]:
    """Vines without tail dependence. No copula stops a trend that speeds up the events for ever."""
    if fit.coding.reads("gap_number"):
        return []
    return [proposals.vine([["frank"]] * depth) for depth in (1, 2, 3)]


def advice_on_parametric_counts(fit: Fit) -> str:
    """What to do if no model with parametric margins gives the observed number of events."""
    sample = fit.sample
    advice = f"See res.plot_mean_events(){fit.root.wording.on_counts}."
    if dependence := dependence_in_words(leaving_test(fit.problem)):
        return f"{advice} {dependence}, so the observed mean is biased too."
    early = sample.complete & (sample.sizes < fit.structure.gaps) & ~died_in_last_record(sample)
    if np.average(early, weights=sample.weights.values) > _FEW:
        return (
            f"{advice} Some histories end at an event: if its time decided that, ignore this test."
        )
    return f"{advice} The observed mean needs no model: report res.model.mean_events()."
