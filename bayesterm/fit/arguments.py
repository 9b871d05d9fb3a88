"""The types and checks of arguments that several methods share."""

import secrets
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import TypedDict

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesterm.data.columns import Column
from bayesterm.errors import SettingError
from bayesterm.inference.declaration import check_names
from bayesterm.inference.sampler import memory
from bayesterm.pricing.curves import Tenor as Tenor
from bayesterm.pricing.instruments import Instrument
from bayesterm.pricing.valuation import Settings

_MOST_PATHS, _MOST_PATHS_IN_ALL = 10**8, 10**11
"""Of an option's simulation: for one draw and date, which takes minutes, and for all of them, which takes days."""

type Tenors = Tenor | Iterable[Tenor]
type Convention = str | float
type State = ArrayLike
"""One value a factor."""
type GivenRates = Mapping[str, Mapping[str, float]] | Mapping[Tenor, Mapping[Tenor, float]] | pd.DataFrame
type Instruments = Instrument | Iterable[Instrument]
type Positions = Mapping[Instrument, float] | Iterable[tuple[Instrument, float]]


class PriceSettings(TypedDict, total=False):
    shift: float
    method: str
    paths: int | None
    seed: int


def as_list(given: object) -> list:
    """From one value or several."""
    return list(given) if isinstance(given, Iterable) and pd.api.types.is_list_like(given) else [given]


def count(name: str, value: object, most: float = np.inf, least: int = 1, bytes_each: int = 0) -> int:
    """A whole number within its limits, whose items fit in memory; else an error that names the argument."""
    if not isinstance(value, Integral) or isinstance(value, bool) or not least <= int(value) <= most:
        limits = f"from {least:,} to {most:,}" if most < np.inf else f"of at least {least}"
        raise SettingError(f"{name} must be a whole number {limits}, not {value!r}.")
    if bytes_each:
        memory.require(int(value) * bytes_each, f"{name}={int(value):,}", f"Take fewer {name}.")
    return int(value)


def checked_state(state: State, factors: Sequence[str], positive: Iterable[int]) -> np.ndarray:
    """A user's state as an array (N). The factors at the `positive` places cannot be below zero."""
    try:
        value = np.array(state, dtype=float).reshape(len(factors))
    except (TypeError, ValueError):
        value = np.full(len(factors), np.nan)
    if not np.isfinite(value).all():
        raise SettingError(f"state needs one decimal for each of {', '.join(factors)}, but it is {state!r}.")
    if negative := [factors[i] for i in positive if value[i] < 0]:
        raise SettingError(f"The factor {negative[0]} cannot be negative, but state is {state!r}.")
    return value


def seed_or_random(seed: int | None) -> int:
    return secrets.randbits(31) if seed is None else count("seed", seed, least=0)


def price_settings(
    quote: str, settings: PriceSettings, dates: pd.DatetimeIndex, columns: tuple[Column, ...], draws: int
) -> Settings:
    """For instruments that are priced on those dates under so many draws, with the conventions of those columns."""
    check_names(settings, ("shift", "method", "paths", "seed"), "setting")
    checked = Settings(quote, **settings, columns=columns, days=tuple(day.date() for day in dates))
    most = min(_MOST_PATHS, _MOST_PATHS_IN_ALL // (draws * max(len(checked.days), 1)))
    if checked.paths and checked.paths > most:
        raise SettingError(
            f"paths cannot be {checked.paths:,}: that many are simulated for each draw and date, which would take too "
            f"long. Give at most {most:,}. The default is 65,536 for a single draw and date, and otherwise 2,048."
        )
    return checked
