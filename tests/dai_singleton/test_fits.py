"""Fits of simulated panels."""

import numpy as np
import pandas as pd
import pytest

import bayesterm as bt
from bayesterm.dynamics.forms import AffineForm
from tests.dai_singleton.examples import TYPICAL, typical
from tests.support import QUICK

MATURITIES = [0.25, 1, 2, 3, 5, 10]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("name", "options"), [("a1-2", {"risk": "essential"}), ("a1-ds", {})])
def test_a_fit_gives_loo_and_prices_and_comes_back_from_its_file(name, options, tmp_path):
    panel = typical("a1-ds", error_sd=5e-4).simulate(24, MATURITIES, seed=1)
    fit = bt.models.get(name, **options).fit(panel, **QUICK | {"draws": 30, "tune": 60})
    fit.save(tmp_path / "fit.nc")
    loaded = bt.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    assert loaded.loo().elpd == pytest.approx(fit.loo().elpd)
    assert np.abs(loaded.curve(MATURITIES).mean(["chain", "draw"]) - panel.values[-1]).max() < 0.003
    prices = loaded.price([bt.ZeroBond(5), bt.Cap(2)]).mean(["chain", "draw"]).values
    assert prices[0] == pytest.approx(np.exp(-5 * panel.values[-1, 4]), rel=0.01)
    assert 0 < prices[1] < 0.05


def identified(fixed, yields):
    """What a panel can tell: at the state that gives these 3-month, 2-year and 10-year yields, the other three yields
    and the three volatilities; and the eigenvalues of the speeds under Q."""
    form = AffineForm.of(fixed)
    sizes = np.sqrt(np.diag(form.sigma * form._mean_variances() @ form.sigma.T))
    base, *moved = (fixed.curve(MATURITIES, form.theta + move) for move in np.eye(4, 3, -1) * sizes)
    loadings = (np.array(moved) - base).T / sizes
    state = form.theta + np.linalg.solve(loadings[[0, 2, 5]], yields - base[[0, 2, 5]])
    volatilities = np.sqrt((loadings[[0, 2, 5]] @ form.sigma) ** 2 @ (form.alpha + form.beta @ state))
    speeds = np.sort(np.linalg.eigvals(form._drift("Q")[1]).real)
    return np.r_[(base + loadings @ (state - form.theta))[[1, 3, 4]], volatilities, speeds]


@pytest.mark.study
@pytest.mark.filterwarnings("ignore::bayesterm.ConvergenceWarning")
@pytest.mark.parametrize("name", TYPICAL)
def test_what_is_identified_is_recovered(name):
    truth, dates = typical(name, error_sd=2e-4), pd.date_range("2000-01-31", periods=120, freq="ME")
    panel = truth.simulate(dates, MATURITIES, seed=1, state=AffineForm.of(truth).theta)
    fit = truth.model.fit(panel, seed=1)
    usual, posterior = panel.values.mean(axis=0)[[0, 2, 5]], fit._posterior
    names = list(TYPICAL[name])
    draws = [truth.model.at(**{key: posterior.values[key][i] for key in names}) for i in posterior.spaced(40)]
    found = np.array([identified(draw, usual) for draw in draws])
    scores = (found.mean(axis=0) - identified(truth, usual)) / found.std(axis=0)
    print(name, fit.diagnostics.verdict, scores.round(1))
    assert np.abs(scores).max() < 4
    assert (found.std(axis=0)[:6] < np.r_[[1e-4] * 3, 0.15 * found.mean(axis=0)[3:6]]).all()
