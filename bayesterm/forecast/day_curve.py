"""A fit's draws on the curves through its own quotes, from which its results start by default."""

from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from bayesterm.data.columns import RATE_KINDS
from bayesterm.data.panel import Panel
from bayesterm.dynamics.credit import has_fixed_curve
from bayesterm.dynamics.draws import ModelDraws
from bayesterm.inference.posterior import Posterior
from bayesterm.numerics.types import Array, Indices, Tensor
from bayesterm.pricing.curves import Schedule
from bayesterm.pricing.matching.long_end import LongEnd
from bayesterm.pricing.matching.market import MarketCurve, curves_by_date
from bayesterm.pricing.matching.shift import History, shifted
from bayesterm.pricing.quotes import quote_values

_DRAWS = 100
"""So many draws estimate a missing quote."""
_LAST_PAYMENT_DELAY = 0.05
"""The years by which a market's calendar can put a payment after its maturity."""


class DayCurves:
    """Errors that persist are real shape of the curve, so the day's curve runs through the quotes.

    Independent errors are noise, so such a fit keeps the factors' own curve unless the user asks for the other.
    """

    def __init__(self, posterior: Posterior) -> None:
        self.posterior, panel = posterior, posterior.panel
        rates = np.isin([column.kind for column in panel.columns], RATE_KINDS) & np.isfinite(panel.values).any(axis=0)
        places = np.flatnonzero(rates & (not has_fixed_curve(posterior.space.dynamics)))
        # Of two quotes at one maturity the curve takes the first, which should be of the same kind as the longest.
        longest = max(places, key=lambda j: panel.maturities[j], default=0)
        self.places = sorted(places.tolist(), key=lambda j: panel.columns[j].kind != panel.columns[longest].kind)
        self.errors_persist = posterior.space.errors.autocorrelated
        self._recent: dict[bytes, ModelDraws] = {}

    @cached_property
    def rates(self) -> Panel:
        return self.posterior.panel._take(self.places)

    @cached_property
    def history(self) -> History:
        if not self.places:
            return History()
        end = Schedule(self.rates.columns).times[-1] + _LAST_PAYMENT_DELAY
        return History(LongEnd.of(self.rates), end, self._speeds if self.errors_persist else History.speeds)

    def model_draws(self, dates: Indices, matched: bool | None = None) -> ModelDraws:
        """For the states of the dates with those indices. `matched` is as for `Fit.curve`."""
        if not (self.places and (self.errors_persist if matched is None else matched)):
            return self.posterior.model_draws_on(dates)
        if (key := np.asarray(dates).tobytes()) not in self._recent:
            if len(self._recent) > 3:
                self._recent.clear()
            day = self.posterior.panel.dates[dates[0]].date() if len(dates) == 1 else None
            self._recent[key] = shifted(self.posterior.model_draws_on(dates), self._market(dates), self.history, day)
        return self._recent[key]

    def _market(self, dates: Indices) -> MarketCurve:
        values, doubts = self.rates.values[dates], np.zeros((len(dates), len(self.places)))
        if len(rows := np.flatnonzero(np.isnan(values).any(axis=1))):
            values[rows], doubts[rows] = self._filled(np.asarray(dates)[rows])
        return curves_by_date(self.rates.columns, self.rates.dates[dates], values, doubts)

    def _filled(self, dates: Indices) -> tuple[Array, Array]:
        """The rates (dates, columns) with an estimate for each missing one, and the estimates' standard deviations.

        An estimate is the model's value, plus what is left of the error of the column's nearest quote.
        """
        posterior, quotes, errors = self.posterior, self.rates.values, self.posterior.space.errors
        nearest = np.stack([_nearest(np.flatnonzero(np.isfinite(column)), dates) for column in quotes.T], axis=1)
        needed, picks, every = np.union1d(dates, nearest), posterior.spaced(_DRAWS), np.arange(len(self.places))
        model_draws = posterior.model_draws_on(needed).take(picks)
        fitted = quote_values(model_draws, self.rates.columns, posterior.states(needed, picks))
        residuals = quotes[nearest, every] - fitted[:, np.searchsorted(needed, nearest), every]
        rho = errors.autocorrelation(model_draws.values, 1.0)[:, None, self.places]
        links = rho ** abs(errors.clock[nearest] - errors.clock[dates, None])
        estimates = fitted[:, np.searchsorted(needed, dates)] + links * residuals
        noise = model_draws.values["error_sd"][:, None, self.places] ** 2 * (1 - links**2)
        missing, sd = np.isnan(quotes[dates]), np.sqrt(estimates.var(axis=0) + noise.mean(axis=0))
        return np.where(missing, estimates.mean(axis=0), quotes[dates]), np.where(missing, sd, 0.0)

    def _speeds(self, maturities: Array) -> Tensor:
        """Those of the errors, a year, interpolated between the quotes' maturities; or the one that they all share."""
        errors, (years, first) = self.posterior.space.errors, np.unique(self.rates.maturities, return_index=True)
        places = np.array(self.places)[first]
        speeds = -pt.log(errors.step_correlation[places] + 1e-300) / self.posterior.panel.period
        if not np.ptp(errors.autocorrelation(self.posterior.values, 1.0)[:, places], axis=1).any():
            return speeds[:1]
        return pt.dot(np.stack([np.interp(maturities, years, unit) for unit in np.eye(len(years))], axis=1), speeds)


def _nearest(ascending: Indices, wanted: Indices) -> Indices:
    return ascending[np.searchsorted((ascending[1:] + ascending[:-1]) / 2, wanted)]
