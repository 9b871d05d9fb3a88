"""The settings of a valuation."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from numbers import Integral

from bayesterm.data.columns import Column, choose
from bayesterm.dynamics.draws import ModelDraws
from bayesterm.errors import SettingError
from bayesterm.pricing.instruments import is_number
from bayesterm.pricing.options.simulation import REPLICATES

METHODS = ("auto", "simulation")


@dataclass(frozen=True)
class Settings:
    """quote: "price", "normal_vol", "black_vol", or another that the instruments offer.

    shift: of a Black volatility, as a decimal.
    method: "auto" simulates only dynamics that are not affine.
    paths: of a simulation, for each draw; by default 65,536 for a single draw and date, else 2,048.
    columns: of the panel whose conventions the instruments take, where they state none.
    days: the pricing dates, if known. Each stands for an equal run of the states.
    issuer: the draws for claims that can default, on one of the days or on all, and with any shift held or not.
    """

    quote: str = "price"
    shift: float = 0.0
    method: str = "auto"
    paths: int | None = None
    seed: int = 0
    columns: tuple[Column, ...] = ()
    days: tuple[date, ...] = ()
    issuer: Callable[[date | None, bool], ModelDraws] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "method", choose("method", self.method, METHODS))
        object.__setattr__(self, "quote", str(self.quote).strip().lower())
        if not (is_number(self.shift) and 0 <= self.shift < 1):
            raise SettingError(f"shift cannot be {self.shift!r}. Give a decimal from zero up: 0.03 is 3%.")
        if self.shift and self.quote != "black_vol":
            raise SettingError("A shift belongs to quote='black_vol' only.")
        if self.paths is not None and not (isinstance(self.paths, Integral) and self.paths >= 16 * REPLICATES):
            raise SettingError(f"paths cannot be {self.paths!r}. Give a whole number of at least {16 * REPLICATES}.")
        if not (isinstance(self.seed, Integral) and self.seed >= 0):
            raise SettingError(f"seed cannot be {self.seed!r}. Give a whole number from zero up.")
