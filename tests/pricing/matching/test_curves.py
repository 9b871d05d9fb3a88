"""The market's curve, and what lies beyond it."""

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

import bayesterm as bt
from bayesterm.pricing.matching.market import RateQuotes, smooth_curve
from benchmarks import pricing as peer
from tests.pricing.matching.days import STATES, SWAPS, day, matched
from tests.support import TRUTH


def test_the_curve_is_quantlibs_natural_log_cubic():
    index, fixed_leg = peer.quantlib_index(lambda _: 1.0, 6), (ql.NullCalendar(), ql.Semiannual, ql.Unadjusted)
    swaps = [
        ql.SwapRateHelper(rate, ql.Period(t, ql.Years), *fixed_leg, peer.CLOCK, index) for t, rate in SWAPS.items()
    ]
    curve, months = ql.PiecewiseNaturalLogCubicDiscount(peer.TODAY, swaps, peer.CLOCK), np.arange(1, 361, 7)
    expected = [curve.discount(month / 12) for month in months.tolist()]
    np.testing.assert_allclose(matched().curve(months / 12, "discount"), expected, atol=1e-9)


@given(
    st.floats(-0.01, 0.25),
    st.floats(-0.02, 0.02),
    st.dictionaries(
        st.sampled_from([1 / 52, 0.25, 1, 1.5, 2, 5, 10, 30]),
        st.sampled_from(["zero", "par", "swap", "deposit"]),
        min_size=1,
    ),
)
def test_any_mix_of_quotes_from_one_curve_is_repriced(level, slope, kinds):
    def quote(maturity, kind, log_discount):
        times = np.arange(maturity, 1e-9, -0.5)[::-1]
        bonds = np.exp(log_discount(times))
        if kind in ("zero", "deposit"):
            return -np.log(bonds[-1]) / maturity if kind == "zero" else (1 / bonds[-1] - 1) / maturity
        return (1 - bonds[-1]) / (bonds @ np.diff(times, prepend=0))

    rates = [quote(*pair, lambda t: -level * t + 2 * slope * np.expm1(-t / 2)) for pair in kinds.items()]
    panel = bt.Panel(["2020-01-15"], [rates], tuple(bt.Column(kind, t) for t, kind in kinds.items()))
    curve = smooth_curve(RateQuotes(panel))
    assert [quote(*pair, curve.log_discount) for pair in kinds.items()] == pytest.approx(rates, rel=1e-9, abs=1e-10)


@pytest.mark.parametrize("name", ["vasicek", "cir2"])
def test_forward_rates_are_smooth_and_the_same_in_every_model(name):
    today, years = matched(name), [30, 30.5, 33, 40, 100]
    around = today.curve(np.add.outer(list(SWAPS), [-0.01, 0, 0.01]).ravel(), "forward").values.reshape(-1, 3)
    assert np.abs(np.diff(around)).max() < 2e-4 and np.abs(np.diff(around[:-1], 2)).max() < 3e-6  # no jump, no kink
    np.testing.assert_allclose(today.curve(years), matched("afns").curve(years), atol=1e-10)


def test_smith_wilson_gives_back_eiopas_euro_curve_of_april_2022():
    """From EIOPA's published Qb, alpha and UFR. Its swaps are those of 1 to 12, 15 and 20 years."""
    qb = [24.6716, -16.4863, 3.8386, -1.657, 0.8078, -0.3889, 0.7091, -0.5201, 1.5758, -3.189, 3.3794, -1.1031]
    qb += [-0.0054, -0.0052, -1.2944, 0.0169, 0.0164, 0.0158, 0.0153, 0.8968]
    years, alpha = np.arange(1, 151), 0.12587
    total, apart = alpha * np.add.outer(years, years[:20]), alpha * abs(np.subtract.outer(years, years[:20]))
    bonds = 1.0345**-years * (1 + (total + np.exp(-total) - apart - np.exp(-apart)) @ qb / 2)
    swaps = {t: (1 - bonds[t - 1]) / bonds[:t].sum() for t in [*range(1, 13), 15, 20]}
    today = matched("afns", day(swaps | {30: 0.0}, frequency=1), ufr=0.0345, last_liquid_point="20Y", suspects="keep")
    np.testing.assert_allclose(today.curve(years), -np.log(bonds) / years, atol=2e-6)
    assert float(repr(today).partition("alpha = ")[2][:8]) == pytest.approx(alpha, abs=1e-4)
    assert today.curve(60, "forward").item() == pytest.approx(np.log(1.0345) - 1e-4, abs=1e-9)


def test_alpha_is_at_least_five_percent_unless_it_is_given():
    flat = day({1: 0.033, 20: 0.033}, "zero", compounding=1)
    assert "alpha = 0.050000" in repr(matched(quotes=flat, ufr=0.033))
    fast, slow = (matched(ufr=0.03, alpha=alpha).curve(50, "forward").item() - np.log(1.03) for alpha in (0.5, 0.05))
    assert abs(fast) < 1e-6 < 1e-4 < abs(slow)


@pytest.mark.parametrize(
    ("quotes", "options", "words"),
    [
        (day({1: 0.01, 10: 0.01, 11: 0.2}), {}, "No .*discount curve fits .*11Y at 20%"),
        (day({1: 0.04, 2: 4.1, 5: 0.04}), {}, "No .*discount curve fits"),
        (day({1: -1.5}, "deposit"), {}, "No .*discount curve fits 1Y"),
        (day({1: 4.0, 2: 4.1}, "zero"), {}, "No plausible discount curve"),
        (day().join(day({1: 0.05}, "deposit")), {}, "swap 1Y at 5.1% and deposit 1Y at 5%.*share a maturity"),
        (day({1: np.nan}), {}, "no zero, par, swap or deposit rate on 2020-01-15"),
        (day(), {"last_liquid_point": "6M"}, "rate up to 6M"),
        (day(), {"ufr": 3.3}, "0.033 is 3.3%"),
        (day(), {"alpha": 0.1}, "give ufr too"),
        (day(), {"ufr": 0.03, "alpha": -1}, "alpha cannot be"),
        (day({1: 0.2, 10: 0.2}), {"ufr": 0.03, "alpha": 0.05}, "turn negative"),
        (day().join(day(date="2020-01-16")), {}, "one date, but this panel has 2"),
        (day(), {"date": "2021"}, "after the panel's last date"),
        ("2020-01-15", {}, "takes a Panel"),
    ],
)
def test_bad_input_gets_a_clear_error(quotes, options, words):
    with pytest.raises(bt.BayestermError, match=words):
        matched(quotes=quotes, **options, suspects="keep")


def test_a_wrong_quote_that_can_be_fitted_warns():
    with pytest.warns(UserWarning, match="Check .*3Y at 0.44%.*forward rate"):
        matched(quotes=day(SWAPS | {3: 0.0044}), suspects="keep")


def test_two_quotes_of_one_maturity_may_agree():
    quotes = day().join(day({5: matched().curve(5).item()}, "zero"))
    assert len(matched(quotes=quotes).panel.columns) == 10


def test_a_model_that_leaves_arbitrage_is_refused():
    with pytest.raises(bt.SettingError, match="not free of arbitrage"):
        bt.models.get("dns").at(**TRUTH["dns"]).match_curve(day(), STATES["afns"])
