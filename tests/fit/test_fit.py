"""A fit from end to end: its draws, priors, results and refusals."""

import os
import signal

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayesterm as bt
from bayesterm.evaluation import loo
from bayesterm.inference import posterior
from bayesterm.inference.sampler import memory, nuts
from tests.support import QUICK, TRUTH

pytestmark = pytest.mark.filterwarnings("ignore::bayesterm.errors.ConvergenceWarning", "ignore:Pareto k")


def test_the_default_errors_find_the_truth_and_no_persistence(fit):
    assert fit.diagnostics.converged and fit.diagnostics.credible and not fit.diagnostics.warnings
    table = fit.summary()
    truth = np.concatenate([*map(np.ravel, TRUTH["afns"].values()), [5e-4] * 6, [0]])
    assert (np.abs(table["mean"] - truth) < 3.5 * table["sd"]).all()


def test_a_fit_converges_around_the_truth(panel):
    fit = bt.models.AFNS(errors="diagonal").fit(panel, seed=1, starts=3)
    assert fit.diagnostics.converged and not fit.diagnostics.warnings
    table = fit.summary()
    truth = np.concatenate([*map(np.ravel, TRUTH["afns"].values()), [5e-4] * 6])
    assert (np.abs(table["mean"] - truth) < 3.5 * table["sd"]).all()
    assert fit.diagnostics.max_rhat == pytest.approx(table["r_hat"].max())
    assert fit.idata["posterior"]["state"].dims == ("chain", "draw", "date", "factor")
    assert fit.idata["log_likelihood"]["quotes"].shape == (4, 1000, 60)
    assert "Converged" in repr(fit) and "kappa[level]" in fit._repr_html_()


def test_the_posterior_is_that_of_a_fine_grid():
    model, known = bt.models.Vasicek(errors="diagonal"), {"kappa": 0.2, "theta": 0.04, "error_sd": 1e-3}
    panel = model.at(**TRUTH["vasicek"], error_sd=1e-3).simulate_panel(12, [1, 5], 1)
    draws = model.fit(panel, known | {"risk_price": -0.3}, seed=1, starts=2).idata["posterior"]["sigma"].values.ravel()
    space, grid = model._space(panel), np.quantile(draws, 0.5) + np.linspace(-7, 7, 300) * draws.std()
    model_draws = posterior.ModelDraws(space.dynamics, space.symbols, {"sigma": grid})
    values = model.at(**known, risk_price=-0.3, sigma=1)._values(space)
    model_draws.values.update({n: np.repeat(v[None], 300, 0) for n, v in values.items() if n != "sigma"})
    log_density = model_draws.evaluate([space.loglik])[0] + stats.lognorm(1, scale=0.012).logpdf(grid)
    mass = np.exp(log_density - log_density.max())
    cumulative = (np.cumsum(mass) - mass / 2) / mass.sum()
    assert stats.kstest(draws[::4], lambda x: np.interp(x, grid, cumulative)).pvalue > 0.01


def test_curves_use_each_draws_own_parameters_and_state(fit):
    draw = fit.idata["posterior"].isel(chain=2, draw=7)
    fixed = fit.model.at(**{name: draw[name].values for name in TRUTH["afns"]})
    for date, index in ((None, -1), ("2001-03", 14), ("2001-04-15", 14)):
        found = fit.curve(["2Y", 10], "swap", date, matched=False)
        np.testing.assert_allclose(found[2, 7], fixed.curve([2, 10], draw["state"][index], "swap"), rtol=1e-12)
    assert found.dims == ("chain", "draw", "maturity")
    assert (
        np.abs(fit.curve(5, date="all", matched=False).mean(("chain", "draw"))[:, 0] - fit.panel.values[:, 3]).max()
        < 20e-4
    )
    with pytest.raises(bt.BayestermError, match="use fit.forecast"):
        fit.curve(5, date="2030")


def test_the_same_seed_gives_the_same_draws_on_any_number_of_threads(panel, monkeypatch):
    def draws(threads, seed):
        monkeypatch.setenv("BAYESTERM_THREADS", threads)
        return bt.models.Vasicek().fit(panel, **QUICK | {"seed": seed}).idata["posterior"].to_dataset()

    assert draws("1", 1).identical(draws("2", 1))
    assert not draws("1", 1).identical(draws("1", 2))


def test_priors_in_each_form(panel):
    priors = {
        "decay": 0.73,
        "kappa": pm.Uniform.dist(0.3, 0.5),
        "theta": {"dist": "Normal", "mu": [0.06, -0.02, 0], "sigma": 1e-4},
        "sigma": pm.Truncated.dist(pm.Gamma.dist(2, 100), upper=0.015),
        "error_sd": pm.HalfNormal.dist(0.002),
    }
    fit = bt.models.DNS().fit(panel, priors, **QUICK)
    for group in ("posterior", "prior"):
        draws = fit.idata[group]
        assert (draws["decay"] == 0.73).all() and (np.abs(draws["kappa"] - 0.4) < 0.1).all()
        assert (np.abs(draws["theta"] - [0.06, -0.02, 0]) < 6e-4).all() and (draws["sigma"] < 0.015).all()
    assert np.isnan(fit.summary().loc["decay", "r_hat"])


def test_a_short_run_says_that_it_has_not_converged(panel):
    with pytest.warns(bt.ConvergenceWarning, match="400 are needed"):
        assert not bt.models.Vasicek().fit(panel, **QUICK).diagnostics.converged


def test_persistent_errors_are_named_with_their_mend():
    panel = (
        bt.models.Vasicek(errors="ar1")
        .at(**TRUTH["vasicek"], error_sd=1e-3, error_rho=0.9)
        .simulate_panel(150, [1, 3, 9], 1)
    )
    assert 'errors="ar1"' in repr(bt.models.Vasicek(errors="diagonal").fit(panel, **QUICK).diagnostics)
    right = bt.models.Vasicek(errors="ar1").fit(panel, **QUICK)
    assert "ar1" not in repr(right.diagnostics)
    assert float(right.idata["posterior"]["error_rho"].mean()) == pytest.approx(0.9, abs=0.1)


@pytest.mark.parametrize(
    ("dates", "states", "progress", "told"),
    [
        (3000, "sampled", True, True),
        (3000, "sampled", False, False),
        (3000, "auto", True, False),
        (500, "sampled", True, False),
    ],
)
def test_a_long_wait_is_announced_before_it_begins(dates, states, progress, told, monkeypatch, capsys):
    def stop(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("bayesterm.inference.sampler.sampling.sample", stop)
    rates = 0.04 + 1e-4 * np.random.default_rng(0).normal(size=(dates, 2)).cumsum(axis=0)
    frame = pd.DataFrame(rates, pd.bdate_range("2000-01-03", periods=dates), ["2Y", "10Y"])
    with pytest.raises(KeyboardInterrupt):
        bt.models.Vasicek().fit(bt.Panel.from_frame(frame, "par", "decimal"), states=states, progress=progress)
    assert ("dates must be sampled" in capsys.readouterr().err) == told


def test_an_interrupt_keeps_the_draws_made_so_far(panel, monkeypatch):
    run, calls = nuts.run, iter(range(10**9))

    def interrupting(make_objective, *arguments, **options):
        def make():
            objective = make_objective()

            def counted(point):
                if next(calls) == 4000:
                    os.kill(os.getpid(), signal.SIGINT)
                return objective(point)

            return counted

        return run(make, *arguments, **options)

    monkeypatch.setattr(nuts, "run", interrupting)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
    try:
        fit = bt.models.Vasicek().fit(panel, **QUICK | {"draws": 50_000})
    finally:
        signal.signal(signal.SIGINT, handler)
    assert 50 < fit.idata["posterior"].sizes["draw"] < 50_000
    assert "interrupted" in fit.diagnostics.warnings[0]


def test_thinned_states_are_drawn_again_when_needed(panel, monkeypatch):
    whole = bt.models.Vasicek().fit(panel, **QUICK)
    monkeypatch.setattr("bayesterm.inference.statespace.treatment.STORED_CELLS", 2000)
    thinned = bt.models.Vasicek().fit(panel, **QUICK)
    assert thinned.idata["posterior"].sizes["date"] == 10 and "10 of the 60 dates" in repr(thinned)
    np.testing.assert_array_equal(thinned.curve(5, date="all"), whole.curve(5, date="all"))


def test_sampled_states_give_the_same_posterior_and_loo(fit, panel):
    sampled = fit.model.fit(panel, seed=2, starts=3, states="sampled")
    a, b = fit.summary(), sampled.summary()
    assert sampled.diagnostics.converged
    assert (np.abs(a["mean"] - b["mean"]) < 4 * a["sd"] * np.sqrt(1 / a["ess_bulk"] + 1 / b["ess_bulk"])).all()
    np.testing.assert_allclose(b["sd"], a["sd"], rtol=0.15)
    assert sampled.loo().elpd == pytest.approx(fit.loo().elpd, abs=1.5)


def test_compare_ranks_fits_of_the_same_data_and_refuses_others(fit, panel):
    poor = bt.models.Vasicek().fit(panel, **QUICK)
    table = bt.compare({"vasicek": poor, "afns": fit})
    assert list(table.index) == ["afns", "vasicek"]
    assert table.loc["vasicek", "elpd_diff"] == pytest.approx(poor.loo().elpd - fit.loo().elpd)
    changed = bt.Panel(panel.dates, panel.values + 1e-4 * np.eye(60, 6), panel.columns)
    for other, words in (
        (panel.head(50), "different dates"),
        (panel.select([1, 5]), "only one has"),
        (changed, "differs"),
    ):
        with pytest.raises(bt.DataError, match=words):
            bt.compare({"a": fit, "b": bt.models.Vasicek().fit(other, **QUICK)})


def test_the_plain_pymc_model_has_the_same_density(panel):
    model = bt.models.DNS().build(panel.head(20), {"decay": 0.5})
    point = model.initial_point()
    names = ["theta", "kappa", "sigma", "error_sd", "error_rho"]
    graphs = [*model.replace_rvs_by_values([model[name] for name in names]), model.observedlogp]
    *values, loglik = model.compile_fn(graphs, inputs=model.value_vars, on_unused_input="ignore", mode="FAST_COMPILE")(
        point
    )
    assert loglik == pytest.approx(
        bt.models.DNS().at(decay=0.5, **dict(zip(names, values, strict=True))).loglik(panel.head(20))
    )
    assert np.isfinite(model.compile_dlogp(mode="FAST_COMPILE")(point)).all()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"priors": {"lambda": 0.7}}, "Choose from: decay, theta"),
        ({"priors": {"decay": -1}}, "must be positive"),
        ({"priors": {"decay": {"dist": "Gauss"}}}, "Choose from: Beta"),
        ({"priors": {"decay": {"dist": "Normal", "sd": 1}}}, "argument in the prior of decay named 'sd'"),
        ({"priors": {"kappa": {"dist": "Uniform", "lower": -2, "upper": -1}}}, "leaves no value"),
        ({"draws": 0}, "draws must be"),
        ({"target_accept": 90}, "between 0 and 1"),
        ({"states": "filtered"}, "Choose from: auto"),
    ],
)
def test_bad_settings(panel, arguments, words):
    with pytest.raises(bt.BayestermError, match=words):
        bt.models.AFNS().fit(panel, **arguments)


def test_a_warning_names_the_fit_and_points_at_the_users_line(fit, monkeypatch):
    monkeypatch.setattr(loo, "unreliable_text", lambda _: "Pareto k is high.")
    with pytest.warns(UserWarning, match="Pareto k") as caught:
        bt.compare({"one": fit, "two": fit})
    assert [(str(w.message)[-6:], w.filename) for w in caught] == [("'one'.", __file__), ("'two'.", __file__)]


def test_bad_data(panel, monkeypatch):
    blank = bt.Panel(panel.dates, panel.values * [1, np.nan, 1, 1, 1, 1], panel.columns)
    for data, words in ((panel.to_frame(), "from_frame"), (panel.head(2), "three dates"), (blank, "quote for 1Y")):
        with pytest.raises(bt.DataError, match=words):
            bt.models.AFNS().fit(data)
    monkeypatch.setattr(memory, "available", lambda: 2e9)
    with pytest.raises(bt.BayestermError, match="GB. Resample"):
        bt.models.AFNS().fit(panel, draws=10**6)


def test_thinning_loses_no_divergence():
    statistics = {"diverging": np.array([[False, True, False, False, False]]), "n_steps": np.full((1, 5), 7)}
    thinned = nuts.Run(np.arange(5.0).reshape(1, 5, 1), statistics, False).thinned(3)
    assert (thinned.points.ravel().tolist(), thinned.statistics["diverging"].tolist()) == ([0, 3], [[True, False]])
