"""The likelihood's formula for caps and swaptions."""

import numpy as np
import pytest
from scipy.special import ndtr

import bayesterm as bt
from bayesterm.data.columns import Column
from bayesterm.numerics.interpreter.program import Program, symbol
from bayesterm.numerics.normal import normal
from bayesterm.pricing.options.instruments import quoted_option
from bayesterm.pricing.quotes import model_quotes, quote_values
from tests.pricing.cases import CASES, nelson_siegel


def columns(quote, strike="atm", **more):
    terms = [("cap", 1, 0), ("cap", 2.1, 0), ("swaption", 2, 0.25), ("swaption", 10, 2), ("swaption", 0.5, 1)]
    return [Column(kind, t, expiry=expiry, quote=quote, strike=strike, **more) for kind, t, expiry in terms]


@pytest.mark.parametrize(
    ("name", "basis_points"),
    [("afns", 0.002), ("afns near zero", 0.002), ("cir2", 0.4), ("cir3", 0.4), ("cir2 near zero", 0.3), ("a1-3", 0.5)],
)
def test_it_is_close_to_the_exact_volatility(name, basis_points):
    case, chosen = CASES[name], columns("normal_vol") + columns("normal_vol", "atm+100bp", day_count="ACT/360")
    exact = case.price(map(quoted_option, chosen), quote="normal_vol")
    assert quote_values(case.model_draws, chosen, case.state[None, None])[0, 0] == pytest.approx(
        exact, abs=basis_points / 1e4
    )


def test_it_holds_where_square_root_factors_pile_up_at_zero():
    values = {"kappa": [0.1, 0.5], "theta": [0.02, 0.002], "sigma": [0.09, 0.12], "risk_price": [-0.15, 0.2]}
    fixed, state, chosen = bt.models.get("cir2").at(**values, shift=0), np.array([0.002, 2e-4]), columns("normal_vol")
    exact = fixed.price(list(map(quoted_option, chosen)), state, "normal_vol")
    assert quote_values(fixed._model_draws, chosen, state[None, None])[0, 0] == pytest.approx(exact, abs=0.5e-4)


@pytest.mark.parametrize(("quote", "strike", "shift"), [("price", -0.005, 0), ("black_vol", "atm-50bp", 0.04)])
def test_other_quotes(quote, strike, shift):
    case, chosen = CASES["afns near zero"], columns(quote, strike, shift=shift)
    exact = case.price(map(quoted_option, chosen), quote=quote, shift=shift)
    assert quote_values(case.model_draws, chosen, case.state[None, None])[0, 0] == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("name", ["afns", "cir2 near zero", "a1-3"])
@pytest.mark.parametrize("quote", ["price", "normal_vol", "black_vol"])
def test_the_gradient(name, quote):
    model_draws, state, rng, dates = CASES[name].model_draws, CASES[name].state, np.random.default_rng(0), 70
    given = symbol("states", (len(state), dates))
    quotes = model_quotes(model_draws.dynamics, columns(quote, "atm+30bp"), given, dates)
    objective = Program([*model_draws.symbols.values(), given], [(quotes * rng.random((5, dates))).sum()]).objective()
    states = state[:, None] * rng.uniform(0.9, 1.1, (len(state), dates))
    point = np.concatenate([value.ravel() for value in (*model_draws.values.values(), states)])
    gradient = objective(point)[1]
    for step in 1e-5 * point * rng.standard_normal((5, len(point))):
        difference = (objective(point + step)[0] - objective(point - step)[0]) / 2
        assert difference == pytest.approx(gradient @ step, abs=1e-4 * np.linalg.norm(gradient * step))


def test_a_missing_black_quote_on_negative_rates_does_no_harm():
    fixed = bt.models.get("vasicek").at(kappa=0.2, theta=0.0, sigma=0.01, risk_price=0, error_sd=[1e-4, 0.01])
    dates, chosen = ["2020-01-31", "2020-02-29"], (Column("zero", 2), Column("cap", 2, quote="black_vol"))
    assert np.isfinite(fixed.loglik(bt.Panel(dates, np.array([[0.02, 0.5], [-0.02, np.nan]]), chosen)))


def test_a_model_with_arbitrage_is_refused():
    dns = nelson_siegel([0.05, 0, 0], convexity=False)
    with pytest.raises(bt.SettingError, match="afns"):
        quote_values(dns.model_draws, columns("price"), dns.state[None, None])


def test_the_normal_distribution_function(monkeypatch):
    monkeypatch.setattr("bayesterm.numerics.normal.exp", np.exp)
    points = np.linspace(-36, 8, 201)
    assert [normal.py_func(x)[0] for x in points] == pytest.approx(ndtr(points), rel=1e-11, abs=0)
