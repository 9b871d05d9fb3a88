"""What the sampler returns."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bayesterm.inference.rivals import Rival

PYMC_NAMES = {
    "depth": "tree_depth",
    "logp": "lp",
    "mean_tree_accept": "acceptance_rate",
    "maxdepth_reached": "reached_max_treedepth",
}
"""The statistics that PyMC's own NUTS, and a saved fit, call otherwise than nutpie."""


class Weights(NamedTuple):
    """Of importance weights: the share of the draws that they are worth, and their Pareto k."""

    efficiency: float
    pareto_k: float


@dataclass(frozen=True, eq=False)
class Sample:
    """`values` and `log_prior` hold draws by name, along a first axis that runs over chains, then draws.

    `rows` holds the same draws in the sampler's coordinates. `gave_up` says that the allowance of work ran out.
    """

    values: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]
    log_prior: dict[str, np.ndarray] = field(default_factory=dict)
    rows: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    interrupted: bool = False
    rivals: list[Rival] = field(default_factory=list)
    rounds: int = 1
    seconds: dict[str, float] = field(default_factory=dict)
    thin: int = 1
    weights: Weights | None = None
    gave_up: bool = False
