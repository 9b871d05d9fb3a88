"""A model on a panel, with the Gaussian approximation of its states and all that follows from that."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pytensor.tensor as pt

from bayesterm.data.columns import RATE_KINDS
from bayesterm.dynamics.affine import is_affine
from bayesterm.inference.statespace.approximations import bound
from bayesterm.inference.statespace.approximations.bound import BoundedRates
from bayesterm.inference.statespace.approximations.diffusion import NonlinearDynamics
from bayesterm.inference.statespace.approximations.linear import LinearQuotes
from bayesterm.inference.statespace.approximations.recovery import VaryingRecovery
from bayesterm.inference.statespace.approximations.square_root import SquareRoots
from bayesterm.inference.statespace.approximations.volatility import UnspannedVolatility
from bayesterm.inference.statespace.density import JointDensity
from bayesterm.inference.statespace.kernels.system import LinearSystem
from bayesterm.inference.statespace.kernels.whitening import Information
from bayesterm.inference.statespace.smoother import Approximation, Moves, Smoothed, Tangent, iterate, prior_information
from bayesterm.numerics.ascent import ascend
from bayesterm.numerics.interpreter.program import Program, symbol
from bayesterm.numerics.linalg import inverse, matvec, transpose
from bayesterm.numerics.types import Array, Tensor

MANY_DATES = 2500
"""Beyond this a fit takes minutes, or hours if it samples the states."""

APPROXIMATIONS = (LinearQuotes, SquareRoots, NonlinearDynamics, UnspannedVolatility, VaryingRecovery, BoundedRates)
"""A model takes, in this order, each one that applies to it."""


@dataclass(frozen=True, eq=False)
class Laplace:
    """Laplace's method: log p(quotes) ≈ Σ `transitions` + log p(quotes | `states`) + `log_volume`.

    `whiten` takes states to the standard normal noise of the approximation, if the states are in doubt at all.
    """

    states: Tensor
    transitions: Tensor
    log_volume: Tensor | float
    whiten: Callable[[Tensor], Tensor] | None


class StateSpace(JointDensity):
    """Any volatility factors are placed first. The smoother then places the `free` factors, given those."""

    _system: LinearSystem | None = None  # of a nearly linear model, once it is linearised by date
    _offset: Array | float = 0.0  # to the information's linear term, which moves its mean onto the anchor's path
    _least_iterations = 0

    @cached_property
    def approximations(self) -> tuple[Approximation, ...]:
        return tuple(kind(self) for kind in APPROXIMATIONS if kind.applies(self))

    def _find[A: Approximation](self, kind: type[A]) -> A | None:
        return next((found for found in self.approximations if isinstance(found, kind)), None)

    def _with(self, *changed: Approximation, **attributes: object) -> Self:
        """A copy in which those approximations replace the ones of their kinds."""
        other, by_kind = copy(self), {type(one): one for one in changed}
        approximations = tuple(by_kind.get(type(one), one) for one in self.approximations)
        vars(other).update(attributes, approximations=approximations)
        for stale in ("loglik", "information"):
            vars(other).pop(stale, None)
        return other

    @cached_property
    def exact(self) -> bool:
        """Whether the model is linear and Gaussian, so that the states can be integrated out."""
        return not self.dynamics.positive and self.errors.gaussian and self.linearised.exact

    @property
    def nearly_linear(self) -> bool:
        """Whether the model would be linear and Gaussian but for the slight bend of some rates."""
        rates = all(column.kind in RATE_KINDS for column in self.panel._quotes.columns)
        gaussian = is_affine(self.dynamics) and not self.dynamics.positive and self.errors.loadings_by_date
        return rates and gaussian and not self.linearised.exact

    @property
    def free(self) -> list[int]:
        return [i for i in range(self.factors) if i not in self.volatility_factors]

    # The smoother

    def _moves(self, path: Tensor, jointly: bool = False) -> list[Moves]:
        """For each of the `spans`: of the free factors, or `jointly` of all."""
        for approximation in self.approximations:
            path = approximation.variance_states(path)
        volatility, previous, found = self._find(UnspannedVolatility), self.earlier(path), []
        for span in self.spans:
            steps, before = self.steps[span], previous[:, span]
            if volatility and not jointly:
                moves = volatility.moves_given(steps, before, path[:, span])
            else:
                moves = Moves.affine(self.dynamics.affine, steps, before)
            for approximation in self.approximations:
                moves = approximation.moves(moves, steps, before)
            found.append(moves)
        return found

    def _prior(self, path: Tensor, jointly: bool = False) -> Information:
        found, kept = prior_information(self._moves(path, jointly), self.dates), slice(None) if jointly else self.free
        for approximation in self.approximations:
            if further := approximation.further_information():
                found += Information(further.diagonal[kept][:, kept], 0.0, further.linear[kept])
        return found

    def _tangent(self, path: Tensor, guessed: bool) -> Tangent:
        tangent = Tangent(self.linearised.centred, self.linearised.loading)
        for approximation in self.approximations:
            tangent = approximation.tangent(tangent, path, guessed)
        return tangent

    def _around(self, path: Tensor, guessed: bool) -> Information:
        """The Gaussian approximation of the free factors around a path, given that path's volatility factors."""
        tangent = self._tangent(path, guessed)
        if self.volatility_factors:
            targets = tangent.targets - tangent.predicted(path[self.free].set(0.0))
            tangent = replace(tangent, targets=targets, loading=tangent.loading[:, self.free])
        return self._prior(path) + tangent.information(self.errors) + Information(0.0, 0.0, self._offset * guessed)

    def _start(self, variances: Tensor | None) -> tuple[Tensor, bool]:
        """The smoother's first path, and whether it is only a guess."""
        given = next((one.start for one in self.approximations if one.start is not None), None)
        path = self.cross_section[0] if given is None else given
        return path if variances is None else path[list(self.volatility_factors)].set(variances), given is None

    def _smoothed(self, variances: Tensor | None) -> Smoothed:
        (start, guessed), zero = self._start(variances), np.zeros((len(self.free), self.dates))
        return iterate(
            lambda path, iteration: self._around(path, guessed and not iteration),
            lambda information: start[self.free].set(information.states_from_noise(zero, *self._layout[:3])[0]),
            start,
            max(self._least_iterations, *(one.iterations for one in self.approximations)),
            bound.DAMPING if self._find(BoundedRates) else 1.0,
        )

    @property
    def _layout(self) -> tuple[int, int, tuple[int, ...], Tensor | float]:
        """Of the free factors, for the map from noise: their number, the dates, the positive ones, their deficits."""
        positive = tuple(place for place, i in enumerate(self.free) if i in self.dynamics.positive)
        roots = self._find(SquareRoots)
        deficits = pt.broadcast_to(roots.deficits, (self.factors, self.dates))[self.free] if roots else 0.0
        return len(self.free), self.dates, positive, deficits

    @property
    def _usual_variances(self) -> Tensor | None:
        return volatility.scored.path**2 if (volatility := self._find(UnspannedVolatility)) else None

    @cached_property
    def information(self) -> Information:
        """The Gaussian approximation of the free factors' posterior."""
        return self._smoothed(self._usual_variances).information

    @property
    def _converged(self) -> Self:
        """This space, with a smoother that is close at any parameters, and not only near an anchor."""
        return self._with(_least_iterations=bound.ITERATIONS) if self._find(BoundedRates) else self

    # The states

    def _variances(self, noise: Tensor) -> tuple[Tensor | None, Tensor | float]:
        volatility = self._find(UnspannedVolatility)
        return volatility.from_noise(noise[volatility.places]) if volatility else (None, 0.0)

    def states_from_noise(self, noise: Tensor) -> tuple[Tensor, Tensor]:
        """The states for standard normal noise, and that map's log Jacobian. An exact model's are posterior draws."""
        variances, log_jacobian = self._variances(noise)
        smoothed = self._smoothed(variances)
        free, log_volume = smoothed.information.states_from_noise(noise[self.free], *self._layout)
        states = free if variances is None else smoothed.path[self.free].set(free)
        if recovery := self._find(VaryingRecovery):
            states, log_growth = recovery.onto_ridge(states, smoothed, self.free)
            log_volume += log_growth
        return states, log_jacobian + log_volume

    def noise_from_states(self, states: Tensor) -> Tensor:
        """The inverse of `states_from_noise`, for a space that `anchors_after_pilot`. It has no gradient."""
        volatility = self._find(UnspannedVolatility)
        variances = states[volatility.places] if volatility else None
        noise = self._smoothed(variances).information.noise_from_states(states[self.free], *self._layout)
        return (
            states[self.free].set(noise)[volatility.places].set(volatility.to_noise(variances)) if volatility else noise
        )

    def whitened_density(self, noise: Tensor) -> Tensor:
        """The joint log density of the quotes and the noise."""
        states, log_jacobian = self.states_from_noise(noise)
        return self.log_density(states) + log_jacobian

    def smoothed_states(self, noise: Tensor) -> Tensor:
        """A draw of the states given the quotes: exact if the model is, else from the Gaussian approximation."""
        exact = self.errors.smoothed_states(self.linear_system, noise) if self.exact or self._system else None
        return self._converged.states_from_noise(noise)[0] if exact is None else exact

    def given_other_states(self, path: Tensor) -> Information:
        """The Gaussian information on each date's state alone, given the rest of a path. Exact if the model is.

        It does not depend on the path's own state on that date.
        """
        centre, guessed = self._start(self._usual_variances)
        if any(one.iterations for one in self.approximations):
            centre, guessed = self._smoothed(self._usual_variances).path, False
        prior, others = _given_neighbours(self._prior(centre, True), path, self.dates), self.residuals(path)
        volatility = self._find(UnspannedVolatility)

        def around(states: Tensor, guessed: bool) -> Information:
            tangent = self._tangent(states, guessed)
            return prior + (volatility.with_options(tangent) if volatility else tangent).information(
                self.errors, others
            )

        def mean(information: Information) -> Tensor:
            states = matvec(inverse(information.diagonal, self.factors)[0], information.linear)
            return pt.stack(
                [pt.abs(states[i]) if i in self.dynamics.positive else states[i] for i in range(self.factors)]
            )

        if self._find(BoundedRates):  # the neighbours say more of the shadow rate than an anchor does
            return iterate(lambda states, _: around(states, False), mean, mean(prior), 1).information
        return around(centre, guessed)

    # The likelihood

    @property
    def linear_system(self) -> LinearSystem:
        """The model as a linear Gaussian one."""
        (distinct, step_of), linear = np.unique(self.steps, return_inverse=True), self.linearised
        quotes, law = np.where(self.seen > 0, linear.targets, np.nan), self.dynamics.affine.transition(distinct)
        return self._system or LinearSystem(quotes, linear.intercept, linear.loading, law, step_of)

    def with_slopes(self, rates: Tangent | None, error_slope: Array | float = 0.0) -> Self:
        """A nearly linear model, whose `linear_system` takes the rates with those slopes by date, or with none."""
        linear, system = LinearQuotes(self, rates=rates), None
        if rates:
            quotes, line = np.where(self.seen > 0, 0.0, np.nan), linear.line
            system = replace(
                self.linear_system,
                quotes=quotes,
                intercept=-line.targets,
                loading=line.loading,
                error_slope=error_slope,
            )
        return self._with(linear, _system=system)

    def laplace(self) -> Laplace:
        """At the smoothed states. An affine model takes normal moves, with their variances at each date's quotes."""
        space, zero = self._converged, np.zeros((self.factors, self.dates))
        if self.volatility_factors or self.interpolant:
            states, log_jacobian = space.states_from_noise(zero)
            log_volume = log_jacobian + zero.size * np.log(2 * np.pi) / 2
            return Laplace(states, self.transition_terms(states), log_volume, space.noise_from_states)
        layout, information = (self.factors, self.dates, ()), space.information
        states, log_volume = information.states_from_noise(zero, *layout)
        states = self.smoothed_states(zero) if self.exact else states
        previous, spans = self.earlier(states), zip(self._moves(self.cross_section[0]), self.spans, strict=True)
        transitions = pt.concatenate([moves.log_density(previous[:, s], states[:, s]) for moves, s in spans])
        return Laplace(states, transitions, log_volume, lambda path: information.noise_from_states(path, *layout))

    @cached_property
    def loglik(self) -> Tensor:
        """log p(quotes): exact if the model is, else a quasi-likelihood by Laplace's method."""
        if self.exact and (exact := self.errors.marginal_loglik(self.linear_system)) is not None:
            return exact
        found = self.laplace()
        return found.transitions.sum() + self.errors.by_date(self.residuals(found.states)).sum() + found.log_volume

    @property
    def linearised_loglik(self) -> Tensor | None:
        """A quick stand-in for the likelihood, if there is one.

        At noise of zero the volatility's path would be far smoother than its draws, so its noise takes random signs.
        """
        if self.nearly_linear:
            return self.errors.marginal_loglik(self.linear_system)
        volatility, shape = self._find(UnspannedVolatility), (self.factors, self.dates)
        space = self._with(replace(volatility, searching=True)) if volatility else self
        noise = np.random.default_rng(0).choice([-1.0, 1.0], shape) * bool(volatility)
        states, log_jacobian = space.states_from_noise(noise)
        stand_ins = [rows for one in self.approximations if (rows := one.stand_ins(states))]
        return self.log_density(states, stand_ins) + log_jacobian if stand_ins else None

    def centred_density(self, noise: Tensor) -> Tensor | None:
        """Under a lower bound, what the parameters and the states' noise maximise to find the posterior's mass.

        The mass lies off the plain mode, toward states at which the quotes are flatter and leave more room. So this is
        the joint log density plus the log volume around the states. Amid the mass it is about the log likelihood.
        """
        if not self._find(BoundedRates):
            return None
        states, zero = self.states_from_noise(noise)[0], np.zeros((len(self.free), self.dates))
        log_volume = self._around(states, False).states_from_noise(zero, len(self.free), self.dates, ())[1]
        return self.log_density(states) + log_volume + self._variances(noise)[1]

    # Anchors

    @property
    def anchors_after_pilot(self) -> bool:
        """Whether the states are whitened again after the pilot. The map onto a recovery's ridge has no inverse."""
        return any(one.learns_from_pilot for one in self.approximations) and not self._find(VaryingRecovery)

    def anchored(self, values: Sequence[Array]) -> Self:
        """The same model, with its approximations at their best around the likely states for these parameter values."""
        noise, centre = symbol("noise", (self.factors, self.dates)), np.zeros((self.factors, self.dates))
        if (density := self.centred_density(noise)) is not None:
            objective = Program([noise, *self.symbols.values()], [density]).objective(*values)
            centre = ascend(objective, centre.ravel()).reshape(centre.shape)
        (path,) = self.evaluate([self.states_from_noise(centre)[0]], values)
        other = self._with(*(one.anchored(path, values) for one in self.approximations), _offset=0.0)
        if density is None:
            return other
        states, free = pt.as_tensor(path), path[self.free]
        local = _given_neighbours(other._around(states, True), pt.as_tensor(free), self.dates)
        return other._with(_offset=self.evaluate([matvec(local.diagonal, free) - local.linear], values)[0])

    def around(self, path: Array, values: Sequence[Array]) -> Self:
        """An anchored space, which also learns from a pilot run's mean path (N, dates)."""
        return self._with(*(one.around(path, values) for one in self.approximations))


def _given_neighbours(whole: Information, path: Tensor, dates: int) -> Information:
    """On each date's state, given the path on the others: h[t] − Λ[t, t−1]·x[t−1] − Λ[t+1, t]ᵀ·x[t+1]."""
    every = np.arange(dates)
    before, after = np.maximum(every - 1, 0), np.minimum(every + 1, dates - 1)
    linear = whole.linear - matvec(whole.subdiagonal, path[:, before]) * (every > 0)
    linear -= matvec(transpose(whole.subdiagonal)[..., after], path[:, after]) * (every < dates - 1)
    return Information(whole.diagonal, 0.0, linear)
