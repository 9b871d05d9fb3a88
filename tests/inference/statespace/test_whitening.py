"""The map between noise and states, for factors that pile up at zero."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesterm as bt
from bayesterm.inference.statespace.kernels.whitening import Information
from bayesterm.numerics.interpreter.program import Program, symbol
from tests.support import assert_gradient

INPUTS = LINEAR, NOISE, LOG_DEPTHS = [symbol(name, (3, 4)) for name in ("linear", "noise", "log_depths")]
OWN = np.array([[3.0, 1, 0.5], [1, 4, 1], [0.5, 1, 5]])[:, :, None]
INFORMATION, REST = Information(OWN, -OWN * (np.arange(4) > 0) / 3, LINEAR), (3, 4, (0, 2), np.exp(LOG_DEPTHS))


@cache
def there_and_back():
    states, log_jacobian = INFORMATION.states_from_noise(NOISE, *REST)
    return Program(INPUTS, [states, log_jacobian, INFORMATION.noise_from_states(states, *REST)])


def test_the_jacobian_and_the_gradient():
    (linear, noise, depths), program = (at := np.random.default_rng(0).standard_normal((3, 3, 4))), there_and_back()
    steps = 1e-6 * np.eye(12).reshape(12, 3, 4)
    slopes = [program(linear, noise + h, depths)[0] - program(linear, noise - h, depths)[0] for h in steps]
    assert np.linalg.slogdet(np.reshape(slopes, (12, 12)) / 2e-6)[1] == pytest.approx(program(*at)[1], abs=1e-5)
    states, log_jacobian = INFORMATION.states_from_noise(NOISE, *REST)
    assert_gradient(Program(INPUTS, [(states**2).sum() + log_jacobian]), at.ravel())


def test_a_tail_that_would_underflow_keeps_its_mass():
    """Over a quarter of this gamma law lies below 1e-280."""
    grid, log_depth = np.linspace(-20, 6, 5000), symbol("log_depth", (1, 1))
    noise, unit = symbol("noise", (1, 1)), Information(np.ones((1, 1, 1)), 0.0, 0.0)
    state, log_jacobian = unit.states_from_noise(noise, 1, 1, (0,), np.exp(log_depth))
    inputs, depths = [noise, log_depth], np.full((5000, 1, 1), np.log(499))
    states, log_slopes = Program(inputs, [state, log_jacobian]).map(grid[:, None, None], depths)
    density = np.exp(stats.gamma(1 / 500).logpdf(states.ravel()) + log_slopes)
    assert np.trapezoid(density, grid) == pytest.approx(1, abs=1e-3)
    assert_gradient(Program(inputs, [np.log(state).sum() + 2 * log_jacobian]), np.array([-9.0, np.log(499)]))


@given(st.integers(0, 2**31), st.sampled_from([0.1, 1, 100]), st.floats(-6, 2))
def test_the_states_are_positive_and_give_their_noise_back(seed, strength, log_depth):
    linear, noise, depths = np.random.default_rng(seed).standard_normal((3, 3, 4))
    states, _, back = there_and_back()(strength * linear, 2 * noise, log_depth + depths / 4)
    assert (states[[0, 2]] > 0).all()
    np.testing.assert_allclose(back, 2 * noise, atol=1e-7)


def test_the_sizes_of_the_moves_whiten_a_factor_near_zero():
    """A path is a posterior draw given its own quotes. Whitened well, the gradient there is minus its noise."""
    model = bt.models.get("cir1")
    fixed = model.at(kappa=0.3, theta=0.03, sigma=0.15, risk_price=0, shift=0, error_sd=0.01)
    rng, path, scale = np.random.default_rng(1), np.full((1, 200), 0.002), 0.15**2 * -np.expm1(-0.3 / 52) / (4 * 0.3)
    for t in range(1, 200):
        path[0, t] = scale * rng.noncentral_chisquare(
            4 * 0.3 * 0.03 / 0.15**2, np.exp(-0.3 / 52) * path[0, t - 1] / scale
        )
    quotes = np.array([fixed.curve([2, 10], state=state) for state in path.T]) + 0.01 * rng.standard_normal((200, 2))
    frame = pd.DataFrame(quotes, pd.date_range("2001", periods=200, freq="W"), ["2Y", "10Y"])
    space = model._space(bt.Panel.from_frame(frame, kind="zero", unit="decimal"))
    values, noise = list(fixed._values(space).values()), symbol("noise", (1, 200))

    def roughness(one):
        inputs = [noise, *one.symbols.values()]
        white = Program(inputs, [one.noise_from_states(noise)])(path, *values)[0].ravel()
        density = Program(inputs, [one.whitened_density(noise)])
        assert_gradient(density, np.concatenate([white, *map(np.ravel, values)]), 1e-7, 1e-4)
        return np.std(density.objective(*values)(white)[1] + white)

    anchored = space.anchored(values)
    assert roughness(anchored.around(path, values)) < roughness(anchored) / 2
