"""Whether a run is followed by another, what that one is like, and when a fit gives up."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import ceil, inf, log2

import numpy as np

from bayesterm.inference.diagnostics import Diagnostics
from bayesterm.inference.sampler.nuts import STEPS, Run
from bayesterm.inference.sampler.settings import MAX_RHAT, MIN_ESS, Settings
from bayesterm.numerics.interpreter.program import Objective
from bayesterm.numerics.types import Array

_HOPELESS_RHAT = 1.05  # R-hat − 1 falls as 1/length, so above this even `_MOST_GROWTH` does not reach `MAX_RHAT`
_APART_RHAT = 1.2  # such chains are in different places, and no length would join them
_FEW_DIVERGENCES = 8  # so few may be chance, and vanish behind a better map; more show an edge of the model
_MOST_GROWTH = 4  # of the chains' length from one run to the next, which bounds a retry's time
_MARGIN = 2  # a longer run aims at this multiple of what it needs, since ESS and R-hat are noisy
_WORK = 9e11  # a fit's budget in units of `Program.size`: 5 to 15 minutes of a core, at 1 to 3 times 10⁹ a second
_OVERHEAD = 1e5  # what a gradient costs outside its program, in the same units
_LEAST_GRADIENTS = 250_000  # pays for the pilot and one usual run, however large the panel
_SMALLEST_TREE = 32  # in points: shorter trajectories would not cross a posterior that is not yet whitened
_LARGEST_TREE = 1024  # in points: nutpie's own limit
_HALVED_PER_REJECTION = 1.5  # the share of halved steps that is tolerated, as a multiple of 1 − `target_accept`
_FAR_TOO_MANY = 3  # times that share: the next run's steps are a quarter as long, and not half


@dataclass
class Allowance:
    """The gradients that a fit may still take. Counting them, and not the clock, lets a seed reproduce the fit.

    More draws, tuning or chains than the defaults raise the allowance in proportion. More retries, or a higher
    `target_accept`, lift it. However large the panel, it pays for the search, the pilot and one usual run.
    """

    left: float = inf
    reserve: float = 0.0
    searches: list[list[int]] = field(default_factory=list)

    def counting(self, make_objective: Callable[[], Objective]) -> Callable[[], Objective]:
        """The search's objectives, each of which counts its own calls, since it has a thread to itself."""

        def make() -> Objective:
            objective, calls = make_objective(), [0]
            self.searches.append(calls)

            def counted(point: Array) -> tuple[float, Array]:
                calls[0] += 1
                return objective(point)

            return counted

        return make

    def grant(self, size: int, settings: Settings) -> None:
        """After the search, for a log density of that `Program.size`."""
        if settings.retries <= Settings.retries and settings.target_accept <= Settings.target_accept:
            asked, usual = (s.chains * (s.tune + s.draws) for s in (settings, Settings))
            gradients = _WORK / (size + _OVERHEAD) - sum(calls for (calls,) in self.searches)
            self.left = max(gradients, _LEAST_GRADIENTS) * max(asked / usual, 1)
            self.reserve = self.left / 2

    def runs(self, cost: float, sound: bool) -> float:
        """How many of that cost are left. Sound chains need only length, so they take the reserve before giving up."""
        if sound and self.left < cost:
            self.left, self.reserve = self.left + self.reserve, 0.0
        return self.left / cost

    def depth(self, transitions: int, share: float) -> int:
        """The deepest tree, from 31 to 1,023 steps, with which so many transitions take at most that share."""
        return int(log2(min(max(share * self.left / transitions, _SMALLEST_TREE), _LARGEST_TREE)))


def settled(found: Diagnostics, runs: int, refined: bool) -> bool:
    """Converged, or so far from it that another run would only cost time.

    What diverges although its steps were `refined` has met an edge of the model, which shorter ones would meet too.
    """
    stuck = runs > 1 and found.max_rhat > _HOPELESS_RHAT
    walled = refined and found.divergences > _FEW_DIVERGENCES
    return found.converged or stuck or walled


def tuned_step(step: float, run: Run, target_accept: float) -> float:
    """The longest of `STEPS` if that would still meet the target, since a step's error goes as its square."""
    smooth = (1 - run.statistics["mean_tree_accept"].mean()) * (STEPS[0] / step) ** 2 <= 1 - target_accept
    return float(STEPS[0]) if smooth else next_step(step, run, target_accept)


def next_step(step: float, run: Run, target_accept: float) -> float:
    """One of `STEPS`: shorter if many of the run's steps were taken in parts, which costs more than short ones."""
    excess = np.mean(run.statistics.get("halved", 0)) / (_HALVED_PER_REJECTION * (1 - target_accept))
    place = int((step < STEPS).sum()) + int(excess > 1) + int(excess > _FAR_TOO_MANY)
    return float(STEPS[min(place, len(STEPS) - 1)])


def goes_on(found: Diagnostics) -> bool:
    """Whether the chains are sound but short, so that they keep their draws."""
    return not found.divergences and found.max_rhat <= _HOPELESS_RHAT


def growth(found: Diagnostics, affordable: float) -> int:
    """How many times as long the next chains are, with what they keep. `affordable` counts runs like the last.

    It is 0 if not one is. They aim at twice the ESS that is needed, and at half the excess of R-hat that is allowed.
    No length would join chains that are far apart, so those only try a better map.
    """
    if found.max_rhat > _APART_RHAT:
        return int(affordable >= 1)
    lack = max(MIN_ESS / (min(found.min_ess_bulk, found.min_ess_tail) + 1), (found.max_rhat - 1) / (MAX_RHAT - 1))
    wanted = (
        max(ceil(min(_MARGIN * lack, _MOST_GROWTH)), 1 + goes_on(found)) if _MARGIN * lack > 1 or goes_on(found) else 1
    )
    return int(min(wanted, affordable + goes_on(found))) if affordable >= 1 else 0
