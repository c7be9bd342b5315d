"""Families written from their textbook formulas give the answers of the hand-written ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special
from textbook_formulas import assert_close, difference, to_u, to_z

import sm_recurrent as smr
from sm_recurrent.copulas.pairs import FAMILIES
from sm_recurrent.copulas.pairs.rotation import Rotated
from sm_recurrent.copulas.pairs.textbook import TextbookFamily


class Clayton(TextbookFamily):
    def log_density(self, u, v, theta):
        s = u**-theta + v**-theta - 1
        return np.log(1 + theta) - (1 + theta) * np.log(u * v) - (2 + 1 / theta) * np.log(s)

    def h(self, u, v, theta):
        return v ** (-theta - 1) * (u**-theta + v**-theta - 1) ** (-1 - 1 / theta)

    def kendall_tau(self, theta):
        return theta / (theta + 2)


class Gumbel(TextbookFamily):
    def log_density(self, u, v, theta):
        x, y = -np.log(u), -np.log(v)
        s = (x**theta + y**theta) ** (1 / theta)
        rest = (x * y) ** (theta - 1) * s ** (1 - 2 * theta) * (s + (theta - 1))
        return np.log(np.exp(-s) / (u * v) * rest)

    def h(self, u, v, theta):
        x, y = -np.log(u), -np.log(v)
        s = (x**theta + y**theta) ** (1 / theta)
        return np.exp(-s) / v * (y / s) ** (theta - 1)

    def kendall_tau(self, theta):
        return 1 - 1 / theta


class Frank(TextbookFamily):
    def log_density(self, u, v, theta):
        a, b, d = (np.exp(-theta * w) for w in (u, v, 1))
        return np.log(theta * (1 - d) * a * b / (a + b - a * b - d) ** 2)

    def h(self, u, v, theta):
        a, b, d = (np.exp(-theta * w) for w in (u, v, 1))
        return (1 - a) * b / (a + b - a * b - d)

    def kendall_tau(self, theta):
        a = np.abs(theta)
        debye = np.pi**2 / 6 + a * np.log(-np.expm1(-a)) - special.spence(-np.expm1(-a))
        return np.sign(theta) * (1 - 4 / a + 4 * debye / a**2)


class Gaussian(TextbookFamily):
    """`ndtri` refuses complex numbers."""

    def log_density(self, u, v, theta):
        x, y = special.ndtri(u), special.ndtri(v)
        form = (theta**2 * (x**2 + y**2) - 2 * theta * x * y) / (1 - theta**2)
        return -(np.log(1 - theta**2) + form) / 2

    def h(self, u, v, theta):
        return special.ndtr((special.ndtri(u) - theta * special.ndtri(v)) / np.sqrt(1 - theta**2))

    def kendall_tau(self, theta):
        return 2 / np.pi * np.arcsin(theta)


class Joe(TextbookFamily):
    def log_density(self, u, v, theta):
        a, b = (1 - u) ** theta, (1 - v) ** theta
        s = a + b - a * b
        return np.log(s ** (1 / theta - 2) * ((1 - u) * (1 - v)) ** (theta - 1) * (theta - 1 + s))

    def h(self, u, v, theta):
        a, b = (1 - u) ** theta, (1 - v) ** theta
        return (a + b - a * b) ** (1 / theta - 1) * (1 - v) ** (theta - 1) * (1 - a)

    def kendall_tau(self, theta):
        return 1 + 2 / (2 - theta) * (special.digamma(2) - special.digamma(1 + 2 / theta))


class ClaytonWithAbs(Clayton):
    """`abs` takes complex numbers and drops their derivative without a word."""

    def log_density(self, u, v, theta):
        return super().log_density(np.abs(u), v, theta)


class FGM(TextbookFamily):
    name, independence = "fgm", 0.0
    theta_range, tau_range = (-1.0, 1.0), (-2 / 9, 2 / 9)

    def log_density(self, u, v, theta):
        return np.log(1 + theta * (1 - 2 * u) * (1 - 2 * v))

    def h(self, u, v, theta):
        return u * (1 + theta * (1 - u) * (1 - 2 * v))

    def kendall_tau(self, theta):
        return 2 * theta / 9


class Clayton90(Clayton):
    """The density c(1 - u, v), which is not exchangeable."""

    def log_density(self, u, v, theta):
        return super().log_density(1 - u, v, theta)

    def h(self, u, v, theta):
        return 1 - super().h(1 - u, v, theta)

    def h_later(self, u, v, theta):
        return super().h(v, 1 - u, theta)


def like(name, kind):
    family = kind()
    family.name = kind.__name__
    for each in "independence", "theta_range", "tau_range", "unit":
        setattr(family, each, getattr(FAMILIES[name], each))
    return family


TWINS = {
    kind.__name__: (name, like(name, kind))
    for name, kind in [
        ("clayton", Clayton),
        ("clayton", ClaytonWithAbs),
        ("gumbel", Gumbel),
        ("frank", Frank),
        ("gaussian", Gaussian),
        ("joe", Joe),
    ]
}
TWINS["Gumbel180"] = "gumbel180", Rotated(TWINS["Gumbel"][1], 180)


@pytest.fixture(params=TWINS)
def twins(request, monkeypatch):
    """The names of a built-in family and of its textbook twin."""
    name, twin = TWINS[request.param]
    monkeypatch.setitem(FAMILIES, request.param, twin)
    return name, request.param


def everything(family, z, theta):
    """The three outputs, and the derivatives of each in z[0], z[1] and theta."""
    log_density, h, pullback = family.evaluate(z, np.asarray(theta))
    seeds = np.multiply.outer(np.eye(3), np.ones(z.shape[1:]))
    slopes = [[*dz, dtheta] for dz, dtheta in (pullback(s[0], s[1:]) for s in seeds)]
    return np.array([log_density, *h]), np.array(slopes)


def pairs(first, second):
    return to_z(np.array(np.meshgrid(first, second)).reshape(2, -1))


MIDDLE = pairs([0.02, 0.3, 0.8, 0.97], [0.04, 0.55, 0.93])


@pytest.mark.parametrize("tau", [0.0, 1e-8, 1e-3, 0.01, 0.3, 0.7, -1e-3, -0.5])
def test_values_and_derivatives(twins, tau):
    built_in, twin = (FAMILIES[name] for name in twins)
    theta = built_in.theta(np.array(abs(tau) if built_in.one_sided else tau))
    found, expected = everything(twin, MIDDLE, theta), everything(built_in, MIDDLE, theta)
    assert_close(found[0], expected[0], 1e-8)
    assert_close(found[1], expected[1], 1e-6)
    assert_close(twin.tau(theta), built_in.tau(theta), 1e-6)
    assert_close(twin.theta(built_in.tau(theta)[0]), theta, 1e-7)
    assert_close(twin.invert(*MIDDLE, theta), built_in.invert(*MIDDLE, theta), 1e-8)


@pytest.mark.parametrize("tau", [0.0, 0.4])
def test_u_close_to_0_and_1(twins, tau):
    built_in, twin = (FAMILIES[name] for name in twins)
    z, theta = pairs([1e-10, 1e-6, 1 - 1e-6, 1 - 1e-10], [0.1, 0.9]), built_in.theta(np.array(tau))
    for found, expected in zip(*(everything(f, z, theta) for f in (twin, built_in)), strict=True):
        assert_close(found, expected, 1e-4)


def test_u_that_rounds_to_0_or_1_gives_finite_values(twins):
    built_in, twin = (FAMILIES[name] for name in twins)
    z = np.array(np.meshgrid(*[[-800.0, -40.0, 0.0, 7.0]] * 2)).reshape(2, -1)
    assert all(
        np.isfinite(each).all() for each in everything(twin, z, built_in.theta(np.array(0.4)))
    )


def test_leading_axes_and_weights_of_any_shape(twins):
    built_in, twin = (FAMILIES[name] for name in twins)
    rng, theta = np.random.default_rng(1), built_in.theta(np.array([[0.0], [0.2], [0.5]]))
    z, dh = rng.normal(size=(2, 2, 3, 5)) / 2
    for weight in np.array(2.0), rng.normal(size=5), rng.normal(size=(3, 5)):
        found, expected = (each.evaluate(z, theta)[2](weight, dh) for each in (twin, built_in))
        assert_close(found[0], expected[0], 1e-6)
        assert_close(found[1], expected[1], 1e-6)
    assert_close(twin.conditionals(z[:, 0], theta), built_in.conditionals(z[:, 0], theta), 1e-8)
    assert twin.evaluate(z[..., :0], theta)[2](np.zeros(0), dh[..., :0])[1].shape == (3, 0)


def model(data, name, **options):
    families = [[name, name], [name]]
    return smr.DVineModel.from_formula(
        "Surv(gap, event) ~ 1", data, groups="id", families=families, max_gaps=3, **options
    )


def fit(data, name, **options):
    return model(data, name, **options).fit()


def simulate(name, tau, n=250):
    return smr.simulate(
        n, smr.DVine([[name, name], [name]], tau=tau), smr.weibull(1, 1.5), 4.0, rng=1
    )


def assert_same_fit(found, expected):
    assert found.converged
    assert_allclose(found.llf, expected.llf, rtol=0, atol=1e-5)
    assert_allclose(found.params, expected.params, rtol=1e-4, atol=1e-5)
    assert_allclose(found.bse, expected.bse, rtol=1e-3)


def test_simulations_fits_errors_and_predictions(twins):
    data, again = (simulate(name, [[0.5, 0.3], [0.15]]) for name in twins)
    assert_allclose(again["gap"], data["gap"], rtol=1e-7)
    expected, found = (fit(data, name) for name in twins)
    assert_same_fit(found, expected)
    new = data[data["id"] <= 5].groupby("id").head(2).assign(event=1)
    for kind, at in [("survival", {"times": [0.2, 1.0]}), ("quantile", {"q": [0.1, 0.5]})]:
        assert_allclose(found.predict(new, kind, **at), expected.predict(new, kind, **at), 1e-4)


def test_the_hessian_at_independence(twins):
    data = simulate("frank", [[0.0, 0.1], [0.0]])
    point = np.array([1.0, 1.5] * 3 + [FAMILIES[twins[0]].independence] * 3)
    expected, found = (model(data, name).hessian(point) for name in twins)
    scale = np.sqrt(np.abs(np.outer(expected.diagonal(), expected.diagonal())))
    assert_allclose(found / scale, expected / scale, rtol=0, atol=2e-3)


def test_an_estimate_on_the_boundary(twins):
    data = smr.simulate(150, smr.DVine(["frank"], tau=-0.2), smr.weibull(1, 1.5), 4.0, rng=1)
    expected, found = (
        smr.DVineModel.from_formula(
            "Surv(gap, event) ~ 1", data, groups="id", families=[name]
        ).fit()
        for name in twins
    )
    assert_same_fit(found, expected)


@pytest.mark.parametrize("gap", [1e-7, 8.0])
@pytest.mark.filterwarnings("ignore:.*a length of almost zero:sm_recurrent.DataWarning")
def test_errors_with_an_outlying_gap(twins, gap):
    data = simulate(twins[0], [[0.4, 0.3], [0.15]])
    data.loc[data.index[data.groupby("id").cumcount().eq(1) & data["event"].eq(1)][0], "gap"] = gap
    expected, found = (fit(data, name) for name in twins)
    assert_same_fit(found, expected)


def test_covariates_on_tau(twins):
    data = simulate(twins[0], [[0.4, 0.3], [0.2]]).assign(x=lambda d: d["id"] % 3)
    expected, found = (fit(data, name, dependence="~ x") for name in twins)
    assert_same_fit(found, expected)


def test_fgm_against_its_distribution_function():
    def cdf(u, v):
        return u * v * (1 + 0.7 * (1 - u) * (1 - v))

    (u, v), (values, slopes) = to_u(MIDDLE), everything(FGM(), MIDDLE, 0.7)
    assert_close(to_u(values[1]), difference(lambda e: cdf(u, v + e)), 1e-10)
    assert_close(to_u(values[2]), difference(lambda e: cdf(u + e, v)), 1e-10)
    product = (1 - 2 * u) * (1 - 2 * v)
    assert_close(slopes[0, 2], product / (1 + 0.7 * product), 1e-14)
    assert_close(FGM().tau(np.array([-1.0, 0.0, 1.0])), [[-2 / 9, 0, 2 / 9], [2 / 9] * 3], 1e-5)


def test_a_family_that_is_not_exchangeable():
    found = everything(like("clayton", Clayton90), MIDDLE, 2.0)
    for each, expected in zip(found, everything(FAMILIES["clayton90"], MIDDLE, 2.0), strict=True):
        assert_close(each, expected, 1e-7)


def test_formulas_that_disagree_are_refused():
    class Forgetful(Clayton90):
        h_later = TextbookFamily.h_later

    class Transposed(FGM):
        def h(self, u, v, theta):
            return super().h(v, u, theta)

    with pytest.raises(ValueError, match=r"derivative of h_later in v .* not exchangeable"):
        like("clayton", Forgetful).evaluate(MIDDLE, np.array(2.0))
    with pytest.raises(ValueError, match="fgm family disagree: the derivative of h in u"):
        Transposed().evaluate(MIDDLE, np.array(0.5))


def test_a_formula_that_cancels_is_reported():
    class Cancelling(Frank):
        def log_density(self, u, v, theta):
            a, b, d = (1 - np.exp(-theta * w) for w in (u, v, 1))
            return np.log(theta * d * np.exp(-theta * (u + v)) / (d - a * b) ** 2)

    # At tau = 0.8, d - a b keeps 8 digits, and the standard errors are 8% off.
    with pytest.warns(UserWarning, match=r"loses digits beyond \|tau\| = 0\.75"):
        like("frank", Cancelling).evaluate(MIDDLE, np.array(2.0))


@pytest.mark.parametrize("theta_range", [(-1.0, 1.0), [-1.0, 1.0], (0.0, 1.0)])
def test_a_range_that_ends_at_one_is_stored_through_tanh(monkeypatch, theta_range):
    """Release 0.1.0 saved every such family's theta so."""
    ranges = {"theta_range": theta_range, "tau_range": tuple(2 * end / 9 for end in theta_range)}
    name = f"fgm{theta_range}"
    monkeypatch.setitem(FAMILIES, name, type("Own", (FGM,), {"name": name, **ranges})())
    res = fit(simulate(name, 0.12, 600), name)
    assert (res.params.iloc[-3:] > 0.2).all()
    assert_close(res.params.iloc[-3:], np.tanh(res._fit.point[-3:]), 1e-12)


def test_the_tails_take_no_value_of_the_formulas_that_is_then_replaced():
    """Such values, at arguments that round to 0 or 1, are most of the work of a tail integral."""
    asked = []

    class Watched(Clayton):
        def log_density(self, u, v, theta):
            asked.append(special.logit([u.real, v.real]).ravel())
            return super().log_density(u, v, theta)

    z, theta = np.array([[-40.0, -10.0, 0.0, 4.2], [-35.0, 0.5, -20.0, -12.0]]), np.array(0.9)
    found = like("clayton", Watched).evaluate(z, theta)
    assert_close(found[1], FAMILIES["clayton"].evaluate(z, theta)[1], 1e-8)
    logits = np.concatenate(asked)
    assert -50.2 < logits.min() < logits.max() < 30.2
