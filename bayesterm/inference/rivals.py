"""The modes that a fit found beside the one at which its chains began, and the warnings of them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesterm.inference.entries import Entry
from bayesterm.inference.findings import Check, Finding

_NOTABLE = 0.05  # the share of the mass from which other modes can move a 90% interval
_REACHED = 0.2  # of the draws that are due beyond a mode's centre: well under 1, since Laplace's share is only a guess


class Rival(NamedTuple):
    """A mode's share of the posterior mass by Laplace's method, and each parameter's value there, as plain lists."""

    share: float
    values: Mapping[str, Any]


def rival_findings(rivals: Sequence[Rival], entries: Sequence[Entry], draws: Mapping[str, np.ndarray]) -> list[Finding]:
    """One finding if they hold a notable mass. It counts against convergence if the draws have missed that much."""
    entries = [entry for entry in entries if np.ptp(entry.of(draws))]
    missed = [rival for rival in rivals if not _reached(rival, entries, draws)]
    for check, some, outcome in (
        (Check.MODES, missed, "The chains did not reach them, so the intervals are too narrow."),
        (Check.CAUTION, rivals, "The draws reach them, but may not give them their right weight."),
    ):
        if (share := sum(rival.share for rival in some)) > _NOTABLE:
            text = f"The posterior has other modes with about {share:.0%} of its mass, by Laplace's method. {outcome}"
            return [Finding(check, text + _difference(max(some, key=lambda rival: rival.share), entries, draws))]
    return []


def _reached(rival: Rival, entries: Sequence[Entry], draws: Mapping[str, np.ndarray]) -> bool:
    """Whether enough draws lie on each side of the rival, in every entry."""
    if not rival.values:
        return False
    below = np.array([(entry.of(draws) < entry.of(rival.values)).mean() for entry in entries])
    return bool((np.minimum(below, 1 - below) >= _REACHED * rival.share / 2).all())


def _difference(rival: Rival, entries: Sequence[Entry], draws: Mapping[str, np.ndarray]) -> str:
    """Sentences on the entry that sets the rival farthest apart."""
    if not (there := rival.values):
        return ""
    entry = max(entries, key=lambda one: abs(one.of(there) - one.of(draws).mean()) / one.of(draws).std())
    remedy = (
        "They fit other maturities closely: fix error_sd at one value, or bound it below."
        if entry.name == "error_sd"
        else f"If you know which holds, say so with a prior on {entry.name}."
    )
    median = np.median(entry.of(draws))
    return f" The next has {entry.label} at {entry.of(there):.3g}, where the draws have {median:.3g}. {remedy}"
