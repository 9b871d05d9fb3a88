"""Swap quotes with the states integrated out, against a dense Gaussian and against sampled states."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

import bayesterm as bt
from bayesterm.inference.importance import resampled
from bayesterm.inference.sampler.weighting import trend
from bayesterm.inference.statespace.linearisation import linearised_at, log_weights
from bayesterm.inference.statespace.treatment import Linearised
from bayesterm.numerics.interpreter.program import Program, symbol
from tests.support import QUICK, TRUTH, assert_gradient, dense_gaussian, linear_system, quiet_fit, ragged_panel

SD, TENORS = [12e-4, 3e-4, 1e-4, 5e-4, 20e-4], (1, 2, 5, 10, 30)
ERRORS = {"diagonal": {"error_sd": SD}, "ar1": {"error_sd": SD, "error_rho": [0.9, 0.2, 0.5, 0.99, 0.95]}}


def linearised(errors, dates=14, gaps=True):
    fixed = bt.models.get("afns", errors=errors).at(**TRUTH["afns"], **ERRORS[errors])
    swaps = (
        ragged_panel(fixed, dates, TENORS, kind="swap") if gaps else fixed.simulate_panel(dates, TENORS, 0, kind="swap")
    )
    space = fixed.model._space(swaps)
    values = fixed._values(space)
    return fixed, linearised_at(space, list(values.values())), values


@pytest.mark.parametrize("errors", ERRORS)
def test_likelihood_by_date_with_a_tilt_is_a_dense_gaussian(errors):
    fixed, space, values = linearised(errors)
    system, zeros = space.linear_system, ragged_panel(fixed, 14, TENORS)
    intercept, loading, found = space.evaluate(
        [system.intercept, system.loading, space.linearised_loglik], list(values.values())
    )
    _, usual, level, *_ = linear_system(fixed, zeros)
    _, covariance, cross = dense_gaussian(fixed, zeros)
    usual, design = np.kron(np.eye(14), usual), block_diag(*np.moveaxis(loading, -1, 0))
    states, seen = cross @ np.linalg.pinv(usual).T, space.seen.T.ravel() > 0
    noise = (covariance - usual @ states @ usual.T)[np.ix_(seen, seen)]
    design, slope = design[seen], system.error_slope.T.ravel()[seen]
    # A slope moves normal errors' mean to −R·slope, and scales their density by exp(slope·R·slope/2).
    law = multivariate_normal(design @ np.tile(level, 14) - noise @ slope, design @ states @ design.T + noise)
    assert np.abs(slope).max() > 0.1
    assert found == pytest.approx(law.logpdf(-intercept.T.ravel()[seen]) + slope @ noise @ slope / 2, abs=1e-5)


@pytest.mark.parametrize("errors", ERRORS)
def test_gradient(errors):
    _, space, values = linearised(errors, 30)
    point = np.concatenate([value.ravel() for value in values.values()])
    assert_gradient(Program(list(space.symbols.values()), [space.linearised_loglik]), point, 1e-8, 1e-5)


def test_weights_give_the_exact_likelihood_far_from_the_anchor():
    """The reference averages the exact joint density over the paths that whiten sampled states."""
    _, space, values = linearised("ar1", 30, gaps=False)
    values |= {"decay": values["decay"] * 2, "sigma": values["sigma"] * 1.5}
    at, rng, noise = list(values.values()), np.random.default_rng(1), symbol("noise", (3, 30))
    many = {name: np.repeat(value[None], 4000, axis=0) for name, value in values.items()}
    other, white = space.with_slopes(None).anchored(at).anchored(at), rng.standard_normal((4000, 3, 30))
    (joint,) = Program([*space.symbols.values(), noise], [other.whitened_density(noise)]).map(*many.values(), white)
    exact = logsumexp(joint + (white**2).sum(axis=(1, 2)) / 2) - np.log(4000) + 45 * np.log(2 * np.pi)
    (approximate,) = space.evaluate([space.linearised_loglik], at)
    assert abs(approximate - exact) > 0.1
    assert approximate + logsumexp(log_weights(space, many, rng)) - np.log(4000) == pytest.approx(exact, abs=0.02)


@settings(max_examples=20)
@given(st.integers(0, 10_000), st.floats(0, 3))
def test_resampling_keeps_chains_apart_and_copies_each_draw_by_its_weight(seed, spread):
    rng = np.random.default_rng(seed)
    log_ratios = spread * rng.standard_normal((3, 50))
    chosen = resampled(log_ratios, rng)
    due = 50 * np.exp(log_ratios - logsumexp(log_ratios, axis=1, keepdims=True))
    assert (np.diff(chosen) >= 0).all() and (chosen // 50 == np.arange(150) // 50).all()
    assert np.abs(np.bincount(chosen, minlength=150) - due.ravel()).max() < 1 + 1e-9


def test_the_trend_of_weights_needs_enough_draws():
    rng = np.random.default_rng(0)
    points = rng.standard_normal((400, 3))
    log_ratios = 7 + points @ [1, 0, -2] + 0.1 * rng.standard_normal(400)
    slope, spread = trend(points, log_ratios)
    np.testing.assert_allclose([*slope, spread], [1, 0, -2, 0.1], atol=0.02)
    assert not trend(points[:8], log_ratios[:8])[0].any()


@pytest.fixture(scope="module")
def swaps():
    fixed = bt.models.get("vasicek").at(**TRUTH["vasicek"], error_sd=[25e-4, 10e-4, 20e-4], error_rho=0.9)
    return fixed.simulate_panel(80, [2, 10, 30], 3, kind="swap")


@pytest.fixture(scope="module")
def fit(swaps):
    return quiet_fit(bt.models.get("vasicek"), swaps, draws=1000)


def test_the_posterior_is_that_of_sampled_states(swaps, fit):
    sampled = quiet_fit(fit.model, swaps, draws=1000, states="sampled")
    assert fit._description["states"] == "linearised" and "Pareto k" in repr(fit.diagnostics)
    ours, theirs = (f.idata["posterior"].to_dataset().stack(sample=("chain", "draw")) for f in (fit, sampled))
    for name in ours:
        sd = theirs[name].std("sample")
        assert (abs(ours[name].mean("sample") - theirs[name].mean("sample")) < 0.2 * sd).all(), name
        assert (abs(ours[name].std("sample") / sd - 1) < 0.2).all(), name
    assert fit.loo().elpd == pytest.approx(sampled.loo().elpd, abs=1.5)


def test_a_saved_fit_draws_the_same_states_and_takes_new_dates(swaps, fit, tmp_path):
    fit.save(tmp_path / "fit.nc", whole=False)
    loaded = bt.load(tmp_path / "fit.nc")
    assert (tmp_path / "fit.nc").stat().st_size < 1e6
    for group, name in (("posterior", "state"), ("log_likelihood", "quotes")):
        np.testing.assert_array_equal(loaded.idata[group][name], fit.idata[group][name])
    later = replace(swaps, dates=swaps.dates[-1:].shift(1, "ME"), values=swaps.values[-1:] + 20e-4)
    rise = loaded.update(later).curve([10], kind="swap").mean() - fit.curve([10], kind="swap").mean()
    assert float(rise) == pytest.approx(20e-4, abs=5e-4)


def test_uneven_weights_make_the_fit_sample_its_states(swaps, monkeypatch):
    monkeypatch.setattr(Linearised, "uneven_limit", lambda *_: 0.0)
    fit = quiet_fit(bt.models.get("vasicek"), swaps, **QUICK | {"tune": 300})
    assert fit._description["states"] == "sampled" and "bend too much" in repr(fit.diagnostics)


def test_unreliable_weights_are_no_convergence(swaps, monkeypatch):
    monkeypatch.setattr(Linearised, "uneven_limit", lambda *_: np.inf)
    monkeypatch.setattr(Linearised, "log_weights", lambda _, __, values, rng: rng.exponential(2, len(values["kappa"])))
    found = quiet_fit(bt.models.get("vasicek"), swaps, **QUICK).diagnostics
    assert not found.converged and any("weights" in text and "unreliable" in text for text in found.warnings)
