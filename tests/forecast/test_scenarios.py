import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesterm as bt
from tests.support import TRUTH

STATES = {"medova": [0.05, -0.02, 0.01], "cir2": [0.04, 0.09], "mafns": [0.05, -0.03, 0.01]}


@pytest.mark.parametrize(("name", "step"), [("medova", "1M"), ("cir2", "5Y"), ("mafns", "1Y")])
def test_discounted_bonds_are_martingales_under_q(name, step):
    fixed, state = bt.models.get(name).at(**TRUTH[name]), STATES[name]
    made = fixed.scenarios("20Y", step, 3000, state=state, maturities=[10], kind="discount", measure="Q")
    times = made.time.values[1:]
    for values, maturities in ((made.discount, times), (made.discount * made.rate[..., 0], times + 10)):
        excess = values.values[:, 1:] / fixed.curve(maturities, state, "discount") - 1
        assert (np.abs(excess.mean(axis=0)) < 3.5 * excess.std(axis=0) / 3000**0.5).all()
    np.testing.assert_allclose(
        made.martingale_error[1:],
        made.discount.mean("path")[1:] / fixed.curve(times, state, "discount") - 1,
        atol=1e-10,
    )
    assert (made.discount[:, 0] == 1).all() and (made.state[:, 0] == state).all()


def test_a_fast_factor_far_from_its_mean_does_not_bias_the_discount_factor():
    """Here the trapezoid rule is off by 3 bp of the price."""
    fixed = bt.models.get("vasicek").at(kappa=18, theta=0.03, sigma=0.01, risk_price=0)
    made = fixed.scenarios("1Y", "1M", 4000, state=[0.06], maturities=[1], measure="Q")
    assert np.abs(made.martingale_error).max() < 3e-5


def test_under_p_the_same_test_fails():
    fixed = bt.models.get("vasicek").at(**TRUTH["vasicek"])
    discount = fixed.scenarios("10Y", "1Y", 2000, state=[0.04], maturities=[1]).discount[:, -1]
    assert abs(discount.mean() - fixed.curve(10, [0.04], "discount")[0]) > 10 * discount.std() / 2000**0.5


def test_each_path_starts_from_its_own_draw(afns_fit):
    made = afns_fit.scenarios("1Y", "3M", 7, maturities=["2Y", "30Y"], measure="q")
    today = afns_fit.curve(["2Y", "30Y"]).values.reshape(-1, 2)[made.draw]
    np.testing.assert_allclose(made.rate[:, 0], today, atol=1e-12)
    assert len(set(made.draw.values)) == 4 and made.attrs["measure"] == "Q"


def test_scenarios_meet_given_rates(afns_fit):
    made = afns_fit.scenarios("2Y", "6M", 20, given={"10Y": {"1Y": 0.08}})
    np.testing.assert_allclose(made.rate.sel(time=1, maturity="10Y"), 0.08, atol=1e-9)
    with pytest.raises(bt.SettingError, match="not one of the scenarios' times"):
        afns_fit.scenarios("2Y", "6M", 20, given={"10Y": {"9M": 0.08}})


def test_every_format_holds_the_same_numbers(cir_fit, tmp_path, monkeypatch):
    from bayesterm.numerics.indices import blocks

    monkeypatch.setattr("bayesterm.forecast.scenarios.blocks", lambda n, each, cells=500: blocks(n, each, cells % 997))
    asked = {"horizon": "2Y", "step": "6M", "paths": 45, "measure": "Q"}
    whole = cir_fit.scenarios(**asked)
    for suffix in ("nc", "parquet", "csv"):
        summary = cir_fit.scenarios(**asked, out=tmp_path / f"s.{suffix}")
        assert "rate" not in summary and summary.martingale_error.equals(whole.martingale_error)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "s.nc", engine="h5netcdf"), whole)
    for table in (pd.read_parquet(tmp_path / "s.parquet"), pd.read_csv(tmp_path / "s.csv")):
        stacked = table.set_index(["path", "time"]).to_xarray()
        np.testing.assert_allclose(stacked["3Y"], whole.rate.sel(maturity="3Y"), rtol=1e-12)
        np.testing.assert_allclose(stacked["discount"], whole.discount, rtol=1e-12)
        np.testing.assert_allclose(stacked["state_level"], whole.state[..., 0], rtol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"step": "5M"}, "whole number of them"),
        ({"paths": 0}, "paths"),
        ({"measure": "R"}, "Choose from"),
        ({"out": "scenarios.xlsx"}, ".parquet"),
        ({"horizon": "60Y", "step": "1D", "paths": 100_000}, "Stream them"),
    ],
)
def test_bad_requests_are_named(afns_fit, arguments, words):
    with pytest.raises(bt.SettingError, match=words):
        afns_fit.scenarios(**{"horizon": "1Y"} | arguments)


def test_a_model_with_arbitrage_has_no_q():
    with pytest.raises(bt.SettingError, match="arbitrage"):
        bt.models.get("dns").at(**TRUTH["dns"]).scenarios("1Y", state=[0.05, 0, 0], maturities=[1], measure="Q")


@pytest.mark.parametrize("suffix", ["nc", "csv", "parquet"])
def test_scenarios_replace_only_scenarios(suffix, tmp_path):
    fixed, out = bt.models.get("vasicek").at(**TRUTH["vasicek"]), tmp_path / f"file.{suffix}"
    rates = pd.DataFrame({"1Y": [1.5, 1.6]})
    {"nc": rates.to_xarray().to_netcdf, "csv": rates.to_csv, "parquet": rates.to_parquet}[suffix](out)
    before = out.read_bytes()
    with pytest.raises(bt.SettingError, match="would be lost"):
        fixed.scenarios("1Y", "1Y", 2, state=[0.03], maturities=[1], out=out)
    assert out.read_bytes() == before
    out.unlink()
    written = set()
    for seed in (1, 2):
        fixed.scenarios("1Y", "1Y", 2, state=[0.03], maturities=[1], out=out, seed=seed)
        written.add(out.read_bytes())
    assert len(written) == 2


def test_scenarios_that_the_disk_cannot_hold_are_refused(tmp_path):
    fixed, maturities = bt.models.get("vasicek").at(**TRUTH["vasicek"]), list(range(1, 31))
    with pytest.raises(bt.SettingError, match="GB free"):
        fixed.scenarios("100Y", "1D", 10**7, state=[0.03], maturities=maturities, out=tmp_path / "paths.nc")
    assert not list(tmp_path.iterdir())
