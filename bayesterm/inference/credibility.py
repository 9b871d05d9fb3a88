"""Whether a posterior is true to its data, which convergence does not show.

A fit can spend its volatility on bending the curve, through convexity, and still converge with tight intervals. So
the volatility that the model gives the quotes, over the panel's own dates, is held against the volatility they had.
"""

import warnings
from dataclasses import dataclass
from itertools import compress

import numpy as np

from bayesterm.data.columns import OPTION_KINDS, RATE_KINDS, traded
from bayesterm.data.panel import Panel
from bayesterm.inference.posterior import Posterior
from bayesterm.numerics.indices import spread
from bayesterm.numerics.interpreter.program import symbol
from bayesterm.numerics.types import Array, Indices
from bayesterm.pricing.quotes import quote_values

_DRAWS = 16  # for the model's volatility, which varies far less between draws than the tolerances
_PATHS = 4  # of the fitted states, which the quotes pin down
_MOST_DATES = 250  # enough for an average over the panel, at a cost that does not grow with it
_STATE_STEP = 1e-6  # for the quotes' slopes: 0.01 bp, over which they are linear
_LEAST_CHANGES = 19  # with fewer, the standard error of a volatility is over a sixth of it
_LEAST_FACTOR_DATES = 31  # the path of a latent factor is less certain than a quote's, so it needs more
_TOLERANCE = 1.25  # the ratio of volatilities from which option prices and forecast bands are materially wrong
_SHORT_YEARS = 0.9  # policy meetings and a deposit's basis move the rates under a year, which no diffusion matches
_SHORT_TOLERANCE = 2.0  # so they get a wider ratio
_FACTOR_TOLERANCE = 2.0  # as does a factor, whose fitted path is smoothed
_STANDARD_ERRORS = 3.0  # a ratio must be off by this many too, so that a short panel does not fail by chance
_NOISE_YEARS = 0.5  # errors that are taken back within this time are noise, and not moves of the curve
_ADRIFT_DEVIATIONS = 2  # a constant would miss the quotes by only one of their standard deviations
_ADRIFT_MISS = 50e-4  # a smaller miss is excused, since quotes at a floor hardly vary
_SHAPE_SHARE = 0.25  # of the shape's variance: the errors then move half as much as the shape itself
_SHAPE_MISS = 15e-4  # a smaller miss is excused, since a curve may hardly change its shape
_PERSISTENT = 0.5  # at this autocorrelation, independent errors overstate the information threefold
_PERSISTENT_QUANTILE = 0.75  # so a quarter of the columns must persist, and not one alone
_COLLAPSED = 0.3e-4  # rounding to a basis point alone gives errors of 0.29 bp
_COLLAPSED_IF_PERSISTENT = 0.02e-4  # five factors can match a publisher's fitted curve to 0.1 bp, without harm
_COLLAPSED_SHARE = 0.1  # of the largest error: small errors in every column only show a smooth curve


@dataclass(frozen=True)
class Credibility:
    """`doubts` say in sentences why a fit is not credible. `volatility` holds the rows of `Diagnostics.volatility`."""

    doubts: list[str]
    volatility: dict[str, dict[str, float | bool]]


def credibility(posterior: Posterior) -> Credibility:
    panel = posterior.panel
    if len(panel) <= _LEAST_CHANGES:
        return Credibility([], {})
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        residuals = panel.values - posterior.fitted(posterior.spaced(_PATHS))
        table, factors = _volatilities(posterior, residuals)
        doubts = [*_wrong_volatility(table), *_idle_factor(posterior, factors), *_adrift(panel, residuals)]
        doubts += _missed_shape(panel, residuals)
    return Credibility([*doubts, *_ignored_persistence(posterior, residuals), *_collapsed(posterior)], table)


def _series(panel: Panel, columns: Indices) -> tuple[dict[str, float], Array]:
    """The years of each series that is judged, by name, and its weights (columns, series) on those columns.

    They are the columns themselves, and each corporate yield's spread over a rate of its maturity.
    """
    unit = dict(zip(columns, np.eye(len(columns)), strict=True))
    found = {panel.labels[j]: (j, unit[j]) for j in columns}
    rates = {panel.columns[j].maturity: j for j in columns if panel.columns[j].kind in RATE_KINDS}
    for j in columns:
        if (column := panel.columns[j]).kind == "corporate" and column.maturity in rates:
            found[f"{panel.labels[j]} spread"] = j, unit[j] - unit[rates[column.maturity]]
    years = {name: panel.columns[j].maturity for name, (j, _) in found.items()}
    return years, np.reshape([weights for _, weights in found.values()], (len(found), len(columns))).T


def _combined(values: Array, weights: Array) -> Array:
    return np.where(np.isnan(values) @ np.abs(weights) > 0, np.nan, np.nan_to_num(values) @ weights)


def _yearly_variance(series: Array, times: Array, lag: int = 1) -> Array:
    """Of the changes over so many dates, for series (..., dates, count)."""
    changes = (series[..., lag:, :] - series[..., :-lag, :]) / np.sqrt(times[lag:] - times[:-lag])[:, None]
    return np.nanvar(changes.reshape(-1, series.shape[-1]), axis=0)


def _volatilities(posterior: Posterior, residuals: Array) -> tuple[dict[str, dict[str, float | bool]], Array]:
    """The table, and for each factor the ratio of the model's volatility to that of its fitted path."""
    panel, times = posterior.panel, np.r_[0, np.cumsum(posterior.panel.steps)]
    columns = np.flatnonzero(traded(panel.columns) & [column.kind not in OPTION_KINDS for column in panel.columns])
    dates, (years, weights) = spread(len(panel) - 1, _MOST_DATES), _series(panel, columns)
    states, drift, covariance = _moves(posterior, dates)
    paths = posterior.states(draws=posterior.spaced(_PATHS))
    factors = np.sqrt((drift**2 + np.diagonal(covariance, 0, 2, 3)).mean(axis=(0, 1)) / _yearly_variance(paths, times))
    if not years:
        return {}, factors
    n, draws = states.shape[-1], posterior.model_draws_on(dates).take(posterior.spaced(_DRAWS))
    around = (states[:, :, None] + _STATE_STEP * np.eye(1 + n, n, -1)).reshape(len(states), -1, n)
    quotes = quote_values(draws, [panel.columns[j] for j in columns], around).reshape(*states.shape[:2], 1 + n, -1)
    slopes = (quotes[:, :, 1:] - quotes[:, :, :1]) / _STATE_STEP @ weights
    # A series with slopes b moves by E[(Δy)²]/Δt = bᵀ·covariance·b + (b·drift)².
    variances = (covariance @ slopes * slopes).sum(axis=2) + (drift[..., None] * slopes).sum(axis=2) ** 2
    series, errors = _combined(panel.values[:, columns], weights), _combined(residuals[..., columns], weights)
    changed = np.isfinite(np.diff(series, axis=0))
    variances = np.where(changed[dates], np.median(variances, axis=0), np.nan)
    model, data = np.nanmean(variances, axis=0), _yearly_variance(series, times)
    # What the errors add to a change and soon take back is noise in the quotes, which the states need not match.
    lag = int(np.clip(_NOISE_YEARS / panel.period, 2, len(panel) // 4))
    noise = np.nan_to_num(np.maximum(_yearly_variance(errors, times) - _yearly_variance(errors, times, lag), 0))
    # For n normal changes with variances v, the log of a volatility has the variance mean(v²) / (2n·mean(v)²).
    std_error = np.sqrt(np.nanmean(variances**2, axis=0) / model**2 / (2 * changed.sum(axis=0)))
    tolerance = np.where(np.array(list(years.values())) < _SHORT_YEARS, _SHORT_TOLERANCE, _TOLERANCE)
    limit = np.maximum(tolerance, np.exp(_STANDARD_ERRORS * std_error)) ** 2
    credible = (model <= limit * data) & (data <= limit * (model + noise))
    rows = zip(np.sqrt(model), np.sqrt(data), np.sqrt(model / data), np.sqrt(noise), std_error, strict=True)
    table = {
        name: dict(zip(("model", "data", "ratio", "noise", "std_error"), map(float, row), strict=True))
        | {"credible": bool(passed)}
        for name, row, passed, count in zip(years, rows, credible, changed.sum(axis=0), strict=True)
        if count >= _LEAST_CHANGES and np.isfinite(row).all()
    }
    return table, factors


def _moves(posterior: Posterior, dates: Indices) -> tuple[Array, Array, Array]:
    """For some draws: those dates' states (draws, dates, N), and the next move's annualised mean and covariance."""
    space, draws = posterior.space, posterior.spaced(_DRAWS)
    states, steps = posterior.states(dates, draws), space.panel.steps[dates]
    given, law = symbol("states", (space.factors, len(dates))), space.law(steps)
    graphs = [(law.conditional_mean(given) - given) / np.sqrt(steps), law.conditional_covariance(given) / steps]
    drift, covariance = posterior.model_draws.take(draws).evaluate(graphs, {given: states.swapaxes(1, 2)})
    return states, np.moveaxis(drift, -1, 1), np.moveaxis(covariance, -1, 1)


def _wrong_volatility(table: dict[str, dict[str, float | bool]]) -> list[str]:
    if not (failed := [name for name, row in table.items() if not row["credible"]]):
        return []
    worst = max(failed, key=lambda name: abs(np.log(table[name]["ratio"] + 1e-300)))
    others = f" It is also off at {', '.join(name for name in failed if name != worst)}." if len(failed) > 1 else ""
    return [
        f"The model's volatility at {worst} is {1e4 * table[worst]['model']:,.0f} bp a year, where the data's is "
        f"{1e4 * table[worst]['data']:,.0f}.{others}"
    ]


def _idle_factor(posterior: Posterior, ratios: Array) -> list[str]:
    if len(posterior.panel) < _LEAST_FACTOR_DATES or not (ratios := np.nan_to_num(ratios)).max() > _FACTOR_TOLERANCE:
        return []
    return [
        f"The model's factor {posterior.space.declaration.factors[ratios.argmax()]} moves {ratios.max():.1f} times as "
        "much from date to date as the fitted one: its volatility serves to bend the curve."
    ]


def _adrift(panel: Panel, residuals: Array) -> list[str]:
    """Errors that persist can take over the level of the quotes, and leave their volatility right."""
    misses, spreads = np.sqrt(np.nanmean(residuals**2, axis=(0, 1))), np.nanstd(panel.values, axis=0)
    excess = np.nan_to_num(misses / np.maximum(_ADRIFT_DEVIATIONS * spreads, _ADRIFT_MISS)) * traded(panel.columns)
    if excess.max() <= 1:
        return []
    worst = excess.argmax()
    return [
        f"The fitted {panel.labels[worst]} misses its quotes by {1e4 * misses[worst]:,.0f} bp, over twice their own "
        "standard deviation."
    ]


def _missed_shape(panel: Panel, residuals: Array) -> list[str]:
    """Errors that persist can also take over a whole factor, such as the slope. A deposit may have its own basis."""
    doubts = []
    for kind in ("zero", "par", "swap"):
        if len(places := np.flatnonzero([column.kind == kind for column in panel.columns])) < 2:
            continue
        missed, whole = _lasting_shape(residuals[..., places]), _lasting_shape(panel.values[:, places])
        if missed > max(_SHAPE_SHARE * whole, _SHAPE_MISS**2):
            doubts.append(
                f"The model misses the shape of the {kind} curve: its lasting errors in that shape move by "
                f"{1e4 * np.sqrt(missed):,.0f} bp, where the shape itself moves by {1e4 * np.sqrt(max(whole, 0)):,.0f}."
            )
    return doubts


def _lasting_shape(curves: Array) -> float:
    """The covariance from date to date of curves (..., dates, columns), less each column's mean and each date's."""
    curves = curves - np.nanmean(curves, axis=-2, keepdims=True)
    curves = curves - np.nanmean(curves, axis=-1, keepdims=True)
    return float(np.nanmean(curves[..., 1:, :] * curves[..., :-1, :]))


def _ignored_persistence(posterior: Posterior, residuals: Array) -> list[str]:
    residuals = np.nan_to_num(residuals) * posterior.space.seen.T * traded(posterior.panel.columns)
    squares = (residuals**2).sum(axis=(0, 1))
    if posterior.space.errors.autocorrelated or not squares.any():
        return []
    lagged = (residuals[:, 1:] * residuals[:, :-1]).sum(axis=(0, 1))[squares > 0] / squares[squares > 0]
    if np.quantile(lagged, _PERSISTENT_QUANTILE) < _PERSISTENT:
        return []
    return [
        f"The pricing errors persist from date to date (autocorrelation up to {lagged.max():.2f}, median "
        f"{np.median(lagged):.2f}), but the model takes them as independent, so its intervals are too narrow. "
        'Fit with errors="persistent" or errors="ar1".'
    ]


def _collapsed(posterior: Posterior) -> list[str]:
    """Errors that were estimated, and went to zero in some columns and not in the others."""
    draws = posterior.values["error_sd"]
    quotes = traded(posterior.panel.columns)
    sd, estimated = np.median(draws, axis=0) * quotes, (np.ptp(draws, axis=0) > 0) & quotes
    floor = _COLLAPSED_IF_PERSISTENT if posterior.space.errors.autocorrelated else _COLLAPSED
    least = min(floor, _COLLAPSED_SHARE * sd.max())
    if not (labels := list(compress(posterior.panel.labels, estimated & (sd < least)))):
        return []
    return [
        f"The errors at {', '.join(labels)} collapse to zero (under {1e4 * least:.2g} bp), so the fit rests on those "
        "columns and would change with others. Take fewer dates a year, or give error_sd a prior that stays off zero."
    ]
