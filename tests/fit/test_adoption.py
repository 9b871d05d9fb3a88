"""The user's own `pm.sample` of a built model, and the fit that is adopted from it."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import bayesterm as bt
from bayesterm.fit import fitting
from tests.support import TRUTH, quiet_fit

pytestmark = pytest.mark.filterwarnings("ignore:Pareto k", "ignore::bayesterm.CredibilityWarning")
PRIORS = {"theta": pm.Normal.dist(0.05, 0.02), "error_sd": pm.LogNormal.dist(-7.5, 0.5), "risk_price": -0.08}
PRIORS_OF = {"vasicek": PRIORS, "cir1": PRIORS | {"shift": -0.02}}
VASICEK = bt.models.get("vasicek", errors="diagonal")


def simulated(name):
    return bt.models.get(name).at(**TRUTH[name], error_sd=5e-4).simulate_panel(40, [0.5, 2, 10], seed=3)


def sampled(name):
    """(model, panel, built model, its draws) at PyMC's defaults."""
    model, panel = bt.models.get(name, errors="diagonal"), simulated(name)
    with model.build(panel, PRIORS_OF[name]) as built:
        return model, panel, built, pm.sample(chains=2, random_seed=1, quiet=True)


@pytest.fixture(scope="module")
def integrated():
    return sampled("vasicek")


@pytest.fixture(scope="module")
def with_states():
    return sampled("cir1")


@pytest.fixture(scope="module")
def extended(integrated):
    """With a noisy observation of theta that has a bias of its own: together, a standard deviation of 0.005."""
    with integrated[2].copy() as built:
        bias = pm.Normal("bias", 0, 0.003)
        pm.Normal("survey", built["theta"] + bias, 0.004, observed=0.045)
        return pm.sample(chains=2, random_seed=1, quiet=True)


def assert_same_mean(one, other):
    ess = [float(pm.stats.ess(draws.values.reshape(*draws.shape[:2]))) for draws in (one, other)]
    assert abs(one.mean() - other.mean()) < 4 * np.sqrt(one.var() / ess[0] + other.var() / ess[1])
    assert float(one.std() / other.std()) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("case", ["integrated", "with_states"])
def test_an_adopted_fit_agrees_with_fit(case, request, tmp_path):
    model, panel, _, idata = request.getfixturevalue(case)
    adopted, own = model.adopt(idata, panel), quiet_fit(model, panel, PRIORS_OF[model.name])
    assert adopted.diagnostics.converged and adopted.diagnostics.credible == own.diagnostics.credible
    assert (adopted.model, adopted._description["priors"]) == (own.model, own._description["priors"])
    assert adopted.model.errors == "diagonal" and not adopted._description["extended"]
    for name in ("kappa", "theta", "sigma"):
        assert_same_mean(*(fit.idata["posterior"][name].squeeze() for fit in (adopted, own)))
        assert_same_mean(*(fit.idata["log_prior"][name] for fit in (adopted, own)))
    assert_same_mean(*(fit.idata["posterior"]["state"].isel(date=7, factor=0) for fit in (adopted, own)))
    assert_same_mean(*(fit.price(bt.Cap(2, 0.05)).squeeze() for fit in (adopted, own)))
    assert adopted.loo().elpd == pytest.approx(own.loo().elpd, abs=1)
    for group in own.idata.children:
        assert set(adopted.idata[group].data_vars) == set(own.idata[group].data_vars)
    adopted.save(tmp_path / "fit.nc", whole=False)
    assert bt.load(tmp_path / "fit.nc").idata.identical(adopted.idata)


def test_an_extension_moves_the_posterior_as_reweighting_does(integrated, extended):
    model, panel, _, idata = integrated
    fit, theta = model.adopt(extended, panel), idata["posterior"]["theta"].values
    weights = np.exp(-(((theta - 0.045) / 0.005) ** 2) / 2)
    mean = np.average(theta, weights=weights)
    found = fit.summary().loc["theta"]
    assert found["mean"] == pytest.approx(mean, abs=0.15 * found["sd"])
    assert found["sd"] == pytest.approx(np.average((theta - mean) ** 2, weights=weights) ** 0.5, rel=0.15)


def test_an_extended_fit_says_so_and_refuses_refits(integrated, extended, tmp_path):
    model, panel, _, _ = integrated
    model.adopt(extended, panel).save(tmp_path / "fit.nc")
    fit = bt.load(tmp_path / "fit.nc")
    assert "was extended" in repr(fit)
    for refit in (fit.lfo, lambda: fit.loo(refit=panel.dates[3])):
        with pytest.raises(bt.SettingError, match="leave your additions out"):
            refit()


def test_the_verdict_covers_the_users_variables(integrated, extended):
    stuck = extended.copy(deep=True)
    stuck["posterior"]["bias"].values[0] += 0.1
    with pytest.warns(bt.ConvergenceWarning, match="R-hat is .* for bias"):
        assert not integrated[0].adopt(stuck, integrated[1]).diagnostics.converged


def test_draws_survive_a_file_and_a_selection(integrated, tmp_path):
    model, panel, _, idata = integrated
    idata.to_netcdf(tmp_path / "draws.nc", engine="h5netcdf")
    with xr.open_datatree(tmp_path / "draws.nc", engine="h5netcdf") as opened:
        fit = model.adopt(opened.isel(draw=slice(200, None)), panel)
    np.testing.assert_array_equal(fit.idata["posterior"]["kappa"], idata["posterior"]["kappa"][:, 200:])


@pytest.mark.filterwarnings("ignore::bayesterm.ConvergenceWarning")
def test_pymcs_own_sampler_in_two_processes(with_states):
    model, panel, built, idata = with_states
    options = {"draws": 40, "tune": 60, "chains": 2, "cores": 2, "random_seed": 1, "quiet": True}
    own = pm.sample(model=built, nuts_sampler="pymc", compute_convergence_checks=False, **options)
    fit, sigma = model.adopt(own, panel), idata["posterior"]["sigma"]
    assert not fit._description["extended"] and not fit.diagnostics.converged
    assert abs(fit.idata["posterior"]["sigma"].mean() - sigma.mean()) < sigma.std()


def test_a_pickled_model_has_the_same_density(with_states):
    import cloudpickle

    built, rng = with_states[2], np.random.default_rng(0)
    point = {name: rng.standard_normal(value.shape) for name, value in built.initial_point().items()}
    models = built, pickle.loads(cloudpickle.dumps(built))
    ours, theirs = (model.compile_logp(mode="FAST_COMPILE")(point) for model in models)
    assert np.isfinite(ours) and theirs == pytest.approx(ours, abs=1e-8)


@pytest.mark.filterwarnings("ignore::bayesterm.ConvergenceWarning")
def test_draws_that_the_first_release_saved():
    """Its build of cir1, with an observation added. Its draws hold their log priors, which are now computed."""
    panel = bt.datasets.load("mcculloch-kwon").between("1989", "1990").select(["1Y", "5Y"])
    with xr.open_datatree(Path(__file__).parent / "draws-of-release.nc", engine="h5netcdf") as idata:
        fit, draws = bt.models.get("cir1").adopt(idata, panel), idata["posterior"].load()
    assert fit._description["extended"]
    np.testing.assert_array_equal(fit.idata["posterior"]["state"], draws["state"])
    for name in draws["parameter"].values:
        np.testing.assert_allclose(fit.idata["log_prior"][name], draws["log_prior"].sel(parameter=name))


def test_draws_of_something_else_are_refused(integrated):
    model, panel, _, idata = integrated
    moved = panel.values.copy()
    moved[3, 1] += 1e-4
    other_kind = tuple(replace(column, compounding=1) for column in panel.columns)
    for other in (panel.head(30), bt.Panel(panel.dates, moved, panel.columns), replace(panel, columns=other_kind)):
        with pytest.raises(bt.DataError, match="another panel"):
            model.adopt(idata, other)
    for other in (bt.models.get("cir1"), bt.models.get("vasicek", errors="ar1")):
        with pytest.raises(bt.SettingError, match="are draws of vasicek"):
            other.adopt(idata, panel)
    fewer = idata.copy()
    fewer["posterior"] = idata["posterior"].to_dataset().drop_vars("kappa")
    for draws, words in (
        (panel, "what pm.sample returns"),
        (idata.drop_nodes("constant_data"), "which model"),
        (idata.drop_nodes("sample_stats"), "by NUTS"),
        (fewer, "no kappa"),
    ):
        with pytest.raises(bt.SettingError, match=words):
            model.adopt(draws, panel)


@pytest.mark.filterwarnings("ignore::bayesterm.ConvergenceWarning")
def test_a_prior_that_no_file_can_hold(monkeypatch):
    panel, priors = simulated("vasicek"), PRIORS | {"theta": pm.Gumbel.dist(0.04, 0.01)}
    idata = pm.sample(20, tune=20, chains=2, model=VASICEK.build(panel, priors), random_seed=1, quiet=True)
    theta = VASICEK.adopt(idata, panel).idata["prior"]["theta"]
    assert float(theta.mean()) == pytest.approx(0.04 + 0.01 * np.euler_gamma, abs=0.002)
    monkeypatch.setattr(fitting, "_CUSTOM_PRIORS", {})
    with pytest.raises(bt.SettingError, match="call build again"):
        VASICEK.adopt(idata, panel)
