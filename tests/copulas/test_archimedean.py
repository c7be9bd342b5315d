"""Archimedean copulas against mpmath's derivatives of the textbook generators."""

from math import comb

import mpmath as mp
import numpy as np
import pytest
from textbook_formulas import (
    EXACT_GENERATORS,
    Laid,
    assert_close,
    conditionals,
    difference,
    exact_z,
    survival_by_integration,
    to_z,
)

from sm_recurrent.copulas.generators import GENERATORS
from sm_recurrent.copulas.pairs import FAMILIES
from sm_recurrent.copulas.specs import Archimedean, DVine

every_family = pytest.mark.parametrize("name", GENERATORS)


def theta_at(name, tau):
    return FAMILIES[name].theta(np.asarray(tau, float))


def structure(name, gaps):
    return Archimedean(name)._structure(gaps)


def histories(longest):
    """Every size from 1, once censored and once not, in no order."""
    rng = np.random.default_rng(1)
    order = rng.permutation(2 * longest)
    return [to_z(rng.uniform(0.1, 0.9, 1 + i // 2)) for i in order], order % 2 == 0


def exact_sum(name, z, theta):
    return mp.fsum(EXACT_GENERATORS[name][1](mp.exp(-mp.exp(each)), theta) for each in z)


def psi_series(name, s, theta, order):
    """The absolute derivative of any order, from series that need no differences."""
    if name == "clayton":
        return mp.rf(1 / theta, order) * theta**order * (1 + theta * s) ** (-1 / theta - order)
    if name == "frank":
        # Li_-n(w) = sum of k! S(n + 1, k + 1) r^(k + 1), with r = w / (1 - w).
        r = 1 / (mp.exp(s) / (1 - mp.exp(-theta)) - 1)
        terms = (mp.factorial(k) * mp.stirling2(order, k + 1) * r ** (k + 1) for k in range(order))
        return mp.fsum(terms) / theta
    # Leibniz's rule on psi' = f' psi, with f = -s^(1 / theta).
    f = [-mp.ff(1 / theta, k) * s ** (1 / theta - k) for k in range(order + 1)]
    psi = [mp.exp(f[0])]
    for n in range(order):
        psi.append(mp.fsum(comb(n, k) * f[k + 1] * psi[n - k] for k in range(n + 1)))
    return abs(psi[order])


def exact_term(name, z, theta, event):
    """The log of psi's derivative times phi' of each event."""
    theta, phi = mp.mpf(theta), EXACT_GENERATORS[name][1]
    u = [mp.exp(-mp.exp(each)) for each in (z if event else z[:-1])]
    primes = mp.fprod(-mp.diff(lambda x: phi(x, theta), each) for each in u)
    return mp.log(primes * psi_series(name, exact_sum(name, z, theta), theta, len(u)))


@pytest.mark.parametrize(
    ("name", "gaps", "tau"), [*((name, 4, 0.6) for name in GENERATORS), ("frank", 2, -0.6)]
)
def test_terms_are_derivatives_of_the_copula(name, gaps, tau):
    z, events = histories(gaps)
    theta = theta_at(name, tau * np.linspace(0.2, 1, len(z)))  # one for each subject
    psi, phi = EXACT_GENERATORS[name]
    expected = []
    for history, event, t in zip(z, events, map(mp.mpf, theta), strict=True):
        u, orders = [mp.exp(-mp.exp(x)) for x in history], [1] * (len(history) - 1) + [int(event)]
        value = mp.diff(lambda *u, t=t: psi(mp.fsum(phi(x, t) for x in u), t), u, orders)
        expected.append(mp.log(value))
    laid = Laid(structure(name, gaps), z, events)
    assert_close(laid.by_subject(theta[laid.subject]), expected, 1e-12)
    laid.check_derivatives(theta[laid.subject])


@every_family
@pytest.mark.parametrize("tau", [1e-6, 0.4, 0.95])
def test_accuracy_at_order_100(name, tau):
    rng, theta = np.random.default_rng(2), theta_at(name, [tau])
    z = [rng.normal(-0.5, 1, 100), rng.normal(-5, 0.1, 101), rng.normal(1.5, 0.1, 100)]
    events = [True, False, True]
    with mp.workdps(70):
        expected = [exact_term(name, h, theta[0], e) for h, e in zip(z, events, strict=True)]
    laid = Laid(structure(name, 101), z, events)
    assert_close(laid.by_subject(theta[laid.edge]), expected, 1e-11)


@every_family
@pytest.mark.parametrize("order", [100, 1000])
def test_slopes_at_high_order(name, order):
    log_psi, theta = GENERATORS[name].log_psi, theta_at(name, [[0.05], [0.5], [0.95]])
    log_s, orders = np.tile([-80.0, -3.0, 2.0, 7.0], (3, 1)), np.full(4, order)
    value, *slopes = log_psi(log_s, theta, orders)
    for slope, (a, b) in zip(slopes, np.eye(2), strict=True):
        expected = difference(lambda e, a=a, b=b: log_psi(log_s + a * e, theta + b * e, orders)[0])
        assert (np.abs(slope - expected) < 1e-9 * (1 + np.abs(value) + np.abs(expected))).all()


@pytest.mark.parametrize(
    ("name", "gaps", "tau"), [*((name, 3, 0.95) for name in GENERATORS), ("frank", 2, -0.95)]
)
def test_strong_dependence_in_the_tails(name, gaps, tau):
    low, high, theta = np.log(1e-15), to_z(1e-15), theta_at(name, [tau])
    z = [[low, low, low], [high, high, high], [low, high, 0], [high, low, low], [0, 0.1, -0.1]]
    z, events = [h[:gaps] for h in z] * 2, np.arange(10) < 5
    laid = Laid(structure(name, gaps), z, events)
    _, dz, dtheta = laid.evaluate(laid.z, theta[laid.edge])
    dtheta = np.bincount(laid.subject, dtheta)
    found = np.column_stack([laid.by_subject(theta[laid.edge]), dz.reshape(10, gaps), dtheta])
    with mp.workdps(110):
        for row, history, event in zip(found, z, events, strict=True):
            point, step = np.array([mp.mpf(x) for x in [*history, *theta]]), mp.mpf(10) ** -20
            moved = point + step * np.eye(gaps + 2, gaps + 1, -1)
            at, *others = (exact_term(name, p[:-1], p[-1], event) for p in moved)
            assert_close(row, [at, *((each - at) / step for each in others)], 1e-10)


@every_family
@pytest.mark.parametrize("step", [0, 1e-13])
def test_independence_is_an_ordinary_point(name, step):
    z, events = histories(5)
    laid = Laid(structure(name, 5), z, events)
    theta = np.full(len(laid.edge), FAMILIES[name].independence + step)
    expected = [0 if event else -np.exp(h[-1]) for h, event in zip(z, events, strict=True)]
    assert_close(laid.by_subject(theta), expected, 1e-11)
    laid.check_derivatives(theta, forward=True)


@every_family
def test_stacked_parameters(name):
    laid = Laid(structure(name, 5), *histories(5))
    theta = theta_at(name, [[0.6], [0.0], [0.2]]).repeat(len(laid.edge), axis=1)
    stacked = laid.evaluate(np.tile(laid.z, (3, 1)), theta)
    for i, each in enumerate(theta):
        for found, expected in zip(stacked, laid.evaluate(laid.z, each), strict=True):
            assert_close(found[i], expected, 1e-13)


@every_family
def test_single_gaps_have_their_margin_alone(name):
    laid = Laid(structure(name, 3), [[0.5], [-1.0]], [False, True])
    assert_close(laid.by_subject(np.full(2, 2.0)), [-np.exp(0.5), 0], 1e-15)


def test_clayton_equals_its_vine():
    # Given t others, two gaps have a Clayton copula with theta / (1 + t theta).
    vine, theta = DVine("clayton")._structure(6), 2.5
    by_edge = np.array([theta / (1 + edge.tree * theta) for edge in vine.free])
    one, other = Laid(structure("clayton", 6), *histories(6)), Laid(vine, *histories(6))
    expected = other.by_subject(by_edge[other.edge])
    assert_close(one.by_subject(np.full(len(one.edge), theta)), expected, 1e-12)


@pytest.mark.parametrize(
    ("name", "gaps", "tau"), [*((name, 4, 0.4) for name in GENERATORS), ("frank", 2, -0.4)]
)
def test_censored_term_integrates_the_density(name, gaps, tau):
    copula, theta, z = structure(name, gaps), theta_at(name, [tau]), [0.2, -0.7, -1.5, -0.1]
    for size in range(1, gaps + 1):
        laid = Laid(copula, [z[:size]], False)
        expected = survival_by_integration(copula, z[:size], theta)
        assert_close(laid.by_subject(theta[laid.edge]), [expected], 1e-10)


@pytest.mark.parametrize(
    ("name", "gaps", "tau"),
    [
        *((name, 4, tau) for name in GENERATORS for tau in (1e-9, 1e-4, 0.5, 0.95)),
        *(("frank", 2, tau) for tau in (-0.5, -0.95)),
    ],
)
def test_advance_and_invert(name, gaps, tau):
    copula, theta = structure(name, gaps), theta_at(name, [tau])
    low, high = np.log(1e-15), to_z(1e-15)
    z = np.random.default_rng(3).normal(-0.5, 1, (gaps, 14))
    z[:, :7] = np.array(
        [[low] * 4, [high] * 4, [high, low, low, 0], [low, low, high, low], [0, -9, -11, -13],
         [-12, -13, -12, -11], [-9, -9, -8, -10]]
    ).T[:gaps]  # fmt: skip
    found, pasts = conditionals(copula, z, lambda *_: theta)
    assert_close(found[0], z[0], 0)
    for gap in range(1, gaps):
        expected = []
        with mp.workdps(700 if tau == 0.95 else 120):
            t = mp.mpf(theta[0])
            for history in z.T:
                sums = (exact_sum(name, history[:stop], t) for stop in (gap, gap + 1))
                before, after = (psi_series(name, s, t, gap) for s in sums)
                expected.append(float(exact_z(after / before, 1 - after / before)))
        assert_close(found[gap], expected, 1e-9)
        assert_close(
            copula.invert(pasts[gap], np.array(expected), gap, lambda *_: theta), z[gap], 1e-9
        )


@every_family
def test_advance_with_theta_by_subject_and_stacked(name):
    copula, z = structure(name, 4), np.random.default_rng(4).normal(size=(4, 3))
    theta = theta_at(name, [[0.0, 0.3, 0.6], [0.5, 0.5, 0.1]])
    found, pasts = conditionals(copula, z, lambda *_: theta)
    assert_close(found[3][0, 0], z[3, 0], 1e-12)
    for i, j in np.ndindex(theta.shape):
        alone = conditionals(copula, z[:, j, None], lambda *_, t=theta[i, j, None]: t)[0]
        assert_close(found[3][i, j], alone[3][0], 1e-12)
    for gap in 1, 3:
        assert_close(
            copula.invert(pasts[gap], found[gap], gap, lambda *_: theta), [z[gap]] * 2, 1e-9
        )


@pytest.mark.parametrize(
    ("name", "gaps", "tau"),
    [
        *((name, 4, tau) for name in GENERATORS for tau in (0, 1e-9, 0.5, 0.999)),
        ("frank", 2, -0.999),
    ],
)
def test_extreme_arguments_stay_finite(name, gaps, tau):
    copula, theta = structure(name, gaps), theta_at(name, [tau])
    z = np.random.default_rng(5).choice([-2000.0, -700, -40, 0, 6, 8], (gaps, 200))
    z[:, 0] = -2000
    laid = Laid(copula, z.T, np.arange(200) % 2)
    assert all(np.isfinite(part).all() for part in laid.evaluate(laid.z, theta[laid.edge]))
    found, pasts = conditionals(copula, z, lambda *_: theta)
    assert np.isfinite(found).all()
    for gap in range(gaps):
        assert_close(copula.invert(pasts[gap], found[gap], gap, lambda *_: theta), z[gap], 1e-6)
