"""Published data against other programs' values.

Unless a test names another source, they come from an independent implementation on
pyvinecopulib's pair copulas, SciPy's optimiser and numerical derivatives.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sm_recurrent as smr

FGG = ["frank", "gumbel", "gumbel"]
NAMES = {"F": "frank", "G": "gumbel", "C": "clayton"}


def vine(data, right="1", families=FGG, **options):
    formula = f"Surv(gap, event) ~ {right}"
    return smr.DVineModel.from_formula(formula, data, groups="id", families=families, **options)


def archimedean(data, family, right="1", **options):
    formula = f"Surv(gap, event) ~ {right}"
    return smr.ArchimedeanModel.from_formula(formula, data, groups="id", family=family, **options)


def likelihood(actual, expected):
    assert actual == pytest.approx(expected, abs=0.002)


def estimates(actual, expected, atol=0.001):
    assert_allclose(actual, expected, rtol=0, atol=atol)


def errors(actual, expected):
    assert_allclose(actual, expected, rtol=0.02)


def arm(data, trt):
    return data if trt is None else data[data["trt"] == trt]


@pytest.mark.parametrize(
    ("trt", "subjects", "plateau"), [(None, 232, 0.614), (1, 113, 0.717), (0, 119, 0.527)]
)
def test_plateaus(asthma, trt, subjects, plateau):
    described = vine(arm(asthma, trt)).describe()
    assert described.cluster_sizes.sum() == subjects
    assert described.plateau == pytest.approx(plateau, abs=0.0005)
    assert "one-stage" in described.recommendation


def test_counts(asthma):
    model = vine(asthma)
    assert model.endog.shape == (705, 2)
    assert model.describe().cluster_sizes.to_dict() == {2: 88, 3: 47, 4: 97}
    assert model.describe().censored_share == pytest.approx(0.2213, abs=0.00005)


AIC = {
    None: {"FGG": 210.103, "CGG": 212.582, "GGG": 213.026, "F": 233.768, "G": 235.377},
    1: {"FGG": 147.797, "CGG": 147.876, "GGG": 148.365, "F": 154.831, "G": 155.941},
    0: {"FGG": 67.079, "FGF": 68.722, "GGG": 69.616, "F": 78.400, "G": 77.859},
}
AIC[None] |= {"C": 236.456, "": 237.478}
AIC[1] |= {"C": 155.496, "": 153.941}
AIC[0] |= {"C": 79.947, "": 80.283}


@pytest.mark.parametrize(("trt", "model"), [(trt, model) for trt in AIC for model in AIC[trt]])
def test_aic(asthma, trt, model):
    if len(model) == 3:
        res = vine(arm(asthma, trt), families=[NAMES[letter] for letter in model]).fit()
    else:
        res = archimedean(arm(asthma, trt), NAMES.get(model, "independence"), max_gaps=4).fit()
    assert res.converged
    likelihood(res.aic, AIC[trt][model])


@pytest.mark.parametrize("trt", AIC)
def test_search_ranks_the_two_best_vines(asthma, trt):
    table = vine(arm(asthma, trt)).select().table
    assert len(table) == 31
    for row, (model, aic) in enumerate(list(AIC[trt].items())[:2]):
        assert table["model"][row] == ", ".join(NAMES[letter] for letter in model)
        likelihood(table["aic"][row], aic)


def test_treated_gumbel_is_on_the_edge(asthma):
    res = archimedean(arm(asthma, 1), "gumbel", max_gaps=4).fit()
    independent = archimedean(arm(asthma, 1), "independence", max_gaps=4).fit()
    assert res.converged
    assert (res.params["theta"], res.pvalues["theta"]) == (1, 1)
    assert np.isnan(res.bse["theta"])
    assert_allclose(res.bse.drop("theta"), independent.bse, rtol=1e-3)
    assert "boundary of its range" in res.summary().as_text()


def test_global_fit(asthma):
    res = vine(asthma).fit()
    margins, table = res.margin_table(), res.dependence_table()
    likelihood(res.llf, -91.0516)
    estimates(margins["lambda"], [1.8915, 1.2481, 1.3261, 1.6218])
    estimates(margins["rho"], [1.0081, 0.6020, 0.6839, 0.7156])
    estimates(table["theta"].iloc[1:3], [1.3469, 1.4993])
    estimates(table["theta"].iloc[[0, 3, 4, 5]], [1.1073, -0.4527, 2.8369, -0.8159], 0.005)
    estimates(table["tau"], [0.1216, 0.2576, 0.3330, -0.0502, 0.2929, -0.0901])
    errors(margins["lambda_se"], [0.1279, 0.1135, 0.1889, 0.4557])
    errors(margins["rho_se"], [0.0553, 0.0423, 0.0571, 0.0856])
    errors(table["tau_se"], [0.0421, 0.0659, 0.0723, 0.0549, 0.0954, 0.0701])
    robust = vine(asthma).fit(cov_type="HC0").dependence_table()
    errors(robust["tau_se"], [0.0418, 0.0643, 0.0789, 0.0590, 0.0914, 0.0724])


def test_sequential_fit(asthma):
    res = vine(asthma).fit(strategy="sequential")
    likelihood(res.llf, -91.1672)
    estimates(res.margin_table()["lambda"], [1.8998, 1.2845, 1.3652, 1.6642])
    estimates(res.margin_table()["rho"], [1.0054, 0.6117, 0.6983, 0.7264])
    estimates(res.dependence_table()["tau"], [0.1206, 0.2360, 0.3214, -0.0540, 0.2900, -0.0896])


@pytest.mark.filterwarnings("ignore:The total times are heavily censored")
@pytest.mark.parametrize("response", ["Surv(gap, event)", "Surv(start, stop, event)"])
@pytest.mark.parametrize(
    ("weights", "strategy", "llf", "tau"),
    [
        ("total", "global", 67.4226, [0.4478, 0.3686, 0.4022, 0.1215, 0.4263, -0.0679]),
        ("total", "sequential", 66.4820, [0.4524, 0.3981, 0.4670, 0.1000, 0.3768, -0.0655]),
        ("per-gap", "global", -40.7170, [0.1677, 0.2502, 0.4146, 0.0177, 0.4003, 0.0058]),
        ("per-gap", "sequential", -41.0020, [0.1687, 0.2848, 0.4386, 0.0162, 0.3851, 0.0072]),
    ],
)
def test_two_stage_in_years_and_days(asthma, response, weights, strategy, llf, tau):
    model = smr.TwoStageModel.from_formula(
        f"{response} ~ 1", asthma, groups="id", copula=smr.DVine(FGG), weights=weights
    )
    res = model.fit(strategy=strategy)
    likelihood(res.llf, llf)
    estimates(res.dependence_table()["tau"], tau)
    child = asthma.index[asthma["id"] == 8][:4]
    u = [0.8806, 0.7467, 0.7457, 0.9912] if weights == "total" else [0.7382, 0.5968, 0.6623, 0.9912]
    estimates(model.pseudo_observations[child], u, 0.00005)
    estimates(res.pseudo_observations[child], u, 0.00005)


def test_two_stage_archimedean_warns_of_the_heavy_tail(asthma):
    model = smr.TwoStageModel.from_formula(
        "Surv(gap, event) ~ 1", asthma, groups="id", copula=smr.Archimedean("clayton"), max_gaps=4
    )
    with pytest.warns(smr.DataWarning, match="plateau of 0.61.*DVineModel.*per-gap"):
        res = model.fit()
    likelihood(res.llf, 76.2999)
    estimates(res.params["theta"], 2.7784)
    assert 'weights="per-gap"' in res.summary().as_text()


@pytest.mark.parametrize(
    ("margins", "llf", "slope"),
    [
        ("weibull", -87.6335, -0.2682),
        ("lognormal", -105.6495, 0.3971),
        ("loglogistic", -107.1513, 0.3830),
    ],
)
def test_treatment_effect(asthma, margins, llf, slope):
    res = vine(asthma, "trt", margins=margins).fit()
    likelihood(res.llf, llf)
    estimates(res.params["trt"], slope)


@pytest.mark.parametrize(("cov_type", "error"), [("nonrobust", 0.1029), ("HC0", 0.0949)])
def test_error_of_the_treatment_effect(asthma, cov_type, error):
    errors(vine(asthma, "trt").fit(cov_type=cov_type).bse["trt"], error)


def test_treatment_on_the_dependence(asthma):
    res = vine(asthma, "trt", dependence="~ trt:C(edge)").fit()
    likelihood(res.llf, -83.4716)
    estimates(res.params["trt"], -0.2717)
    tau = [res.dependence_table(at={"trt": trt}).loc["1,2", "tau"] for trt in (0, 1)]
    estimates(tau, [0.1767, 0.0428])


@pytest.mark.parametrize(
    ("families", "llf", "theta"),
    [
        ("gaussian", -96.8948, [0.1913, 0.3518, 0.4840]),
        (["frank", "joe", "joe"], -89.3724, [1.1104, 1.5578, 1.7165]),
        (["frank", "clayton180", "clayton180"], -91.2954, [1.1118, 0.7205, 0.8944]),
    ],
)
def test_other_families(asthma, families, llf, theta):
    res = vine(asthma, families=families, max_gaps=4).fit()
    likelihood(res.llf, llf)
    estimates(res.dependence_table()["theta"].iloc[:3], theta)


def test_pooled_vine_of_all_gaps(asthma):
    res = vine(asthma, families="gumbel", pool_from=2, trunc_level=1).fit()
    assert res.model.max_gaps == 39
    likelihood(res.llf, 113.3777)
    estimates(res.params, [1.9131, 0.9824, 1.5081, 0.6316, 1.1079, 1.6150])


def test_two_gaps_as_in_surpyval(asthma):
    res = vine(asthma, families=["frank"]).fit()
    likelihood(res.llf, -128.3341)
    estimates(res.params["theta_1_2"], 1.1002, 0.005)


@pytest.mark.parametrize(
    ("family", "max_gaps", "llf", "values", "bse"),
    [
        ("clayton", 4, -133.4085, [-0.2298, 0.1726], {"trt": 0.0930}),
        ("clayton", None, 102.7306, [-0.1952, 0.3694], {"trt": 0.0871, "theta": 0.0592}),
        ("gumbel", None, 118.7789, [-0.2694, 1.1364], {"trt": 0.1008}),
    ],
)
def test_pooled_archimedean_as_in_sunclarco(asthma, family, max_gaps, llf, values, bse):
    res = archimedean(asthma, family, "trt", pool_from=1, max_gaps=max_gaps).fit()
    likelihood(res.llf, llf)
    estimates(res.params[["trt", "theta"]], values)
    errors(res.bse[list(bse)], list(bse.values()))


def test_chance_of_no_third_attack(asthma):
    histories = pd.DataFrame(
        {
            "id": list("aabbccc"),
            "gap": [0.5, 0.05, 0.5, 0.5, 0.5, 0.05, 0.1],
            "event": [1, 1, 1, 1, 1, 1, 0],
        }
    )
    estimates(
        vine(asthma).fit().predict(histories, times=[0.1, 0.25, 1]),
        [[0.6305, 0.4282, 0.1430], [0.8227, 0.6509, 0.2723], [0.7601, 0.5577, 0.2031]],
    )


def test_readmission(readmission):
    res = smr.DVineModel.from_formula(
        "Surv(time, event) ~ sex", readmission, groups="id", families=["frank", "gumbel"]
    ).fit()
    likelihood(res.llf, -2720.4663)
    estimates(res.params["sex[T.Male]"], 0.2991)
    estimates(res.dependence_table()["tau"], [0.2190, 0.0425, 0.0285])


def test_bladder(bladder):
    formula = "Surv(start, stop, status == 1) ~ 1"
    res = smr.DVineModel.from_formula(formula, bladder, groups="id", max_gaps=2).fit()
    likelihood(res.llf, -429.6312)
    estimates(res.dependence_table()["tau"], [-0.0128])


def test_valveseat(valveseat):
    res = smr.DVineModel.from_formula(
        "Recur(time, status) ~ 1", valveseat, groups="id", max_gaps=2, min_gap=0.5
    ).fit()
    likelihood(res.llf, -283.9579)
    estimates(res.dependence_table()["tau"], [-0.4474])
