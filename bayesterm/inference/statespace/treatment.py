"""The ways in which a fit can treat the latent states."""

from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np

from bayesterm.data.columns import choose
from bayesterm.dynamics.draws import ModelDraws
from bayesterm.errors import SettingError
from bayesterm.inference.measurement.base import Draws
from bayesterm.inference.statespace.linearisation import linearised_at, log_weights
from bayesterm.inference.statespace.pointwise import NODES, Quadrature, closed_form, has_closed_form
from bayesterm.inference.statespace.proxies import ProxySpace
from bayesterm.inference.statespace.space import MANY_DATES, StateSpace
from bayesterm.numerics.indices import blocks
from bayesterm.numerics.interpreter.program import Program, symbol
from bayesterm.numerics.types import Array, Indices, Tensor

STORED_CELLS = 30_000_000
"""Beyond this many numbers, integrated states are stored for some dates only and drawn again when asked for."""


class StateTreatment:
    """What NUTS sees of the states, and how their draws come about. By default it sees nothing of them."""

    name: ClassVar[str]
    """As in a saved fit."""
    option: ClassVar[str] = "auto"
    """The value of `states` that asks for it."""
    nodes: ClassVar[int] = NODES
    """How many nodes integrate a date's state out of its term of LOO, unless the model is exact."""
    anchorings: ClassVar[int] = 1
    """How often at most the search calls `anchored` and climbs again."""

    def noise_shape(self, space: StateSpace) -> tuple[int, int]:
        """(N, dates) of the standard normal noise that NUTS moves beside the parameters."""
        return space.factors, 0

    def log_likelihood(self, space: StateSpace, noise: Tensor) -> Tensor:
        """The log density of the quotes and of that noise."""
        return space.loglik

    def anchored(self, space: StateSpace, values: Callable[[], Sequence[Array]]) -> StateSpace | None:
        """The same model, with its approximations at their best around the parameter `values()`, if it has any."""
        return None

    def log_weights(self, space: StateSpace, values: Draws, rng: np.random.Generator) -> Array | None:
        """Each draw's log importance weight, if `log_likelihood` is approximate."""
        return None

    def uneven_limit(self, space: StateSpace) -> float | None:
        """For states that are integrated out approximately: the spread of log weights at which sampling them pays."""
        return None

    def for_results(self, space: StateSpace, values: Draws) -> StateSpace:
        """The space that `states` and `loo_terms` need for these draws, or for any of them."""
        return space

    def stored_dates(self, space: StateSpace, draws: int) -> Indices:
        """The dates whose states a fit keeps. The last is among them."""
        stride = -(-draws * space.dates * space.factors // STORED_CELLS)
        return np.arange(space.dates)[::-stride][::-1]

    def _path(self, space: StateSpace, noise: Tensor) -> Tensor:
        return space.smoothed_states(noise)

    def states(
        self, space: StateSpace, values: Draws, noise: Array | None, seed: int, draws: Indices, dates: Indices
    ) -> Array:
        """States (draws, dates, N) from the sampler's noise, or else from normal noise that seed and draw fix."""
        shape = (space.factors, space.dates)
        given = symbol("noise", shape)
        program = Program([*(space.symbols[name] for name in values), given], [self._path(space, given).T[dates]])
        states = np.empty((len(draws), len(dates), space.factors))
        for block in blocks(len(draws), space.factors * space.dates):
            if noise is None:
                white = np.array([np.random.default_rng([seed, draw]).standard_normal(shape) for draw in draws[block]])
            else:
                white = noise[draws[block]]
            states[block] = program.map(*(value[draws[block]] for value in values.values()), white)[0]
        return states

    def loo_terms(self, space: StateSpace, values: Draws, states: Callable[[slice], Array]) -> Array:
        """log p(y_t | all else), (draws, dates). `states` gives the paths of some of the draws."""
        rule, terms = Quadrature(space), np.empty((len(values["error_sd"]), space.dates))
        nodes = 1 if space.exact else self.nodes
        for block in blocks(len(terms), space.dates * space.factors):
            terms[block] = rule({name: value[block] for name, value in values.items()}, states(block), nodes)
        return terms


class Integrated(StateTreatment):
    """A linear Gaussian model's states are integrated out exactly, and drawn afterwards."""

    name = "integrated"

    def loo_terms(self, space: StateSpace, values: Draws, states: Callable[[slice], Array]) -> Array:
        return closed_form(space, values) if has_closed_form(space) else super().loo_terms(space, values, states)


class Linearised(StateTreatment):
    """A Gaussian model's states are integrated out of its linearised rates. Importance weights correct the draws."""

    name, nodes, anchorings = "linearised", 1, 4

    def log_likelihood(self, space: StateSpace, noise: Tensor) -> Tensor:
        return space.linearised_loglik

    def anchored(self, space: StateSpace, values: Callable[[], Sequence[Array]]) -> StateSpace:
        return linearised_at(space, values())

    def for_results(self, space: StateSpace, values: Draws) -> StateSpace:
        """Linearised afresh at the first draw, so that a saved fit gives the same states again."""
        return linearised_at(space.with_slopes(None), [values[name][0] for name in space.symbols])

    def log_weights(self, space: StateSpace, values: Draws, rng: np.random.Generator) -> Array:
        return log_weights(space, values, rng)

    def uneven_limit(self, space: StateSpace) -> float:
        return 0.7 if space.dates <= MANY_DATES else np.inf


class Sampled(StateTreatment):
    """NUTS samples the states, non-centred by a Gaussian approximation of their posterior."""

    name = option = "sampled"

    def noise_shape(self, space: StateSpace) -> tuple[int, int]:
        return space.factors, space.dates

    def log_likelihood(self, space: StateSpace, noise: Tensor) -> Tensor:
        return space.whitened_density(noise)

    def anchored(self, space: StateSpace, values: Callable[[], Sequence[Array]]) -> StateSpace | None:
        return None if space.exact else space.anchored(values())

    def stored_dates(self, space: StateSpace, draws: int) -> Indices:
        return np.arange(space.dates)

    def _path(self, space: StateSpace, noise: Tensor) -> Tensor:
        return space.states_from_noise(noise)[0]


class Proxies(StateTreatment):
    """The states are read off the quotes."""

    name = "proxies"

    def loo_terms(self, space: StateSpace, values: Draws, states: Callable[[slice], Array]) -> Array:
        assert isinstance(space, ProxySpace)
        return ModelDraws(space.dynamics, space.symbols, values).evaluate([space.given_other_dates])[0]


INTEGRATED, LINEARISED, SAMPLED, PROXIES = Integrated(), Linearised(), Sampled(), Proxies()
TREATMENTS = {treatment.name: treatment for treatment in (INTEGRATED, LINEARISED, SAMPLED, PROXIES)}


def treatment_for(space: StateSpace, states: str = "auto", weights: bool = True) -> StateTreatment:
    """For the argument `states` of a fit. Without `weights` to correct it, a likelihood must be exact."""
    states = choose("states", states, ("auto",) if space.declaration.proxies else ("auto", "sampled", "integrated"))
    if space.declaration.proxies:
        return PROXIES
    integrated = INTEGRATED if space.exact else LINEARISED if weights and space.nearly_linear else None
    if states == "integrated" and not integrated:
        raise SettingError(
            "The states can be integrated out only of a Gaussian model with normal errors: of continuous zero yields, "
            "or, in `fit` and with errors that are not correlated across columns, of any rates. Leave `states` out."
        )
    return SAMPLED if states == "sampled" else integrated or SAMPLED
