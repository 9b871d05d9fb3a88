"""The scorecard's forecasts and term premia, by the packages that a user would pick instead: the extra `peers`."""

import os
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import bayesterm as bt
from bayesterm.evaluation.backtest import Backtest
from bayesterm.forecast.predictive import Mixture
from bayesterm.studies.backtest import backtest_plan
from benchmarks.expectations import against_published
from benchmarks.scorecard import forecasts, premia
from benchmarks.scorecard.page import NOT_RUN, kept, table

type Forecaster = Callable[[pd.DataFrame, list[int]], Iterator[tuple[np.ndarray, np.ndarray]]]
"""From all the yields so far, in percent, to the mean and variance so many months ahead."""

type Fitted = tuple[Forecaster, bool, object]
"""With whether the fit converged, and the estimates from which the next one starts."""


def _var(known: pd.DataFrame, _: object) -> Fitted:
    from statsmodels.tsa.api import VAR

    fitted = VAR(known.to_numpy()).fit(1)

    def forecast(seen: pd.DataFrame, months: list[int]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        means, errors = fitted.forecast(seen.to_numpy()[-1:], max(months)), fitted.mse(max(months))
        return ((means[h - 1], np.diag(errors[h - 1])) for h in months)

    return forecast, True, None


def _nelson_siegel(known: pd.DataFrame, start: object, **options: bool) -> Fitted:
    from nss_engine.statespace import fit_dns, kalman_filter

    fitted = fit_dns(known, start=start, **options)

    def forecast(seen: pd.DataFrame, months: list[int]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        now = kalman_filter(seen.to_numpy(), fitted.maturities, fitted.params)
        moved = replace(fitted, factors=pd.DataFrame(now.filtered), factor_cov=now.filtered_cov)
        return ((mean, np.diag(covariance)) for mean, covariance in map(moved.forecast, months))

    return forecast, fitted.converged, fitted.params


FORECASTERS = {
    ("statsmodels", "`VAR` of the yields, one lag"): _var,
    ("nss-engine", "`fit_dns`"): _nelson_siegel,
    ("nss-engine", "`fit_dns(level_unit_root=True)`"): partial(_nelson_siegel, level_unit_root=True),
}


def _backtest(peer: tuple[str, str], panel: bt.Panel, start: str) -> xr.Dataset:
    """The same origins, refits and scores as ours."""
    began, plan = time.process_time(), backtest_plan(panel, forecasts.HORIZONS, start, refit=forecasts.REFIT)
    data, percent, converged = plan.blank(["peer"]), pd.DataFrame(100 * panel.values, panel.dates, panel.maturities), []
    estimates = None
    for place, origin in enumerate(plan.origins):
        if origin == plan.fitted[place]:
            forecast, success, estimates = FORECASTERS[peer](percent.iloc[: origin + 1], estimates)
            converged.append(success)
        moments = forecast(percent.iloc[: origin + 1], [round(12 * years) for years in plan.ahead(place)])
        plan.record(data, 0, place, (Mixture(mean[None] / 100, np.sqrt(var)[None] / 100) for mean, var in moments))
    seconds = time.process_time() - began
    return forecasts.summary(Backtest(data, pd.DataFrame()), "peer", sum(converged), len(converged), seconds)


def _pyacm(percent: pd.DataFrame) -> pd.Series:
    from pyacm import NominalACM

    return NominalACM(percent / 100).tp[120]


def _acm(percent: pd.DataFrame, surveys: bool = False) -> pd.Series:
    from nss_engine import fit_acm
    from nss_engine.data import parse_spf_bill_forecasts

    files = sorted(Path(os.environ["BAYESTERM_DATA"]).glob("spf/mean_*_level.xlsx"))
    wide = pd.merge(*(pd.read_excel(file, engine="calamine") for file in files), how="outer")
    fitted = fit_acm(
        percent.rename(columns=lambda months: months / 12), surveys=parse_spf_bill_forecasts(wide) if surveys else None
    )
    return fitted.decomposition(10)["term_premium"] / 100


PREMIA = {
    ("pyacm", "`NominalACM`"): _pyacm,
    ("nss-engine", "`fit_acm`"): _acm,
    ("nss-engine", "`fit_acm` with the same surveys"): partial(_acm, surveys=True),
}


def _premium(peer: tuple[str, str]) -> xr.Dataset:
    months = np.arange(1, 121)
    panel = forecasts.liu_wu().select(list(months / 12)).between("1990", "2022")
    percent = pd.DataFrame(100 * panel.values, panel.dates, months)
    PREMIA[peer](percent.iloc[:120])  # so that the time holds no import
    began = time.process_time()
    premium, seconds = PREMIA[peer](percent), time.process_time() - began
    return xr.Dataset(attrs=against_published(1e4 * premium.to_numpy(), panel.dates) | {"seconds": seconds})


def _name(peer: tuple[str, str]) -> str:
    return f"{peer[0]} {version(peer[0])}: {peer[1]}"


def _premium_cells(row: xr.Dataset | None) -> list[str]:
    return [NOT_RUN] if row is None else [*premia.distances(row.attrs), f"{row.attrs['seconds']:.2f}"]


def tables(run: bool) -> dict[str, str]:
    arguments = forecasts.yields("liu-wu"), forecasts.MARKETS["liu-wu"][1]
    ahead = [
        [_name(peer), *forecasts.cells(kept("peers", _name(peer), run, _backtest, peer, *arguments))]
        for peer in FORECASTERS
    ]
    split = [[_name(peer), *_premium_cells(kept("peers", _name(peer), run, _premium, peer))] for peer in PREMIA]
    return {
        "peers' forecasts": table(["package", *forecasts.HEADINGS], ahead),
        "peers' premia": table(["package", *premia.HEADINGS, "CPU seconds"], split),
    }
