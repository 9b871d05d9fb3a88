"""Options under every draw: the choice of a pricing method, and the step from a time value to a quote."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesterm.dynamics.affine import is_affine
from bayesterm.dynamics.draws import ModelDraws
from bayesterm.errors import SettingError, warn
from bayesterm.numerics.interpreter.program import cores, in_threads
from bayesterm.numerics.types import Array, Mask
from bayesterm.pricing.curves import curves
from bayesterm.pricing.matching.shift import without_shift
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
    model_draws, shifts = without_shift(model_draws, grid.times)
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
        shift = None if shifts is None else shifts[rows].repeat(dates, axis=0).T
        swaps = _swaps(part, model, grid, strips, here, shift)
        if struck_at is not None:
            bases = _swaps(part, model, grid, strips, struck_at[rows], shift)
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


def _swaps(
    model_draws: ModelDraws,
    model: Coefficients | None,
    grid: TimeGrid,
    strips: Sequence[Strip],
    states: Array,
    shift: Array | None,
) -> list[Underlying]:
    if model:
        discount = np.exp(-model.a[:, None] - states @ model.b.mT)
    else:
        discount = curves(model_draws, states, grid.times, "discount")
    return [grid.underlying(strip, discount.reshape(-1, len(grid.times)).T, shift) for strip in strips]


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
