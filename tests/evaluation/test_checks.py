from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from statsmodels.stats.sandwich_covariance import S_hac_simple

import bayesterm as bt
from bayesterm.evaluation.auxiliary import Auxiliary
from bayesterm.evaluation.checks import _doubts_on, _power_scaled, prior_sensitivity
from bayesterm.evaluation.discrepancies import moment_test
from bayesterm.fit.record import log_prior
from tests.support import TRUTH, quiet_fit, ragged_panel


@pytest.fixture(scope="module")
def passed(afns_fit):
    return afns_fit.check(200)


def test_a_true_model_passes_every_check(passed):
    assert len(passed.groups) == 8 and not passed.flagged and "passes all 8" in repr(passed)
    assert (passed.statistics["p_value"] < 0.05).mean() < 0.1 and len(passed.scores) == 36


def test_the_observed_statistics_are_the_datas(passed, afns_fit):
    observed, quotes = passed.statistics["observed"], afns_fit.panel.to_frame()
    assert observed["means and volatilities", "mean", "5Y"] == pytest.approx(quotes["5Y"].mean())
    volatility = quotes["5Y"].diff().std(ddof=0) * 12**0.5
    assert observed["means and volatilities", "volatility a year", "5Y"] == pytest.approx(volatility)
    variances = np.linalg.svd(quotes.diff().cov())[1]
    assert observed["principal components", "share of variance", "slope"] == pytest.approx(
        variances[1] / variances.sum()
    )
    level = afns_fit.idata.posterior["state"].sel(factor="level").mean(("chain", "draw"))
    found = observed["factors and curve shapes", "correlation with the empirical level", "level"]
    assert found == pytest.approx(np.corrcoef(level, quotes["10Y"])[0, 1], abs=0.03)


def test_too_few_factors_are_flagged(afns_fit):
    found = quiet_fit(bt.models.get("vasicek", errors="diagonal"), afns_fit.panel, draws=100, tune=100).check(200)
    assert {"pricing errors", "principal components", "auxiliary scores"} <= set(found.flagged)


def test_persistent_errors_do_not_hide_too_few_factors(afns_fit):
    fit = quiet_fit(bt.models.get("vasicek"), afns_fit.panel, draws=100, tune=100)
    found = fit.check(200)
    assert "pricing errors" in found.flagged
    fitted = fit.curve(fit.panel.maturities, date="all", matched=False)
    errors = fit.panel.values - fitted.values.reshape(-1, *fit.panel.values.shape)
    each = [np.corrcoef(np.diff(draw[:, -2:], axis=0).T)[0, 1] for draw in errors]
    observed = found.statistics["observed"]["pricing errors", "correlation of changes", "10Y, 20Y"]
    assert observed == pytest.approx(np.median(each), abs=0.01)


def test_correlated_shocks_and_a_wrong_prior_are_flagged():
    panel = (
        bt.models.get("afns-correlated")
        .at(**TRUTH["afns-correlated"], error_sd=3e-4)
        .simulate_panel(90, [0.25, 2, 5, 20], 1)
    )
    priors = {"sigma": {"dist": "LogNormal", "mu": np.log([0.006, 0.011, 0.01]).tolist(), "sigma": [1, 1, 0.08]}}
    found = quiet_fit(bt.models.get("afns"), panel, priors, draws=300, tune=200).check(200)
    assert "factor correlations" in found.flagged and "pricing errors" not in found.flagged
    assert "conflict" in found.sensitivity["diagnosis"]["sigma[curvature]"]
    assert found.sensitivity["prior"].idxmax() == "sigma[curvature]" and "auxiliary" in found.notes[0]


def test_gaps_uneven_steps_and_one_column_are_checked_as_far_as_they_can_be():
    fixed = bt.models.get("vasicek").at(**TRUTH["vasicek"], error_sd=5e-4)
    for panel in (ragged_panel(fixed, 40), fixed.simulate_panel(40, [5], 0)):
        found = quiet_fit(fixed.model, panel, draws=100, tune=100).check(200)
        assert found.statistics["p_value"].between(0, 1).all() and len(found.groups) >= 4 and not found.flagged


def test_the_moment_test_uses_newey_and_wests_covariance():
    conditions = np.random.default_rng(0).standard_normal((233, 4)).cumsum(axis=0) % 3 - 1.4
    mean = conditions.mean(axis=0)
    expected = 233**2 * mean @ np.linalg.solve(S_hac_simple(conditions - mean, nlags=15), mean)
    assert moment_test(conditions[None])[0] == pytest.approx(expected)


def test_the_auxiliary_scores_are_the_densitys_gradient_and_vanish_at_its_maximum(afns_panel):
    series = afns_panel.values[:, [0, 2, 4]]
    auxiliary, rng = Auxiliary.around(series), np.random.default_rng(0)
    point = auxiliary.estimate(series)
    assert np.abs(auxiliary.t_ratios(point, series[None])[0, :24]).max() < 0.1
    point += 0.02 * rng.random(36)
    ends = [[auxiliary.log_density(point + s * 1e-6 * unit, series[None])[0] for unit in np.eye(36)] for s in (1, -1)]
    gradient = auxiliary.log_density(point, series[None])[1]
    np.testing.assert_allclose(np.moveaxis(np.subtract(*ends), 0, -1) / 2e-6, gradient, rtol=1e-4, atol=1e-5)


def test_the_auxiliary_density_integrates_to_a_constant(afns_panel):
    series = afns_panel.values[:, 2:3]
    auxiliary, grid = Auxiliary.around(series), np.linspace(-0.05, 0.05, 801)
    moved = series + grid[:, None, None] * (np.arange(len(series)) == len(series) - 1)[:, None]
    point = np.r_[0.3, -0.2, 0.1, 0.2, 0.1, 0.1, 0.7, 0.2, 0.1]
    assert np.trapezoid(np.exp(auxiliary.log_density(point, moved)[0][:, -1]), grid) == pytest.approx(
        (2 * np.pi) ** 0.5
    )


def test_power_scaling_of_a_flat_or_failed_density_says_so():
    fit = bt.load(Path(__file__).parent.parent / "release/fits/integrated.nc")
    terms = log_prior(fit.idata)
    for changed, expected in ((0 * terms, 0.0), (terms.where(terms["draw"] > 0), np.nan)):
        tree = fit.idata.copy()
        tree["log_prior"] = changed
        found = prior_sensitivity(fit._posterior, tree, fit._entries)
        np.testing.assert_array_equal(found["prior"], expected)
        assert (found["likelihood"] > 0).all() and (found["diagnosis"] == "").all()
    assert "to the prior is not measured" in _doubts_on(found, fit._posterior)[0]


def test_power_scaling_of_a_normal_posterior_is_as_its_conjugate_form_gives():
    """A prior N(0, 1) and a likelihood N(4, 1): the prior to the power α moves the posterior to N(4/(1+α), 1/(1+α))."""
    draws = stats.norm.ppf((np.random.default_rng(0).permutation(8000) + 0.5) / 8000, 2, 0.5**0.5).reshape(4, -1)
    x, expected = np.linspace(-1, 5, 6001), []
    for alpha in (0.99, 1.01):
        distances = []
        for law in (stats.norm.cdf, stats.norm.sf):
            p, q = law(x, 2, 0.5**0.5), law(x, 4 / (1 + alpha), (1 + alpha) ** -0.5)
            distances.append(
                np.sqrt((p * np.log2(2 * p / (p + q)) + q * np.log2(2 * q / (p + q))).sum() / (p + q).sum())
            )
        expected.append(max(distances) / abs(np.log2(alpha)))
    parameters = xr.Dataset({"value": (("chain", "draw", "parameter"), draws[..., None])}, {"parameter": ["mean"]})
    assert _power_scaled(parameters, -(draws**2) / 2).item() == pytest.approx(np.mean(expected), rel=0.1)
