"""The short rate plus a deterministic φ(t) that takes the model to the market's curve (Brigo and Mercurio, 2001)."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from bayesterm.dynamics.composed import Composed
from bayesterm.dynamics.draws import ModelDraws
from bayesterm.dynamics.protocol import Dynamics
from bayesterm.errors import SettingError
from bayesterm.numerics.interpreter.program import symbol
from bayesterm.numerics.types import Array, Tensor, TensorLike
from bayesterm.pricing.matching.market import MarketCurve

_STEP, _TODAY = 1e-3, "state of the matched date"


@dataclass(frozen=True, eq=False)
class Shifted:
    """A discount map. φ is the market's forward rate less the model's in the state `today` (N).

    Beyond the end of the market's curve φ keeps its last value. The map is read `start` years after the matched date:
    a number, or one for each date.
    """

    model: Dynamics
    market: MarketCurve
    today: Tensor
    start: Array | float = 0.0

    @property
    def convexity(self) -> bool:
        return self.model.convexity

    def integral(self, times: ArrayLike) -> Tensor:
        """∫φ from the matched date to each of the times, in their shape."""
        times, end = np.asarray(times, dtype=float), self.market.end
        beyond = np.maximum(times - end, 0)
        wanted = np.r_[0, np.minimum(times, end).ravel(), [end - _STEP, end + _STEP] if beyond.any() else []]
        distinct, place = np.unique(wanted.round(13), return_inverse=True)
        if len(distinct) == 1:
            return pt.zeros(times.shape)
        # ∫φ from 0 to t = log P_model(t) − log P_market(t)
        model_curve = self.model.log_discount(distinct[1:], self.today[:, None])[:, 0]
        integrals = pt.concatenate([[0.0], model_curve - self.market.log_discount(distinct[1:])])
        within = integrals[place[1 : 1 + times.size].reshape(times.shape)]
        if not beyond.any():
            return within
        return within + beyond * ((integrals[place[-1]] - integrals[place[-2]]) / (2 * _STEP))

    def log_discount(self, times: ArrayLike, states: Tensor, elapsed: TensorLike = 0.0) -> Tensor:
        """`elapsed` is a number, or one for each date. Where it would be a symbol, use `integral` instead."""
        clock = np.add.outer(np.r_[0, times], np.atleast_1d(self.start + np.asarray(elapsed, dtype=float)))
        integral = self.integral(clock)
        return self.model.log_discount(times, states) - (integral[1:] - integral[:1])


def shifted(model_draws: ModelDraws, states: Array, market: MarketCurve, longest: float, day: date) -> ModelDraws:
    """The draws, each shifted so that it has the market's curve in its own state (draws, N).

    Each must have bond prices of its own, as far as the `longest` quote.
    """
    model, today = model_draws.dynamics, symbol(_TODAY, states.shape[1:])
    bonds = model_draws.evaluate([model.log_discount([longest], today[:, None])], {today: states})[0]
    if not np.isfinite(bonds).all():
        raise no_bond_prices(longest)
    dynamics = Composed(model, Shifted(model, market, today), day)
    return ModelDraws(dynamics, {**model_draws.symbols, _TODAY: today}, {**model_draws.values, _TODAY: states})


def no_bond_prices(years: float) -> SettingError:
    """The error for a model that has no curve to shift."""
    return SettingError(
        f"Some draws of the model have no finite bond price at {years:.4g} years, so no shift can match them there. "
        "Keep the quotes (last_liquid_point), maturities and horizon shorter, or use another model."
    )


def shift_of(dynamics: Dynamics) -> Shifted | None:
    """The shift, if the dynamics are matched."""
    return dynamics.curve if isinstance(dynamics, Composed) and isinstance(dynamics.curve, Shifted) else None


def unshifted(dynamics: Dynamics) -> Dynamics:
    """The model under a shift; any other dynamics as they are."""
    return shift.model if (shift := shift_of(dynamics)) else dynamics


def without_shift(model_draws: ModelDraws, times: Array) -> tuple[ModelDraws, Array | None]:
    """The `unshifted` draws, and if they were matched, exp(−∫φ) (draws, times)."""
    if (shift := shift_of(model_draws.dynamics)) is None:
        return model_draws, None
    values = {name: value for name, value in model_draws.values.items() if name != _TODAY}
    factors = np.exp(-model_draws.evaluate([shift.integral(times)])[0])
    return replace(model_draws, dynamics=shift.model, values=values), factors


def later(model_draws: ModelDraws, elapsed: Array) -> ModelDraws:
    """The draws as seen from dates that are `elapsed` (dates) years after the pricing date."""
    if isinstance(dynamics := model_draws.dynamics, Composed) and (shift := shift_of(dynamics)):
        return replace(model_draws, dynamics=replace(dynamics, curve=replace(shift, start=elapsed)))
    return model_draws
