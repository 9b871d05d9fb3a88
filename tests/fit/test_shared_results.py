"""A fit, known parameters and a matched model give the same results, by the same methods."""

import inspect
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesterm as bt
from bayesterm.fit.matched import Results
from tests.support import quiet_fit

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayesterm.CredibilityWarning", "ignore::bayesterm.ConvergenceWarning", "ignore:.*survival"
)

INSTRUMENTS = [bt.ZeroBond(3), bt.Cap(2, 0.05)]
EXACT = {
    "curve": ("rates", lambda one, **at: one.curve([1, 4], kind="par", **at)),
    "price": ("rates", lambda one, **at: one.price(INSTRUMENTS, **at)),
    "book": ("rates", lambda one, **at: one.book(dict(zip(INSTRUMENTS, [1, -3], strict=True)), **at)),
    "sensitivities": ("rates", lambda one, **at: one.sensitivities(INSTRUMENTS, **at)),
    "expected_short_rate": ("rates", lambda one, **at: one.expected_short_rate([1, 3], **at)),
    "term_premium": ("rates", lambda one, **at: one.term_premium([1, 3], **at)),
    "impulse_response": ("rates", lambda one, **at: one.impulse_response("slope", [1, 2], [1, 2], kind="par", **at)),
    "volatility": ("rates", lambda one, **at: one.volatility([1, 3], **at)),
    "shadow_rate": ("bounded", lambda one, **at: one.shadow_rate(**at)),
    "survival": ("credit", lambda one, **at: one.survival([1, 3], **at)),
    "default_probability": ("credit", lambda one, **at: one.default_probability([1, 3], **at)),
    "spread": ("credit", lambda one, **at: one.spread([1, 3], **at)),
    "intensity_correlation": ("credit", lambda one, **at: one.intensity_correlation([2], **at)),
    "match_curve": ("rates", lambda one, **at: one.match_curve(zeros([1, 5], [0.03, 0.04], DAY), **at).curve(4)),
}
SIMULATED = {
    "forecast": ("rates", lambda one, **at: one.forecast([1, 2], [1, 2], draws=8, **at)),
    "scenarios": ("rates", lambda one, **at: one.scenarios(2, 1, 8, maturities=[1, 2], **at)["rate"]),
    "liftoff": ("bounded", lambda one, **at: one.liftoff(0.005, draws=8, **at)),
    "out_of_bounds": ("credit", lambda one, **_: one.out_of_bounds([1, 3], state=[*STATE, 1e-4, 0], paths=2000)),
}
SHARED = {*EXACT, *SIMULATED, "simulate_panel"}
OF_A_POSTERIOR = {"summary", "loo", "lfo", "check", "update", "save", "to_arviz", "price_variance", "option_errors"}

RATES = {"decay": 0.5, "theta": [0.05, -0.02, 0], "kappa": [0.2, 0.4, 1.2], "sigma": [0.01, 0.01, 0.02]}
INTENSITY = {"intensity_theta": 0.025, "intensity_kappa": 0.4, "intensity_sigma": 0.08, "intensity_kappa_q": 0.25}
STATE, DAY = [0.04, -0.02, 0.01], "2000-12-31"


def zeros(maturities, values, day):
    return bt.Panel(pd.DatetimeIndex([day]), np.array([values]), tuple(bt.Column("zero", m) for m in maturities))


@cache
def fit_of(family):
    """Two chains of four draws on the months of 2000. Whether they converge does not matter here."""
    if family == "credit":
        model, start = bt.models.get("credit", errors="diagonal", intensity="gaussian"), [*STATE, 0.002]
        truth = bt.models.get("credit").at(**RATES, **INTENSITY, shock_loading=[-0.03, 0.02, -0.05], error_sd=2e-4)
        columns = [0.25, 2, 10, bt.Column("cds", 1), bt.Column("cds", 5)]
    else:
        model = bt.models.get("shadow-afns" if family == "bounded" else "afns", errors="diagonal")
        truth, columns = model.at(**RATES, error_sd=2e-4), [0.25, 1, 3, 10]
        start = [0.02, -0.04, 0.0] if family == "bounded" else STATE
    panel = truth.simulate_panel(12, columns, 1, state=start)
    return quiet_fit(model, panel, chains=2, draws=4, tune=30, retries=0, starts=1)


def draw_of(fit, row):
    """That draw's parameters, and its state on the last date."""
    posterior = fit._posterior
    return fit.model.at(**{name: v[row] for name, v in posterior.values.items()}), posterior.states([-1])[row, 0]


@cache
def copies_of_a_draw(family):
    """A fit whose draws are all its first."""
    fit = fit_of(family)
    posterior, copy = fit._posterior, bt.Fit(fit.idata, fit.model)
    first = np.zeros(len(posterior), int)
    values = {name: value[first] for name, value in posterior.values.items()}
    copy._posterior = replace(posterior, values=values, stored=posterior.stored[first])
    return copy


@cache
def matched_to_itself(family):
    fit, grid = copies_of_a_draw(family), np.r_[1 / 365, 1 / 52, np.arange(1, 145) / 12]
    return fit.match_curve(zeros(grid, fit.curve(grid)[0, 0].values, DAY), suspects="keep")


def on_last_date(result):
    return result.isel(date=-1) if "date" in getattr(result, "dims", ()) else result


def public_methods(owner):
    return {name for name, _ in inspect.getmembers(owner, inspect.isfunction) if not name.startswith("_")}


def test_every_result_is_on_all_three_and_takes_the_same_keywords():
    assert public_methods(Results) == SHARED
    assert public_methods(bt.Fit) == SHARED | OF_A_POSTERIOR | {"report"}
    assert public_methods(bt.Fixed) == SHARED | {"loglik"}
    assert public_methods(bt.Matched) == SHARED | {"report", "option_misses"}
    for name in SHARED:
        fit, fixed, matched = (
            {*inspect.signature(getattr(c, name)).parameters} for c in (bt.Fit, bt.Fixed, bt.Matched)
        )
        assert fit == fixed - {"std_error"} == matched and "state" in fit


@pytest.mark.parametrize("name", EXACT)
def test_known_parameters_give_the_numbers_of_their_draw(name):
    family, result = EXACT[name]
    fixed, state = draw_of(fit := fit_of(family), 5)
    expected = on_last_date(result(fit)).isel(chain=1, draw=1)
    at = {} if name == "volatility" else {"state": state}  # which is unconditional
    np.testing.assert_allclose(result(fixed, **at), expected, rtol=1e-9)


@pytest.mark.parametrize("name", SIMULATED)
def test_known_parameters_give_the_paths_of_their_draw(name):
    family, result = SIMULATED[name]
    fixed, state = draw_of(fit := copies_of_a_draw(family), 0)
    expected = np.ravel(result(fit))
    assert np.ptp(expected) > 0
    np.testing.assert_allclose(np.ravel(result(fixed, state=state)), expected, rtol=1e-9)


@pytest.mark.parametrize("name", {**EXACT, **SIMULATED})
def test_a_match_to_the_models_own_curve_changes_no_result(name):
    """The spline through the monthly yields leaves an error of under 0.2 bp in the short rate."""
    family, result = {**EXACT, **SIMULATED}[name]
    expected, found = on_last_date(result(copies_of_a_draw(family))), result(matched_to_itself(family))
    assert np.shape(found) == np.shape(expected)
    of_short_rate = family == "bounded" or name in ("expected_short_rate", "term_premium")
    np.testing.assert_allclose(found, expected, atol=2e-5 if of_short_rate else 1e-6)


def test_all_three_simulate_the_same_panel():
    fit, dates = copies_of_a_draw("rates"), pd.date_range(DAY, periods=24, freq="ME")
    fixed, state = draw_of(fit, 0)
    fixed = fit.model.at(**{name: value for name, value in fixed.params.items() if name != "error_sd"})
    expected, rng = fit.simulate_panel(dates, [1, 5], 3, state=state), np.random.default_rng(3)
    _, seed = rng.integers(8), int(rng.integers(2**63))  # a fit first picks its draw
    np.testing.assert_allclose(fixed.simulate_panel(dates, [1, 5], seed, state=state).values, expected.values)
    matched = matched_to_itself("rates").simulate_panel(24, [1, 5], 3)
    assert matched.dates.equals(expected.dates)
    np.testing.assert_allclose(matched.values, expected.values, atol=1e-6)


def test_without_volatility_a_matched_models_shift_halves_every_three_years():
    fixed = bt.models.get("vasicek").at(kappa=3, theta=0.01, sigma=1e-9, risk_price=0)
    today = fixed.match_curve(zeros([1, 2, 5, 10], [0.05] * 4, "2020-01-15"), [0.01])

    def rate(years):
        return 0.01 + 0.04 * 0.5 ** (np.asarray(years) / 3)

    np.testing.assert_allclose(today.forecast([1, 2], [1, 7], draws=1)[0].T, [rate([1, 2])] * 2, atol=1e-7)
    np.testing.assert_allclose(today.expected_short_rate([1, 4]), rate([1, 4]), atol=1e-7)
    assert today.term_premium(5) == pytest.approx(0.05 - rate((np.arange(5000) + 0.5) / 1000).mean(), abs=1e-7)
    panel = today.simulate_panel(25, [1], 0)
    assert str(panel.dates[1].date()) == "2020-02-15"
    np.testing.assert_allclose(panel.values[::12, 0], rate([0, 1, 2]), atol=1e-4)
    below = fixed.match_curve(zeros([1, 5], [-0.01, -0.01], "2020-01-15"), [0.01])
    assert below.liftoff(0.0, draws=2).values.tolist() == pytest.approx([3, 3], abs=0.02)


def test_a_matched_diffusion_expects_the_mean_of_its_paths():
    fit = bt.load(Path(__file__).parent.parent / "release/fits/proxies.nc")
    fixed, state = draw_of(fit, 0)
    today = fixed.match_curve(zeros([1, 5], fixed.curve([1, 5], state) + [0.01, 0.02], DAY), state)
    rates = today.scenarios(2, 1, 4000)["short_rate"][:, -1]
    assert abs(today.expected_short_rate(2) - rates.mean()) < 3.5 * rates.std() / 4000**0.5
    assert today.expected_short_rate(2) - fixed.expected_short_rate(2, state=state) > 0.004


def test_the_shift_moves_the_shadow_rate_with_the_short_rate():
    fixed = bt.models.get("shadow-afns").at(**RATES)
    today = fixed.match_curve(zeros([1, 5], [0.06, 0.07], DAY), STATE)
    assert today.shadow_rate().item() == pytest.approx(today.curve(1e-4).item(), abs=1e-5)
    assert fixed.shadow_rate(state=STATE).item() == pytest.approx(0.02)


def test_a_shift_of_the_intensity_counts_in_its_sign():
    """Narrow spreads need a negative shift. The square-root factor stays above zero, by a noncentral χ² law."""
    fixed = bt.models.get("credit", discount=0.03).at(**INTENSITY)
    today = fixed.match_curve(bt.Panel(pd.DatetimeIndex([DAY]), np.array([[0.006]]), (bt.Column("cds", 5),)), [0.02])
    shift = np.diff(np.log(fixed.survival([0.99, 1.01], [0.02]) / today.survival([0.99, 1.01]))).item() / 0.02
    scale = 0.08**2 * -np.expm1(-0.4) / (4 * 0.4)
    expected = stats.ncx2.cdf(-shift / scale, 4 * 0.4 * 0.025 / 0.08**2, 0.02 * np.exp(-0.4) / scale)
    assert expected > 0.1 and not fixed.out_of_bounds(1, [0.02], paths=500).values.any()
    assert today.out_of_bounds(1, measure="P")["intensity_negative"].item() == pytest.approx(expected, abs=0.012)


def test_a_stated_state_replaces_each_draws_own_and_keeps_the_shift():
    fit = fit_of("rates")
    fixed, state = draw_of(fit, 0)
    np.testing.assert_allclose(fit.curve([1, 5], state=STATE)[0, 0], fixed.curve([1, 5], STATE))
    np.testing.assert_allclose(fit.scenarios(1, 1, 8, state=STATE)["state"][:, 0], np.tile(STATE, (8, 1)))
    today = fit.match_curve()
    np.testing.assert_allclose(today.curve(3, state=state + [0.01, 0, 0])[0, 0], fit.panel.values[-1, 2] + 0.01)


def test_fewer_paths_start_from_their_own_draws():
    fit = fit_of("rates")
    made = fit.forecast(1e-6, [1], draws=4)
    assert made["draw"].values.tolist() == [0, 2]
    np.testing.assert_allclose(made[:, :, 0], fit.curve(1).sel(draw=[0, 2]), atol=5e-5)


def test_volatility_in_a_state_is_that_of_a_square_root():
    fixed = bt.models.get("cir1").at(kappa=0.01, theta=0.04, sigma=0.02, risk_price=0, shift=0)
    assert fixed.volatility(1e-3, state=[0.09]).item() == pytest.approx(0.02 * 0.3, rel=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit, fixed, today: fixed.term_premium(5), r"Give state=\[...\], with one decimal for each of level"),
        (lambda fit, fixed, today: fixed.forecast(1, state=STATE, panel=fit.panel), "not both"),
        (lambda fit, fixed, today: fixed.simulate_panel(12), "Give the dates and the maturities"),
        (lambda fit, fixed, today: fit.forecast(1, panel=fit.panel), "use fit.update"),
        (lambda fit, fixed, today: fit.liftoff(date="all"), "one date at a time"),
        (lambda fit, fixed, today: fit.curve(1, state=[0.03]), "one decimal for each of level, slope"),
        (lambda fit, fixed, today: today.price(INSTRUMENTS, date="2000-06-30"), "but its own, 2000-12-31"),
        (lambda fit, fixed, today: today.forecast(1, errors=True), "no measurement errors"),
        (lambda fit, fixed, today: today.simulate_panel(fit.panel.dates), "starts on 2000-12-31"),
    ],
)
def test_what_has_no_meaning_is_refused(call, message):
    fit = fit_of("rates")
    with pytest.raises(bt.SettingError, match=message):
        call(fit, draw_of(fit, 0)[0], fit.match_curve())
