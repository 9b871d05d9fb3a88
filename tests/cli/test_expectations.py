"""Surveys, macro series and a model's options on the command line."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesterm as bt


@pytest.mark.study
def test_surveys_macro_series_and_options_reach_a_fit_and_its_commands(run, yields):
    yields.select(["1Y", "10Y"]).to_frame().to_csv("rates.csv")
    Path("poll.csv").write_text("date,start,end,rate\n1986-02-20,0,10Y,700\n1987-02-20,0,10Y,650\n")
    months = pd.date_range("1984-12-01", periods=36, freq="MS", name="date")
    pd.DataFrame(3 + np.sin(np.arange(36)[:, None] / [4, 7]), months, ["inflation", "growth"]).to_csv("prices.csv")
    data = 'files = "rates.csv"\nkind = "zero"\nmacro = [{ files = "prices.csv", lag = "2W" }]'
    sampler = "draws = 30\ntune = 30\nchains = 1\nretries = 0\nstarts = 1\nseed = 1"
    Path("study.toml").write_text(f'format = 1\n[model]\nname = "a0-1"\n[data]\n{data}\n[sampler]\n{sampler}')
    run("fit study.toml --surveys poll.csv,unit=bp --option risk=essential --out fit.nc")
    fit = bt.load("fit.nc")
    assert fit.panel.labels == ["1Y", "10Y", "survey 10Y", "inflation", "growth"] and fit.panel.dates.equals(
        yields.dates
    )
    assert (fit.model.risk, fit.model.macro) == ("essential", ("inflation", "growth"))

    def table(line):
        return pd.read_csv(io.StringIO(run(f"{line} --format csv").out), index_col=[0, 1])["mean"]

    np.testing.assert_allclose(table("premium fit.nc --maturities 1Y"), fit.term_premium(1).mean(("chain", "draw")))
    response = fit.impulse_response("inflation", "1Y").mean(("chain", "draw"))
    np.testing.assert_allclose(table("response fit.nc inflation --horizon 1Y"), response[0])
    assert np.isclose(table("forecast fit.nc --given inflation@1Y=6%")["1Y", "inflation"], 0.06)


def test_a_slip_in_those_options_is_named(run):
    start = "fit afns --dataset mcculloch-kwon --out fit.nc"
    for option, words in [("--option risk", "KEY=VALUE"), ("--macro a.csv,lagg=1M", "Did you mean 'lag'")]:
        result = run(f"{start} {option}")
        assert result.status == 2 and words in result.err
