"""The state space of a shadow-rate model, whose quotes flatten as the shadow rate sinks below the bound.

The states are sampled under the exact density. All that is linearised here only whitens them, or guides the search.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from bayesterm.dynamics.draws import ModelDraws
from bayesterm.dynamics.protocol import Dynamics
from bayesterm.dynamics.shadow.bound import bound_of, on_days
from bayesterm.inference.statespace.kernels.whitening import Information
from bayesterm.inference.statespace.shadow.tangent import Anchor, Tangents
from bayesterm.inference.statespace.space import StateSpace
from bayesterm.numerics.ascent import ascend
from bayesterm.numerics.interpreter.program import Program, symbol
from bayesterm.numerics.linalg import inverse, matvec
from bayesterm.numerics.types import Array, Tensor
from bayesterm.pricing.quotes import model_quotes

_GAUSS_NEWTON_STEPS = 4


class ShadowSpace(StateSpace):
    _anchor: Anchor | None = None
    _tilt: Array | float = 0.0

    @cached_property
    def dynamics(self) -> Dynamics:
        """With the last date's bound."""
        return on_days(self.declaration.dynamics(self.values), self.panel.dates[-1:])

    @cached_property
    def _by_date(self) -> Dynamics:
        return on_days(self.dynamics, self.panel.dates)

    @cached_property
    def _tangents(self) -> Tangents:
        bound = bound_of(self._by_date)
        assert bound
        return Tangents(self.panel, bound)

    def quotes(self, model_draws: ModelDraws, states: Array) -> Array:
        """Fewer states than dates are those of the last dates."""
        return super().quotes(model_draws.on(self.panel.dates[-states.shape[1] :]), states)

    def residuals(self, states: Tensor) -> Tensor:
        quotes = model_quotes(self._by_date, self.panel.columns, states, self.dates)
        return (np.nan_to_num(self.panel.values.T) - quotes) * self.seen

    def _every_column(self, gap: Tensor, loading: Tensor) -> tuple[Tensor, Tensor]:
        """From those of the rates. Surveys bend too, but say little of the states beside them and are left out."""
        gap, loading = self.linearised.by_date(self._tangents.places, gap, loading)
        counts = np.array([[column.kind != "survey"] for column in self.panel.columns], dtype=float)
        return gap * counts, loading * counts[..., None]

    @cached_property
    def _plane(self) -> tuple[Tensor, Tensor]:
        return self._every_column(*self._tangents.plane(self._anchor or self._tangents.rough_anchor()))

    def _given(self, gap: Tensor, loading: Tensor, rough: Tensor, tilt: Tensor = 0.0) -> Information:
        return self.prior_information + self.errors.information(loading, gap, rough) + Information(0.0, 0.0, tilt)

    @cached_property
    def information(self) -> Information:
        rough = np.zeros(self.seen.shape)
        rough[self._tangents.places] = self._anchor.residuals if self._anchor else 0.0
        return self._given(*self._plane, rough, self._tilt)

    def _mean(self, information: Information) -> tuple[Tensor, Tensor]:
        """The states, and the log volume around them."""
        states, log_jacobian = information.states_from_noise(
            np.zeros((self.factors, self.dates)), self.factors, self.dates, ()
        )
        return states, log_jacobian + self.factors * self.dates * np.log(2 * np.pi) / 2

    @property
    def linearised_loglik(self) -> Tensor:
        (gap, loading), (states, log_volume), places = self._plane, self._mean(self.information), self._tangents.places
        residuals = self.residuals(states)[places].set(((gap - matvec(loading, states)) * self.seen)[places])
        moves = self.law(self.steps).log_density(self.earlier(states), states)
        return moves.sum() + self.errors.by_date(residuals).sum() + log_volume

    def _touching(self, states: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The loading, the gap and the residuals of the quotes' tangent at those states."""
        tangents, residuals = self._tangents, self.residuals(states)
        shares = pt.erfc(tangents.bound.scores(tangents.nodes.years, states)[0] / -np.sqrt(2)) / 2
        loading = self._every_column(residuals[tangents.places], tangents.loading(shares))[1]
        return loading, residuals + matvec(loading, states), residuals

    @cached_property
    def _iterated(self) -> Information:
        """An iterated extended Kalman smoother, which needs no anchor. Its steps are damped, since they can cycle."""
        states = self._mean(self._given(*self._every_column(*self._rough_plane), np.zeros(self.seen.shape)))[0]
        for _ in range(_GAUSS_NEWTON_STEPS):
            information = self.prior_information + self.errors.information(*self._touching(states))
            states = (states + 2 * self._mean(information)[0]) / 3
        return information

    @cached_property
    def _rough_plane(self) -> tuple[Tensor, Tensor]:
        return self._tangents.plane(self._tangents.rough_anchor())

    @cached_property
    def loglik(self) -> Tensor:
        """The quasi-likelihood: Laplace's method around the smoothed states."""
        states, log_volume = self._mean(self._iterated)
        return self.log_density(states) + log_volume

    def smoothed_states(self, noise: Tensor) -> Tensor:
        return self._iterated.states_from_noise(noise, self.factors, self.dates, ())[0]

    def given_other_states(self, path: Tensor) -> Information:
        """By two Gauss-Newton steps from what the neighbouring states say."""
        prior = found = self._given_neighbours(self.prior_information, path)
        for _ in range(2):
            loading, gap, residuals = self._touching(matvec(inverse(found.diagonal, self.factors)[0], found.linear))
            others = self.residuals(path) if self.errors.autocorrelated else residuals
            found = prior + self.errors.information_given_others(loading, gap, others)
        return found

    def centred_density(self, noise: Tensor) -> Tensor:
        """The joint log density of the quotes and the states of that noise, plus the log volume around those states.

        The mass lies off the plain mode, towards states at which the quotes are flatter and leave more room. This is
        highest amid that mass, and is there about the log likelihood.
        """
        states = self.states_from_noise(noise)[0]
        local = self.prior_information + self.errors.information(*self._touching(states))
        return self.log_density(states) + self._mean(local)[1]

    def anchored(self, values: Sequence[Array]) -> StateSpace:
        """The same model, whitened around the highest `centred_density` at these values."""
        tangents, noise = self._tangents, symbol("noise", (self.factors, self.dates))
        objective = Program([noise, *self.symbols.values()], [self.centred_density(noise)]).objective(*values)
        centre = ascend(objective, np.zeros(self.factors * self.dates)).reshape(self.factors, -1)
        states = self.states_from_noise(centre)[0]
        graphs = [states, *tangents.bound.scores(tangents.nodes.years, states), self.residuals(states)]
        path, z, sd, residuals, level = self.evaluate([*graphs, pt.as_tensor(tangents.bound.level)], values)
        other = self.copied()
        vars(other).pop("_plane", None)
        other._anchor, other._tilt = Anchor(z, sd[:, 0], level, residuals[tangents.places]), 0.0
        untilted = other._given_neighbours(other.information, pt.as_tensor(path))
        (other._tilt,) = self.evaluate([matvec(untilted.diagonal, path) - untilted.linear], values)
        return other.copied()
