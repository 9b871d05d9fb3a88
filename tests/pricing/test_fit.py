"""Prices from a fit, in Python, on the command line and in the report."""

import io
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bayesterm as bt
from bayesterm.cli import main
from bayesterm.cli.price import parse
from bayesterm.data.columns import Column
from bayesterm.evaluation.options import formula_warnings, regression
from bayesterm.report.figures.prices import prices_section

MODEL = bt.models.get("vasicek")
TRUTH = {"kappa": 0.2, "theta": 0.05, "sigma": 0.01, "risk_price": -0.1}
COLUMNS = [Column("zero", t) for t in (1, 5, 10)] + [Column("cap", t, quote="normal_vol") for t in (2, 5)]
PANEL = MODEL.at(**TRUTH, error_sd=[1e-3] * 3 + [1e-4] * 2).simulate_panel(48, COLUMNS, seed=1)
OPTIONS = [bt.Cap(5, 0.05), bt.Swaption(2, 10), bt.ZeroBond(10)]


def quick_fit(panel):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bt.ConvergenceWarning)
        return MODEL.fit(panel, draws=300, tune=200, chains=2, starts=2, retries=0, seed=1, progress=False)


@pytest.fixture(scope="module")
def fit():
    return quick_fit(PANEL.select(PANEL.labels[:3]))


@pytest.fixture(scope="module")
def path(fit, tmp_path_factory):
    fit.save(path := tmp_path_factory.mktemp("fit") / "fit.nc")
    return str(path)


def test_a_draw_prices_with_its_own_parameters_and_state(fit):
    prices = fit.price(OPTIONS, "2001-06", matched=False)
    draw = fit.idata["posterior"].to_dataset().sel(chain=1, draw=150, date="2001-06-30")
    fixed = MODEL.at(**{name: draw[name].values for name in TRUTH})
    assert prices.dims == ("chain", "draw", "instrument")
    assert prices.sel(chain=1, draw=150).values == pytest.approx(fixed.price(OPTIONS, draw["state"].values))
    along = fit.price(OPTIONS, "all", draws=4, matched=False).sel(date="2001-06-30")
    assert along.values == pytest.approx(prices.sel(draw=along["draw"]).values)
    slopes = fit.sensitivities(OPTIONS, "2001-06", draws=4, matched=False).sel(chain=1, draw=150)
    assert slopes.values == pytest.approx(fixed.sensitivities(OPTIONS, draw["state"].values))


def test_a_simulation_reports_its_error(fit):
    simulated = fit.price(OPTIONS, draws=4, method="simulation")
    assert (abs(simulated - fit.price(OPTIONS, draws=4)) <= 5 * simulated["std_error"]).all()
    assert (simulated["std_error"][..., :2] > 0).all()


def test_a_book_of_cap_less_floor_is_a_swap(fit):
    options = fit.book({bt.Cap(2, 0.05, 2): 100, bt.Floor(2, 0.05, 2): -100})
    swap = fit.book([(bt.ZeroBond(0.5), 102.5), (bt.Bond(2, 0.05), -100)])
    assert options.values == pytest.approx(swap.values)


def test_the_variance_split(fit):
    table = fit.price_variance(OPTIONS, matched=False)
    assert table["parameters"].iloc[1] > 0.95 and table["state"].iloc[2] > 0.5
    # Given the parameters the last state's variance is the Kalman filter's.
    draws = fit.idata["posterior"].to_dataset().mean(("chain", "draw"))
    kappa, sigma, errors = draws["kappa"].item(), draws["sigma"].item(), draws["error_sd"].values
    loadings, variance = -np.expm1(-kappa * np.array([1, 5, 10])) / (kappa * np.array([1, 5, 10])), 1.0
    for _ in range(20):
        variance = 1 / (1 / (np.exp(-kappa / 6) * variance + sigma**2 / 12) + ((loadings / errors) ** 2).sum())
    mean, sd, _, share = table.iloc[2]
    assert share * sd**2 == pytest.approx((10 * loadings[2] * mean) ** 2 * variance, rel=0.25)


def test_options_that_were_not_fitted(fit):
    table = fit.option_errors(PANEL, draws=600)
    prices = fit.price(bt.Cap(5), "all", "normal_vol", matched=False).squeeze().values.reshape(600, -1)
    lower, upper = np.quantile(prices, [0.05, 0.95], axis=0)
    market, row = PANEL.values[:, 4], table.loc["cap 5Y"]
    assert row["mae"] == pytest.approx(abs(prices.mean(axis=0) - market).mean(), rel=1e-4)
    assert row["coverage"] == np.mean((lower <= market) & (market <= upper))
    assert not row["fitted"] and row["approximation"] < 1e-8
    with pytest.raises(bt.DataError, match="cap or swaption"):
        fit.option_errors()


def test_the_regression_is_newey_and_wests():
    slope, errors = np.random.default_rng(0).normal(size=(2, 100)).cumsum(axis=1)
    peer = sm.OLS(errors, sm.add_constant(slope)).fit(cov_type="HAC", cov_kwds={"maxlags": 10})
    assert list(regression(errors, slope).values()) == pytest.approx([*peer.params, peer.bse[1], peer.pvalues[1]])


def test_a_joint_fit_narrows_the_volatility(fit):
    joint = quick_fit(PANEL)
    alone, together = (f.idata["posterior"]["sigma"].values for f in (fit, joint))
    assert together.std() < alone.std() / 5 and abs(together.mean() - TRUTH["sigma"]) < 4 * together.std()
    table = joint.option_errors()
    assert table["fitted"].all() and table["coverage"].between(0.75, 1).all()
    posterior = joint._posterior
    exacting = replace(posterior, values={**posterior.values, "error_sd": posterior.values["error_sd"] * 1e-14})
    assert not formula_warnings(posterior) and "times that column's error_sd" in formula_warnings(exacting)[0]
    page = "".join(prices_section(joint._subject).pieces)
    assert "swaption 2Yx10Y" in page and "The fitted options" in page


@pytest.mark.parametrize(
    ("text", "instrument"),
    [
        ("cap:5Y", bt.Cap(5)),
        ("Floor:18M@-0.5%,frequency=2", bt.Floor(1.5, -0.005, 2)),
        ("receiver:3Mx10Y@atm-50bp", bt.Swaption(0.25, 10, "atm-50bp", payer=False)),
        ("put:1Yx5Y@0.85", bt.BondOption(1, 5, 0.85, call=False)),
        ("bond:10Y@450bp", bt.Bond(10, 0.045)),
    ],
)
def test_instruments_in_words(text, instrument):
    assert parse(text) == (instrument, None)


@pytest.mark.parametrize(
    "text",
    ["cap", "cup:5Y", "cap:1Yx5Y", "swaption:5Y", "bond:5Y", "zero:5Y@3%", "cap:5Y@3%,strike=4%", "cap:5Y,notional=x"],
)
def test_unreadable_instruments(text, path, capsys):
    assert main(["price", path, text]) == 2
    assert "Write" in capsys.readouterr().err


def test_the_command(fit, path, tmp_path, capsys):
    def run(*arguments):
        assert main(["price", path, *arguments, "--format", "csv"]) == 0
        return pd.read_csv(io.StringIO(capsys.readouterr().out))

    expected = fit.price(OPTIONS).mean(("chain", "draw")).values
    assert run("cap:5Y@5%", "swaption:2Yx10Y", "zero:10Y")["mean"].tolist() == pytest.approx(expected)
    book = run("cap:5Y@5%,notional=1e6", "zero:10Y,notional=-10")
    assert book["mean"].iloc[-1] == pytest.approx(1e6 * expected[0] - 10 * expected[2])
    assert len(run("cap:2Y", "--date", "all", "--draws", "10")) == len(PANEL)
    assert (
        run("zero:10Y", "--sensitivities")["mean"].item()
        < 0
        < run("zero:10Y", "--split", "--no-matched")["state"].item()
    )
    quotes = tmp_path / "caps.csv"
    (1e4 * PANEL.to_frame().iloc[:, 3:]).set_axis(["2Y", "5Y"], axis=1).to_csv(quotes)
    errors = run("--market", str(quotes), "--kind", "cap", "--quote", "normal_vol", "--unit", "bp")
    assert errors["mae"].tolist() == pytest.approx(fit.option_errors(PANEL)["mae"].tolist())
    assert main(["price", path]) == 0 and "swaption 3Mx10Y" in capsys.readouterr().out
