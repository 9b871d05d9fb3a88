from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import bayesterm as bt
from bayesterm.forecast.filtering import Particles, filter_after
from bayesterm.forecast.origin import Origin
from tests.support import TRUTH, dense_gaussian, quiet_fit, ragged_panel

pytestmark = pytest.mark.filterwarnings("ignore::bayesterm.errors.ConvergenceWarning")
ERRORS = {"diagonal": {}, "full": {"error_corr": 0.4}, "ar1": {"error_rho": [0.9, 0.5, 0.7, 0.8, 0.3]}}


def terms(onward, panel, first):
    return np.array([onward.step(panel.values[t], panel.steps[t - 1]) for t in range(first, len(panel))])


def dense_loglik(fixed, panel, dates):
    mean, covariance, _ = dense_gaussian(fixed, panel)
    seen = np.flatnonzero(np.isfinite(panel.values[:dates]))
    return stats.multivariate_normal(mean[seen], covariance[seen][:, seen]).logpdf(panel.values.ravel()[seen])


@pytest.mark.parametrize("errors", ["diagonal", "full"])
def test_kalmans_terms_are_those_of_the_dense_gaussian(errors):
    more = {"error_corr": 0.6 * np.eye(5) + 0.4} if errors == "full" else {}
    fixed = bt.models.get("afns-correlated", errors=errors).at(**TRUTH["afns-correlated"], error_sd=1e-3, **more)
    panel = ragged_panel(fixed)
    found = terms(filter_after(fixed._given(panel.head(3), 2, 0), None), panel, 3)
    np.testing.assert_allclose(found[:, 0], np.diff([dense_loglik(fixed, panel, t) for t in range(3, 15)]), atol=1e-6)


@pytest.mark.parametrize("errors", ["diagonal", "ar1"])
def test_the_particles_product_is_the_dense_gaussians_likelihood(errors):
    fixed = bt.models.get("afns", errors=errors).at(**TRUTH["afns"], error_sd=1e-3, **ERRORS[errors])
    whole = fixed.simulate_panel(12, [0.25, 1, 3, 10, 30], seed=4)
    values = whole.values.copy()
    values[7, 1] = values[9] = np.nan
    panel = replace(whole, values=values)
    onward = Particles(Origin.of(fixed._given(panel.head(6), 1500, 0)), np.random.default_rng(0), 16)
    estimate = logsumexp(terms(onward, panel, 6).sum(axis=0)) - np.log(1500)
    assert estimate == pytest.approx(dense_loglik(fixed, panel, 12) - dense_loglik(fixed, panel, 6), abs=0.1)


@pytest.mark.parametrize("df", [None, 4.0])
def test_the_particles_agree_with_quadrature_for_swaps_near_zero(df):
    kappa, theta, sigma, x, decay = 0.25, 0.03, 0.11, 0.001, np.exp(-0.25 / 12)
    errors = {"error_sd": 1e-3} | ({"error_df": df} if df else {})
    model = bt.models.get("cir1", errors="student" if df else "diagonal")
    fixed = model.at(**TRUTH["cir1"] | {"theta": theta, "sigma": sigma}, **errors)
    panel = fixed.simulate_panel(2, [1, 5], seed=1, kind="swap", state=[x])
    origin = replace(Origin.of(fixed._given(panel, 1000, 0)), states=np.full((1000, 1), x))
    found = logsumexp(terms(Particles(origin, np.random.default_rng(0), 16), panel, 1)) - np.log(1000)
    grid, scale = np.linspace(0, 0.02, 2001)[1:], sigma**2 * (1 - decay) / (4 * kappa)
    moves = stats.ncx2(4 * kappa * theta / sigma**2, x * decay / scale, scale=scale).logpdf(grid)
    quotes = origin.quotes(origin.model_draws.take([0]).values, grid[None, :, None])[0]
    misses = (stats.t(df, scale=1e-3) if df else stats.norm(scale=1e-3)).logpdf(panel.values[1] - quotes).sum(axis=1)
    assert found == pytest.approx(logsumexp(moves + misses) + np.log(1e-5), abs=0.03)


def test_an_update_agrees_with_a_refit_and_is_a_whole_fit(afns_fit, afns_panel, tmp_path):
    new, again = afns_fit.update(afns_panel), quiet_fit(afns_fit.model, afns_panel)
    a, b = new.summary(), again.summary()
    assert new.panel == afns_panel and (np.abs(a["mean"] - b["mean"]) < 0.3 * b["sd"]).all()
    curves = [fit.curve([1, 10], matched=False).values.reshape(-1, 2) for fit in (new, again)]
    assert (np.abs(curves[0].mean(0) - curves[1].mean(0)) < 0.25 * curves[1].std(0)).all()
    assert new.diagnostics.min_ess_bulk < afns_fit.diagnostics.min_ess_bulk
    new.save(tmp_path / "new.nc")
    loaded = bt.load(tmp_path / "new.nc")
    assert loaded.loo().n_data_points == 123 and "Updated without a refit" in repr(loaded)
    assert afns_fit.update(afns_panel.between("2010")).summary().equals(a)


def test_sampled_states_are_carried_on(cir_fit, cir_panel):
    new = cir_fit.update(cir_panel.head(61)).update(cir_panel)
    assert new.idata.posterior["state"].sizes["date"] == 62 and "from 2004-12-31 to 2005-02-28" in repr(new)
    fitted = new.curve([1, 3, 10], "swap", "all", matched=False).mean(("chain", "draw"))
    assert np.abs(fitted.values - cir_panel.values)[-3:].max() < 1.5e-3


def test_an_update_keeps_a_fits_divergences(afns_fit, afns_panel, tmp_path):
    afns_fit.save(tmp_path / "fit.nc")
    fit = bt.load(tmp_path / "fit.nc")
    fit.idata["sample_stats"]["diverging"].values[:] = True
    found = fit.update(afns_panel.head(121)).diagnostics
    assert found.divergences == fit.idata["sample_stats"]["diverging"].size


def test_a_break_in_the_data_makes_a_refit_due(afns_fit, afns_panel):
    assert afns_fit.update(afns_panel.head(121)).diagnostics.converged
    later = afns_panel.between("2010")
    with pytest.warns(bt.ConvergenceWarning, match="A refit is due: the new dates' weights have Pareto k"):
        new = afns_fit.update(replace(later, values=later.values + [0, 0.01, 0, 0, 0, 0]))
    assert not new.diagnostics.converged


def test_an_update_refuses_what_is_not_later_dates(afns_fit, afns_panel):
    daily = bt.Panel(np.datetime64("2010-01-04") + np.arange(30), np.full((30, 6), 0.05), afns_panel.columns)
    swaps = bt.Panel.from_frame(afns_panel.to_frame(), "swap", "decimal")
    revised = replace(afns_panel, values=afns_panel.values + 1e-4)
    for panel, words in [
        (afns_fit.panel, "no date after"),
        (daily, "rhythm"),
        (swaps, "no column"),
        (revised, "again"),
    ]:
        with pytest.raises(bt.DataError, match=words):
            afns_fit.update(panel)


def test_leave_future_out_agrees_with_exact_refits():
    model = bt.models.get("vasicek")
    fit = quiet_fit(model, model.at(**TRUTH["vasicek"], error_sd=1e-3).simulate_panel(36, [1, 5, 10], seed=5), tune=200)
    quick, exact = fit.lfo(30), fit.lfo(30, exact=True)
    assert quick.n_refits < 2 and exact.n_refits == 5 and quick.n_data_points == 6 and 0 < quick.p < 5
    np.testing.assert_allclose(quick.elpd_i, exact.elpd_i, atol=0.15)
    assert quick.elpd == pytest.approx(exact.elpd, abs=0.3)


@pytest.mark.study
def test_leave_future_out_agrees_with_exact_refits_of_sampled_states():
    model = bt.models.get("cir1")
    panel = model.at(**TRUTH["cir1"], error_sd=1e-3, error_rho=0.6).simulate_panel(36, [1, 5, 10], seed=5, kind="swap")
    fit = quiet_fit(model, panel, draws=1000)
    quick, exact = fit.lfo(32), fit.lfo(32, exact=True)
    print(quick.n_refits, quick.elpd, exact.elpd, np.abs(quick.elpd_i - exact.elpd_i).max().item())
    assert fit._posterior.treatment.name == "sampled" and not (quick.warning or exact.warning)
    assert quick.n_refits < 2 and exact.n_refits == 3
    np.testing.assert_allclose(quick.elpd_i, exact.elpd_i, atol=0.15)


def test_compare_by_leave_future_out_prefers_the_true_model(afns_fit):
    rival = quiet_fit(bt.models.get("vasicek"), afns_fit.panel, draws=200, tune=150)
    table = bt.compare({"vasicek": rival, "afns": afns_fit}, method="lfo", start="2009-09", draws=300, tune=150)
    assert list(table.index) == ["afns", "vasicek"] and table["weight"].iloc[0] > 0.95


@pytest.mark.parametrize("arguments", [{"start": 3}, {"start": 2005}, {"threshold": 7}, {"drws": 5}])
def test_bad_options_are_refused_before_any_fit(afns_fit, arguments):
    with pytest.raises(bt.SettingError):
        afns_fit.lfo(**arguments)
