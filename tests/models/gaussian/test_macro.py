"""Macro series as unspanned factors."""

import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.linalg import block_diag, expm

import bayesterm as bt
from tests.support import MACRO, SURVEYS, TRUTH, ZEROS, linear_system, quarterly, quiet_fit, with_macro

NAME = "afns-correlated"
ALONE = bt.models.get(NAME).at(**TRUTH[NAME], error_sd=5e-4)
YIELDS = ALONE.simulate_panel(24, ZEROS, seed=0)


def test_no_price_loads_on_a_macro_series():
    state, swaption = [0.04, -0.01, 0.01], bt.Swaption(2, 5)
    for series in ([0.0, 0.0], [0.1, -0.05]):
        np.testing.assert_allclose(with_macro(NAME).curve([1, 30], state + series), ALONE.curve([1, 30], state))
    assert with_macro(NAME).price(swaption, state=[*state, 0.1, 0]) == pytest.approx(ALONE.price(swaption, state=state))


def test_the_parameters_mean_what_they_say():
    fixed, own = with_macro(NAME), linear_system(ALONE, YIELDS)
    _, _, mean, _, stationary = linear_system(fixed, YIELDS)
    np.testing.assert_allclose(mean, [*own[2], 0.025, 0], atol=1e-12)
    np.testing.assert_allclose(stationary[:3, :3], own[4], atol=1e-12)
    regression = np.linalg.solve(own[4], stationary[:3, 3:]).T * np.linalg.norm(TRUTH[NAME]["sigma"], axis=1)
    np.testing.assert_allclose(regression, fixed.params["macro_loading"], atol=1e-10)
    without_feedback = with_macro(NAME, macro_feedback=0, error_sd=5e-4)
    assert without_feedback.loglik(YIELDS) == pytest.approx(ALONE.loglik(YIELDS), abs=1e-6)


@pytest.mark.parametrize("rho", [None, [0.9, 0.8, 0.7]])
def test_the_likelihood_with_surveys_and_macro_series_is_statsmodels(rho):
    """There the errors are further states, and the surveys' rows come by quadrature."""
    from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

    sd, bias = np.repeat([5e-4, 2e-3, 1e-3], [4, 3, 2]), 0.004
    fixed = with_macro(NAME, error_sd=sd, error_bias=bias, **({"error_rho": rho} if rho else {}))
    panel = quarterly(fixed.simulate_panel(40, ZEROS + SURVEYS + MACRO, seed=1))
    intercept, loading, mean, speeds, stationary = linear_system(fixed, YIELDS)
    rows = [*np.c_[intercept, loading]]
    for column in SURVEYS:
        constant, rate = (intercept[0], loading[0]) if column.quote == "bill" else (0.0, np.array([1, 1, 0, 0, 0]))

        def expected(h, constant=constant, rate=rate):
            carried = rate @ expm(-speeds * h)
            return np.r_[constant + (rate - carried) @ mean - bias * np.expm1(-h / 3), carried]

        rows.append(quad_vec(expected, column.expiry, column.expiry + column.maturity)[0] / column.maturity)
    rows = np.r_[rows, np.eye(6)[4:]]
    move = block_diag(expm(-speeds / 12), np.diag(np.r_[rho or [0, 0, 0], 0][[0, 0, 0, 0, 1, 2, 1, 3, 3]]))
    centre, spread = np.r_[mean, 0 * sd], block_diag(stationary, np.diag(sd**2))
    kalman = KalmanFilter(9, 14, tolerance=0)
    kalman.bind(panel.values.copy())
    kalman["design"], kalman["obs_intercept"], kalman["selection"] = (
        np.c_[rows[:, 1:], np.eye(9)],
        rows[:, 0],
        np.eye(14),
    )
    kalman["transition"], kalman["state_intercept"] = move, centre - move @ centre
    kalman["state_cov"] = spread - move @ spread @ move.T
    kalman.initialize_known(centre, spread)
    assert fixed.loglik(panel) == pytest.approx(kalman.loglike(), abs=1e-5)


def test_a_given_macro_path_moves_the_rates_by_their_regression_on_it():
    fixed, state = with_macro(NAME), [0.05, -0.01, 0, 0.02, 0]
    free = fixed.forecast("2Y", ["5Y", "inflation"], state=state, draws=4000).values[:, 0]
    given = fixed.forecast("2Y", ["5Y", "inflation"], state=state, given={"inflation": {"2Y": 0.05}}).values[:, 0]
    np.testing.assert_allclose(given[:, 1], 0.05)
    assert given[:, 0].mean() == pytest.approx(np.polyval(np.polyfit(free[:, 1], free[:, 0], 1), 0.05), abs=1e-3)
    assert abs(given[:, 0].mean() - free[:, 0].mean()) > 5e-3


def test_a_shadow_rate_takes_macro_series_and_keeps_its_bound():
    fixed, state = with_macro("shadow-afns"), [0.02, -0.04, 0]
    alone = bt.models.get("shadow-afns").at(**TRUTH[NAME])
    np.testing.assert_allclose(fixed.curve([1, 10], [*state, 0.05, 0]), alone.curve([1, 10], state))
    asked = {"state": [*state, 0.02, 0], "given": {"inflation": {"1Y": -0.02}}, "draws": 50}
    rate, inflation = fixed.forecast("1Y", ["3M", "inflation"], **asked).values[:, 0].T
    assert rate.min() >= 0 and np.allclose(inflation, -0.02)


@pytest.fixture(scope="module")
def macro_fit():
    panel = with_macro("vasicek", error_sd=5e-4).simulate_panel(240, ZEROS[1:] + MACRO, seed=2)
    return quiet_fit(bt.models.get("vasicek"), panel, draws=150, tune=200, retries=0)


def test_a_fit_takes_the_panels_series_and_recovers_their_law(macro_fit):
    posterior = macro_fit.idata["posterior"]
    assert posterior["factor"].values.tolist() == ["short rate", "inflation", "gap"]
    for name, truth in with_macro("vasicek").params.items():
        assert (
            abs(posterior[name].mean(("chain", "draw")) - truth) <= 3.5 * posterior[name].std(("chain", "draw"))
        ).all()


def test_an_impulse_response_is_the_matrix_exponential(macro_fit, tmp_path):
    macro_fit.save(tmp_path / "fit.nc")
    found = bt.load(tmp_path / "fit.nc").impulse_response("inflation", [1e-9, "2Y"])
    assert found.dims == ("chain", "draw", "horizon", "maturity")
    draw = macro_fit.idata["posterior"].to_dataset().isel(chain=0, draw=0).drop_vars("state")
    fixed = macro_fit.model.at(**{name: value.values for name, value in draw.items()})
    _, loading, _, speeds, _ = linear_system(fixed, YIELDS)
    expected = np.r_[loading[1:], np.eye(3)[1:]] @ expm(-2 * speeds)[:, 1] / 100
    np.testing.assert_allclose(found[0, 0], [[0, 0, 0, 0.01, 0], expected], atol=1e-9)
    shocks = fixed.params["macro_sigma"][0]
    at_once = macro_fit.impulse_response("inflation", 1e-9, 1e-6, correlated=True)[0, 0].item()
    assert at_once == pytest.approx(0.01 * fixed.params["sigma"] * shocks[0] / (shocks @ shocks), rel=1e-4)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda panel: bt.models.get("cir1").fit(panel), "turn a square-root factor negative"),
        (lambda panel: ALONE.loglik(panel), "no macro factor 'inflation'"),
        (lambda panel: bt.models.get("afns").fit(panel.select("macro")), "need a market's quotes"),
        (lambda _: bt.models.get("afns", macro="level").at(), "already has a factor"),
        (lambda _: with_macro(NAME, macro_kappa=[-1, 1]), "macro_kappa need positive"),
    ],
)
def test_what_has_no_macro_factor_says_so(call, words):
    with pytest.raises(bt.BayestermError, match=words):
        call(with_macro(NAME).simulate_panel(5, ZEROS + MACRO, seed=0))
