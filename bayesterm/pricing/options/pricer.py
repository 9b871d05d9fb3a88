"""Options under every draw: the choice of a pricing method, and the step from a time value to a quote."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt

from bayesterm.dynamics.affine import is_affine
from bayesterm.dynamics.draws import ModelDraws
from bayesterm.dynamics.shadow.bound import bound_of
from bayesterm.errors import SettingError, warn
from bayesterm.numerics.interpreter.program import cores, in_threads, symbol
from bayesterm.numerics.types import Array, Mask
from bayesterm.pricing.curves import curves
from bayesterm.pricing.matching.shift import held_states, shift_of, unshifted, without_shift
from bayesterm.pricing.options.affine import formulas
from bayesterm.pricing.options.affine.coefficients import Coefficients, coefficient_program, coefficients
from bayesterm.pricing.options.instruments import Option, Strip
from bayesterm.pricing.options.simulation import Simulation
from bayesterm.pricing.options.underlying import TimeGrid, TimeValue, Underlying, cash_flows
from bayesterm.pricing.options.volatility import implied_volatility
from bayesterm.pricing.settings import Settings

_CELLS = 500_000


def option_values(
    model_draws: ModelDraws, states: Array, options: Sequence[Option], settings: Settings, struck_at: Array | None
) -> Array:
    """Values and standard errors (2, draws, dates, options), in groups of draws that keep the memory small.

    A value is infinite where the model has no price, and NaN where a price is too small to give a volatility.
    """
    strips, (draws, dates, _) = list(map(_strip, options)), states.shape
    grid = TimeGrid(strips)
    day_curve, today = None, held_states(model_draws)
    if not bound_of(unshifted(model_draws.dynamics)):  # under a bound the simulation puts the shift on the shadow rate
        day_curve, model_draws = _day_curve(model_draws, states, grid), without_shift(model_draws)
    affine = is_affine(model_draws.dynamics)
    simulated = settings.method == "simulation" or not affine
    if settings.paths and not simulated:
        raise SettingError("This model's options need no simulation. Leave out paths, or add method='simulation'.")
    paths = settings.paths or (65_536 if draws * dates == 1 else 2048)
    if not affine and draws * dates * paths > 2e6:
        warn(f"Simulating {draws * dates:,} states takes long. Fewer draws or paths are faster.")

    @np.errstate(over="ignore", invalid="ignore", divide="ignore")
    def value(rows: slice) -> Array:
        part, here = model_draws.take(rows), states[rows]
        model = coefficients(part, grid) if affine else None
        discount, shift = _discount(part, model, grid, here), None
        if day_curve:  # exp(−∫φ) is the day's discount factor over the model's in the day's state
            shift = day_curve(rows) / (discount if today is None else _discount(part, model, grid, today[rows]))
            shift = shift.repeat(dates // shift.shape[1], axis=1)
        swaps = _swaps(grid, strips, discount, shift)
        if struck_at is not None:
            bases = _swaps(grid, strips, _discount(part, model, grid, struck_at[rows]), shift)
            swaps = [replace(swap, strike=base.strike) for swap, base in zip(swaps, bases, strict=True)]
        found = np.zeros((2, len(strips), len(here) * dates))
        if not all(np.isfinite(swap.forward).all() for swap in swaps):
            found[0] = [np.where(np.isfinite(swap.payer_value.sum(axis=0)), 0, np.inf) for swap in swaps]
            return found
        if model and not simulated:
            values = [formulas.time_value(model, grid, *pair, here) for pair in zip(strips, swaps, strict=True)]
        else:
            values = Simulation(part, model, grid, here, paths).time_values(strips, swaps, settings.seed)
        for k, (option, swap, time_value) in enumerate(zip(options, swaps, values, strict=True)):
            found[0, k], found[1, k] = _quoted(option, swap, time_value, settings)
            if settings.quote != "price" and model and len(part.dynamics.positive) == part.dynamics.factors:
                found[:, k, _below_every_rate(model, grid, strips[k], swap)] = 0
            found[0, k, ~np.isfinite(time_value.price)] = np.inf
        return found

    if affine:
        coefficient_program(model_draws, grid)  # before the threads need it
    size = max(min(_CELLS // (dates * len(grid.times)), -(-draws // cores())), 1)
    groups = [slice(start, start + size) for start in range(0, draws, size)]
    parts = [value(rows) for rows in groups] if simulated else in_threads(value, groups)
    return np.concatenate(parts, axis=2).swapaxes(1, 2).reshape(2, draws, dates, -1)


def _strip(option: Option) -> Strip:
    with option._naming_its_source():
        return option.strip


def _day_curve(model_draws: ModelDraws, states: Array, grid: TimeGrid) -> Callable[[slice], Array] | None:
    """If the draws are shifted: from some of them to the day's discount factors (draws, days, times)."""
    if not (shift := shift_of(model_draws.dynamics)):
        return None
    today = states if (held := held_states(model_draws)) is None else held
    given = symbol("states", today.shape[:0:-1])
    program = model_draws.program([pt.exp(shift.day_curve(grid.times, given)).T], given)
    return lambda rows: program.map(*model_draws.take(rows).values.values(), today[rows].swapaxes(1, 2))[0]


def _discount(model_draws: ModelDraws, model: Coefficients | None, grid: TimeGrid, states: Array) -> Array:
    """(draws, dates, times)."""
    if model:
        return np.exp(-model.a[:, None] - states @ model.b.mT)
    return curves(model_draws, states, grid.times, "discount")


def _swaps(grid: TimeGrid, strips: Sequence[Strip], discount: Array, shift: Array | None) -> list[Underlying]:
    by_case = [part.reshape(-1, len(grid.times)).T for part in (discount, shift) if part is not None]
    return [grid.underlying(strip, *by_case) for strip in strips]


def _quoted(option: Option, swap: Underlying, time_value: TimeValue, settings: Settings) -> tuple[Array, Array | float]:
    """The price or volatility (cases), and its standard error."""
    strip = option.strip
    if settings.quote != "price":
        return implied_volatility(time_value, swap, strip.variance_times, settings.quote, settings.shift, option.label)
    intrinsic = np.maximum(swap.payer_value if strip.payer else -swap.payer_value, 0).sum(axis=0)
    return (time_value.price + intrinsic) * strip.notional, time_value.std_error * strip.notional


def _below_every_rate(model: Coefficients, grid: TimeGrid, strip: Strip, swap: Underlying) -> Mask:
    """The cases in which positive factors cannot take the rate down to the strike, so that the volatility is zero.

    Bond prices that fall with every factor are highest at a state of zero, and so is a compounded period's exp(−∫r).
    """
    places, dates = grid.place(strip.tenors), len(swap.strike) // len(model.a)
    if strip.compounded:
        a, b = model.rate[:, :1, None] * strip.tenors, model.rate[:, None, None, 1:]
    else:
        a, b = model.a[:, places], model.b[:, places] - model.b[:, places[:, :1]]
    highest = np.moveaxis(np.where((b >= 0).all(axis=3), np.exp(-a), np.inf), 0, -1).repeat(dates, axis=2)
    flows = cash_flows(strip, swap)
    return (flows[:, 0] * highest[:, 0] + np.where(flows < 0, flows * highest, 0).sum(axis=1) >= 0).all(axis=0)
