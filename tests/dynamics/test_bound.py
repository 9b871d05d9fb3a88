"""Yields under a lower bound and a moving volatility, against an Euler simulation that shares no code with them."""

import numpy as np
import pytest
from scipy.linalg import expm

import bayesterm as bt
from bayesterm.dynamics.shadow.bound import bound_of

PARAMETERS = {"decay": 0.6, "theta": [0.04, -0.01, 0], "kappa": [0.1, 0.4, 1], "level_drift": 0.002}
PARAMETERS |= {"sigma": [[0.008, 0, 0], [-0.006, 0.006, 0], [0, 0.004, 0.02]], "level_kappa_q": 0.03}
PARAMETERS |= {"share": [0.6, 0.9, 0.7], "leverage": [[0.002], [-0.001], [-0.005]]}
PARAMETERS |= {"volatility_kappa": 1.0, "volatility_sigma": 1.1, "volatility_theta_q": 0.8}
YEARS = np.array([1, 2, 5, 10])


@pytest.fixture(scope="module")
def fixed():
    return bt.models.get("afns-correlated", volatility_factors=1, lower_bound=0.0).at(**PARAMETERS)


def simulated(fixed, state, paths=40_000, steps_a_year=24):
    """The bounded yields and the shadow rate's standard deviations at `YEARS`."""
    d, rng = fixed._model_draws.dynamics.affine, np.random.default_rng(0)
    parts = fixed._model_draws.evaluate([d.drift_q, d.reversion_q, d.volatility, d.alpha, d.beta])
    drift, reversion, volatility, alpha, beta = (part[0] for part in parts)
    x, integral, step, found = np.tile(state, (paths, 1)).astype(float), 0.0, 1 / steps_a_year, []
    for count in range(1, YEARS[-1] * steps_a_year + 1):
        before, normals = np.maximum(x[:, 0] + x[:, 1], 0), rng.standard_normal((paths // 2, 4))
        shocks = np.sqrt((alpha + np.maximum(x @ beta.T, 0)) * step) * np.r_[normals, -normals]
        change = (drift - x @ reversion.T) * step + shocks @ volatility.T
        x += change - change @ reversion.T * step / 2  # Heun's correction
        integral += (before + np.maximum(x[:, 0] + x[:, 1], 0)) * step / 2
        if count in YEARS * steps_a_year:
            found.append((-np.log(np.exp(-integral).mean()) / (count * step), (x[:, 0] + x[:, 1]).std()))
    return np.transpose(found)


@pytest.mark.parametrize("state", [[0.02, -0.03, -0.02, 0.2], [0.02, -0.03, -0.02, 3], [0.01, -0.01, 0, 1]])
def test_yields_and_variances_agree_with_a_simulation(fixed, state):
    yields, sd = simulated(fixed, state)
    law = bound_of(fixed._model_draws.dynamics).forward_law(YEARS.astype(float))
    np.testing.assert_allclose(fixed._model_draws.evaluate([law.sd(np.array(state)[:, None])])[0].ravel(), sd, 0.02)
    assert (np.abs(fixed.curve(YEARS, state) - yields) < [0.5e-4, 0.5e-4, 1.5e-4, 2e-4]).all()


def test_the_volatility_raises_yields_near_the_bound_and_hardly_moves_those_far_from_it(fixed):
    def effect(level):
        return fixed.curve(YEARS, [level, -0.03, -0.02, 3]) - fixed.curve(YEARS, [level, -0.03, -0.02, 0.2])

    assert (effect(0.02) > 5e-4).all() and (np.abs(effect(0.12)) < 0.5e-4).all()


@pytest.mark.parametrize("lower_bound", [None, "estimated"])
def test_expected_short_rates_follow_a_kappa_that_oscillates(lower_bound):
    kappa, theta = np.array([[0.05, 0.8, 0], [-0.9, 0.1, -0.3], [0, 0.5, 0.6]]), np.array(PARAMETERS["theta"])
    model, far = bt.models.get("afns-sv", lower_bound=lower_bound), {"lower_bound": -1} if lower_bound else {}
    state, years = np.array([0.02, -0.02, 0.01, 1]), [1, 10, 30, 100]
    found = model.at(**PARAMETERS | {"kappa": kappa} | far).expected_short_rate(years, state=state)
    expected = [(theta + expm(-kappa * t) @ (state[:3] - theta))[:2].sum() for t in years]
    np.testing.assert_allclose(np.ravel(found), expected, atol=1e-6)
