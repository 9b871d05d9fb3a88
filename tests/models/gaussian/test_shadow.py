"""The shadow-rate model at known parameters, against independent formulas and simulation."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import bayesterm as bt
from bayesterm.forecast.premia import expected_short_rates
from bayesterm.forecast.shadow import liftoff
from bayesterm.inference.statespace.pricing_error import simulated_rates
from bayesterm.numerics.interpreter.program import Program, symbol
from bayesterm.numerics.normal import positive_part
from bayesterm.pricing.curves import Schedule
from tests.support import TRUTH, assert_gradient

PARAMS = TRUTH["afns-correlated"] | {"theta": [0.03, -0.025, -0.02]}
LOW, YEARS = np.array([0.025, -0.035, -0.04]), [0.25, 0.5, 1, 2, 3, 5, 7, 10, 30]
ERRORS = {
    "persistent": {"error_rho": 0.8},
    "diagonal": {},
    "student": {"error_df": 6},
    "full": {"error_corr": 0.3},
}


def known(bound=0.0, errors="auto", **changes):
    return bt.models.get("shadow-afns", lower_bound=bound, errors=errors).at(**PARAMS | changes)


def test_the_kernel_and_its_gradient():
    z, at = symbol("z", (401,)), np.linspace(-40, 40, 401)
    (found,) = Program([z], [positive_part(z, (401,))])(at)
    np.testing.assert_allclose(found, at * norm.cdf(at) + norm.pdf(at), rtol=0, atol=1e-13)
    assert found.min() >= 0
    assert_gradient(Program([z], [(positive_part(z, (401,)) ** 2).sum()]), at / 10)


@pytest.mark.parametrize("seed", range(3))
def test_yields_are_integrals_of_the_published_forward_rate(seed):
    rng, decay, sigma = np.random.default_rng(seed), PARAMS["decay"], np.array(PARAMS["sigma"])
    state, bound = LOW + 0.008 * rng.standard_normal(3), rng.uniform(-0.01, 0.003)

    def loading(t):
        return np.array([1, np.exp(-decay * t), decay * t * np.exp(-decay * t)])

    def forward(t):
        slope = -np.expm1(-decay * t) / decay
        gap = (
            loading(t) @ state - ((np.array([t, slope, slope - t * np.exp(-decay * t)]) @ sigma) ** 2).sum() / 2 - bound
        )
        sd = np.sqrt(quad(lambda u: ((loading(u) @ sigma) ** 2).sum(), 0, t)[0])
        return bound + gap * norm.cdf(gap / sd) + sd * norm.pdf(gap / sd)

    pieces = [quad(forward, *ends, epsabs=1e-8)[0] for ends in zip([0, *YEARS], YEARS, strict=False)]
    np.testing.assert_allclose(known(bound).curve(YEARS, state), np.cumsum(pieces) / YEARS, rtol=0, atol=2e-5)
    np.testing.assert_allclose(known(bound).curve([1, 7], state, "forward"), [forward(1), forward(7)], atol=1e-8)


def test_yields_are_within_5_bp_of_simulation_at_ten_years():
    fixed, schedule = known(), Schedule([bt.Column("zero", years) for years in (1, 10)])
    simulated, spread = simulated_rates(fixed._model_draws, schedule, LOW[None, None], 512)
    gaussian = bt.models.get("afns-correlated").at(**PARAMS).curve([1, 10], LOW)
    assert (abs(fixed.curve([1, 10], LOW) - simulated[0, 0]) < [0.5e-4, 5e-4]).all() and spread.max() < 0.5e-4
    assert (simulated[0, 0] - gaussian > 30e-4).all()


@pytest.mark.parametrize("errors", ["persistent", "diagonal", "full"])
def test_far_above_the_bound_it_is_afns(errors):
    more = {"error_sd": 5e-4, "theta": [0.15, -0.01, 0]} | ERRORS[errors]
    gaussian = bt.models.get("afns-correlated", errors=errors).at(**PARAMS | more)
    panel = gaussian.simulate_panel(20, [0.25, 1, 3, 10], 1)
    assert known(-0.02, errors, **more).loglik(panel) == pytest.approx(gaussian.loglik(panel), abs=1e-3)


@pytest.mark.parametrize(("errors", "kind"), [("persistent", "par"), ("student", "zero")])
def test_an_anchor_whitens_the_states_and_the_gradient_is_right(errors, kind):
    fixed = known("estimated", errors, lower_bound=-0.001, error_sd=5e-4, **ERRORS[errors])
    panel = fixed.simulate_panel(12, (0.5, 1, 3, 5, 10), 1, kind=kind, state=LOW)
    space = fixed._space(replace(panel, values=np.where(np.eye(12, 5, -3), np.nan, panel.values)))
    values, noise = list(fixed._values(space).values()), symbol("noise", (3, 12))
    white, ratios = np.random.default_rng(0).standard_normal((100, 3, 12)), []
    for one in (space, space.anchored(values)):
        program = Program([*space.symbols.values(), noise], [one.whitened_density(noise)])
        ratios.append([program(*values, e)[0] + (e**2).sum() / 2 for e in white])
    assert np.mean(ratios[1]) > np.mean(ratios[0]) and np.std(ratios[1]) < np.std(ratios[0]) / 2
    assert_gradient(program, np.concatenate([*map(np.ravel, values), white[0].ravel()]), 1e-9, 1e-5)


def test_expectations_and_liftoff_are_those_of_paths():
    fixed, horizons = known(-0.002), np.array([1.0, 3.0])
    paths = fixed.scenarios("3Y", "1W", 2000, state=LOW, maturities=1, seed=1)
    shadow = paths["state"].values[..., :2].sum(axis=-1)
    np.testing.assert_allclose(paths["short_rate"], np.maximum(shadow, -0.002), atol=1e-5)
    expected = expected_short_rates(fixed._model_draws, horizons)(fixed._model_draws.values, LOW[None, None])[0, 0]
    np.testing.assert_allclose(expected, np.maximum(shadow, -0.002).mean(axis=0)[[52, 156]], atol=7e-4)
    draws = fixed._model_draws.take(np.zeros(1000, int))
    years = liftoff(draws, np.tile(LOW, (1000, 1)), 0.0025, np.random.default_rng(2))
    passed = np.maximum.accumulate(shadow > 0.0025, axis=1).mean(axis=0)[[52, 156]]
    np.testing.assert_allclose([(years <= 1).mean(), (years <= 3).mean()], passed, atol=0.05)
    assert liftoff(draws.take([0]), LOW[None], -0.003, np.random.default_rng(0)) == 0


def test_no_forecast_is_below_the_bound():
    bound = 0.0025
    fixed = known(bound, error_sd=10e-4, error_rho=0.9)
    panel = fixed.simulate_panel(
        6, [bt.Column("deposit", 0.25, day_count="ACT/360"), bt.Column("swap", 2)], 1, state=LOW
    )
    for asked in ({}, {"maturities": [0.1, 1], "kind": "forward"}):
        assert bound <= fixed.forecast(["1M", "1Y"], panel=panel, draws=200, **asked).min() < bound + 1e-4


def test_each_date_has_its_own_bound():
    fixed = known({"2000-04": -0.004, 1999: 0.0, "2000-06-30": -0.008}, error_sd=1e-9)
    panel, states = fixed._simulate(6, [0.25, 5], 1, state=LOW)
    for t, bound in [(2, 0.0), (3, -0.004), (5, -0.008)]:
        np.testing.assert_allclose(panel.values[t], known(bound).curve([0.25, 5], states[t]), atol=1e-7)
    price = fixed.price(bt.ZeroBond(2), LOW, date="2000-05-02")
    assert price == pytest.approx(known(-0.004).price(bt.ZeroBond(2), LOW))
    series = pd.Series(
        [0.0, -0.004, -0.004, -0.008], pd.to_datetime(["1999-01-01", "2000-04-01", "2000-05-01", "2000-06-30"])
    )
    assert bt.models.get("shadow-afns", lower_bound=series) == fixed.model


@pytest.mark.parametrize(
    ("bound", "text"),
    [
        (0.25, "give 0.0025"),
        ("zero", "estimated"),
        ([], "estimated"),
        (True, "finite number"),
        (np.nan, "finite number"),
        ({}, "levels by date"),
        ([0.0, -0.001], "levels by date"),
        ({"June 2014": 0.0}, "not a date"),
        ({"2014": 0.0, "2014-01-01": -0.001}, "two levels"),
        ({"2014": "-0.1%"}, "finite number"),
    ],
)
def test_a_bad_bound_is_refused(bound, text):
    with pytest.raises(bt.SettingError, match=text):
        bt.models.get("shadow-afns", lower_bound=bound)


def test_a_bound_that_does_not_suit_the_quotes_is_named():
    with pytest.warns(UserWarning, match="give -0.005"):
        bt.models.get("shadow-afns", lower_bound=-0.5)
    panel = known(-0.01).simulate_panel(6, [0.25, 2, 10], 1, state=LOW)
    with pytest.warns(UserWarning, match="below lower_bound"):
        bt.models.get("shadow-afns")._space(panel, to_fit=True)
    with pytest.raises(bt.DataError, match="no option quote"):
        caps = replace(panel, columns=(*panel.columns[:2], bt.Column("cap", 2, quote="normal_vol")))
        bt.models.get("shadow-afns").fit(caps)
