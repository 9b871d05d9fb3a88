"""Matching a day's caps and swaptions: against QuantLib's calibration, known volatilities and simulation."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesterm as bt
from bayesterm.pricing.matching.least_change import Changes
from bayesterm.pricing.options.instruments import quoted_option
from benchmarks import pricing as peer
from tests.dynamics.diffusion.cases import TABLE_2
from tests.models.square_root import sofr_like
from tests.pricing.cases import Case
from tests.pricing.matching.days import DATE, STATES, day, matched
from tests.pricing.test_quantlib import index_of
from tests.support import TRUTH

CAPS = [bt.Column("cap", years, quote="normal_vol", rate="compounded") for years in (1, 2, 3, 5, 7, 10)]
GRID = [bt.Column("swaption", tenor, expiry=expiry, quote="normal_vol") for expiry in (1, 5) for tenor in (2, 10)]
HUMP = np.array([86, 118, 124, 123, 119, 113]) / 1e4


def with_options(columns, quotes, rates=None):
    return (rates or day()).join(bt.Panel([DATE], np.array([quotes], float), tuple(columns)))


def quotes_of(today, columns):
    return [today.price(quoted_option(c), c.quote, **({"shift": c.shift} if c.shift else {})).item() for c in columns]


def test_vasicek_gets_the_parameters_of_quantlibs_calibrated_hull_and_white():
    """Only nearly, since QuantLib minimises the squared misses, and a large one here costs its size."""
    volatilities = np.array([108.3, 85.6, 97.0, 77.4]) / 1e4
    today = matched(quotes=with_options(GRID, volatilities))
    index = index_of(Case(today._match.model_draws, today._match.states[0]), 6)
    model, helpers = ql.HullWhite(curve := index.forwardingTermStructure(), 0.2, 0.012), []
    for column, volatility in zip(GRID, volatilities, strict=True):
        expiry, tenor = (ql.Period(int(years), ql.Years) for years in (column.expiry, column.maturity))
        leg = ql.Period(6, ql.Months), peer.CLOCK, peer.CLOCK, curve, ql.BlackCalibrationHelper.ImpliedVolError
        quote = ql.QuoteHandle(ql.SimpleQuote(volatility))
        helpers.append(ql.SwaptionHelper(expiry, tenor, quote, index, *leg, ql.nullDouble(), 1.0, ql.Normal))
        helpers[-1].setPricingEngine(ql.JamshidianSwaptionEngine(model, curve))
    model.calibrate(helpers, ql.LevenbergMarquardt(), ql.EndCriteria(1000, 100, 1e-12, 1e-12, 1e-12))
    values = today._match.model_draws.values
    assert [values["kappa"][0], values["sigma"][0]] == pytest.approx(list(model.params()), rel=0.02)
    theirs = [helper.calibrationError() for helper in helpers]
    ours = today.option_misses()["miss"].to_numpy()
    assert ours == pytest.approx(theirs, abs=0.5e-4) and abs(ours).mean() <= np.abs(theirs).mean()


@pytest.mark.parametrize("name", ["vasicek", "cir1", "cir2", "medova", "mafns", "afns"])
def test_the_volatilities_of_other_parameters_are_found_again(name):
    """So are those of options that were not quoted, and the curve stays the market's."""
    other = TRUTH[name] | {"sigma": 1.3 * np.array(TRUTH[name]["sigma"])}
    market = bt.models.get(name).at(**other).match_curve(day(), STATES[name])
    today = matched(name, with_options(CAPS + GRID, wanted := quotes_of(market, CAPS + GRID)))
    assert quotes_of(today, CAPS + GRID) == pytest.approx(wanted, abs=0.3e-4)
    assert today.option_misses()["after"].tolist() == pytest.approx(quotes_of(today, CAPS + GRID), abs=1e-12)
    far = [bt.Swaption(10, 10), bt.Cap(30)]
    assert today.price(far, "normal_vol").values == pytest.approx(market.price(far, "normal_vol").values, rel=0.05)
    assert today.curve(day().maturities, "swap").values == pytest.approx(day().values[0], abs=1e-9)


@pytest.mark.parametrize("terms", [{"quote": "price"}, {"quote": "black_vol"}, {"quote": "black_vol", "shift": 0.02}])
@pytest.mark.parametrize("strike", ["atm", 0.04])
def test_every_form_of_quote_gives_the_same_match(terms, strike):
    market = bt.models.get("vasicek").at(**TRUTH["vasicek"] | {"kappa": 0.1}).match_curve(day(), [0.03])
    normal = [replace(column, strike=strike) for column in (CAPS[1], CAPS[-1], GRID[0])]
    columns = [replace(column, **terms) for column in normal]
    misses = matched(quotes=with_options(columns, quotes_of(market, columns))).option_misses()
    assert misses["market"].tolist() == pytest.approx(quotes_of(market, normal), abs=1e-8)
    assert abs(misses["miss"]).max() < 0.5e-4


def test_volatility_factors_follow_a_hump_and_simulation_agrees():
    known = bt.models.get("afns-sv", volatility_factors=2).at(**sofr_like.TRUTH[2])
    today = known.match_curve(with_options(CAPS, HUMP), sofr_like.STATES[2])
    assert abs(today.option_misses()["miss"]).mean() < 1e-4
    simulated = today.price(quoted_option(CAPS[1]), "normal_vol", method="simulation", paths=16384)
    assert simulated.item() == pytest.approx(HUMP[1], abs=1e-4 + 4 * simulated["std_error"].item())


def test_a_lower_bound_is_matched_by_simulation():
    rates, known = day({1: 0.003, 2: 0.005, 5: 0.011, 10: 0.017}), TRUTH["afns"]
    columns, state = [replace(GRID[0], expiry=0.5), GRID[1], replace(GRID[0], expiry=2.0)], [0.025, -0.025, -0.02]
    model = bt.models.get("afns", lower_bound=0.0)
    wanted = quotes_of(model.at(**known | {"sigma": 0.7 * np.array(known["sigma"])}).match_curve(rates, state), columns)
    today = model.at(**known).match_curve(with_options(columns, wanted, rates), state)
    assert abs(today.option_misses()["before"] - wanted).min() > 5e-4
    assert quotes_of(today, columns) == pytest.approx(wanted, abs=1e-4)


def test_one_factor_cannot_follow_a_hump_and_says_so():
    with pytest.warns(UserWarning, match=r"cannot come close.*at most \(cap 1Y\).*options=False"):
        today = matched(quotes=with_options(CAPS, HUMP))
    misses = today.option_misses()
    assert abs(misses["miss"]).mean() < abs(misses["before"] - misses["market"]).mean() / 2
    assert f"missed by {1e4 * abs(misses['miss']).mean():.2f} bp on average" in repr(today)


def test_one_wrong_quote_does_not_spoil_the_others():
    quotes = np.array(quotes_of(matched("afns"), CAPS)) * [1, 1, 1, 1.3, 1, 1]
    with pytest.warns(UserWarning, match=r"at most \(cap 5Y\)"):
        misses = matched("afns", with_options(CAPS, quotes)).option_misses()["miss"]
    assert abs(misses.drop("cap 5Y")).max() < 1e-4


def test_the_curve_can_be_matched_alone():
    today = matched(quotes=with_options(CAPS, HUMP), options=False)
    assert quotes_of(today, CAPS) == quotes_of(matched(), CAPS)
    assert "Options not matched: cap 1Y, cap 2Y" in repr(today) and not today.option_misses()["matched"].any()
    with pytest.raises(bt.SettingError, match="options"):
        matched(options="no")
    with pytest.raises(bt.SettingError, match="no cap or swaption"):
        matched().option_misses()


def test_of_a_smile_only_the_strike_nearest_the_money_is_matched():
    smile = [replace(GRID[0], strike=strike) for strike in ("atm+100bp", "atm-25bp", 0.07)]
    today = matched(quotes=with_options(smile, [0.012, 0.01, 0.014]))
    misses = today.option_misses()
    assert misses["matched"].sum() == 1 and misses.loc[misses["matched"], "after"].item() == pytest.approx(
        0.01, abs=1e-5
    )
    assert "Options not matched" in repr(today)


def test_a_quote_without_a_volatility_is_named():
    columns = [replace(GRID[0], quote="price", strike=0.01), GRID[1]]
    with pytest.warns(bt.DataWarning, match="no positive volatility gives the quote of 1Yx2Y"):
        today = matched(quotes=with_options(columns, [0.001, 0.008]))
    assert today.option_misses().set_index("matched").loc[True, "after"] == pytest.approx(0.008, abs=1e-5)


def test_the_real_world_keeps_the_parameters_and_a_new_match_starts_from_them():
    today, alone = matched("afns", with_options(GRID, [0.013, 0.011, 0.012, 0.0105])), matched("afns")
    for result in (
        lambda model: model.forecast("5Y", "10Y", draws=20, seed=1),
        lambda model: model.scenarios(2, 1, paths=20, seed=1, measure="P")["rate"],
        lambda model: model.term_premium(10),
        lambda model: model.expected_short_rate(10),
        lambda model: model.volatility([2, 10]),
        lambda model: model.impulse_response("slope", "1Y"),
        lambda model: model.simulate_panel(5, seed=1),
        lambda model: model.price(bt.Cap(5), matched=False),
        lambda model: model.match_curve(day()).price(bt.Cap(5)),
    ):
        np.testing.assert_array_equal(result(today).values, result(alone).values)
    assert today.match_curve().option_misses().equals(today.option_misses())


def test_paths_under_q_have_the_markets_volatility(tmp_path):
    """The payoff of a 1Yx2Y swaption with annual payments, from the scenarios' own discount factors."""
    column = replace(GRID[0], frequency=1)
    today = matched("afns", with_options([column], [0.015]))
    paths = today.scenarios(1, 1, 20_000, maturities=[1, 2], kind="discount", measure="Q", seed=1).isel(time=-1)
    bonds, later = today.curve([1, 2, 3], "discount").values, paths["rate"].values
    strike = (bonds[0] - bonds[2]) / bonds[1:].sum()
    price = np.mean(paths["discount"].values * np.maximum(1 - later[:, 1] - strike * later.sum(axis=1), 0))
    assert price * np.sqrt(2 * np.pi) / bonds[1:].sum() == pytest.approx(0.015, rel=0.035)
    today.report(tmp_path / "report.html", horizon="2Y", step="1Y", paths=2000)
    text = (tmp_path / "report.html").read_text("utf-8")
    assert "The repricing passes" in text and "Their normal volatilities are missed by" in text


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.floats(-3, 3), min_size=8, max_size=8))
def test_changes_keep_each_parameter_in_its_support(steps):
    values = {"sigma": np.array([[0.01, 0], [-0.004, 0.02]]), "share": np.array([0.3, 0.9])}
    values |= {"corr": np.array([[1, 0.5, 0.2], [0.5, 1, -0.3], [0.2, -0.3, 1]]), "none": np.zeros(())}
    supports = {"sigma": [["positive", "zero"], ["real", "positive"]], "share": "unit", "corr": "correlation"}
    supports = {name: np.broadcast_to(supports.get(name, "real"), value.shape) for name, value in values.items()}
    changes = Changes({name: value[None] for name, value in values.items()}, supports)
    found = {name: value[0] for name, value in changes.applied(np.array([0]), np.array([steps])).items()}
    assert (np.diag(found["sigma"]) > 0).all() and found["sigma"][0, 1] == found["none"] == 0
    assert ((found["share"] > 0) & (found["share"] < 1)).all()
    assert np.diag(found["corr"]) == pytest.approx(1) and np.linalg.eigvalsh(found["corr"])[0] > 0


@pytest.mark.filterwarnings("ignore::bayesterm.CredibilityWarning", "ignore::bayesterm.ConvergenceWarning")
@pytest.mark.parametrize("name", ["integrated", "square-root", "volatility", "swaps"])
def test_every_draw_of_a_fit_comes_close_and_keeps_the_curve(name):
    fit = bt.load(Path(__file__).parents[2] / f"release/fits/{name}.nc")
    options, last = list(map(quoted_option, columns := [CAPS[1], GRID[1]])), fit.panel.dates[-1]
    alone = fit.match_curve()
    wanted = 1.2 * alone.price(options, "normal_vol").mean(("chain", "draw")).values
    today = fit.match_curve(alone.panel.join(bt.Panel([last], wanted[None], tuple(columns))))
    misses = today.price(options, "normal_vol") - wanted
    assert abs(misses.mean(("chain", "draw"))).max() < 0.5e-4 and abs(misses).mean() < 1e-4
    assert abs(today._match.repriced() - today.panel.values).max() < 1e-7
    xr.testing.assert_equal(today.term_premium(5), alone.term_premium(5))
    xr.testing.assert_equal(today.forecast(1, 5, draws=4, seed=1), alone.forecast(1, 5, draws=4, seed=1))


@pytest.mark.filterwarnings("ignore::bayesterm.CredibilityWarning", "ignore::bayesterm.ConvergenceWarning")
def test_a_fixed_discount_curve_says_that_it_matches_no_option():
    fit = bt.load(Path(__file__).parents[2] / "release/fits/credit.nc")
    today = fit.match_curve(fit.match_curve().panel.join(bt.Panel(fit.panel.dates[-1:], [[0.01]], (CAPS[1],))))
    assert "Options not matched: cap 2Y" in repr(today)


def test_options_that_the_model_cannot_price_leave_the_curve_matched():
    known = bt.models.get("ts-basic").at(**TABLE_2["ts-basic"])
    quotes = with_options([replace(GRID[1], expiry=10.0)], [0.01], day({2: 0.046, 20: 0.0435}))
    with pytest.warns(UserWarning, match="are not matched, and the curve alone is"):
        today = known.match_curve(quotes, [0.055, 0.012])
    assert today.curve(20, "swap").item() == pytest.approx(0.0435) and "Options not matched" in repr(today)
