"""The tail-safe functions against mpmath."""

import mpmath as mp
import numpy as np
import pytest
from textbook_formulas import assert_close, exact_z

from sm_recurrent.core import numerics

WIDE = [-2000, -601, -599, -40, -1, -0.37, -0.36, 0.5, 3.6, 6.3, 6.5, 8, 40]


def exact(function, points):
    with mp.workdps(80):
        step = mp.mpf(10) ** -25
        pairs = [(function(mp.mpf(x)), function(x + step)) for x in points]
        return np.array([(at, (moved - at) / step) for at, moved in pairs], float).T


def from_normal(q):
    return exact_z(mp.ncdf(q), mp.ncdf(-q))


@pytest.mark.parametrize("points", [[-599, -40, 0, 40, 599], [-2000, -601, 0, 601, 1e6]])
def test_softplus_and_its_inverse(points):
    r = np.array(points, float)
    p, log_p, slope = numerics.softplus(r)
    expected = exact(lambda x: mp.log(mp.log1p(mp.exp(x))), points)
    np.testing.assert_allclose([log_p, slope], expected, rtol=1e-14)
    assert_close(p, np.logaddexp(0, r), 1e-15)
    assert_close(numerics.log_expm1(log_p), r, 1e-14)


def test_log_decay():
    t = np.array([-2000, -3, -0.021, -0.019, 1e-200, 1e-9, 0.019, 0.021, 3, 2000])
    expected = exact(lambda x: mp.log(-mp.expm1(-x) / x), t)
    assert_close([numerics.log_decay(t), numerics.log_decay_slope(t)], expected, 2e-13)
    assert numerics.decay(np.zeros(1)) == 1


def test_complement():
    expected = exact(lambda z: exact_z(-mp.expm1(-mp.exp(z)), mp.exp(-mp.exp(z))), WIDE)
    np.testing.assert_allclose(numerics.complement(np.array(WIDE)), expected, rtol=1e-13)


@pytest.mark.parametrize("tails", [[], [-1e9, -3000, -77, 77, 3000, 1e9]])
def test_normal_scale_both_ways(tails):
    q = np.array([-19.9, -8, -0.1, 0, 0.1, 8, 19.9, *tails])
    z, slope = exact(from_normal, q)
    assert_close(numerics.from_normal(q), [z, np.log(-slope)], 1e-13)
    assert_close(numerics.to_normal(z), [q, 1 / slope], 1e-11)


def test_log_sum_does_not_overflow():
    total, share = numerics.log_sum(np.array([1000 + np.log([1, 3]), [-np.inf, -1000]]))
    assert_close(total, [1000 + np.log(4), -1000], 1e-15)
    assert_close(share, [[0.25, 0.75], [0, 1]], 1e-12)


@pytest.mark.parametrize(
    ("function", "slope", "roots"),
    [
        (np.arctan, lambda x: 1 / (1 + x * x), [-30, 0, 0.5]),  # plain Newton diverges
        (np.exp, np.exp, [-300, 0, 300]),
        (np.cbrt, lambda x: np.nan * x, [-1e9, 1e-3, 7]),
    ],
)
def test_solver_finds_distant_roots(function, slope, roots):
    target = function(np.array(roots))
    found = numerics.solve_increasing(lambda x: (function(x), slope(x)), target, np.array(3.0))
    assert_close(found, roots, 1e-11)


def test_solver_reports_a_missing_root():
    def function(x):
        return np.arctan(x), 1 / (1 + x * x)

    found = numerics.solve_increasing(function, np.array([2.0, np.nan, 0.0, -np.inf]), np.ones(4))
    np.testing.assert_allclose(found, [np.nan, np.nan, 0, -np.inf], atol=1e-12)


def test_spans_and_between():
    assert list(numerics.spans(5, 2)) == [slice(0, 2), slice(2, 4), slice(4, 5)]
    assert not list(numerics.spans(0))
    assert numerics.between(np.zeros(0), -1, 1)
    assert not numerics.between(np.array([0, np.nan]), -1, 1)
