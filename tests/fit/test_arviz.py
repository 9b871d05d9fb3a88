"""ArviZ's own functions on a fit."""

from pathlib import Path

import arviz as az
import matplotlib
import numpy as np
import pytest
import xarray as xr
from scipy.stats import kstest, multivariate_normal, norm

import bayesterm as bt
from tests.support import TRUTH, dense_gaussian, quiet_fit, ragged_panel

RELEASED = Path(__file__).parent.parent / "release/fits"
pytestmark = pytest.mark.filterwarnings("ignore:Pareto k", "ignore:Estimated shape", "ignore:DataTree.ds")


@pytest.fixture(scope="module")
def ragged():
    """With gaps, one date that has no quote, and a fixed parameter."""
    model = bt.models.get("vasicek", errors="diagonal")
    panel = ragged_panel(model.at(**TRUTH["vasicek"], error_sd=5e-4), 20, (1, 3, 10))
    return quiet_fit(model, panel, {"risk_price": -0.3}, draws=200, tune=200, retries=0)


def test_summary_and_traces_show_the_free_parameters_alone(ragged):
    matplotlib.use("agg")
    own = ragged.summary().drop("risk_price")
    table = az.summary(ragged.to_arviz(), round_to="none")
    np.testing.assert_allclose(table.loc[own.index, "mean"], own["mean"])
    panels = [ax for ax in az.plot_trace(ragged.to_arviz()).viz["figure"].item().axes if ax.lines]
    assert len(table) == len(panels) == len(own)
    assert ragged.idata["posterior"]["state"].shape == (2, 200, 20, 1)


def test_loo_skips_a_date_without_quotes(ragged):
    for tree in (ragged.idata, ragged.to_arviz()):
        found = az.loo(tree)
        assert found.n_data_points == np.isfinite(ragged.panel.values).any(axis=1).sum() < 20
        assert found.elpd == pytest.approx(ragged.loo().elpd, abs=0.2)


def test_a_file_with_zeros_for_an_empty_date_gives_loo(ragged, tmp_path):
    """As the first release wrote it."""
    tree = ragged.idata.copy()
    tree["log_likelihood"] = tree["log_likelihood"].to_dataset().reindex(date=ragged.panel.dates, fill_value=0)
    tree.to_netcdf(tmp_path / "old.nc", engine="h5netcdf")
    assert az.loo(bt.load(tmp_path / "old.nc").idata).elpd == az.loo(ragged.idata).elpd


def test_power_scaling_refuses_the_terms_of_loo(ragged, tmp_path):
    ragged.save(tmp_path / "fit.nc")
    old = bt.load(RELEASED / "integrated.nc")
    for tree in (ragged.idata, ragged.to_arviz(), az.from_netcdf(tmp_path / "fit.nc"), old.idata):
        with pytest.raises(ValueError, match="to_arviz"):
            az.psense_summary(tree, var_names="kappa")


def test_power_scaling_agrees_with_a_dense_gaussian_likelihood(ragged):
    tree, seen = ragged.to_arviz(likelihood="joint", draws=100), np.isfinite(ragged.panel.values).ravel()
    draws, dense = tree["posterior"].to_dataset(), np.empty((2, 50))
    for chain, draw in np.ndindex(dense.shape):
        values = {name: value.values for name, value in draws.isel(chain=chain, draw=draw).items()}
        mean, covariance, _ = dense_gaussian(ragged.model.at(**values, risk_price=-0.3), ragged.panel)
        law = multivariate_normal(mean[seen], covariance[np.ix_(seen, seen)])
        dense[chain, draw] = law.logpdf(ragged.panel.values.ravel()[seen])
    np.testing.assert_allclose(tree["log_likelihood"]["quotes"], dense, atol=1e-5)
    found = az.psense_summary(tree)
    tree["log_likelihood"] = xr.Dataset({"quotes": tree["log_likelihood"]["quotes"].copy(data=dense)})
    np.testing.assert_allclose(found["likelihood"], az.psense_summary(tree)["likelihood"], atol=1e-3)


def test_a_quasi_likelihood_says_so():
    with pytest.warns(UserWarning, match="quasi-likelihood"):
        bt.load(RELEASED / "square-root.nc").to_arviz(likelihood="joint")


def test_replicates_are_the_curves_plus_errors_of_the_drawn_size(ragged):
    matplotlib.use("agg")
    tree = ragged.to_arviz(likelihood="joint", predictive=True, draws=300)
    quotes = tree["posterior_predictive"]["quotes"]
    assert (quotes.isnull() == tree["observed_data"]["quotes"].isnull()).all()
    curves = ragged.curve([1, 3, 10], date="all").sel(draw=quotes["draw"])
    errors = (quotes - curves.values) / tree["posterior"]["error_sd"]
    assert float(errors.mean()) == pytest.approx(0, abs=0.03) and float(errors.std()) == pytest.approx(1, abs=0.03)
    assert (
        az.plot_ppc_dist(ragged.to_arviz(predictive=True, draws=100), num_samples=5).viz["figure"].item().axes[0].lines
    )


@pytest.mark.parametrize("errors", ["diagonal", "ar1"])
def test_loo_pit_agrees_with_a_dense_gaussian(errors):
    """With all but one parameter known, and that one held by its prior."""
    known = TRUTH["vasicek"] | {"error_sd": 2e-3} | ({"error_rho": 0.8} if errors == "ar1" else {})
    model = bt.models.get("vasicek", errors=errors)
    panel = ragged_panel(model.at(**known), 30, (1, 3, 10))
    fit = quiet_fit(model, panel, known | {"theta": {"dist": "Normal", "mu": 0.04, "sigma": 1e-5}}, draws=2000)
    tree = fit.to_arviz(predictive=True)
    mean, covariance, _ = dense_gaussian(model.at(**known), panel)
    quotes, date_of = panel.values.ravel(), np.repeat(np.arange(30), 3)
    exact = np.full(90, np.nan)
    for cell in np.flatnonzero(np.isfinite(quotes)):
        others = np.isfinite(quotes) & (date_of != date_of[cell])
        gain = np.linalg.solve(covariance[np.ix_(others, others)], covariance[others, cell])
        sd = np.sqrt(covariance[cell, cell] - gain @ covariance[others, cell])
        exact[cell] = norm.cdf(quotes[cell], mean[cell] + gain @ (quotes - mean)[others], sd)
    found = az.loo_pit(tree)["quotes"].values.ravel()
    np.testing.assert_array_equal(np.isnan(found), np.isnan(exact))
    assert np.nanmean(np.abs(found - exact)) < 0.02
    assert az.loo(tree, var_name="dates").elpd == pytest.approx(fit.loo().elpd, abs=1)


@pytest.mark.parametrize(("name", "errors"), [("afns", "diagonal"), ("afns", "persistent"), ("cir1", "persistent")])
def test_loo_pit_is_uniform_on_the_models_own_panel(name, errors):
    model = bt.models.get(name, errors=errors)
    known = model.at(**TRUTH[name], error_sd=1e-3, **({"error_rho": 0.8} if errors == "persistent" else {}))
    fit = quiet_fit(model, known.simulate_panel(150, [0.25, 1, 3, 5, 10], seed=1), draws=300)
    pit = az.loo_pit(fit.to_arviz(predictive=True))["quotes"].values
    assert min(kstest(column, "uniform").pvalue for column in pit.T) > 0.01
    assert pit.std() == pytest.approx(12**-0.5, rel=0.07)


def test_bad_arguments_name_their_mend(ragged, monkeypatch):
    monkeypatch.setattr("bayesterm.fit.methods.arviz._MOST_REPLICATED", 6000)
    for arguments, words in [({"likelihood": "all"}, "joint"), ({"draws": 0}, "draws"), ({"predictive": True}, "=100")]:
        with pytest.raises(bt.SettingError, match=words):
            ragged.to_arviz(**arguments)
    assert ragged.to_arviz(predictive=True, draws=100)["posterior_predictive"].sizes["draw"] == 50
