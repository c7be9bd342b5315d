"""The right side against patsy, and the names that a formula can use."""

import numpy as np
import pandas as pd
import patsy
import pytest
from records.cases import MODELS, POOLED, assert_same_fit, build, fit, one_warning, ordinary

import sm_recurrent as smr

TERMS = [
    "trt * age",
    "arm * trt",
    "arm:age",
    "arm:C(trt)",
    "C(arm, Sum)",
    "C(arm, Treatment('b'))",
    "C(arm, Poly) + C(trt, Helmert)",
    "C(arm, levels=['c', 'a', 'b'])",
    "center(age):arm",
    "standardize(age) + I(age ** 2)",
    "bs(age, df=4)",
    "cr(age, df=3, constraints='center')",
    "np.log(age) + I(age > 55)",
    "(arm + trt + age) ** 2",
]


@pytest.mark.parametrize("right", TERMS)
def test_design_is_patsys(right):
    expected = patsy.dmatrix(right, ordinary(), return_type="dataframe").iloc[:, 1:]
    model = build(ordinary().sort_values("visit", kind="stable"), right=right, **POOLED)
    np.testing.assert_allclose(model.exog, expected, atol=1e-12)
    res = fit(model)
    assert list(res.params.index[4 : 4 + expected.shape[1]]) == list(expected)
    one = ordinary().query("id == 8")
    assert res.predict(one, times=[9]).loc[8, 9] == pytest.approx(res.predict(times=[9]).loc[8, 9])


@pytest.mark.parametrize("right", ["0 + arm", "arm - 1"])
def test_the_baselines_absorb_intercepts(right):
    assert_same_fit(build(ordinary(), right=right), build(ordinary(), right="arm"))


@pytest.mark.parametrize("term", ["gap_index", "C(gap_index)", "np.log(gap_index)"])
def test_a_term_that_the_baselines_absorb_is_named(term):
    with one_warning(f"No parameter for {term}:"):
        model = build(ordinary(), right=f"arm + {term}")
    assert_same_fit(model, build(ordinary(), right="arm"))
    assert f"No parameter for {term}:" in str(fit(model).summary())


@pytest.mark.parametrize(
    ("right", "named"),
    [("np.log(gap_index)", "np.log(gap_index)"), ("trt * C(gap_index)", "trt:C(gap_index)")],
)
def test_pooling_stops_gap_index(right, named):
    with one_warning(named, "gap_index stops at 1"):
        build(ordinary(), right=right, pool_from=1)


def test_a_term_that_the_edges_absorb_is_named():
    with one_warning("No parameter for gap_index: each edge"):
        build(ordinary(), dependence="~ trt + gap_index")


@pytest.mark.parametrize(
    ("left", "right", "word"),
    [
        ("Surv(gap, del)", "1", "del"),
        ("Surv(in, del)", "1", "in"),
        ("Surv(gap, event)", "trt + class", "class"),
        ("Surv(gap, event)", "I(1 if trt is None else lambda)", "lambda"),
    ],
)
def test_a_keyword_as_a_name_is_blamed(left, right, word):
    with pytest.raises(ValueError, match=rf'{word} is a keyword of Python.*Q\("{word}"\)'):
        build(ordinary(), left, right)


def test_a_keyword_in_q_is_a_column():
    data = ordinary().rename(columns={"event": "del", "age": "class"})
    model = build(data, 'Surv(gap, Q("del"))', 'center(Q("class"))')
    assert_same_fit(model, build(ordinary(), right="center(age)"))


@pytest.mark.parametrize(("pool_from", "slopes"), [(None, 3), (2, 2)])
def test_one_slope_a_gap(pool_from, slopes):
    data = ordinary()
    in_gap = np.eye(slopes)[np.minimum(data.visit, slopes) - 1]
    model = build(data, right="age:C(gap_index)", pool_from=pool_from)
    np.testing.assert_array_equal(model.exog, in_gap * data[["age"]].to_numpy())
    assert "age:C(gap_index)[2]" in fit(model).params


@pytest.mark.parametrize("right", ["arm:C(gap_index)", "C(gap_index):arm", "arm * C(gap_index)"])
def test_one_contrast_a_gap(right):
    by_hand = {
        f"{a}{j}": lambda d, a=a, j=j: 1 * ((d.arm == a) & (d.visit == j))
        for a in "bc"
        for j in (1, 2, 3)
    }
    ours = fit(build(ordinary(), right=right))
    theirs = fit(build(ordinary().assign(**by_hand), right=" + ".join(by_hand)))
    assert (len(ours.params), ours.llf) == (len(theirs.params), pytest.approx(theirs.llf))


def test_names_from_the_caller():
    def decades(x):
        return x / 10

    data, cut = ordinary().sort_values("visit", kind="stable"), 55
    weight = data.age[::-1] ** 2
    formula = "Surv(gap, event) ~ decades(age) + I(age > cut) + weight + I(trt - data.trt.mean())"
    model = smr.DVineModel.from_formula(formula, data, groups="id", max_gaps=3)
    age, trt = ordinary().age, ordinary().trt
    expected = np.column_stack([age > cut, decades(age), weight.sort_index(), trt - trt.mean()])
    np.testing.assert_allclose(model.exog, expected)


@pytest.mark.parametrize(
    "formula",
    [
        "Surv(gap, event) ~ data['age']",
        "Surv(gap, event) ~ I(trt * data.age)",
        "Surv(gap, event) ~ np.array(ages)",
        "Surv(gap, event) ~ age.cumsum()",
        "Surv(gap * data.age, event) ~ 1",
    ],
)
def test_values_that_do_not_follow_their_rows_are_refused(formula):
    data = ordinary().sort_values("visit", kind="stable")
    names = {"data": data, "ages": list(data.age)}
    with pytest.raises(smr.RecordError, match="order of the rows, or on rows outside"):
        smr.DVineModel.from_formula(formula, data, groups="id", max_gaps=3, eval_env=names)


@pytest.mark.parametrize(
    "right", ["I(age - age.mean())", "I(age > age.median())", "I(age / age.max())"]
)
def test_what_reads_other_rows_fits_but_does_not_predict(right):
    data = ordinary()
    data.loc[data.id.isin([1, 60]), "age"] = 90 if "max" in right else 20
    res = fit(build(data, right=right))
    with pytest.raises(smr.RecordError, match="depends on the other rows"):
        res.predict(data[:1], times=[1])


@pytest.mark.parametrize("name", ["Surv", "C", "I", "np", "center", "edge", "tumour size", "a.b"])
def test_awkward_column_names(name):
    data = ordinary().rename(columns={"age": name})
    right = f"{name if ' ' not in name else f'Q({name!r})'} + C(arm)"
    assert_same_fit(build(data, right=right), build(ordinary(), right="age + C(arm)"))


def test_a_covariate_named_event():
    data = ordinary().rename(columns={"event": "status", "age": "event"})
    assert_same_fit(build(data, "Surv(gap, status)", "event"), build(ordinary(), right="age"))


@pytest.mark.parametrize(
    ("renamed", "right", "message"),
    [
        ("C", "C(C)", "column C clashes with the function"),
        ("gap_index", "trt:C(gap_index)", "column gap_index clashes"),
        ("rho_1", "rho_1", "rho_1 clashes with a parameter's name"),
        ("Age", "age", "no column 'age'. Did you mean 'Age'"),
        ("trt", "trt", "several columns named 'trt'"),
        ("age", "log(age)", r"np\.log"),
        ("age", "trt + cluster(id)", 'groups="id"'),
        ("age", "factor(trt)", r"Write C\(\)"),
        ("age", "np.log(trt)", r"np.log\(trt\) is infinite or undefined for subjects 2, 4"),
        ("age", "I(arm / 2)", "cannot be evaluated"),
        ("age", "bs(arm, df=4)", "cannot be evaluated"),
    ],
)
def test_unusable_terms(renamed, right, message):
    with pytest.raises(smr.RecordError, match=message):
        build(ordinary().rename(columns={"age": renamed}), right=right).fit()


@pytest.mark.parametrize("left", ["gap", "Surv(gap)", "Recur(start, stop, event)", "gap + event"])
def test_another_left_side_lists_the_responses(left):
    with pytest.raises(ValueError, match=r"Surv\(start, stop, event\) or Recur"):
        build(ordinary(), left)


def test_the_response_takes_rs_keywords():
    model = build(ordinary(), "Surv(event=event, time2=stop, time=start)")
    np.testing.assert_array_equal(model.endog, ordinary()[["gap", "event"]])


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("right", "column", "value"), [("arm", "arm", "z"), ("C(trt)", "trt", 2)])
def test_an_unseen_level(model, right, column, value):
    res = fit(build(ordinary(), right=right, model=model))
    new = pd.DataFrame({"id": ["new"], "gap": 0.0, "event": 0, column: value})
    with pytest.raises(smr.RecordError, match=f"unseen level {value!r} for subject 'new'"):
        res.predict(new, times=[1])


@pytest.mark.parametrize(("right", "message"), [("age", "continuous"), ("C(visit)", "changes")])
def test_strata_are_factors_of_subjects(right, message):
    with pytest.raises(smr.RecordError, match=message):
        build(ordinary(), right=right, model=smr.TwoStageModel)


@pytest.mark.parametrize(
    "right", ["bs(age, df=10**9)", "cr(age, 10**5)", "cc(age, df=many)", "bs(age, degree=many)"]
)
def test_a_huge_spline_is_refused_before_it_is_built(trial, right):
    with pytest.raises(smr.RecordError, match="the limit is 1,000"):
        smr.DVineModel.from_formula(
            f"Surv(gap, event) ~ {right}", trial, groups="id", eval_env={"many": 10**8}
        )


@pytest.mark.parametrize("contrast", ["Treatment", "Sum"])
def test_a_number_for_a_level_of_text_is_questioned(trial, contrast):
    data = trial.assign(stage=(trial["id"] % 3 + 1).astype(str))
    with one_warning("2 is a position", "picks '3'"):
        build(data, right=f"C(stage, {contrast}(2))", max_gaps=2)
    build(data, right=f"C(stage, {contrast}('2'))", max_gaps=2)
    build(data, right=f"C(stage, {contrast}(0))", max_gaps=2)
