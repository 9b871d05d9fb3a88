"""Whether a matched scenario set under Q gives back the prices that it started from."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesterm.errors import SettingError
from bayesterm.forecast.antithetic import PairedMean
from bayesterm.forecast.martingale import ACCURACY, Martingale, highest, std_error
from bayesterm.forecast.observables import of_curve
from bayesterm.forecast.scenarios import Scenarios
from bayesterm.numerics.indices import blocks, spread
from bayesterm.numerics.types import Array
from bayesterm.pricing.curves import curves
from bayesterm.pricing.options.instruments import Swaption
from bayesterm.pricing.valuation import Settings, needs_simulation, valuation

_EXPIRIES, _TENORS, BOND = (1, 2, 5, 10, 20), (2, 5, 10), 10
_PAYMENTS = np.arange(1.0, 1 + max(_TENORS))


@dataclass(frozen=True, eq=False)
class MarketConsistency:
    """`martingale` is the set's own test, as `Martingale.summary` gives it.

    `bonds` by time: the relative `error`, with its `se`, of the discounted bond that then has `BOND` years left.
    `swaptions` by label: the price by the `model` and on the `scenarios`, their difference's `se`, and `vega`, the
    price per unit of normal volatility. A row holds NaN where the model has no bond prices for it.
    """

    martingale: xr.Dataset
    bonds: pd.DataFrame
    swaptions: pd.DataFrame


def market_consistency(scenarios: Scenarios) -> MarketConsistency:
    """The swaptions are payers at the money with annual payments, and expire at or just after usual times."""
    scenarios, times = replace(scenarios, reach=_PAYMENTS[-1]), scenarios.times
    at = np.unique(np.searchsorted(times, np.minimum(_EXPIRIES, times[-1]) - 1e-6))
    expiries, source = times[at], Martingale(scenarios)
    kept = [(made["discount"][:, at], made["state"][:, at]) for _, made in source]
    discount, states = (np.concatenate(part) for part in zip(*kept, strict=True))
    read = scenarios.reader(of_curve(scenarios.origin.model_draws, _PAYMENTS, "discount"), expiries)
    bonds = discount[..., None] * np.concatenate([read(rows, states[rows]) for rows in blocks(len(states), 1000)])
    ends = np.add.outer(expiries, np.r_[0, _PAYMENTS])
    used, owner = np.unique(scenarios.draws, return_inverse=True)
    start = scenarios.origin.take(used)
    today = curves(start.model_draws, start.states[:, None], ends.ravel(), "discount").reshape(-1, *ends.shape)[owner]

    test = source.summary()
    values, prices = bonds[..., BOND - 1], today[..., BOND]
    with np.errstate(all="ignore"):
        gaps, price = PairedMean(values - prices), prices.mean(axis=0)
        se = std_error(gaps, price, highest(values / prices, len(values))) * scenarios.pilot_factor
    held = pd.DataFrame({"error": gaps.mean / price, "se": se + ACCURACY * (expiries + BOND)}, expiries)

    options, payoffs, vegas, mean = [], [], [], today.mean(axis=0)
    for k, expiry in enumerate(expiries):
        for tenor in _TENORS:
            annuity = mean[k, 1 : 1 + tenor].sum()
            strike = round(float(np.nan_to_num((mean[k, 0] - mean[k, tenor]) / annuity)), 6)
            options.append(Swaption(expiry, tenor, strike, frequency=1))
            swap = discount[:, k] - bonds[:, k, tenor - 1] - strike * bonds[:, k, :tenor].sum(axis=1)
            payoffs.append(np.maximum(swap, 0))
            vegas.append(annuity * np.sqrt(expiry / (2 * np.pi)))
    model, model_se = _prices(scenarios, options)
    columns = {"model": model, "scenarios": np.mean(payoffs, axis=1), "vega": vegas}
    columns["se"] = np.hypot(PairedMean(np.transpose(payoffs)).std_error * scenarios.pilot_factor, model_se)
    columns["se"] += ACCURACY * np.array(vegas)
    labels = [option.label.removeprefix("swaption ").removesuffix(" frequency=1") for option in options]
    return MarketConsistency(test, held, pd.DataFrame(columns, labels))


def _prices(scenarios: Scenarios, options: list[Swaption]) -> Array:
    """The mean over some of the paths' draws, and its standard error. NaN from the first expiry that has no price."""
    model_draws = scenarios.origin.model_draws
    simulated = needs_simulation(model_draws, options)
    most = 10 if simulated else 100 if model_draws.dynamics.positive else 1000
    used = np.unique(scenarios.draws)
    some = scenarios.origin.take(used[spread(len(used), most)])
    settings, result = Settings(paths=2048 if simulated else None), np.full((2, len(options)), np.nan)
    for count in range(len(options), 0, -len(_TENORS)):
        with suppress(SettingError):
            found = valuation(some.model_draws, some.states[:, None], options[:count], settings)
            sampling = _std_error(found.values[:, 0]) * np.sqrt(1 - len(some) / len(used))
            result[:, :count] = found.values[:, 0].mean(axis=0), np.hypot(sampling, found.std_errors[:, 0].mean(axis=0))
            break
    return result


def _std_error(values: Array) -> Array:
    return values.std(axis=0) / np.sqrt(max(len(values) - 1, 1))
