from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.linalg import expm
from statsmodels.tsa.statespace.mlemodel import MLEModel

import bayesterm as bt
from bayesterm.forecast.observables import of_curve
from bayesterm.forecast.origin import Origin
from bayesterm.forecast.predictive import Mixture, predictive
from bayesterm.forecast.premia import expected_short_rates, term_premia, volatilities
from tests.support import TRUTH, dense_gaussian, linear_system

MATURITIES = [0.25, 2, 10, 30]


def known(name, errors="diagonal", **more):
    return bt.models.get(name, errors=errors).at(**TRUTH[name] | {"error_sd": 1e-3} | more)


def in_statsmodels(fixed, panel):
    intercept, loading, mean, speeds, stationary = linear_system(fixed, panel)
    carry, model = expm(-speeds / 12), MLEModel(panel.values, k_states=len(mean))
    model["design"], model["obs_intercept"], model["selection"] = loading, intercept, np.eye(len(mean))
    model["obs_cov"] = np.eye(len(intercept)) * fixed.params["error_sd"] ** 2
    model["transition"], model["state_intercept"] = carry, mean - carry @ mean
    model["state_cov"], model.ssm.tolerance = stationary - carry @ stationary @ carry.T, 0
    model.ssm.initialize_known(mean, stationary)
    return model.filter([])


@pytest.mark.parametrize("name", ["afns-correlated", "medova"])
def test_gaussian_forecasts_agree_with_statsmodels(name):
    fixed, months = known(name), np.array([1, 12, 120])
    panel = fixed.simulate_panel(40, MATURITIES, seed=1)
    filtered = in_statsmodels(fixed, panel)
    peer = filtered.get_forecast(120)
    mean, sd = peer.predicted_mean[months - 1], np.sqrt(np.diagonal(peer.var_pred_mean, axis1=1, axis2=2))[months - 1]
    draws = fixed.forecast(months / 12, panel=panel, draws=4000)
    assert draws.dims == ("draw", "horizon", "maturity") and list(draws.horizon) == ["1M", "1Y", "10Y"]
    assert (np.abs(draws.mean("draw") - mean) < 4 * sd / 4000**0.5).all()
    np.testing.assert_allclose(draws.std("draw"), sd, rtol=0.04)
    # Six states with the filter's exact mean and covariance leave no simulation error.
    root = np.linalg.cholesky(3 * filtered.filtered_state_cov[..., -1]).T
    origin = replace(Origin.of(fixed._given(panel, 6, 0)), states=filtered.filtered_state[:, -1] + np.r_[root, -root])
    for index, law in enumerate(predictive(origin, months / 12, origin.quotes, 0)):
        np.testing.assert_allclose(law.mean, mean[index], atol=1e-10)
        np.testing.assert_allclose(np.sqrt(law.centres.var(0) + law.scales[0] ** 2), sd[index], rtol=1e-7)


def test_persistent_errors_are_forecast_from_each_columns_last_quote():
    fixed = known("vasicek", "ar1", error_sd=4e-3, error_rho=[0.9, 0.8, 0.95, 0.5])
    whole = fixed.simulate_panel(14, MATURITIES, seed=2)
    values = whole.values.copy()
    values[11, 0] = values[12:] = np.nan
    (mean, covariance, _), seen = dense_gaussian(fixed, whole), np.isfinite(values.ravel())
    gain = np.linalg.solve(covariance[seen][:, seen], covariance[seen][:, -8:]).T
    centre = mean[-8:] + gain @ (values.ravel() - mean)[seen]
    spread = covariance[-8:, -8:] - gain @ covariance[seen][:, -8:]
    draws = fixed.forecast(["1M", "2M"], panel=replace(whole, values=values).head(12), draws=8000).values.reshape(-1, 8)
    assert (np.abs(draws.mean(axis=0) - centre) < 4 * np.sqrt(np.diag(spread) / 8000)).all()
    np.testing.assert_allclose(np.cov(draws.T), spread, atol=0.05 * spread.max())


def test_conditional_forecasts_have_the_conditional_law():
    fixed, state, horizons = known("afns-correlated"), [0.05, -0.02, 0.01], ["3M", "6M", "1Y", "2Y"]
    free = fixed.forecast(horizons, MATURITIES, state=state, draws=60_000, seed=1).values.reshape(60_000, -1)
    given = pd.DataFrame({"10Y": [0.05, 0.055], "3M": [np.nan, 0.02]}, ["6M", "1Y"])
    bound = fixed.forecast(horizons, MATURITIES, state=state, given=given).values.reshape(4000, -1)
    cells, rates, covariance = [6, 10, 8], [0.05, 0.055, 0.02], np.cov(free.T)
    gain = np.linalg.solve(covariance[cells][:, cells], covariance[cells]).T
    np.testing.assert_allclose(bound[:, cells], np.tile(rates, (4000, 1)), atol=1e-9)
    np.testing.assert_allclose(bound.mean(0), free.mean(0) + gain @ (rates - free.mean(0)[cells]), atol=6e-4)
    np.testing.assert_allclose(bound.var(0), np.diag(covariance - gain @ covariance[cells]), rtol=0.1, atol=1e-12)


def test_given_swap_rates_are_met_between_the_horizons_too():
    given = {"10Y": {"6M": 0.07, "1Y": 0.06}}
    draws = known("medova").forecast("1Y", ["2Y", "10Y"], state=[0.05, 0, 0.03], kind="swap", given=given, draws=50)
    np.testing.assert_allclose(draws.sel(maturity="10Y"), 0.06, atol=1e-9)
    assert draws.sel(maturity="2Y").std() > 1e-3


def test_a_square_root_models_predictive_law_is_close_to_the_exact_one():
    """Close to zero, where it is most skewed."""
    kappa, theta, sigma, x, decay = 0.25, 0.06, 0.1, 0.01, np.exp(-0.25)
    fixed = known("cir1", sigma=sigma, error_sd=1e-6)
    origin = Origin.of(fixed._given(fixed.simulate_panel(3, [5], 0), 2, 0)).take(np.zeros(20_000, int))
    origin = replace(origin, states=np.full((20_000, 1), x))
    (law,) = predictive(origin, np.ones(1), origin.quotes, 0)
    scale, (a, b) = sigma**2 * (1 - decay) / (4 * kappa), [fixed.curve(5, [v])[0] for v in (0, 1)]
    exact = stats.ncx2(4 * kappa * theta / sigma**2, x * decay / scale, a, (b - a) * scale)
    for level in (0.05, 0.25, 0.5, 0.75, 0.95):
        quote = exact.ppf([level])
        assert abs(law.cdf(quote)[0] - level) < 0.012 and abs(law.log_density(quote) - exact.logpdf(quote)) < 0.15


def test_the_mixtures_crps_is_the_integral_that_defines_it():
    rng = np.random.default_rng(0)
    law = Mixture(rng.gamma(2, size=(2000, 1)), rng.uniform(0.3, 1, (2000, 1)))
    below = quad(lambda x: law.cdf(x)[0] ** 2, -9, 3)[0] + quad(lambda x: (1 - law.cdf(x)[0]) ** 2, 3, 30)[0]
    assert law.crps(np.array([3.0]))[0] == pytest.approx(below, rel=0.01)


def test_vasiceks_premium_expected_rate_and_volatility_have_their_closed_forms():
    fixed, (kappa, theta, sigma) = known("vasicek"), (0.2, 0.04, 0.012)
    posterior, tau, both = (
        fixed._given(fixed.simulate_panel(9, MATURITIES, 0), 2, 0),
        np.array([1.0, 10.0]),
        np.arange(2),
    )
    rates, share = posterior.states(), -np.expm1(-kappa * tau) / (kappa * tau)
    yields = np.array([[fixed.curve(tau, rate) for rate in path] for path in rates])
    np.testing.assert_allclose(
        term_premia(posterior.model_draws, tau)(posterior.values, rates),
        yields - theta - (rates - theta) * share,
        atol=1e-10,
    )
    expected = expected_short_rates(posterior.model_draws, tau)(posterior.values, rates)
    np.testing.assert_allclose(expected, theta + (rates - theta) * np.exp(-kappa * tau), atol=1e-9)
    monthly = sigma * np.sqrt(-np.expm1(-kappa / 12) * 12 / kappa) * share
    np.testing.assert_allclose(
        volatilities(posterior, of_curve(posterior.model_draws, tau), both)[0], monthly, rtol=1e-7
    )


def test_a_fit_labels_its_results_and_repeats_them(afns_fit, cir_fit):
    for fit in (afns_fit, cir_fit):
        draws = fit.forecast(["1Y", "1M"])
        assert draws.dims == ("chain", "draw", "horizon", "maturity") and list(draws.maturity) == fit.panel.labels
        assert draws.equals(fit.forecast(["1Y", "1M"])) and not draws.equals(fit.forecast(["1Y", "1M"], seed=1))
        assert (
            draws.sel(horizon="1Y").std(("chain", "draw")) > 2 * draws.sel(horizon="1M").std(("chain", "draw"))
        ).all()
        assert fit.term_premium("10Y").dims == ("chain", "draw", "date")
        changes = np.diff(fit.panel.values, axis=0).std(axis=0) * 12**0.5
        np.testing.assert_allclose(fit.volatility().median(("chain", "draw")), changes, rtol=0.35)


def test_a_term_premium_says_when_the_fit_cannot_support_it(afns_fit, cir_fit):
    with pytest.warns(bt.CredibilityWarning, match="cannot support its term premium. The panel spans 9.92 years"):
        assert not afns_fit.term_premium("10Y").attrs["supported"]
    assert afns_fit.term_premium("3M").attrs["supported"]
    with pytest.warns(bt.CredibilityWarning, match="completely affine"):
        cir_fit.term_premium("3M")


def test_the_expected_short_rate_is_the_forecasts_mean_and_makes_up_the_premium(afns_fit):
    short = afns_fit.forecast("2Y", 1e-4).mean()
    assert afns_fit.expected_short_rate("2Y").mean() == pytest.approx(float(short), abs=1.5e-3)
    average = afns_fit.expected_short_rate((np.arange(60) + 0.5) / 12, date="2005-06").mean("horizon")
    premium = afns_fit.term_premium(["5Y"]).sel(date="2005-06-30")
    assert np.abs(afns_fit.curve("5Y", date="2005-06") - average - premium).max() < 2e-5


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"horizons": "soon"}, "not a length of time"),
        ({"horizons": []}, "at least one horizon"),
        ({"horizons": 120}, "A number is years"),
        ({"kind": "cap"}, "Choose from"),
        ({"paths": 3}, "no option 'paths'"),
        ({"seed": -1}, "seed"),
        ({"maturities": "7Y", "kind": "discount", "errors": True}, "own quotes"),
        ({"given": {"10Y": 0.05}}, "by horizon"),
        ({"given": {"10Y": {"1Y": 5}}}, "decimal"),
        ({"given": {"7Y": {"1Y": 0.05}}}, "no column"),
        ({"given": {m: {"1Y": 0.05} for m in ("1Y", "3Y", "5Y", "10Y")}}, "Too many"),
    ],
)
def test_bad_requests_are_named(afns_fit, arguments, words):
    with pytest.raises(bt.BayestermError, match=words):
        afns_fit.forecast(**{"horizons": "1Y"} | arguments)


def test_only_a_gaussian_model_takes_a_path(cir_fit):
    with pytest.raises(bt.SettingError, match="Only a Gaussian"):
        cir_fit.forecast("1Y", given={"10Y": {"1Y": 0.05}})
