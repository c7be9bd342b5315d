import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sm_recurrent.margins.curve import Ranks

N = 20_000
SHAPES = {
    "weibull": lambda rng: rng.weibull(1.5, N),
    "hundreds of powers of ten": lambda rng: 10.0 ** rng.uniform(-300, 300, N),
    "crowded": lambda rng: np.append(1 + 1e-12 * rng.random(N), 1e9),
    "level stretches": lambda rng: rng.integers(0, 50, N) / 49,
    "down to zero, and by rounding below": lambda rng: np.maximum(rng.random(N) - 0.1, -1e-17),
    "constant": lambda rng: np.ones(N),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_ranks_are_numpys(shape):
    rng = np.random.default_rng(1)
    rising = np.sort(SHAPES[shape](rng))
    beside = [np.nextafter(rising, side) for side in (-np.inf, np.inf)]
    odd = [0.0, -0.0, -1.0, 5e-324, np.inf, -np.inf, np.nan, -np.nan]
    values = rng.permutation(np.concatenate([rising, *beside, SHAPES[shape](rng), odd]))
    assert_array_equal(Ranks(rising)(values), rising.searchsorted(values, "right"))
