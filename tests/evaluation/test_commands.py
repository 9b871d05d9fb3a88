import io
import json

import pandas as pd
import pytest

import bayesterm as bt
from bayesterm.cli import main
from tests.support import TRUTH


@pytest.fixture(scope="module")
def saved(cir_fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.nc"
    cir_fit.save(path)
    return str(path)


def test_forecast_prints_the_fits_quantiles_and_draws_the_fan(saved, cir_fit, tmp_path, capsys):
    assert main(["forecast", saved, "--horizon", "1M,1Y", "--format", "csv", "--plot", str(tmp_path / "fan.png")]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out), index_col=[0, 1])
    expected = cir_fit.forecast(["1M", "1Y"]).sel(horizon="1Y", maturity="10Y").quantile(0.05)
    assert table["lower"]["1Y", "10Y"] == pytest.approx(float(expected))
    assert (tmp_path / "fan.png").read_bytes().startswith(b"\x89PNG")


def test_forecast_takes_given_rates(afns_fit, tmp_path, capsys):
    afns_fit.save(tmp_path / "fit.nc")
    assert main(["forecast", str(tmp_path / "fit.nc"), "--horizon", "1Y", "--given", "10Y@1Y=7%"]) == 0
    assert ["1Y", "10Y", "7.000%", "0.000%"] in [line.split()[:4] for line in capsys.readouterr().out.splitlines()]


def test_simulate_writes_a_file_and_reports_the_martingale_test(saved, tmp_path, capsys):
    out = tmp_path / "q.parquet"
    assert main(["simulate", saved, "--out", str(out), "--horizon", "1Y", "--paths", "20", "--measure", "Q"]) == 0
    assert len(pd.read_parquet(out)) == 20 * 13 and "martingale test passes" in capsys.readouterr().err


def test_check_prints_each_checks_p_value(saved, capsys):
    assert main(["check", saved, "--replicates", "200", "--format", "json"]) == 0
    rows = json.loads(capsys.readouterr().out)
    assert rows[0]["check"] == "pricing errors" and all(row["p_value"] > 0.01 for row in rows)


@pytest.mark.parametrize("options", [["--given", "10Y=5%"], ["--horizon", "soon"], ["--plot", "fan.gif"]])
def test_bad_options_give_status_two(saved, options, capsys):
    assert main(["forecast", saved, *options]) == 2 and "Error: " in capsys.readouterr().err


def test_backtest_resumes_and_says_that_short_runs_have_not_converged(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bt.models.get("vasicek").at(**TRUTH["vasicek"], error_sd=5e-4).simulate_panel(24, [1, 10], 1).to_frame().to_csv(
        "y.csv"
    )
    command = "backtest vasicek y.csv --kind zero --unit decimal --horizon 1M --first-origin 2001-10 --window 1Y "
    command += "--draws 50 --tune 50 --chains 1 --workers 0"
    assert main(command.split()) == 3
    first = capsys.readouterr()
    assert main(command.split()) == 3
    second = capsys.readouterr()
    assert first.out == second.out and "rmsfe_bp" in first.out and "2 read from disk" in second.err
    assert main([*command.split(), "--refit", "2Y"]) == 3
    third = capsys.readouterr()
    assert "crps_ratio" in third.out and "1 fits" in third.err and "1 forecasts come from updates" in third.err
