"""Antithetic pairs, their standard errors, and the verdict on a set under Q."""

import numpy as np
import pyarrow.parquet
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayesterm as bt
from bayesterm.cli import main
from bayesterm.forecast.antithetic import PairedMean, paired_draws
from bayesterm.forecast.scenarios import Scenarios
from bayesterm.numerics.indices import blocks
from tests.support import TRUTH

VASICEK = bt.models.get("vasicek").at(kappa=0.03, theta=0.04, sigma=0.01, risk_price=0)


def paths(count=1000, horizon=30, **settings):
    return VASICEK.scenarios(horizon, 1, count, state=[0.04], maturities=1, measure="Q", **settings)


@pytest.fixture
def biased(monkeypatch):
    """Interest accrues 3 bp a year too fast."""
    right = Scenarios.__iter__

    def wrong(made):
        return (
            (rows, part | {"discount": part["discount"] * np.exp(-3e-4 * made.times)}) for rows, part in right(made)
        )

    monkeypatch.setattr(Scenarios, "__iter__", wrong)


@pytest.mark.parametrize("cells", [200, 1_500_000])
def test_pairs_mirror_each_other_in_blocks_of_any_size(cells, monkeypatch):
    monkeypatch.setattr("bayesterm.forecast.scenarios.blocks", lambda n, each, _=0: blocks(n, each, cells))
    states = paths(101, 2)["state"].values[..., 0]
    np.testing.assert_allclose(states[0:100:2] + states[1::2], 0.08, atol=1e-12)
    assert len(np.unique(states[:, -1])) == 101


@given(st.integers(1, 500), st.integers(1, 500))
@settings(derandomize=True, deadline=None)
def test_a_pair_shares_its_draw_and_the_draws_share_the_pairs(count, available):
    draws = paired_draws(count, available)
    assert (draws[1::2] == draws[::2][: count // 2]).all()
    assert np.ptp(np.bincount(draws[::2], minlength=available)) <= 1 and draws.max() < available


@given(st.integers(2, 32), st.integers(0, 64))
@settings(derandomize=True, deadline=None)
def test_pairs_are_the_independent_units_wherever_a_block_ends(pairs, cut):
    values = np.random.default_rng(pairs).normal(size=(2 * pairs, 1))
    mean = PairedMean(values[:cut])
    mean.add(values[cut:])
    assert mean.std_error[0] == pytest.approx(stats.sem(values.reshape(-1, 2).mean(axis=1)))


@pytest.mark.parametrize("sigma", [0.05, 0.25], ids=["far from zero", "under one degree of freedom"])
def test_each_of_a_square_root_pair_has_the_exact_law(sigma):
    fixed = bt.models.get("cir1").at(kappa=0.3, theta=0.04, sigma=sigma, risk_price=0, shift=0)
    states = fixed.scenarios(2, 2, 8000, state=[0.03], maturities=1, measure="Q")["state"].values[:, 1, 0]
    scale = sigma**2 * (1 - np.exp(-0.6)) / 1.2
    law = stats.ncx2(1.2 * 0.04 / sigma**2, 0.03 * np.exp(-0.6) / scale, scale=scale)
    assert min(stats.kstest(half, law.cdf).pvalue for half in (states[::2], states[1::2])) > 0.01


def test_standard_errors_are_honest_and_right_sets_pass():
    sets = [paths(seed=seed).sel(time=[5, 30]) for seed in range(40)]
    errors, se = (np.array([made[name] for made in sets]) for name in ("martingale_error", "martingale_se"))
    np.testing.assert_allclose(np.sqrt((errors**2).mean(axis=0) / (se**2).mean(axis=0)), 1, atol=0.4)
    assert {made.attrs["martingale_test"] for made in sets} == {"passed"}
    plain = sets[0]["discount"].std("path") / sets[0]["discount"].mean("path") / 1000**0.5
    assert (errors.std(axis=0) < plain / 3).all()


@pytest.mark.parametrize("count", [1, 2, 3, 7, 65])
def test_any_number_of_paths_has_a_test(count):
    made = paths(count, 2)
    assert made.attrs["martingale_test"] == "passed" and np.isfinite(made["martingale_se"][-1]) == (count > 2)


def test_a_set_whose_mean_rests_on_paths_that_it_lacks_fails():
    fixed = bt.models.get("afns").at(**TRUTH["afns"] | {"sigma": 0.012})
    with pytest.warns(bt.MartingaleWarning, match="more paths or a shorter horizon"):
        made = fixed.scenarios(100, 5, 200, state=[0.05, 0, 0], maturities=1, measure="Q")
    assert made["martingale_error"][-1] < -0.9


def test_a_planted_bias_fails_in_every_form(biased, tmp_path):
    for out in (None, tmp_path / "set.nc", tmp_path / "set.parquet"):
        with pytest.warns(bt.MartingaleWarning, match="The martingale test fails"):
            assert paths(out=out).attrs["martingale_test"] == "failed"
    assert xr.load_dataset(tmp_path / "set.nc").attrs["martingale_test"] == "failed"
    assert pyarrow.parquet.read_metadata(tmp_path / "set.parquet").metadata[b"martingale_test"] == b"failed"


def test_the_command_writes_its_files_and_then_fails(afns_fit, biased, tmp_path, capsys):
    fit, out, report = (tmp_path / name for name in ("fit.nc", "set.csv", "set.html"))
    afns_fit.save(fit)
    command = ["simulate", str(fit), "--out", str(out), "--horizon", "5Y", "--step", "1Y", "--match-curve"]
    assert main([*command, "--measure", "Q", "--report", str(report)]) == 4
    (verdict,) = (line for line in capsys.readouterr().err.splitlines() if "martingale test fails" in line)
    assert out.exists() and verdict.removeprefix("Warning: ").split(". ")[0] in report.read_text(encoding="utf-8")
    assert main(command) == 0
