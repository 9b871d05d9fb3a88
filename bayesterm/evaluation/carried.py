"""A fit's last date carried over later ones, for the forecasts between a backtest's refits."""

from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_softmax, logsumexp

from bayesterm.forecast.filtering import Particles, particles_after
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
        self._start, self._rng = start.take(spread(len(start), _DRAWS)), rng
        self._log_weights = np.zeros(len(self._start))

    @cached_property
    def _filter(self) -> Particles:
        return particles_after(self._start, self._rng)

    def step(self, quotes: Array, years: float) -> float:
        """The next date's log predictive density. One that no draw allows leaves the weights as they were."""
        terms, before = self._filter.step(quotes, years), tempered(self._log_weights, _LEAST_SHARE)[0]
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
