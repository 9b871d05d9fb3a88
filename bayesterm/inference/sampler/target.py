"""The density that the samplers see: that of each term-structure model, and of whatever the user adds to them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from math import prod

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from bayesterm.inference.build import Coordinates, substitute
from bayesterm.inference.sampler.maps.chain_rule import chained
from bayesterm.inference.sampler.maps.transport import Transport
from bayesterm.inference.statespace.space import StateSpace
from bayesterm.inference.statespace.treatment import StateTreatment
from bayesterm.numerics.interpreter.program import Objective, Program, split, symbol
from bayesterm.numerics.types import Array, Indices, Tensor

type Anchor = tuple[Array, Array | None]
"""The arguments of `Target.anchored`."""

_HELD_SPREAD = 0.1  # of a held coordinate around its start: chains begin apart, but not far out in a narrow prior


@dataclass(frozen=True, eq=False)
class Target:
    """One model's log posterior of a point of the sampling coordinates and, if the states are sampled, of their noise.

    In a `Joint`, `prefix` begins the names of its variables, and its own entries of the point are at `places`.
    """

    space: StateSpace
    coordinates: Coordinates
    treatment: StateTreatment
    prefix: str = ""
    places: slice = slice(None)
    anchors: tuple[Anchor, ...] = ()  # these make this target again

    @property
    def point(self) -> Tensor:
        return self.coordinates.point

    @cached_property
    def noise(self) -> Tensor:
        return symbol("noise", self.treatment.noise_shape(self.space))

    @cached_property
    def log_density(self) -> Tensor:
        return self.posterior(self.treatment.log_likelihood(self.space, self.noise))

    @cached_property
    def program(self) -> Program:
        return Program([self.point, self.noise], [self.log_density])

    @cached_property
    def states(self) -> Tensor:
        """The sampled states (dates, N)."""
        return self.on_point(self.space.states_from_noise(self.noise)[0].T)[0]

    @cached_property
    def _report(self) -> Program:
        return Program([self.point], [self.coordinates.values[name] for name in self.space.symbols])

    def values(self, points: Array) -> dict[str, Array]:
        """The parameters at each point."""
        return dict(zip(self.space.symbols, self._report.map(points), strict=True))

    def on_point(self, *graphs: Tensor) -> list[Tensor]:
        """Graphs on the parameters' symbols as graphs on `point`."""
        return substitute([*graphs], {old: self.coordinates.values[name] for name, old in self.space.symbols.items()})

    def posterior(self, likelihood: Tensor) -> Tensor:
        """The log prior plus a graph on the parameters' symbols."""
        return self.coordinates.log_density + self.on_point(likelihood)[0]

    def anchored(self, point: Array, path: Array | None = None) -> "Target":
        """The same posterior, with the states' whitening at its best around this point, and any path of states."""
        values = cache(lambda: self._report(point))
        if (space := self.treatment.anchored(self.space, values)) is None:
            return self
        space = space if path is None else space.around(path, values())
        return replace(self, space=space, anchors=(*self.anchors, (point, path)))

    def whitened_amid(self, points: Array, noise: Array) -> tuple["Target", Array]:
        """The target anchored amid these draws, and the same draws' noise in that target."""
        (states,) = Program([self.point, self.noise], [self.states.T]).map(points, noise)
        other = self.anchored(np.median(points, axis=0), states.mean(axis=0))
        inverse = other.on_point(other.space.noise_from_states(other.noise))
        return other, Program([other.point, other.noise], inverse).map(points, states)[0]


@dataclass(frozen=True, eq=False)
class Additions:
    """The user's part of a PyMC model, as graphs on the point and on a symbol for each target's `states`.

    `prior` is the part of `log_density` that the targets' priors depend on. The coordinates at `held` stay at their
    `start` during the search, since the mode of a hierarchical model lies in the neck of its funnel.
    """

    log_density: Tensor
    prior: Tensor
    variables: Mapping[str, Tensor]
    deterministics: Mapping[str, Tensor]
    states: list[Tensor]
    held: Indices
    start: Array


@dataclass(frozen=True, eq=False)
class Joint:
    """The whole log posterior of a row: the point that all targets share, and then the noise of each.

    An approximate likelihood has the term `trend`·point added, which its importance weights then leave out.
    While `searching`, the held coordinates are cut loose from the rest.
    """

    targets: tuple[Target, ...]
    additions: Additions
    trend: Array | None = None
    searching: bool = False

    @property
    def point(self) -> Tensor:
        return self.targets[0].point

    @property
    def size(self) -> int:
        return self.point.type.shape[0]

    @property
    def noises(self) -> list[Tensor]:
        return [target.noise for target in self.targets]

    @property
    def noise_size(self) -> int:
        return sum(prod(noise.type.shape) for noise in self.noises)

    def split(self, rows: Array) -> list[Array]:
        """The points, and each target's noise."""
        return split(rows, [part.type.shape for part in (self.point, *self.noises)])

    def with_targets(self, targets: Iterable[Target]) -> "Joint":
        targets = tuple(targets)
        return self if targets == self.targets else replace(self, targets=targets)

    def with_states(self, graphs: list[Tensor]) -> list[Tensor]:
        """Graphs of the additions, with the states in place of their symbols."""
        pairs, used = zip(self.additions.states, self.targets, strict=True), set(ancestors(graphs))
        return substitute(graphs, {path: target.states for path, target in pairs if path in used})

    def total(self, terms: Iterable[Tensor], added: Tensor | None = None) -> Tensor:
        """The sum of a term for each target and of the user's density, or of what is `added` in its place."""
        (added,) = self.with_states([self.additions.log_density if added is None else added])
        density, held, start = sum(terms, added), self.additions.held, self.additions.start
        if self.trend is not None:
            density += (self.trend * self.point).sum()
        if not self.searching:
            return density
        (density,) = substitute([density], {self.point: self.point[held].set(start)})
        return density - (((self.point[held] - start) / _HELD_SPREAD) ** 2).sum() / 2

    @cached_property
    def log_density(self) -> Tensor:
        return self.total(target.log_density for target in self.targets)

    @cached_property
    def program(self) -> Program:
        return Program([self.point, *self.noises], [self.log_density])

    @cached_property
    def compiled(self) -> Program:
        """`program`, left to PyTensor's compiler."""
        return Program([self.point, *self.noises], [self.log_density], by_pytensor=True)

    @cached_property
    def variables(self) -> dict[str, Tensor]:
        """All that the point decides, by name in the PyMC model."""
        ours = {one.prefix + name: graph for one in self.targets for name, graph in one.coordinates.values.items()}
        return ours | dict(self.additions.variables)

    def through(self, transport: Transport, backend: str = "interpreter") -> Callable[[], Objective]:
        """The same density in coordinates that the transport maps onto `point`."""
        if backend == "pytensor":
            return chained(transport, self.compiled)
        white = symbol("white", (self.size,))
        point, log_jacobian = transport.forward(white[None], pt)
        (density,) = substitute([self.log_density], {self.point: point[0]})
        return Program([white, *self.noises], [density + log_jacobian[0]]).objective

    def gradients(self, rows: Array) -> Array:
        """By `point`."""
        objective = self.program.objective()
        return np.array([objective(row)[1][: self.size] for row in rows])
