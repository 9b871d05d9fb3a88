from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesterm as bt
from bayesterm.evaluation.sequential import Carried, tempered
from bayesterm.forecast.origin import Origin
from bayesterm.forecast.predictive import predictive
from tests.support import TRUTH, dense_gaussian


def test_a_carried_forecast_is_the_dense_gaussians_despite_gaps_and_persistent_errors():
    fixed = bt.models.get("afns-shrunk").at(**TRUTH["afns-correlated"], error_sd=1e-3, error_rho=0.9)
    whole = fixed.simulate_panel(14, [0.25, 1, 3, 10], seed=4)
    values = whole.values.copy()
    values[9] = values[11:13, 1] = np.nan
    panel = replace(whole, values=values)
    carried = Carried(Origin.of(fixed._given(panel.head(6), 1000, 0)), np.random.default_rng(0))
    densities = [carried.take_in(panel, t) for t in range(6, 13)]
    origin, power = carried.origin()
    (law,) = predictive(origin, np.array([1 / 12]), origin.quotes, 0)

    (mean, covariance, _), quotes = dense_gaussian(fixed, panel), values.ravel()
    seen, last = np.flatnonzero(np.isfinite(values[:13])), np.arange(52, 56)
    gain = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[np.ix_(seen, last)]).T
    centre = mean[last] + gain @ (quotes - mean)[seen]
    sd = np.sqrt(np.diag(covariance[np.ix_(last, last)] - gain @ covariance[np.ix_(seen, last)]))
    assert power == 1 and (np.abs(law.mean - centre) < 0.05 * sd).all()
    np.testing.assert_allclose(law.log_density(centre + sd), stats.norm.logpdf(sd, 0, sd), atol=0.05)
    first, both = (
        stats.multivariate_normal(mean[s], covariance[np.ix_(s, s)]).logpdf(quotes[s]) for s in (seen[:24], seen)
    )
    assert sum(densities) == pytest.approx(both - first, abs=0.2)


@pytest.mark.filterwarnings("ignore::bayesterm.errors.ConvergenceWarning")
def test_sampled_states_follow_the_new_quotes(cir_fit, cir_panel):
    carried = Carried(cir_fit._origin, np.random.default_rng(0))
    for t in range(len(cir_fit.panel), len(cir_panel)):
        carried.take_in(cir_panel, t)
    origin, updated = carried.origin()[0], cir_fit.update(cir_panel)._origin
    assert abs(origin.states.mean() - updated.states.mean()) < 0.25 * updated.states.std()


@given(st.integers(0, 99), st.floats(-3, 12), st.integers(0, 150))
def test_tempering_leaves_enough_draws_and_no_impossible_one(seed, digits, impossible):
    log_weights = 10**digits * np.random.default_rng(seed).standard_normal(200)
    log_weights[:impossible] = -np.inf
    log_weights, power = tempered(log_weights, 0.2)
    weights = np.exp(log_weights)
    share = 1 / (weights**2).sum() / (200 - impossible)
    assert weights.sum() == pytest.approx(1) and not weights[:impossible].any() and 0 < power <= 1
    assert share >= 0.2 if power == 1 else share == pytest.approx(0.2, rel=1e-3)
