"""The short rate plus a deterministic φ(t) that takes the model to the market's curve (Brigo and Mercurio, 2001)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from scipy.special import ndtri

from bayesterm.dynamics.composed import Composed, for_each_state
from bayesterm.dynamics.draws import ModelDraws
from bayesterm.dynamics.protocol import Dynamics
from bayesterm.dynamics.shadow.bound import on_days
from bayesterm.errors import SettingError
from bayesterm.numerics.interpreter.program import symbol
from bayesterm.numerics.types import Array, Tensor, TensorLike
from bayesterm.pricing.matching.long_end import LongEnd
from bayesterm.pricing.matching.market import MarketCurve

_TODAY = "state of the matched date"
_SCORES = symbol("normal scores of the day's curve", (7,))
"""Each draw's doubt about the last liquid forward rate and the ultimate rate, and then the five of `MarketCurve`."""

LAST_PAYMENT_DELAY = 0.05
"""The years by which a market's calendar can put a payment after its maturity."""

_HALF_LIFE = 3.0
"""The years in which a shift halves in the real world, if no fit has measured how long errors last."""


def _usual_speeds(_: Array) -> Array:
    return np.array([np.log(2) / _HALF_LIFE])


@dataclass(frozen=True)
class History:
    """What a fitted panel adds to one day's quotes. The defaults are those without one.

    end: the years up to which the factors' own curve was fitted.
    speeds: from maturities to how fast the shift fades there in the real world, a year; or one speed for all.
    """

    long_end: LongEnd = LongEnd()
    end: float = np.inf
    speeds: Callable[[Array], TensorLike] = _usual_speeds


@dataclass(frozen=True, eq=False)
class Shifted:
    """A discount map. φ is the forward rate of the day's curve less the model's in the state `today` (N, days).

    The day's curve is the `market`'s, extrapolated beyond its end. Without a market it is the model's own, and φ is 0.
    Until a result moves the states, `today` is None: each state is its day's, so that the model need not be evaluated.
    The map of one day is read `start` years after it: a number, or one for each of the states.
    """

    model: Dynamics
    market: MarketCurve | None
    history: History
    today: Tensor | None = None
    start: Array | float = 0.0

    @property
    def convexity(self) -> bool:
        return self.model.convexity

    def extended(self, log_discount: Callable[[Array], Tensor], times: ArrayLike) -> Tensor:
        """A curve of the factors, as far as they were fitted, and extrapolated from there."""
        return self.history.long_end.extended(log_discount, self.history.end, times, _SCORES)

    def day_curve(self, times: ArrayLike, today: Tensor) -> Tensor:
        """log P (times, days)."""
        times = np.asarray(times, dtype=float)
        if (market := self.market) is None:
            return self.model.log_discount(times, today)

        def quoted(years: Array) -> Tensor:
            curve = pt.as_tensor(market.log_discount(years).reshape(len(years), -1))
            for k, loading in enumerate(np.moveaxis(market.doubt(years), -1, 0) if market.doubt else ()):
                curve = curve + _SCORES[2 + k] * loading if loading.any() else curve
            return curve

        curve = self.history.long_end.extended(quoted, market.end, times, _SCORES)
        return for_each_state(
            curve if market.floor is None else pt.minimum(curve, -np.outer(times, market.floor)), today
        )

    def _integrals(self, times: ArrayLike) -> Tensor:
        """∫φ from 0 to t = log P_model(t) − log P_day(t), (times, days)."""
        return self.model.log_discount(times, self.today) - self.day_curve(times, self.today)

    def log_discount(self, times: ArrayLike, states: Tensor, elapsed: TensorLike = 0.0) -> Tensor:
        """`elapsed` is a number, or one for each date, and never a symbol."""
        if self.today is None:
            return self.day_curve(times, states)
        if not (since := np.atleast_1d(self.start + np.asarray(elapsed, dtype=float))).any():
            return self.model.log_discount(times, states) - for_each_state(self._integrals(times), states)
        clock = np.add.outer(np.r_[0, times], since)
        distinct, place = np.unique(np.r_[0, clock.ravel()].round(13), return_inverse=True)
        integral = pt.concatenate([[0.0], self._integrals(distinct[1:])[:, 0]])[place[1:].reshape(clock.shape)]
        return self.model.log_discount(times, states) - (integral[1:] - integral[:1])


def normal_scores(count: int, seed: int = 0, size: int = 3) -> Array:
    """(draws, size): the standard normal quantiles, each time in a random order. A single draw has zeros."""
    return np.random.default_rng(seed).permuted(np.tile(ndtri((np.arange(count) + 0.5) / count), (size, 1)), axis=1).T


def shifted(model_draws: ModelDraws, market: MarketCurve | None, history: History, day: date | None) -> ModelDraws:
    """The draws on the day's curve. Quotes that name their market take the calendar of the `day`, if it is given."""
    scores = normal_scores(len(model_draws), size=7)
    scores[:, 6] = scores[:, 5] ** 2
    if market and market.scores is not None:
        scores[:, 2:5] = market.scores
    dynamics = Composed(model_draws.dynamics, Shifted(model_draws.dynamics, market, history), day)
    symbols, values = {**model_draws.symbols, _SCORES.name: _SCORES}, {**model_draws.values, _SCORES.name: scores}
    return ModelDraws(dynamics, symbols, values)


def held_at(model_draws: ModelDraws, states: Array) -> ModelDraws:
    """The draws, with any shift held at that of these states (draws, days, N), so that the factors can move."""
    if not (shift := shift_of(model_draws.dynamics)) or shift.today is not None:
        return model_draws
    today = symbol(_TODAY, states.shape[:0:-1])
    symbols, values = {**model_draws.symbols, _TODAY: today}, {**model_draws.values, _TODAY: states.swapaxes(1, 2)}
    return with_map(ModelDraws(model_draws.dynamics, symbols, values), replace(shift, today=today))


def held_states(model_draws: ModelDraws) -> Array | None:
    """Those of `held_at`, if a shift is held."""
    return model_draws.values[_TODAY].swapaxes(1, 2) if _TODAY in model_draws.values else None


def on_day(model_draws: ModelDraws, place: int, day: date) -> ModelDraws:
    """The draws for one of the days that their states are of."""
    if not (shift := shift_of(model_draws.dynamics)):
        return model_draws.on([day])
    if not (shift.market and shift.market.by_day):  # they are of one day already
        return model_draws
    model, states = on_days(shift.model, [day]), held_states(model_draws)
    one = Shifted(model, shift.market.by_day(place), shift.history)
    values = {name: value for name, value in model_draws.values.items() if name != _TODAY}
    found = replace(model_draws, dynamics=Composed(model, one, day), values=values)
    return found if states is None else held_at(found, states[:, [place]])


def require_bond_prices(model_draws: ModelDraws, states: Array, years: float) -> None:
    """Each draw must have a bond price of its own in its state (draws, N), or no shift can take it to the market's."""
    bonds = model_draws.at_states(states[:, None], lambda x: model_draws.dynamics.log_discount([years], x))
    if not np.isfinite(bonds).all():
        raise no_bond_prices(years)


def no_bond_prices(years: float) -> SettingError:
    """The error for a model that has no curve to shift."""
    return SettingError(
        f"Some draws of the model have no finite bond price at {years:.4g} years, so no shift can match them there. "
        "Keep the quotes (last_liquid_point), maturities and horizon shorter, or use another model."
    )


def shift_of(dynamics: Dynamics) -> Shifted | None:
    """The shift, if the dynamics are on a day's curve."""
    return dynamics.curve if isinstance(dynamics, Composed) and isinstance(dynamics.curve, Shifted) else None


def with_map(model_draws: ModelDraws, shift: Shifted) -> ModelDraws:
    """Shifted draws with another shift."""
    assert isinstance(model_draws.dynamics, Composed)
    return replace(model_draws, dynamics=replace(model_draws.dynamics, curve=shift))


def unshifted(dynamics: Dynamics) -> Dynamics:
    """The model under a shift; any other dynamics as they are."""
    return shift.model if (shift := shift_of(dynamics)) else dynamics


def without_shift(model_draws: ModelDraws) -> ModelDraws:
    """The `unshifted` draws."""
    if not (shift := shift_of(model_draws.dynamics)):
        return model_draws
    values = {name: value for name, value in model_draws.values.items() if name not in (_TODAY, _SCORES.name)}
    return replace(model_draws, dynamics=shift.model, values=values)


def later(model_draws: ModelDraws, elapsed: Array) -> ModelDraws:
    """The draws as seen from dates that are `elapsed` (dates) years after the pricing date."""
    shift = shift_of(model_draws.dynamics)
    return with_map(model_draws, replace(shift, start=elapsed)) if shift else model_draws
