"""The deterministic lift δ of a shadow rate x with which max(x + δ, bound) has a given curve's bond prices.

Krippner's bond prices are not the means of the bounded rate's discount factors, and a day's quotes are neither. So a
simulation under Q finds δ one stretch of time after another, as Hull and White (1990) fit their drift.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pytensor.tensor as pt
from scipy.special import erfcx, ndtr

from bayesterm.dynamics.draws import ModelDraws
from bayesterm.dynamics.shadow.bound import LowerBound
from bayesterm.errors import SettingError
from bayesterm.numerics.normal import PEAK
from bayesterm.numerics.types import Array, Indices

_ROOT_SPACING = 0.03
"""Of the times at which a curve is tabulated, in the root of years."""

_FAR = 5.0
"""So many standard deviations from the bound, a rate is as good as surely on one side of it."""

_MOST_ITERATIONS = 40


def tabulated_curves(model_draws: ModelDraws, states: Array, longest: float) -> tuple[Array, Array]:
    """Times from zero to beyond `longest`, dense enough for a spline; and log P (draws, dates, times) at them."""
    times = (_ROOT_SPACING * np.arange(4 + int(np.sqrt(longest) / _ROOT_SPACING))) ** 2
    logs = model_draws.at_states(states, lambda x: model_draws.dynamics.log_discount(times[1:], x))
    if (broken := ~np.isfinite(logs).all(axis=(0, 1))).any():
        raise SettingError(
            f"Some draws of the model have no finite bond price at {times[1:][broken][0]:.3g} years, so paths under Q "
            "cannot reprice them. Keep the horizon and the maturities shorter, or use another model."
        )
    return times, np.pad(logs, ((0, 0), (0, 0), (1, 0)))


@dataclass(frozen=True, eq=False)
class ShadowForwards:
    """A `ForwardLaw` as arrays (years, ..., draws), with its `intercept` counted from the `bound` (draws)."""

    bound: Array
    intercept: Array
    loading: Array
    variance: Array
    positive: tuple[int, ...]

    @classmethod
    def of(cls, model_draws: ModelDraws, bound: LowerBound, years: Array) -> "ShadowForwards":
        law, level = bound.forward_law(np.maximum(years, 1e-12)), pt.as_tensor(bound.level).sum()
        levels, *parts = model_draws.evaluate([level, law.intercept - level, law.loading, law.variance])
        intercept, loading, variance = (np.moveaxis(part, 0, -1).copy() for part in parts)
        return cls(levels, intercept, loading, variance, law.positive)

    def at(self, place: int, draws: Indices | slice, states: Array) -> tuple[Array, Array]:
        """For states (N, paths): by how much one maturity's shadow forward rate exceeds the bound, and its ω."""
        variance = self.variance[place][:, draws]
        moving = sum((variance[1 + k] * states[i] for k, i in enumerate(self.positive)), variance[0])
        gaps = self.intercept[place, draws] + (self.loading[place][:, draws] * states).sum(axis=0)
        return gaps, np.sqrt(np.maximum(moving, 1e-30))


def mean_excess(gaps: Array, sd: Array | None) -> tuple[Array, Array]:
    """E[max(gap + sd·ε, 0)] for a standard normal ε, and its slope in the gap."""
    if sd is None:
        return np.maximum(gaps, 0), (gaps > 0).astype(float)
    scores = gaps / sd
    slope = ndtr(scores)
    return np.maximum(gaps * slope + PEAK * sd * np.exp(-(scores**2) / 2), 0), slope


def gap_for(excess: Array, sd: Array) -> Array:
    """The inverse of `mean_excess`, and no lower than `_FAR` standard deviations below zero."""
    ratio = np.maximum(excess / sd, 1e-300)
    scores, log_means = _scores_table()
    return np.where(ratio > _FAR, excess, sd * np.interp(np.log(ratio), log_means, scores))


@cache
def _scores_table() -> tuple[Array, Array]:
    """Scores z, and log(z·Φ(z) + φ(z))."""
    z = np.linspace(-_FAR, _FAR, 5001)
    return z, np.log(PEAK + z * erfcx(-z / np.sqrt(2)) / 2) - z**2 / 2


class Discounting:
    """The paths' discount factors over those of the curve, as `ratios` whose mean is kept at 1.

    The curve's forward rates are met to within the `tolerance`. `lift` is the latest δ, from which the next is sought.
    """

    def __init__(self, ratios: Array, tolerance: float, lift: float = 0.0) -> None:
        self.ratios, self.tolerance, self.lift = ratios / ratios.mean(), tolerance, lift

    def advance(self, gaps: Array, sd: Array | None, years: float, wanted: Array | float) -> Array:
        """Discount for so many years, over which the curve's forward rate exceeds the bound by `wanted`.

        Each path's own excess is `mean_excess(gaps + δ, sd)`, which is returned. Newton's method finds δ.
        """
        weights = self.ratios * np.exp(years * np.maximum(wanted, 0)) / len(gaps)
        highest = float(np.log((weights * np.exp(-years * gaps)).sum())) / years  # δ if the bound never held
        for _ in range(_MOST_ITERATIONS):
            excess, slopes = mean_excess(gaps + self.lift, sd)
            discounted = weights * np.exp(-years * excess)
            total = float(discounted.sum())
            if abs(shortfall := float(np.log(total)) / years) <= self.tolerance + 1e-15 / years:
                break
            self.lift = min(self.lift + shortfall * total / max(float((discounted * slopes).sum()), 1e-30), highest)
        self.ratios = discounted * (len(gaps) / total)
        return excess


def around(times: Array) -> Array:
    """The edges of the stretches in which the trapezoid rule counts the rate at each of the times after the first."""
    return np.r_[(times[:-1] + times[1:]) / 2, 1.5 * times[-1] - times[-2] / 2]
