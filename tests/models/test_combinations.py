"""Every analysis with every kind of model."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sm_recurrent as smr
from sm_recurrent.copulas.generators import GENERATORS
from sm_recurrent.copulas.pairs import FAMILIES
from sm_recurrent.margins import MARGINS

VINE, ARCHIMEDEAN, TWO_STAGE = smr.DVineModel, smr.ArchimedeanModel, smr.TwoStageModel
MODELS = {
    **{name: (VINE, "x", {"margins": name}) for name in MARGINS},
    **{name: (VINE, "x", {"families": [name]}) for name in FAMILIES},
    **{f"Archimedean {name}": (ARCHIMEDEAN, "x", {"family": name}) for name in GENERATORS},
    "mixed margins": (VINE, "x:C(gap_index)", {"margins": ["lognormal", smr.Spline(2), "weibull"]}),
    "slope by gap": (VINE, "x:C(gap_index)", {}),
    "dependence": (VINE, "x", {"dependence": "~ x"}),
    "dependence by edge": (VINE, "x", {"dependence": "~ x:C(edge)"}),
    "Archimedean dependence": (ARCHIMEDEAN, "x", {"family": "frank", "dependence": "~ x"}),
    "truncated": (VINE, "x", {"trunc_level": 1}),
    "pooled": (VINE, "x", {"pool_from": 2}),
    "pooled from 1": (VINE, "x", {"pool_from": 1, "margins": "loglogistic"}),
    "pooled by gap and edge": (
        VINE,
        "x:C(gap_index)",
        {"pool_from": 2, "trunc_level": 1, "dependence": "~ x:C(edge)"},
    ),
    "Archimedean pooled": (ARCHIMEDEAN, "x", {"family": "gumbel", "pool_from": 2}),
    "two-stage strata": (TWO_STAGE, "x", {"copula": smr.DVine(["gaussian", "joe180"])}),
    "two-stage per-gap": (TWO_STAGE, "1", {"copula": smr.Archimedean(), "weights": "per-gap"}),
}


class Case:
    """A model, with records whose dependence it can express."""

    def __init__(self, name):
        self.kind, self.right, self.options = MODELS[name]
        if name in FAMILIES:
            tau = 0 if name == "independence" else -0.4 if name.endswith(("90", "270")) else 0.4
            copula, gaps = smr.DVine([name], tau=[[tau]]), 2
        else:
            copula, gaps = smr.Archimedean("frank", tau=0.4), 5 if "pooled" in name else 3
        margins, follow_up = [smr.weibull(1, 1.2)] * gaps, stats.uniform(1, 4 * gaps)
        data = smr.simulate(500, copula, margins, follow_up, rng=1)
        self.data = data.assign(x=data["id"] % 2, half=data["id"] > 250)
        self.name, self.model = name, self.build(self.data)

    def build(self, data, kind=None, **changes):
        options = {k: v for k, v in {**self.options, **changes}.items() if v is not None}
        formula = f"Surv(gap, event) ~ {self.right}"
        return (kind or self.kind).from_formula(formula, data, groups="id", **options)

    def with_copula(self, copula):
        if self.kind is TWO_STAGE:
            return self.build(self.data, copula=copula)
        if isinstance(copula, smr.DVine):
            return self.build(self.data, VINE, family=None, families=copula.families)
        return self.build(
            self.data, ARCHIMEDEAN, families=None, trunc_level=None, family=copula.family
        )


@pytest.fixture(scope="module", params=MODELS)
def case(request):
    return Case(request.param)


def test_simulated_records_give_the_fit_back(case):
    res = case.model.fit()
    again = case.build(res.simulate(rng=2)).fit()
    assert again.converged
    # A spline's coefficients depend on its knots, which follow the records.
    names = [name for name in res.params.index if not name.startswith("gamma")]
    assert (abs(again.params - res.params)[names] < 4 * res.bse[names]).all()
    times = [0.3, 1.0]
    assert_allclose(again.margin_survival(times), res.margin_survival(times), 0, 0.12)


@pytest.mark.parametrize("kind", ["parametric", "subjects"])
def test_bootstrap(case, kind):
    """Thirty replicates fix an error to 13%. The sandwich holds even where the model is wrong."""
    sandwich = kind == "subjects" and case.kind is not TWO_STAGE
    res = case.model.fit(cov_type="HC0" if sandwich else None)
    boot = res.bootstrap(30, kind, rng=3, progress=False)
    assert boot.replicates.shape == (30, len(res.params))
    assert (abs(np.log(boot.bse / res.bse)) < np.log(2)).all()
    assert (abs(boot.replicates.mean() - res.params) < 1.5 * res.bse).all()
    assert "bootstrap" in str(boot.summary())


@pytest.mark.parametrize("search", ["exhaustive", "stepwise"])
def test_select(case, search):
    other = case.name if case.name in FAMILIES else "gaussian"
    found = case.model.select(["frank", other], search, progress=False)
    assert found.table["converged"].all()
    assert found.best.llf == pytest.approx(found.table["llf"][0], abs=0.002)
    direct = case.with_copula(found.best.copula).fit()
    assert found.best.llf == pytest.approx(direct.llf, abs=0.002)
    assert found.best.aic <= case.with_copula(smr.DVine("frank")).fit().aic + 0.002


def test_fit_by(case):
    cov_type = None if case.kind is TWO_STAGE else "HC0"  # as some of these models are wrong
    halves = case.model.fit_by("half", cov_type=cov_type)
    direct = case.build(case.data[case.data["half"]]).fit(cov_type=cov_type)
    assert list(halves[True].params.index) == list(direct.params.index)
    if direct.params.index.str.startswith("gamma").any():  # subgroups keep the whole's knots
        assert_allclose(halves[True].margin_survival([1.0]), direct.margin_survival([1.0]), 0, 0.01)
    else:
        assert halves[True].llf == pytest.approx(direct.llf, abs=1e-4)
        assert_allclose(halves[True].bse, direct.bse, rtol=0.002)
    assert "Subgroups of half" in str(halves.summary())
    assert (
        halves.test_equal("margins" if case.name == "independence" else "dependence").pvalue > 0.001
    )


def test_fit_by_a_covariate_drops_it(case):
    arms = case.model.fit_by("x")
    assert all(res.converged for res in arms.values())
    assert not pd.Series(arms[1].params.index).str.contains("x").any()


@pytest.mark.parametrize("name", ["weibull", "pooled by gap and edge", "dependence"])
def test_a_sequential_analysis_of_shared_parameters_names_the_alternative(name):
    model = Case(name).model
    with pytest.raises(ValueError, match='strategy="global"'):
        model.select(strategy="sequential")
    with pytest.raises(ValueError, match='strategy="global"'):
        model.fit_by("half", strategy="sequential")


def test_sequential_analyses_with_slopes_by_gap_and_edge():
    case = Case("slope by gap")
    model = case.build(case.data, dependence="~ x:C(edge)")
    res = model.fit("sequential")
    table = model.select("frank", strategy="sequential").table.set_index("model")
    assert table.loc["frank, frank", "llf"] == pytest.approx(res.llf, abs=0.002)
    boot = res.bootstrap(30, rng=1, progress=False)
    assert (abs(np.log(boot.bse / res.bse)) < np.log(2)).all()


def test_select_says_why_archimedean_copulas_have_no_slopes_by_edge():
    found = Case("dependence by edge").model.select("frank")
    assert set(found.table["model"]) == {"frank, frank", "independence"}
    assert "no edges" in found.left_out["Archimedean frank"]
    assert "Left out: Archimedean frank" in str(found)


def test_two_stage_subgroups_have_no_test_of_margins():
    halves = Case("two-stage per-gap").model.fit_by("half")
    with pytest.raises(ValueError, match=r"margins.*dependence|dependence.*margins"):
        halves.test_equal("margins")
