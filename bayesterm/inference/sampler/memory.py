"""The check that a fit will fit in memory."""

import os
from math import prod
from pathlib import Path

from bayesterm.errors import SettingError
from bayesterm.inference.statespace.space import StateSpace
from bayesterm.inference.statespace.treatment import StateTreatment


def available() -> float:
    """Bytes: the machine's memory, or a container's limit if that is lower."""
    limits = [float("inf")]
    if hasattr(os, "sysconf") and "SC_PHYS_PAGES" in os.sysconf_names:
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        try:
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)


def needed(space: StateSpace, draws: int, treatment: StateTreatment) -> float:
    """Bytes, roughly: the libraries, the LOO terms, the stored states and the sampler's copies, and the graphs."""
    states = len(treatment.stored_dates(space, draws)) * space.factors + 4 * prod(treatment.noise_shape(space))
    return 6e8 + 8 * draws * (2 * space.dates + states) + 1500 * space.seen.size


def check(space: StateSpace, draws: int, treatment: StateTreatment) -> None:
    if (wanted := needed(space, draws, treatment)) > available():
        raise SettingError(
            f"A fit of {space.dates:,} dates with {draws:,} draws needs about {wanted / 1e9:,.1f} GB, and this machine "
            f"has {available() / 1e9:.1f} GB. Resample the panel (weekly or monthly), shorten it, or take fewer draws."
        )
