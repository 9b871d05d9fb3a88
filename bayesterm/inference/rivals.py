"""The modes that a fit found and did not sample, and the warning of them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesterm.inference.entries import Entry

_NOTABLE = 0.05


class Rival(NamedTuple):
    """A mode's share of the posterior mass by Laplace's method, and each parameter's value there, as plain lists."""

    share: float
    values: Mapping[str, Any]


def rival_warnings(rivals: Sequence[Rival], entries: Sequence[Entry], draws: Mapping[str, np.ndarray]) -> list[str]:
    """One warning if they hold a notable mass. It names the entry that sets the chief one farthest apart."""
    if (share := sum(rival.share for rival in rivals)) <= _NOTABLE:
        return []
    text = (
        f"The posterior has other modes with about {share:.0%} of its mass, by Laplace's method. The chains began at "
        "the main one, so intervals may be too narrow."
    )
    if not (there := max(rivals, key=lambda rival: rival.share).values):
        return [text]

    def distance(entry: Entry) -> float:
        own = entry.of(draws)
        return float(abs(entry.of(there) - own.mean()) / own.std()) if np.ptp(own) else 0.0

    entry = max(entries, key=distance)
    mend = (
        'They fit other maturities closely: fix error_sd at one value, or bound it below, with errors="persistent".'
        if entry.name == "error_sd"
        else f"If you know which holds, say so with a prior on {entry.name}."
    )
    median = np.median(entry.of(draws))
    return [f"{text} The next has {entry.label} at {entry.of(there):.3g}, where the draws have {median:.3g}. {mend}"]
