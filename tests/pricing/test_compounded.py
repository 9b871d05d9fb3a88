"""Caps and floors on compounded overnight rates."""

import numpy as np
import pytest

import bayesterm as bt
from bayesterm.numerics.interpreter.program import Program, symbol
from bayesterm.pricing.options.instruments import quoted_option
from bayesterm.pricing.quotes import model_quotes, quote_values
from tests.pricing.cases import CASES
from tests.release.cases import KNOWN, known

COLUMNS = [bt.Column("cap", years, quote="normal_vol", rate="compounded") for years in (0.25, 1.1, 5)]


def test_vasicek_against_a_known_value():
    known = bt.models.get("vasicek").at(kappa=0.1, theta=0.05, sigma=0.01, risk_price=0)
    assert 1e4 * known.price(bt.Cap(5, 0.05, rate="compounded"), [0.05])[0] == pytest.approx(223.105, abs=5e-4)


@pytest.mark.parametrize("name", ["afns", "cir1", "cir2 near zero", "a1-3"])
def test_formulas_against_simulation(name):
    options = [bt.Cap(1, rate="compounded"), bt.Cap(1.6, "atm+50bp", rate="compounded"), bt.Cap(1)]
    simulated = CASES[name].valued(options, method="simulation", paths=2**14)
    exact = CASES[name].price(options)
    assert (abs(exact - simulated.values[0, 0]) < 4 * simulated.std_errors[0, 0] + 2e-3 * exact).all()
    assert np.all(exact[0] > exact[2])


def test_a_model_that_is_not_affine():
    """The control variate would hide a wrong swap, so parity is no test. The volatility must join the term rate's."""
    options = [bt.Cap(0.25, rate="compounded", frequency=12), bt.Cap(0.25, frequency=12)]
    compounded, term = known("ts-basic").price(options, KNOWN["ts-basic"][1], "normal_vol", paths=4096)
    assert compounded == pytest.approx(term, rel=0.05)


@pytest.mark.parametrize(("name", "bp"), [("afns", 1e-3), ("cir2", 0.1), ("cir2 near zero", 0.05), ("a1-3", 0.1)])
def test_the_likelihoods_formula(name, bp):
    case = CASES[name]
    fast = quote_values(case.model_draws, COLUMNS, case.state[None, None])[0, 0]
    assert 1e4 * abs(fast - case.price(list(map(quoted_option, COLUMNS)), quote="normal_vol")).max() < bp


@pytest.mark.parametrize("name", ["afns", "cir2"])
def test_its_gradient_against_finite_differences(name):
    draws, state = CASES[name].model_draws, CASES[name].state
    given = symbol("states", (len(state), 1))
    objective = Program(
        [*draws.symbols.values(), given], [model_quotes(draws.dynamics, COLUMNS, given, 1).sum()]
    ).objective()
    point = np.concatenate([*(value.ravel() for value in draws.values.values()), state])
    slopes = [(objective(point + step)[0] - objective(point - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(point))]
    np.testing.assert_allclose(objective(point)[1], slopes, rtol=1e-3, atol=1e-5)
