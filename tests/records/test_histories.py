"""One odd subject among ordinary ones: its gaps, or the error that names it."""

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
    pooled_fit,
    subject,
)

import sm_recurrent as smr

NAN, INF = np.nan, np.inf
every_model = pytest.mark.parametrize("model", MODELS)
every_response = pytest.mark.parametrize("left", RESPONSES)


def each(table):
    return [(left, *rest) for lefts, *rest in table for left in lefts]


ACCEPTED = each([
    (RESPONSES, [(0, 10, 1), (10, 10, 0)], {}, [(10, 1)]),
    (RESPONSES, [(0, 10, 1), (10, 10, 0), (10, 15, 0)], {}, [(10, 1), (5, 0)]),
    (RESPONSES, [(0, 10, 1), (10, 10, 1)], {"min_gap": 0.5}, [(10, 1), (0.5, 1)]),
    (RESPONSES, [(0, 9, 1), (9, 9, 1), (9, 9, 1)], {"min_gap": 0.5}, [(9, 1), (0.5, 1), (0.5, 1)]),
    (RESPONSES, [(0, 0.2, 1), (0.2, 3, 1), (3, 3.1, 0)], {"min_gap": 0.5},
     [(0.5, 1), (2.8, 1), (0.1, 0)]),
    (RESPONSES, [(0, 5, 1), (5, 10, 1)], {}, [(5, 1), (5, 1)]),
    (RESPONSES, [(0, 5, 0)], {}, [(5, 0)]),
    (RESPONSES, [(0, 0.1 + 0.2, 1), (0.3, 1, 0)], {}, [(0.3, 1), (0.7, 0)]),
    ([PERIODS], [(0, 1e-5, 1), ((1e-5 + 70) - 70, 70, 0)], {}, [(1e-5, 1), (69.99999, 0)]),
    ([PERIODS], [(0, 4, 0), (4, 10, 1)], {}, [(10, 1)]),
    ([PERIODS], [(4, 7, 0), (7, 10, 0), (0, 4, 0)], {}, [(10, 0)]),
    ([PERIODS], [(0, 10, 1), (13, 20, 0)], {}, [(10, 1), (7, 0)]),
    ([PERIODS], [(500, 510, 1), (510, 530, 0)], {}, [(10, 1), (20, 0)]),
    ([PERIODS, TIMES], [(10, 10, 0), (4, 10, 1), (0, 4, 1)], {}, [(4, 1), (6, 1)]),
])  # fmt: skip

REFUSED = each([
    (RESPONSES, [(0, 10, 1), (10, 10, 1)], {}, "length zero.*min_gap"),
    (RESPONSES, [(0, 0, 1)], {}, "length zero.*min_gap"),
    (RESPONSES, [(0, 4, 0), (6, 10, 1)], {}, "event marks a row as censored in mid-history"),
    (RESPONSES, [(0, -1, 1)], {}, "(gap|stop) is .*negative"),
    (RESPONSES, [(0, INF, 0)], {}, "(gap|stop) is infinite"),
    ([GAPS, TIMES], [(0, 4, 0), (4, 10, 1)], {}, "mid-history.*ids.*new id.*cluster by the old"),
    ([PERIODS], [(0, 4, 0), (6, 10, 1)], {}, "break within a gap(?!.*the ids).*new id.*cluster"),
    (RESPONSES, [(0, 0, 1), (0, 5, 0)], {}, "min_gap.*starts follow-up.*drop"),
    (RESPONSES, [(0, 5.397605e-79, 1)], {}, "length zero"),
    ([PERIODS], [(-2, 4, 1)], {}, "start is negative"),
    ([PERIODS], [(0, 10, 1), (0, 10, 1)], {}, "start and stop repeat a period"),
    ([PERIODS], [(0, 10, 1), (0, 10, 1)], {"min_gap": 0.5}, "repeat a period"),
    ([PERIODS], [(0, 10, 1), (8, 12, 1)], {}, "overlap"),
    ([PERIODS], [(0, 30, 1), (2, 4, 1), (30, 31, 0)], {}, "overlap"),
    ([PERIODS], [(0, 10, 1), (NAN, 12, 1)], {}, "start is missing.*place in the history"),
    ([TIMES], [(0, 10, 1), (10, NAN, 1)], {}, "stop is missing.*place in the history"),
    (RESPONSES, [(0, 4, 1), (4, 9, NAN)], {"missing": "raise"}, "event has missing values"),
])  # fmt: skip


def as_gaps(pairs):
    return subject([(0, *pair) for pair in pairs])


@pytest.mark.parametrize(("left", "periods", "options", "expected"), ACCEPTED)
def test_accepted_history(left, periods, options, expected):
    for model in MODELS:
        built = build(among_ordinary(subject(periods)), left, model=model, **options)
        assert history(built) == expected
    ours = pooled_fit(left, **options).predict(subject(periods), times=[20])
    np.testing.assert_allclose(ours, pooled_fit(GAPS).predict(as_gaps(expected), times=[20]), 1e-6)


@pytest.mark.parametrize(("left", "periods", "options", "message"), REFUSED)
def test_refused_history(left, periods, options, message):
    data, res = among_ordinary(subject(periods)), pooled_fit(left, **options)
    calls = [lambda model=model: build(data, left, model=model, **options) for model in MODELS]
    for call in [*calls, lambda: res.predict(subject(periods), times=[1])]:
        with pytest.raises(smr.RecordError, match=message) as caught:
            call()
        assert caught.value.subjects == [ODD]
        assert f"subject {ODD}" in str(caught.value)


def test_an_error_shows_a_few_subjects_and_holds_all():
    with pytest.raises(ValueError, match="subjects 1, 2, 3, 4, 5 and 55 more") as caught:
        build(ordinary().assign(gap=-1))
    assert caught.value.subjects == list(range(1, 61))


def test_a_gap_stays_one_record_if_a_covariate_changes_within_it():
    data = among_ordinary(subject([(0, 4, 0), (4, 10, 1)], age=[50, 51]))
    assert history(build(data, PERIODS, "trt")) == [(10, 1)]
    for options in [{"right": "age"}, {"dependence": "~ age"}]:
        assert history(build(data, PERIODS, **options)) == [(10, 1)]


def test_a_covariate_cannot_change_at_the_very_time_of_the_event_that_ends_its_gap():
    data = among_ordinary(subject([(0, 4, 0), (4, 4, 1)], age=[50, 51]))
    assert history(build(data, PERIODS, "trt")) == [(4, 1)]
    with pytest.raises(smr.RecordError, match=f"age changes in a row of length zero.*{ODD}"):
        build(data, PERIODS, "age")


@every_model
@every_response
@pytest.mark.parametrize("column", ["event", "trt"])
def test_a_missing_value_ends_the_history(model, left, column):
    rows = subject([(0, 5, 1), (5, 11, 1), (11, 18, 1)], **{column: [1, NAN, 1]})
    with one_warning(f"{column} has missing values for subject {ODD}"):
        built = build(among_ordinary(rows), left, "trt", model)
    assert history(built) == [(5, 1)]


@pytest.mark.parametrize("left", [GAPS, PERIODS])
def test_a_missing_time_never_moves_a_later_gap(left):
    rows, res = subject([(0, 5, 1), (5, NAN, 1), (11, 18, 1)]), pooled_fit(left)
    with one_warning("has missing values"):
        assert history(build(among_ordinary(rows), left)) == [(5, 1)]
    with one_warning("has missing values"):
        ours = res.predict(rows, times=[9])
    pd.testing.assert_frame_equal(ours, res.predict(rows[:1], times=[9]))


@every_model
@pytest.mark.parametrize(
    ("code", "status"),
    [("status == 1", [1, NAN, 0]), ("status == 1", ["1", ".", "0"]), ("status != 0", [1, None, 0])],
)
def test_a_missing_status_is_no_censoring(model, code, status):
    data = among_ordinary(subject([(0, 5, 1), (5, 9, 1), (9, 12, 0)]))
    data["status"] = pd.Series([*ordinary().event, *status], dtype=object)
    with one_warning("status has missing values"):
        assert history(build(data, f"Surv(gap, {code})", model=model)) == [(5, 1)]


def test_missing_values_give_one_warning_and_a_note():
    data = ordinary().astype({"gap": float, "age": float})
    data.loc[data.id == 3, "gap"] = data.loc[data.id == 5, "age"] = NAN
    with one_warning("age, gap", "subjects 3, 5"):
        res = fit(build(data, right="age"))
    assert res.nobs == 58
    assert "Missing values" in str(res.summary())


def test_a_history_that_starts_with_a_missing_value_predicts_nan():
    data = among_ordinary(subject([(0, 5, 1)], age=NAN))
    with one_warning("age has missing values"):
        chance = pooled_fit(GAPS, "age").predict(data, times=[5])[5]
    assert list(chance.index[chance.isna()]) == [ODD]


def test_a_missing_value_beyond_max_gaps_is_no_loss():
    rows = subject([(0, 5, 1), (5, 8, 1), (8, NAN, 1)])
    assert history(build(among_ordinary(rows), max_gaps=2)) == [(5, 1), (3, 1)]


@every_response
@pytest.mark.parametrize("blank", [None, "", " "])
def test_a_missing_id_is_an_error(left, blank):
    data = ordinary().astype({"id": object})
    data.loc[4, "id"] = blank
    with pytest.raises(smr.RecordError, match=r"id is missing in 1 row \(index 4\)"):
        build(data, left)


@every_model
@every_response
def test_subset_ends_a_history(model, left):
    data = among_ordinary(subject([(0, 5, 1), (5, 11, 1), (11, 18, 1)]))
    odd = data.id == ODD
    with one_warning("subset", str(ODD)):
        built = build(data, left, model=model, subset=~(odd & (data.visit == 2)))
    assert history(built) == [(5, 1)]
    built = build(data, left, model=model, subset=~(odd & (data.visit == 3)))
    assert history(built) == [(5, 1), (6, 1)]


@pytest.mark.parametrize(
    "form",
    [lambda m: m, lambda m: m[::-1], list, np.array, lambda m: m.index[m],
     lambda m: m.astype("boolean")],
)  # fmt: skip
def test_subset_forms(form):
    data = among_ordinary(subject([(0, -5, 7)])).rename(index=lambda i: 1000 - i)
    assert_same_fit(build(data, subset=form(data.id <= 40)), build(ordinary(40)))


@pytest.mark.parametrize(
    ("subset", "message"),
    [
        (lambda d: d.trt, "== 1"),
        (lambda d: [-1, 0], "not in the index: -1"),
        (lambda d: [True, False], "one value for each"),
        (lambda d: d.id < 0, "no rows left"),
        (lambda d: d.visit > 1, "starts with a row that subset leaves out"),
        (lambda d: (d.id > 1).astype("boolean").mask(d.id == 2), "subset has missing values"),
    ],
)
def test_unusable_subset(subset, message):
    with pytest.raises(smr.RecordError, match=message):
        build(ordinary(), subset=subset(ordinary()))


@pytest.mark.parametrize(
    "form",
    [lambda v: v, lambda v: (v + 8).astype(str), lambda v: pd.to_datetime(v, unit="D"),
     lambda v: pd.Categorical.from_codes(v - 1, ["z", "y", "x"], ordered=True)],
)  # fmt: skip
def test_order_places_the_gaps(form):
    data = ordinary().sample(frac=1, random_state=0)
    assert_same_fit(build(data.assign(visit=form(data.visit)), order="visit"), build(ordinary()))


@pytest.mark.parametrize(("visits", "message"), [([1, 1], "repeated"), ([1, NAN], "is missing")])
def test_order_must_place_every_row(visits, message):
    with pytest.raises(smr.RecordError, match=f"visit.*{message}.*{ODD}"):
        build(among_ordinary(subject([(0, 5, 1), (5, 9, 1)], visit=visits)), order="visit")


def test_a_vector_is_not_taken_for_the_column_it_was_made_from():
    data = ordinary().assign(visit=lambda d: -d.visit)
    res = fit(build(data, order=-data.visit))
    with pytest.raises(smr.RecordError, match="no column 'order'"):
        res.predict(data[:2], times=[1])


def test_a_vector_does_not_hide_a_covariate_of_its_arguments_name():
    data = ordinary().rename(columns={"age": "origin"})
    ours = build(data, TIMES, "origin", origin=np.zeros(len(data)))
    assert_same_fit(ours, build(ordinary(), right="age"))


@every_model
def test_no_censoring_is_noted(model):
    res = fit(build(ordinary().assign(event=1), model=model))
    assert res.converged
    assert "censored" in " ".join(str(res.summary()).split()).split("=====")[-1]


def test_a_subject_without_time_at_risk_adds_nothing():
    assert_same_fit(build(among_ordinary(subject([(0, 0, 0)]))), build(ordinary()))


@every_response
def test_a_new_subject_is_predicted_from_the_first_margin(left):
    res = fit(build(ordinary(), left, "trt"))
    lam, rho, slope = res.params[["lambda_1", "rho_1", "trt"]]
    ours = res.predict(subject([(0, 0, 0)]), times=[30])
    assert ours.loc[ODD, 30] == pytest.approx(np.exp(-lam * 30**rho * np.exp(slope)))


def staircase(counts):
    """Events only, `counts[j]` of them in gap j + 1."""
    ids = np.concatenate([np.arange(n) for n in counts])
    gaps = np.random.default_rng(0).exponential(size=len(ids))
    return pd.DataFrame({"id": ids, "gap": gaps, "event": 1})


@every_model
@pytest.mark.parametrize(
    ("counts", "gaps", "left_out"),
    [([30, 25, 20, 19, 4], 3, 23), ([9, 8, 1], 2, 1), ([20] * 9, 8, 20)],
)
def test_default_max_gaps(model, counts, gaps, left_out):
    with one_warning(f"max_gaps defaults to {gaps}", f"leaves out {left_out} record"):
        built = build(staircase(counts), model=model, max_gaps=None)
    assert (built.max_gaps, len(built.endog)) == (gaps, sum(counts[:gaps]))


@pytest.mark.parametrize(
    ("options", "gaps"),
    [({"families": ["frank"] * 3}, 4), ({"margins": ["weibull"] * 2}, 2), ({"pool_from": 2}, 5)],
)
def test_implied_max_gaps_gives_no_warning(options, gaps):
    assert build(staircase([30, 25, 20, 19, 4]), max_gaps=None, **options).max_gaps == gaps
