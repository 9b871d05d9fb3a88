"""The extrapolation beyond the last quote, and the curves through many dates' quotes."""

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import bayesterm as bt
from bayesterm.numerics.interpreter.program import Program, symbol
from bayesterm.pricing.matching.dated_curves import curves_by_date
from bayesterm.pricing.matching.long_end import LongEnd
from bayesterm.pricing.matching.market import RateQuotes, smooth_curve
from tests.pricing.matching.days import SWAPS, day, matched


def extended(long_end, log_discount, end, times, scores=(0.0, 0.0)):
    given_scores = symbol("scores", (2,))
    graph = long_end.extended(lambda years: pt.as_tensor(log_discount(years)[:, None]), end, times, given_scores)
    return Program([given_scores], [graph])(scores)[0][:, 0]


@given(st.floats(-0.01, 0.15), st.floats(-0.001, 0.002), st.floats(0.25, 50), st.floats(0, 0.1))
def test_the_curve_is_the_integral_of_the_stated_forward_rates(level, slope, end, ultimate):
    def log_discount(years):
        return -level * years - slope * years**2 / 2

    def forward(h):
        liquid, last = level + slope * 0.85 * end, level + slope * end
        return ultimate + (liquid - ultimate) * np.exp(-h / 50) + (last - liquid) * np.exp(-h / 2)

    beyond = np.array([0.1, 5, 40, 150])
    found = extended(LongEnd(ultimate), log_discount, end, np.r_[end / 2, end, end + beyond])
    expected = [log_discount(end / 2), log_discount(end), *(log_discount(end) - quad(forward, 0, h)[0] for h in beyond)]
    np.testing.assert_allclose(found, expected, atol=3e-5)


def test_the_band_opens_without_a_jump_and_is_wider_after_a_short_curve():
    def yield_sd(end, times):
        curves = [extended(LongEnd(), lambda t: -0.04 * t, end, times, z) for z in ([0, 0], [1, 0], [0, 1])]
        return np.hypot(curves[1] - curves[0], curves[2] - curves[0]) / times

    after_ten = yield_sd(10, np.array([10, 10.1, 20, 30, 100]))
    assert after_ten[0] == 0 and after_ten[1] < 1e-5 and (np.diff(after_ten) > 0).all()
    assert 0.003 < after_ten[-1] < 0.01 and yield_sd(2, np.array([30.0])) > 3 * after_ten[3]


@pytest.mark.parametrize(("months", "ultimate"), [(1, 0.035), (36, 0.0675), (324, 0.0935)])
def test_a_longer_history_moves_the_ultimate_rate_to_its_own_average(months, ultimate):
    values = np.full((months, 3), 0.1)
    values[1::2, :2] = np.nan
    dates, columns = pd.date_range("1990", periods=months, freq="ME"), [bt.Column("zero", m) for m in (1, 5, 10)]
    assert LongEnd.of(bt.Panel(dates, values, tuple(columns))).ultimate == pytest.approx(ultimate, abs=2e-4)


@pytest.mark.parametrize("name", ["vasicek", "cir2", "afns", "mafns"])
def test_every_model_has_sane_rates_at_a_hundred_years(name):
    assert 0.03 < matched(name, day({m: SWAPS[m] for m in (1, 2, 5, 10)})).curve(100).item() < 0.045


@pytest.mark.parametrize("terms", [{"kind": "swap"}, {"kind": "zero"}, {"kind": "zero", "compounding": 1}])
@given(seed=st.integers(0, 1000))
def test_many_dates_at_once_give_each_dates_own_spline(terms, seed):
    rng, one = np.random.default_rng(seed), day(**terms)
    values = one.values * rng.uniform(-0.2, 3, (4, 1)) + rng.normal(0, 2e-4, (4, len(SWAPS)))
    dates, times = pd.date_range("2020-01-15", periods=4), np.linspace(0.1, 30, 40)
    together = curves_by_date(one.columns, dates, values, np.zeros((*values.shape, 3))).log_discount(times)
    for k in range(4):
        quotes = RateQuotes(bt.Panel(dates[[k]], values[[k]], one.columns))
        np.testing.assert_allclose(together[:, k], smooth_curve(quotes).log_discount(times), atol=1e-9)


def test_a_date_that_no_curve_fits_is_named():
    one, dates = day({1: 0.01, 30: 0.01, 31: 0.01}), pd.date_range("2020-01-15", periods=2)
    values = np.array([[0.01, 0.01, 0.01], [0.01, 0.01, 0.9]])
    with pytest.raises(bt.DataError, match="2020-01-16.*matched=False"):
        curves_by_date(one.columns, dates, values, np.zeros((*values.shape, 3)))
