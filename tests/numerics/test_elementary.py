import numba
import numpy as np
import pytest

from bayesterm.numerics.elementary import log


@numba.njit
def logs(values):
    return np.array([log(value) for value in values])


def test_log_is_numpys_from_the_least_number_to_the_largest():
    rng = np.random.default_rng(0)
    near_one = 1 + rng.choice([-1, 1], 2000) * 10 ** rng.uniform(-16, -0.1, 2000)
    values = np.r_[10 ** rng.uniform(-323, 308, 2000), near_one, 5e-324, 1.0, 0.5**0.5, np.finfo(float).max]
    assert logs(values) == pytest.approx(np.log(values), rel=1e-15, abs=0)
    assert np.array_equal(logs(np.array([0, np.inf, -1, -np.inf, np.nan])), [-np.inf, np.inf, *[np.nan] * 3], True)
