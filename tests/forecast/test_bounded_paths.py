"""Paths and options under Q with a lower bound: they reprice the curve, and keep the bound."""

import re

import numpy as np
import pandas as pd
import pytest

import bayesterm as bt
from tests.support import QUICK, quiet_fit

KNOWN = {"decay": 0.5, "theta": [0.03, -0.02, 0], "kappa": [0.1, 0.4, 1], "sigma": 0.008}
MOVING = {"level_drift": 5e-4, "level_kappa_q": 0.02, "share": 0.7, "leverage": 0.001, "volatility_kappa": 1.0}
MOVING |= {"volatility_sigma": 0.9, "volatility_theta_q": 1.0}
SHADOW, LOW = bt.models.get("shadow-afns", lower_bound=0.0).at(**KNOWN), [0.02, -0.04, -0.02]
QUOTES = pd.DataFrame({"1Y": 0.1, "2Y": 0.2, "5Y": 0.7, "10Y": 1.3, "30Y": 1.8}, ["2024-06-14"])


def matched(shift=0.0, state=LOW, **options):
    return SHADOW.match_curve(bt.Panel.from_frame(QUOTES + shift, "zero", "percent"), state=state, **options)


def with_volatility():
    return bt.models.get("afns", volatility_factors=1, lower_bound=0.0).at(**KNOWN, **MOVING), {"state": [*LOW, 1]}


CASES = {
    "unmatched": lambda: (SHADOW, {"state": LOW}),
    "matched": lambda: (matched(), {}),
    "far above the market": lambda: (matched(state=[0.06, -0.03, 0], ufr=0.01), {}),
    "volatility": with_volatility,
}


@pytest.mark.parametrize("case", CASES)
def test_paths_reprice_the_curve_and_its_bonds_and_keep_the_bound(case):
    model, state = CASES[case]()
    made, times = model.scenarios(50, 5, 4000, maturities=[0.25, 10], measure="Q", **state), np.arange(5, 51, 5)
    np.testing.assert_allclose(made["rate"][0, 0], model.curve([0.25, 10], **state), atol=1e-12)
    for value, ends in ((made["discount"], times), (made["discount"] * np.exp(-10 * made["rate"][..., 1]), times + 10)):
        errors = value.mean("path").values[1:] / np.asarray(model.curve(ends, kind="discount", **state)) - 1
        assert (abs(errors) < (5e-4 if case == "volatility" else 2.5e-4) * times).all()
    assert made.attrs["martingale_test"] == "passed"
    assert made["short_rate"].min() == 0 and made["rate"].min() > -1e-12


@pytest.mark.parametrize("match", [False, True])
def test_a_fits_50_year_discount_factor_is_its_curves(match):
    panel = SHADOW.model.at(**KNOWN, error_sd=5e-4).simulate_panel(36, [0.5, 2, 5, 10], seed=1, state=[0.03, -0.03, 0])
    fit = quiet_fit(bt.models.get("shadow-afns", errors="diagonal"), panel, **QUICK)
    model = fit.match_curve() if match else fit
    made = model.scenarios(50, 10, 4000, maturities=1, measure="Q")
    assert abs(made["discount"][:, -1].mean() / model.curve(50, kind="discount").mean() - 1) < 0.015
    assert made.attrs["martingale_test"] == "passed" and made["short_rate"].min() > -1e-9


def test_the_discount_factor_is_that_of_the_short_rate():
    made = matched().scenarios(10, "1M", 50, maturities=1, measure="Q")
    interest = np.trapezoid(made["short_rate"], made["time"])
    np.testing.assert_allclose(-np.log(made["discount"][:, -1]), interest, atol=1e-5)
    np.testing.assert_allclose(made["short_rate"][:, 0], matched().curve(1e-6).item(), atol=1e-12)


def test_rates_pass_the_bound_only_where_the_days_forward_rates_do():
    today = matched(-0.6)
    made = today.scenarios(10, "3M", 2000, maturities=2, measure="Q").isel(time=slice(1, None))
    forwards = today.curve(made["time"].values, "forward").values
    assert forwards.min() < -0.004 and made.attrs["martingale_test"] == "passed"
    np.testing.assert_allclose(made["short_rate"].min("path"), np.minimum(forwards, 0), atol=5e-5)
    bonds = (made["discount"] * np.exp(-2 * made["rate"][..., 0])).mean("path")
    np.testing.assert_allclose(bonds, today.curve(made["time"].values + 2, "discount"), rtol=2e-3)


def test_the_set_is_not_rescaled_by_its_own_mean():
    made = matched().scenarios(20, 20, 100, maturities=1, measure="Q")
    assert 0.05 < abs(made["martingale_error"][-1] / made["martingale_se"][-1]) < 4


def test_far_above_the_bound_the_paths_are_the_gaussian_models():
    gaussian = bt.models.get("afns-correlated").at(**KNOWN)
    bounded, free = (
        model.scenarios(5, 1, 200, state=[0.3, -0.02, 0], maturities=[1, 10], measure="Q")
        for model in (SHADOW, gaussian)
    )
    np.testing.assert_allclose(bounded["rate"], free["rate"], atol=5e-5)
    np.testing.assert_allclose(bounded["discount"], free["discount"], rtol=3e-4)


def test_long_swaptions_have_the_prices_of_the_paths_and_keep_parity():
    today, strike = matched(), 0.02
    made = today.scenarios(30, 30, 16_000, maturities=range(1, 11), kind="discount", measure="Q").isel(time=1)
    swap = made["discount"] * (1 - made["rate"][:, -1] - strike * made["rate"].sum("maturity"))
    swap = swap.values
    options = [bt.Swaption(30, 10, strike, frequency=1, payer=payer) for payer in (True, False)]
    payer, receiver = today.price(options, paths=16_384).values
    assert [payer, receiver] == pytest.approx([swap.clip(0).mean(), (-swap).clip(0).mean()], rel=0.02)
    bonds = today.curve(range(30, 41), "discount").values
    assert payer - receiver == pytest.approx(bonds[0] - bonds[-1] - strike * bonds[1:].sum(), abs=1e-9)


@pytest.mark.parametrize("rate", ["term", "compounded"])
def test_a_floor_at_the_bound_is_worthless_however_low_the_shift(rate):
    today = matched(state=[0.06, -0.03, 0], ufr=0.01)
    at_bound, above = today.price([bt.Floor(10, k, rate=rate) for k in (0.0, 0.005)], paths=2048).values
    assert at_bound < 1e-6 and above > 0.01


def test_the_report_of_a_bounded_model_passes(tmp_path):
    matched().report(tmp_path / "r.html", horizon=20, step=1, paths=4000)
    text = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert re.findall(r"The (?:martingale test|test of bonds|repricing) (\w+)", text) == ["passes"] * 3


@pytest.mark.study
@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize("market", ["us", "euro"])
def test_the_recommended_model_reprices_real_curves(data_dir, market, bounded):
    years = [0.25, 0.5, 1, 2, 3, 5, 7, 10]
    if market == "us":
        panel = bt.read_panel(data_dir / "liu_wu/LW_monthly.xlsx", "zero").select(years).between("1990", "2022")
    else:
        panel = bt.read_panel(data_dir / "ecb/svensson-parameters.csv", maturities=years).resample("monthly")
    model = bt.models.recommend(panel) if bounded else bt.models.get("afns-correlated", reverting_level=True)
    fit = model.fit(panel, seed=1, progress=False)
    assert fit.diagnostics.converged and (model.lower_bound is not None) == bounded
    mean = fit.scenarios(50, 10, 20_000, maturities=1, measure="Q")["discount"].sel(time=[30, 50]).mean("path")
    errors = mean.values / fit.curve([30, 50], kind="discount").mean(("chain", "draw")).values - 1
    assert (abs(errors) < [0.01, 0.03]).all()
