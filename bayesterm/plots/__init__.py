"""Every plot of the report, as a function of a fit that returns matplotlib axes.

A plot that can have several panels returns a flat array of axes. `axes` takes your own to draw on; without it, the
figure is pyplot's. Rates are drawn in percent, errors in basis points, and bands hold the central 90%.
"""

from bayesterm.plots.estimates import comparison, factors, loadings, priors, ranks, scores, traces
from bayesterm.plots.outlook import credit, expected_short_rate, fan, prices, shadow_rate, term_premium, volatility
from bayesterm.plots.quotes import curves, data, errors, history, residuals
from bayesterm.plots.volatilities import option_quotes, volatility_history

__all__ = [
    "comparison",
    "credit",
    "curves",
    "data",
    "errors",
    "expected_short_rate",
    "factors",
    "fan",
    "history",
    "loadings",
    "option_quotes",
    "prices",
    "priors",
    "ranks",
    "residuals",
    "scores",
    "shadow_rate",
    "term_premium",
    "traces",
    "volatility",
    "volatility_history",
]
