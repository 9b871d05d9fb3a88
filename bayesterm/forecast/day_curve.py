"""A fit's draws on the curves through its own quotes, from which its results start by default."""

from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from bayesterm.data.columns import RATE_KINDS
from bayesterm.data.panel import Panel
from bayesterm.dynamics.credit import has_fixed_curve
from bayesterm.dynamics.draws import ModelDraws
from bayesterm.errors import warn
from bayesterm.inference.posterior import Posterior
from bayesterm.numerics.types import Array, Indices, Tensor
from bayesterm.pricing.curves import Schedule
from bayesterm.pricing.matching.intensity import IntensityMatch, credit_scores, shifted_intensity
from bayesterm.pricing.matching.long_end import LongEnd
from bayesterm.pricing.matching.market import MarketCurve, curves_by_date
from bayesterm.pricing.matching.shift import History, shifted
from bayesterm.pricing.quotes import quote_values

_DRAWS = 100
"""So many draws estimate a missing quote."""
_LAST_PAYMENT_DELAY = 0.05
"""The years by which a market's calendar can put a payment after its maturity."""
_NOTABLE_MISS = 1e-6
"""A credit quote that the day's curve misses by more than this, 0.01 bp, gives a warning."""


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
        kinds = np.where(np.isfinite(panel.values).any(axis=0), [column.kind for column in panel.columns], "")
        self.credit_places = np.flatnonzero(kinds == ("cds" if "cds" in kinds else "corporate")).tolist()
        self._recent_credit: dict[tuple[bytes, bytes], IntensityMatch] = {}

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

    def shifts_intensity(self, matched: bool | None) -> bool:
        """Whether credit results start from the day's credit quotes. `matched` is as for `Fit.curve`."""
        return bool(self.credit_places and (self.errors_persist if matched is None else matched))

    def issuer_draws(self, dates: Indices, draws: Indices) -> ModelDraws:
        """Those draws through the rates and the credit quotes of the dates with those indices."""
        panel, places = self.posterior.panel, self.credit_places
        if (key := (dates.tobytes(), draws.tobytes())) not in self._recent_credit:
            if len(self._recent_credit) > 3:
                self._recent_credit.clear()
            self._recent_credit[key] = shifted_intensity(
                self.model_draws(dates, matched=True).take(draws),
                self.posterior.states(dates, draws),
                credit_scores(len(self.posterior))[draws],
                [panel.columns[j] for j in places],
                *self._quotes(places, dates),
                panel.dates[dates[0]].date() if len(dates) == 1 else None,
            )
        self._warn_of_misses(found := self._recent_credit[key], dates)
        return found.model_draws

    def _warn_of_misses(self, found: IntensityMatch, dates: Indices) -> None:
        panel, places = self.posterior.panel, np.array(self.credit_places)[found.leading]
        misses = np.where(np.isfinite(panel.values[np.ix_(dates, places)]), abs(found.errors[:, found.leading]), 0)
        if missed := (misses > _NOTABLE_MISS).any(axis=1).sum():
            date, column = np.unravel_index(np.nanargmax(misses), misses.shape)
            warn(
                f"No survival curve fits the credit quotes of {missed} date{'s' * int(missed > 1)}: a probability of "
                f"default would be negative or above one. The nearest curve misses {panel.labels[places[column]]} on "
                f"{panel.dates[dates[date]].date()} by {1e4 * misses[date, column]:.3g} bp, which is the most. Check "
                "those quotes, or give matched=False for the factors' own curve."
            )

    def _market(self, dates: Indices) -> MarketCurve:
        return curves_by_date(self.rates.columns, self.rates.dates[dates], *self._quotes(self.places, dates))

    def _quotes(self, places: list[int], dates: Indices) -> tuple[Array, Array]:
        """`_filled`, which only dates with a missing quote need."""
        values, doubts = self.posterior.panel.values[np.ix_(dates, places)], np.zeros((len(dates), len(places)))
        if len(rows := np.flatnonzero(np.isnan(values).any(axis=1))):
            values[rows], doubts[rows] = self._filled(places, np.asarray(dates)[rows])
        return values, doubts

    def _filled(self, places: list[int], dates: Indices) -> tuple[Array, Array]:
        """The quotes (dates, places) with an estimate for each missing one, and the estimates' standard deviations.

        An estimate is the model's value, plus what is left of the error of the column's nearest quote.
        """
        posterior, quotes, errors = self.posterior, self.posterior.panel.values[:, places], self.posterior.space.errors
        nearest = np.stack([_nearest(np.flatnonzero(np.isfinite(column)), dates) for column in quotes.T], axis=1)
        needed, picks, every = np.union1d(dates, nearest), posterior.spaced(_DRAWS), np.arange(len(places))
        model_draws = posterior.model_draws_on(needed).take(picks)
        fitted = quote_values(
            model_draws, [posterior.panel.columns[j] for j in places], posterior.states(needed, picks)
        )
        residuals = quotes[nearest, every] - fitted[:, np.searchsorted(needed, nearest), every]
        rho = errors.autocorrelation(model_draws.values, 1.0)[:, None, places]
        links = rho ** abs(errors.clock[nearest] - errors.clock[dates, None])
        estimates = fitted[:, np.searchsorted(needed, dates)] + links * residuals
        noise = model_draws.values["error_sd"][:, None, places] ** 2 * (1 - links**2)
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
