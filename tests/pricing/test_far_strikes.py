"""Implied volatilities far from the money: right, or NaN with a warning."""

from dataclasses import replace

import mpmath as mp
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.stats import ncx2

import bayesterm as bt
from bayesterm.pricing.options.affine import formulas
from bayesterm.pricing.options.affine.coefficients import Coefficients, chi_square_law, coefficients
from bayesterm.pricing.options.underlying import TimeGrid
from tests.pricing.cases import CASES, Case

KAPPA, THETA, SIGMA = 0.1, 0.002, 0.0025


@pytest.fixture(scope="module")
def vasicek():
    return bt.models.get("vasicek").at(kappa=KAPPA, theta=THETA, sigma=SIGMA, risk_price=0)


def offsets(make, *basis_points):
    return [make(f"atm{offset:+}bp") for offset in basis_points]


def flat_volatility(price, legs, strike, black=False):
    """For (expiry, annuity, forward) of each leg, in mpmath's numbers, which do not underflow."""

    def time_value(volatility, expiry, annuity, forward):
        v = volatility * mp.sqrt(expiry)
        if black:
            d = abs(mp.log(forward / strike)) / v
            return annuity * (min(forward, strike) * mp.ncdf(v / 2 - d) - max(forward, strike) * mp.ncdf(-v / 2 - d))
        d = mp.mpf(abs(forward - strike)) / v
        return annuity * v * (mp.npdf(d) - d * mp.ncdf(-d))

    return brentq(lambda x: float(mp.log(sum(time_value(x, *leg) for leg in legs) / price)), 1e-4, 3, xtol=1e-14)


def vasicek_bond(years, rate=0):
    b = -mp.expm1(-KAPPA * years) / KAPPA
    return mp.exp((THETA - SIGMA**2 / (2 * KAPPA**2)) * (b - years) - SIGMA**2 * b**2 / (4 * KAPPA) - b * rate)


def jamshidian(expiry, tenors, accrual, strike):
    """The price of the side that is out of the money, and the leg's (expiry, annuity, forward)."""
    flows = {mp.mpf(tenor): mp.mpf(strike) * accrual + (tenor == tenors[-1]) for tenor in tenors}
    annuity, start = accrual * sum(vasicek_bond(expiry + tenor) for tenor in flows), vasicek_bond(expiry)
    forward = (start - vasicek_bond(expiry + max(flows))) / annuity
    rate = mp.findroot(lambda r: sum(flow * vasicek_bond(tenor, r) for tenor, flow in flows.items()) - 1, strike)
    side, price = 1 if forward > strike else -1, 0
    for tenor, flow in flows.items():
        v = SIGMA * -mp.expm1(-KAPPA * tenor) / KAPPA * mp.sqrt(-mp.expm1(-2 * KAPPA * expiry) / (2 * KAPPA))
        bond, paid = vasicek_bond(expiry + tenor), vasicek_bond(tenor, rate) * start
        h = mp.log(bond / paid) / v + v / 2
        price += flow * side * (bond * mp.ncdf(side * h) - paid * mp.ncdf(side * (h - v)))
    return price, (expiry, annuity, forward)


def test_two_known_values(vasicek):
    found = vasicek.price(offsets(lambda strike: bt.Swaption("1M", "5Y", strike), 200, 250), [0], "normal_vol")
    assert found == pytest.approx([0.00197698, 0.00198142], abs=1e-8)


@pytest.mark.parametrize("strike", [-0.08, -0.025, 0.006, 0.021, 0.03, 0.3])
@pytest.mark.parametrize(("quote", "shift"), [("normal_vol", 0), ("black_vol", 0.1)])
def test_vasicek_against_jamshidian_in_high_precision(vasicek, strike, quote, shift):
    kinds = [
        ([bt.Swaption("1M", 5, strike, payer) for payer in (True, False)], [1 / 12], np.arange(1, 11) / 2, 0.5),
        ([bt.Cap(1, strike), bt.Floor(1, strike)], [0.25, 0.5, 0.75], [0.25], 0.25),
    ]
    with mp.workdps(50):
        for options, expiries, tenors, accrual in kinds:
            prices, legs = zip(*(jamshidian(mp.mpf(t), tenors, accrual, strike) for t in expiries), strict=True)
            legs = [(expiry, annuity, forward + shift) for expiry, annuity, forward in legs]
            expected = flat_volatility(sum(prices), legs, strike + shift, quote == "black_vol")
            assert vasicek.price(options, [0], quote, shift=shift) == pytest.approx([expected] * 2, rel=1e-7)


@pytest.mark.parametrize(("name", "lowest"), [("afns", -800), ("cir1", -400)])
def test_inversion_agrees_with_the_closed_forms(name, lowest, monkeypatch):
    strikes = (lowest, -200, 200, 400, 600)
    options = offsets(lambda k: bt.Swaption("1M", 5, k), *strikes) + offsets(lambda k: bt.Cap(1, k), *strikes, 2000)
    closed = CASES[name].price(options, quote="normal_vol")
    monkeypatch.setattr(formulas, "_moderate", lambda *_: None)
    monkeypatch.setattr(Coefficients, "gaussian", False)
    assert CASES[name].price(options, quote="normal_vol") == pytest.approx(closed, rel=1e-6)


@pytest.mark.filterwarnings("ignore:.*too small to invert")
@given(
    state=st.sampled_from([0.0, 1e-4, 0.003, 0.08]),
    shape=st.sampled_from([0.01, 0.3, 1.0, 40.0]),
    sigma=st.floats(0.02, 0.3),
    speed=st.floats(0.01, 3),
)
@example(state=0.08, shape=1.0, sigma=0.24, speed=1.1875)  # the integrand falls on one side, and then grows there
def test_inversion_in_a_long_tail_is_right_or_missing(state, shape, sigma, speed):
    drift = min(shape * sigma**2 / 2, 0.02)
    values = {"drift": drift, "speed": speed, "sigma": sigma}
    draws = replace(CASES["cir1"].model_draws, values={name: np.full((1, 1), value) for name, value in values.items()})
    case, strikes = Case(draws, np.array([state])), (50, 100, 200, 400, 600, 800, 1200, 2000)
    options = offsets(lambda k: bt.Swaption("1M", 5, k), *strikes) + offsets(lambda k: bt.Cap(1, k), *strikes)
    closed = case.price(options, quote="normal_vol")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(formulas, "_moderate", lambda *_: None)
        errors = case.price(options, quote="normal_vol") / closed - 1
    assert not (abs(errors) >= 1e-3).any()
    # The nearest cap has a volatility, unless its price is under a thousandth of a basis point.
    assert np.isfinite(errors[len(strikes)]) or case.price(options[len(strikes)])[0] < 1e-7


@pytest.mark.parametrize(("expiry", "tenor"), [(1 / 12, 5), (1, 0.5), (5, 10)])
@pytest.mark.parametrize("strike", [0.03, 0.06, 0.1])
def test_two_square_root_factors_against_quadrature(expiry, tenor, strike):
    """The quadrature takes the true exercise boundary, so this also measures the error of the plane."""
    case, option = CASES["cir2 near zero"], bt.Swaption(expiry, tenor, strike)
    grid, tenors = TimeGrid([option.strip]), option.strip.tenors[0, 1:]
    model, bonds = coefficients(case.model_draws, grid), case.discount(expiry + np.r_[0, tenors])
    laws = np.transpose(chi_square_law(model.square_root_laws(grid.expiries)[0, 0], case.state))
    edges = [np.r_[0, np.geomspace(1e-4, 600, 40)[:20], np.linspace(0.3, 1200, 2500)] * scale for *_, scale in laws]
    first, second = (-np.diff(ncx2.sf(x, df, nc, scale=c)) for x, (df, nc, c) in zip(edges, laws, strict=True))
    a, b = model.a[0, grid.place(tenors)], model.b[0, grid.place(tenors)]
    left, right = (np.exp(-np.outer((x[1:] + x[:-1]) / 2, b[:, i])) for i, x in enumerate(edges))
    flows = (strike / 2 + (tenors == tenor)) * np.exp(-a)
    price = bonds[0] * first @ np.maximum(1 - (left * flows) @ right.T, 0) @ second
    annuity = bonds[1:].sum() / 2
    expected = flat_volatility(price, [(expiry, annuity, (bonds[0] - bonds[-1]) / annuity)], strike)
    assert case.price(option, quote="normal_vol") == pytest.approx(expected, rel=2e-3)


def test_a_strike_that_no_path_reaches(vasicek):
    options = offsets(lambda strike: bt.Swaption("1M", 5, strike), 10, 200)
    with pytest.warns(UserWarning, match=r"atm\+200bp is so far .* too small to invert .* more paths"):
        near, far = vasicek.price(options, [0], "normal_vol", method="simulation")
    assert near == pytest.approx(vasicek.price(options[0], [0], "normal_vol")[0], rel=2e-3) and np.isnan(far)
    assert vasicek.price(options, [0], method="simulation")[1] == 0


def test_a_price_that_is_lost_in_rounding():
    still = bt.models.get("vasicek").at(kappa=KAPPA, theta=THETA, sigma=1e-8, risk_price=0)
    with pytest.warns(UserWarning, match="too small to invert in 1 of 1 draws, where its normal_vol is NaN"):
        assert np.isnan(still.price(bt.Swaption("1M", 5, 0.1), [0], "normal_vol"))
