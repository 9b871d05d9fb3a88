"""Implied volatilities: the one normal or Black volatility at which a strip of options has a given price.

With annuity A, forward F, strike K and v = σ√T, a payer is worth A·[(F − K)Φ(d) + vφ(d)] for d = (F − K)/v (normal),
or A·[FΦ(d + v/2) − KΦ(d − v/2)] for d = log(F/K)/v (Black). A shift is added to both F and K.
"""

import math
from functools import cache, lru_cache

import numpy as np
import pytensor.tensor as pt

from bayesterm.errors import SettingError
from bayesterm.numerics.elementary import exp, log
from bayesterm.numerics.interpreter.program import Program, symbol
from bayesterm.numerics.kernel import Kernel, chain_rule
from bayesterm.numerics.native import EntryPoint, Pointer, advance, entry_point, inlined, stack
from bayesterm.numerics.normal import BLOCK, PEAK, normal, within
from bayesterm.numerics.types import Tensor
from bayesterm.pricing.options.far_strikes import far_volatility
from bayesterm.pricing.options.underlying import TimeValue, Underlying

_LEAST, _MOST, _LEAST_RATE, _SCRATCH = 1e-9, 100.0, 1e-9, 7 * BLOCK
_FAR = math.log(1e-20)
"""Below this log price the kernel's trial steps can underflow, so the inversion works in logarithms."""


def volatility_graph(
    price: Tensor, swaps: Underlying, expiries: np.ndarray, quote: str, shift: float, count: int
) -> Tensor:
    """(count,) for payers' prices. Where there is no such volatility it stops at a bound, so that it stays finite."""
    kernel = _kernel(expiries, quote, count, intrinsic=True)
    return kernel(price, swaps.strike + shift, swaps.annuity, swaps.forward + shift)[0]


def implied_volatility(
    time_value: TimeValue, swaps: Underlying, expiries: np.ndarray, quote: str, shift: float, name: str
) -> tuple[np.ndarray, np.ndarray]:
    """The volatility (cases) and its standard error. Both are NaN where the time value is not told from zero."""
    strike, forward = swaps.strike + shift, swaps.forward + shift
    if quote == "black_vol":
        smaller = np.minimum(forward, strike)
        if (lowest := smaller.min()) <= 0:
            raise SettingError(
                f"The {name} has no Black volatility: its forward rate or strike goes down to "
                f"{lowest - shift:.2%}. Use quote='normal_vol', or a shift above {shift - lowest:.4f}."
            )
        if (time_value.price >= (swaps.annuity * smaller).sum(axis=0)).any():
            raise SettingError(
                f"The {name} has no Black volatility: it is worth more than it could be if rates stayed above "
                f"{0 - shift:.2%}. Use quote='normal_vol', or a larger shift such as {shift + 0.02:g}."
            )
    rows = np.vstack([time_value.price, strike, swaps.annuity, forward])
    blocks = np.pad(rows, ((0, 0), (0, -len(strike) % BLOCK)), mode="edge").reshape(len(rows), -1, BLOCK)
    found = _program(tuple(expiries), quote).map(blocks.swapaxes(0, 1))[0].ravel()[: len(strike)]
    if (far := time_value.log < _FAR).any():
        given = swaps.annuity[:, far], forward[:, far], strike[far]
        found[far] = far_volatility(time_value.log[far], *given, expiries, quote == "black_vol")
    found[np.isnan(time_value.log)] = np.nan
    root = np.sqrt(expiries)[:, None]
    v = found * root
    d = np.log(forward / strike) / v + v / 2 if quote == "black_vol" else (forward - strike) / v
    vega = swaps.annuity * root * PEAK * np.exp(-(d**2) / 2) * (forward if quote == "black_vol" else 1)
    return found, time_value.std_error / np.maximum(vega.sum(axis=0), 1e-300)


@lru_cache(maxsize=64)
def _program(expiries: tuple[float, ...], quote: str) -> Program:
    rows = symbol("rows", (2 + 2 * len(expiries), BLOCK))
    return Program([rows], [pt.as_tensor(_kernel(np.array(expiries), quote, BLOCK, intrinsic=False)(rows)[0])])


def _kernel(expiries: np.ndarray, quote: str, count: int, intrinsic: bool) -> Kernel:
    """Its rows are the price, the strike, each annuity and each forward."""
    rows = 2 + 2 * len(expiries)
    ints, work = np.array([rows, count, intrinsic]), rows * count + len(expiries) * BLOCK
    return Kernel(quote, _entry_point(quote == "black_vol"), chain_rule(), ints, ((count,),), work, np.sqrt(expiries))


@inlined
def _time_value(forward: float, strike: float, distance: float, v: float, black: bool) -> tuple[float, ...]:
    """Per unit annuity: the time value, its slope by v, and the payer's slopes by the forward and the strike."""
    d = abs(distance) / v
    near, density = normal(0.5 * v - d if black else -d)
    if black:
        far = normal(-0.5 * v - d)[0]
        low, high = (strike, forward) if distance > 0 else (forward, strike)
        value, vega = low * near - high * far, low * density
    else:
        far, value, vega = near, v * (density - d * near), density
    return value, vega, (1 - far if distance > 0 else near), (near - 1 if distance > 0 else -far)


@inlined
def _step(volatility: float, value: float, vega: float, target: float, bracket: Pointer) -> float:
    """Newton's step for log value against log volatility, kept inside the bracket that it narrows."""
    low, high = bracket[0], bracket[BLOCK]
    low, high = low if value > target else volatility, volatility if value > target else high
    bracket[0], bracket[BLOCK] = low, high
    step = log(target / value) * value / (vega * volatility)
    step = within(step, -1.0, 1.0) if abs(step) < math.inf else (-1.0 if value > target else 1.0)
    better = volatility * exp(step)
    return better if (low <= better) & (better <= high) else math.sqrt(low * high)


@cache
def _entry_point(black: bool) -> EntryPoint:
    least = _LEAST_RATE if black else -math.inf

    def forward(ints: Pointer, roots: Pointer, x: Pointer, y: Pointer, work: Pointer, _a: Pointer, _b: Pointer) -> None:
        legs, count, strike = ints[0] // 2 - 1, ints[1], stack(_SCRATCH)
        target, sigma, value = advance(strike, BLOCK), advance(strike, 2 * BLOCK), advance(strike, 3 * BLOCK)
        vega, bracket = advance(strike, 4 * BLOCK), advance(strike, 5 * BLOCK)
        distances = advance(work, ints[0] * count)
        for first in range(0, count, BLOCK):
            size, given, slopes = min(BLOCK, count - first), advance(x, first), advance(work, first)
            for i in range(size):
                target[i], strike[i] = given[i], within(given[count + i], least, math.inf)
                value[i] = vega[i] = slopes[count + i] = 0.0
            for j in range(legs):
                annuity, rates = advance(given, (2 + j) * count), advance(given, (2 + legs + j) * count)
                for i in range(size):
                    rate = within(rates[i], least, math.inf)
                    distances[j * BLOCK + i] = log(rate / strike[i]) if black else rate - strike[i]
                    target[i] -= ints[2] * annuity[i] * within(rate - strike[i], 0.0, math.inf)
                    value[i] += annuity[i] * abs(rate - strike[i])
                    vega[i] += annuity[i] * roots[j] * PEAK * (0.5 * (rate + strike[i]) if black else 1.0)
            for i in range(size):
                sigma[i] = within((target[i] + 0.4 * value[i]) / vega[i], _LEAST, _MOST)
                bracket[i], bracket[BLOCK + i] = _LEAST, _MOST
            for _ in range(100):
                for i in range(size):
                    value[i] = vega[i] = 0.0
                for j in range(legs):
                    annuity, rates = advance(given, (2 + j) * count), advance(given, (2 + legs + j) * count)
                    root, distance = roots[j], advance(distances, j * BLOCK)
                    for i in range(size):
                        rate = within(rates[i], least, math.inf)
                        part = _time_value(rate, strike[i], distance[i], sigma[i] * root, black)
                        value[i] += annuity[i] * part[0]
                        vega[i] += annuity[i] * root * part[1]
                moving = 0
                for i in range(size):
                    better = _step(sigma[i], value[i], vega[i], target[i], advance(bracket, i))
                    better = (better if target[i] > 0 else _LEAST) if abs(target[i]) < math.inf else math.nan
                    moving, sigma[i] = moving + (abs(better - sigma[i]) > 1e-5 * better), better
                if not moving:
                    break
            for i in range(size):
                y[first + i], value[i], target[i] = sigma[i], 0.0, 0.0
            for j in range(legs):
                annuity, rates = advance(given, (2 + j) * count), advance(given, (2 + legs + j) * count)
                by_annuity, by_rate = advance(slopes, (2 + j) * count), advance(slopes, (2 + legs + j) * count)
                root, distance = roots[j], advance(distances, j * BLOCK)
                for i in range(size):
                    rate, weight = within(rates[i], least, math.inf), annuity[i]
                    part = _time_value(rate, strike[i], distance[i], sigma[i] * root, black)
                    by_annuity[i] = -part[0] - within(rate - strike[i], 0.0, math.inf)
                    by_rate[i] = -weight * part[2] if rate > least else 0.0
                    value[i] += weight * root * part[1]
                    target[i] -= weight * part[3]
            for i in range(size):
                slopes[i], slopes[count + i] = 1.0, target[i] if strike[i] > least else 0.0
                value[i] = 1 / value[i] if 2 * _LEAST < sigma[i] < _MOST / 2 and value[i] > 1e-200 else 0.0
            for row in range(ints[0]):
                for i in range(size):
                    slopes[row * count + i] *= value[i]

    return entry_point(forward)
