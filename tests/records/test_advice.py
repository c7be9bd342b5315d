"""The remedy fits the cause, follows through, and no model becomes another without a word."""

import numpy as np
import pandas as pd
import pytest
from records.cases import (
    GAPS,
    MODELS,
    ODD,
    PERIODS,
    RESPONSES,
    TIMES,
    among_ordinary,
    assert_same_fit,
    build,
    fit,
    history,
    one_warning,
    ordinary,
    subject,
)

import sm_recurrent as smr

VINE, ARCHIMEDEAN, _ = MODELS


def flipped(name):
    """Histories that all end in censoring, with a flag that is 1 there."""
    data = ordinary()
    return data.assign(**{name: (~data.id.duplicated(keep="last")).astype(int)})


@pytest.mark.parametrize("name", ["CNSR", "lost"])
@pytest.mark.parametrize("left", [GAPS, TIMES, "Surv(start + 0.5, stop, event)"])
def test_a_flipped_flag_is_not_blamed_on_the_ids(name, left):
    data = flipped(name)
    with pytest.raises(smr.RecordError, match=f"write {name} == 0") as caught:
        build(data, left.replace("event", name))
    assert "ids" not in str(caught.value) and "break" not in str(caught.value)
    built = build(data, left.replace("event", f"{name} == 0"))
    np.testing.assert_array_equal(built.endog[:, 1], 1 - data[name])


@pytest.mark.parametrize(
    ("flag", "remedy"), [("lost", "write lost == 0"), ("lost > 0", "write (lost > 0) == 0")]
)
def test_a_flipped_flag_that_merges_every_history(flag, remedy):
    with one_warning("merges into one gap", remedy):
        build(flipped("lost"), f"Surv(start, stop, {flag})", max_gaps=1)


def test_cdiscs_flag_is_known_by_its_name():
    data = ordinary().query("visit == 1").assign(CNSR=lambda d: 1 - d.event)
    with one_warning("CDISC", "CNSR == 0"):
        build(data, "Surv(gap, CNSR)", max_gaps=1)
    assert_same_fit(build(data, "Surv(gap, CNSR == 0)", max_gaps=1), build(data, max_gaps=1))


def test_periods_split_at_every_day_are_no_flipped_flag():
    data = ordinary()
    daily = data.loc[data.index.repeat(data.gap)]
    start = daily.start + daily.groupby(level=0).cumcount()
    daily = daily.assign(start=start, stop=start + 1, event=daily.event * (start + 1 == daily.stop))
    assert_same_fit(build(daily, PERIODS), build(data))
    with pytest.raises(smr.RecordError, match="break within a gap"):
        build(pd.concat([daily, subject([(0, 4, 0), (6, 10, 1)])]), PERIODS)


@pytest.mark.parametrize("left", RESPONSES)
def test_first_events_on_the_origin(left):
    entries = ordinary().query("visit == 1").assign(stop=0, gap=0, event=1)
    data = pd.concat([entries, ordinary()])
    with pytest.raises(smr.RecordError, match=r"lie on the origin.*drop those rows") as caught:
        build(data, left)
    assert "min_gap" not in str(caught.value) and len(caught.value.subjects) == 60
    with one_warning("lie on the origin", "60 subjects", "drop those rows"):
        build(data, left, min_gap=0.5)


def test_a_new_id_after_a_censored_spell_can_be_clustered_by_the_old():
    data = among_ordinary(subject([(0, 4, 0), (6, 10, 1)])).assign(old_id=lambda d: d.id)
    data.loc[data.index[-1], "id"] = ODD + 1
    built = build(data, PERIODS)
    assert (history(built), history(built, ODD + 1)) == ([(4, 0)], [(4, 1)])
    assert built.fit(cov_type="cluster", cov_kwds={"groups": "old_id"}).converged


@pytest.mark.parametrize(
    ("visits", "options", "cause"),
    [
        (1, {"pool_from": 1}, "more than 1 gap"),
        (1, {"pool_from": 1, "max_gaps": 5}, "more than 1 gap"),
        (1, {"pool_from": 1, "model": ARCHIMEDEAN}, "more than 1 gap"),
        (2, {"pool_from": 1, "families": [["independence"], ["frank"]]}, "more than 2 gaps"),
        (3, {"margins": ["weibull"]}, "margins lists one gap"),
    ],
)
def test_a_copula_that_drops_out_is_reported(visits, options, cause):
    data = ordinary().query(f"visit <= {visits}")
    with one_warning("The copula drops out", cause):
        res = fit(build(data, **{"max_gaps": None} | options))
    assert "The copula drops out" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize(
    "options",
    [
        {"max_gaps": 1},
        {"trunc_level": 0},
        {"families": "independence"},
        {"model": ARCHIMEDEAN, "family": "independence"},
        {"model": ARCHIMEDEAN, "max_gaps": 1},
    ],
)
def test_no_copula_was_asked_for(options):
    res = fit(build(ordinary().query("visit == 1"), pool_from=1, **{"max_gaps": None} | options))
    assert list(res.params.index) == ["lambda_1", "rho_1"]
