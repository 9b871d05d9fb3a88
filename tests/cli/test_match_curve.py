import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import bayesterm as bt
from tests.support import TRUTH

FIT = Path(__file__).parent.parent / "release/fits/square-root.nc"


@pytest.mark.parametrize(("flags", "row"), [("", -1), ("--date 2000-01", 0)])
def test_price_gives_the_markets_bond(run, flags, row):
    done = run("price", FIT, *f"zero:10Y --match-curve --format json {flags}".split())
    (found,) = json.loads(done.out)
    assert found["mean"] == pytest.approx(np.exp(-10 * bt.load(FIT).panel.values[row, -1])) and found["sd"] < 1e-12
    assert "matched to the quotes of" in done.err


def test_simulate_writes_the_set_and_its_report(run):
    flags = "--match-curve --ufr 0.033 --last-liquid-point 5Y --measure Q --paths 200 --step 1Y"
    done = run(f"simulate {flags} --out q.nc --report q.html", FIT)
    made = xr.load_dataset("q.nc")
    assert made["market_discount"].sel(time=5).item() == pytest.approx(np.exp(-5 * bt.load(FIT).panel.values[-1, 2]))
    assert done.status == 0 and f"{made['discount'][:, -1].mean().item():.6f}" in Path("q.html").read_text("utf-8")


@pytest.mark.parametrize(
    "line",
    ["price --ufr 0.03", "price --match-curve --date all", "simulate --out q.nc --report q.html --match-curve"],
)
def test_flags_that_do_not_go_together_are_refused(run, line):
    done = run(line, FIT)
    assert done.status == 2 and "--match-curve" in done.err


@pytest.mark.filterwarnings("ignore::bayesterm.ConvergenceWarning")
@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--convergence-point 20Y", {"convergence_point": 20}),
        (
            "--first-smoothing-point 5Y --llfr 0.02 --alpha 0.4",
            {"first_smoothing_point": 5, "llfr": 0.02, "alpha": 0.4},
        ),
        (
            "--first-smoothing-point 5Y --llfr-weights 5Y=0.25,10=0.75",
            {"first_smoothing_point": 5, "llfr_weights": {5: 0.25, 10: 0.75}},
        ),
    ],
)
def test_the_flags_of_a_regulators_curve_are_pythons_options(run, flags, options):
    done = run("price", FIT, *f"zero:60Y --match-curve --ufr 0.033 --format json {flags}".split())
    today = bt.load(FIT).match_curve(ufr=0.033, **options)
    assert json.loads(done.out)[0]["mean"] == pytest.approx(today.curve(60, "discount").mean().item())


@pytest.mark.parametrize("weights", ["5Y", "5Y=half", "5Y=0.5,5Y=0.5", "0.4,0.6"])
def test_weights_that_cannot_be_read_are_refused(run, weights):
    done = run(f"price --match-curve --ufr 0.033 --first-smoothing-point 5Y --llfr-weights {weights}", FIT)
    assert done.status == 2 and "20Y=0.4,30Y=0.6" in done.err


@pytest.mark.parametrize("flag", ["", "--no-matched"])
def test_commands_start_from_the_days_curve_unless_told_not_to(run, flag):
    path, matched = FIT.with_name("ar1.nc"), False if flag else None
    fit = bt.load(path)
    with warnings.catch_warnings(action="ignore"):
        expected = {
            "price": ("zero:10Y", fit.price(bt.ZeroBond(10), matched=matched)),
            "premium": ("", fit.term_premium(10, matched=matched).isel(date=0)),
            "forecast": (
                "--horizon 9Y --maturities 5Y --long-run 0.1",
                fit.forecast(9, 5, matched=matched, long_run=0.1),
            ),
        }
    for command, (more, draws) in expected.items():
        found = json.loads(run(command, path, *f"{more} {flag} --format json".split()).out)[0]
        assert found["mean"] == pytest.approx(draws.mean().item())
    assert (expected["price"][1].std() < 1e-12) == (not flag)
    assert "contradict" in run("price --match-curve --no-matched", path).err


@pytest.mark.filterwarnings("ignore::bayesterm.ConvergenceWarning", "ignore::bayesterm.CredibilityWarning")
def test_the_fitted_panels_options_are_matched_unless_the_curve_alone_is_wanted(run):
    columns = [*(bt.Column("swap", years) for years in (1, 5, 10)), bt.Column("cap", 2, quote="normal_vol")]
    model = bt.models.get("vasicek", errors="diagonal")
    panel = model.at(**TRUTH["vasicek"], error_sd=5e-4).simulate_panel(24, columns, seed=1)
    model.fit(panel, chains=2, tune=60, draws=40, retries=0, seed=1, progress=False).save("caps.nc")
    line, quote = "price caps.nc cap:2Y --quote normal_vol --format json --match-curve", panel.values[-1, -1]
    both, alone = run(line), run(f"{line} --curve-only")
    assert json.loads(both.out)[0]["mean"] == pytest.approx(quote, abs=1e-6)
    assert "are missed by 0.00 bp" in both.err and f"{1e4 * quote:.2f}" in both.err
    assert abs(json.loads(alone.out)[0]["mean"] - quote) > 1e-5 and "Options not matched: cap 2Y" in alone.err
