"""The approximations of the states in combination: each map from noise is one to one, and LOO's terms are right."""

import numpy as np
import pytest
from scipy.special import logsumexp

import bayesterm as bt
from bayesterm.inference.statespace.pointwise import Quadrature
from bayesterm.numerics.interpreter.program import Program, symbol
from tests.support import MACRO, TRUTH, ZEROS, with_macro

VOLATILITY = {"level_drift": 0.0, "level_kappa_q": 0.02, "share": [0.7, 0.5, 0.8], "leverage": 0.001}
VOLATILITY |= {"volatility_kappa": 1, "volatility_sigma": 0.8, "volatility_theta_q": 1.2}
INTENSITY = {"intensity_theta": 0.025, "intensity_kappa": 0.4, "intensity_sigma": 0.08, "intensity_kappa_q": 0.25}
RECOVERY = {"recovery_loading": 0.5, "recovery_kappa": 0.5, "recovery_sigma": 0.1}
CDS = tuple(bt.Column("cds", years) for years in (1, 5))
LOW = [0.03, -0.035, -0.02]


def case(name):
    """A model with volatility and further blocks, its columns, and a first state."""
    curve, options = TRUTH["afns-correlated"] | VOLATILITY, {"volatility_factors": 1}
    if name == "bound":
        return bt.models.get("afns-correlated", **options, lower_bound=0.0), curve, ZEROS, [*LOW, 1]
    if name == "macro":
        values = with_macro("afns-correlated").params | VOLATILITY
        return bt.models.get("afns-correlated", **options, macro=["inflation", "gap"]), values, ZEROS + MACRO, None
    values = TRUTH["afns"] | VOLATILITY | INTENSITY | {"shock_loading": 0.01}
    if name == "credit":
        return bt.models.get("credit", **options), values, ZEROS + CDS, None
    model = bt.models.get("credit", **options, recovery="logistic", lower_bound=0.0)
    return model, values | RECOVERY, ZEROS + CDS, [*LOW, 1, 0.02, 0]


def anchored(name, dates):
    model, values, columns, state = case(name)
    fixed = model.at(**values, error_sd=5e-4, error_rho=0.7)
    space = fixed._space(fixed.simulate_panel(dates, columns, 1, state=state))
    values = fixed._values(space)
    return space.anchored(list(values.values())), values


def many(values, count):
    return [np.repeat(value[None], count, axis=0) for value in values.values()]


@pytest.mark.parametrize("name", ["bound", "macro", "credit", "bound and recovery"])
def test_the_map_from_noise_has_its_jacobian_and_its_inverse(name):
    space, values = anchored(name, 4)
    noise = symbol("noise", (space.factors, space.dates))
    states, log_jacobian = space.states_from_noise(noise)
    program = Program([*space.symbols.values(), noise], [states.ravel(), log_jacobian, space.noise_from_states(states)])
    at = np.random.default_rng(0).standard_normal(space.factors * space.dates)
    rows = at + 1e-6 * np.eye(len(at) + 1, len(at), -1)
    paths, log_jacobians, back = program.map(*many(values, len(rows)), rows)
    assert np.linalg.slogdet((paths[1:] - paths[0]) / 1e-6)[1] == pytest.approx(log_jacobians[0], abs=1e-3)
    assert space.anchors_after_pilot == ("recovery" not in name)
    if space.anchors_after_pilot:
        np.testing.assert_allclose(back[0].ravel(), at, atol=1e-6)


@pytest.mark.parametrize("name", ["bound", "macro", "credit"])
def test_the_whitened_states_are_nearly_standard_normal_and_give_the_terms_of_loo(name):
    """The weights of importance sampling from the whitening are even, and give log p(y) − log p(y without a date)."""
    space, values = anchored(name, 6)
    noise, white = (
        symbol("noise", (space.factors, 6)),
        np.random.default_rng(0).standard_normal((4000, space.factors, 6)),
    )
    outputs = [space.whitened_density(noise), space.states_from_noise(noise)[0].T]
    density, paths = Program([*space.symbols.values(), noise], outputs).map(*many(values, 4000), white)
    log_weights = density + (white**2).sum(axis=(1, 2)) / 2
    assert np.exp(2 * logsumexp(log_weights) - logsumexp(2 * log_weights)) > 0.2 * len(white)

    draws = dict(zip(values, many(values, 4000), strict=True))
    terms = Quadrature(space)(draws, paths)[:, 3]
    found = logsumexp(log_weights) - logsumexp(log_weights - terms)
    quotes = space.panel.values.copy()
    quotes[3] = np.nan
    fewer = type(space)(space.declaration, "persistent", bt.Panel(space.panel.dates, quotes, space.panel.columns))
    fewer = fewer.anchored(list(values.values()))
    (without,) = Program([*fewer.symbols.values(), noise], [fewer.whitened_density(noise)]).map(*draws.values(), white)
    assert found == pytest.approx(
        logsumexp(log_weights) - logsumexp(without + (white**2).sum(axis=(1, 2)) / 2), abs=0.15
    )
