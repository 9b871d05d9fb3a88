"""The exact Gaussian likelihood and the states' posterior, against dense algebra and statsmodels."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesterm as bt
from bayesterm.numerics.interpreter.program import Program, symbol
from tests.support import TRUTH, dense_gaussian, dense_loglik, kalman_loglik, linear_system, ragged_panel

GAUSSIAN = ["dns", "afns", "dns-correlated", "afns-correlated", "vasicek", "medova"]
ERROR_SD = [12e-4, 3e-4, 1e-4, 5e-4, 20e-4]


@pytest.mark.parametrize("name", GAUSSIAN)
def test_likelihood_with_missing_cells_and_uneven_steps(name):
    fixed = bt.models.get(name).at(**TRUTH[name], error_sd=ERROR_SD)
    panel = ragged_panel(fixed)
    loglik = fixed.loglik(panel)
    assert loglik == pytest.approx(dense_loglik(fixed, panel), rel=1e-8)
    assert loglik == pytest.approx(kalman_loglik(fixed, panel), rel=1e-8)


@settings(max_examples=8)
@given(st.integers(0, 10_000))
def test_likelihood_at_random_parameters(seed):
    rng = np.random.default_rng(seed)
    scaled = {name: value * rng.lognormal(0, 0.8, np.shape(value)) for name, value in TRUTH["afns"].items()}
    fixed = bt.models.AFNS().at(**scaled, error_sd=ERROR_SD * rng.lognormal(0, 0.5, 5))
    panel = ragged_panel(fixed, 9, seed=seed)
    assert fixed.loglik(panel) == pytest.approx(kalman_loglik(fixed, panel), rel=1e-8)


def test_likelihood_with_errors_of_a_hundredth_of_a_basis_point():
    fixed = bt.models.AFNS().at(**TRUTH["afns"], error_sd=1e-6)
    panel = ragged_panel(fixed, 8)
    assert fixed.loglik(panel) == pytest.approx(dense_high_precision(fixed, panel), abs=0.01)
    long = fixed.simulate_panel(300, panel.maturities, 1)
    assert fixed.loglik(long) == pytest.approx(kalman_loglik(fixed, long), abs=0.01)


def dense_high_precision(fixed, panel):
    mean, covariance, _ = dense_gaussian(fixed, panel)
    seen = np.isfinite(quotes := panel.values.ravel())
    with mpmath.workdps(40):
        matrix, deviation = mpmath.matrix(covariance[np.ix_(seen, seen)]), mpmath.matrix((quotes - mean)[seen])
        squares = (deviation.T * mpmath.lu_solve(matrix, deviation))[0]
        return float(-(squares + mpmath.log(mpmath.det(2 * mpmath.pi * matrix))) / 2)


def test_correlated_errors():
    correlation = 0.6 ** np.abs(np.subtract.outer(range(5), range(5)))
    fixed = bt.models.AFNS(errors="full").at(**TRUTH["afns"], error_sd=ERROR_SD, error_corr=correlation)
    panel = ragged_panel(fixed)
    assert fixed.loglik(panel) == pytest.approx(dense_loglik(fixed, panel), rel=1e-8)


def test_autocorrelated_errors():
    fixed = bt.models.AFNS(errors="ar1").at(**TRUTH["afns"], error_sd=ERROR_SD, error_rho=[0.9, 0.2, 0.5, 0.7, 0.95])
    panel = fixed.simulate_panel(ragged_panel(fixed).dates, [0.25, 1, 3, 10, 30], 3)
    assert fixed.loglik(panel) == pytest.approx(dense_loglik(fixed, panel), rel=1e-8)


def test_state_draws_have_the_dense_posterior():
    fixed = bt.models.Medova().at(**TRUTH["medova"], error_sd=ERROR_SD)
    panel = ragged_panel(fixed)
    space, size = fixed.model._space(panel), 3 * len(panel)
    noise = symbol("noise", (3, len(panel)))
    program = Program([*space.symbols.values(), noise], [space.states_from_noise(noise)[0].T.ravel()])
    centre, *moved = (program(*fixed._values(space).values(), z)[0] for z in np.eye(size + 1, size, -1))
    mean, covariance, cross = dense_gaussian(fixed, panel)
    seen = np.isfinite(quotes := panel.values.ravel())
    gain = np.linalg.solve(covariance[np.ix_(seen, seen)], cross[:, seen].T).T
    _, loading, level, *_ = linear_system(fixed, panel)
    prior = cross @ np.linalg.pinv(np.kron(np.eye(len(panel)), loading)).T
    root = np.array(moved) - centre
    np.testing.assert_allclose(centre, np.tile(level, len(panel)) + gain @ (quotes - mean)[seen], atol=1e-9)
    np.testing.assert_allclose(root.T @ root, prior - gain @ cross[:, seen].T, atol=1e-11)
