from types import SimpleNamespace

import numpy as np
import pytensor.tensor as pt
import pytest

from bayesterm.models.gaussian.coordinates import shock_coordinates


def test_shocks_far_in_their_tail_keep_a_covariance_that_can_be_inverted():
    placed, _ = shock_coordinates(3, pt.as_tensor(np.array([0, 0, -40, 1, -1, 1.0])), SimpleNamespace())
    sigma = placed["sigma"].eval(mode="FAST_COMPILE")
    assert sigma[2, 2] == pytest.approx(2e-5) and np.linalg.cond(sigma @ sigma.T) < 1e7
