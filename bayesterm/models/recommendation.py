"""Which model suits a panel, from its kinds of quote, maturities and dates alone."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from bayesterm.data.columns import CREDIT_KINDS, OPTION_KINDS, RATE_KINDS, Column
from bayesterm.data.panel import Panel
from bayesterm.errors import DataError

_MANY_DATES, _FLAT_RATE = 2500, 0.03


@dataclass(frozen=True)
class Recommendation:
    """A name and options for `models.get`, and why."""

    name: str
    reason: str
    options: Mapping[str, object] = field(default_factory=dict)


def recommendation(panel: Panel) -> Recommendation:
    if not isinstance(panel, Panel):
        raise DataError(f"recommend takes a Panel, not a {type(panel).__name__}. Make one with bt.read_panel(path).")
    quoted = [column for column, any_ in zip(panel.columns, np.isfinite(panel.values).any(axis=0), strict=True) if any_]
    kinds, years = {column.kind for column in quoted}, sorted({c.maturity for c in quoted if c.kind in RATE_KINDS})
    if kinds & set(CREDIT_KINDS):
        return _for_credit(quoted, bool(years))
    if not years:
        raise DataError("The panel has no zero, par, swap or deposit quote. Join a curve of rates to it.")
    found, remarks = _for_rates(years), []
    if _is_long(panel):
        remarks.append("For a closer fit of the long end, afgns-correlated has two more factors, and takes longer.")
    if kinds & set(OPTION_KINDS):
        remarks.append("Its volatility is constant, so it will follow the options' average level and not their moves.")
    if len(panel) > _MANY_DATES and panel.period < 0.01:
        remarks.append("With so many dates it may be slow: weekly ones, from panel.resample('weekly'), say as much.")
    return Recommendation(found.name, " ".join([found.reason, *remarks]), found.options)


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
    )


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
    if not has_rates:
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
    needed = {key: value for key, value in found.options.items() if key not in ("discount", "recovery_of")}
    recommended = [found.name, *["afgns-correlated"] * _is_long(panel)]
    if name in recommended and options.items() >= {**needed, "errors": "persistent"}.items():
        if name != recommended[-1]:
            return "Fit afgns-correlated instead, whose five factors suit long curves."
        return (
            "This is the model that we recommend for such a panel, and it does not suit this one. Try a span of dates "
            "with one regime, or leave out the columns that diagnostics.volatility marks."
        )
    listed = "".join(f"{key}={value!r} and " for key, value in needed.items())
    return f"Fit {found.name} with {listed}its default errors instead, as bt.models.recommend(panel) gives it."
