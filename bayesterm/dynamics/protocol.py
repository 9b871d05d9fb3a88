"""What the other parts ask of a model's dynamics: how the state moves, and how a state becomes a discount curve."""

from typing import Protocol

from numpy.typing import ArrayLike

from bayesterm.dynamics.affine import Affine
from bayesterm.dynamics.diffusion.lognormal import LognormalTransition
from bayesterm.dynamics.measure import Measure
from bayesterm.dynamics.transition import Transition
from bayesterm.numerics.types import Tensor, TensorLike


class LawOfMotion(Protocol):
    """How the state moves, under P and Q."""

    @property
    def factors(self) -> int: ...

    @property
    def positive(self) -> tuple[int, ...]:
        """The factors that stay above zero."""

    @property
    def affine(self) -> Affine:
        """An affine approximation, which places and scales the sampled states. It may be rough."""

    def transition(self, steps: ArrayLike, measure: Measure = "P") -> Transition | LognormalTransition:
        """The laws after each step, in years. An infinite step gives the first date's law."""


class DiscountMap(Protocol):
    """How a state becomes discount factors."""

    @property
    def convexity(self) -> bool:
        """Whether bond prices are free of arbitrage."""

    def log_discount(self, times: ArrayLike, states: Tensor, elapsed: TensorLike = 0.0) -> Tensor:
        """log P (times, dates) for states (N, dates) that hold `elapsed` years after the pricing date.

        `times` count from that moment. Only a map that depends on the calendar looks at `elapsed`.
        """


class Dynamics(LawOfMotion, DiscountMap, Protocol):
    """Both halves. `Affine` and `Diffusion` are each both, and `Composed` joins any two."""
