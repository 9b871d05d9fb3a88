"""The state space of a shadow-rate model, whose quotes flatten as the shadow rate sinks below the bound.

The states are sampled under the exact density. All that is linearised here only whitens them, or guides the search.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from scipy.special import ndtr

from bayesterm.dynamics.draws import ModelDraws
from bayesterm.dynamics.protocol import Dynamics
from bayesterm.dynamics.shadow.bound import bound_of, draws_on, on_days
from bayesterm.inference.statespace.kernels.whitening import Information
from bayesterm.inference.statespace.shadow.tangent import Anchor, Tangents, normal_density
from bayesterm.inference.statespace.space import StateSpace
from bayesterm.numerics.interpreter.program import Program, symbol
from bayesterm.numerics.linalg import inverse, matvec
from bayesterm.numerics.types import Array, Tensor
from bayesterm.pricing.quotes import model_quotes

_GAUSS_NEWTON_STEPS = 4
_ROUNDS, _AT_THE_MEAN, _AVERAGED, _PAIRS = 30, 8, 10, 4


class ShadowSpace(StateSpace):
    anchors_after_pilot = True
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
        return super().quotes(draws_on(model_draws, self.panel.dates[-states.shape[1] :]), states)

    def residuals(self, states: Tensor) -> Tensor:
        quotes = model_quotes(self._by_date, self.panel.columns, states, self.dates)
        return (np.nan_to_num(self.panel.values.T) - quotes) * self.seen

    def _every_column(self, gap: Tensor, loading: Tensor) -> tuple[Tensor, Tensor]:
        """From those of the rates. Surveys say little of the states beside them, and do not help to place them."""
        places, (columns, dates) = self._tangents.places, self.seen.shape
        return pt.zeros((columns, dates))[places].set(gap), pt.zeros((columns, self.factors, dates))[places].set(
            loading
        )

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
            loading, gap, residuals = self._touching(matvec(inverse(found.own, self.factors)[0], found.linear))
            others = self.residuals(path) if self.errors.autocorrelated else residuals
            found = prior + self.errors.information_given_others(loading, gap, others)
        return found

    def anchored(self, values: Sequence[Array]) -> StateSpace:
        """The same model, with its planes averaged over the states' law at these values.

        That law's mass lies off its mode, towards states where the quotes are flatter and leave more room. A tilt,
        which is linear in the states, moves the approximation until the exact gradient averages to zero over it.
        """
        tangents, shape = self._tangents, (self.factors, self.dates)
        places, start = tangents.places, self._anchor or tangents.rough_anchor()
        draw, pull = self._anchoring_programs
        slopes, sd, level = self.evaluate([*tangents.law[1:], pt.as_tensor(tangents.bound.level)], values)
        gap, loading = (part[places] for part in self.evaluate(self._plane, values))
        rough, rng = np.zeros(self.seen.shape), np.random.default_rng(0)
        means = [start.shares, start.heights, self._tilt + np.zeros(shape)]
        for k in range(_ROUNDS):
            white = rng.standard_normal((_PAIRS, *shape)) if k >= _AT_THE_MEAN else np.zeros((1, *shape))
            given = (*values, gap, loading, rough, means[2])
            paths, z, residuals = map(np.array, zip(*(draw(*given, e) for e in (*white, *-white)), strict=True))
            step, shares = 1 / max(2, k + _AVERAGED + 3 - _ROUNDS), ndtr(z).mean(axis=0)
            heights = ((ndtr(z) - shares) * z + normal_density(z)).mean(axis=0)
            means[:2] = (old + step * (new - old) for old, new in zip(means, (shares, heights), strict=False))
            rough, loading = residuals.mean(axis=0), np.einsum("mkt,kn->mnt", tangents.weights * means[0], slopes)
            gap = rough[places] + (loading * paths.mean(axis=0)).sum(axis=1)
            if k >= _AT_THE_MEAN:
                ratio = pull.objective(*values, gap, loading, rough)
                gradient = np.mean([ratio(path.ravel())[1] for path in paths], axis=0).reshape(shape)
                means[2] = means[2] + step * (gradient - means[2])
        other = self.copied()
        del other._plane
        other._anchor = Anchor(means[0], means[1], z.mean(axis=0) * sd[:, None], sd, level, rough[places])
        other._tilt = means[2]
        return other

    @cached_property
    def _anchoring_programs(self) -> tuple[Program, Program]:
        """A path with its scores and residuals; and the quotes' log density less that of their planes."""
        tangents, rates, shape = self._tangents, len(self._tangents.places), (self.factors, self.dates)
        planes = symbol("gap", (rates, self.dates)), symbol("loading", (rates, *shape))
        tilt, noise, states, rough = *(symbol("path", shape) for _ in range(3)), symbol("rough", self.seen.shape)
        given, (gap, loading) = [*self.symbols.values(), *planes, rough], self._every_column(*planes)
        path = self._given(gap, loading, rough, tilt).states_from_noise(noise, *shape, ())[0]
        scores = tangents.bound.scores(tangents.nodes.years, path)[0]
        quotes = self.errors.information(loading, gap, rough)
        linear = quotes.linear - matvec(quotes.own, states) / 2
        linear -= matvec(quotes.lagged, self.earlier(states)) if self.errors.autocorrelated else 0.0
        ratio = self.errors.by_date(self.residuals(states)).sum() - (linear * states).sum()
        return Program([*given, tilt, noise], [path, scores, self.residuals(path)]), Program([states, *given], [ratio])
