"""The Nelson-Siegel model with stochastic volatility."""

import numpy as np
import pytest

import bayesterm as bt
from bayesterm.inference.build import coordinates
from bayesterm.inference.priors.forms import merge
from bayesterm.numerics.interpreter.program import Program, symbol
from bayesterm.pricing.options.instruments import quoted_option
from bayesterm.pricing.quotes import quote_values
from tests.models.square_root.reference import Simulation, vega
from tests.models.square_root.sofr_like import STATES, TRUTH

CAPS = [bt.Column("cap", years, quote="normal_vol", rate="compounded") for years in (1, 3, 10)]
SWAPS = [bt.Column("swap", years) for years in (1, 2, 5, 10)]


def known(count, **more):
    return bt.models.get("afns-sv", volatility_factors=count).at(**TRUTH[count] | more)


@pytest.mark.parametrize("count", [1, 2])
def test_prices_agree_with_a_plain_simulation(count):
    fixed, state = known(count), STATES[count]
    paths = Simulation(TRUTH[count], state, 1, 20_000)
    for strike in (0.03, 0.04, 0.05):
        cases = {bt.Cap(1, strike, rate="compounded"): paths.cap(1, strike)}
        cases[bt.Swaption(1, 3, strike)] = paths.swaption(1, 3, strike)
        for option, (price, error, legs) in cases.items():
            unit = 1e-4 * vega(legs, strike, fixed.price(option, state, "normal_vol")[0])
            assert fixed.price(option, state)[0] == pytest.approx(price, abs=0.1 * unit + 3 * error)
            assert error < 0.3 * unit


def test_the_likelihoods_formula_is_good_to_half_a_basis_point():
    swaptions = [bt.Column("swaption", t, expiry=e, quote="normal_vol") for e, t in ((0.25, 2), (5, 10))]
    away = [bt.Column("cap", 2.1, strike=strike, quote="normal_vol") for strike in ("atm-100bp", "atm+100bp")]
    fixed, columns = known(2), [*CAPS, *swaptions, *away]
    for variance in (0.01, 5.0):
        state = np.r_[STATES[2][:-1], variance]
        exact = fixed.price(list(map(quoted_option, columns)), state, "normal_vol")
        assert quote_values(fixed._model_draws, columns, state[None, None])[0, 0] == pytest.approx(exact, abs=0.5e-4)


def test_volatility_moves_the_options_and_hardly_the_curve():
    fixed, calm, wild = known(1), [0.04, 0, 0, 0.5], [0.04, 0, 0, 1.5]
    years = [0.25, 1, 2, 5, 10]
    assert fixed.curve(years, wild) == pytest.approx(fixed.curve(years, calm), abs=0.5e-4)
    assert fixed.price(bt.Cap(2), wild, "normal_vol") > 1.25 * fixed.price(bt.Cap(2), calm, "normal_vol")


@pytest.mark.parametrize("sign", [1, -1])
def test_leverage_skews_the_options(sign):
    options = [bt.Swaption(1, 5, strike) for strike in ("atm-100bp", "atm+100bp")]
    low, high = known(1, leverage=[[sign * 0.004], [0], [0]]).price(options, STATES[1], "normal_vol")
    assert sign * (high - low) > 5e-4


@pytest.mark.parametrize(("count", "errors", "options"), [(1, "student", []), (2, "persistent", CAPS[:2])])
def test_the_whitening_is_one_to_one_and_nearly_normal(count, errors, options):
    more = {"error_rho": 0.8} if errors == "persistent" else {"error_df": 8}
    model = bt.models.get("afns-sv", volatility_factors=count, errors=errors)
    fixed = model.at(**TRUTH[count], error_sd=2e-4, **more)
    space = model._space(fixed.simulate_panel(10, [*SWAPS, *options], 3, state=[*STATES[count][:3], *[1] * count]))
    values = list(fixed._values(space).values())
    space, noise = space.anchored(values), symbol("noise", (3 + count, 10))
    mapped = Program([noise, *space.symbols.values()], space.states_from_noise(noise))
    point = np.random.default_rng(0).standard_normal(noise.type.shape)
    steps = 1e-5 * np.eye(point.size).reshape(-1, *point.shape)
    jacobian = [(mapped(point + step, *values)[0] - mapped(point - step, *values)[0]).ravel() / 2e-5 for step in steps]
    assert mapped(point, *values)[1] == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-4)
    back = Program([noise, *space.symbols.values()], [space.noise_from_states(noise)])
    np.testing.assert_allclose(back(mapped(point, *values)[0], *values)[0], point, atol=1e-7)
    density = Program([noise, *space.symbols.values()], [space.whitened_density(noise)]).objective(*values)
    assert np.std(density(point.ravel())[1] + point.ravel()) < 0.6


@pytest.mark.parametrize("count", [1, 2])
def test_the_coordinates_jacobian(count):
    panel = known(count).simulate_panel(8, [*SWAPS, CAPS[0]], 0)
    space = bt.models.get("afns-sv", volatility_factors=count)._space(panel)
    made = coordinates(space, merge(space.parameters, space.coords, {"error_sd": 1e-4}))
    free = {p.name: p._free(space.coords) for p in space.declaration.parameters}
    program = Program([made.point], [made.log_density - made.log_prior, *(made.values[n] for n in free)])

    def at(point):
        log_jacobian, *values = program(point)
        return log_jacobian, np.concatenate([value[mask] for value, mask in zip(values, free.values(), strict=True)])

    gaps, size = [], made.point.type.shape[0]
    for point in 0.5 * np.random.default_rng(0).standard_normal((3, size)):
        jacobian = [(at(point + step)[1] - at(point - step)[1]) / 2e-6 for step in 1e-6 * np.eye(size)]
        gaps.append(at(point)[0] - np.linalg.slogdet(jacobian)[1])
    assert np.ptp(gaps) < 1e-5


@pytest.mark.parametrize("count", [-1, 3, "2", True])
def test_other_numbers_of_factors_are_refused(count):
    with pytest.raises(bt.SettingError, match="1 or 2"):
        bt.models.get("afns-sv", volatility_factors=count)


def test_a_variance_that_reaches_zero_is_refused():
    with pytest.raises(bt.SettingError, match="volatility_sigma"):
        known(1, volatility_sigma=2)


@pytest.mark.filterwarnings("ignore")
def test_a_short_fit_is_saved_forecast_and_drawn(tmp_path):
    market = known(1, error_sd=3e-4).simulate_panel(24, [*SWAPS, *CAPS[:2]], 1)
    model = bt.models.get("afns-sv")
    model.fit(market.select(market.labels[:-1]), draws=30, tune=30, chains=1, starts=1, seed=1).save(tmp_path / "a.nc")
    fit = bt.load(tmp_path / "a.nc")
    errors = fit.option_errors(market, draws=10)
    assert fit.model.volatility_factors == 1 and errors["fitted"].tolist() == [True, False]
    assert errors["mae"].iloc[0] < 6e-4 and errors["approximation"].max() < 0.5e-4
    assert np.isfinite(fit.forecast("1Y")).all()
    assert (len(bt.plots.option_quotes(fit, market)), len(bt.plots.volatility_history(fit))) == (2, 3)
