"""A fit's last date carried over later ones, for the forecasts between a backtest's refits."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_softmax, logsumexp

from bayesterm.data.panel import Panel
from bayesterm.forecast.filtering import particles_after
from bayesterm.forecast.observables import Observable
from bayesterm.forecast.origin import Origin
from bayesterm.inference.importance import resampled
from bayesterm.numerics.indices import spread
from bayesterm.numerics.types import Array

_DRAWS, _LEAST_SHARE = 1000, 0.2


class Carried:
    """As in an update, each draw filters its states and is weighted by the density of the new quotes.

    An update whose weights collapse asks for a refit. A backtest must go on, and a forecast from the few draws that
    are left would have lost the doubt about the parameters. So such weights are tempered: the parameters then learn
    only part of what the new dates say, while the states learn all of it.
    """

    def __init__(self, start: Origin, rng: np.random.Generator) -> None:
        self._filter, self._rng = particles_after(start.take(spread(len(start), _DRAWS)), rng), rng
        self._log_weights = np.zeros(len(self._filter.origin))

    @property
    def quotes(self) -> Observable:
        """The panel's columns, under the latest date's lower bound."""
        return self._filter.origin.quotes

    def take_in(self, panel: Panel, t: int) -> float:
        """The log predictive density of date t, the next. One that no draw allows leaves the weights as they were."""
        terms, before = self._filter.take_in(panel, t), tempered(self._log_weights, _LEAST_SHARE)[0]
        if np.isfinite(total := self._log_weights + terms).any():
            self._log_weights = total
        return float(logsumexp(terms + before))

    def origin(self) -> tuple[Origin, float]:
        """The latest date's draws, resampled; and the power to which their weights were raised."""
        log_weights, power = tempered(self._log_weights, _LEAST_SHARE)
        chosen = resampled(log_weights[None], self._rng)
        return self._filter.now().take(chosen), power


def tempered(log_weights: Array, share: float) -> tuple[Array, float]:
    """Normalised log weights, at the highest power up to one that leaves that share of possible draws effective."""
    possible = np.isfinite(log_weights)

    def raised(power: float) -> Array:
        return log_softmax(np.where(possible, power * np.where(possible, log_weights, 0), -np.inf))

    def spare(power: float) -> float:
        return 1 / np.exp(2 * raised(power)).sum() - share * possible.sum()

    power = 1.0 if spare(1.0) >= 0 else brentq(spare, 0, 1, xtol=1e-300, rtol=1e-6, maxiter=2000)
    return raised(power), power
