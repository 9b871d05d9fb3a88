"""Which model suits a panel, from its kinds of quote, maturities and dates, and whether its rates sat at a floor."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesterm import models
from bayesterm.data.columns import CREDIT_KINDS, OPTION_KINDS, RATE_KINDS, Column
from bayesterm.data.panel import Panel
from bayesterm.errors import DataError
from bayesterm.inference.statespace.space import MANY_DATES

_FLOOR_MATURITY = 2.0  # years; a longer rate need not sit at a floor when the short rate does
_LOW_RATE = 0.005  # below it, a floor near zero can bind
_LEAST_SHARE_LOW = 0.05  # of the panel's span; a briefer spell hardly affects a fit
_QUIET_RATIO = 0.6  # of the shortest rate's moves to the longest's; a rate that is free to fall moves more
_CLEAR_RATE = 0.015  # a curve wholly above it is little affected by a floor near zero
_BOUND_STEP = 0.001  # central banks set negative rates in steps of about this size
_QUOTE_ERROR = 0.0002  # a quote so little below a bound is no reason to lower it
_MANY_SAMPLED_DATES = 600  # beyond so many, sampling the states is slow
_FLAT_RATE = 0.03  # discounts a panel of CDS alone, whose spreads hardly depend on it
_FREE_OPTIONS = ("discount", "recovery_of", "lower_bound", "reverting_level")
"""Any value of these still counts as the recommended model."""
_REVERTING = {"reverting_level": True}
"""An option of every recommended model with Nelson-Siegel factors, so that its own long yields stay sane."""
_LAST_RESORT = "Try a span of dates with one regime, or leave out the columns that diagnostics.volatility marks."


@dataclass(frozen=True)
class Recommendation:
    """A name and options for `models.get`, and why."""

    name: str
    reason: str
    options: Mapping[str, object] = field(default_factory=dict)

    def with_remarks(self, *remarks: str) -> "Recommendation":
        return Recommendation(self.name, " ".join([self.reason, *remarks]), self.options)


def recommendation(panel: Panel, quick: bool = False) -> Recommendation:
    """A `quick` one does without a lower bound that the last curve is well clear of."""
    if not isinstance(panel, Panel):
        raise DataError(f"recommend takes a Panel, not a {type(panel).__name__}. Make one with bt.read_panel(path).")
    quoted = [column for column, any_ in zip(panel.columns, np.isfinite(panel.values).any(axis=0), strict=True) if any_]
    kinds, years = {column.kind for column in quoted}, sorted({c.maturity for c in quoted if c.kind in RATE_KINDS})
    if kinds & set(CREDIT_KINDS):
        return _for_credit(quoted, bool(years))
    if not years:
        raise DataError("The panel has no zero, par, swap or deposit quote. Join a curve of rates to it.")
    if len(years) > 2 and not kinds & set(OPTION_KINDS) and (bounded := _for_a_floor(panel)):
        last_rates = panel.to_frame().loc[:, [column.kind in RATE_KINDS for column in panel.columns]].ffill().iloc[-1]
        if not quick or last_rates.min() < _CLEAR_RATE:
            return bounded
        return _for_rates(years).with_remarks(
            f"Short rates once sat at a floor, but are now above {_CLEAR_RATE:.1%}. For those years shadow-afns is "
            "better, and takes minutes: --model auto fits it."
        )
    options = [column for column in quoted if column.kind in OPTION_KINDS]
    found, remarks = _for_options(options) if options else _for_rates(years), []
    if _is_long(panel):
        remarks.append("For a closer fit of the long end, afgns-correlated has two more factors, and takes longer.")
    if len(panel) > MANY_DATES and panel.period < 0.01:
        remarks.append("With so many dates it may be slow: weekly ones, from panel.resample('weekly'), say as much.")
    return found.with_remarks(*remarks)


def _is_long(panel: Panel) -> bool:
    """Whether it is a curve of rates that can show five factors."""
    columns = panel._quotes.columns
    years = {column.maturity for column in columns}
    return all(column.kind in RATE_KINDS for column in columns) and len(years) >= 10 and max(years) >= 20


def _for_rates(years: list[float]) -> Recommendation:
    if len(years) == 1:
        return Recommendation("vasicek", "One maturity can show one factor, and nothing of the curve's shape.")
    return Recommendation(
        "afns-correlated",
        f"For {len(years)} maturities out to {years[-1]:g} years: level, slope and curvature, free of arbitrage. With "
        "correlated shocks and persistent errors its volatility follows the data's at each maturity.",
        _REVERTING,
    )


def _for_a_floor(panel: Panel) -> Recommendation | None:
    """If the shortest rate was low for a year or more, and meanwhile moved much less than the longest."""
    rates = [j for j in np.argsort(panel.maturities) if panel.columns[j].kind in RATE_KINDS]
    rates = [j for j in rates if np.isfinite(panel.values[:, j]).mean() > 0.5]
    if len(rates) < 2 or panel.maturities[rates[0]] > _FLOOR_MATURITY:
        return None
    ends = panel.values[:, [rates[0], rates[-1]]]
    changes = np.diff(ends, axis=0)
    low = (ends[1:, 0] < _LOW_RATE) & (ends[:-1, 0] < _LOW_RATE) & np.isfinite(changes).all(axis=1)
    if (years := panel.steps[low].sum()) < max(1 - 1e-6, _LEAST_SHARE_LOW * panel.steps.sum()):
        return None
    short, long = np.abs(changes[low]).mean(axis=0)
    if not short < _QUIET_RATIO * long:
        return None
    bound, words = _lower_bound(panel)
    reason = (
        f"For {years:.0f} of {panel.steps.sum():.0f} years the {panel.labels[rates[0]]} rate sat below {_LOW_RATE:.1%} "
        "and moved little, where a Gaussian model would overstate its volatility and forecast it far lower. This is "
        f"afns-correlated with a lower bound of {words} Give lower_bound for another."
    )
    if len(panel) > _MANY_SAMPLED_DATES:
        reason += " Its states are sampled, which is slow on so many dates: panel.resample('monthly') says as much."
    return Recommendation("shadow-afns", reason, {"lower_bound": bound, **_REVERTING})


def _lower_bound(panel: Panel) -> tuple[float | tuple[tuple[str, float], ...], str]:
    """One level until a rate is clearly negative, and one from then on; and those in words.

    Each is zero, or the lowest rate of its time rounded down.
    """
    quotes = panel.values[:, [column.kind in RATE_KINDS for column in panel.columns]]
    lowest = np.nan_to_num(quotes).min(axis=1).clip(max=0) + _QUOTE_ERROR
    cut = int(np.argmax(lowest < -_BOUND_STEP))
    first, last = (
        round(_BOUND_STEP * math.floor(part.min() / _BOUND_STEP), 6) for part in (lowest[: cut or None], lowest)
    )
    if not cut:
        return last, f"{last:.1%}."
    days = [str(day.date()) for day in panel.dates[[0, cut]]]
    return ((days[0], first), (days[1], last)), f"{first:.1%}, and from {days[1]} on {last:.1%}."


def _for_options(options: list[Column]) -> Recommendation:
    reason = "The options' volatility moves on its own, and a constant one could follow only their average level."
    if len({(column.expiry, column.maturity) for column in options}) < 3:
        return Recommendation("afns-sv", reason, _REVERTING)
    reason += " It has volatility_factors=2, so that the short and the long ones can move apart."
    return Recommendation("afns-sv", reason, {"volatility_factors": 2, **_REVERTING})


def _for_credit(quoted: list[Column], has_rates: bool) -> Recommendation:
    bonds = [column for column in quoted if column.kind == "corporate"]
    if not has_rates and any(column.kind != "cds" for column in quoted):
        raise DataError(
            "Without default-free rates only CDS can be fitted: in corporate yields, every move in rates would pass "
            "for one in credit. Join government or swap quotes to the panel, or select its cds columns."
        )
    count = len({column.maturity for column in quoted if column.kind in CREDIT_KINDS})
    options: dict[str, object] = {"intensity": "gaussian" if count > 1 else "gaussian-level"}
    reasons = [
        f"For credit quotes at {count} maturities: a Gaussian intensity with a level and a slope."
        if count > 1
        else "For credit quotes at one maturity: a Gaussian intensity with a level. Other maturities rest on priors.",
        "Its volatility follows the spreads', but it can go negative. Recovery is 40%.",
    ]
    if any(column.quote == "zero" for column in bonds):
        options["recovery_of"] = "market"
        reasons.append("That is a share of market value, as a curve of corporate zero yields assumes.")
    if has_rates:
        options |= _REVERTING
    else:
        options["discount"] = _FLAT_RATE
        reasons.append(
            f"The panel has no rates, so payments are discounted at a flat {_FLAT_RATE:.0%}. Three points more or "
            "less move a 5-year par spread by under 2% of itself, and its protection's value by under 10%. For a "
            "better curve, join rates to the panel, or give the option discount={'1Y': 0.03, '10Y': 0.04}."
        )
    return Recommendation("credit", " ".join(reasons), options)


def advice(name: str, options: Mapping[str, object], panel: Panel) -> str:
    """A sentence on what to fit, in place of a model whose fit is not credible."""
    try:
        found = recommendation(panel)
    except DataError as error:
        return str(error)
    needed = {key: value for key, value in found.options.items() if key not in _FREE_OPTIONS}
    recommended = [found.name, *["afgns-correlated"] * (found.name == "afns-correlated" and _is_long(panel))]
    combined = name not in models.names() and re.fullmatch(r"(credit-)?(shadow-)?afg?ns(-.+)?", name)
    if combined and (found.name == "credit") == name.startswith("credit") and found.name != "vasicek":
        return _for_a_combination(name, options, found, _is_long(panel))
    if name in recommended and options.items() >= {**needed, "errors": "persistent"}.items():
        if options.get("volatility_factors") == 1:
            return "Fit it with volatility_factors=2, which lets the short and the long volatilities move apart."
        if name == "afns-sv":
            return (
                "The options set this fit's volatility, and their prices can hold a premium over the rates' own moves. "
                "See option_errors() for how well it prices them, and take forecasts from a fit to the rates alone."
            )
        if found.options.get("reverting_level") and not options.get("reverting_level"):
            return "Fit it with reverting_level=True, which lets the volatility of long rates fall with their maturity."
        if name != recommended[-1]:
            return "Fit afgns-correlated with reverting_level=True instead, whose five factors suit long curves."
        return f"This is the model that we recommend for such a panel, and it does not suit this one. {_LAST_RESORT}"
    needed |= {key: value for key, value in found.options.items() if key in _REVERTING}
    listed = "".join(f"{key}={value!r} and " for key, value in needed.items())
    return f"Fit {found.name} with {listed}its default errors instead, as bt.models.recommend(panel) gives it."


def _for_a_combination(name: str, options: Mapping[str, Any], found: Recommendation, long: bool) -> str:
    """It keeps its blocks, and gains what the recommended model has beyond them."""
    wanted: dict[str, object] = {"correlated": options["correlated"] is False or None, "errors": "persistent"}
    wanted |= {"intensity": found.options.get("intensity"), "factors": 5 if long else None}
    wanted["reverting_level"] = found.options.get("reverting_level")
    if options["lower_bound"] is None:
        wanted["lower_bound"] = found.options.get("lower_bound")
    if found.name == "afns-sv" and options["volatility_factors"] < 2:
        wanted["volatility_factors"] = options["volatility_factors"] + 1
    if lacking := [f"{key}={value!r}" for key, value in wanted.items() if value not in (None, options.get(key))]:
        return f"Fit {name} with {' and '.join(lacking)} instead."
    return f"This model has all that we recommend for such a panel, and it does not suit this one. {_LAST_RESORT}"
