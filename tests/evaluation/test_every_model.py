"""Each kind of dynamics and quote at known parameters, where two routes must give the same number."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

import bayesterm as bt
from bayesterm.data.columns import Column
from bayesterm.dynamics.affine import is_affine
from bayesterm.evaluation.checks import check
from bayesterm.forecast.filtering import filter_after
from bayesterm.forecast.observables import of_curve
from bayesterm.forecast.origin import Origin
from bayesterm.forecast.predictive import forecast, predictive
from bayesterm.forecast.premia import volatilities
from bayesterm.inference.posterior import Posterior
from bayesterm.inference.statespace.treatment import SAMPLED
from bayesterm.pricing.curves import INSTANT
from tests.dynamics.diffusion.cases import NORMALISED
from tests.models.credit import reference
from tests.models.dai_singleton.examples import TYPICAL
from tests.support import TRUTH

DRAWS, DATES = 1000, 24
SWAPS = [Column("swap", maturity) for maturity in (1, 2, 5, 10)]
CAP = Column("cap", 3, quote="normal_vol")
CASES = {
    "a1-ds": ("a1-ds", {"errors": "ar1"}, TYPICAL["a1-ds"] | {"error_rho": 0.7}, SWAPS, [4e-5, 0.04, 0.03]),
    "ts-basic": ("ts-basic", {}, NORMALISED["ts-basic"], SWAPS, [0.05, 0.01]),
    "proxies": ("ts-cir", {"states": "proxies"}, NORMALISED["ts-cir"], SWAPS, [0.05, 0.02]),
    "credit": ("credit", {}, reference.TRUTH["credit"], reference.ZEROS + reference.SWAPS, [0.045, -0.02, 0.01, 0.02]),
    "gaussian credit": (
        "credit",
        {"intensity": "gaussian"},
        reference.JOINT,
        reference.ZEROS + reference.SWAPS,
        [0.045, -0.02, 0.01, 0.05, -0.01],
    ),
    "shadow": ("shadow-afns", {"lower_bound": -0.002}, TRUTH["afns-correlated"], SWAPS, [0.02, -0.035, -0.03]),
    "caps": ("cir1", {"errors": "student"}, TRUTH["cir1"] | {"error_df": 6}, [*SWAPS[1:], CAP], [0.06]),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    """The model, and a posterior that knows the true parameters and states."""
    name, options, params, columns, state = CASES[request.param]
    sd = [5e-4, 0, 5e-4, 0] if request.param == "proxies" else 5e-4
    fixed = bt.models.get(name, **options).at(**params, error_sd=sd)
    panel, states = fixed._simulate(DATES, columns, 1, state=state)
    space = fixed.model._space(panel)
    values = {name: np.repeat(value[None], DRAWS, 0) for name, value in fixed._values(space).items()}
    return fixed, Posterior(space, values, (1, DRAWS), np.repeat(states[None], DRAWS, 0), np.arange(DATES), SAMPLED, 0)


def test_forecast_draws_follow_the_predictive_law(case):
    origin, half_year = Origin.of(case[1]), np.array([0.5])
    draws = forecast(origin, half_year, origin.quotes, np.random.default_rng(0), errors=True)[:, 0]
    (law,) = predictive(origin, half_year, origin.quotes, 0)
    for level in (0.05, 0.5, 0.95):
        np.testing.assert_allclose(
            law.cdf(np.quantile(draws, level, axis=0)), level, atol=0.13 * (level - level**2) ** 0.5
        )


def test_the_filters_density_is_that_of_the_forecast_draws(case):
    """Of one column, or of the two that give the proxies, against a normal law with the draws' moments."""
    origin, month, rng = Origin.of(case[1]), np.array([1 / 12]), np.random.default_rng(0)
    used = origin.proxies[0] if origin.proxies else [len(origin.columns) - 1]
    draws, quotes = (
        forecast(origin, month, origin.quotes, rng, errors=True)[:, 0, used],
        np.full(len(origin.columns), np.nan),
    )
    quotes[used] = draws.mean(axis=0)
    found = logsumexp(filter_after(case[1], rng).step(quotes, 1 / 12)) - np.log(DRAWS)
    assert found == pytest.approx(multivariate_normal(quotes[used], np.cov(draws.T)).logpdf(quotes[used]), abs=0.2)


def test_the_term_premium_and_volatility_are_those_of_simulated_paths(case):
    posterior, rng, one = case[1], np.random.default_rng(0), np.array([0])
    origin, times = Origin.of(posterior), (np.arange(36) + 0.5) / 12
    average = forecast(origin, times, of_curve(origin.model_draws, INSTANT), rng).mean(axis=(1, 2))
    premium = case[0].curve(3, origin.states[0])[0] - average.mean()
    assert case[0].term_premium(3, state=origin.states[0]).item() == pytest.approx(
        premium, abs=3.5 * average.std() / DRAWS**0.5
    )
    five, model_draws = of_curve(origin.model_draws, 5), origin.model_draws
    stationary, visited = (
        next(model_draws.walk(origin.states, [np.inf], rng)),
        posterior.stored[0, np.arange(DRAWS) % DATES],
    )
    start = replace(origin, states=stationary if is_affine(model_draws.dynamics) else visited)
    changes = forecast(start, np.array([1 / 12]), five, rng) - five(model_draws.values, start.states[:, None])
    assert volatilities(posterior, five, one)[0, 0] == pytest.approx(changes.std() * 12**0.5, rel=0.08)


def test_scenarios_pass_the_martingale_test(case):
    made = case[0].scenarios("5Y", "1Y", 1000, state=case[1].stored[0, -1], maturities=[1], measure="Q")
    assert (np.abs(made.martingale_error) <= 3.5 * made.martingale_se).all() and made.martingale_se.max() < 0.002


def test_the_true_model_passes_its_checks(case):
    found = check(case[1], pd.DataFrame(columns=["prior", "likelihood", "diagnosis"]), 200, 0)
    assert len(found.groups) >= 6 and not found.flagged
