"""A fit's caps and swaptions against the market's, as in Tables 6 and 7 of Jagannathan, Kaplin and Sun (2001)."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayesterm.data.columns import OPTION_KINDS, Column
from bayesterm.data.panel import Panel
from bayesterm.dynamics.affine import is_affine
from bayesterm.dynamics.draws import ModelDraws
from bayesterm.dynamics.shadow.bound import draws_on
from bayesterm.errors import BayestermError, DataError, SettingError
from bayesterm.inference.posterior import Posterior
from bayesterm.numerics.indices import spread
from bayesterm.pricing.curves import curves, maturity_list
from bayesterm.pricing.options.instruments import quoted_option
from bayesterm.pricing.quotes import quote_values
from bayesterm.pricing.valuation import Settings, valuation

_NO_BLACK_VOLATILITY = 50.0
_SIMULATED_DATES = 20


def option_errors(posterior: Posterior, market: Panel, slope: Iterable[float | str], draws: int | None) -> pd.DataFrame:
    """One row an option column of `market`, on the dates that it shares with the fit. See `Fit.option_errors`."""
    ends = maturity_list(slope)
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise SettingError(f"slope is a short and a long maturity, such as ('3M', '10Y'), not {slope!r}.")
    if not isinstance(market, Panel) or not any(column.kind in OPTION_KINDS for column in market.columns):
        raise DataError("Give a Panel with cap or swaption columns, as from read_panel(path, kind='cap', quote=...).")
    dates = posterior.panel.dates.get_indexer(market.dates)
    quotes, dates = market.values[dates >= 0], dates[dates >= 0]
    affine = is_affine(posterior.model_draws.dynamics)
    if not affine:
        every = max(-(-len(dates) // _SIMULATED_DATES), 1)
        quotes, dates = quotes[::every], dates[::every]
    places = [j for j, c in enumerate(market.columns) if c.kind in OPTION_KINDS and np.isfinite(quotes[:, j]).any()]
    if not places:
        raise DataError("No option is quoted on a date of the fit. Resample both panels to the same dates.")
    chosen = posterior.spaced(draws or (200 if affine else 10))
    model_draws, states = posterior.model_draws.take(chosen), posterior.states(dates, chosen)
    days = posterior.panel.dates[dates]
    steepness = np.diff(curves(draws_on(model_draws, days), states, ends, "swap").mean(axis=0))[:, 0]
    fast = quote_values(model_draws, [market.columns[j] for j in places], states) if affine else None
    law, own, rows = posterior.space.errors, posterior.panel.columns, {}
    noise = law.draw(model_draws.values, np.diff(law.clock), np.random.default_rng(0))[:, dates]
    for k, j in enumerate(places):
        column, seen = market.columns[j], np.isfinite(quotes[:, j])
        here, quoted = states[:, seen], quotes[seen, j]
        model = _simulated(model_draws, here, column, days[seen]) if fast is None else fast[:, seen, k]
        fitted = column in own
        noisy = model + noise[:, seen, own.index(column)] if fitted else model
        lower, upper = np.quantile(noisy, [0.05, 0.95], axis=0)
        errors = model.mean(axis=0) - quoted
        rows[market.labels[j]] = {
            "quote": column.quote,
            "fitted": fitted,
            "dates": len(quoted),
            "market": quoted.mean(),
            "model": model.mean(),
            "mae": abs(errors).mean(),
            "coverage": np.mean((lower <= quoted) & (quoted <= upper)),
            **regression(errors, steepness[seen]),
            "approximation": np.nan if fast is None else _approximation(model_draws, here, column, model),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("option")


def rough_formula(posterior: Posterior) -> list[str]:
    """A sentence if the likelihood's formula is off by more than the measurement error of a fitted option."""
    panel = posterior.panel
    if not any(column.kind in OPTION_KINDS for column in panel.columns):
        return []
    try:
        errors = option_errors(posterior, panel, ("3M", "10Y"), 20)["approximation"]
    except BayestermError as error:
        return [str(error)]
    ratios = (errors / pd.Series(np.median(posterior.values["error_sd"], axis=0), panel.labels)).dropna()
    if ratios.max() <= 1:
        return []
    return [
        f"On some dates the likelihood's formula for {ratios.idxmax()} is off by {ratios.max():.1f} times that "
        "column's error_sd, because a factor is close to zero or the strike is far from the money. This can bias the "
        "fit: see fit.option_errors(), and leave out the columns whose approximation is large."
    ]


def regression(errors: np.ndarray, slope: np.ndarray) -> dict[str, float]:
    """errors = alpha + beta·slope by least squares. Errors persist, so its error is Newey and West's (1987)."""
    count, centred = len(errors), slope - slope.mean()
    if count < 5 or not centred.any():
        return dict.fromkeys(["alpha", "beta", "beta_se", "p_value"], np.nan)
    beta = centred @ errors / (centred @ centred)
    scores, width = centred * (errors - errors.mean() - beta * centred), int(np.sqrt(count)) + 1
    sums = np.convolve(scores, np.ones(width))  # their squares add up the autocovariances with Bartlett's weights
    error = np.sqrt(sums @ sums / width) / (centred @ centred)
    p_value = 2 * ndtr(-abs(beta) / error) if error else np.nan
    return {"alpha": errors.mean() - beta * slope.mean(), "beta": beta, "beta_se": error, "p_value": p_value}


def _exact(model_draws: ModelDraws, states: np.ndarray, column: Column, paths: int | None = None) -> np.ndarray:
    return valuation(
        model_draws, states, quoted_option(column), Settings(column.quote, column.shift, paths=paths)
    ).values[..., 0]


def _simulated(model_draws: ModelDraws, states: np.ndarray, column: Column, days: pd.DatetimeIndex) -> np.ndarray:
    """Date by date, since each has its own lower bound."""
    return np.hstack([_exact(draws_on(model_draws, [day]), states[:, [t]], column, 512) for t, day in enumerate(days)])


def _approximation(model_draws: ModelDraws, states: np.ndarray, column: Column, fast: np.ndarray) -> float:
    """The largest error of the likelihood's formula on 3 draws and 12 dates, among them the extreme ones.

    It is infinite where a strike is too far from the money to have an exact volatility.
    """
    if column.quote == "black_vol" and fast.max() > _NO_BLACK_VOLATILITY:
        draw = int(fast.max(axis=1).argmax())
        _exact(model_draws.take([draw]), states[[draw]], column)  # says why, and the mend
    dates = np.argsort(fast.mean(axis=0))[spread(fast.shape[1], 12)]
    draws = np.unique([0, len(fast) // 2, len(fast) - 1])
    cells = np.ix_(draws, dates)
    errors = abs(_exact(model_draws.take(draws), states[cells], column) - fast[cells])
    return np.inf if np.isnan(errors).any() else errors.max()
