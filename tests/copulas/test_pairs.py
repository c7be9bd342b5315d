"""Every pair family against pyvinecopulib, and in its tails against mpmath."""

from itertools import product

import mpmath as mp
import numpy as np
import pytest
from textbook_formulas import assert_close, bicop, difference, exact_pair, to_u, to_z

from sm_recurrent.copulas.pairs import FAMILIES, pair_family
from sm_recurrent.copulas.pairs.base import STRONGEST_TAU
from sm_recurrent.core.numerics import CHUNK

NAMES = [name for name in FAMILIES if name != "independence"]


def cases(*strengths):
    """Each family at these absolute values of tau, with every sign that it takes."""
    return [
        pytest.param(FAMILIES[name], float(FAMILIES[name].theta(np.array(end * strength))),
                     id=f"{name}:{end * strength:g}")
        for name in NAMES
        for end in FAMILIES[name].tau_range
        for strength in strengths
        if end
    ]  # fmt: skip


def beside_independence(*steps):
    return [
        pytest.param(FAMILIES[name], FAMILIES[name].independence + step, id=f"{name}{step:+g}")
        for name in NAMES
        for step in steps
        if step >= 0 or not FAMILIES[name].one_sided
    ]


def grid(*values):
    return np.array(list(product(values, repeat=2)), float).T


MIDDLE = to_z(grid(0.04, 0.3, 0.55, 0.93))
TAILS = grid(np.log(1e-15), -0.5, to_z(1e-15))
EXTREME = grid(-1e6, -2000, -700, -599, -40, 0, 6.3, 6.5, 8, 20)


def outputs(family, z, theta):
    log_density, h, _ = family.evaluate(z, np.asarray(theta))
    return np.array([log_density, *h])


def jacobian(family, z, theta):
    """The derivatives of the three outputs (rows) in z[0], z[1] and theta (columns)."""
    pullback = family.evaluate(z, np.asarray(theta))[2]
    seeds = np.multiply.outer(np.eye(3), np.ones(z.shape[1:]))
    return np.array([[*dz, dtheta] for dz, dtheta in (pullback(s[0], s[1:]) for s in seeds)])


def check_against_mpmath(family, z, theta, digits):
    expected, slopes = [], []
    with mp.workdps(digits):
        step = mp.mpf(10) ** -35
        for pair in z.T:
            # Formulas that divide by theta are evaluated next to 0.
            point = np.array([*map(mp.mpf, pair), mp.mpf(theta or step / 1000)])
            at, *moved = (
                np.array(exact_pair(family.name, *(point + e * step))) for e in np.eye(4, 3, -1)
            )
            expected.append(at)
            slopes.append([(each - at) / step for each in moved])
    expected = np.array(expected, float).T
    assert_close(outputs(family, z, theta), expected, 1e-11)
    assert_close(jacobian(family, z, theta), np.array(slopes, float).T, 1e-9)
    assert_close(family.invert(z[0], expected[2], np.array(theta)), z[1], 1e-10)


@pytest.mark.parametrize(("family", "theta"), [*cases(0.1, 0.5), (FAMILIES["independence"], 0.0)])
def test_values_match_pyvinecopulib(family, theta):
    reference, u, theta = bicop(family.name, theta), to_u(MIDDLE).T, np.array(theta)
    log_density, h, _ = family.evaluate(MIDDLE, theta)
    assert_close(log_density, np.log(reference.pdf(u)), 1e-10)
    assert_close(to_u(h), [reference.hfunc2(u), reference.hfunc1(u)], 1e-10)
    # pyvinecopulib inverts some families by bisection.
    assert_close(to_u(family.invert(*MIDDLE, theta)), reference.hinv1(u), 1e-8)
    assert_close(family.tau(theta)[0], reference.parameters_to_tau(reference.parameters), 1e-7)


@pytest.mark.parametrize("name", NAMES)
def test_pullback_with_stacked_parameters(name):
    family, rng = FAMILIES[name], np.random.default_rng(1)
    ends = [end for end in family.tau_range if end]
    theta = family.theta(np.outer(ends, [0.05, 0.3, 0.7]).reshape(-1, 1))
    z = rng.normal(size=(2, len(theta), 7))
    weights = rng.normal(size=(3, 1, 7))
    dz, dtheta = family.evaluate(z, theta)[2](weights[0, 0], weights[1:] + 0 * z)
    for found, along in zip([*dz, dtheta], np.eye(3)[..., None, None], strict=True):

        def total(step, along=along):
            moved = outputs(family, z + step * along[:2], theta + step * along[2])
            return (weights * moved).sum(axis=0)

        assert_close(found, difference(total), 1e-7)
    for i, each in enumerate(theta):
        assert_close(outputs(family, z, theta)[:, i], outputs(family, z[:, i], each), 1e-13)


@pytest.mark.parametrize("name", NAMES)
def test_independence_is_an_ordinary_point(name):
    family = FAMILIES[name]
    z, theta = grid(-2000, -700, -40, -1, 0.5, 3, 8), np.array(family.independence)
    assert_close(outputs(family, z, theta), [0 * z[0], *z], 1e-10)
    assert_close(family.invert(*z, theta), z[1], 1e-10)
    assert_close(jacobian(family, z, theta)[:, :2].T, [[[0, 1, 0], [0, 0, 1]]] * z[0].size, 1e-9)
    assert family.tau(theta)[0] == 0
    assert family.theta(np.array(0.0)) == theta


@pytest.mark.parametrize(
    ("family", "theta"), beside_independence(0, 1e-12, -1e-7, 9e-4, 1.1e-3, -1.1e-3)
)
def test_accuracy_beside_independence(family, theta):
    z = np.array([[-34.0, -30.0, 3.5, -0.3, 3.0], [-33.0, 3.0, 3.4, 0.4, -2.0]])
    check_against_mpmath(family, z, theta, 120)


@pytest.mark.parametrize(("family", "theta"), cases(0.95))
def test_accuracy_in_the_tails(family, theta):
    check_against_mpmath(family, TAILS, theta, 700)


@pytest.mark.parametrize(
    ("name", "theta", "ends"),
    [
        *(("frank", theta, (-184, 5.29)) for theta in (-249.0, -3.0, 1.1e-3, 249.0)),
        *(("gumbel", theta, (-199, 0.9)) for theta in (1.0001, 2.0)),
        ("gumbel", 1.0, (-50, 5.0)),  # the slope in theta, 1 / s, must be small beside the step
        ("gumbel", 10.0, (-35, 4.9)),
        ("clayton", 1.1e-3, (-220, 5.0)),
        ("clayton", 2.0, (-230, 5.29)),
        ("clayton", 100.0, (-230, 1.38)),
    ],
)
def test_the_direct_forms_are_accurate_up_to_their_limits(monkeypatch, name, theta, ends):
    family, z = FAMILIES[name], grid(ends[0], -0.5, ends[1])
    check_against_mpmath(family, z, theta, 900)
    monkeypatch.delattr(type(family), "_in_logs")
    assert np.isfinite(outputs(family, z, theta)).all()


@pytest.mark.parametrize(
    ("family", "theta"), cases(0.3, 0.95, 0.999) + beside_independence(0, 1e-12)
)
def test_extreme_arguments_stay_finite(family, theta):
    values = outputs(family, EXTREME, theta)
    assert np.isfinite(values).all()
    assert np.isfinite(jacobian(family, EXTREME, theta)).all()
    assert np.isfinite(family.invert(*EXTREME, np.array(theta))).all()
    # Next to a cumulative hazard of exp(20), doubles keep too little of the other to recover it.
    kept = EXTREME[0] < 20
    assert_close(
        family.invert(EXTREME[0], values[2], np.array(theta))[kept], EXTREME[1, kept], 1e-6
    )


@pytest.mark.parametrize(("family", "theta"), cases(0.5))
def test_one_extreme_pair_changes_no_other(family, theta):
    z, n = np.hstack([MIDDLE, EXTREME]), MIDDLE.shape[1]
    for function in outputs, jacobian:
        assert_close(function(family, z, theta)[..., :n], function(family, MIDDLE, theta), 1e-13)


@pytest.mark.parametrize(("family", "theta"), cases(0.5))
def test_slopes_far_in_the_tails(family, theta):
    z = np.array([[-2000.0, -650, 8, 0, -1990, 7, 18], [-1999.0, 7, -2000, 8, 0, 7.001, -3]])
    found = jacobian(family, z, theta)
    for i, along in enumerate(np.eye(2)[..., None]):
        slope = difference(lambda e, d=along: outputs(family, z + e * d, theta)[1:], 1e-5)
        # Differences lose the digits of the value's own size.
        size = np.maximum(np.abs(outputs(family, z, theta)[1:]), np.abs(slope))
        assert (np.abs(found[1:, i] - slope) < 1e-6 * (1 + size)).all()


@pytest.mark.parametrize("name", NAMES)
def test_tau_slope_and_inverse(name):
    family = FAMILIES[name]
    # The values near 0.077 and 0.355 straddle the changes from series to closed forms.
    strengths = [1e-9, 1e-4, 0.077, 0.078, 0.345, 0.355, 0.365, 0.7, 0.95, 0.999]
    tau = np.outer([end for end in family.tau_range if end], strengths)
    theta = family.theta(tau)
    found, slope = family.tau(theta)
    assert_close(found, tau, 1e-12)
    room = np.minimum(family.theta_range[1] - np.abs(theta), 1 + np.abs(theta))
    room = 2.0 ** np.floor(np.log2(room))  # so that the steps are exact
    expected = difference(lambda e: family.tau(theta + e * room)[0], 2**-10, forward=True) / room
    np.testing.assert_allclose(slope, expected, rtol=1e-7)
    assert_close(np.abs(family.tau(family.strongest)[0]).max(), STRONGEST_TAU, 1e-12)


@pytest.mark.parametrize("theta", [1e-6, 0.69, 0.71, 5.0, -5.0, 80.0])
def test_frank_tau_against_the_debye_integral(theta):
    with mp.workdps(40):
        t = mp.mpf(theta)
        expected = 1 - 4 / t + 4 * mp.quad(lambda x: x / mp.expm1(x), [0, t]) / t**2
    assert FAMILIES["frank"].tau(np.array(theta))[0] == pytest.approx(float(expected), rel=1e-12)


@pytest.mark.parametrize("theta", [1.001, 1.96, 1.97, 2.0, 2.04, 2.05, 40.0])
def test_joe_tau_against_its_series(theta):
    terms = mp.nsum(lambda k: 1 / (k * (theta * k + 2) * (theta * (k - 1) + 2)), [1, mp.inf])
    assert_close(FAMILIES["joe"].tau(np.array(theta))[0], 1 - 4 * terms, 1e-12)


@pytest.mark.parametrize("name", NAMES)
def test_arguments_broadcast(name):
    family = FAMILIES[name]
    theta = family.theta(np.array([[0.2], [0.6]]) * (family.tau_range[1] or -1))
    each = [family.evaluate(MIDDLE, t)[1] for t in theta]
    assert_close(family.conditionals(MIDDLE, theta), np.stack(each, axis=1), 1e-13)
    each = [family.invert(np.full(16, 0.3), MIDDLE[1], t) for t in theta]
    assert_close(family.invert(np.array([0.3]), MIDDLE[1], theta), each, 1e-11)


@pytest.mark.parametrize("shape", [(CHUNK + 5,), (3, CHUNK // 2), (CHUNK + 1, 2)])
def test_conditionals_in_chunks(shape):
    rng, family = np.random.default_rng(2), FAMILIES["clayton"]
    z, theta = rng.normal(size=(2, *shape)), rng.uniform(1, 2, shape[-1])
    assert_close(family.conditionals(z, theta), family.evaluate(z, theta)[1], 1e-14)


def test_unknown_family_lists_the_names():
    with pytest.raises(ValueError, match=r"Unknown family 'frank90'.*clayton90.*joe270"):
        pair_family("frank90")
