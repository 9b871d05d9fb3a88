"""The reported parameters, entry by entry, and their summary: R-hat and ESS of Vehtari and others (2021)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesterm.inference.declaration import Coords, Parameter

_MOST_ENTRIES = 200  # of one variable of the user's: more would make the check slow


@dataclass(frozen=True)
class Entry:
    """One number among the parameters, such as "kappa[level]": `index` is its place in the parameter `name`."""

    label: str
    name: str
    index: Sequence[int]
    unit: str
    meaning: str
    fixed: bool

    @property
    def of_errors(self) -> bool:
        """Whether it belongs to the measurement errors."""
        return self.name.startswith("error_")

    def of(self, values: Mapping[str, Any]) -> np.ndarray:
        """Its values, from each parameter's array with any leading axes."""
        place: Any = (..., *self.index)
        return np.asarray(values[self.name])[place]


def list_entries(parameters: Sequence[Parameter], coords: Coords, fixed: Sequence[str] = ()) -> list[Entry]:
    return [
        Entry(p._label(coords, index), p.name, index.tolist(), p.unit, p.meaning, p.name in fixed)
        for p in parameters
        for index in np.argwhere(p._free(coords))
    ]


def other_entries(values: Mapping[str, np.ndarray]) -> list[Entry]:
    """Those of a user's variables that are continuous and vary, for the check of convergence. Draws come first."""
    entries = []
    for name, draws in values.items():
        if draws.dtype.kind == "f":
            places = np.argwhere(np.isfinite(draws).all(axis=0) & (np.ptp(draws, axis=0) > 0))
            spaced = places[:: len(places) // _MOST_ENTRIES + 1].tolist()
            entries += [Entry(f"{name}{at or ''}", name, at, "", "", False) for at in spaced]
    return entries


def mixing(draws: np.ndarray) -> dict[str, np.ndarray]:
    """Bulk and tail ESS and rank-normalised R-hat for draws (entries, chains, draws). NaN where they do not exist."""
    from arviz_stats.base import array_stats

    with np.errstate(all="ignore"):
        return {
            "ess_bulk": array_stats.ess(draws, method="bulk"),
            "ess_tail": array_stats.ess(draws, method="tail", prob=(0.05, 0.95)),
            "r_hat": array_stats.rhat(draws, method="rank") if draws.shape[1] > 1 else np.full(len(draws), np.nan),
        }


def summarise(entries: Sequence[Entry], values: Any, interval: float) -> pd.DataFrame:
    """One row an entry, from each parameter's draws (chains, draws, ...)."""
    draws, tail = np.array([entry.of(values) for entry in entries]), (1 - interval) / 2
    flat, fixed = draws.reshape(len(entries), -1), np.array([entry.fixed for entry in entries])
    lower, median, upper = np.quantile(flat, [tail, 0.5, 1 - tail], axis=1)
    table = {"mean": flat.mean(axis=1), "sd": np.where(fixed, 0, flat.std(axis=1, ddof=1))}
    table |= {"lower": lower, "median": median, "upper": upper}
    table |= {name: np.where(fixed, np.nan, column) for name, column in mixing(draws).items()}
    return pd.DataFrame(table, pd.Index([entry.label for entry in entries], name="parameter"))
