"""The sampler's settings."""

import secrets
import sys
from dataclasses import dataclass
from numbers import Integral, Real

from bayesterm.data.columns import choose
from bayesterm.errors import SettingError
from bayesterm.inference.sampler import memory

MAX_RHAT, MIN_ESS = 1.01, 400  # as Vehtari and others (2021) advise
_LEAST = {"draws": 4, "tune": 1, "chains": 1, "seed": 0, "retries": 0, "starts": 0}
_MOST_STARTS = 10_000  # more would take hours, and are likely a slip
_PILOT_TUNING, _PILOT_DRAWS = 5, 2  # the pilot tunes for a fifth of `tune`, and draws for half of it
_LEAST_TUNE_A_CHAIN, _LEAST_TUNE = 150, 600  # with less, a pilot would be too short to learn a map from
_LEAST_DRAWS_TO_RETRY = 5 * MIN_ESS  # a run of fewer draws in all was not meant to converge


def shows_progress(asked: bool | None) -> bool:
    """By default in a terminal or a notebook."""
    return sys.stderr.isatty() or "ipykernel" in sys.modules if asked is None else bool(asked)


@dataclass(frozen=True)
class Settings:
    """See `Model.fit`. A seed of None is replaced by a random one, so that every fit can be repeated."""

    draws: int = 1000
    tune: int = 600
    chains: int = 4
    seed: int | None = None
    target_accept: float = 0.9
    retries: int = 2
    starts: int = 0
    progress: bool = False
    backend: str = "interpreter"

    def __post_init__(self) -> None:
        if self.seed is None:
            object.__setattr__(self, "seed", secrets.randbits(31))
        for name, least in _LEAST.items():
            value = getattr(self, name)
            if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
                raise SettingError(f"{name} must be a whole number of at least {least}, not {value!r}.")
            object.__setattr__(self, name, int(value))
        object.__setattr__(self, "backend", choose("backend", self.backend, ("interpreter", "pytensor")))
        if not isinstance(self.target_accept, Real) or not 0 < float(self.target_accept) < 1:
            raise SettingError(f"target_accept must lie between 0 and 1, not {self.target_accept!r}.")
        if self.starts > _MOST_STARTS:
            raise SettingError(
                f"starts cannot be {self.starts:,}: each start climbs the posterior for hundreds of gradients, in each "
                f"of up to seven rounds. Give at most {_MOST_STARTS:,}. A few dozen are usually enough."
            )
        memory.require(
            self.chains * (memory.CHAIN + memory.ITERATION * (self.tune + self.draws)),
            f"A run with chains={self.chains:,}, tune={self.tune:,} and draws={self.draws:,}",
            f"Take smaller numbers. The defaults are {Settings.chains}, {Settings.tune} and {Settings.draws}.",
        )

    @property
    def pilot(self) -> tuple[int, int] | None:
        """The tuning steps and draws a chain of the pilot run, which are part of `tune`. A short run has none."""
        if self.tune < _LEAST_TUNE_A_CHAIN or self.tune * self.chains < _LEAST_TUNE:
            return None
        return self.tune // _PILOT_TUNING, self.tune // _PILOT_DRAWS

    @property
    def can_converge(self) -> bool:
        """Whether the run is long enough for a second try to be worth its time."""
        return self.chains > 1 and self.chains * self.draws >= _LEAST_DRAWS_TO_RETRY
