"""What a contrast of means compares with, and columns that a standardised mean cannot follow."""

import numpy as np
import pytest
from example_fits import model_of
from numpy.testing import assert_allclose

import sm_recurrent as smr
from sm_recurrent.means.computed_columns import tied_to
from sm_recurrent.records.cells.columns import Column

MARKOV = {"pool_from": 1, "trunc_level": 1}


@pytest.fixture
def arms(trial):
    return trial.assign(arm=np.array([*"abc"])[trial["id"] % 3], dose=trial["id"] % 3)


def means_of(arms):
    model = model_of("arm", arms, **MARKOV)
    res, few = model.fit(), {"nsim": 256}
    replicated = res.bootstrap(5, rng=1)
    return {
        "observed": lambda by: model.mean_events(1, by),
        "standardised": lambda by: res.mean_events(1, by, **few),
        "within groups": lambda by: res.mean_events(1, by, standardize=False, **few),
        "bootstrap": lambda by: replicated.mean_events(1, by, **few),
    }


@pytest.mark.parametrize("kind", ["observed", "standardised", "within groups", "bootstrap"])
@pytest.mark.parametrize("by", ["C(arm, Treatment('b'))", "C(arm, Treatment(reference=1))"])
@pytest.mark.filterwarnings("ignore:The longest history in the records has 3 events")
def test_the_named_level_is_the_reference(arms, kind, by):
    mean = means_of(arms)[kind]
    found, first = mean(by), mean("arm")
    assert_allclose(found.summary_frame(), first.summary_frame())
    a, b, c = first.summary_frame()["estimate"]
    assert found.contrast().index.get_level_values(0).tolist() == ["a", "c"]
    assert_allclose(found.contrast()["estimate"], [a / b, c / b])
    # Swapping two groups changes only the sign of their difference.
    swapped, plain = found.contrast("difference").iloc[0], first.contrast("difference").iloc[0]
    assert_allclose(swapped[["estimate", "se"]], [-plain["estimate"], plain["se"]])
    assert f"Ratio to {by} = b" in str(found)


def test_the_reference_of_two_factors_and_of_contrasts_that_name_none(arms):
    model = model_of("1", arms)
    both = model.mean_events(1, "C(arm, Treatment('c')):trt")
    assert ("c", 0) not in both.contrast().index.get_level_values(0)
    for by in "C(arm, Sum)", "C(arm, Poly)", "C(arm, Helmert)":
        assert model.mean_events(1, by).contrast().index.get_level_values(0).tolist() == ["b", "c"]


def test_a_reference_that_nobody_has_is_refused(arms):
    model = model_of("1", arms)
    with pytest.raises(smr.RecordError, match="Its levels are 'a', 'b', 'c'"):
        model.mean_events(1, "C(arm, Treatment('z'))")
    with pytest.raises(smr.RecordError, match="No subject is in the reference group"):
        model.mean_events(1, "C(arm, Treatment('z'), levels=['a', 'b', 'c', 'z'])")


@pytest.mark.parametrize(
    ("made", "right", "by", "options"),
    [
        (lambda d: d["trt"] * d["age"], "trt + age + made", "trt", {}),
        (lambda d: d["trt"] * (d["age"] - 60), "trt + made", "trt", {}),
        (lambda d: d["trt"] * (d["age"] > 60), "trt + made", "trt", {}),
        (lambda d: (2 * d["trt"] - 1) * (d["age"] - 60), "trt + age + made", "trt", {}),
        (lambda d: ((d["trt"] + 1) * (d["age"] - 60) / 7).round(2), "trt + age + made", "trt", {}),
        (lambda d: d["dose"] == 2, "dose + made", "dose", {}),
        (lambda d: d["dose"] ** 2, "dose + made", "dose", {}),
        (lambda d: d["trt"] * 50 + d["age"] / 10, "trt + made", "trt", {}),
        (lambda d: d["trt"].astype(str) + d["arm"], "made", "trt", {"dependence": "~ trt"}),
    ],
)
def test_a_column_that_was_computed_from_by_is_named(arms, made, right, by, options):
    res = model_of(right, arms.assign(made=made), **MARKOV, **options).fit()
    with pytest.warns(smr.DataWarning, match=f"^The values of (age, )?made are tied to .* {by},"):
        found = res.mean_events(0.5, by, nsim=64)
    assert "Write such a term in the formula" in " ".join(str(found).split())
    res.mean_events(0.5, by, standardize=False, nsim=64)  # this changes no column, so it is quiet


def test_a_column_of_the_terminal_event_is_named_too():
    data = smr.datasets.load_terminal_example().assign(made=lambda d: d["trt"] * (d["id"] % 7))
    options = {"terminal": "death ~ made", "terminal_family": "independence", **MARKOV}
    with pytest.warns(smr.DataWarning, match="^The values of made are tied"):
        model_of("trt", data, **options).fit().mean_events(0.5, "trt", nsim=64)


def test_confounders_and_terms_of_the_formula_are_not_named(arms):
    noise = np.random.default_rng(0).normal(size=301)[arms["id"]]
    # Four subjects are rare, all of them treated. That has a chance of one in sixteen.
    rare = arms["id"].isin(arms["id"][arms["trt"] == 1].unique()[:4])
    data = arms.assign(related=2 * arms["trt"] + noise, rare=rare, decades=arms["age"] / 10)
    right = "trt * age + np.log(decades) + related + rare + arm"
    found = model_of(right, data, **MARKOV).fit().mean_events(0.5, "trt", nsim=64)
    assert "computed" not in str(found)


@pytest.mark.parametrize(("holders", "named"), [(10, False), (11, True)])
def test_a_pattern_counts_once_its_chance_is_below_one_in_ten_thousand(holders, named):
    """So many subjects all lie in one half of 40 with a chance of 2.2e-4, and of 7.3e-5."""
    group, values = np.arange(40) // 20, 1.0 * (np.arange(40) < holders)
    assert bool(tied_to(group, {"x": Column("number", values, np.zeros(40, bool))})) is named


def test_means_that_are_not_standardised_say_what_their_contrast_includes(trial):
    formula = "Surv(gap, event) ~ trt + age"
    res = smr.ArchimedeanModel.from_formula(formula, trial, groups="id", pool_from=1).fit()
    for standardize in True, False:
        printed = " ".join(str(res.mean_events(0.3, "trt", standardize=standardize)).split())
        assert ("includes any imbalance in the covariates" in printed) != standardize
