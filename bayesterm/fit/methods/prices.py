"""Where the uncertainty of a fit's prices comes from, and how far they are from the market's."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np
import pandas as pd

from bayesterm.data.panel import Panel
from bayesterm.data.periods import DateLike
from bayesterm.errors import SettingError, warn
from bayesterm.evaluation.options import option_errors
from bayesterm.fit.arguments import Instruments, PriceSettings, Tenor, count
from bayesterm.fit.reporting import Reporting
from bayesterm.fit.shared.basis import Basis
from bayesterm.fit.shared.prices import Pricing
from bayesterm.inference.statespace.treatment import INTEGRATED
from bayesterm.pricing.risk import variance_parts
from bayesterm.pricing.valuation import valuation


class PriceErrors(Reporting):
    def price_variance(
        self,
        instruments: Instruments,
        date: DateLike | None = None,
        quote: str = "price",
        *,
        matched: bool | None = None,
        draws: int | None = None,
        **settings: Unpack[PriceSettings],
    ) -> pd.DataFrame:
        """Split the posterior variance of each value between the parameters and the state.

        The state's share is what would be left if the parameters were known. The split draws the state twice given
        each draw's parameters: exactly for a linear Gaussian model, else from the sampler's approximation.

        Parameters
        ----------
        instruments, date, quote, matched, draws, **settings
            As for `price`, on one date.

        Returns
        -------
        pandas.DataFrame
            One row an instrument: the posterior `mean` and `sd`, and the variance's shares from `parameters` and
            `state`. The doubt about the day's curve where it has no quotes counts among the parameters. A value that
            the quotes fix has no variance, and its shares are NaN.

        Examples
        --------
        >>> list(fit.price_variance(bt.Cap(5), draws=200))
        ['mean', 'sd', 'parameters', 'state']
        """
        pricing = Pricing(Basis.of_fit(self, date).on_day_curve(matched), instruments, draws, quote, settings)
        posterior = self._posterior
        if (basis := pricing.basis).by_date:
            raise SettingError("A variance is split on one date at a time.")
        dates = np.array([posterior.date_index(date)])
        fresh = [INTEGRATED.states(posterior.space, posterior.values, None, seed, basis.rows, dates) for seed in (1, 2)]
        states = np.concatenate([basis.states(), *fresh], axis=1)
        values = valuation(basis.model_draws, states, pricing.instruments, pricing.settings).values
        mean, sd = values[:, 0].mean(axis=0), values[:, 0].std(axis=0, ddof=1)
        parameters, state = variance_parts(values[:, 1:])
        total = np.where(sd > 1e-10, parameters + state, np.nan)
        if (abs(np.log(sd**2 / total)) > 0.4 + 6 / np.sqrt(len(values))).any():
            warn("The split is rough: the state's posterior is far from its approximation.")
        columns = {"mean": mean, "sd": sd, "parameters": parameters / total, "state": state / total}
        return pd.DataFrame(columns, pd.Index(pricing.labels, name="instrument"))

    def option_errors(
        self, market: Panel | None = None, *, slope: Sequence[Tenor] = ("3M", "10Y"), draws: int | None = None
    ) -> pd.DataFrame:
        """Set the model against the market's caps and swaptions, in their own quotes.

        Parameters
        ----------
        market : Panel, optional
            Its cap and swaption columns are used. By default the fitted panel.
        slope : two maturities
            The swap rates whose difference is the curve's slope.
        draws : int, optional
            Use about that many, evenly spread.

        Returns
        -------
        pandas.DataFrame
            One row a column, in decimals. `market` and `model` are the mean quotes, and `mae` is the mean absolute
            error of the posterior mean. `coverage` is the share of quotes inside the central 90% of the model's value
            with its error. A column that is not `fitted` takes the error's size from those of its kind and quote that
            are, if any. `alpha`, `beta`, `beta_se` and `p_value` are of the regression model − market = alpha +
            beta × slope. `approximation` is the largest error found in the fast formula that this table and the
            likelihood use.

        Examples
        --------
        >>> quotes = pd.DataFrame({"5Y": 0.011}, panel.dates)
        >>> market = bt.Panel.from_frame(quotes, kind="cap", quote="normal_vol", unit="decimal")
        >>> fit.option_errors(market, draws=20)["market"].round(3).tolist()
        [0.011]
        """
        draws = None if draws is None else count("draws", draws, least=2)
        return option_errors(self._posterior, self.panel if market is None else market, slope, draws)
