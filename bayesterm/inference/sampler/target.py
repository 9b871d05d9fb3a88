"""The density that the samplers see."""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
import pytensor.tensor as pt

from bayesterm.inference.build import Coordinates, substitute
from bayesterm.inference.sampler.maps.chain_rule import chained
from bayesterm.inference.sampler.maps.transport import Transport
from bayesterm.inference.statespace.space import StateSpace
from bayesterm.inference.statespace.treatment import StateTreatment
from bayesterm.numerics.interpreter.program import Objective, Program, symbol
from bayesterm.numerics.types import Array, Tensor

type Anchor = tuple[Array, Array | None]
"""The arguments of `Target.anchored`."""


class Target:
    """The log posterior of a point of the sampling coordinates and, if the states are sampled, of their noise.

    An approximate likelihood has the term `trend`·point added, which its importance weights then leave out.
    """

    def __init__(
        self, space: StateSpace, made: Coordinates, treatment: StateTreatment, trend: np.ndarray | None = None
    ) -> None:
        self.space, self.coordinates, self.treatment, self.trend = space, made, treatment, trend
        self.point, self.size = self.coordinates.point, self.coordinates.point.type.shape[0]
        self.noise = symbol("noise", treatment.noise_shape(space))
        likelihood = treatment.log_likelihood(space, self.noise)
        self.log_density = self.coordinates.log_density + self.coordinates.on_point(likelihood)
        if trend is not None:
            self.log_density += (trend * self.point).sum()
        self.program = Program([self.point, self.noise], [self.log_density])
        self.anchors: tuple[Anchor, ...] = ()  # these make this target again

    def anchored(self, point: Array, path: Array | None = None) -> "Target":
        """The same posterior, with the states' whitening at its best around this point, and any path of states."""
        graphs = [self.coordinates.values[name] for name in self.space.symbols]
        values = cache(lambda: Program([self.point], graphs)(point))
        if (space := self.treatment.anchored(self.space, values)) is None:
            return self
        other = Target(space if path is None else space.around(path, values()), self.coordinates, self.treatment)
        other.anchors = (*self.anchors, (point, path))
        return other

    def whitened_amid(self, rows: Array) -> tuple["Target", Array]:
        """The target anchored amid these draws of (point, noise), and the same draws in its own noise."""
        points, noise = np.split(rows, [self.size], axis=1)
        states = self._mapped(self.space.states_from_noise(self.noise)[0], points, noise)
        other = self.anchored(np.median(points, axis=0), states.mean(axis=0))
        noise = other._mapped(other.space.noise_from_states(other.noise), points, states)
        return other, np.c_[points, noise.reshape(len(rows), -1)]

    def _mapped(self, graph: Tensor, points: Array, paths: Array) -> Array:
        return Program([self.point, self.noise], [self.coordinates.on_point(graph)]).map(points, paths)[0]

    @cached_property
    def compiled(self) -> Program:
        """`program`, left to PyTensor's compiler."""
        return Program([self.point, self.noise], [self.log_density], by_pytensor=True)

    def through(self, transport: Transport, backend: str = "interpreter") -> Callable[[], Objective]:
        """The same density in coordinates that the transport maps onto `point`."""
        if backend == "pytensor":
            return chained(transport, self.compiled)
        white = symbol("white", (self.size,))
        point, log_jacobian = transport.forward(white[None], pt)
        (density,) = substitute([self.log_density], {self.point: point[0]})
        return Program([white, self.noise], [density + log_jacobian[0]]).objective

    def gradients(self, rows: np.ndarray) -> np.ndarray:
        """By `point`, for rows of (point, noise)."""
        objective = self.program.objective()
        return np.array([objective(row)[1][: self.size] for row in rows])
