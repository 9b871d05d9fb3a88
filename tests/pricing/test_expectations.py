"""Surveys as observations."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.linalg import expm

import bayesterm as bt
from bayesterm.dynamics.draws import ModelDraws
from bayesterm.forecast.observables import of_columns
from bayesterm.inference.statespace.treatment import treatment_for
from bayesterm.pricing.expectations import SURVEY_BIAS
from tests.support import SURVEYS, TRUTH, ZEROS, linear_system, quarterly, quiet_fit


def surveyed(fixed, state, columns=SURVEYS):
    return fixed.simulate_panel(1, columns, state=state).values[0]


def test_a_survey_is_the_mean_of_the_expected_rate_over_its_period():
    fixed, state = bt.models.get("afns-correlated").at(**TRUTH["afns-correlated"]), np.array([0.03, -0.02, 0.01])
    _, _, mean, speeds, _ = linear_system(fixed, fixed.simulate_panel(2, [1]))
    for column, found in zip(SURVEYS, surveyed(fixed, state), strict=True):
        period = column.expiry, column.expiry + column.maturity
        average = quad_vec(lambda h: mean + expm(-speeds * h) @ (state - mean), *period)[0] / column.maturity
        assert found == pytest.approx(fixed.curve(0.25 if column.quote == "bill" else 1e-7, average)[0], abs=1e-8)


def test_the_bias_grows_with_the_horizon_to_its_long_run_value():
    model, far = bt.models.get("vasicek"), (bt.Column("survey", 1e-3), bt.Column("survey", 1, expiry=40))
    plain, biased = (surveyed(model.at(**TRUTH["vasicek"], error_bias=b), [0.03], far) for b in (0, 0.01))
    np.testing.assert_allclose(biased - plain, [0, 0.01], atol=2e-6)


def test_a_diffusions_surveys_are_those_of_the_affine_model_that_it_equals():
    def pull(r):
        return [0.2 * (0.04 - r)]

    diffusion = bt.models.Diffusion(
        1, drift=pull, drift_q=pull, volatility=lambda r: [[0.012]], rate=lambda r: r, centre=[0.04]
    )
    values = {"error_bias": np.zeros(1)}
    found = of_columns(ModelDraws(diffusion, {"error_bias": SURVEY_BIAS}, values), SURVEYS)(
        values, np.full((1, 1, 1), 0.02)
    )
    exact = surveyed(bt.models.get("vasicek").at(**TRUTH["vasicek"] | {"risk_price": 0}), [0.02])
    np.testing.assert_allclose(found[0, 0], exact, atol=2e-5)


@pytest.mark.parametrize(("kind", "treatment"), [("zero", "integrated"), ("swap", "linearised")])
def test_surveys_keep_a_gaussian_models_states_integrated_out(kind, treatment):
    model = bt.models.get("afns", errors="persistent")
    panel = model.at(**TRUTH["afns"]).simulate_panel(9, (*(replace(c, kind=kind) for c in ZEROS), *SURVEYS))
    assert treatment_for(model._space(quarterly(panel))).name == treatment


@pytest.fixture(scope="module")
def survey_fit():
    truth = bt.models.get("vasicek").at(**TRUTH["vasicek"], error_sd=[5e-4] * 4 + [2e-3] * 3)
    panel = quarterly(truth.simulate_panel(96, ZEROS + SURVEYS, seed=1))
    return quiet_fit(bt.models.get("vasicek"), panel, {"error_bias": 0}, draws=200, retries=0)


def test_surveys_pin_the_long_run_mean_that_eight_years_of_yields_cannot(survey_fit):
    theta = survey_fit.summary().loc["theta"]
    assert theta["sd"] < 0.002 and abs(theta["mean"] - 0.04) < 3 * theta["sd"] and survey_fit.diagnostics.credible


def test_results_leave_the_surveys_out_and_a_saved_fit_keeps_them(survey_fit, tmp_path):
    rates = ["3M", "2Y", "5Y", "10Y"]
    assert (
        survey_fit.forecast("1Y")["maturity"].values.tolist()
        == survey_fit.diagnostics.volatility.index.tolist()
        == rates
    )
    assert survey_fit.scenarios("1Y", paths=4, kind="par")["maturity"].values.tolist() == rates
    assert survey_fit.match_curve().panel.labels == rates
    survey_fit.save(tmp_path / "fit.nc")
    assert bt.load(tmp_path / "fit.nc").forecast("1Y").equals(survey_fit.forecast("1Y"))
