"""Every parametric margin against SciPy, or against its textbook formula."""

import mpmath as mp
import numpy as np
import pytest
from scipy import stats
from textbook_formulas import assert_close, difference, exact_z

from sm_recurrent.core.errors import RecordError
from sm_recurrent.likelihood.terms import Observed, record_terms
from sm_recurrent.margins import MARGINS, margin_family
from sm_recurrent.margins.spline import Spline

CENTRE = 1.7
EVENTS = np.random.default_rng(1).normal(size=60)
Y = np.linspace(-3, 2.6, 15)  # beyond the events on both sides

DISTRIBUTIONS = {
    "weibull": lambda lam, rho: stats.weibull_min(rho, scale=lam ** (-1 / rho)),
    "exponential": lambda lam: stats.expon(scale=1 / lam),
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    "loglogistic": lambda scale, shape: stats.fisk(shape, scale=scale),
}


@pytest.fixture(params=[*MARGINS, Spline(1), Spline(2), Spline(6)], ids=str)
def margin(request):
    return margin_family(request.param).placed(EVENTS)


@pytest.fixture
def point(margin):
    start = np.array(margin.start(-0.3, 1.2))
    return start + np.random.default_rng(2).uniform(-0.05, 0.05, len(start))


def curve(margin, y, coefficients):
    return np.array(np.broadcast_arrays(*margin.evaluate(margin.basis(y), list(coefficients))[:2]))


def royston_parmar(x, knots, gamma):
    low, *inner, high = knots
    total = gamma[0] + gamma[1] * x
    for knot, coefficient in zip(inner, gamma[2:], strict=True):
        w = (high - knot) / (high - low)
        cubes = [np.maximum(x - k, 0) ** 3 for k in (knot, low, high)]
        total = total + coefficient * (cubes[0] - w * cubes[1] - (1 - w) * cubes[2])
    return total


def test_values_match_the_reported_distribution(margin, point):
    reported = zip(margin.parameters, margin.report(list(point), CENTRE), strict=True)
    natural = [np.exp(value) if name in margin.positive else value for name, value in reported]
    z, log_slope = curve(margin, Y, point)
    if margin.name == "spline":
        knots = np.quantile(EVENTS + CENTRE, np.linspace(0, 1, len(point)))
        assert_close(z, royston_parmar(Y + CENTRE, knots, natural), 1e-11)
        slope = difference(lambda e: royston_parmar(Y + CENTRE + e, knots, natural))
        assert_close(np.exp(log_slope), slope, 1e-8)
    else:
        reference, time = DISTRIBUTIONS[margin.name](*natural), np.exp(Y + CENTRE)
        assert_close(-np.exp(z), reference.logsf(time), 1e-12)
        assert_close(z + log_slope - np.exp(z) - np.log(time), reference.logpdf(time), 1e-12)


def test_first_coefficient_scales_the_time_or_the_hazard(margin, point):
    moved = curve(margin, Y, [point[0] + 0.4, *point[1:]])[0]
    same = (
        curve(margin, Y - 0.4, point)[0] if margin.accelerated else curve(margin, Y, point)[0] + 0.4
    )
    assert_close(moved, same, 1e-13)


def test_pullback_with_stacked_coefficients(margin, point):
    y = np.append(Y, [-60, 60])
    stack = np.multiply.outer(np.outer(point, [1.0, 0.9]), np.ones(len(y)))
    weights = np.random.default_rng(3).normal(size=(2, 2, len(y)))
    found = margin.evaluate(margin.basis(y), list(stack))[2](*weights)
    for each, along in zip(found, np.eye(len(point))[..., None, None], strict=True):
        expected = difference(lambda e, d=along: (weights * curve(margin, y, stack + e * d)).sum(0))
        assert_close(each, expected, 1e-8)


def test_inverse_reaches_far_into_the_tails(margin, point):
    y = np.append(Y, [-1500, -40, 40, 1500])
    values = curve(margin, y, point)
    assert np.isfinite(values).all()
    assert_close(margin.invert(values[0], list(point)), y, 1e-11)


def test_inverse_takes_a_first_coefficient_for_each_record(margin, point):
    firsts = point[0] + np.array([[0.0], [0.3]])
    expected = [margin.invert(Y, [first, *point[1:]]) for first in firsts[:, 0]]
    assert_close(margin.invert(Y, [firsts, *point[1:]]), expected, 1e-11)


@pytest.mark.parametrize(
    ("name", "cdf"), [("lognormal", mp.ncdf), ("loglogistic", lambda y: 1 / (1 + mp.exp(-y)))]
)
def test_tails_against_mpmath(name, cdf):
    def z(y):
        return exact_z(cdf(-y), cdf(y))

    y = np.array([-1e5, -900, -40, -8, 8, 40, 900, 1e5])
    with mp.workdps(80):
        step = mp.mpf(10) ** -25
        expected = [(z(x), mp.log((z(x + step) - z(x)) / step)) for x in map(mp.mpf, y)]
    assert_close(curve(MARGINS[name], y, [0.0, 0.0]).T, expected, 1e-13)


def test_report_is_invertible_and_takes_complex_steps(margin, point):
    assert_close(margin.unreport(margin.report(list(point), CENTRE), CENTRE), point, 1e-11)
    unit = np.eye(len(point))
    for function in margin.report, margin.unreport:
        found = np.imag(function(list(point[:, None] + 1e-30j * unit), CENTRE)) / 1e-30
        expected = difference(lambda e, f=function: f(list(point[:, None] + e * unit), CENTRE))
        assert_close(found, expected, 1e-8)


def test_start_has_about_the_weibull_median(margin):
    start = margin.start(-0.3, 1.0)
    assert abs(margin.invert(np.log(np.log([2.0])), start) - (np.log(np.log(2)) + 0.3)) < 0.2
    assert margin.defect(np.array(start)) is None


@pytest.mark.parametrize("df", [1, 2, 3, 5])
def test_spline_defect_is_a_falling_stretch(df):
    margin, y = margin_family(Spline(df)).placed(EVENTS), np.linspace(-4, 4, 4001)
    verdicts = set()
    for point in np.random.default_rng(4).uniform(-0.2, 1.5, (40, df + 1)):
        z = royston_parmar(y, margin.knots, margin.report(list(point), 0.0))
        falls = bool(np.diff(z).min() < 0)
        assert (margin.defect(point) is not None) == falls
        verdicts.add(falls)
    assert verdicts == {True, False}


def test_a_margin_that_resembles_a_curve_is_a_distribution_near_it(margin):
    def sigmoid(y):  # all but flat at both ends, where a cubic overshoots
        return 2 * np.tanh(2 * y) + 0.01 * y

    assert margin.defect(np.array(margin.resembling(sigmoid))) is None
    if margin.name in ("weibull", "spline"):
        line = margin.resembling(lambda y: 1.2 * y - 0.3)
        assert_close(curve(margin, Y, line)[0], 1.2 * Y - 0.3, 1e-10)


def test_spline_needs_no_slope_at_a_censored_record():
    margin = MARGINS["spline"].placed(EVENTS)
    point, y = [0.0, 2.0, -0.5, 2.0], np.full(2, np.median(EVENTS))
    z, log_slope, _ = margin.evaluate(margin.basis(y), point)
    terms = record_terms(Observed(np.array([True, False])), log_slope, -np.exp(z))[0]
    assert np.isfinite(terms).tolist() == [False, True]


@pytest.mark.parametrize("y", [[], [0.0, 1, 2], [0.0] * 9 + [1, 2]])
def test_spline_needs_distinct_event_times(y):
    with pytest.raises(RecordError, match="too few distinct event times"):
        MARGINS["spline"].placed(np.array(y))


def test_knots_that_would_coincide_count_each_distinct_time_once():
    y = np.array([0.0] * 20 + [1e-15, 1, 2, 3, 4, 5, 6])
    assert MARGINS["spline"].placed(y).knots == pytest.approx([0, 2, 4, 6], abs=1e-12)


def test_ties_that_leave_the_knots_apart_do_not_move_them():
    y = np.array([0.0, 1, 1, 1, 1, 2, 2, 5, 6, 9])
    assert MARGINS["spline"].placed(y).knots == pytest.approx([0, 1, 2, 9], abs=1e-12)


@pytest.mark.parametrize("df", [1, 2, 3, 6])
@pytest.mark.parametrize("heap", [1, 500])
def test_frequency_weights_give_the_knots_of_the_copies(df, heap):
    copies = np.append(heap, np.random.default_rng(3).integers(1, 5, len(EVENTS) - 1))
    spline = margin_family(Spline(df))
    expected = spline.placed(EVENTS.repeat(copies)).knots
    assert spline.placed_among(EVENTS, copies.astype(float)).knots == pytest.approx(
        expected, abs=1e-12
    )


@pytest.mark.parametrize("df", [0, 2.5, True, "3"])
def test_spline_size_is_a_count(df):
    with pytest.raises(ValueError, match="df must be a whole number"):
        Spline(df)


def test_unknown_margin_lists_the_names():
    with pytest.raises(ValueError, match=r"Unknown margin 'gamma'.*weibull.*spline"):
        margin_family("gamma")
