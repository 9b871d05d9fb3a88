"""Dynamics whose two halves come from different objects."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from bayesterm.dynamics.affine import Affine
from bayesterm.dynamics.diffusion.lognormal import LognormalTransition
from bayesterm.dynamics.measure import Measure
from bayesterm.dynamics.protocol import DiscountMap, LawOfMotion
from bayesterm.dynamics.transition import Transition
from bayesterm.numerics.interpreter.sparsity import column_count
from bayesterm.numerics.types import Tensor, TensorLike


@dataclass(frozen=True, eq=False)
class Composed:
    """A law of motion with another map to discount factors. No closed form is assumed, so options are simulated.

    If the map is that of one `day`, quotes that name their market take that day's schedule.
    """

    motion: LawOfMotion
    curve: DiscountMap
    day: date | None = None

    @property
    def factors(self) -> int:
        return self.motion.factors

    @property
    def positive(self) -> tuple[int, ...]:
        return self.motion.positive

    @property
    def affine(self) -> Affine:
        return self.motion.affine

    def transition(self, steps: ArrayLike, measure: Measure = "P") -> Transition | LognormalTransition:
        return self.motion.transition(steps, measure)

    @property
    def convexity(self) -> bool:
        return self.curve.convexity

    def log_discount(self, times: ArrayLike, states: Tensor, elapsed: TensorLike = 0.0) -> Tensor:
        return self.curve.log_discount(times, states, elapsed)


def for_each_state(by_day: Tensor, states: Tensor) -> Tensor:
    """(rows, days) as (rows, states). Where there are several states a day, they are neighbours."""
    days, count = column_count(by_day), column_count(states)
    return by_day if days == count else by_day[:, pt.constant(np.arange(count) * days // count)]


def has_affine_motion(dynamics: LawOfMotion) -> bool:
    """Whether the states move as `dynamics.affine` says, whatever the map from them to the curve."""
    return has_affine_motion(dynamics.motion) if isinstance(dynamics, Composed) else dynamics.affine is dynamics
