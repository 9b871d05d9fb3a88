"""The curve of Solvency II from 2027, and Smith-Wilson's convergence point."""

import re

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

import bayesterm as bt
from bayesterm.pricing.matching.regulatory import RegulatoryCurve
from benchmarks import pricing as peer
from tests.pricing.matching.days import SWAPS, day, matched
from tests.pricing.matching.test_conventions import STEEP, on_curve

EURO = {"ufr": 0.033, "first_smoothing_point": "20Y"}


def shown(today, name):
    """A figure from the description of the match."""
    return float(re.search(rf"{name} (-?\d+\.\d+)", repr(today))[1])


def curve_of(quotes, **options):
    return RegulatoryCurve.from_options(**EURO | options).build(quotes).log_discount


@pytest.mark.parametrize(
    ("kind", "terms", "llfr", "rates"),
    [
        ("swap", {"frequency": 1}, 3.224887128, {1: 0.02076, 20: 0.03209, 50: 0.0326, 60: 0.03266, 150: 0.03287}),
        ("zero", {"compounding": 1}, 3.188302797, {60: 0.03235}),
    ],
)
def test_the_example_of_eiopas_workbook(kind, terms, llfr, rates):
    """From EIOPA (2026), as Open Source Modelling (2026) reports it. The credit risk adjustment is 10 bp."""
    percent = [2.176, 2.2621, 2.3795, 2.48, 2.569, 2.651, 2.732, 2.8, 2.8631, 2.927, 2.979, 3.027, 3.0779, 3.143]
    percent += [3.233, 3.25, 3.2431, 3.206, 3.131]
    quotes = dict(zip([*range(1, 14), 15, 20, 25, 30, 40, 50], np.array(percent) / 100 - 0.001, strict=True))
    today = matched("afns", day(quotes, kind, **terms), **EURO)
    assert shown(today, "last liquid forward rate of") == pytest.approx(llfr, abs=5e-7)
    assert today.curve(list(rates), compounding=1).values.round(5).tolist() == list(rates.values())


def test_swedens_published_curve_needs_its_convergence_point():
    """EIOPA's curve for 31 December 2014, which it rounds to 0.1 bp. Its alpha is 0.510787."""
    liquid = np.array([141, 172, 272, 408, 553, 701, 841, 969, 1083, 1189]) / 1e5
    published = {12: 0.01505, 15: 0.01976, 20: 0.02516, 24: 0.02794, 30: 0.03073, 60: 0.03635, 150: 0.03974}
    quotes = day(dict(enumerate(liquid, 1)), "zero", compounding=1)
    swedish, usual = matched(quotes=quotes, ufr=0.042, convergence_point="20Y"), matched(quotes=quotes, ufr=0.042)
    misses = [
        abs(one.curve(list(published), compounding=1) - list(published.values())).max() for one in (swedish, usual)
    ]
    assert misses[0] < 0.15e-4 and misses[1] == pytest.approx(42e-4, abs=0.5e-4)
    assert shown(swedish, "alpha =") == pytest.approx(0.510787, abs=1e-3)
    assert swedish.curve(20, "forward").item() == pytest.approx(np.log(1.042) - 1e-4, abs=1e-9)


@pytest.mark.parametrize(("shift", "alpha"), [(0, 0.11), (-0.05, 0.4)])
def test_the_curve_is_quantlibs_flat_forward_bootstrap_with_its_ultimate_forward_extension(shift, alpha):
    quotes = {maturity: rate + shift for maturity, rate in SWAPS.items()}
    index, fixed_leg = peer.quantlib_index(lambda _: 1.0, 6), (ql.NullCalendar(), ql.Semiannual, ql.Unadjusted)
    swaps = [ql.SwapRateHelper(r, ql.Period(t, ql.Years), *fixed_leg, peer.CLOCK, index) for t, r in quotes.items()]
    market = ql.PiecewiseFlatForward(peer.TODAY, swaps, peer.CLOCK)
    forwards = [market.forwardRate(*span, ql.Continuous).rate() for span in ((14.0, 15.0), (15.0, 20.0), (15.0, 30.0))]
    llfr, ultimate = (ql.makeQuoteHandle(rate) for rate in (np.dot([0.5, 0.2, 0.3], forwards), np.log(1.033)))
    curve = ql.UltimateForwardTermStructure(
        ql.YieldTermStructureHandle(market), llfr, ultimate, ql.Period(15, ql.Years), alpha
    )
    weights, years = {"15Y": 0.5, 20: 0.2, "360M": 0.3}, np.arange(1, 1801, 7) / 12
    today = matched("cir2", day(quotes), ufr=0.033, first_smoothing_point=15, llfr_weights=weights, alpha=alpha)
    np.testing.assert_allclose(today.curve(years, "discount"), [curve.discount(t, True) for t in years], atol=1e-9)


@given(
    st.floats(-0.01, 0.15),
    st.floats(-0.02, 0.02),
    st.sets(st.sampled_from([0.25, 0.5, 1, 1.5, 2, 5, 10, 20, 25, 30, 50]), min_size=1).map(sorted),
    st.floats(0.01, 1),
    st.data(),
)
def test_any_curve_reprices_its_quotes_and_then_runs_from_the_llfr_to_the_ufr(level, slope, maturities, alpha, data):
    def swap(maturity, log_discount):
        times = np.arange(maturity, 1e-9, -1)[::-1]
        return -np.expm1(log_discount(times)[-1]) / (np.exp(log_discount(times)) @ np.diff(times, prepend=0))

    quotes = {t: swap(t, lambda times: -level * times + 2 * slope * np.expm1(-times / 2)) for t in maturities}
    point, llfr = data.draw(st.sampled_from(maturities)), level + slope
    curve = curve_of(day(quotes, frequency=1), first_smoothing_point=point, alpha=alpha, llfr=llfr)
    assert all(swap(t, curve) == pytest.approx(rate, abs=1e-9) for t, rate in quotes.items() if t <= point)
    beyond = np.array([0, 1, 40, 100])
    forwards = (curve(point + beyond) - curve(point + beyond + 1e-6)) / 1e-6
    assert forwards == pytest.approx(np.log(1.033) + (llfr - np.log(1.033)) * np.exp(-alpha * beyond), abs=1e-6)


def test_the_default_alpha_gives_the_ufr_the_weight_that_the_directive_requires():
    """At least 77.5%, in the forward rate over the 40 years after the first smoothing point."""
    forward = -np.diff(curve_of(day(), llfr=0.0)(np.array([20.0, 60.0]))).item() / 40
    assert 0.775 <= forward / np.log(1.033) < 0.776


@pytest.mark.parametrize(
    ("options", "weights"),
    [
        ({}, {20: 33 / 81, 30: 48 / 81}),
        ({"last_liquid_point": 20}, {20: 1}),
        ({"first_smoothing_point": 10}, {10: 1}),
        ({"llfr_weights": {10: 0, 20: 0.33, 30: 0.66}}, {20: 1 / 3, 30: 2 / 3}),
        ({"llfr_weights": {30: 1}}, {30: 1}),
    ],
)
def test_the_weights_in_the_last_liquid_forward_rate(options, weights):
    zeros = {5: 0.02, 10: 0.03, 20: 0.035, 30: 0.03, 35: 0.028}
    forwards = {10: 0.04, 20: 0.04, 30: 0.02}
    today = matched(quotes=day(zeros, "zero"), **EURO | options)
    expected = sum(weight * forwards[maturity] for maturity, weight in weights.items())
    assert shown(today, "last liquid forward rate of") == pytest.approx(100 * expected, abs=1e-6)
    assert all(f"{100 * weight:.3g}% at {maturity}Y" in repr(today) for maturity, weight in weights.items())


def test_the_forward_rate_into_the_smoothing_point_spans_a_year():
    today = matched(quotes=day({19: 0.03, 19.5: 0.0305, 20: 0.0305}, "zero"), **EURO)
    assert shown(today, "last liquid forward rate of") == pytest.approx(100 * (20 * 0.0305 - 19 * 0.03), abs=1e-6)


@pytest.mark.parametrize("name", ["USD-SOFR", "EUR-ESTR"])
def test_a_markets_swaps_are_repriced_on_its_calendar_up_to_the_smoothing_point(name):
    quotes, options = day(STEEP, date="2024-03-28", market=name), {"llfr_weights": {5: 0.5, 10: 0.5}}
    today = matched(quotes=quotes, ufr=0.033, first_smoothing_point=5, **options)
    with ql.SavedSettings():
        market = on_curve(today, name, "2024-03-28")
        misses = [abs(market.swap(tenor, 0.0).fairRate() - rate) for tenor, rate in STEEP.items()]
    assert max(misses[:-1]) < 1e-7 < 1e-5 < misses[-1]


def test_the_match_says_which_quotes_it_does_not_reprice(tmp_path):
    today = matched(**EURO)
    assert today.panel.labels[-1] == "20Y" and "Not repriced, beyond the first smoothing point: 30Y." in repr(today)
    today.report(tmp_path / "report.html", horizon="5Y", step="1Y", paths=200)
    miss = 1e4 * (today.curve(30, "swap").item() - SWAPS[30])
    page = (tmp_path / "report.html").read_text("utf-8")
    assert abs(miss) > 1 and "does not reprice" in page and f"{miss:.2f}" in page
    assert "Not repriced" not in repr(matched(ufr=0.033, first_smoothing_point=30))


def test_a_second_match_still_has_the_longer_quotes():
    again = matched(**EURO).match_curve(**EURO, alpha=0.2)
    assert again.curve(60).item() == pytest.approx(matched(**EURO, alpha=0.2).curve(60).item(), abs=1e-12)


def test_scenarios_reprice_the_curve_across_its_jumps():
    today = bt.models.get("vasicek").at(kappa=3, theta=0.01, sigma=1e-9, risk_price=0).match_curve(day(), [0.1], **EURO)
    made = today.scenarios("100Y", "1Y", 2, measure="Q").isel(path=0, time=slice(1, None))
    np.testing.assert_allclose(made["discount"], today.curve(made["time"].values, "discount"), rtol=1e-6)


@pytest.mark.parametrize("date", ["2008-12", "2020-12", "2023-10"])
def test_the_ecbs_curve_runs_steadily_to_the_ufr(data_dir, date):
    panel = bt.read_panel(data_dir / "ecb/svensson-parameters.csv", maturities=[1, 2, 5, 10, 15, 20, 25, 30])
    quotes = panel.between(date, date)
    today = matched("afns", quotes, date=date, **EURO)
    np.testing.assert_allclose(today.curve(quotes.maturities[:6]), quotes.values[-1, :6], atol=1e-10)
    distance = abs(today.curve(np.arange(21, 151, 10), "forward").values - np.log(1.033))
    assert (np.diff(distance) < 0).all() and distance[-1] < 1e-6


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"first_smoothing_point": 20}, "first_smoothing_point .* give ufr too"),
        ({"convergence_point": 60}, "convergence_point .* give ufr too"),
        ({"ufr": 0.033, "llfr": 0.03}, "give first_smoothing_point too"),
        ({"ufr": 0.033, "llfr_weights": {20: 1}}, "give first_smoothing_point too"),
        ({"ufr": 0.033, "convergence_point": 60, "alpha": 0.1}, "convergence_point or alpha, not both"),
        ({"ufr": 0.033, "convergence_point": 30}, "not beyond the last quote, 30Y"),
        ({"ufr": 0.033, "convergence_point": 31}, "cannot converge .* by 31Y"),
        ({"ufr": 0.033, "convergence_point": -1}, "not a maturity"),
        (EURO | {"convergence_point": 60}, "convergence_point or first_smoothing_point, not both"),
        (EURO | {"llfr": 0.03, "llfr_weights": {20: 1}}, "llfr or llfr_weights, not both"),
        (EURO | {"llfr": 3.2}, "0.032 is 3.2%"),
        (EURO | {"alpha": 11}, "alpha cannot be 11"),
        (EURO | {"first_smoothing_point": 0}, "not a maturity"),
        (EURO | {"first_smoothing_point": 18}, "names 18Y.*such as 15Y or 20Y"),
        (EURO | {"last_liquid_point": 15}, "names 20Y.*last_liquid_point at or beyond it"),
        (EURO | {"llfr_weights": {20: 0.5, 25: 0.5}}, "llfr_weights names 25Y"),
        (EURO | {"llfr_weights": {15: 0.5, 20: 0.5}}, "cannot include 15Y"),
        (EURO | {"llfr_weights": {20: 40, 30: 60}}, "add up to 100"),
        (EURO | {"llfr_weights": {}}, "add up to 0"),
        (EURO | {"llfr_weights": {20: 0.5, "20Y": 0.5}}, "twice"),
        (EURO | {"llfr_weights": {20: 1.5, 30: -0.5}}, "not negative"),
        (EURO | {"llfr_weights": {20: np.nan}}, "must map maturities"),
        (EURO | {"llfr_weights": [0.4, 0.6]}, "must map maturities"),
    ],
)
def test_bad_options_get_a_clear_error(options, words):
    with pytest.raises(bt.BayestermError, match=words):
        matched(**options)


def test_a_wrong_quote_is_named_if_the_curve_needs_it():
    quotes = day(SWAPS | {30: 0.41})
    with pytest.raises(bt.DataError, match="30Y at 41%"):
        matched(quotes=quotes, **EURO, suspects="keep")
    assert matched(quotes=quotes, **EURO, llfr=0.03, suspects="keep").curve(20, "swap") == pytest.approx(SWAPS[20])
