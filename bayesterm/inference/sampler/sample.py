"""What the sampler returns."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bayesterm.inference.rivals import Rival
from bayesterm.inference.statespace.space import StateSpace


class Weights(NamedTuple):
    """Of importance weights: the share of the draws that they are worth, and their Pareto k."""

    efficiency: float
    pareto_k: float


@dataclass(frozen=True, eq=False)
class Sample:
    """`values` and `log_prior` by parameter, and `noise` (draws, N, dates) for `space` if states were sampled.

    The first axis runs over chains, then draws. `gave_up` says that the allowance of work ran out.
    """

    space: StateSpace
    values: dict[str, np.ndarray]
    log_prior: dict[str, np.ndarray]
    noise: np.ndarray | None
    statistics: dict[str, np.ndarray]
    interrupted: bool
    rivals: list[Rival]
    rounds: int
    seconds: dict[str, float] = field(default_factory=dict)
    thin: int = 1
    weights: Weights | None = None
    gave_up: bool = False
