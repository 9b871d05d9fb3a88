"""The default answers on real curves: they agree with the quotes, and are sane far beyond them."""

import numpy as np
import pytest

import bayesterm as bt
from benchmarks.long_end import market, misses
from tests.support import quiet_fit

pytestmark = pytest.mark.filterwarnings("ignore::bayesterm.CredibilityWarning", "ignore::bayesterm.ConvergenceWarning")

QUICK, DRAWS = {"chains": 2, "draws": 150, "tune": 150, "retries": 0, "starts": 1}, ("chain", "draw")


@pytest.fixture(scope="module")
def sofr(data_dir):
    swaps = bt.read_panel(data_dir / "sofr/caps-and-swaps.xlsx", sheet="sofr").select([1, 2, 3, 5, 7, 10])
    return quiet_fit(bt.models.get("afns-correlated"), swaps.resample("weekly"), **QUICK)


@pytest.fixture(scope="module")
def euro(data_dir):
    yields = market("euro area", data_dir).select([0.25, 0.5, 1, 2, 3, 5, 7, 10])
    return quiet_fit(bt.models.get("afns-correlated"), yields, **QUICK)


def test_a_swap_is_valued_on_its_own_quote(sofr):
    """A receiver gets (coupon − quote) times the annuity, which is the change in value for a unit of coupon."""
    quote = sofr.panel.values[-1, -1]
    value, at_zero = (sofr.book({bt.Swap(10, coupon): -5e7}) for coupon in (0.035, 0.0))
    np.testing.assert_allclose(value, (0.035 - quote) * (value - at_zero) / 0.035, rtol=1e-6)
    assert value.std() < 200 and value.mean() == pytest.approx(-1_263_922, rel=1e-3)


def test_the_swap_rates_band_holds_its_quote_on_every_date(sofr):
    assert abs(sofr.curve("10Y", "swap", "all")[..., 0] - sofr.panel.values[:, -1]).max() < 1e-9


def test_the_fifty_year_swap_is_near_the_last_forward_rates(sofr):
    for source in (sofr, sofr.match_curve()):
        lower, upper = source.curve("50Y", "swap").quantile([0.05, 0.95])
        assert 0.034 < lower < 0.037 < upper < 0.045


def test_next_months_yield_is_one_number(euro):
    np.testing.assert_allclose(euro.forecast("1M", "10Y"), euro.forecast("1M").sel(maturity=["10Y"]), atol=1e-10)


def test_the_term_premium_adds_up_to_the_quoted_yield(euro):
    expected = euro.expected_short_rate((np.arange(600) + 0.5) / 60, "2013-03").mean("horizon")
    quote = euro.panel.between("2013-03", "2013-03").values[0, -1]
    assert abs(euro.term_premium("10Y", date="2013-03") + expected - quote).max() < 2e-6


def test_a_century_bond_is_worth_about_four_cents(euro):
    assert 0.03 < euro.price(bt.ZeroBond(100)).median() < 0.055


def test_an_ultimate_rate_leaves_the_distant_real_world_alone(euro):
    medians = [
        source.scenarios("50Y", "10Y", 3000, maturities="10Y", **given)["rate"][:, -1].median().item()
        for source, given in ((euro.match_curve(ufr=0.033), {}), (euro, {"matched": False}))
    ]
    assert medians[0] == pytest.approx(medians[1], abs=1e-5) and 0.015 < medians[0] < 0.04


@pytest.mark.parametrize("name", ["US, Liu and Wu", "euro area"])
def test_yields_of_20_and_30_years_are_extrapolated_from_ten(data_dir, name):
    ours, flat, held = misses(market(name, data_dir), 10, [20, 30])
    assert (ours < 1.25 * flat).all() and ((held >= 0.8) & (held <= 0.97)).all()
