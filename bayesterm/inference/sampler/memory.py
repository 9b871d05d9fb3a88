"""The check that a run will fit in memory."""

from contextlib import suppress
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING

import psutil

from bayesterm.errors import SettingError

if TYPE_CHECKING:
    from bayesterm.inference.statespace.space import StateSpace
    from bayesterm.inference.statespace.treatment import StateTreatment

PROCESS = 6e8  # bytes of a process that has loaded the libraries and made a small fit
CHAIN = 40_000  # bytes that the sampler takes for each chain, whatever the model
ITERATION = 300  # bytes of each iteration's statistics
_QUOTE = 1500  # bytes that the graphs and their programs take for each cell of the panel
_POINT_COPIES = 4  # allows for the copies of a kept draw that are made between the sampler and the fit


def available() -> float:
    """Bytes: the machine's memory, or a container's limit if that is lower."""
    limits = [psutil.virtual_memory().total]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)


def require(size: float, subject: str, advice: str) -> None:
    """Raise an error if `subject` needs more bytes than the machine has."""
    if size > available():
        raise SettingError(
            f"{subject} needs about {size / 1e9:,.1f} GB of memory, and this machine has {available() / 1e9:.1f} GB. "
            f"{advice}"
        )


def check(space: "StateSpace", draws: int, treatment: "StateTreatment", tuning: int = 0) -> None:
    """A fit needs room for the libraries, the LOO terms, the stored states and the sampler's copies, and the graphs.

    `draws` and `tuning` count the iterations of all chains. The sampler keeps its tuning steps until a run ends.
    """
    point = prod(treatment.noise_shape(space)) + sum(prod(p._shape(space.coords)) for p in space.parameters)
    each_draw = 2 * space.dates + len(treatment.stored_dates(space, draws)) * space.factors + _POINT_COPIES * point
    require(
        PROCESS + draws * (ITERATION + 8 * each_draw) + tuning * (ITERATION + 8 * point) + _QUOTE * space.seen.size,
        f"A fit of {space.dates:,} dates with {draws:,} draws" + f" and {tuning:,} tuning steps" * bool(tuning),
        "Resample the panel (weekly or monthly), shorten it, or take fewer draws or tuning steps.",
    )
