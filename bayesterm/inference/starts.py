"""Where the search for modes begins."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesterm.errors import SettingError
from bayesterm.inference.build import Coordinates, error_pools
from bayesterm.inference.search import Mode, climb
from bayesterm.inference.state_space import StateSpace
from bayesterm.numerics.program import Program


@dataclass(frozen=True, eq=False)
class Starts:
    """Random points in the sampling coordinates."""

    space: StateSpace
    coordinates: Coordinates

    @cached_property
    def prior_mode(self) -> Mode:
        objective = Program([self.coordinates.point], [self.coordinates.log_density]).objective()
        rng, size = np.random.default_rng(0), self.coordinates.point.type.shape[0]
        for spread in np.geomspace(0.01, 3, 2000):
            if mode := climb(objective, spread * rng.standard_normal(size), 4):
                return mode
        raise SettingError("The priors and fixed values leave no parameters that the model allows. Widen them.")

    def error_scales(self, rng: np.random.Generator) -> np.ndarray:
        """Between 2 and 30 bp, or the like for a volatility."""
        pool_of, sizes = error_pools(self.space.panel.columns)
        return sizes[pool_of] * np.exp(rng.uniform(np.log(2e-4), np.log(30e-4), len(pool_of)))

    def fresh(self, rng: np.random.Generator) -> np.ndarray:
        """From the middle of the prior, or of the declaration's charts."""
        mode, charted = self.prior_mode, self.coordinates.charted
        point = mode.point + 0.5 * mode.root @ rng.standard_normal(len(mode.point))
        if rng.random() < 0.6:
            point[charted] = 0.5 * rng.standard_normal(len(charted))
        return self.redeal(point, rng)

    def redeal(self, point: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The same point with new error scales."""
        point, errors = point.copy(), self.coordinates.errors
        point[errors] = np.log(self.error_scales(rng))[: len(errors)]
        return point


def usual_count(space: StateSpace) -> int:
    """Starts a round: fewer for a large panel, where each is slow."""
    return 12 if space.seen.size <= 20_000 else 6
