"""The user's handles on a model: `Fit` on its draws, `Fixed` on known parameters. Each topic's methods have a file."""

from bayesterm.fit.checks import Checking
from bayesterm.fit.core import Core
from bayesterm.fit.credit import Credit, FixedCredit
from bayesterm.fit.fixed import FixedCore
from bayesterm.fit.forecasts import FixedForecasts, Forecasts
from bayesterm.fit.prices import FixedPrices, Prices
from bayesterm.fit.reporting import Reporting
from bayesterm.fit.sequential import Sequential


class Fit(Core, Prices, Reporting, Credit, Forecasts, Sequential, Checking):
    """The posterior of a model on a panel. `Model.fit` and `bayesterm.load` make one."""


class Fixed(FixedCore, FixedPrices, FixedCredit, FixedForecasts):
    """A model with known parameters. `Model.at` makes one."""
