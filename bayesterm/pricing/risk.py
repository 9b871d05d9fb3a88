"""What moves a price: its slopes by the factors, and the split of its variance."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from bayesterm.dynamics.draws import ModelDraws
from bayesterm.errors import SettingError
from bayesterm.numerics.types import Array
from bayesterm.pricing.instruments import Instrument, Instruments, is_number
from bayesterm.pricing.matching.shift import held_at
from bayesterm.pricing.valuation import Settings, instrument_list, valuation


def sensitivities(model_draws: ModelDraws, states: Array, instruments: Instruments, settings: Settings) -> Array:
    """∂value/∂state (draws, dates, instruments, N) with the strikes and any shift held, by central differences.

    A factor's step is a fiftieth of its standard deviation over a week.
    """
    (draws, dates, n), model_draws = states.shape, held_at(model_draws, states)
    (week,) = replace(model_draws, dynamics=model_draws.dynamics.affine).transitions([1 / 52], "Q")
    steps = 0.02 * np.sqrt(abs(np.diagonal(week.conditional_covariance(states.mean(axis=1).T)))) + 1e-10
    moved = states[:, :, None, None] + np.array([-1, 1])[:, None, None] * (steps[:, :, None] * np.eye(n))[:, None, None]
    positive = list(model_draws.dynamics.positive)
    moved[..., positive] = np.maximum(moved[..., positive], 0)
    struck_at = np.repeat(states, 2 * n, axis=1)
    values = valuation(model_draws, moved.reshape(draws, -1, n), instruments, settings, struck_at).values
    rises = np.diff(values.reshape(draws, dates, 2, n, -1), axis=2)[:, :, 0]
    return rises.mT / np.diagonal(moved[:, :, 1] - moved[:, :, 0], axis1=2, axis2=3)[:, :, None]


def variance_parts(pairs: Array) -> tuple[Array, Array]:
    """Var E[value | parameters] and E Var[value | parameters].

    `pairs` (draws, 2, instruments) holds the values at two states drawn independently given each draw's parameters.
    """
    state = 0.5 * np.mean(np.diff(pairs, axis=1)[:, 0] ** 2, axis=0)
    return np.maximum(pairs.mean(axis=1).var(axis=0, ddof=1) - state / 2, 0), state


def holdings(
    positions: Mapping[Instrument, float] | Iterable[tuple[Instrument, float]],
) -> tuple[list[Instrument], Array]:
    """The instruments and notionals of {instrument: notional}, or of a list of such pairs."""
    try:
        instruments, notionals = zip(*(positions.items() if isinstance(positions, Mapping) else positions), strict=True)
    except (TypeError, ValueError):
        raise SettingError("A book maps instruments to notionals, such as {bt.Cap(5, 0.04): 1e6}.") from None
    if wrong := [notional for notional in notionals if not is_number(notional)]:
        raise SettingError(f"A notional cannot be {wrong[0]!r}. Give a number, negative for a short position.")
    return instrument_list(instruments), np.array(notionals, dtype=float)
