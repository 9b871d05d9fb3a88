"""Forecasts from every month, against the random walk."""

import os
import time
from pathlib import Path

import xarray as xr

import bayesterm as bt
from benchmarks.scorecard.page import FOLDER, NOT_RUN, kept, table

BEST, HORIZONS, REFIT = "afns-shrunk", ["1M", "6M", "1Y"], "2Y"
MATURITIES = [0.25, 0.5, 1, 2, 3, 5, 7, 10]
# market: (its name on the page, the first origin)
MARKETS = {"liu-wu": ("US", "2000-01"), "boe": ("UK", "2000-01"), "ecb": ("euro area", "2012-01")}
CASES = [*((market, BEST) for market in MARKETS), ("liu-wu", "afns-correlated")]


def liu_wu() -> bt.Panel:
    return bt.read_panel(Path(os.environ["BAYESTERM_DATA"]) / "liu_wu/LW_monthly.xlsx", "zero")


def yields(market: str) -> bt.Panel:
    data = Path(os.environ["BAYESTERM_DATA"])
    if market == "liu-wu":
        return liu_wu().select(MATURITIES).between("1985", "2022")
    if market == "boe":
        gilts = bt.read_panel(data / "boe/nominal-month-end.xlsx", sheet="4. spot curve")
        return gilts.select(MATURITIES[1:]).between("1985", "2015")
    daily = bt.read_panel(data / "ecb/svensson-parameters.csv", maturities=MATURITIES)
    return daily.resample("monthly").between(None, "2025")


def _backtest(model: str, panel: bt.Panel, start: str) -> xr.Dataset:
    began = time.process_time()
    result = bt.backtest(model, panel, HORIZONS, start=start, refit=REFIT, folder=FOLDER / "fits", executor=0, chains=2)
    fits = result.fits
    seconds = time.process_time() - began + fits["cpu_seconds"][fits["reused"]].sum()
    return summary(result, model, int(fits["converged"].sum()), len(fits), seconds)


def summary(result: "bt.Backtest", model: str, converged: int, fits: int, seconds: float) -> xr.Dataset:
    """What the tables need of a backtest."""
    scores = result.table().loc[model]
    ordered = scores.to_xarray().sel(horizon=HORIZONS, maturity=list(scores.index.unique("maturity")))
    return ordered.assign_attrs(converged=converged, fits=fits, seconds=seconds)


def measured(market: str, model: str, run: bool = True) -> xr.Dataset | None:
    return kept("forecasts", f"{market} {model}", run, _backtest, model, yields(market), MARKETS[market][1])


HEADINGS = [*(f"CRPS {h}" for h in HORIZONS), *(f"covered {h}" for h in HORIZONS), "fits converged", "CPU minutes"]


def cells(scores: xr.Dataset | None) -> list[str]:
    if scores is None:
        return [NOT_RUN]
    means, about = scores.mean("maturity"), scores.attrs
    return [
        *(f"{ratio:.3f}" for ratio in means["crps_ratio"].values),
        *(f"{share:.0%}" for share in means["coverage"].values),
        f"{about['converged']} of {about['fits']}",
        f"{about['seconds'] / 60:.1f}",
    ]


def tables(run: bool) -> dict[str, str]:
    found = {case: measured(*case, run) for case in CASES}
    rows = [[MARKETS[market][0], f"`{model}`", *cells(scores)] for (market, model), scores in found.items()]
    labels, by_maturity = yields("liu-wu").labels, []
    for market, (name, _) in MARKETS.items():
        if (scores := found[market, BEST]) is not None:
            ratios = scores["crps_ratio"].to_pandas().map("{:.2f}".format).reindex(columns=labels, fill_value="")
            by_maturity += [[name, *row] for row in ratios.itertuples()]
    return {
        "forecasts": table(["market", "model", *HEADINGS], rows),
        "forecasts by maturity": table(["market", "horizon", *labels], by_maturity),
    }
