"""An edge can be named as the summary prints it."""

import matplotlib.pyplot as plt
import pytest

import sm_recurrent as smr


@pytest.fixture
def model(trial):
    return smr.DVineModel.from_formula(
        "Surv(gap, event) ~ 1", trial, groups="id", pool_from=1, trunc_level=1
    )


def test_a_plot_takes_the_plus(model):
    res = model.fit()
    assert "1,2+" in str(res.summary())
    marked, plain = (res.plot_dependence(label).get_title() for label in ("1,2+", "1,2"))
    plt.close("all")
    assert marked == plain


def test_a_test_of_subgroups_takes_the_plus(model):
    groups = model.fit_by("trt")
    assert groups.test_equal("1,2+").statistic == groups.test_equal("1,2").statistic


def test_a_plot_takes_an_archimedean_copulas_one_edge(trial):
    res = smr.ArchimedeanModel.from_formula("Surv(gap, event) ~ 1", trial, groups="id").fit()
    (label,) = res.dependence_table().index
    named, first = res.plot_dependence(label).get_title(), res.plot_dependence("1,2").get_title()
    plt.close("all")
    assert named == first
