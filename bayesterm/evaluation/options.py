"""A fit's caps and swaptions against the market's, as in Tables 6 and 7 of Jagannathan, Kaplin and Sun (2001)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayesterm.data.columns import OPTION_KINDS, Column
from bayesterm.data.panel import Panel
from bayesterm.dynamics.affine import is_affine
from bayesterm.dynamics.draws import ModelDraws
from bayesterm.errors import BayestermError, DataError, SettingError
from bayesterm.inference.posterior import Posterior
from bayesterm.numerics.indices import spread
from bayesterm.numerics.types import Array, Indices
from bayesterm.pricing.curves import curves, maturity_list
from bayesterm.pricing.options.instruments import quoted_option
from bayesterm.pricing.quotes import quote_values
from bayesterm.pricing.valuation import Settings, valuation

_NO_BLACK_VOLATILITY = 50.0
_SIMULATED_DATES = 20


@dataclass(frozen=True, eq=False)
class OptionHistory:
    """A market's column on the fit's `dates` (indices) where it is `quoted`, and the model's values (draws, dates).

    `predicted` adds measurement errors to those. `model_draws` and `states` are what gave them.
    """

    column: Column
    dates: Indices
    quoted: Array
    model: Array
    predicted: Array
    model_draws: ModelDraws
    states: Array


def option_histories(posterior: Posterior, market: Panel, draws: int | None) -> dict[str, OptionHistory]:
    """By label, the option columns of `market` on the dates that it shares with the fit."""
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
    fast = quote_values(model_draws, [market.columns[j] for j in places], states) if affine else None
    law, found = posterior.space.errors, {}
    noise = law.draw(model_draws.values, np.diff(law.clock), np.random.default_rng(0))[:, dates]
    for k, j in enumerate(places):
        column, seen = market.columns[j], np.isfinite(quotes[:, j])
        here, days = states[:, seen], posterior.panel.dates[dates[seen]]
        model = _simulated(model_draws, here, column, days) if fast is None else fast[:, seen, k]
        errors = _errors_of(column, posterior.panel.columns, noise[:, seen], model_draws.values["error_sd"])
        found[market.labels[j]] = OptionHistory(
            column, dates[seen], quotes[seen, j], model, model + errors, model_draws.on(days), here
        )
    return found


def _errors_of(column: Column, fitted: Sequence[Column], noise: Array, sd: Array) -> Array | float:
    """A column's errors (draws, dates), from those of the `fitted` ones.

    One that was not fitted takes its size from those of its kind and quote, weighted by their inverse square distance
    in log maturity and expiry. Without any, it has no error.
    """
    if column in fitted:
        return noise[..., fitted.index(column)]
    if not (alike := [j for j, c in enumerate(fitted) if (c.kind, c.quote) == (column.kind, column.quote)]):
        return 0.0
    places = np.log([[c.maturity, c.expiry or 1] for c in (column, *(fitted[j] for j in alike))])
    weights = 1 / (((places[1:] - places[0]) ** 2).sum(axis=1) + 1e-6)
    nearest, size = alike[weights.argmax()], np.exp(np.log(sd[:, alike]) @ weights / weights.sum())
    return noise[..., nearest] * (size / sd[:, nearest])[:, None]


def option_errors(posterior: Posterior, market: Panel, slope: Iterable[float | str], draws: int | None) -> pd.DataFrame:
    """One row an option column of `market`, on the dates that it shares with the fit. See `Fit.option_errors`."""
    ends = maturity_list(slope)
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise SettingError(f"slope is a short and a long maturity, such as ('3M', '10Y'), not {slope!r}.")
    affine, rows = is_affine(posterior.model_draws.dynamics), {}
    for label, one in option_histories(posterior, market, draws).items():
        steepness = np.diff(curves(one.model_draws, one.states, ends, "swap").mean(axis=0))[:, 0]
        lower, upper = np.quantile(one.predicted, [0.05, 0.95], axis=0)
        errors = one.model.mean(axis=0) - one.quoted
        rows[label] = {
            "quote": one.column.quote,
            "fitted": one.column in posterior.panel.columns,
            "dates": len(errors),
            "market": one.quoted.mean(),
            "model": one.model.mean(),
            "mae": abs(errors).mean(),
            "coverage": np.mean((lower <= one.quoted) & (one.quoted <= upper)),
            **regression(errors, steepness),
            "approximation": _approximation(one.model_draws, one.states, one.column, one.model) if affine else np.nan,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("option")


def formula_warnings(posterior: Posterior) -> list[str]:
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
    return np.hstack([_exact(model_draws.on([day]), states[:, [t]], column, 512) for t, day in enumerate(days)])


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
