"""The spline's inverse, against SciPy's spline."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

from sm_recurrent.margins.spline_inverse import SplineInverse

KNOTS = np.array([-4.0, -1.0, 0.0, 0.5, 3.0])


def spline_through(values):
    inside = CubicSpline(KNOTS, values, bc_type="natural")

    def curve(y):
        end = np.clip(y, KNOTS[0], KNOTS[-1])
        return inside(end) + (y - end) * inside(end, 1)

    return curve, SplineInverse(KNOTS, inside.c)


@pytest.mark.parametrize("values", [[-5, -2, -0.5, 0, 1.5], [-9, -0.6, -0.1, -0.075, 2]])
def test_it_finds_any_time_within_and_beyond_the_knots(values):
    curve, inverse = spline_through(values)
    y = np.concatenate([np.linspace(-40, 30, 7001), KNOTS])
    assert (np.diff(curve(y[:7001])) > 0).all()
    assert_allclose(inverse(curve(y)), y, atol=1e-9)


def test_what_is_not_finite_stays_so():
    ends = np.array([-np.inf, np.inf, np.nan])
    assert_allclose(spline_through([-5, -2, -0.5, 0, 1.5])[1](ends), ends)


def test_a_curve_that_falls_somewhere_gives_its_first_crossing_and_a_falling_end_none():
    curve, inverse = spline_through([-5, 0, -0.3, 1, 1.5])
    y = np.linspace(-4, 3, 20_001)
    z = np.linspace(-4.9, 1.4, 50)
    first = y[(curve(y) >= z[:, None]).argmax(axis=1)]
    assert_allclose(inverse(z), first, atol=0.02)
    assert curve(4.0) < curve(3.0) and np.isnan(inverse(np.array([9.0])))
